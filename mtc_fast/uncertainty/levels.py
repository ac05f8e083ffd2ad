"""The level at which results are reported: series are summed into groups, and dates into windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Ints, Sparse
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import InputError, one_of, whole_number

KEYS = ("location", "feature")


class Level(NamedTuple):
    n_features: int
    by: tuple[str, ...]
    window: int

    @classmethod
    def checked(cls, counts: Shaped, by: Sequence[str] | str | None, window: int) -> "Level":
        keys = KEYS if by is None else [one_of("Each key in by", key, KEYS) for key in np.atleast_1d(by).tolist()]
        if whole_number("window", window, 1) > counts.n_dates:
            raise InputError(f"window is {window}, but there are only {counts.n_dates} dates. Choose a shorter one.")
        return cls(counts.n_features, tuple(key for key in KEYS if key in keys), int(window))

    def shape(self, n_locations: int) -> tuple[int, int]:
        """That of the groups of so many locations."""
        return n_locations if "location" in self.by else 1, self.n_features if "feature" in self.by else 1

    def group_of(self, n_locations: int) -> Ints:
        """By series."""
        shape = self.shape(n_locations)
        groups = np.arange(shape[0] * shape[1]).reshape(shape)
        return np.broadcast_to(groups, (n_locations, self.n_features)).ravel()

    def membership(self, n_locations: int) -> Sparse:
        """(series, group): 1 where the series is in the group."""
        groups = self.group_of(n_locations)
        return scipy.sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), groups)))

    def groups(self, values: Array) -> Array:
        """Sum the last axis from series to groups."""
        summed = tuple(axis - 2 for axis, key in enumerate(KEYS) if key not in self.by)
        if not summed:
            return values
        by_series = values.reshape((*values.shape[:-1], -1, self.n_features))
        return by_series.sum(axis=summed, dtype=np.float64).reshape((*values.shape[:-1], -1))


def date_windows(by_date: Array, window: int) -> Array:
    """Sum the last axis but one over the window that ends on each date. The earliest windows are cut short."""
    if window == 1:
        return by_date
    sums = by_date.copy()
    for back in range(1, min(window, by_date.shape[-2])):
        sums[..., back:, :] += by_date[..., :-back, :]
    return sums


def horizon_windows(by_horizon: Array, window: int) -> Array:
    return date_windows(by_horizon[..., ::-1, :], window)[..., ::-1, :]
