"""Missed releases and gross corrections, mended before anything is learned from them."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import MERGED, Layers

# A release that always changes this many cells, or steadily brings this much, does not come up empty by chance.
_USUAL_CELLS, _USUAL_SIZE = 8, 50
# A release clears a backlog when its late changes are this many times the usual, and twice their usual share.
_BACKLOG = 4.0
# A single change is gross when it exceeds the totals of nearby dates so many times.
_GROSS = 3.0


class Repaired(NamedTuple):
    """A sender is a feature or a location: all the features come first."""

    counts: Counts  # the training window, with missed releases as gaps and gross corrections capped
    releases: Floats  # (step, 3, sender): the number of changes, their size, and the size of the late ones
    missed: Ints  # for each sender, the releases that it has now missed in a row
    n_missed: int
    n_capped: int
    season: int

    @classmethod
    def empty(cls, visible: Counts, season: int) -> "Repaired":
        n_senders = sum(visible.shape[:2])
        releases = np.zeros((3 * season, 3, n_senders))
        return cls(visible.first(0), releases, np.zeros(n_senders, np.int64), 0, 0, season)

    def by_series(self, by_sender: Array) -> Array:
        n_features = self.counts.n_features
        return np.maximum(by_sender[:n_features], by_sender[n_features:, None]).ravel()

    @property
    def ended(self) -> Bools:
        """A sender that has been silent for longer than any delay is taken to have ended."""
        return self.missed > self.counts.max_delay + 1

    @property
    def missed_by_series(self) -> Ints:
        return self.by_series(np.where(self.ended, 0, self.missed))


def _irregular(before: Repaired, release: Floats) -> tuple[Bools, Bools]:
    """For each sender: whether it missed this release, and whether it cleared a backlog in it."""
    lag = before.season
    peers = before.releases[::lag]
    n_cells, size, late = np.median(peers, axis=0)
    regular = (n_cells if lag > 1 else peers[:, 0].min(axis=0)) >= _USUAL_CELLS
    steady = peers[:, 1].min(axis=0) >= np.maximum(_USUAL_SIZE, peers[:, 1].max(axis=0) / 2)
    regular |= steady & (peers[:, 0].min(axis=0) > 1)
    ended = before.missed > before.counts.max_delay
    surge = (release[2] > _BACKLOG * late) & (release[2] * size > 2 * late * release[1]) & (release[2] > size / 4)
    surge[before.counts.n_features :] = False  # one location's surges are its ordinary noise
    return regular & (release[0] == 0) & ~ended, (release[0] > 0) & ((before.missed > 0) | (regular & surge))


def _bounds(visible: Counts, step: int, changes: Floats) -> Floats:
    """For each series, the largest change that nearby dates make believable."""
    near = visible.first(min(step + 5, visible.n_dates)).last(12).totals
    if len(near) < 6 or not changes.any():
        return np.full(visible.n_series, np.inf)
    level = np.partition(np.abs(near), -2, axis=0)[-2]  # the largest may be the error itself
    sample = changes.ravel()[:: changes.size // 20_000 | 1]
    return _GROSS * level + 10 * np.median(sample[sample > 0] if sample.any() else changes.max())


def add_release(before: Repaired, visible: Counts, step: int) -> Repaired:
    """Append one step of ``visible``, whose later steps may help to judge it."""
    layers = visible.layers.select(visible.arrivals(step))
    delays, n_features = np.arange(layers.observed.shape[1]), visible.n_features
    cells = layers.observed.read(delays)
    changes = np.abs(cells)
    by_series = np.stack([np.count_nonzero(cells, axis=0), changes.sum(axis=0), changes[1:].sum(axis=0)])
    if layers.gaps.parts:  # an unknown count is not silence
        by_series[0, layers.gaps.read(delays).any(axis=0)] += 1
    by_series = by_series.reshape(3, -1, n_features)
    release = np.concatenate([by_series.sum(axis=1), by_series.sum(axis=2)], axis=1)
    missing, backlog = _irregular(before, release)
    disturbed = missing | (backlog & (before.missed > 0))
    # The weekly pattern may change for good, so there a silence is remembered as it was.
    remembered = np.where(disturbed & (before.season == 1), before.releases[-1], release)
    bounds = _bounds(visible, step, changes)
    n_capped = int(np.count_nonzero(changes > bounds))
    after = Repaired(
        before.counts,
        np.concatenate([before.releases[1:], remembered[None]]),
        np.where(missing | ((before.missed > 0) & (release[0] == 0)), before.missed + 1, 0),
        before.n_missed + bool(missing.any()),
        before.n_capped + n_capped,
        before.season,
    )
    if n_capped or missing.any() or backlog.any():
        cells = np.clip(cells, -bounds, bounds)
        gaps, lumps = layers.gaps.read(delays), layers.lumps.read(delays)
        # A backlog belongs to earlier delays of every date but the newest.
        merged = (before.by_series(missing) | (before.by_series(backlog) & (delays > 0)[:, None])) & (gaps == 0)
        layers = Layers.from_arrays(cells * ~merged, gaps + MERGED * merged, lumps + cells * merged)
    return after._replace(counts=before.counts.extended(layers))
