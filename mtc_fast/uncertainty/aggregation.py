"""The aggregation at which results are reported: series are summed into groups, and dates into windows."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Ints, Sparse
from mtc_fast.blocks.blocks import Blocks

KEYS = ("location", "feature")


class Regions(NamedTuple):
    """Groups of locations that take the place of the locations in a result."""

    name: str
    labels: tuple[str, ...]
    of_locations: Ints  # the position of each location's region, or -1 if the location is left out
    is_shown: Bools | None = None  # a mask of the selected regions, or None for all

    def selected(self, locations: Bools) -> "Regions":
        """Keep only the selected locations in their regions. A region without any stays whole, but is not shown."""
        is_shown = np.bincount(self.of_locations, locations, len(self.labels)) > 0
        is_left_out = is_shown[self.of_locations] & ~locations
        return self._replace(of_locations=np.where(is_left_out, -1, self.of_locations), is_shown=is_shown)


def _identity(value: Any) -> Hashable:
    if isinstance(value, Regions):
        return tuple(map(_identity, value))
    return value.tobytes() if isinstance(value, np.ndarray) else value


class Aggregation(NamedTuple):
    """The sums that a query asks for with ``by``, ``window``, ``select`` and ``per``."""

    n_features: int
    by: tuple[str, ...]  # the axes that are kept, of the `KEYS`
    window: int
    locations: Bools | None = None  # a mask of the selected locations, or None for all
    features: Bools | None = None
    per: float | None = None  # if set, results are rates per this much exposure
    regions: Regions | None = None  # what the axis of locations holds, if it is kept and they are grouped

    @property
    def identity(self) -> Hashable:
        """A value that is equal only for equal aggregations."""
        return tuple(map(_identity, self))

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the kept axes, as a user gives them."""
        return self.by if self.regions is None else (self.regions.name, *self.by[1:])

    @property
    def keeps_locations(self) -> bool:
        """Whether no group sums several locations."""
        return "location" in self.by and self.regions is None

    @property
    def keeps_series(self) -> bool:
        """Whether each series is a group of its own."""
        return self.keeps_locations and "feature" in self.by

    @property
    def shown_locations(self) -> Bools | None:
        """A mask of what is selected on a result's axis of locations, or None for all."""
        if self.regions is not None:
            return self.regions.is_shown
        return self.locations if "location" in self.by else None

    @property
    def lone_feature(self) -> int | None:
        """The position of the one selected feature, if features are summed over and the others are left out."""
        if "feature" in self.by or self.features is None or self.features.sum() > 1:
            return None
        return int(self.features.argmax())

    def by_feature(self) -> "Aggregation":
        """Return the sums that keep the features apart, for an aggregation that sums over them."""
        return self._replace(by=(*self.by, "feature"))

    def over_locations(self) -> "Aggregation":
        """Return the sums over all the selected locations."""
        return self._replace(by=tuple(key for key in self.by if key != "location"), regions=None)

    def over_all(self) -> "Aggregation":
        """Return the sum over all the selected series."""
        return self._replace(by=(), regions=None)

    def shape(self, n_locations: int) -> tuple[int, int]:
        """Return the shape (location, feature) of the groups that ``n_locations`` locations form."""
        n_rows = n_locations if self.regions is None else len(self.regions.labels)
        return n_rows if "location" in self.by else 1, self.n_features if "feature" in self.by else 1

    def _within(self, span: slice) -> "Aggregation":
        locations = None if self.locations is None else self.locations[span]
        regions = self.regions and self.regions._replace(of_locations=self.regions.of_locations[span])
        return self._replace(locations=locations, regions=regions)

    def by_block(self, blocks: Blocks[Any]) -> Blocks["Aggregation"]:
        """Return an aggregation for each block, with that block's part of the locations."""
        return Blocks(list(map(self._within, blocks.spans)), blocks.edges)

    def _members(self, n_locations: int) -> Bools:
        """Mark the series that count toward their group.

        A selection on a key in ``by`` is not applied here, but at the end, by `shown`.
        """
        members = np.ones((n_locations, self.n_features), bool)
        if self.regions is not None:
            members &= self.regions.of_locations[:, None] >= 0
        if self.locations is not None and "location" not in self.by:
            members &= self.locations[:, None]
        if self.features is not None and "feature" not in self.by:
            members &= self.features
        return members.ravel()

    def most_of_members(self, by_feature: Array) -> Array:
        """Return, for each feature of the groups, the largest value among the features that it sums."""
        if "feature" in self.by:
            return by_feature
        return (by_feature if self.features is None else by_feature[self.features]).max(keepdims=True)

    def in_all_members(self, holds: Bools) -> Bools:
        """Tell for each feature of the groups whether ``holds`` is true of all the features that it sums."""
        return ~self.most_of_members(~holds)

    def of_all_groups(self) -> "Aggregation":
        """Return the same sums without the selection on the keys in ``by``, so that no group is hidden."""
        locations = None if "location" in self.by else self.locations
        features = None if "feature" in self.by else self.features
        regions = self.regions and self.regions._replace(is_shown=None)
        return self._replace(locations=locations, features=features, regions=regions)

    def shown(self, values: Array) -> Array:
        """Keep only the selected groups of ``values`` (..., location, feature, any)."""
        if self.shown_locations is not None:
            values = values[..., self.shown_locations, :, :]
        if self.features is not None and "feature" in self.by:
            values = values[..., self.features, :]
        return values

    def shown_groups(self, n_locations: int) -> Ints:
        """Return the positions of the selected groups among all the groups."""
        shape = self.shape(n_locations)
        return self.shown(np.arange(shape[0] * shape[1]).reshape(*shape, 1)).ravel()

    def group_of(self, n_locations: int) -> Ints:
        """Return the group of each series, or -1 for a series that is left out."""
        shape = self.shape(n_locations)
        groups = np.arange(shape[0] * shape[1]).reshape(shape)
        if self.regions is not None:
            groups = groups[self.regions.of_locations]
        return np.where(self._members(n_locations), np.broadcast_to(groups, (n_locations, self.n_features)).ravel(), -1)

    def membership(self, n_locations: int) -> Sparse:
        """Return the sparse indicator matrix (series, group), which is 1 where the series is in the group."""
        groups = self.group_of(n_locations)
        series = np.flatnonzero(groups >= 0)
        shape = groups.size, math.prod(self.shape(n_locations))
        return scipy.sparse.csr_array((np.ones(series.size), (series, groups[series])), shape)

    def groups(self, values: Array) -> Array:
        """Sum the last axis from series to groups."""
        if self.regions is not None:
            n_series = values.shape[-1]
            sums = values.reshape(-1, n_series) @ self.membership(n_series // self.n_features)
            return sums.reshape((*values.shape[:-1], -1))
        summed = tuple(axis - 2 for axis, key in enumerate(KEYS) if key not in self.by)
        if not summed:
            return values
        by_series = values.reshape((*values.shape[:-1], -1, self.n_features))
        members = self._members(by_series.shape[-2]).reshape(by_series.shape[-2:])
        sums = by_series.sum(axis=summed, dtype=np.float64, where=True if members.all() else members)
        return sums.reshape((*values.shape[:-1], -1))


def date_windows(by_date: Array, window: int) -> Array:
    """Sum the last axis but one over the window that ends on each date. The earliest windows are cut short."""
    if window == 1:
        return by_date
    sums = by_date.copy()
    for back in range(1, min(window, by_date.shape[-2])):
        sums[..., back:, :] += by_date[..., :-back, :]
    return sums


def horizon_windows(by_horizon: Array, window: int) -> Array:
    """Sum over windows as `date_windows` does, for an axis of horizons, on which the newest date is first."""
    return date_windows(by_horizon[..., ::-1, :], window)[..., ::-1, :]
