"""The weights of the candidates, from how each has done at past origins on the panel's sample."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.kernels.auto.candidates import N_BASELINES
from mtc_fast.kernels.auto.errors import error_products
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.candidates import NAMES, n_recent
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.uncertainty.margins import horizon_knots

#: With no record, the pooled chain ladder and MTC share the weight.
PRIOR = np.array([0.0, 0.35, 0.15, 0.2, 0.05, 0.05, 0.1, 0.05, 0.05])
# Which candidate is best changes, so an origin's weight halves in so many steps.
_HALF_LIFE = 45
# An error counts in full up to this multiple of the usual one, and less beyond, as in Huber's loss.
_HUBER = 1.0
# Errors are divided by this power of a series' relative size plus a floor: between squared and Poisson error.
_SIZE_POWER, _SIZE_FLOOR = 0.25, 0.1
# Where most counts are zero, zero is hard to beat in each, though it is far off in their sum. So the error of the
# sum counts too: by this weight, times this power of the share of zeros among the recent totals.
_TOTAL_WEIGHT, _SPARSITY_POWER = 0.05, 8
# A horizon borrows from its neighbours by exp(-sharpness * distance²), in log(horizon + offset).
_SHARPNESS, _HORIZON_OFFSET = 2.0, 1.5
# The prior has done clearly better than a baseline if it has cut the squared error by this share. A baseline replaces
# half of it once the record is worth this many errors.
_CLEAR_GAIN, _TELLING_ERRORS = 0.15, 5.0
# The pull toward the prior, as a share of the best candidate's error: this much, plus this over the evidence.
_LASTING_PULL, _FADING_PULL = 0.05, 2.0
# A candidate with more than this multiple of the best's error may cancel a past bias, but is a poor bet to again.
_OUTCLASSED = 1.75
# Sweeps for each set of weights, which start from those of the origin before.
_SWEEPS = 25


class Evidence(NamedTuple):
    products: Floats  # (knot, feature, candidate, candidate): of errors
    n_origins: Floats  # by knot: the sum of their origins' weights

    def faded(self) -> "Evidence":
        return Evidence(*(each * 0.5 ** (1 / _HALF_LIFE) for each in self))

    def plus(self, products: Floats, weights: Floats, trust: Floats) -> "Evidence":
        return Evidence(
            self.products + np.einsum("ok,okfcd->kfcd", weights, products), self.n_origins + trust.sum(axis=0)
        )


class Trials(NamedTuple):
    """The candidates at recent origins, newest first. Older origins are complete, and only their sums are kept."""

    values: Array  # (origin, knot, candidate, feature, location); NaN where a release was overdue
    since: Array  # (origin, knot, feature, location): what has arrived since each
    settled: Evidence

    @classmethod
    def empty(cls, sample: Shaped) -> "Trials":
        n_knots, size = horizon_knots(sample.max_delay).size, len(NAMES)
        settled = Evidence(np.zeros((n_knots, sample.n_features, size, size)), np.zeros(n_knots))
        series = sample.n_features, sample.n_locations
        return cls(
            np.zeros((0, n_knots, size, *series), np.float32), np.zeros((0, n_knots, *series), np.float32), settled
        )


def by_feature_first(values: Array, n_features: int) -> Array:
    """The last axis from series to (feature, location)."""
    return values.reshape(*values.shape[:-1], -1, n_features).swapaxes(-1, -2)


def _present_horizons(n_origins: int, max_delay: int) -> Ints:
    """(origin, knot): the horizon that each trial's date has now, or ``max_delay`` if it is complete."""
    return np.minimum(horizon_knots(max_delay) + np.arange(1, n_origins + 1)[:, None], max_delay)


def _scored(trials: Trials, still: Array, sizes: Floats, sparsity: float) -> tuple[Floats, Floats, Floats]:
    """By origin and knot: the products, their weight, and its trust. An origin counts by its root mean square.

    So no bad week decides everything. A date that is not yet complete is scored against what is ``still``
    expected of it, by the share that has come.
    """
    n_origins, n_knots, size, n_features, _ = trials.values.shape
    horizons = _present_horizons(n_origins, len(still) - 1)
    unit = sizes.mean() or 1.0
    left = np.maximum.accumulate(np.abs(still).sum(axis=(1, 2), dtype=np.float64)[::-1])[::-1]
    known = 1 - left[horizons] / (left[horizon_knots(len(still) - 1)] + 1e-100)
    actual = trials.since + still[horizons]
    scales = ((sizes / unit + _SIZE_FLOOR) ** -_SIZE_POWER / unit).astype(np.float32, "C")
    values = trials.values.reshape(-1, *trials.values.shape[2:])
    products = np.empty((n_origins * n_knots, n_features, size, size))
    of_total = _TOTAL_WEIGHT * sparsity**_SPARSITY_POWER
    error_products(count_blocks(values.size, len(values)), values, actual, scales, _HUBER, of_total, products)
    products = products.reshape(n_origins, n_knots, n_features, size, size)
    usual = np.sqrt(_median(np.einsum("okfcc->oc", products)))[:, None]
    trust = known * 0.5 ** (np.arange(1, n_origins + 1)[:, None] / _HALF_LIFE) * (usual > 0)
    return (products, trust * unit / (usual + 1e-100), trust)


