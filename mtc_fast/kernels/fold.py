"""From a pass's result, with one row for each combination of several modes, to the MTTKRP of one of them."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.threads import block_range, in_blocks

#: What a sum takes of each cell.
VALUE, SIZE, PRESENCE = range(3)


@kernel
def measured(value: float, measure: int) -> float:
    return value if measure == VALUE else abs(value) if measure == SIZE else np.float64(value != 0)


@in_blocks
def fold_grid(block: int, n_blocks: int, partial: Floats, factor: Floats, keep_outer: bool, out: Floats) -> None:
    """Sum one axis of ``partial`` (outer, inner, rank) against ``factor``.

    ``out`` is (1, outer, rank) when the outer axis is kept, and otherwise (block, inner, rank).
    """
    n_outer, n_inner, rank = partial.shape
    first, last = block_range(block, n_blocks, n_outer)
    for i in range(first, last):
        for j in range(n_inner):
            part, kept, summed = (0, i, j) if keep_outer else (block, j, i)
            for r in range(rank):
                out[part, kept, r] += partial[i, j, r] * factor[summed, r]


@kernel
def scale_rows(rows: Floats, factor: Floats, index: Ints) -> None:
    """rows[n] *= factor[index[n]]."""
    for n in range(index.size):
        source = np.uint64(index[n])
        for r in range(rows.shape[1]):
            rows[n, r] *= factor[source, r]


@kernel
def add_rows(rows: Floats, index: Ints, out: Floats) -> None:
    """out[index[n]] += rows[n]."""
    for n in range(index.size):
        target = np.uint64(index[n])
        for r in range(rows.shape[1]):
            out[target, r] += rows[n, r]
