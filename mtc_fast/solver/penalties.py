"""Quadratic penalties on the columns of one factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.kernels.descent import add_penalty_product


@dataclass(frozen=True)
class Penalty:
    """The quadratic form ``f @ Q @ f`` on each column f of a factor, with Q symmetric positive semidefinite."""

    arrays: tuple[Ints, Ints, Floats]  # Q in CSR form, in which entries may repeat
    is_graph: bool = False  # whether Q is a graph Laplacian
    in_no_order: bool = False  # whether a graph's rows must be updated at once, so that their order has no effect

    @classmethod
    def none(cls, size: int) -> "Penalty":
        """Return the zero penalty for a factor of ``size`` rows."""
        return cls((np.zeros(size + 1, np.int64), np.zeros(0, np.int64), np.zeros(0)))

    def times(self, factor: Floats) -> Floats:
        """Return ``Q @ factor``."""
        out = np.zeros(factor.shape)
        add_penalty_product(self.arrays, factor, out)
        return out

    def roughness(self, factor: Floats) -> Floats:
        """Return the value of the penalty for each column of a factor."""
        return np.maximum(np.einsum("ir,ir->r", factor, self.times(factor)), 0.0)

    @cached_property
    def bound(self) -> float:
        """The Gershgorin bound on the largest eigenvalue of Q."""
        starts, _, links = self.arrays
        return float(np.bincount(np.repeat(np.arange(starts.size - 1), np.diff(starts)), np.abs(links)).max())


def _squared(differences: Sparse, weights: Floats | float) -> Penalty:
    matrix = scipy.sparse.csr_array(differences.T @ (differences * np.reshape(weights, (-1, 1))))
    return Penalty((matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data))


def curvature(size: int, weight: float) -> Penalty | None:
    """Return the penalty on squared second differences, or None if it would be zero.

    Only inner points count, since the paper's two end rows would pull the ends to zero.
    """
    if size < 3 or weight == 0:
        return None
    return _squared(scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(size - 2, size)), weight)


def random_walk(lags: Ints, growth: float, weight: float) -> Penalty | None:
    """Return the penalty on each row's squared difference from an earlier row, grown by ``growth`` a step.

    ``lags[t]`` is the index of row t's seasonal lag, or negative if it has none. The result is None if no row has one.
    """
    later = np.flatnonzero(lags >= 0)
    if not later.size:
        return None
    earlier = lags[later]
    grown = growth ** (later - lags[later])
    rows = np.concatenate([later, later, earlier, earlier])
    columns = np.concatenate([later, earlier, later, earlier])
    links = weight * np.concatenate([np.ones(later.size), -grown, -grown, grown**2])
    order = np.argsort(rows, kind="stable")
    return Penalty((np.searchsorted(rows[order], np.arange(lags.size + 1)), columns[order], links[order]))


def laplacian(adjacency: Sparse | None, weight: float, sizes: Floats | None = None) -> Penalty | None:
    """Return the graph Laplacian penalty on differences between neighbours' rows, or None if it would be zero.

    With ``sizes``, rows are compared per unit of size, and a pair weighs as much as its smaller member.
    """
    if adjacency is None or weight == 0 or adjacency.nnz == 0:
        return None
    size = adjacency.shape[0]
    sizes = np.ones(size) if sizes is None else sizes
    adjacency = adjacency.sorted_indices()
    rows = np.arange(size).repeat(np.diff(adjacency.indptr))
    neighbours = adjacency.indices
    links = weight * adjacency.data * np.minimum(sizes[rows], sizes[neighbours]) / sizes[rows]
    places = np.searchsorted(rows * size + neighbours, np.arange(size) * (size + 1))  # where each diagonal entry goes
    columns = np.insert(neighbours.astype(np.int64), places, np.arange(size))
    values = np.insert(-links / sizes[neighbours], places, np.bincount(rows, links, size) / sizes)
    starts = np.searchsorted(rows, np.arange(size + 1)) + np.arange(size + 1)
    return Penalty((starts, columns, values), is_graph=True)
