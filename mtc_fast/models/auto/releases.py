"""Who missed a release, and who made up for it. A *reporter* is a feature or a location, and features come first."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Shaped

#: What is measured of a reporter's release: the cells that it changes, their size, and the size of the late ones.
CELLS, SIZE, LATE = MEASURES = range(3)
#: A release is compared with so many before it, on the same weekday where there are weekdays.
N_PEERS = 3
# A reporter that always changes this many cells does not come up empty by chance.
_USUAL_CELLS = 8
# Nor does one whose releases, over so many seasons, have all been within this factor of each other.
_STEADY_SEASONS, _STEADY_RANGE = 6, 2.0
# A release clears a backlog if its late changes are this many times the usual.
_BACKLOG = 4.0


class Reporters(NamedTuple):
    releases: Floats  # (step, measure, reporter), oldest first
    missed: Ints  # the releases that each has now missed in a row
    n_missed: int  # the steps in which any did

    @classmethod
    def empty(cls, shape: Shaped, season: int) -> "Reporters":
        n_reporters = shape.n_features + shape.n_locations
        return cls(np.zeros((_STEADY_SEASONS * season, len(MEASURES), n_reporters)), np.zeros(n_reporters, np.int64), 0)

    def ended(self, max_delay: int) -> Bools:
        """A reporter that has been silent for longer than any delay is taken to have ended."""
        return self.missed > max_delay + 1

    def usual_change(self, n_features: int) -> Floats:
        """By feature: the mean size of a change in the last releases, or infinity if there was none."""
        n_cells, size = self.releases[-N_PEERS:, : SIZE + 1, :n_features].sum(axis=0)
        return np.divide(size, n_cells, out=np.full(n_features, np.inf), where=n_cells > 0)

    def overdue(self, max_delay: int) -> Ints:
        return np.where(self.ended(max_delay), 0, self.missed)


class Verdict(NamedTuple):
    """On one release, by reporter."""

    missing: Bools
    backlog: Bools  # it holds late counts that belong to earlier releases


def by_series(by_feature: Array, by_location: Array) -> Array:
    """The greater of a series' two reporters' values, along the last axis."""
    return np.maximum(by_feature[..., None, :], by_location[..., None]).reshape((*by_feature.shape[:-1], -1))


def judged(before: Reporters, release: Floats, shape: Shaped, season: int, holiday: bool) -> tuple[Reporters, Verdict]:
    peers = before.releases[::-1][season - 1 :: season]
    usual = np.sort(peers[:N_PEERS], axis=0)
    least, usual = usual[0], usual[N_PEERS // 2]
    steady = (_STEADY_RANGE * peers[:, SIZE].min(axis=0) > peers[:, SIZE].max(axis=0)) & (least[CELLS] > 1)
    is_feature = np.arange(steady.size) < shape.n_features  # one location's ups and downs are its ordinary noise
    regular = (steady & is_feature) | ((usual if season > 1 else least)[CELLS] >= _USUAL_CELLS)
    silent = release[CELLS] == 0
    was_silent = before.missed > 0
    missing = regular & silent & (before.missed <= shape.max_delay)
    unheard_of = (release[LATE] > _STEADY_RANGE * peers[:, LATE].max(axis=0)) & (peers[:, CELLS].min(axis=0) > 1)
    backlog = (was_silent & ~silent) | (is_feature & (regular | unheard_of) & (release[LATE] > _BACKLOG * usual[LATE]))

    # The weekly pattern may change for good, so there a silence is remembered as it was.
    disturbed = (missing | (was_silent & ~silent)) & (season == 1 or holiday)
    remembered = np.where(disturbed, peers[0], release)
    releases = np.concatenate([before.releases[1 - _STEADY_SEASONS * season :], remembered[None]])
    missed = np.where(missing | (was_silent & silent), before.missed + 1, 0)
    return Reporters(releases, missed, before.n_missed + bool(missing.any())), Verdict(missing, backlog)
