"""A query's ``tail``: its check, each feature's factor, and the note that gives them."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.development.tail import fitted_tail
from mtc_fast.errors import InputError, check_labels, listing, warn
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.limits import MOST_FACTOR, check_at_most
from mtc_fast.reports.labelled import provenance_of

FIT = "fit"
# A smaller factor is likely meant as a share to add.
_LEAST_LIKELY = 0.5
#: A factor or "fit", for all features or by feature. The key None stands for the features that are not named.
Tail: TypeAlias = float | str | Mapping[Any, float | str]


def _checked(tail: Any) -> float | str:
    check_at_most("tail", tail, MOST_FACTOR)
    if not (tail == FIT if isinstance(tail, str) else isinstance(tail, Real) and 0 < float(tail) < np.inf):
        raise InputError(f"tail must be a positive factor such as 1.05, or 'fit', not {tail!r}.")
    return tail if isinstance(tail, str) else float(tail)


def checked_tail(tail: Any) -> Tail:
    if not isinstance(tail, Mapping):
        return _checked(tail)
    return {None if feature is None else str(feature): _checked(each) for feature, each in tail.items()}


def _by_feature(fitted: Fitted[Any], tail: Tail) -> list[float | str]:
    features = fitted.labelled.features
    if not isinstance(tail, Mapping):
        return [tail] * len(features)
    check_labels("feature", tail.keys() - {None}, features, "tail")
    return [tail.get(feature, tail.get(None, 1.0)) for feature in features]


def tail_factors(fitted: Fitted[Any], tail: Tail) -> Floats:
    """Return the tail factor of each feature: the given number, or with "fit" one that extends the method's ratios."""
    given = _by_feature(fitted, checked_tail(tail))
    if small := [each for each in given if not isinstance(each, str) and each < _LEAST_LIKELY]:
        warn(f"A tail of {small[0]:g} takes away most of each total. To add that share, give {1 + small[0]:g}.")
    if FIT not in given:
        return np.array(given)
    ratios = once(fitted, "line ratios", partial(fitted.method.line_ratios, fitted.screened.counts, fitted.context))
    n_flat = min(provenance_of(fitted.labelled).n_flat_delays, len(ratios))
    ratios = np.pad(ratios, [(0, n_flat), (0, 0)], constant_values=1)
    factors = np.array([fitted_tail(own) if each == FIT else each for each, own in zip(given, ratios.T, strict=True)])
    if unfit := [fitted.labelled.features[n] for n in np.flatnonzero(np.isnan(factors))]:
        raise InputError(
            f"No tail can be fitted for {listing(unfit)}: the late development ratios do not fade. "
            "Give the tail as a factor, such as 1.05, or raise max_delay."
        )
    return factors


def without_a_tail(fitted: Fitted[Any], tail: Tail) -> list[bool]:
    """Tell for each feature whether the query asks for no tail."""
    return [each == 1 for each in _by_feature(fitted, checked_tail(tail))]


def tail_note(fitted: Fitted[Any], tail: Tail) -> str:
    """Return the note that gives the factors, or an empty string if no tail is asked for."""
    given = _by_feature(fitted, checked_tail(tail))
    if set(given) == {1}:
        return ""
    factors = [f"{factor:.4f}" for factor in tail_factors(fitted, tail)]
    if len(set(factors)) > 1:
        factors = [f"{factor} for {feature}" for factor, feature in zip(factors, fitted.labelled.features, strict=True)]
    return (
        f"The {'fitted ' * (set(given) == {FIT})}tail factor is {listing(list(dict.fromkeys(factors)), 12)}. "
        "All that it adds counts as outstanding, even what has already arrived after max_delay."
    )
