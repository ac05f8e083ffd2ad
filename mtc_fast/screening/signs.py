"""Series whose totals are negative, such as recoveries. They are turned over on the way in, and back on the way out."""

from typing import Any

import numpy as np

from mtc_fast._types import Array, Floats

# A series goes against the sign of its feature only if so many more of its dates do than do not.
_DECISIVE_DATES = 2


def signs_by_votes(votes: Array, sums: Array, usual: Floats | float) -> Floats:
    """Give 1 or -1 for each series, from the sums of its totals' signs and of the totals themselves.

    Where those are not clear, it has the ``usual`` sign.
    """
    return np.where((votes * usual <= -_DECISIVE_DATES) & (sums * usual < 0), -usual, usual)


def signs_of(totals: Floats, usual: Floats | float) -> Floats:
    """Give the signs of sums of series, from their ``totals`` (date, group)."""
    return signs_by_votes(np.sign(totals).sum(axis=0), totals.sum(axis=0), usual)


def times_signs(values: Any, signs: Floats) -> Any:
    """Values whose last axis is the series, times its sign: an array, a sparse one, a list of them, or None."""
    if values is None or (signs > 0).all():
        return values
    if isinstance(values, list):
        return [times_signs(each, signs) for each in values]
    product = values * signs.ravel().astype(values.dtype)
    return product if isinstance(product, np.ndarray) else product.tocsr()
