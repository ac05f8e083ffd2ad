"""How every kernel is compiled and cached."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar

import numba
from numba.core import event

P = ParamSpec("P")
R = TypeVar("R")

# Enough for fused multiply-adds and vectorised sums. NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel on its first call."""
    # Numba's cache watches only the function's own file, but names its entries by qualified name.
    # With the digest in that name, an edit to a helper in another file starts a new entry.
    function.__qualname__ += f"_{_sources_digest()}"
    options = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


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
