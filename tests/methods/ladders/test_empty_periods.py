"""Steps, years, ages and lines that hold nothing. Every year follows one pattern, so the reserves are exact."""

import warnings
from copy import copy

import fastexcel
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from tests.helpers.exact_years import KNOWN, LOSS_RATIO, PREMIUM, beside_a_young_line, read, valued, with_a_new_line

RESERVES = LOSS_RATIO * PREMIUM * (1 - KNOWN[::-1])
METHODS = [mtc.ChainLadder(), mtc.CapeCod(), mtc.BornhuetterFerguson(LOSS_RATIO), mtc.AutoMTC()]


def outstanding(model, **options):
    return model.outstanding(**options)["outstanding"].to_numpy()


@pytest.mark.parametrize("model", [*METHODS, mtc.ChainLadder(periods=2), mtc.CapeCod(0.5)], ids=repr)
@pytest.mark.parametrize("form", ["column", "table", "flat"])
def test_years_that_are_valued_each_quarter_have_a_years_premium_and_none_between(model, form, tmp_path):
    known = np.linspace(0.05, 1.2, 20).clip(max=1) ** 0.5
    premium = np.full(5, 2000.0) if form == "flat" else PREMIUM
    table = valued(known, 3, 3, premium)
    exposure = table.select("accident_year", "premium").unique() if form == "table" else "premium"
    model.fit(read(table, step="quarter", exposure=exposure, as_of="2024-06-30", max_delay=17)).save(
        tmp_path / "model.mtc"
    )
    model = mtc.load(tmp_path / "model.mtc").update(valued(known, 3, 3, premium), exposure=exposure)
    result = model.nowcast([0.9])
    assert_allclose(result.estimate.ravel()[::4], LOSS_RATIO * premium, rtol=1e-4)
    assert not np.delete(result.quantiles[0.9].ravel(), np.s_[::4]).any()


def test_periods_count_years_where_they_are_valued_each_quarter():
    table = valued(np.linspace(0.05, 1, 20), 3, 3)
    table = table.with_columns(pl.col("paid") + 100 * (pl.col("accident_year") - 2020))
    firsts = table.group_by("accident_year", maintain_order=True).head(2)["paid"].to_numpy().reshape(5, 2)[-2:].sum(0)
    assert mtc.ChainLadder(periods=2).fit(read(table, step="quarter")).ratios_.flat[0] == pytest.approx(
        firsts[1] / firsts[0]
    )


@pytest.mark.parametrize("model", METHODS, ids=repr)
@pytest.mark.parametrize("premium", [PREMIUM, np.full(5, 2000.0)])
def test_a_valuation_in_march_brings_no_year_of_its_own(model, premium):
    model.fit(read(valued(KNOWN, first_age=15, premium=premium)))
    assert_allclose(outstanding(model), (RESERVES * premium / PREMIUM).sum(), rtol=0.02)
    assert model.nowcast(tail=1.1).estimate.flat[-1] == 0
    assert "does not list 2025-01-01, so nothing" in " ".join(model.notes_)
    assert model.doubts().is_empty()
    assert fastexcel.read_excel(model.workbook(None)).load_sheet("By date", header_row=3).height == 5


def test_an_unlisted_year_is_estimated_if_it_is_declared_unknown_or_has_premium():
    table = valued(KNOWN, first_age=15).drop("premium")
    ladder = mtc.ChainLadder().fit(read(table, exposure=None, absent="unknown"))
    assert ladder.nowcast().estimate.flat[-1] == pytest.approx(LOSS_RATIO * PREMIUM[-1])
    premium = pl.DataFrame({"accident_year": range(2020, 2026), "premium": [*PREMIUM, 1000]})
    assert mtc.CapeCod().fit(read(table, exposure=premium)).nowcast().estimate.flat[-1] == pytest.approx(600)


def test_an_unlisted_year_that_may_have_ended_is_estimated_with_a_warning():
    table = valued(KNOWN).with_columns(pl.col("valuation_date").str.to_date().dt.offset_by("1d"))
    with pytest.warns(mtc.DataWarning, match="includes all of the year of 2025-01-01"):
        ladder = mtc.ChainLadder().fit(read(table))
    assert_allclose(outstanding(ladder), RESERVES.sum() + LOSS_RATIO * PREMIUM[-1])
    assert_allclose(outstanding(mtc.ChainLadder().fit(read(table, absent="zero"))), RESERVES.sum())


