"""Placing rows in the cells of a multi-version tensor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Bools, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN, Layers, first_column
from mtc_fast.io.layouts.rows import Rows, chunks
from mtc_fast.io.notes import amount
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.packing import pack_array, pack_sparse
from mtc_fast.timeline import Timeline

# Rows are added up in a dense array, which is quickest, when they fill this share of it.
_DENSE_SHARE = 0.25


class Timing(NamedTuple):
    """For each timing of some rows: its date and its report, in steps. No report precedes its date."""

    dates: Ints
    steps: Ints

    @classmethod
    def of(cls, rows: Rows, timeline: Timeline) -> "Timing":
        reference, report = (np.where(rows.used, days, timeline.start) for days in (rows.reference, rows.report))
        return cls(timeline.steps(reference), timeline.steps(np.maximum(reference, report)))

    @property
    def delays(self) -> Ints:
        return self.steps - self.dates


def account(rows: Rows, timing: Timing, backfill: Bools | None, n_dates: int, max_delay: int, notes: list[str]) -> None:
    """Say how much lies outside the tensor, or was moved into it."""
    due, late = timing.steps < n_dates, (timing.delays > max_delay) | rows.open_ended
    if backfill is not None and backfill.any():
        notes.append(
            f"{np.count_nonzero(backfill):,} totals were first seen long after their date. "
            "They count as reported, but say nothing about delays."
        )
        rows = rows.take(~backfill)
    early = rows.report < rows.reference
    cases = {
        f"Left out {{}} that arrived later than max_delay {max_delay}": late & (timing.dates < n_dates),
        "Counted {} at delay 0 that was reported before its reference date": early & due & (timing.dates >= 0),
        "Left out {} with a reference date after the last report": early & ~due,
    }
    if any((chosen & rows.used).any() for chosen in cases.values()):
        sums, sizes = rows.tally(rows.known_values), rows.tally(rows.known_values != 0)
        for message, chosen in cases.items():
            if sizes[chosen].any():
                share = f", {sums[chosen].sum() / sums.sum():.1%} of the total" if sums.sum() > 0 else ""
                notes.append(f"{message.format(amount(sums[chosen].sum()))} ({sizes[chosen].sum():,.0f} rows{share}).")
    if n_unknown := np.count_nonzero((due & ~late)[rows.timing[rows.unknown]]):
        notes.append(f"{n_unknown:,} empty counts were taken as unknown, not as zero.")


def _sparse(values: Array | int, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    return scipy.sparse.csr_array((np.broadcast_to(values, rows.shape).astype(np.float64), (rows, columns)), shape)


def _summed(rows: Rows, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """``columns`` is by timing."""
    if rows.values.size < _DENSE_SHARE * shape[0] * shape[1]:
        return pack_sparse(_sparse(rows.known_values, rows.series, columns[rows.timing], shape))
    values, runs = rows.known_values, chunks(rows.values.size)
    whole = values.dtype.kind == "i" and sum(np.abs(values[run], dtype=np.float64).sum() for run in runs) < 2**31
    sums = np.zeros(shape[0] * shape[1], np.int32 if whole else np.float64)
    for run in runs:
        cells = columns.take(rows.timing[run]) + rows.series[run] * np.int64(shape[1])
        np.add.at(sums, cells, values[run].astype(sums.dtype))
    return pack_array(sums.reshape(shape))


def _place(rows: Rows, timing: Timing, backfill: Bools | None, steps: range, max_delay: int) -> Layers:
    """The columns that arrive in ``steps``."""
    n_delays = max_delay + 1
    first, last = first_column(np.array([steps.start, steps.stop]), n_delays)
    shape = len(rows.locations) * len(rows.features), int(last - first)
    inside = (timing.dates >= 0) & (steps.start <= timing.steps) & (timing.steps < steps.stop) & ~rows.open_ended
    columns = first_column(timing.steps, n_delays) + timing.delays - first
    timely = inside & (timing.delays <= max_delay)
    backfill = np.zeros(rows.values.size, bool) if backfill is None else backfill & (timing.dates >= 0)[rows.timing]
    if not (rows.unknown.size or backfill.any() or (rows.merged is not None and rows.merged.any())):
        return Layers(_summed(rows.during(timely), columns, shape), Matrix(shape, []), Matrix(shape, []))

    def cells(chosen: Bools, values: Array | int, delays: Ints | None = None) -> Sparse:
        timings = rows.timing[chosen]
        delays = np.minimum(timing.delays[timings], max_delay) if delays is None else delays
        column = first_column(timing.dates[timings] + delays, n_delays) + delays - first
        kept = (column >= 0) & (column < shape[1])
        return _sparse(np.broadcast_to(values, kept.shape)[kept], rows.series[chosen][kept], column[kept], shape)

    plain = timely[rows.timing] & ~backfill
    merged = cells(backfill, 1)
    reach = np.where(backfill, np.minimum(timing.delays, max_delay)[rows.timing], 0)
    for delay in range(reach.max(initial=0)):
        merged += cells(reach > delay, 1, np.array(delay))
    unknown = cells(plain & np.isnan(rows.values), 1)
    gaps = (merged != 0) * float(MERGED)
    gaps = gaps.maximum((unknown != 0) * float(UNKNOWN))
    if rows.merged is not None:
        gaps = gaps.maximum((cells(rows.merged & plain, 1) != 0) * float(CATCH_UP))
    # Whatever is known of a cell in a gap is a part of its date's total, and so goes to the lumps.
    values = cells(plain | backfill, rows.known_values[plain | backfill])
    lumps = values * (gaps != 0)
    return Layers(pack_sparse(values - lumps), pack_sparse(gaps, "csf"), pack_sparse(lumps, "csf"))


def added(counts: Counts, rows: Rows, timing: Timing, backfill: Bools | None, n_dates: int) -> tuple[Counts, bool]:
    """``counts`` with the rows, and whether steps that were already stored have changed."""
    n_before, amended = counts.n_dates, False
    if n_before and ((timing.steps[rows.used] < n_before).any() or (backfill is not None and backfill.any())):
        earlier = _place(rows, timing, backfill, range(n_before), counts.max_delay)
        if amended := any(layer.column_squares().any() for layer in earlier):
            sums = (mine.to_sparse() + new.to_sparse() for mine, new in zip(counts.layers, earlier, strict=True))
            counts = replace(counts, layers=Layers(*map(pack_sparse, sums)))
    if n_dates > n_before:
        later = _place(rows, timing, backfill, range(n_before, n_dates), counts.max_delay)
        counts = counts.extended(later, n_dates - n_before)
    return counts, amended
