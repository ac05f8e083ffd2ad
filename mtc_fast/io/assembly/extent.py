"""The range of dates and delays that the counts cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.limits import check_dates, check_history
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.outliers import check_last_report, check_outliers
from mtc_fast.io.assembly.overlap import REMEDY
from mtc_fast.io.layouts.pairs import NONZERO, ROWS, SIZE, SUM, UNKNOWN, DatePairs
from mtc_fast.io.notes import add_notes, add_warning, amount
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import Options, option
from mtc_fast.screening.faults import find_faults
from mtc_fast.timeline import MONTHS, Timeline, as_dates, begin_months, infer_step, month_of

# A max_delay is chosen to cover the first share of all changes, and is warned of if it covers less than the second.
_COVERED = 0.99
_TOO_LITTLE = 0.85
# If more than this share is reported in the step before its date, that is a convention and not a mistake.
_REPORTED_WITHIN = 0.1
_SHORT_HISTORY = 24
_LONGEST_CHOSEN = 120


class Bounds(NamedTuple):
    """The limits that the user set. Dates are days."""

    max_delay: int | None = None
    since: int | None = None
    as_of: int | None = None


class Extent(NamedTuple):
    """The dates that the counts span, and the day of their last report."""

    timeline: Timeline
    n_dates: int
    last_report: int
    aggregated: bool  # whether reference dates fall between steps


def _latest(pairs: DatePairs, timeline: Timeline) -> tuple[int, int] | None:
    """Return the last step that has been reported and the last report day, or None if no count is known.

    Zeros alone do not move them past the last reference date: tables often fill the future with zeros.
    """
    real = (pairs.tallies[ROWS] > pairs.tallies[UNKNOWN]) & ~pairs.open_ended
    if not real.any():
        return None
    dates = timeline.steps(pairs.reference[real])
    steps = timeline.steps(pairs.report[real])
    last = int(steps.max())
    if last > dates.max():
        last = steps[(steps <= dates.max()) | (pairs.tallies[NONZERO, real] > 0)].max(initial=int(dates.max()))
    return int(last), int(pairs.report[real][steps <= last].max(initial=int(timeline.days(last))))


def _named_by_last_days(pairs: DatePairs, periods: Timeline) -> bool:
    """Tell whether each date names the last day of its period, since much is reported in the period before it.

    In a triangle that first valuation is small beside the later totals, so it is enough that most dates have one.
    """
    reference, report, sizes = (each[pairs.used] for each in (pairs.reference, pairs.report, pairs.tallies[SIZE]))
    if not periods.holds(reference):
        return False
    within = (report < reference) & (report > periods.days(periods.steps(reference) - 1))
    are_most_valued_within = 2 * np.unique(reference[within & (sizes > 0)]).size > np.unique(reference).size
    if periods.has_long_steps and periods.is_dated_by_ends and are_most_valued_within:
        return True
    return bool(sizes[within].sum() > _REPORTED_WITHIN * sizes.sum())


def _at_first_days(pairs: DatePairs, timeline: Timeline) -> DatePairs:
    """Move dates that are the last days of periods of several steps to their first days."""
    periods = timeline.of_periods()
    if timeline.stride == 1 or not periods.holds(pairs.reference[pairs.used] + 1):
        return pairs
    reference = pairs.reference.copy()
    reference[pairs.used] = periods.days(periods.steps(reference[pairs.used]))
    return replace(pairs, reference=reference)


def _with_stride(timeline: Timeline, days: Ints) -> Timeline:
    timeline = timeline.with_stride_of(days)
    if timeline.stride > 1:
        period = timeline.of_periods().step
        add_notes(f"The dates are a {period} apart, so each stands for a {period}. Delays count {timeline.step}s.")
    return timeline


def _tell_of_closing_months(periods: Timeline) -> None:
    """Say how quarters or years were taken whose dates, such as Dec-24, could name their last month."""
    ends_a_quarter = (month_of(periods.start) + 1) % MONTHS["quarter"] == 0
    if periods.has_long_steps and begin_months(periods.start) and ends_a_quarter:
        add_notes(
            f"Each {periods.step} was taken to begin on its date, as on {as_dates(periods.start)}. If that month ends "
            "it, date it by its last day: otherwise the valuation date is late, and exposure, loss ratios and "
            "exclusions may meet the wrong period."
        )


def _check_are_last_days(periods: Timeline) -> None:
    """Warn of periods that were taken to end on the first day of a month, as a label such as FY2024 is read."""
    if periods.has_long_steps and begin_months(periods.start):
        add_warning(
            f"Each {periods.step} is first valued before its date, such as {as_dates(periods.start)}, as when a fiscal "
            "year is named by its end. Exposure, loss ratios and exclusions then meet the wrong period. "
            "Date each by its true first day."
        )


def _timeline(pairs: DatePairs, options: Options) -> Timeline:
    days = np.unique(pairs.reference[pairs.used])
    spaced = days if days.size > 1 else np.unique(np.append(days, pairs.report[pairs.used]))
    timeline = Timeline.covering(days, options.step or infer_step(spaced), options.week_start)
    periods = timeline if options.line_list else timeline.with_stride_of(days).of_periods()
    if _named_by_last_days(pairs, periods):
        add_notes(
            f"Reports come before their dates, so each date was taken to end its {periods.step}, "
            "shown by its first day."
        )
        _check_are_last_days(periods)
        days = periods.days(periods.steps(days) - 1) + 1
        timeline = Timeline(int(days[0]), timeline.step)
    else:
        _tell_of_closing_months(periods)
    return timeline if periods.step == timeline.step else _with_stride(timeline, days)


def _last_step(pairs: DatePairs, timeline: Timeline, last: int, last_report: int, as_of: int) -> int:
    """Return the last step as of a given day. A step with no reports counts once its release is overdue."""
    reports = pairs.report[pairs.used]
    usual_wait = int(np.median(reports - timeline.days(timeline.steps(reports))))
    due = int(timeline.steps(as_of - usual_wait))
    if due <= last:
        return last
    if due - last > DateGrid.of(pairs, timeline).delays.max():
        add_notes(f"The reports end on {as_dates(last_report)}, long before as_of, so the nowcast is as of then.")
        return last
    add_notes(f"Nothing was reported after {as_dates(last_report)}, up to as_of.")
    return due


def from_first_total(pairs: DatePairs) -> DatePairs:
    """Drop the blanks before the first known running total, as in a triangle whose archive began late."""
    is_known = pairs.tallies[ROWS] > pairs.tallies[UNKNOWN]
    if np.unique(pairs.report[is_known]).size < 2:
        return pairs
    return pairs.during(pairs.report >= pairs.report[is_known].min())


def without_future(pairs: DatePairs) -> DatePairs:
    """Drop the future corner of a square of running totals, which only repeats each date's latest value."""
    chosen = np.flatnonzero(pairs.used & ~pairs.open_ended)
    dates = pairs.reference[chosen]
    reports = pairs.report[chosen]
    sums = pairs.tallies[SUM, chosen]
    changed = (np.diff(sums, prepend=0) != 0) & (sums != 0) | (np.diff(dates, prepend=-np.inf) != 0)
    if not chosen.size or (present := reports[changed].max()) == reports.max():
        return pairs
    # In a square the last report is of the last date alone, and other dates did change at the age that it has reached.
    ages = np.arange(chosen.size) - np.searchsorted(dates, dates)
    reached = np.sum((dates == dates[-1]) & (reports <= present))
    next_changes = changed[(ages == reached) & (reports <= present)]
    if np.count_nonzero(reports == reports.max()) > 1 or 2 * next_changes.sum() <= next_changes.size:
        return pairs
    if sums[reports > present].any():
        add_notes(
            f"The cells after {as_dates(present)} only repeat the latest totals, and were left out as the future."
        )
    return pairs.during(pairs.report <= present)


