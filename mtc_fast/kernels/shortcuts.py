"""Quicker compiling and a sturdier cache, through parts of Numba that are not public.

Importing this raises ImportError or AttributeError if one of those parts is gone. `policy` then does without it.
"""

import copy
import gc
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching, codegen, compiler, config, dispatcher
from numba.core.runtime import rtsys

_RELIED_ON = {
    caching.FunctionCache: "_impl_class _index_key load_overload save_overload flush",
    caching.CompileResultCacheImpl: "_locator_classes filename_base rebuild",
    caching.IndexDataCacheFile: "load save",
    codegen.JITCodeLibrary: "_optimize_final_module _finalize_final_module get_pointer_to_function",
    codegen.JITCPUCodegen: "set_env",
    compiler.Compiler: "compile_extra",
    dispatcher.Dispatcher: "enable_caching",
    rtsys: "initialize",
}
for _owner, _names in _RELIED_ON.items():
    for _name in _names.split():
        getattr(_owner, _name)


class _InstalledLocator:
    """A locator of the cache folder that ``mtc-fast compile`` fills, which Numba would skip if it is read-only."""

    @staticmethod
    def from_function(function: Callable[..., Any], path: str) -> Any:
        wanted = "UserProvided" if config.CACHE_DIR else "InTree"
        kinds = caching.CompileResultCacheImpl._locator_classes
        return next(kind for kind in kinds if wanted in kind.__name__)(function, path)


class _Entries(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _InstalledLocator)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Cache files in which each entry holds its own key, to be checked on loading.

    After a failed write, Numba's index may point at the code for other argument types.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (key, code))

    def load(self, key: Any) -> Any:
        saved_key, code = super().load(key) or (None, None)
        return code if saved_key == key else None


class ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A kernel cache in which a damaged, full or unwritable folder costs only a recompile.

    It is stamped with a digest of the sources, since copying an install changes their modification times.
    """

    _impl_class = _Entries

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        installed = _InstalledLocator.from_function(function, inspect.getfile(function))
        self._installed = _CheckedFiles(installed.get_cache_path(), self._impl.filename_base, digest)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it needs to compile, which takes longer than a small nowcast.
        rtsys.initialize(context)
        for files in (self._cache_file, self._installed):
            try:
                code = files.load(self._index_key(signature, context.codegen()))
                if code is not None:
                    return self._impl.rebuild(context, code)
            except Exception:
                with suppress(OSError):
                    files.flush()  # an empty index, so that the next save succeeds
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code library, which is left unoptimised and only linked into kernels.

    Numba would otherwise optimise it and generate machine code, only to do both again in each kernel.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null pointer, since a helper has no machine code.

        Numba next writes to the code's environment, which has no address either, so that write is disabled.
        """
        self._codegen: Any = copy.copy(self._codegen)
        self._codegen.set_env = lambda *_: None
        return 0


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "helper"), *others)


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """Compile with the garbage collector paused, since compiling makes many objects and frees few."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


def kernel(jit: Callable[..., Any], function: Callable[..., Any], digest: str) -> Any:
    """Wrap a function as a cached kernel.

    If it allocates no array, reference counting is switched off, so that it compiles faster.
    """
    allocates = any(name.endswith(("empty", "zeros", "copy")) for name in function.__code__.co_names)
    compiled = jit(function, pipeline_class=_KernelCompiler, no_cfunc_wrapper=True, _nrt=allocates)
    compiled._cache = ForgivingCache(function, digest)
    return compiled


def helper(jit: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Wrap a function as an inlined helper, without the reference counting that costs an atomic step per view."""
    return jit(
        function,
        pipeline_class=_HelperCompiler,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
        forceinline=True,
    )
