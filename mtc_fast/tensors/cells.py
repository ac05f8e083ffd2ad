"""Validation of a caller's tensor, and its conversion to a real array or to a list of cells."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.errors import InputError, warn
from mtc_fast.kernels.threads import map_blocks


class Cells(NamedTuple):
    """A sparse tensor in coordinate (COO) form. Cells may repeat, and may come in any order."""

    shape: tuple[int, ...]
    coords: Sequence[Ints]  # one array of indices for each mode
    values: Floats

    def take(self, chosen: Array) -> "Cells":
        """Select cells by a boolean mask or by their positions in the list."""
        return Cells(self.shape, [index[chosen] for index in self.coords], self.values[chosen])


def real_array(values: Any, name: str) -> Array:
    """Convert ``values`` to an array of real numbers, without a copy if it is one already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def _checked_along(mode: int, along: Any, size: int) -> Ints:
    # Viewed as unsigned, a negative index is too large, so one pass checks both bounds.
    along = along if along.dtype in (np.int32, np.int64) else along.astype(np.int64)
    if along.size and int(along.view(f"u{along.itemsize}").max()) >= min(size, 1 << 8 * along.itemsize - 1):
        wrong = along.min() if along.min() < 0 else along.max()
        raise InputError(f"Index {wrong} lies outside mode {mode}, which runs from 0 to {size - 1}.")
    return along


def checked_index(index: Any, shape: tuple[int, ...]) -> list[Ints]:
    """Return ``index`` as one integer array for each mode, after checking that it lies inside ``shape``."""
    if not isinstance(index, tuple | list):
        index = np.atleast_1d(index if np.ma.is_masked(index) else real_array(index, "The indices"))
    if any(map(np.ma.is_masked, index)):
        raise InputError("Some indices are masked. Leave those cells out.")
    index = [real_array(along, "The indices") for along in index]
    whole = all(along.ndim == 1 and (along.dtype.kind in "iu" or not along.size) for along in index)
    if not whole or len(index) != len(shape) or len({along.size for along in index}) != 1:
        raise InputError(f"Give {len(shape)} equally long arrays of whole-number indices, one for each mode.")
    return map_blocks(lambda mode: _checked_along(mode, index[mode], shape[mode]), range(len(shape)))


def is_sparse(tensor: Any) -> bool:
    """Tell whether a tensor is a sparse one from SciPy, pydata/sparse or pyttb."""
    kinds = ("asformat", "fill_value"), ("subs", "vals")
    return scipy.sparse.issparse(tensor) or any(all(hasattr(tensor, name) for name in kind) for kind in kinds)


def as_cells(tensor: Any) -> Cells | None:
    """Return the cells of a sparse tensor or a .tns file, or None for any other input."""
    if isinstance(tensor, str | PathLike):
        from mtc_fast.tensors.tns import read_tns

        return Cells(*read_tns(Path(tensor)))
    if not is_sparse(tensor):
        return None
    if scipy.sparse.issparse(tensor):
        tensor = tensor.tocoo()
        index = tensor.coords
        values = tensor.data
    elif hasattr(tensor, "subs"):
        index = tensor.subs.reshape(-1, len(tensor.shape)).T
        values = tensor.vals.ravel()
    elif tensor.fill_value != 0:
        raise InputError(f"A sparse tensor's fill value must be 0, not {tensor.fill_value}.")
    else:
        tensor = tensor.asformat("coo")
        index = tensor.coords
        values = tensor.data
    shape = tuple(map(int, tensor.shape))
    cells = Cells(shape, checked_index(index, shape), real_array(values, "The tensor").astype(np.float64, copy=False))
    if cells.values.shape != cells.coords[0].shape:
        raise InputError(f"The sparse tensor has {cells.coords[0].size} cells but {cells.values.size} values.")
    return cells


def nonzero_cells(array: Array) -> Cells:
    index = np.unravel_index(np.flatnonzero(array != 0), array.shape)
    return Cells(array.shape, index, array[index].astype(np.float64, copy=False))


def to_array(cells: Cells) -> Array:
    """Build the dense array of some cells, in which repeated cells add up."""
    flat = np.ravel_multi_index(tuple(cells.coords), cells.shape)
    return np.bincount(flat, cells.values, math.prod(cells.shape)).reshape(cells.shape)


def as_array(tensor: Any) -> Array:
    """Return a dense tensor, which may be pyttb's, as an array of real numbers."""
    is_pyttb = hasattr(tensor, "ndims") and isinstance(getattr(tensor, "data", None), np.ndarray)
    return real_array(tensor.data if is_pyttb else tensor, "The tensor")


def rows_of(array: Array, split: int, rows: slice) -> Array:
    """Return some rows of the unfolding of ``array`` whose rows are its first ``split`` modes.

    At most those rows are copied.
    """
    if array.flags.c_contiguous:
        return array.reshape(-1, int(np.prod(array.shape[split:])))[rows]
    index = np.unravel_index(np.arange(rows.start, rows.stop), array.shape[:split])
    return array[index].reshape(rows.stop - rows.start, -1)


def warn_unless_finite(values: Any) -> None:
    """Warn of NaN or infinity in a tensor that is passed on to a library which would not report it."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fc" and not np.isfinite(values).all():
        warn(
            "The tensor holds NaN or infinity, so the result will too, even under a mask. Set those cells to zero and "
            "mask them, or complete the tensor with mtc_fast.nonnegative_cp."
        )
