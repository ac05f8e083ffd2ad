"""The default method's estimates at the present origin, and at past ones for the queries that need them."""

import itertools
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.fits.method import Record, Sample
from mtc_fast.kernels.auto.tiles import Weights
from mtc_fast.methods.auto.candidates import Candidates

# Origins are replayed in batches that hold about this many rows of the location factor, which bounds the memory.
_ROWS_AT_ONCE = 500_000
# A location's row changes slowly, so outside the sample one solution serves this many past origins.
_ROW_ORIGINS = 4


def _as_counts(blends: Array, relative: Floats | None, ages: Ints) -> list[Array]:
    """List blends (origin, horizon, series) newest first, each times its dates' ``relative`` exposure."""
    if relative is None:
        return list(blends[::-1])
    by_horizon = relative[::-1].astype(np.float32)
    return [blend * by_horizon[age : age + len(blend)] for blend, age in zip(blends[::-1], ages[::-1], strict=True)]


def _joined(batches: list[list[Array]]) -> list[Array]:
    return list(itertools.chain(*batches))


class Replay(NamedTuple):
    """The candidates and their weights at each origin, from what was known then."""

    candidates: Candidates
    weights: Weights
    relative: Blocks[Floats] | None  # (date, series): the relative exposure, if the candidates are rates

    def _blends(self, factor: Array, origins: slice) -> Record:
        blends = self.candidates.blend(factor, self.weights, origins)
        return blends.apply(_as_counts, self.relative, self.candidates.origins.ages[origins])

    def at_present(self, location: Floats) -> Blocks[Array]:
        """Give what is to come of every series, from the location factor."""
        return self._blends(location[None], slice(-1, None)).apply(itemgetter(0))

    def _past_rows(self, origins: slice) -> Array:
        """Give the location factor (origin, location, component) at a run of origins. No row is from a later one."""
        models, summary, *_ = self.candidates
        solved = [model.of_all_locations(summary).location for model in models[origins][::_ROW_ORIGINS]]
        rows = np.array(solved, np.float32).repeat(_ROW_ORIGINS, axis=0)[: len(models[origins])]
        rows[:, summary.locations] = self.candidates.sample.factor[origins]
        return rows

    def of_all(self) -> Record:
        """Give what was to come of every series at the past origins, which takes several passes over all the counts."""
        _, summary, origins, *_ = self.candidates
        at_once = max(1, _ROWS_AT_ONCE // summary.counts.n_locations)
        batches = []
        for newest in range(1, origins.n_recorded, at_once):
            batch = slice(-min(newest + at_once, origins.n_recorded), -newest)
            batches.append(self._blends(self._past_rows(batch), batch))
        return batches[0].zipped(*batches[1:]).apply(_joined)

    def of_sample(self) -> Sample | None:
        """Give what was to come of the sample's series, or None if the sample holds every location."""
        summary = self.candidates.summary
        if summary.groups is None:
            return None
        recorded = slice(-self.candidates.origins.n_recorded, None)
        relative = None
        if self.relative is not None:
            series = summary.locations[:, None] * summary.counts.n_features + np.arange(summary.counts.n_features)
            relative = np.hstack(list(self.relative))[:, series.ravel()]
        blends = self.candidates.blend_of_sample(self.weights, recorded)
        return Sample(summary.locations, _as_counts(blends, relative, self.candidates.origins.ages[recorded]))
