"""Holes: absent cells of running totals that lie outside the table's coverage. They become unknown cells."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import columns_of, with_gaps
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN
from mtc_fast.development.ratios import NO_CHANCE_COUNT
from mtc_fast.io.assembly.absences import Absences, Runs
from mtc_fast.kernels.fold import SIZE
from mtc_fast.screening.missed import most_missed

# Absences are exceptions if they come in at most this many runs, or in one for every so many dates.
_FEW_RUNS = 2
_DATES_A_RUN = 50
# A steady series opens this share of its dates at its usual delay, and this share of those with a large count.
_ON_TIME = 2 / 3
_LARGE = 0.75
_DATES_TO_SHOW_STRIDE = 3


class Rules(NamedTuple):
    """What the whole table has shown of the meaning of an absent cell."""

    depth: int  # the longest delay that it lists
    least_delay: int
    is_release: Bools  # by step: whether it holds any row
    is_due: Bools  # by step: whether a release came, or would have been usual
    is_dated: Bools  # by date: whether any series lists it
    takes_rows: bool  # whether an absent row is unknown, if its release lists other dates of its series
    takes_releases: bool  # whether a series' absence from a whole release is
    in_months: bool  # whether a step is a month or longer
    is_declared: bool  # whether the user has said that absent cells are unknown
    first_step: int  # the first step that is new


class Cells(NamedTuple):
    """Some cells of one block."""

    series: Ints
    dates: Ints
    steps: Ints


class Holes(NamedTuple):
    """The absent cells of one block's new steps, by what was made of them."""

    covered: Cells  # unknown, and covered by a later running total
    open: Cells  # unknown, with no later row
    doubtful: Cells  # taken as no change, or as zero, though they may be unknown


def are_exceptions(is_absent: Bools, is_present: Bools) -> Bools:
    """Tell whether the absences along the first axis come in few runs, and are fewer than the presences."""
    n_runs = np.count_nonzero(is_absent[1:] & ~is_absent[:-1], axis=0) + is_absent[0]
    n_present = is_present.sum(axis=0)
    is_usual = (n_present >= _ON_TIME * (n_present + is_absent.sum(axis=0))) & (n_present >= 2)
    return is_usual & (n_runs <= np.maximum(_FEW_RUNS, n_present / _DATES_A_RUN))


def _is_stale(counts: Counts) -> Bools:
    """Mark the cells (date, delay, series) of releases that changed nothing, and lack no row of an earlier date."""
    steps = counts.columns.sum(axis=0)
    activity = counts.sums(steps, counts.n_dates, SIZE) + counts.layers.gaps.sum_columns(steps, counts.n_dates)
    return (activity == 0)[
        np.add.outer(np.arange(counts.n_dates), np.arange(counts.n_delays)).clip(max=counts.n_dates - 1)
    ]


def unopened(counts: Counts, rules: Rules) -> Bools:
    """Mark the cells (date, delay, series) that are empty so far, though their series steadily has a count by then.

    In days and weeks, a release that only repeats the one before is left to the screening, which finds it missed.
    """
    is_empty, is_open, is_large = np.zeros((3, counts.n_dates, counts.n_delays, counts.n_series), bool)
    for dates, cells, marks in counts.slabs():
        running = np.abs(cells.cumsum(axis=1))
        is_plain = counts.arrived[dates, :, None] & (marks == 0)
        is_empty[dates] = is_plain & (running == 0)
        is_open[dates] = is_plain & (running > 0)
        is_large[dates] = is_open[dates] & ((running >= NO_CHANCE_COUNT) | (running % 1 != 0))
    is_empty &= np.logical_or.accumulate(counts.totals != 0, axis=0)[:, None]
    is_usual = is_open.sum(axis=0) > 1 if rules.is_declared else are_exceptions(is_empty, is_open)
    is_steady = is_usual & (is_large.sum(axis=0) >= _LARGE * is_open.sum(axis=0))
    is_late = is_empty & np.logical_or.accumulate(is_steady, axis=0)
    return is_late if rules.in_months or rules.is_declared else is_late & ~_is_stale(counts)


def _in_runs_with(is_hole: Bools, which: Ints) -> Bools:
    """Mark all cells of the runs that have a hole, since the row that ends a run covers all of it."""
    return (np.bincount(which, is_hole) > 0)[which]


def _marked(counts: Counts, runs: Runs, which: Ints, steps: Ints) -> Counts:
    """Mark some cells of the ``runs`` as unknown, and the row that ends each as catching up with them.

    A row that comes after ``max_delay`` catches up at that delay.
    """
    ended = runs.take(np.unique(which))
    ended = ended.take(~np.isnan(ended.amounts))
    delays = ended.stops - ended.dates
    series = np.concatenate([runs.series[which], ended.series])
    dates = np.concatenate([runs.dates[which], ended.dates])
    columns = columns_of(counts, dates, np.concatenate([steps - runs.dates[which], delays.clip(max=counts.max_delay)]))
    marks = np.repeat([UNKNOWN, CATCH_UP], [which.size, delays.size]).astype(float)
    added = np.concatenate([np.zeros(which.size), ended.amounts * (delays > counts.max_delay)])
    return with_gaps(counts, series, columns, marks, added)


