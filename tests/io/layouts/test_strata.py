import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import read, table, told, triangle, week


@pytest.mark.parametrize("period", ["week", "month", "quarter"])
def test_a_split_by_a_period_advises_to_name_it_as_part_of_a_date(period):
    frame = pl.concat([triangle(4, **{f"x_{period}": label}) for label in "ab"])
    with pytest.raises(mtc.InputError, match=f"If that is the {period} of a date.*Otherwise keep its values apart"):
        read(frame)


def test_a_split_names_its_column_its_rows_and_its_cell(file):
    labels = {"location": "b", "feature": "y", "same": "z"}
    frames = [triangle(4, **labels | {"location": "a", "feature": "x"}, sex="f"), triangle(4, **labels, sex="f")]
    path = file(pl.concat([*frames, table([(1, 2, 5)], **labels, sex="m")]).write_csv())
    message = r"'sex' splits the counts: row 15 .* and row 20 .* for b, y, 2024-01-08, reported on 2024-01-15\. Keep"
    with pytest.raises(mtc.InputError, match=message + ".*--feature feature sex .*--sum-over sex "):
        read(path)


def test_files_that_disagree_are_refused_with_both_values(file):
    paths = [file(triangle(4).write_csv(), "a.csv"), file(table([(0, 0, 40), (1, 2, 21)]).write_csv(), "b.csv")]
    message = r"2024-01-08, reported on 2024-01-15: 20 from row 6 of \S*a.csv, and 21 from row 3 of \S*b.csv.*--parts"
    with pytest.raises(mtc.InputError, match=message):
        read(paths)


def test_files_are_compared_by_the_sums_of_their_cells():
    reports = read([triangle(4), table([(0, 0, 15), (0, 0, 25)]), table([(0, 0, 40)])])
    assert reports.reported.ravel().tolist() == [70, 70, 60, 40]
    assert "3 rows repeat those of another file, and were counted once." in reports.notes


@pytest.mark.parametrize(("n_moved", "n_cases"), [(1, 5), (2, 10)])
@pytest.mark.parametrize("change", [{"location": pl.lit("b")}, {"reference_date": pl.lit(week(1))}])
def test_ids_name_cases_if_four_in_five_repeats_agree(n_moved, n_cases, change):
    first = table([(0, 0, 1)] * 5, location="a").drop("count").with_columns(case_id=pl.Series(list("vwxyz")))
    again = first.with_columns(report_date=week(1))
    frame = pl.concat([again[n_moved:], again[:n_moved].with_columns(**change), first])
    reports = read(frame, 1)
    assert (reports.reported.sum(), reports.to_array()[0, 0, 0, 0]) == (n_cases, 5)
    assert ("5 rows repeat a case_id" in told(reports)) == (n_cases == 5)


def test_cases_without_an_id_all_count():
    frame = table([(0, 0, 1)] * 3 + [(1, 1, 1)]).drop("count").with_columns(case_id=pl.Series([None, None, "a", "b"]))
    assert read(frame, 1).reported.ravel().tolist() == [3, 1]
