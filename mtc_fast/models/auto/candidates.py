"""Rival estimates of what is still to come, and their blend. Horizon 0 is the newest date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.auto.predict import predict
from mtc_fast.kernels.auto.tiles import N_KINDS, Shared, Strip, Weights, room_for
from mtc_fast.kernels.lanes import WIDTH
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.shared import shared_by_locations
from mtc_fast.models.auto.tensor import CpModel

NAMES = (
    "no correction",
    "pooled chain ladder",
    "chain ladder",
    "Cape Cod",
    "MTC, nearby dates",
    "MTC, own delays",
    "share of the total",
)
# A strip has about so many cells, which stay in cache from their reading to their last origin.
_STRIP_CELLS = 1 << 18


class Places(NamedTuple):
    """What is known of some locations at a batch of origins."""

    factor: Array  # (origin, location, component)
    sizes: Array  # relative to the mean

    def take(self, chosen: Ints | slice) -> "Places":
        return Places(np.ascontiguousarray(self.factor[:, chosen]), np.ascontiguousarray(self.sizes[chosen]))


class Candidates(NamedTuple):
    """All that the candidates of any series follow from, at a batch of origins."""

    origins: Origins
    places: Places
    shared: Shared
    of_sample: Array  # (origin, kind, horizon, series)


def _predict(counts: Counts, places: Places, overdue: Ints, shared: Shared, weights: Weights) -> Array:
    """(origin, kind, horizon, series). With weights for any origin, the one kind is the blend."""
    n_origins, n_recent = shared.date.shape[:2]
    recent = counts.last(n_recent + n_origins - 1)
    n_tiles = -(-counts.n_series // WIDTH)
    n_kinds = 1 if weights.candidates.size else N_KINDS
    out = np.empty((n_origins, n_kinds, counts.max_delay, n_tiles * WIDTH), np.float32)
    missed = np.zeros((n_origins, n_tiles * WIDTH), np.float32)
    missed[:, : counts.n_series] = overdue
    height = _STRIP_CELLS // (recent.n_dates * recent.n_delays * WIDTH) + 1

    def run(first: int) -> None:
        cells, marks = recent.tiles(range(first, min(first + height, n_tiles)))
        strip = Strip(first, cells, marks, missed, places.factor, places.sizes)
        predict(strip, shared, weights, room_for(recent.n_dates, recent.n_delays, n_recent), out)

    map_blocks(run, range(0, n_tiles, height))
    return out[..., : counts.n_series]


def _blend(counts: Counts, places: Places, overdue: Ints, shared: Shared, weights: Weights) -> Array:
    return _predict(counts, places, overdue, shared, weights)[:, 0]


def _overdue_in_sample(overdue: Ints, span: slice, locations: Ints) -> Ints:
    """(origin, location of the sample, feature), with zeros for the locations of other blocks."""
    by_location = overdue.reshape(len(overdue), span.stop - span.start, -1)
    is_inside = (span.start <= locations) & (locations < span.stop)
    return by_location[:, (locations - span.start) * is_inside] * is_inside[:, None]


def form_candidates(models: Sequence[CpModel], origins: Origins) -> Candidates:
    """They are written out for the sample alone. Those of the other series are blended as they are formed."""
    summary = origins.summary
    sizes = summary.sizes + summary.few.max() + TINY  # a location that has had no case yet is not immune
    factor = np.array([model.factors.location for model in models], np.float32)
    places = Places(factor, (sizes / sizes.mean()).astype(np.float32))
    shared = shared_by_locations(models, origins)
    overdue = np.sum(origins.overdue.map(_overdue_in_sample, origins.overdue.spans, summary.locations), axis=0)
    sample = summary.sample.first(origins.n_dates[-1])
    of_sample = _predict(
        sample, places.take(summary.locations), overdue.reshape(len(models), -1), shared, Weights.none()
    )
    return Candidates(origins, places, shared, of_sample)


def blend(candidates: Candidates, weights: Weights) -> Blocks[Array]:
    """(origin, horizon, series): the estimate of what is to come."""
    counts = candidates.origins.counts
    places = Blocks[Places]([candidates.places.take(span) for span in counts.stored.spans], counts.stored.edges)
    return counts.apply(_blend, places, candidates.origins.overdue, candidates.shared, weights)
