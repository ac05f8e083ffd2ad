"""Rival estimates of what is still to come. Arrays are (horizon, series), and horizon 0 is the newest date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import ladder
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.auto import candidates as kernels
from mtc_fast.kernels.auto.candidates import RANK, TO_COME, Locations, Settings, Shared, Strip, Weights
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.tensor import CpModel
from mtc_fast.tensors.aligned import LINE_BYTES

NAMES = (
    "no correction",
    "pooled chain ladder",
    "chain ladder",
    "MTC, own date",
    "MTC, nearby dates",
    "MTC, own delays",
    "share of the total",
)
#: What a user is told that each is.
FAMILIES = tuple(name.partition(",")[0] for name in NAMES)
# Any candidate explodes where its base is near zero. The largest may be at most this multiple of the next.
_CAP = 3.0
# Credibility: a ratio of observed to modelled counts is drawn toward 1 by a prior count. For a date's own count that
# is this share of what is to come, so a date of which little is known says little. For nearby dates it is this share.
_OWN_PRIOR, _NEARBY_PRIOR = 0.03, 0.3
# A nearby date's weight falls to 1 / e in so many steps, times the root of the season.
_REACH = 2.2
# A date's weight in a location's share of its feature falls by e to this power over the recent dates.
_FORGETTING = 2.5
# A silence outlasts n steps with a chance that falls as this power of n: most end at once, and a few last for months.
_SILENCE_TAIL = 0.7


class Candidates(NamedTuple):
    """All that the candidates of any series follow from, at a batch of origins."""

    counts: BlockedCounts
    locations: Locations
    shared: Shared
    of_sample: Array  # (origin, kind, horizon, series): the candidates, then the surge, and then what is overdue


def _model_sums(date: Floats, delay: Floats, settings: Settings) -> Floats:
    """(origin, sum, component), in the kernel's order of sums. ``date`` is by horizon."""
    horizons, n_horizons = np.arange(date.shape[1]), delay.shape[1] - 1
    arrived = horizons[:, None] >= np.arange(n_horizons + 1)
    so_far = date * (arrived @ delay)
    closeness = settings.nearness ** np.abs(horizons - horizons[:n_horizons, None])
    by_delay = (arrived.T * (horizons < settings.ladder_window)) @ date * delay
    from_delay = by_delay[:, ::-1].cumsum(axis=1)[:, ::-1]
    to_come = date[:, :n_horizons] * (~arrived[:n_horizons] @ delay)
    sums = [so_far[:, :n_horizons], closeness @ so_far, from_delay[:, 1:], to_come, from_delay[:, :1]]
    return np.concatenate(sums, axis=1)


def _priors(typical: Floats, n_horizons: int) -> Floats:
    """(origin, feature, sum), from the model's sums for a feature's mean location."""
    own, nearby, late, to_come, _ = np.split(typical, n_horizons * np.arange(1, TO_COME + 2), axis=-1)
    nearby[:], own[:] = _NEARBY_PRIOR * (own + to_come).mean(axis=-1, keepdims=True), _OWN_PRIOR * to_come
    late += to_come
    return typical + TINY


def _pooled_growth(origins: Origins, window: int) -> Floats:
    """(origin, feature, horizon): the pooled chain ladder's final total over the running one, less 1."""
    pooled = origins.summary.pooled
    ages = np.subtract.outer(origins.n_dates, np.arange(1, pooled.n_dates + 1))
    counted = (np.arange(1, pooled.n_delays)[:, None, None] <= ages) & (ages < window)
    sums = counted @ origins.summary.sums.pairs.swapaxes(1, 2)
    return np.moveaxis(ladder.growth_to_final(ladder.development_ratios(sums)) - 1, 0, 2).copy()


