"""Which dates and delays the counts cover."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.counts.limits import check_history, check_size
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.cells import Timing
from mtc_fast.io.assembly.overlap import MEND
from mtc_fast.io.assembly.receipt import receipt_of
from mtc_fast.io.assembly.strays import check_last_report, check_strays
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.notes import amount, doubt
from mtc_fast.io.options import Options, option
from mtc_fast.reports import Labelled
from mtc_fast.timeline import Timeline, as_dates, infer_step

_COVERED, _TOO_LITTLE = 0.99, 0.85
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


def _latest(rows: Rows, timeline: Timeline) -> tuple[int, int] | None:
    """The last step that has been reported, and the last report day.

    Zeros alone do not move them past the last reference date: tables often fill the future with zeros.
    """
    real = rows.used & ~rows.open_ended
    if rows.unknown.size:
        real &= rows.tally(~np.isnan(rows.values)) > 0
    if not real.any():
        return None
    dates, steps = timeline.steps(rows.reference[real]), timeline.steps(rows.report[real])
    last = int(steps.max())
    if last > dates.max():
        last = steps[(steps <= dates.max()) | (rows.tally(rows.known_values != 0)[real] > 0)].max(
            initial=int(dates.max())
        )
    return int(last), int(rows.report[real][steps <= last].max(initial=int(timeline.days(last))))


def _timeline(rows: Rows, options: Options) -> Timeline:
    days = np.unique(rows.reference[rows.used])
    spaced = days if days.size > 1 else np.unique(np.append(days, rows.report[rows.used]))
    return Timeline.covering(days, options.step or infer_step(spaced), options.week_start)


def _last_step(rows: Rows, timeline: Timeline, last: int, as_of: int, notes: list[str]) -> int:
    """A step with no reports by ``as_of`` counts once its release is overdue."""
    reports = rows.report[rows.used]
    usual_wait = int(np.median(reports - timeline.days(timeline.steps(reports))))
    due = int(timeline.steps(as_of - usual_wait))
    if due <= last:
        return last
    if due - last > Timing.of(rows, timeline).delays.max():
        notes.append(f"The reports end on {as_dates(reports.max())}, long before as_of, so the nowcast is as of then.")
        return last
    notes.append(f"Nothing was reported after {as_dates(reports.max())}, up to as_of.")
    return due


def _choose_max_delay(rows: Rows, timing: Timing, ignored: Bools | None, n_dates: int, notes: list[str]) -> int:
    sizes = np.abs(rows.known_values)
    sizes = rows.tally(sizes if ignored is None else sizes * ~ignored) * ~rows.open_ended
    seen = (timing.steps < n_dates) & (sizes > 0)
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


def settle_max_delay(
    rows: Rows, timing: Timing, first_seen: Bools | None, n_dates: int, given: int | None, notes: list[str]
) -> int:
    max_delay = given or _choose_max_delay(rows, timing, first_seen, n_dates, notes)
    check_history(n_dates, max_delay)
    check_size(len(rows.locations) * len(rows.features), n_dates, max_delay + 1)
    if (overflow := timing.delays[rows.open_ended & rows.used]).size and max_delay >= overflow.max():
        raise InputError(f"The triangle lumps all delays from {overflow.max()} on. Set a max_delay below that.")
    return max_delay


def first_extent(rows: Rows, options: Options, bounds: Bounds, notes: list[str]) -> tuple[Rows, Extent]:
    """The rows within ``bounds``, and the dates that they span."""
    _, since, as_of = bounds
    if since is not None:
        older = rows.reference < since
        if (older & rows.used).any():
            notes.append(
                f"Left out {amount(rows.tally(rows.known_values)[older].sum())} dated before {as_dates(since)}."
            )
        rows = rows.during(~older)
    if not rows.values.size:
        limits = f" within {option('as_of')} and --since" if as_of is not None or since is not None else ""
        raise InputError(f"There are no dated rows{limits}. Check the table's dates.")
    no_days = np.zeros(0, np.int64)
    check_strays(rows, rows.reference, "reference date", no_days, check_early=since is None)
    if as_of is None:
        check_strays(rows, rows.report, "report date", no_days, check_early=True)
        check_last_report(rows)
    timeline = _timeline(rows, options)
    if (end := _latest(rows, timeline)) is None:
        raise InputError("Every count is empty. Check that --count names the right column.")
    n_dates = 1 + (end[0] if as_of is None else _last_step(rows, timeline, end[0], as_of, notes))
    if n_dates < 2:
        raise InputError(f"All reports fall in one {timeline.step}. Supply more history, or choose a shorter --step.")
    return rows, Extent(timeline, n_dates, end[1], aggregated=not timeline.holds(rows.reference[rows.used]))


def later_extent(rows: Rows, stored: Labelled, bounds: Bounds, notes: list[str]) -> tuple[Rows, Extent]:
    """The rows that belong to the stored dates or to later ones, and the dates that all of them span."""
    timeline, n_before, receipt = stored.timeline, stored.counts.n_dates, receipt_of(stored)
    if bounds.as_of is None:
        for days, role in ((rows.reference, "reference date"), (rows.report, "report date")):
            check_strays(rows, days, role, timeline.days(np.arange(n_before)), check_early=False)
        check_last_report(rows)
    dates = Timing.of(rows, timeline).dates
    between = rows.used & (timeline.days(dates) != rows.reference)
    if between.any() and not receipt.aggregated:
        row = rows.first_of(between[rows.timing])
        raise InputError(
            f"The reference date in {rows.place(row)} ({rows.describe(row)}) falls between the model's "
            f"{timeline.step}s, of which the last is {stored.dates[-1]}. {MEND}"
        )
    last_step, last_report = _latest(rows, timeline) or (n_before - 1, receipt.last_report)
    if (older := rows.used & (dates < 0) & (rows.report > receipt.last_report)).any():
        notes.append(f"Left out {rows.tally()[older].sum():,.0f} rows dated before the history that the model keeps.")
    n_dates, last_report = max(n_before, last_step + 1), max(receipt.last_report, last_report)
    return rows.during(dates >= 0), Extent(timeline, n_dates, last_report, receipt.aggregated)
