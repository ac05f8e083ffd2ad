"""Dates and releases for which large increments have no row. They are zeros, unless the user says otherwise."""

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import with_gaps
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.ratios import NO_CHANCE_COUNT
from mtc_fast.errors import listing
from mtc_fast.io.assembly.holes import are_exceptions
from mtc_fast.io.layouts.pairs import SIZE, DatePairs
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.kernels import fold
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS

# A release has caught up with an empty one if it is this many times the size of those around it.
_CAUGHT_UP = 1.4


def _lone_absences(sizes: Array, is_due: Bools | bool = False) -> Bools:
    """Mark the empty entries (time, series) between large ones, if they are exceptions.

    Empty entries after the last large one count only where ``is_due``.
    """
    is_held = sizes > 0
    is_empty = np.logical_or.accumulate(is_held) & (np.logical_or.accumulate(is_held[::-1])[::-1] | is_due) & ~is_held
    padded = np.pad(is_empty, [(1, 1), (0, 0)])
    is_neighbour = is_held & (padded[2:] | padded[:-2])
    return is_empty & are_exceptions(is_empty, is_held) & ~np.any(is_neighbour & (sizes < NO_CHANCE_COUNT), axis=0)


def _lost_releases(sizes: Array) -> Bools:
    """Mark the `_lone_absences` among the releases (step, series) that the next one does not make up for."""
    is_lost = _lone_absences(sizes)
    for step, series in np.argwhere(is_lost)[::-1]:
        own = sizes[:, series]
        around = max(own[:step][own[:step] > 0][-1], own[step + 2 : step + 3].sum())
        is_lost[step, series] = is_lost[step + 1, series] if own[step + 1] == 0 else own[step + 1] < _CAUGHT_UP * around
    return is_lost


def _lost_by_series(counts: Counts) -> Bools:
    steps = counts.columns.sum(axis=0)
    sizes = counts.sums(steps, counts.n_dates, fold.SIZE)
    if counts.has_gaps:
        sizes += TINY * counts.layers.gaps.sum_columns(steps, counts.n_dates)
    return _lost_releases(sizes).T.reshape(*counts.shape[:2], -1)


def _sizes_by_column(counts: Counts) -> Floats:
    return np.sum([np.sqrt(layer.column_squares()) for layer in counts.layers], axis=0)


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
    """Mark the cells of some dates, and of some releases (location, feature, step), in the series that had begun."""
    dates, steps = counts.columns.cumsum(axis=0)
    is_lost = np.broadcast_to(is_lost, counts.shape[:3]).reshape(counts.n_series, -1).T
    columns = np.flatnonzero(is_empty_date[dates] | np.any(is_lost, axis=1)[steps])
    has_begun = np.logical_or.accumulate(counts.totals != 0, axis=0)[dates[columns]]
    which, series = np.nonzero(has_begun & (is_empty_date[dates[columns], None] | is_lost[steps[columns]]))
    return with_gaps(counts, series, columns[which], UNKNOWN)


def _tell(where: str, is_empty: Bools, result: Labelled, absent: str | None) -> None:
    if not is_empty.any():
        return
    message = f"The table has no row {where} {listing(result.dates[is_empty].astype(str).tolist(), 4)}."
    if absent == "unknown":
        add_notes(f"{message} Those counts were taken as unknown, and are estimated.")
    else:
        add_warning(
            f"{message} Those counts were taken as zero. If that is right, confirm it with "
            f"{option('absent', 'zero')}. If rows are missing, give {option('absent', 'unknown')}."
        )


def with_empty_runs(result: Labelled, absent: str | None, pairs: DatePairs | None = None) -> Labelled:
    """Warn of dates and releases for which large series have no row, or mark them if ``absent`` says they are unknown.

    ``pairs`` are those of a first table. In days and weeks, the screening finds the newest dates and single series.
    """
    counts = result.counts
    step = result.timeline.step
    by_date, by_step, least_delay = _sizes_of_all(result, pairs)
    is_due = (np.arange(counts.n_dates) < counts.n_dates - least_delay) & (step in MONTHS)
    is_empty_date = _lone_absences(by_date, is_due[:, None])[:, 0]
    is_lost = np.broadcast_to(_lost_releases(by_step)[:, 0] & (step != "day"), (counts.n_locations, 1, counts.n_dates))
    if step in MONTHS and counts.n_series > 1:
        is_lost = is_lost | np.concatenate(counts.map(_lost_by_series))
    is_lost = is_lost & ~is_empty_date
    which = result.naming("of", np.broadcast_to(is_lost.any(axis=2), counts.shape[:2])) if is_lost.any() else ""
    _tell("for", is_empty_date, result, absent)
    _tell(f"{which} reported in the {step} of".lstrip(), np.logical_or.reduce(is_lost, axis=(0, 1)), result, absent)
    if absent != "unknown":
        return result
    return result._replace(
        counts=BlockedCounts.of(counts.apply(_with_unknown, is_empty_date, counts.stored.cut(is_lost)))
    )
