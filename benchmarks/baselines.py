"""What a user would run instead, and the limits of the machine."""

import numpy as np
import scipy.sparse

from . import data
from .data import Case
from .measure import Job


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
