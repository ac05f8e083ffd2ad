"""Gram matrices over the cells of a mask, such as the triangle of those that have been reported."""

import numpy as np

from mtc_fast._types import Bools, Floats

# Up to this many dates or delays, one matrix product over the whole mask is quicker than running sums.
_SHORT = 48


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None]


def _by_product(left: Floats, right: Floats, mask: Bools) -> Floats:
    if len(mask) <= _SHORT and len(mask) < len(left):
        return (left.T * mask[:, None]) @ right
    return (mask @ _outer(left, right).reshape(len(left), -1)).reshape(len(mask), left.shape[1], -1)


def masked_products(left: Floats, right: Floats, mask: Bools) -> Floats:
    """Return, for each row i of ``mask``, the sum of ``outer(left[j], right[j])`` over the j that it marks.

    A row of a triangle marks the first so many of the columns that are in use, so its sum is a running sum.
    """
    if min(mask.shape) <= _SHORT:
        return _by_product(left, right, mask)
    in_use = mask.any(axis=0)
    running = np.zeros((np.count_nonzero(in_use) + 1, left.shape[1], right.shape[1]))
    np.cumsum(_outer(left[in_use], right[in_use]), axis=0, out=running[1:])
    marks = mask[:, in_use]
    products = running[np.count_nonzero(marks, axis=1)]
    has_hole = np.any(marks[:, 1:] > marks[:, :-1], axis=1)
    if has_hole.any():
        products[has_hole] = _by_product(left, right, mask[has_hole])
    return products
