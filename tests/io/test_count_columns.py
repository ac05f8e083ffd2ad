"""Several columns of counts, each of which becomes a feature."""

import datetime as dt

import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.cli.arguments import files_first

WEEKS = [dt.date(2024, 1, 6) + dt.timedelta(7 * n) for n in range(20)]
ROWS = pl.DataFrame(
    [
        (age, WEEKS[t], WEEKS[t + k], scale * cases, scale * deaths)
        for age, scale in (("old", 1), ("young", 2))
        for t in range(20)
        for k, (cases, deaths) in enumerate([(60, 6), (30, 3), (9, 1), (1, 0), (0, 0)])
        if t + k < 20
    ],
    ["age_group", "reference_date", "report_date", "cases", "deaths"],
    orient="row",
)
BOTH = ["cases", "deaths"]


def running(*names):
    return ROWS.with_columns(pl.col(*names).cum_sum().over("age_group", "reference_date"))


def test_each_column_is_a_feature():
    reports = mtc.read_reports(ROWS, count=BOTH, sum_over="age_group")
    assert reports.features == ("cases", "deaths")
    assert_array_equal(reports.reported[0, :, 0], [300, 30])


def test_columns_are_joined_to_the_features_that_the_table_has():
    reports = mtc.read_reports(ROWS, count=BOTH[::-1])
    assert reports.features == ("old/cases", "old/deaths", "young/cases", "young/deaths")
    assert_array_equal(reports.reported[0, :, 0], [100, 10, 200, 20])


def test_a_list_of_one_column_makes_no_feature():
    assert mtc.read_reports(ROWS, count=["deaths"]).features == ("old", "young")


def test_a_saved_model_remembers_the_columns_whatever_their_order_and_case(tmp_path):
    is_new = pl.col("report_date") == WEEKS[-1]
    mtc.ChainLadder().fit(mtc.read_reports(ROWS.filter(~is_new), 4, count=BOTH)).save(tmp_path / "model.mtc")
    new = ROWS.filter(is_new).rename({"cases": "CASES"}).select("deaths", pl.exclude("deaths"))
    assert_allclose(mtc.load(tmp_path / "model.mtc").update(new).nowcast().estimate[0, :, -1], [100, 10, 200, 20])


def test_running_totals_are_recognised_in_all_columns():
    assert_array_equal(mtc.read_reports(running(*BOTH), 4, count=BOTH).reported[0, :, 0], [100, 10, 200, 20])


def test_columns_of_two_kinds_are_refused_by_their_values_or_their_names():
    with pytest.raises(mtc.InputError, match="running totals in deaths, but not in cases"):
        mtc.read_reports(running("deaths"), count=BOTH)
    with pytest.raises(mtc.InputError, match="running totals in cum_deaths, but not in cases"):
        mtc.read_reports(ROWS.rename({"deaths": "cum_deaths"}), count=["cases", "cum_deaths"])


def test_columns_of_two_kinds_are_warned_of_if_one_kind_is_declared():
    with pytest.warns(mtc.DataWarning, match="running totals in deaths, and like increments in cases"):
        mtc.read_reports(running("deaths"), count=BOTH, cumulative=False)


def test_the_option_does_not_swallow_a_file(tmp_path):
    assert files_first(["nowcast", "--count", "n", str(tmp_path)]) == ["nowcast", str(tmp_path), "--count", "n"]
