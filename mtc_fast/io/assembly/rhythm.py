"""Checks on the timing of the reports. Most look only at sums by date pair."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import listing
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.layouts.pairs import ROWS, SIZE, SUM, DatePairs
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import STEPS, Timeline, as_dates, usual_days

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
