"""A CP model at chosen cells: its value there, and the least-squares problem that they pose."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.threads import block_range, in_blocks


@in_blocks
def at_cells(block: int, n_blocks: int, stacked: Floats, firsts: Ints, cells: Ints, out: Floats) -> None:
    """The model at ``cells`` (mode, cell). The factor of a mode starts at row ``firsts[mode]`` of ``stacked``."""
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


@in_blocks
def normal_equations(
    block: int, n_blocks: int, bounds: Ints, starts: Ints, others: Ints, values: Floats, stacked: Floats, grams: Floats,
    targets: Floats,
) -> None:  # fmt: skip
    """Add each row's Gram matrix and target over its own cells, which run from ``starts[row]`` to the next.

    ``others`` (cell, other mode) holds rows of ``stacked``. Block n takes the rows from ``bounds[n]`` to the next.
    """
    rank = stacked.shape[1]
    product = np.empty(rank)
    for row in range(bounds[block], bounds[block + 1]):
        for cell in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            for r in range(rank):
                entry = 1.0
                for mode in range(others.shape[1]):
                    entry *= stacked[np.uint64(others[cell, mode]), r]
                product[r] = entry
                targets[row, r] += values[cell] * entry
                for s in range(r + 1):
                    grams[row, r, s] += entry * product[s]
        for r in range(rank):
            for s in range(r):
                grams[row, s, r] = grams[row, r, s]
