"""Jobs on a warehouse export. Each runs in a new process, so that its peak is that of the whole process."""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import mtc_fast as mtc

from .exports import FIRST_DAY, MAX_DELAY, READING
from .measure import peak_of_process

QUANTILES = (0.025, 0.5, 0.975)


def read(folder: Path) -> tuple[int, ...]:
    return mtc.read_reports(folder, **READING).shape


def _grouped(folder: Path) -> Any:
    import polars as pl

    service, paid = ((pl.col(name) - FIRST_DAY.item()).dt.total_days() // 7 for name in ("service_date", "paid_date"))
    lines = pl.scan_parquet(folder / "*.parquet").select("location", "feature", date=service, delay=paid - service)
    return lines.filter(pl.col("delay") <= MAX_DELAY).group_by(pl.all()).len().collect(engine="streaming")


def group_by(folder: Path) -> int:
    """The baseline: polars, streaming to the same cells."""
    return len(_grouped(folder))


def agrees(folder: Path) -> bool:
    reports = mtc.read_reports(folder, **READING)
    cells = _grouped(folder)
    labels = {"location": reports.locations, "feature": reports.features}
    places = [cells[key].replace_strict(names, range(len(names))) for key, names in labels.items()]
    expected = np.zeros(reports.shape)
    expected[*places, cells["date"], cells["delay"]] = cells["len"]
    return np.array_equal(np.nan_to_num(reports.to_array()), expected)


def nowcast(folder: Path, by: list[str] | None = None, client: Any = None) -> int:
    model = mtc.AutoMTC().fit(mtc.read_reports(folder, client=client, **READING))
    return len(model.nowcast(QUANTILES, by).to_frame())


@contextmanager
def two_workers() -> Iterator[Any]:
    from dask.distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its health pages, on any free port
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def on_cluster(folder: Path) -> tuple[float, float]:
    """Its seconds once the cluster is up, and the larger worker's peak. The scheduler is in the client's process."""
    with two_workers() as client:
        started = time.perf_counter()
        nowcast(folder, ["location"], client)
        return time.perf_counter() - started, max(client.run(peak_of_process).values())


def traffic(folder: Path) -> dict[str, tuple[float, ...]]:
    """For one more origin of AutoMTC, and one more iteration of MTC: round trips, tasks, and bytes out and back."""
    from mtc_fast.blocks.cluster import Remote, _without_futures

    totals = np.zeros(4)
    marks: list[Any] = []
    submit = Remote.submit
    fetch = Remote._fetch

    def submitted(self: Remote[Any], calls: Any) -> list[Any]:
        totals[1:3] += len(calls), sum(len(pickle.dumps(_without_futures(call, []))) for call in calls)
        return submit(self, calls)

    def fetched(self: Remote[Any], futures: Any) -> list[Any]:
        results = fetch(self, futures)
        totals[[0, 3]] += 1, len(pickle.dumps(results))
        return results

    found = {}
    with two_workers() as client, patch.object(Remote, "submit", submitted), patch.object(Remote, "_fetch", fetched):
        reports = mtc.read_reports(folder, client=client, **READING)
        for name, model in {"AutoMTC": mtc.AutoMTC(), "MTC": mtc.MTC(max_iter=9, tol=0)}.items():
            model.fit(reports, progress=lambda *_: marks.append(totals.copy()))
            found[name] = tuple(np.median(np.diff(marks[-9:], axis=0), axis=0))
            marks.clear()
    return found
