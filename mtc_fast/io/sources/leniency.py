"""The settings that polars needs for some files.

They affect the whole process, so they are in force only while a file or frame is read.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import polars as pl

_ANY_ZONE = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"
_PERIOD = "pandas.period"


class _Leniency:
    """A reference-counted context: the first reader to enter makes the settings, and the last to leave undoes them.

    Settings that the user has made are left alone.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_readers = 0
        self._undoing = ExitStack()

    def _set(self) -> None:
        if _ANY_ZONE not in os.environ:  # without it, polars panics at a zone such as +05:30
            os.environ[_ANY_ZONE] = "1"
            self._undoing.callback(os.environ.pop, _ANY_ZONE, None)
        if pl.__version__.startswith("1.") and pl.get_extension_type(_PERIOD) is None:
            # Unless the extension type is registered, polars 1.x drops it.
            pl.register_extension_type(_PERIOD, pl.Extension)
            self._undoing.callback(pl.unregister_extension_type, _PERIOD)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._set()
            self._n_readers += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_readers -= 1
                if not self._n_readers:
                    self._undoing.close()


lenient_polars = _Leniency()
