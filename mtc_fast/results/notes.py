"""The notes on a fit, and the tail factors for development after ``max_delay``."""

from functools import partial
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.development import tail as tails
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.errors import InputError, listing
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.limits import MOST_FACTOR, check_at_most
from mtc_fast.reports.labelled import provenance_of

_TAIL_ADVICE = 'To allow for it, give --tail fit (tail="fit" in Python) or a factor.'


def interval_note(fitted: Fitted[Any]) -> str:
    """Return the note that says which error model the intervals come from."""
    if fitted.can_replay:
        return "Intervals come from the method's own errors at past origins."
    return "There is too little past to replay, so intervals come from Mack's errors, widened."


def _sums_of_all_dates(fitted: Fitted[Any]) -> Floats:
    counts = fitted.screened.counts
    return once(fitted, "development sums", partial(pooled_sums, counts, counts.n_dates))


def _tail_note(fitted: Fitted[Any]) -> str:
    """Return a note if development has not ended by ``max_delay``, and otherwise an empty string.

    The evidence is the last development ratios, and what the table held after ``max_delay``.
    """
    labelled = fitted.labelled
    sums = _sums_of_all_dates(fitted)
    excess = np.array([np.fmax(ratios[-1], tails.fitted_tail(ratios)) - 1 for ratios in development_ratios(sums).T])
    late_share = provenance_of(labelled).late_share
    if late_share is not None:
        sizes = np.abs(sums[:2, -1].sum(axis=0))
        excess = np.minimum(excess, late_share * sizes.sum() / (sizes + TINY))
    unfinished = [labelled.features[n] for n in np.flatnonzero(excess >= tails.UNFINISHED)]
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


def _on_a_given_tail(fitted: Fitted[Any], tail: float | str) -> str:
    factors = [f"{factor:.4f}" for factor in tail_factors(fitted, tail)]
    if len(set(factors)) > 1:
        factors = [f"{factor} for {feature}" for factor, feature in zip(factors, fitted.labelled.features, strict=True)]
    return (
        f"The {'fitted ' * (tail == 'fit')}tail factor is {listing(list(dict.fromkeys(factors)), 12)}. "
        "All that it adds counts as outstanding, even what has already arrived after max_delay."
    )


def notes_on(fitted: Fitted[Any], tail: float | str = 1.0) -> tuple[str, ...]:
    """Return the notes on a fit's intervals, tail, faulty releases and falls. The note on intervals is always first."""
    on_tail = _tail_note(fitted) if tail == 1 else _on_a_given_tail(fitted, tail)
    return tuple(filter(None, [interval_note(fitted), on_tail, _fault_note(fitted), _reversal_note(fitted)]))


def checked_tail(tail: Any) -> float | str:
    check_at_most("tail", tail, MOST_FACTOR)
    if not (tail == "fit" if isinstance(tail, str) else isinstance(tail, Real) and 0 < float(tail) < np.inf):
        raise InputError(f"tail must be a positive factor such as 1.05, or 'fit', not {tail!r}.")
    return tail if isinstance(tail, str) else float(tail)


def tail_factors(fitted: Fitted[Any], tail: float | str) -> Floats:
    """Return the tail factor of each feature: the given number, or with "fit" one fitted to its late ratios."""
    features = fitted.labelled.features
    if not isinstance(tail, str):
        return np.full(len(features), tail)
    factors = np.array([tails.fitted_tail(ratios) for ratios in development_ratios(_sums_of_all_dates(fitted)).T])
    if unfit := [features[n] for n in np.flatnonzero(np.isnan(factors))]:
        raise InputError(
            f"No tail can be fitted for {listing(unfit)}: the late development ratios do not fade. "
            "Give the tail as a factor, such as 1.05, or raise max_delay."
        )
    return factors
