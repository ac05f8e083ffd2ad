"""Forecasts on the real sets: their scores beside those of a flat forecast, and how many are wild."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array
from mtc_fast.backtest import LEVELS, scores

from .real import ZIP_AREAS, DataSet, updated

_N_ORIGINS = 25
# A forecast is wild above this many records, or if its upper bound is above this many.
_WILD_ESTIMATE = 3
_WILD_BOUND = 20
# It is wild too if both its truth and its latest nowcast are this many times as large.
_COLLAPSE = 20


def forecast_origins(each: DataSet) -> list[int]:
    """Spread about 25 origins evenly. The set with the steepest wave has all of its own."""
    if each == ZIP_AREAS:
        return list(each.every_origin)
    return np.unique(np.linspace(each.origins[0], each.origins[-1], _N_ORIGINS).round().astype(int)).tolist()


class Outlooks(NamedTuple):
    """Arrays of (origin, series, lead). Quantiles have the quantile level in front of that."""

    truth: Array
    estimate: Array
    quantiles: Array
    latest: Array  # the nowcast of the last date, or in daily data of the last such weekday
    record: Array  # the largest final total up to the last date forecast, plus the set's margin

    @classmethod
    def of(cls, model: Any, reports: mtc.Reports, each: DataSet) -> "Outlooks":
        n_steps, season = (14, 7) if reports.step == "day" else (4, 1)
        finals = reports.reported.reshape(-1, len(reports.dates))
        rows = []
        for origin, now in updated(model, reports, forecast_origins(each)):
            ahead = now.forecast(n_steps, LEVELS)[:, -1 - len(LEVELS) :].to_numpy().T
            estimate, *quantiles = ahead.reshape(len(ahead), -1, n_steps)
            latest = np.tile(now.nowcast().estimate[..., -season:].reshape(-1, season), n_steps // season)
            record = finals[:, : origin + n_steps].max(axis=1, keepdims=True) + each.margin
            rows.append((finals[:, origin : origin + n_steps], estimate, quantiles, latest, record))
        truth, estimate, quantiles, latest, record = map(np.array, zip(*rows, strict=True))
        return cls(truth, estimate, quantiles.swapaxes(0, 1), latest, record)

    def wild(self, margin: float) -> Array:
        """Mark the forecasts that are missing, far above their series' record, or far below all that is known."""
        least = np.minimum(self.truth, self.latest)
        has_collapsed = (least > margin) & (_COLLAPSE * self.estimate < least)
        is_huge = (self.estimate > _WILD_ESTIMATE * self.record) | (self.quantiles[-1] > _WILD_BOUND * self.record)
        return np.isnan(self.estimate) | has_collapsed | is_huge

    def figures(self, margin: float) -> dict[str, float]:
        found = scores(self.truth, self.estimate, self.quantiles)
        return {
            "wis": found["wis"],
            "mae_ratio": found["mae"] / np.abs(self.latest - self.truth).mean(),
            "covered": found["coverage_95"],
            "n_wild": int(self.wild(margin).sum()),
        }


def scored(folder: Path, each: DataSet) -> dict[str, float]:
    return Outlooks.of(mtc.AutoMTC(n_jobs=1), each.read(folder), each).figures(each.margin)
