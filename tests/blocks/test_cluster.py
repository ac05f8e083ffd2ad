"""On worker processes that the tests start themselves, on the loopback address."""

import os
import pickle
import platform
import signal
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from mtc_fast.blocks import cluster
from mtc_fast.cli import main
from mtc_fast.io import read
from mtc_fast.reports import unwrap
from tests.helpers.tables import increments, locations, reported_in, running, write_parts

pytestmark = [
    pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning"),
    pytest.mark.usefixtures("small_blocks"),
]
GRAPH = list(zip(locations(9), locations(9)[1:], strict=False))
METHODS = {
    "AutoMTC": partial(mtc.AutoMTC, GRAPH),
    "MTC": partial(mtc.MTC, 3, GRAPH, max_iter=4, solver="hals"),
    "ChainLadder": mtc.ChainLadder,
    "Naive": mtc.Naive,
}


@pytest.fixture
def table(claims):
    """With two unknown counts, one of them recent."""
    frame = increments(claims.counts[:, :, :16])
    return frame.with_columns(count=pl.when(~pl.int_range(pl.len()).is_in([20, 50])).then("count"))


@pytest.fixture
def parts(table, tmp_path):
    return write_parts(reported_in(table, 0, 14), tmp_path / "parts", 4)


def use_workers(monkeypatch, n_workers):
    def fewer(client):
        home = cluster.on_cluster(client)
        return home if client is None else replace(home, workers=home.workers[:n_workers])

    monkeypatch.setattr(read, "on_cluster", fewer)


def assert_same(one, other):
    assert_frame_equal(*(model.nowcast([0.1, 0.9]).to_frame() for model in (one, other)), rel_tol=1e-6)


@pytest.mark.parametrize(
    ("name", "n_workers"), [("AutoMTC", 1), ("AutoMTC", 3), ("MTC", 2), ("ChainLadder", 3), ("Naive", 2)]
)
def test_results_agree_with_the_local_fit(client, table, parts, monkeypatch, name, n_workers):
    use_workers(monkeypatch, n_workers)
    local, remote = (METHODS[name]().fit(mtc.read_reports(parts, 3, parts=True, client=c)) for c in (None, client))
    holders = client.who_has(unwrap(remote.reports_).counts.stored.items)
    assert len(set().union(*holders.values())) == n_workers
    assert_allclose(remote.nowcast().estimate, local.nowcast().estimate, rtol=1e-6)
    for model in (local, remote):
        model.update(reported_in(table, 15, 15))
    assert_same(local, remote)


def test_totals_draws_and_files_follow_the_counts(client, parts, tmp_path):
    local, remote = (mtc.AutoMTC().fit(mtc.read_reports(parts, 3, parts=True, client=c)) for c in (None, client))
    for by in (None, ["location"], []):
        assert_frame_equal(remote.outstanding([0.1], by), local.outstanding([0.1], by), rel_tol=1e-6)
        assert_allclose(remote.sample(5, by), local.sample(5, by), rtol=1e-6)
    assert remote.choices_ == local.choices_
    local.save(tmp_path / "local.mtc")
    remote.save(tmp_path / "remote.mtc")
    assert (tmp_path / "local.mtc").read_bytes() == (tmp_path / "remote.mtc").read_bytes()
    spread = mtc.load(tmp_path / "local.mtc", client=client)
    assert unwrap(spread.reports_).counts.stored.n_workers == 3
    assert_same(*(model.update(np.ones((9, 2, 4))) for model in (spread, local)))


def test_running_totals_and_a_new_location(client, claims, tmp_path):
    table = running(increments(claims.counts)).rename({"count": "confirm"})
    parts = write_parts(reported_in(table, 0, 24).filter(pl.col("location") != "01005"), tmp_path / "parts", 3)
    models = [mtc.Naive().fit(mtc.read_reports(parts, 3, parts=True, client=c)).update(table) for c in (None, client)]
    assert_array_equal(*(model.reports_.to_array() for model in models))


def test_a_worker_dies_in_the_middle_of_a_fit(client, parts):
    reports = mtc.read_reports(parts, 3, parts=True, client=client)
    killed = []

    def kill_one(done, total):
        if done == total // 2:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    model = mtc.AutoMTC().fit(reports, progress=kill_one)
    assert_same(model, mtc.AutoMTC().fit(mtc.read_reports(parts, 3, parts=True)))
    client.wait_for_workers(3)
    assert killed[0] not in client.run(os.getpid).values()


