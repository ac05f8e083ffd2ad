import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from tests.io.layouts.small import day, fitted, read, release, table, triangle, until, updated, week

pytestmark = pytest.mark.usefixtures("one_location_a_block")
TOTALS = (40, 60, 70)


def grid(course=(40, 20, 10), n_dates=6):
    return pl.concat([triangle(n_dates, course, location=one, feature=other) for one in "ab" for other in "xy"])


def cell(t, report):
    labels = (pl.col("location") == "b") & (pl.col("feature") == "y")
    return labels & (pl.col("reference_date") == week(t)) & (pl.col("report_date") == week(report))


def changed(frame, where, value):
    return frame.with_columns(count=pl.when(where).then(value).otherwise("count"))


@pytest.mark.parametrize(
    ("cumulative", "t", "report", "before", "after", "words"),
    [
        (False, 1, 3, 10, 11, ("11", "10")),
        (False, 1, 2, 20, None, ("an unknown count", "20")),
        (False, 1, 2, 0, None, ("an unknown count", "0")),
        (False, 1, 2, None, 20, ("20", "an unknown count")),
        (False, 4, 5, 1e6, 1e6 + 1, ("1,000,001", "1,000,000")),
        (True, 1, 3, 70, 71, ("71", "70")),
        (True, 0, 0, 40, 41, ("41", "40")),
        (True, 4, 5, 60, 61, ("61", "60")),
    ],
)
def test_a_changed_old_row_is_refused_with_both_values(cumulative, t, report, before, after, words):
    frame = grid(TOTALS) if cumulative else grid()
    model = fitted(changed(frame, cell(t, report), before), cumulative=cumulative)
    message = f"gives {words[0]} for b, y, {week(t)}, reported on {week(report)}, but the model holds {words[1]}. Noth"
    with pytest.raises(mtc.InputError, match=message):
        model.update(changed(frame, cell(t, report), after))


@pytest.mark.parametrize("t", [0, 2])
def test_a_repeated_release_that_lacks_a_row_is_refused(t):
    message = f"reports of {week(t + 1)}, but has no row for b, y, {week(t)}, where the model holds 20"
    with pytest.raises(mtc.InputError, match=message):
        fitted(grid()).update(grid().filter(~cell(t, t + 1)))


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_repeated_window_with_blanks_and_late_rows_adds_only_what_is_new(cumulative):
    frame = changed(grid((40, 60, 70, 71) if cumulative else (40, 20, 10, 1), 7), cell(3, 4), None)
    model = fitted(until(frame, 5), cumulative=cumulative)
    reports = updated(model, frame.filter(pl.col("reference_date") >= week(2)))
    assert_array_equal(reports.to_array(), read(frame, 2, cumulative=cumulative).to_array())
    assert "40 rows are from reports that the model already covers, and were not counted again." in reports.notes


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("late", [pl.col("location") == "a", pl.col("feature") == "y"])
def test_a_label_that_missed_the_last_release_may_send_its_part(cumulative, late):
    frame = grid(TOTALS) if cumulative else grid()
    model = fitted(frame.filter(~late | (pl.col("report_date") < week(5))), cumulative=cumulative)
    assert_array_equal(updated(model, release(frame, 5)).to_array(), read(grid(), 2).to_array())


def test_a_forgotten_release_may_come_with_the_whole_export():
    model = fitted(grid().filter(pl.col("report_date") != week(3)))
    assert_array_equal(updated(model, grid()).to_array(), read(grid(), 2).to_array())


@pytest.mark.parametrize("part", [pl.col("feature") == "y", pl.col("location") == "b"], ids=["feature", "location"])
def test_a_late_part_of_an_old_release_is_added(part):
    late = part & (pl.col("report_date") == week(3))
    assert_array_equal(
        updated(fitted(grid().filter(~late)), grid().filter(late)).to_array(), read(grid(), 2).to_array()
    )


@pytest.mark.parametrize("first", [14, 17])
def test_days_that_repeat_part_of_a_week_are_not_compared_with_all_of_it(first):
    frame = triangle(35, (4, 2), day)
    model = fitted(frame.filter(pl.col("report_date") <= day(24)), 1, step="week")
    later = frame.filter(pl.col("report_date") >= day(first))
    assert_array_equal(updated(model, later).to_array(), read(frame, 1, step="week").to_array())
    with pytest.raises(mtc.InputError, match="contradicts"):
        model.update(changed(later, pl.col("report_date") == day(34), 9))


@pytest.mark.parametrize("cumulative", [False, True])
def test_new_labels_follow_the_stored_ones_whose_counts_stay_in_place(cumulative):
    frame = grid(TOTALS if cumulative else (40, 20, 10), 7)
    new = [table([(6, 6, n)], location=one, feature=other) for one, other, n in (("0", "x", 3), ("a", "c", 5))]
    reports = updated(fitted(until(frame, 5), cumulative=cumulative), pl.concat([release(frame, 6), *new]))
    assert (reports.locations, reports.features) == (("a", "b", "0"), ("x", "y", "c"))
    assert reports.reported.sum(axis=2).tolist() == [[450, 450, 5], [450, 450, 0], [3, 0, 0]]
    assert {"New locations: 0.", "New features: c."} <= set(reports.notes)


@pytest.mark.parametrize("role", ["location", "feature"])
def test_a_column_of_labels_may_neither_come_nor_go(role):
    for before, after in (({role: "a"}, {}), ({}, {role: "a"})):
        with pytest.raises(mtc.InputError, match=f"Only one of the model and the data has a {role} column"):
            fitted(triangle(6, **before)).update(table([(6, 6, 1)], **after))
