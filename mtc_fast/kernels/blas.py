"""Keeping BLAS to one thread, so that it does not spin beside the kernels' own.

The limit of some libraries is the whole process's, so the first thread in sets it and the last one out lifts it. That
of others, such as MKL and OpenBLAS on OpenMP, is each thread's own.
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
    """Give what changes when a library is loaded: the number of modules, and on Linux the size of the libraries."""
    status = b""
    with suppress(OSError), open("/proc/self/status", "rb", buffering=0) as file:
        status = file.readall()
    return len(sys.modules), status.partition(b"VmLib")[2].partition(b"\n")[0]


def _has_a_limit_by_thread(library: Any) -> bool:
    if getattr(library, "threading_layer", None) in ("pthreads", "disabled"):
        return False
    with suppress(RuntimeError):  # the trial takes a thread, and none can be started when the interpreter is closing
        return library.info(debugging_info=True)["thread_limit_scope"] == "current_thread"
    return False


def _above_one(libraries: list[Any]) -> _Limits:
    return [(library, n_threads) for library in libraries if (n_threads := library.num_threads or 1) > 1]


class _Libraries:
    def __init__(self) -> None:
        self.shared: list[Any] = []
        self.by_thread: list[Any] = []
        self._searched_at: tuple[int, bytes] | None = None
        self._none: Any = None  # a controller of no library
        self.reset()

    def reset(self) -> None:
        """Forget what belongs to one process, and must not be inherited through a fork."""
        self._lock = threading.Lock()
        self._n_users = 0
        self._before: _Limits = []

    def _find_new(self) -> None:
        """A search takes a millisecond, so there is one only if more code has been loaded."""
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
        """threadpoolctl heeds only the thread that last set such a limit, until that one leaves a ``with``."""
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
            self._n_users = max(self._n_users - 1, 0)  # a fork may have come between
            if not self._n_users:
                self._set_shared(self._before)
                self._before = []


_libraries = _Libraries()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_libraries.reset)


@contextmanager
def one_in_this_thread() -> Iterator[None]:
    """Set only the limits that are a thread's own, for one that helps another inside `one_blas_thread`."""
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
    """Limit every BLAS that is loaded by now."""
    _libraries.enter()
    try:
        with one_in_this_thread():
            yield
    finally:
        _libraries.leave()


def import_limited(module: str) -> None:
    """Import a module that brings its own BLAS, as SciPy's do, while `one_blas_thread` already holds."""
    if module not in sys.modules:
        importlib.import_module(module)
        _libraries.enter()  # what this finds stays limited until the last user leaves
        _libraries.leave()
