"""Blocks in this process, and on a stand-in for a Dask client that runs each task at once."""

import os
import pickle
import sys
from concurrent.futures import CancelledError
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.blocks import cluster
from mtc_fast.blocks.blocks import HERE, block_edges


@pytest.mark.parametrize(
    ("shape", "edges"),
    [
        ((9000, 2), (0, 9000)),
        ((18_001, 1), (0, 9000, 18_001)),
        ((10, 5000), (0, 2, 5, 7, 10)),
        ((3, 10**6), (0, 1, 2, 3)),
    ],
)
def test_blocks_are_even_in_number_and_never_empty(shape, edges):
    assert block_edges(*shape) == edges


class Done:
    status = "finished"

    def __init__(self, value):
        self.value = value

    def done(self):
        return True

    def cancelled(self):
        return False


class Client:
    status = "running"
    scatter = nthreads = None

    def __init__(self):
        self.places = []

    def map(self, function, calls, earlier, key, workers, allow_other_workers):
        assert allow_other_workers
        self.places += workers * len(calls)
        return [Done(function(call, self.gather(own))) for call, own in zip(calls, earlier, strict=True)]

    def gather(self, futures):
        return [each.value for each in futures]


@pytest.fixture
def remote(monkeypatch):
    monkeypatch.setattr("dask.distributed.Future", Done)
    return cluster.Remote((), (), Client(), ("a", "b"))


@pytest.mark.parametrize("is_local", [True, False])
def test_each_map_gives_a_block_its_own_items(remote, is_local):
    blocks = (HERE if is_local else remote).placed([10, 20, 30], (0, 1, 3, 4))
    assert blocks.map(lambda item, own, shared: (item, own, shared), blocks.cut("wxyz"), 5) == [
        (10, "w", 5),
        (20, "xy", 5),
        (30, "z", 5),
    ]
    kept, sent = blocks.split(divmod, 7)
    assert list(kept.zipped(blocks)) == [[1, 10], [2, 20], [4, 30]]
    assert (sent, list(pickle.loads(pickle.dumps(kept)))) == ([3, 6, 2], [1, 2, 4])
    moved = blocks.exchanged(lambda item, span: item + span.stop, (0, 2, 4))
    assert (list(moved), moved.edges) == ([[12, 22, 32], [14, 24, 34]], (0, 2, 4))
    assert blocks.tasks([1, 2]).edges == (0, 1, 2)
    gathered = blocks.gather(lambda item, own: np.full((1, 2 * len(own), 1), item), blocks.cut("wxyz"))
    assert_array_equal(gathered.ravel(), [10, 10, 20, 20, 20, 20, 30, 30])


def test_blocks_are_dealt_to_the_workers_in_turn(remote):
    remote.placed([1, 2, 3], (0, 1, 2, 3)).apply(abs)
    assert remote.client.places == [*"aba", *"aab"]


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [(CancelledError(), ConnectionError, "lost blocks.*CancelledError"), (KeyError("own"), KeyError, "own")],
)
def test_a_failed_task_raises_its_error_or_the_loss(remote, error, raised, message):
    remote.client.map = lambda *_, **__: [Mock(status="error", **{"result.side_effect": error})]
    with pytest.raises(raised, match=message):
        remote.tasks([1]).map(abs)


def test_lost_blocks_say_why_and_what_to_do(remote):
    blocks = remote.placed([1], (0, 1))
    blocks.items[0].cancelled = lambda: True
    with pytest.raises(ConnectionError, match=r"has died.*load the model again"):
        blocks.map(abs)
    remote.client.status = "closed"
    with pytest.raises(ConnectionError, match="the client is closed"):
        blocks.map(abs)


def test_the_wait_for_workers_counts_from_when_the_last_was_seen(remote, monkeypatch):
    monkeypatch.setattr(cluster, "time", SimpleNamespace(monotonic=count(0, 8).__next__))
    remote.client.map = lambda *_, **__: [Mock(**{"done.return_value": False, "exception.side_effect": TimeoutError})]
    remote.client.nthreads = Mock(side_effect=[{}, {}, {"a": 1}, {}, {}, {}])
    scheduler = Mock(unrunnable=[SimpleNamespace(key="mtc_fast-1"), SimpleNamespace(key="theirs")])
    remote.client.run_on_scheduler = lambda function: function(scheduler)
    with pytest.raises(ConnectionError, match="no worker for 20 seconds"):
        remote.tasks([1]).map(abs)
    assert remote.client.nthreads.call_count == 6
    scheduler.set_restrictions.assert_called_once_with({"mtc_fast-1": None})
    assert scheduler.transitions.call_args.args[0] == {"mtc_fast-1": "processing"}


@pytest.mark.parametrize(
    ("client", "message"),
    [
        ("text", "must be a dask.distributed.Client, not str"),
        (Mock(status="closed"), "closed.*Connect again"),
        (Mock(status="running", **{"wait_for_workers.side_effect": TimeoutError}), "no worker.*dask worker ADDRESS"),
    ],
)
def test_an_unusable_client_is_refused(client, message):
    with pytest.raises(mtc.InputError, match=message):
        cluster.on_cluster(client)


@pytest.mark.parametrize("package", ["mtc_fast", "polars"])
def test_every_worker_must_have_our_versions(monkeypatch, package):
    monkeypatch.setattr(os, "environ", {})
    worker = SimpleNamespace(state=SimpleNamespace(nthreads=3))
    client = Mock(status="running", run=lambda prepare: {"b": prepare(worker), "a": prepare(worker)})
    assert cluster.on_cluster(client).workers == ("a", "b")
    assert os.environ == {"POLARS_MAX_THREADS": "3"}
    client.run = lambda prepare: {"a": prepare(worker), "b": prepare(worker) | {package: "0.0"}}
    with pytest.raises(mtc.InputError, match=f"worker b has version 0.0 of {package}.*Install the same"):
        cluster.on_cluster(client)


@pytest.mark.parametrize(("error", "reason"), [(OSError(), "does not answer"), (ValueError("bad"), r"reached \(bad\)")])
def test_a_scheduler_that_cannot_be_reached_is_named(monkeypatch, error, reason):
    monkeypatch.setattr("dask.distributed.Client", Mock(side_effect=error))
    with pytest.raises(mtc.InputError, match=f"at nowhere .*{reason}. Check"), cluster.connected("nowhere"):
        pass


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.distributed", None)
    with pytest.raises(ImportError, match=r"A cluster.*dask"), cluster.connected("nowhere"):
        pass
