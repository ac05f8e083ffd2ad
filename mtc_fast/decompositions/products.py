"""The MTTKRP of a caller's tensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtc_fast._types import Array
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepare import check_shape, unmasked_array
from mtc_fast.decompositions.prepared import PreparedTensor, unwrap
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import InputError, whole_number
from mtc_fast.kernels.threads import threads
from mtc_fast.tensors.cells import as_cells
from mtc_fast.tensors.factors import checked_matrices, listed_factors


def _fitting(factors: Sequence[Any], shape: tuple[int, ...], mode: int) -> list[Array]:
    """Check the factors against ``shape``, and return them with a placeholder for the unused one of ``mode``."""
    if whole_number("mode", mode, 0) >= len(shape):
        raise InputError(f"mode must be below {len(shape)} for a tensor of shape {shape}, not {mode}.")
    if len(factors) != len(shape):
        raise InputError(f"A tensor of shape {shape} needs {len(shape)} factors, not {len(factors)}.")
    matrices = checked_matrices([factor for n, factor in enumerate(factors) if n != mode])
    matrices.insert(mode, np.empty((shape[mode], matrices[0].shape[1]), matrices[0].dtype))
    for n, (matrix, size) in enumerate(zip(matrices, shape, strict=True)):
        if len(matrix) != size:
            raise InputError(f"Factor {n} has {len(matrix)} rows, but mode {n} of the tensor has length {size}.")
    return matrices


def _own(matrices: list[Array]) -> list[Array]:
    """Return the matrices as contiguous, writable float64 arrays, the one form that the kernels are compiled for."""
    return [m if m.dtype == np.float64 and m.flags.carray else np.array(m, np.float64, order="C") for m in matrices]


def mttkrp(tensor: Any, factors: Sequence[Any], mode: int) -> Array:
    """Compute the matricised tensor times Khatri-Rao product (MTTKRP) for one mode.

    This is the tensor's unfolding along ``mode``, times the Khatri-Rao product of the other modes' factors.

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
        In float32 if the tensor is an array and it and the factors are all float32, and otherwise in float64.

    Raises
    ------
    InputError
        If the factors or ``mode`` do not fit the tensor, or if the tensor has masked cells.

    See Also
    --------
    prepare : Pack a tensor once for many products.

    Examples
    --------
    >>> import numpy as np
    >>> mttkrp(np.ones((2, 3, 4)), [None, np.ones((3, 1)), np.ones((4, 1))], 0)
    array([[12.],
           [12.]])
    """
    factors = listed_factors(factors)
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
    """Compute the MTTKRP of a dense array, for a caller that has already checked every shape.

    The values of ``matrices[mode]`` are ignored, but it must have the shape of the result.
    """
    single = array.dtype == np.float32 and all(matrix.dtype == np.float32 for matrix in matrices)
    dtype = np.float32 if single else np.float64
    return InPlace.of(array, [mode], dtype).mttkrp(matrices, mode).astype(dtype, copy=False)
