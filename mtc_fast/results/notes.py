"""The notes on a fit."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development import tail as tails
from mtc_fast.development.ratios import development_ratios, pooled_sums, recent_dates
from mtc_fast.errors import listing
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.reports.labelled import provenance_of
from mtc_fast.results.tails import Tail, tail_note, without_a_tail
from mtc_fast.results.triangle_notes import triangle_notes
from mtc_fast.screening.pauses import find_reopened
from mtc_fast.screening.releases import totals_by_release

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


def _backlog_note(fitted: Fitted[Any]) -> str:
    recent = slice(-fitted.labelled.counts.max_delay, None)
    triangles = fitted.screened.triangles
    before, after = totals_by_release(triangles.cumsum(axis=2))
    late = (after - before)[:, recent].sum(axis=2).T
    is_gain = late * triangles.sum(axis=(1, 2)) > 0  # and not a correction that takes counts back
    is_cleared = (fitted.screened.events.backlogs.is_cleared[recent] & is_gain).any(axis=1)
    if not is_cleared.any():
        return ""
    return (
        f"The release of {listing(fitted.labelled.dates[recent][is_cleared].astype(str).tolist())} brought several "
        "times the usual late counts. If that is not to recur, the estimates of later dates may be too high."
    )


def _reversal_note(fitted: Fitted[Any]) -> str:
    often_falls = np.concatenate(fitted.screened.events.of_series.map(attrgetter("often_falls")))
    if not often_falls.any():
        return ""
    which = fitted.labelled.naming("of", often_falls)
    return (
        f"The running totals{which} often fall sharply, which was learned from as true revision. If those are typos, "
        "correct them: they can distort the newest estimates of every location."
    )


def _lag_note(fitted: Fitted[Any]) -> str:
    has_ended_lag = np.concatenate(fitted.screened.events.of_series.map(attrgetter("has_ended_lag")))
    if not has_ended_lag.any():
        return ""
    return (
        f"The first counts{fitted.labelled.naming('of', has_ended_lag)} now come sooner than they did. If the later "
        "ones do too, the newest estimates are too high until the older dates have left the development ratios."
    )


def _pause_note(fitted: Fitted[Any]) -> str:
    if not fitted.method.leans_on_level or fitted.labelled.timeline.stride > 1:
        return ""
    has_reopened = np.concatenate(fitted.screened.counts.map(find_reopened))
    if not has_reopened.any():
        return ""
    return (
        f"The counts{fitted.labelled.naming('of', has_reopened)} have resumed after a pause. The newest estimates lean "
        "on its empty dates, and may be far too low. Compare a chain ladder whose window reaches back before it."
    )


def _has_gross_negative(counts: Counts) -> Bools:
    """Mark the series with a recent total that is further below zero than most are above it."""
    totals = counts.totals
    series = np.flatnonzero(totals.min(axis=0) < 0)
    usual = np.median(totals[:, series], axis=0)
    is_marked = np.zeros(counts.n_series, bool)
    is_marked[series] = (usual > 0) & (-totals[:, series].min(axis=0) > usual)
    return is_marked


def _negative_note(fitted: Fitted[Any]) -> str:
    counts = fitted.screened.counts
    is_marked = np.concatenate(counts.last(recent_dates(counts.n_delays)).map(_has_gross_negative))
    if not is_marked.any():
        return ""
    return (
        f"A recent total{fitted.labelled.naming('of', is_marked)} is far on the wrong side of zero. It is learned "
        "from, so the newest estimates can be far too low, with narrow intervals. Check that correction."
    )


def notes_on(fitted: Fitted[Any], tail: Tail = 1.0) -> tuple[str, ...]:
    """Return the notes on a fit's intervals, tail, method, faulty releases and falls. The first is on intervals."""
    on_tail = tail_note(fitted, tail), _unfinished_note(fitted, without_a_tail(fitted, tail))
    of_method = fitted.method.notes(fitted.labelled.counts, fitted.context)
    on_triangle = triangle_notes(fitted)
    of_events = _fault_note, _backlog_note, _reversal_note, _lag_note, _pause_note, _negative_note
    on_events = (note(fitted) for note in of_events)
    return tuple(filter(None, [interval_note(fitted), *on_tail, *on_triangle, *of_method, *on_events]))
