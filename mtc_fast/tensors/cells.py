"""Callers' tensors, checked and brought to one of two forms: a real array, or a list of cells."""

import gzip
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.errors import InputError


class Cells(NamedTuple):
    """A sparse tensor. Cells may repeat, and come in any order."""

    shape: tuple[int, ...]
    coords: Ints  # (mode, cell)
    values: Floats


def real_array(values: Any, name: str) -> Array:
    """``values`` as an array of real numbers, without a copy where it is one already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def checked_index(index: Any, shape: tuple[int, ...]) -> Ints:
    """``index`` (mode, cell), proved to lie inside ``shape``."""
    if np.ma.is_masked(index):
        raise InputError("Some indices are masked. Leave those cells out.")
    index = real_array(index, "The indices")
    if index.ndim != 2 or len(index) != len(shape) or (index.size and index.dtype.kind not in "iu"):
        raise InputError(f"Give {len(shape)} equally long arrays of whole-number indices, one for each mode.")
    for mode, (along, size) in enumerate(zip(index, shape, strict=True)):
        if along.size and not 0 <= along.min() <= along.max() < size:
            wrong = along.min() if along.min() < 0 else along.max()
            raise InputError(f"Index {wrong} lies outside mode {mode}, which runs from 0 to {size - 1}.")
    return index if index.dtype in (np.int32, np.int64) else index.astype(np.int64)


def _read_tns(path: Path) -> tuple[tuple[int, ...], Ints, Floats]:
    """A FROSTT file: on each line a cell's indices, counted from 1, and then its value."""
    advice = "Each line of a .tns file holds a cell's indices, counted from 1, and then its value."
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
            if not any(line.split("#")[0].strip() for line in file):
                raise ValueError("it holds no cells")
            file.seek(0)
            table = np.loadtxt(file, ndmin=2)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {path}: {error}. {advice}") from None
    index = table[:, :-1].T
    wrong = ~((index >= 1) & (index < 2**53) & (index == np.floor(index))).all(axis=0)
    if wrong.any():
        raise InputError(f"Cannot read cell {wrong.argmax() + 1} of {path}. {advice}")
    return tuple(index.max(axis=1).astype(np.int64)), index.astype(np.int64) - 1, table[:, -1]


def as_cells(tensor: Any) -> Cells | None:
    """The cells of a SciPy, pydata/sparse or pyttb sparse tensor or a .tns file. None for anything else."""
    if isinstance(tensor, np.ndarray):
        return None
    if isinstance(tensor, str | PathLike):
        shape, index, values = _read_tns(Path(tensor))
    elif scipy.sparse.issparse(tensor):
        tensor = tensor.tocoo()
        index = np.array(tensor.coords, np.int32 if max(tensor.shape) < 2**31 else np.int64)
        shape, values = tensor.shape, tensor.data
    elif hasattr(tensor, "asformat") and hasattr(tensor, "fill_value"):  # pydata/sparse
        if tensor.fill_value != 0:
            raise InputError(f"A sparse tensor's fill value must be 0, not {tensor.fill_value}.")
        tensor = tensor.asformat("coo")
        shape, index, values = tensor.shape, tensor.coords, tensor.data
    elif hasattr(tensor, "subs") and hasattr(tensor, "vals"):  # pyttb
        shape = tensor.shape
        index = tensor.subs.reshape(-1, len(tensor.shape)).T
        values = tensor.vals.ravel()
    else:
        return None
    shape = tuple(map(int, shape))
    values = real_array(values, "The tensor").astype(np.float64, copy=False)
    cells = Cells(shape, checked_index(index, shape), values)
    if values.shape != cells.coords.shape[1:]:
        raise InputError(f"The sparse tensor has {cells.coords.shape[1]} cells but {values.size} values.")
    return cells


def as_array(tensor: Any) -> Array:
    """The values of a dense tensor, which may be pyttb's."""
    is_pyttb = hasattr(tensor, "ndims") and isinstance(getattr(tensor, "data", None), np.ndarray)
    return real_array(tensor.data if is_pyttb else tensor, "The tensor")


def rows_of(array: Array, split: int, rows: slice) -> Array:
    """Some rows of ``array`` seen as a matrix with ``split`` leading modes. Only those rows are copied."""
    if array.flags.c_contiguous:
        return array.reshape(-1, int(np.prod(array.shape[split:])))[rows]
    index = np.unravel_index(np.arange(rows.start, rows.stop), array.shape[:split])
    return array[index].reshape(rows.stop - rows.start, -1)
