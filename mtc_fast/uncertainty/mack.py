"""Errors from the triangle's own scatter (Mack 1993), for a history that is too short to replay."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.ladder import development_pairs, development_ratios, growth_to_final
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.levels import horizon_windows
from mtc_fast.uncertainty.quantiles import CellErrors

# Mack's errors take the ratios to be stable and their variances to be known, and are known to be too narrow for it.
_WIDENING = 1.2
# The ratios also drift, as with inflation or a change in practice, which moves all that is to come by about this share.
_DRIFT = 0.3
# What is to come is lognormal, as is usual for reserves. Its skew is capped where the error rivals the amount.
_MOST_SKEW = 0.5


def _ratio_variances(counts: Counts) -> tuple[Floats, Floats, Floats, Floats]:
    """(delay, group): the ratios, Mack's sigma squared, and their volumes. And by group, the Poisson dispersion."""
    slabs = [development_pairs(cells, marks, counts.arrived[dates]) for dates, cells, marks in counts.slabs()]
    before, added, usable = (np.concatenate(each) for each in zip(*slabs, strict=True))
    volumes = (before * usable).sum(axis=0)
    ratios = development_ratios(np.array([volumes, (added * usable).sum(axis=0), np.zeros_like(volumes)]))
    squares = (added - before * (ratios - 1)) ** 2 * usable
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
    return ratios, variances, volumes, dispersion


def error_parts(aggregate: Aggregate) -> Floats:
    """(part, horizon, group): independent errors of unit variance, times which each final total is uncertain.

    There is one for each ratio's estimate, one for each date's own development, and one that all dates share: the
    ratios' drift, and the method's distance from the chain ladder.
    """
    counts = aggregate.counts
    to_come = aggregate.record[0]
    ratios, variances, volumes, dispersion = _ratio_variances(counts)
    n_horizons = counts.max_delay
    onward = np.append(growth_to_final(ratios)[1:], np.ones((1, counts.n_series)), axis=0)
    latest = counts.last(n_horizons).totals[::-1].clip(min=0)
    parts = np.zeros((2 * n_horizons + 1, *latest.shape))
    process = np.zeros_like(latest)
    running = latest.copy()
    ratio_errors = np.sqrt(np.divide(variances, volumes, out=np.zeros_like(volumes), where=volumes > 0))
    for delay in range(n_horizons):
        due = slice(delay + 1)  # the horizons that this delay has yet to reach
        parts[delay, due] = running[due] * ratio_errors[delay] * onward[delay]
        process[due] += running[due] * variances[delay] * onward[delay] ** 2
        running[due] *= ratios[delay]
    # A date with nothing so far has no error by Mack, though a method may expect much of it.
    own = np.sqrt(np.where(latest > 0, process, dispersion * np.abs(to_come)))
    parts[n_horizons + np.arange(n_horizons), np.arange(n_horizons)] = own
    parts[-1] = np.hypot(to_come - (running - latest), _DRIFT * to_come)
    # A ratio on a tiny base has no bounded error, but no total is uncertain by more than the group's largest.
    errors = np.linalg.norm(parts, axis=0)
    most = np.maximum(np.abs(counts.totals).max(axis=0), np.abs(latest + to_come))
    return _WIDENING * parts * np.divide(most, errors, out=np.ones_like(errors), where=errors > most)


def outstanding_errors(aggregate: Aggregate) -> Floats:
    """By group: the standard error of all that is to come."""
    return np.linalg.norm(error_parts(aggregate).sum(axis=1), axis=0)


class Mack(NamedTuple):
    window: int
    scores: Floats  # the normal scores of the levels that it gives
    shared: float = 0.0

    def cell_errors(self, aggregate: Aggregate, joint: bool) -> CellErrors:
        parts, to_come = (horizon_windows(each, self.window) for each in (error_parts(aggregate), aggregate.record[0]))
        errors = np.linalg.norm(parts, axis=0)
        skew = np.sqrt(np.log1p((errors / np.maximum(np.abs(to_come), errors).clip(min=TINY)) ** 2))
        skew = skew.clip(np.finfo(np.float32).eps, _MOST_SKEW) * np.where(to_come < 0, -1, 1)
        lognormal = np.expm1(skew * self.scores[:, None, None] - skew**2 / 2)
        offsets = errors * lognormal / np.copysign(np.sqrt(np.expm1(skew**2)), skew)
        return CellErrors(offsets, parts / errors.clip(min=TINY) if joint else None, self.shared)
