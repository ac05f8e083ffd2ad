"""The weights of the candidates, from how each has done at past origins."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.models.auto.candidates import NAMES, Candidates
from mtc_fast.models.auto.repair import Repaired

_MAX_SERIES = 2000
_HALF_LIFE = 15
# An error counts in full up to this multiple of the usual one, and less beyond, as in Huber's loss.
_HUBER = 2.0
_OUTCLASSED = 1.75
# With no record, the pooled chain ladder and MTC share the weight.
_PRIOR = np.array([0.0, 0.35, 0.15, 0.2, 0.05, 0.05, 0.1, 0.05, 0.05])


class Trials(NamedTuple):
    """The candidates at past origins, newest first, for some horizons and locations."""

    locations: Ints
    values: Array  # (origin, horizon, series, candidate); NaN where a release was overdue
    arrivals: Floats  # (origin, delay, series): what arrived at delays from 1 up, in the step after each origin

    @classmethod
    def empty(cls, repaired: Repaired) -> "Trials":
        """The largest locations, and an even spread of the rest."""
        counts = repaired.counts
        n_locations, n_features = counts.shape[:2]
        order = np.argsort(-np.abs(counts.totals).sum(axis=0).reshape(n_locations, -1).sum(axis=1), kind="stable")
        half = max(8, _MAX_SERIES // n_features // 2)
        locations = np.concatenate([order[:half], order[half :: max(1, (n_locations - half) // half)]])
        shape = 0, horizons(counts.max_delay).size, locations.size * n_features, len(NAMES)
        return cls(locations, np.zeros(shape, np.float32), np.zeros((0, counts.max_delay, shape[2])))

    def series(self, n_features: int) -> Ints:
        return (self.locations[:, None] * n_features + np.arange(n_features)).ravel()


def horizons(max_delay: int) -> Ints:
    """Those at which weights are fitted: every short one, and ever fewer long ones."""
    return np.unique(np.geomspace(1, max_delay, 12).round().astype(np.int64) - 1)


def with_origin(trials: Trials, repaired: Repaired, candidates: Candidates, most: int) -> Trials:
    series, knots = trials.series(repaired.counts.n_features), horizons(repaired.counts.max_delay)
    values = candidates.values[:, knots[:, None], series]
    values[:, :, repaired.missed_by_series[series] > 0] = np.nan
    latest = np.moveaxis(values, 0, -1)[None].astype(np.float32)
    return trials._replace(values=np.concatenate([latest, trials.values[: most - 1]]))


def with_release(trials: Trials, repaired: Repaired) -> Trials:
    counts = repaired.counts
    latest = counts.release(counts.n_dates - 1)[None, 1:, trials.series(counts.n_features)]
    return trials._replace(arrivals=np.concatenate([latest, trials.arrivals])[: len(trials.values)])


def _on_simplex(errors: Floats, pull: float) -> Floats:
    """The weights, nonnegative with sum 1, that minimise ``w @ errors @ w + pull * |w - prior|²``."""
    from scipy.optimize import nnls  # slow to import

    away = np.eye(len(errors)) - _PRIOR[:, None]  # on the simplex, away @ w is w - prior
    # A candidate far worse than the best may cancel a past bias, but is a poor bet to do so again.
    outclassed = np.maximum(np.diag(errors) - _OUTCLASSED * np.diag(errors).min(), 0.0)
    square = errors + pull * away.T @ away + np.diag(outclassed)
    root = np.linalg.cholesky(square / np.trace(square) + 1e-10 * np.eye(len(errors))).T
    weights = nnls(np.vstack([root, np.ones(len(root))]), np.append(np.zeros(len(root)), 1.0), maxiter=300)[0]
    return weights / weights.sum()


def _error_products(trials: Trials, repaired: Repaired, candidates: Candidates) -> tuple[Floats, Floats]:
    """(horizon, feature, candidate, candidate), and for each horizon the number of origins that it rests on.

    A date that is not yet complete is scored against its present nowcast, by the share that has arrived.
    """
    counts = repaired.counts
    n_features, max_delay, knots = counts.n_features, counts.max_delay, horizons(counts.max_delay)
    series, n_origins = trials.series(n_features), len(trials.values)
    nowcast = np.tensordot(_PRIOR, candidates.values[:, :, series], 1)
    still = np.append(nowcast + candidates.overdue[:, series], np.zeros((1, series.size)), axis=0)
    actual = np.empty((n_origins, knots.size, series.size))
    for age in range(n_origins):
        still[:-1] = trials.arrivals[age] + still[1:]
        actual[age] = still[knots]
    ages = np.arange(1, n_origins + 1)[:, None]
    left = np.append(np.maximum.accumulate(np.abs(nowcast).sum(axis=1)[::-1])[::-1], 0.0)
    arrived = 1 - left[np.minimum(knots + ages, max_delay)] / (left[knots] + 1e-100)
    sizes = np.abs(counts.totals[-max_delay - n_origins :, series]).mean(axis=0)
    errors = np.nan_to_num(trials.values - actual[..., None]) * ((sizes / (sizes.mean() or 1) + 0.1) ** -0.25)[:, None]
    squares = np.einsum("ohsc,ohsc->ohs", errors, errors) + 1e-200
    errors *= np.minimum(1, _HUBER**2 * squares.mean(axis=2, keepdims=True) / squares)[..., None] ** 0.25
    errors = errors.reshape(n_origins, knots.size, -1, n_features, len(NAMES)).swapaxes(2, 3)
    products = errors.swapaxes(3, 4) @ errors
    # An origin counts by its root mean square, so that one bad week does not decide everything.
    scales = np.sqrt(np.median(np.einsum("ohfcc->oc", products), axis=1))[:, None]
    trust = arrived * 0.5 ** (ages / _HALF_LIFE) * (scales > 0)
    return np.einsum("oh,ohfcd->hfcd", trust / (scales + 1e-100), products), trust.sum(axis=0)


def weights(trials: Trials, repaired: Repaired, candidates: Candidates) -> Floats:
    """(horizon, feature, candidate). Each draws on the other features, and on neighbouring horizons."""
    n_features, max_delay = repaired.counts.n_features, repaired.counts.max_delay
    if len(trials.values) == 0:
        return np.tile(_PRIOR, (max_delay, n_features, 1))
    products, evidence = _error_products(trials, repaired, candidates)
    scales = np.median(np.einsum("hfcc->hfc", products), axis=2)[..., None, None] + 1e-200
    products = products / scales + products.sum(axis=1, keepdims=True) / scales.sum(axis=1, keepdims=True)
    knots = horizons(max_delay)
    spacing = np.log(knots + 1.5)
    closeness = np.exp(-2 * (spacing[:, None] - spacing) ** 2)
    products = np.tensordot(closeness / closeness.sum(axis=1, keepdims=True), products, 1)
    n_errors = evidence * np.sqrt(trials.values.shape[2])
    fitted = [
        [_on_simplex(errors, (np.diag(errors).min() + 1e-9) * (0.05 + 2 / (n + 0.1))) for errors in by_feature]
        for by_feature, n in zip(products, n_errors, strict=True)
    ]
    between = np.array([np.interp(np.arange(max_delay), knots, unit) for unit in np.eye(knots.size)])
    return np.tensordot(between.T, np.array(fitted), 1)
