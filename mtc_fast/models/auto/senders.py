"""Who missed a release, and who made up for it. A sender is a feature or a location, and the features come first."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Shaped

#: What is measured of a sender's release: the cells that it changes, their size, and the size of the late ones.
CELLS, SIZE, LATE = range(3)
# A release is compared with so many before it, on the same weekday where there are weekdays.
_PEERS = 3
# One that always changes this many cells, or steadily brings this much, does not come up empty by chance.
_USUAL_CELLS, _USUAL_SIZE = 8, 50
# It clears a backlog if its late changes are this many times the usual, a larger share than usual, and this share.
_SURGE, _SURGE_OF_SHARE, _LATE_SHARE = 4.0, 2.0, 0.25
# Or if it follows releases that were below this share of the usual, and makes up for this share of what they lacked.
_SLOW, _MADE_UP = 0.7, 0.7
LONGEST_SLOW_RUN = 8


class Senders(NamedTuple):
    releases: Floats  # (step, measure, sender), oldest first
    missed: Ints  # the releases that each has now missed in a row
    n_missed: int  # the steps in which any did

    @classmethod
    def empty(cls, shape: Shaped, season: int) -> "Senders":
        n_senders = shape.n_features + shape.n_locations
        return cls(np.zeros((_PEERS * season, 3, n_senders)), np.zeros(n_senders, np.int64), 0)

    def ended(self, max_delay: int) -> Bools:
        """A sender that has been silent for longer than any delay is taken to have ended."""
        return self.missed > max_delay + 1

    def usual_change(self, n_features: int) -> Floats:
        """By feature: the mean size of a change in the last releases, or infinity if there was none."""
        n_cells, size = self.releases[-_PEERS:, : SIZE + 1, :n_features].sum(axis=0)
        return np.divide(size, n_cells, out=np.full(n_features, np.inf), where=n_cells > 0)

    def overdue(self, max_delay: int) -> Ints:
        return np.where(self.ended(max_delay), 0, self.missed)


class Verdict(NamedTuple):
    """On one release, by sender."""

    missing: Bools
    backlog: Bools  # it holds late counts that belong to earlier releases
    n_slow: Ints  # for the features: how many releases before it were short of those counts


def by_series(by_feature: Array, by_location: Array) -> Array:
    """The greater of a series' two senders' values, along the last axis."""
    return np.maximum(by_feature[..., None, :], by_location[..., None]).reshape(*by_feature.shape[:-1], -1)


def _slow_runs(past: Floats, release: Floats) -> Ints:
    """By feature: the number of slow releases that this one makes up for, or 0."""
    runs = np.zeros(release.shape[1], np.int64)
    if not (release[LATE] > past[-1, LATE] / _SLOW).any():
        return runs
    for run in range(1, min(LONGEST_SLOW_RUN, len(past) - _PEERS) + 1):
        usual = np.sort(past[-run - _PEERS : -run], axis=0)[_PEERS // 2]
        lacking = (usual[SIZE] - past[-run:, SIZE]).sum(axis=0)
        extra = release[LATE] - usual[LATE]
        slow = (past[-run:, SIZE] < _SLOW * usual[SIZE]).all(axis=0) & (usual[SIZE] >= _USUAL_SIZE)
        runs[slow & (extra >= _MADE_UP * lacking) & (extra > usual[LATE])] = run
    return runs


def judged(before: Senders, release: Floats, shape: Shaped, season: int) -> tuple[Senders, Verdict]:
    peers = before.releases[-_PEERS * season :: season]
    least, most = peers.min(axis=0), peers.max(axis=0)
    usual = peers.sum(axis=0) - least - most  # the median of three
    steady = (least[SIZE] >= np.maximum(_USUAL_SIZE, most[SIZE] / 2)) & (least[CELLS] > 1)
    regular = steady | ((usual if season > 1 else least)[CELLS] >= _USUAL_CELLS)
    silent, was_silent = release[CELLS] == 0, before.missed > 0
    missing = regular & silent & (before.missed <= shape.max_delay)

    features = slice(shape.n_features)  # one location's surges are its ordinary noise
    size, late = release[SIZE, features], release[LATE, features]
    surge = (late > _SURGE * usual[LATE, features]) & (late > _LATE_SHARE * size)
    surge &= late * usual[SIZE, features] > _SURGE_OF_SHARE * usual[LATE, features] * size
    n_slow = _slow_runs(before.releases[..., features], release[:, features]) * ~was_silent[features] * (season == 1)
    backlog = was_silent & ~silent
    backlog[features] |= (surge & regular[features]) | (n_slow > 0)

    # The weekly pattern may change for good, so there a silence is remembered as it was.
    disturbed = (missing | (was_silent & ~silent)) & (season == 1)
    remembered = np.where(disturbed, before.releases[-1], release)
    kept = max(_PEERS * season, _PEERS + LONGEST_SLOW_RUN)
    releases = np.concatenate([before.releases[1 - kept :], remembered[None]])
    missed = np.where(missing | (was_silent & silent), before.missed + 1, 0)
    return Senders(releases, missed, before.n_missed + bool(missing.any())), Verdict(missing, backlog, n_slow)
