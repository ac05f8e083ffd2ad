"""How every kernel is compiled, cached and spread over threads.

Work is cut into blocks by its size alone, and partial sums are added in block order, so neither the number of
threads nor which of them takes a block ever changes a result.
"""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from mtc_fast._types import Ints

P = ParamSpec("P")
R = TypeVar("R")

# Enough for fused multiply-adds and vectorised sums. NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}
# Divides evenly among 2, 3, 4, 6, 8, 12, 16 and 24 threads.
_MAX_BLOCKS = 48
# Multiply-adds in the smallest block that repays waking a thread.
_BLOCK_WORK = 500_000

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _compile(function: Callable[..., Any], *, parallel: bool) -> Any:
    # Numba's cache watches only the function's own file, but names its entries by qualified name.
    # With the digest in that name, an edit to a helper in another file starts a new entry.
    function.__qualname__ += f"_{_sources_digest()}"
    options = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "parallel": parallel}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel on its first call."""
    return _compile(function, parallel=False)


class _Process:
    """Thread state that belongs to one process, and must not be inherited through a fork."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.pool_lock = threading.Lock()
        self.blas_lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit: Any = None
        self.pool_usable = True

    def after_fork(self) -> None:
        self.reset()
        with suppress(ValueError):  # raised when the parent never started a pool
            self.pool_usable = numba.threading_layer() != "omp"


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.after_fork)


@intrinsic  # type: ignore[untyped-decorator]
def _count_up(_: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", pointer, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


@kernel
def claim(queue: Ints) -> int:
    """The next block that no thread has taken."""
    return _count_up(queue)


class scheduler(Generic[P]):
    """A ``prange`` loop in which each thread claims blocks and gives them to a serial kernel, until none is left.

    Numba would give every thread an equal share, and so wait for the slowest core. The function takes the number
    of blocks and a queue, and its callers leave the queue out.

    The same loop runs in Python, on the calling thread, whenever Numba's pool is useless or unsafe: with one
    block or thread, while another Python thread holds the pool (the workqueue layer would abort), and after a
    fork under OpenMP.
    """

    def __init__(self, function: Callable[Concatenate[int, Ints, P], None]) -> None:
        self._serial = function
        self._parallel = _compile(function, parallel=True)

    def __call__(self, n_blocks: int, /, *args: P.args, **kwargs: P.kwargs) -> None:
        n_threads, queue = min(n_blocks, _thread_limit.get() or n_blocks), np.zeros(1, np.int64)
        if n_threads < 2 or not _process.pool_usable or not _process.pool_lock.acquire(blocking=False):
            self._serial(n_blocks, queue, *args, **kwargs)
            return
        try:
            available = numba.get_num_threads()
            try:
                numba.set_num_threads(min(n_threads, available))
                self._parallel(n_blocks, queue, *args, **kwargs)
            finally:
                numba.set_num_threads(available)
        finally:
            _process.pool_lock.release()


def count_blocks(work: int, most: int) -> int:
    """Into how many blocks to cut ``work`` multiply-adds, given that ``most`` are possible."""
    blocks = max(1, min(_MAX_BLOCKS, most, work // _BLOCK_WORK))
    return blocks - blocks % 2 if blocks > 1 else 1


@kernel
def block_range(block: int, n_blocks: int, size: int) -> tuple[int, int]:
    return block * size // n_blocks, (block + 1) * size // n_blocks


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let kernels use ``n_jobs`` threads, and keep BLAS to one so that it does not spin beside them.

    None keeps the limit in force, -1 means every core, -2 all but one, and so on.
    """
    if n_jobs is not None and n_jobs < 0:
        n_jobs = max(1, numba.config.NUMBA_NUM_THREADS + 1 + n_jobs)
    token = _thread_limit.set(n_jobs or _thread_limit.get())
    # The BLAS limit is process-wide: the first thread in sets it and the last one out lifts it.
    with _process.blas_lock:
        if _process.blas_users == 0:
            _process.blas_limit = _blas().limit(limits=1)
        _process.blas_users += 1
    try:
        yield
    finally:
        _thread_limit.reset(token)
        with _process.blas_lock:
            _process.blas_users -= 1
            if _process.blas_users == 0:
                _process.blas_limit.restore_original_limits()


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever something starts to compile. Loading from the disk cache does not count."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
