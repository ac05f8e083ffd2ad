"""Faulty releases: those that move the totals of many dates at once, and that the next release puts right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column

# A release is abnormal if its totals are off by this share, and by so many times as much as most releases are.
_LEAST_FAULT, _ABNORMAL = 0.03, 6.0
# It was put right if the next is off by less than this share of that. Totals must have fallen by a third as much, or
# it was only late.
_PUT_RIGHT = 0.3
# It moves at least so many dates. One that nothing has yet put right is suspected only if it moves most of them.
_FEWEST_DATES, _MOST_DATES = 3, 0.75


class Faults(NamedTuple):
    steps: Bools  # (feature, step): whether its release was faulty
    is_latest_suspect: Bools  # by feature
    ratios: Floats  # (feature, delay from 1 up): the usual development ratios

    def same_as(self, earlier: "Faults", n_new: int) -> bool:
        """Whether none has been found or dismissed in so many new steps. The oldest may have been dropped."""
        before = np.pad(earlier.steps, [(0, 0), (0, n_new)])[:, -self.steps.shape[1] :]
        return np.array_equal(before, self.steps)


def _medians(values: Floats, known: Bools) -> Floats:
    """Along the second axis, of the known ones. It is 1 where there is none."""
    ordered, middle = np.sort(np.where(known, values, np.inf), axis=1), known.sum(axis=1, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(ordered, middle.clip(max=values.shape[1] - 1), axis=1)[:, 0], posinf=1.0)


def find_faults(triangles: Floats) -> Faults:
    """In reporting triangles (feature, date, delay) of increments, whose totals are mostly positive."""
    _, n_dates, n_delays = triangles.shape
    running, delays = triangles.cumsum(axis=2), np.arange(1, n_delays)
    before, after = running[..., :-1], running[..., 1:]
    known = (before > 0) & (np.add.outer(np.arange(n_dates), delays) < n_dates)
    ratios = _medians(np.divide(after, before, out=np.ones_like(before), where=known), known)
    # From here on the axes are (feature, step, delay from 1 up).
    dates = np.arange(n_dates)[:, None] - delays
    before, after = (each[:, dates.clip(min=0), delays - 1] * (dates >= 0) for each in (before, after))
    expected, falls = before * ratios[:, None], (before - after).clip(min=0).sum(axis=2)
    surprise = after - expected
    shares = np.divide(
        surprise.sum(axis=2), volume := expected.sum(axis=2), out=np.zeros_like(volume), where=volume > 0
    )
    bound = np.maximum(_LEAST_FAULT, _ABNORMAL * np.median(np.abs(shares[:, 1:]), axis=1, keepdims=True))
    moved = (2 * surprise * shares[..., None] > expected * shares[..., None] ** 2) & (expected > 0)
    abnormal = (np.abs(shares) > bound) & (moved.sum(axis=2) >= min(_FEWEST_DATES, delays.size))
    # Only the dates that the next release still reaches can show whether it put them right.
    then = np.abs(surprise[:, :-1, :-1].sum(axis=2))
    later = np.abs((after[:, 1:, 1:] - expected[:, :-1, :-1] * ratios[:, None, 1:]).sum(axis=2))
    steps = np.zeros_like(abnormal)
    steps[:, :-1] = (
        abnormal[:, :-1] & (later < _PUT_RIGHT * then) & (3 * (falls[:, :-1] + falls[:, 1:]) > _PUT_RIGHT * then)
    )
    follows_another = abnormal[:, -2] & (shares[:, -2] * shares[:, -1] < 0)
    is_wide = (moved[:, -1].mean(axis=1) >= _MOST_DATES) & ((shares[:, -1] > 0) | (falls[:, -1] > 0))
    return Faults(steps, abnormal[:, -1] & is_wide & ~follows_another, ratios)


def without_faults(counts: Counts, faults: Faults) -> Counts:
    """With the sum of each faulty release and the next shared between them as is usual. No total changes.

    The correction of a date at the last delay came too late to count, so that cell becomes a gap.
    """
    for feature, step in zip(*np.nonzero(faults.steps), strict=True):
        (observed, gaps, _), series = counts.layers, np.arange(feature, counts.n_series, counts.n_features)
        delays = np.arange(min(step + 1, counts.max_delay))
        usual = np.diff(np.cumprod(np.append(1.0, faults.ratios[feature])), prepend=0).clip(min=0)
        shares = usual[delays] / (usual[delays] + usual[delays + 1]).clip(min=np.finfo(float).tiny)
        rows = series.repeat(delays.size)
        pair = [np.tile(first_column(step + n, counts.n_delays) + delays + n, series.size) for n in (0, 1)]
        known = (gaps.at(rows, pair[0]) == 0) & (gaps.at(rows, pair[1]) == 0)
        both = observed.at(rows, pair[0]) + observed.at(rows, pair[1])
        first = both * np.tile(shares, series.size)
        cells = np.tile(rows[known], 2), np.concatenate([each[known] for each in pair])
        observed = observed.replaced(*cells, np.append(first[known], (both - first)[known]))
        counts = replace(counts, layers=counts.layers._replace(observed=observed))
        if step >= counts.max_delay:
            counts = counts.merged(series, np.full(series.size, first_column(step, counts.n_delays) + counts.max_delay))
    return counts
