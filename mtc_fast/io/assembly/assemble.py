"""The assembly of a table's rows into counts, as a `first_delivery` or as a `later_delivery` to a stored history.

Both settle the dates and the labels, make a `Plan` that all blocks of locations share, and let each block add its own
rows. They then check what the blocks have found. Nothing is counted twice, and nothing that is stored is overwritten.
"""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mtc_fast.blocks.blocks import Blocks, block_edges
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.limits import check_size
from mtc_fast.io.assembly import block, cells, checks, coverage, listing, renaming, rhythm, series, summed
from mtc_fast.io.assembly.block import Assembled, Plan
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.closings import Timing
from mtc_fast.io.assembly.extent import (
    Bounds,
    Extent,
    check_max_delay,
    choose_max_delay,
    first_extent,
    from_first_total,
    in_faults,
    later_extent,
    without_future,
)
from mtc_fast.io.assembly.findings import AllFindings
from mtc_fast.io.assembly.first_steps import check_first_dates
from mtc_fast.io.assembly.overlap import Covered
from mtc_fast.io.layouts import kinds
from mtc_fast.io.layouts.batches import Spool
from mtc_fast.io.layouts.pairs import ROWS, SIZE, DatePairs
from mtc_fast.io.layouts.rows import BlockRows, Source
from mtc_fast.io.notes import add_notes
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.provenance import Provenance
from mtc_fast.reports.releases import Releases
from mtc_fast.timeline import MONTHS, as_dates, infer_step, months_earlier

# Past this many rows, those that share a cell are sought only if a column could tell them apart.
_CHECKED_ROWS = 2_000_000


class Delivery(NamedTuple):
    """The labelled counts after a delivery, and whether it changed their past."""

    labelled: Labelled
    amended: bool  # whether rows were added to steps that were already stored


def _reported_pairs(source: Source, bounds: Bounds) -> DatePairs:
    """Return the date pairs, without reports after ``as_of`` and running totals that only fill in past or future."""
    pairs = source.pairs
    if bounds.as_of is not None:
        pairs = pairs.during(pairs.report <= bounds.as_of)
    return without_future(from_first_total(pairs)) if source.options.cumulative else pairs


def _seeks_neighbours(source: Source, pairs: DatePairs) -> bool:
    """Tell whether to look for rows that share a cell, which may mean that a column of strata was overlooked."""
    layouts = list(source.layouts.values())
    if layouts[0].is_line_list:
        return False
    if any(layout.unused for layout in layouts):
        return True
    if layouts[0].cumulative:
        return bool(layouts[0].summed)  # otherwise, putting the totals in order finds any that share a cell
    return bool(pairs.tallies[ROWS].sum() <= _CHECKED_ROWS)


def _plan(source: Source, pairs: DatePairs, extent: Extent, max_delay: int) -> Plan:
    grid = DateGrid.of(pairs, extent.timeline)
    is_on_timeline = pairs.used & (grid.steps < extent.n_dates)
    least_delay = int(grid.delays[is_on_timeline].min()) if is_on_timeline.any() else 0
    seeks_neighbours = _seeks_neighbours(source, pairs)
    return Plan(
        source.layouts, source.tables, grid, extent.n_dates, max_delay, seeks_neighbours, least_delay, extent.timeline
    )


def _with_max_delay(plan: Plan, pairs: DatePairs, rows: Blocks[BlockRows]) -> Plan:
    """Return the plan with a checked max_delay, chosen from the sizes of the changes if the user gave none."""
    if not plan.max_delay:
        changes = pairs.tallies
        if plan.layout.cumulative or plan.layout.case_id:
            changes = np.sum(rows.map(block.changes, plan), axis=0)
        plan = plan._replace(max_delay=choose_max_delay(pairs, plan.grid, changes, plan.n_dates))
    check_max_delay(pairs, plan.grid, plan.n_dates, plan.max_delay)
    return plan


