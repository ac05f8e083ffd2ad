"""Packing a caller's tensor: which modes become rows, and which columns."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.errors import InputError, one_of
from mtc_fast.tensors.cells import Cells, as_array, as_cells, rows_of
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.modes import Coordinates, Grid, Modes
from mtc_fast.tensors.packing import CROSSOVER, FORMATS, pack_rows, pack_sparse
from mtc_fast.tensors.tensor import Packed, PreparedTensor

# Trailing modes of a sparse tensor are merged while their factor's rows would still stay in cache.
_MERGED_COLUMNS = 4096
_MAX_DENSE_CELLS = 1 << 33
_MAX_MODE = 2**31 - 1


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or 0 in shape or max(shape) > _MAX_MODE:
        raise InputError(f"A tensor needs two or more modes, of length 1 to {_MAX_MODE:,}. Its shape is {shape}.")


@lru_cache(maxsize=64)
def balanced_split(shape: tuple[int, ...]) -> int:
    """The number of leading modes that makes the matrix nearest to square, and so the temporaries least."""
    return min(range(len(shape) - 1, 0, -1), key=lambda n: math.prod(shape[:n]) + math.prod(shape[n:]))


def prepare_rows(read: Callable[[slice], Array], shape: tuple[int, ...], format: str) -> Packed:
    """Pack a dense tensor, of which ``read`` gives rows under the balanced split."""
    split = balanced_split(shape)
    rows, columns = Grid(shape[:split]), Grid(shape[split:])
    return Packed(pack_rows(read, (len(rows), len(columns)), format), rows, columns)


def prepare_observed(array: Array, unknown: Bools | None) -> tuple[Packed, Csf | None]:
    """A dense tensor with zeros in its unknown cells, and those cells with the values that it holds there."""
    split = balanced_split(array.shape)
    if unknown is None or not unknown.any():
        return prepare_rows(lambda rows: rows_of(array, split, rows), array.shape, "auto"), None
    packed = prepare_rows(
        lambda rows: np.where(rows_of(unknown, split, rows), 0, rows_of(array, split, rows)), array.shape, "auto"
    )
    flat = np.flatnonzero(unknown)
    values = array.take(flat).astype(np.float64, copy=False)
    return packed, Csf.from_cells(*np.divmod(flat, packed.matrix.shape[1]), values, packed.matrix.shape)


def distinct_cells(shape: tuple[int, ...], index: Ints) -> tuple[Coordinates, Ints]:
    """The distinct columns of ``index``, and the position of each column among them."""
    fits = math.prod(shape) < 2**63
    order = np.argsort(np.ravel_multi_index(tuple(index), shape)) if fits else np.lexsort(index[::-1])
    ordered = np.stack([along[order].astype(np.int32) for along in index])
    new = np.ones(order.size, bool)
    new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    positions: Ints = np.empty(order.size, np.int32 if order.size < 2**31 else np.int64)
    positions[order] = np.cumsum(new, dtype=positions.dtype) - 1
    return Coordinates(shape, np.compress(new, ordered, axis=1)), positions


def prepare_cells(cells: Cells, format: str) -> Packed:
    shape, index, values = cells
    n_cells = math.prod(shape)
    if format == "dense" and n_cells > _MAX_DENSE_CELLS:
        raise InputError(f"A tensor of shape {shape} is too large for dense storage. Use format='csf'.")
    dense = format == "dense" or (format == "auto" and values.size >= CROSSOVER * n_cells)
    split = balanced_split(shape) if dense else len(shape) - 1
    while not dense and split > 1 and math.prod(shape[split - 1 :]) <= _MERGED_COLUMNS:
        split -= 1
    rows: Modes
    if dense or math.prod(shape[:split]) <= max(values.size // 4, *shape[:split]):
        rows = Grid(shape[:split])
        row = np.ravel_multi_index(tuple(index[:split]), shape[:split])
    else:
        rows, row = distinct_cells(shape[:split], index[:split])
    columns = Grid(shape[split:])
    column = np.ravel_multi_index(tuple(index[split:]), columns.shape).astype(np.int32 if not dense else np.int64)
    matrix = scipy.sparse.coo_array((values, (row, column)), shape=(len(rows), len(columns)))
    return Packed(pack_sparse(matrix, "dense" if dense else "csf"), rows, columns)


def prepare(tensor: Any, format: str = "auto") -> PreparedTensor:
    """Pack a tensor once, to multiply it many times.

    Parameters
    ----------
    tensor : array, sparse tensor or path
        Of order 2 or more. Sparse input is a SciPy array, a pydata/sparse array, a pyttb ``sptensor`` or
        a FROSTT ``.tns`` file. Its cells may come in any order, and repeated cells add up.
    format : {"auto", "dense", "csf"}
        The storage. "auto" picks the faster from the share of nonzero cells. Both are exact.

    Examples
    --------
    >>> import numpy as np
    >>> prepare(np.ones((4, 3, 2)))
    PreparedTensor(shape=(4, 3, 2), format='dense')
    """
    one_of("format", format, FORMATS)
    if isinstance(tensor, PreparedTensor):
        if format not in ("auto", tensor.format):
            raise InputError(f"The tensor is already packed as {tensor.format}. Prepare the original instead.")
        return tensor
    if (cells := as_cells(tensor)) is not None:
        check_shape(cells.shape)
        _finite(cells.values)
        return PreparedTensor(prepare_cells(cells, format))
    array = unmasked_array(tensor)
    split = balanced_split(array.shape)
    return PreparedTensor(prepare_rows(lambda rows: _finite(rows_of(array, split, rows)), array.shape, format))


def unmasked_array(tensor: Any) -> Array:
    if np.ma.is_masked(tensor):
        raise InputError("The tensor has masked cells. Fill them first, or complete it with nonnegative_cp.")
    array = as_array(tensor)
    check_shape(array.shape)
    return array


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("The tensor holds NaN or infinity. Replace them, or mask them in nonnegative_cp.")
    return values
