"""Every accuracy figure in the docs but the paper's table: ``python -m benchmarks.accuracy FOLDER [PART...]``."""

import multiprocessing
import re
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS, scores

from . import data, doubts, hard, origins, outlooks, study
from .forecasts import HUBS, Hub, brier_score, fortnight
from .measure import markdown
from .real import DENGUE, HOSPITALS, ILINET, NHSN, SETS, DataSet, updated
from .reserves import YEARS, Squares, distance, industry_ranges, plan_errors

_OUTER = (0.025, 0.975)
_HUB_LEVELS = {"states": ["location"], "age": ["feature"], "national": []}


def _methods() -> dict[str, object]:
    ladders = {"chain ladder": mtc.ChainLadder(), "pooled": mtc.ChainLadder(pooled=True)}
    return {"naive": mtc.Naive(), **ladders, "AutoMTC": mtc.AutoMTC(n_jobs=1)}


def _covered(truth: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    return float(np.mean((low <= truth) & (truth <= high)))


def _set_row(folder: Path, each: DataSet) -> list[float]:
    found = origins.scored(folder, each)
    return [found[name] for name in ("rmse", "ratio", "wis", "coverage_95", "totals_covered", "too_high", "too_low")]


def sets(folder: Path, pool: Executor) -> str:
    figures = np.array(list(pool.map(partial(_set_row, folder), SETS)))
    forms = [".3g", ".3f", ".3g", ".1%", ".1%", ".0f", ".0f"]
    rows = [[f"`{each.name}`", *map(format, row, forms)] for each, row in zip(SETS, figures, strict=True)]
    overall = [*np.exp(np.log(figures[:, :-2]).mean(axis=0)), *figures[:, -2:].sum(axis=0)]
    rows.append(["geometric mean, or sum", *map(format, overall, forms)])
    header = ["data", "RMSE", "RMSE ratio", "WIS", "cells covered", "totals covered", "far too high", "far too low"]
    return markdown(header, rows)


def _rival_rows(folder: Path, each: DataSet) -> list[list[str]]:
    """Each is scored on its own rows and quantile levels, at the set's origins."""
    import polars as pl

    reports = each.read(folder)
    rows = []
    stored = pl.read_csv(folder / "rivals" / f"{each.name}.csv.gz", try_parse_dates=True, infer_schema_length=None)
    stored = stored.filter(pl.col("origin_date").is_in(reports.dates[np.array(each.origins) - 1].tolist()))
    made_on = np.searchsorted(reports.dates, stored["origin_date"].to_numpy())
    dates = np.searchsorted(reports.dates, stored["reference_date"].to_numpy())
    ours = np.empty((len(stored), len(LEVELS)))
    theirs = stored[:, -len(LEVELS) :].to_numpy()
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, np.unique(made_on) + 1):
        own = made_on == origin - 1
        ours[own] = np.array(list(model.nowcast(LEVELS).quantiles.values()))[:, 0, 0, dates[own]].T
    for method in stored["method"].unique(maintain_order=True):
        own = (stored["method"] == method).to_numpy()
        levels = ~np.isnan(theirs[own]).all(axis=0)
        truth = stored["truth"].to_numpy()[own, None]
        excess = np.sort([ours[own][:, levels], theirs[own][:, levels]]) - truth
        wis = 2 * np.nanmean(((excess > 0) - np.array(LEVELS)[levels]) * excess, axis=(1, 2))
        rows.append([f"`{each.name}`", method, f"{wis[1]:.3g}", f"{wis[0]:.3g}", f"{wis[0] / wis[1]:.2f}"])
    return rows


def rivals(folder: Path, pool: Executor) -> str:
    found = pool.map(partial(_rival_rows, folder), (DENGUE, ILINET))
    return markdown(["data", "rival", "its WIS", "ours", "ratio"], [row for rows in found for row in rows])


def _draw_row(folder: Path, each: DataSet) -> list[str]:
    reports = each.read(folder)
    recent = np.s_[..., -each.max_delay :]
    found = []
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, each.origins):
        truth = reports.reported[..., :origin][recent]
        drawn = model.sample(400, random_state=origin)
        both = (
            np.quantile(drawn, LEVELS, axis=0),
            np.array([q[recent] for q in model.nowcast(LEVELS).quantiles.values()]),
        )
        covered = _covered(truth.sum(axis=(0, 1)), *np.quantile(drawn.sum(axis=(1, 2)), _OUTER, axis=0))
        found.append([*(scores(truth, quantiles[3], quantiles)["wis"] for quantiles in both), covered])
    drawn, stated, covered = np.mean(found, axis=0)
    return [f"`{each.name}`", f"{drawn / stated:.3f}", f"{covered:.1%}"]


