"""The rows of a delivery, checked against what the model has stored."""

import numpy as np
import scipy.sparse

from mtc_fast._types import Bools, Floats, Ints, Sparse
from mtc_fast.errors import InputError
from mtc_fast.io.cells import Source, Timing
from mtc_fast.io.rows import Rows, amount, marked
from mtc_fast.reports import Reports, first_column

MEND = "Nothing was changed. If the history was corrected, fit afresh on the full export. Otherwise mend the file."


def _contradiction(rows: Rows, row: int, value: float, stored: float) -> InputError:
    given, held = ("an unknown count" if np.isnan(number) else amount(number) for number in (value, stored))
    return InputError(
        f"The data contradicts the stored history: {rows.place(row)} gives {given} for {rows.describe(row)}, "
        f"but the model holds {held}. {MEND}"
    )


def _differ(one: Floats, other: Floats) -> Bools:
    return ~np.isclose(one, other, rtol=1e-9, atol=1e-9)


def _at(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    return matrix[rows, columns] if rows.size else np.zeros(0)


def _whole_steps(rows: Rows, timing: Timing, reports: Reports, source: Source) -> Bools:
    """Where a step sums several report days, rows that cover only some of them cannot be compared with it."""
    days, (opens, next_opens) = rows.report[rows.used], (reports._timeline.days(timing.steps + n) for n in (0, 1))
    if not days.size or not (source.aggregated or (np.diff(np.unique(days)) == 1).any()):
        return np.ones(opens.size, bool)
    return (days.min() <= opens) & (days.max() >= np.minimum(next_opens - 1, source.last_report))


def check_renamed(rows: Rows, before: Bools, was_there: Bools, reports: Reports) -> None:
    """Refuse a repeated history that has gained one label and lost another: its counts would be there twice."""
    if was_there.all():
        return
    old = rows.during(before)
    seen = marked(old.series, was_there.size)
    if not ((seen & was_there).any() and (seen & ~was_there).any()):
        return
    seen, known = seen.reshape(reports.shape[:2]), was_there.reshape(reports.shape[:2])
    first = int(reports._timeline.steps(old.reference[old.used].min()))
    held = reports._by_label(reports._totals[first:]) != 0
    for labels, axis in ((reports.locations, 1), (reports.features, 0)):
        lost, gained = held.any((axis, 2)) & ~seen.any(axis), seen.any(axis) & ~known.any(axis)
        if lost.any() and gained.any():
            raise InputError(
                f"The data repeats the stored history without {labels[lost.argmax()]!r} and with the new "
                f"{labels[gained.argmax()]!r}, as if a label had been renamed. {MEND}"
            )


def check_kind(new: Rows, timing: Timing, reports: Reports, cumulative: bool) -> None:
    """Refuse increments that look like the stored totals, and running totals that look like increments."""
    new = new.during((timing.steps == reports.shape[2]) & (timing.delays >= 2))
    stored = reports._totals[timing.dates[new.timing], new.series] if new.values.size else np.zeros(0)
    ratios = new.known_values[stored > 0] / stored[stored > 0]
    if ratios.size >= 5 and np.mean(ratios < 0.5 if cumulative else np.abs(ratios - 1.2) <= 0.25) >= 0.9:
        seeming, flags = ("increments", ("--no-", "--")) if cumulative else ("running totals", ("--", "--no-"))
        raise InputError(
            f"Beside the stored history, the new counts look like {seeming}. If they are, give {flags[0]}cumulative, "
            f"and otherwise {flags[1]}cumulative. Nothing was changed."
        )


def check_increments(rows: Rows, is_old: Bools, timing: Timing, reports: Reports, source: Source) -> Ints:
    """Refuse old rows that differ from their stored cells. Give the positions of those that had been skipped."""
    stored_here = (timing.delays <= reports.max_delay) & ~rows.open_ended & _whole_steps(rows, timing, reports, source)
    positions = np.flatnonzero(is_old & stored_here[rows.timing])
    if not positions.size:
        return positions
    old, n_dates = rows.take(positions), np.int64(reports.shape[2])
    steps = timing.steps[old.timing]
    covered = np.flatnonzero(marked(steps, int(n_dates))[reports._columns.sum(axis=0)])
    date_of, step_of = reports._columns[:, covered].cumsum(axis=0)
    columns = np.searchsorted(covered, first_column(steps, reports.max_delay + 1) + timing.delays[old.timing])
    counts, gaps, lumps = (layer.select(covered).to_sparse() for layer in reports._layers)
    stored = counts + lumps
    held = (abs(stored) + gaps).tocoo()
    # Rows that touch no stored part of any release are a late part of it. So are those of an empty step.
    touched = marked(held.row * n_dates + step_of[held.col], stored.shape[0] * n_dates)
    if not touched[old.series * n_dates + steps].any():
        return positions
    skipped = ~marked(step_of[held.col], int(n_dates))[steps]

    given = scipy.sparse.csr_array((old.known_values.astype(np.float64), (old.series, columns)), stored.shape)
    values, expected, in_gap = (_at(matrix, old.series, columns) for matrix in (given, stored, gaps))
    differing = _differ(values, expected)
    differing[old.unknown] |= in_gap[old.unknown] == 0
    if (differing := differing & ~skipped).any():
        row = old.first_of(differing)
        value = np.nan if np.isnan(old.values[row]) else values[row]
        raise _contradiction(old, row, value, np.nan if in_gap[row] else expected[row])

    cells = stored.tocoo()
    in_scope = marked(old.series, stored.shape[0])[cells.row] & (date_of[cells.col] >= timing.dates[old.used].min())
    if (absent := in_scope & (cells.data != 0) & (_at(given, cells.row, cells.col) == 0)).any():
        cell = int(absent.argmax())
        location, feature = divmod(int(cells.row[cell]), len(reports.features))
        date, step = reports.dates[[date_of[cells.col[cell]], step_of[cells.col[cell]]]]
        raise InputError(
            f"The data contradicts the stored history: it repeats the reports of {step}, but has no row for "
            f"{reports.locations[location]}, {reports.features[feature]}, {date}, where the model holds "
            f"{amount(cells.data[cell])}. {MEND}"
        )
    return positions[skipped]


def check_totals(old: Rows, timing: Timing, reports: Reports, source: Source) -> None:
    """Refuse old running totals, in order, that differ from what had been stored by their report date."""
    dates, steps, days = timing.dates[old.timing], timing.steps[old.timing], old.reference[old.timing]
    stored = np.full(old.values.size, np.nan)
    if old.values.size and not source.aggregated:
        # There is something to compare with at the end of a step in which a snapshot was stored, outside gaps.
        firsts = first_column(np.arange(reports.shape[2]), reports.max_delay + 1)
        released = np.add.reduceat(reports._layers.counts.column_squares(), firsts) > 0
        comparable = released[steps] & (steps - dates <= reports.max_delay)
        comparable[:-1] &= (np.diff(old.series) != 0) | (np.diff(days) != 0) | (np.diff(steps) != 0)
        for block, counts, gaps in reports._blocks(int(dates.min())):
            rows = np.flatnonzero(comparable & (block.start <= dates) & (dates < block.stop))
            cells = dates[rows] - block.start, (steps - dates)[rows], old.series[rows]
            stored[rows] = np.where(gaps == 0, counts.cumsum(axis=1), np.nan)[cells]
    newest = old.report[old.timing] == source.last_report
    stored[newest] = np.nan_to_num(source.totals.at(old.series[newest], days[newest]))
    if (differing := _differ(old.values, stored) & ~np.isnan(stored + old.values)).any():
        row = old.first_of(differing)
        raise _contradiction(old, row, old.values[row], stored[row])
