"""The patch that puts our functions and classes in place of TensorLy's and pyttb's, in every loaded module.

It imports only the standard library. A backend is loaded once its library is, so a program may still set up NumPy or
TensorLy through the environment after `patch`.
"""

import atexit
import importlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from types import ModuleType
from typing import Any

from mtc_fast.backends import _tally
from mtc_fast.backends._imports import ImportWatch

# Each library's backend, whose last statement defines ``_STAND_INS``: a list of pairs of an original and its stand-in.
_BACKENDS = {"tensorly": "mtc_fast.backends.tensorly", "pyttb": "mtc_fast.backends.pyttb"}


def _bindings(values: list[Any]) -> Iterator[tuple[dict[str, Any], str, int]]:
    """Yield the namespace, the name and the position in ``values`` of each global that holds one of them.

    Our own modules are passed over, since they call the originals.
    """
    positions = {id(value): position for position, value in enumerate(values)}
    for module_name, module in sys.modules.copy().items():
        if issubclass(type(module), ModuleType) and module_name.partition(".")[0] != "mtc_fast":
            namespace = object.__getattribute__(module, "__dict__")  # vars() would load a lazy module
            for name, value in namespace.copy().items():
                if id(value) in positions:
                    yield namespace, name, positions[id(value)]


class _Replacement:
    """The stand-ins of one library, which are bound in place of its originals until `undo`."""

    def __init__(self, pairs: list[tuple[Any, Any]]) -> None:
        self._originals = [original for original, _ in pairs]
        self._stand_ins = [stand_in for _, stand_in in pairs]
        self._chosen = {(id(namespace), name) for namespace, name, _ in _bindings(self._stand_ins)}
        for namespace, name, position in _bindings(self._originals):
            namespace[name] = self._stand_ins[position]

    def undo(self) -> None:
        """Bind the originals again, except to the names that held a stand-in before the patch."""
        for namespace, name, position in _bindings(self._stand_ins):
            if (id(namespace), name) not in self._chosen:
                namespace[name] = self._originals[position]


class _Patch:
    """The patch of this process."""

    def __init__(self) -> None:
        # The import of a backend is watched too: it imports its library at a time when it has no stand-ins yet.
        self._watch = ImportWatch({*_BACKENDS, *_BACKENDS.values()}, self._replace_loaded)
        self._replacements: dict[str, _Replacement] = {}
        self._unusable: set[str] = set()
        self._holders: set[object] = set()  # one for each call of `patch` that has not ended
        self._lock = threading.RLock()

    def _stand_ins(self, library: str) -> list[tuple[Any, Any]] | None:
        """Return a library's pairs, or None if it is not loaded, or if its backend is half loaded or fails to load."""
        if sys.modules.get(library) is None or library in self._unusable:
            return None
        try:
            return getattr(importlib.import_module(_BACKENDS[library]), "_STAND_INS", None)
        except Exception as error:  # the program works without us, so nothing that goes wrong here may end it
            self._unusable.add(library)
            warnings.warn(f"{library} is not patched, since our backend did not load: {error!r}", stacklevel=1)
            return None

    def _replace_loaded(self) -> None:
        for library in _BACKENDS:
            pairs = self._stand_ins(library) if self._holders else None
            if pairs and library not in self._replacements:
                self._replacements[library] = _Replacement(pairs)

    def hold(self, holder: object) -> None:
        with self._lock:
            if not self._holders:
                _tally.take()
                atexit.register(_tally.report)
                sys.meta_path.insert(0, self._watch)
            self._holders.add(holder)
            self._replace_loaded()

    def release(self, holder: object | None) -> None:
        """End one hold, or all for None, and undo the patch if that was the last."""
        with self._lock:
            was_on = bool(self._holders)
            self._holders = set() if holder is None else self._holders - {holder}
            if self._holders or not was_on:
                return
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self._watch]
            while self._replacements:
                self._replacements.popitem()[1].undo()
            atexit.unregister(_tally.report)
            _tally.report()


_patch = _Patch()


def patch() -> AbstractContextManager[Any]:
    """Put the fast decompositions in place of TensorLy's and pyttb's, in the whole process.

    The libraries may be imported before or after, and modules that have already imported the names get ours too. A call
    that the fast path does not cover goes to the original. A second patch changes nothing.

    Returns
    -------
    context : context manager
        The patch holds at once. In a ``with`` statement it ends with the block, unless another call still holds it.

    See Also
    --------
    unpatch : Undo this.

    Examples
    --------
    >>> from tensorly import decomposition
    >>> with patch():
    ...     decomposition.parafac.__module__
    'mtc_fast.backends.tensorly'
    """
    context = ExitStack()
    _patch.hold(context)
    context.callback(_patch.release, context)
    return context


def unpatch() -> None:
    """Undo `patch`, also in the modules that were imported since, and log at the level INFO how the calls went.

    Without a patch it does nothing.

    Examples
    --------
    >>> from tensorly import decomposition
    >>> _ = patch()
    >>> unpatch()
    >>> decomposition.parafac.__module__
    'tensorly.decomposition._cp'
    """
    _patch.release(None)
