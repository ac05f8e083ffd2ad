"""Dates and releases for which large increments have no row. They are zeros, unless the user says otherwise."""

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import with_gaps
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.blanks import opening_delays
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates, usual_window
from mtc_fast.errors import listing
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.holes import are_exceptions
from mtc_fast.io.layouts.pairs import NONZERO, ROWS, SIZE, DatePairs
from mtc_fast.io.layouts.pairs import UNKNOWN as UNKNOWN_ROWS
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.kernels import fold
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS

# A release has caught up with an empty one if it is this many times the size of those around it.
_CAUGHT_UP = 1.4
# Blanks may stand for zeros if they are more than this share of the cells.
_MANY_BLANKS = 0.15


def _lone_absences(sizes: Array, is_due: Bools | bool = False) -> Bools:
    """Mark the empty entries (time, series) between large ones, if they are exceptions.

    Empty entries after the last large one count only where ``is_due``.
    """
    is_held = sizes > 0
    is_empty = np.logical_or.accumulate(is_held) & (np.logical_or.accumulate(is_held[::-1])[::-1] | is_due) & ~is_held
    padded = np.pad(is_empty, [(1, 1), (0, 0)])
    is_neighbour = is_held & (padded[2:] | padded[:-2])
    return is_empty & are_exceptions(is_empty, is_held) & ~np.any(is_neighbour & (sizes < NO_CHANCE_COUNT), axis=0)


def _lost_releases(sizes: Array, is_due: bool = False) -> Bools:
    """Mark the `_lone_absences` among the releases (step, series) that the next one does not make up for."""
    is_lost = _lone_absences(sizes, is_due)
    for step, series in np.argwhere(is_lost[:-1])[::-1]:
        own = sizes[:, series]
        around = max(own[:step][own[:step] > 0][-1], own[step + 2 : step + 3].sum())
        is_lost[step, series] = is_lost[step + 1, series] if own[step + 1] == 0 else own[step + 1] < _CAUGHT_UP * around
    return is_lost


def _lost_by_series(counts: Counts, is_declared: bool) -> Bools:
    """Mark each series' lost releases (step, series)."""
    steps = counts.columns.sum(axis=0)
    sizes = counts.sums(steps, counts.n_dates, fold.SIZE) + TINY * counts.layers.gaps.sum_columns(steps, counts.n_dates)
    return _lost_releases(sizes, is_declared)


def _by_series(counts: Counts, with_newest: bool, is_declared: bool) -> tuple[Ints, Bools]:
    """List a block's single series that have empty dates or lost releases, and mark those (2, date or step, series).

    The newest dates and the older releases count only ``with_newest``, and the latest releases only if the user has
    declared them unknown.
    """
    dates, steps = counts.columns.cumsum(axis=0)
    recent = counts.sums(steps - (counts.n_dates - counts.n_delays), counts.n_delays, fold.SIZE)
    is_large = recent.sum(axis=0).max() >= NO_CHANCE_COUNT * counts.max_delay
    has_resumed = ((recent[:-1] == 0) & (recent[1:] >= NO_CHANCE_COUNT)).any(axis=0)
    series = np.flatnonzero((has_resumed | with_newest) & is_large)
    found = np.zeros((2, counts.n_dates, series.size), bool)
    if series.size:
        found[1] = _lost_by_series(counts if with_newest else counts.take(series), is_declared)
    if series.size and with_newest:
        by_date = counts.sums(dates, counts.n_dates, fold.SIZE)
        if not is_declared:  # then a blank is a row
            by_date += TINY * counts.layers.gaps.sum_columns(dates, counts.n_dates)
        leads = opening_delays(counts.last(usual_window(counts.n_delays))) % counts.n_delays
        found[0] = _lone_absences(by_date, np.arange(counts.n_dates)[:, None] < counts.n_dates - leads)
    has_any = found.any(axis=(0, 1))
    return series[has_any], found[..., has_any]


def _of_single_series(counts: BlockedCounts, with_newest: bool, is_declared: bool) -> Bools:
    """Mark what `_by_series` finds as (2, location, feature, date or step), with lengths of 1 if it finds nothing."""
    by_block = counts.map(_by_series, with_newest, is_declared)
    if not any(series.size for series, _ in by_block):
        return np.zeros((2, 1, 1, counts.n_dates), bool)
    marks = np.zeros((2, counts.n_series, counts.n_dates), bool)
    for first, (series, found) in zip(counts.stored.edges, by_block, strict=False):
        marks[:, first * counts.n_features + series] = found.swapaxes(1, 2)
    return marks.reshape(2, *counts.shape[:3])


def _sizes_by_column(counts: Counts) -> Floats:
    return np.sum(
        [np.sqrt(layer.column_squares()) for layer in (counts.layers.observed, counts.layers.backlogs)], axis=0
    )


def _sizes_of_all(result: Labelled, pairs: DatePairs | None) -> tuple[Array, Array, int]:
    """Return the sizes (time, 1) of each date's counts and of each release, and the shortest delay with any.

    They follow from a first table's ``pairs``, and are then zero only where there is no row, or else from the counts.
    """
    n_dates = result.counts.n_dates
    if pairs is None:
        sizes = np.sum(result.counts.map(_sizes_by_column), axis=0)
        dates, steps = result.counts.columns.cumsum(axis=0)
    else:
        sizes = pairs.tallies[SIZE, pairs.used] + TINY
        dates, steps = (result.timeline.steps(days[pairs.used]) for days in (pairs.reference, pairs.report))
    by_date, by_step = (np.bincount(each[each >= 0], sizes[each >= 0], n_dates)[:n_dates] for each in (dates, steps))
    return by_date[:, None], by_step[:, None], max(int((steps - dates)[sizes > 0].min(initial=n_dates)), 0)


