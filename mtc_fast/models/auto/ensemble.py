"""The weights of the candidates, from their backtest on a sample of locations."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.kernels.auto.candidates import N_CANDIDATES, NOTHING, OVERDUE, Weights
from mtc_fast.kernels.auto.errors import CELLS, LEVELS, TOTAL, error_products
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.releases import by_series
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.uncertainty.quantiles import fitted_horizons

#: With no backtest, the chain ladders and the model each have half of the weight, and no correction has none.
PRIOR = np.array([0.0, 1 / 3, 1 / 6, 1 / 6, 1 / 6, 1 / 6, 0])
# The prior is worth so many errors of the best candidate.
_PRIOR_ERRORS = 2.0
# The errors of a feature's total count this much beside those of its cells, each relative to its own usual size.
# Where most counts are zero, zero is hard to beat in a cell, but it is far off in their sum.
_TOTAL_WEIGHT = 0.25
# The errors of no correction count so much more. Shrinking toward zero gains a little on noisy counts, but biases sums.
_HANDICAP = 0.12
# A candidate that errs far more than the best may have cancelled a past bias, but is a poor bet to do so again. So
# its errors beyond the best's count so much more.
_OUTCLASSED = 0.6
# A horizon borrows from another by exp(-sharpness × distance²), where the distance is in log(horizon + 1).
_SHARPNESS = 1.5
# Sweeps for each set of weights, which start from those of the origin before.
_SWEEPS = 25


class Evidence(NamedTuple):
    """Sums over past origins, each by the share of its errors that is known."""

    products: Floats  # (level, fitted horizon, feature, candidate, candidate): of the candidates' errors
    n_origins: Floats  # by fitted horizon
    surges: Floats  # (2, feature): of each surge times what it brought, and times itself

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(np.add, self, other))


class Ensemble(NamedTuple):
    """The backtest. Recent origins, newest first, are still open. Of older ones only the sums are kept."""

    locations: Ints  # of the sample
    estimates: Array  # (origin, fitted horizon, kind, feature, location); NaN where a release was overdue
    arrivals: Array  # (origin, fitted horizon, feature, location): what has come since each
    settled: Evidence
    weights: Floats  # (horizon, feature, candidate)

    @classmethod
    def empty(cls, locations: Ints, shape: Shaped) -> "Ensemble":
        n_fitted, n_features = fitted_horizons(shape.max_delay).size, shape.n_features
        products = np.zeros((len(LEVELS), n_fitted, n_features, N_CANDIDATES, N_CANDIDATES))
        estimates = np.zeros((0, n_fitted, OVERDUE, n_features, locations.size), np.float32)
        settled = Evidence(products, np.zeros(n_fitted), np.zeros((2, n_features)))
        return cls(locations, estimates, estimates[:, :, 0], settled, np.tile(PRIOR, (shape.max_delay, n_features, 1)))


def by_feature_first(values: Array, n_features: int) -> Array:
    """The last axis from series to (feature, location)."""
    return values.reshape((*values.shape[:-1], -1, n_features)).swapaxes(-1, -2)


def _usual(squares: Floats) -> Floats:
    """About the median of the candidates' squared errors. It is zero only if all are, so they can be divided by it."""
    ordered = np.sort(squares)
    return ordered[..., N_CANDIDATES // 2] + np.finfo(np.float32).eps * ordered[..., -1]


def _evidence(ensemble: Ensemble, still: Array, few: Floats) -> tuple[Evidence, Evidence]:
    """Of the origins that stay open, and of the one that is now complete, if there is one.

    A date that is not yet complete is scored with what is ``still`` expected of it, by the share that has come. An
    origin's squared errors are divided by the root of their size, so that no bad week decides everything.
    """
    (n_origins, n_fitted), max_delay = ensemble.estimates.shape[:2], len(still) - 1
    horizons = np.minimum(fitted_horizons(max_delay) + np.arange(1, n_origins + 1)[:, None], max_delay)
    left = np.maximum.accumulate(np.abs(still).sum(axis=(1, 2), dtype=np.float64)[::-1])[::-1]
    known = 1 - left[horizons] / (left[fitted_horizons(max_delay)] + TINY)
    products = np.empty((n_origins, n_fitted, len(LEVELS), still.shape[1], N_CANDIDATES, N_CANDIDATES))
    surges = np.empty((n_origins, n_fitted, 2, still.shape[1]))
    n_blocks = count_blocks(ensemble.estimates.size * N_CANDIDATES**2, n_origins)
    error_products(n_blocks, (ensemble.estimates, ensemble.arrivals + still[horizons], PRIOR, few), products, surges)
    usual = np.sqrt(_usual(np.einsum("okfcc->oc", products[:, :, CELLS])))
    known *= (usual > 0)[:, None]
    products[:, :, CELLS] /= (np.sqrt(usual) + TINY).reshape(-1, 1, 1, 1, 1)
    surges[:, :, 1] *= known[..., None]  # a surge is held only to the share of it that could have come

    def summed(origins: slice) -> Evidence:
        weighed = np.einsum("ok,oklfcd->lkfcd", known[origins], products[origins])
        return Evidence(weighed, known[origins].sum(axis=0), np.tensordot(known[origins], surges[origins]))

    return summed(np.s_[: max_delay - 1]), summed(np.s_[max_delay - 1 :])


def _on_simplex(errors: Floats, n_errors: Floats, start: Floats) -> Floats:
    """The weights w, nonnegative with sum 1, that minimise ``w @ errors @ w + pull * |w - PRIOR|²``.

    On the simplex that is some w @ Q @ w, whose minimum is that of v @ Q @ v - 2 sum(v) over v >= 0, rescaled.
    """
    own, unit, slight = np.einsum("...cc->...c", errors), np.eye(N_CANDIDATES), np.finfo(np.float32).eps
    pull = (own.min(axis=-1) + slight) * _PRIOR_ERRORS / (n_errors + slight)
    errors = errors + _OUTCLASSED * (own - own.min(axis=-1, keepdims=True))[..., None] * unit
    away = unit - PRIOR[:, None]  # away @ w is w - PRIOR
    squares = errors + pull[..., None, None] * (away.T @ away + np.sqrt(slight) * unit)
    squares, start = squares.reshape((-1, *unit.shape)), start.reshape(-1, N_CANDIDATES)
    start = start / np.einsum("nc,ncd,nd->n", start, squares, start)[:, None]
    found = minimise(Quadratic(squares, np.ones_like(start), np.ones(len(start)), None, PRIOR), start, _SWEEPS)
    return (found / found.sum(axis=1, keepdims=True)).reshape(own.shape)


@cache
def _between_horizons(max_delay: int) -> tuple[Floats, Floats]:
    """How each fitted horizon borrows from the others, and how every horizon lies between them."""
    fitted = fitted_horizons(max_delay)
    closeness = np.exp(-_SHARPNESS * np.subtract.outer(np.log1p(fitted), np.log1p(fitted)) ** 2)
    distances = np.interp(np.arange(max_delay), fitted, np.arange(fitted.size))[:, None] - np.arange(fitted.size)
    return closeness / closeness.sum(axis=1, keepdims=True), (1 - np.abs(distances)).clip(min=0)


def _weights(evidence: Evidence, before: Floats, n_series: int) -> Floats:
    """(horizon, feature, candidate). Each draws on the other features, and on neighbouring horizons."""
    products, (borrowing, interpolation) = evidence.products, _between_horizons(len(before))
    usual = _usual(np.einsum("...cc->...c", products))[..., None, None] + TINY
    products = products / usual + products.sum(axis=2, keepdims=True) / usual.sum(axis=2, keepdims=True)
    products = np.tensordot(borrowing, products[CELLS] + _TOTAL_WEIGHT * products[TOTAL], 1)
    products[..., NOTHING, NOTHING] *= 1 + _HANDICAP
    n_errors = evidence.n_origins[:, None] * np.sqrt(n_series)
    return np.tensordot(interpolation, _on_simplex(products, n_errors, before[fitted_horizons(len(before))]), 1)


def _advance(ensemble: Ensemble, kinds: Array, release: Array, few: Floats) -> tuple[Ensemble, Evidence]:
    """Score the open origins with the latest release, weigh the candidates, and open this origin.

    ``kinds`` (kind, horizon) is from `form_candidates`, and ``release`` is by delay. All end in (feature, location).
    """
    max_delay, evidence = len(ensemble.weights), ensemble.settled
    fitted = fitted_horizons(max_delay)
    if len(ensemble.estimates):
        delays = np.minimum(fitted + np.arange(1, len(ensemble.estimates) + 1)[:, None], max_delay + 1)
        ensemble = ensemble._replace(arrivals=ensemble.arrivals + np.concatenate([release, 0 * release[:1]])[delays])
        still = np.zeros_like(release)
        still[:-1] = np.tensordot(PRIOR.astype(np.float32), kinds[:N_CANDIDATES], 1) + kinds[OVERDUE]
        recent, complete = _evidence(ensemble, still, few)
        evidence = (settled := ensemble.settled.plus(complete)).plus(recent)
        ensemble = ensemble._replace(settled=settled, weights=_weights(evidence, ensemble.weights, release[0].size))
    latest = kinds[:OVERDUE, fitted].swapaxes(0, 1)[None]
    estimates = np.ascontiguousarray(np.concatenate([latest, ensemble.estimates[: max_delay - 1]]))
    arrivals = np.ascontiguousarray(
        np.concatenate([np.zeros_like(latest[:, :, 0]), ensemble.arrivals[: max_delay - 1]])
    )
    return ensemble._replace(estimates=estimates, arrivals=arrivals), evidence


def record_errors(ensemble: Ensemble | None, candidates: Array, origins: Origins) -> tuple[Ensemble, Weights]:
    """The backtest after a batch of origins, and the weights at each of them, from the errors known by then."""
    sample, sampled = origins.summary.sample.first(origins.n_dates[-1]), origins.summary.locations
    ensemble, weights, surges = ensemble or Ensemble.empty(sampled, sample), [], []
    overdue = by_series(origins.overdue_by_feature, origins.overdue_by_location[:, sampled]) > 0
    for at_origin in zip(candidates, sample.releases(len(candidates))[::-1], overdue, strict=True):
        kinds, release, is_overdue = (by_feature_first(each, sample.n_features) for each in at_origin)
        ensemble, evidence = _advance(ensemble, kinds, release, origins.summary.few)
        ensemble.estimates[0][..., is_overdue] = np.nan
        weights.append(ensemble.weights.swapaxes(0, 1))
        surges.append(evidence.surges.T)
    return ensemble, Weights(np.array(weights, order="C"), np.array(surges, order="C"))
