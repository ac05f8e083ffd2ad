"""The scheduler that spreads blocks of work over threads.

Work is cut into blocks by its size alone, and partial sums are added in block order, so neither the number of
threads nor which of them takes a block ever changes a result.

Kernels release the GIL, so plain Python threads run them in parallel. Such threads sleep while idle, serve any number
of callers at once, and start afresh after a fork. Each of Numba's own threading layers fails at one of these.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, Concatenate, ParamSpec, TypeVar

import numba

from mtc_fast.kernels.blas import one_blas_thread, one_in_this_thread
from mtc_fast.kernels.policy import helper, kernel

P = ParamSpec("P")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Divides evenly among 2, 3, 4, 6, 8, 12, 16 and 24 threads.
_MAX_BLOCKS = 48
# The fewest multiply-adds for which a block is worth waking a thread.
_BLOCK_WORK = 6_000_000

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_cores: ContextVar["_Cores | None"] = ContextVar("cores", default=None)
# The exceptions of the map that this thread works for, by block position. An interruption has position -1.
_failures: ContextVar[dict[int, BaseException] | None] = ContextVar("failures", default=None)


class _Process:
    """Thread state that belongs to one process, and must not be inherited through a fork."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.helpers = ThreadPoolExecutor(2 * numba.config.NUMBA_NUM_THREADS, "mtc_fast")  # some wait on inner maps


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


def allowed_threads() -> int:
    """Return the number of threads that a map may use, within the limit that `threads` has set.

    ``NUMBA_NUM_THREADS`` and ``numba.set_num_threads`` limit these threads as they do Numba's own.
    """
    try:
        numba.threading_layer()
        cores = numba.get_num_threads()
    except ValueError:  # Numba has started no pool, and asking for its size would start one
        cores = numba.config.NUMBA_NUM_THREADS
    return min(cores, _thread_limit.get() or cores)


class _Cores:
    """A count of the free cores, which a map shares with all maps nested in its blocks."""

    def __init__(self, n_free: int) -> None:
        self.n_free = n_free
        self._lock = threading.Lock()

    def add(self, n_cores: int) -> None:
        with self._lock:
            self.n_free += n_cores

    def give_back(self, _: Future[None]) -> None:
        self.add(1)


class _Map:
    """One run of `map_blocks`: its queue of blocks, its helper threads, and their results and failures."""

    def __init__(self, function: Callable[[Any], Any], blocks: Sequence[Any], cores: _Cores) -> None:
        self.function = function
        self.unclaimed = deque(enumerate(blocks))
        self.cores = cores
        self.results = list[Any]([None] * len(blocks))
        self.helpers = list[Future[None]]()
        self.failures: dict[int, BaseException] = {}

    def recruit(self) -> None:
        """Start a helper thread on each free core, while blocks are unclaimed."""
        while self.cores.n_free > 0 and self.unclaimed and len(self.helpers) < len(self.results) - 1:
            try:
                helper = _process.helpers.submit(copy_context().run, self.assist)
            except RuntimeError:  # no thread can be started, as when the interpreter is closing
                return
            self.cores.add(-1)
            helper.add_done_callback(self.cores.give_back)  # a callback that held this map would keep its arrays alive
            self.helpers.append(helper)

    def assist(self) -> None:
        with one_in_this_thread():
            self.claim_blocks()

    def claim_blocks(self, is_caller: bool = False) -> None:
        """Take blocks from the queue and run them, until it is empty or one has failed."""
        _cores.set(self.cores)
        _failures.set(self.failures)
        while not self.failures:
            try:
                position, block = self.unclaimed.popleft()
            except IndexError:
                return
            try:
                if is_caller:
                    self.recruit()
                self.results[position] = self.function(block)
            except BaseException as error:
                self.failures[position if isinstance(error, Exception) else -1] = error

    def wait(self) -> None:
        """Wait for the running helpers, and lend the caller's core to other maps meanwhile."""
        if running := [helper for helper in self.helpers if not helper.cancel() and not helper.done()]:
            self.cores.add(1)
            wait(running)
            self.cores.add(-1)


def map_blocks(function: Callable[[Item], Result], blocks: Sequence[Item]) -> list[Result]:
    """Apply ``function`` to each block in parallel, and return the results in block order.

    A thread claims the next block when it is free, and the calling thread takes part. A core that has run out of blocks
    helps with the maps nested in the others' blocks, so a slow core holds nothing up.
    """
    if len(blocks) <= 1 or (allowed := allowed_threads()) == 1:
        return [function(block) for block in blocks]
    work = _Map(function, blocks, _cores.get() or _Cores(allowed - 1))
    try:
        copy_context().run(work.claim_blocks, True)
        work.wait()
    except KeyboardInterrupt as error:
        work.failures[-1] = error
    if work.failures:
        raise work.failures[min(work.failures)]  # the same one whatever the number of threads
    return work.results


def spare_threads() -> int:
    """Return the number of threads, besides the caller's, that are free to help with a map."""
    cores = _cores.get()
    return allowed_threads() - 1 if cores is None else max(cores.n_free, 0)


def stop_if_interrupted() -> None:
    """Raise KeyboardInterrupt if the map that this thread works for was interrupted.

    Ctrl-C reaches only the main thread, so a long block should call this now and then.
    """
    if -1 in (_failures.get() or ()):
        raise KeyboardInterrupt


def in_blocks(function: Callable[Concatenate[int, int, P], None]) -> Callable[Concatenate[int, P], None]:
    """Compile a kernel of ``(block, n_blocks, ...)`` into a function of ``(n_blocks, ...)`` that runs every block."""
    compiled = kernel(function)

    def run(n_blocks: int, /, *args: P.args, **kwargs: P.kwargs) -> None:
        map_blocks(lambda block: compiled(block, n_blocks, *args, **kwargs), range(n_blocks))

    return run


def count_blocks(work: int, most: int) -> int:
    """Return the number of blocks into which to cut ``work`` multiply-adds: 1, or an even number up to ``most``."""
    blocks = max(1, min(_MAX_BLOCKS, most, work // _BLOCK_WORK))
    return blocks - blocks % 2 if blocks > 1 else 1


@helper
def block_range(block: int, n_blocks: int, size: int) -> tuple[int, int]:
    """Return the start and stop of one block, when ``size`` items are split evenly into ``n_blocks``."""
    return block * size // n_blocks, (block + 1) * size // n_blocks


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let kernels use ``n_jobs`` threads, and keep BLAS to one so that it does not busy-wait beside them.

    None keeps the limit in force, -1 means every core, -2 all but one, and so on.
    """
    if n_jobs is not None and n_jobs < 0:
        n_jobs = max(1, numba.config.NUMBA_NUM_THREADS + 1 + n_jobs)
    token = _thread_limit.set(n_jobs or _thread_limit.get())
    try:
        with one_blas_thread():
            yield
    finally:
        _thread_limit.reset(token)
