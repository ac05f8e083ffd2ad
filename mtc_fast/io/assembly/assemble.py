"""Rows added to a history, so that nothing is counted twice and nothing is overwritten."""

import re
from dataclasses import replace
from functools import reduce
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.blocks.blocks import block_edges
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.limits import check_size
from mtc_fast.errors import listing
from mtc_fast.io.assembly import block, cells, checks, overlap, renaming, rhythm, series
from mtc_fast.io.assembly.block import Findings, Plan
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.extent import (
    Bounds,
    Extent,
    check_max_delay,
    choose_max_delay,
    first_extent,
    in_faults,
    later_extent,
    without_future,
)
from mtc_fast.io.assembly.provenance import Provenance, provenance_of
from mtc_fast.io.layouts.batches import Spool
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.io.layouts.rows import Source
from mtc_fast.io.layouts.strata import ADD_UP
from mtc_fast.io.notes import doubt
from mtc_fast.reports import Labelled
from mtc_fast.timeline import ALWAYS

# Past this many rows, those that share a cell are sought only if a column could tell them apart.
_CHECKED_ROWS = 2_000_000
# Releases are full tables if this share of their totals stand unchanged, or of a line list's rows stand again.
_RESTATED = 0.2
_PART = re.compile(r"part|chunk|shard|batch|^(data_?)?\d{1,6}(_\d+)?\.", re.IGNORECASE)


class Delivery(NamedTuple):
    labelled: Labelled
    amended: bool  # whether steps that were already stored have changed


def _plan(source: Source, pairs: DatePairs, extent: Extent, stored: Labelled | None, shape: tuple[int, int]) -> Plan:
    grid = DateGrid.of(pairs, extent.timeline)
    layouts = source.layouts.values()
    layout = next(iter(layouts))
    due = pairs.used & (grid.steps < extent.n_dates)
    # Running totals that are not summed are checked as they are put in order.
    worthwhile = bool(layout.summed) if layout.cumulative else pairs.tallies[ROWS].sum() <= _CHECKED_ROWS
    seeks = not layout.is_line_list and (worthwhile or any(each.unused for each in layouts))
    least_delay = int(grid.delays[due].min()) if due.any() else 0
    plan = Plan(source.layouts, source.tables, grid, extent.n_dates, 0, seeks, least_delay, None, None, None)
    if stored is None:
        return plan._replace(opening=int(grid.steps[due].min()))
    history = overlap.Covered.of(stored, pairs, grid, shape[1])
    old = grid.dates[history.covered & pairs.used]
    first_repeated = int(old.min()) if old.size and shape != stored.counts.shape[:2] else None
    return plan._replace(
        max_delay=stored.counts.max_delay,
        history=history,
        first_repeated=first_repeated,
        has_new_labels=shape != stored.counts.shape[:2],
    )


def _lists_all(findings: list[Findings], plan: Plan) -> bool:
    """Whether each release is a full table, so that a total which it leaves out has gone."""
    n_restated = sum(found.n_restated for found in findings)
    return plan.layout.snapshot or n_restated > _RESTATED * sum(found.n_revisions for found in findings)


def _tell(findings: list[Findings], plan: Plan, names: list[str], notes: list[str]) -> None:
    def total(name: str) -> int:
        return sum(map(attrgetter(name), findings))

    if example := next((found.sharing for found in findings if found.sharing), None):
        notes.append(
            f"{total('n_sharing'):,} rows, such as {example}, share their cell with another and were added to it."
        )
    if n_repeated := total("n_repeated"):
        note = f"{n_repeated:,} rows repeat those of another file, and were counted once."
        if plan.layout.is_line_list or plan.layout.identifiers or all(_PART.search(Path(name).name) for name in names):
            doubt(f"{note} If the files are parts of one table, {ADD_UP}.", notes)
        else:
            notes.append(note)
    if n_relisted := total("n_relisted"):
        notes.append(f"{n_relisted:,} rows repeat a {plan.layout.case_id}. Each case counts once, at its first report.")
    if total("n_gone") and _lists_all(findings, plan):
        doubt(
            f"{total('n_gone'):,} totals are no longer listed by later releases, and were kept at their last value: "
            f"{listing([found.gone for found in findings if found.gone], 3)} among them. If a label was renamed or "
            "merged, it counts twice: use the new one in the old releases too. If rows were withdrawn, list them as 0.",
            notes,
        )
    if n_old := total("n_old"):
        notes.append(f"{n_old:,} rows are from reports that the model already covers, and were not counted again.")
    if n_backfilled := total("n_backfilled"):
        notes.append(
            f"{n_backfilled:,} totals were first seen long after their date. "
            "They count as reported, but say nothing about delays."
        )


def _joined(findings: list[Findings], result: Labelled, before: Ints | None) -> Ints | None:
    """(location, feature): the day on which each series brought its history."""
    joined = np.full(result.counts.shape[:2], ALWAYS)
    if before is not None:
        joined[: before.shape[0], : before.shape[1]] = before
    steps = np.hstack([found.joined_and_left[0] for found in findings])
    if steps.size:
        joined.flat[np.flatnonzero(steps >= 0)] = result.timeline.days(steps[steps >= 0])
    return joined if (joined > ALWAYS).any() else None