def in_faults(grid: DateGrid, tallies: Floats, n_dates: int) -> Bools:
    """Mark the date pairs of each faulty release and of its correction, which change dates of every age."""
    near = (grid.steps < n_dates) & (tallies[SIZE] > 0) & ~grid.open_ended & (grid.delays <= _LONGEST_CHOSEN)
    sums = tallies[SUM]
    triangle = np.zeros((1, n_dates, grid.delays[near].max(initial=1) + 1))
    np.add.at(triangle[0], (grid.dates[near], grid.delays[near]), sums[near] * np.sign(sums.sum()))
    faults = find_faults(triangle)
    steps = np.flatnonzero(np.append(faults.is_faulty[0, :-1], faults.is_latest_suspect))
    return np.isin(grid.steps, [steps, steps + 1])


def choose_max_delay(pairs: DatePairs, grid: DateGrid, changes: Floats, n_dates: int) -> int:
    """Choose a max_delay that covers nearly all changes, or in a short history the longest delay seen.

    ``changes`` are the tallies of the increments.
    """
    sizes = changes[SIZE]
    seen = (grid.steps < n_dates) & (sizes > 0) & ~pairs.open_ended
    seen &= ~in_faults(grid, changes, n_dates)
    # A first release that reaches back to older dates may hold their whole history.
    first_step = int(grid.steps[pairs.used].min())
    is_first = seen & (grid.steps == first_step)
    if np.unique(grid.dates[is_first]).size > 1 and (seen & ~is_first).any():
        seen &= ~is_first
        first_step += 1
    # A long delay can be seen on few dates, so compare the sizes for each date.
    sums = np.bincount(grid.delays[seen], sizes[seen], 2)
    profile = sums / np.maximum(n_dates - np.maximum(np.arange(sums.size), first_step), 1)
    chosen = profile.size - 1
    is_longest = chosen >= grid.delays[pairs.used & (grid.steps < n_dates)].max()
    reason = "the longest delay in the data" if is_longest else "the longest delay at which a count changes"
    if n_dates > _SHORT_HISTORY and profile.any():
        shares = profile.cumsum() / profile.sum()
        longest = min(max(_SHORT_HISTORY - 1, n_dates // 3), _LONGEST_CHOSEN)
        chosen = max(1, min(int(np.searchsorted(shares, _COVERED)), longest))
        reason = f"by which about {shares[chosen]:.0%} of all changes arrive"
        if shares[chosen] < _TOO_LITTLE:
            add_warning("Much arrives later than the max_delay that was chosen. Try a longer --step.")
    add_notes(f"Chose max_delay {chosen}, {reason}. Set another with --max-delay.")
    return chosen


def check_max_delay(pairs: DatePairs, grid: DateGrid, n_dates: int, max_delay: int) -> None:
    """Refuse a max_delay that is too long for the history or the limits, or that reaches an open-ended column."""
    check_history(n_dates, max_delay)
    check_dates(n_dates, max_delay + 1)
    overflow = grid.delays[pairs.open_ended & pairs.used]
    if overflow.size and max_delay >= overflow.max():
        raise InputError(
            f"The triangle's last column holds all delays from {overflow.max()} on. Set a max_delay below that."
        )


def first_extent(pairs: DatePairs, options: Options, bounds: Bounds) -> tuple[DatePairs, Extent]:
    """Return a first table's date pairs within ``bounds``, and the dates that they span."""
    _, since, as_of = bounds
    if since is not None:
        older = pairs.reference < since
        if (older & pairs.used).any():
            add_notes(f"Left out {amount(pairs.tallies[SUM, older].sum())} dated before {as_dates(since)}.")
        pairs = pairs.during(~older)
    if not pairs.used.any():
        limits = f" within {option('as_of')} and --since" if as_of is not None or since is not None else ""
        raise InputError(f"There are no dated rows{limits}. Check the table's dates.")
    no_days = np.zeros(0, np.int64)
    check_outliers(pairs, pairs.reference, "reference date", no_days, check_early=since is None)
    if as_of is None:
        check_outliers(pairs, pairs.report, "report date", no_days, check_early=True)
        check_last_report(pairs)
    timeline = _timeline(pairs, options)
    pairs = _at_first_days(pairs, timeline)
    end = _latest(pairs, timeline)
    if end is None:
        raise InputError("Every count is empty. Check that --count names the right column.")
    n_dates = 1 + (end[0] if as_of is None else _last_step(pairs, timeline, *end, as_of))
    if n_dates < 2:
        raise InputError(f"All reports fall in one {timeline.step}. Supply more history, or choose a shorter --step.")
    return pairs, Extent(timeline, n_dates, end[1], aggregated=not timeline.holds(pairs.reference[pairs.used]))


def later_extent(pairs: DatePairs, stored: Labelled, bounds: Bounds) -> tuple[DatePairs, Extent]:
    """Return a delivery's date pairs from the first stored date on, and the extent of those and the history."""
    timeline = stored.timeline
    n_before = stored.counts.n_dates
    provenance = provenance_of(stored)
    if bounds.as_of is None:
        for days, role in ((pairs.reference, "reference date"), (pairs.report, "report date")):
            check_outliers(pairs, days, role, timeline.days(np.arange(n_before)), check_early=False)
        check_last_report(pairs)
    pairs = _at_first_days(pairs, timeline)
    dates = DateGrid.of(pairs, timeline).dates
    between = pairs.used & (timeline.days(dates) != pairs.reference)
    if between.any() and not provenance.aggregated:
        first, place = pairs.first_of(between)
        raise InputError(
            f"The reference date {as_dates(pairs.reference[first])} in {place} falls between the model's "
            f"{timeline.step}s, of which the last is {stored.dates[-1]}. {REMEDY}"
        )
    last_step, last_report = _latest(pairs, timeline) or (n_before - 1, provenance.last_report)
    older = pairs.used & (dates < 0) & (pairs.report > provenance.last_report)
    if older.any():
        add_notes(
            f"Left out {pairs.tallies[ROWS, older].sum():,.0f} rows dated before the history that the model keeps."
        )
    if timeline.stride > 1:
        earlier = timeline.of_periods().days(np.arange(2))
        timeline = timeline.with_stride_of(np.union1d(earlier, pairs.reference[pairs.used]))
    n_dates = max(n_before, last_step + 1)
    last_report = max(provenance.last_report, last_report)
    return pairs.during(dates >= 0), Extent(timeline, n_dates, last_report, provenance.aggregated)
