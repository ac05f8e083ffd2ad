"""Exposure as a column, beside a triangle, and as a table."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc

TRIANGLE = """Paid losses
accident_year,premium,12,24,36
2021,"1,000",100,150,160
2022,1200,110,170,
2023,1500,130,,
Total,3700,340,320,160
"""
ROWS = pl.DataFrame(
    [
        (place, kind, f"2024-0{month}-01", delay, 5)
        for place in ("01", "02")
        for kind in "ab"
        for month in (1, 2, 3)
        for delay in (0, 1)
    ],
    ["location", "feature", "reference_date", "delay", "count"],
    orient="row",
).filter((pl.col("reference_date") < "2024-03") | (pl.col("delay") == 0))


def test_a_column_beside_a_triangle_with_a_title_and_a_total(tmp_path):
    (tmp_path / "paid.csv").write_text(TRIANGLE)
    reports = mtc.read_reports(tmp_path / "paid.csv", exposure="premium", cumulative=True)
    assert_array_equal(reports.exposure, [[[1000, 1200, 1500]]])
    assert_array_equal(reports.reported, [[[160, 170, 130]]])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"location": [2, 1], "population": [20, 10]}, [[[10]], [[20]]]),
        ({"place": ["01", "02", "03"], "name": ["x", "y", "z"], "n": [10, 20, 30]}, [[[10]], [[20]]]),
        ({"feature": ["b", "a"], "members": [2, 1]}, [[1], [2]]),
        ({"month": ["2024-01", "2024-02", "2024-03", "2024-04"], "members": [1, 2, 3, 4]}, [1, 2, 3]),
        ({"year": [2023, 2024], "population": [7, 8]}, 8),
        ({"date": ["2024-01-01", "2024-01-15", "2024-02-09", "2024-03-02"], "premium": [1, 2, 4, 8]}, [3, 4, 8]),
    ],
)
def test_a_table_keyed_by_any_of_location_feature_and_date(table, expected):
    reports = mtc.read_reports(ROWS, exposure=pl.DataFrame(table))
    assert_array_equal(reports.exposure, np.broadcast_to(expected, (2, 2, 3)))


def test_a_column_that_never_changes_holds_where_there_are_no_rows():
    rows = ROWS.with_columns(population=pl.col("location").cast(int))
    rows = rows.filter((pl.col("location") == "01") | (pl.col("reference_date") < "2024-03"))
    assert_array_equal(mtc.read_reports(rows, exposure="population").exposure[1], np.full((2, 3), 2))


def test_strata_that_are_summed_add_their_exposure():
    rows = ROWS.rename({"feature": "sex"}).with_columns(members=pl.col("sex").replace_strict({"a": 1, "b": 2}))
    assert (mtc.read_reports(rows, exposure="members", sum_over="sex").exposure == 3).all()


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ("premum", "neither a file nor a column"),
        ("count", "two roles|no count column"),
        ("negative", "row 0 of the data frame, is negative"),
        ("twice", "two exposures for 01, a, 2024-01-01: 1 and 2"),
        (pl.DataFrame({"location": ["01", "01"], "population": [1, 2]}), "two exposures for 01"),
        (pl.DataFrame({"location": ["x"], "population": [1]}), "no positive value"),
        (pl.DataFrame({"location": ["01"], "a": [5], "b": [7]}), "one column of numbers"),
    ],
)
def test_refusals(exposure, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.read_reports(ROWS.with_columns(negative=-1, twice=pl.col("delay") + 1), exposure=exposure)


def test_unknown_exposure_is_named_and_an_update_can_fix_it(tmp_path):
    with pytest.warns(mtc.DataWarning, match="zero or missing for 02"):
        reports = mtc.read_reports(ROWS, exposure=pl.DataFrame({"location": ["01", "02"], "population": [10, 0]}))
    mtc.BornhuetterFerguson(1.0).fit(reports).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc").update(
        ROWS, exposure=pl.DataFrame({"location": ["02"], "population": [40]})
    )
    assert_array_equal(model.nowcast().estimate[:, 0, -1], [5 + 5, 5 + 20])


def test_an_update_reads_the_column_again():
    rows = ROWS.with_columns(premium=pl.col("reference_date").str.slice(6, 1).cast(int))
    model = mtc.CapeCod().fit(
        mtc.read_reports(rows.filter(pl.col("premium") + pl.col("delay") < 3), exposure="premium")
    )
    assert_array_equal(model.update(rows).reports_.exposure[0, 0], [1, 2, 3])


def test_years_that_begin_in_july_and_a_year_that_lacks_a_quarter():
    rows = pl.DataFrame({"reference_date": ["2021-07-01", "2021-07-01", "2022-07-01"], "delay": [0, 1, 0], "count": 5})
    by_year = pl.DataFrame({"year": [2021, 2022, 2023], "premium": [1, 2, 3]})
    assert_array_equal(mtc.read_reports(rows, exposure=by_year).exposure, [[[1, 2]]])
    quarters = pl.date_range(pl.date(2021, 7, 1), pl.date(2023, 1, 1), "3mo", eager=True)
    with pytest.warns(mtc.DataWarning, match="missing on 2022-07-01"):
        reports = mtc.read_reports(rows, exposure=pl.DataFrame({"date": quarters, "premium": 1}))
    assert_array_equal(reports.exposure, [[[4, np.nan]]])


def test_a_value_that_summed_rows_only_repeat_counts_once():
    rows = ROWS.rename({"feature": "claim"}).with_columns(members=7)
    assert (mtc.read_reports(rows, exposure="members", sum_over="claim").exposure == 7).all()


def test_a_table_after_a_column_still_counts_a_population_once():
    model = mtc.ChainLadder().fit(mtc.read_reports(ROWS.with_columns(population=1000), exposure="population"))
    model.update(ROWS, exposure=pl.DataFrame({"location": ["02"], "population": [2000]}))
    assert_array_equal(model.nowcast(by=["location"], per=1000).reported[:, 0, 0], [20, 10])
