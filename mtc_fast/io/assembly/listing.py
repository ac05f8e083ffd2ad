"""The coverage of running totals: which absent cells the table could not have shown, and so are unknown.

A *full* table lists every date at each release. It shows that by listing totals that have not changed. An archive of
changes does not, and there an absent row is no change. A table that lists nearly every cell, but none unchanged, could
be either.
"""

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.pooling import pooled_locations
from mtc_fast.development.ratios import recent_dates
from mtc_fast.development.tail import UNFINISHED
from mtc_fast.errors import listing
from mtc_fast.io.assembly import holes
from mtc_fast.io.assembly.absences import Absences, Evidence
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.dropouts import check_dropouts
from mtc_fast.io.assembly.findings import AllFindings
from mtc_fast.io.assembly.holes import Cells, Holes, Rules, on_stride
from mtc_fast.io.layouts.pairs import SIZE
from mtc_fast.io.notes import add_doubt, add_notes, add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS

# A full table lacks at most this share of its rows. One that lists nothing unchanged lacks at most the second share.
_MOST_SCATTERED = 0.1
_MOST_UNCHANGED = 0.005
# In a table of the second kind, whole series miss releases with at most this share of the rows.
_MOST_MISSED = 0.25
# A step without a release has missed it if more than this share of the steps like it have one, or of the releases
# are followed by another at once.
_USUALLY_RELEASED = 0.6
# What comes past the usual window of dates matters if it is more than this share of all changes.
_BEYOND_WINDOW = 0.005
# After an archive of changes, a delivery must list this many unchanged totals to count as full.
_TELLING_UNCHANGED = 5
_MOST_NAMED = 3


def listed_depth(grid: DateGrid, n_dates: int, max_delay: int) -> int:
    """Return the longest delay, up to ``max_delay``, that at least half of the releases which could list it do."""
    shown = grid.listed & (grid.steps < n_dates)
    cells = np.unique(np.stack([grid.steps[shown], grid.delays[shown]]), axis=1)
    releases = np.unique(cells[0])
    n_listing = np.bincount(cells[1], minlength=max_delay + 1)[: max_delay + 1]
    dates = np.subtract.outer(releases, np.arange(max_delay + 1))
    n_able = np.count_nonzero((dates >= 0) & on_stride(dates, np.unique(cells[0] - cells[1])), axis=0)
    return int(np.flatnonzero((2 * n_listing >= n_able) & (n_listing > 0)).max(initial=0))


def _due_steps(is_release: Bools, season: int) -> Bools:
    """Mark the steps with a release, and those without where one is usual: in daily data, on that day of the week."""
    is_due = is_release.copy()
    first = int(is_release.argmax())
    is_due[first:] |= np.count_nonzero(~is_release[first:]) == 1
    n_in_a_row = np.count_nonzero(is_release[1:] & is_release[:-1])
    is_due[first:] |= season == 1 and n_in_a_row > max(_USUALLY_RELEASED * (is_release.sum() - 1), 1)
    for phase in range(first, min(first + season, is_release.size)):
        is_due[phase::season] |= is_release[phase::season].mean() > _USUALLY_RELEASED
    return is_due


