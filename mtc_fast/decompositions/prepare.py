"""The choice of storage for a caller's tensor: a plain array, narrow tiles, or a sparse tensor."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mtc_fast._types import Array
from mtc_fast.counts.store.packing import CROSSOVER, FORMATS, narrowest, pack_rows, sampled_rows
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepared import Packed, PreparedTensor
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import InputError, one_of
from mtc_fast.kernels.threads import threads
from mtc_fast.tensors.cells import Cells, as_array, as_cells, nonzero_cells, rows_of, to_array
from mtc_fast.tensors.modes import Grid, balanced_split

_MAX_DENSE_CELLS = 1 << 33
_MAX_MODE = 2**31 - 1


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse a shape with fewer than two modes, an empty mode, or a mode too long for 32-bit indices."""
    if len(shape) < 2 or 0 in shape or max(shape) > _MAX_MODE:
        raise InputError(f"A tensor needs two or more modes, of length 1 to {_MAX_MODE:,}. Its shape is {shape}.")


def _prepare_cells(cells: Cells, format: str) -> InPlace | Packed | SparseTensor:
    shape, _, values = cells
    check_shape(shape)
    if format == "csf" or (format == "auto" and values.size < CROSSOVER * math.prod(shape)):
        tensor = SparseTensor.of(cells)
        if not math.isfinite(tensor.energy):
            _finite(values)
        return tensor
    if math.prod(shape) > _MAX_DENSE_CELLS:
        raise InputError(f"A tensor of shape {shape} is too large for dense storage. Use format='csf'.")
    return prepare_array(to_array(cells), "dense", copy=False)


def prepare_array(array: Array, format: str, *, copy: bool) -> InPlace | Packed | SparseTensor:
    """Store a dense array as a sparse tensor, in narrow tiles or as it is, judging by a sample of its rows.

    Narrow tiles are two to four times as fast on small whole counts, and twice as slow on other numbers. With ``copy``,
    the result shares no memory with ``array``.
    """
    split = balanced_split(array.shape)
    rows = Grid(array.shape[:split])
    columns = Grid(array.shape[split:])
    sample = sampled_rows(partial(rows_of, array, split), (len(rows), len(columns)))
    if format == "csf" or (format == "auto" and np.count_nonzero(sample) < CROSSOVER * sample.size):
        return _prepare_cells(nonzero_cells(array), "csf")
    if narrowest(sample) is np.int16:
        matrix = pack_rows(lambda some: _finite(rows_of(array, split, some)), (len(rows), len(columns)), "dense")
        return Packed(matrix, rows, columns)
    tensor = InPlace.of(array, range(array.ndim), np.float64)
    if copy and np.may_share_memory(tensor.array, array):
        tensor = replace(tensor, array=tensor.array.copy())
    if not math.isfinite(tensor.energy):
        _finite(array)
    return tensor


def prepare(tensor: Any, format: str = "auto") -> PreparedTensor:
    """Pack a tensor once, to multiply it many times.

    Parameters
    ----------
    tensor : array, sparse tensor or path
        Of order 2 or more. Sparse input is a SciPy array, a pydata/sparse array, a pyttb ``sptensor`` or
        a FROSTT ``.tns`` file. Its cells may come in any order, and repeated cells add up.
    format : {"auto", "dense", "csf"}
        The storage: dense, or compressed sparse fibres. Both are exact. "auto" picks the faster from the share of
        nonzero cells.

    Returns
    -------
    prepared : PreparedTensor
        The packed tensor, which `mttkrp`, `nonnegative_cp` and the TensorLy backend's CP functions accept.

    Raises
    ------
    InputError
        If the tensor has fewer than two modes, holds NaN, infinity or masked cells, is too large for ``format``, or
        is already packed in another format.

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
            _prepare_cells(cells, format) if cells else prepare_array(unmasked_array(tensor), format, copy=True)
        )


def unmasked_array(tensor: Any) -> Array:
    """Return a dense tensor as a real array, and refuse one with masked cells or an invalid shape."""
    if np.ma.is_masked(tensor):
        raise InputError("The tensor has masked cells. Fill them first, or complete it with nonnegative_cp.")
    array = as_array(tensor)
    check_shape(array.shape)
    return array


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("The tensor holds NaN or infinity. Replace them, or mask them in nonnegative_cp.")
    return values
