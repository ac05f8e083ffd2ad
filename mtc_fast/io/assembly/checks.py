"""Warnings about data that may be misread."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import listing
from mtc_fast.io.assembly.cells import Timing
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.notes import BLANK, doubt
from mtc_fast.reports import Labelled
from mtc_fast.timeline import Timeline, as_dates


def check_labels(stored: Labelled, notes: list[str]) -> None:
    """Tell of blank labels, and of a location that is missing from the latest release."""
    if BLANK in stored.locations + stored.features:
        doubt(f"Rows with an empty label were put under {BLANK!r}. If its cells were merged, fill them in.", notes)
    steps = range(stored.counts.n_dates - 1, -1, -7 if stored.timeline.step == "day" else -1)[:4]
    if len(steps) == 4:
        sizes = [
            np.abs(stored.counts.release(step)).sum(axis=0).reshape(stored.counts.shape[:2]).sum(axis=1)
            for step in steps
        ]
        if (silent := np.flatnonzero((sizes[0] == 0) & (np.min(sizes[1:], axis=0) >= 20))).size:
            names = listing([stored.locations[n] for n in silent])
            notes.append(
                f"Nothing came in the last {stored.timeline.step} from locations that usually report: {names}."
            )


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


def _check_running_totals(stored: Labelled, notes: list[str]) -> None:
    """Increments that never fall from one delay to the next, or settle at a level, are probably running totals."""
    n_complete = stored.counts.n_dates - stored.counts.max_delay
    _, counts, _ = next(stored.counts.slabs(max(0, n_complete - 8)))
    dates = np.arange(len(counts)) + max(0, n_complete - 8)
    pairs = (counts[:, :-1] > 0) & stored.counts.arrived[dates, 1:, None]
    held = pairs & (counts[:, 1:] >= counts[:, :-1])
    level = pairs & (np.abs(np.diff(counts, axis=1)) <= 0.1 * counts[:, :-1])
    complete = counts[dates < n_complete].sum(axis=(0, 2))
    # Flat increments also rise half of the time, and never nine times in ten.
    rising = held.sum() >= 0.9 * pairs.sum()
    settling = level.sum() >= 0.6 * pairs.sum() and complete[-1] >= 0.5 * complete.max()
    if pairs.sum() >= 6 and (settling or rising):
        doubt("The counts hardly fall as the delay grows. If they are running totals, give --cumulative.", notes)


def check_kind(rows: Rows, stored: Labelled, cumulative: bool, declared: bool, notes: list[str]) -> None:
    """Warn of increments that look like running totals, and the reverse. ``rows`` holds increments by now."""
    if cumulative:
        if -rows.known_values.clip(max=0).sum() > 0.5 * rows.known_values.clip(min=0).sum():
            doubt("The running totals mostly fall. If they are increments, give --no-cumulative.", notes)
    elif not (declared or rows.cases):
        _check_running_totals(stored, notes)


def check_skipped(rows: Rows, timing: Timing, stored: Labelled, n_before: int, notes: list[str]) -> None:
    if skipped := sorted(set(range(n_before, stored.counts.n_dates)) - set(timing.steps[rows.used])):
        step, first = stored.timeline.step, stored.dates[skipped[0]]
        notes.append(f"Nothing was reported in {len(skipped)} of the new {step}s, the first being {first}.")


def _is_sum(parts: Floats, whole: int) -> bool:
    """Whether one column of ``parts`` (date, label) is the sum of two or more others."""
    others = parts.sum(axis=1) - parts[:, whole]
    close = np.abs(parts[:, whole] - others).sum() <= 0.02 * np.abs(parts[:, whole]).sum()
    return bool(close and np.count_nonzero(parts.any(axis=0)) > 2)


def check_total_strata(stored: Labelled, notes: list[str]) -> None:
    totals = stored.counts.totals.reshape(-1, *stored.counts.shape[:2])
    location, feature = map(int, np.unravel_index(totals.sum(axis=0).argmax(), totals.shape[1:]))
    for role, label, is_sum in (
        ("Location", stored.locations[location], _is_sum(totals[:, :, feature], location)),
        ("Feature", stored.features[feature], _is_sum(totals[:, location], feature)),
    ):
        if is_sum:
            doubt(
                f"{role} {label!r} looks like the sum of the others, so totals would count it twice. Remove its rows.",
                notes,
            )