def _median(by_candidate: Floats) -> Floats:
    """It is zero only if all are, so that they can be divided by it."""
    ordered = np.sort(by_candidate)
    return ordered[..., len(NAMES) // 2] + 1e-9 * ordered[..., -1]


def _centres(errors: Floats, n_errors: Floats) -> Floats:
    """What the weights are pulled toward: the best baseline, unless the PRIOR has done clearly better than it."""
    baselines = np.einsum("...cc->...c", errors)[..., :N_BASELINES]
    gain = 1 - (errors @ PRIOR @ PRIOR)[..., None] / (baselines.min(axis=-1, keepdims=True) + 1e-100)
    doubt = (1 - gain / _CLEAR_GAIN).clip(0, 1) * n_errors / (n_errors + _TELLING_ERRORS)
    return (1 - doubt) * PRIOR + doubt * np.eye(len(NAMES))[baselines.argmin(axis=-1)]


def _on_simplex(errors: Floats, n_errors: Floats, start: Floats) -> Floats:
    """The weights w, nonnegative with sum 1, that minimise ``w @ errors @ w + pull * |w - centre|²``.

    On the simplex that is some w @ Q @ w, whose minimum is that of v @ Q @ v - 2 sum(v) over v >= 0, rescaled.
    """
    own, unit = np.einsum("...cc->...c", errors), np.eye(len(NAMES))
    best, away = own.min(axis=-1, keepdims=True), unit - _centres(errors, n_errors)[..., None]  # away @ w is w - centre
    pull = (best + 1e-9) * (_LASTING_PULL + _FADING_PULL / (n_errors + 0.1))
    outclassed = np.maximum(own - _OUTCLASSED * best, 0.0) + 1e-3 * pull  # which also keeps Q positive definite
    squares = errors + pull[..., None] * (away.swapaxes(-1, -2) @ away) + outclassed[..., None] * unit
    squares = squares.reshape(-1, *unit.shape)
    start = start.reshape(-1, len(NAMES))
    start = start / np.einsum("nc,ncd,nd->n", start, squares, start)[:, None]
    found = minimise(Quadratic(squares, np.ones_like(start), np.ones(len(start)), None, PRIOR), start, _SWEEPS)
    return (found / found.sum(axis=1, keepdims=True)).reshape(own.shape)


@cache
def _between_horizons(max_delay: int) -> tuple[Floats, Floats]:
    """How each knot borrows from the others, and how each horizon lies between the knots."""
    knots = horizon_knots(max_delay)
    spacing = np.log(knots + _HORIZON_OFFSET)
    positions = np.interp(np.arange(max_delay), knots, np.arange(knots.size))
    closeness = np.exp(-_SHARPNESS * (spacing[:, None] - spacing) ** 2)
    return closeness / closeness.sum(axis=1, keepdims=True), (
        1 - np.abs(positions[:, None] - np.arange(knots.size))
    ).clip(min=0)


def _weights(evidence: Evidence, before: Floats, n_series: int) -> Floats:
    """(horizon, feature, candidate). Each draws on the other features, and on neighbouring horizons."""
    products, (borrowing, interpolation) = evidence.products, _between_horizons(len(before))
    usual = _median(np.einsum("kfcc->kfc", products))[..., None, None] + 1e-200
    products = products / usual + products.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
    products = (borrowing @ products.reshape(len(products), -1)).reshape(products.shape)
    fitted = _on_simplex(
        products, evidence.n_origins[:, None, None] * n_series**0.5, before[horizon_knots(len(before))]
    )
    return (interpolation @ fitted.reshape(len(fitted), -1)).reshape(before.shape)


def _advance(
    trials: Trials, before: Floats, sparsity: float, rivals: Array, release: Array, overdue: Bools, sizes: Floats
) -> tuple[Trials, Floats]:
    """Score the past origins with the latest release, weigh the candidates, and add this origin to the trials.

    ``rivals`` (kind, horizon) is from `predict`, and ``release`` is by delay. All end in (feature, location).
    """
    max_delay, weights, settled = len(before), before, trials.settled
    knots, n_open = horizon_knots(max_delay), min(len(trials.values), max_delay - 1)
    if len(trials.values):
        delays = knots + np.arange(1, len(trials.values) + 1)[:, None]
        arrivals = np.concatenate([release, 0 * release[:1]])
        trials = trials._replace(since=trials.since + arrivals[np.minimum(delays, max_delay + 1)])
        still = np.zeros(release.shape, np.float32)
        still[:-1] = np.einsum("c,c...->...", PRIOR.astype(np.float32), rivals[:-1]) + rivals[-1]
        scored = _scored(trials, still, sizes, sparsity)
        if n_open < len(trials.values):
            settled = settled.faded().plus(*(each[n_open:] for each in scored))
        weights = _weights(settled.plus(*(each[:n_open] for each in scored)), before, sizes.size)
    latest = np.where(overdue, np.float32(np.nan), rivals[:-1, knots]).swapaxes(0, 1)
    values, since = (np.empty((n_open + 1, *each.shape[1:]), np.float32) for each in trials[:2])
    values[0], values[1:], since[0], since[1:] = latest, trials.values[:n_open], 0.0, trials.since[:n_open]
    return Trials(values, since, settled), weights


def through(trials: Trials, weights: Floats, sample: Counts, rivals: Array, overdue: Bools) -> tuple[Trials, Floats]:
    """Advance through the sample's last origins. Also give the weights (origin, feature, horizon, candidate)."""
    n_origins, n_dates, by_origin = len(rivals), n_recent(sample), []
    releases = sample.releases(n_origins)[::-1]
    totals = np.abs(sample.last(n_dates + n_origins).totals)
    for back, *arrays in zip(range(n_origins)[::-1], rivals, releases, overdue, strict=True):
        recent = totals[: len(totals) - back][-n_dates:]
        at_origin = (by_feature_first(each, sample.n_features) for each in (*arrays, recent.mean(axis=0)))
        trials, weights = _advance(trials, weights, float(np.mean(recent == 0)), *at_origin)
        by_origin.append(weights.swapaxes(0, 1))
    return trials, np.array(by_origin).copy()