def _with_depth(plan: Plan, stored_depth: int = 0) -> Plan:
    """Return the plan with the longest delay that running totals list, and that to which they are due."""
    if not plan.layout.cumulative:
        return plan
    depth = listing.listed_depth(plan.grid, plan.n_dates, plan.max_delay)
    return plan._replace(depth=depth, due_depth=max(depth, stored_depth))


def _releases(found: AllFindings) -> Releases:
    arrivals = found.placed if found.plan.layout.cumulative else found.pairs
    return Releases.of(arrivals.report[arrivals.used], arrivals.tallies[SIZE, arrivals.used])


def _until_as_of(extent: Extent, source: Source, releases: Releases, as_of: int | None) -> Extent:
    """Let payments that are summed into quarters or years be known up to ``as_of``, if the source goes on past it."""
    timeline = extent.timeline
    if as_of is None or not timeline.has_long_steps or source.options.cumulative or releases.are_valuations(timeline):
        return extent
    if infer_step(releases.days) in MONTHS or not (source.pairs.report[source.pairs.used] > as_of).any():
        return extent
    return extent._replace(last_report=max(extent.last_report, min(as_of, int(timeline.days(extent.n_dates)) - 1)))


def _tell_of_ages(source: Source, extent: Extent) -> None:
    if source.ages:
        valued = as_dates(months_earlier(extent.last_report, -source.months_late))
        add_notes(f"Ages count from each period's start, so the last valuation is that of {valued}.")


def _check_spellings(result: Labelled, plan: Plan) -> None:
    has_one_row_a_cell = not (plan.layout.is_line_list or plan.layout.summed or plan.layout.identifiers)
    checks.check_spellings(result, has_one_row_a_cell)


def _counted(plan: Plan) -> str:
    return plan.layout.count[0] if len(plan.layout.count) == 1 else ""


def _provenance(
    source: Source, declared: bool, extent: Extent, blocks: Blocks[Assembled], found: AllFindings
) -> Provenance:
    """Record what the next delivery needs to know about this one."""
    options = source.options
    totals = blocks.apply(attrgetter("totals")) if options.cumulative else None
    if found.relists_cases:  # then the next release will list the old cases too, as a table of totals does
        options = replace(options, cumulative=True)
        declared = True
    provenance = Provenance(options, extent.last_report, extent.aggregated, totals, declared)
    return provenance._replace(months_late=source.months_late, depth=found.plan.due_depth, counted=_counted(found.plan))


def _n_unlisted(pairs: DatePairs, plan: Plan, n_listed: int) -> int:
    """Count the steps after the last date that is listed, here or among the first ``n_listed``.

    A line list has no row for a date without a case, so it leaves none out.
    """
    if plan.layout.is_line_list:
        return 0
    last = plan.grid.dates[pairs.used & (plan.grid.dates < plan.n_dates)].max(initial=n_listed - 1)
    return plan.n_dates - 1 - int(last)


