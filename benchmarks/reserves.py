"""Insurers' paid losses: the upper triangles of full squares are given, with all insurers and lines in one fit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array

YEARS = (1997, 2007)
_N_YEARS = 10
_PERCENTILES = np.arange(1, 100) / 100


class Squares(NamedTuple):
    year: int  # the last accident year
    paid: Array  # (insurer, line, accident year, delay): running totals
    premium: Array

    @classmethod
    def read(cls, folder: Path, year: int) -> "Squares":
        import polars as pl

        table = pl.read_csv(folder / "reserves" / f"cas_{year}.csv.gz", infer_schema_length=None)
        keys = [table[name].rank("dense").to_numpy() - 1 for name in ("location", "feature", "accident_year")]
        premium = np.zeros([int(each.max()) + 1 for each in keys])
        premium[tuple(keys)] = table["premium"].clip(0)
        paid = np.zeros((*premium.shape, _N_YEARS))
        paid[tuple(keys)] = table.select(pl.col("^paid_.*$")).to_numpy()
        return cls(year, paid, premium)

    @property
    def reported(self) -> Array:
        years = np.arange(_N_YEARS)
        return self.paid[:, :, years, years[::-1]]

    @property
    def to_come(self) -> Array:
        return (self.paid[..., -1] - self.reported).sum(axis=2)

    @property
    def is_scored(self) -> Array:
        """The lines with premium in every year, and something paid in each but the last two."""
        return (self.premium > 0).all(axis=2) & (self.reported[..., :-2] > 0).all(axis=2)

    @property
    def industry(self) -> "Squares":
        """The sum of the scored insurers, as one insurer with all lines."""
        premium = self.premium * self.is_scored[..., None]
        paid = self.paid * self.is_scored[..., None, None]
        return Squares(self.year, paid.sum(axis=0, keepdims=True), premium.sum(axis=0, keepdims=True))

    def reports(self, **options: Any) -> mtc.Reports:
        start = f"{self.year - _N_YEARS + 1}-01-01"
        return mtc.Reports.from_array(np.diff(self.paid, prepend=0), start=start, step="year", **options)

    def error_of(self, reserves: Array) -> float:
        """The mean absolute error of a line's whole reserve, over its ten years' premium."""
        errors = np.abs(reserves.reshape(self.to_come.shape) - self.to_come)
        return float(np.mean(errors[self.is_scored] / self.premium.sum(axis=2)[self.is_scored]))

    def error(self, fitted: Any) -> float:
        return self.error_of(fitted.outstanding()["outstanding"].to_numpy())

    def percentiles(self, fitted: Any) -> Array:
        """Where each scored line's outcome lies among its quantiles."""
        quantiles = fitted.outstanding(_PERCENTILES)[:, -_PERCENTILES.size :].to_numpy()[self.is_scored.ravel()]
        outcomes = self.to_come[self.is_scored][:, None]
        return ((quantiles < outcomes).sum(axis=1) + (quantiles <= outcomes).sum(axis=1) + 1) / 200


def industry_ranges(folder: Path, model: Any, has_premium: bool = False) -> tuple[float, int]:
    """The median width in reserves of the 95% range of the industry's twelve lines, and the outcomes that it holds."""
    widths = []
    n_held = 0
    for squares in (Squares.read(folder, year).industry for year in YEARS):
        fitted = model.fit(squares.reports(exposure=squares.premium if has_premium else None))
        reserve, low, high = fitted.outstanding([0.025, 0.975])[:, -3:].to_numpy().T
        widths.extend((high - low) / reserve)
        n_held += np.count_nonzero((low <= squares.to_come) & (squares.to_come <= high))
    return float(np.median(widths)), int(n_held)


def distance(percentiles: Array) -> float:
    """Kolmogorov and Smirnov's, from the uniform distribution."""
    from scipy.stats import kstest

    return float(kstest(percentiles, "uniform").statistic)


def plan(growth: float, seed: int) -> tuple[mtc.Reports, float]:
    """A health plan's 36 months of paid claims, and what is to come. Its members change by so much in the last six."""
    rng = np.random.default_rng(seed)
    months = np.arange(36)
    members = 20_000 * (1 + growth * np.clip((months - 29) / 6, 0, 1))
    finals = members * 400 * 1.005**months * rng.lognormal(0, 0.02, months.size)
    usual = np.diff(1 - 0.85 * 0.5 ** np.arange(13), prepend=0)
    paid = finals[:, None] * rng.dirichlet(300 * usual, months.size)
    to_come = paid[np.add.outer(months, np.arange(usual.size)) >= months.size].sum()
    return mtc.Reports.from_array(paid[None, None], start="2022-01-01", step="month", exposure=members), to_come


def plan_errors(model: Any, growth: float, n_plans: int = 40) -> Array:
    """Of each plan's reserve, as a share of what came."""
    plans = (plan(growth, seed) for seed in range(n_plans))
    return np.array([model.fit(reports).outstanding()["outstanding"].item() / came - 1 for reports, came in plans])
