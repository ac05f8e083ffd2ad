"""The actuary's methods and exhibits. The figures for the RAA triangle are those of the chainladder package."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from benchmarks.reserves import plan_errors

PREMIUM = np.arange(30_000, 50_000, 2000)
MEMBERS = np.random.default_rng(0).uniform(50, 150, (9, 2, 26))


@pytest.fixture
def insured(raa):
    return mtc.Reports.from_array(raa.to_array(), start="1981-01-01", step="year", exposure=PREMIUM)


def reserve(model):
    return model.outstanding(by=[])["outstanding"].item()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (mtc.CapeCod(), 71_811.01),
        (mtc.CapeCod(decay=0.75), 66_024.07),
        (mtc.BornhuetterFerguson(0.6), 72_181.79),
        (mtc.BornhuetterFerguson(0.6, iterations=2), 66_689.69),
    ],
)
def test_methods_on_exposure(insured, model, expected):
    assert reserve(model.fit(insured)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("judgment", "outstanding", "error"),
    [
        ({}, 52_135.23, 26_909.01),
        ({"periods": 5}, 61_792.21, 22_290.07),
        ({"exclude": [(1982, 0)]}, 51_014.77, 19_333.76),
    ],
)
def test_judgment_and_macks_error(raa, judgment, outstanding, error):
    assert mtc.ChainLadder(**judgment).fit(raa).mack(by=[]).row(0) == pytest.approx((outstanding, error), abs=0.01)


def test_a_selected_ratio_moves_only_the_dates_that_have_yet_to_reach_it(raa):
    usual = mtc.ChainLadder().fit(raa)
    selected = mtc.ChainLadder(selected={0: 2.5}).fit(raa)
    scale = selected.nowcast().estimate[0, 0] / usual.nowcast().estimate[0, 0]
    assert_allclose(scale, [1] * 9 + [2.5 / 2.999359], rtol=1e-6)


def test_periods_reach_further_back_than_the_usual_window(claims):
    running = np.nancumsum(claims.reports.to_array(), axis=-1)
    ratios = mtc.ChainLadder(periods=12, pooled=True).fit(claims.reports).ratios_
    assert_allclose(
        ratios[0, :, 1], running[:, :, -14:-2, 2].sum(axis=(0, 2)) / running[:, :, -14:-2, 1].sum(axis=(0, 2))
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mtc.ChainLadder(selected={9: 1.1}), "no ratio at delay 9"),
        (mtc.ChainLadder(selected={0: -1}), "positive ratio"),
        (mtc.ChainLadder(exclude=["1982"]), "dates with delays"),
        (mtc.ChainLadder(periods=0), "periods"),
        (mtc.CapeCod(), "needs exposure"),
        (mtc.CapeCod(1.5), "decay"),
        (mtc.BornhuetterFerguson(), "loss ratio"),
    ],
)
def test_refusals(raa, model, message):
    with pytest.raises(mtc.InputError, match=message):
        model.fit(raa)


def test_what_changes_nothing_is_not_silent(raa):
    with pytest.warns(mtc.DataWarning, match="none to leave out"):
        model = mtc.ChainLadder(exclude=[("1990-01-01", 0)]).fit(raa)
    model.ratios_[..., 0] = 2.5
    with pytest.warns(mtc.DataWarning, match="selected="):
        assert reserve(model) == pytest.approx(52_135.23)


def test_a_date_without_exposure_gets_the_chain_ladder(raa):
    with pytest.warns(mtc.DataWarning, match="zero or missing on 1990"):
        reports = mtc.Reports.from_array(raa.to_array(), start="1981", step="year", exposure=[*PREMIUM[:-1], 0])
    for model in (mtc.CapeCod(), mtc.BornhuetterFerguson(0.6)):
        assert model.fit(reports).nowcast().estimate[0, 0, -1] == pytest.approx(18_402.44)


@pytest.mark.parametrize(
    "model",
    [
        mtc.AutoMTC(),
        mtc.CapeCod(0.8, periods=6),
        mtc.BornhuetterFerguson(2.0, 2, exclude=[(np.datetime64("2018-06-03"), 0)], selected={2: 1.1}),
    ],
)
def test_an_update_with_more_exposure_equals_a_fit_and_a_saved_copy(claims, model, small_blocks, tmp_path):
    counts = claims.counts
    whole = model.fit(mtc.Reports.from_array(counts, exposure=MEMBERS)).nowcast([0.1, 0.9]).to_frame()
    model.fit(mtc.Reports.from_array(counts[:, :, :-1], exposure=MEMBERS[..., :-1])).save(tmp_path / "model.mtc")
    copy = mtc.load(tmp_path / "model.mtc")
    assert copy.nowcast([0.1, 0.9]).to_frame().equals(model.nowcast([0.1, 0.9]).to_frame())
    assert copy.get_params().get("selected") == model.get_params().get("selected")
    copy.update(counts[:, :, 25 - np.arange(4), np.arange(4)], exposure=MEMBERS[..., -1])
    assert_array_equal(copy.reports_.exposure, MEMBERS)
    assert_allclose(copy.nowcast([0.1, 0.9]).to_frame()[:, 3:], whole[:, 3:], rtol=1e-5)


@pytest.mark.parametrize("growth", [0.3, 0, -0.3])
def test_the_default_follows_a_plans_members(growth):
    errors = plan_errors(mtc.AutoMTC(), growth, n_plans=20)
    assert abs(errors.mean()) < 0.03
    assert np.abs(errors).mean() < 0.05


def test_an_exposure_that_never_changes_leaves_the_default_as_it_is(claims):
    with_people = mtc.Reports.from_array(claims.counts, exposure=MEMBERS[:, :1, :1])
    estimates = [
        mtc.AutoMTC().fit(each).nowcast().estimate for each in (with_people, mtc.Reports.from_array(claims.counts))
    ]
    assert_array_equal(*estimates)


def test_the_pattern_and_the_run_off_by_hand():
    model = mtc.ChainLadder().fit(
        mtc.Reports.from_array([[[[10, 10, 5], [20, 20, 0], [40, 0, 0]]]], start="2021", step="year")
    )
    assert_allclose(model.development(by=[]), [[0, 2, 0.4], [1, 1.25, 0.8], [2, 1, 1]])
    assert_allclose(model.development(by=[], tail=2), [[0, 2, 0.2], [1, 1.25, 0.4], [2, 2, 0.5]])
    run_off = model.run_off(by=[])
    assert run_off["report_date"].dt.year().to_list() == [2024, 2025]
    assert_allclose(run_off["expected"], [10 + 40, 20])


@pytest.mark.parametrize("by", [None, ["feature"], []])
@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.MTC(2, tol=0, max_iter=20), mtc.ChainLadder(), mtc.CapeCod()])
def test_every_method_runs_off_what_is_outstanding_and_finds_the_pattern(model, by, small_blocks):
    counts = np.random.default_rng(0).poisson([4000, 3000, 2000, 1000], (4, 2, 20, 4))
    model.fit(mtc.Reports.from_array(counts, exposure=1))
    by_step = model.run_off(by)["expected"].to_numpy().reshape(-1, 3)
    assert_allclose(by_step.sum(axis=1), model.outstanding(by=by)["outstanding"])
    assert_allclose(by_step / by_step[:, -1:], np.tile([6, 3, 1], (len(by_step), 1)), rtol=0.1)
    assert_allclose(model.development(by)["completion"], np.tile([0.4, 0.7, 0.9, 1], len(by_step)), atol=0.02)


@pytest.mark.parametrize("by", [None, []])
@pytest.mark.parametrize("tail", [1.05, "fit"])
def test_a_tail_applies_by_date_too(raa, by, tail):
    counts = raa.to_array()
    reports = mtc.Reports.from_array(np.concatenate([counts, counts * 0.9 ** np.arange(10)], axis=1), step="year")
    model = mtc.ChainLadder().fit(reports)
    years = model.nowcast(by=by, tail=tail).to_frame()
    assert years["reference_date"].n_unique() == 10
    assert years.select((pl.col("estimate") - pl.col("reported")).sum()).item() == pytest.approx(
        model.outstanding(by=[], tail=tail)["outstanding"].item()
    )


def test_a_loss_ratio_in_percent_is_warned_of_and_one_ratio_shows_no_scatter(insured):
    with pytest.warns(mtc.DataWarning, match="as a share"):
        mtc.BornhuetterFerguson(65).fit(insured)
    assert mtc.ChainLadder(periods=1).fit(insured).mack()["standard_error"].to_list() == [None]


def test_ratios_that_wipe_a_total_out_do_not_multiply_the_premium():
    reports = mtc.Reports.from_array([[[[100, -99], [100, 0]]]], exposure=10)
    assert mtc.BornhuetterFerguson(0.6, 2).fit(reports).nowcast().estimate[0, 0, -1] == pytest.approx(1)
