"""The default at every origin of a real set: its pooled errors, and its blunders."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array
from mtc_fast.backtest import LEVELS, scores

from .real import DISTRICTS, DataSet, baselines, updated

# A blunder is off by this factor and by more than the set's margin, with the truth outside its 95% interval.
_FAR = 3
# A lower bound is idle if it lies below this share of a reported count of at least this size.
_FALL = 0.9
_SIZEABLE = 30


class Replay(NamedTuple):
    """Arrays of (origin, location, feature, incomplete date). Quantiles have the quantile level in front of that."""

    truth: Array
    reported: Array
    estimate: Array
    quantiles: Array
    total_bounds: Array  # the 95% interval of the sum over all series

    @classmethod
    def of(cls, model: Any, reports: mtc.Reports, origins: range) -> "Replay":
        recent = np.s_[..., -reports.max_delay :]
        final = reports.reported
        rows = []
        for origin, now in updated(model, reports, origins):
            cells = now.nowcast(LEVELS)
            total = now.nowcast([0.025, 0.975], by=[])
            quantiles = [values[recent] for values in cells.quantiles.values()]
            bounds = [values[recent] for values in total.quantiles.values()]
            rows.append(
                (final[..., :origin][recent], cells.reported[recent], cells.estimate[recent], quantiles, bounds)
            )
        truth, reported, estimate, quantiles, bounds = map(np.array, zip(*rows, strict=True))
        return cls(truth, reported, estimate, quantiles.swapaxes(0, 1), bounds.swapaxes(0, 1))

    def blunders(self, margin: float) -> tuple[Array, Array]:
        """Which cells are far too high, and which far too low."""
        is_outside = (self.truth < self.quantiles[0]) | (self.truth > self.quantiles[-1])
        is_off = is_outside & (np.abs(self.estimate - self.truth) > margin)
        return is_off & (self.estimate > _FAR * self.truth), is_off & (self.truth > _FAR * self.estimate)

    def totals_covered(self) -> float:
        totals = self.truth.sum(axis=(1, 2), keepdims=True)
        return float(np.mean((self.total_bounds[0] <= totals) & (totals <= self.total_bounds[1])))

    def falls(self) -> tuple[int, int, int]:
        """The sizeable cells, those whose lower bound lies well below their count, and those whose truth does."""
        sizeable = self.reported >= _SIZEABLE
        limit = _FALL * self.reported[sizeable]
        return sizeable.sum(), (self.quantiles[0][sizeable] < limit).sum(), (self.truth[sizeable] < limit).sum()


def squared_errors(model: Any, reports: mtc.Reports, origins: range) -> Array:
    """By feature: the mean over all origins, locations and incomplete dates."""
    final = reports.reported
    found = []
    for origin, now in updated(model, reports, origins):
        errors = (now.nowcast().estimate - final[..., :origin])[..., -reports.max_delay :]
        found.append((errors**2).mean(axis=(0, 2)))
    return np.mean(found, axis=0)


def best_baseline(reports: mtc.Reports, origins: range) -> float:
    return min(float(np.sqrt(squared_errors(model, reports, origins).mean())) for model in baselines())


def figures(replay: Replay, each: DataSet) -> dict[str, Any]:
    too_high, too_low = replay.blunders(each.margin)
    n_sizeable, n_low_bounds, n_low_truths = replay.falls()
    return scores(replay.truth, replay.estimate, replay.quantiles) | {
        "too_high": int(too_high.sum()),
        "too_low": int(too_low.sum()),
        "totals_covered": replay.totals_covered(),
        "n_sizeable": n_sizeable,
        "n_low_bounds": n_low_bounds,
        "n_low_truths": n_low_truths,
    }


def scored(folder: Path, each: DataSet) -> dict[str, Any]:
    reports = each.read(folder)
    found = figures(Replay.of(mtc.AutoMTC(n_jobs=1), reports, each.every_origin), each)
    return found | {"ratio": found["rmse"] / best_baseline(reports, each.every_origin)}


def by_state(folder: Path) -> dict[str, Any]:
    """Score Germany's states, as sums of their districts. A district's code begins with its state's."""
    import polars as pl

    districts = DISTRICTS.read(folder).locations
    states = pl.DataFrame({"district": districts, "state": [district[:2] for district in districts]})
    reports = DISTRICTS.read(folder, groups=states)
    by = ["state", "feature"]
    final = mtc.Naive().fit(reports).nowcast(by=by).reported
    rows = []
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, DISTRICTS.every_origin):
        result = model.nowcast(LEVELS, by)
        rows.append(
            np.array([final[..., :origin], result.estimate, *result.quantiles.values()])[..., -reports.max_delay :]
        )
    truth, estimate, *quantiles = np.swapaxes(rows, 0, 1)
    return scores(truth, estimate, np.array(quantiles))
