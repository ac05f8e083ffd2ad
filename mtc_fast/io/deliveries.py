"""A later table added to stored reports, so that nothing is counted twice and nothing is overwritten."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Bools
from mtc_fast.errors import InputError, listing
from mtc_fast.io import checks, overlap, totals
from mtc_fast.io.cells import Source, Timing, account, latest, place
from mtc_fast.io.options import Options
from mtc_fast.io.parse import parse
from mtc_fast.io.rows import Rows, marked
from mtc_fast.io.totals import Totals
from mtc_fast.reports import Layers, Reports
from mtc_fast.tensors.packing import pack_sparse


class Delivery(NamedTuple):
    reports: Reports
    amended: bool  # whether steps that were already stored have changed


def _check_dates(rows: Rows, reports: Reports, source: Source, bounded: bool) -> None:
    timeline = reports._timeline
    if not bounded:
        for days, role in ((rows.reference, "reference date"), (rows.report, "report date")):
            checks.check_strays(rows, days, role, timeline.days(np.arange(reports.shape[2])), check_early=False)
        checks.check_last_report(rows)
    between = rows.used & (timeline.days(Timing.of(rows, timeline).dates) != rows.reference)
    if between.any() and not source.aggregated:
        row = rows.first_of(between[rows.timing])
        raise InputError(
            f"The reference date in {rows.place(row)} ({rows.describe(row)}) falls between the model's "
            f"{reports.step}s, of which the last is {reports.dates[-1]}. {overlap.MEND}"
        )


def _labels(role: str, stored: tuple[str, ...], seen: set[str], notes: list[str]) -> tuple[str, ...]:
    """The stored labels, and then the new ones."""
    new = sorted(seen - set(stored))
    if new and (new == ["all"] or stored == ("all",)):
        raise InputError(f"Only one of the model and the data has a {role} column. Give the same columns as before.")
    absent = {label.lstrip("0"): label for label in stored if label not in seen and label.isdigit()}
    if twin := next((label for label in new if label.lstrip("0") in absent), None):
        raise InputError(
            f"The data has the {role} {twin!r} where the model has {absent[twin.lstrip('0')]!r}, so leading zeros "
            "seem to have been stripped. Export that column as text."
        )
    if new:
        notes.append(f"New {role}s: {listing(new, 10)}.")
    return (*stored, *new)


def _widened(reports: Reports, source: Source, labels: list[tuple[str, ...]]) -> tuple[Reports, Source, Bools]:
    """With rows of zeros for new labels, and a mask of the series that were there before."""
    location, feature = np.divmod(np.arange(reports._n_series), len(reports.features))
    moved, n_series = location * len(labels[1]) + feature, len(labels[0]) * len(labels[1])
    if n_series > moved.size:
        spread = scipy.sparse.csr_array((np.ones(moved.size), (moved, np.arange(moved.size))), (n_series, moved.size))
        layers = Layers(*(pack_sparse(spread @ layer.to_sparse()) for layer in reports._layers))
        reports = replace(reports, locations=labels[0], features=labels[1], _layers=layers)
        source = replace(source, totals=source.totals._replace(series=moved[source.totals.series]))
    return reports, source, marked(moved, n_series)


def _unseen(rows: Rows, timing: Timing, reports: Reports, source: Source, was_there: Bools, notes: list[str]) -> Rows:
    """The rows that are new to the model. The others must agree with it."""
    before = (rows.report <= source.last_report) & (timing.steps < reports.shape[2])
    is_old = before[rows.timing] & was_there[rows.series]
    overlap.check_renamed(rows, before, was_there, reports)
    # A location or feature that was absent from the latest release may still send its part.
    sent = (reports._release(reports.shape[2] - 1) != 0).any(axis=0).reshape(reports.shape[:2])
    absent = ~(sent.any(axis=0) & sent.any(axis=1, keepdims=True)).ravel()
    is_old &= ~(absent[rows.series] & (timing.steps == reports.shape[2] - 1)[rows.timing])
    if source.options.cumulative:
        overlap.check_totals(rows.take(is_old), timing, reports, source)
    else:
        is_old[overlap.check_increments(rows, is_old, timing, reports, source)] = False
    if n_old := np.count_nonzero(is_old):
        notes.append(f"{n_old:,} rows are from reports that the model already covers, and were not counted again.")
    return rows.take(~is_old)


def _stored_totals(reports: Reports, source: Source) -> Totals:
    """If running totals follow increments, they go on from the sums of those."""
    if source.totals.values.size:
        return source.totals.take(source.totals.days >= reports._timeline.start)
    series, dates = np.nonzero(reports._totals.T)
    return Totals(series, reports._timeline.days(dates), reports._totals[dates, series])


def _added(reports: Reports, rows: Rows, timing: Timing, backfill: Bools | None, n_dates: int) -> Delivery:
    n_before, amended = reports.shape[2], False
    if (timing.steps[rows.used] < n_before).any() or (backfill is not None and backfill.any()):
        earlier = place(rows, timing, backfill, range(n_before), reports.max_delay)
        if amended := any(layer.column_squares().any() for layer in earlier):
            sums = (mine.to_sparse() + new.to_sparse() for mine, new in zip(reports._layers, earlier, strict=True))
            reports = replace(reports, _layers=Layers(*map(pack_sparse, sums)))
    if n_dates > n_before:
        later = place(rows, timing, backfill, range(n_before, n_dates), reports.max_delay)
        reports = reports._extended(later, n_dates - n_before)
    return Delivery(reports, amended)


def deliver(reports: Reports, data: Any, as_of: int | None, overrides: dict[str, Any]) -> Delivery:
    """``reports`` with all that is new in ``data``. Its notes are those of this delivery."""
    timeline, n_before, notes = reports._timeline, reports.shape[2], list[str]()
    source = reports._source or Source(Options(), 0, False, Totals.none()).through(reports)
    stored = replace(source.options, cumulative=source.options.cumulative if source.declared else None)
    rows, options = parse(data, stored.updated(**overrides), notes, as_of, reports.step)
    cumulative = bool(options.cumulative)
    running = _stored_totals(reports, source) if cumulative else Totals.none()
    source = replace(source, options=options, totals=running, declared=source.declared or "cumulative" in overrides)
    _check_dates(rows, reports, source, bounded=as_of is not None)

    end = latest(rows, timeline) or (n_before - 1, source.last_report)
    n_dates, timing = max(n_before, end[0] + 1), Timing.of(rows, timeline)
    if (older := rows.used & (timing.dates < 0) & (rows.report > source.last_report)).any():
        notes.append(f"Left out {rows.tally()[older].sum():,.0f} rows dated before the history that the model keeps.")
    rows = rows.during((timing.dates >= 0) & ((timing.steps < n_dates) | (not cumulative)))
    roles = zip(("location", "feature"), (reports.locations, reports.features), rows.labels_in_use(), strict=True)
    labels = [_labels(*role, notes) for role in roles]
    checks.check_size(len(labels[0]) * len(labels[1]), n_dates, reports.max_delay + 1)
    reports, source, was_there = _widened(reports, source, labels)

    rows, backfill = rows.relabelled(*labels), None
    if cumulative:
        rows = totals.in_order(rows, summed=bool(options.sum_over))
    rows = _unseen(rows, timing, reports, source, was_there, notes)
    if "cumulative" not in overrides:
        overlap.check_kind(rows, timing, reports, cumulative)
    if cumulative:
        rows, first_seen, running = totals.increments(rows, source.totals)
        backfill = totals.backfilled(rows, first_seen, timing.steps, timing.delays, reports.max_delay, opening=False)
        backfill &= ~was_there[rows.series]
    account(rows, timing, backfill, n_dates, reports.max_delay, notes)
    reports, amended = _added(reports, rows, timing, backfill, n_dates)
    amended |= not was_there.all()

    if skipped := sorted(set(range(n_before, n_dates)) - set(timing.steps[rows.used])):
        first = reports.dates[skipped[0]]
        notes.append(f"Nothing was reported in {len(skipped)} of the new {reports.step}s, the first being {first}.")
    if n_dates > n_before:
        checks.check_last_step(rows, timeline, n_dates - 1, end[1], notes)
        checks.check_labels(reports, notes)
    elif not amended:
        notes.append("The data holds nothing new for the model, which is unchanged.")
    source = replace(source, last_report=max(source.last_report, end[1]), totals=running)
    return Delivery(replace(reports, notes=tuple(notes), _source=source), amended)
