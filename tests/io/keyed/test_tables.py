"""Tables of exposure and of older totals."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.io.keyed.past import read_past

NAN = np.nan
QUARTERS = ["2024-01-01", "2024-04-01", "2024-07-01"]


def rows_of(places=("01", "02"), kinds="abc"):
    rows = [
        (p, k, date, d, 9 - 4 * d)
        for p in places
        for k in kinds
        for n, date in enumerate(QUARTERS)
        for d in range(3 - n)
    ]
    return pl.DataFrame(rows, ["location", "feature", "reference_date", "delay", "count"], orient="row")


def past(table, n_years=1, **labels):
    return read_past(pl.DataFrame(table), mtc.read_reports(rows_of(**labels))._labelled, n_years)


def test_the_past_is_laid_out_by_date_and_series():
    dates = ["2023Q3", "2023Q4", "2024Q3", "2024Q4", "2020Q1", "2022Q4"]
    table = {"site": [2, 1, 2, 1, 9, 1], "kind": list("ACbaaa"), "when": dates, "cases": [1, 2, 3, 4, 5, 6], "z": 7}
    expected = np.full((7, 6), NAN)
    expected[[2, 3, 6], [3, 2, 4]] = 1, 2, 3
    assert_array_equal(past(table), expected)
    assert past(table, n_years=9).shape == (8, 6)


def test_months_of_the_past_add_up_and_it_never_begins_after_the_reports():
    table = {"date": ["2024-04-01", "2024-05-01", "2024-06-01", "2024-07-01"], "count": [1, 2, 4, 8]}
    assert_array_equal(past(table, places="x", kinds="a"), [[NAN], [7], [8]])


def test_labels_that_each_side_lacks_are_named():
    with pytest.warns(mtc.DataWarning, match="past has no location 02, and the reports have no 03"):
        past({"location": ["01", "01", "03"], "date": QUARTERS, "count": 1}, kinds="a")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"location": ["01"], "count": 1}, "no dates. Give it the columns"),
        ({"date": QUARTERS, "count": 1}, "no location column, but the reports have several locations"),
        ({"date": QUARTERS, "location": "x", "count": 1}, "no row for any series .* such as 01, a"),
        ({"date": QUARTERS[1:2] * 2, "location": "02", "count": [1, 2]}, "two totals for 02, a, 2024-04-01. Keep"),
        ({"date": ["2021", "2022", "2023"], "location": "01", "count": 1}, "by year, but the reports by quarter"),
        ({"date": QUARTERS, "location": "01", "p": 7, "q": 8}, "and has p, q. Name that column count"),
        ({"date": QUARTERS, "location": "01"}, "and has none"),
        ({"date": QUARTERS, "location": "01", "count": "few"}, "'few' as a number"),
    ],
)
def test_a_bad_past_is_refused(table, message):
    with pytest.raises(mtc.InputError, match=message):
        past(table, kinds="a")


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ({"01": 3}, "each exposure in a file or a data frame with its keys, not in dict"),
        ([pl.DataFrame({"location": ["01"], "n": 7}), pl.DataFrame({"feature": ["a"], "n": 7})], "same key columns"),
        (pl.DataFrame({"date": ["Total"], "premium": 1}), "no value for any date of the reports. Check its dates"),
        (pl.DataFrame({"date": ["Total", *QUARTERS], "premium": [1, 1, -1, -2]}), "row 2 of .* is negative"),
        (pl.DataFrame({"premium": [3, 4]}), "two exposures for the whole table: 3 and 4"),
        (
            pl.DataFrame({"location": ["01", "02"] * 2, "date": "2024-04-01", "premium": [1, 2, 3, 4]}),
            "two exposures for 01, 2024-04-01: 1 and 3",
        ),
    ],
)
def test_bad_exposure_is_refused(exposure, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.read_reports(rows_of(), exposure=exposure)


def test_exposure_in_several_tables_follows_the_reports_options():
    options = {"location": "site", "date_format": "dmy", "missing": "x"}
    tables = [
        pl.DataFrame({"state": "s", "SITE": site, "date": ["1/1/2024", "1/4/2024", "1/7/2024"], "premium": values})
        for site, values in (("2", ["4", "x", "6"]), ("1", ["1", "2", "3"]))
    ]
    reports = mtc.read_reports(rows_of(kinds="a").rename({"location": "site"}), exposure=tables, **options)
    assert_array_equal(reports.exposure, [[[1, 2, 3]], [[4, NAN, 6]]])


def test_months_of_exposure_add_up_only_in_whole_quarters_of_each_location():
    months = [f"2024-0{n}-01" for n in range(1, 10)]
    table = pl.DataFrame({"location": ["01"] * 9 + ["02"] * 9, "date": months * 2, "premium": [2] * 17 + [None]})
    assert_array_equal(mtc.read_reports(rows_of(kinds="a"), exposure=table).exposure, [[[6, 6, 6]], [[6, 6, NAN]]])
