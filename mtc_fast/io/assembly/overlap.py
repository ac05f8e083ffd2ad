"""The rows of a delivery, checked against what the model has stored."""

from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.layouts.pairs import DatePairs
from mtc_fast.io.layouts.rows import Rows, marked
from mtc_fast.io.notes import amount
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.provenance import Provenance
from mtc_fast.reports.totals import Totals
from mtc_fast.timeline import Timeline, as_dates

REMEDY = "Nothing was changed. If the history was corrected, fit afresh on the full export. Otherwise fix the file."


def _contradiction(rows: Rows, row: int, value: float, stored: float) -> InputError:
    given, held = ("an unknown count" if np.isnan(number) else amount(number) for number in (value, stored))
    return InputError(
        f"The data contradicts the stored history: {rows.place(row)} gives {given} for {rows.describe(row)}, "
        f"but the model holds {held}. {REMEDY}"
    )


def _differ(one: Floats, other: Floats) -> Bools:
    return ~np.isclose(one, other, rtol=1e-9, atol=1e-9)


def _at(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    return matrix[rows, columns] if rows.size else np.zeros(0)


def _whole_steps(pairs: DatePairs, grid: DateGrid, timeline: Timeline, provenance: Provenance) -> Bools:
    """Mark the date pairs whose report step the delivery covers in full.

    Where a step sums several report days, rows that cover only some of them cannot be compared with it.
    """
    days = pairs.report[pairs.used]
    opens, next_opens = (timeline.days(grid.steps + n) for n in (0, 1))
    if not days.size or not (provenance.aggregated or (np.diff(np.unique(days)) == 1).any()):
        return np.ones(opens.size, bool)
    return (days.min() <= opens) & (days.max() >= np.minimum(next_opens - 1, provenance.last_report))


def _activity(counts: Counts) -> tuple[Bools, Bools]:
    """Mark the steps that hold counts, gaps and backlogs, as (3, step), and the features in the last release."""
    steps = counts.columns.sum(axis=0)
    held = [np.bincount(steps, layer.column_squares()) > 0 for layer in counts.layers]
    return np.array(held), np.count_nonzero(_sent(counts), axis=0) > 0


def _sent(counts: Counts) -> Bools:
    """Mark the series that have a nonzero count in the last release, as (location, feature)."""
    return (counts.release(counts.n_dates - 1) != 0).any(axis=0).reshape(counts.shape[:2])


class Covered(NamedTuple):
    """A summary of the whole stored history, which every block needs to tell old rows from new ones."""

    timeline: Timeline
    last_report: int
    aggregated: bool
    released: Bools  # by step: whether it holds counts
    touched: Bools  # by step: whether it holds counts or gaps
    features_sent: Bools  # by feature: whether the last step holds any of its counts
    covered: Bools  # by date pair: whether its report is one that the model has seen
    comparable: Bools  # by date pair: whether its rows make up a stored cell

    @classmethod
    def of(cls, stored: Labelled, pairs: DatePairs, grid: DateGrid, n_features: int) -> "Covered":
        counts = stored.counts
        provenance = provenance_of(stored)
        held, sent = (np.logical_or.reduce(each) for each in zip(*counts.map(_activity), strict=True))
        covered = (pairs.report <= provenance.last_report) & (grid.steps < counts.n_dates)
        whole = _whole_steps(pairs, grid, stored.timeline, provenance)
        comparable = (grid.delays <= counts.max_delay) & ~pairs.open_ended & whole
        sent = np.append(sent, np.zeros(n_features - sent.size, bool))
        last_report = provenance.last_report
        aggregated = provenance.aggregated
        touched = held.any(axis=0)
        touched[: stored.first_release] = held[2, : stored.first_release]  # a fuller export may bring those releases
        return cls(stored.timeline, last_report, aggregated, held[0], touched, sent, covered, comparable)


def _check_increments(rows: Rows, is_old: Bools, grid: DateGrid, stored: Counts, history: Covered) -> Ints:
    """Refuse old rows that differ from their stored cells. Give the positions of those that had been skipped."""
    positions = np.flatnonzero(is_old & history.comparable[rows.pair])
    if not positions.size:
        return positions
    old = rows.take(positions)
    n_dates = np.int64(stored.n_dates)
    steps = grid.steps[old.pair]
    covered = np.flatnonzero(marked(steps, int(n_dates))[stored.columns.sum(axis=0)])
    date_of, step_of = stored.columns[:, covered].cumsum(axis=0)
    columns = np.searchsorted(covered, first_column(steps, stored.n_delays) + grid.delays[old.pair])
    counts, gaps, backlogs = (layer.select(covered).to_sparse() for layer in stored.layers)
    sums = counts + backlogs
    held = (abs(sums) + gaps).tocoo()
    # Rows that touch no stored part of any release are a late part of it. So are those of an empty step.
    touched = marked(held.row * n_dates + step_of[held.col], sums.shape[0] * n_dates)
    if not touched[old.series * n_dates + steps].any():
        return positions
    skipped = ~history.touched[steps]

    given = scipy.sparse.csr_array((old.known_values.astype(np.float64), (old.series, columns)), sums.shape)
    values, expected, in_gap = (_at(matrix, old.series, columns) for matrix in (given, sums, gaps))
    differing = _differ(values, expected)
    differing[old.unknown] |= in_gap[old.unknown] == 0
    differing = differing & ~skipped
    if differing.any():
        row = old.first_of(differing)
        value = np.nan if np.isnan(old.values[row]) else values[row]
        raise _contradiction(old, row, value, np.nan if in_gap[row] else expected[row])

    cells = sums.tocoo()
    in_scope = marked(old.series, sums.shape[0])[cells.row] & (date_of[cells.col] >= grid.dates[old.pair].min())
    absent = in_scope & (cells.data != 0) & (_at(given, cells.row, cells.col) == 0)
    if absent.any():
        cell = int(absent.argmax())
        location, feature = divmod(int(cells.row[cell]), stored.n_features)
        date, step = as_dates(history.timeline.days(np.array([date_of[cells.col[cell]], step_of[cells.col[cell]]])))
        raise InputError(
            f"The data contradicts the stored history: it repeats the reports of {step}, but has no row for "
            f"{rows.legend.locations[location]}, {rows.legend.features[feature]}, {date}, where the model holds "
            f"{amount(cells.data[cell])}. {REMEDY}"
        )
    return positions[skipped]


def _check_totals(old: Rows, grid: DateGrid, stored: Counts, latest: Totals, history: Covered) -> None:
    """Refuse old running totals that differ from what had been stored by their report date. ``old`` is sorted."""
    dates = grid.dates[old.pair]
    steps = grid.steps[old.pair]
    days = old.days
    held = np.full(old.values.size, np.nan)
    if old.values.size and not history.aggregated:
        # There is something to compare with at the end of a step in which a snapshot was stored, outside gaps.
        comparable = history.released[steps] & (steps - dates <= stored.max_delay)
        comparable[:-1] &= (np.diff(old.series) != 0) | (np.diff(days) != 0) | (np.diff(steps) != 0)
        for block, counts, gaps in stored.slabs(int(dates.min())):
            rows = np.flatnonzero(comparable & (block.start <= dates) & (dates < block.stop))
            cells = dates[rows] - block.start, (steps - dates)[rows], old.series[rows]
            held[rows] = np.where(gaps == 0, counts.cumsum(axis=1), np.nan)[cells]
    newest = old.legend.report[old.pair] == history.last_report
    held[newest] = np.nan_to_num(latest.at(old.series[newest], days[newest]))
    differing = _differ(old.values, held) & ~np.isnan(held + old.values)
    if differing.any():
        row = old.first_of(differing)
        raise _contradiction(old, row, old.values[row], held[row])


def unseen(
    rows: Rows, grid: DateGrid, stored: Counts, latest: Totals | None, was_there: Bools, history: Covered
) -> Rows:
    """Return the rows that are new to the model, and refuse old ones that contradict it.

    ``latest`` holds the stored running totals, and is None for increments.
    """
    is_old = history.covered[rows.pair] & was_there[rows.series]
    # A location or feature that was absent from the latest release may still send its part.
    absent = ~(history.features_sent & _sent(stored).any(axis=1, keepdims=True)).ravel()
    is_old &= ~(absent[rows.series] & (grid.steps == stored.n_dates - 1)[rows.pair])
    if latest is None:
        is_old[_check_increments(rows, is_old, grid, stored, history)] = False
    else:
        _check_totals(rows.take(is_old), grid, stored, latest, history)
    return rows.take(~is_old)