def first_delivery(source: Source, declared: bool, bounds: Bounds, spool: Spool | None, has_exposure: bool) -> Delivery:
    """Assemble a source's rows into new counts, and check them.

    ``declared`` is whether their kind, running totals or increments, is known and not guessed.
    """
    series.check_not_identifiers(source)
    pairs, extent = first_extent(_reported_pairs(source, bounds), source.options, bounds)
    labels = series.first_labels(source, pairs)
    n_locations, n_features = map(len, labels)
    check_size(n_locations * n_features, extent.n_dates, 1, source.batches.n_workers)

    plan = _plan(source, pairs, extent, bounds.max_delay or 0)  # 0 leaves it to `_with_max_delay`
    plan = plan._replace(opening=int(plan.grid.steps[pairs.used].min()))
    rows = source.by_block(pairs, labels, block_edges(n_locations, n_features), spool)
    plan = _with_depth(_with_max_delay(plan, pairs, rows))
    blocks, findings = rows.split(block.assembled, None, None, plan)  # with no stored counts, and no stored totals
    result = Labelled(BlockedCounts.of(blocks.apply(attrgetter("counts"))), *labels, extent.timeline)

    found = AllFindings(findings, plan, pairs)
    cumulative = plan.layout.cumulative
    if cumulative and not found.lists_all:
        renaming.check_handovers(found.by_series("joined_and_left"), labels)
    may_show_delays = not cumulative or found.total("n_revisions") > 0
    why_no_delays = rhythm.why_no_delays(pairs, plan.grid, may_show_delays, plan.n_dates)
    found.tell()
    outside_faults = found.placed.during(~in_faults(plan.grid, found.placed.tallies, plan.n_dates))
    cells.account(found.placed, outside_faults, plan.grid, plan.n_dates, plan.max_delay)
    kinds.check_first(outside_faults, result, cumulative, declared or plan.layout.is_line_list)
    rhythm.check_report_spacing(pairs, extent.timeline)
    checks.check_total_strata(result)
    releases = _releases(found)
    extent = _until_as_of(extent, source, releases, bounds.as_of)
    _tell_of_ages(source, extent)
    timing = Timing(releases, extent, source.options, source.months_late, stored=None)
    timing.check_last_step(bounds.as_of)
    check_first_dates(pairs, extent, result.counts.n_delays, has_exposure)
    checks.check_labels(result)
    _check_spellings(result, plan)
    checks.check_late_series(result)
    checks.check_blank_starts(result)
    if plan.layout.wide and plan.layout.exposure:
        checks.check_short_rows(result)

    result = result._replace(why_no_delays=why_no_delays)
    result, joined, is_full = coverage.of_first(result, blocks, found, extent, source.options.absent)
    timing.check_valuations(pairs, rows, result, is_full)
    checks.check_unknown_totals(result)
    if plan.layout.cumulative:
        checks.check_vanished_totals(result)
    strata = summed.check_strata(source.sizes_by_stratum, pairs.tallies[SIZE], plan, {}, source.options.absent)
    late_share = cells.late_share(outside_faults, plan.grid, plan.n_dates, plan.max_delay)
    provenance = _provenance(source, declared, extent, blocks, found)
    provenance = provenance._replace(joined=joined, is_full=is_full, late_share=late_share, releases=releases)
    n_flat = cells.n_flat_delays(outside_faults, plan.grid, plan.n_dates, plan.max_delay)
    provenance = provenance._replace(n_unlisted=_n_unlisted(pairs, plan, 0), n_flat_delays=n_flat, strata=strata)
    return Delivery(result._replace(provenance=provenance), amended=False)


def _with_history(plan: Plan, pairs: DatePairs, stored: Labelled, shape: tuple[int, int]) -> Plan:
    """Add to the plan what the blocks need to tell old rows from new ones, and to notice a renamed label."""
    history = Covered.of(stored, pairs, plan.grid, shape[1])
    if shape == stored.counts.shape[:2]:
        return plan._replace(history=history)
    repeated_dates = plan.grid.dates[history.covered & pairs.used]
    first_repeated = int(repeated_dates.min()) if repeated_dates.size else None
    return plan._replace(history=history, first_repeated=first_repeated, has_new_labels=True)


def _check_not_renamed(found: AllFindings, stored: Labelled, labels: renaming.Labels) -> None:
    plan = found.plan
    if plan.first_repeated is not None:
        renaming.check_repeated_history(found.by_series("repeated_and_held"), stored, labels)
    if plan.has_new_labels and plan.layout.cumulative and not found.lists_all:
        renaming.check_running_totals(found.by_series("arrived_and_absent"), stored, labels)


def _with_late(provenance: Provenance, before: Provenance, found: AllFindings) -> Provenance:
    """Carry on what is known of the delays after ``max_delay``. A late count voids the evidence that none come."""
    extent = found.plan.grid, found.plan.n_dates, found.plan.max_delay
    if share := cells.late_share(found.placed, *extent):
        return provenance._replace(late_share=before.late_share or share)
    n_flat = 0 if before.late_share else max(before.n_flat_delays, cells.n_flat_delays(found.placed, *extent))
    return provenance._replace(late_share=before.late_share, n_flat_delays=n_flat)


