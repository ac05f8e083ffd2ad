"""The notes on a fit."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development import tail as tails
from mtc_fast.development.gaps import before_start
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.errors import listing
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.reports.exposure import by_series
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import option
from mtc_fast.results.tails import Tail, tail_note, without_a_tail
from mtc_fast.timeline import MONTHS

_TAIL_ADVICE = 'To allow for it, give --tail fit (tail="fit" in Python) or a factor.'


def interval_note(fitted: Fitted[Any]) -> str:
    """Return the note that says which error model the intervals come from."""
    if fitted.can_replay:
        return "Intervals come from the method's own errors at past origins."
    return "There is too little past to replay, so intervals come from Mack's errors, widened."


def _sums_of_all_dates(fitted: Fitted[Any]) -> Floats:
    counts = fitted.screened.counts
    return once(fitted, "development sums", partial(pooled_sums, counts, counts.n_dates))


def _unfinished_note(fitted: Fitted[Any], lacks_tail: list[bool]) -> str:
    """Return a note if a feature without a tail has not ended its development by ``max_delay``, or an empty string.

    The evidence is the last development ratios, and what the table held after ``max_delay``.
    """
    labelled = fitted.labelled
    sums = _sums_of_all_dates(fitted)
    excess = np.array([np.fmax(ratios[-1], tails.fitted_tail(ratios)) - 1 for ratios in development_ratios(sums).T])
    late_share = provenance_of(labelled).late_share
    if late_share is not None:
        sizes = np.abs(sums[:2, -1].sum(axis=0))
        excess = np.minimum(excess, late_share * sizes.sum() / (sizes + TINY))
    unfinished = [labelled.features[n] for n in np.flatnonzero((excess >= tails.UNFINISHED) & lacks_tail)]
    if not unfinished:
        return ""
    which = "" if len(labelled.features) == 1 else f" for {listing(unfinished)}"
    if labelled.provenance and late_share is None and labelled.counts.n_dates > labelled.counts.n_delays:
        return (
            f"The last delays still add much{which}, and the data shows no later one. "
            f"Whatever comes later is in no estimate. {_TAIL_ADVICE}"
        )
    return f"Development has not ended by max_delay{which}, and what comes later is in no estimate. {_TAIL_ADVICE}"


def _fault_note(fitted: Fitted[Any]) -> str:
    dates = [str(date) for date in fitted.labelled.dates[fitted.screened.events.faults.is_faulty.any(axis=0)]]
    if not dates:
        return ""
    return f"The release of {listing(dates)} was faulty, and a later one put it right. Nothing was learned from either."


def _reversal_note(fitted: Fitted[Any]) -> str:
    often_falls = np.concatenate(fitted.screened.events.of_series.map(attrgetter("often_falls")))
    if not often_falls.any():
        return ""
    which = fitted.labelled.naming("of", often_falls)
    return (
        f"The running totals{which} often fall sharply, which was learned from as true revision. If those are typos, "
        "correct them: they can distort the newest estimates of every location."
    )


def _unopened_note(labelled: Labelled) -> str:
    """Return a note on the newest dates that no table lists, since their ages are blank, or an empty string."""
    is_dated = labelled.unopened_dates
    if not is_dated.any():
        return ""
    unlisted = f"The table does not list {listing(labelled.dates[is_dated].astype(str).tolist())}"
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
        f"No earlier date{labelled.naming('of', is_blank)} had anything at the newest date's age, so no ratio develops "
        "it. Its estimate rests on its exposure where the method uses that, and otherwise on the date before."
    )


def _is_without_any(counts: Counts, to_come: Array) -> Bools:
    return ~np.any(counts.totals, axis=0) & ~np.any(to_come, axis=0)


def _no_losses_note(fitted: Fitted[Any]) -> str:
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


def _is_exposed_before_start(counts: Counts, exposure: Floats) -> Bools:
    return np.any(before_start(counts.totals) & (by_series(exposure, counts) > 0), axis=0)


def _late_start_note(fitted: Fitted[Any]) -> str:
    """Return a note on the series whose table of premium begins before their counts, or an empty string."""
    context = fitted.context
    counts = fitted.screened.counts
    if context.exposure is None or not context.is_premium or context.is_listed:
        return ""
    is_early = np.concatenate(counts.map(_is_exposed_before_start, counts.stored.cut(context.exposure)))
    if not is_early.any():
        return ""
    return (
        f"The exposure{fitted.labelled.naming('of', is_early)} begins before the counts do, and no method uses those "
        "dates. If they had no losses, give the exposure as a column of the reports, with rows of 0."
    )


def notes_on(fitted: Fitted[Any], tail: Tail = 1.0) -> tuple[str, ...]:
    """Return the notes on a fit's intervals, tail, method, faulty releases and falls. The first is on intervals."""
    on_tail = tail_note(fitted, tail), _unfinished_note(fitted, without_a_tail(fitted, tail))
    of_method = fitted.method.notes(fitted.labelled.counts, fitted.context)
    on_empty = _unopened_note(fitted.labelled), _blank_note(fitted), _no_losses_note(fitted), _late_start_note(fitted)
    on_events = _fault_note(fitted), _reversal_note(fitted)
    return tuple(filter(None, [interval_note(fitted), *on_tail, *on_empty, *of_method, *on_events]))
