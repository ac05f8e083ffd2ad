"""Checks on the point of its step at which each step's last release came. Only equal points give equal delays."""

from statistics import median_low

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import listing
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.io.notes import add_warning
from mtc_fast.reports.options import Options, option
from mtc_fast.reports.releases import Releases
from mtc_fast.timeline import ALWAYS, MONTHS, Timeline, as_dates, infer_step, usual_days

# A last step is unfinished if its remaining days usually bring this share of the counts, and some in nearly every step.
_MISSED_SHARE = 0.02
_NEARLY_EVERY = 0.8
# If those days bring reports less regularly, they must bring this larger share.
_LARGE_SHARE = 0.2
# Only so many of the latest steps are searched for one that ends early.
_RECENT_STEPS = 30
# With fewer releases a step than this, each step is taken to have one.
_SEVERAL_RELEASES = 1.5


def _points(days: Ints, timeline: Timeline) -> Ints:
    """Give the number of days from the start of its step to each day."""
    return days - timeline.days(timeline.steps(days))


def _closings(days: Ints, timeline: Timeline) -> Ints:
    """Keep the last of the ascending days in each step."""
    return days[np.diff(timeline.steps(days), append=np.inf) > 0]


def _is_among(points: Ints, usual: Ints, timeline: Timeline) -> Bools:
    """Mark the points of a step that lie between the usual ones, or near them."""
    margin = _LARGE_SHARE * usual_days(timeline.step)
    return (usual.min() - margin <= points) & (points <= usual.max() + margin)


def _check_last_valuation(days: Ints, earlier: Ints, extent: Extent, options: Options) -> None:
    """Warn if the last release comes at another point of its step than those of the ``earlier`` steps."""
    timeline = extent.timeline
    step = timeline.step
    usual = _points(_closings(earlier, timeline), timeline)
    latest = _points(np.array([extent.last_report]), timeline)
    if _is_among(latest, usual, timeline).all():
        return
    is_early = latest.item() < usual.min()
    valued = as_dates(options.valued_on(extent.last_report, step))
    effect = f"so the nowcast will be too {'low' if is_early else 'high'}"
    if options.has_ages(step):
        add_warning(f"The last valuation, of {valued}, has other ages than the rest, {effect}. Leave its rows out.")
        return
    if is_early:
        fault = f"The last {step} is unfinished: it was valued on {valued}, earlier in"
    else:
        fault = f"The last valuation, of {valued}, is later in"
    previous = days[(days < extent.last_report) & _is_among(_points(days, timeline), usual, timeline)][-1]
    add_warning(
        f"{fault} its {step} than the others, {effect}. "
        f"To leave it out, give {option('as_of', str(as_dates(previous)))}."
    )


def check_earlier_valuations(releases: Releases, extent: Extent, options: Options, after: int = ALWAYS) -> None:
    """Warn of a triangle's valuations, later than the day ``after``, that close a step at an unusual point."""
    timeline = extent.timeline
    if not (timeline.has_long_steps and options.cumulative):
        return
    days = releases.until(extent.last_report).days
    closings = _closings(days, timeline)[:-1]
    if not closings.size or days.size >= _SEVERAL_RELEASES * (closings.size + 1):
        return
    points = _points(closings, timeline)
    is_usual = _is_among(points, np.array([median_low(points.tolist())]), timeline)
    if odd := [options.valued_on(day, timeline.step) for day in closings[~is_usual & (closings > after)].tolist()]:
        add_warning(
            f"The valuation of {listing(as_dates(odd).astype(str).tolist())} lies at another point of its "
            f"{timeline.step} than the others, which distorts the ratios before and after it. Leave its rows out."
        )


def _on_a_shorter_step(report_days: Ints, extent: Extent) -> str:
    """Advise the step of the valuations, if whole years or quarters are valued each quarter or month."""
    step = infer_step(report_days)
    if extent.aggregated or step not in MONTHS or usual_days(step) >= usual_days(extent.timeline.step):
        return ""
    return f" To use every valuation, and so get the reserve at the last one, give {option('step', step)}."


def check_last_step(releases: Releases, extent: Extent, options: Options, as_of: int | None) -> None:
    """Warn if reports usually go on arriving later in a step than the last day that the data covers."""
    timeline = extent.timeline
    last = extent.n_dates - 1
    until = max(extent.last_report, as_of or extent.last_report)
    opens, closes = timeline.days(np.array([last, last + 1]))
    days, sizes = releases
    steps = timeline.steps(days)
    earlier = (steps < last) & (sizes > 0)
    n_steps = np.unique(steps[earlier]).size
    if np.count_nonzero(earlier) < _SEVERAL_RELEASES * n_steps:
        if timeline.step in MONTHS:
            _check_last_valuation(days, days[earlier], extent, options)
        return
    if not opens <= until < closes - 1:
        return
    # Months differ in length, so a day is later only if it is so from both ends of its step.
    later = earlier & (days - timeline.days(steps) > until - opens) & (timeline.days(steps + 1) - days < closes - until)
    regular = np.unique(steps[later]).size >= _NEARLY_EVERY * n_steps
    if sizes[later].sum() > (_MISSED_SHARE if regular else _LARGE_SHARE) * sizes[earlier].sum():
        add_warning(
            f"The last {timeline.step} is unfinished: reports end on {as_dates(until)}, so its nowcast "
            f"will be too low. For whole {timeline.step}s, give {option('as_of', str(as_dates(opens - 1)))}."
            f"{_on_a_shorter_step(days, extent)}"
        )


def check_snapshots(pairs: DatePairs, extent: Extent) -> None:
    """Warn of running totals that lack a part of a step: its last snapshots, or the newest dates of the latest one.

    Coverage is by whole cells, so it cannot hold that.
    """
    timeline = extent.timeline
    days, release = np.unique(pairs.report[pairs.used], return_inverse=True)
    steps = timeline.steps(days)
    if days.size < _SEVERAL_RELEASES * np.unique(steps).size or pairs.tallies[ROWS, pairs.used].sum() < 2 * days.size:
        return
    closing = np.flatnonzero(np.diff(steps))
    days_left = timeline.days(steps[closing] + 1) - days[closing]
    is_early = (
        days_left > np.median(days_left) + _LARGE_SHARE * usual_days(timeline.step) if closing.size else days_left > 0
    )
    early = steps[closing][is_early & (steps[closing] >= extent.n_dates - _RECENT_STEPS)]
    if early.size and 1 - is_early.mean() >= _NEARLY_EVERY:
        names = listing(as_dates(timeline.days(early)).astype(str).tolist())
        add_warning(
            f"The last snapshot in the {timeline.step} of {names} comes earlier than usual, which distorts the delays. "
            f"Add the missing one, or leave out all of that {timeline.step}, which is then taken as unknown."
        )
    last_left = timeline.days(steps[-1] + 1) - days[-1]
    if closing.size > 2 and last_left < days_left.min() - _LARGE_SHARE * usual_days(timeline.step):
        add_warning(
            f"The last valuation, of {as_dates(days[-1])}, is later in its {timeline.step} than any other, so the "
            f"nowcast will be too high. To leave it out, give {option('as_of', str(as_dates(days[-2])))}."
        )
    newest = np.zeros(days.size, np.int64) + pairs.reference[pairs.used].min()
    np.maximum.at(newest, release, pairs.reference[pairs.used])
    lags = days - newest
    if extent.aggregated and lags[-1] > lags[:-1].max():
        add_warning(
            f"The latest snapshot ends on {as_dates(newest[-1])}, further back than any before it. If later dates are "
            f"missing, the newest {timeline.step} is too low."
        )
