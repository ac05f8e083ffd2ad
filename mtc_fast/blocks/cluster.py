"""Blocks on the workers of a Dask cluster. Dask schedules, moves and recomputes: this only hands it the maps."""

import os
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, TypeVar

from mtc_fast._version import __version__
from mtc_fast.blocks.blocks import HERE, Blocks
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.kernels.threads import threads

T = TypeVar("T", covariant=True)
R = TypeVar("R")
Sent = TypeVar("Sent")

# Seconds: for a scheduler to answer, for a cluster to have no worker, and between looks at it during a map.
_CONNECT, _NO_WORKERS, _LOOK = 5, 20, 2
_AGAIN = "No saved model was changed. Read the reports or load the model again."


@dataclass(frozen=True)
class _Call:
    """One block's call, closed so that Dask looks for no task in it. Results of earlier tasks fill the ``slots``."""

    function: Callable[..., Any]
    arguments: Sequence[Any]
    slots: Sequence[int]


def _run(call: _Call, *results: Any) -> Any:
    arguments = list(call.arguments)
    for slot, result in zip(call.slots, results, strict=True):
        arguments[slot] = result
    with threads(1):  # Dask runs as many tasks at once as it gave the worker threads
        return call.function(*arguments)


@dataclass(frozen=True, eq=False)
class Remote(Blocks[T]):
    """Its items are futures, or small values. Block n belongs to one worker, and goes to another only if that dies."""

    client: Any
    workers: tuple[str, ...]

    @property
    def n_workers(self) -> int:
        return len(self.workers)

    def _holding(self, futures: list[Any], edges: tuple[int, ...] | None = None) -> "Remote[Any]":
        return replace(self, items=futures, edges=edges or self.edges)

    def _submit(self, function: Callable[..., Any], calls: list[list[Any]], places: Sequence[int]) -> list[Any]:
        from dask.distributed import Future

        name, futures = f"mtc_fast.{getattr(function, '__name__', 'block')}", []
        for call, place in zip(calls, places, strict=True):
            slots = [slot for slot, each in enumerate(call) if isinstance(each, Future)]
            closed = _Call(function, [None if slot in slots else each for slot, each in enumerate(call)], slots)
            where = {"workers": [self.workers[place % len(self.workers)]], "allow_other_workers": True}
            futures.append(
                self.client.submit(
                    _run, closed, *(call[slot] for slot in slots), key=f"{name}-{uuid.uuid4().hex}", **where
                )
            )
        return futures

    def _fetch(self, futures: Sequence[Any]) -> list[Any]:
        from dask.distributed import KilledWorker, wait

        try:
            staffed = time.monotonic()
            while time.monotonic() - staffed < _NO_WORKERS:
                try:
                    wait(futures, _LOOK)
                except TimeoutError:
                    staffed = time.monotonic() if self.client.nthreads() else staffed
                else:
                    for future in futures:  # so that the error is the first block's, as on threads
                        if future.status != "finished":
                            future.result()
                    return self.client.gather(list(futures))
        except (KilledWorker, CancelledError) as error:
            raise ConnectionError(
                f"The cluster lost blocks that it could not compute again ({type(error).__name__}). {_AGAIN}"
            ) from None
        raise ConnectionError(f"The cluster has had no worker for {_NO_WORKERS} seconds. {_AGAIN}")

    def apply(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        """It waits for nothing, so an error comes with the next results that are fetched."""
        return self._holding(self._submit(function, self._calls(arguments), range(len(self.items))))

    def map(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        return self._fetch(self.apply(function, *arguments).items)

    def split(self, function: Callable[..., tuple[R, Sent]], *arguments: Any) -> tuple[Blocks[R], list[Sent]]:
        both = self.apply(function, *arguments)
        return both.apply(itemgetter(0)), both.map(itemgetter(1))

    def __iter__(self) -> Iterator[T]:
        return (self._fetch([future])[0] for future in self.items)

    def exchanged(self, narrow: Callable[[T, slice], R], edges: tuple[int, ...]) -> Blocks[list[R]]:
        pieces = [list(self.apply(narrow, span).items) for span in Blocks((), edges).spans]
        return self._holding(self._submit(lambda *each: list(each), pieces, range(len(pieces))), edges)

    def placed(self, items: Iterable[R], edges: tuple[int, ...] | None = None) -> Blocks[R]:
        homes = (self.workers[n % len(self.workers)] for n in range(sys.maxsize))
        futures = [self.client.scatter([item], [home], hash=False)[0] for item, home in zip(items, homes, strict=False)]
        return self._holding(futures, edges)


def on_cluster(client: Any) -> Blocks[Any]:
    """No blocks yet, on a client's workers, or in this process for None."""
    if client is None:
        return HERE
    if not (hasattr(client, "scatter") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    if client.status != "running":
        raise InputError("The client is closed, or its scheduler does not answer. Connect again.")
    try:
        client.wait_for_workers(1, _NO_WORKERS)
    except TimeoutError:
        raise InputError("The cluster has no worker. Start some with: dask worker ADDRESS") from None

    def prepare(dask_worker: Any) -> str:
        """Defined here so that it travels whole, and runs on a worker that lacks the package too."""
        os.environ.setdefault("POLARS_MAX_THREADS", str(dask_worker.state.nthreads))
        try:
            return str(__import__("mtc_fast").__version__)
        except ImportError:
            return "none"

    versions = client.run(prepare)
    if other := next((worker for worker, version in versions.items() if version != __version__), None):
        raise InputError(
            f"The worker {other} has version {versions[other]} of mtc_fast, and this process has {__version__}. "
            "Install the same on every worker."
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
