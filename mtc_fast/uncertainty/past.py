"""A method's errors at past origins. Arrays are (origin, horizon, group), newest origin first."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.development.gaps import first_dates
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import date_windows, horizon_windows

# A record of past estimates holds `_WANTED_ORIGINS`, besides those that are too recent to be scored.
# Many series make up for few origins, so it is cut to about `_RECORD_VALUES` values, but not below `_FEWEST_ORIGINS`.
_WANTED_ORIGINS = 40
_FEWEST_ORIGINS = 8
_RECORD_VALUES = 3_000_000
_WEEK = 7
#: With fewer past origins than this, the errors are Mack's.
FEWEST_REPLAYED = 6
# An error is weighted by the share that has arrived of what was to come. Below this share it is ignored.
_LEAST_ARRIVED = 0.05


def _affordable_origins(counts: Shaped) -> int:
    return _RECORD_VALUES // (counts.max_delay * counts.n_series)


def has_full_record(counts: Shaped) -> bool:
    """Tell whether the series are so few that their record is not cut."""
    return _affordable_origins(counts) >= _WANTED_ORIGINS


def origin_spacing(max_delay: int) -> int:
    """Return the number of steps between a record's origins.

    Long delays make a record span many steps, of which it keeps from one to two times `_WANTED_ORIGINS`. The spacing is
    no multiple of a week, so that every weekday is among them.
    """
    spacing = 1 + max_delay // 2 // _WANTED_ORIGINS
    return spacing - (spacing % _WEEK == 0)


def steps_spanned(n_origins: int, max_delay: int) -> int:
    """Return the number of steps from the oldest of a record's origins to the present, counting both."""
    return (n_origins - 1) * origin_spacing(max_delay) + 1


def record_length(counts: Shaped) -> int:
    """Return the number of steps that a record may span, including the present one."""
    return counts.max_delay // 2 + max(_FEWEST_ORIGINS, min(_WANTED_ORIGINS, _affordable_origins(counts)))


def _fewest_dates(counts: Shaped, opening: int) -> int:
    """Return the dates that an origin needs: a complete one, and a release after the step ``opening``."""
    return min(max(counts.n_delays, opening + 2), counts.n_dates)


def recorded_ages(counts: Shaped, opening: int = 0) -> Ints:
    """Return the steps by which each origin of a record lies before the present, from 0 up."""
    n_steps = min(record_length(counts), counts.n_dates - _fewest_dates(counts, opening) + 1)
    return np.arange(0, n_steps, origin_spacing(counts.max_delay))


def first_origin(counts: Shaped, opening: int = 0) -> int:
    """Return the earliest origin to replay, as its number of dates. ``opening`` is the step of the first release."""
    return counts.n_dates - int(recorded_ages(counts, opening)[-1])


