"""Validation of a caller's CP factors, and the evaluation of their model at chosen cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.errors import InputError
from mtc_fast.kernels import reconstruct as kernels
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.tensors.cells import as_cells, checked_index, real_array

_PAIR = "Of a (weights, factors) pair or a ktensor, give the list of factors."


def listed_factors(factors: Any) -> list[Any]:
    """Return the factors as a list, and refuse a (weights, factors) pair or a ktensor given in their place."""
    if not isinstance(factors, Sequence | np.ndarray):
        raise InputError(f"factors must be a list of matrices, not {type(factors).__name__}. {_PAIR}")
    second = factors[1] if len(factors) == 2 else None
    if isinstance(second, list | tuple) and len(second) and np.ndim(second[-1]) == 2:
        raise InputError(f"factors must be a list of matrices. {_PAIR}")
    return list(factors)


def checked_matrices(factors: Sequence[Any]) -> list[Array]:
    """Return the factors as real matrices, after checking that none is empty and that they share one rank."""
    matrices = [real_array(factor, "Each factor") for factor in factors]
    if not matrices or any(m.ndim != 2 or m.shape[1] != matrices[0].shape[1] or not m.size for m in matrices):
        shapes = [matrix.shape for matrix in matrices]
        raise InputError(f"Factors must be matrices with the same number of columns. Their shapes are {shapes}.")
    return matrices


def _indices(cells: Any, shape: tuple[int, ...]) -> Any:
    """Convert a mask to the indices of the cells that it marks, and return other input as indices already."""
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
    """Evaluate a CP model at chosen cells, without building its tensor.

    Parameters
    ----------
    factors : sequence of arrays
        One (length, rank) matrix for each mode.
    cells : sequence of index arrays, or mask
        One array for each mode, as `numpy.nonzero` gives, or an array of the tensor's shape with 1 at each cell.
    weights : array of shape (rank,), optional
        The weight of each component. The default is 1.

    Returns
    -------
    values : array
        The model's value at each cell, in the order of the indices, or in C order for a mask.

    Raises
    ------
    InputError
        If the factors, cells and weights do not fit one another, or if the mask is sparse.

    See Also
    --------
    nonnegative_cp : Fit the weights and factors.

    Examples
    --------
    >>> reconstruct([[[1.0], [2.0]], [[3.0], [4.0]]], ([0, 1], [1, 1]))
    array([4., 8.])
    """
    matrices = checked_matrices(listed_factors(factors))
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
