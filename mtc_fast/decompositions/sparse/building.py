"""The conversion of a list of cells into sorted records, on all threads."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.decompositions.sparse.plan import Group, groups_of, unmerged
from mtc_fast.decompositions.sparse.sorted import Sorted, neighbours, sorted_in_turn
from mtc_fast.errors import InputError
from mtc_fast.kernels.sparse.products import Records
from mtc_fast.kernels.sparse.sorting import BEGINS, REPEATS
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.tensors.cells import Cells

_MOST_CELLS = 2**31 - 1
# Cells that are handled at a time, so that temporaries stay in cache.
_CHUNK = 1 << 15
# Summing a fibre's cells before multiplying by the other modes' rows pays if its cells would read this many rows.
_LONG_FIBRE = 32
# Those sums take memory, so fibres are stored only if their mean length is above this.
_SHORTEST_FIBRE = 8
# Longer fibres are cut, so that threads can share them.
_LONGEST_FIBRE = 1 << 13
# Scattering fibres along their own mode needs a private output for each block, which pays from this many cells a row.
_CELLS_TO_SPREAD = 64


class Storage(NamedTuple):
    """A sparse tensor's records, sorted once by each group of modes."""

    groups: list[Group]
    # The records in the order of each group. The first is None if its MTTKRP is scattered from the last one's fibres.
    orders: list[Sorted | None]
    # If fibres are stored, the cells in fibre order, each with its index in the first group and its value.
    leaves: Sorted | None
    energy: float  # the sum of the squared cells


def _chunks(size: int) -> list[slice]:
    return [slice(first, first + _CHUNK) for first in range(0, size, _CHUNK)]


def _survey(values: Floats) -> tuple[int, float]:
    """Return the number of 32-bit words that a value needs, and the sum of the squared values.

    One word is enough if the lower half of every float64 is zero.
    """

    def survey(chunk: slice) -> tuple[int, float]:
        return np.bitwise_or.reduce(values[chunk].view(np.int64)) & 0xFFFFFFFF, float(values[chunk] @ values[chunk])

    with np.errstate(over="ignore", invalid="ignore"):
        surveys = map_blocks(survey, _chunks(values.size))
        return 2 if any(lower for lower, _ in surveys) else 1, float(sum(squares for _, squares in surveys))


def _unsorted(cells: Cells, groups: list[Group], n_value_words: int) -> Ints:
    """Build a record for each cell, with its index in every group and then its value."""
    values = np.ascontiguousarray(cells.values)
    words = np.empty((values.size, len(groups) + n_value_words), np.int32)
    halves = values.view(np.int32).reshape(-1, 2)

    def write(chunk: slice) -> None:
        for column, (first, *others) in enumerate(groups):
            index = cells.coords[first][chunk]
            for mode in others:
                index = np.multiply(index, cells.shape[mode], dtype=np.int64) + cells.coords[mode][chunk]
            words[chunk, column] = index
        for word in range(-n_value_words, 0):
            words[chunk, word] = halves[chunk, word]

    map_blocks(write, _chunks(values.size))
    return words


def _values(records: Records) -> Floats:
    _, _, words, n_indices = records
    halves = np.zeros((len(words), 2), np.int32)
    halves[:, n_indices - words.shape[1] :] = words[:, n_indices:]
    return halves.view(np.float64).ravel()


def cells_of(last: Records, leaves: Records | None, shape: tuple[int, ...], groups: list[Group]) -> Cells:
    """Recover the cells from the records that are sorted by the last group."""
    *indices, final = last.words[:, : last.n_indices].T
    rows = last.rows.repeat(np.diff(last.starts))
    if leaves is None:
        indices += [final, rows]
    else:
        indices = [leaves.words[:, 0], *(index.repeat(np.diff(leaves.starts)) for index in (*indices, rows))]
    coords: dict[int, Ints] = {}
    for group, index in zip(groups, indices, strict=True):
        parts = np.unravel_index(index, [shape[mode] for mode in group]) if len(group) > 1 else [index]
        coords.update(zip(group, parts, strict=True))
    return Cells(shape, [coords[mode] for mode in range(len(shape))], _values(leaves or last))


