"""The cells of one block for which a table of running totals has no row. `listing` decides what that means."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import without_unknown
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.totals import same_total
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.reports.totals import DAY_RANGE, Totals
from mtc_fast.timeline import Timeline

# A table that lacks more than this many cells for each that it lists, and more than the second number, is not full.
_MOST_ABSENT = 4
_ANY_TABLE = 100_000


class Runs(NamedTuple):
    """Runs of steps in which a date of a series has no row."""

    series: Ints
    dates: Ints
    firsts: Ints  # the first step of each
    stops: Ints  # the step of the row that ends it, or the number of dates if none has come yet
    amounts: Floats  # the change that this row brought, or NaN if it is blank or has not come

    def take(self, chosen: Bools | Ints) -> "Runs":
        return Runs._make(each[chosen] for each in self)

    @classmethod
    def joined(cls, *parts: "Runs") -> "Runs":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def lengths(self, depth: int) -> Ints:
        """Count each run's steps up to the delay ``depth``."""
        return (np.minimum(self.stops, self.dates + depth + 1) - self.firsts).clip(min=0)

    def cells(self, depth: int) -> tuple[Ints, Ints]:
        """List the run and the step of each cell up to the delay ``depth``, run by run."""
        lengths = self.lengths(depth)
        which = np.arange(lengths.size).repeat(lengths)
        return which, self.firsts[which] + np.arange(which.size) - (lengths.cumsum() - lengths)[which]


class Evidence(NamedTuple):
    """The counts of cells by which a full table is told from one that lists only changes."""

    n_listed: int
    n_scattered: int  # absent from a release that lists other dates of their series
    n_missed: int  # absent with their whole series, from a release that lists others


class Absences(NamedTuple):
    """All that one block's running totals lack."""

    of_listed: Runs  # those of dates that an earlier release has listed
    of_new: Runs  # those up to a date's first row
    is_silent: Bools  # (step, series): whether the series has no row, though several of its dates are due
    newest: Ints  # by series: its newest date with a row, or -1
    evidence: Evidence


def _steps_listed(totals: Totals, timeline: Timeline) -> tuple[Ints, Ints]:
    """Return the date of each total, and the step of its latest row."""
    assert totals.listed is not None
    dates = timeline.steps(totals.days)
    return dates, np.maximum(timeline.steps(totals.listed.astype(np.int64)), dates)


def without_absences(counts: Counts, held: Totals, timeline: Timeline) -> Counts:
    """Undo the marks of the cells after each date's latest row, which every delivery judges anew."""
    series, columns = counts.unknown_cells
    if not series.size:
        return counts
    dates, steps = _steps_listed(held, timeline)
    latest = np.full((counts.n_series, counts.n_dates), -1, np.int32)
    np.maximum.at(latest, (held.series, dates), steps)
    dates, delays = counts.columns[:, columns]
    return without_unknown(counts, dates + delays > latest[series, dates])


def _never_listed(is_listed: Bools, n_dates: int) -> Runs:
    """Return the runs of the dates without any row that follow a series' first. ``is_listed`` is (series, date)."""
    series, dates = np.nonzero(np.logical_or.accumulate(is_listed, axis=1) & ~is_listed)
    return Runs(series, dates, dates, np.full(dates.size, n_dates), np.full(dates.size, np.nan))


def find_absences(
    rows: Rows,
    held: Totals,
    latest: Totals,
    grid: DateGrid,
    timeline: Timeline,
    steps: range,
    depth: int,
    due_depth: int,
) -> Absences | None:
    """Find what a block's new ``rows`` of differenced totals leave out, or return None if that is most cells.

    ``held`` and ``latest`` are the totals before and after them. ``steps`` are the new ones, and ``depth`` is the
    longest delay that the table is taken to list. Cells up to ``due_depth`` are absent too, but are no evidence.
    """
    n_dates = steps.stop
    row_dates = grid.dates[rows.pair]
    row_steps = grid.steps[rows.pair]
    before = np.roll(row_steps, 1)
    heads = np.flatnonzero(np.append(True, ~same_total(rows))[: row_steps.size])
    places = held.find(rows.series[heads], rows.days[heads])
    before[heads] = np.append(_steps_listed(held, timeline)[1], -DAY_RANGE)[places]
    is_new = before < 0
    ended = Runs(rows.series, row_dates, np.where(is_new, row_dates, before + 1), row_steps, rows.values)
    has_run = ended.stops > ended.firsts
    dates, last_steps = _steps_listed(latest, timeline)
    open_ended = Runs(latest.series, dates, last_steps + 1, np.full(dates.size, n_dates), np.full(dates.size, np.nan))
    of_listed = Runs.joined(ended.take(has_run & ~is_new), open_ended.take(open_ended.lengths(due_depth) > 0))
    n_listed = int(np.count_nonzero(~is_new & (row_steps - row_dates <= depth)))
    if of_listed.lengths(depth).sum() > _MOST_ABSENT * n_listed + _ANY_TABLE:
        return None

    is_listed = np.zeros((rows.n_series, n_dates), bool)
    is_listed[latest.series, dates] = True
    is_history = np.zeros(is_new.size, bool) if rows.backfill is None else rows.backfill
    of_new = Runs.joined(ended.take(has_run & is_new & ~is_history), _never_listed(is_listed, n_dates))

    which, absent_steps = of_listed.cells(depth)
    has_row = np.zeros((n_dates, rows.n_series), bool)
    if which.size:
        has_row[row_steps, rows.series] = True
        has_row[_steps_listed(held, timeline)[1], held.series] = True
    cells = absent_steps * rows.n_series + of_listed.series[which]
    n_due = np.bincount(cells, minlength=has_row.size).reshape(has_row.shape)
    is_silent = ~has_row & (n_due >= min(2, depth)) & (n_due > 0)
    is_released = np.bincount(grid.steps[grid.listed & (grid.steps < n_dates)], minlength=n_dates) > 0
    counted = n_due[steps.start :] * is_released[steps.start :, None]
    n_missed = int(counted[is_silent[steps.start :]].sum())
    newest = np.where(is_listed.any(axis=1), n_dates - 1 - is_listed[:, ::-1].argmax(axis=1), -1)
    return Absences(of_listed, of_new, is_silent, newest, Evidence(n_listed, int(counted.sum()) - n_missed, n_missed))