def later_delivery(source: Source, declared: bool, bounds: Bounds, stored: Labelled, spool: Spool | None) -> Delivery:
    """Extend ``stored`` by all that is new in a source. If nothing is, the result holds the very same counts."""
    before = provenance_of(stored)
    pairs, extent = later_extent(_reported_pairs(source, bounds), stored, bounds)
    labels = series.later_labels(source, pairs, stored)
    n_locations, n_features = map(len, labels)
    check_size(n_locations * n_features, extent.n_dates, stored.counts.n_delays, source.batches.n_workers)

    plan = _plan(source, pairs, extent, stored.counts.max_delay)
    plan = _with_history(plan, pairs, stored, (n_locations, n_features))
    plan = _with_depth(plan, before.depth * (bool(before.is_full) or source.options.absent == "unknown"))
    # New locations join the last block, so that the others stay as and where they are.
    rows = source.by_block(pairs, labels, (*stored.counts.stored.edges[:-1], n_locations), spool)
    blocks, findings = rows.split(block.assembled, stored.counts.blocks, before.totals, plan)
    counts = BlockedCounts.of(blocks.apply(attrgetter("counts")))
    result = Labelled(counts, *labels, extent.timeline)
    result = result._replace(holidays=stored.holidays, exposure=stored.exposure, groupings=stored.groupings)

    found = AllFindings(findings, plan, pairs)
    _check_not_renamed(found, stored, labels)
    checks.check_measure(_counted(plan), before.counted)
    if not declared:
        n_rows, n_other = found.total("like_other_kind")
        kinds.check_later(n_rows, n_other, plan.layout.cumulative)
    found.tell()
    cells.account(found.placed, None, plan.grid, plan.n_dates, plan.max_delay)
    amended = bool(found.total("amended"))
    releases = before.releases.merged(_releases(found))
    extent = _until_as_of(extent, source, releases, bounds.as_of)
    _tell_of_ages(source, extent)
    timing = Timing(releases, extent, source.options, source.months_late, stored)
    timing.check_last_step(bounds.as_of)
    if plan.n_dates > stored.counts.n_dates:
        rhythm.check_skipped(pairs, plan.grid, result, stored.counts.n_dates)
        checks.check_labels(result)
    elif not amended:
        result = result._replace(counts=stored.counts)
    if plan.has_new_labels:
        _check_spellings(result, plan)

    result, joined, is_full = coverage.of_later(result, stored, blocks, found, source.options.absent)
    timing.check_valuations(pairs, rows, result, is_full)
    checks.check_unknown_totals(result)
    if plan.layout.cumulative:
        checks.check_vanished_totals(result)
    strata = summed.check_strata(
        source.sizes_by_stratum, pairs.tallies[SIZE], plan, before.strata, source.options.absent
    )
    amended = amended or coverage.changes_the_past(result, stored)
    provenance = _provenance(source, declared or before.declared, extent, blocks, found)
    provenance = provenance._replace(joined=joined, is_full=is_full, releases=releases, strata=strata)
    provenance = _with_late(provenance, before, found)
    provenance = provenance._replace(n_unlisted=_n_unlisted(pairs, plan, stored.counts.n_dates - before.n_unlisted))
    has_other_report = np.any(plan.grid.steps[pairs.used] != stored.counts.n_dates - 1)
    shows_delays = has_other_report and (not plan.layout.cumulative or found.total("n_revisions") > 0)
    shows_delays = shows_delays and result.counts is not stored.counts
    why_no_delays = "" if shows_delays else stored.why_no_delays
    return Delivery(result._replace(provenance=provenance, why_no_delays=why_no_delays), amended)
