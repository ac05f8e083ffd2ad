"""The periods for which rows of exposure stand. Their length is the exposure's *grain*."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.reports.schedule import Schedule
from mtc_fast.timeline import MONTHS, Timeline, infer_step, usual_days

# This many evenly spaced dates show their grain, whatever their form and whatever came before.
_TELLING_DATES = 3


def first_days(days: Ints, grain: str, timeline: Timeline) -> Ints:
    """Return the first day of the period that each of some ascending dates stands for.

    Periods that are as long as the steps, but lie otherwise, are taken for the steps that their dates name.
    """
    own = Timeline(int(days[0]), grain)
    steps = timeline.by_first_days()
    if not own.holds(days):
        return steps.days(timeline.steps(days))
    starts = own.by_first_days().days(own.steps(days))
    if grain != timeline.step or steps.holds(starts):
        return starts
    return steps.days(timeline.steps_named(days))


def _lie_on(days: Ints, earlier: Schedule, timeline: Timeline) -> bool:
    grain = earlier.form.grain
    if grain is None or not Timeline(int(days[0]), grain).holds(days):
        return False
    starts = first_days(days, grain, timeline)
    is_at_an_end = (starts == days) | (grain in MONTHS and Timeline(int(days[0]), grain).is_dated_by_ends)
    return bool(earlier.periods.holds(starts) and (is_at_an_end.all() or timeline.holds(days)))


def table_grain(days: Ints, written: str | None, earlier: Schedule | None, timeline: Timeline) -> str:
    """Return the grain of a table with some ascending dates.

    Their spacing shows it if they are evenly spaced, and many or plain days. Otherwise it is that of the ``earlier``
    table which they restate or extend, or the period for which they are ``written``.
    """
    spacing = infer_step(days)
    is_unbroken = Timeline(int(days[0]), spacing).steps(days[-1]) == days.size - 1
    if is_unbroken and (days.size >= _TELLING_DATES or (days.size == 2 and written is None)):
        return spacing
    if earlier and written in (None, earlier.written) and _lie_on(days, earlier, timeline):
        return str(earlier.form.grain)
    if days.size == 1:
        return written or timeline.step
    is_as_written = written and earlier and Timeline(int(days[0]), written).holds(days)
    if is_as_written:
        return str(written)
    has_one_a_step = written is None and (np.diff(timeline.steps(days)) == 1).all()
    return timeline.step if has_one_a_step and usual_days(spacing) < usual_days(timeline.step) else spacing


def rows_grain(days: Ints, is_aggregated: bool, earlier: Schedule | None, timeline: Timeline) -> str:
    """Return the grain of the reports' own rows, whose ascending reference dates are ``days``."""
    if not is_aggregated:
        return timeline.step
    if earlier and earlier.form.grain != timeline.step and _lie_on(days, earlier, timeline):
        return str(earlier.form.grain)
    is_named_by_last_days = np.array_equal(timeline.days(timeline.steps(days) + 1) - 1, days)
    return timeline.step if is_named_by_last_days and days.size > 1 else infer_step(days)
