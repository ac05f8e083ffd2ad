"""Rows as narrow integer codes, in order of location, which wait until the whole source has been seen."""

import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Array, Ints
from mtc_fast.io.values.unknowns import is_dash
from mtc_fast.kernels.codes import counting_order
from mtc_fast.kernels.policy import SMALL

# Codes beyond this many bytes wait in a temporary file, so that memory does not grow with the number of rows.
SPOOL_BYTES = 1 << 26


class Spool(ExitStack):
    """A store that keeps arrays in memory up to ``n_bytes``, and spills the rest to a temporary file.

    The file has no name, so it disappears with the process, however that ends.
    """

    def __init__(self, n_bytes: float) -> None:
        super().__init__()
        self._bytes_left = n_bytes
        self._lock = threading.Lock()

    @cached_property
    def _file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def keep(self, array: Array) -> "Array | Spooled":
        """Return the array itself while the memory budget lasts, and after that a handle to its copy in the file."""
        with self._lock:
            self._bytes_left -= array.nbytes
            if self._bytes_left >= 0:
                return array
            try:
                offset = self._file.seek(0, 2)
                self._file.write(np.ascontiguousarray(array).data)
            except OSError as error:
                reason = (
                    f"{error.strerror}. A large table waits there while it is read: "
                    "name a folder with more space in TMPDIR"
                )
                raise OSError(error.errno, reason, tempfile.gettempdir()) from None
        return Spooled(self, offset, array.size, array.dtype)

    def read(self, offset: int, out: Any) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(out)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Spooled:
    """An array in a `Spool`'s file. It can be sliced like an array, and `numpy.asarray` reads it."""

    spool: Spool
    offset: int
    size: int
    dtype: np.dtype[Any]

    def __getitem__(self, run: slice) -> "Spooled":
        return replace(self, offset=self.offset + run.start * self.dtype.itemsize, size=run.stop - run.start)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        out = np.empty(self.size, self.dtype)
        self.spool.read(self.offset, out)
        return out


def narrowest(values: Array) -> Array:
    """Cast values to the smallest integer type that holds them exactly, or else return them unchanged."""
    least, most = (values.min(), values.max()) if values.size else (0, 0)
    for kind in (np.int8, np.int16, np.int32):
        if np.iinfo(kind).min <= least and most <= np.iinfo(kind).max:
            whole = values.astype(kind, copy=False)
            is_exact = values.dtype.kind != "f" or ((whole == values).all() and not is_dash(values).any())
            return whole if is_exact else values
    return values


class Codes(NamedTuple):
    """The coded columns of a batch. Each is an array, or `Spooled`, with an entry for each row."""

    feature: Any
    pair: Any
    values: Any  # NaN is unknown
    rows: Any  # each row's number in the table, counted from the batch's first row
    strata: tuple[Any, ...]  # hashes of other columns: those summed over as one, and then each that is unused

    def run(self, first: int, last: int) -> "Codes":
        run = slice(int(first), int(last))
        return Codes(
            self.feature[run],
            self.pair[run],
            self.values[run],
            self.rows[run],
            tuple(each[run] for each in self.strata),
        )


class Batch(NamedTuple):
    """A batch of coded rows, sorted by location.

    The first three fields say what the codes stand for. They hold labels and packed keys at first, and later positions
    among those of the whole source. Locations may be many, so their labels stay in polars, which releases the GIL.
    """

    locations: Any
    features: Any
    pairs: Any
    starts: Ints  # location n has the rows from starts[n] to starts[n + 1]
    codes: Codes
    position: int  # the position of its first row in the source

    @classmethod
    def sorted(
        cls,
        location: Ints,
        labels: tuple[pl.Series, Sequence[str]],
        keys: Ints,
        codes: Codes,
        position: int,
        spool: Spool,
    ) -> "Batch":
        """Build a batch with its rows sorted by location label, so that any block of locations is one run of rows."""
        locations = labels[0]
        sizes = np.bincount(location, minlength=len(locations))
        in_order = locations.arg_sort().to_numpy()
        in_order = in_order[sizes[in_order] > 0]
        starts = np.append(0, sizes[in_order].cumsum())
        by_code = np.zeros(len(locations), np.int64)
        by_code[in_order] = starts[:-1]
        if location.size > SMALL:
            order = counting_order(location.astype(np.int32, copy=False), by_code)
        else:
            order = by_code[location].argsort(stable=True)
        feature, pair, values, rows = (spool.keep(narrowest(each).take(order)) for each in codes[:4])
        codes = Codes(feature, pair, values, rows, tuple(spool.keep(each.take(order)) for each in codes.strata))
        return cls(locations.gather(in_order), labels[1], spool.keep(keys), starts, codes, position)

    def of_locations(self, span: slice) -> "Batch":
        """Return the shortest run of rows that holds the locations in ``span``, renumbered from its start."""
        wanted = np.flatnonzero((span.start <= self.locations) & (self.locations < span.stop))
        first, last = (wanted[0], wanted[-1] + 1) if wanted.size else (0, 0)
        starts = self.starts[first : last + 1]
        codes = self.codes.run(self.starts[first], self.starts[last])
        return self._replace(locations=self.locations[first:last] - span.start, starts=starts - starts[0], codes=codes)
