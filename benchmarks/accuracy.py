"""Every accuracy figure in the docs but the paper's table: ``python -m benchmarks.accuracy FOLDER [PART...]``."""

import importlib.util
import multiprocessing
import sys
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS, scores
from mtc_fast.models.auto import blend, candidates, repair
from mtc_fast.timeline import Timeline

from . import data
from .measure import markdown
from .real import HOSPITALS, JHU, SETS, DataSet, at, errors, online_errors, updated

_HUB_LEVELS = {"states": ["location"], "age": ["feature"], "national": []}
_MTC_ONLY = (np.array(candidates.FAMILIES) == "MTC") / candidates.FAMILIES.count("MTC")
#: What to replace in order to take one part out of AutoMTC.
_ABLATIONS = {
    "AutoMTC": [],
    "with the graph": [],
    "without the weekly penalty": [(Timeline, "season", 1)],
    "without the correction": [
        (candidates, "_corrected", lambda reports, model, *_: [model.unreported(reports)[::-1]] * 3)
    ],
    "without blending": [
        (
            blend,
            "weights",
            lambda _, repaired, found: np.tile(_MTC_ONLY, (len(found.overdue), repaired.counts.n_features, 1)),
        )
    ],
    "without the repairs": [
        (repair, "_USUAL_CELLS", np.inf),
        (repair, "_USUAL_SIZE", np.inf),
        (repair, "_GROSS", 1e50),
    ],
}


def _methods() -> dict[str, object]:
    ladders = {"chain ladder": mtc.ChainLadder(), "pooled": mtc.ChainLadder(pooled=True)}
    return {"naive": mtc.Naive(), **ladders, "AutoMTC": mtc.AutoMTC(n_jobs=1)}


def sets(folder: Path, pool: Executor) -> str:
    points, intervals, ratios = [], [], []
    for each in (*SETS, JHU._replace(origins=JHU.origins[:1])):
        name = each.name + ", one origin" * (len(each.origins) == 1)
        reports = each.read(folder)
        table = mtc.backtest(reports, _methods(), reports.dates[np.array(each.origins) - 1], pool).overall
        ratios.append(table["rmse"][-1] / table["rmse"][:-1].min())
        pairs = [f"{rmse:.3g} / {mae:.3g}" for rmse, mae in table.select("rmse", "mae").rows()]
        points.append([name, str(each.max_delay), *pairs, f"{ratios[-1]:.2f}"])
        auto = table.row(-1, named=True)
        figures = auto["mae_median"], table["mae_median"][:-1].min(), auto["wis"], table["wis"][:-1].min()
        intervals.append(
            [name, *(f"{x:.3g}" for x in figures), f"{auto['coverage_50']:.0%}", f"{auto['coverage_95']:.0%}"]
        )
    header = ["data", "MAE of the median", "best baseline's", "WIS", "best baseline's", "50% covers", "95% covers"]
    return "\n\n".join(
        [
            markdown(["data", "`max_delay`", *_methods(), "ratio"], points),
            f"Geometric mean of the five ratios: {np.exp(np.log(ratios[:5]).mean()):.2f}",
            markdown(header, intervals),
        ]
    )


def _hub_rows(folder: Path, max_delay: int) -> list[list[str]]:
    import polars as pl

    targets = pl.read_csv(folder / "hub" / "targets.csv.gz", try_parse_dates=True).filter("scored")
    reports = HOSPITALS.read(folder, max_delay)
    origins = np.searchsorted(reports.dates, targets["forecast_date"].unique().sort().to_numpy()) + 1
    final = {level: mtc.Naive().fit(reports).nowcast(by=by, window=7).reported for level, by in _HUB_LEVELS.items()}
    found: dict[str, list[np.ndarray]] = {level: [] for level in _HUB_LEVELS}
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, origins):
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


def _ablated(folder: Path, name: str, each: DataSet) -> str:
    with ExitStack() as stack:
        for replacement in _ABLATIONS[name]:
            stack.enter_context(patch.object(*replacement))
        model = mtc.AutoMTC(each.edges(folder) if name == "with the graph" else None, n_jobs=1)
        return f"{online_errors(model, each.read(folder), each.origins)[:, 0].mean():.3g}"


def parts(folder: Path, pool: Executor) -> str:
    rows = {name: pool.map(partial(_ablated, folder, name), SETS) for name in _ABLATIONS}
    return markdown(["RMSE", *(each.name for each in SETS)], [[name, *row] for name, row in rows.items()])


