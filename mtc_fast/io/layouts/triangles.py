"""Wide tables, whose columns are delays or dates."""

import re
from typing import NamedTuple

import numpy as np

from mtc_fast.errors import InputError, listing
from mtc_fast.io.names import may_identify
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.dates import is_date
from mtc_fast.io.values.spellings import same_text
from mtc_fast.reports.options import option
from mtc_fast.timeline import STEPS

_DELAY = re.compile(
    r"(?:value|delay|lag|dev(?:elopment)?|age|d)?[_ ]?(>)?(-?\d{1,4})(?:\.0+)?(?:e\+?0+)?"
    r" ?([dwmqy]|(?:day|week|month|quarter|year)s?)?(\+)?(?: ?[(\[]\D*[)\]]| ?\*+)?",
    re.IGNORECASE | re.ASCII,
)
# A heading that may hold a delay's counts has a number, or speaks of the first period or of all later ones.
_LATER = re.compile(r"later|more|over|after|beyond|plus|above|onward|tail|≥|>=", re.IGNORECASE)
_LIKE_A_DELAY = re.compile(rf"(?<!\d)\d{{1,3}}(?!\d)|same|initial|{_LATER.pattern}", re.IGNORECASE)
# Ages may be this many months apart.
_STRIDES = (3, 6, 12)


class Triangle(NamedTuple):
    """The columns of counts in a wide table, and the delays for which they stand."""

    columns: tuple[str, ...]
    delays: tuple[int, ...] | None  # None where the columns are dates, as in a lag report
    overflow: str | None = None  # the column for all later delays
    unit: str | None = None


def find_triangle(table: Columns, free: list[str]) -> Triangle | None:
    """Find the ``free`` columns whose headings are delays or dates, or return None if the table is not wide."""
    dated = [name for name in free if is_date(name)]
    if len(dated) > 1:
        return Triangle(tuple(dated), None)
    matches = {name: match for name in free if (match := _DELAY.fullmatch(same_text(name).strip()))}
    if len(matches) < 2:
        return None
    matches = {name: match for name, match in matches.items() if not _LATER.search(name)}
    for name in free:
        if name not in matches and _LIKE_A_DELAY.search(name) and not may_identify(name) and table.is_numeric(name):
            raise InputError(
                f"Cannot read the heading {name!r} in {table.source} as a delay. Name it by its delay alone, such as "
                "3, or as 3+ if it holds all later delays, which are then left out. If it holds none, give "
                f"{option('sum_over', name)}."
            )
    delays = [int(match[2]) + bool(match[1]) for match in matches.values()]
    units = {match[3][0].lower() for match in matches.values() if match[3]}
    strides = set(np.diff(sorted(delays)))
    in_months = units <= {"m"} and any(strides == {stride} and min(delays) < 2 * stride for stride in _STRIDES)
    if len(units) > 1 or not (in_months or (strides == {1} and min(delays) <= 1)):
        raise InputError(
            f"The triangle in {table.source} needs one column for each delay from 0 up, all in one unit, "
            f"as in value_0w, value_1w. Its columns are {listing(list(map(repr, matches)), 30)}."
        )
    overflow = next((name for name, match in matches.items() if match[1] or match[4]), None)
    unit = "month" if in_months else next((step for step in STEPS if step[0] in units), None)
    return Triangle(tuple(matches), tuple(delays), overflow, unit)
