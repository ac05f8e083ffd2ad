"""The rows of a delivery, checked against what the model has stored."""

import numpy as np
import scipy.sparse

from mtc_fast._types import Bools, Floats, Ints, Sparse
from mtc_fast.counts.layers import first_column
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.cells import Timing
from mtc_fast.io.assembly.receipt import Receipt, receipt_of
from mtc_fast.io.layouts.rows import Rows, marked
from mtc_fast.io.notes import amount
from mtc_fast.reports import Labelled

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


def _whole_steps(rows: Rows, timing: Timing, stored: Labelled, receipt: Receipt) -> Bools:
    """Where a step sums several report days, rows that cover only some of them cannot be compared with it."""
    days, (opens, next_opens) = rows.report[rows.used], (stored.timeline.days(timing.steps + n) for n in (0, 1))
    if not days.size or not (receipt.aggregated or (np.diff(np.unique(days)) == 1).any()):
        return np.ones(opens.size, bool)
    return (days.min() <= opens) & (days.max() >= np.minimum(next_opens - 1, receipt.last_report))


def _check_renamed(rows: Rows, before: Bools, was_there: Bools, stored: Labelled) -> None:
    """Refuse a repeated history that has gained one label and lost another: its counts would be there twice."""
    if was_there.all():
        return
    old = rows.during(before)
    seen = marked(old.series, was_there.size)
    if not ((seen & was_there).any() and (seen & ~was_there).any()):
        return
    seen, known = seen.reshape(stored.counts.shape[:2]), was_there.reshape(stored.counts.shape[:2])
    first = int(stored.timeline.steps(old.reference[old.used].min()))
    held = stored.counts.series_first(stored.counts.totals[first:]) != 0
    for labels, axis in ((stored.locations, 1), (stored.features, 0)):
        lost, gained = held.any((axis, 2)) & ~seen.any(axis), seen.any(axis) & ~known.any(axis)
        if lost.any() and gained.any():
            raise InputError(
                f"The data repeats the stored history without {labels[lost.argmax()]!r} and with the new "
                f"{labels[gained.argmax()]!r}, as if a label had been renamed. {MEND}"
            )


def check_kind(new: Rows, timing: Timing, stored: Labelled, cumulative: bool) -> None:
    """Refuse increments that look like the stored totals, and running totals that look like increments."""
    new = new.during((timing.steps == stored.counts.n_dates) & (timing.delays >= 2))
    held = stored.counts.totals[timing.dates[new.timing], new.series] if new.values.size else np.zeros(0)
    ratios = new.known_values[held > 0] / held[held > 0]
    if ratios.size >= 5 and np.mean(ratios < 0.5 if cumulative else np.abs(ratios - 1.2) <= 0.25) >= 0.9:
        seeming, flags = ("increments", ("--no-", "--")) if cumulative else ("running totals", ("--", "--no-"))
        raise InputError(
            f"Beside the stored history, the new counts look like {seeming}. Give {flags[0]}cumulative if they are, "
            f"and {flags[1]}cumulative if not. Nothing was changed."
        )


