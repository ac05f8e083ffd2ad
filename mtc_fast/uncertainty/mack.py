"""Errors from the triangle's own scatter (Mack 1993), for a history that is too short to replay."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.patterns import growth_to_final
from mtc_fast.development.ratios import Averaging, development_pairs, development_ratios
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import horizon_windows
from mtc_fast.uncertainty.quantiles import FREEDOM, CellErrors, student_scores

# Mack's errors take the ratios to be stable and their variances to be known, and are known to be too narrow for it.
_WIDENING = 1.1
# The ratios also drift, as with inflation or a change in practice, which moves all that is to come by about this share.
_DRIFT = 0.3
# What is to come is lognormal, as is usual for reserves. Its skew is capped where the error rivals the amount.
_MOST_SKEW = 0.4
_MOST_BENT = 2.0


class Scatter(NamedTuple):
    """(delay, group): how a triangle's own ratios scatter about their averages."""

    ratios: Floats
    variances: Floats  # Mack's sigma squared
    volumes: Floats
    dispersion: Floats  # by group, as of Poisson counts

    @classmethod
    def of(cls, counts: Counts, averaging: Averaging) -> "Scatter":
        counts = counts.last(averaging.n_dates)
        used = counts.arrived[:, 1:] if averaging.used is None else averaging.used
        slabs = [development_pairs(cells, marks, used[dates]) for dates, cells, marks in counts.slabs()]
        before, added, usable = (np.concatenate(each) for each in zip(*slabs, strict=True))
        volumes = (before * usable).sum(axis=0)
        sums = np.array([volumes, (added * usable).sum(axis=0), np.zeros_like(volumes)])
        squares = (added - before * (development_ratios(sums) - 1)) ** 2 * usable
        based = usable & (before > 0)
        n_pairs = based.sum(axis=0)
        variances = np.divide(squares, before, out=np.zeros_like(squares), where=based).sum(axis=0)
        variances /= (n_pairs - 1).clip(min=1)
        for delay in range(1, counts.max_delay):  # with one pair, a variance goes on falling as the two before it did
            last = variances[delay - 1]
            earlier = variances[max(delay - 2, 0)]
            continued = np.minimum(np.minimum(last, earlier), last**2 / earlier.clip(min=TINY))
            variances[delay] = np.where(n_pairs[delay] > 1, variances[delay], continued)
        dispersion = squares.sum(axis=(0, 1)) / np.abs(added * usable).sum(axis=(0, 1)).clip(min=TINY)
        return cls(averaging.ratios(sums), variances, volumes, dispersion)


def own_parts(counts: Counts, scatter: Scatter) -> Floats:
    """(part, horizon, group): independent errors of unit variance, times which each final total is uncertain.

    These are Mack's own: one for each ratio's estimate, and then one for each date's development.
    """
    ratios, variances, volumes, _ = scatter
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
    """`own_parts` widened, and one that all dates share: the drift, and the method's distance from the chain ladder."""
    counts = aggregate.counts
    to_come = aggregate.record[0]
    scatter = Scatter.of(counts, Averaging(counts.n_dates, None, {}))
    latest = counts.last(counts.max_delay).totals[::-1].clip(min=0)
    parts = own_parts(counts, scatter)
    # A date with nothing so far has no error by Mack, though a method may expect much of it.
    horizons = np.arange(counts.max_delay)
    parts[counts.max_delay + horizons, horizons] += (latest == 0) * np.sqrt(scatter.dispersion * np.abs(to_come))
    distance = to_come - latest * (growth_to_final(scatter.ratios) - 1)
    parts = np.append(parts, [np.hypot(distance, _DRIFT * to_come)], axis=0)
    # A ratio on a tiny base has no bounded error, but no total is uncertain by more than the group's largest.
    errors = np.linalg.norm(parts, axis=0)
    most = np.maximum(np.abs(counts.totals).max(axis=0), np.abs(latest + to_come))
    return _WIDENING * parts * np.divide(most, errors, out=np.ones_like(errors), where=errors > most)


def outstanding_errors(aggregate: Aggregate) -> Floats:
    """By group: the standard error of all that is to come."""
    return np.linalg.norm(error_parts(aggregate).sum(axis=1), axis=0)


class Mack(NamedTuple):
    window: int
    levels: Floats
    shared: float = 0.0

    def cell_errors(self, aggregate: Aggregate, joint: bool) -> CellErrors:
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
