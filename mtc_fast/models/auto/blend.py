"""The weights of the candidates, from how each has done at past origins on the panel's sample."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.nowcasting import error_products
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.candidates import NAMES, Predicted
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.uncertainty.margins import horizon_knots

#: With no record, the pooled chain ladder and MTC share the weight.
PRIOR = np.array([0.0, 0.35, 0.15, 0.2, 0.05, 0.05, 0.1, 0.05, 0.05])
# Which candidate is best changes, so an origin's weight halves in so many steps.
_HALF_LIFE = 15
# An error counts in full up to this multiple of the usual one, and less beyond, as in Huber's loss.
_HUBER = 2.0
# Errors are divided by this power of a series' relative size plus a floor: between squared and Poisson error.
_SIZE_POWER, _SIZE_FLOOR = 0.25, 0.1
# A horizon borrows from its neighbours by exp(-sharpness * distance²), in log(horizon + offset).
_SHARPNESS, _HORIZON_OFFSET = 2.0, 1.5
# The pull toward the prior, as a share of the best candidate's error: this much, plus this over the evidence.
_LASTING_PULL, _FADING_PULL = 0.05, 2.0
# A candidate with more than this multiple of the best's error may cancel a past bias, but is a poor bet to again.
_OUTCLASSED = 1.75
# Sweeps for each set of weights, which start from those of the origin before.
_SWEEPS = 60


class Evidence(NamedTuple):
    products: Floats  # (knot, feature, candidate, candidate): of errors
    n_origins: Floats  # by knot: the sum of their origins' weights


class Trials(NamedTuple):
    """The candidates at recent origins, newest first. Older origins are complete, and only their sums are kept."""

    values: Array  # (origin, knot, series, candidate); NaN where a release was overdue
    arrivals: Floats  # (origin, delay, series): what arrived at delays from 1 up, in the step after each origin
    settled: Evidence

    @classmethod
    def empty(cls, sample: Counts) -> "Trials":
        n_knots, size = horizon_knots(sample.max_delay).size, len(NAMES)
        settled = Evidence(np.zeros((n_knots, sample.n_features, size, size)), np.zeros(n_knots))
        values = np.zeros((0, n_knots, sample.n_series, size), np.float32)
        return cls(values, np.zeros((0, sample.max_delay, sample.n_series)), settled)


def _actual(arrivals: Floats, still: Floats, knots: Array) -> tuple[Floats, Floats]:
    """(origin, knot, series): what came after each origin. And (origin, knot): the share of that which is known.

    A date that is not yet complete is scored against what is ``still`` expected of it.
    """
    left = np.append(np.maximum.accumulate(np.abs(still).sum(axis=1)[::-1])[::-1], 0.0)
    ages = np.arange(1, len(arrivals) + 1)[:, None]
    known = 1 - left[np.minimum(knots + ages, len(still))] / (left[knots] + 1e-100)
    still, actual = (
        np.append(still, np.zeros_like(still[:1]), axis=0),
        np.empty((len(arrivals), knots.size, still.shape[1])),
    )
    for age, arrived in enumerate(arrivals):
        still[:-1] = arrived + still[1:]
        actual[age] = still[knots]
    return actual, known


def _scored(trials: Trials, sample: Counts, predicted: Predicted) -> tuple[Floats, Floats]:
    """The parts of `Evidence`, for each origin. One counts by its root mean square, so that no bad week decides all."""
    n_origins, n_knots, _, size = trials.values.shape
    still = np.tensordot(PRIOR, predicted.values, 1) + predicted.overdue
    actual, known = _actual(trials.arrivals, still, horizon_knots(sample.max_delay))
    sizes = np.abs(sample.last(3 * sample.n_delays).totals).mean(axis=0)
    scales = (sizes / (sizes.mean() or 1) + _SIZE_FLOOR) ** -_SIZE_POWER
    products = np.zeros((n_origins, n_knots, sample.n_features, size, size))
    trials_first = (each.reshape(n_origins * n_knots, *each.shape[2:]) for each in (trials.values, actual, products))
    values, actual, out = trials_first
    error_products(count_blocks(values.size * size, len(values)), values, actual, scales, _HUBER, out)
    usual = np.sqrt(np.median(np.einsum("okfcc->oc", products), axis=1))[:, None]
    trust = known * 0.5 ** (np.arange(1, n_origins + 1)[:, None] / _HALF_LIFE) * (usual > 0)
    products *= (trust / (usual + 1e-100))[..., None, None, None]
    return products, trust


def _on_simplex(errors: Floats, n_errors: Floats, start: Floats) -> Floats:
    """The weights w, nonnegative with sum 1, that minimise ``w @ errors @ w + pull * |w - PRIOR|²``.

    On the simplex that is some w @ Q @ w, whose minimum is that of v @ Q @ v - 2 sum(v) over v >= 0, rescaled.
    """
    own, unit = np.einsum("...cc->...c", errors), np.eye(len(NAMES))
    best, away = own.min(axis=-1, keepdims=True), unit - PRIOR[:, None]  # on the simplex, away @ w is w - PRIOR
    pull = (best + 1e-9) * (_LASTING_PULL + _FADING_PULL / (n_errors + 0.1))
    outclassed = np.maximum(own - _OUTCLASSED * best, 0.0) + 1e-3 * pull
    squares = (errors + pull[..., None] * (away.T @ away) + outclassed[..., None] * unit).reshape(-1, *unit.shape)
    start = start.reshape(-1, len(NAMES))
    start = start / np.einsum("nc,ncd,nd->n", start, squares, start)[:, None]
    found = minimise(Quadratic(squares, np.ones_like(start), np.ones(len(start)), None, PRIOR), start, _SWEEPS)
    return (found / found.sum(axis=1, keepdims=True)).reshape(own.shape)


def _weights(evidence: Evidence, before: Floats, n_series: int) -> Floats:
    """(horizon, feature, candidate). Each draws on the other features, and on neighbouring horizons."""
    products, knots = evidence.products, horizon_knots(len(before))
    usual = np.median(np.einsum("kfcc->kfc", products), axis=2)[..., None, None] + 1e-200
    products = products / usual + products.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
    spacing = np.log(knots + _HORIZON_OFFSET)
    closeness = np.exp(-_SHARPNESS * (spacing[:, None] - spacing) ** 2)
    products = np.tensordot(closeness / closeness.sum(axis=1, keepdims=True), products, 1)
    fitted = _on_simplex(products, evidence.n_origins[:, None, None] * np.sqrt(n_series), before[knots])
    positions = np.interp(np.arange(len(before)), knots, np.arange(knots.size))
    return np.tensordot((1 - np.abs(positions[:, None] - np.arange(knots.size))).clip(min=0), fitted, 1)


def advance(
    trials: Trials, before: Floats, sample: Counts, predicted: Predicted, overdue: Bools
) -> tuple[Trials, Floats]:
    """Score the past origins with the latest release, weigh the candidates, and add this origin to the trials."""
    n_open, weights, settled = sample.max_delay - 1, before, trials.settled
    if len(trials.values):
        arrivals = np.concatenate([sample.release(sample.n_dates - 1)[None, 1:], trials.arrivals])[: len(trials.values)]
        trials = trials._replace(arrivals=arrivals)
        scored = _scored(trials, sample, predicted)
        settled = Evidence(
            *(
                0.5 ** (1 / _HALF_LIFE) * old + new[n_open:].sum(axis=0)
                for old, new in zip(settled, scored, strict=True)
            )
        )
        evidence = Evidence(*(old + new[:n_open].sum(axis=0) for old, new in zip(settled, scored, strict=True)))
        weights = _weights(evidence, before, sample.n_series)
    latest = np.moveaxis(predicted.values[:, horizon_knots(sample.max_delay)], 0, -1)
    latest[:, overdue] = np.nan
    values = np.empty((min(len(trials.values), n_open) + 1, *latest.shape), np.float32)
    values[0], values[1:] = latest, trials.values[:n_open]
    return Trials(values, trials.arrivals[:n_open], settled), weights