def assemble(
    source: Source, declared: bool, bounds: Bounds, stored: Labelled | None, spool: Spool | None, notes: list[str]
) -> Delivery:
    """``stored`` with all that is new in a source. ``declared`` is whether the user said what kind the counts are."""
    options = source.options
    cumulative = bool(source.options.cumulative)
    if not stored:
        series.check_not_identifiers(source)
    pairs = source.pairs if bounds.as_of is None else source.pairs.during(source.pairs.report <= bounds.as_of)
    pairs = without_future(pairs, notes) if cumulative else pairs
    pairs, extent = (
        later_extent(pairs, stored, bounds, notes) if stored else first_extent(pairs, options, bounds, notes)
    )
    labels = series.labels_for(source, pairs, stored, notes)
    n_dates = extent.n_dates
    shape = (len(labels[0]), len(labels[1]))
    check_size(shape[0] * shape[1], n_dates, stored.counts.n_delays if stored else 1, source.batches.n_workers)
    # New locations join the last block, so that the others stay as and where they are.
    edges = (*stored.counts.stored.edges[:-1], shape[0]) if stored else block_edges(*shape)
    plan = _plan(source, pairs, extent, stored, shape)
    rows = source.by_block(pairs, labels, edges, spool)

    if not stored:
        max_delay = bounds.max_delay
        if not max_delay:
            is_restated = cumulative or plan.layout.case_id
            changes = np.sum(rows.map(block.changes, plan), axis=0) if is_restated else pairs.tallies
            max_delay = choose_max_delay(pairs, plan.grid, changes, n_dates, notes)
        check_max_delay(pairs, plan.grid, n_dates, max_delay)
        plan = plan._replace(max_delay=max_delay)
    before = (stored.counts.blocks, provenance_of(stored).totals) if stored else (None, None)
    blocks, findings = rows.split(block.assembled, *before, plan)
    result = Labelled(BlockedCounts.of(blocks.apply(attrgetter("counts"))), *labels, extent.timeline)
    result = result._replace(holidays=stored.holidays) if stored else result

    if stored and plan.first_repeated is not None:
        renaming.check_repeated_history(np.hstack([found.repeated_and_held for found in findings]), stored, labels)
    if not stored and cumulative and not _lists_all(findings, plan):
        renaming.check_handovers(np.hstack([found.joined_and_left for found in findings]), labels, notes)
    if stored and plan.has_new_labels and cumulative and not _lists_all(findings, plan):
        renaming.check_running_totals(
            np.dstack([found.arrived_and_absent for found in findings]), stored, labels, notes
        )
    if stored and not declared:
        overlap.check_kind(np.sum([found.kinds for found in findings], axis=0), cumulative)
    if not stored:
        repeats = not cumulative or any(found.n_revisions for found in findings)
        result = result._replace(why_no_delays=rhythm.why_no_delays(pairs, plan.grid, repeats, n_dates, notes))
    _tell(findings, plan, list(pairs.names), notes)
    placed = (
        replace(pairs, tallies=reduce(np.add, (found.tallies for found in findings))) if plan.changes_rows else pairs
    )
    if not cumulative:
        twins = np.zeros(pairs.used.size) + sum(found.twins for found in findings)
        rhythm.check_repeated_releases(placed, twins, notes)
    sound = None if stored else placed.during(~in_faults(plan.grid, placed.tallies, n_dates))
    cells.account(placed, sound, plan.grid, n_dates, plan.max_delay, notes)

    amended = any(found.amended for found in findings)
    if sound:
        rhythm.check_kind(sound, result.counts, cumulative, declared or plan.layout.is_line_list, notes)
        rhythm.check_report_spacing(pairs, extent.timeline, notes)
        checks.check_total_strata(result, notes)
    if not stored or n_dates > stored.counts.n_dates:
        rhythm.check_last_step(placed if cumulative else pairs, extent, bounds.as_of, notes)
        rhythm.check_skipped(pairs, plan.grid, result, stored.counts.n_dates if stored else n_dates, notes)
        checks.check_labels(result, notes)
    if not stored or shape != stored.counts.shape[:2]:
        one_row_a_cell = not (plan.layout.is_line_list or plan.layout.summed or plan.layout.identifiers)
        checks.check_spellings(result, one_row_a_cell, notes)
    if stored and n_dates == stored.counts.n_dates and not amended:
        notes.append("The data holds nothing new for the model, which is unchanged.")
        result = result._replace(counts=stored.counts)
    totals = blocks.apply(attrgetter("totals")) if cumulative else None
    declared = declared or bool(stored and provenance_of(stored).declared)
    if len(plan.layouts) == 1 and sum(found.n_relisted for found in findings) > _RESTATED * pairs.tallies[ROWS].sum():
        options = replace(options, cumulative=True)
        declared = True  # the next release will list the old cases too
    late_share = (
        cells.late_share(sound, plan.grid, n_dates, plan.max_delay)
        if sound
        else provenance_of(stored or result).late_share
    )
    joined = _joined(findings, result, provenance_of(stored).joined if stored else None)
    provenance = Provenance(options, extent.last_report, extent.aggregated, totals, declared, joined, late_share)
    return Delivery(result._replace(notes=tuple(notes), provenance=provenance), amended)
