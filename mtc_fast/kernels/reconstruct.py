"""The value of a CP model at chosen cells."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.threads import block_range, in_blocks


@in_blocks
def at_cells(block: int, n_blocks: int, stacked: Floats, firsts: Ints, cells: Ints, out: Floats) -> None:
    """Evaluate a CP model at ``cells`` (mode, cell), into ``out``.

    ``stacked`` holds all the factors, and that of a mode starts at row ``firsts[mode]``.
    """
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
