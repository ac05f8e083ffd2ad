"""The cases on which people act: rare diseases, jumps, holidays and missed releases. And what luck decides."""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mtc_fast as mtc

from .measure import markdown
from .origins import squared_errors
from .real import DISTRICTS, HOSPITALS, NHSN, NSSP, SETS, SURVSTAT, TSA, DataSet, at, baselines, errors, updated

#: Sets made sparse, by keeping each count with this chance.
THINNED = ((TSA, 1), (TSA, 0.05), (HOSPITALS, 0.005), (DISTRICTS, 0.001), (SURVSTAT, 0.01), (SETS[0], 0.0003))
#: Sets, each with an origin at which its counts are tampered with.
PROBED = ((NHSN, 60), (DISTRICTS, 50), (HOSPITALS, 300), (SURVSTAT, 60), (NSSP, 28))
WITH_JUMPS = (DISTRICTS, NHSN, SURVSTAT)
_HOLIDAYS = (
    "2021-12-24 2021-12-25 2021-12-26 2021-12-31 2022-01-01 2022-04-15 2022-04-18 2022-05-01 2022-05-26 2022-06-06"
)


def thinned(folder: Path, each: DataSet, chance: float) -> mtc.Reports:
    reports = each.read(folder)
    counts = np.nan_to_num(reports.to_array()).round().clip(min=0).astype(np.int64)
    kept = np.random.default_rng(0).binomial(counts, chance)
    return _like(reports, kept)


def share_and_rmse(model: Any, reports: mtc.Reports, origins: range) -> tuple[float, float]:
    """The estimates' share of all that was to come, and their RMSE."""
    found = []
    for origin, now in updated(model, reports, origins):
        result = now.nowcast()
        truth = reports.reported[..., :origin]
        sums = [(each - result.reported).sum() for each in (result.estimate, truth)]
        found.append([*sums, errors(reports, origin, result.estimate)[0]])
    estimated, true, rmse = np.mean(found, axis=0)
    return estimated / true, rmse


def jump_error(model: Any, folder: Path, each: DataSet) -> tuple[int, float]:
    """The cells of age 0 to 2 with 20 or more, and thrice each of the 14 dates before, and their mean log error."""
    reports = each.read(folder)
    found = []
    running = np.nan_to_num(reports.to_array()).cumsum(axis=3)
    truth = reports.reported
    for origin, now in updated(model, reports, range(each.origins[0], each.origins[-1] + 1)):
        for age in range(3):
            date = origin - 1 - age
            so_far = running[:, :, date, age]
            jumps = (so_far >= 20) & (so_far >= 3 * running[:, :, date - 14 : date, age].max(axis=2))
            if jumps.any():
                estimate, final = (values[..., date][jumps].clip(min=1) for values in (now.nowcast().estimate, truth))
                found += np.abs(np.log(estimate / final)).tolist()
    return len(found), float(np.mean(found))


def around_holidays(folder: Path, holidays: str | None) -> tuple[float, float]:
    """Of the nation's newest day on each holiday and the day after: the mean log error, and the share covered."""
    reports = HOSPITALS.read(folder, holidays=holidays)
    days = np.array(_HOLIDAYS.split(), "M8[D]")
    found = []
    for date in np.searchsorted(reports.dates, np.union1d(days, days + 1)):
        result = mtc.AutoMTC(n_jobs=1).fit(at(reports, date + 1)).nowcast([0.025, 0.975], by=[])
        truth = reports.reported[..., date].sum()
        low, high = (q[0, 0, -1] for q in result.quantiles.values())
        found.append([abs(np.log(result.estimate[0, 0, -1] / truth)), low <= truth <= high])
    error, covered = np.mean(found, axis=0)
    return error, covered


def _like(reports: mtc.Reports, counts: np.ndarray) -> mtc.Reports:
    return mtc.Reports.from_array(counts, start=reports.dates[0], step=reports.step)


def missed_releases(folder: Path, each: DataSet, origin: int) -> tuple[float, float]:
    """Each of the six largest places in turn sends nothing. The median share of its newest estimate that it keeps, and
    how often its 95% interval holds the truth.
    """
    reports = each.read(folder)
    known = at(reports, origin)
    delays = np.arange(each.max_delay + 1)
    usual = mtc.AutoMTC().fit(known).nowcast(by=["location"]).estimate[:, 0, -1]
    shares = []
    covered = []
    for place in np.argsort(-known.reported.sum(axis=(1, 2)))[:6]:
        counts = known.to_array()
        counts[place, :, origin - 1 - delays, delays] = 0
        result = mtc.AutoMTC().fit(_like(reports, counts)).nowcast([0.025, 0.975], by=["location"])
        low, high = (values[place, 0, -1] for values in result.quantiles.values())
        shares.append(result.estimate[place, 0, -1] / usual[place])
        covered.append(low <= reports.reported[place, :, origin - 1].sum() <= high)
    return float(np.median(shares)), float(np.mean(covered))


def change_by_order(folder: Path, each: DataSet, origin: int) -> float:
    """The most by which shuffled labels move a feature's last three dates, as a share of what is to come."""
    known = at(each.read(folder), origin)
    rng = np.random.default_rng(0)
    order = np.ix_(rng.permutation(known.shape[0]), rng.permutation(known.shape[1]))
    plain = mtc.AutoMTC().fit(known).nowcast().estimate[order]
    shuffled = mtc.AutoMTC().fit(_like(known, known.to_array()[order])).nowcast()
    moved = np.abs(plain - shuffled.estimate)[..., -3:].sum(axis=(0, 2))
    return float(np.max(moved / np.abs(plain - shuffled.reported)[..., -3:].sum(axis=(0, 2))))


def change_by_unit(folder: Path, each: DataSet) -> float:
    """The most by which a feature's RMSE rises if the first one's unit is 100,000 times larger or smaller."""
    reports = each.read(folder)
    plain = squared_errors(mtc.AutoMTC(n_jobs=1), reports, each.origins)
    ratios = []
    for factor in (1e-5, 1e5):
        counts = reports.to_array()
        counts[:, 0] *= factor
        scaled = squared_errors(mtc.AutoMTC(n_jobs=1), _like(reports, counts), each.origins)
        scaled[0] /= factor**2
        ratios.append(np.sqrt(scaled / plain))
    return float(np.max(ratios)) - 1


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


def missed(folder: Path, pool: Executor) -> str:
    rows = []
    for each, origin in PROBED[:4]:
        share, covered = missed_releases(folder, each, origin)
        rows.append([f"`{each.name}`", f"{share:.0%}", f"{covered:.0%}"])
    return markdown(["data", "share of the estimate that is kept", "95% covers"], rows)


def _luck_row(folder: Path, each: DataSet, origin: int) -> list[str]:
    return [f"`{each.name}`", f"{change_by_order(folder, each, origin):.2%}", f"{change_by_unit(folder, each):.1%}"]


def luck(folder: Path, pool: Executor) -> str:
    rows = pool.map(partial(_luck_row, folder), *zip(*PROBED, strict=True))
    return markdown(["data", "moved by the order of labels", "RMSE raised by a unit"], list(rows))
