"""The placement of rows in the cells of a multi-version tensor."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN, Layers, first_column
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_array, pack_sparse
from mtc_fast.io.layouts import pairs as tallied
from mtc_fast.io.layouts.pairs import NONZERO, ROWS, SUM, DatePairs
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.notes import add_notes, amount
from mtc_fast.kernels.codes import add_at
from mtc_fast.kernels.policy import SMALL
from mtc_fast.timeline import Timeline

# Rows are added up in a dense array, which is quickest, when they are this share of its cells.
_DENSE_SHARE = 0.2


class DateGrid(NamedTuple):
    """The reference date and the report date of each date pair, in steps of the timeline.

    A report that precedes its reference date is moved to that date.
    """

    dates: Ints
    steps: Ints
    open_ended: Bools
    listed: Bools  # whether any row has this pair

    @classmethod
    def of(cls, pairs: DatePairs, timeline: Timeline) -> "DateGrid":
        reference, report = (np.where(pairs.used, days, timeline.start) for days in (pairs.reference, pairs.report))
        return cls(
            timeline.steps(reference), timeline.steps(np.maximum(reference, report)), pairs.open_ended, pairs.used
        )

    @property
    def delays(self) -> Ints:
        return self.steps - self.dates


def _share_of_outstanding(sums: Floats, delays: Ints, left_out: Bools, n_dates: int) -> str:
    """Word a sentence on what share of the outstanding counts is left out, or give "" if it is not worth telling.

    At any moment, k dates still await their counts of delay k. That delay is observed on only n_dates - k dates.
    """
    awaited = sums * delays / np.maximum(n_dates - delays, 1)
    share = awaited[left_out].sum() / awaited.sum() if awaited.sum() else 0.0
    return f" That is about {share:.0%} of what is still to come at any time." if 0.005 <= share <= 1 else ""


def account(pairs: DatePairs, sound: DatePairs | None, grid: DateGrid, n_dates: int, max_delay: int) -> None:
    """Add notes on how much lies outside the tensor, was moved into it, or is unknown.

    ``sound`` holds a first table's pairs without its faulty releases, and is None for a later delivery.
    """
    due = grid.steps < n_dates
    late = (grid.delays > max_delay) | pairs.open_ended
    early = pairs.report < pairs.reference
    sums = pairs.tallies[SUM]
    sizes = pairs.tallies[NONZERO]

    def tell(message: str, chosen: Bools, addition: str = "") -> None:
        if sizes[chosen].any():
            share = f", {sums[chosen].sum() / sums.sum():.1%} of the total" if sums.sum() > 0 else ""
            add_notes(
                f"{message.format(amount(sums[chosen].sum()))} ({sizes[chosen].sum():,.0f} rows{share}).{addition}"
            )

    left_out = late & (grid.dates < n_dates)
    addition = _share_of_outstanding(sound.tallies[SUM, due], grid.delays[due], left_out[due], n_dates) if sound else ""
    if sound is None:
        addition = " Earlier deliveries are not in that figure."
    tell(f"Left out {{}} that arrived later than max_delay {max_delay}", left_out, addition)
    tell("Counted {} at delay 0 that was reported before its reference date", early & due & (grid.dates >= 0))
    tell("Left out {} with a reference date after the last report", early & ~due)
    if n_unknown := pairs.tallies[tallied.UNKNOWN, due & ~late].sum():
        add_notes(f"{n_unknown:,.0f} empty counts and stand-ins were taken as unknown, not as zero.")


def _is_late(pairs: DatePairs, grid: DateGrid, n_dates: int, max_delay: int) -> Bools:
    """Mark the listed pairs after ``max_delay``."""
    is_listed = (grid.steps < n_dates) & (pairs.tallies[ROWS] > pairs.tallies[tallied.UNKNOWN])
    has_counts = np.isin(grid.dates, grid.dates[pairs.tallies[SUM] != 0])  # an empty date says nothing of late ones
    return is_listed & has_counts & ((grid.delays > max_delay) | pairs.open_ended)


def late_share(pairs: DatePairs, grid: DateGrid, n_dates: int, max_delay: int) -> float | None:
    """Return the share of all counts that arrived after ``max_delay``, or None if the table lists no later delay."""
    late = _is_late(pairs, grid, n_dates, max_delay)
    total = abs(pairs.tallies[SUM, grid.steps < n_dates].sum())
    if not (late.any() and total):
        return None
    return float(abs(pairs.tallies[SUM, late].sum()) / total)


def n_flat_delays(pairs: DatePairs, grid: DateGrid, n_dates: int, max_delay: int) -> int:
    """Count the delays that the table lists after ``max_delay``, if nothing came at any of them."""
    late = _is_late(pairs, grid, n_dates, max_delay)
    return 0 if pairs.tallies[SUM, late].any() else int(grid.delays[late].max(initial=max_delay)) - max_delay


class _Arrivals:
    """The numbering of the (date, delay) columns that arrive in a range of steps. A cell outside them gets -1."""

    def __init__(self, grid: DateGrid, steps: range, max_delay: int) -> None:
        self.grid = grid
        self.steps = steps
        self.max_delay = max_delay
        self.first, last = first_column(np.array([steps.start, steps.stop]), max_delay + 1)
        self.size = int(last - self.first)
        self.of_pair = np.where((grid.delays > max_delay) | grid.open_ended, -1, self.at(grid.dates, grid.delays))

    def at(self, dates: Ints, delays: Ints) -> Ints:
        inside = (dates >= 0) & (self.steps.start <= dates + delays) & (dates + delays < self.steps.stop)
        return np.where(inside, first_column(dates + delays, self.max_delay + 1) + delays - self.first, -1)

    def of(self, rows: Rows) -> tuple[Ints, list[tuple[Ints, Ints, int]]]:
        """Return each row's column, and the series, columns and mark of each kind of gap that the rows leave.

        A total that built up before its series joined is placed at its delay, or at ``max_delay`` if that is less. It
        covers all earlier delays.
        """
        columns = self.of_pair.take(rows.pair)
        gaps = [(rows.series[rows.unknown], columns[rows.unknown], UNKNOWN)]
        if rows.backfill is not None and (filled := np.flatnonzero(rows.backfill)).size:
            dates = self.grid.dates[rows.pair[filled]]
            reach = self.grid.delays[rows.pair[filled]].clip(max=self.max_delay)
            which, delays = np.nonzero(np.arange(self.max_delay + 1) <= reach[:, None])
            cells = rows.series[filled[which]], self.at(dates[which], delays)
            is_blank = np.isnan(rows.values[filled[which]])
            gaps.append((cells[0][~is_blank], cells[1][~is_blank], MERGED))
            gaps.append((cells[0][is_blank], cells[1][is_blank], UNKNOWN))
            columns[filled] = self.at(dates, reach)
        if rows.merged is not None:
            gaps.append((rows.series[rows.merged], columns[rows.merged], CATCH_UP))
        return columns, gaps


def _sums_by_cell(cells: Ints, values: Floats, n_cells: int) -> tuple[Ints, Floats]:
    """Return the distinct cells in order, and the sum of each one's values.

    Cases need only be counted. Otherwise the keys carry each row's position in their low bits, so one sort suffices,
    which is far quicker than an argsort.
    """
    are_cases = (values == 1).all()
    if are_cases:
        keys = cells = np.sort(cells.astype(np.int32) if n_cells < 2**31 else cells)
    else:
        n_bits = cells.size.bit_length()
        keys = np.sort(cells << n_bits | np.arange(cells.size))
        cells = keys >> n_bits
    is_first = np.ones(cells.size, bool)
    np.not_equal(cells[1:], cells[:-1], out=is_first[1:])
    firsts = np.flatnonzero(is_first)
    if are_cases:
        return cells.take(firsts), np.diff(firsts, append=cells.size).astype(np.float64)
    sums = np.add.reduceat(values[keys & ((1 << n_bits) - 1)], firsts)
    return cells.take(firsts[sums != 0]), sums[sums != 0]


def _summed(cells: Ints, values: Floats, shape: tuple[int, int]) -> Sparse:
    """Sum the values by cell into a sparse matrix."""
    n_series, n_columns = shape
    cells, sums = _sums_by_cell(cells, values, (n_series + 1) * n_columns)
    first_cells = (np.arange(n_series + 1) * n_columns).astype(cells.dtype)
    starts = np.searchsorted(cells, first_cells)
    return scipy.sparse.csr_array((sums, cells - first_cells[:-1].repeat(np.diff(starts)), starts), shape)


def _place(chunks: Iterable[Rows], n_rows: int, n_series: int, columns: _Arrivals) -> tuple[Layers, int]:
    """Sum the rows into the layers of the given columns, and count the cells that are only partly known.

    The sums are dense if the rows are many and sparse otherwise, so memory grows with the fewer of cells and rows.
    """
    shape = (n_series, columns.size)
    nothing = np.zeros(0, np.int64)
    dense = np.zeros(n_series * columns.size) if n_rows >= _DENSE_SHARE * n_series * columns.size else None
    cells = [nothing]
    values = [np.zeros(0)]
    gaps = [(nothing, nothing)]
    for rows in chunks:
        column, found = columns.of(rows)
        gaps += [
            ((series * np.int64(shape[1]) + at)[at >= 0], np.full(np.count_nonzero(at >= 0), mark))
            for series, at, mark in found
        ]
        kept = slice(None) if column.min(initial=0) >= 0 else column >= 0
        cell = (rows.series * np.int64(shape[1]) + column)[kept]
        value = rows.known_values[kept].astype(np.float64)
        if dense is None:
            cells.append(cell)
            values.append(value)
        else:
            np.add.at(dense, cell, value) if cell.size <= SMALL else add_at(value, cell, dense)
    if dense is None:
        observed = pack_sparse(_summed(np.concatenate(cells), np.concatenate(values), shape))
    else:
        observed = pack_array(dense.reshape(shape))
    return _with_gaps(observed, *map(np.concatenate, zip(*gaps, strict=True)))


def _with_gaps(sums: Matrix, cells: Ints, marks: Ints) -> tuple[Layers, int]:
    """Split the sums into the layers of observed counts, gaps and backlogs, and count the partly known cells.

    Those have both blank rows and counts. They are no gaps, since an estimate of the whole cell would come on top.
    """
    cells, which = np.unique(cells, return_inverse=True)
    strongest = np.zeros(cells.size)
    np.maximum.at(strongest, which, marks)
    is_partly_known = (strongest == UNKNOWN) & (sums.at(*np.divmod(cells, sums.shape[1])) != 0)
    series, columns = np.divmod(cells[~is_partly_known], sums.shape[1])
    empty = Matrix(sums.shape, [])
    values = sums.at(series, columns)
    moved = series[values != 0], columns[values != 0]
    backlogs = empty.replaced(*moved, values[values != 0])
    gaps = empty.replaced(series, columns, strongest[~is_partly_known])
    return Layers(sums.cleared(*moved), gaps, backlogs), int(is_partly_known.sum())


class Added(NamedTuple):
    """Counts with a delivery's rows added."""

    counts: Counts
    amended: bool  # whether steps that were already stored have changed
    n_partly_known: int  # the cells that have both blank rows and counts


