"""Tails and judgment by line and by year, against the textbook's formulas, and the workbook's sums."""

import io
import re
import zipfile

import fastexcel
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.development.tail import fitted_tail

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")

LINES = ["auto", "fire"]
N_YEARS = 6
RNG = np.random.default_rng(0)
PAID = np.cumsum(1000 * RNG.uniform(0.7, 1.3, (2, 2, N_YEARS, N_YEARS)) * 0.55 ** np.arange(N_YEARS), axis=3)
PREMIUM = RNG.uniform(2800, 3600, (2, 2, N_YEARS))
LATEST = PAID[:, :, np.arange(N_YEARS), np.arange(N_YEARS)[::-1]]
TAILS = np.array([1.2, 1.05])
BY_LINE = dict(zip(LINES, TAILS, strict=True))


def reports(paid=PAID, premium=PREMIUM, **options):
    labels = {"features": LINES[: paid.shape[1]], "start": "2019-01-01", "step": "year"} | options
    return mtc.Reports.from_array(np.diff(paid, prepend=0), exposure=premium, **labels)


def known_shares(tails):
    """By location, line and accident year."""
    sums = [PAID[:, :, : N_YEARS - 1 - k, k : k + 2].sum(axis=2) for k in range(N_YEARS - 1)]
    ratios = np.stack([each[..., 1] / each[..., 0] for each in sums] + [np.ones((2, 2)) * tails], axis=-1)
    return 1 / np.cumprod(ratios[..., ::-1], axis=-1)


def by_expected_losses(loss_ratio, known, iterations=1):
    finals = loss_ratio * PREMIUM
    for _ in range(iterations):
        finals = LATEST + (1 - known) * finals
    return finals


