import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.io.sources import opening
from tests.io.layouts.small import day, read, told, triangle

HEADER = "reference_date;report_date;count\n"


def test_files_with_different_decimal_marks_are_refused_as_parts(file):
    paths = [file(f"{HEADER}2024-01-0{n};2024-01-0{n};1{mark}5\n", f"{n}.csv") for n, mark in ((1, ","), (2, "."))]
    with pytest.raises(mtc.InputError, match="Write all one way"):
        read(paths, parts=True)


@pytest.mark.parametrize("order", [1, -1])
def test_one_file_settles_the_ambiguous_dates_of_another(file, order):
    paths = [file(f"{HEADER}{n}/01/2024;{n}/01/2024;{n}\n", f"f{n}.csv") for n in ("11", "12", "13")]
    reports = read(paths[::order], 1)
    assert (str(reports.dates[0]), reports.reported.ravel().tolist()) == ("2024-01-11", [11, 12, 13])
    assert "Read 3 rows" in told(reports)
    with pytest.raises(mtc.InputError, match="--date-format"):
        read(paths[:2], 1)


def test_every_ambiguous_batch_waits_for_the_one_that_settles_it(monkeypatch):
    monkeypatch.setattr(opening, "BATCH_ROWS", 2)
    frame = triangle(14, (5,), day).with_columns(pl.col(pl.Date).dt.strftime("%d/%m/%Y"))
    assert read(frame, 1).reported.ravel().tolist() == [5] * 14


@pytest.mark.parametrize(
    "other", [triangle(4, location="a"), triangle(4, feature="a"), triangle(4).rename({"count": "confirm"})]
)
def test_files_must_hold_the_same_kind_of_table(file, other):
    paths = [
        file(each.write_csv(), f"{name}.csv") for name, each in zip("abc", [triangle(4)] * 2 + [other], strict=True)
    ]
    with pytest.raises(mtc.InputError, match=r"a.csv holds increments.*c.csv holds.*the same kind of table"):
        read(paths)


def test_parts_without_any_row_are_refused(file):
    with pytest.raises(mtc.InputError, match=r"Every part is empty\. Give at least one"):
        read([file("", "a.csv"), file("", "b.csv")], parts=True)


def test_the_notes_name_the_roles_and_the_columns_without_one():
    reports = read(triangle(4, state="x", sex="f", source="lab").rename({"count": "n"}), sum_over="sex")
    assert reports.notes[:3] == (
        "Read 9 rows as increments (state as location, reference_date, report_date, n as count).",
        "Counts are summed over sex.",
        "Columns not used: source.",
    )


def test_the_notes_on_a_line_list_name_what_is_summed():
    reports = read(triangle(4, sex="f").drop("count"))
    assert reports.notes[1:3] == (
        "There is no count column, so each row counts as one case.",
        "Cases are summed over sex. To keep one apart, name it with --feature.",
    )
    assert "not used" not in told(reports)


def test_undated_rows_are_counted_without_their_zeros():
    rows = ";2024-01-01;7\n2024-01-01;;-2\n;2024-01-08;0\n"
    extra = pl.read_csv((HEADER + rows).encode(), separator=";", schema=triangle(1).schema)
    assert "Left out 2 undated rows, which hold 5 in all." in read(pl.concat([triangle(4), extra])).notes


def test_a_total_that_is_summed_over_is_found_across_files():
    frames = [triangle(4, sex=sex) for sex in ("all", "f")]
    assert "'all' in 'sex' looks like the sum" in told(read(frames, sum_over="sex", parts=True))
    assert "looks like the sum" not in told(read(frames[0], sum_over="sex"))


@pytest.mark.parametrize(
    ("reports", "start"),
    [
        (["2016-06-30", "2016-09-30", "2017-06-30"], "2016-04-01"),
        (["2017-01-31", "2018-01-31", "2019-01-31"], "2016-02-01"),
        (["2017-11-30", "2018-11-30", "2019-11-30"], "2016-12-01"),
        (["2017-06-30", "2019-06-30", "2021-06-30"], "2016-07-01"),
        (["2017-12-31", "2018-12-31", "2019-12-31"], "2016-01-01"),
        (["2017-06-30"] * 3, "2016-01-01"),
    ],
)
def test_a_fiscal_year_begins_one_reporting_period_before_its_first_report(reports, start):
    frame = pl.DataFrame({"origin": ["2016/17", "2016/17", "2017/18"], "report_date": reports, "count": [9, 3, 8]})
    result = read(frame, 1)
    assert str(result.dates[0]) == start
    assert f"is shown as 2014{start[4:]}." in told(result)
