"""Checks on the points of their steps at which releases end. Only equal points give equal delays."""

from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.errors import listing
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.assembly.laggards import find_laggards, reported_last
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.io.layouts.rows import BlockRows
from mtc_fast.io.notes import add_warning
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import Options, option
from mtc_fast.reports.releases import MOST_MOVED, SEVERAL_RELEASES, Releases
from mtc_fast.timeline import MONTHS, Timeline, as_dates, infer_step, months_earlier, usual_days

# A last step is unfinished if its remaining days usually bring this share of the counts, and some in nearly every step.
_MISSED_SHARE = 0.02
_NEARLY_EVERY = 0.8
# If those days bring reports less regularly, they must bring this larger share.
_LARGE_SHARE = 0.2
# Only so many of the latest steps are searched for one that ends early.
_RECENT_STEPS = 30


def _points(days: Ints, timeline: Timeline) -> Ints:
    """Give the number of days from the start of its step to each day."""
    return days - timeline.days(timeline.steps(days))


def _closings(days: Ints, timeline: Timeline) -> Ints:
    """Keep the last of the ascending days in each step."""
    return days[np.diff(timeline.steps(days), append=np.inf) > 0]


def _margin(timeline: Timeline) -> float:
    """Give the number of days by which a release may move within its step, and still count as the usual one."""
    return min(_LARGE_SHARE * usual_days(timeline.step), MOST_MOVED)


def _is_among(points: Ints, usual: Ints, timeline: Timeline) -> Bools:
    """Mark the points of a step that lie between the usual ones, or near them."""
    return (usual.min() - _margin(timeline) <= points) & (points <= usual.max() + _margin(timeline))