@pytest.mark.parametrize("model", METHODS[1:], ids=repr)
@pytest.mark.parametrize("key", ["location", "feature"])
def test_a_table_of_premium_may_begin_before_a_line(model, key):
    old, new = with_a_new_line(3, key)
    premium = pl.concat(with_a_new_line(5, key)).select("accident_year", key, "premium").unique()
    model.fit(read(pl.concat([old, new]).drop("premium"), exposure=premium))
    assert_allclose(outstanding(model)[0], RESERVES[-3:].sum() / 2, rtol=0.03)
    assert_allclose(outstanding(model), outstanding(copy(model).fit(read(pl.concat([old, new])))), rtol=1e-3)
    assert "The exposure of new begins before the counts do" in " ".join(model.notes_)


def test_a_blank_age_is_told_and_a_selected_ratio_ends_it():
    reports = read(valued(KNOWN * [0, 1, 1, 1, 1]))
    for model in (mtc.BornhuetterFerguson(LOSS_RATIO, 2), mtc.AutoMTC()):
        assert model.fit(reports).nowcast().estimate.flat[-1] == pytest.approx(LOSS_RATIO * PREMIUM[-1], rel=0.02)
        assert "so no ratio develops it" in " ".join(model.notes_)
    model = mtc.BornhuetterFerguson(LOSS_RATIO, selected={0: 7 / 4}).fit(reports)
    assert_allclose(outstanding(model), RESERVES.sum())
    assert_allclose(model.development()["completion"], KNOWN)
    assert "so no ratio develops it" not in " ".join(model.notes_)


@pytest.mark.parametrize("model", METHODS, ids=repr)
@pytest.mark.parametrize("key", ["location", "feature"])
def test_a_young_series_may_have_a_blank_age_of_its_own(model, key):
    old, new = with_a_new_line(4, key)
    is_first = pl.col("valuation_date").str.head(4).cast(int) == pl.col("accident_year")
    model.fit(read(pl.concat([old, new.with_columns(pl.col("paid") * ~is_first)])))
    newest = PREMIUM[-2 if isinstance(model, mtc.ChainLadder) else -1] * LOSS_RATIO / 2
    assert model.nowcast().estimate.reshape(2, -1)[0, -1] == pytest.approx(newest, rel=0.01)
    assert model.development()["completion"][0] == 0


@pytest.mark.parametrize("model", METHODS, ids=repr)
@pytest.mark.parametrize("as_of", ["2024-03-31", "2024-06-30"])
def test_years_that_are_valued_each_quarter_may_have_blank_quarters(model, as_of):
    table = valued(np.linspace(-0.1, 1.8, 20).clip(0, 1), 3, 3)
    model.fit(read(table, step="quarter", as_of=as_of))
    finals = LOSS_RATIO * PREMIUM[[0, 1, 2, 3, 3 if isinstance(model, mtc.ChainLadder) else 4]]
    assert_allclose(np.delete(model.nowcast().estimate.ravel(), np.s_[::4]), 0)
    assert_allclose(model.nowcast().estimate.ravel()[::4], finals, rtol=0.01)


@pytest.mark.parametrize("judgment", [{"periods": 3}, {"exclude": [(2020, 0)]}])
def test_judgment_may_leave_an_age_blank(judgment):
    reports = read(valued(KNOWN * [0, 1, 1, 1, 1]).with_columns(pl.col("paid") + 7 * (pl.int_range(pl.len()) == 0)))
    for model in (mtc.CapeCod(**judgment), mtc.BornhuetterFerguson(LOSS_RATIO, **judgment)):
        assert model.fit(reports).nowcast().estimate.flat[-1] == pytest.approx(LOSS_RATIO * PREMIUM[-1])
    ladder = mtc.ChainLadder(**judgment).fit(reports)
    assert ladder.nowcast().estimate.flat[-1] == pytest.approx(LOSS_RATIO * PREMIUM[-2])


def test_an_empty_oldest_year_does_not_show_that_development_has_ended():
    table = valued(KNOWN).with_columns(pl.col("paid") * (pl.col("accident_year") > 2020))
    assert "The last delays still add much" in " ".join(mtc.ChainLadder().fit(read(table)).notes_)


@pytest.mark.parametrize("model", METHODS, ids=repr)
def test_one_flat_ratio_does_not_end_a_young_line(model):
    flat, rising = (
        outstanding(model.fit(beside_a_young_line([400, last, last], [410, 700], [420]))) for last in (700, 701)
    )
    assert_allclose(flat, rising, rtol=0.01)
    assert model.development()["ratio"][2] == pytest.approx(KNOWN[3] / KNOWN[2], rel=0.01)


@pytest.mark.parametrize("model", METHODS, ids=repr)
def test_a_line_of_two_years_may_have_a_blank_age(model):
    model.fit(beside_a_young_line([0, 399], [0]))
    newest = 570 if isinstance(model, mtc.ChainLadder) else 660
    assert_allclose(model.nowcast().estimate[0, 0], [0, 0, 0, 570, newest], rtol=0.01)


