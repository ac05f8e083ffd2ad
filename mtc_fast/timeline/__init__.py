"""Evenly stepped dates. Inside the package a date is a number of days since 1970-01-01."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.errors import InputError

STEPS = ("day", "week", "month", "quarter", "half-year", "year")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS = {"day": 1, "week": 7}
MONTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}

#: A day number that lies before every real date.
ALWAYS = -(1 << 30)
Date: TypeAlias = str | datetime.date | np.datetime64


def as_day(name: str, value: object) -> int:
    """Parse a date or an ISO string into a day number. ``name`` names the argument in the error message."""
    try:
        if isinstance(value, str):
            value = value.strip()
            period = re.fullmatch(r"\d{4}(-\d\d)?", value)
            value = np.datetime64(value) if period else datetime.datetime.fromisoformat(value)
        if isinstance(value, datetime.datetime):
            value = value.date()
        if isinstance(value, datetime.date | np.datetime64) and not np.isnat(np.array(value, "M8[D]")):
            return int(np.array(value, "M8[D]").astype(np.int64))
    except (ValueError, TypeError):
        pass
    raise InputError(f"{name} must be a date such as 2024-03-31, not {value!r}.")


def as_dates(days: Any) -> Array:
    """Convert day numbers to ``datetime64[D]``."""
    return np.asarray(days, np.int64).astype("datetime64[D]")


def month_of(days: Any) -> Ints:
    """Return the month of each day, counted from 0 in January 1970."""
    return as_dates(days).astype("datetime64[M]").astype(np.int64)


def begin_months(days: Any) -> bool:
    """Tell whether every one of the days is the first of its month."""
    return bool(np.all(_first_day(month_of(days)) == days))


def _first_day(months: Any) -> Ints:
    return np.asarray(months, np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def weekday(day: int) -> int:
    """Return the day of the week, with Monday as 0. 1970 began on a Thursday."""
    return (day + 3) % 7


def usual_days(step: str) -> float:
    """Return the mean length of a step, in days."""
    return _DAYS.get(step) or MONTHS[step] * 365.25 / 12


def shifted(days: Any, steps: Any, step: str) -> Ints:
    """Shift days by a number of steps. The end of a month stays the end of a month."""
    if step in _DAYS:
        return np.asarray(days + steps * _DAYS[step])
    months = month_of(days)
    later = months + steps * MONTHS[step]
    ends = _first_day(later + 1) - 1
    return np.where(month_of(days + 1) > months, ends, np.minimum(_first_day(later) + days - _first_day(months), ends))


def months_earlier(days: Any, n_months: int) -> Ints:
    """Put back the days on which something closes, so that the end of a month or of a period stays one."""
    return shifted(days + 1, -n_months, "month") - 1 if n_months else np.asarray(days)


def infer_step(days: Ints) -> str:
    """Return the longest step whose grid holds all of ``days``, which must be distinct and ascending."""
    if days.size < 2:
        return "day"
    for step in STEPS[:0:-1]:
        if Timeline(int(days[0]), step).holds(days):
            return step
    return "day"


@dataclass(frozen=True)
class Timeline:
    """A grid of evenly stepped dates.

    Step n begins ``skipped + n`` steps after ``anchor``, and lasts until the next one begins. The anchor stays when the
    first dates are dropped: as an anchor, 28 February would make the 28th look like a month's end.
    """

    anchor: int
    step: str
    skipped: int = 0
    #: The steps from one reference date to the next: 4 for accident years that are valued each quarter.
    stride: int = 1

    @property
    def has_long_steps(self) -> bool:
        """Whether a step is a quarter or more, as in a reserving triangle."""
        return MONTHS.get(self.step, 0) >= MONTHS["quarter"]

    @property
    def start(self) -> int:
        return int(self.days(0))

    @property
    def is_dated_by_ends(self) -> bool:
        """Whether its steps are months or longer, and each bears the date of a month's last day."""
        return self.step in MONTHS and bool(month_of(self.start + 1) > month_of(self.start))

    @property
    def season(self) -> int:
        """The number of steps after which the pattern of reporting repeats: 7 for days, and otherwise 1."""
        return 7 if self.step == "day" else 1

    @classmethod
    def covering(cls, days: Ints, step: str, week_start: str | None = None) -> "Timeline":
        """Return a timeline that covers some ascending days.

        It starts on the first of them if all lie on its grid, and otherwise follows calendar periods. If ``week_start``
        is given, weeks always begin on that day.
        """
        timeline = cls(int(days[0]), step)
        if step == "week" and (week_start or not timeline.holds(days)):
            return cls(timeline.start - (weekday(timeline.start) - WEEKDAYS.index(week_start or "monday")) % 7, step)
        if timeline.holds(days):
            return timeline
        return cls(int(_first_day(month_of(timeline.start) // MONTHS[step] * MONTHS[step])), step)

    def days(self, steps: Any) -> Ints:
        """Return the day on which each step begins."""
        return shifted(self.anchor, steps + self.skipped, self.step)

    def steps(self, days: Any) -> Ints:
        """Return the step in which each day falls."""
        if self.step in _DAYS:
            return np.asarray((days - self.start) // _DAYS[self.step])
        steps = (month_of(days) - month_of(self.start)) // MONTHS[self.step]
        return steps - (self.days(steps) > days)

    def steps_named(self, days: Any) -> Ints:
        """Return the step that each date from a user names.

        This is as `steps`, except that the start of a period also names a step that is dated later in it. So the year
        2020 names a step dated 2020-07-01 or 2020-12-31.
        """
        are_years = self.step == "year" and np.all(as_dates(days).astype("M8[Y]") == as_dates(days))
        return self.steps(days - 1) + 1 if self.is_dated_by_ends or are_years else self.steps(days)

    def by_first_days(self) -> "Timeline":
        """Return the same periods, each dated by its first day.

        A step of months that is dated at a month's end is taken to end there. Any other begins with its date's month.
        """
        if self.step not in MONTHS:
            return Timeline(self.start, self.step)
        n_earlier = MONTHS[self.step] - 1 if self.is_dated_by_ends else 0
        return Timeline(int(_first_day(month_of(self.start) - n_earlier)), self.step)

    def holds(self, days: Ints) -> bool:
        """Tell whether every one of the days is the first day of a step."""
        return bool((self.days(self.steps(days)) == days).all())

    def after(self, n_steps: int) -> "Timeline":
        """Return the timeline that starts ``n_steps`` later."""
        return replace(self, skipped=self.skipped + n_steps)

    def is_dated(self, n_steps: int) -> Bools:
        """Mark those of the first steps that begin a reference period. The others only take reports."""
        return (np.arange(n_steps) + self.skipped) % self.stride == 0

    def with_stride_of(self, days: Ints) -> "Timeline":
        """Return the timeline whose reference periods are the longest that some ascending ``days`` all begin."""
        period = infer_step(days)
        if self.step not in MONTHS or period not in MONTHS or not Timeline(self.anchor, period).holds(days):
            return replace(self, stride=1)
        return replace(self, stride=max(MONTHS[period] // MONTHS[self.step], 1))

    def of_periods(self) -> "Timeline":
        """Return the timeline that steps from one reference date to the next."""
        if self.stride == 1:
            return self
        period = next(step for step, months in MONTHS.items() if months == self.stride * MONTHS[self.step])
        return Timeline(self.anchor, period, -(-self.skipped // self.stride))
