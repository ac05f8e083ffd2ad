"""Missed releases. A *reporter* is a series, a location or a feature, and any of them may send nothing in a step.

Each release is judged by earlier ones alone, so the verdict at a past origin is one that was possible then.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.kernels.fold import SIZE

#: A release is compared with so many earlier ones, its *peers*. In daily data they are those of the same weekday.
N_PEERS = 6
#: With fewer peers than this, nothing is judged. The median of so many of the latest is a reporter's level.
FEWEST_PEERS = 3
# A silence is no chance if the root of a reporter's level is so many times its usual change from peer to peer.
_UNLIKELY = 3.5
# Small counts may be alike for a while by luck, so the level must also be so many grains. A feature's *grain* is the
# least by which any series' release differs from its last, which for counts is 1. Less than a share of it is rounding.
_LEAST_GRAINS = 7.5
_ROUNDING = 1e-4


class Releases(NamedTuple):
    """(step, reporter), for the latest steps."""

    sizes: Array  # the sum of the sizes of all changes, so that falls count like rises
    spoken: Array  # the series that sent anything, if only an unknown count


class Silences(NamedTuple):
    """Each array is (step, reporter), for the latest steps."""

    releases: Blocks[Releases]  # by series
    features: Releases
    missed_by_feature: Ints  # the releases that each has missed in a row, up to and including that one
    missed: Blocks[Ints]  # by series: the most that it, its location or its feature has


def steps_of(counts: Counts, n_steps: int) -> Ints:
    """For each column, its step among the last ``n_steps``, which is negative if it is earlier."""
    return counts.columns.sum(axis=0) - (counts.n_dates - n_steps)


def _grains(sizes: Array, n_features: int) -> Floats:
    """By feature. It is infinite if no release differs from the last."""
    least = np.full(sizes.shape[1], np.inf, sizes.dtype)
    for before, after in itertools.pairwise(sizes):  # a step at a time stays in cache
        differences = np.abs(after - before)
        smaller = np.minimum(before, after)
        is_no_change = (smaller == 0) | (differences < _ROUNDING * smaller)
        np.minimum(least, np.maximum(differences, is_no_change * np.finfo(sizes.dtype).max), out=least)
    grains = least.reshape(-1, n_features).min(axis=0)
    return np.where(grains < np.finfo(sizes.dtype).max, grains, np.inf)


def _releases(counts: Counts, n_steps: int) -> tuple[Releases, tuple[Floats, Floats]]:
    """By series. Also their sums by feature, and the grains."""
    steps = steps_of(counts, n_steps)
    sizes = counts.layers.observed.sum_columns(steps, n_steps, SIZE)
    spoken = sizes > 0
    series, columns, _ = counts.layers.gaps.cells()
    is_recent = steps[columns] >= 0
    spoken[steps[columns[is_recent]], series[is_recent]] = True
    n_spoken = spoken.reshape(n_steps, -1, counts.n_features).sum(axis=1)
    releases = Releases(sizes.astype(np.float32), spoken)
    return releases, (
        np.array([by_feature(sizes, counts.n_features), n_spoken]),
        _grains(releases.sizes, counts.n_features),
    )


def is_regular(peers: Array, grains: Floats | float = 0.0) -> Bools:
    """Whether reporters whose releases had these sizes, newest first, would hardly come up empty by chance."""
    roots = np.sqrt(peers)
    level = np.sort(roots[:FEWEST_PEERS], axis=0)[FEWEST_PEERS // 2]
    is_steady = level > _UNLIKELY * np.abs(np.diff(roots, axis=0)).mean(axis=0)
    return is_steady & (level**2 > _LEAST_GRAINS * grains) & (peers.min(axis=0) > 0)


def peers_of(by_step: Array, step: int, season: int) -> Array:
    return by_step[step - season :: -season][:N_PEERS]


def _missed_in_a_row(releases: Releases, grains: Floats, season: int, excused: Bools | None = None) -> Ints:
    """(step, reporter). A missed release and the backlog after it are no peers for later ones, nor is an ``excused``
    one.

    Only a weekly pattern may change for good, so in daily data a silence is remembered as it was.
    """
    missed = np.zeros(releases.sizes.shape, np.int16)
    is_silent = releases.spoken == 0
    falls_silent = is_silent[season:] & ~is_silent[:-season]
    suspects = np.flatnonzero(falls_silent.any(axis=0) & (releases.sizes.max(axis=0) > _LEAST_GRAINS * grains))
    if not suspects.size:
        return missed
    sizes = releases.sizes[:, suspects]
    is_silent = is_silent[:, suspects]
    run = np.zeros(suspects.size, np.int16)
    for step in range(FEWEST_PEERS * season, len(sizes)):
        was_missing = run > 0
        is_missing = is_silent[step] & was_missing
        begins = np.flatnonzero(is_silent[step] & ~was_missing & (sizes[step - season] > 0))
        if begins.size:
            is_missing[begins] = is_regular(peers_of(sizes, step, season)[:, begins], grains[suspects[begins]])
        run = (run + 1) * is_missing
        missed[step, suspects] = run
        if season == 1:
            is_disturbed = is_missing | was_missing
            if excused is not None:
                is_disturbed |= excused[step, suspects]
            np.copyto(sizes[step], sizes[step - 1], where=is_disturbed)
    return missed


def _missed_by_series(releases: Releases, missed_by_feature: Ints, grains: Floats, units: Floats, season: int) -> Ints:
    """``units`` makes the features of a location comparable."""
    n_steps, n_features = missed_by_feature.shape
    n_locations = releases.sizes.shape[1] // n_features
    is_out = missed_by_feature > 0
    is_out[1:] |= missed_by_feature[:-1] > 0
    missed = _missed_in_a_row(releases, np.tile(grains, n_locations), season, np.tile(is_out, n_locations))
    missed = np.maximum(missed.reshape(n_steps, n_locations, n_features), missed_by_feature[:, None])
    if n_features > 1:
        sizes = releases.sizes.reshape(missed.shape) @ (1 / units)
        spoken = np.any(releases.spoken.reshape(missed.shape), axis=2)
        excused = np.broadcast_to(is_out.any(axis=1, keepdims=True), spoken.shape)
        of_locations = _missed_in_a_row(
            Releases(sizes, spoken), np.full(n_locations, (grains / units).max()), season, excused
        )
        missed = np.maximum(missed, of_locations[..., None])
    return missed.reshape(n_steps, -1)


def find_silences(counts: BlockedCounts, n_steps: int, season: int) -> Silences:
    """In the last ``n_steps`` releases, or in all if there are fewer."""
    releases, parts = counts.split(_releases, min(n_steps, counts.n_dates))
    features = Releases(*np.sum([sums for sums, _ in parts], axis=0))
    grains = np.nan_to_num(np.min([grains for _, grains in parts], axis=0), posinf=0)
    missed_by_feature = _missed_in_a_row(features, grains, season)
    units = features.sizes.sum(axis=0) + TINY
    missed = releases.apply(_missed_by_series, missed_by_feature, grains, units, season)
    return Silences(releases, features, missed_by_feature, missed)


def _now(missed: Ints, max_delay: int) -> Ints:
    return overdue(missed[-1], max_delay)


def longest_silence(max_delay: int) -> int:
    return 2 * max_delay + 1


def overdue(missed: Ints, max_delay: int) -> Ints:
    """A reporter that has been silent for over twice the longest delay is taken to have ended, and owes nothing."""
    return missed * (missed <= longest_silence(max_delay))


def overdue_now(counts: BlockedCounts, season: int) -> Blocks[Ints]:
    """By series: the latest releases that it has missed."""
    n_steps = (N_PEERS + 1) * season + longest_silence(counts.max_delay)
    return find_silences(counts, n_steps, season).missed.apply(_now, counts.max_delay)
