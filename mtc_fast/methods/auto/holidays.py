"""Seasonal lags around holidays: the ordinary day that a holiday resembles, and that which the day after it does."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats, Ints

# Another weekday replaces the usual seasonal lag only if it is nearer by this many typical week-to-week differences.
_CLEAR_DIFFERENCE = 1.5


def _signatures(triangle: Floats, dates: Ints, age: int) -> Floats:
    """Give the two measures (date, 2) by which days are compared.

    They are the square roots of a day's own count up to an ``age``, and of what it reported for earlier dates.
    """
    delays = np.arange(1, triangle.shape[1])
    earlier = dates[:, None] - delays
    late = np.where(earlier >= 0, np.abs(triangle[earlier.clip(min=0), delays]), 0).sum(axis=1)
    own = np.abs(triangle[dates, : age + 1]).sum(axis=1)
    return np.sqrt(np.column_stack([own, late]))


def _ordinary_week(lags: Ints, date: int, season: int, age: int) -> Ints:
    """List one earlier ordinary day of each weekday, with the date's usual seasonal lag first.

    They are the lags of the next seven days, as far as those exist, since lags already skip earlier holidays.
    """
    latest = np.arange(date - season, date)
    n_next = min(season, len(lags) - date)
    latest[:n_next] = lags[date : date + n_next]
    if age > 0:  # yesterday's report at delay 1 fell on the date itself, so take that weekday a week earlier
        latest[-1] -= season
    return latest[latest >= 0]


def _most_alike(triangle: Floats, lags: Ints, date: int, season: int) -> int:
    """Give the date's usual seasonal lag, or the day of another weekday if that is clearly more like the date."""
    age = len(triangle) - 1 - date
    week = _ordinary_week(lags, date, season, age)
    signatures = _signatures(triangle, week, age)
    week_before = _signatures(triangle, lags[week].clip(min=0), age)
    noise = np.mean((signatures - week_before) ** 2, axis=0) + TINY
    differences = signatures - _signatures(triangle, np.array([date]), age)
    distances = np.sqrt((differences**2 / noise).sum(axis=1))
    return int(week[distances.argmin()] if distances[0] > distances.min() + _CLEAR_DIFFERENCE else week[0])


def seasonal_lags(running: Floats, holidays: Bools, season: int) -> Ints:
    """Give each date's seasonal lag: the earlier date that it is expected to resemble, or a negative number if none.

    That is the date a season before. In daily data, a holiday and the day after it instead take the ordinary day that
    they have been most like by their ``running`` totals (date, delay) over all series. Most often that is the last
    Sunday or Monday.
    """
    dates = np.arange(len(running))
    lags = dates - season
    if season == 1 or not holidays.any():
        return lags
    triangle = np.diff(running, prepend=0)
    # Where the office closed altogether, the release counts as missed, and the day itself may have been as any other.
    has_release = _signatures(triangle, dates, 0).any(axis=1)
    is_open_holiday = holidays & has_release
    is_affected = is_open_holiday | np.append(False, is_open_holiday[:-1])
    for date in np.flatnonzero(is_affected & (dates >= 2 * season)).tolist():
        alike = _most_alike(triangle, lags, date, season)
        if alike != lags[date] and date + season < len(lags):
            lags[date + season] = lags[date]  # the same weekday of the next week skips this one
        lags[date] = alike
    return lags
