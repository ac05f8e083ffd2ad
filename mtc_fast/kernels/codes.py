"""Kernels on a table's rows as integer codes: factorising, counting sort and scatter-add."""

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.policy import kernel


@kernel
def number_hashes(hashes: Array, slots: Ints, codes: Ints, firsts: Ints) -> int:
    """Number the distinct hashes in order of first appearance, and return how many there are.

    ``codes`` receives each row's number, and ``firsts`` each number's first row. ``slots`` is a hash table with linear
    probing. It must be filled with -1, and its size must be a power of two. The result is -1 if the hashes would fill
    more than half of it.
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
    """Return the row order of a stable counting sort, in which each code's rows begin at ``starts[code]``."""
    order = np.empty(codes.size, np.int64)
    ends = starts.copy()
    for row in range(codes.size):
        code = np.uint32(codes[row])
        order[np.uint64(ends[code])] = row
        ends[code] += 1
    return order


@kernel
def add_at(values: Floats, cells: Ints, out: Floats) -> None:
    """Add ``values`` to ``out[cells]`` as ``numpy.add.at`` does, but without holding the GIL."""
    for row in range(cells.size):
        out[np.uint64(cells[row])] += values[row]
