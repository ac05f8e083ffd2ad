"""The counts of some series."""

from dataclasses import replace

import numpy as np
import scipy

from mtc_fast._types import Bools, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers
from mtc_fast.counts.store.packing import pack_sparse


def rearranged(counts: Counts, old: Ints, new: Ints, shape: tuple[int, int]) -> Counts:
    """Return a block with the series ``old`` moved to the positions ``new``, and all others empty.

    ``shape`` is its number of locations and of features.
    """
    moves = scipy.sparse.csr_array((np.ones(old.size), (new, old)), (shape[0] * shape[1], counts.n_series))
    layers = Layers(*(pack_sparse(moves @ layer.to_sparse()) for layer in counts.layers))
    return Counts(*shape, counts.n_dates, counts.n_delays, layers)


def _only(counts: Counts, kept: Bools, features: Bools) -> Counts:
    rectangle = np.outer(kept.any(axis=1), features)
    shape = int(kept.any(axis=1).sum()), int(features.sum())
    return rearranged(counts, np.flatnonzero(kept), np.flatnonzero(kept[rectangle]), shape)


def only(counts: BlockedCounts, kept: Bools) -> BlockedCounts:
    """Return the counts of the series that ``kept`` (location, feature) marks.

    A location or feature with no such series is dropped.
    """
    blocks = counts.apply(_only, counts.stored.cut(kept), kept.any(axis=0))
    heights = [int(each.any(axis=1).sum()) for each in counts.stored.cut(kept)]
    items = [item for item, height in zip(blocks.items, heights, strict=True) if height]
    edges = tuple(np.unique(np.cumsum([0, *heights])).tolist())
    return BlockedCounts.of(replace(blocks, items=items, edges=edges))


def _first_date(counts: Counts) -> int:
    held = sum(layer.column_squares() for layer in counts.layers) > 0
    return int(counts.columns[0, held].min(initial=counts.n_dates))


def first_date(counts: BlockedCounts) -> int:
    """Return the index of the first date that has a nonzero count or a gap."""
    return min(counts.map(_first_date))
