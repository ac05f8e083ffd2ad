"""Rows added to a history, so that nothing is counted twice and nothing is overwritten."""

from typing import NamedTuple

import numpy as np

from mtc_fast.counts.counts import Counts
from mtc_fast.counts.limits import check_size
from mtc_fast.io.assembly import cells, checks, overlap, rhythm, series, totals
from mtc_fast.io.assembly.cells import Timing
from mtc_fast.io.assembly.extent import Bounds, first_extent, later_extent, settle_max_delay
from mtc_fast.io.assembly.receipt import Receipt, receipt_of, running_totals
from mtc_fast.io.assembly.totals import Totals
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.options import Options
from mtc_fast.reports import Labelled


class Delivery(NamedTuple):
    labelled: Labelled
    amended: bool  # whether steps that were already stored have changed


def assemble(
    rows: Rows, options: Options, declared: bool, bounds: Bounds, stored: Labelled | None, notes: list[str]
) -> Delivery:
    """``stored`` with all that is new in the rows. ``declared`` is whether the user said what kind the counts are."""
    cumulative, running = bool(options.cumulative), Totals.none()
    rows, extent = later_extent(rows, stored, bounds, notes) if stored else first_extent(rows, options, bounds, notes)
    timing, n_dates = Timing.of(rows, extent.timeline), extent.n_dates
    locations, features = series.labels_for(rows, stored, notes)
    check_size(len(locations) * len(features), n_dates, stored.counts.n_delays if stored else 1)
    rows, was_there = rows.relabelled(locations, features), np.zeros(len(locations) * len(features), bool)

    if cumulative:
        rows = totals.in_order(rows.during(timing.steps < n_dates), summed=bool(options.sum_over))
    if stored:
        stored, was_there = series.widened(stored, locations, features)
        running = running_totals(stored) if cumulative else running
        stored = stored._replace(receipt=receipt_of(stored)._replace(totals=running))
        rows = overlap.unseen(rows, timing, stored, cumulative, was_there, notes)
        if not declared:
            overlap.check_kind(rows, timing, stored, cumulative)
    first_seen = backfill = None
    if cumulative:
        rows, first_seen, running = totals.increments(rows, running)
        if stored:
            rows = totals.after_blanks(rows, timing.dates, stored.counts)

    if stored:
        before = stored.counts
    else:
        rhythm.check_delays_shown(rows, timing, first_seen, n_dates, notes)
        max_delay = settle_max_delay(rows, timing, first_seen, n_dates, bounds.max_delay, notes)
        before = Counts.empty(len(locations), len(features), max_delay + 1)
    if first_seen is not None:
        backfill = totals.backfilled(
            rows, first_seen, timing.steps, timing.delays, before.max_delay, opening=not stored
        )
        backfill &= ~was_there[rows.series]
    cells.account(rows, timing, backfill, n_dates, before.max_delay, notes)
    counts, amended = cells.added(before, rows, timing, backfill, n_dates)
    amended |= bool(stored and not was_there.all())

    result = Labelled(counts, locations, features, extent.timeline)
    if n_dates > before.n_dates:
        rhythm.check_last_step(
            rows, extent.timeline, n_dates - 1, max(extent.last_report, bounds.as_of or extent.last_report), notes
        )
        if stored:
            rhythm.check_skipped(rows, timing, result, before.n_dates, notes)
        else:
            rhythm.check_kind(rows, cumulative, declared, notes)
            rhythm.check_report_spacing(rows, extent.timeline, notes)
            checks.check_total_strata(result, notes)
        checks.check_labels(result, notes)
    elif not amended:
        notes.append("The data holds nothing new for the model, which is unchanged.")
    if not was_there.all():
        checks.check_spellings(result, not (rows.cases or options.sum_over), notes)
    declared |= bool(stored and receipt_of(stored).declared)
    receipt = Receipt(options, extent.last_report, extent.aggregated, running, declared)
    return Delivery(result._replace(notes=tuple(notes), receipt=receipt), amended)
