"""The mapping from the rows, or the columns, of a stored matrix to combinations of indices in tensor modes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TypeVar

import numpy as np

from mtc_fast._types import Factors, Floats, Ints
from mtc_fast.kernels import fold as kernels
from mtc_fast.kernels.policy import SMALL
from mtc_fast.kernels.threads import count_blocks, map_blocks

R = TypeVar("R")

#: The entries of an MTTKRP that fit in the L2 cache, together with the factor rows that are computed from them.
RUN_ENTRIES = 1 << 15


def in_runs(matrix: Floats, use: Callable[[slice, Floats], R]) -> list[R]:
    """Call ``use(rows, matrix[rows])`` for each cache-sized run of rows, on all threads, and list the results."""
    height = max(1, RUN_ENTRIES // matrix.shape[1])
    runs = [slice(first, min(first + height, len(matrix))) for first in range(0, len(matrix), height)]
    return map_blocks(lambda rows: use(rows, matrix[rows]), runs)


@lru_cache(maxsize=64)
def balanced_split(shape: tuple[int, ...]) -> int:
    """Return the number of leading modes that gives the squarest unfolding, and so the smallest temporaries."""
    return min(range(len(shape) - 1, 0, -1), key=lambda n: math.prod(shape[:n]) + math.prod(shape[n:]))


def khatri_rao(factors: Factors) -> Floats:
    """Return the Khatri-Rao (column-wise Kronecker) product, with the last factor's index running fastest."""
    return reduce(lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), factors)


def _sum_axis(partial: Floats, factor: Floats, *, keep_outer: bool) -> Floats:
    """Contract ``partial``, seen as (outer, inner, rank), with a factor along its inner or its outer axis."""
    n_kept = len(partial) // len(factor)
    rank = factor.shape[1]
    n_outer, n_inner = (n_kept, len(factor)) if keep_outer else (len(factor), n_kept)
    if partial.size <= SMALL:
        return np.einsum("oir,ir->or" if keep_outer else "oir,or->ir", partial.reshape(n_outer, n_inner, rank), factor)
    n_blocks = count_blocks(2 * partial.size, n_outer if keep_outer else n_outer // 16)
    out = np.zeros((1 if keep_outer else n_blocks, n_kept, rank), factor.dtype)
    kernels.fold_grid(n_blocks, partial.reshape(n_outer, n_inner, rank), factor, keep_outer, out)
    return out.sum(axis=0) if len(out) > 1 else out[0]


@dataclass(frozen=True)
class Grid:
    """Every combination of the indices of some modes, in C order."""

    shape: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def product(self, factors: Factors) -> Floats:
        """Return the Khatri-Rao product, whose row for each combination is the product of its factor rows."""
        return khatri_rao(factors)

    def pair(self, factors: Factors) -> tuple[Floats, Floats]:
        """Return two matrices whose Khatri-Rao product is ``product``, so that a kernel need not form it."""
        if len(factors) == 1:
            return factors[0], np.ones((1, factors[0].shape[1]))
        return khatri_rao(factors[:-1]), factors[-1]

    def fold(self, partial: Floats, factors: Factors, mode: int) -> Floats:
        """Finish the MTTKRP of ``mode`` by contracting ``partial`` with the factors of the other modes.

        ``partial`` has one row for each combination.
        """
        if mode > 0:
            partial = _sum_axis(partial, khatri_rao(factors[:mode]), keep_outer=False)
        if mode < len(factors) - 1:
            partial = _sum_axis(partial, khatri_rao(factors[mode + 1 :]), keep_outer=True)
        return partial


@dataclass(frozen=True)
class Coordinates:
    """A list of chosen combinations of the indices of some modes, with the same methods as `Grid`."""

    shape: tuple[int, ...]
    index: Ints  # each combination's index in each mode, of shape (mode, combination)

    def __len__(self) -> int:
        return self.index.shape[1]

    def _scale(self, rows: Floats, factors: Factors, skip: int) -> Floats:
        for mode, factor in enumerate(factors):
            if mode != skip:
                kernels.scale_rows(rows, factor, np.ascontiguousarray(self.index[mode]))
        return rows

    def product(self, factors: Factors) -> Floats:
        return self._scale(factors[0].take(self.index[0], axis=0), factors, skip=0)

    def pair(self, factors: Factors) -> tuple[Floats, Floats]:
        return self.product(factors), np.ones((1, factors[0].shape[1]))

    def fold(self, partial: Floats, factors: Factors, mode: int) -> Floats:
        out = np.zeros(factors[mode].shape)
        kernels.add_rows(self._scale(partial.copy(), factors, mode), np.ascontiguousarray(self.index[mode]), out)
        return out


Modes = Grid | Coordinates
