"""The day of each valuation, by dates or by ages, in a fresh read and in an update."""

import datetime
import warnings
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from tests.helpers.tables import spaced, steady


def valued(*months, by_age=False):
    """The running totals of the accident years from 2016, at the end of so many months after its start."""
    rows = [(2016 + year, month - 12 * year, month) for month in months for year in range((month + 11) // 12)]
    ends = pl.date(2016 + pl.col("month") // 12, pl.col("month") % 12 + 1, 1).dt.offset_by("-1d")
    return pl.DataFrame(rows, ["accident_year", "age_months", "month"], orient="row").select(
        "accident_year",
        "age_months" if by_age else ends.alias("valuation_date"),
        paid=(1000 * (1 - 0.6 ** (pl.col("age_months") / 12))).round(),
    )


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


YEAR_ENDS = range(12, 97, 12)


WITHIN_THE_YEAR = [(97, "2024-01-31"), (99, "2024-03-31"), (102, "2024-06-30"), (107, "2024-11-30")]


def ladder(table, **options):
    return mtc.ChainLadder().fit(mtc.read_reports(table, cumulative=True, **options))


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize("began_by_age", [False, True])
@pytest.mark.parametrize(("month", "day"), WITHIN_THE_YEAR)
def test_an_update_within_the_year_is_warned_of_and_the_year_end_mends_it(month, day, began_by_age, by_age, tmp_path):
    ladder(valued(*YEAR_ENDS, by_age=began_by_age)).save(tmp_path / "m")
    model = mtc.load(tmp_path / "m")
    said = warnings_of(model.update, valued(month, by_age=by_age))
    assert f"valued on {day}" in said
    assert "--as-of 2023-12-31 (as_of='2023-12-31' in Python), to the model as it was" in said
    assert not warnings_of(model.update, valued(108, by_age=by_age))
    assert_frame_equal(model.run_off(), ladder(valued(*YEAR_ENDS, 108), max_delay=7).run_off())


@pytest.mark.parametrize("by_age", [False, True])
def test_ages_from_15_take_later_valuations_but_no_younger_age(by_age):
    def from_15(*months, by_age):
        return valued(*months, by_age=by_age).filter(valued(*months, by_age=True)["age_months"] >= 15)

    model = ladder(from_15(*range(15, 100, 12), by_age=True))
    with pytest.raises(mtc.InputError, match="2025-01-01 on 2025-03-31 is at a younger age"):
        model.update(valued(111, by_age=by_age))
    assert not warnings_of(model.update, from_15(111, by_age=by_age))
    assert_frame_equal(model.run_off(), ladder(from_15(*range(15, 112, 12), by_age=True), max_delay=7).run_off())
    assert model.run_off()["report_date"][0] == datetime.date(2025, 4, 1)


def test_one_valuation_off_the_quarters_does_not_shift_the_other_ages():
    quarters = range(3, 97, 3)
    with_november = ladder(valued(*quarters, 107, by_age=True), step="quarter", as_of="2023-12-31")
    assert_frame_equal(with_november.run_off(), ladder(valued(*quarters), step="quarter").run_off())


def by_last_days(table):
    return table.with_columns(accident_date=pl.date(pl.col("accident_year"), 12, 31)).drop("accident_year")


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize(
    ("first", "apart", "n_months", "step"),
    [(3, 12, 180, None), (9, 12, 180, None), (3, 3, 96, None), (3, 3, 96, "quarter"), (3, 3, 90, "quarter")],
)
def test_years_that_are_named_by_their_last_day_and_valued_before_it(first, apart, n_months, step, by_age):
    months = range(first, n_months + 1, apart)
    later = range(months[-1] + apart, months[-1] + 13, apart)
    plain, named = (
        ladder(labelled(valued(*months, by_age=by_age)), step=step) for labelled in (pl.DataFrame.clone, by_last_days)
    )
    assert_frame_equal(named.run_off(), plain.run_off())
    plain.update(valued(*later, by_age=by_age))
    assert not warnings_of(named.update, by_last_days(valued(*later, by_age=by_age)))
    assert_frame_equal(named.run_off(), plain.run_off())


def test_years_that_are_named_by_their_last_day_and_valued_each_march():
    table = valued(*range(15, 100, 12)).filter(pl.col("valuation_date").dt.year() > pl.col("accident_year"))
    assert_frame_equal(ladder(by_last_days(table)).run_off(), ladder(table).run_off().head(7))


def test_reports_as_of_a_valuation_that_precedes_the_last_day_of_its_year():
    reports = mtc.read_reports(by_last_days(valued(*range(9, 97, 12), by_age=True)), 4, cumulative=True)
    assert [len(reports.as_of(day).dates) for day in ("2022-09-29", "2022-09-30")] == [6, 7]


def test_as_of_ignores_the_premium_of_a_year_that_had_no_row_yet():
    table = valued(*range(15, 112, 12)).filter(pl.col("valuation_date").dt.year() > pl.col("accident_year"))
    table = table.with_columns(premium=pl.col("accident_year"))
    cut = table.filter(pl.col("valuation_date").dt.year() <= 2024)
    as_of = ladder(table, max_delay=4, as_of="2024-03-31", exposure="premium")
    assert_frame_equal(as_of.outstanding(), ladder(cut, max_delay=4, exposure="premium").outstanding())


def test_quarters_by_ages_that_are_summed_into_years():
    quarters = spaced("2021-01-01", 12, "1q")
    rows = [(date, age, 100 - 100 // age) for n, date in enumerate(quarters) for age in range(3, 37 - 3 * n, 3)]
    table = pl.DataFrame(rows, ["accident_date", "age_months", "paid"], orient="row")
    assert ladder(table, step="year").run_off()["report_date"][0] == datetime.date(2024, 1, 1)
    assert "reports end on 2023-10-31" in warnings_of(ladder, table, step="year", as_of="2023-10-31")


def test_payments_that_go_on_past_as_of_are_valued_on_that_day():
    days = [datetime.date(2016, 1, 1) + datetime.timedelta(17 * n) for n in range(200)]
    rows = [(day, day + datetime.timedelta(wait), 100) for day in days for wait in (17, 340, 680)]
    table = pl.DataFrame(rows, ["reference_date", "report_date", "paid"], orient="row")
    assert datetime.date(2023, 12, 31) not in table["report_date"]
    reports = mtc.read_reports(table, 2, "2023-12-31", step="year", cumulative=False)
    assert mtc.ChainLadder().fit(reports).run_off()["report_date"][0] == datetime.date(2024, 1, 1)


def test_notes_give_the_valuation_that_ages_and_as_of_lead_to():
    table = valued(*YEAR_ENDS, by_age=True)
    named, exact = (" ".join(ladder(table, as_of=day).reports_.notes) for day in ("2023-01-01", "2023-01-02"))
    assert (
        "keeps that year's valuation of 2023-12-31, which is later. For the one before, give --as-of 2022-12-31"
        in named
    )
    assert "keeps that year's" not in exact
    assert "the last valuation is that of 2022-12-31" in exact


def test_an_as_of_that_cannot_cut_a_table_of_lags_is_warned_of():
    table = valued(*YEAR_ENDS, by_age=True).select("accident_year", "paid", development=pl.col("age_months") // 12)
    assert "valuation of 2022-12-31, which is later" in warnings_of(ladder, table, as_of="2022-06-30")
    assert not warnings_of(ladder, table, as_of="2022-12-31")


def test_fiscal_years_that_are_named_by_their_end_are_warned_of():
    table = valued(*YEAR_ENDS).with_columns(pl.format("FY{}", pl.col("accident_year") + 1).alias("accident_year"))
    assert "meet the wrong period" in warnings_of(ladder, table)
    premium = pl.DataFrame({"accident_year": [f"{year}/{year + 1}" for year in range(2016, 2024)], "premium": 1000})
    assert "taken to begin in January" in warnings_of(ladder, valued(*YEAR_ENDS), exposure=premium)


def test_a_valuation_on_1_january_that_precedes_its_year():
    table = valued(*YEAR_ENDS).with_columns(pl.col("valuation_date").dt.offset_by("1d"))
    assert ladder(table, absent="zero").run_off()["report_date"][0] == datetime.date(2024, 1, 1)


def test_loss_ratios_whose_years_lie_otherwise_are_warned_of():
    reports = mtc.Reports.from_array([[[[10, 10], [10, 0]]]], start="2016-07-01", step="year", exposure=100)

    def said(*dates):
        return warnings_of(mtc.BornhuetterFerguson(pl.DataFrame({"date": dates, "loss_ratio": 0.5})).fit, reports)

    assert "that of 2017-01-01 went to the year from 2017-07-01" in said("FY2017", "FY2018")
    assert not said("2017-06-30", "2018-06-30") + said("2016-07-01", "2017-07-01") + said("2016/17", "2017/18")


@pytest.mark.parametrize(
    ("months", "step", "labelled"),
    [(range(3, 97, 3), "quarter", pl.DataFrame.clone), (range(6, 103, 12), None, by_last_days)],
)
def test_a_model_by_dates_takes_its_next_valuation_by_ages(months, step, labelled):
    by_date, by_age = (ladder(labelled(valued(*months[:-1])), step=step) for _ in range(2))
    by_date.update(labelled(valued(months[-1])))
    assert not warnings_of(by_age.update, labelled(valued(months[-1], by_age=True)))
    assert_frame_equal(by_age.run_off(), by_date.run_off())


def test_labels_that_could_be_read_another_way_are_told_of():
    table = valued(*YEAR_ENDS, by_age=True)
    by_month = table.with_columns(pl.format("{}-12", "accident_year").alias("accident_year"))
    assert "taken to begin on its date, as on 2016-12-01" in " ".join(ladder(by_month).reports_.notes)
    assert "taken to begin" not in " ".join(ladder(table).reports_.notes)
    assert "read as they stand" in warnings_of(ladder, table, date_format="fiscal-jul")


def test_running_totals_of_a_date_after_the_last_report_are_not_dropped_in_silence():
    model = ladder(by_last_days(valued(*YEAR_ENDS)))
    assert "totals of 2024-12-31 were left out" in warnings_of(model.update, by_last_days(valued(102)))


@pytest.mark.parametrize("start", ["2016-07-01", "2017-06-30"])
def test_fiscal_labels_name_the_year_that_begins_in_their_first(start):
    years = spaced(start, 4, "1y")
    labels = [f"{year}/{year - 1999}" for year in range(2016, 2021)]
    premium = pl.DataFrame({"accident_year": labels, "premium": [10, 20, 30, 40, 50]})
    ratios = pl.DataFrame({"accident_year": labels, "loss_ratio": [0.1, 0.2, 0.3, 0.4, 0.5]})
    rows = [(year, 12, 10) for year in years] + [(years[0], 24, 20), (years[1], 24, 100), (years[2], 24, 20)]
    table = pl.DataFrame(rows, ["accident_date", "age_months", "paid"], orient="row")
    reports = mtc.read_reports(table, 1, cumulative=True, exposure=premium)
    model = mtc.BornhuetterFerguson(ratios, exclude=[("2017/18", 0)]).fit(reports)
    assert reports.exposure.ravel().tolist() == [10, 20, 30, 40]
    assert model.outstanding()["outstanding"].item() == pytest.approx(0.5 * 40 * 0.4)


def test_half_yearly_ages_from_12_that_end_in_june_make_whole_years():
    table = valued(*range(12, 103, 6), by_age=True).filter(pl.col("age_months") >= 12)
    assert not warnings_of(ladder, table)
    assert ladder(table).run_off()["report_date"][0] == datetime.date(2024, 7, 1)
    assert ladder(table).nowcast().estimate[0, 0, -1] == pytest.approx(table["paid"].max())


def test_reports_as_of_keep_their_month_of_valuation():
    reports = mtc.read_reports(valued(*range(3, 100, 12)), 4, cumulative=True).as_of("2023-03-31")
    assert mtc.ChainLadder().fit(reports).run_off()["report_date"][0] == datetime.date(2023, 4, 1)


@pytest.mark.parametrize("apart", [12, 3])
def test_a_line_that_an_update_leaves_at_an_earlier_valuation(apart):
    def lines(months, *names):
        return pl.concat(valued(*months).with_columns(feature=pl.lit(name)) for name in names)

    for names in (["auto"], ["auto", "home"]):
        model = ladder(lines(range(apart, 97, apart), "auto", "home"))
        assert "unfinished" in warnings_of(model.update, lines([99, 102, 105], "auto", "home"))
        said = warnings_of(model.update, lines([108], *names))
        assert ("valuations of home are earlier in their year" in said) == ("home" not in names)
        assert bool(said) == ("home" not in names)


def test_one_year_that_is_valued_earlier_than_the_rest_of_its_diagonal():
    is_stale = pl.col("accident_year") == 2023
    table = pl.concat([valued(*YEAR_ENDS), valued(102).filter(is_stale), valued(108).filter(~is_stale)])
    assert "are earlier in their year than the others, as on 2024-06-30" in warnings_of(ladder, table)


def test_lines_that_are_always_valued_in_different_months():
    lines = [valued(*range(first, 97, 12)).with_columns(feature=pl.lit(f"from {first}")) for first in (9, 12)]
    assert "valuations of from 9 are earlier in their year" in warnings_of(ladder, pl.concat(lines))


@pytest.mark.parametrize("form", ["dates", "ages"])
def test_a_triangle_of_format_4_knows_its_day_of_valuation(form):
    path = Path(__file__).parents[1] / "fixtures" / "format-4-triangles" / f"{form}.mtc"
    assert mtc.load(path).run_off()["report_date"][0] == datetime.date(2024, 1, 1)
    assert "2024-06-30" in warnings_of(mtc.load(path).update, valued(102, by_age=form == "ages"))
    model = mtc.load(path)
    assert not warnings_of(model.update, valued(*YEAR_ENDS, 108, by_age=form == "ages"))
    assert_frame_equal(model.run_off(), ladder(valued(*YEAR_ENDS, 108), max_delay=7).run_off())


def test_ages_that_go_by_quarters_take_any_quarter():
    model = ladder(valued(*range(3, 97, 3), by_age=True))
    assert "reports end on 2024-06-30" in warnings_of(model.update, valued(99, 102, by_age=True))


@pytest.mark.parametrize("first_age", range(1, 13))
def test_the_run_off_and_as_of_follow_a_valuation_by_ages_in_any_month(first_age):
    table = valued(*range(first_age, 97, 12), by_age=True)
    begins = ladder(table).run_off()["report_date"][0]
    assert begins == datetime.date(2023 + first_age // 12, first_age % 12 + 1, 1)
    if first_age > 1:
        on_the_day, before = (ladder(table, as_of=begins - datetime.timedelta(n)).reports_.dates for n in (1, 2))
        assert (len(on_the_day), len(before)) == (8, 7)
        assert len(ladder(table, as_of="2023").reports_.dates) == 8


@pytest.mark.parametrize("months", [range(3, 97, 3), [6, *YEAR_ENDS]], ids=["quarterly", "one in June"])
def test_interim_ages_do_not_move_the_valuation(months):
    assert ladder(valued(*months, by_age=True)).run_off()["report_date"][0] == datetime.date(2024, 1, 1)


@pytest.mark.parametrize("by_age", [False, True])
def test_a_line_that_was_valued_earlier_in_the_same_year(by_age):
    def lines(*of_liability):
        tables = {
            "auto": valued(*YEAR_ENDS, 108, by_age=by_age),
            "liability": valued(*YEAR_ENDS, *of_liability, by_age=by_age),
        }
        return pl.concat(table.with_columns(feature=pl.lit(name)) for name, table in tables.items())

    assert "of liability are earlier in their year than the others, as on 2024-09-30" in warnings_of(ladder, lines(105))
    assert not warnings_of(ladder, lines(105, 108))


def test_reports_as_of_an_earlier_day_forget_the_later_releases():
    with pytest.warns(mtc.DataWarning, match="2022-06-30"):
        reports = mtc.read_reports(valued(12, 24, 36, 48, 60, 72, 78, 96), 4, cumulative=True)
    model = mtc.ChainLadder().fit(reports.as_of("2021-12-31"))
    assert "2022-06-30" not in warnings_of(model.update, valued(96))


def test_the_year_end_mends_a_valuation_within_the_year_which_does_not_become_usual():
    model = mtc.ChainLadder().fit(mtc.read_reports(valued(*YEAR_ENDS), cumulative=True))
    for month in (99, 102):
        assert "--as-of 2023-12-31" in warnings_of(model.update, valued(month))
    assert "unfinished" not in warnings_of(model.update, valued(108))
    assert "unfinished" not in warnings_of(model.update, valued(120))
    assert "--as-of 2025-12-31" in warnings_of(model.update, valued(126))


@pytest.mark.parametrize("by_age", [False, True])
def test_an_earlier_valuation_at_another_point_of_the_year_is_warned_of(by_age):
    table = valued(12, 24, 36, 48, 60, 66, 84, 96, by_age=by_age)
    with pytest.warns(mtc.DataWarning) as caught:
        model = mtc.ChainLadder().fit(mtc.read_reports(table, cumulative=True))
    assert any("valuation of 2021-06-30 lies at another point" in str(each.message) for each in caught)
    assert "valuation of 2021-06-30" in warnings_of(model.update, valued(108, by_age=by_age))


def test_an_update_that_ends_within_a_week_is_warned_of_as_a_fresh_read_is():
    days = spaced("2024-01-01", 72, "1d")
    table = steady(days)
    is_new = pl.col("report_date") >= days[70]
    model = mtc.ChainLadder().fit(mtc.read_reports(table.filter(~is_new), 1, step="week"))
    said = warnings_of(model.update, table.filter(is_new))
    assert "The last week is unfinished" in said
    assert said.startswith(warnings_of(mtc.read_reports, table, 1, step="week").removesuffix("."))
