"""Records in the order of one mode: how they are sorted, and how work on them is cut into blocks."""

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.sparse import sorting
from mtc_fast.kernels.sparse.products import Records
from mtc_fast.kernels.threads import allowed_threads, count_blocks, map_blocks
from mtc_fast.tensors.aligned import aligned
from mtc_fast.tensors.modes import RUN_ENTRIES

R = TypeVar("R")

# The cost model, in multiply-adds.
_MOVE_WORK = 100  # to move a record
_GATHER_WORK = 3  # to read a factor entry at random


def sorted_in_turn(words: Ints, lengths: list[int]) -> list[Records]:
    """Sort the records by each mode in turn with a stable counting sort, and return every order.

    Each input record begins with its index in every mode. Each result lists the other modes cyclically, from its
    successor to its predecessor. Since the sort is stable, the last is in lexicographic order, with its first word
    running fastest.
    """
    records = Records(np.zeros(1, np.int32), np.array([0, len(words)], np.int32), words, len(lengths))
    orders = []
    n_records = len(words)
    width = words.shape[1] - 1
    del words  # so that it is freed after the first sort
    for length in lengths:
        # Each block keeps a count of every key, so blocks are kept few. Their number cannot change the result.
        n_blocks = count_blocks(_MOVE_WORK * n_records, min(2 * allowed_threads(), 2 * n_records // length))
        places = np.zeros((n_blocks, length), np.int32)
        moved = np.empty((n_records, width), np.int32)
        rows, starts = np.empty((2, min(length, n_records) + 1), np.int32)
        sorting.count_keys(n_blocks, records.words, places)
        n_rows = sorting.allot_places(places, rows, starts)
        sorting.move_records(n_blocks, *records, places, moved)
        records = Records(rows[:n_rows].copy(), starts[: n_rows + 1].copy(), moved, len(lengths) - 1)
        orders.append(records)
    return orders


def neighbours(records: Records) -> Ints:
    """Classify each record as repeating the cell before it, continuing its fibre, or beginning a new fibre.

    The codes are those of `sorting.compare_neighbours`.
    """
    steps = np.empty(len(records.words), np.uint8)
    n_blocks = count_blocks(_MOVE_WORK * steps.size, steps.size)
    sorting.compare_neighbours(n_blocks, records.words, records.n_indices, steps)
    steps[records.starts[:-1]] = sorting.BEGINS
    return steps


class Stretch(NamedTuple):
    """One block of work: a range of records, and the output rows that they add to."""

    rows: slice
    first: int  # the first record
    last: int  # one past the last record
    span: slice  # the rows that are complete once this block, and those that share rows with it, have been added up


@dataclass(frozen=True)
class Sorted:
    """Cells or fibres, in the order of a mode of the given length."""

    records: Records
    length: int
    _blocks: dict[int, list[Stretch]] = field(default_factory=dict)  # cached blocks, by the size of an output row

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.records[:3])

    def even_cuts(self, row_entries: int, most: int) -> Ints:
        """Return the records at which at most ``most`` blocks of equal work begin, and then the end."""
        n_records = len(self.records.words)
        n_blocks = count_blocks(_GATHER_WORK * n_records * self.records.n_indices * row_entries, most)
        return np.arange(n_blocks + 1) * n_records // n_blocks

    def _cut(self, row_entries: int) -> list[Stretch]:
        """Cut the records into blocks of about equal work, whose output rows fit in cache.

        A row is split between blocks only if it holds much of a block's work.
        """
        rows, starts, words, _ = self.records
        height = max(1, RUN_ENTRIES // row_entries)
        edges = np.append(np.arange(0, self.length, height), self.length)
        # A cut is a row, a record, and whether it lies inside that row.
        cuts = set(zip(edges.tolist(), starts[np.searchsorted(rows, edges)].tolist(), itertools.repeat(False)))
        even = self.even_cuts(row_entries, len(words))
        for before, record in itertools.pairwise(np.unique(even)[:-1].tolist()):
            n = np.searchsorted(starts, record, "right") - 1
            inside = bool(4 * (record - int(starts[n])) > record - before)
            cuts.add((int(rows[n]), record if inside else int(starts[n]), inside))
        ordered = sorted(cuts)
        # A short mode goes to ``use`` in one piece, since each call has its own overhead.
        ends = [row for row, _, inside in ordered if not inside] if self.length > height else [0, self.length]
        blocks = []
        for (top, first, _), (bottom, last, inside) in itertools.pairwise(ordered):
            end = bisect.bisect(ends, top)
            blocks.append(Stretch(slice(top, bottom + inside), first, last, slice(ends[end - 1], ends[end])))
        return blocks

    def by_rows(
        self, row_shape: tuple[int, ...], fill: Callable[[Stretch, Floats], None], use: Callable[[slice, Floats], R]
    ) -> list[R]:
        """Sum the records into output rows, and call ``use`` on each run of rows as soon as it is complete.

        ``fill`` sums one block's records into an array of zeros. The results of ``use`` are listed in the order of the
        rows.
        """
        entries = math.prod(row_shape)
        blocks = self._blocks.get(entries) or self._blocks.setdefault(entries, self._cut(entries))
        spans = [list(group) for _, group in itertools.groupby(blocks, lambda block: block.span)]
        alone = {span[0].span.start for span in spans if len(span) == 1}
        results: dict[int, R] = {}

        def run(block: Stretch) -> Floats | None:
            out = aligned((block.rows.stop - block.rows.start, *row_shape))
            if block.last > block.first:
                fill(block, out)
            if block.span.start not in alone:
                return out
            results[block.span.start] = use(block.span, out)
            return None

        parts = iter(map_blocks(run, blocks))
        for span in spans:
            rows = span[0].span
            own = list(itertools.islice(parts, len(span)))
            if len(span) > 1:
                total = np.zeros((rows.stop - rows.start, *row_shape))
                for block, part in zip(span, own, strict=True):
                    total[block.rows.start - rows.start : block.rows.stop - rows.start] += part
                results[rows.start] = use(rows, total)
        return [results[start] for start in sorted(results)]
