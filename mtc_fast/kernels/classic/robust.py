"""The cell-by-cell part of an iteration of robust PCA, in one pass."""

import math

from mtc_fast._types import Floats
from mtc_fast.kernels.threads import block_range, in_blocks

# The cells that stay in cache while the copies are gone through.
_STRIP = 512


@in_blocks
def update_cells(
    block: int,
    n_blocks: int,
    cells: Floats,
    lassos: Floats,
    parts: Floats,
    copies: Floats,
    multipliers: Floats,
    n_shares: int,
    penalty: float,
    next_penalty: float,
    squares: Floats,
) -> None:
    """Update the low-rank and sparse ``parts`` and the ``multipliers``, given each mode's thresholded copy.

    Each row of ``copies`` stands for ``n_shares`` modes, and is replaced by the next one to threshold. ``multipliers``
    has a row for each copy, and then one for the sum of the parts. So has each block's row of ``squares``, to which the
    squared violation of each constraint is added. ``lassos`` has one value for each cell, or one for all.
    """
    first, last = block_range(block, n_blocks, len(cells))
    n_copies = len(copies)
    step = 1 / penalty
    next_step = 1 / next_penalty
    share = 1 / (n_copies * n_shares + 1)
    has_one_lasso = len(lassos) < len(cells)
    for low in range(first, last, _STRIP):
        high = min(low + _STRIP, last)
        given = cells[low:high]
        low_rank = parts[0, low:high]
        sparse = parts[1, low:high]
        of_sum = multipliers[n_copies, low:high]
        own_lassos = lassos if has_one_lasso else lassos[low:high]
        for i in range(len(given)):
            low_rank[i] = of_sum[i] * step + given[i] - sparse[i]
        for mode in range(n_copies):
            copy = copies[mode, low:high]
            of_copy = multipliers[mode, low:high]
            for i in range(len(given)):
                low_rank[i] += n_shares * (copy[i] - of_copy[i] * step)
        total = 0.0
        for i in range(len(given)):
            low_rank[i] *= share
            rest = given[i] - low_rank[i] + of_sum[i] * step
            threshold = (lassos[0] if has_one_lasso else own_lassos[i]) * step
            sparse[i] = math.copysign(max(abs(rest) - threshold, 0.0), rest)
            violation = given[i] - low_rank[i] - sparse[i]
            of_sum[i] += penalty * violation
            total += violation * violation
        squares[block, n_copies] += total
        for mode in range(n_copies):
            copy = copies[mode, low:high]
            of_copy = multipliers[mode, low:high]
            total = 0.0
            for i in range(len(given)):
                violation = low_rank[i] - copy[i]
                of_copy[i] += penalty * violation
                copy[i] = low_rank[i] + of_copy[i] * next_step
                total += violation * violation
            squares[block, mode] += total
