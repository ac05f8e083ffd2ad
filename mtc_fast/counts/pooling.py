"""Sums of series, as small `Counts` of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.layers import MERGED, UNKNOWN, Layers
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.kernels.fold import add_rows


class Pool(NamedTuple):
    """One block's contribution to the sums over some groups of series.

    Gaps are rare, so they are kept as lists of cells, each coded as group * n_columns + column.
    """

    groups: Ints
    n_members: Ints
    observed: Floats  # the sum of each group's members, as (group, column)
    gaps: Ints
    unknown: Ints
    backlogs: Ints
    backlog_values: Floats


def pool(counts: Counts, groups: Ints) -> Pool:
    """Sum one block's series by group. ``groups`` gives each series' group, and a negative one leaves it out."""
    distinct, n_members = np.unique(groups[groups >= 0], return_counts=True)
    own = np.where(groups < 0, -1, np.searchsorted(distinct, groups))
    observed, gaps, backlogs = counts.layers

    def cells(series: Ints, columns: Ints) -> Ints:
        return (groups[series] * observed.shape[1] + columns)[groups[series] >= 0]

    series, columns, values = backlogs.cells()
    in_gaps = (
        cells(*gaps.cells()[:2]),
        cells(*counts.unknown_cells),
        cells(series, columns),
        values[groups[series] >= 0],
    )
    return Pool(distinct, n_members, observed.sum_rows(own, distinct.size), *in_gaps)


def joined(pools: Sequence[Pool], shape: Shaped, *, scaled: bool = False) -> Counts:
    """Combine the blocks' pools into counts with one series for each group.

    A cell is a gap if it is one in most members. Otherwise it is their sum, backlogs included. With ``scaled``, it is
    instead the sum of the known members, scaled up to all members.
    """
    n_members = np.zeros(shape.n_series)
    sums = np.zeros((shape.n_series, pools[0].observed.shape[1]))
    for each in pools:
        n_members[each.groups] += each.n_members
        add_rows(each.observed, each.groups, sums)
    gaps, unknown, backlogs, backlog_values = (
        np.concatenate(each) for each in zip(*(each[3:] for each in pools), strict=True)
    )
    cells, n_gaps = np.unique(gaps, return_counts=True)
    series, columns = np.divmod(cells, sums.shape[1])
    n_unknown = np.bincount(np.searchsorted(cells, unknown), None, cells.size)
    members = n_members[series]
    known = sums[series, columns]
    whole = known + np.bincount(np.searchsorted(cells, backlogs), backlog_values, cells.size)
    is_gap = 2 * n_gaps > members
    sums[series, columns] = (known * members / (members - n_gaps).clip(min=1) if scaled else whole) * ~is_gap
    marks = np.where(2 * n_unknown > n_gaps, float(UNKNOWN), MERGED)
    empty = Matrix(sums.shape, [])
    in_gaps = (empty.replaced(series[is_gap], columns[is_gap], values[is_gap]) for values in (marks, whole))
    return Counts(*shape.shape, Layers(pack_array(sums, "dense"), *in_gaps))


def _pool_locations(counts: Counts, groups: Ints) -> Pool:
    return pool(counts, (groups[:, None] * counts.n_features + np.arange(counts.n_features)).ravel())


def pooled_locations(counts: BlockedCounts, groups: Ints, *, scaled: bool = False) -> Counts:
    """Sum the counts into one location for each group.

    ``groups`` gives each location's group, and -1 leaves it out. ``scaled`` is as in `joined`.
    """
    shape = Shaped(int(groups.max()) + 1, *counts.shape[1:])
    return joined(counts.map(_pool_locations, counts.stored.cut(groups)), shape, scaled=scaled)


def chosen_locations(counts: BlockedCounts, locations: Ints) -> Counts:
    """Gather some locations from all blocks into one `Counts`, in the order given."""
    groups = np.full(counts.n_locations, -1)
    groups[locations] = np.arange(locations.size)
    return pooled_locations(counts, groups)
