"""Checks on the point of its step at which each step's last release came. Only equal points give equal delays."""

from statistics import median_low

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.errors import InputError, listing
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.io.layouts.rows import BlockRows, Source
from mtc_fast.io.notes import add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.reports.releases import Releases
from mtc_fast.timeline import MONTHS, Timeline, as_dates, infer_step, usual_days

# A last step is unfinished if its remaining days usually bring this share of the counts, and some in nearly every step.
_MISSED_SHARE = 0.02
_NEARLY_EVERY = 0.8
# If those days bring reports less regularly, they must bring this larger share.
_LARGE_SHARE = 0.2
# Only so many of the latest steps are searched for one that ends early.
_RECENT_STEPS = 30
# With fewer releases a step than this, each step is taken to have one.
_SEVERAL_RELEASES = 1.5
# However long the step, a release that moves by more days than this is that of another month.
_MOST_MOVED = 20


def _points(days: Ints, timeline: Timeline) -> Ints:
    """Give the number of days from the start of its step to each day."""
    return days - timeline.days(timeline.steps(days))


def _closings(days: Ints, timeline: Timeline) -> Ints:
    """Keep the last of the ascending days in each step."""
    return days[np.diff(timeline.steps(days), append=np.inf) > 0]


def _margin(timeline: Timeline) -> float:
    """Give the number of days by which a release may move within its step, and still count as the usual one."""
    return min(_LARGE_SHARE * usual_days(timeline.step), _MOST_MOVED)


def _is_among(points: Ints, usual: Ints, timeline: Timeline) -> Bools:
    """Mark the points of a step that lie between the usual ones, or near them."""
    return (usual.min() - _margin(timeline) <= points) & (points <= usual.max() + _margin(timeline))


def _named(days: Ints, releases: Releases, timeline: Timeline) -> str:
    return listing(as_dates(releases.valued_on(days, timeline)).astype(str).tolist())


def _check_last_valuation(releases: Releases, earlier: Ints, extent: Extent, undoing: str) -> None:
    """Warn if the last release comes at another point of its step than those of the ``earlier`` steps."""
    timeline = extent.timeline
    step = timeline.step
    usual = _points(_closings(earlier, timeline), timeline)
    last = np.array([extent.last_report])
    if _is_among(_points(last, timeline), usual, timeline).all():
        return
    is_early = _points(last, timeline).item() < usual.min()
    valued = _named(last, releases, timeline)
    if is_early:
        fault = f"The last {step} is unfinished: it was valued on {valued}, earlier in"
    else:
        fault = f"The last valuation, of {valued}, is later in"
    days = releases.days
    previous = days[(days < last) & _is_among(_points(days, timeline), usual, timeline)][-1]
    remedy = "Leave its rows out" if releases.first_age else f"To leave it out, give {_as_of(previous)}"
    effect = "too low" if is_early else "too high"
    add_warning(f"{fault} its {step} than the others, so the nowcast will be {effect}. {remedy}.{undoing}")


def _as_of(day: int) -> str:
    return option("as_of", str(as_dates(day)))


def _valuations(releases: Releases, extent: Extent, source: Source) -> Ints:
    """Give the release days of a triangle that is valued about once a quarter or year, and none for other reports."""
    timeline = extent.timeline
    days = releases.until(extent.last_report).days
    days = days[timeline.steps(days) >= 0]
    is_triangle = timeline.has_long_steps and not source.options.line_list
    return days if is_triangle and days.size < _SEVERAL_RELEASES * _closings(days, timeline).size else days[:0]


def _check_earlier_valuations(valuations: Ints, releases: Releases, timeline: Timeline) -> None:
    """Warn of the valuations before the last that close their step at an unusual point."""
    closings = _closings(valuations, timeline)[:-1]
    if not closings.size:
        return
    points = _points(closings, timeline)
    is_usual = _is_among(points, np.array([median_low(points.tolist())]), timeline)
    if not is_usual.all():
        add_warning(
            f"The valuation of {_named(closings[~is_usual], releases, timeline)} lies at another point of its "
            f"{timeline.step} than the others, which distorts the ratios before and after it. "
            "Fit afresh with the usual valuation in its place."
        )


def _stops_early(block: BlockRows, steps: Ints, is_early: Bools) -> Bools:
    """Mark a block's series that have only early rows in some step. ``steps`` and ``is_early`` are by date pair."""
    n_series = len(block.legend.locations) * len(block.legend.features)
    has_rows = np.zeros((2, steps.max() + 1, n_series), bool)  # on time, and early
    for rows in block:
        has_rows[is_early[rows.pair].astype(np.intp), steps[rows.pair], rows.series] = True
    return np.any(has_rows[1] & ~has_rows[0], axis=0)


