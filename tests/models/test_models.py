import gc

import numpy as np
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS
from mtc_fast.blocks import blocks
from tests import tables

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")
METHODS = [mtc.AutoMTC, lambda **options: mtc.MTC(3, max_iter=30, **options), mtc.ChainLadder, mtc.Naive]
# Of the RAA triangle, by chainladder 0.10.1.
ULTIMATES = [18834, 16857.954, 24083.371, 28703.142, 28926.736, 19501.103, 17749.303, 24019.193, 16044.984, 18402.443]


def poisson(shares, n_dates=40, level=200):
    rng = np.random.default_rng(0)
    return rng.poisson(level * rng.uniform(0.5, 2, (8, 2, 1, 1)) * np.ones((n_dates, 1)) * shares)


def error(model, counts, truth=None, **options):
    """The error on incomplete dates, as a share of their totals."""
    estimate = model.fit(mtc.Reports.from_array(counts, **options)).nowcast().estimate
    truth = counts.sum(axis=3) if truth is None else truth
    recent = np.s_[..., 1 - counts.shape[3] :]
    return np.abs(estimate - truth)[recent].sum() / truth[recent].sum()


def test_chain_ladder_matches_the_chainladder_package(raa):
    assert_allclose(mtc.ChainLadder().fit(raa).nowcast().estimate[0, 0], ULTIMATES, atol=0.001)
    assert_allclose(mtc.ChainLadder().fit(raa).ratios_[0, 0, :3], [2.999359, 1.623523, 1.270888], atol=1e-6)


