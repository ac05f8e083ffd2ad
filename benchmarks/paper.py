"""The paper's comparison on its COVID-19 data: ``python -m benchmarks.paper FOLDER [METHOD...]``."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array

from . import rivals
from .measure import markdown
from .real import JHU, at, errors, online_errors

#: RMSE / MAE as the paper prints them, static and dynamic.
PRINTED = {
    "Naive": ("290.1 / 97.1", "411.4 / 139.2"),
    "3-way CP": ("291.9 / 105.0", "525.2 / 179.0"),
    "4-way CP": ("101.7 / 31.8", "147.5 / 42.5"),
    "CoSTCo": ("203.1 / 99.3", "310.0 / 98.7"),
    "ARIMA": ("283.2 / 99.8", "399.2 / 137.0"),
    "LSTM": ("343.9 / 111.8", "386.4 / 129.5"),
    "MTC": ("74.2 / 26.0", "105.4 / 34.9"),
    "MTC-online": ("", "112.2 / 35.4"),
}


def _refits(reports: mtc.Reports, make: Callable[[], Callable[[mtc.Reports], Array]]) -> Array:
    method = make()
    return np.array([errors(reports, origin, method(at(reports, origin))) for origin in JHU.origins])


def _ours(make: Callable[[], object]) -> Callable[[], Callable[[mtc.Reports], Array]]:
    return lambda: lambda reports: make().fit(reports).nowcast().estimate


def methods(reports: mtc.Reports) -> dict[str, list[Callable[[], Array]]]:
    """For each, its runs. One gives the errors at every origin, and the first origin is the static case."""
    seeded = [partial(mtc.MTC, rivals.RANK, random_state=seed) for seed in range(5)]
    makers = {
        "Naive": [_ours(mtc.Naive)],
        "3-way CP": [lambda: rivals.cp_3_way],
        "4-way CP": [lambda: rivals.cp_4_way],
        "CoSTCo": [rivals.Costco],
        "ARIMA": [lambda: rivals.arima],
        "LSTM": [rivals.Lstm],
        "MTC": list(map(_ours, seeded)),
        "MTC-online": [],
        "chain ladder": [_ours(mtc.ChainLadder)],
        "pooled chain ladder": [_ours(partial(mtc.ChainLadder, pooled=True))],
        "AutoMTC": [_ours(mtc.AutoMTC)],
    }
    runs = {name: [partial(_refits, reports, make) for make in each] for name, each in makers.items()}
    return runs | {"MTC-online": [partial(online_errors, make(), reports, JHU.origins) for make in seeded]}


def main(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore", mtc.ConvergenceWarning)
    reports = JHU.read(Path(folder))
    mtc.AutoMTC().fit(at(reports, 30))  # so that no time includes compiling
    print(markdown(["method", "static", "R²", "printed", "dynamic", "R²", "printed", "seconds an origin"], []))
    for name, runs in methods(reports).items():
        if names and name not in names:
            continue
        started = time.perf_counter()
        found = np.array([run() for run in runs])
        seconds = (time.perf_counter() - started) / len(runs) / len(JHU.origins)
        cells = [name]
        cases = np.median(found[:, 0], axis=0), np.median(found.mean(axis=1), axis=0)
        for (rmse, mae, r2), printed in zip(cases, PRINTED.get(name, ("", "")), strict=True):
            cells += [f"{rmse:.1f} / {mae:.1f}", f"{r2:.3f}", printed]
        print("| " + " | ".join([*cells, f"{seconds:.2g}"]) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
