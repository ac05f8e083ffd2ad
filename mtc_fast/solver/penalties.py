"""Quadratic penalties on the columns of one factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from mtc_fast._types import Floats, Ints, Sparse


@dataclass(frozen=True)
class Penalty:
    """``f @ matrix @ f`` for each column f of a factor. The matrix is symmetric and positive semidefinite."""

    matrix: Sparse

    def roughness(self, factor: Floats) -> Floats:
        return np.maximum(np.einsum("ir,ir->r", factor, self.matrix @ factor), 0.0)

    def times(self, weight: float) -> "Penalty":
        return Penalty(self.matrix * weight)

    @cached_property
    def bound(self) -> float:
        """Gershgorin's bound on the largest eigenvalue."""
        return float(abs(self.matrix).sum(axis=1).max())

    @cached_property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        matrix = scipy.sparse.csr_array(self.matrix)
        return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(np.float64)


def _squared(differences: Sparse, weights: Floats | float) -> Penalty:
    return Penalty(scipy.sparse.csr_array(differences.T @ (differences * np.reshape(weights, (-1, 1)))))


def curvature(size: int, weight: float) -> Penalty | None:
    """Second differences, of inner points only: the paper's two end rows would pull the ends to zero."""
    if size < 3 or weight == 0:
        return None
    return _squared(scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(size - 2, size)), weight)


def random_walk(weights: Floats, lag: int, growth: Floats | None = None) -> Penalty | None:
    """Differences between each row and ``growth`` times the row ``lag`` before it, weighted by the later."""
    size = weights.size
    if size <= lag:
        return None
    earlier = -np.ones(size - lag) if growth is None else -growth[lag:]
    steps = scipy.sparse.diags_array([earlier, np.ones(size - lag)], offsets=[0, lag], shape=(size - lag, size))
    return _squared(steps, weights[lag:])


def laplacian(adjacency: Sparse | None, weight: float, sizes: Floats | None = None) -> Penalty | None:
    """Differences between neighbours' rows.

    With ``sizes``, rows are compared per unit of size, and a pair weighs as much as its smaller member.
    """
    if adjacency is None or weight == 0 or adjacency.nnz == 0:
        return None
    edges = scipy.sparse.triu(adjacency, k=1, format="coo")
    sizes = np.ones(adjacency.shape[0]) if sizes is None else sizes
    ends = np.concatenate([edges.row, edges.col])
    signs = np.repeat([1.0, -1.0], edges.nnz) / sizes[ends]
    shape = edges.nnz, adjacency.shape[0]
    differences = scipy.sparse.csr_array((signs, (np.tile(np.arange(edges.nnz), 2), ends)), shape=shape)
    return _squared(differences, weight * edges.data * np.minimum(sizes[edges.row], sizes[edges.col]))
