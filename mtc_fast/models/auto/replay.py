"""The backtest on a sample of locations: how each candidate would have done, and what jumps and silences brought."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.kernels.auto.candidates import promise_of_jump
from mtc_fast.kernels.auto.errors import error_products
from mtc_fast.kernels.auto.tiles import (
    CHANCE,
    DROP,
    JUMPED,
    N_CANDIDATES,
    NOTHING,
    OVERDUE,
    RISE,
    SILENCE,
    SURGE,
    Weights,
    along_lanes,
)
from mtc_fast.kernels.lanes import SLIGHT
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.summary import feature_units
from mtc_fast.models.auto.weights import PRIOR, best_weights, usual_square
from mtc_fast.uncertainty.quantiles import fitted_horizons

_N_EVENTS = 3
# In the errors that features lend each other, none counts as more than this multiple of another.
_MOST_OUTWEIGHED = 10.0
# A squared error weighs by the inverse root of what was expected, which counts as at least this share of the mean.
_LEAST_EXPECTED = 0.3


class Evidence(NamedTuple):
    """Sums over past origins, each by the share of its errors that is known."""

    products: Floats  # (fitted horizon, feature, candidate, candidate), as from `error_products`
    n_origins: Floats  # by fitted horizon
    kept: Floats  # (event, feature): each promise times what it brought
    promised: Floats  # (event, feature): each promise times itself

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(np.add, self, other))


class Promises(NamedTuple):
    """What the jumps and silences of the open origins were expected to bring. There are few, so they are a list."""

    cells: Ints  # (origin, fitted horizon, feature, location) by promise
    events: Ints
    amounts: Floats
    anyway: Floats  # what was expected without the event


class Replay(NamedTuple):
    """Recent origins, newest first, are still open. Of older ones only the sums are kept."""

    locations: Ints  # of the sample
    estimates: Array  # (origin, fitted horizon, feature, candidate, location)
    precision: Array  # (origin, fitted horizon, feature, location): the weight of an error, or 0 if it has none
    arrivals: Array  # likewise: what has come since
    promises: Promises
    settled: Evidence

    @classmethod
    def empty(cls, locations: Ints, shape: Shaped) -> "Replay":
        n_fitted = fitted_horizons(shape.max_delay).size
        products = np.zeros((n_fitted, shape.n_features, N_CANDIDATES + 1, N_CANDIDATES + 1))
        by_event = np.zeros((_N_EVENTS, shape.n_features))
        estimates = np.zeros((0, n_fitted, shape.n_features, N_CANDIDATES, locations.size), np.float32)
        by_cell = estimates[..., 0, :]
        promises = Promises(np.zeros((4, 0), np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
        return cls(
            locations, estimates, by_cell, by_cell, promises, Evidence(products, np.zeros(n_fitted), by_event, by_event)
        )


def _by_feature_first(values: Array, n_features: int) -> Array:
    """The last axis from series to (feature, location)."""
    return np.ascontiguousarray(values.reshape((*values.shape[:-1], -1, n_features)).swapaxes(-1, -2))


def _kept_and_promised(replay: Replay, actual: Array, known: Floats) -> Floats:
    """(2, origin, event, feature). A jump is held to the share of its promise that could have come by now.

    A silence brings nearly all at once or nothing, so it is held to the whole.
    """
    cells, events, amounts, anyway = replay.promises
    origin, horizon, feature, _ = cells
    share = known[origin, horizon]
    is_silence = events == SILENCE
    brought = np.where(is_silence, actual[tuple(cells)], replay.arrivals[tuple(cells)] - share * anyway)
    due = np.where(is_silence, amounts, share * amounts)
    sums = np.zeros((2, len(actual), _N_EVENTS, actual.shape[2]))
    np.add.at(sums[0], (origin, events, feature), share * amounts * brought)
    np.add.at(sums[1], (origin, events, feature), share * amounts * due)
    return sums


def _evidence(replay: Replay, still: Array, units: Floats, few: Floats) -> tuple[Evidence, Evidence]:
    """Of the origins that stay open, and of the one that is now complete, if there is one.

    A date that is not yet complete is scored with what is ``still`` expected of it, by the share that has come. An
    origin's squared errors are divided by the root of their size, so that no bad week decides everything.
    """
    n_origins = len(replay.estimates)
    max_delay = len(still) - 1
    fitted = fitted_horizons(max_delay)
    horizons = np.minimum(fitted + np.arange(1, n_origins + 1)[:, None], max_delay)
    volumes = np.abs(still).sum(axis=2, dtype=np.float64) @ (1 / units)
    left = np.maximum.accumulate(volumes[::-1])[::-1]
    known = 1 - left[horizons] / (left[fitted] + TINY)
    actual = replay.arrivals + still[horizons]

    products = np.empty((n_origins, *replay.settled.products.shape))
    n_blocks = count_blocks(replay.estimates.size * N_CANDIDATES * 4, known.size)
    error_products(n_blocks, replay.estimates, actual, replay.precision, np.array([units, few]), products)
    usual = usual_square(np.einsum("okfcc,f->oc", products[..., :-1, :-1], units**-2.0))
    known *= (usual > 0)[:, None]
    weights = known / (usual[:, None] ** 0.25 + TINY)
    kept, promised = _kept_and_promised(replay, actual, known)

    def summed(origins: slice) -> Evidence:
        weighed = np.einsum("ok,okfcd->kfcd", weights[origins], products[origins])
        return Evidence(weighed, known[origins].sum(axis=0), kept[origins].sum(axis=0), promised[origins].sum(axis=0))

    return summed(np.s_[: max_delay - 1]), summed(np.s_[max_delay - 1 :])


def _still_expected(kinds: Array, is_missed: Bools) -> Array:
    """(horizon, feature, location), with a last horizon of zeros. A silent place is judged by what it has brought."""
    still = np.tensordot(PRIOR.astype(np.float32), kinds[:N_CANDIDATES], 1) + kinds[OVERDUE]
    still[(kinds[CHANCE] < 1) & ~is_missed[:, None]] = 0
    return np.concatenate([still, np.zeros_like(still[:1])])


def _promises(kinds: Array, weights: Floats, is_missed: Bools) -> Promises:
    """Of a new origin. Both arguments are by fitted horizon."""
    is_silent = (kinds[CHANCE] < 1) & ~is_missed[:, None]
    has_jumped = (kinds[JUMPED] != 0) & (kinds[CHANCE] == 1)
    horizon, feature, location = np.nonzero(is_silent | has_jumped)
    own = kinds[:, horizon, feature, location].astype(np.float64)
    own_weights = weights[horizon, feature].T
    blend = (own_weights * own[:N_CANDIDATES]).sum(axis=0)
    of_jump = promise_of_jump(own[JUMPED], own[SURGE], blend, own_weights[NOTHING])
    silent = own[CHANCE] < 1
    return Promises(
        cells=np.array([np.zeros_like(horizon), horizon, feature, location]),
        events=np.select([silent, own[JUMPED] > 0], [SILENCE, RISE], DROP),
        amounts=np.where(silent, own[CHANCE] * (blend + own[OVERDUE]), of_jump),
        anyway=blend,
    )


def _opened(replay: Replay, kinds: Array, weights: Floats, is_missed: Bools) -> Replay:
    """With a new origin in front, and without the one that is complete."""
    n_kept = len(weights) - 1
    fitted = fitted_horizons(len(weights))
    kinds = kinds[:, fitted]
    expected = np.abs(kinds[NOTHING + 1 : N_CANDIDATES]).mean(axis=0)
    precision = 1 / np.sqrt(expected / (expected.mean(axis=-1, keepdims=True) + SLIGHT) + _LEAST_EXPECTED)
    precision[(kinds[JUMPED] > 0) | (kinds[CHANCE] < 1)] = 0  # there the candidates saw other counts than came

    stays = replay.promises.cells[0] < n_kept
    older = Promises._make(each[..., stays] for each in replay.promises)
    older.cells[0] += 1
    newest = _promises(kinds, weights[fitted], is_missed)
    return replay._replace(
        estimates=np.concatenate([np.moveaxis(kinds[:N_CANDIDATES], 0, 2)[None].copy(), replay.estimates[:n_kept]]),
        precision=np.concatenate([precision[None].copy(), replay.precision[:n_kept]]),
        arrivals=np.concatenate([np.zeros((1, *precision.shape), np.float32), replay.arrivals[:n_kept]]),
        promises=Promises._make(np.concatenate(pair, axis=-1) for pair in zip(newest, older, strict=True)),
    )


def _with_release(replay: Replay, release: Array) -> Replay:
    """``release`` is (delay, feature, location)."""
    max_delay = len(release) - 1
    delays = fitted_horizons(max_delay) + np.arange(1, len(replay.arrivals) + 1)[:, None]
    padded = np.concatenate([release, np.zeros_like(release[:1])])
    return replay._replace(arrivals=replay.arrivals + padded[delays.clip(max=max_delay + 1)])


def replayed(replay: Replay, weights: Floats, of_sample: Array, origins: Origins) -> tuple[Replay, Floats, Weights]:
    """The backtest and the weights after a batch of origins, and those at each of them, from what was known by then."""
    summary = origins.summary
    sample = summary.sample.first(origins.n_dates[-1])
    units = feature_units(np.abs(summary.sums.running[:, -1]).sum(axis=0), _MOST_OUTWEIGHED)
    releases = _by_feature_first(sample.releases(len(of_sample))[::-1], sample.n_features)
    all_weights = []
    all_evidence = []
    for origin, is_missed in enumerate(origins.is_missed):
        kinds = _by_feature_first(of_sample[origin], sample.n_features)
        evidence = replay.settled
        if len(replay.estimates):
            replay = _with_release(replay, releases[origin])
            recent, complete = _evidence(replay, _still_expected(kinds, is_missed), units, summary.few)
            replay = replay._replace(settled=replay.settled.plus(complete))
            evidence = replay.settled.plus(recent)
            n_errors = evidence.n_origins * np.sqrt(sample.n_series)
            weights = best_weights(evidence.products, n_errors, units, summary.sparsity, weights)
        replay = _opened(replay, kinds, weights, is_missed)
        all_weights.append(weights.transpose(2, 0, 1))
        all_evidence.append([evidence.kept / (evidence.promised + TINY), np.sqrt(evidence.promised)])
    credits, promised = np.array(all_evidence).swapaxes(0, 1)
    return replay, weights, Weights(along_lanes(np.array(all_weights)), along_lanes(credits), along_lanes(promised))
