"""One series' sums, carried from each origin to the next. Its cells and their marks are (date, delay)."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.policy import helper

#: The marks of gaps, which ``counts.layers`` explains.
UNKNOWN, MERGED, CATCH_UP = 1, 2, 3
#: The rows of the sums. The first is by date. The others are by delay, over the chain ladder's window: the counts
#: outside gaps, and of the certain pairs the running total before each delay and what that delay added.
TOTAL, BY_DELAY, BEFORE, ADDED = range(4)


@helper
def is_unknown(marks: Array, date: int, delay: int, n_dates: int) -> bool:
    """Whether a cell, or one before it, is unknown and in no later total so far."""
    unknown = False
    for k in range(min(marks.shape[1], n_dates - date)):
        unknown = (unknown and marks[date, k] != CATCH_UP) or (k <= delay and marks[date, k] == UNKNOWN)
    return unknown


@helper
def carry(cells: Array, marks: Array, has_gaps: bool, n_before: int, n_dates: int, window: int, sums: Floats) -> None:
    """From the sums of ``n_before`` dates to those of ``n_dates``. A step adds a release, and drops a date."""
    n_delays = cells.shape[1]
    for row in range(sums.shape[0] * (n_before == 0)):
        for n in range(sums.shape[1]):
            sums[row, n] = 0.0
    for step in range(n_before, n_dates):
        for k in range(min(step + 1, n_delays)):
            date = np.uint64(step - k)
            count = cells[date, k]
            if not (has_gaps and marks[date, k]):
                sums[BY_DELAY, k] += count
                if not (has_gaps and is_unknown(marks, step - k, k, step + 1)):
                    sums[BEFORE, k] += sums[TOTAL, date]
                    sums[ADDED, k] += count
            sums[TOTAL, date] += count
        dropped, running = step - window, 0.0
        for k in range(n_delays * (dropped >= 0)):
            if not (has_gaps and marks[dropped, k]):
                sums[BY_DELAY, k] -= cells[dropped, k]
                if not (has_gaps and is_unknown(marks, dropped, k, dropped + k + 1)):
                    sums[BEFORE, k] -= running
                    sums[ADDED, k] -= cells[dropped, k]
            running += cells[dropped, k]
