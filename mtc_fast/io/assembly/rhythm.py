"""Checks on the timing of the reports. Most look only at sums by date pair."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.errors import listing
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.layouts.pairs import ROWS, SIZE, SUM, DatePairs
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS, STEPS, Timeline, as_dates, infer_step, usual_days

# A last step is unfinished if its remaining days usually bring this share of the counts, and some in nearly every step.
_MISSED_SHARE = 0.02
_NEARLY_EVERY = 0.8
# If those days bring reports less regularly, they must bring this larger share.
_LARGE_SHARE = 0.2
# Only so many of the latest steps are searched for one that ends early.
_RECENT_STEPS = 30
_NO_DELAYS = "so the table says nothing about delays. Export every version of each date, and not only the latest."


def why_no_delays(pairs: DatePairs, grid: DateGrid, repeats: bool, n_dates: int) -> str:
    """Give the reason why a table says nothing about delays, or "" if there is none.

    Delays are learned from a date that is reported more than once. ``repeats`` is whether any total is. A table whose
    counts all have the same delay gets only a warning.
    """
    shown = pairs.used & (grid.steps < n_dates)
    if np.unique(grid.steps[shown]).size == 1:
        return f"There is only one report date, {_NO_DELAYS}"
    if not repeats:
        return f"Each total is given only once, {_NO_DELAYS}"
    if np.unique(grid.delays[shown]).size == 1:
        add_warning(f"Every count has the same delay, {_NO_DELAYS}")
    return ""


def check_repeated_releases(pairs: DatePairs, twins: Floats) -> None:
    """Warn of a release of increments that seems to have been loaded twice.

    ``twins`` counts, by date pair, the rows that repeat another's cell and value.
    """
    chosen = np.flatnonzero(pairs.used)
    days, release = np.unique(pairs.report[chosen], return_inverse=True)
    content = pairs.tallies[SUM] * np.sqrt(np.abs(pairs.reference) + 0.5)  # a checksum of the sums and their dates
    n_rows, n_dates, size, n_twins, content = (
        np.bincount(release, each[chosen])
        for each in (pairs.tallies[ROWS], pairs.used, pairs.tallies[SIZE], twins, content)
    )
    repeated = (2 * n_twins >= n_rows) & (n_twins > 1) & (size > n_rows)
    repeated[1:] |= (np.diff(content) == 0) & (n_dates[1:] > 2) & (size[1:] > n_dates[1:])
    if repeated.any():
        add_warning(
            f"The release of {listing(list(map(str, as_dates(days[repeated]))))} repeats rows exactly, and they "
            "were counted twice. If it was loaded twice, remove one copy."
        )


def _check_last_valuation(earlier: Ints, extent: Extent) -> None:
    """Warn if the last release comes at another point of its step than the others, given one release a step."""
    timeline = extent.timeline
    if timeline.step not in MONTHS or earlier.size < 2:
        return
    usual = earlier - timeline.days(timeline.steps(earlier))
    latest = extent.last_report - timeline.days(timeline.steps(extent.last_report))
    margin = _LARGE_SHARE * usual_days(timeline.step)
    if usual.min() - margin <= latest <= usual.max() + margin:
        return
    if latest < usual.min():
        fault = f"The last {timeline.step} is unfinished: it was valued on {as_dates(extent.last_report)}, earlier in"
    else:
        fault = f"The last valuation, of {as_dates(extent.last_report)}, is later in"
    add_warning(
        f"{fault} its {timeline.step} than the others, "
        f"so the nowcast will be too {'low' if latest < usual.min() else 'high'}. "
        f"To leave it out, give {option('as_of', str(as_dates(earlier[-1])))}."
    )


def _on_a_shorter_step(report_days: Ints, extent: Extent) -> str:
    """Advise the step of the valuations, if whole years or quarters are valued each quarter or month."""
    step = infer_step(report_days)
    if extent.aggregated or step not in MONTHS or usual_days(step) >= usual_days(extent.timeline.step):
        return ""
    return f" To use every valuation, and so get the reserve at the last one, give {option('step', step)}."


def check_last_step(pairs: DatePairs, extent: Extent, as_of: int | None) -> None:
    """Warn if reports usually go on arriving later in a step than the last day that the data covers."""
    timeline = extent.timeline
    last = extent.n_dates - 1
    until = max(extent.last_report, as_of or extent.last_report)
    opens, closes = timeline.days(np.array([last, last + 1]))
    days, positions = np.unique(pairs.report[pairs.used], return_inverse=True)
    sizes = np.bincount(positions, pairs.tallies[SIZE, pairs.used])
    steps = timeline.steps(days)
    earlier = (steps < last) & (sizes > 0)
    n_steps = np.unique(steps[earlier]).size
    if np.count_nonzero(earlier) < 1.5 * n_steps:
        _check_last_valuation(days[earlier], extent)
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
    if days.size < 1.5 * np.unique(steps).size or pairs.tallies[ROWS, pairs.used].sum() < 2 * days.size:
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


def check_report_spacing(pairs: DatePairs, timeline: Timeline) -> None:
    """Warn of reports that come regularly, but less often than the dates step."""
    days = np.unique(pairs.report[pairs.used & ~pairs.open_ended])
    if days.size < 3:
        return
    gaps = np.diff(days)
    usual = float(np.median(gaps))
    if usual > 1.7 * usual_days(timeline.step) and np.mean(np.abs(gaps - usual) <= 0.3 * usual) >= 0.75:
        longer = next((step for step in STEPS if usual_days(step) >= 0.95 * usual), STEPS[-1])
        add_warning(
            f"The dates step by {timeline.step}, but reports come only about every {usual:.0f} days. Dates of one age "
            f"are then not equally complete, and the nowcast may be far off. Give {option('step', longer)}."
        )


def check_skipped(pairs: DatePairs, grid: DateGrid, stored: Labelled, n_before: int) -> None:
    """Warn of new steps in which nothing was reported. Weekends and holidays in daily data get only a note."""
    if skipped := sorted(set(range(n_before, stored.counts.n_dates)) - set(np.unique(grid.steps[pairs.used]))):
        step = stored.timeline.step
        first = stored.dates[skipped[0]]
        message = f"Nothing was reported in {len(skipped)} of the new {step}s, the first being {first}."
        is_day_off = ~np.is_busday(stored.dates[skipped]) | stored.is_holiday[skipped]
        if step == "day" and is_day_off.all():
            add_notes(message)
        else:
            add_warning(f"{message} If a delivery was forgotten, go back to the model before, and give it both.")
