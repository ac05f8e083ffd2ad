"""Blocks on the workers of a Dask cluster.

This module only submits the maps. Dask schedules them, moves their data and recomputes lost results.
"""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from mtc_fast._types import Array
from mtc_fast._version import __version__
from mtc_fast.blocks.blocks import HERE, Blocks, listed
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.kernels.threads import threads

T = TypeVar("T", covariant=True)
R = TypeVar("R")
Sent = TypeVar("Sent")

_CONNECT = 5  # seconds to wait for the scheduler
_NO_WORKERS = 20  # seconds to wait for a cluster that has no worker
_LOOK = 2  # seconds between polls of the cluster during a map
# Dask warns of messages over 10 MB. Ours can be larger, since one holds the factor rows of all of a worker's blocks.
_LARGE_MESSAGE = "1GB"
_KEY_PREFIX = "mtc_fast-"
_AGAIN = "No saved model was changed. Read the reports or load the model again."


def _lost(cause: str) -> ConnectionError:
    return ConnectionError(f"The cluster has lost blocks that it cannot compute again ({cause}). {_AGAIN}")


@dataclass(frozen=True)
class _Task:
    """A deferred call for one block, whose arguments may be calls too. It is opaque to Dask."""

    function: Callable[..., Any]
    arguments: Sequence[Any]


@dataclass(frozen=True)
class _Result:
    """A placeholder in a `_Task` for one of the earlier results that Dask passes to it."""

    position: int


def _without_futures(value: Any, futures: list[Any]) -> Any:
    """Replace each future in a call by a `_Result`, and append the future to ``futures``."""
    from dask.distributed import Future

    if isinstance(value, Future):
        if value.cancelled():
            raise _lost("a worker that held some has died")
        futures.append(value)
        return _Result(len(futures) - 1)
    if isinstance(value, _Task):
        return _Task(value.function, [_without_futures(each, futures) for each in value.arguments])
    return value


def _evaluated(value: Any, results: list[Any]) -> Any:
    if isinstance(value, _Task):
        return value.function(*(_evaluated(each, results) for each in value.arguments))
    return results[value.position] if isinstance(value, _Result) else value


def _run(call: _Task, results: list[Any]) -> Any:
    with threads(1):  # Dask runs as many tasks at once as it gave the worker threads
        return _evaluated(call, results)


def _unpin_stranded(client: Any) -> None:
    """Let our tasks that found no worker run on any worker.

    Such a task would otherwise keep waiting for the worker that it prefers, even if that one has died.
    """

    def unpin(dask_scheduler: Any) -> None:
        """Lift the restrictions on the scheduler. The function is nested so that it is pickled by value."""
        stranded = [task.key for task in dask_scheduler.unrunnable if str(task.key).startswith(_KEY_PREFIX)]
        dask_scheduler.set_restrictions(dict.fromkeys(stranded))
        dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), f"{_KEY_PREFIX}unpin")

    client.run_on_scheduler(unpin)