def _with_holes(
    counts: Counts, runs: Runs, cells: tuple[Ints, Ints], is_hole: Bools, is_doubtful: Bools, rules: Rules
) -> tuple[Counts, Holes]:
    which, steps = cells
    is_covered = ~np.isnan(runs.amounts[which])
    is_latest = (runs.stops[which] == counts.n_dates) & (steps == counts.n_dates - 1)
    is_told = (steps >= rules.first_step) | is_latest | (is_hole & is_covered)
    kinds = is_hole & is_covered, is_hole & ~is_covered, is_doubtful & ~is_hole
    chosen = [kind & is_told for kind in kinds]
    holes = Holes._make(Cells(runs.series[which[each]], runs.dates[which[each]], steps[each]) for each in chosen)
    is_marked = _in_runs_with(is_hole, which)
    return _marked(counts, runs, which[is_marked], steps[is_marked]), holes


def on_stride(dates: Ints, listed: Ints) -> Bools:
    """Mark the dates that a table could hold, given its ascending ``listed`` ones.

    Those may be several steps apart, as accident years that are valued each quarter are.
    """
    if listed.size < _DATES_TO_SHOW_STRIDE:
        return np.ones(dates.shape, bool)
    return (dates - listed[0]) % np.gcd.reduce(np.diff(listed)) == 0


def with_absent_rows(counts: Counts, absences: Absences, rules: Rules) -> tuple[Counts, Holes]:
    """Mark the absent rows of dates that were listed before, and all that missed releases would have listed."""
    is_ended = absences.of_new.stops < counts.n_dates
    runs = Runs.joined(absences.of_listed, absences.of_new.take(is_ended))
    which, steps = cells = runs.cells(counts.max_delay)
    delays = steps - runs.dates[which]
    is_due = rules.is_due[steps] & (rules.least_delay <= delays) & (delays <= rules.depth)
    is_unreleased = ~rules.is_release[steps]
    may_be_copy = is_unreleased & (steps < rules.first_step) & (which >= absences.of_listed.series.size)
    if may_be_copy.any():  # a stored release that changed nothing has left no trace, and is judged as in a first table
        is_unreleased &= ~(may_be_copy & _is_stale(counts)[runs.dates[which], delays, runs.series[which]])
    is_missed = is_due & (absences.is_silent[steps, runs.series[which]] | is_unreleased)
    is_scattered = is_due & ~is_missed & (which < absences.of_listed.series.size)
    is_hole = (is_missed & rules.takes_releases) | (is_scattered & rules.takes_rows)
    return _with_holes(counts, runs, cells, is_hole, is_missed | is_scattered, rules)


def _without_copies(counts: Counts, series: Ints, steps: Ints) -> Counts:
    """Merge the late counts of some releases, which only repeat the one before, with those of the next."""
    delays = np.arange(1, counts.n_delays)
    dates = np.add.outer(steps, np.append(-delays, -delays[:-1]))
    delays = np.append(delays, delays[1:])
    which, cells = np.nonzero(dates >= 0)
    return with_gaps(counts, series[which], columns_of(counts, dates[which, cells], delays[cells]), MERGED)


def _are_plain_holes(
    counts: Counts, absences: Absences, cells: tuple[Ints, Ints], is_late: Bools, rules: Rules
) -> Bools:
    """Mark the late cells that are holes without the user's word.

    Those are of one release without its new date, or of older dates that no series lists. A longer stall may as well be
    the series' end.
    """
    runs = absences.of_new
    which, steps = cells
    series = runs.series[which]
    dates = runs.dates[which]
    is_open = runs.stops[which] == counts.n_dates
    is_newest = dates > absences.newest[series]
    is_stalled = np.zeros((counts.n_dates + 2, counts.n_series), bool)  # by date, with a margin on each side
    is_stalled[dates + 1, series] = True
    is_stalled[1:-1] &= counts.totals == 0
    is_stalled[dates[is_late] + 1, series[is_late]] = True
    is_alone = is_late & (np.bincount(which, is_late)[which] == 1) & ~is_stalled[dates, series]
    is_alone &= runs.stops[which] == steps + 1
    is_shared = ~rules.is_dated[dates] | absences.is_silent[-1, series]
    is_hole = is_alone & (~is_open | (is_newest & (is_shared | (not rules.in_months))))
    return is_hole | (is_late & is_open & ~is_newest & ~rules.is_dated[dates])


def with_absent_dates(counts: Counts, absences: Absences, of_features: Bools, rules: Rules) -> tuple[Counts, Holes]:
    """Mark the dates that a steady series, or a steady feature, lists later than usual or not at all.

    ``of_features`` is `unopened` of the sums by feature. A date that is no plain hole is only doubtful, and after a
    long while its series is taken to have ended. A release that lacks its new date and changes no other is a copy.
    """
    runs = absences.of_new
    which, steps = cells = runs.cells(counts.max_delay)
    series = runs.series[which]
    dates = runs.dates[which]
    is_late = of_features[dates, steps - dates, series % counts.n_features]
    if which.size:
        is_late |= unopened(counts, rules)[dates, steps - dates, series]
    is_open = runs.stops[which] == counts.n_dates
    is_newest = dates > absences.newest[series]
    has_ended = is_newest & (counts.n_dates - 1 - absences.newest[series] > most_missed(counts.max_delay))
    is_late &= rules.is_due[steps] & ~has_ended & on_stride(dates, np.flatnonzero(rules.is_dated))
    is_hole = is_late
    if not rules.is_declared:
        is_hole = _are_plain_holes(counts, absences, cells, is_late, rules) & rules.takes_releases
    is_copy = is_hole & ~is_open
    if is_copy.any():
        is_copy &= _is_stale(counts)[dates, steps - dates, series]
        counts = _without_copies(counts, series[is_copy], steps[is_copy])
    return _with_holes(counts, runs, cells, is_hole, is_late, rules)
