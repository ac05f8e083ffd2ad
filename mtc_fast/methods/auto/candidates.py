"""Rival estimates of what is still to come, and their blend. Horizon 0 is the newest date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.auto.predict import predict
from mtc_fast.kernels.auto.tiles import N_KINDS, Shared, Strip, Weights, workspace_for
from mtc_fast.kernels.lanes import WIDTH
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.methods.auto.origins import Origins
from mtc_fast.methods.auto.shared import shared_by_locations
from mtc_fast.methods.auto.summary import Summary
from mtc_fast.methods.auto.tensor import CpModel
from mtc_fast.screening.missed import overdue
from mtc_fast.screening.screen import BlockEvents

NAMES = ("no correction", "pooled chain ladder", "chain ladder", "Cape Cod", "MTC", "share of the total")


class Places(NamedTuple):
    """The kernel's inputs for some locations, beside their counts."""

    factor: Array  # (origin, location, component): their rows of the location factor
    sizes: Array  # by location, relative to the mean
    records: Floats  # (location, feature): each series' largest absolute total

    def take(self, chosen: Ints | slice) -> "Places":
        return Places(self.factor[:, chosen], self.sizes[chosen], self.records[chosen])


def _in_whole_tiles(by_series: Array) -> Array:
    tiled = np.zeros((len(by_series), by_series.shape[1] + -by_series.shape[1] % WIDTH), np.float32)
    tiled[:, : by_series.shape[1]] = by_series
    return tiled


def estimates(counts: Counts, places: Places, missed: Array, shared: Shared, weights: Weights) -> Array:
    """Run the candidates' kernel on a block, and give its estimates (origin, kind, horizon, series).

    With `Weights.none` it gives every kind of estimate. Otherwise the one kind is the blend. ``missed`` (origin,
    series) holds the number of consecutive releases that each series had missed.
    """
    n_origins, n_recent = shared.date.shape[:2]
    recent = counts.last(n_recent + int(shared.ages[0]))
    n_kinds = 1 if weights.candidates.size else N_KINDS
    out = np.empty((n_origins, n_kinds, counts.max_delay, counts.n_tiles * WIDTH), np.float32)
    known = (
        _in_whole_tiles(overdue(missed, counts.max_delay)),
        _in_whole_tiles(places.records.reshape(1, -1)),
        np.ascontiguousarray(places.factor, np.float32),
        np.ascontiguousarray(places.sizes, np.float32),
    )

    def run(tiles: range) -> None:
        strip = Strip(tiles.start, *recent.tiles(tiles), *known)
        predict(strip, shared, weights, workspace_for(recent.n_dates, recent.n_delays, n_recent), out)

    map_blocks(run, recent.strips())
    return out[..., : counts.n_series]


def _blend(counts: Counts, places: Places, events: BlockEvents, steps: Ints, shared: Shared, weights: Weights) -> Array:
    return estimates(counts, places, events.missed.at(steps, counts.n_series), shared, weights)[:, 0]


def _missed_in_sample(events: BlockEvents, span: slice, locations: Ints, steps: Ints, n_features: int) -> Array:
    """Give the missed releases (origin, series of the sample), with zeros for the locations of other blocks."""
    is_inside = (span.start <= locations) & (locations < span.stop)
    positions = np.full(span.stop - span.start, -1)
    positions[locations[is_inside] - span.start] = np.flatnonzero(is_inside)
    location, feature = np.divmod(events.missed.series, n_features)
    renumbered = events.missed._replace(series=positions[location] * n_features + feature)
    return renumbered.where(positions[location] >= 0).at(steps, locations.size * n_features)


def _places(summary: Summary, factor: Array, chosen: Ints | slice) -> Places:
    sizes = summary.sizes + summary.noise_floor.max() + TINY  # a location with no case yet may still get one
    return Places(factor, sizes[chosen] / sizes.mean(), summary.records[chosen])


class Candidates(NamedTuple):
    """All the inputs from which the candidates of any series follow, at each origin."""

    models: Sequence[CpModel]
    summary: Summary
    origins: Origins
    shared: Shared
    sample: Places
    missed_in_sample: Array

    @classmethod
    def of(cls, models: Sequence[CpModel], summary: Summary, origins: Origins) -> "Candidates":
        of_series = summary.events.of_series
        steps = summary.steps_at(origins.ages)
        missed = of_series.map(_missed_in_sample, of_series.spans, summary.locations, steps, summary.counts.n_features)
        sample = _places(summary, np.array([model.rows_of_sample(summary) for model in models]), summary.locations)
        shared = shared_by_locations(models, summary, origins)
        return cls(models, summary, origins, shared, sample, np.sum(missed, axis=0))

    def of_sample(self) -> Array:
        """Give every kind of estimate (origin, kind, horizon, series), for the sample."""
        return estimates(self.summary.sample, self.sample, self.missed_in_sample, self.shared, Weights.none())

    def blend_of_sample(self, weights: Weights, origins: slice) -> Array:
        """Give what is to come of the sample (origin, horizon, series), at some of the origins."""
        places = self.sample._replace(factor=self.sample.factor[origins])
        missed = self.missed_in_sample[origins]
        return estimates(self.summary.sample, places, missed, self.shared.at(origins), weights.at(origins))[:, 0]

    def blend(self, factor: Array, weights: Weights, origins: slice) -> Blocks[Array]:
        """Give what is to come of every series (origin, horizon, series), from all locations' rows at some origins."""
        counts = self.summary.counts
        everywhere = _places(self.summary, factor, slice(None))
        places = Blocks[Places]([everywhere.take(span) for span in counts.stored.spans], counts.stored.edges)
        steps = self.summary.steps_at(self.origins.ages[origins])
        return counts.apply(
            _blend, places, self.summary.events.of_series, steps, self.shared.at(origins), weights.at(origins)
        )