def _per_count(origins: Origins, growth: Floats, settings: Settings) -> Floats:
    """(origin, feature, horizon): what is to come of each feature's total, over its recent and its prior counts.

    A date's final total lies between its chain ladder and that of the nearby dates (Cape Cod), by how much has come.
    """
    summary, n_horizons = origins.summary, growth.shape[2]
    horizons = np.arange(ladder.recent_dates(n_horizons + 1))
    dates = np.subtract.outer(origins.n_dates, horizons + 1)
    totals = np.moveaxis(summary.sums.running[dates.clip(min=0), horizons.clip(max=n_horizons)], 2, 1).clip(min=0)
    known = np.ones_like(totals)
    known[..., :n_horizons] = 1 / (1 + growth.clip(min=0))
    totals, known = (each * (dates >= 0)[:, None] for each in (totals, known))
    closeness, few = settings.nearness ** np.abs(horizons[:, None] - horizons[:n_horizons]), summary.few[:, None]
    nearby = (totals @ closeness) / (known @ closeness)
    prior = few + _NEARBY_PRIOR * nearby * (1 - known[..., :n_horizons])
    finals = nearby * (totals[..., :n_horizons] + prior) / (nearby * known[..., :n_horizons] + prior + TINY)
    recent = totals @ settings.memory + summary.few * summary.sizes.size
    return np.ascontiguousarray(finals * growth * known[..., :n_horizons] / (recent[..., None] + TINY))


def _shared(models: Sequence[CpModel], origins: Origins) -> Shared:
    counts, few, overdue = origins.counts, origins.summary.few, origins.overdue_by_feature.copy()
    nearness = float(np.exp(-1 / (_REACH * np.sqrt(origins.summary.context.season))))
    window, n_recent = ladder.usual_window(counts.n_delays), ladder.recent_dates(counts.n_delays)
    memory = np.power(1 - _FORGETTING / n_recent, np.arange(n_recent), dtype=np.float64)
    settings = Settings(window, nearness, memory, _OWN_PRIOR, _CAP, ladder.JUMP, _SILENCE_TAIL)
    feature, delay = (np.array([getattr(model.factors, name) for model in models]) for name in ("feature", "delay"))
    date = np.zeros((len(models), n_recent, RANK))
    for by_horizon, model in zip(date, models, strict=True):
        by_horizon[: len(model.factors.date)] = model.factors.date[::-1][: len(by_horizon)]
    sums = _model_sums(date, delay, settings).swapaxes(1, 2)
    mean_series = np.array([model.factors.location.mean(axis=0) for model in models])[:, None] * feature
    # A worker's vectors may be wider than ours, but none is wider than a cache line.
    in_vectors = np.pad(sums, [(0, 0), (0, 0), (0, -sums.shape[2] % (LINE_BYTES // 4))]).astype(np.float32, "C")
    priors, growth = _priors(mean_series @ sums, counts.max_delay), _pooled_growth(origins, window)
    per_count, sparsity = _per_count(origins, growth, settings), origins.summary.sparsity
    return Shared(feature, date, delay, in_vectors, priors, growth, per_count, few, sparsity, overdue, settings)


def _predict(counts: Counts, locations: Locations, shared: Shared, weights: Weights) -> Array:
    """(origin, kind, horizon, series). With weights for any origin, the one kind is the blend."""
    n_origins, n_recent = shared.date.shape[:2]
    n_kinds = 1 if weights.candidates.size else kernels.N_KINDS
    out = np.empty((n_origins, n_kinds, counts.max_delay, counts.n_series), np.float32)
    for first, cells, marks in counts.last(n_recent + n_origins - 1).strips():
        n_blocks = count_blocks(kernels.WORK_PER_SUM * len(cells) * shared.sums.size, len(cells))
        kernels.predict(n_blocks, Strip(cells, marks, first, locations), shared, weights, out)
    return out[:, 0] if weights.candidates.size else out


def form_candidates(models: Sequence[CpModel], origins: Origins) -> Candidates:
    """They are written out for the sample alone. Those of the other series are blended as they are formed."""
    summary, factor = origins.summary, np.stack([model.factors.location for model in models], axis=1)
    sizes = summary.sizes + summary.few.min() + TINY  # a location that has had no case yet is not immune
    locations = Locations(factor, origins.overdue_by_location.T, sizes / sizes.mean())
    shared, sample = _shared(models, origins), summary.sample.first(origins.n_dates[-1])
    of_sample = _predict(sample, locations.take(summary.locations), shared, Weights.none())
    return Candidates(origins.counts, locations, shared, of_sample)


def blend(candidates: Candidates, weights: Weights) -> Blocks[Array]:
    """(origin, horizon, series): the estimate of what is to come."""
    counts, locations, shared, _ = candidates
    by_block = Blocks[Locations](list(map(locations.take, counts.stored.spans)), counts.stored.edges)
    return counts.apply(_predict, by_block, shared, weights)