def by_cape_cod(known, decay):
    near = decay ** np.abs(np.subtract.outer(range(N_YEARS), range(N_YEARS)))
    return by_expected_losses(LATEST @ near / ((PREMIUM * known) @ near), known)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (mtc.ChainLadder(), lambda known: LATEST / known),
        (mtc.BornhuetterFerguson(0.75), lambda known: by_expected_losses(0.75, known)),
        (mtc.BornhuetterFerguson(0.75, 2), lambda known: by_expected_losses(0.75, known, 2)),
        (mtc.CapeCod(0.8), lambda known: by_cape_cod(known, 0.8)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_tail_is_the_last_link_of_every_ladder(model, formula, sign, small_blocks):
    model.fit(reports(sign * PAID))
    finals = sign * formula(known_shares(TAILS))
    assert_allclose(model.nowcast(tail=BY_LINE).estimate, finals, rtol=1e-6)
    assert_allclose(model.nowcast(by=[], tail=BY_LINE).estimate[0, 0], finals.sum(axis=(0, 1)), rtol=1e-6)
    assert_allclose(model.nowcast(tail=BY_LINE, per=1).estimate, finals / PREMIUM, rtol=1e-6)
    assert_allclose(model.development(tail=BY_LINE)["completion"], known_shares(TAILS)[..., ::-1].ravel(), rtol=1e-6)
    run_off = model.run_off(tail=BY_LINE)["expected"].to_numpy().reshape(2, 2, N_YEARS)
    assert_allclose(run_off.sum(axis=2), (finals - sign * LATEST).sum(axis=2), rtol=1e-6)
    in_the_last_year = (finals - sign * LATEST)[..., -1] * (1 - 1 / TAILS) / (1 - known_shares(TAILS)[..., -1])
    assert_allclose(run_off[..., -1], in_the_last_year, rtol=1e-5)


def test_a_tail_has_an_error_of_its_own():
    model = mtc.ChainLadder().fit(reports())
    levels = [0.025, 0.3, 0.5, 0.975]
    result = model.nowcast(levels, tail=1.1)
    quantiles = np.array(list(result.quantiles.values()))
    assert (np.diff(quantiles, axis=0) > 0).all()
    assert_allclose((quantiles[[0, -1], 0, 0, 0] / LATEST[0, 0, 0] - 1) / 0.1, [0.4215, 2.0218], rtol=1e-3)
    before = np.array(list(model.nowcast(levels).quantiles.values()))
    assert (np.ptp(quantiles, axis=0) > 1.1 * np.ptp(before, axis=0)).all()


@pytest.mark.parametrize("last", [1, 1.000005, 1.001])
def test_a_last_ratio_of_about_one_leaves_the_fitted_tail(last):
    added = 0.12 * 0.75 ** np.arange(200)
    assert fitted_tail(np.array([2, 1.4, 1.2, *1 + added[:5], last])) == pytest.approx(np.prod(1 + added[6:]), rel=1e-6)


def test_a_fitted_tail_extends_the_selected_ratios_of_its_line():
    selected = {"fire": {delay: 1 + 0.1 * 0.5**delay for delay in range(5)}}
    ratios = mtc.ChainLadder(selected=selected).fit(reports()).development("feature", {"fire": "fit"})["ratio"]
    assert ratios.to_numpy()[[5, 11]] == pytest.approx([1, np.prod(1 + 0.1 * 0.5 ** np.arange(5, 99))])


def test_judgment_by_line_is_that_of_each_line_alone_and_is_saved(tmp_path):
    exclude = {None: [(2019, 1)], "fire": [("2021", 0)]}
    selected = {3: 1.1, "auto": {3: 1.2, 0: 2.0}}
    mtc.ChainLadder(exclude=exclude, selected=selected).fit(reports()).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc")
    alone = [([(2019, 1)], {0: 2.0, 3: 1.2}), ([(2019, 1), (2021, 0)], {3: 1.1})]
    for line, (own_exclude, own_selected) in enumerate(alone):
        own = mtc.ChainLadder(exclude=own_exclude, selected=own_selected).fit(reports())
        for each in (model, mtc.ChainLadder(**model.get_params()).fit(reports())):
            assert_allclose(each.ratios_[:, line], own.ratios_[:, line])
        assert_allclose(model.mack()["standard_error"][line::2], own.mack()["standard_error"][line::2])


@pytest.mark.parametrize(
    "call",
    [
        lambda: mtc.ChainLadder(selected={"marine": {0: 2}}).fit(reports()),
        lambda: mtc.ChainLadder(exclude={"marine": [(2020, 0)]}).fit(reports()),
        lambda: mtc.ChainLadder().fit(reports()).outstanding(tail={"marine": 1.1}),
    ],
)
def test_judgment_for_an_absent_line_is_refused(call):
    with pytest.raises(mtc.InputError, match=r"no feature 'marine'.*Choose from 'auto', 'fire'"):
        call()


def test_a_table_of_loss_ratios_leaves_its_other_years_to_the_chain_ladder(tmp_path):
    path = tmp_path / "ratios.csv"
    path.write_text("feature,accident_year,loss ratio\nauto,2024,70%\nauto,2022,60%\nfire,2023,\nfire,2025,80%\n")
    model = mtc.BornhuetterFerguson(path).fit(reports())
    given = np.full((2, N_YEARS), np.nan)
    given[0, [3, 5]] = 0.6, 0.7
    known = known_shares(TAILS)
    finals = np.where(np.isnan(given), LATEST / known, by_expected_losses(given, known))
    assert_allclose(model.nowcast(tail=BY_LINE).estimate, finals, rtol=1e-6)
    assert "The chain ladder stands in" in model.notes_[-1]

    model.save(tmp_path / "model.mtc")
    path.unlink()
    later = mtc.load(tmp_path / "model.mtc").update(np.full((2, 2, N_YEARS), 50.0), exposure=np.full((2, 2), 1000.0))
    first_share = later.development()["completion"][N_YEARS]
    assert later.nowcast().estimate[0, 1, -1] == pytest.approx(50 + 800 * (1 - first_share))


def test_a_years_loss_ratio_holds_in_its_quarters_and_a_quarters_in_no_other():
    quarters = reports(step="quarter")
    for dates, is_given in ((["2019"], [0, 1, 1, 1, 0, 0]), (["2019Q2", "2020Q2"], [0, 1, 0, 0, 0, 1])):
        model = mtc.BornhuetterFerguson(pl.DataFrame({"reference_date": dates, "loss_ratio": 0.5})).fit(quarters)
        differs = np.abs(model.nowcast().estimate - LATEST / known_shares(1))[0, 0] > 1e-3
        assert differs.tolist() == is_given


@pytest.mark.parametrize(
    ("table", "line"),
    [
        ({"year": [2024, 2024], "loss_ratio": [0.6, 0.7]}, "two loss ratios for 2024"),
        ({"year": [2024], "loss_ratio": [-0.6]}, "negative"),
        ({"year": [1990], "loss_ratio": [0.6]}, "no row for any series and date"),
        ({"reference_date": ["2024-01", "2024-02"], "loss_ratio": [0.6, 0.7]}, "are by month"),
    ],
)
def test_a_faulty_table_of_loss_ratios_is_refused(table, line):
    with pytest.raises(mtc.InputError, match=line):
        mtc.BornhuetterFerguson(pl.DataFrame(table)).fit(reports())


def test_the_command_takes_judgment_by_line(tmp_path, capsys):
    model = mtc.BornhuetterFerguson(0.7, selected={"auto": {0: 2.5}}, exclude={"fire": [(2020, 1)]}).fit(reports())
    cells = np.argwhere(np.broadcast_to(np.tri(N_YEARS)[::-1], PAID.shape))
    rows = [f"{n},{LINES[f]},{2019 + t},{2019 + t + k},{PAID[n, f, t, k]},{PREMIUM[n, f, t]}" for n, f, t, k in cells]
    (tmp_path / "paid.csv").write_text("\n".join(["location,feature,reference_date,report_date,paid,premium", *rows]))
    (tmp_path / "ratios.csv").write_text("feature,loss_ratio\nauto,0.7\nfire,0.7")
    words = "nowcast --cumulative --exposure premium --method bornhuetter-ferguson --outstanding --selected auto=0:2.5 "
    words += f"--exclude fire=2020:1 --loss-ratio {tmp_path}/ratios.csv --tail 1.05 auto=1.2 {tmp_path}/paid.csv"
    assert main(words.split()) == 0
    found = pl.read_csv(capsys.readouterr().out.encode())["outstanding"]
    assert_allclose(found, model.outstanding(tail=BY_LINE)["outstanding"], rtol=1e-5)


def test_nothing_is_known_at_an_age_at_which_nothing_is_ever_paid():
    model = mtc.BornhuetterFerguson(0.7).fit(reports(PAID * (np.arange(N_YEARS) > 0)))
    assert model.development(by=[]).row(0) == (0, None, 0)
    newest = 0.7 * PREMIUM[0, 0, -1] * known_shares(1)[0, 0, -2]
    later = mtc.BornhuetterFerguson(0.7).fit(reports()).run_off()["expected"][0]
    before = 0.7 * PREMIUM[0, 0, -1] * np.diff(known_shares(1)[0, 0, :-3:-1]).item()
    assert model.run_off()["expected"][0] == pytest.approx(later - before + newest)


@pytest.mark.parametrize("premium", [PREMIUM[:1, :1], 3200.0])
@pytest.mark.parametrize("max_delay", [5, 2])
def test_a_year_with_premium_and_nothing_paid_has_a_reserve_under_the_default(premium, max_delay):
    n_older = 0 if max_delay == 5 else 3
    paid = np.tile(PAID[:1, :1, :, : max_delay + 1], (1, 1, 1 + n_older, 1))
    paid[..., -1, :] = 0
    given = reports(paid, np.tile(premium, 1 + n_older) if np.ndim(premium) else premium)
    result = mtc.AutoMTC().fit(given).nowcast([0.95])
    assert 0.2 < result.estimate[0, 0, -1] / mtc.CapeCod().fit(given).nowcast().estimate[0, 0, -1] < 1
    assert result.quantiles[0.95][0, 0, -1] > result.estimate[0, 0, -1]


def test_macks_error_is_empty_where_it_cannot_be_estimated():
    paid = PAID.copy()
    paid[0, 0, :-2] = 0  # a line with one link ratio
    paid[1, 0, :, 0] = 0  # one of whose newest year something is expected, though it has nothing to develop
    errors = mtc.ChainLadder().fit(reports(paid)).mack()["standard_error"]
    assert errors.is_null().to_list() == [True, False, True, False]


def test_the_default_window_is_told():
    long = reports(np.tile(PAID[..., :3], (1, 1, 2, 1)), None)
    assert "latest 4 of 12 years. To average all, give --ladder-window 12" in mtc.ChainLadder().fit(long).notes_[-1]
    for model in (mtc.ChainLadder(window=5), mtc.ChainLadder(periods=2), mtc.Naive()):
        assert "--ladder-window" not in "".join(model.fit(long).notes_)


def sheet(content, name):
    """The table, and its totals by heading."""
    book = fastexcel.read_excel(content)
    table = book.load_sheet(name, header_row=3).to_polars()
    totals = book.load_sheet(name, header_row=None, dtypes="string").to_polars().row(2)
    return table, dict(zip(table.columns, totals, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_the_dates_and_the_run_off_of_a_workbook_add_up_to_its_summary(seed):
    rng = np.random.default_rng(seed)
    cells = np.diff(PAID, prepend=0) * rng.choice([1, 1, 1, 1, 0, -0.3], PAID.shape)
    cells[rng.random(cells.shape) < rng.choice([0, 0.05])] = np.nan
    cells = cells[..., : rng.integers(3, N_YEARS + 1)] * rng.choice([1, 1, -1], (2, 2, 1, 1))
    given = mtc.Reports.from_array(cells, features=LINES, start="2019-01-01", step="year", exposure=PREMIUM)
    model = [mtc.AutoMTC(), mtc.ChainLadder(), mtc.CapeCod(), mtc.BornhuetterFerguson(0.7, 2)][seed % 4].fit(given)
    by = [None, ["feature"], ["location"]][seed % 3]
    content = model.workbook(None, by=by, tail=[1, 1.1, BY_LINE][rng.integers(3)])
    summary, total = sheet(content, "Summary")
    assert float(total["Outstanding"]) == pytest.approx(summary["Outstanding"].sum(), abs=1e-2)
    for name, column in (("By date", "Outstanding"), ("Run-off", "Expected")):
        table, own_total = sheet(content, name)
        assert_allclose(
            table[column].to_numpy().reshape(summary.height, -1).sum(axis=1), summary["Outstanding"], atol=1e-2
        )
        assert float(own_total[column]) == pytest.approx(float(total["Outstanding"]), abs=1e-2)


def test_a_workbook_gives_loss_ratios_or_costs_for_each_unit():
    known = known_shares(1.1)
    by_date, total = sheet(mtc.ChainLadder().fit(reports()).workbook(None, tail=1.1), "By date")
    assert_allclose(by_date["Ultimate loss ratio"], (LATEST / known / PREMIUM).ravel(), rtol=1e-6)
    assert_allclose(
        by_date["Cape Cod: expected loss ratio"][::N_YEARS], (LATEST.sum(2) / (known * PREMIUM).sum(2)).ravel()
    )
    assert float(total["Ultimate loss ratio"]) == pytest.approx((LATEST / known).sum() / PREMIUM.sum(), rel=1e-6)
    assert "Ultimate per unit of exposure" in sheet(mtc.CapeCod().fit(reports(PAID, 9)).workbook(None), "Summary")[1]


@pytest.mark.parametrize(("first_age", "valued"), [(12, "1898-12-31"), (3, "1898-03-31"), (15, "1899-03-31")])
def test_ages_tell_the_valuation_date_and_old_dates_are_text(first_age, valued, tmp_path):
    ages = ",".join(str(first_age + 12 * k) for k in range(3))
    (tmp_path / "paid.csv").write_text(f"Accident year,{ages}\n1896,5,8,10\n1897,5,8,\n1898,5,,\n")
    model = mtc.ChainLadder().fit(mtc.read_reports(tmp_path / "paid.csv", cumulative=True))
    content = model.workbook(None, notes=["Long. " * 60])
    assert sheet(content, "By date")[0].select("Date", "Outstanding").rows() == [("1896", 0), ("1897", 2), ("1898", 5)]
    assert sheet(content, "Notes")[0]["Note"][0] == f"Valued at {valued}."
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        assert re.search(r'<row r="7"[^>]* ht="60"', book.read("xl/worksheets/sheet7.xml").decode())


def test_the_first_cell_after_a_missed_valuation_is_shown_with_the_ratio_from_it(tmp_path):
    (tmp_path / "paid.csv").write_text("year,1,2,3,4\n2021,50,,90,99\n2022,50,80,95,\n2023,60,90,,\n2024,70,,,\n")
    content = mtc.ChainLadder().fit(mtc.read_reports(tmp_path / "paid.csv", cumulative=True)).workbook(None)
    assert sheet(content, "Triangle")[0].row(0)[1:] == (50, None, 90, 99)
    assert sheet(content, "Link ratios")[0].row(0)[1:] == (None, None, 1.1)


def test_years_that_are_valued_each_quarter_are_sent_to_that_step(recwarn):
    ends = np.arange("2020-04", "2024-05", 3, "M8[M]").astype("M8[D]") - 1
    cells = [(year, n) for year in range(5) for n in range(4 * year, ends.size)]
    rows = [(2020 + year, str(ends[n]), 100 * min(n + 1 - 4 * year, 10)) for year, n in cells]
    table = pl.DataFrame(rows, ["accident_year", "report_date", "paid"], orient="row")
    with pytest.warns(mtc.DataWarning, match="give --step quarter"):
        mtc.read_reports(table, cumulative=True)
    model = mtc.ChainLadder().fit(mtc.read_reports(table, cumulative=True, step="quarter"))
    assert model.outstanding()["outstanding"].item() == pytest.approx(100 + 500 + 900)
    assert not recwarn


def test_half_years_that_are_valued_each_quarter_get_no_dates_between():
    ends = np.arange("2020-04", "2024-02", 3, "M8[M]").astype("M8[D]") - 1
    starts = np.arange("2020-01", "2024-01", 6, "M8[M]").astype("M8[D]")
    rows = [(str(start), str(end), 100.0 * (n + 1)) for start in starts for n, end in enumerate(ends[ends > start])]
    table = pl.DataFrame(rows, ["reference_date", "report_date", "paid"], orient="row")
    model = mtc.ChainLadder().fit(mtc.read_reports(table, 15, cumulative=True, step="quarter"))
    assert_allclose(model.nowcast().estimate.ravel(), [1600, 0] * 8)


def test_totals_that_all_run_down_are_no_outliers_and_a_repaired_typo_is_told():
    sizes = np.array([4, 4.4, 5.4, 5.8, 6.3, 6.8, 7, 6.8, 6.5, 5.4])[:, None]
    reserves = 1e6 * sizes * 0.6 ** np.arange(10)
    assert_allclose(mtc.ChainLadder().fit(reports(reserves[None, None], None)).ratios_, 0.6)
    paid = PAID.copy()
    paid[0, 0, 1, 1] *= 1000
    assert "far off and later put right: 1." in mtc.ChainLadder().fit(reports(paid)).notes_[-1]
