"""The days and places on which people act: rare diseases, jumps, holidays, and a triangle with one complete year."""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc

from .measure import markdown
from .real import (
    DISTRICTS,
    HOSPITALS,
    NHSN,
    SETS,
    SURVSTAT,
    TSA,
    DataSet,
    at,
    baselines,
    errors,
    online_errors,
    updated,
)

#: Sets made sparse, by keeping each count with this chance.
THINNED = ((TSA, 1), (TSA, 0.05), (HOSPITALS, 0.005), (DISTRICTS, 0.001), (SURVSTAT, 0.01), (SETS[0], 0.0003))
WITH_JUMPS = (DISTRICTS, NHSN, SURVSTAT)
_HOLIDAYS = (
    "2021-12-24 2021-12-25 2021-12-26 2021-12-31 2022-01-01 2022-04-15 2022-04-18 2022-05-01 2022-05-26 2022-06-06"
)


def thinned(folder: Path, each: DataSet, chance: float) -> mtc.Reports:
    reports = each.read(folder)
    counts = np.nan_to_num(reports.to_array()).round().clip(min=0).astype(np.int64)
    kept = np.random.default_rng(0).binomial(counts, chance)
    return mtc.Reports.from_array(kept, start=reports.dates[0], step=reports.step)


def share_and_rmse(model: Any, reports: mtc.Reports, origins: range) -> tuple[float, float]:
    """The estimates' share of all that was to come, and their RMSE."""
    found = []
    for origin, now in updated(model, reports, origins):
        result, truth = now.nowcast(), reports.reported[..., :origin]
        sums = [(each - result.reported).sum() for each in (result.estimate, truth)]
        found.append([*sums, errors(reports, origin, result.estimate)[0]])
    estimated, true, rmse = np.mean(found, axis=0)
    return estimated / true, rmse


def jump_error(model: Any, folder: Path, each: DataSet) -> tuple[int, float]:
    """The cells of age 0 to 2 with 20 or more, and thrice each of the 14 dates before, and their mean log error."""
    reports, found = each.read(folder), []
    running, truth = np.nan_to_num(reports.to_array()).cumsum(axis=3), reports.reported
    for origin, now in updated(model, reports, range(each.origins[0], each.origins[-1] + 1)):
        for age in range(3):
            date = origin - 1 - age
            so_far = running[:, :, date, age]
            if (jumps := (so_far >= 20) & (so_far >= 3 * running[:, :, date - 14 : date, age].max(axis=2))).any():
                estimate, final = (values[..., date][jumps].clip(min=1) for values in (now.nowcast().estimate, truth))
                found += np.abs(np.log(estimate / final)).tolist()
    return len(found), float(np.mean(found))


def around_holidays(folder: Path, holidays: str | None) -> tuple[float, float]:
    """Of the nation's newest day on each holiday and the day after: the mean log error, and the share covered."""
    reports, days = HOSPITALS.read(folder, holidays=holidays), np.array(_HOLIDAYS.split(), "M8[D]")
    found = []
    for date in np.searchsorted(reports.dates, np.union1d(days, days + 1)):
        result = mtc.AutoMTC(n_jobs=1).fit(at(reports, date + 1)).nowcast([0.025, 0.975], by=[])
        truth, (low, high) = reports.reported[..., date].sum(), (q[0, 0, -1] for q in result.quantiles.values())
        found.append([abs(np.log(result.estimate[0, 0, -1] / truth)), low <= truth <= high])
    error, covered = np.mean(found, axis=0)
    return error, covered


class Insurers(NamedTuple):
    """Ten accident years as they stood at the end of the tenth, and their totals after ten years each."""

    known: mtc.Reports
    truth: np.ndarray

    @classmethod
    def read(cls, folder: Path) -> "Insurers":
        reports = mtc.read_reports(folder / "cas_paid.csv.gz", 9)
        return cls(at(reports, 10), reports.reported[..., :10])

    def rmse(self, model: Any) -> float:
        return float(np.sqrt(np.mean((model.fit(self.known).nowcast().estimate - self.truth)[..., 1:] ** 2)))

    def covered(self, model: Any) -> float:
        """By the 90% interval of the outstanding total, among the lines that had anything to come."""
        to_come = (self.truth - self.known.reported).sum(axis=2).ravel()
        low, high = model.fit(self.known).outstanding([0.05, 0.95])[:, -2:].to_numpy().T
        return float(np.mean(((low <= to_come) & (to_come <= high))[to_come != 0]))


def _sparse_row(folder: Path, each: DataSet, chance: float) -> list[str]:
    reports = thinned(folder, each, chance)
    *others, (share, rmse) = (share_and_rmse(m, reports, each.origins) for m in (*baselines(), mtc.AutoMTC(n_jobs=1)))
    return [f"`{each.name}`", str(chance), f"{share:.0%}", f"{others[-1][0]:.0%}", f"{rmse / np.min(others, 0)[1]:.3f}"]


def sparse(folder: Path, pool: Executor) -> str:
    rows = pool.map(partial(_sparse_row, folder), *zip(*THINNED, strict=True))
    return markdown(["data", "chance", "AutoMTC's share", "the pooled ladder's", "RMSE ratio"], list(rows))


def jumps(folder: Path, pool: Executor) -> str:
    rows = []
    for each in WITH_JUMPS:
        found = [
            jump_error(model, folder, each) for model in (mtc.AutoMTC(), mtc.ChainLadder(pooled=True), mtc.Naive())
        ]
        rows.append([f"`{each.name}`", str(found[0][0]), *(f"{error:.3f}" for _, error in found)])
    return markdown(["data", "jumps", "AutoMTC", "pooled chain ladder", "no correction"], rows)


def holidays(folder: Path, pool: Executor) -> str:
    found = zip((None, "DE"), pool.map(partial(around_holidays, folder), (None, "DE")), strict=True)
    rows = [[f"`{code!r}`", f"{error:.2f}", f"{covered:.0%}"] for code, (error, covered) in found]
    return markdown(["`holidays`", "mean absolute log error", "95% covers"], rows)


def _seed_rmse(folder: Path, each: DataSet, seed: int) -> float:
    return online_errors(mtc.AutoMTC(random_state=seed, n_jobs=1), each.read(folder), each.origins)[:, 0].mean()


def seeds(folder: Path, pool: Executor) -> str:
    """Over 20 seeds: each set's worst RMSE over its median, and then the insurers."""
    rmses = np.array([list(pool.map(partial(_seed_rmse, folder, each), range(20))) for each in SETS])
    insurers, (*_, ladder, pooled) = Insurers.read(folder), baselines()
    worst = max(insurers.rmse(mtc.AutoMTC(random_state=seed)) for seed in range(20))
    covered = ", ".join(f"{insurers.covered(model):.0%}" for model in (ladder, pooled, mtc.AutoMTC()))
    return (
        f"The worst seed's RMSE is at most {(rmses.max(axis=1) / np.median(rmses, axis=1)).max():.3f} of the median's. "
        f"On `cas_paid` it is {worst / min(map(insurers.rmse, baselines())):.2f} of the best baseline's, and the 90% "
        f"intervals of the chain ladder, the pooled one and AutoMTC cover {covered}."
    )
