"""A limit of one thread on BLAS, so that its threads do not busy-wait beside those of the kernels.

In some libraries the limit applies to the whole process, so the first thread to enter sets it and the last to leave
lifts it. In others, such as MKL and OpenBLAS on OpenMP, each thread has its own limit.
"""

import importlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from threadpoolctl import ThreadpoolController

#: Libraries, each with a number of threads.
_Limits: TypeAlias = list[tuple[Any, int]]


def _loaded_code() -> tuple[int, bytes]:
    """Return a fingerprint that changes when a library is loaded.

    It is the number of imported modules and, on Linux, the total size of the shared libraries.
    """
    status = b""
    with suppress(OSError), open("/proc/self/status", "rb", buffering=0) as file:
        status = file.readall()
    return len(sys.modules), status.partition(b"VmLib")[2].partition(b"\n")[0]


def _has_a_limit_by_thread(library: Any) -> bool:
    if getattr(library, "threading_layer", None) in ("pthreads", "disabled"):
        return False
    with suppress(RuntimeError):  # the probe starts a thread, which fails while the interpreter shuts down
        return library.info(debugging_info=True)["thread_limit_scope"] == "current_thread"
    return False


def _above_one(libraries: list[Any]) -> _Limits:
    return [(library, n_threads) for library in libraries if (n_threads := library.num_threads or 1) > 1]


class _Libraries:
    """The loaded BLAS libraries, and a reference count of the callers that need them limited."""

    def __init__(self) -> None:
        self.shared: list[Any] = []
        self.by_thread: list[Any] = []
        self._searched_at: tuple[int, bytes] | None = None
        self._none: Any = None  # a threadpoolctl controller with no libraries, for `_set_shared`
        self.reset()

    def reset(self) -> None:
        """Forget what belongs to one process, and must not be inherited through a fork."""
        self._lock = threading.Lock()
        self._n_users = 0
        self._before: _Limits = []

    def _find_new(self) -> None:
        """Register the BLAS libraries that were loaded since the last search.

        A search takes a millisecond, so it is skipped unless more code has been loaded.
        """
        if (loaded := _loaded_code()) == self._searched_at:
            return
        controller = ThreadpoolController()
        known = {library.filepath for library in (*self.shared, *self.by_thread)}
        for library in controller.select(user_api="blas").lib_controllers:
            if library.filepath not in known:
                (self.by_thread if _has_a_limit_by_thread(library) else self.shared).append(library)
        self._none = controller.select(filepath=[])
        self._searched_at = loaded

    def _set_shared(self, limits: _Limits) -> None:
        """Set process-wide thread limits.

        threadpoolctl heeds only the thread that last set such a limit, until that thread leaves a ``with`` block. So
        the limits are set inside an empty one.
        """
        if limits:
            with self._none.limit():
                for library, n_threads in limits:
                    library.set_num_threads(n_threads)

    def enter(self) -> None:
        with self._lock:
            self._find_new()
            found = _above_one(self.shared)
            self._set_shared([(library, 1) for library, _ in found])
            self._before += found
            self._n_users += 1

    def leave(self) -> None:
        with self._lock:
            self._n_users = max(self._n_users - 1, 0)  # a fork since `enter` resets the count
            if not self._n_users:
                self._set_shared(self._before)
                self._before = []


_libraries = _Libraries()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_libraries.reset)


@contextmanager
def one_in_this_thread() -> Iterator[None]:
    """Set only the per-thread limits, in a thread that helps a caller of `one_blas_thread`."""
    before = _above_one(_libraries.by_thread)
    try:
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        for library, n_threads in before:
            library.set_num_threads(n_threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS library that is already loaded to one thread, for the length of the context."""
    _libraries.enter()
    try:
        with one_in_this_thread():
            yield
    finally:
        _libraries.leave()


def import_limited(module: str) -> None:
    """Import a module that brings its own BLAS, as SciPy's do, and extend an active `one_blas_thread` to it."""
    if module not in sys.modules:
        importlib.import_module(module)
        _libraries.enter()  # what this finds stays limited until the last user leaves
        _libraries.leave()
