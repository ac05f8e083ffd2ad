"""Errors from the triangle's own scatter (Mack 1993), for a history that is too short to replay."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.patterns import growth_to_final
from mtc_fast.development.ratios import (
    Averaging,
    arrived_pairs,
    averaged_pairs,
    blank_ages,
    development_ratios,
    development_sums,
)
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import horizon_windows
from mtc_fast.uncertainty.quantiles import FREEDOM, CellErrors, student_scores

# Mack's errors assume stable ratios with known variances, which makes them too narrow. They are widened by this factor.
_WIDENING = 1.1
# The ratios also drift, as with inflation or a change in practice, which moves all that is to come by some share.
# A triangle that has scattered more drifts more: by this multiple of Mack's relative error, within these limits.
_DRIFT_BY_ERROR = 2.0
_LEAST_DRIFT = 0.1
_MOST_DRIFT = 0.4
# What is to come is lognormal, as is usual for reserves. Its skew is capped where the error rivals the amount.
_MOST_SKEW = 0.4
# Beyond this score, the lognormal's exponential is continued as a straight line.
_MOST_BENT = 2.0


class Scatter(NamedTuple):
    """A triangle's development ratios, and the scatter of its link ratios about them. Arrays are (delay, group)."""

    ratios: Floats
    variances: Floats  # Mack's sigma squared
    volumes: Floats  # the sum of the running totals on which each ratio rests
    dispersion: Floats  # by group: the variance-to-mean ratio, as in an overdispersed Poisson model
    shows_scatter: Bools  # whether the variance rests on two link ratios, at that delay or an earlier one

    @classmethod
    def of(cls, counts: Counts, averaging: Averaging) -> "Scatter":
        counts = counts.last(averaging.n_dates)
        before, added, usable = averaged_pairs(counts, averaging)
        volumes = (before * usable).sum(axis=0)
        sums = np.array([volumes, (added * usable).sum(axis=0), np.zeros_like(volumes)])
        squares = (added - before * (development_ratios(sums) - 1)) ** 2 * usable
        is_blank = blank_ages(sums)  # there the scatter is about the mean first count
        squares = np.where(is_blank, (added - sums[1] / usable.sum(axis=0).clip(min=1)) ** 2 * usable, squares)
        based = usable & (before > 0)
        n_pairs = based.sum(axis=0)
        variances = np.divide(squares, before, out=np.zeros_like(squares), where=based).sum(axis=0)
        variances /= (n_pairs - 1).clip(min=1)
        for delay in range(1, counts.max_delay):  # Mack's rule: with one pair, extrapolate from the two delays before
            last = variances[delay - 1]
            earlier = variances[max(delay - 2, 0)]
            continued = np.minimum(np.minimum(last, earlier), last**2 / earlier.clip(min=TINY))
            variances[delay] = np.where(n_pairs[delay] > 1, variances[delay], continued)
        dispersion = squares.sum(axis=(0, 1)) / np.abs(added * usable).sum(axis=(0, 1)).clip(min=TINY)
        if counts.has_gaps:  # some delays may have no certain pair
            used = arrived_pairs(counts) if averaging.used is None else averaging.used
            sums[:2] = development_sums(counts, counts.n_dates, used)[:2]
            volumes = sums[0]
        return cls(
            averaging.ratios(sums), variances, volumes, dispersion, np.logical_or.accumulate(n_pairs > 1, axis=0)
        )


def own_parts(counts: Counts, scatter: Scatter) -> Floats:
    """Decompose Mack's errors into loadings (part, horizon, group) on independent errors of unit variance.

    The first parts are the estimation error of each ratio, and the others are the process error of each date.
    """
    ratios, variances, volumes, *_ = scatter
    n_horizons = counts.max_delay
    onward = np.append(growth_to_final(ratios)[1:], np.ones((1, counts.n_series)), axis=0)
    running = counts.last(n_horizons).totals[::-1].clip(min=0)
    parts = np.zeros((2 * n_horizons, *running.shape))
    process = np.zeros_like(running)
    ratio_errors = np.sqrt(np.divide(variances, volumes, out=np.zeros_like(volumes), where=volumes > 0))
    for delay in range(n_horizons):
        due = slice(delay + 1)  # the horizons that this delay has yet to reach
        parts[delay, due] = running[due] * ratio_errors[delay] * onward[delay]
        process[due] += running[due] * variances[delay] * onward[delay] ** 2
        running[due] *= ratios[delay]
    parts[n_horizons + np.arange(n_horizons), np.arange(n_horizons)] = np.sqrt(process.clip(min=0))
    return parts