def _rules(
    result: Labelled, found: AllFindings, absent: str | None, is_aggregated: bool, was_full: bool | None
) -> Rules | None:
    """Judge the kind of table, and return None if an absent row means no change in it."""
    plan = found.plan
    evidence = [each.evidence for each in found.by_block if each.evidence]
    if absent == "zero" or len(evidence) < len(found.by_block):
        return None
    n_listed, n_scattered, n_missed = Evidence._make(np.sum(evidence, axis=0))
    n_restated = found.total("n_restated")
    if was_full is False and absent is None and n_restated < _TELLING_UNCHANGED:
        return None  # one release of an archive of changes may list every date by chance
    shows_unchanged = plan.layout.snapshot or n_restated >= max(n_scattered, 1)
    is_dense = n_scattered <= max(1, _MOST_SCATTERED * n_listed, n_restated / 2)
    is_full = absent == "unknown" or (shows_unchanged and is_dense) or (was_full and n_scattered <= n_listed / 2)
    may_be_full = n_scattered <= max(2, _MOST_UNCHANGED * n_listed) and n_missed <= _MOST_MISSED * n_listed
    grid = plan.grid
    shown = grid.listed & (grid.steps < plan.n_dates)
    lists_all_delays = plan.depth >= min(grid.delays[shown].max(initial=0), plan.max_delay)
    if not (is_full or (may_be_full and lists_all_delays and 4 * n_scattered < n_listed)):
        return None

    is_release = np.bincount(grid.steps[shown], minlength=plan.n_dates) > 0
    is_dated = np.bincount(grid.dates[shown], minlength=plan.n_dates) > 0
    if plan.history:
        is_release[: plan.history.released.size] |= plan.history.released
        is_dated |= np.any(result.counts.totals, axis=1)
    least_delay = 0 if plan.history else plan.least_delay
    in_months = result.timeline.step in MONTHS
    is_triangle = in_months or grid.delays[shown].max() >= plan.n_dates - 1 - least_delay
    return Rules(
        depth=plan.due_depth,
        least_delay=least_delay,
        is_release=is_release,
        is_due=np.logical_or.accumulate(is_release)
        if absent == "unknown"
        else _due_steps(is_release, result.timeline.season),
        is_dated=is_dated,
        takes_rows=bool(is_full and not is_aggregated),
        takes_releases=bool(is_full or is_triangle),
        in_months=in_months,
        is_declared=absent == "unknown",
        first_step=plan.history.released.size if plan.history else 0,
    )


def _gathered(found: list[Holes], starts: Ints) -> Holes:
    """Join the holes of all blocks, whose first series are ``starts``."""

    def joined(parts: list[Cells]) -> Cells:
        renumbered = [part._replace(series=part.series + start) for part, start in zip(parts, starts, strict=True)]
        return Cells._make(map(np.concatenate, zip(*renumbered, strict=True)))

    return Holes._make(joined([each[kind] for each in found]) for kind in range(len(Holes._fields)))


def _described(cells: Cells, result: Labelled) -> str:
    """Name some cells by their number, series, reference dates and releases."""
    is_lacking = np.bincount(cells.series, minlength=result.counts.n_series) > 0
    dates, releases = (result.dates[np.unique(each)].astype(str).tolist() for each in (cells.dates, cells.steps))
    n_cells = np.unique(np.stack(cells), axis=1).shape[1]
    return (
        f"{n_cells:,} running total{'s' * (n_cells > 1)}{result.naming('of', is_lacking, _MOST_NAMED)}, for "
        f"{listing(dates, _MOST_NAMED)}, in the {result.timeline.step} of {listing(releases, _MOST_NAMED)}"
    )


def _tell(found: Holes, result: Labelled, is_certain: bool, is_declared: bool) -> None:
    as_zero, as_unknown = option("absent", "zero"), option("absent", "unknown")
    otherwise = f" If they are zero or unchanged, give {as_zero}. If they are unknown, confirm it with {as_unknown}."
    if found.covered.series.size:
        lacking = _described(found.covered, result)
        message = f"The table lacks {lacking}. Later ones cover them, but say nothing about those delays."
        add_doubt(message, otherwise, is_certain or is_declared)
    if found.open.series.size:
        message = f"The table lacks {_described(found.open, result)}. They were taken as unknown, and are estimated."
        add_doubt(message, otherwise, is_declared)
    if found.doubtful.series.size and not is_declared:
        add_warning(
            f"The table lacks {_described(found.doubtful, result)}. They were taken as zero or unchanged. If that is "
            f"right, confirm it with {as_zero}. If they are unknown, give {as_unknown}."
        )


def _fills_its_window(found: AllFindings) -> bool:
    """Tell whether a first table lacks no row up to the delay that most of its releases reach."""
    evidence = [each.evidence for each in found.by_block]
    return not found.plan.history and all(each and each.n_listed and not each.n_scattered for each in evidence)


def _check_depth(found: AllFindings, step: str) -> None:
    """Leave a note if a first table's dates are dropped before ``max_delay``, while they still develop."""
    plan = found.plan
    delays = plan.grid.delays
    sizes = found.placed.tallies[SIZE]
    is_cut = 0 < plan.depth < min(plan.max_delay, plan.n_dates - 2) and not sizes[delays > plan.depth].any()
    if is_cut and not plan.history and sizes[delays == plan.depth].sum() > UNFINISHED * sizes.sum():
        add_notes(
            f"The table lists only the latest {plan.depth + 1} {step}s, and the oldest of them still gains much. "
            f"Nothing later is estimated. To allow for it, give {option('max_delay', plan.depth)} and a tail."
        )


