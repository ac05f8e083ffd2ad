"""The notes on dates and lines that a triangle holds little or nothing of."""

from typing import Any

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.gaps import before_start
from mtc_fast.development.ratios import development_sums, unreached
from mtc_fast.errors import listing
from mtc_fast.fits.fitted import Fitted
from mtc_fast.reports.exposure import by_series
from mtc_fast.reports.labelled import Labelled, valuation_day
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS


def _unopened_note(labelled: Labelled) -> str:
    """Return a note on the newest dates that no table lists, since their ages are blank, or an empty string."""
    is_dated = labelled.unopened_dates
    if not is_dated.any():
        return ""
    dates = listing(labelled.dates[is_dated].astype(str).tolist())
    unlisted = f"The first ratio is at delay {labelled.opening_delay}. The table does not list {dates}"
    if labelled.is_vacant[is_dated].all():
        return f"{unlisted}, so nothing is estimated for it. To estimate it, give {option('absent', 'unknown')}."
    return f"{unlisted}, which is estimated from the dates before. To leave it out, give {option('absent', 'zero')}."


def _blank_note(fitted: Fitted[Any]) -> str:
    """Return a note on the series of a triangle whose newest date is of a blank age, or an empty string."""
    labelled = fitted.labelled
    if labelled.timeline.step not in MONTHS or not fitted.method.needs_delays:
        return ""
    is_listed = ~labelled.is_vacant[::-1][: labelled.counts.max_delay]
    is_listed[: labelled.n_unopened] = False
    by_horizon = np.hstack(list(fitted.method.blank_horizons(fitted.screened.counts, fitted.context)))
    is_blank = by_horizon[is_listed].any(axis=0) & labelled.has_counts.ravel()
    if not is_blank.any():
        return ""
    return (
        f"No averaged date{labelled.naming('of', is_blank)} had anything at the newest date's age, so no ratio "
        "develops it. Its estimate rests on its exposure where the method uses that, and otherwise on the date before."
    )


def _is_without_any(counts: Counts, to_come: Array) -> Bools:
    return ~np.any(counts.totals, axis=0) & ~np.any(to_come, axis=0)


def no_losses_note(fitted: Fitted[Any]) -> str:
    """Return a note on the series that have premium but neither a count nor a reserve, or an empty string."""
    exposure = fitted.context.exposure
    counts = fitted.screened.counts
    if exposure is None or not fitted.context.is_premium:
        return ""
    has_premium = np.broadcast_to(np.any(exposure[..., -counts.max_delay :] > 0, axis=2), counts.shape[:2])
    is_lacking = has_premium & np.concatenate(counts.map(_is_without_any, fitted.to_come)).reshape(has_premium.shape)
    if not is_lacking.any():
        return ""
    return (
        f"Nothing has been reported{fitted.labelled.naming('for', is_lacking)}, so this method gives no reserve for "
        "that exposure. Bornhuetter-Ferguson does, with a loss ratio."
    )


def _is_exposed_before_start(counts: Counts, exposure: Floats, has_long_steps: bool) -> Bools:
    return np.any(before_start(counts.totals, has_long_steps) & (by_series(exposure, counts) > 0), axis=0)


def _late_start_note(fitted: Fitted[Any]) -> str:
    """Return a note on the series whose table of premium begins before their counts, or an empty string."""
    context = fitted.context
    counts = fitted.screened.counts
    if context.exposure is None or not context.is_premium or context.is_listed:
        return ""
    exposure = counts.stored.cut(context.exposure)
    is_early = np.concatenate(counts.map(_is_exposed_before_start, exposure, context.timeline.has_long_steps))
    if not is_early.any():
        return ""
    return (
        f"The exposure{fitted.labelled.naming('of', is_early)} begins before the counts do, and no method uses those "
        "dates. If they had no losses, give the exposure as a column of the reports, with rows of 0."
    )


def _unlisted_series_note(fitted: Fitted[Any]) -> str:
    """Return a note on the labels that have premium but no row in the reports, or an empty string."""
    labelled = fitted.labelled
    if labelled.exposure is None or not fitted.context.is_premium:
        return ""
    given = {label for schedule in labelled.exposure.schedules for labels in schedule.labels[:2] for label in labels}
    unlisted = sorted(given - {"", *labelled.locations, *labelled.features})
    if not unlisted:
        return ""
    return f"The reports have no row for {listing(unlisted)}, so its exposure gets no reserve. Give it a row of 0."


def _open_period_note(labelled: Labelled) -> str:
    """Return a note if the newest quarter or year had not ended on the valuation day, or an empty string."""
    periods = labelled.timeline.of_periods()
    newest = int(np.count_nonzero(~labelled.is_vacant)) - 1
    if not periods.has_long_steps or valuation_day(labelled) >= int(periods.by_first_days().days(newest + 1)) - 1:
        return ""
    return (
        f"The newest {periods.step} has not ended. Its estimate is for all of it, so what is outstanding includes "
        f"events after the valuation, and any exposure must be that of the whole {periods.step}."
    )


def _is_young(counts: Counts) -> Bools:
    return unreached(development_sums(counts, counts.n_dates))[-1]


def _borrowing_note(fitted: Fitted[Any]) -> str:
    """Return a note on the series that take some ratios from others, or an empty string."""
    if not (fitted.labelled.timeline.has_long_steps and fitted.method.needs_delays):
        return ""
    is_young = np.concatenate(fitted.screened.counts.map(_is_young))
    if not is_young.any() or is_young[fitted.labelled.has_counts.ravel()].all():
        return ""
    return f"The late ratios{fitted.labelled.naming('of', is_young)} come from other series, unless selected."


def _negative_note(fitted: Fitted[Any]) -> str:
    """Return a note on the negative series, if a method reserves for them by exposure, or an empty string."""
    is_negative = fitted.screened.events.signs < 0
    if not (fitted.method.reserves_for_empty and is_negative.any()):
        return ""
    return f"The totals{fitted.labelled.naming('of', is_negative)} are below zero, and so are the expected losses."


def triangle_notes(fitted: Fitted[Any]) -> list[str]:
    """Return the notes on the newest dates and on exposure without counts. Some may be empty strings."""
    on_dates = _unopened_note(fitted.labelled), _open_period_note(fitted.labelled), _blank_note(fitted)
    on_exposure = no_losses_note(fitted), _late_start_note(fitted), _unlisted_series_note(fitted)
    return [*on_dates, *on_exposure, _borrowing_note(fitted), _negative_note(fitted)]