def test_a_loaded_model_survives_the_death_of_a_worker(client, parts, tmp_path):
    path = tmp_path / "m.mtc"
    here = mtc.AutoMTC().fit(mtc.read_reports(parts, 3, parts=True))
    here.save(path)
    model = mtc.load(path, client=client)
    path.unlink()
    client.restart_workers(list(client.nthreads())[:1])
    assert_allclose(model.nowcast().estimate, here.nowcast().estimate)


def test_an_adaptive_cluster_starts_its_first_worker(parts):
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as idle, Client(idle, set_as_default=False) as own:
        idle.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        found = mtc.read_reports(parts, 3, parts=True, client=own).reported
    assert_array_equal(found, mtc.read_reports(parts, 3, parts=True).reported)


def test_a_path_that_the_workers_cannot_see_or_another_version(client, parts, monkeypatch):
    with pytest.raises(mtc.InputError, match="workers cannot see"):
        mtc.read_reports(parts / "absent.csv", client=client)
    monkeypatch.setattr(pl, "__version__", "1.0.0")
    with pytest.raises(mtc.InputError, match=r"of polars, and this process has 1\.0\.0"):
        mtc.read_reports(parts, client=client)
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(mtc.InputError, match=r"this process has 0\.0\.0"):
        mtc.read_reports(parts, client=client)


def test_the_command(client, parts, capsys, monkeypatch):
    command = ["nowcast", str(parts), "--parts", "--max-delay", "3", "--method", "chain-ladder"]
    outputs = []
    for cluster_flag in ([], ["--cluster", client.scheduler.address]):
        assert main(command + cluster_flag) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    monkeypatch.setattr(cluster, "_CONNECT", 0.5)
    with socket.socket() as silent:  # bound by this test, and never listening
        silent.bind(("127.0.0.1", 0))
        assert main([*command, "--cluster", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]) == 2
    assert "does not answer" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_one_file_a_pickle_and_a_backtest(client, table, tmp_path):
    reported_in(table, 0, 14).write_csv(tmp_path / "t.csv")
    local, remote = (mtc.Naive().fit(mtc.read_reports(tmp_path / "t.csv", 3, client=c)) for c in (None, client))
    scores = [
        mtc.backtest(m.reports_, {"n": m}, 1, e).by_horizon for m, e in ((local, None), (remote, client.get_executor()))
    ]
    assert_frame_equal(*scores)
    assert_same(local.update(table), pickle.loads(pickle.dumps(remote.update(table))))


def test_a_nowcast_goes_on_after_the_last_worker_restarts(parts):
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as one, Client(one, set_as_default=False) as own:
        model = mtc.ChainLadder().fit(mtc.read_reports(parts, 3, parts=True, client=own))
        before = model.nowcast().to_frame()
        own.restart_workers(list(own.nthreads()))
        found = []
        waiter = threading.Thread(target=lambda: found.append(model.nowcast().to_frame()), daemon=True)
        waiter.start()
        waiter.join(120)
    assert_frame_equal(found[0], before)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the processor named is an x86")
def test_a_client_with_narrower_vectors_than_its_workers(client, parts, tmp_path):
    code = f"""
import numpy as np, mtc_fast as mtc
from dask.distributed import Client
reports = mtc.read_reports({str(parts)!r}, 3, parts=True, client=Client({client.scheduler.address!r}))
np.save({str(tmp_path / "estimate.npy")!r}, mtc.AutoMTC().fit(reports).nowcast().estimate)
"""
    narrow = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=os.environ | narrow, check=True, timeout=200)
    here = mtc.AutoMTC().fit(mtc.read_reports(parts, 3, parts=True)).nowcast().estimate
    assert_allclose(np.load(tmp_path / "estimate.npy"), here, rtol=1e-3)


@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.CapeCod(periods=4)])
def test_the_further_questions_on_a_cluster(model, claims, client, small_blocks, tmp_path):
    members = np.random.default_rng(0).uniform(50, 150, (9, 2, 26))
    model.fit(mtc.Reports.from_array(claims.counts, exposure=members)).save(tmp_path / "model.mtc")
    remote = mtc.load(tmp_path / "model.mtc", client=client)
    arrivals = claims.counts[:, :, 0]
    chosen = {"by": ["feature"], "select": {"location": ["0", "8"]}}
    tables = []
    for each in (model, remote):
        each.update(arrivals, exposure=members[..., 0])
        tables.append([each.trend(quantiles=[0.9], per=10), each.forecast(2, [0.9], **chosen), each.run_off(**chosen)])
    for local, found in zip(*tables, strict=True):
        assert_frame_equal(local, found)
