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
# A name that recurs this often on one weekday in one year is a weekly day of rest, and not a holiday.
_WEEKLY = 40


def _code(text: str) -> str:
    """Return the code of a country or subdivision as the holidays package spells it, or refuse it with suggestions."""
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
    """List a calendar's dates without any weekly day of rest.

    Some versions of the holidays package list every Sunday for Sweden.
    """
    names = {date: [(name, date.year, date.weekday()) for name in calendar.get_list(date)] for date in list(calendar)}
    n_times = Counter(itertools.chain(*names.values()))
    return [date for date, own in names.items() if not own or min(n_times[each] for each in own) < _WEEKLY]


@lru_cache(maxsize=16)
def _days_of_code(code: str, years: range) -> list[int] | None:
    """Return the holidays of a code as day numbers, or None if the installed package does not know the code.

    That can happen with a code that was saved in a model.
    """
    import holidays

    country, _, part = code.partition("-")
    try:
        calendar = holidays.country_holidays(country, subdiv=part or None, years=years)
    except NotImplementedError:
        return None
    return [as_day("A holiday", date) for date in _without_weekly(calendar)]


def _is_calendar(item: object) -> bool:
    package = sys.modules.get("holidays")  # slow to import, and no calendar can exist unless it is imported
    return package is not None and isinstance(item, package.HolidayBase)


def _copied(calendar: Any) -> Any:
    """Copy a calendar, so that years can be filled in without changing the caller's.

    `copy.deepcopy` fails on a sum of calendars.
    """
    twin = dict.__new__(type(calendar))
    dict.update(twin, calendar)
    for name, value in vars(calendar).items():
        vars(twin)[name] = copy.copy(value) if isinstance(value, set) else value
    if isinstance(getattr(calendar, "holidays", None), list):
        vars(twin)["holidays"] = [_copied(part) for part in calendar.holidays]
    return twin


def _dates_of_calendar(calendar: Any) -> list[datetime.date]:
    """List a calendar object's holidays, after filling in the years 1901 to 2100.

    A model file cannot hold the object, and later updates will need later years.
    """
    calendar = _copied(calendar)
    with warnings.catch_warnings(action="ignore"):  # they concern years that the data may never reach
        for year in _CALENDAR_YEARS:
            calendar.get(datetime.date(year, 1, 1))  # a look-up fills in that year, if the calendar expands
    return _without_weekly(calendar)


class Holidays(NamedTuple):
    """The holidays of a data set: codes of countries or subdivisions, and single days."""

    codes: tuple[str, ...] = ()
    days: tuple[int, ...] = ()

    @classmethod
    def checked(cls, given: Any) -> "Holidays":
        """Parse a ``holidays`` argument: None, a code, a date, a calendar of the holidays package, or several."""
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
        """Return whether each of the first ``n_steps`` steps contains a holiday."""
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
