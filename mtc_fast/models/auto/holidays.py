"""Which ordinary day a holiday resembles, and so does the day after it."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats, Ints

# Another weekday is taken for the usual one only if it is nearer by so many usual distances from week to week.
_CLEAR_DIFFERENCE = 1.5


def _looks(triangle: Floats, dates: Ints, age: int) -> Floats:
    """(date, 2): what tells days apart.

    The roots of each one's own count up to an age, and of its release's late part.
    """
    delays = np.arange(1, triangle.shape[1])
    earlier = dates[:, None] - delays
    late = np.where(earlier >= 0, np.abs(triangle[earlier.clip(min=0), delays]), 0).sum(axis=1)
    own = np.abs(triangle[dates, : age + 1]).sum(axis=1)
    return np.sqrt(np.column_stack([own, late]))


def _ordinary_week(peers: Ints, date: int, season: int, age: int) -> Ints:
    """One earlier day of each weekday, with the date's usual peer first.

    The latest of each is its next occurrence's peer, which passes over earlier holidays.
    """
    latest = np.arange(date - season, date)
    n_next = min(season, len(peers) - date)
    latest[:n_next] = peers[date : date + n_next]
    if age > 0:  # the day before got its next report on this very day, so it is no ordinary one at that age
        latest[-1] -= season
    return latest[(latest >= 0) & (latest < date)]


def _most_alike(triangle: Floats, peers: Ints, date: int, season: int) -> int:
    """The usual peer, unless another weekday is clearly more like the date."""
    age = len(triangle) - 1 - date
    week = _ordinary_week(peers, date, season, age)
    looks = _looks(triangle, week, age)
    week_before = _looks(triangle, peers[week].clip(min=0), age)
    noise = np.mean((looks - week_before) ** 2, axis=0) + TINY
    differences = looks - _looks(triangle, np.array([date]), age)
    distances = np.sqrt((differences**2 / noise).sum(axis=1))
    return int(week[distances.argmin()] if distances[0] > distances.min() + _CLEAR_DIFFERENCE else week[0])


def peer_dates(running: Floats, holidays: Bools, season: int) -> Ints:
    """For each date, the earlier one that it is expected to resemble, which is negative if there is none.

    That is the date a season before. In daily data, a holiday and the day after it instead take the ordinary day that
    they have been most like by their ``running`` totals (date, delay). Most often that is the last Sunday or Monday.
    """
    dates = np.arange(len(running))
    peers = dates - season
    if season == 1 or not holidays.any():
        return peers
    triangle = np.diff(running, prepend=0)
    # Where the office closed altogether, the release counts as missed, and the day itself may have been as any other.
    is_open_holiday = holidays & _looks(triangle, dates, 0).any(axis=1)
    is_affected = is_open_holiday | np.append(False, is_open_holiday[:-1])
    for date in np.flatnonzero(is_affected & (dates >= 2 * season)).tolist():
        alike = _most_alike(triangle, peers, date, season)
        if alike != peers[date] and date + season < len(peers):
            peers[date + season] = peers[date]  # the same weekday of the next week passes over this one
        peers[date] = alike
    return peers
