"""Kernels that reduce a pass's result, which has a row for each combination of modes, to one mode's MTTKRP."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.threads import block_range, in_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

#: The measures that a sum can take of each cell: its value, its absolute value, or its negative part.
VALUE, SIZE, FALL = range(3)
#: The marks of gaps, which ``counts.layers`` explains.
UNKNOWN = 1
MERGED = 2
CATCH_UP = 3


@helper
def measured(value: float, measure: int) -> float:
    """Return the value, its absolute value or its negative part, as ``measure`` chooses."""
    if measure == VALUE:
        return value
    return abs(value) if measure == SIZE else max(-value, 0.0)


@routine
def _add_products(
    code: Code,
    rows: Memory,
    n_rows: Index,
    rank: Index,
    factor: Memory,
    factor_step: Index,
    out: Memory,
    out_step: Index,
) -> None:
    """Add rows[j] * factor[j * factor_step] to out[j * out_step], for each row j.

    Each operand is a run of ``rank`` values, taken in whole vectors and then one by one.
    """
    whole = rank // code.lanes * code.lanes
    for j in code.range(0, n_rows):
        for first, last, width in ((0, whole, code.lanes), (whole, rank, 1)):
            for r in code.range(first, last, width):
                out.add(
                    j * out_step + r,
                    code.multiply(rows.load(j * rank + r, width), factor.load(j * factor_step + r, width)),
                )


@in_blocks
def fold_grid(block: int, n_blocks: int, partial: Floats, factor: Floats, keep_outer: bool, out: Floats) -> None:
    """Contract one axis of ``partial`` (outer, inner, rank) with ``factor``, and add the result to ``out``.

    ``out`` is (1, outer, rank) when the outer axis is kept, and otherwise (block, inner, rank).
    """
    n_outer, n_inner, rank = partial.shape
    first, last = block_range(block, n_blocks, n_outer)
    for i in range(first, last):
        if keep_outer:
            _add_products(partial[i], n_inner, rank, factor, rank, out[0, i], 0)
        else:
            _add_products(partial[i], n_inner, rank, factor[i], 0, out[block], rank)


@kernel
def scale_rows(rows: Floats, factor: Floats, index: Ints) -> None:
    """Multiply each ``rows[n]`` by ``factor[index[n]]``, in place."""
    for n in range(index.size):
        source = np.uint64(index[n])
        for r in range(rows.shape[1]):
            rows[n, r] *= factor[source, r]


@kernel
def add_rows(rows: Floats, index: Ints, out: Floats) -> None:
    """Add each ``rows[n]`` to ``out[index[n]]``."""
    for n in range(index.size):
        target = np.uint64(index[n])
        for r in range(rows.shape[1]):
            out[target, r] += rows[n, r]
