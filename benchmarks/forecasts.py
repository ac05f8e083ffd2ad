"""Forecasts of three hubs' targets, beside the scores that their ensembles had in real time."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array
from mtc_fast.backtest import LEVELS

from .real import updated

_STEPS = 4


class Hub(NamedTuple):
    name: str
    reports: str
    max_delay: int
    levels: tuple[float, ...] = LEVELS

    def past(self, folder: Path) -> Path | None:
        path = folder / "forecasts" / f"{self.name}_history.csv.gz"
        return path if path.exists() else None

    def fits(self, folder: Path) -> list[tuple[Any, Any]]:
        """At each origin that had a release and enough dates: the default, and the hub's rows."""
        import polars as pl

        scores = pl.read_csv(folder / "forecasts" / f"{self.name}_scores.csv.gz", try_parse_dates=True)
        rows = pl.read_csv(folder / f"{self.reports}.csv.gz", try_parse_dates=True, schema_overrides={"count": float})
        rows = rows.filter(pl.col("feature").is_in(scores["feature"].implode()))
        fits = []
        for (origin,), targets in scores.sort("origin").group_by("origin", maintain_order=True):
            known = rows.filter(pl.col("report_date") <= origin)
            is_current = known.height and (targets["target_date"] - known["reference_date"].max()).min().days <= 7
            if is_current and known["reference_date"].n_unique() > self.max_delay:
                with warnings.catch_warnings(action="ignore"):
                    fits.append((mtc.AutoMTC().fit(mtc.read_reports(known, self.max_delay)), targets))
        return fits

    def scores(self, fits: list[tuple[Any, Any]], past: Path | None) -> dict[str, float]:
        """Our WIS and the baseline's over the ensemble's, and the coverage of our 95% intervals."""
        import polars as pl

        keys = ["location", "feature", "horizon"]
        with warnings.catch_warnings(action="ignore"):
            both = pl.concat(model.forecast(_STEPS, self.levels, past=past).join(rows, keys) for model, rows in fits)
        both = both.drop_nulls("ensemble")
        excess: Array = both.select(f"q{level}" for level in self.levels).to_numpy() - both.select("truth").to_numpy()
        wis = 2 * (((excess > 0) - np.array(self.levels)) * excess).mean()
        ensemble = both["ensemble"].mean()
        return {
            "ours": wis / ensemble,
            "baseline": both["baseline"].mean() / ensemble if "baseline" in both.columns else np.nan,
            "covered": ((excess[:, 0] <= 0) & (excess[:, -1] >= 0)).mean(),
        }


HUBS = (
    Hub("de_are", "forecasts/de_are", 4),
    Hub("us_flu", "us_nhsn", 5, (0.025, 0.25, 0.5, 0.75, 0.975)),
    Hub("us_covid", "us_nhsn", 5),
)


def fortnight(reports: mtc.Reports, origins: range) -> dict[str, float]:
    """On daily data by location, over the next 14 days: our errors over those of repeating the nowcast's last week."""
    finals = reports.reported.sum(axis=1)
    ours = []
    repeated = []
    covered = []
    for origin, model in updated(mtc.AutoMTC(), reports, origins):
        truth = finals[:, origin : origin + 14]
        ahead = model.forecast(14, [0.025, 0.975], ["location"])[:, -3:].to_numpy().T.reshape(3, *truth.shape)
        ours.append(np.abs(ahead[0] - truth))
        repeated.append(np.abs(np.tile(model.nowcast(by=["location"]).estimate[:, 0, -7:], 2) - truth))
        covered.append((ahead[1] <= truth) & (truth <= ahead[2]))
    return {"ours": np.mean(ours) / np.mean(repeated), "covered": np.mean(covered)}


def brier_score(reports: mtc.Reports, origins: range) -> float:
    """Of the chance that a location's latest seven days end up above the seven before."""
    finals = reports.reported.sum(axis=1)
    squares = []
    for origin, model in updated(mtc.AutoMTC(), reports, origins):
        has_risen = finals[:, origin - 7 : origin].sum(axis=1) > finals[:, origin - 14 : origin - 7].sum(axis=1)
        squares.append((model.trend(7, ["location"])["p_rising"].to_numpy() - has_risen) ** 2)
    return float(np.mean(squares))