def _check_increments(rows: Rows, is_old: Bools, timing: Timing, stored: Labelled, receipt: Receipt) -> Ints:
    """Refuse old rows that differ from their stored cells. Give the positions of those that had been skipped."""
    stored_here = (
        (timing.delays <= stored.counts.max_delay) & ~rows.open_ended & _whole_steps(rows, timing, stored, receipt)
    )
    positions = np.flatnonzero(is_old & stored_here[rows.timing])
    if not positions.size:
        return positions
    old, n_dates = rows.take(positions), np.int64(stored.counts.n_dates)
    steps = timing.steps[old.timing]
    covered = np.flatnonzero(marked(steps, int(n_dates))[stored.counts.columns.sum(axis=0)])
    date_of, step_of = stored.counts.columns[:, covered].cumsum(axis=0)
    columns = np.searchsorted(covered, first_column(steps, stored.counts.max_delay + 1) + timing.delays[old.timing])
    counts, gaps, lumps = (layer.select(covered).to_sparse() for layer in stored.counts.layers)
    sums = counts + lumps
    held = (abs(sums) + gaps).tocoo()
    # Rows that touch no stored part of any release are a late part of it. So are those of an empty step.
    touched = marked(held.row * n_dates + step_of[held.col], sums.shape[0] * n_dates)
    if not touched[old.series * n_dates + steps].any():
        return positions
    skipped = ~marked(step_of[held.col], int(n_dates))[steps]

    given = scipy.sparse.csr_array((old.known_values.astype(np.float64), (old.series, columns)), sums.shape)
    values, expected, in_gap = (_at(matrix, old.series, columns) for matrix in (given, sums, gaps))
    differing = _differ(values, expected)
    differing[old.unknown] |= in_gap[old.unknown] == 0
    if (differing := differing & ~skipped).any():
        row = old.first_of(differing)
        value = np.nan if np.isnan(old.values[row]) else values[row]
        raise _contradiction(old, row, value, np.nan if in_gap[row] else expected[row])

    cells = sums.tocoo()
    in_scope = marked(old.series, sums.shape[0])[cells.row] & (date_of[cells.col] >= timing.dates[old.used].min())
    if (absent := in_scope & (cells.data != 0) & (_at(given, cells.row, cells.col) == 0)).any():
        cell = int(absent.argmax())
        location, feature = divmod(int(cells.row[cell]), len(stored.features))
        date, step = stored.dates[[date_of[cells.col[cell]], step_of[cells.col[cell]]]]
        raise InputError(
            f"The data contradicts the stored history: it repeats the reports of {step}, but has no row for "
            f"{stored.locations[location]}, {stored.features[feature]}, {date}, where the model holds "
            f"{amount(cells.data[cell])}. {MEND}"
        )
    return positions[skipped]


def _check_totals(old: Rows, timing: Timing, stored: Labelled, receipt: Receipt) -> None:
    """Refuse old running totals, in order, that differ from what had been stored by their report date."""
    dates, steps, days = timing.dates[old.timing], timing.steps[old.timing], old.reference[old.timing]
    held = np.full(old.values.size, np.nan)
    if old.values.size and not receipt.aggregated:
        # There is something to compare with at the end of a step in which a snapshot was stored, outside gaps.
        firsts = first_column(np.arange(stored.counts.n_dates), stored.counts.max_delay + 1)
        released = np.add.reduceat(stored.counts.layers.observed.column_squares(), firsts) > 0
        comparable = released[steps] & (steps - dates <= stored.counts.max_delay)
        comparable[:-1] &= (np.diff(old.series) != 0) | (np.diff(days) != 0) | (np.diff(steps) != 0)
        for block, counts, gaps in stored.counts.slabs(int(dates.min())):
            rows = np.flatnonzero(comparable & (block.start <= dates) & (dates < block.stop))
            cells = dates[rows] - block.start, (steps - dates)[rows], old.series[rows]
            held[rows] = np.where(gaps == 0, counts.cumsum(axis=1), np.nan)[cells]
    newest = old.report[old.timing] == receipt.last_report
    held[newest] = np.nan_to_num(receipt.totals.at(old.series[newest], days[newest]))
    if (differing := _differ(old.values, held) & ~np.isnan(held + old.values)).any():
        row = old.first_of(differing)
        raise _contradiction(old, row, old.values[row], held[row])


def unseen(rows: Rows, timing: Timing, stored: Labelled, cumulative: bool, was_there: Bools, notes: list[str]) -> Rows:
    """The rows that are new to the model. The others must agree with it."""
    receipt = receipt_of(stored)
    before = (rows.report <= receipt.last_report) & (timing.steps < stored.counts.n_dates)
    is_old = before[rows.timing] & was_there[rows.series]
    _check_renamed(rows, before, was_there, stored)
    # A location or feature that was absent from the latest release may still send its part.
    sent = (stored.counts.release(stored.counts.n_dates - 1) != 0).any(axis=0).reshape(stored.counts.shape[:2])
    absent = ~(sent.any(axis=0) & sent.any(axis=1, keepdims=True)).ravel()
    is_old &= ~(absent[rows.series] & (timing.steps == stored.counts.n_dates - 1)[rows.timing])
    if cumulative:
        _check_totals(rows.take(is_old), timing, stored, receipt)
    else:
        is_old[_check_increments(rows, is_old, timing, stored, receipt)] = False
    if n_old := np.count_nonzero(is_old):
        notes.append(f"{n_old:,} rows are from reports that the model already covers, and were not counted again.")
    return rows.take(~is_old)
