"""A table's coverage: the cells that it could have shown. Those outside it become gaps in the counts.

Running totals are judged by `listing`, and increments by `extracts` and `empties`.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts
from mtc_fast.io.assembly import closings, empties, extracts, listing
from mtc_fast.io.assembly.block import Assembled
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.assembly.findings import AllFindings
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.timeline import ALWAYS, MONTHS


class Coverage(NamedTuple):
    """The counts with their gaps, and what the next delivery needs to know of them."""

    labelled: Labelled
    joined: Ints | None  # as in `Provenance`
    is_full: bool | None = None  # likewise


def of_first(
    result: Labelled, blocks: Blocks[Assembled], found: AllFindings, extent: Extent, absent: str | None
) -> Coverage:
    """Work out the coverage of a first table. ``absent`` is the user's word on what an absent row means."""
    if found.plan.layout.cumulative:
        if absent is None:
            closings.check_snapshots(found.pairs, extent)
        absences = blocks.apply(attrgetter("absences"))
        marked, is_full = listing.with_holes(result, absences, found, absent, extent.aggregated, was_full=None)
        return Coverage(marked, found.joining_days(result, None), is_full)
    if absent == "zero" or result.why_no_delays:
        return Coverage(result, None)
    if not found.plan.layout.is_line_list and absent is None:
        empties.check_blanks(found.placed, found.plan.grid, found.plan.n_dates, found.plan.max_delay)
    result, joined = extracts.with_openings(result, found.placed, found.plan.grid, absent)
    return Coverage(empties.with_empty_runs(result, absent, found.placed), joined)


def of_later(
    result: Labelled, stored: Labelled, blocks: Blocks[Assembled], found: AllFindings, absent: str | None
) -> Coverage:
    """Work out the coverage of ``stored`` together with a later delivery, which make up ``result``."""
    before = provenance_of(stored)
    joined = found.joining_days(result, before.joined)
    if result.counts is stored.counts:
        return Coverage(result, joined, before.is_full)
    if found.plan.layout.cumulative:
        absences = blocks.apply(attrgetter("absences"))
        result, is_full = listing.with_holes(result, absences, found, absent, before.aggregated, before.is_full)
        return Coverage(result, joined, is_full)
    first_step = int(found.plan.grid.steps[found.placed.used].min(initial=result.counts.n_dates))
    if joined is not None and first_step < stored.first_release:
        result, joined = extracts.opened_earlier(result, joined, first_step, stored.first_release)
    if found.plan.has_new_labels and absent != "zero":
        after = np.full(result.counts.shape[:2], stored.first_release)
        after[: len(stored.locations), : len(stored.features)] = result.counts.n_dates
        result, steps = extracts.with_own_openings(result, after, absent)
        if steps.any():
            joined = np.where(steps > 0, result.timeline.days(steps), ALWAYS if joined is None else joined)
    if absent == "unknown" or (absent is None and result.timeline.step in MONTHS):  # else the screening finds them
        result = empties.with_empty_runs(result, absent, first_told=stored.counts.n_dates - 1)
    return Coverage(result, joined)


def _have_other_gaps(counts: Counts, stored: Counts) -> bool:
    new, old = (each.layers.gaps.to_sparse() for each in (counts.first(stored.n_dates), stored))
    return new.shape != old.shape or bool((new != old).nnz)


def changes_the_past(result: Labelled, stored: Labelled) -> bool:
    """Tell whether the stored steps now have other gaps than they had."""
    if result.counts is stored.counts or not (result.counts.has_gaps or stored.counts.has_gaps):
        return False
    return any(result.counts.map(_have_other_gaps, stored.counts.blocks))
