"""Whether counts are increments or running totals, by the course of each date's sums."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.io.layouts.pairs import NONZERO, SUM, DatePairs

# Running totals end near their peak on most dates, and their last change is small unless they are still rising.
_NEAR_PEAK = 0.6
_MOST_DATES = 0.8
SMALL_CHANGE = 0.06
# They are judged on the dates that have this share of the most reports of any.
_WELL_DEVELOPED = 0.6
#: Flat increments rise half of the time, and never this often.
NEARLY_ALWAYS = 0.9
# There is no doubt after so many changes, of which this share do not fall, and the last of which have slowed to this.
_TELLING_CHANGES = 12
_ALL_BUT_ALL = 0.97
_SLOWED = 0.15


def courses(pairs: DatePairs, values: Floats) -> list[Floats]:
    """The values of each of the best-developed dates, by report."""
    chosen = np.flatnonzero(~pairs.open_ended & (pairs.tallies[NONZERO] > 0))
    each_date = np.split(values[chosen], np.flatnonzero(np.diff(pairs.reference[chosen])) + 1)
    longest = max(map(len, each_date))
    return [course for course in each_date if len(course) >= max(2, _WELL_DEVELOPED * longest)]


def end_near_peak(found: list[Floats]) -> bool:
    return bool(found and np.mean([each[-1] >= _NEAR_PEAK * each.max() > 0 for each in found]) >= _MOST_DATES)


def _changes(pairs: DatePairs) -> list[Floats]:
    """Relative to each date's peak. None if the sums fade, as increments do."""
    found = courses(pairs, pairs.tallies[SUM])
    return [np.diff(course) / np.abs(course).max() for course in found if course.any()] if end_near_peak(found) else []


def look_like_totals(pairs: DatePairs) -> bool:
    """Whether the sums rise throughout, or settle near their peak."""
    changes = _changes(pairs)
    if sum(map(len, changes)) < 3:
        return False
    rising = np.mean(np.concatenate(changes) >= 0) >= NEARLY_ALWAYS
    return bool(rising or np.median([abs(each[-1]) for each in changes]) <= SMALL_CHANGE)


def are_totals_beyond_doubt(pairs: DatePairs) -> bool:
    """Whether the sums rise at first, never fall, and level off. Increments that did so would have no end."""
    changes = [each for each in _changes(pairs) if each.size > 2]
    if sum(map(len, changes)) < _TELLING_CHANGES:
        return False
    first, last = np.median([(each[:2].sum(), each[-1]) for each in changes], axis=0)
    return bool(
        np.mean(np.concatenate(changes) >= 0) >= _ALL_BUT_ALL and last <= _SLOWED and first > SMALL_CHANGE + last
    )
