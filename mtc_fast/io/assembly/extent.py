"""Which dates and delays the counts cover."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.faults import find_faults
from mtc_fast.counts.limits import check_dates, check_history
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.cells import Timing
from mtc_fast.io.assembly.overlap import MEND
from mtc_fast.io.assembly.receipt import receipt_of
from mtc_fast.io.assembly.strays import check_last_report, check_strays
from mtc_fast.io.layouts.timings import NONZERO, ROWS, SIZE, SUM, UNKNOWN, Timings
from mtc_fast.io.notes import amount, doubt
from mtc_fast.io.options import Options, option
from mtc_fast.reports import Labelled
from mtc_fast.timeline import Timeline, as_dates, infer_step

# A max_delay is chosen to cover the first share of all changes, and is warned of if it covers less than the second.
_COVERED, _TOO_LITTLE = 0.99, 0.85
# So large a share of reports before their dates is no slip.
_REPORTED_WITHIN = 0.1
_SHORT_HISTORY = 24
_LONGEST_CHOSEN = 120


class Bounds(NamedTuple):
    """The limits that the user set. Dates are days."""

    max_delay: int | None = None
    since: int | None = None
    as_of: int | None = None


class Extent(NamedTuple):
    timeline: Timeline
    n_dates: int
    last_report: int
    aggregated: bool  # whether reference dates fall between steps


def _latest(timings: Timings, timeline: Timeline) -> tuple[int, int] | None:
    """The last step that has been reported, and the last report day.

    Zeros alone do not move them past the last reference date: tables often fill the future with zeros.
    """
    real = (timings.tallies[ROWS] > timings.tallies[UNKNOWN]) & ~timings.open_ended
    if not real.any():
        return None
    dates = timeline.steps(timings.reference[real])
    steps = timeline.steps(timings.report[real])
    last = int(steps.max())
    if last > dates.max():
        last = steps[(steps <= dates.max()) | (timings.tallies[NONZERO, real] > 0)].max(initial=int(dates.max()))
    return int(last), int(timings.report[real][steps <= last].max(initial=int(timeline.days(last))))


def _named_by_last_days(timings: Timings, timeline: Timeline) -> bool:
    """Whether much is reported in the step that leads up to its date, which must then end its period."""
    reference, report, sizes = (
        each[timings.used] for each in (timings.reference, timings.report, timings.tallies[SIZE])
    )
    within = (report < reference) & (report > timeline.days(timeline.steps(reference) - 1))
    return timeline.holds(reference) and bool(sizes[within].sum() > _REPORTED_WITHIN * sizes.sum())


def _timeline(timings: Timings, options: Options, notes: list[str]) -> Timeline:
    days = np.unique(timings.reference[timings.used])
    spaced = days if days.size > 1 else np.unique(np.append(days, timings.report[timings.used]))
    timeline = Timeline.covering(days, options.step or infer_step(spaced), options.week_start)
    if not _named_by_last_days(timings, timeline):
        return timeline
    step = timeline.step
    notes.append(f"Reports come before their dates, so each date was taken to end its {step}, shown by its first day.")
    return Timeline(int(timeline.days(-1)) + 1, step)


def _last_step(timings: Timings, timeline: Timeline, last: int, as_of: int, notes: list[str]) -> int:
    """A step with no reports by ``as_of`` counts once its release is overdue."""
    reports = timings.report[timings.used]
    usual_wait = int(np.median(reports - timeline.days(timeline.steps(reports))))
    due = int(timeline.steps(as_of - usual_wait))
    if due <= last:
        return last
    if due - last > Timing.of(timings, timeline).delays.max():
        notes.append(f"The reports end on {as_dates(reports.max())}, long before as_of, so the nowcast is as of then.")
        return last
    notes.append(f"Nothing was reported after {as_dates(reports.max())}, up to as_of.")
    return due


def without_future(timings: Timings, notes: list[str]) -> Timings:
    """Running totals without the corner of a square that only repeats each date's latest value."""
    chosen = np.flatnonzero(timings.used & ~timings.open_ended)
    dates, reports, sums = timings.reference[chosen], timings.report[chosen], timings.tallies[SUM, chosen]
    changed = (np.diff(sums, prepend=0) != 0) & (sums != 0) | (np.diff(dates, prepend=-np.inf) != 0)
    if not chosen.size or (present := reports[changed].max()) == reports.max():
        return timings
    # In a square the last report is of the last date alone, and other dates did change at the age that it has reached.
    ages, reached = (
        np.arange(chosen.size) - np.searchsorted(dates, dates),
        np.sum((dates == dates[-1]) & (reports <= present)),
    )
    next_changes = changed[(ages == reached) & (reports <= present)]
    if np.count_nonzero(reports == reports.max()) > 1 or 2 * next_changes.sum() <= next_changes.size:
        return timings
    notes.append(f"The cells after {as_dates(present)} only repeat the latest totals, and were left out as the future.")
    return timings.during(timings.report <= present)