def test_the_default_on_a_triangle_with_one_complete_date(raa):
    assert mtc.AutoMTC().fit(raa).nowcast().estimate.sum() == pytest.approx(sum(ULTIMATES), rel=0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", [np.s_[:1], np.s_[:, :1], np.s_[:1, :1], np.s_[..., :2], "empty", "zero"])
def test_degenerate_shapes_and_empty_series(claims, method, part):
    counts = claims.counts.copy() if isinstance(part, str) else claims.counts[part]
    if isinstance(part, str):
        counts[0] = counts[:, 0] = 0
        counts *= part == "empty"
    result = method().fit(mtc.Reports.from_array(counts)).nowcast(LEVELS)
    assert np.isfinite([result.estimate, *result.quantiles.values()]).all()
    assert (result.estimate <= 2 * counts.sum(axis=3).max(axis=2, keepdims=True) + 0.5).all()
    assert (np.diff(list(result.quantiles.values()), axis=0) >= 0).all()


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("scale", [2.0**-20, 2.0**30])
def test_the_unit_of_the_counts_does_not_matter(claims, method, scale):
    plain, scaled = (method().fit(mtc.Reports.from_array(claims.counts * s)).nowcast().estimate for s in (1, scale))
    assert_allclose(scaled / scale, plain, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_after_the_origin_changes_any_output(claims, method):
    table = tables.increments(claims.counts)
    later = pl.col("report_date") > (tables.START + 7 * 20).item()
    other = table.with_columns(
        count=pl.when(later).then(pl.col("count") * -7.5).otherwise("count"),
        location=pl.when(later).then(pl.lit("new")).otherwise("location"),
    )
    one, two = (method().fit(mtc.read_reports(t, as_of=tables.START + 7 * 20)).nowcast(LEVELS) for t in (table, other))
    assert one.to_frame().equals(two.to_frame())


def test_unreported_cells_are_ignored_and_sparse_input_is_the_same(claims):
    counts = claims.counts.astype(float)
    counts[:, :, -1, 1:] = np.inf
    for form in (counts, scipy.sparse.coo_array(counts), np.asfortranarray(counts)):
        assert_array_equal(mtc.Reports.from_array(form).to_array(), claims.reports.to_array())


@pytest.mark.parametrize("method", [mtc.AutoMTC, METHODS[1], lambda: mtc.ChainLadder(pooled=True)])
def test_unknown_cells_are_estimated_and_not_taken_as_zero(method):
    counts = poisson([0.5, 0.3, 0.2])
    masked = np.ma.array(counts, mask=np.random.default_rng(1).random(counts.shape) < 0.08)
    estimate = method().fit(mtc.Reports.from_array(masked)).nowcast().estimate
    assert estimate.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_date_of_which_nothing_is_known(method):
    counts = np.tile([10.0, 5.0], (1, 1, 30, 1))
    counts[0, 0, [0, 9, -1]] = np.nan
    result = method().fit(mtc.Reports.from_array(counts)).nowcast([0.5])
    assert_allclose(result.estimate, 15, rtol=0.15)


def test_a_first_delay_at_which_nothing_arrives():
    counts = poisson([0, 0.6, 0.3, 0.1])
    assert error(mtc.AutoMTC(), counts) < 0.05 < 0.3 < error(mtc.ChainLadder(), counts)


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_a_negative_total_is_not_multiplied(method):
    counts = poisson([0.02, 0.5, 0.48], 3)
    counts[0, 0, -1, 0] = -500
    assert method().fit(mtc.Reports.from_array(counts)).nowcast().estimate.min() >= -500


def test_downward_revisions():
    model = mtc.AutoMTC()
    assert error(model, poisson([1, 0.2, 0.1]) * [1, -1, -1]) < 0.05
    assert sum(weights for name, weights in model.weights_.items() if "MTC" in name).max() < 0.1


def test_a_series_that_starts_late():
    counts = poisson([0.4, 0.4, 0.2])
    counts[0, :, :-5] = 0
    estimate = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate
    assert_allclose(estimate[0, :, -1], counts[0, :, -1].sum(axis=1), rtol=0.25)


def test_weekday_patterns():
    dates, delays = np.ogrid[:70, :5]
    shares = 0.6**delays * np.where((dates + delays) % 7 >= 5, 0.15, 1)
    counts = poisson(shares / shares.sum(axis=1, keepdims=True), 70)
    assert error(mtc.AutoMTC(), counts, step="day") < 0.3 * error(mtc.ChainLadder(), counts, step="day")


@pytest.mark.parametrize("missed", [37, 39])
def test_a_missed_release(missed):
    counts = poisson([0.7, 0.2, 0.1, 0])
    for delay in (2, 1, 0):
        counts[:, :, missed - delay, delay + 1] += counts[:, :, missed - delay, delay]
        counts[:, :, missed - delay, delay] = 0
    model = mtc.AutoMTC()
    assert error(model, counts) < 0.5 * error(mtc.ChainLadder(), counts)
    assert "missed" in " ".join(model.choices_)


def test_a_gross_correction():
    counts = poisson([0.7, 0.2, 0.1])
    counts[0, 0, 35, 1:] += [100_000, -100_000]
    model = mtc.AutoMTC()
    assert error(model, counts) < 0.04
    assert "capped" in " ".join(model.choices_)


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_cover_what_they_say(method):
    counts = poisson([0.4, 0.3, 0.2, 0.1], 60)
    reports = mtc.Reports.from_array(counts)
    row = mtc.backtest(reports, {"m": method()}, 4, every=4).overall.row(0, named=True)
    assert 0.85 <= row["coverage_95"] <= 1
    assert 0.35 <= row["coverage_50"] <= 0.7


def test_one_freak_error_does_not_move_the_median():
    counts = poisson([0.7, 0.3], 60).sum(axis=(0, 1), keepdims=True)
    counts[0, 0, 50, 1] += 50_000
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast([0.5])
    assert result.quantiles[0.5][0, 0, -1] == pytest.approx(result.estimate[0, 0, -1], rel=0.01)


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_a_halt_longer_than_max_delay_is_told_and_spoils_no_later_median(method):
    counts = poisson([0.8, 0.15, 0.05], 60)
    dates, delays = np.ogrid[:60, :3]
    late = counts * ((dates + delays >= 30) & (dates + delays < 36))
    counts -= late
    counts[:, :, 35, 1] += late[:, :, 35].sum(axis=2)
    counts[:, :, 34, 2] += late[:, :, 34].sum(axis=2)
    result = method().fit(mtc.Reports.from_array(counts)).nowcast([0.25, 0.75], by=[])
    for values in result.quantiles.values():
        assert values[0, 0, -1] == pytest.approx(result.estimate[0, 0, -1], rel=0.03)
    assert "have ended" in mtc.AutoMTC().fit(mtc.Reports.from_array(counts[:, :, :36])).choices_[-1]


def test_levels_and_frames(claims):
    model = mtc.ChainLadder().fit(claims.reports)
    cells = model.nowcast()
    summed = model.nowcast([0.975, 1 - 0.975], by=["location"], window=3)
    assert_allclose(summed.estimate[:, 0, -1], cells.estimate[:, :, -3:].sum(axis=(1, 2)))
    assert summed.to_frame().columns == ["location", "reference_date", "reported", "estimate", "q0.025", "q0.975"]
    assert cells.to_frame().shape == (9 * 2 * 3, 5)
    hub = summed.to_hubverse().filter(horizon=0, output_type_id=0.975)
    assert_array_equal(hub["value"], summed.quantiles[0.975][:, 0, -1])
    assert (hub["target_end_date"] == hub["reference_date"]).all()


def test_a_caller_cannot_change_a_model_through_its_factors_or_a_backtest(claims):
    model = mtc.MTC(2, max_iter=3, random_state=np.random.default_rng(0)).fit(claims.reports)
    before = model.nowcast().estimate
    model.factors_.date[:] = 0
    assert_array_equal(model.nowcast().estimate, before)
    once, again = (mtc.backtest(claims.reports, {"m": model}, claims.reports.dates[20]) for _ in range(2))
    assert once.by_horizon.equals(again.by_horizon)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda reports: mtc.MTC(rank=0).fit(reports), "rank"),
        (lambda reports: mtc.MTC(alpha=1).fit(reports), "alpha"),
        (lambda reports: mtc.MTC(n_jobs=0).fit(reports), "n_jobs"),
        (lambda reports: mtc.MTC(graph=scipy.sparse.eye_array(3)).fit(reports), "graph has shape"),
        (lambda reports: mtc.ChainLadder(pooled="no").fit(reports), "True or False"),
        (lambda reports: mtc.Naive().fit(reports, progress=True), "function"),
        (lambda reports: mtc.Naive().fit(reports).update(reports), "call fit"),
        (lambda reports: mtc.backtest(reports, {"n": mtc.Naive()}, 1, 4), "executor"),
        (lambda reports: mtc.plots.nowcast(mtc.Naive().fit(reports)), "model.nowcast"),
        (lambda reports: mtc.load(None), "path"),
        (lambda reports: reports.as_of("201801"), "must be a date"),
        (lambda reports: mtc.mttkrp(np.ones((2, 2)), (np.ones(1), [np.ones((2, 1))] * 2), 0), "pair"),
        (lambda reports: mtc.reconstruct([np.ones((2, 1))] * 2, np.eye(2, dtype=int)), "mask or indices"),
        (lambda reports: mtc.Naive().nowcast(), "Call fit"),
        (lambda reports: mtc.Naive().fit(reports).nowcast([95]), "between 0 and 1"),
        (lambda reports: mtc.Naive().fit(reports).nowcast(by=["county"]), "'location', 'feature'"),
        (lambda reports: mtc.Reports.from_array(np.ones((2, 2, 2))), "axes"),
        (lambda reports: mtc.Reports.from_array(np.full((1, 1, 2, 2), np.nan)), "Every count is unknown"),
        (lambda reports: mtc.Reports.from_array(np.ones((1, 1, 2, 3))), "max_delay is 2"),
        (lambda reports: mtc.Reports.from_array(np.full((1, 1, 2, 2), -np.inf)), "infinity"),
    ],
)
def test_bad_input(claims, call, message):
    with pytest.raises(mtc.InputError, match=message):
        call(claims.reports)


@pytest.mark.parametrize("method", METHODS)
def test_working_arrays_do_not_wait_for_the_garbage_collector(claims, method, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SERIES", 20)
    method().fit(claims.reports).nowcast([0.5])  # compiling leaves cycles of its own
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        method().fit(claims.reports).nowcast([0.5])
        gc.collect()
        assert not [each for each in gc.garbage if type(each).__module__.startswith("mtc_fast")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
