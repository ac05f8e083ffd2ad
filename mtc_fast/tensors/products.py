"""Products of a tensor with CP factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.errors import InputError, whole_number
from mtc_fast.kernels import reconstruct as kernels
from mtc_fast.kernels.threads import count_blocks, threads
from mtc_fast.tensors.cells import as_cells, checked_index, real_array
from mtc_fast.tensors.inplace import InPlace
from mtc_fast.tensors.prepare import check_shape, unmasked_array
from mtc_fast.tensors.sparse.tensor import SparseTensor
from mtc_fast.tensors.tensor import PreparedTensor, unwrap

_PAIR = "Of a (weights, factors) pair or a ktensor, give the list of factors."


def _listed(factors: Any) -> list[Any]:
    if not isinstance(factors, Sequence | np.ndarray):
        raise InputError(f"factors must be a list of matrices, not {type(factors).__name__}. {_PAIR}")
    second = factors[1] if len(factors) == 2 else None
    if isinstance(second, list | tuple) and len(second) and np.ndim(second[-1]) == 2:
        raise InputError(f"factors must be a list of matrices. {_PAIR}")
    return list(factors)


def _matrices(factors: Sequence[Any]) -> list[Array]:
    matrices = [real_array(factor, "Each factor") for factor in factors]
    if not matrices or any(m.ndim != 2 or m.shape[1] != matrices[0].shape[1] or not m.size for m in matrices):
        shapes = [matrix.shape for matrix in matrices]
        raise InputError(f"Factors must be matrices with the same number of columns. Their shapes are {shapes}.")
    return matrices


def _fitting(factors: Sequence[Any], shape: tuple[int, ...], mode: int) -> list[Array]:
    """Factors proved to match ``shape``. The one for ``mode`` plays no part, and is replaced."""
    if whole_number("mode", mode, 0) >= len(shape):
        raise InputError(f"mode must be below {len(shape)} for a tensor of shape {shape}, not {mode}.")
    if len(factors) != len(shape):
        raise InputError(f"A tensor of shape {shape} needs {len(shape)} factors, not {len(factors)}.")
    matrices = _matrices([factor for n, factor in enumerate(factors) if n != mode])
    matrices.insert(mode, np.empty((shape[mode], matrices[0].shape[1]), matrices[0].dtype))
    for n, (matrix, size) in enumerate(zip(matrices, shape, strict=True)):
        if len(matrix) != size:
            raise InputError(f"Factor {n} has {len(matrix)} rows, but mode {n} of the tensor has length {size}.")
    return matrices


def _own(matrices: list[Array]) -> list[Array]:
    """Contiguous and writable, the one form that the kernels are compiled for."""
    return [m if m.dtype == np.float64 and m.flags.carray else np.array(m, np.float64, order="C") for m in matrices]


def mttkrp(tensor: Any, factors: Sequence[Any], mode: int) -> Array:
    """The matricised tensor times Khatri-Rao product.

    Parameters
    ----------
    tensor : array, sparse tensor, path or PreparedTensor
        Of order 2 or more. A float array in C or Fortran order is read in place. Sparse input is packed on
        each call, so `prepare` it for repeated use.
    factors : sequence of arrays
        One (length, rank) matrix for each mode. The one for ``mode`` is ignored, and may be None.
    mode : int
        The mode that is kept.

    Returns
    -------
    product : array of shape (length of ``mode``, rank)
        In float32 if the tensor is an array and everything is float32, and otherwise in float64.

    Examples
    --------
    >>> import numpy as np
    >>> mttkrp(np.ones((2, 3, 4)), [None, np.ones((3, 1)), np.ones((4, 1))], 0)
    array([[12.],
           [12.]])
    """
    factors = _listed(factors)
    cells = as_cells(tensor)
    if cells is not None:
        check_shape(cells.shape)
        with threads(None):
            tensor = PreparedTensor(SparseTensor.of(cells))
    if isinstance(tensor, PreparedTensor):
        return unwrap(tensor).mttkrp(_own(_fitting(factors, tensor.shape, mode)), mode)
    array = unmasked_array(tensor)
    return dense_mttkrp(array, _fitting(factors, array.shape, mode), mode)


def dense_mttkrp(array: Array, matrices: list[Array], mode: int) -> Array:
    """For a caller that has proved every shape. ``matrices[mode]`` gives only the shape of the result."""
    single = array.dtype == np.float32 and all(matrix.dtype == np.float32 for matrix in matrices)
    dtype = np.float32 if single else np.float64
    products = InPlace.of(array.astype(dtype, copy=False), [mode]).products(matrices[mode].shape[1])
    return products.mttkrp(matrices, mode).astype(dtype, copy=False)


def _indices(cells: Any, shape: tuple[int, ...]) -> Any:
    """The cells that a mask marks. Anything else is taken to be indices already."""
    if as_cells(cells) is not None:
        raise InputError("Give a sparse mask as its indices, one array for each mode, as in mask.coords.")
    if not isinstance(cells, np.ndarray):
        return cells
    cells = np.ma.filled(cells, 0) if cells.shape == shape else cells
    if cells.dtype == bool and cells.shape != shape:
        raise InputError(f"The mask has shape {cells.shape}, but the factors describe {shape}.")
    if cells.shape != shape or not ((cells == 0) | (cells == 1)).all():
        return cells
    if cells.dtype.kind in "iu" and cells.ndim == len(cells) == 2:
        raise InputError("These cells could be a mask or indices. Give a boolean mask, or a tuple of indices.")
    return np.nonzero(cells)


def reconstruct(factors: Sequence[Any], cells: Any, weights: Any = None) -> Floats:
    """The value of a CP model at chosen cells, without building its tensor.

    Parameters
    ----------
    factors : sequence of arrays
        One (length, rank) matrix for each mode.
    cells : sequence of index arrays, or mask
        One array for each mode, as `numpy.nonzero` gives, or an array of the tensor's shape with 1 at each cell.
    weights : array of shape (rank,), optional
        The size of each component. The default is 1.

    Returns
    -------
    values : array
        One for each cell, in the order given.

    Examples
    --------
    >>> reconstruct([[[1.0], [2.0]], [[3.0], [4.0]]], ([0, 1], [1, 1]))
    array([4., 8.])
    """
    matrices = _matrices(_listed(factors))
    shape = tuple(map(len, matrices))
    rank = matrices[0].shape[1]
    index = np.array(checked_index(_indices(cells, shape), shape), np.int64, order="C")
    stacked = np.ascontiguousarray(np.concatenate(matrices, dtype=np.float64))
    if weights is not None:
        weights = real_array(weights, "weights")
        if weights.shape != (rank,):
            raise InputError(f"Give one weight for each of the {rank} components, not shape {weights.shape}.")
        stacked[: shape[0]] *= weights
    out = np.empty(index.shape[1])
    kernels.at_cells(count_blocks(4 * index.size * rank, out.size), stacked, np.cumsum((0, *shape[:-1])), index, out)
    return out
