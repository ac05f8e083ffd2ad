"""The Tucker decomposition by higher-order orthogonal iteration (De Lathauwer, De Moor and Vandewalle 2000)."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array
from mtc_fast.decompositions.classic.spectral import rounded_vectors
from mtc_fast.kernels.policy import SMALL
from mtc_fast.kernels.strided import blend
from mtc_fast.kernels.threads import count_blocks, map_blocks

# With a last axis shorter than this, a mode product becomes a stack of small matrix products, at which BLAS is slow.
_SHORT_RUN = 16
# A mode is contracted last if that leaves more than this share of the cells.
_HARDLY_SMALLER = 0.6


def _times_stack(stack: Array, matrix: Array, out: Array | None = None) -> Array:
    """Contract the middle axis of a stack (outer, row, inner) with a matrix (row, column).

    The result has shape (outer, column, inner).
    """
    if stack.shape[2] > 1:
        return np.matmul(matrix.T, stack, out=out)
    return np.matmul(stack[..., 0], matrix, out=None if out is None else out[..., 0])


def times_along(array: Array, matrix: Array, axis: int) -> Array:
    """Return the n-mode product of a contiguous array, which contracts ``axis`` with a matrix's rows.

    A large product runs on all threads.
    """
    length, width = matrix.shape
    shape = (*array.shape[:axis], width, *array.shape[axis + 1 :])
    stack = array.reshape(math.prod(shape[:axis]), length, -1)
    if array.size <= SMALL:
        return _times_stack(stack, matrix).reshape(shape)
    out = np.empty((len(stack), width, stack.shape[2]), array.dtype)
    along = 0 if len(stack) >= stack.shape[2] else 2
    n_blocks = count_blocks(array.size * width, stack.shape[along] // 2)
    blocks = zip(np.array_split(stack, n_blocks, along), np.array_split(out, n_blocks, along), strict=True)
    map_blocks(lambda block: _times_stack(block[0], matrix, block[1]), list(blocks))
    return out.reshape(shape)


def axis_order(array: Array) -> list[int]:
    """Choose the order in which to store the axes.

    It is their order in memory, unless the last axis is so short that a copy with the longest axis last will pay.
    """
    axes = sorted(range(array.ndim), key=lambda axis: -array.strides[axis])
    return axes if array.shape[axes[-1]] >= _SHORT_RUN else sorted(axes, key=array.shape.__getitem__)


class Projections:
    """The products of an array with the factors of any of its axes.

    A partial product is cached until one of its factors changes.
    """

    def __init__(self, array: Array, factors: Mapping[int, Array]) -> None:
        self.factors = dict(factors)
        self._hardly_shrink = [axis for axis, each in factors.items() if each.shape[1] > _HARDLY_SMALLER * len(each)]
        self._order = [axis for axis in reversed(self.factors) if axis not in self._hardly_shrink] + self._hardly_shrink
        self.of(array)

    def of(self, array: Array) -> None:
        """Switch to another array, and drop all cached products."""
        self._partials = {frozenset[int](): array}

    def change(self, axis: int, factor: Array) -> None:
        """Replace an axis's factor, and drop the cached products that used it."""
        self.factors[axis] = factor
        if axis not in self._hardly_shrink:
            self._order.remove(axis)
            self._order.insert(0, axis)
        self._partials = {axes: partial for axes, partial in self._partials.items() if axis not in axes}

    def but(self, skipped: int | None) -> Array:
        """Multiply the array by every factor except that of the axis ``skipped``.

        The factors that changed last go first, since their partial products stay valid longest.
        """
        done = frozenset[int]()
        product = self._partials[done]
        for axes, partial in self._partials.items():
            if skipped not in axes and partial.size <= product.size:
                done = axes
                product = partial
        for axis in self._order:
            if axis != skipped and axis not in done:
                product = times_along(product, self.factors[axis], axis)
                done = done | {axis}
                self._partials[done] = product
        return product


class TuckerModel(NamedTuple):
    core: Array
    factors: dict[int, Array]  # by axis


def expanded(model: TuckerModel) -> Array:
    """Return the full array of a Tucker model."""
    array = model.core
    for axis in sorted(model.factors, key=lambda axis: len(model.factors[axis]) / model.core.shape[axis]):
        array = times_along(array, model.factors[axis].T, axis)
    return array


def iterates(
    array: Array,
    start: TuckerModel,
    ranks: Mapping[int, int],
    mask: Array | None,
    completed: Callable[[Array, int], Array],
) -> Iterator[TuckerModel]:
    """Yield the model after each sweep of higher-order orthogonal iteration (HOOI), without end.

    A sweep first imputes, with the weight 1 - mask on the model, and then updates the axes of ``ranks`` in turn. An
    unfolding may have fewer singular vectors than its rank, in which case ``completed`` supplies the others.
    """
    projections = Projections(array, {axis: start.factors[axis] for axis in ranks})
    model = start
    array = array if mask is None else array.copy()
    while True:
        if mask is not None:
            blend(array.reshape(-1), mask.reshape(-1), expanded(model).reshape(-1), True)
            projections.of(array)
        for axis, rank in ranks.items():
            projections.change(axis, completed(rounded_vectors(projections.but(axis), axis, rank), rank))
        model = TuckerModel(projections.but(None), dict(projections.factors))
        yield model
