"""The policy by which every kernel is compiled and cached."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core import event
from numba.extending import typeof_impl

from mtc_fast.errors import InputError

try:
    from mtc_fast.kernels import shortcuts
except (ImportError, AttributeError):  # this Numba's internals have changed, so fall back on plain njit
    shortcuts = None  # type: ignore[assignment]

P = ParamSpec("P")
R = TypeVar("R")

# Enough for fused multiply-adds and vectorised sums. NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}
#: Up to this array size NumPy is about as fast as a kernel, so a small job uses NumPy and compiles less.
SMALL = 1 << 14


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _needs_compiler(*_: Any, **__: Any) -> Any:
    raise InputError("The kernels emit vector code, and so cannot run with NUMBA_DISABLE_JIT set. Unset it.")


_jit = partial(numba.njit, nogil=True, fastmath=_FASTMATH, error_model="numpy")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel on its first call, and cache it on disk."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # Numba's cache watches only the function's own file, but names its entries by qualified name.
    # With the digest in that name, an edit to a helper in another file starts a new entry.
    function.__qualname__ += f"_{_sources_digest()}"
    if shortcuts is not None:
        return shortcuts.kernel(_jit, function, _sources_digest())
    try:
        return _jit(function, cache=True)
    except RuntimeError:  # no folder is writable
        return _jit(function)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels call. It must allocate no array."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    return _jit(function) if shortcuts is None else shortcuts.helper(_jit, function)


class _Twofold:
    """A function with one implementation for calls from Python, and another for calls from kernels."""

    def __init__(self, in_python: Callable[..., Any], in_kernels: Callable[..., Any]) -> None:
        self.in_python = in_python
        self.in_kernels = in_kernels

    def __call__(self, *arguments: Any) -> Any:
        return self.in_python(*arguments)


typeof_impl.register(_Twofold)(lambda function, _: numba.typeof(function.in_kernels))


def in_python_by(plain: Callable[P, R]) -> Callable[[Callable[P, R]], Callable[..., R]]:
    """Return a decorator that makes a `helper` for kernels, and sends calls from Python to ``plain``.

    Python calls it on arrays so large that a plain NumPy form is as fast, and needs no compiling.
    """
    return lambda function: _Twofold(plain, helper(function))


def portable(function: Callable[P, R]) -> Callable[..., R]:
    """Make a `helper` that Python can also call, in which case the same source runs uncompiled."""
    return in_python_by(function)(function)


def cache_folder() -> str | None:
    """Return the folder in which newly compiled kernels are cached, or None if none is writable."""

    def probe() -> None:
        pass

    stats = getattr(kernel(probe), "stats", None)
    folder = stats and stats.cache_path
    return folder if folder and os.access(folder, os.W_OK) else None


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call ``callback`` whenever Numba starts to compile. Loading from the disk cache does not count."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
