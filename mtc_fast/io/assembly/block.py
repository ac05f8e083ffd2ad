"""The assembly of one block's rows into its `Counts`, with small `Findings` for the checks of the whole delivery."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.io.assembly import cells, overlap, renaming, series, totals
from mtc_fast.io.assembly.absences import Absences, Evidence, find_absences, without_absences
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.overlap import Covered
from mtc_fast.io.layouts import kinds, strata
from mtc_fast.io.layouts.pairs import tally
from mtc_fast.io.layouts.rows import BlockRows, Rows, marked
from mtc_fast.reports.totals import Totals
from mtc_fast.timeline import Timeline, as_dates

if TYPE_CHECKING:
    from mtc_fast.io.layouts.layout import Layout


class Plan(NamedTuple):
    """The settings of a delivery that all blocks share."""

    layouts: dict[int, "Layout"]
    tables: Ints  # the number of each piece's table
    grid: DateGrid
    n_dates: int
    max_delay: int
    seeks_neighbours: bool  # whether to look for rows of one table that share a cell
    least_delay: int  # the shortest delay of any row
    timeline: Timeline
    depth: int = 0  # the longest delay that running totals are taken to list
    due_depth: int = 0  # the longest that they should list, as earlier deliveries did
    opening: int | None = None  # in a first read, the step of the earliest report
    history: Covered | None = None  # what is already stored, in a later delivery
    first_repeated: int | None = None  # the first date of the old rows, if labels are new
    has_new_labels: bool = False

    @property
    def layout(self) -> "Layout":
        return next(iter(self.layouts.values()))

    @property
    def has_parts(self) -> bool:
        """Whether a row may be only a part of its cell, since strata or shorter dates are summed."""
        return bool(self.layout.summed or (self.history and self.history.aggregated))

    @property
    def changes_rows(self) -> bool:
        """Whether rows must be differenced, deduplicated or checked against a history, and not simply added up."""
        return bool(self.layout.cumulative or self.layout.case_id or len(self.layouts) > 1 or self.history)


@dataclass
class Findings:
    """What one block has seen of its rows, for the notes and checks of the whole delivery."""

    # The tallies of the increments that were placed, if those are not the rows themselves.
    tallies: Floats = field(default_factory=lambda: np.zeros(0))
    n_sharing: int = 0  # rows that share their cell with another
    sharing: str = ""  # where one such row stands in the source
    twins: Floats | float = 0.0  # by date pair: rows that share both their cell and their value with another
    n_repeated: int = 0  # rows that repeat those of another file
    n_relisted: int = 0  # rows of a line list that repeat an earlier case
    n_partly_known: int = 0  # cells that have both blank rows and counts
    n_old: int = 0  # rows of reports that the model already covers
    n_backfilled: int = 0  # totals that built up before their series joined the archive
    n_revisions: int = 0  # running totals that follow an earlier one of their series and date
    n_restated: int = 0  # those of them that are unchanged, as in a release that lists everything
    n_gone: int = 0  # totals that a later release leaves out
    gone: str = ""  # the labels and date of one
    # The next four fields hold the results of the functions of the same names in ``kinds`` and in ``renaming``.
    like_other_kind: Ints = field(default_factory=lambda: np.zeros(2, np.int64))
    joined_and_left: Ints = field(default_factory=lambda: np.zeros((2, 0), np.int64))
    arrived_and_absent: Floats = field(default_factory=lambda: np.zeros((2, 0, 0)))
    repeated_and_held: Bools = field(default_factory=lambda: np.zeros((2, 0), bool))
    evidence: Evidence | None = None  # on what running totals lack, or None if that is most cells
    amended: bool = False  # whether steps that were already stored have changed


class Assembled(NamedTuple):
    """One block's counts after a delivery."""

    counts: Counts
    totals: Totals | None  # the latest running totals
    absences: Absences | None = None


def _distinct(rows: Rows, plan: Plan, found: Findings, held: Totals | None = None) -> Rows:
    """Check the rows that share a cell, and drop relisted cases and what several tables repeat.

    Running totals are returned in order, with one row for each cell.
    """
    layout = plan.layout
    if plan.seeks_neighbours:
        pairs = strata.neighbours(rows, plan.tables)
        strata.refuse_splits(rows, pairs, plan.layouts, plan.tables)
        if pairs.size and not layout.cumulative:
            found.n_sharing = pairs.shape[1]
            found.sharing = rows.place(int(pairs[1, 0]))
            twins = pairs[1, (rows.values[pairs[0]] == rows.values[pairs[1]]) & (not layout.summed)]
            found.twins = np.bincount(rows.pair[twins], minlength=plan.grid.steps.size).astype(float)
    if layout.case_id and not layout.cumulative:
        n_rows = rows.values.size
        rows = strata.first_reports(rows)
        found.n_relisted = n_rows - rows.values.size
    if layout.cumulative:
        rows = totals.with_dashes_settled(rows, held or Totals.none())
    rows = replace(rows, strata=None)
    if layout.cumulative:
        rows = strata.cases_by_cell(rows, plan.tables) if layout.is_line_list else rows
        return totals.in_order(rows.during(plan.grid.steps < plan.n_dates), summed=bool(layout.summed))
    if len(plan.layouts) > 1:
        n_rows = rows.values.size
        rows = strata.without_repeats(rows, plan.tables)
        found.n_repeated = n_rows - rows.values.size
    return rows


