import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.reports import unwrap
from tests.io.layouts.small import day, fitted, read, release, table, told, triangle, updated, week


@pytest.mark.parametrize(
    ("report", "holidays", "is_warning"), [(14, None, False), (15, None, True), (15, [day(14)], False)]
)
def test_skipped_days_off_get_only_a_note(report, holidays, is_warning):
    model = fitted(triangle(12, unit=day), holidays=holidays)
    notes = told(updated(model, table([(report, report, 40)], day)))
    assert f"Nothing was reported in {report - 12} of the new days, the first being 2024-01-13." in notes
    assert ("If a delivery was forgotten" in notes) == is_warning


def test_a_skipped_week_is_warned_of_though_it_begins_on_a_sunday():
    def sunday(n):
        return day(7 * n - 1)

    with pytest.warns(mtc.DataWarning, match="1 of the new weeks, the first being 2024-02-11. If a delivery"):
        fitted(triangle(6, unit=sunday)).update(table([(7, 7, 40)], sunday))


@pytest.mark.parametrize(
    ("reports", "advice"),
    [
        ((7, 14, 21), (7, "week")),
        ((7, 21, 35), (14, "month")),
        ((2, 4, 6), (2, "week")),
        ((7, 14, 21, 28, 29), (7, "week")),
        ((7, 14, 21, 22), None),
        ((7, 14), None),
    ],
)
def test_regular_reports_that_are_rarer_than_the_dates_advise_a_step(reports, advice):
    frame = table([(report - k, report, 9 - k) for report in reports for k in (0, 1)], day)
    found = [note for note in read(frame, 1).notes if "reports come only" in note]
    assert len(found) == bool(advice)
    if advice:
        assert f"every {advice[0]} days" in found[0]
        assert f"--step {advice[1]} " in found[0]


@pytest.mark.parametrize(
    ("extra", "is_doubted"),
    [
        ([(1, 3, 10), (2, 3, 20), (3, 3, 40)], True),
        ([(2, 3, 20), (3, 3, 40)], False),
        ([(1, 3, 11), (2, 3, 21), (3, 3, 41)], False),
    ],
)
def test_a_release_whose_rows_all_stand_twice_is_named(extra, is_doubted):
    assert (
        "The release of 2024-01-22 repeats rows" in told(read(pl.concat([triangle(6), table(extra)])))
    ) == is_doubted


@pytest.mark.parametrize(("course", "is_doubted"), [((40, 20, 10), True), ((40, 20), False), ((1, 1, 1), False)])
def test_a_release_that_comes_again_under_the_next_date_is_named(course, is_doubted):
    frame = triangle(6, course)
    frame = pl.concat([frame, release(frame, 5).with_columns(report_date=week(6))])
    assert ("The release of 2024-02-12 repeats rows" in told(read(frame))) == is_doubted


@pytest.mark.parametrize(
    ("friday", "n_fridays", "as_of", "is_unfinished"),
    [(3, 4, None, True), (2, 4, None, False), (40, 3, None, False), (45, 3, None, True), (40, 5, 39, False)],
)
def test_a_last_week_is_unfinished_if_its_remaining_days_usually_matter(friday, n_fridays, as_of, is_unfinished):
    days = [(7 * t + k, 50) for t in range(6) for k in (0, 1)] + [(7 * t + 4, friday) for t in range(n_fridays)]
    notes = told(read(table([(n, n, count) for n, count in days], day), 1, as_of and day(as_of), step="week"))
    assert ("is unfinished" in notes) == is_unfinished
    assert ("reports end on 2024-02-06" in notes and "--as-of 2024-02-04" in notes) == is_unfinished


def test_only_another_report_step_shows_delays():
    model = fitted(table([(t, 5, 9) for t in range(6)], location="a"))
    assert "only one report date" in unwrap(updated(model, table([(5, 5, 1)], location="b"))).why_no_delays
    assert unwrap(updated(model, table([(5, 6, 1)], location="a"))).why_no_delays == ""
