"""The small matrix algebra of the steps. A call from Python runs NumPy instead.

In a kernel, all matrices are contiguous and lie in cache.
"""

import math
from typing import Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.kernels.policy import in_python_by
from mtc_fast.kernels.vectors import Code, Index, Memory, subroutine

# The number of rows whose sums stay in registers at once.
_TILE_ROWS = 8
# The number of rows of the left matrix that a transposed product reads side by side.
_STREAMS = 32


@subroutine
def _multiply(
    code: Code, left: Memory, row_step: Index, term_step: Index, n_terms: Index, depth: Index, right: Memory,
    right_step: Index, out: Memory, n_rows: Index, n_columns: Index,
) -> None:  # fmt: skip
    """Set ``out`` to left @ right, ``depth`` terms at a time. The last tile is padded by repeating the last row."""
    for first in code.loop(0, n_terms, depth):
        for top in code.loop(0, n_rows, _TILE_ROWS):
            rows = [(top + r).at_most(n_rows - 1) for r in range(_TILE_ROWS)]
            for low in code.loop(0, n_columns, code.lanes):
                mask = code.first_lanes(n_columns - low)
                so_far = code.first_lanes((n_columns - low) * first.at_most(1))  # none before the first term
                sums = [code.accumulator(out.load_where(row * n_columns + low, so_far)) for row in rows]
                for term in code.loop(first, (first + depth).at_most(n_terms)):
                    weights = right.load_where(term * right_step + low, mask)
                    for row, total in zip(rows, sums, strict=True):
                        total.add_product(left.splat(row * row_step + term * term_step, code.lanes), weights)
                for row, total in zip(rows, sums, strict=True):
                    out.store_where(row * n_columns + low, total.value, mask)


@in_python_by(lambda left, right, out: np.matmul(left, right, out=out))
def multiply(left: Floats, right: Floats, out: Floats) -> Any:
    """Set ``out`` to left @ right."""
    n_rows, n_terms = left.shape
    _multiply(left, n_terms, 1, n_terms, n_terms, right, right.shape[1], out, n_rows, out.shape[1])


@in_python_by(lambda left, right, out: np.matmul(left.T, right, out=out))
def multiply_transposed(left: Floats, right: Floats, out: Floats) -> Any:
    """Set ``out`` to left.T @ right."""
    n_terms, n_rows = left.shape
    _multiply(left, 1, n_rows, n_terms, _STREAMS, right, right.shape[1], out, n_rows, out.shape[1])


@in_python_by(lambda rows, above, below, least: np.divide(rows * above.clip(least), below.clip(least), out=rows))
def times_ratio(rows: Floats, above: Floats, below: Floats, least: float) -> Any:
    """Multiply ``rows`` in place by above / below, with both raised to at least ``least``."""
    for i in range(rows.shape[0]):
        for r in range(rows.shape[1]):
            rows[i, r] = rows[i, r] * max(above[i, r], least) / max(below[i, r], least)


def _invert_root(gram: Floats, jitter: float, root: Floats, transposed: Floats) -> float:
    diagonal = gram.diagonal()
    try:
        lower = np.linalg.cholesky(gram + np.diag(jitter * diagonal + (diagonal == 0)))
    except np.linalg.LinAlgError:
        root[:] = transposed[:] = np.nan
        return np.inf
    root[:] = np.linalg.inv(lower) * (diagonal != 0)
    transposed[:] = root.T
    return float((root**2 @ diagonal).sum())


@in_python_by(_invert_root)
def invert_root(gram: Floats, jitter: float, root: Floats, transposed: Floats) -> float:
    """Set ``root`` to the inverse of a Gram matrix's Cholesky factor, and return a condition estimate.

    The diagonal is first raised by the share ``jitter``. A component that is zero gets zeros, and ``transposed``
    receives ``root.T``. The estimate is the trace of the inverse of the matrix scaled to a unit diagonal. It is about
    the condition number, and is not finite if the matrix is singular.
    """
    factor = transposed  # the Cholesky factor itself is kept below that diagonal until the end
    for i in range(len(gram)):
        pivot = gram[i, i] * (1 + jitter)
        for k in range(len(gram)):
            root[i, k] = 1.0 if k == i else 0.0
        for j in range(i):
            explained = 0.0
            for k in range(j):
                explained += factor[i, k] * factor[j, k]
            lower = (gram[i, j] - explained) * root[j, j]
            factor[i, j] = lower
            pivot -= lower * lower
            for k in range(len(gram)):
                root[i, k] -= lower * root[j, k]
        scale = 1 / math.sqrt(pivot) if gram[i, i] != 0 else 0.0
        for k in range(len(gram)):
            root[i, k] *= scale
    condition = 0.0
    for i in range(len(gram)):
        for k in range(len(gram)):
            transposed[k, i] = root[i, k]
            condition += root[i, k] * root[i, k] * gram[k, k]
    return condition
