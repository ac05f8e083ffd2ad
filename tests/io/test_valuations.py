"""Triangles that are valued at odd times, codes for small totals, and notes that must be true."""

import datetime
import warnings

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from tests.helpers.tables import snapshots, spaced, steady


def outstanding(reports):
    return mtc.ChainLadder().fit(reports).outstanding(by=[])["outstanding"].item()


@pytest.mark.parametrize(("month", "day"), [(3, 31), (6, 30), (9, 30)])
def test_fiscal_years_begin_after_the_day_on_which_they_are_valued(month, day):
    years = [f"{year}/{(year + 1) % 100}" for year in range(2016, 2024)]
    table = steady(years, reports=[datetime.date(year, month, day) for year in range(2017, 2025)])
    is_last = pl.col("report_date").dt.year() == 2024
    model = mtc.ChainLadder().fit(mtc.read_reports(table.filter(~is_last))).update(table.filter(is_last))
    assert model.reports_.dates[-1] == np.datetime64(f"2023-{month + 1:02}-01")
    assert outstanding(model.reports_) == pytest.approx(1000)


@pytest.mark.parametrize(("usual", "last", "words"), [(12, 6, "unfinished"), (6, 12, "too high")])
def test_a_last_valuation_at_another_point_of_the_year(usual, last, words):
    valuations = [*(datetime.date(year, usual, 30) for year in range(2016, 2023)), datetime.date(2023, last, 30)]
    with pytest.warns(mtc.DataWarning, match=words):
        mtc.read_reports(steady(list(range(2016, 2024)), reports=valuations))


@pytest.mark.parametrize("role", ["location", "feature"])
def test_a_triangle_that_was_valued_earlier_than_the_other(role):
    tables = [steady(list(range(2012, end))).with_columns(pl.lit(f"to {end}").alias(role)) for end in (2022, 2024)]
    with pytest.warns(mtc.DataWarning, match="still developing: to 2022"):
        mtc.read_reports(pl.concat(tables))


@pytest.mark.parametrize("code", [-1, -9, -99])
def test_a_short_code_among_running_totals(code):
    table = snapshots(np.tile([2, 1, 1], (1, 1, 9, 1))).with_columns(pl.col("count").replace(2, code))
    with pytest.warns(mtc.DataWarning, match=f"Took {code} to mean unknown"):
        assert mtc.read_reports(table).reported.ravel().tolist() == [4] * 7 + [3, 0]


def test_the_calendar_of_a_plain_week_is_told_and_the_advice_on_week_53_runs():
    table = pl.DataFrame({"year": 2025, "week": [51, 51, 52, 52, 53], "delay": [0, 1, 0, 1, 0], "n": [5, 1, 5, 1, 5]})
    assert "ISO calendar" in " ".join(mtc.read_reports(table[:3]).notes)
    with pytest.raises(mtc.InputError, match="--date-format epiweek"):
        mtc.read_reports(table)
    assert mtc.read_reports(table, date_format="epiweek").dates[-1] == np.datetime64("2025-12-28")


def test_development_has_ended_where_later_releases_show_no_change():
    counts = np.tile([400, 300, 200, 100, 80], (1, 1, 30, 1))
    ended, unfinished = (" ".join(mtc.Naive().fit(mtc.read_reports(snapshots(counts), n)).notes_) for n in (4, 3))
    assert "--tail" not in ended
    assert "has not ended" in unfinished


def test_blank_cells_repeat_nothing_and_negative_totals_do_not_fall():
    rows = [(2019 + n, *[-400, -700, -900, -1000, -1000][: 5 - n], *[None] * n) for n in range(5)]
    table = pl.DataFrame(rows, ["accident_year", "12", "24", "36", "48", "60"], orient="row")
    with warnings.catch_warnings(action="error"):
        assert "repeat" not in " ".join(mtc.read_reports(table, cumulative=True).notes)


def test_what_max_delay_cuts_is_told_as_a_share_of_what_is_to_come():
    # Of 1000, 50 are awaited by one date and 10 by five: half of all that is to come, and 1% of the total.
    table = steady(spaced("2020-01-04", 60, "1w"), (940, 50, 0, 0, 0, 10))
    assert "about 50% of what is still to come" in " ".join(mtc.read_reports(table, 2).notes)


def test_a_renamed_place_in_rolling_releases_of_totals():
    table = snapshots(np.tile([400, 300, 200, 100, 5], (2, 1, 20, 1)))
    table = table.filter((pl.col("as_of") - pl.col("reference_date")).dt.total_days() <= 28)
    is_renamed = (pl.col("location") == "01001") & (pl.col("as_of").rank("dense") > 17)
    with pytest.warns(mtc.DataWarning) as said:
        mtc.read_reports(table.with_columns(location=pl.when(is_renamed).then(pl.lit("new")).otherwise("location")), 3)
    assert "'01001' is no longer listed once 'new' joins" in " ".join(str(each.message) for each in said)
