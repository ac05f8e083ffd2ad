"""A later table added to stored reports, so that nothing is counted twice and nothing is overwritten."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Bools, Ints, Sparse
from mtc_fast.errors import InputError
from mtc_fast.io import checks, totals
from mtc_fast.io.cells import Source, Timing, account, latest, place
from mtc_fast.io.options import Options
from mtc_fast.io.parse import parse
from mtc_fast.io.read import check_last_step
from mtc_fast.io.rows import Rows, amount, marked
from mtc_fast.reports import Layers, Reports, first_column
from mtc_fast.tensors.packing import pack_sparse
from mtc_fast.timeline import as_dates

_MEND = "Nothing was changed. If the history was corrected, fit afresh on the full export. Otherwise mend the file."


class Delivery(NamedTuple):
    reports: Reports
    amended: bool  # whether steps that were already stored have changed


def _contradiction(rows: Rows, row: int, value: float, stored: float) -> InputError:
    given, held = ("an unknown count" if np.isnan(number) else amount(number) for number in (value, stored))
    return InputError(
        f"The data contradicts the stored history: {rows.place(row)} gives {given} for {rows.describe(row)}, "
        f"but the model holds {held}. {_MEND}"
    )


def _lookup(matrix: Sparse, rows: Ints, columns: Ints) -> Any:
    return matrix[rows, columns] if rows.size else np.zeros(0)


def _check_increments(old: Rows, timing: Timing, reports: Reports) -> Rows:
    """Refuse rows that differ from their stored cells. Give back those of deliveries that had been skipped."""
    n_delays, (dates, delays) = reports.max_delay + 1, reports._columns
    old = old.during((timing.dates >= 0) & (timing.delays < n_delays) & ~old.open_ended)
    if not old.values.size:
        return old
    steps = timing.steps[old.timing]
    columns = first_column(steps, n_delays) + timing.delays[old.timing]
    covered = np.flatnonzero(np.isin(dates + delays, steps))
    counts, gaps, lumps = (layer.select(covered).to_sparse() for layer in reports._layers)
    columns, stored, step_of = np.searchsorted(covered, columns), counts + lumps, (dates + delays)[covered]
    held = (abs(stored) + gaps).tocoo()
    # A step with nothing in it was skipped. So was a series' share of a step, if the rows touch no stored share.
    shares = held.row * np.int64(reports.shape[2]) + step_of[held.col]
    if not np.isin(old.series * np.int64(reports.shape[2]) + steps, shares).any():
        return old
    skipped = ~np.isin(steps, step_of[held.col])
    given = scipy.sparse.csr_array((old.known_values.astype(np.float64), (old.series, columns)), stored.shape)
    values, expected = _lookup(given, old.series, columns), _lookup(stored, old.series, columns)
    unknown = _lookup(gaps, old.series, columns) > 0
    differing = ~np.isclose(values, expected, rtol=1e-9, atol=1e-9)
    differing[old.unknown] |= ~unknown[old.unknown]
    if (differing := differing & ~skipped).any():
        row = old.first_of(differing)
        value = np.nan if np.isnan(old.values[row]) else values[row]
        raise _contradiction(old, row, value, np.nan if unknown[row] else expected[row])
    cells = stored.tocoo()
    in_scope = marked(old.series, stored.shape[0])[cells.row] & (dates[covered][cells.col] >= timing.dates[old.used].min())
    if (absent := in_scope & (cells.data != 0) & (_lookup(given, cells.row, cells.col) == 0)).any():
        cell = int(absent.argmax())
        location, feature = divmod(int(cells.row[cell]), len(reports.features))
        date, step = reports.dates[[dates[covered][cells.col[cell]], step_of[cells.col[cell]]]]
        raise InputError(
            f"The data contradicts the stored history: it repeats the reports of {step}, but has no row for "
            f"{reports.locations[location]}, {reports.features[feature]}, {date}, where the model holds "
            f"{amount(cells.data[cell])}. {_MEND}"
        )
    return old.take(skipped)


def _check_totals(old: Rows, timing: Timing, reports: Reports, source: Source) -> None:
    """Refuse running totals, ``in_order``, that differ from what had been stored by their report date."""
    old = old.during(timing.dates >= 0)
    dates, steps, days = timing.dates[old.timing], timing.steps[old.timing], old.reference[old.timing]
    stored = np.full(old.values.size, np.nan)
    if not source.aggregated:
        last_in_step = np.ones(old.values.size, bool)
        last_in_step[:-1] = (np.diff(old.series) != 0) | (np.diff(days) != 0) | (np.diff(steps) != 0)
        for block, counts, gaps in reports._blocks(int(dates.min(initial=reports.shape[2]))):
            rows = np.flatnonzero(last_in_step & (block.start <= dates) & (dates < block.stop) & (steps - dates <= reports.max_delay))
            # A snapshot that was skipped, or that fell in a gap, has nothing to be compared with.
            arrived = reports._layers.counts.column_squares()
            released = np.add.reduceat(arrived, first_column(np.arange(reports.shape[2]), reports.max_delay + 1)) > 0
            cells = dates[rows] - block.start, (steps - dates)[rows], old.series[rows]
            sure = released[steps[rows]] & (np.broadcast_to(gaps, counts.shape)[cells] == 0)
            stored[rows[sure]] = counts.cumsum(axis=1)[cells][sure]
    newest = old.report[old.timing] == source.last_report
    stored[newest] = np.nan_to_num(source.totals.at(old.series[newest], days[newest]))
    differing = ~np.isclose(old.values, stored, rtol=1e-9, atol=1e-9) & ~np.isnan(stored) & ~np.isnan(old.values)
    if differing.any():
        row = old.first_of(differing)
        raise _contradiction(old, row, old.values[row], stored[row])


def _widened(reports: Reports, source: Source, locations: tuple[str, ...], features: tuple[str, ...]) -> tuple[Reports, Source, Bools]:
    """With rows of zeros for new labels, and a mask of the series that were there before."""
    location, feature = np.divmod(np.arange(reports._n_series), len(reports.features))
    moved, n_series = location * len(features) + feature, len(locations) * len(features)
    if n_series > moved.size:
        spread = scipy.sparse.csr_array((np.ones(moved.size), (moved, np.arange(moved.size))), (n_series, moved.size))
        layers = Layers(*(pack_sparse(spread @ layer.to_sparse()) for layer in reports._layers))
        reports = replace(reports, locations=locations, features=features, _layers=layers)
        source = replace(source, totals=source.totals._replace(series=moved[source.totals.series]))
    return reports, source, marked(moved, n_series)


def _labels(rows: Rows, reports: Reports, notes: list[str]) -> list[tuple[str, ...]]:
    both = []
    for role, stored, seen in zip(("location", "feature"), (reports.locations, reports.features), rows.labels_in_use(), strict=True):
        new = sorted(seen - set(stored))
        if seen == {"all"} and len(stored) == 1:  # the table has no such column, and needs none
            both.append(("all",))
            continue
        if new and "all" in (*new, stored[0] if len(stored) == 1 else ""):
            raise InputError(f"Only one of the model and the data has a {role} column. Give the same columns as before.")
        if twins := {label.lstrip("0") for label in new if label.isdigit()} & {s.lstrip("0") for s in stored if s not in seen}:
            raise InputError(
                f"The {role} {min(twins)} is written with other leading zeros than in the model. "
                "Export that column as text. Nothing was changed."
            )
        if new:
            notes.append(f"New {role}s: {', '.join(new[:10])}{', ...' if len(new) > 10 else ''}.")
        both.append((*stored, *new))
    return both


def deliver(reports: Reports, data: Any, as_of: int | None, overrides: dict[str, Any]) -> Delivery:
    """``reports`` with all that is new in ``data``. Its notes are those of this delivery."""
    timeline, n_before, notes = reports._timeline, reports.shape[2], list[str]()
    source = reports._source or Source(Options(), 0, False, totals.Totals.none()).through(reports)
    rows, options = parse(data, replace(source.options, cumulative=None).updated(**overrides), notes, as_of, reports.step)
    cumulative = bool(options.cumulative or (source.options.cumulative and "cumulative" not in overrides))
    if cumulative and not source.totals.values.size:
        dates, series = np.nonzero(reports._totals)
        known = totals.Totals(series, timeline.days(dates), reports._totals[dates, series])
        source = replace(source, totals=source.totals.overlaid(known))
    if not source.aggregated and (between := timeline.days(Timing.of(rows, timeline).dates) != rows.reference)[rows.used].any():
        row = rows.first_of(between[rows.timing])
        raise InputError(
            f"The reference date in {rows.place(row)} ({rows.describe(row)}) falls between the model's "
            f"{reports.step}s, of which the last is {reports.dates[-1]}. {_MEND}"
        )
    for days, role in ((rows.reference, "reference date"), (rows.report, "report date")):
        if as_of is None:
            checks.check_strays(rows, days, role, timeline.days(np.arange(n_before)), check_early=False)
    locations, features = _labels(rows, reports, notes)
    end = latest(rows, timeline, cumulative) or (n_before - 1, source.last_report)
    n_dates = max(n_before, end[0] + 1)
    checks.check_size(len(locations) * len(features), n_dates, reports.max_delay + 1)
    reports, source, was_there = _widened(reports, source, locations, features)
    rows, timing = rows.relabelled(locations, features), Timing.of(rows, timeline)
    rows = rows.during(timing.steps < n_dates)
    if cumulative:
        rows = totals.in_order(rows, summed=bool(options.sum_over))
    seen = (rows.report <= source.last_report) & (timing.steps < n_before)
    is_new, first_seen, backfill = ~(seen[rows.timing] & was_there[rows.series]), None, None
    if cumulative:
        _check_totals(rows.take(~is_new), timing, reports, source)
    else:
        numbered = replace(rows, sources=None, locate=rows.place)
        skipped = _check_increments(numbered.take(~is_new), timing, reports)
        is_new[slice(None) if skipped.sources is None else skipped.sources] |= skipped.values.size > 0
    if n_repeated := np.count_nonzero(~is_new):
        notes.append(f"{n_repeated:,} rows had been seen before, and were not counted again.")
    rows, running = rows.take(is_new), totals.Totals.none()
    if cumulative:
        rows, first_seen, running = totals.increments(rows, source.totals)
        backfill = totals.backfilled(rows, first_seen, timing.steps, timing.delays, reports.max_delay, opening=False)
        backfill &= ~was_there[rows.series]
    account(rows, timing, backfill, n_dates, reports.max_delay, notes)
    earlier = place(rows, timing, backfill, range(n_before), reports.max_delay) if (timing.steps[rows.used] < n_before).any() else None
    amended = not was_there.all()
    if earlier is not None and any(layer.column_squares().any() for layer in earlier):
        sums = (mine.to_sparse() + theirs.to_sparse() for mine, theirs in zip(reports._layers, earlier, strict=True))
        reports, amended = replace(reports, _layers=Layers(*map(pack_sparse, sums))), True
    if n_dates > n_before:
        if empty := sorted(set(range(n_before, n_dates)) - set(timing.steps[rows.used])):
            notes.append(f"Nothing was reported in {len(empty)} of the new {reports.step}s, first on {as_dates(timeline.days(empty[0]))}.")
        check_last_step(rows, timeline, n_dates - 1, end[1], notes)
        reports = reports._extended(place(rows, timing, backfill, range(n_before, n_dates), reports.max_delay), n_dates - n_before)
    elif not amended:
        notes.append("The data holds nothing new for the model, which is unchanged.")
    options = replace(options, cumulative=cumulative)
    source = Source(options, max(source.last_report, end[1]), source.aggregated, running)
    return Delivery(replace(reports, notes=tuple(notes), _source=source), amended)