def _in_faulty_pairs(timing: Timing, sums: Floats, seen: Bools, n_dates: int) -> Bools:
    """The timings of a faulty release and of its correction, which change dates of every age."""
    near = seen & (timing.delays <= _LONGEST_CHOSEN)
    triangle = np.zeros((1, n_dates, timing.delays[near].max(initial=1) + 1))
    np.add.at(triangle[0], (timing.dates[near], timing.delays[near]), sums[near] * np.sign(sums.sum()))
    faults = find_faults(triangle)
    steps = np.flatnonzero(np.append(faults.steps[0, :-1], faults.is_latest_suspect))
    return np.isin(timing.steps, [steps, steps + 1])


def choose_max_delay(timings: Timings, timing: Timing, changes: Floats, n_dates: int, notes: list[str]) -> int:
    """``changes`` are the tallies of the increments."""
    sizes = changes[SIZE]
    seen = (timing.steps < n_dates) & (sizes > 0) & ~timings.open_ended
    seen &= ~_in_faulty_pairs(timing, changes[SUM], seen, n_dates)
    # A long delay can be seen on few dates, so compare the sizes for each date.
    sums = np.bincount(timing.delays[seen], sizes[seen], 2)
    profile = sums / np.maximum(n_dates - np.arange(sums.size), 1)
    chosen, reason = profile.size - 1, "the longest delay in the data"
    if n_dates > _SHORT_HISTORY and profile.any():
        shares = profile.cumsum() / profile.sum()
        longest = min(max(_SHORT_HISTORY - 1, n_dates // 3), _LONGEST_CHOSEN)
        chosen = max(1, min(int(np.searchsorted(shares, _COVERED)), longest))
        reason = f"by which about {shares[chosen]:.0%} of all changes arrive"
        if shares[chosen] < _TOO_LITTLE:
            doubt("Much arrives later than the max_delay that was chosen. Try a longer --step.", notes)
    notes.append(f"Chose max_delay {chosen}, {reason}. Set another with --max-delay.")
    return chosen


def check_max_delay(timings: Timings, timing: Timing, n_dates: int, max_delay: int) -> None:
    check_history(n_dates, max_delay)
    check_dates(n_dates, max_delay + 1)
    if (overflow := timing.delays[timings.open_ended & timings.used]).size and max_delay >= overflow.max():
        raise InputError(f"The triangle lumps all delays from {overflow.max()} on. Set a max_delay below that.")


def first_extent(timings: Timings, options: Options, bounds: Bounds, notes: list[str]) -> tuple[Timings, Extent]:
    """The timings within ``bounds``, and the dates that they span."""
    _, since, as_of = bounds
    if since is not None:
        older = timings.reference < since
        if (older & timings.used).any():
            notes.append(f"Left out {amount(timings.tallies[SUM, older].sum())} dated before {as_dates(since)}.")
        timings = timings.during(~older)
    if not timings.used.any():
        limits = f" within {option('as_of')} and --since" if as_of is not None or since is not None else ""
        raise InputError(f"There are no dated rows{limits}. Check the table's dates.")
    no_days = np.zeros(0, np.int64)
    check_strays(timings, timings.reference, "reference date", no_days, check_early=since is None)
    if as_of is None:
        check_strays(timings, timings.report, "report date", no_days, check_early=True)
        check_last_report(timings)
    timeline = _timeline(timings, options, notes)
    if (end := _latest(timings, timeline)) is None:
        raise InputError("Every count is empty. Check that --count names the right column.")
    n_dates = 1 + (end[0] if as_of is None else _last_step(timings, timeline, end[0], as_of, notes))
    if n_dates < 2:
        raise InputError(f"All reports fall in one {timeline.step}. Supply more history, or choose a shorter --step.")
    return timings, Extent(timeline, n_dates, end[1], aggregated=not timeline.holds(timings.reference[timings.used]))


def later_extent(timings: Timings, stored: Labelled, bounds: Bounds, notes: list[str]) -> tuple[Timings, Extent]:
    """The timings that belong to the stored dates or to later ones, and the dates that all of them span."""
    timeline, n_before, receipt = stored.timeline, stored.counts.n_dates, receipt_of(stored)
    if bounds.as_of is None:
        for days, role in ((timings.reference, "reference date"), (timings.report, "report date")):
            check_strays(timings, days, role, timeline.days(np.arange(n_before)), check_early=False)
        check_last_report(timings)
    dates = Timing.of(timings, timeline).dates
    between = timings.used & (timeline.days(dates) != timings.reference)
    if between.any() and not receipt.aggregated:
        first, place = timings.first_of(between)
        raise InputError(
            f"The reference date {as_dates(timings.reference[first])} in {place} falls between the model's "
            f"{timeline.step}s, of which the last is {stored.dates[-1]}. {MEND}"
        )
    last_step, last_report = _latest(timings, timeline) or (n_before - 1, receipt.last_report)
    if (older := timings.used & (dates < 0) & (timings.report > receipt.last_report)).any():
        notes.append(
            f"Left out {timings.tallies[ROWS, older].sum():,.0f} rows dated before the history that the model keeps."
        )
    n_dates, last_report = max(n_before, last_step + 1), max(receipt.last_report, last_report)
    return timings.during(dates >= 0), Extent(timeline, n_dates, last_report, receipt.aggregated)
