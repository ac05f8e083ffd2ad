"""Limits that refuse a mistake before it costs memory, and warnings about data that may be misread."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.errors import InputError, listing, warn
from mtc_fast.io.rows import BLANK, Rows
from mtc_fast.reports import Reports
from mtc_fast.timeline import Timeline, as_dates

MAX_SERIES = 5_000_000
MAX_DATES = 50_000
MAX_TOTALS = 250_000_000  # series × dates
MAX_COLUMNS = 20_000_000  # dates × delays


def doubt(message: str, notes: list[str]) -> None:
    """A note that is also a warning."""
    notes.append(message)
    warn(message)


def check_size(n_series: int, n_dates: int, n_delays: int) -> None:
    if n_dates > MAX_DATES or n_dates * n_delays > MAX_COLUMNS:
        raise InputError(
            f"{n_dates:,} dates with {n_delays:,} delays are past the limit. Look for a mistyped year, start later "
            "with --since, or choose a longer --step or a shorter --max-delay."
        )
    if n_series > MAX_SERIES or n_series * n_dates > MAX_TOTALS:
        raise InputError(
            f"{n_series:,} pairs of location and feature are past the limit. Check that neither --location nor "
            "--feature is a column of IDs, or split the table."
        )


def check_strays(rows: Rows, days: Ints, role: str, known: Ints, check_early: bool) -> None:
    """Refuse a few rows that lie most of a year from all others and from the ``known`` days."""
    distinct = np.unique(np.concatenate([days[rows.used], known]))
    gaps = np.diff(distinct)
    if gaps.size < 3 or gaps.max() < 300:
        return
    n_rows = rows.tally()
    few = max(2, min(20, n_rows.sum() / 1000))
    for gap in np.flatnonzero(gaps >= 300)[[0, -1]]:
        for early, stray in ((False, days > distinct[gap]), (True, days <= distinct[gap])):
            others = gaps[gap + 1 :] if early else gaps[:gap]
            alone = others.size >= 2 and gaps[gap] >= 5 * np.quantile(others, 0.9)
            # A delivery may be all one stray date, but never has to reach back to the known days.
            small = 0 < n_rows[stray].sum() <= few or (known.size > 0 and not early)
            if alone and small and (check_early or not early):
                row = rows.first_of(stray[rows.timing])
                date, nearest = as_dates([days[rows.timing[row]], distinct[gap + early]])
                mend = "--since" if early else "--as-of"
                raise InputError(
                    f"The {role} {date} in {rows.place(row)} is far from the others, which "
                    f"{'begin' if early else 'end'} on {nearest}. Mend its year or, if it is right, set the "
                    f"range of dates with {mend}."
                )


def check_last_report(rows: Rows) -> None:
    """Refuse a row or two that would move the present far past regular, busy releases."""
    days = np.unique(rows.report[rows.used & ~rows.open_ended])
    if days.size < 2 or days[-1] - days[-2] < max(21, 4 * np.diff(days[:-1]).max(initial=0)):
        return
    n_rows, stray = rows.tally(), rows.report == days[-1]
    if n_rows[stray].sum() <= min(2, n_rows[rows.report == days[-2]].sum() / 8):
        raise InputError(
            f"The report date {as_dates(days[-1])} in {rows.place(rows.first_of(stray[rows.timing]))} is far from "
            f"the others, which end on {as_dates(days[-2])}. Mend it or, if it is right, confirm it with --as-of."
        )


def check_labels(reports: Reports, notes: list[str]) -> None:
    """Tell of blank labels, and of a location that is missing from the latest release."""
    if BLANK in reports.locations + reports.features:
        doubt(f"Rows with an empty label were put under {BLANK!r}. If its cells were merged, fill them in.", notes)
    steps = range(reports.shape[2] - 1, -1, -7 if reports.step == "day" else -1)[:4]
    if len(steps) == 4:
        sizes = [np.abs(reports._release(step)).sum(axis=0).reshape(reports.shape[:2]).sum(axis=1) for step in steps]
        if (silent := np.flatnonzero((sizes[0] == 0) & (np.min(sizes[1:], axis=0) >= 20))).size:
            names = listing([reports.locations[n] for n in silent])
            notes.append(f"Nothing came in the last {reports.step} from locations that usually report: {names}.")


def check_last_step(rows: Rows, timeline: Timeline, last: int, last_report: int, notes: list[str]) -> None:
    """Warn if reports usually go on arriving later in a step than the last step has run."""
    reports = np.where(rows.used, rows.report, timeline.start)
    waits = reports - timeline.days(timeline.steps(reports))
    later = (waits > last_report - timeline.days(last)) & rows.used & (last_report >= timeline.days(last))
    if later.any() and last_report + 1 < timeline.days(last + 1):
        sizes = rows.tally(np.abs(rows.known_values))
        if sizes[later].sum() > 0.2 * sizes.sum():
            doubt(
                f"The last {timeline.step} is unfinished: reports end on {as_dates(last_report)}, so its nowcast "
                f"will be too low. For whole {timeline.step}s, give --as-of {as_dates(timeline.days(last) - 1)}.",
                notes,
            )


def check_running_totals(reports: Reports, notes: list[str]) -> None:
    """Increments that never fall from one delay to the next, or settle at a level, are probably running totals."""
    n_complete = reports.shape[2] - reports.max_delay
    _, counts, _ = next(reports._blocks(max(0, n_complete - 8)))
    dates = np.arange(len(counts)) + max(0, n_complete - 8)
    pairs = (counts[:, :-1] > 0) & reports._arrived[dates, 1:, None]
    held = pairs & (counts[:, 1:] >= counts[:, :-1])
    level = pairs & (np.abs(np.diff(counts, axis=1)) <= 0.1 * counts[:, :-1])
    complete = counts[dates < n_complete].sum(axis=(0, 2))
    # Flat increments also rise half of the time, and never nine times in ten.
    rising = held.sum() >= 0.9 * pairs.sum()
    settling = level.sum() >= 0.6 * pairs.sum() and complete[-1] >= 0.5 * complete.max()
    if pairs.sum() >= 6 and (settling or rising):
        doubt("The counts hardly fall as the delay grows. If they are running totals, give --cumulative.", notes)


def _is_sum(parts: Floats, whole: int) -> bool:
    """Whether one column of ``parts`` (date, label) is the sum of two or more others."""
    others = parts.sum(axis=1) - parts[:, whole]
    close = np.abs(parts[:, whole] - others).sum() <= 0.02 * np.abs(parts[:, whole]).sum()
    return bool(close and np.count_nonzero(parts.any(axis=0)) > 2)


def check_total_strata(reports: Reports, notes: list[str]) -> None:
    totals = reports._totals.reshape(-1, *reports.shape[:2])
    location, feature = map(int, np.unravel_index(totals.sum(axis=0).argmax(), totals.shape[1:]))
    for role, label, is_sum in (
        ("Location", reports.locations[location], _is_sum(totals[:, :, feature], location)),
        ("Feature", reports.features[feature], _is_sum(totals[:, location], feature)),
    ):
        if is_sum:
            doubt(
                f"{role} {label!r} looks like the sum of the others, so totals would count it twice. Remove its rows.",
                notes,
            )
