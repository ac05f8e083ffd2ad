"""Faulty releases: those that move the totals of many dates at once, and that a later release puts right.

A *fault* is a run of such releases. The first moves the totals, any others leave them wrong, and the release after the
run moves them back.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column
from mtc_fast.development.ratios import median_ratios
from mtc_fast.screening.releases import totals_by_release
from mtc_fast.screening.spreading import runs_of, spread_over

# A release is abnormal if its totals are off by more than this share, and by _ABNORMAL times the median release's.
_LEAST_FAULT = 0.03
_ABNORMAL = 6.0
# A release counts as corrected if less than this share of its error is left.
_PUT_RIGHT = 0.3
# Totals must have fallen by this share of the error on the way. Otherwise the release was only late.
_LEAST_FALL = 0.1
# An abnormal release moves at least this many dates, and a batch the second number.
_FEWEST_DATES = 2
_FEWEST_IN_BATCH = 3
# The latest release cannot have been corrected yet, so it is suspected only if it moves this share of the dates.
_LEAST_SHARE_MOVED = 0.75
# A date opens late only where more than this share of the dates open at once.
_NEARLY_ALL = 0.9
# A fault lasts for at most this many releases, or max_delay if more. Then the totals have changed for good.
_LONGEST_FAULT = 6
# What is usual on a weekday shows in this many weeks.
_FEWEST_SEASONS = 3


class Faults(NamedTuple):
    """The faulty releases and the batches of each feature, with the ratios against which they were judged."""

    is_faulty: Bools  # (feature, step): whether its release was faulty
    is_latest_suspect: Bools  # by feature: whether the latest release looks faulty, though nothing has corrected it
    ratios: Floats  # (feature, delay from 1 up): the usual development ratios
    is_batch: Bools  # (feature, step): whether it raised several totals abnormally, and is in no fault
    n_blank: Ints  # by feature: the number of first delays at which nothing has ever come

    def shares(self, feature: int) -> Floats:
        """Give the usual amount that each delay brings to a date of one feature, in no particular unit."""
        known = np.cumprod(np.append(1.0, self.ratios[feature]))
        known[: self.n_blank[feature]] = 0
        return np.diff(known, prepend=0).clip(min=0)

    def same_as(self, earlier: "Faults", n_new: int) -> bool:
        """Tell whether the faults are still the ``earlier`` ones, ``n_new`` steps later.

        The oldest steps may have been dropped since.
        """
        before = np.pad(earlier.is_faulty, [(0, 0), (0, n_new)])[:, -self.is_faulty.shape[1] :]
        return np.array_equal(before, self.is_faulty)

    def touched_dates(self) -> Bools:
        """Mark the dates (feature, date) that a faulty release reached within ``max_delay``."""
        max_delay = self.ratios.shape[1]
        padded = np.pad(self.is_faulty, [(0, 0), (0, max_delay)])
        return np.any(np.lib.stride_tricks.sliding_window_view(padded, max_delay + 1, axis=1), axis=2)

    def unreliable_dates(self) -> Bools:
        """Mark the dates (feature, date) whose last release within ``max_delay`` was faulty, so they stay wrong."""
        max_delay = self.ratios.shape[1]  # a date's last release comes this many steps after it
        return np.pad(self.is_faulty[:, max_delay:], [(0, 0), (0, max_delay)])


class _Moves(NamedTuple):
    """The effect of each release on the running totals of earlier dates, as (feature, step, delay from 1 up)."""

    expected: Floats  # the totals before the release, grown by the usual ratios
    after: Floats  # the totals after the release
    falls: Floats  # (feature, step): the sum of its decreases
    excess: Floats  # (feature, step): the share by which all totals together exceed what was expected
    growth: Floats  # (feature, step): the same without the dates that were empty, whose first count is only late

    @classmethod
    def of(cls, running: Floats, ratios: Floats) -> "_Moves":
        before, after = totals_by_release(running)
        after *= before.any(axis=1, keepdims=True)  # the first counts after an age that is always blank move no total
        expected = before * ratios[:, None]
        volume = expected.sum(axis=2)
        excess, growth = (
            np.divide(totals.sum(axis=2) - volume, volume, out=np.zeros_like(volume), where=volume > 0)
            for totals in (after, after * (expected != 0))
        )
        return cls(expected, after, (before - after).clip(min=0).sum(axis=2), excess, growth)

    @property
    def moved(self) -> Bools:
        """The dates that went at least half as far as their release did, and the same way."""
        growth = self.growth[..., None]
        # That is (after / expected - 1) / growth > 1 / 2, without dividing.
        return (2 * (self.after - self.expected) * growth > self.expected * growth**2) & (self.expected > 0)

    @property
    def opens_late(self) -> Bools:
        """The releases (feature, step) that bring the first count of the date before, which nearly all others had."""
        was_open = self.expected[..., 0] > 0
        return ~was_open & (self.after[..., 0] > 0) & (was_open.mean(axis=1, keepdims=True) > _NEARLY_ALL)


def _end_by_dates(moves: _Moves, ratios: Floats, moved: Bools, feature: int, first: int) -> int:
    """Find the release after which the dates that ``first`` moved are back on course, or give ``first``.

    That is their usual course from before it. Their totals must have fallen on the way. A single date can speak only
    for the very next release.
    """
    _, n_steps, max_delay = moved.shape
    known = np.cumprod(ratios[feature])
    delays = np.flatnonzero(moved[feature, first] & (known > 0))
    finals = moves.expected[feature, first, delays] / known[delays]
    lags = np.arange(min(max_delay, n_steps - first))[:, None]
    is_open = delays + lags < max_delay
    later = (delays + lags).clip(max=max_delay - 1)
    on_course = finals * known[later] * is_open
    errors = moves.after[feature, first + lags, later] * is_open - on_course
    # What is left is measured against the same dates' largest error so far, or their totals if those are less.
    largest = np.minimum(np.maximum.accumulate(np.abs(errors)), on_course).sum(axis=1)
    has_fallen = moves.falls[feature, first + lags[:, 0]].cumsum() > _LEAST_FALL * abs(errors[0].sum())
    is_telling = (is_open.sum(axis=1) >= _FEWEST_DATES) | (lags[:, 0] == 1)
    is_end = is_telling & (np.abs(errors.sum(axis=1)) < _PUT_RIGHT * largest)
    return first + int((is_end & has_fallen).argmax())


def _end_by_factors(moves: _Moves, moved: Bools, is_abnormal: Bools, feature: int, first: int) -> int:
    """Find the release that corrects a fault which has outlasted its first dates, or give ``first``.

    Each abnormal release multiplies the totals that it has ``moved`` by some factor. The fault ends when the product of
    those is back near 1, if totals have fallen on the way.
    """
    longest = max(_LONGEST_FAULT, moves.after.shape[2])
    steps = first + np.flatnonzero(is_abnormal[feature, first : first + 1 + longest])
    after, expected = (
        (each[feature, steps] * moved[feature, steps]).sum(axis=1) for each in (moves.after, moves.expected)
    )
    errors = np.abs(np.cumprod(after / expected) - 1)
    least_falls = -_LEAST_FALL * (moves.growth[feature, steps] * moves.expected[feature, steps].sum(axis=1))
    has_fallen = np.logical_or.accumulate((least_falls > 0) & (moves.falls[feature, steps] > least_falls))
    is_end = has_fallen & (errors < _PUT_RIGHT * np.maximum.accumulate(errors).clip(max=1))
    return int(steps[is_end.argmax()])


def _beyond_weekday(growth: Floats, season: int) -> Floats:
    """Take from each release's growth (feature, step) the median of those that lie whole seasons from it."""
    n_steps = growth.shape[1]
    if season == 1 or n_steps < _FEWEST_SEASONS * season:
        return growth
    usual = np.stack([np.median(growth[:, day::season], axis=1) for day in range(season)], axis=1)
    return growth - usual[:, np.arange(n_steps) % season]


