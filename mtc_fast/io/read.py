"""A source into `Reports`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.errors import InputError, whole_number
from mtc_fast.io import checks, totals
from mtc_fast.io.cells import Source, Timing, account, latest, place
from mtc_fast.io.options import Options, option
from mtc_fast.io.rows import Rows, amount
from mtc_fast.reports import Reports, check_history
from mtc_fast.timeline import Date, Timeline, as_dates, as_day, infer_step

_COVERED, _TOO_LITTLE = 0.99, 0.85
_SHORT_HISTORY = 24
_LONGEST_CHOSEN = 120


def _timeline(rows: Rows, step: str | None) -> Timeline:
    days = np.unique(rows.reference[rows.used])
    spaced = days if days.size > 1 else np.unique(np.append(days, rows.report[rows.used]))
    return Timeline.covering(days, step or infer_step(spaced))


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
            checks.doubt("Much arrives later than the max_delay that was chosen. Try a longer --step.", notes)
    notes.append(f"Chose max_delay {chosen}, {reason}. Set another with --max-delay.")
    return chosen


def _assemble(rows: Rows, options: Options, max_delay: int | None, as_of: int | None, notes: list[str]) -> Reports:
    timeline, cumulative = _timeline(rows, options.step), bool(options.cumulative)
    if (end := latest(rows, timeline)) is None:
        raise InputError("Every count is empty. Check that --count names the right column.")
    n_dates = 1 + (end[0] if as_of is None else _last_step(rows, timeline, end[0], as_of, notes))
    locations, features = (tuple(sorted(labels)) for labels in rows.labels_in_use())
    checks.check_size(len(locations) * len(features), n_dates, 1)
    if n_dates < 2:
        raise InputError(f"All reports fall in one {timeline.step}. Supply more history, or choose a shorter --step.")
    rows = rows.relabelled(locations, features)
    timing, first_seen, backfill, running = Timing.of(rows, timeline), None, None, totals.Totals.none()
    aggregated = not timeline.holds(rows.reference[rows.used])
    if cumulative:
        rows = totals.in_order(rows.during(timing.steps < n_dates), summed=bool(options.sum_over))
        rows, first_seen, running = totals.increments(rows, running)
        if -rows.known_values.clip(max=0).sum() > 0.5 * rows.known_values.clip(min=0).sum():
            checks.doubt("The running totals mostly fall. If they are increments, give --no-cumulative.", notes)
    if max_delay is None:
        max_delay = _choose_max_delay(rows, timing, first_seen, n_dates, notes)
    check_history(n_dates, max_delay)
    checks.check_size(len(locations) * len(features), n_dates, max_delay + 1)
    if (overflow := timing.delays[rows.open_ended & rows.used]).size and max_delay >= overflow.max():
        raise InputError(f"The triangle lumps all delays from {overflow.max()} on. Set a max_delay below that.")
    if first_seen is not None:
        backfill = totals.backfilled(rows, first_seen, timing.steps, timing.delays, max_delay, opening=True)
    account(rows, timing, backfill, n_dates, max_delay, notes)
    checks.check_last_step(rows, timeline, n_dates - 1, end[1], notes)
    layers = place(rows, timing, backfill, range(n_dates), max_delay)
    source = Source(options, end[1], aggregated, running)
    return Reports(locations, features, max_delay, (), timeline, n_dates, layers, source)


def read_reports(
    source: Any,
    max_delay: int | None = None,
    as_of: Date | None = None,
    *,
    since: Date | None = None,
    step: str | None = None,
    cumulative: bool | None = None,
    location: str | Sequence[str] | None = None,
    feature: str | Sequence[str] | None = None,
    reference_date: str | None = None,
    report_date: str | None = None,
    delay: str | None = None,
    count: str | None = None,
    **forms: Any,
) -> Reports:
    """Read a table of late reports. The result's ``notes`` say what was recognised and what was left out.

    Parameters
    ----------
    source : path, folder, list of paths, or pandas or polars frame
        CSV, gzip, Parquet or Excel. It may hold increments, running totals, a line list, a wide triangle or
        dated snapshots.
    max_delay : int, optional
        The last delay that counts toward a total, in steps. By default it is chosen from the data.
    as_of, since : date, optional
        Ignore reports made after ``as_of``, and reference dates before ``since``.
    step : {"day", "week", "month", "quarter", "year"}, optional
        By default the step of the reference dates. A longer one aggregates them.
    cumulative : bool, optional
        Whether the counts are running totals. By default the column names decide.
    location, feature, reference_date, report_date, delay, count : str, optional
        Columns whose names are not the usual ones. ``location`` and ``feature`` may each list several.
    **forms
        What settles an ambiguous file: ``sum_over``, ``line_list``, ``delay_unit``, ``first_delay``, ``date_format``,
        ``decimal``, ``encoding`` and ``sheet``. See docs/input.md.

    Examples
    --------
    >>> import polars as pl
    >>> table = pl.DataFrame({"date": ["2024-01-01", "2024-01-01", "2024-01-08"], "delay": [0, 1, 0], "n": [5, 2, 4]})
    >>> read_reports(table)
    Reports(shape=(1, 1, 2, 2), step='week', from 2024-01-01 to 2024-01-08)
    """
    from mtc_fast.io.parse import parse

    options = Options().updated(step=step, cumulative=cumulative, location=location, feature=feature, **forms)
    options = options.updated(reference_date=reference_date, report_date=report_date, delay=delay, count=count)
    max_delay = None if max_delay is None else whole_number("max_delay", max_delay, 1)
    last_day = None if as_of is None else as_day("as_of", as_of)
    notes: list[str] = []
    rows, options = parse(source, options, notes, last_day)
    if since is not None:
        older = rows.reference < as_day("since", since)
        if (older & rows.used).any():
            notes.append(f"Left out {amount(rows.tally(rows.known_values)[older].sum())} dated before {since}.")
        rows = rows.during(~older)
    if not rows.values.size:
        limits = f" within {option('as_of')} and --since" if as_of is not None or since is not None else ""
        raise InputError(f"There are no dated rows{limits}. Check the table's dates.")
    unknown = np.zeros(0, np.int64)
    checks.check_strays(rows, rows.reference, "reference date", unknown, check_early=since is None)
    if as_of is None:
        checks.check_strays(rows, rows.report, "report date", unknown, check_early=True)
        checks.check_last_report(rows)
    reports = _assemble(rows, options, max_delay, last_day, notes)
    if not options.cumulative and cumulative is None and not rows.cases:
        checks.check_running_totals(reports, notes)
    checks.check_total_strata(reports, notes)
    checks.check_labels(reports, notes)
    source = replace(reports._source, declared=cumulative is not None)
    return replace(reports, notes=tuple(notes), _source=source)
