"""Rows as integer codes: numbering their values, ordering them, and adding them up."""

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.policy import kernel


@kernel
def number_hashes(hashes: Array, slots: Ints, codes: Ints, firsts: Ints) -> int:
    """Give each row the number of its hash, in order of first sight, and each number its first row.

    ``slots`` holds -1, and its size is a power of two. Gives how many there are, or -1 if they would fill half of it.
    """
    known = np.empty(slots.size, np.uint64)
    mask = np.uint64(slots.size - 1)
    n_known = 0
    for row in range(hashes.size):
        slot = hashes[row] & mask
        while slots[slot] >= 0 and known[slot] != hashes[row]:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] < 0:
            if 2 * n_known == slots.size:
                return -1
            slots[slot] = n_known
            known[slot] = hashes[row]
            firsts[n_known] = row
            n_known += 1
        codes[row] = slots[slot]
    return n_known


@kernel
def counting_order(codes: Ints, starts: Ints) -> Ints:
    """The rows, with those of each code in their own order from ``starts[code]`` on."""
    order = np.empty(codes.size, np.int64)
    ends = starts.copy()
    for row in range(codes.size):
        code = np.uint32(codes[row])
        order[np.uint64(ends[code])] = row
        ends[code] += 1
    return order


@kernel
def add_at(values: Floats, cells: Ints, out: Floats) -> None:
    """As ``numpy.add.at``, but other threads go on meanwhile."""
    for row in range(cells.size):
        out[np.uint64(cells[row])] += values[row]
