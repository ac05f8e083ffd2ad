"""Which ordinary day a holiday resembles, and so does the day after it."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats, Ints

# Another weekday is taken for the usual one only if it is nearer by so many usual distances from week to week.
_CLEAR_DIFFERENCE = 1.5


def affected(holidays: Bools, season: int) -> Bools:
    """The steps with a holiday, and in daily data those that follow one."""
    return holidays | (np.append(False, holidays[:-1]) & (season > 1))


def _sizes(triangle: Floats, dates: Ints, age: int) -> Floats:
    """(date, 2): the roots of each date's count up to an age, and of the late part of that day's release."""
    delays = np.arange(1, triangle.shape[1])
    late = (np.abs(triangle[(dates[:, None] - delays).clip(min=0), delays]) * (dates[:, None] >= delays)).sum(axis=1)
    return np.sqrt(np.stack([np.abs(triangle[dates, : age + 1]).sum(axis=1), late], axis=1))


def peer_dates(running: Floats, holidays: Bools, season: int) -> Ints:
    """For each date, the earlier one that it is expected to resemble, which is negative if there is none.

    That is the last ordinary date a whole number of seasons back. Around a holiday it is whichever ordinary day of
    the last week it has been most like by its ``running`` totals, if that is clearly so. Most often that is the last
    Sunday or Monday.
    """
    dates, triangle = np.arange(len(running)), np.diff(running, prepend=0)
    peers = dates - season
    if season == 1:
        return peers
    for date in np.flatnonzero(affected(holidays, season) & (dates >= 2 * season)).tolist():
        week = peers[date : date + season]
        week = np.append(week, np.arange(date - season, date)[week.size :])  # the usual peer comes first
        week = week[week < date]
        age = len(triangle) - 1 - date
        sizes, earlier = _sizes(triangle, week, age), _sizes(triangle, peers[week].clip(min=0), age)
        noise = np.mean(np.subtract(sizes, earlier) ** 2, axis=0) + TINY
        distances = np.sqrt((np.subtract(sizes, _sizes(triangle, dates[date, None], age)) ** 2 / noise).sum(axis=1))
        if distances[0] > distances.min() + _CLEAR_DIFFERENCE:
            peers[date + season : date + season + 1], peers[date] = peers[date], week[distances.argmin()]
    return peers
