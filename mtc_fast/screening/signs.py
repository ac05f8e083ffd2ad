"""Sign normalisation: a series of negative totals, such as recoveries, is negated on the way in and on the way out."""

from typing import Any

import numpy as np

from mtc_fast._types import Array, Bools, Floats

# A series takes the opposite sign to its feature's only if that sign wins the vote of its dates by this margin.
_DECISIVE_DATES = 2
# By this margin the vote decides alone, so that one large correction cannot outweigh many dates.
_OVERWHELMING_DATES = 8
#: A series has changed its sign if its last three nonempty totals have the other one, within this many dates.
LATEST_DATES = 12
_CHANGED_DATES = 3


def signs_by_votes(votes: Array, sums: Array, usual: Floats | float) -> Floats:
    """Give the sign, 1 or -1, of each series by a majority vote of its dates.

    ``votes`` sums the signs of the dates' totals, and ``sums`` the totals. Unless both go against the ``usual`` sign,
    the series keeps it, short of an overwhelming vote.
    """
    margin = np.where(sums * usual < 0, _DECISIVE_DATES, _OVERWHELMING_DATES)
    return np.where(votes * usual <= -margin, -usual, usual)


def signs_of_features(totals: Floats) -> Floats:
    """Give each feature's sign from its ``totals`` (feature, date).

    An overwhelming vote of the dates goes before their sum. Beside a positive feature, one date does not decide.
    """
    votes = np.sign(totals).sum(axis=1)
    is_negative = np.where(np.abs(votes) >= _OVERWHELMING_DATES, votes, totals.sum(axis=1)) < 0
    if (totals.sum(axis=1) > 0).any():
        is_negative &= np.count_nonzero(totals < 0, axis=1) >= _DECISIVE_DATES
    return np.where(is_negative, -1.0, 1.0)


def signs_of(totals: Floats, usual: Floats | float) -> Floats:
    """Give the signs of sums of series, from their ``totals`` (date, group)."""
    return signs_by_votes(np.sign(totals).sum(axis=0), totals.sum(axis=0), usual)


def latest_signs(totals: Floats, is_reported: Bools, usual: Floats) -> Floats:
    """Give the signs that series have now, from their ``usual`` signs and their totals (date, series).

    A date of which nothing ``is_reported`` has no say.
    """
    has_say = is_reported[-LATEST_DATES:][::-1]
    is_latest = has_say & (has_say.cumsum(axis=0) <= _CHANGED_DATES)
    n_opposite = (is_latest & (totals[-LATEST_DATES:][::-1] * usual < 0)).sum(axis=0)
    return np.where(n_opposite == _CHANGED_DATES, -usual, usual)


def times_signs(values: Any, signs: Floats) -> Any:
    """Multiply values by the signs of their series, which are the last axis.

    ``values`` is an array, a sparse array, a list of those, or None.
    """
    if values is None or (signs > 0).all():
        return values
    if isinstance(values, list):
        return [times_signs(each, signs) for each in values]
    product = values * signs.ravel().astype(values.dtype)
    return product if isinstance(product, np.ndarray) else product.tocsr()
