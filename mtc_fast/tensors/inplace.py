"""The MTTKRP of a caller's dense array, read where it lies."""

import math
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Factors
from mtc_fast.kernels.dense import TILE, Tiles
from mtc_fast.tensors import dense
from mtc_fast.tensors.modes import Grid, khatri_rao
from mtc_fast.tensors.packing import CROSSOVER
from mtc_fast.tensors.prepare import balanced_split

# BLAS copies its operands into panels first, which only pays at higher ranks or inside the cache.
MAX_KERNEL_RANK = 24
MIN_KERNEL_CELLS = 1 << 22
# Rows of the array that are read side by side. More would outrun the processor's prefetcher.
_RUN = 16
_SAMPLED_ROWS = 64


def _kernel_view(matrix: Array, rank: int) -> Tiles | None:
    """The transpose of ``matrix``, up to its last whole tile, if our kernels beat BLAS on it."""
    n_rows, n_columns = matrix.shape
    if matrix.dtype == np.float32 or rank > MAX_KERNEL_RANK or matrix.size < MIN_KERNEL_CELLS:
        return None
    if n_columns < 4 * TILE or n_rows <= _RUN:
        return None
    values = matrix.reshape(-1)
    values.flags.writeable = False  # one compiled version then serves writable and read-only arrays
    return Tiles(values, np.arange(n_rows) * n_columns, TILE, n_columns // TILE * TILE, _RUN)


def _multiply(matrix: Array, factor: Array) -> Array:
    if (view := _kernel_view(matrix, factor.shape[1])) is None:
        return matrix @ factor
    out = dense.multiply_transposed(view, factor, np.ones((1, factor.shape[1])))
    if view.n_rows < len(factor):
        out += np.einsum("ij,jr->ir", matrix[:, view.n_rows :], factor[view.n_rows :])
    return out


def _multiply_transposed(matrix: Array, factor: Array) -> Array:
    if (view := _kernel_view(matrix, factor.shape[1])) is None:
        return matrix.T @ factor
    out = np.zeros((matrix.shape[1], factor.shape[1]))
    dense.multiply(view, factor, out[: view.n_rows])
    if view.n_rows < len(out):
        out[view.n_rows :] = np.einsum("ij,ir->jr", matrix[:, view.n_rows :], factor)
    return out


class InPlace(NamedTuple):
    """A caller's array as a matrix, with the two passes of a packed one."""

    matrix: Array

    @classmethod
    def of(cls, array: Array, rank: int) -> "InPlace | None":
        """None where packing would repay its cost."""
        if not array.flags.c_contiguous or array.dtype != np.float64:
            return None
        matrix = array.reshape(math.prod(array.shape[: balanced_split(array.shape)]), -1)
        sample = matrix[:: len(matrix) // _SAMPLED_ROWS + 1]
        return (
            cls(matrix) if _kernel_view(matrix, rank) and np.count_nonzero(sample) > CROSSOVER * sample.size else None
        )

    def multiply(self, factor: Array) -> Array:
        return _multiply(self.matrix, factor)

    def multiply_transposed(self, outer: Array, inner: Array) -> Array:
        return _multiply_transposed(self.matrix, khatri_rao([outer, inner]))


def _long_inner_mode(array: Array, factors: Factors, mode: int) -> Array:
    """For a long mode between short ones, where either split would leave a huge intermediate."""
    product = khatri_rao([*factors[:mode], *factors[mode + 1 :]])
    slices = array.reshape(math.prod(array.shape[:mode]), array.shape[mode], -1).transpose(1, 0, 2)
    out = np.empty(factors[mode].shape, array.dtype)
    height = max(512, (1 << 19) // len(product))
    for first in range(0, len(out), height):
        rows = slice(first, first + height)
        np.matmul(slices[rows].reshape(-1, len(product)), product, out=out[rows])
    return out


def mttkrp_in_place(array: Array, factors: Factors, mode: int) -> Array:
    """``array`` and the C-contiguous ``factors`` share one type, float32 or float64."""
    if not array.flags.c_contiguous:
        axes = sorted(range(array.ndim), key=lambda axis: -array.strides[axis])
        array = np.ascontiguousarray(array.transpose(axes))  # a copy only if the array has gaps
        factors, mode = [factors[axis] for axis in axes], axes.index(mode)
    shape, rank = array.shape, factors[0].shape[1]
    split = balanced_split(shape)
    n_rows = math.prod(shape[:split])
    n_columns = array.size // n_rows
    intermediate = max(n_rows, n_columns)
    if 0 < mode < array.ndim - 1 and intermediate * rank > array.size // 2 and intermediate * shape[mode] > array.size:
        return _long_inner_mode(array, factors, mode)
    matrix = array.reshape(n_rows, n_columns)
    if mode < split:
        return Grid(shape[:split]).fold(_multiply(matrix, khatri_rao(factors[split:])), factors[:split], mode)
    partial = _multiply_transposed(matrix, khatri_rao(factors[:split]))
    return Grid(shape[split:]).fold(partial, factors[split:], mode - split)
