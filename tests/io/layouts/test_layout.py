import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from tests.io.layouts.small import read, told, triangle

TABLE = triangle(4)
REPORTED = [70, 70, 60, 40]


def wide(header):
    return f"date,{header}\n2024-01-01,40,20,10\n2024-01-08,40,20,10\n2024-01-15,40,20,\n2024-01-22,40,,\n"


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (TABLE, {"location": "town"}, "no column 'town', which --location.*Its columns are 'reference_date', 'rep"),
        (triangle(4, a="x", b="y"), {"location": ["a", "b"], "feature": "b"}, "'b' is named for two roles"),
        (TABLE, {"count": "count", "exposure": "count"}, "'count' is named for two roles"),
        (triangle(4, state="x", county="y"), {}, "'state' and 'county' could each be the location.*--location state"),
        (TABLE.drop("reference_date"), {}, "no reference_date column.*--reference-date"),
        (triangle(4, x=1, y=2).drop("count"), {}, r"numbers in x, y\. Name the counts with --count \(count= in"),
    ],
)
def test_unclear_roles_are_refused(frame, options, message):
    with pytest.raises(mtc.InputError, match=message):
        read(frame, **options)


def test_an_exact_name_wins_over_one_that_is_spelt_alike():
    assert read(triangle(4, Town="x", town_="y"), location="town_").locations == ("y",)
    assert read(triangle(4, Town="x"), location="town").locations == ("x",)


def test_an_earlier_tier_of_names_wins():
    assert read(triangle(4, state="x", geo_value="y")).locations == ("y",)


def test_report_dates_win_over_delays():
    reports = read(triangle(4, delay=0))
    assert reports.reported.ravel().tolist() == REPORTED
    assert "Columns not used: delay." in reports.notes


@pytest.mark.parametrize(("frame", "options"), [(TABLE, {"line_list": True}), (triangle(4, age=30).drop("count"), {})])
def test_a_line_list_may_hold_numbers(frame, options):
    assert read(frame, **options).reported.ravel().tolist() == [3, 3, 2, 1]


def test_finer_dates_win_over_the_years_that_group_them():
    reports = read(triangle(4, accident_year=2024).rename({"reference_date": "accident_week"}))
    assert (reports.step, reports.reported.ravel().tolist()) == ("week", REPORTED)


@pytest.mark.parametrize(
    ("part", "last", "step"), [("month", 12, "month"), ("quarter", 4, "quarter"), ("qtr", 4, "quarter")]
)
def test_the_last_part_of_a_year_is_a_part(part, last, step):
    columns = {
        "accident_year": 2020,
        f"accident_{part}": [last - 1, last - 1, last],
        "delay": [0, 1, 0],
        "n": [5, 2, 4],
    }
    reports = read(pl.DataFrame(columns))
    assert (reports.step, reports.reported.ravel().tolist()) == (step, [7, 4])


def test_a_date_may_come_as_year_month_and_day():
    frame = pl.DataFrame({"year": 2020, "month": 1, "day": [30, 30, 31], "delay": [0, 1, 0], "n": [5, 2, 4]})
    assert list(map(str, read(frame).dates)) == ["2020-01-30", "2020-01-31"]


@pytest.mark.parametrize("development", [[1, 2, 3, 1, 2, 1], [1, 2, 3, 2, 3, 3]])
def test_numbered_development_may_be_an_age_or_a_period(development):
    frame = pl.DataFrame({"origin": [1, 1, 1, 2, 2, 3], "development": development, "n": [40, 20, 10, 40, 20, 40]})
    assert_array_equal(read(frame).to_array()[0, 0], [[40, 20, 10], [40, 20, np.nan], [40, np.nan, np.nan]])


def test_each_snapshot_among_parts_needs_its_date(file):
    paths = [file("date,count\n2024-01-01,1\n", name) for name in ("2024-01-08.csv", "latest.csv")]
    with pytest.raises(mtc.InputError, match=r"latest.csv has no date in its name, unlike .*2024-01-08.csv"):
        read(paths, parts=True)


@pytest.mark.parametrize("header", ["0,1,3", "2,3,4", "0d,1w,2w", "24,36,48", "0w,3w,6w"])
def test_a_triangle_needs_every_delay_in_one_unit(file, header):
    with pytest.raises(mtc.InputError, match="one column for each delay from 0 up, all in one unit"):
        read(file(wide(header)))


@pytest.mark.parametrize("header", ["0,1,2+", "0,1,>1"])
def test_an_open_ended_column_is_left_out_and_bounds_max_delay(file, header):
    reports = read(file(wide(header)))
    assert reports.reported.ravel().tolist() == [60, 60, 60, 40]
    assert "Left out 20 that arrived later than max_delay 1" in told(reports)
    with pytest.raises(mtc.InputError, match=r"all delays from 2 on\. Set a max_delay below"):
        read(file(wide(header)), 2)


@pytest.mark.parametrize(
    ("header", "course"), [("1w,2w,3w", [0, 40, 20]), ("1,2,3", [40, 20, 10]), ("0,2,1", [40, 10, 20])]
)
def test_headings_give_the_delays(file, header, course):
    assert read(file(wide(header)), 2).to_array()[0, 0, 0].tolist() == course


def test_spare_numbers_in_a_triangle_are_warned_of_and_premium_is_offered_as_exposure(file):
    frame = pl.read_csv(file(wide("0,1,2"))).with_columns(rate=1, premium=2, total=3)
    for source in (frame, [frame[:2], frame[2:]]):
        with pytest.warns(
            mtc.DataWarning, match="in rate, premium were left out.*--exposure premium.*over rate premium "
        ):
            mtc.read_reports(source, parts=True)


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_lag_report_is_read_either_way_round(is_turned):
    rows, columns = ["reference_date", "report_date"][:: -1 if is_turned else 1]
    frame = pl.concat([triangle(4, (40 * n, 20 * n, 10 * n), location=str(n)) for n in (1, 2)])
    reports = read(frame.pivot(columns, index=["location", rows], values="count").fill_null(0), 2)
    assert_array_equal(reports.to_array(), read(frame, 2).to_array())
    assert ("The rows are the report dates" in told(reports)) == is_turned
    assert reports.notes[0].endswith("as increments in a lag report.")
