"""How every kernel is compiled and cached."""

import copy
import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core import caching, codegen, compiler, event
from numba.core.runtime import rtsys

from mtc_fast.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

# Enough for fused multiply-adds and vectorised sums. NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}
#: On arrays of up to so many values NumPy is about as quick as a kernel, so a small job need not wait for most of them.
SMALL = 1 << 14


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


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code. Numba would optimise it and make machine code of it, only to do both again in each kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """There is none. Numba next writes to the code's environment, which has no address either."""
        self._codegen: Any = copy.copy(self._codegen)
        self._codegen.set_env = lambda *_: None
        return 0


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "helper"), *others)


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """Compiling makes many objects and frees few, so a search for garbage meanwhile would only cost time."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


def _needs_compiler(*_: Any, **__: Any) -> Any:
    raise InputError("The kernels emit vector code, and so cannot run with NUMBA_DISABLE_JIT set. Unset it.")


def _compiled(function: Callable[P, R], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    return numba.njit(function, nogil=True, fastmath=_FASTMATH, error_model="numpy", no_cfunc_wrapper=True, **options)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel on its first call. One that makes no array counts no references, and compiles faster."""
    allocates = any(name.endswith(("empty", "zeros", "copy")) for name in function.__code__.co_names)
    # Numba's cache watches only the function's own file, but names its entries by qualified name.
    # With the digest in that name, an edit to a helper in another file starts a new entry.
    function.__qualname__ += f"_{_sources_digest()}"
    compiled = _compiled(function, pipeline_class=_KernelCompiler, _nrt=allocates)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _ForgivingCache(function)
    return compiled


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """For a function that only kernels call, and that makes no array.

    It counts no references, which would cost an atomic step for every view, and is quicker to compile.
    """
    return _compiled(function, pipeline_class=_HelperCompiler, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def cache_folder() -> str | None:
    """Where compiled kernels are kept, if anywhere."""
    with suppress(RuntimeError, OSError):
        return _ForgivingCache(cache_folder).cache_path
    return None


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
