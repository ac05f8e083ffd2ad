"""A parallel counting sort of records, and the detection of repeated cells and of fibres."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.threads import block_range, in_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

#: A record's relation to the one before it: it is the same cell, lies in the same fibre, or begins a fibre.
REPEATS, CONTINUES, BEGINS = range(3)
# The number of words that one instruction copies.
_WORDS = 4


@routine
def _copy_words(code: Code, source: Memory, start: Index, target: Memory, at: Index, n_words: Index) -> None:
    """Copy up to `_WORDS` words in one instruction. So short a loop would cost more to enter than to run."""
    for width in code.cases(n_words, _WORDS):
        target.copy(at, source, start, width)


@routine
def _prefetch(code: Code, array: Memory, at: Index) -> None:
    array.prefetch(at)


@helper
def row_of(starts: Ints, record: int) -> int:
    """Return the last position whose start is not after ``record``, by binary search."""
    low = 0
    high = starts.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[middle] <= record else (low, middle)
    return low


@in_blocks
def count_keys(block: int, n_blocks: int, records: Ints, counts: Ints) -> None:
    """Count each block's records by key, which is their first word, into ``counts`` (block, key)."""
    first, last = block_range(block, n_blocks, len(records))
    for record in range(np.uint64(first), np.uint64(last)):
        counts[block, np.uint32(records[record, 0])] += 1


@kernel
def allot_places(counts: Ints, keys: Ints, starts: Ints) -> int:
    """Turn ``counts`` into each block's first output position for each key, by an exclusive prefix sum.

    The keys that occur go to ``keys``, and their first positions to ``starts``. Return the number of such keys.
    """
    place = 0
    n_keys = 0
    for key in range(counts.shape[1]):
        keys[n_keys] = key
        starts[n_keys] = place
        for block in range(counts.shape[0]):
            count = counts[block, key]
            counts[block, key] = place
            place += count
        n_keys += place > starts[n_keys]
    starts[n_keys] = place
    return n_keys


@in_blocks
def move_records(
    block: int, n_blocks: int, rows: Ints, starts: Ints, records: Ints, n_indices: int, places: Ints, out: Ints
) -> None:
    """Scatter each record to the next free position of its key, which completes the counting sort.

    The record loses its key, and its old row becomes its last index. If ``out`` is one word narrower than ``records``,
    they had no row.
    """
    first, last = block_range(block, n_blocks, len(records))
    width = records.shape[1]
    new_width = out.shape[1]
    position = row_of(starts, first)
    for record in range(first, last):
        position += starts[np.uint64(position + 1)] <= record
        key = np.uint32(records[np.uint64(record), 0])
        place = np.int64(places[block, key])
        places[block, key] += 1
        source = record * width
        target = place * new_width
        _prefetch(out, target + 16)  # the key's next cache line, since a store that misses stalls later stores
        word = 0
        while word < width - 1:
            _copy_words(records, source + word + 1, out, target + word, min(_WORDS, width - 1 - word))
            word += _WORDS
        if new_width == width:
            _copy_words(records, source + n_indices, out, target + n_indices, width - n_indices)
            out[np.uint64(place), np.uint64(n_indices - 1)] = rows[np.uint64(position)]


@in_blocks
def compare_neighbours(block: int, n_blocks: int, records: Ints, n_indices: int, out: Ints) -> None:
    """Mark each record as `REPEATS`, `CONTINUES` or `BEGINS`, by comparing it with the one before.

    The indices of a fibre's records differ only in the first word.
    """
    first, last = block_range(block, n_blocks, len(records))
    for record in range(max(first, 1), last):
        this = np.uint64(record)
        before = np.uint64(record - 1)
        word = 1
        differs = False
        while word < n_indices and not differs:
            differs = records[this, np.uint64(word)] != records[before, np.uint64(word)]
            word += 1
        out[this] = max(BEGINS * differs, CONTINUES * (records[this, 0] != records[before, 0]))