def _refitted(reports: mtc.Reports, origin: int) -> float:
    return errors(reports, origin, mtc.AutoMTC(n_jobs=1).fit(at(reports, origin)).nowcast().estimate)[0]


def online(folder: Path, pool: Executor) -> str:
    reports, origins = HOSPITALS.read(folder), range(231, 382, 5)
    refits = pool.map(partial(_refitted, reports), origins[1:])
    updates = online_errors(mtc.AutoMTC(n_jobs=1), reports, origins)[1:, 0]
    both = np.array([updates, list(refits)])
    spans = {"1 to 50": np.s_[:10], "51 to 100": np.s_[10:20], "101 to 150": np.s_[20:], "all": np.s_[:]}
    means = {name: both[:, span].mean(axis=1) for name, span in spans.items()}
    rows = [[name, f"{ours:.3f}", f"{refit:.3f}", f"{ours / refit:.3f}"] for name, (ours, refit) in means.items()]
    return markdown(["updates", "RMSE, updated", "RMSE, refitted", "ratio"], rows)


def simulated(folder: Path, pool: Executor) -> str:
    claims = mtc.datasets.simulate_claims((24, 3, 30, 5)) if data.small() else mtc.datasets.simulate_claims()
    recent, cells = np.s_[..., -claims.reports.max_delay :], []
    methods = _methods() | {"AutoMTC": mtc.AutoMTC(claims.graph), "MTC": mtc.MTC(graph=claims.graph)}
    for model in methods.values():
        found = scores(claims.totals[recent], model.fit(claims.reports).nowcast().estimate[recent], None)
        cells.append(f"{found['rmse']:.3g} / {found['mae']:.3g}")
    return markdown(list(methods), [cells])


def reserves(folder: Path, pool: Executor) -> str:
    """The CAS loss reserve database as the chainladder package ships it. No setting was chosen on it."""
    package = importlib.util.find_spec("chainladder")
    if package is None:
        return "Skipped: it needs the chainladder package."
    path, rows = Path(package.origin).parent / "utils" / "data" / "clrd2025.csv", []
    for name, column in (("paid", "CumPaidLoss"), ("incurred", "IncurredLosses")):
        read = partial(mtc.read_reports, path, 9, location="GRCODE", count=column, cumulative=True)
        known, final = read(as_of="2007"), read()
        truth = final.reported[[final.locations.index(label) for label in known.locations], :, 1:10]
        found = [scores(truth, model.fit(known).nowcast().estimate[..., 1:], None) for model in _methods().values()]
        ratio = found[-1]["rmse"] / min(each["rmse"] for each in found[:-1])
        rows.append([name, *(f"{each['rmse']:,.0f} / {each['mae']:,.0f}" for each in found), f"{ratio:.2f}"])
    return markdown(["losses", *_methods(), "ratio"], rows)


def picture(folder: Path, pool: Executor) -> str:
    """The README's: a nowcast beside the totals that came."""
    from matplotlib.figure import Figure

    reports = HOSPITALS.read(folder)
    figure = Figure(figsize=(8, 2.9), layout="constrained")
    result = mtc.AutoMTC().fit(reports.as_of("2022-02-01")).nowcast([0.025, 0.25, 0.75, 0.975], by=[], window=7)
    ax = mtc.plots.nowcast(result, n_dates=70, ax=figure.subplots())
    n_dates = len(result.dates)
    final = mtc.Naive().fit(reports).nowcast(by=[], window=7).reported[0, 0, n_dates - 40 : n_dates]
    ax.plot(result.dates[-40:], final, "k:", label="final total")
    ax.set_title("COVID-19 hospital admissions in Germany, as of 1 February 2022", loc="left")
    ax.set(xlabel="")
    ax.legend(loc="lower left", ncols=5, fontsize="small", edgecolor="none")
    figure.savefig(path := Path(__file__).parents[1] / "docs" / "nowcast.png", dpi=100)
    return f"Drew {path.name}."


PARTS = {part.__name__: part for part in (sets, hub, parts, online, simulated, reserves, picture)}


def main(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore", mtc.ConvergenceWarning)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in names or PARTS:
            print(f"## {name}\n\n{PARTS[name](Path(folder), pool)}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
