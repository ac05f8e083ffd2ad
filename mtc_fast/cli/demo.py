"""The demo: the main job, on simulated claims of the paper's size."""

import time
from argparse import Namespace

import numpy as np

from mtc_fast.backtest import scores
from mtc_fast.cli.console import Console
from mtc_fast.cli.output import check_outputs, write_bytes
from mtc_fast.datasets import simulate_claims
from mtc_fast.methods.auto.model import AutoMTC
from mtc_fast.methods.ladders.chain import ChainLadder
from mtc_fast.methods.naive import Naive
from mtc_fast.reports import unwrap
from mtc_fast.results.hubverse import LEVELS

_NEXT_STEP = """
To nowcast your own file, with the columns location, feature, reference_date, report_date and count:

    mtc-fast nowcast reports.csv --quantiles 0.025 0.5 0.975 --out nowcast.csv

Running totals, line lists and wide triangles work too: see docs/input.md, or mtc-fast nowcast --help."""


def run(arguments: Namespace, console: Console) -> None:
    """Nowcast simulated claims, and print the errors beside those of the baselines."""
    check_outputs({"--html": arguments.html}, [])
    console.say("Simulating claims.")
    claims = simulate_claims()
    reports = claims.reports
    recent = np.s_[..., -reports.max_delay :]
    truth = claims.totals[recent].astype(np.float64)
    model = AutoMTC(claims.graph)
    del claims
    print(f"Simulated claims: {unwrap(reports).describe()}", flush=True)
    started = time.perf_counter()
    with console.progress("Fitting") as progress:
        result = model.fit(reports, progress=progress).nowcast(LEVELS)
    print(f"AutoMTC fitted them, with quantiles, in {time.perf_counter() - started:.1f} s, compiling included.\n")
    auto = scores(truth, result.estimate[recent], np.array([values[recent] for values in result.quantiles.values()]))
    del result
    rivals: dict[str, Naive | ChainLadder] = {
        "uncorrected counts": Naive(),
        "chain ladder": ChainLadder(),
        "pooled chain ladder": ChainLadder(pooled=True),
    }
    table = {name: scores(truth, rival.fit(reports).nowcast().estimate[recent], None) for name, rival in rivals.items()}
    print(f"{f'Error on the last {reports.max_delay} weeks':28}{'RMSE':>8}{'MAE':>8}")
    for name, row in (table | {"AutoMTC": auto}).items():
        print(f"{name:28}{row['rmse']:8.2f}{row['mae']:8.2f}")
    print(f"\nAutoMTC's 95% intervals hold {auto['coverage_95']:.1%} of the simulated final totals.")
    if arguments.html is not None:
        page = model.page(None, title="Simulated claims", notes=["The data is simulated."])
        write_bytes(str(page).encode(), arguments.html)
    print(_NEXT_STEP)
