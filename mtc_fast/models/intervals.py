"""Quantiles from a method's own past errors, at the level that is reported.

Arrays here end in (horizon, group). Horizon 0 is the newest date, and age 0 is the present origin.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.models.nowcast import Level, Spread

# Many series make up for few origins, so a record is cut to about this many values.
_RECORD_VALUES = 12_000_000
_FEWEST_ORIGINS, _ENOUGH_ORIGINS = 3, 10
# An error counts once this share of what was to come has arrived.
_ARRIVED = 0.5
_SAMPLE = 100_000
_BIN_SIZE, _MAX_BINS = 400, 12
_HALF_LIFE = 30
# The origins that a group must show before its own level of error counts as much as the common one.
_GROUP_PRIOR = 4


def record_length(counts: Counts) -> int:
    """How many origins a record holds, the present one included."""
    affordable = _RECORD_VALUES // (counts.max_delay * counts.n_series)
    return max(min(counts.max_delay // 2 + 40, affordable), min(counts.max_delay, 30) + 4)


def first_origin(counts: Counts) -> int:
    """The number of dates at the earliest origin to replay. It has a complete date."""
    return max(counts.n_dates - record_length(counts) + 1, counts.max_delay + 1)


class Past(NamedTuple):
    """By age. Sums are over the window of dates that ends at each horizon."""

    predicted: Array  # what was expected to come
    totals: Array  # the final totals that were expected
    errors: Array  # what came, less what was expected
    trust: Floats  # (age, horizon): the weight of an error, which is 0 if too little has arrived
    whole: bool  # whether every count is a whole number
    falls: bool  # whether a total has ever been revised down


def _past(record: list[Array], counts: Counts, level: Level) -> Past:
    n_dates, max_delay = counts.n_dates, counts.max_delay
    n_origins = min(len(record), n_dates - max_delay)
    totals = level.groups(counts.last(n_origins + max_delay + level.window).totals)
    totals = level.windows(totals)[::-1]

    def windows(by_horizon: Array) -> Array:
        return level.windows(by_horizon[::-1])[::-1]

    shape = n_origins, max_delay, totals.shape[1]
    predicted, expected, errors = (np.empty(shape, np.float32) for _ in range(3))
    since, now = np.zeros((2, max_delay + 1, shape[2]))
    now[:-1] = level.groups(record[0])
    volumes, whole, falls = np.zeros(max_delay), True, False
    for age in range(n_origins):
        predicted[age] = windows(level.groups(record[age]))
        expected[age] = totals[age : age + max_delay] - windows(since[:-1]) + predicted[age]
        errors[age] = windows(since[:-1] + now[np.minimum(np.arange(max_delay) + age, max_delay)]) - predicted[age]
        release = level.groups(counts.release(n_dates - 1 - age))
        whole, falls = whole and not (release % 1).any(), falls or bool((release < 0).any())
        since[:-1] = release[1:] + since[1:]
        volumes += np.abs(release[1:]).sum(axis=1)
    # The part of an incomplete date that is still to come is taken to err like the part that has come.
    left = np.append(windows(volumes[::-1].cumsum()[::-1]), 0.0)
    ages, horizons = np.ogrid[:n_origins, :max_delay]
    arrived = (1 - left[np.minimum(horizons + ages, max_delay)] / (left[horizons] + 1e-100)) * (ages > 0)
    usable = arrived >= np.minimum(_ARRIVED, 0.75 * arrived.max(axis=0)).clip(min=0.05)
    errors /= np.where(usable, arrived, 1.0)[..., None]
    return Past(predicted, expected, errors, usable * arrived * 0.5 ** (ages / _HALF_LIFE), whole, falls)


def _check(n_origins: int, counts: Counts, level: Level) -> None:
    wanted = f"{counts.max_delay + 1 + _ENOUGH_ORIGINS} dates or more, and there are {counts.n_dates}"
    if n_origins < _FEWEST_ORIGINS:
        raise ShortHistoryError(
            f"There is too little history to calibrate quantiles: that takes about {wanted}. "
            "Leave the quantiles out, lower max_delay, or supply more history."
        )
    if n_origins < _ENOUGH_ORIGINS:
        warn(f"There is little history to calibrate quantiles, so they are rough. They want {wanted}.")
    if n_unknown := counts.last(counts.max_delay + level.window - 1).unknown_cells[0].size:
        warn(f"{n_unknown:,} recent counts are unknown. Intervals that rest on their estimates are too narrow.")


def _mean(values: Array, trust: Floats) -> Floats:
    """Over ages, for (age, group)."""
    return trust @ values / (trust.sum() or 1.0)


def _power(errors: Array, sizes: Array, trust: Floats) -> float:
    """The slope of log error on log size, from the smaller half of the counts to the larger.

    It lies between Poisson noise (0.5) and proportional error (1), and stays near 0.75 where sizes hardly differ.
    """
    large = sizes > np.median(sizes[:, :: sizes.shape[1] // 5000 + 1])
    sums = [[_mean(values * half, trust).sum() + 1e-100 for values in (errors, sizes, 1)] for half in (large, ~large)]
    upper, lower = (np.log(np.array(half[:2]) / half[2]) for half in sums)
    rise, run = upper - lower
    return float(np.clip((rise + 0.3 * 0.75) / (abs(run) + 0.3), 0.5, 1.0))


def _scales(past: Past) -> tuple[Array, Array]:
    """How large each error was likely to be, and the size of count that this follows from.

    Errors grow as a power of the size, by a factor for each horizon and one for each group.
    """
    sizes, scales = np.empty_like(past.errors), np.empty_like(past.errors)
    totals = np.abs(past.totals).mean(axis=1)
    totals = np.maximum(totals, np.median(totals, axis=0) / 2)  # a halt in reporting does not make a series small
    excess, usual = np.zeros((2, past.errors.shape[2]))
    for horizon, trust in enumerate(past.trust.T):
        size = np.full(totals.shape, 1e-3, np.float32)
        for share, part in ((2, past.predicted[:, horizon]), (1, past.totals[:, horizon]), (1, totals)):
            size += share * np.abs(part) / (np.abs(part).mean() or 1.0)
        errors = np.abs(past.errors[:, horizon])
        scale = size ** np.float32(_power(errors, size, trust))
        scale *= _mean(errors, trust).sum() / (_mean(scale, trust).sum() or 1.0)
        sizes[:, horizon], scales[:, horizon] = size, scale
        if scale.any():
            weight = trust / (horizon + 1)
            excess += weight @ np.minimum(errors / scale, 8.0)
            usual += weight.sum()
    overall = (excess.sum() or 1.0) / (usual.sum() or 1.0)
    prior = _GROUP_PRIOR * (1 / np.arange(1, past.trust.shape[1] + 1)).sum()
    scales *= ((excess / overall + prior) / (usual + prior)).astype(np.float32)
    return scales, sizes


def _weighted_quantiles(values: Array, weights: Array, levels: Floats) -> Floats:
    order = np.argsort(values)
    positions = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(levels * weights.sum(), positions, values[order])


def _quantiles(errors: Array, weights: Array, levels: Floats, n_free: float) -> Floats:
    """Of weighted errors that are worth about ``n_free`` independent ones."""
    least, low, high, most = _weighted_quantiles(errors, weights, np.array([0.05, 0.25, 0.75, 0.95]))
    tame = np.clip(errors, max(least, low - 3 * (high - low)), min(most, high + 3 * (high - low)))  # freaks are no bias
    # A recent bias may as well reverse as go on, unless it is most of the error, as it is with no correction.
    bias = np.average(tame, weights=weights)
    lasting = (bias / (np.average(np.abs(tame), weights=weights) or 1.0)) ** 4
    errors = np.concatenate([errors, errors - 2 * bias])
    weights = np.concatenate([weights * (1 + lasting), weights * (1 - lasting)])
    median, *found = _weighted_quantiles(errors, weights, np.append(0.5, levels))
    # A small sample misplaces the median, and understates the spread.
    centre = lasting * bias + (median - lasting * bias) * n_free**2 / (n_free**2 + 50**2)
    return centre + (np.array(found) - median) * (1 + 1 / (n_free + 1))


def spread(record: list[Array], counts: Counts, level: Level, levels: tuple[float, ...]) -> Spread:
    """The quantiles of past errors among counts of like size and horizon, scaled to each present count."""
    past = _past(record, counts, level)
    _check(int(np.count_nonzero(past.trust[:, 0])), counts, level)
    scales, sizes = _scales(past)
    n_horizons, n_groups = past.errors.shape[1:]
    offsets = np.zeros((len(levels), n_horizons, n_groups))
    for horizon in range(n_horizons):
        reach = 0 if n_groups > 500 else horizon // 3 + (n_groups < 50)
        ages, near = np.nonzero((past.trust > 0) & (np.abs(np.arange(n_horizons) - horizon) <= reach))
        picked = np.arange(0, ages.size * n_groups, ages.size * n_groups // _SAMPLE + 1)
        rows, groups = picked % max(ages.size, 1), picked // max(ages.size, 1)
        cells = ages[rows], near[rows], groups
        if not picked.size:
            continue
        standard, weights, size = (past.errors[cells] / (scales[cells] + 1e-30), past.trust[cells[:2]], sizes[cells])
        n_bins = int(np.clip(picked.size // (2 * reach + 1) // _BIN_SIZE, 1, _MAX_BINS))
        edges = np.unique(np.quantile(size, np.arange(1, n_bins) / n_bins, method="lower"))
        edges = edges[edges < size.max()]
        bins, present = np.searchsorted(edges, size), np.searchsorted(edges, sizes[0, horizon])
        # Errors at one origin go together, and so do those of overlapping windows.
        n_free = past.trust[:, horizon].sum() / np.sqrt(level.window) * min(n_groups, 50) ** 0.5
        for index in range(edges.size + 1):
            found = _quantiles(standard[bins == index], weights[bins == index], np.array(levels), n_free)
            offsets[:, horizon, present == index] = found[:, None] * scales[0, horizon, present == index]
    return Spread(dict(zip(levels, offsets, strict=True)), past.whole, past.falls)