def _check_series(releases: Releases, early: Ints, pairs: DatePairs, rows: Blocks[BlockRows], result: Labelled) -> None:
    """Warn of the series whose last rows in a step are those of the ``early`` releases."""
    is_early = pairs.used & np.isin(pairs.report, early)
    if not is_early.any():
        return
    timeline = result.timeline
    steps = timeline.steps(pairs.report).clip(0, result.counts.n_dates)
    stops_early = np.concatenate(rows.map(_stops_early, steps, is_early))
    if stops_early.any():
        add_warning(
            f"The valuation{result.naming('of', stops_early)} on "
            f"{_named(np.unique(pairs.report[is_early]), releases, timeline)} has no later one in its {timeline.step}, "
            "though the other series have. Unless nothing changed, those estimates are off. Give the later valuation."
        )


def check_valuations(
    releases: Releases, extent: Extent, source: Source, pairs: DatePairs, rows: Blocks[BlockRows], result: Labelled
) -> None:
    """Warn of a triangle's earlier valuations, and of single series' ones, that lie at an unusual point of a step."""
    timeline = extent.timeline
    valuations = _valuations(releases, extent, source)
    _check_earlier_valuations(valuations, releases, timeline)
    closings = _closings(valuations, timeline)
    is_early = closings[np.searchsorted(closings, valuations)] - valuations > _margin(timeline)
    _check_series(releases, valuations[is_early], pairs, rows, result)


def check_same_ages(held: Releases, new: Releases, timeline: Timeline) -> None:
    """Refuse a valuation between the whole periods by which the stored ages go, since no later one could mend it."""
    has_one_a_step = held.days.size > 1 and timeline.holds(held.days)
    if held.first_age and new.first_age == held.first_age and has_one_a_step and not timeline.holds(new.days):
        between = new.days[_points(new.days, timeline) > 0]
        raise InputError(
            f"The model's ages are {held.first_age}, {held.first_age + MONTHS[timeline.step]} and so on, so it cannot "
            f"take the valuation of {_named(between, new, timeline)}. Nothing was changed. "
            "Fit afresh on all the rows instead."
        )


def _on_a_shorter_step(report_days: Ints, extent: Extent) -> str:
    """Advise the step of the valuations, if whole years or quarters are valued each quarter or month."""
    step = infer_step(report_days)
    if extent.aggregated or step not in MONTHS or usual_days(step) >= usual_days(extent.timeline.step):
        return ""
    return f" To use every valuation, and so get the reserve at the last one, give {option('step', step)}."


def check_last_step(releases: Releases, extent: Extent, as_of: int | None, is_update: bool = False) -> None:
    """Warn if reports usually go on arriving later in a step than the last day that the data covers."""
    undoing = " Begin from the model as it was before it took those rows." * is_update
    timeline = extent.timeline
    last = extent.n_dates - 1
    until = max(extent.last_report, as_of or extent.last_report)
    opens, closes = timeline.days(np.array([last, last + 1]))
    days, sizes, _ = releases
    steps = timeline.steps(days)
    earlier = (steps < last) & (sizes > 0)
    n_steps = np.unique(steps[earlier]).size
    if np.count_nonzero(earlier) < _SEVERAL_RELEASES * n_steps:
        if timeline.step in MONTHS:
            _check_last_valuation(releases, days[earlier], extent, undoing)
        return
    if not opens <= until < closes - 1:
        return
    # Months differ in length, so a day is later only if it is so from both ends of its step.
    later = earlier & (days - timeline.days(steps) > until - opens) & (timeline.days(steps + 1) - days < closes - until)
    regular = np.unique(steps[later]).size >= _NEARLY_EVERY * n_steps
    if sizes[later].sum() > (_MISSED_SHARE if regular else _LARGE_SHARE) * sizes[earlier].sum():
        end = releases.valued_on(until, timeline)
        add_warning(
            f"The last {timeline.step} is unfinished: reports end on {as_dates(end)}, so its nowcast "
            f"will be too low. For whole {timeline.step}s, give {_as_of(opens - 1)}.{undoing}"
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
            f"nowcast will be too high. To leave it out, give {_as_of(days[-2])}."
        )
    newest = np.zeros(days.size, np.int64) + pairs.reference[pairs.used].min()
    np.maximum.at(newest, release, pairs.reference[pairs.used])
    lags = days - newest
    if extent.aggregated and lags[-1] > lags[:-1].max():
        add_warning(
            f"The latest snapshot ends on {as_dates(newest[-1])}, further back than any before it. If later dates are "
            f"missing, the newest {timeline.step} is too low."
        )
