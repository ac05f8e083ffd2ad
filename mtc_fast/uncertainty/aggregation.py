"""The aggregation at which results are reported: series are summed into groups, and dates into windows."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Ints, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import InputError, one_of, whole_number

KEYS = ("location", "feature")


class Aggregation(NamedTuple):
    """The sums that a query asks for with ``by``, ``window``, ``select`` and ``per``."""

    n_features: int
    by: tuple[str, ...]
    window: int
    locations: Bools | None = None  # a mask of the selected locations, or None for all
    features: Bools | None = None
    per: float | None = None  # if set, results are rates per this much exposure

    @classmethod
    def checked(cls, counts: Shaped, by: Sequence[str] | str | None, window: int) -> "Aggregation":
        keys = KEYS if by is None else [one_of("Each key in by", key, KEYS) for key in np.atleast_1d(by).tolist()]
        if whole_number("window", window, 1) > counts.n_dates:
            raise InputError(f"window is {window}, but there are only {counts.n_dates} dates. Choose a shorter one.")
        return cls(counts.n_features, tuple(key for key in KEYS if key in keys), int(window))

    @property
    def identity(self) -> Hashable:
        """A value that is equal only for equal aggregations."""
        return tuple(each.tobytes() if isinstance(each, np.ndarray) else each for each in self)

    def shape(self, n_locations: int) -> tuple[int, int]:
        """Return the shape (location, feature) of the groups that ``n_locations`` locations form."""
        return n_locations if "location" in self.by else 1, self.n_features if "feature" in self.by else 1

    def by_block(self, blocks: Blocks[Any]) -> Blocks["Aggregation"]:
        """Return an aggregation for each block, with that block's part of the selected locations."""
        spans = blocks.spans
        return Blocks(
            [self if self.locations is None else self._replace(locations=self.locations[span]) for span in spans],
            spans.edges,
        )

    def _members(self, n_locations: int) -> Bools:
        """Mark the series that count toward their group.

        A selection on a key in ``by`` is not applied here, but at the end, by `shown`.
        """
        members = np.ones((n_locations, self.n_features), bool)
        if self.locations is not None and "location" not in self.by:
            members &= self.locations[:, None]
        if self.features is not None and "feature" not in self.by:
            members &= self.features
        return members.ravel()

    def in_all_members(self, holds: Bools) -> Bools:
        """Tell for each feature of the groups whether ``holds`` is true of all the features that it sums."""
        if "feature" in self.by:
            return holds
        return np.array([np.all(holds if self.features is None else holds[self.features])])

    def of_all_groups(self) -> "Aggregation":
        """Return the same sums without the selection on the keys in ``by``, so that no group is hidden."""
        locations = None if "location" in self.by else self.locations
        return self._replace(locations=locations, features=None if "feature" in self.by else self.features)

    def shown(self, values: Array) -> Array:
        """Keep only the selected groups of ``values`` (..., location, feature, any)."""
        if self.locations is not None and "location" in self.by:
            values = values[..., self.locations, :, :]
        if self.features is not None and "feature" in self.by:
            values = values[..., self.features, :]
        return values

    def group_of(self, n_locations: int) -> Ints:
        """Return the group of each series, or -1 for a series that is left out."""
        shape = self.shape(n_locations)
        groups = np.arange(shape[0] * shape[1]).reshape(shape)
        return np.where(self._members(n_locations), np.broadcast_to(groups, (n_locations, self.n_features)).ravel(), -1)

    def membership(self, n_locations: int) -> Sparse:
        """Return the sparse indicator matrix (series, group), which is 1 where the series is in the group."""
        groups = self.group_of(n_locations)
        series = np.flatnonzero(groups >= 0)
        shape = groups.size, math.prod(self.shape(n_locations))
        return scipy.sparse.csr_array((np.ones(series.size), (series, groups[series])), shape)

    def groups(self, values: Array) -> Array:
        """Sum the last axis from series to groups."""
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