def draws(folder: Path, pool: Executor) -> str:
    rows = pool.map(partial(_draw_row, folder), (HOSPITALS, NHSN))
    return markdown(["data", "WIS of 400 draws ÷ stated", "totals that their sums cover"], list(rows))


def _hub_rows(folder: Path, max_delay: int) -> list[list[str]]:
    import polars as pl

    targets = pl.read_csv(folder / "hub" / "targets.csv.gz", try_parse_dates=True).filter("scored")
    reports = HOSPITALS.read(folder, max_delay)
    rounds = np.searchsorted(reports.dates, targets["forecast_date"].unique().sort().to_numpy()) + 1
    final = {level: mtc.Naive().fit(reports).nowcast(by=by, window=7).reported for level, by in _HUB_LEVELS.items()}
    found: dict[str, list[np.ndarray]] = {level: [] for level in _HUB_LEVELS}
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, rounds):
        for level, by in _HUB_LEVELS.items():
            result = model.nowcast(LEVELS, by, window=7)
            rows = targets.filter(forecast_date=reports.dates[origin - 1].item(), level=level)
            location = np.searchsorted(result.locations, rows["location"].to_list()) * (level == "states")
            feature = np.searchsorted(result.features, rows["age_group"].to_list()) * (level == "age")
            cells = location, feature, origin - 1 + rows["horizon"].to_numpy()
            quantiles = [values[cells] for values in result.quantiles.values()]
            found[level].append(np.array([rows["truth"], rows["truth_40d"], final[level][cells], *quantiles]))
    table = []
    for level, parts in found.items():
        columns = np.concatenate(parts, axis=1)
        truth, short, own = (scores(row, columns[6], columns[3:]) for row in columns[:3])
        figures = [f"{figure:.1f}" for figure in (truth["mae"], truth["wis"], short["mae"], short["wis"])]
        table.append([level, str(max_delay), *figures, f"{own['coverage_50']:.0%}", f"{own['coverage_95']:.0%}"])
    return table


def hub(folder: Path, pool: Executor) -> str:
    header = ["level", "`max_delay`", "MAE", "WIS", "MAE, 40 days", "WIS, 40 days", "50% covers", "95% covers"]
    return markdown(header, [row for rows in pool.map(partial(_hub_rows, folder), (80, 40)) for row in rows])


def simulated(folder: Path, pool: Executor) -> str:
    claims = mtc.datasets.simulate_claims((24, 3, 30, 5)) if data.small() else mtc.datasets.simulate_claims()
    recent = np.s_[..., -claims.reports.max_delay :]
    cells = []
    methods = _methods() | {"AutoMTC": mtc.AutoMTC(claims.graph), "MTC": mtc.MTC(graph=claims.graph)}
    for model in methods.values():
        found = scores(claims.totals[recent], model.fit(claims.reports).nowcast().estimate[recent], None)
        cells.append(f"{found['rmse']:.3g} / {found['mae']:.3g}")
    return markdown(list(methods), [cells])


def _reserve_scores(squares: Squares, model: Any, has_premium: bool) -> list[str]:
    fitted = model.fit(squares.reports(exposure=squares.premium if has_premium else None))
    percentiles = squares.percentiles(fitted)
    covered = [np.mean(np.abs(percentiles - 0.5) < share / 2) for share in (0.5, 0.95)]
    return [f"{squares.error(fitted):.2%}", f"{100 * distance(percentiles):.0f}", "{:.0%}, {:.0%}".format(*covered)]


def reserves(folder: Path, pool: Executor) -> str:
    years = [Squares.read(folder, year) for year in YEARS]
    methods = [(name, model, False) for name, model in _methods().items()]
    methods += [("Cape Cod", mtc.CapeCod(), True), ("AutoMTC with premium", mtc.AutoMTC(), True)]
    rows = [[name, *(cell for each in years for cell in _reserve_scores(each, *rest))] for name, *rest in methods]
    for row, (_, *rest) in zip(rows[1:], methods[1:], strict=True):
        row.append("{:.2f}, {}".format(*industry_ranges(folder, *rest)))
    by_year = [cell for year in YEARS for cell in (f"error, {year}", "distance", "covered")]
    return markdown(["method", *by_year, "industry: width, held"], rows)