@pytest.mark.parametrize("rows", [([0, 0, 499.5], [0, 0], [0]), ([1, 399], [0])])
def test_the_default_reserves_for_a_lumpy_young_line_only_since_it_began(rows):
    estimate = mtc.AutoMTC().fit(beside_a_young_line(*rows)).nowcast().estimate[0, 0]
    assert not estimate[: -len(rows)].any()
    assert_allclose(estimate[-len(rows) :], LOSS_RATIO * PREMIUM[-len(rows) :] / 2, rtol=0.4)


def test_a_new_line_borrows_a_blank_age():
    reports = beside_a_young_line([0], known=KNOWN * [0, 1, 1, 1, 1])
    assert outstanding(mtc.BornhuetterFerguson(LOSS_RATIO).fit(reports))[0] == pytest.approx(660)


def test_a_line_with_premium_and_no_row_is_told():
    old, new = with_a_new_line(2)
    premium = pl.concat([old, new]).select("accident_year", "feature", "premium").unique()
    assert "no row for new" in " ".join(mtc.CapeCod().fit(read(old.drop("premium"), exposure=premium)).notes_)


@pytest.mark.parametrize(("as_of", "is_told"), [("2024-06-30", True), ("2024-12-31", False)])
def test_a_year_that_has_not_ended_is_told(as_of, is_told):
    reports = read(valued(np.linspace(0.1, 2, 20).clip(max=1), 3, 3), step="quarter", as_of=as_of)
    assert ("newest year has not ended" in " ".join(mtc.ChainLadder().fit(reports).notes_)) == is_told


def test_judgment_that_may_be_mistyped_is_warned_of():
    quarters = mtc.Reports.from_array(np.ones((1, 1, 4, 3)), start="2023-01-01", step="quarter")
    with pytest.warns(mtc.DataWarning, match="only the quarter of 2023-01-01"):
        mtc.ChainLadder(exclude=[(2023, 0)]).fit(quarters)
    ratios = pl.DataFrame({"accident_year": range(2020, 2025), "loss_ratio": [0.6] * 4 + [60]}, strict=False)
    with pytest.warns(mtc.DataWarning, match="If one is a percentage"):
        mtc.BornhuetterFerguson(ratios).fit(read(valued(KNOWN)))


def test_a_new_line_with_premium_and_nothing_paid_borrows_its_pattern():
    old, new = with_a_new_line(2)
    reports = read(pl.concat([old, new.with_columns(paid=0.0)]))
    assert_allclose(outstanding(mtc.BornhuetterFerguson(LOSS_RATIO).fit(reports))[0], RESERVES[-2:].sum() / 2)
    assert "Nothing has been reported for new, so this method gives no" in mtc.CapeCod().fit(reports).notes_[-1]


def test_a_new_location_with_premium_and_nothing_paid_has_a_reserve_under_the_default():
    old, new = with_a_new_line(1, "location")
    model = mtc.AutoMTC().fit(read(pl.concat([old, new.with_columns(paid=0.0)])))
    assert 0.2 < outstanding(model)[0] / (RESERVES[-1] / 2) < 1


def test_a_young_line_shows_the_ratios_that_it_borrows_and_has_no_macks_error():
    old, new = with_a_new_line(3)
    reports = read(pl.concat([old, new]).with_columns(pl.col("paid") + pl.int_range(pl.len()) % 4 / 100))
    assert_allclose(mtc.AutoMTC().fit(reports).development()["completion"][:5], KNOWN, rtol=1e-3)
    ladder = mtc.ChainLadder().fit(reports)
    assert ladder.mack()["standard_error"].is_null().to_list() == [True, False]
    rates = ladder.nowcast(by=[], per=1).estimate
    assert_allclose(rates, LOSS_RATIO, rtol=1e-3)


def test_years_with_premium_count_in_cape_cod_though_nothing_was_paid():
    table = valued(KNOWN).with_columns(pl.col("paid") * (pl.col("accident_year") > 2020))
    used_up = PREMIUM * np.minimum(KNOWN[::-1] / KNOWN[3], 1)
    loss_ratio = (LOSS_RATIO * PREMIUM * KNOWN[::-1])[1:].sum() / used_up.sum()
    assert_allclose(outstanding(mtc.CapeCod().fit(read(table, max_delay=4))), loss_ratio * (PREMIUM - used_up).sum())