def added(counts: Counts, chunks: Iterable[Rows], n_rows: int, grid: DateGrid, n_dates: int, are_parts: bool) -> Added:
    """Add the rows to the ``counts``. A row settles a stored unknown cell, unless rows ``are_parts`` of cells."""
    n_before = counts.n_dates
    amended = False
    n_earlier = n_later = 0
    if n_before and any((grid.steps[rows.pair] < n_before).any() or np.any(rows.backfill) for rows in chunks):
        earlier, n_earlier = _place(chunks, n_rows, counts.n_series, _Arrivals(grid, range(n_before), counts.max_delay))
        if amended := any(layer.column_squares().any() for layer in earlier):
            mine, new = ([layer.to_sparse() for layer in layers] for layers in (counts.layers, earlier))
            observed = mine[0] + new[0]
            marks = mine[1].maximum(new[1])
            is_partly_known = (marks == UNKNOWN).multiply(observed != 0)
            n_earlier += (is_partly_known if are_parts else is_partly_known.multiply(new[1])).count_nonzero()
            sums = observed, marks - UNKNOWN * is_partly_known, mine[2] + new[2]
            counts = replace(counts, layers=Layers(*map(pack_sparse, sums)))
    if n_dates > n_before:
        arrivals = _Arrivals(grid, range(n_before, n_dates), counts.max_delay)
        later, n_later = _place(chunks, n_rows, counts.n_series, arrivals)
        counts = counts.extended(later, n_dates - n_before)
    return Added(counts, amended, int(n_earlier + n_later))