def _check_window(found: AllFindings, step: str) -> None:
    """Warn if a full table keeps to a window of dates, and the releases that go past it change much."""
    plan = found.plan
    sizes = found.placed.tallies[SIZE] * (plan.grid.delays <= plan.max_delay)
    if sizes[plan.grid.delays > plan.depth].sum() > _BEYOND_WINDOW * sizes.sum():
        add_warning(
            f"Most releases list only the latest {plan.depth + 1} {step}s, so what older dates gain shows only in the "
            f"others, which distorts the delays. Give {option('max_delay', max(plan.depth, 1))}, or list all "
            "dates each time."
        )


def _check_rhythm(rules: Rules, result: Labelled) -> None:
    """Warn of recent steps without a release that are no holes, though other steps like them have one."""
    season = result.timeline.season
    is_skipped = np.logical_or.accumulate(rules.is_release) & ~rules.is_due
    is_skipped[: -recent_dates(result.counts.n_delays)] = False
    phases = np.arange(is_skipped.size) % season
    is_skipped &= np.bincount(phases, rules.is_release)[phases] > 0
    has_run = np.any(rules.is_release[1:] & rules.is_release[:-1])  # or else `check_report_spacing` has warned
    if is_skipped.any() and has_run:
        steps = listing(result.dates[is_skipped].astype(str).tolist(), _MOST_NAMED)
        add_warning(
            f"The releases come unevenly, and there is none in the {result.timeline.step} of {steps}. Nothing was "
            f"taken to have changed then. If that is right, confirm it with {option('absent', 'zero')}. If the totals "
            f"were only not published, give {option('absent', 'unknown')}."
        )


def _has_new_dates(absences: Absences) -> bool:
    return bool(absences.of_new.series.size)


def with_holes(
    result: Labelled,
    absences: Blocks[Absences],
    found: AllFindings,
    absent: str | None,
    is_aggregated: bool,
    was_full: bool | None,
) -> tuple[Labelled, bool | None]:
    """Mark the cells of running totals that lie outside the table's coverage, and tell of them.

    ``absent`` is the user's word on what an absent row means. Where dates are summed into longer steps, only whole
    releases are judged. Also returns whether the table is full, as ``was_full`` says of the earlier deliveries.
    """
    _check_depth(found, result.timeline.step)
    rules = _rules(result, found, absent, is_aggregated, was_full)
    first_new_step = found.plan.history.released.size if found.plan.history else 0
    if rules is None:
        if absent is None:
            check_dropouts(result, first_new_step)
        if absent is None and _fills_its_window(found):
            _check_window(found, result.timeline.step)
        return result, False
    starts = np.array(result.counts.stored.edges[:-1]) * result.counts.n_features
    blocks, of_rows = result.counts.split(holes.with_absent_rows, absences, rules)
    counts = BlockedCounts.of(blocks)
    all_holes = _gathered(of_rows, starts)
    if is_aggregated:
        all_holes = all_holes._replace(doubtful=Cells._make(each[:0] for each in all_holes.doubtful))
    elif any(absences.map(_has_new_dates)):
        of_features = holes.unopened(pooled_locations(counts, np.zeros(counts.n_locations, np.int64)), rules)
        blocks, of_dates = counts.split(holes.with_absent_dates, absences, of_features, rules)
        counts = BlockedCounts.of(blocks)
        all_holes = _gathered([all_holes, _gathered(of_dates, starts)], np.zeros(2, np.int64))
    if rules.takes_rows and (absent is None or _fills_its_window(found)):
        _check_window(found, result.timeline.step)
    if not (rules.takes_rows or all_holes.doubtful.series.size) and absent is None:
        check_dropouts(result._replace(counts=counts), first_new_step)
    if rules.takes_releases and absent is None and not found.plan.history:
        _check_rhythm(rules, result)
    _tell(all_holes, result, rules.takes_rows or is_aggregated, absent is not None)
    return result._replace(counts=counts), rules.takes_rows or None
