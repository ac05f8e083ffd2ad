"""Clusters of features that report alike, each with a calibration of its own.

Features that report alike lend each other their past errors, which steadies the quantiles of all. One that is mostly
known at once and one that mostly comes late have errors of different shapes, and must not.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.calibration import Calibration, Present
from mtc_fast.uncertainty.past import History, Trust
from mtc_fast.uncertainty.quantiles import CellErrors

# Two features report alike if the shares of their totals that are still to come differ by at most this at every delay.
_ALIKE = 0.15
# Only a feature with counts on this share of the dates can found a cluster. A rarer one's delays are mostly chance.
_FOUNDING_SHARE = 0.75
# Past errors are processed this many groups at a time, so that they stay in cache.
_STRIP_GROUPS = 2048


def _by_feature(values: Floats, features: Ints, n_features: int) -> Floats:
    """Sum (any, group) to (any, feature)."""
    return np.array([np.bincount(features, row, n_features) for row in values])


def find_clusters(history: History, n_features: int, window: int) -> Ints:
    """Return the cluster of each feature, by leader clustering.

    From the largest down, a feature founds a cluster if it is unlike all earlier founders. Each then joins the founder
    whose delays are nearest to its own, in Kolmogorov's distance.
    """
    late = _by_feature(np.abs(history.releases).mean(axis=0), history.features, n_features)
    to_come = late[::-1].cumsum(axis=0)[::-1]
    complete = _by_feature(np.abs(history.totals[len(late) :]), history.features, n_features) / window
    sizes = complete.mean(axis=0)
    shares = to_come / (np.maximum(sizes, to_come[0]) + TINY)
    can_found = (complete > 0).mean(axis=0) >= _FOUNDING_SHARE

    clusters = np.zeros(n_features, np.int64)
    distances = np.full(n_features, np.inf)
    n_clusters = 0
    for feature in np.argsort(-sizes, kind="stable"):
        if can_found[feature] and distances[feature] > _ALIKE:
            from_founder = np.abs(shares - shares[:, [feature]]).max(axis=0)
            clusters[from_founder < distances] = n_clusters
            distances = np.minimum(distances, from_founder)
            n_clusters += 1
    return clusters


class Calibrations(NamedTuple):
    """The error model that is fitted to past errors. It gives only the quantile levels that it was fitted for."""

    window: int
    clusters: Ints  # the cluster of each feature
    of_clusters: list[Calibration]

    @classmethod
    def fitted(cls, history: History, n_features: int, window: int, levels: Floats, are_sums: bool) -> "Calibrations":
        clusters = find_clusters(history, n_features, window)
        of_clusters = []
        for cluster in range(clusters.max() + 1):
            own = history.of_groups(clusters[history.features] == cluster)
            trust = Trust.of_history(own, window)
            if not trust.weights.any(axis=0).all():  # too little of its own has come to score every horizon
                trust = Trust.of_history(history, window)
            of_clusters.append(Calibration.fitted(own, trust, n_features, window, levels, are_sums))
        return cls(window, clusters, of_clusters)

    def of_feature(self, feature: int) -> "Calibrations":
        """Return the part that serves one feature, for groups that have no other."""
        own = self.of_clusters[self.clusters[feature]]
        scaling = own.scaling._replace(by_feature=own.scaling.by_feature[[feature]])
        return Calibrations(self.window, np.zeros(1, np.int64), [own._replace(scaling=scaling)])

    def _offsets(self, aggregate: Aggregate, clusters: Ints) -> Floats:
        """Return each quantile less the estimate, as (quantile level, horizon, group)."""
        present = Present.of(aggregate, len(self.of_clusters[0].trust.weights), self.window)
        tables = [calibration.quantiles for calibration in self.of_clusters]
        bins = np.empty(present.to_come.shape, np.intp)
        scales = np.empty(present.to_come.shape)
        first = 0
        for cluster, calibration in enumerate(self.of_clusters):
            groups = np.flatnonzero(clusters == cluster)
            own_bins, scales[:, groups] = calibration.bins_and_scales(
                Present._make(each.take(groups, -1) for each in present)
            )
            bins[:, groups] = own_bins + first
            first += tables[cluster].shape[1]
        offsets = np.hstack(tables).take(bins, axis=1)
        offsets *= scales
        for horizon, sure in enumerate(np.array([calibration.sure for calibration in self.of_clusters]).T):
            if sure.any():
                least = np.where(sure[clusters] > 0, (sure[clusters] - 1) * present.to_come[horizon], -np.inf)
                np.maximum(offsets[:, horizon], least, out=offsets[:, horizon])
        return offsets

    def _loadings(self, aggregate: Aggregate, clusters: Ints) -> Floats:
        loadings = np.empty((*self.of_clusters[0].trust.weights.shape, clusters.size))
        for cluster, calibration in enumerate(self.of_clusters):
            groups = np.flatnonzero(clusters == cluster)
            for strip in np.array_split(groups, groups.size // _STRIP_GROUPS + 1):
                loadings[..., strip] = calibration.loadings(History.of(aggregate, self.window, strip))
        return loadings

    def cell_errors(self, aggregate: Aggregate, joint: bool) -> CellErrors:
        """Return one block's quantile offsets, and with ``joint`` the loadings for draws too.

        A draw's scores are a random mix of the past origins' errors, so they are correlated as those were.
        """
        clusters = np.tile(self.clusters, aggregate.counts.n_locations)
        offsets = self._offsets(aggregate, clusters)
        return CellErrors(offsets, self._loadings(aggregate, clusters), 1.0) if joint else CellErrors(offsets)