def find_faults(triangles: Floats, season: int = 1) -> Faults:
    """Find the faulty releases and the batches in each feature's reporting triangle.

    ``triangles`` (feature, date, delay) holds increments, whose totals must be mostly positive.
    """
    running = triangles.cumsum(axis=2)
    ratios = median_ratios(running)
    moves = _Moves.of(running, ratios)
    moved = moves.moved
    bound = np.maximum(_LEAST_FAULT, _ABNORMAL * np.median(np.abs(moves.excess[:, 1:]), axis=1, keepdims=True))
    max_delay = moved.shape[2]
    least_growth = np.minimum(np.abs(moves.growth), np.abs(_beyond_weekday(moves.growth, season)))
    is_abnormal = (least_growth > bound) & (moved.sum(axis=2) >= min(_FEWEST_DATES, max_delay))

    is_faulty = np.zeros_like(is_abnormal)
    # Totals that are too high must fall later. Those that are too low must have fallen, or the release is only late.
    falls_later = np.logical_or.accumulate(moves.falls[:, ::-1] > 0, axis=1)[:, ::-1]
    may_begin = is_abnormal & np.where(moves.growth > 0, falls_later, moves.falls > 0)
    for feature, first in np.argwhere(may_begin).tolist():
        if first > 0 and is_faulty[feature, first - 1]:
            continue
        end = _end_by_dates(moves, ratios, moved, feature, first)
        if end == first:
            end = _end_by_factors(moves, moved, is_abnormal, feature, first)
        is_faulty[feature, first:end] = True

    latest = moves.growth[:, -1]
    reverses = is_faulty[:, -2] | (is_abnormal[:, -2] & (moves.growth[:, -2] * latest < 0))
    is_wide = (moved[:, -1].mean(axis=1) >= _LEAST_SHARE_MOVED) & ((latest > 0) | (moves.falls[:, -1] > 0))
    fewest_in_batch = min(_FEWEST_IN_BATCH, max_delay - 1)  # the oldest date has too little left to come
    least_excess = np.minimum(moves.excess, _beyond_weekday(moves.excess, season))
    is_batch = (least_excess > bound) & (moved.sum(axis=2) + moves.opens_late >= fewest_in_batch) & ~is_faulty
    is_batch[:, 1:] &= ~is_faulty[:, :-1]
    n_blank = triangles.any(axis=1).argmax(axis=1)
    return Faults(is_faulty, is_abnormal[:, -1] & is_wide & ~reverses, ratios, is_batch, n_blank)


def without_faults(counts: Counts, faults: Faults) -> Counts:
    """Repair each fault, by spreading what a date gained from its start to its correction by the usual ratios.

    No total changes. For a date that passed ``max_delay`` meanwhile, the correction came too late to count, so those
    cells become gaps.
    """
    for feature, steps in runs_of(faults.is_faulty):
        counts = spread_over(counts, feature, steps, faults.shares(feature))
        series = np.arange(feature, counts.n_series, counts.n_features)
        for date in range(max(steps.start - counts.max_delay, 0), steps.stop - counts.max_delay):
            delays = np.arange(max(steps.start - date, 0), counts.n_delays)
            columns = first_column(date + delays, counts.n_delays) + delays
            counts = counts.merged(series.repeat(columns.size), np.tile(columns, series.size))
    return counts
