"""Placing rows in the cells of a multi-version tensor."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Bools, Ints, Sparse
from mtc_fast.io.options import Options
from mtc_fast.io.rows import Rows, amount, chunks
from mtc_fast.io.totals import Totals
from mtc_fast.reports import MERGED, UNKNOWN, Layers, Reports, first_column
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.packing import pack_array, pack_sparse
from mtc_fast.timeline import Timeline

# Rows are added up in a dense array, which is quickest, when they fill this share of it.
_DENSE_SHARE = 0.25


@dataclass(frozen=True)
class Source:
    """What a later delivery needs to know about those before it."""

    options: Options
    last_report: int
    aggregated: bool  # whether reference dates fall between steps
    totals: Totals
    declared: bool = False  # whether the user said if counts are running totals, or column names decide

    def through(self, reports: Reports) -> "Source":
        """For reports whose latest steps did not come from a table."""
        last_day = int(reports._timeline.days(reports.shape[2])) - 1
        return replace(self, last_report=last_day, totals=Totals.none())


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


def latest(rows: Rows, timeline: Timeline) -> tuple[int, int] | None:
    """The last step that has been reported, and the last report day.

    Zeros alone do not move them past the last reference date: tables often fill the future with zeros.
    """
    real = rows.used & ~rows.open_ended
    if rows.unknown.size:
        real &= rows.tally(~np.isnan(rows.values)) > 0
    if not real.any():
        return None
    dates, steps = timeline.steps(rows.reference[real]), timeline.steps(rows.report[real])
    last = steps.max()
    if last > dates.max():
        last = steps[(steps <= dates.max()) | (rows.tally(rows.known_values != 0)[real] > 0)].max(initial=dates.max())
    return int(last), int(rows.report[real][steps <= last].max(initial=timeline.days(last)))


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


def place(rows: Rows, timing: Timing, backfill: Bools | None, steps: range, max_delay: int) -> Layers:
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
    if rows.merged is not None:
        merged += cells(rows.merged & plain, 1)
    unknown = cells(plain & np.isnan(rows.values), 1)
    gaps = (merged != 0) * float(MERGED)
    gaps = gaps.maximum((unknown != 0) * float(UNKNOWN))
    # Whatever is known of a cell in a gap is a part of its date's total, and so goes to the lumps.
    values = cells(plain | backfill, rows.known_values[plain | backfill])
    lumps = values * (gaps != 0)
    return Layers(pack_sparse(values - lumps), pack_sparse(gaps, "csf"), pack_sparse(lumps, "csf"))
