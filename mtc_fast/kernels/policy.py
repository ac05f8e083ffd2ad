"""How every kernel is compiled and cached."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from mtc_fast.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

# Enough for fused multiply-adds and vectorised sums. NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, full or unwritable costs a compile, and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all that it needs to compile, which takes longer than a small nowcast.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # an empty index, so that the next save succeeds
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _needs_compiler(*_: Any, **__: Any) -> Any:
    raise InputError("The kernels emit vector code, and so cannot run with NUMBA_DISABLE_JIT set. Unset it.")


def _compiled(function: Callable[P, R], **options: bool) -> Callable[P, R]:
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # Numba's cache watches only the function's own file, but names its entries by qualified name.
    # With the digest in that name, an edit to a helper in another file starts a new entry.
    function.__qualname__ += f"_{_sources_digest()}"
    compiled = numba.njit(function, nogil=True, fastmath=_FASTMATH, error_model="numpy", **options)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _ForgivingCache(function)
    return compiled


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel on its first call."""
    return _compiled(function, no_cfunc_wrapper=True)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """For a function that only kernels call, and that makes no array.

    It counts no references, which would cost an atomic step for every view, and is quicker to compile.
    """
    return _compiled(function, no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False, forceinline=True)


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