def _fibres(last: Records, begins: Ints) -> tuple[Ints, Records]:
    """Return a record for each fibre, with all its indices, and the records of the fibres' cells.

    ``begins`` holds the position of each fibre's first cell.
    """
    rows, starts, words, n_indices = last
    fibres = np.empty((begins.size, n_indices + 2), np.int32)
    numbers = np.arange(begins.size, dtype=np.int32)
    fibres[:, : n_indices - 1] = words.take(begins, axis=0)[:, 1:n_indices]
    fibres[:, -3] = rows.repeat(np.diff(np.searchsorted(begins, starts)))
    fibres[:, -2] = numbers
    fibres[:, -1] = np.ones(1).view(np.int32)[-1]
    kept = [0, *range(n_indices, words.shape[1])]
    leaves = np.empty((len(words), len(kept)), np.int32)

    def write(chunk: slice) -> None:
        for column, word in enumerate(kept):
            leaves[chunk, column] = words[chunk, word]

    map_blocks(write, _chunks(len(words)))
    return fibres, Records(numbers, np.append(begins, len(words)).astype(np.int32), leaves, 1)


def build(cells: Cells, *, merge: bool, fibres: bool) -> Storage:
    """Sort cells into a `Storage`, in which repeated cells add up.

    ``merge`` allows short modes to be merged, and ``fibres`` allows long fibres to be stored as fibres.
    """
    n_cells = cells.values.size
    if n_cells > _MOST_CELLS:
        raise InputError(f"A sparse tensor may have {_MOST_CELLS:,} cells, not {n_cells:,}. Split it along a mode.")
    groups = groups_of(cells) if merge else unmerged(len(cells.shape))
    lengths = [math.prod(cells.shape[mode] for mode in group) for group in groups]
    n_value_words, energy = _survey(cells.values)
    orders = sorted_in_turn(_unsorted(cells, groups, n_value_words), lengths)
    steps = neighbours(orders[-1])
    if np.count_nonzero(steps) < n_cells:
        shape, coords, values = cells_of(orders[-1], None, cells.shape, groups)
        del orders
        distinct = np.flatnonzero(steps != REPEATS)
        cells = Cells(shape, [index[distinct] for index in coords], np.add.reduceat(values, distinct))
        return build(cells, merge=merge, fibres=fibres)
    steps[::_LONGEST_FIBRE] = BEGINS
    begins = steps == BEGINS
    if not fibres or n_cells <= np.count_nonzero(begins) * max(_SHORTEST_FIBRE, _LONG_FIBRE / (len(groups) - 1)):
        return Storage(groups, list(map(Sorted, orders, lengths)), None, energy)
    words, leaves = _fibres(orders[-1], np.flatnonzero(begins))
    first = None if n_cells >= _CELLS_TO_SPREAD * lengths[0] else Sorted(orders[0], lengths[0])
    by_fibre = (each._replace(n_indices=each.n_indices + 1) for each in sorted_in_turn(words, lengths[1:]))
    return Storage(groups, [first, *map(Sorted, by_fibre, lengths[1:])], Sorted(leaves, len(words)), energy)


def unfolding(cells: Cells, mode: int) -> Sparse:
    """Return the sparse unfolding along ``mode``, with a column for each fibre that holds a cell."""
    groups = sorted(unmerged(len(cells.shape)), key=lambda group: group != (mode,))
    lengths = [cells.shape[each] for (each,) in groups]
    last = sorted_in_turn(_unsorted(cells, groups, 2), lengths)[-1]
    starts = np.append(np.flatnonzero(neighbours(last) == BEGINS), cells.values.size).astype(np.int32)
    arrays = _values(last), last.words[:, 0].copy(), starts
    return scipy.sparse.csc_array(arrays, (lengths[0], starts.size - 1))
