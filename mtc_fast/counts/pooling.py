"""Sums of series, as small `Counts` of their own."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.layers import MERGED, UNKNOWN, Layers


class Pool(NamedTuple):
    """One block's part of some groups. Arrays are (group, column), and the last three are None without gaps."""

    groups: Ints
    n_members: Ints
    observed: Floats
    lumps: Floats | None = None
    n_gaps: Floats | None = None
    n_unknown: Floats | None = None


def pool(counts: Counts, groups: Ints) -> Pool:
    """``groups`` is by series, and a negative one leaves its series out."""
    distinct, n_members = np.unique(groups[groups >= 0], return_counts=True)
    own, (observed, gaps, lumps) = np.where(groups < 0, -1, np.searchsorted(distinct, groups)), counts.layers
    result = Pool(distinct, n_members, observed.sum_rows(own, distinct.size))
    if not counts.has_gaps:
        return result

    def tally(series: Ints, columns: Ints) -> Floats:
        np.add.at(out := np.zeros((distinct.size + 1, observed.shape[1])), (own[series], columns), 1.0)
        return out[:-1]

    n_gaps, n_unknown = tally(*gaps.cells()[:2]), tally(*counts.unknown_cells)
    return result._replace(lumps=lumps.sum_rows(own, distinct.size), n_gaps=n_gaps, n_unknown=n_unknown)


def joined(pools: Iterable[Pool], shape: Shaped, *, scaled: bool = False) -> Counts:
    """A cell is a gap if it is one in most members. Otherwise it is their sum, or the known ones' ``scaled`` up."""
    pools = list(pools)
    n_members, has_gaps = np.zeros((shape.n_series, 1)), any(each.lumps is not None for each in pools)
    sums = np.zeros((4 if has_gaps else 1, shape.n_series, pools[0].observed.shape[1]))
    for each in pools:
        n_members[each.groups, 0] += each.n_members
        for total, part in zip(sums, each[2:], strict=False):
            total[each.groups] += 0.0 if part is None else part
    if not has_gaps:
        return Counts(*shape.shape, Layers.from_arrays(sums[0].T))
    observed, lumps, n_gaps, n_unknown = sums
    is_gap = 2 * n_gaps > n_members
    known = observed * n_members / (n_members - n_gaps).clip(min=1) if scaled else observed + lumps
    marks = is_gap * np.where(2 * n_unknown > n_gaps, UNKNOWN, MERGED)
    return Counts(*shape.shape, Layers.from_arrays((known * ~is_gap).T, marks.T, ((observed + lumps) * is_gap).T))


def _pool_locations(counts: Counts, groups: Ints) -> Pool:
    return pool(counts, (groups[:, None] * counts.n_features + np.arange(counts.n_features)).ravel())


def pooled_locations(counts: BlockedCounts, groups: Ints, *, scaled: bool = False) -> Counts:
    """With one location for each group. ``groups`` is by location, and -1 leaves one out."""
    shape = Shaped(int(groups.max()) + 1, *counts.shape[1:])
    return joined(counts.map(_pool_locations, counts.stored.cut(groups)), shape, scaled=scaled)


def chosen_locations(counts: BlockedCounts, locations: Ints) -> Counts:
    groups = np.full(counts.n_locations, -1)
    groups[locations] = np.arange(locations.size)
    return pooled_locations(counts, groups)
