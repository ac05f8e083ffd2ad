"""The holidays that a user names: by the code of a country or of a part of it, or by their dates."""

import difflib
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.errors import InputError, listing
from mtc_fast.timeline import Timeline, as_dates, as_day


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


@lru_cache(maxsize=16)
def _days_of(code: str, years: range) -> list[int]:
    import holidays

    country, _, part = code.partition("-")
    return [as_day("A holiday", date) for date in holidays.country_holidays(country, subdiv=part or None, years=years)]


class Holidays(NamedTuple):
    codes: tuple[str, ...] = ()
    days: tuple[int, ...] = ()

    @classmethod
    def checked(cls, given: Any) -> "Holidays":
        """From None, a code, a date, or several of them."""
        if isinstance(getattr(given, "country", None), str):  # the package's own calendar, which fills in years lazily
            given = "-".join(filter(None, (given.country, given.subdiv)))
        several = isinstance(given, Iterable) and not isinstance(given, str)
        items = [] if given is None else list(given) if several else [given]
        is_code = [isinstance(item, str) and not re.match(r"\s*\d", item) for item in items]
        codes = [_code(item) for item, chosen in zip(items, is_code, strict=True) if chosen]
        days = {as_day("Each holiday", item) for item, chosen in zip(items, is_code, strict=True) if not chosen}
        return cls(tuple(codes), tuple(sorted(days)))

    def by_step(self, timeline: Timeline, n_steps: int) -> Bools:
        """Whether each step holds one."""
        first, last = as_dates(timeline.days(np.array([0, n_steps]))).astype("M8[Y]").astype(int) + 1970
        days = [*self.days, *(day for code in self.codes for day in _days_of(code, range(first, last + 1)))]
        return np.isin(np.arange(n_steps), timeline.steps(np.array(days, np.int64)))