@dataclass(frozen=True, eq=False)
class Remote(Blocks[T]):
    """Blocks on Dask workers, whose items are futures, deferred calls or small values.

    Each block stays on one worker, unless that worker dies or falls behind.
    """

    client: Any
    workers: tuple[str, ...]

    @property
    def n_workers(self) -> int:
        return len(self.workers)

    def __reduce__(self) -> tuple[Any, ...]:
        """Fetch the items, so that a pickle or a deep copy holds local blocks."""
        return Blocks, (list(self), self.edges)

    def _holding(self, futures: list[Any], edges: tuple[int, ...] | None = None) -> "Remote[Any]":
        return replace(self, items=futures, edges=edges or self.edges)

    def submit(self, calls: Sequence[_Task]) -> list[Any]:
        """Submit the calls to their workers, and return a future for each.

        Each worker's calls go in one message, since a message costs the scheduler more than a task.
        """
        from dask import config

        if self.client.status != "running":
            raise _lost("the client is closed, or its scheduler has gone")
        futures = list[Any](calls)
        for first, worker in enumerate(self.workers[: len(calls)]):
            own = slice(first, None, self.n_workers)
            earlier: list[list[Any]] = [[] for _ in calls[own]]
            closed = list(map(_without_futures, calls[own], earlier))
            keys = [f"{_KEY_PREFIX}{uuid4().hex}" for _ in closed]
            with config.set({"distributed.admin.large-graph-warning-threshold": _LARGE_MESSAGE}):
                futures[own] = self.client.map(
                    _run, closed, earlier, key=keys, workers=[worker], allow_other_workers=True
                )
        return futures

    def _wait(self, future: Any) -> None:
        """Wait for a future, but raise if the cluster stays without workers, where Dask would wait for ever."""
        staffed = time.monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(_LOOK)
                return
            if self.client.nthreads():
                staffed = time.monotonic()
                _unpin_stranded(self.client)
            elif time.monotonic() - staffed > _NO_WORKERS:
                raise ConnectionError(f"The cluster has had no worker for {_NO_WORKERS} seconds. {_AGAIN}")

    def _fetch(self, futures: Sequence[Any]) -> list[Any]:
        from dask.distributed import KilledWorker

        try:
            for future in futures:
                self._wait(future)
                if future.status != "finished":  # raise the error of the first block that failed, as threads do
                    future.result()
            return self.client.gather(list(futures))
        except (KilledWorker, CancelledError) as error:
            raise _lost(type(error).__name__) from None

    def view(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        return self._holding([_Task(function, call) for call in self._calls(arguments)])

    def apply(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        """Submit a call for each block without waiting, so any error is raised when results are next fetched."""
        return self._holding(self.submit(self.view(function, *arguments).items))

    def map(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        return self._fetch(self.apply(function, *arguments).items)

    def split(self, function: Callable[..., tuple[R, Sent]], *arguments: Any) -> tuple[Blocks[R], list[Sent]]:
        both = self.apply(function, *arguments)
        return both.view(itemgetter(0)), both.map(itemgetter(1))

    def gather(self, function: Callable[..., Array], *arguments: Any) -> Array:
        return np.concatenate(self.map(function, *arguments), axis=1)

    def __iter__(self) -> Iterator[T]:
        return (self._fetch([future])[0][0] for future in self.zipped().items)

    def exchanged(self, narrow: Callable[[T, slice], R], edges: tuple[int, ...]) -> Blocks[list[R]]:
        pieces = [self.apply(narrow, span).items for span in Blocks((), edges).spans]
        return self._holding([_Task(listed, each) for each in pieces], edges)

    def placed(self, items: Iterable[R], edges: tuple[int, ...] | None = None) -> Blocks[R]:
        """Send large items to the workers one at a time, as tasks that the scheduler keeps and can run again.

        Scattered data would be lost with its worker.
        """
        futures = []
        for item, worker in zip(items, itertools.cycle(self.workers)):
            futures += replace(self, workers=(worker,)).submit([_Task(itemgetter(0), [[item]])])
            self._wait(futures[-1])
        return self._holding(futures, edges)


def on_cluster(client: Any) -> Blocks[Any]:
    """Return an empty `Blocks` on a Dask client's workers, or in this process if ``client`` is None.

    Every worker must have the same versions of mtc_fast and polars as this process.
    """
    if client is None:
        return HERE
    import polars

    if not (hasattr(client, "scatter") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    if client.status != "running":
        raise InputError("The client is closed, or its scheduler does not answer. Connect again.")
    demand = client.submit(int, pure=False)  # an adaptive cluster starts a worker only for a task
    try:
        client.wait_for_workers(1, _NO_WORKERS)
    except TimeoutError:
        raise InputError("The cluster has no worker. Start some with: dask worker ADDRESS") from None

    def prepare(dask_worker: Any) -> dict[str, str]:
        """Set a worker's default number of polars threads, and return its package versions.

        The function is nested so that it is pickled by value, and so runs on a worker that lacks mtc_fast too.
        """
        os.environ.setdefault("POLARS_MAX_THREADS", str(dask_worker.state.nthreads))
        try:
            return {"mtc_fast": __import__("mtc_fast").__version__, "polars": __import__("polars").__version__}
        except ImportError:
            return {"mtc_fast": "none"}

    # Rows are compared by polars' hashes, which are stable only within one version.
    versions = client.run(prepare)
    ours = {"mtc_fast": __version__, "polars": polars.__version__}
    demand.release()
    for (worker, theirs), package in itertools.product(versions.items(), ours):
        if theirs[package] != ours[package]:
            raise InputError(
                f"The worker {worker} has version {theirs[package]} of {package}, and this process has "
                f"{ours[package]}. Install the same on every worker."
            )
    return Remote((), (), client, tuple(sorted(versions)))


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Open a Dask client of the scheduler at ``address`` for a ``with`` block, or yield None for no address."""
    if address is None:
        yield None
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise missing_extra("A cluster", "dask") from None
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        reason = "does not answer" if isinstance(error, OSError) else f"cannot be reached ({error})"
        raise InputError(f"The scheduler at {address} {reason}. Check its address, and that it runs.") from None
    with client:
        yield client
