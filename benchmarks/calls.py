"""Whole calls as a user makes them. They use public names alone, so that an earlier release can run them too."""

import copy
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS

from . import data
from .data import Case
from .measure import Job, Seconds, peak_megabytes, peak_of_process, process


def fit(case: Case) -> Job:
    """From the caller's array to the nowcast, in 100 iterations."""
    claims = data.claims(case)
    return lambda: mtc.MTC(10, claims.graph, 100, tol=0).fit(mtc.Reports.from_array(claims.counts)).nowcast()


def plain_fit(case: Case) -> Job:
    """``MTC()`` as it comes, on claims without outliers, which would be nearly all of the loss that it gives."""
    reports = (data.claims(case) if data.small() else mtc.datasets.simulate_claims(case.shape)).reports
    return lambda: mtc.MTC().fit(reports).loss_history_[-1]


def auto_fit(case: Case, n_jobs: int | None = None) -> Job:
    claims = data.claims(case)
    reports = claims.reports
    return lambda: mtc.AutoMTC(claims.graph, n_jobs=n_jobs).fit(reports).nowcast(LEVELS)


def long_delays(n_dates: int, max_delay: int) -> Job:
    """The default with seven quantiles, on 16 daily series."""
    shape = (2, 2, 130, 81) if data.small() else (4, 4, n_dates, max_delay + 1)
    counts = data.made_once(f"daily {shape}", lambda: mtc.datasets.simulate_claims(shape).counts)
    reports = mtc.Reports.from_array(counts, step="day")
    return lambda: mtc.AutoMTC().fit(reports).nowcast(LEVELS)


def peak_of_long_delays(n_dates: int, max_delay: int) -> Job:
    """A job whose figure is the megabytes at the peak of a process that has run `long_delays`."""
    long_delays(n_dates, max_delay)()
    return lambda: Seconds(peak_of_process())


def iteration_of_a_fit(case: Case, rank: int) -> Job:
    """The usual time between two reports of progress, late in a fit."""
    claims = data.claims(case)
    n_iterations = 25

    def job() -> Seconds:
        times: list[float] = []
        model = mtc.MTC(rank, claims.graph, n_iterations, tol=0)
        model.fit(claims.reports, progress=lambda *_: times.append(time.perf_counter()))
        return Seconds(np.median(np.diff(times[-n_iterations:])))

    return job


def update(case: Case, method: str) -> Job:
    counts = data.claims(case).counts
    graph = data.claims(case).graph
    model = mtc.AutoMTC(graph) if method == "auto" else mtc.MTC(10, graph, 20, tol=0)
    model.fit(mtc.Reports.from_array(counts[:, :, :-1]))
    delays = np.arange(counts.shape[3])
    arrivals = np.ascontiguousarray(counts[:, :, -1 - delays, delays])
    return lambda: copy.copy(model).update(arrivals)


def weekly_job(case: Case) -> Job:
    """An update of the default, and its nowcast with seven quantiles."""
    updated = update(case, "auto")
    return lambda: updated().nowcast(LEVELS)


def reading(path: Path, max_delay: int) -> Job:
    return partial(mtc.read_reports, path, max_delay)


def passes(make: Callable[[], Any], modes: Sequence[int], rank: int = 10) -> Job:
    """The MTTKRP of some modes of a tensor."""
    tensor = make()
    factors = data.factors(tensor.shape, rank)
    return lambda: [mtc.mttkrp(tensor, factors, mode) for mode in modes]


def peak_memory(make: Callable[[], Job]) -> Job:
    """A job whose figure is another's megabytes above its input."""
    job = make()
    return lambda: Seconds(peak_megabytes(job))


def command(path: Path, *, cold: bool = False) -> Job:
    """A nowcast with two quantiles, in a new process that finds the same release as this one."""
    words = ["-m", "mtc_fast", "nowcast", path.absolute(), "--quantiles", "0.025", "0.975"]
    return process(words, Path(mtc.__file__).parents[1], cold=cold)