class Timing(NamedTuple):
    """All releases so far, with what is needed to judge their days and to name them in a warning."""

    releases: Releases
    extent: Extent
    options: Options
    months_late: int
    stored: Labelled | None  # the history, in an update

    def _named(self, days: Any) -> str:
        """Spell the valuation days of some report days."""
        return listing(as_dates(months_earlier(np.atleast_1d(days), -self.months_late)).astype(str).tolist())

    def _going_back(self, day: int) -> str:
        undoing = ", to the model as it was before it took those rows" * (self.stored is not None)
        return f"give {option('as_of', self._named(day))}{undoing}."

    def _check_last_valuation(self, earlier: Ints) -> None:
        """Warn if the last release comes at another point of its step than those of the ``earlier`` steps."""
        timeline = self.extent.timeline
        step = timeline.step
        usual = _points(_closings(earlier, timeline), timeline)
        last = np.array([self.extent.last_report])
        if _is_among(_points(last, timeline), usual, timeline).all():
            return
        is_early = _points(last, timeline).item() < usual.min()
        if is_early:
            fault = f"The last {step} is unfinished: it was valued on {self._named(last)}, earlier in"
        else:
            fault = f"The last valuation, of {self._named(last)}, is later in"
        days = self.releases.days
        previous = days[(days < last) & _is_among(_points(days, timeline), usual, timeline)][-1]
        add_warning(
            f"{fault} its {step} than the others, so the nowcast will be too {'low' if is_early else 'high'}. "
            f"To leave it out, {self._going_back(previous)}"
        )

    def _on_a_shorter_step(self) -> str:
        """Advise the step of the valuations, if whole years or quarters are valued each quarter or month."""
        step = infer_step(self.releases.days)
        if self.extent.aggregated or step not in MONTHS or usual_days(step) >= usual_days(self.extent.timeline.step):
            return ""
        return f" To use every valuation, and so get the reserve at the last one, give {option('step', step)}."

    def check_last_step(self, as_of: int | None) -> None:
        """Warn if reports usually go on arriving later in a step than the last day that the data covers."""
        timeline, n_dates, last_report, _ = self.extent
        until = max(last_report, as_of or last_report)
        opens, closes = timeline.days(np.array([n_dates - 1, n_dates]))
        days, sizes = self.releases
        steps = timeline.steps(days)
        earlier = (steps < n_dates - 1) & (sizes > 0)
        n_steps = np.unique(steps[earlier]).size
        if np.count_nonzero(earlier) < SEVERAL_RELEASES * n_steps:
            if timeline.step in MONTHS:
                self._check_last_valuation(days[earlier])
            return
        if not opens <= until < closes - 1:
            return
        # Months differ in length, so a day is later only if it is so from both ends of its step.
        later = earlier & (_points(days, timeline) > until - opens) & (timeline.days(steps + 1) - days < closes - until)
        regular = np.unique(steps[later]).size >= _NEARLY_EVERY * n_steps
        if sizes[later].sum() > (_MISSED_SHARE if regular else _LARGE_SHARE) * sizes[earlier].sum():
            add_warning(
                f"The last {timeline.step} is unfinished: reports end on {self._named(until)}, so its nowcast will be "
                f"too low. For whole {timeline.step}s, {self._going_back(opens - 1)}{self._on_a_shorter_step()}"
            )

    def _check_earlier_valuations(self, closings: Ints) -> None:
        """Warn of those ``closings`` of earlier steps that lie at an unusual point."""
        timeline = self.extent.timeline
        if not closings.size:
            return
        points = _points(closings, timeline)
        is_usual = _is_among(points, np.array([median_low(points.tolist())]), timeline)
        if not is_usual.all():
            add_warning(
                f"The valuation of {self._named(closings[~is_usual])} lies at another point of its {timeline.step} "
                "than the others, which distorts the ratios before and after it. "
                "Fit afresh with the usual valuation in its place."
            )

    def _is_early(self, days: Ints) -> Bools:
        """Mark the report days that lie well before the last release of their step."""
        timeline = self.extent.timeline
        closings = _closings(self.releases.until(self.extent.last_report).days, timeline)
        closing = closings[np.searchsorted(closings, days).clip(max=closings.size - 1)]
        return (timeline.steps(closing) == timeline.steps(days)) & (closing - days > _margin(timeline))

    def _check_series(self, pairs: DatePairs, rows: Blocks[BlockRows], result: Labelled, lists_all: bool) -> None:
        """Warn of the series that were valued earlier in a step than the others. In a triangle, one date is enough.

        Unless each release ``lists_all``, a series may have had no change since. Then it must always be early.
        """
        timeline = self.extent.timeline
        is_early = pairs.used & self._is_early(pairs.report)
        last_stored = np.array([provenance_of(self.stored).last_report] if self.stored else [], np.int64)
        stored_early = last_stored[self._is_early(last_stored) & lists_all]
        early_days = np.append(pairs.report[is_early], stored_early)
        if not early_days.size:
            return
        steps = timeline.steps(pairs.report)
        is_by_date = bool(self.options.cumulative) and self.releases.are_valuations(timeline)
        dates = timeline.steps(pairs.reference) * is_by_date
        cells = np.unique([steps, dates], axis=1, return_inverse=True)[1].ravel()
        found = find_laggards(rows, cells, is_early, ~is_early & np.isin(steps, timeline.steps(stored_early)))
        lags = found.sometimes if lists_all else found.always
        if self.stored and stored_early.size:
            lags = lags | (found.is_unclosed & reported_last(self.stored, result.counts.shape[:2]))
        is_old_release = lags.all() and is_early[pairs.used].all()  # which was sent again, by itself
        if lags.any() and not is_old_release:
            add_warning(
                f"Some valuations{result.naming('of', lags)} are earlier in their {timeline.step} than the others, "
                f"as on {self._named(early_days.max())}. Unless nothing changed between the two, those reserves are "
                "not as of the others' day. Give the later valuation, or read those series alone."
            )

    def check_valuations(
        self, pairs: DatePairs, rows: Blocks[BlockRows], result: Labelled, is_full: bool | None
    ) -> None:
        """Warn of valuations at an unusual point of a quarter or year. ``is_full`` is as in `Provenance`."""
        timeline = self.extent.timeline
        releases = self.releases.until(self.extent.last_report)
        if not timeline.has_long_steps or self.options.line_list or not releases.days.size:
            return
        is_triangle = releases.are_valuations(timeline)
        if is_triangle:
            closings = _closings(releases.days, timeline)[:-1]
            self._check_earlier_valuations(closings[closings >= timeline.start])
        if is_triangle or self.options.cumulative:
            is_regular = is_full is not False and infer_step(releases.days) in MONTHS
            self._check_series(pairs, rows, result, is_triangle or is_regular)


def check_snapshots(pairs: DatePairs, extent: Extent) -> None:
    """Warn of running totals that lack a part of a step: its last snapshots, or the newest dates of the latest one.

    Coverage is by whole cells, so it cannot hold that.
    """
    timeline = extent.timeline
    days, release = np.unique(pairs.report[pairs.used], return_inverse=True)
    steps = timeline.steps(days)
    if days.size < SEVERAL_RELEASES * np.unique(steps).size or pairs.tallies[ROWS, pairs.used].sum() < 2 * days.size:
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
