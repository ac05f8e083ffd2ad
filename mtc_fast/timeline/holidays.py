"""The holidays that a user names: by the code of a country or of a part of it, or by their dates."""

import copy
import datetime
import difflib
import itertools
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.errors import InputError, listing, warn
from mtc_fast.timeline import Timeline, as_dates, as_day

_CALENDAR_YEARS = range(1901, 2101)
# What has the same name on so many of a year's 52 Sundays, or on another weekday, is no holiday.
_WEEKLY = 40


def _code(text: str) -> str:
    """As the holidays package spells it."""
    import holidays

    countries = holidays.list_supported_countries()
    country, _, part = text.strip().replace("_", "-").partition("-")
    parts = {each.upper(): each for each in countries.get(country.upper(), [])}
    if country.upper() in countries and (not part or part.upper() in parts):
        return country.upper() + (f"-{parts[part.upper()]}" if part else "")
    known = [f"{country.upper()}-{each}" for each in parts] if parts else sorted(countries)
    names = {name.upper().replace("_", " "): entry[1] for name, entry in holidays.registry.COUNTRIES.items()}
    near = difflib.get_close_matches(text.upper(), [*known, *names], 5, 0.45)
    raise InputError(
        f"There are no holidays for {text!r}. The nearest codes are "
        f"{listing(list(dict.fromkeys(names.get(each, each) for each in near)) or known)}. "
        "Give a country such as DE, a part of one such as US-CA, or dates such as 2024-12-25."
    )


def _without_weekly(calendar: Any) -> list[datetime.date]:
    """List a calendar's dates but for a weekly day of rest, as Sundays are in some releases' calendar of Sweden."""
    names = {date: [(name, date.year, date.weekday()) for name in calendar.get_list(date)] for date in list(calendar)}
    n_times = Counter(itertools.chain(*names.values()))
    return [date for date, own in names.items() if not own or min(n_times[each] for each in own) < _WEEKLY]


@lru_cache(maxsize=16)
def _days_of_code(code: str, years: range) -> list[int] | None:
    """None if the installed package does not know the code, as may be so of one that was saved with a model."""
    import holidays

    country, _, part = code.partition("-")
    try:
        calendar = holidays.country_holidays(country, subdiv=part or None, years=years)
    except NotImplementedError:
        return None
    return [as_day("A holiday", date) for date in _without_weekly(calendar)]


def _is_calendar(item: object) -> bool:
    package = sys.modules.get("holidays")  # without it there can be none, and it is slow to import
    return package is not None and isinstance(item, package.HolidayBase)


def _copied(calendar: Any) -> Any:
    """One that can be filled in without changing the caller's. `copy.deepcopy` fails on a sum of calendars."""
    twin = dict.__new__(type(calendar))
    dict.update(twin, calendar)
    for name, value in vars(calendar).items():
        vars(twin)[name] = copy.copy(value) if isinstance(value, set) else value
    if isinstance(getattr(calendar, "holidays", None), list):
        vars(twin)["holidays"] = [_copied(part) for part in calendar.holidays]
    return twin


def _dates_of_calendar(calendar: Any) -> list[datetime.date]:
    """All that it gives for any year. A model file cannot hold the object, and later updates will need later years."""
    calendar = _copied(calendar)
    with warnings.catch_warnings(action="ignore"):  # of years that the data may never reach
        for year in _CALENDAR_YEARS:
            calendar.get(datetime.date(year, 1, 1))  # which fills in that year, if the calendar does so
    return _without_weekly(calendar)


class Holidays(NamedTuple):
    codes: tuple[str, ...] = ()
    days: tuple[int, ...] = ()

    @classmethod
    def checked(cls, given: Any) -> "Holidays":
        """From None, a code, a date, a calendar of the holidays package, or several of them."""
        if given is None:
            return cls()
        is_several = isinstance(given, Iterable) and not isinstance(given, str) and not _is_calendar(given)
        codes = []
        dates = []
        for item in given if is_several else [given]:
            if _is_calendar(item):
                dates += _dates_of_calendar(item)
            elif isinstance(item, str) and not re.match(r"\s*\d", item):
                codes.append(_code(item))
            else:
                dates.append(item)
        days = {as_day("Each holiday", date) for date in dates}
        return cls(tuple(codes), tuple(sorted(days)))

    def by_step(self, timeline: Timeline, n_steps: int) -> Bools:
        """Whether each step holds one."""
        first, last = as_dates(timeline.days(np.array([0, n_steps]))).astype("M8[Y]").astype(int) + 1970
        days = list(self.days)
        for code in self.codes:
            days += _days_of_code(code, range(first, last + 1)) or []
        return np.isin(np.arange(n_steps), timeline.steps(np.array(days, np.int64)))

    def warn_of_unknown_codes(self) -> None:
        unknown = [code for code in self.codes if _days_of_code(code, range(0)) is None]
        if unknown:
            warn(
                f"The installed holidays package does not know {listing(unknown)}, so those holidays count as ordinary "
                "days. Upgrade it, or name them anew with --holidays (holidays= in Python)."
            )
