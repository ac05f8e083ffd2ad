"""The model's value at chosen cells."""

import numpy as np
from numba import prange

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import block_range, claim, kernel, scheduler


@kernel
def _cells_block(block: int, n_blocks: int, stacked: Floats, firsts: Ints, cells: Ints, out: Floats) -> None:
    rank = stacked.shape[1]
    product = np.empty(rank)
    first, last = block_range(block, n_blocks, out.size)
    for cell in range(first, last):
        row = np.uint64(cells[0, cell])
        for r in range(rank):
            product[r] = stacked[row, r]
        for mode in range(1, firsts.size):
            row = np.uint64(firsts[mode] + cells[mode, cell])
            for r in range(rank):
                product[r] *= stacked[row, r]
        total = 0.0
        for r in range(rank):
            total += product[r]
        out[cell] = total


@scheduler
def at_cells(n_blocks: int, queue: Ints, stacked: Floats, firsts: Ints, cells: Ints, out: Floats) -> None:
    """The model at ``cells`` (mode, cell). The factor of a mode starts at row ``firsts[mode]`` of ``stacked``."""
    for _ in prange(n_blocks):
        block = claim(queue)
        while block < n_blocks:
            _cells_block(block, n_blocks, stacked, firsts, cells, out)
            block = claim(queue)


@kernel
def _sums_block(block: int, n_blocks: int, outer: Floats, inner: Floats, sums: Floats, out: Floats) -> None:
    rank, n_inner = inner.shape
    first, last = block_range(block, n_blocks, outer.shape[0])
    for n in range(sums.shape[0]):
        for i in range(first, last):
            for r in range(rank):
                weight = outer[i, r] * sums[n, r]
                for j in range(n_inner):
                    out[n, i, j] += weight * inner[r, j]


@scheduler
def over_columns(n_blocks: int, queue: Ints, outer: Floats, inner: Floats, sums: Floats, out: Floats) -> None:
    """Add the model, summed over sets of columns, to ``out`` (set, outer, inner).

    ``sums`` (set, rank) adds up each set's rows of the column factor. ``inner`` is (rank, inner).
    """
    for _ in prange(n_blocks):
        block = claim(queue)
        while block < n_blocks:
            _sums_block(block, n_blocks, outer, inner, sums, out)
            block = claim(queue)