def changes(source: BlockRows, plan: Plan) -> Floats:
    """Tally a block's changes in running totals, or its distinct cases, from which a max_delay is chosen."""
    rows = _distinct(source.whole(), plan, Findings())
    first_seen = np.zeros(1, bool)
    if plan.layout.cumulative:
        rows, first_seen, _ = totals.increments(rows, Totals.none())
    return tally(rows.pair, rows.values * ~first_seen, plan.grid.steps.size)


def _increments(rows: Rows, before: Assembled, plan: Plan, found: Findings) -> tuple[Rows, Totals]:
    """Difference a block's running totals, mark those that are backfilled, and give the latest totals too."""
    grid = plan.grid
    held = before.totals or Totals.none()
    rows, first_seen, latest = totals.increments(rows, held)
    backfill = totals.backfilled(
        rows, first_seen, grid.steps, grid.delays, plan.max_delay, plan.opening, plan.least_delay
    )
    backfill &= ~marked(held.series, rows.n_series)[rows.series]
    found.joined_and_left = renaming.joined_and_left(rows, backfill, grid)
    rows = replace(totals.after_blanks(rows, grid.dates, before.counts), backfill=backfill)
    found.n_revisions = int(np.count_nonzero(~first_seen))
    found.n_backfilled = int(backfill.sum())
    found.n_restated = int(np.count_nonzero((rows.values == 0) & ~first_seen))
    gone = totals.no_longer_listed(rows, latest)
    if gone.values.size:
        location, feature = divmod(int(gone.series[0]), len(rows.legend.features))
        found.n_gone = gone.values.size
        found.gone = f"{rows.legend.locations[location]}, {rows.legend.features[feature]}, {as_dates(gone.days[0])}"
    return rows, latest


def _unseen(rows: Rows, before: Assembled, was_there: Bools, plan: Plan, history: Covered, found: Findings) -> Rows:
    """Return the rows that are new to the model, and record in ``found`` how the rows compare with its history."""
    if plan.first_repeated is not None:
        found.repeated_and_held = renaming.repeated_and_held(rows, before.counts, history.covered, plan.first_repeated)
    new = overlap.unseen(rows, plan.grid, before.counts, before.totals, was_there, history)
    found.n_old = rows.values.size - new.values.size
    found.amended = not was_there.all()
    by_cell = strata.cases_by_cell(new, plan.tables) if plan.layout.is_line_list and not plan.layout.cumulative else new
    telling = by_cell.during((plan.grid.steps == before.counts.n_dates) & (plan.grid.delays >= 2))
    telling = telling.take(~np.isnan(telling.values))
    if telling.values.size:
        held = before.counts.totals[plan.grid.dates[telling.pair], telling.series]
        found.like_other_kind = kinds.like_other_kind(telling.known_values, held, plan.layout.cumulative)
    return new


def assembled(source: BlockRows, stored: Counts | None, kept: Totals | None, plan: Plan) -> tuple[Assembled, Findings]:
    """Add a block's new rows to its ``stored`` counts and ``kept`` running totals, and return them with findings.

    ``stored`` and ``kept`` are None if the block has none.
    """
    found = Findings()
    shape = (len(source.legend.locations), len(source.legend.features))
    history = plan.history
    counts, kept, was_there = series.widened(stored or Counts.empty(*shape, plan.max_delay + 1), kept, *shape)
    if not plan.changes_rows:
        if plan.seeks_neighbours:
            _distinct(source.whole(), plan, found)
        counts, _, found.n_partly_known = cells.added(
            counts, source, len(source), plan.grid, plan.n_dates, plan.has_parts
        )
        return Assembled(counts, None), found

    held = Totals.held(kept, counts, plan.timeline, history.last_report) if history and plan.layout.cumulative else None
    before = Assembled(counts, held)
    rows = _distinct(source.whole(), plan, found, before.totals)
    latest = None
    absences = None
    if plan.has_new_labels and plan.layout.cumulative:
        found.arrived_and_absent = renaming.arrived_and_absent(rows, plan.grid, counts)
    if history:
        rows = _unseen(rows, before, was_there, plan, history, found)
    if plan.layout.cumulative:
        held = held or Totals.none()
        counts = without_absences(counts, held, plan.timeline)
        rows = totals.since_first_value(rows, held)
        rows, latest = _increments(rows, before._replace(counts=counts), plan, found)
        new_steps = range(counts.n_dates, plan.n_dates)
        absences = find_absences(rows, held, latest, plan.grid, plan.timeline, new_steps, plan.depth, plan.due_depth)
        found.evidence = absences and absences.evidence
    timely = rows if rows.backfill is None else rows.take(~rows.backfill)
    found.tallies = tally(timely.pair, timely.values, plan.grid.steps.size)
    counts, amended, found.n_partly_known = cells.added(
        counts, [rows], rows.values.size, plan.grid, plan.n_dates, plan.has_parts
    )
    found.amended |= amended
    return Assembled(counts, latest, absences), found