@pytest.mark.parametrize(("first_age", "next_day"), [(3, "2024-04-01"), (12, "2025-01-01"), (15, "2025-04-01")])
def test_the_run_off_begins_on_the_day_after_the_valuation(first_age, next_day):
    ages = first_age + 12 * pl.int_range(pl.len()).over("accident_year")
    table = valued(KNOWN).with_columns(delay=ages).drop("valuation_date")
    assert str(mtc.ChainLadder().fit(read(table)).run_off()["report_date"][0]) == next_day
    if first_age > 12:
        for day, n_years in (("2024-03-30", 3), ("2024-03-31", 4)):
            assert read(table, as_of=day).shape[2] == read(table, max_delay=2).as_of(day).shape[2] == n_years


def test_a_table_of_loss_ratios_takes_its_index_and_warns_of_an_unused_column():
    reports = read(valued(KNOWN))
    model = mtc.BornhuetterFerguson(pd.DataFrame({"loss_ratio": [1.2]}, index=[2024])).fit(reports)
    assert_allclose(outstanding(model), RESERVES.sum() + RESERVES[-1])
    with pytest.warns(mtc.DataWarning, match="whatever the table says in line"):
        mtc.BornhuetterFerguson(pl.DataFrame({"line": ["fire"], "loss_ratio": [0.6]})).fit(reports)


def test_an_age_whose_ratios_are_all_left_out_is_not_blank():
    with pytest.warns(mtc.DataWarning, match="taken to be 1"):
        ladder = mtc.ChainLadder(exclude=[(year, 0) for year in range(2020, 2024)]).fit(read(valued(KNOWN)))
    assert ladder.nowcast().estimate.flat[-1] == pytest.approx(LOSS_RATIO * PREMIUM[-1] * KNOWN[0] / KNOWN[1])


def test_what_a_blank_age_holds_does_not_raise_cape_cods_loss_ratio():
    table = valued(KNOWN * [0, 1, 1, 1, 1]).with_columns(pl.col("paid") + 500 * (pl.col("accident_year") == 2024))
    assert_allclose(outstanding(mtc.CapeCod().fit(read(table))), RESERVES[:-1].sum() + LOSS_RATIO * PREMIUM[-1])


def test_one_recovery_does_not_turn_a_new_lines_reserve_negative():
    model = mtc.BornhuetterFerguson(LOSS_RATIO)
    assert outstanding(model.fit(beside_a_young_line([-3])))[0] == pytest.approx(RESERVES[-1] / 2)
    assert "of new are below zero" in " ".join(model.fit(beside_a_young_line([-3, -5], [-3])).notes_)


def test_the_run_off_of_a_long_table_begins_after_a_valuation_in_march():
    run_off = mtc.ChainLadder().fit(read(valued(KNOWN, first_age=15))).run_off()
    assert run_off["report_date"].cast(str).to_list()[:2] == ["2025-04-01", "2026-04-01"]


@pytest.mark.parametrize("years", [range(2023, 2025), range(2020, 2023)], ids=["young", "closed"])
def test_the_loss_ratios_of_a_sum_count_every_year_of_each_line(years):
    old, new = with_a_new_line(5)
    new = new.filter(pl.col("accident_year").is_in(years)).with_columns(pl.col("paid") * 2)
    ratios = pl.DataFrame({"feature": ["old", "new"], "loss_ratio": [LOSS_RATIO, 2 * LOSS_RATIO]})
    with warnings.catch_warnings(action="ignore"):
        model = mtc.BornhuetterFerguson(ratios).fit(read(pl.concat([old, new]), absent="zero"))
        summary = fastexcel.read_excel(model.workbook(None, by=[])).load_sheet("Summary", header_row=3).to_polars()
    of_new = PREMIUM[np.array(years) - 2020].sum() / 2
    wanted = LOSS_RATIO * (PREMIUM.sum() + 2 * of_new) / (PREMIUM.sum() + of_new)
    assert_allclose(summary.select("^.*loss ratio$").row(0), [wanted] * 3, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_a_closed_line_does_not_take_the_premium_that_it_once_shared():
    table = valued(KNOWN)
    is_written = pl.col("accident_year") < 2023
    closed = table.with_columns(pl.col("paid", "premium") * is_written, feature=pl.lit("closed"))
    reports = read(pl.concat([closed, table.with_columns(feature=pl.lit("open"))]))
    assert not mtc.CapeCod().fit(reports).nowcast().estimate[0, 0, -2:].any()


def test_the_note_gives_the_first_ratios_delay_though_a_blank_year_has_a_row():
    table = valued(KNOWN, first_age=27)
    blank_year = table.tail(1).with_columns(accident_year=pl.lit(2025, pl.Int64), paid=0.0)
    notes = mtc.ChainLadder().fit(read(pl.concat([table, blank_year]), absent="zero")).notes_
    assert "The first ratio is at delay 2. The table does not list 2026-01-01," in " ".join(notes)