def error_parts(aggregate: Aggregate) -> Floats:
    """Return `own_parts` widened, with one more part that all dates share.

    That part stands for the drift of the ratios, and for the method's distance from the chain ladder.
    """
    counts = aggregate.counts
    to_come = aggregate.record[0]
    scatter = Scatter.of(counts, aggregate.averaging or Averaging(counts.n_dates))
    latest = counts.last(counts.max_delay).totals[::-1].clip(min=0)
    parts = own_parts(counts, scatter)
    # Mack gives an empty date no error, though a method may expect much of it. It gets an overdispersed Poisson one.
    horizons = np.arange(counts.max_delay)
    parts[counts.max_delay + horizons, horizons] += (latest == 0) * np.sqrt(scatter.dispersion * np.abs(to_come))
    if aggregate.filled is not None:
        latest = latest + aggregate.filled[-counts.max_delay :].toarray()[::-1].clip(min=0)
    distance = to_come - latest * (growth_to_final(scatter.ratios) - 1)
    is_blank = np.logical_and.accumulate(scatter.volumes == 0, axis=0) & scatter.volumes.any(axis=0)
    if is_blank.any():  # there the ladder repeats the newest final total that it has
        finals = latest * growth_to_final(scatter.ratios) * ~is_blank
        newest = np.take_along_axis(finals, (finals > 0).argmax(axis=0, keepdims=True), axis=0)
        distance = np.where(is_blank & (latest == 0), (to_come - newest) * (to_come != 0) * (newest > 0), distance)
    relative_error = np.linalg.norm(parts.sum(axis=1), axis=0) / np.abs(to_come).sum(axis=0, dtype=np.float64).clip(
        min=TINY
    )
    drift = np.clip(_DRIFT_BY_ERROR * relative_error, _LEAST_DRIFT, _MOST_DRIFT)
    drift[~scatter.shows_scatter.any(axis=0)] = _MOST_DRIFT
    parts = np.append(parts, [np.hypot(distance, drift * to_come)], axis=0)
    # A ratio on a tiny base has an unbounded error, so each error is capped at the group's largest total.
    errors = np.linalg.norm(parts, axis=0)
    most = np.maximum(np.abs(counts.totals).max(axis=0), np.abs(latest + to_come))
    return _WIDENING * parts * np.divide(most, errors, out=np.ones_like(errors), where=errors > most)


def outstanding_errors(aggregate: Aggregate) -> Floats:
    """Return each group's standard error of all that is still to come."""
    return np.linalg.norm(error_parts(aggregate).sum(axis=1), axis=0)


class Mack(NamedTuple):
    """The error model for a short history: Mack's errors, widened and skewed as a lognormal is."""

    window: int
    levels: Floats
    shared: float = 0.0  # the correlation between groups, as in `CellErrors`

    def cell_errors(self, aggregate: Aggregate, joint: bool) -> CellErrors:
        """Return one block's quantile offsets, and with ``joint`` the loadings for draws too."""
        parts, to_come = (horizon_windows(each, self.window) for each in (error_parts(aggregate), aggregate.record[0]))
        errors = np.linalg.norm(parts, axis=0)
        skew = np.sqrt(np.log1p((errors / np.maximum(np.abs(to_come), errors).clip(min=TINY)) ** 2))
        skew = skew.clip(np.finfo(np.float32).eps, _MOST_SKEW) * np.where(to_come < 0, -1, 1)
        # The errors are themselves estimated from few ratios, so the scores are Student's, scaled to unit variance.
        scores = student_scores(self.levels) * np.sqrt(1 - 2 / FREEDOM)
        # The exponential of such a score has no mean, so far out it goes on as a straight line.
        inner = scores.clip(-_MOST_BENT, _MOST_BENT)[:, None, None]
        lognormal = np.exp(skew * inner - skew**2 / 2) * (1 + skew * (scores[:, None, None] - inner)) - 1
        offsets = errors * lognormal / np.copysign(np.sqrt(np.expm1(skew**2)), skew)
        return CellErrors(offsets, parts / errors.clip(min=TINY) if joint else None, self.shared)
