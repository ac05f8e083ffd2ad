"""A method's errors at past origins. Arrays are (age, horizon, group)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.levels import date_windows, horizon_windows

# A record holds so many origins, beyond those that are too recent to be scored. Many series make up for few origins,
# so it is cut to about so many values, but not below the second number.
_WANTED_ORIGINS, _FEWEST_ORIGINS, _RECORD_VALUES = 40, 8, 3_000_000
# An error counts by the share that has arrived of what was to come, unless that is less than this.
_LEAST_ARRIVED = 0.05


def record_length(counts: Shaped) -> int:
    """How many origins a record holds, the present one included."""
    affordable = _RECORD_VALUES // (counts.max_delay * counts.n_series)
    return counts.max_delay // 2 + max(_FEWEST_ORIGINS, min(_WANTED_ORIGINS, affordable))


def first_origin(counts: Shaped) -> int:
    """The number of dates at the earliest origin to replay. It has a complete date."""
    return max(counts.n_dates - record_length(counts) + 1, counts.max_delay + 1)


class History(NamedTuple):
    """All that past errors follow from. The last axis of each is the group."""

    predicted: Array  # (age, horizon): what was expected to come
    releases: Array  # (age, delay from 1 up): what came in the step that led up to each origin
    totals: Array  # (horizon): as they are now, for as many dates as any origin looked at

    @classmethod
    def strips(cls, aggregate: Aggregate, window: int, chosen: Ints | None, room: float) -> Iterator["History"]:
        """A few groups at a time, with about ``room`` values, so that the record is never copied whole."""
        counts = aggregate.counts
        n_origins = min(len(aggregate.record), counts.n_dates - counts.max_delay)
        recent = counts.last(n_origins + counts.max_delay + window)
        record = aggregate.record[:n_origins]
        if chosen is not None:
            recent, record = recent.take(chosen), [each[:, chosen] for each in record]
        totals = date_windows(recent.totals, window)[::-1]
        releases = recent.releases(n_origins)[:, 1:]
        n_strips = min(int(releases.size / room) + 1, recent.n_series)
        for strip in range(n_strips):
            own = np.s_[..., strip * recent.n_series // n_strips : (strip + 1) * recent.n_series // n_strips]
            yield cls(np.array([each[own] for each in record], np.float32), releases[own], totals[own])


class Weights(NamedTuple):
    """(age, horizon)."""

    arrived: Floats  # the share of what was to come that has come, or 1 where it is too little to go by
    trust: Floats  # the weight of an error, which is 0 there

    @classmethod
    def of(cls, history: History, window: int) -> "Weights":
        n_origins, n_horizons = history.predicted.shape[:2]
        volumes = np.abs(history.releases).sum(axis=(0, 2), dtype=np.float64)[:, None]
        left = np.append(horizon_windows(volumes[::-1].cumsum(axis=0)[::-1], window), 0.0)
        ages, horizons = np.ogrid[:n_origins, :n_horizons]
        arrived = (1 - left[np.minimum(horizons + ages, n_horizons)] / (left[horizons] + TINY)) * (ages > 0)
        usable = arrived >= _LEAST_ARRIVED
        return cls(np.where(usable, arrived, 1.0), usable * arrived)


class Past(NamedTuple):
    """Sums are over the window of dates that ends at each horizon."""

    predicted: Array  # the size of what was expected to come
    finals: Array  # the size of the final totals that were expected
    errors: Array  # what came, less what was expected

    @classmethod
    def of(cls, history: History, weights: Weights, window: int) -> "Past":
        """The part of an incomplete date that is still to come is taken to err like the part that has come."""
        n_origins, n_horizons, _ = shape = history.predicted.shape
        predicted = horizon_windows(history.predicted, window)
        finals, errors = np.empty((2, *shape), np.float32)
        since, now = np.zeros((2, n_origins + n_horizons, shape[2]), np.float32)  # both by the present horizon
        now[:n_horizons] = predicted[0]
        for age in range(n_origins):
            dates = slice(age, age + n_horizons)
            surprise = horizon_windows(since[dates], window) - predicted[age]
            np.subtract(history.totals[dates], surprise, out=finals[age], casting="same_kind")
            np.add(surprise, now[dates], out=errors[age])
            since[age + 1 : age + 1 + n_horizons] += history.releases[age]
        errors /= weights.arrived[..., None].astype(np.float32)
        return cls(np.abs(predicted), np.abs(finals, out=finals), errors)
