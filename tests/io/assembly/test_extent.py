import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import day, fitted, read, table, told, triangle, until, updated, week

TABLE = triangle(6)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (triangle(4, (None, None)), {}, "Every count is empty.*--count"),
        (TABLE, {"as_of": week(0), "step": "week"}, "All reports fall in one week.*shorter --step"),
        (TABLE, {"since": week(9)}, "no dated rows within --as-of"),
        (TABLE, {"as_of": week(-1)}, "no dated rows within --as-of"),
    ],
)
def test_a_table_without_two_steps_of_counts_is_refused(frame, options, message):
    with pytest.raises(mtc.InputError, match=message):
        read(frame, **options)


@pytest.mark.parametrize(
    ("as_of", "n_dates", "note"),
    [
        (44, 6, None),
        (45, 7, "Nothing was reported after 2024-02-08, up to as_of."),
        (58, 8, "Nothing was reported after 2024-02-08, up to as_of."),
        (59, 6, "The reports end on 2024-02-08, long before as_of, so the nowcast is as of then."),
    ],
)
def test_a_step_without_reports_counts_once_its_thursday_release_is_due(as_of, n_dates, note):
    reports = read(TABLE.with_columns(pl.col("report_date").dt.offset_by("3d")), 2, day(as_of))
    assert reports.shape[2] == n_dates
    assert [each for each in reports.notes if "as_of" in each] == ([note] if note else [])


def test_what_is_dated_before_since_is_told():
    assert "Left out 140 dated before 2024-01-15." in read(TABLE, since=week(2)).notes
    assert "dated before" not in told(read(TABLE, since=week(0)))


@pytest.mark.parametrize(("count", "n_dates"), [(0, 6), (None, 6), (1, 7), (-1, 7)])
def test_only_a_real_count_moves_the_present_past_the_last_date(count, n_dates):
    assert read(pl.concat([TABLE, table([(5, 6, count)])]), 2).shape[2] == n_dates


@pytest.mark.parametrize(
    ("n_dates", "course", "note"),
    [
        (24, (900, 95, 4), "2, the longest delay in the data"),
        (25, (900, 95, 4), "1, by which about 100% of all changes arrive"),
        (25, (900, 85, -15), "2, by which about 100% of all changes arrive"),
        (25, (900,), "1, by which about 100% of all changes arrive"),
        (30, (10,) * 30, "23, by which about 80% of all changes arrive"),
        (90, (10,) * 34, "30, by which about 91% of all changes arrive"),
        (400, (10,) * 220, "120, by which about 55% of all changes arrive"),
    ],
)
def test_the_chosen_max_delay_covers_99_percent_within_a_third_of_the_history(n_dates, course, note):
    reports = read(triangle(n_dates, course), cumulative=False)
    assert f"Chose max_delay {note}." in told(reports)
    assert ("Much arrives later" in told(reports)) == (n_dates in (30, 400))


def test_the_max_delay_of_running_totals_is_chosen_from_their_changes():
    assert read(triangle(8, (40, 60, 70, 70, 70)), cumulative=True).max_delay == 2


def test_a_date_between_the_steps_of_the_model_is_refused(file):
    path = file(table([(42, 42, 1), (38, 42, 1), (36, 42, 1)], day).write_csv())
    with pytest.raises(mtc.InputError, match=r"2024-02-08 in row 3 .* between the model's weeks.*last is 2024-02-05"):
        fitted(TABLE).update(path)


def test_new_rows_dated_before_the_history_are_counted_and_left_out():
    reports = updated(fitted(TABLE), table([(-1, 5, 9), (-1, 6, 9), (-2, 6, 9), (0, 6, 0), (6, 6, 40)]))
    assert "Left out 2 rows dated before the history that the model keeps." in reports.notes
    assert reports.reported.sum() == 380 + 40


def test_a_delivery_of_empty_counts_adds_no_step():
    assert updated(fitted(TABLE), table([(6, 6, None)])).shape[2] == 6


def test_an_old_delivery_does_not_turn_back_the_last_report():
    model = fitted(TABLE)
    updated(model, until(TABLE, 3))
    assert updated(model, TABLE).reported.sum() == 380


def test_totals_that_merely_stood_still_in_the_last_release_are_not_the_future():
    frame = pl.concat([triangle(6, (40, 60, 70)), table([(4, 6, 60), (5, 6, 40)])])
    assert "as the future" not in told(read(frame, 2, cumulative=True))


@pytest.mark.parametrize(
    ("row", "message", "remedy"),
    [
        ((5, 60, 1), "report date 2025-02-24 in row 17 .* end on 2024-02-05", {"as_of": week(5)}),
        ((-50, 0, 1), "reference date 2023-01-16 in row 17 .* begin on 2024-01-01.*--since", {"since": week(0)}),
        ((0, -50, 0), "report date 2023-01-16 in row 17 .* begin on 2024-01-01", {"as_of": week(5)}),
    ],
)
def test_an_outlying_date_is_refused_with_its_row_and_its_nearest(file, row, message, remedy):
    path = file(pl.concat([TABLE, table([row])]).write_csv())
    with pytest.raises(mtc.InputError, match=message):
        read(path, 2)
    assert read(path, 2, **remedy).reported.sum() == 380


def test_three_early_rows_or_a_gap_under_300_days_are_no_outliers():
    assert read(pl.concat([TABLE, table([(-50, 0, 1)] * 3)]), 2).shape[2] == 56
    assert read(pl.concat([TABLE, table([(-42, 0, 1)])]), 2).shape[2] == 48
    with pytest.raises(mtc.InputError, match="far from the others"):
        read(pl.concat([TABLE, table([(-43, 0, 1)] * 2)]), 2)


def test_a_whole_delivery_in_the_wrong_year_is_refused():
    with pytest.raises(mtc.InputError, match=r"reference date 2025-02-10.*end on 2024-02-05.*--as-of"):
        fitted(TABLE).update(table([(58, 58, 1)] * 5))


@pytest.mark.parametrize(("report", "n_rows", "is_refused"), [(9, 2, True), (8, 2, False), (9, 3, False)])
def test_two_rows_four_releases_after_a_busy_one_are_refused(report, n_rows, is_refused):
    frame = pl.concat([TABLE] * 8 + [table([(5, report, 1)] * n_rows)])
    if is_refused:
        with pytest.raises(mtc.InputError, match=r"2024-03-04.*end on 2024-02-05.*confirm it with --as-of"):
            read(frame, 2)
    assert read(frame, 2, week(report) if is_refused else None).shape[2] == report + 1