def _with_unknown(counts: Counts, is_empty_date: Bools, is_lost: Bools) -> Counts:
    """Mark the cells of some dates and of some releases, both (location, feature, any), in series that had begun."""
    dates, steps = counts.columns.cumsum(axis=0)
    is_empty_date, is_lost = (each.reshape(counts.n_series, -1).T for each in (is_empty_date, is_lost))
    columns = np.flatnonzero(np.any(is_empty_date, axis=1)[dates] | np.any(is_lost, axis=1)[steps])
    has_begun = np.logical_or.accumulate(counts.totals != 0, axis=0)[dates[columns]]
    which, series = np.nonzero(has_begun & (is_empty_date[dates[columns]] | is_lost[steps[columns]]))
    return with_gaps(counts, series, columns[which], UNKNOWN)


def _tell(where: str, is_empty: Bools, result: Labelled, absent: str | None) -> None:
    """Tell of the empty dates or releases (location, feature, any)."""
    if not is_empty.any():
        return
    dates = listing(result.dates[is_empty.any(axis=(0, 1))].astype(str).tolist(), 4)
    message = f"The table has no count{result.naming('of', np.any(is_empty, axis=2))} {where} {dates}."
    if absent == "unknown":
        add_notes(f"{message} Those counts were taken as unknown, and are estimated.")
    else:
        add_warning(
            f"{message} Those counts were taken as zero. If that is right, confirm it with "
            f"{option('absent', 'zero')}. If rows are missing, give {option('absent', 'unknown')}."
        )


def check_blanks(pairs: DatePairs, grid: DateGrid, n_dates: int, max_delay: int) -> None:
    """Warn of increments that are blank at a whole delay, or so often that the blanks may stand for zeros."""
    inside = pairs.used & (grid.steps < n_dates) & (grid.delays <= max_delay) & ~grid.open_ended
    n_rows, n_nonzero, n_blank = (
        np.bincount(grid.delays[inside], pairs.tallies[each, inside]) for each in (ROWS, NONZERO, UNKNOWN_ROWS)
    )
    if blank := np.flatnonzero((n_blank == n_rows) & (n_rows > 1)).tolist():
        add_warning(
            f"Every count at delay {listing(list(map(str, blank)))} is empty, so nothing tells what it brings, and the "
            "estimates may be far off. If nothing comes then, write 0."
        )
    is_later = inside & (grid.steps > grid.steps[inside & (pairs.tallies[NONZERO] > 0)].min(initial=n_dates))
    has_no_zero = (n_nonzero + n_blank == n_rows).all()
    if not blank and has_no_zero and pairs.tallies[UNKNOWN_ROWS, is_later].sum() > _MANY_BLANKS * n_rows.sum():
        add_warning("Many counts are empty and none is 0. They were taken as unknown. If they are zeros, write 0.")


def with_empty_runs(
    result: Labelled, absent: str | None, pairs: DatePairs | None = None, first_told: int = 0
) -> Labelled:
    """Warn of dates and releases for which large series have no row, or mark them if ``absent`` says they are unknown.

    ``pairs`` are those of a first table. Days have too many empty releases to judge. In days and weeks the screening
    finds the newest dates, unless there are gaps, and only the recent releases of single series get a warning. Nothing
    before the step ``first_told`` gets one.
    """
    counts = result.counts
    step = result.timeline.step
    is_declared = absent == "unknown"
    with_newest = step in MONTHS or is_declared or counts.has_gaps
    by_date, by_step, least_delay = _sizes_of_all(result, pairs)
    is_due = (np.arange(counts.n_dates) < counts.n_dates - least_delay) & with_newest
    is_empty_date = _lone_absences(by_date, is_due[:, None])[:, 0]
    is_lost = _lost_releases(by_step)[:, 0] & (step != "day")
    if step != "day" and counts.n_series > 1:
        own = _of_single_series(counts, with_newest, is_declared)
        if not is_declared and step not in MONTHS:
            own[..., : -counts.n_delays] = False
        is_empty_date = is_empty_date | own[0]
        is_lost = is_lost | own[1]
    if not is_declared:  # older releases bear on no estimate
        steps = np.arange(counts.n_dates)
        is_lost = is_lost & (steps >= max(first_told, counts.n_dates - recent_dates(counts.n_delays)))
        is_empty_date = is_empty_date & (steps >= first_told - least_delay)
    if not (is_empty_date.any() or is_lost.any()):
        return result
    is_empty_date = np.broadcast_to(is_empty_date, counts.shape[:3])
    is_lost = np.broadcast_to(is_lost, counts.shape[:3]) & ~np.all(is_empty_date, axis=(0, 1))
    _tell("for", is_empty_date, result, absent)
    _tell(f"reported in the {step} of", is_lost, result, absent)
    if not is_declared:
        return result
    marked = counts.apply(_with_unknown, counts.stored.cut(is_empty_date), counts.stored.cut(is_lost))
    return result._replace(counts=BlockedCounts.of(marked))
