"""Blocks on the workers of a Dask cluster. Dask schedules, moves and recomputes: this only hands it the maps."""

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

# Seconds: for a scheduler to answer, for a cluster to have no worker, and between looks at it during a map.
_CONNECT = 5
_NO_WORKERS = 20
_LOOK = 2
# Dask warns of a message of 10 MB, but one of ours holds the factor rows of all of a worker's blocks.
_LARGE_MESSAGE = "1GB"
_KEY_PREFIX = "mtc_fast-"
_AGAIN = "No saved model was changed. Read the reports or load the model again."


def _lost(cause: str) -> ConnectionError:
    return ConnectionError(f"The cluster has lost blocks that it cannot compute again ({cause}). {_AGAIN}")


@dataclass(frozen=True)
class _Task:
    """One block's call, whose arguments may be calls too. Dask looks for no task inside it."""

    function: Callable[..., Any]
    arguments: Sequence[Any]


@dataclass(frozen=True)
class _Result:
    """Stands in a call for one of the earlier results that its task is given."""

    position: int


def _without_futures(value: Any, futures: list[Any]) -> Any:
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
    """A task that found no worker at all goes on waiting for the one that it prefers, even if that has died."""

    def unpin(dask_scheduler: Any) -> None:
        """Defined here so that it travels whole."""
        stranded = [task.key for task in dask_scheduler.unrunnable if str(task.key).startswith(_KEY_PREFIX)]
        dask_scheduler.set_restrictions(dict.fromkeys(stranded))
        dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), f"{_KEY_PREFIX}unpin")

    client.run_on_scheduler(unpin)


@dataclass(frozen=True, eq=False)
class Remote(Blocks[T]):
    """Its items are futures, calls or small values. Block n stays on one worker, unless that dies or falls behind."""

    client: Any
    workers: tuple[str, ...]

    @property
    def n_workers(self) -> int:
        return len(self.workers)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy holds the blocks themselves."""
        return Blocks, (list(self), self.edges)

    def _holding(self, futures: list[Any], edges: tuple[int, ...] | None = None) -> "Remote[Any]":
        return replace(self, items=futures, edges=edges or self.edges)

    def submit(self, calls: Sequence[_Task]) -> list[Any]:
        """One message for each worker, since a message costs the scheduler more than a task."""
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
        """Dask would wait for ever on a cluster that has lost all its workers."""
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
                if future.status != "finished":  # so the error is the first block's, as on threads
                    future.result()
            return self.client.gather(list(futures))
        except (KilledWorker, CancelledError) as error:
            raise _lost(type(error).__name__) from None

    def view(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        return self._holding([_Task(function, call) for call in self._calls(arguments)])

    def apply(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        """It waits for nothing, so an error comes with the next results that are fetched."""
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
        """As tasks, which the scheduler keeps and can run again. What is scattered would die with its worker."""
        futures = []
        for item, worker in zip(items, itertools.cycle(self.workers)):
            futures += replace(self, workers=(worker,)).submit([_Task(itemgetter(0), [[item]])])
            self._wait(futures[-1])
        return self._holding(futures, edges)


def on_cluster(client: Any) -> Blocks[Any]:
    """No blocks yet, on a client's workers, or in this process for None."""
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
        """Defined here so that it travels whole, and runs on a worker that lacks the package too."""
        os.environ.setdefault("POLARS_MAX_THREADS", str(dask_worker.state.nthreads))
        try:
            return {"mtc_fast": __import__("mtc_fast").__version__, "polars": __import__("polars").__version__}
        except ImportError:
            return {"mtc_fast": "none"}

    # Rows are compared by polars' hashes, which hold only within one version.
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
    """A client of the scheduler at an address, or None for none."""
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