def plans(folder: Path, pool: Executor) -> str:
    methods = {"chain ladder": mtc.ChainLadder(), "Cape Cod": mtc.CapeCod(0.75), "AutoMTC": mtc.AutoMTC()}
    rows = []
    for growth in (0.3, 0.0, -0.3):
        errors = [plan_errors(model, growth) for model in methods.values()]
        rows.append([f"{growth:+.0%}", *(f"{each.mean():+.1%} / {np.abs(each).mean():.1%}" for each in errors)])
    return markdown(["members", *methods], rows)


def _forecast_row(folder: Path, hub: Hub) -> list[str]:
    fits = hub.fits(folder)
    found = hub.scores(fits, hub.past(folder))
    figures = found["ours"], hub.scores(fits, None)["ours"], found["baseline"]
    return [f"`{hub.name}`", *(f"{each:.2f}".replace("nan", "") for each in figures), f"{found['covered']:.1%}"]


def ahead(folder: Path, pool: Executor) -> str:
    rows = list(pool.map(partial(_forecast_row, folder), HUBS))
    reports = HOSPITALS.read(folder)
    daily = fortnight(reports, HOSPITALS.every_origin)
    return (
        f"{markdown(['hub', 'ours', 'without `past`', 'its baseline', 'covered'], rows)}\n\n"
        f"A fortnight of de_hosp: {daily['ours']:.2f} of the error of repeating, and {daily['covered']:.0%} covered.\n"
        f"The Brier score of the chance of a rise: {brier_score(reports, HOSPITALS.every_origin):.3f}."
    )


def forecasts(folder: Path, pool: Executor) -> str:
    forms = {"wis": ".3g", "mae_ratio": ".2f", "covered": ".1%", "n_wild": "d"}
    found = zip(SETS, pool.map(partial(outlooks.scored, folder), SETS), strict=True)
    rows = [[f"`{each.name}`", *(format(own[name], form) for name, form in forms.items())] for each, own in found]
    return markdown(["data", "WIS", "MAE over repeating", "covered", "wild"], rows)


def doubted(folder: Path, pool: Executor) -> str:
    tallies = list(pool.map(partial(doubts.tally, folder), doubts.DOUBTED_SETS))
    names = [*(f"`{each.name}`" for each in doubts.DOUBTED_SETS), "all"]
    tallies.append(np.sum(tallies, axis=0))
    rows = [[name, *(f"{number:,}" for number in tally)] for name, tally in zip(names, tallies, strict=True)]
    return markdown(["data", "cells", "listed", "of which far off", "far off in all"], rows)


def groups(folder: Path, pool: Executor) -> str:
    found = origins.by_state(folder)
    return f"de_kreis_weekly by state: WIS {found['wis']:.3g}, and {found['coverage_95']:.1%} covered at 95%."


def picture(folder: Path, pool: Executor) -> str:
    """The tutorial's, and the README's: a nowcast beside the totals that came."""
    from matplotlib.figure import Figure

    docs = Path(__file__).parents[1] / "docs"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        exec("".join(re.findall(r"```python\n(.*?)```", (docs / "tutorial.md").read_text("utf-8"), re.DOTALL)), {})
        for drawn in Path().glob("*.png"):
            shutil.copy(drawn, docs)
    reports = HOSPITALS.read(folder)
    figure = Figure(figsize=(8, 2.9), layout="constrained")
    result = mtc.AutoMTC().fit(reports.as_of("2022-02-01")).nowcast([0.025, 0.25, 0.75, 0.975], by=[], window=7)
    ax = mtc.plots.nowcast(result, n_dates=70, ax=figure.subplots())
    n_dates = len(result.dates)
    final = mtc.Naive().fit(reports).nowcast(by=[], window=7).reported[0, 0, n_dates - 40 : n_dates]
    ax.plot(result.dates[-40:], final, "k:", label="final total")
    ax.set_title("COVID-19 hospital admissions in Germany, as of 1 February 2022", loc="left")
    ax.set(xlabel="")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=5, fontsize="small", frameon=False)
    path = docs / "nowcast.png"
    figure.savefig(path, dpi=100)
    return f"Drew {path.name}."


_HARD = (hard.sparse, hard.jumps, hard.holidays, hard.missed, hard.luck)
PARTS = {
    part.__name__: part
    for part in (
        sets,
        groups,
        doubted,
        rivals,
        hub,
        draws,
        simulated,
        *_HARD,
        reserves,
        plans,
        ahead,
        forecasts,
        study.parts,
        picture,
    )
}


def main(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        for name in names or PARTS:
            print(f"## {name}\n\n{PARTS[name](Path(folder), pool)}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
