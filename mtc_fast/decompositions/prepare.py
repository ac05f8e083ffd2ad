"""Packing a caller's tensor, as dense tiles or as a sparse tensor."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

from mtc_fast._types import Array, Bools
from mtc_fast.counts.store.packing import CROSSOVER, FORMATS, pack_rows, pack_sparse, sampled_rows
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.decompositions.prepared import Packed, PreparedTensor
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import InputError, one_of
from mtc_fast.kernels.threads import threads
from mtc_fast.tensors.cells import Cells, as_array, as_cells, nonzero_cells, rows_of
from mtc_fast.tensors.modes import Grid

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
    rows = Grid(shape[:split])
    columns = Grid(shape[split:])
    return Packed(pack_rows(read, (len(rows), len(columns)), format), rows, columns)


def prepare_observed(array: Array, unknown: Bools) -> tuple[Packed, SparseRows]:
    """A dense tensor with zeros in its unknown cells, and those cells."""
    split = balanced_split(array.shape)
    packed = prepare_rows(
        lambda rows: np.where(rows_of(unknown, split, rows), 0, rows_of(array, split, rows)), array.shape, "auto"
    )
    flat = np.flatnonzero(unknown)
    return packed, SparseRows.from_cells(
        *np.divmod(flat, packed.matrix.shape[1]), np.zeros(flat.size), packed.matrix.shape
    )


def _prepare_cells(cells: Cells, format: str) -> Packed | SparseTensor:
    shape, index, values = cells
    check_shape(shape)
    if format == "csf" or (format == "auto" and values.size < CROSSOVER * math.prod(shape)):
        tensor = SparseTensor.of(cells)
        if not math.isfinite(tensor.energy):
            _finite(values)
        return tensor
    if math.prod(shape) > _MAX_DENSE_CELLS:
        raise InputError(f"A tensor of shape {shape} is too large for dense storage. Use format='csf'.")
    split = balanced_split(shape)
    rows = Grid(shape[:split])
    columns = Grid(shape[split:])
    places = np.ravel_multi_index(index[:split], rows.shape), np.ravel_multi_index(index[split:], columns.shape)
    matrix = scipy.sparse.coo_array((_finite(values), places), shape=(len(rows), len(columns)))
    return Packed(pack_sparse(matrix, "dense"), rows, columns)


def _prepare_array(array: Array, format: str) -> Packed | SparseTensor:
    split = balanced_split(array.shape)
    if format == "auto":
        sample = sampled_rows(
            partial(rows_of, array, split), (math.prod(array.shape[:split]), math.prod(array.shape[split:]))
        )
        format = "dense" if np.count_nonzero(sample) >= CROSSOVER * sample.size else "csf"
    if format == "csf":
        return _prepare_cells(nonzero_cells(array), format)
    return prepare_rows(lambda rows: _finite(rows_of(array, split, rows)), array.shape, format)


def prepare(tensor: Any, format: str = "auto") -> PreparedTensor:
    """Pack a tensor once, to multiply it many times.

    Parameters
    ----------
    tensor : array, sparse tensor or path
        Of order 2 or more. Sparse input is a SciPy array, a pydata/sparse array, a pyttb ``sptensor`` or
        a FROSTT ``.tns`` file. Its cells may come in any order, and repeated cells add up.
    format : {"auto", "dense", "csf"}
        The storage. "auto" picks the faster from the share of nonzero cells. Both are exact.

    Returns
    -------
    prepared : PreparedTensor
        For `mttkrp`, `nonnegative_cp` and the TensorLy backend.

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
    cells = as_cells(tensor)
    with threads(None):
        return PreparedTensor(
            _prepare_cells(cells, format) if cells else _prepare_array(unmasked_array(tensor), format)
        )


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
