"""What a user would run instead, and the limits of the machine."""

import numpy as np
import scipy.sparse

from . import data
from .data import Case
from .workloads import Job


def _pair(matrix: object, shape: tuple[int, int], rank: int, sparse: bool) -> Job:
    rows, columns = data.factors(shape, rank)
    return lambda: (matrix @ columns, matrix.T @ rows if sparse else rows.T @ matrix)


def _matrix(case: Case) -> np.ndarray:
    tensor = data.dense(case)
    return tensor.reshape(tensor.shape[0] * tensor.shape[1], -1)


def blas_pair(case: Case, rank: int) -> Job:
    """X @ H and P.T @ X in float64: the least that a sweep costs through NumPy."""
    matrix = _matrix(case)
    return _pair(matrix, matrix.shape, rank, sparse=False)


def csr_pair(case: Case, rank: int) -> Job:
    matrix = scipy.sparse.csr_array(_matrix(case))
    return _pair(matrix, matrix.shape, rank, sparse=True)


def masked_parafac(case: Case, rank: int, n_iterations: int) -> Job:
    from tensorly.cp_tensor import CPTensor
    from tensorly.decomposition import parafac

    tensor = data.dense(case)
    mask = np.ascontiguousarray(np.broadcast_to(np.tri(*tensor.shape[2:])[::-1], tensor.shape))
    start = np.ones(rank), data.factors(tensor.shape, rank)
    return lambda: parafac(tensor, rank, n_iterations, CPTensor(start).cp_copy(), tol=1e-300, mask=mask)


def polars_reading(case: Case) -> Job:
    import polars as pl

    path = data.table(case)
    return lambda: pl.read_csv(path)


def arithmetic(size: int) -> Job:
    """2 × size³ operations at the rate of dgemm."""
    matrix = np.ones((size, size))
    return lambda: matrix @ matrix


def memory(size: int) -> Job:
    """Reads 8 × size bytes, on every core."""
    vector = np.ones(size)
    return lambda: vector @ vector
