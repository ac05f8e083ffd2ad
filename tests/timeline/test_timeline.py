"""Days, steps and their grids, against the calendar."""

import numpy as np
import pytest

from mtc_fast import InputError
from mtc_fast.timeline import Timeline, as_dates, as_day, infer_step, shifted, usual_days
from mtc_fast.timeline.holidays import Holidays


def days(text):
    return np.array(text.split(), "M8[D]").astype(np.int64)


def test_spellings_of_a_day():
    spellings = [" 1971 ", "1971-01", "1971-01-01T23:59", np.datetime64("1971-01-01T12")]
    assert [as_day("x", each) for each in spellings] == [365] * 4


@pytest.mark.parametrize("value", [20240101, None, np.datetime64("NaT", "D"), "2024-13"])
def test_what_is_no_date_is_refused(value):
    with pytest.raises(InputError, match="since must be a date such as"):
        as_day("since", value)


def test_a_shift_keeps_a_months_end_and_never_overshoots_one():
    found = shifted(days("2024-01-30 2024-02-29 2024-02-28 2024-04-30"), 1, "month")
    assert found.tolist() == days("2024-02-29 2024-03-31 2024-03-28 2024-05-31").tolist()
    assert [usual_days(step) for step in ("week", "half-year")] == [7, 182.625]


@pytest.mark.parametrize(
    ("later", "step"),
    [
        ("", "day"),
        ("2024-01-08 2024-01-10", "day"),
        ("2024-01-15", "week"),
        ("2024-03-01", "month"),
        ("2024-04-01", "quarter"),
        ("2024-07-01", "half-year"),
        ("2026-01-01", "year"),
    ],
)
def test_the_longest_step_is_inferred(later, step):
    assert infer_step(days(f"2024-01-01 {later}")) == step


@pytest.mark.parametrize(
    ("dates", "step", "week_start", "start"),
    [
        ("2024-01-03 2024-01-10", "week", None, "2024-01-03"),
        ("2024-01-03 2024-01-11", "week", None, "2024-01-01"),
        ("2024-01-03 2024-01-10", "week", "sunday", "2023-12-31"),
        ("2024-05-15 2024-08-15", "quarter", None, "2024-05-15"),
        ("2024-05-15 2024-08-16", "quarter", None, "2024-04-01"),
    ],
)
def test_a_covering_timeline_follows_its_days_or_else_the_calendar(dates, step, week_start, start):
    assert str(as_dates(Timeline.covering(days(dates), step, week_start).start)) == start


def test_a_day_falls_in_the_step_that_has_begun_and_a_period_names_a_later_date():
    july = Timeline(as_day("x", "2018-07-01"), "year").after(1).after(1)
    assert july.steps(days("2020-06-30 2020-07-01 2021-01-01")).tolist() == [-1, 0, 0]
    assert july.steps_named(days("2020-01-01 2021-01-01")).tolist() == [0, 1]
    assert july.steps_named(days("2021-03-01")).tolist() == [0]
    ends = Timeline(as_day("x", "2024-01-31"), "month")
    assert ends.steps_named(days("2024-02-01 2024-02-29")).tolist() == [1, 1]
    assert not Timeline(ends.anchor, "week").is_dated_by_ends


def test_every_code_and_day_counts_in_every_year():
    holidays = Holidays.checked([" de_by", "US", " 2024-01-03"])
    assert holidays.codes == ("DE-BY", "US")
    marked = holidays.by_step(Timeline(as_day("x", "2023-12-24"), "day"), 24)
    assert (np.flatnonzero(marked) - 7).tolist() == [-6, -5, 1, 3, 6, 15]  # as days of January