def can_replay(triangles: Floats, counts: Shaped, opening: int = 0) -> bool:
    """Tell whether enough has arrived since past origins to score every horizon at which anything ever arrives.

    ``triangles`` (feature, date, delay) are the counts summed over locations.
    """
    if counts.n_dates - _fewest_dates(counts, opening) < max(FEWEST_REPLAYED, counts.max_delay // 2):
        return False
    sizes = np.abs(triangles).sum(axis=0)[:, 1:]
    ages = recorded_ages(counts, opening)
    steps = np.add.outer(np.arange(counts.n_dates), np.arange(1, counts.n_delays))
    trust = Trust.of((sizes * (steps >= counts.n_dates - 1 - ages[-1])).sum(axis=0), ages.size, 1)
    is_awaited = sizes.sum(axis=0)[::-1].cumsum()[::-1] > 0
    return bool(np.any(trust.weights, axis=0)[is_awaited].all())


class History(NamedTuple):
    """The inputs from which past errors are computed. The last axis of each array is the group."""

    predicted: Array  # (origin, horizon): what was expected to come, newest origin first
    releases: Array  # (step, delay from 1 up): what came in each step that the origins span, likewise
    totals: Array  # (horizon): the present totals, for as many dates as any origin looked at
    features: Ints  # the feature of each group

    @classmethod
    def of(cls, aggregate: Aggregate, window: int, chosen: Ints | None = None) -> "History":
        counts = aggregate.counts
        record = aggregate.record[: (counts.n_dates - counts.n_delays) // origin_spacing(counts.max_delay) + 1]
        n_steps = steps_spanned(len(record), counts.max_delay)
        recent = counts.last(n_steps + counts.max_delay + window)
        groups: Ints = np.arange(counts.n_series)
        if chosen is not None:
            recent = recent.take(chosen)
            record = [each[:, chosen] for each in record]
            groups = chosen
        totals = date_windows(recent.totals, window)[::-1]
        return cls(np.array(record, np.float32), recent.releases(n_steps)[:, 1:], totals, groups % counts.n_features)

    def of_groups(self, is_kept: Bools) -> "History":
        return self if is_kept.all() else History._make(each.compress(is_kept, axis=-1) for each in self)


class Trust(NamedTuple):
    """The completeness of each past error, and the weight that follows from it. Arrays are (origin, horizon)."""

    arrived: Floats  # the share of what was to come that has come, or 1 where that is too little to use
    weights: Floats  # the weight of the error: that share, or 0 where it is too little to use

    @classmethod
    def of(cls, volumes: Floats, n_origins: int, window: int) -> "Trust":
        """Compute the shares and weights from ``volumes``, the amount that arrives at each delay from 1 up."""
        n_horizons = volumes.size
        left = np.append(horizon_windows(volumes[::-1].cumsum()[::-1, None], window), 0.0)
        ages = origin_spacing(n_horizons) * np.arange(n_origins)[:, None]
        horizons = np.arange(n_horizons)
        arrived = 1 - left[np.minimum(horizons + ages, n_horizons)] / (left[horizons] + TINY)
        is_usable = (arrived >= _LEAST_ARRIVED) & (ages > 0)
        return cls(np.where(is_usable, arrived, 1.0), np.where(is_usable, arrived, 0.0))

    @classmethod
    def of_history(cls, history: History, window: int) -> "Trust":
        return cls.of(np.abs(history.releases).sum(axis=(0, 2), dtype=np.float64), len(history.predicted), window)


class Past(NamedTuple):
    """The estimates at past origins and their errors, summed over the window of dates that ends at each horizon."""

    predicted: Array  # the absolute amount that was expected to come
    finals: Array  # the absolute final totals that were expected
    errors: Array  # what came, less what was expected
    has_begun: Bools  # (origin, 1, group): False before the start of a series that began late, which is no error

    @classmethod
    def of(cls, history: History, trust: Trust, window: int) -> "Past":
        """Compute the past errors. The error of an incomplete date is scaled up from the part that has come."""
        _, n_horizons, n_groups = shape = history.predicted.shape
        predicted = horizon_windows(history.predicted, window)
        finals, errors = np.empty((2, *shape), np.float32)
        n_steps = len(history.releases)
        since, now = np.zeros((2, n_steps + n_horizons, n_groups), np.float32)  # both indexed by present horizon
        now[:n_horizons] = predicted[0]
        for age in range(n_steps):
            origin, is_between = divmod(age, origin_spacing(n_horizons))
            if not is_between:
                dates = slice(age, age + n_horizons)
                surprise = horizon_windows(since[dates], window) - predicted[origin]
                np.subtract(history.totals[dates], surprise, out=finals[origin], casting="same_kind")
                np.add(surprise, now[dates], out=errors[origin])
            since[age + 1 : age + 1 + n_horizons] += history.releases[age]
        late = np.flatnonzero(first_dates(history.totals[::-1]))
        has_begun = np.ones((len(errors), 1, n_groups), bool)
        has_begun[..., late] = predicted[..., late].any(axis=1, keepdims=True)
        errors[..., late] *= has_begun[..., late]
        errors /= trust.arrived[..., None].astype(np.float32)
        return cls(np.abs(predicted), np.abs(finals, out=finals), errors, has_begun)
