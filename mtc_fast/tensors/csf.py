"""Sparse storage: compressed fibres, with work split by nonzeros."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse

from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.kernels import csf as kernels
from mtc_fast.kernels.csf import Fibres
from mtc_fast.kernels.host import LANES
from mtc_fast.kernels.threads import count_blocks


def _vector_rows(*shape: int) -> Floats:
    """Zeros whose last axis is rounded up to whole vectors, and starts on a cache line."""
    shape = (*shape[:-1], shape[-1] + -shape[-1] % LANES)
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    skip = -spare.__array_interface__["data"][0] // 8 % 8
    return spare[skip : skip + size].reshape(shape)


def _padded(factor: Floats) -> Floats:
    if factor.shape[1] % LANES == 0:
        return factor
    padded = _vector_rows(*factor.shape)
    padded[:, : factor.shape[1]] = factor
    return padded


@dataclass(frozen=True)
class Csf:
    """The columns ``slots`` of a sparse matrix of the given shape. Selections share the fibres."""

    fibres: Fibres
    shape: tuple[int, int]
    slots: Ints
    kind = "csf"

    @classmethod
    def from_sparse(cls, matrix: Sparse) -> "Csf":
        matrix = scipy.sparse.csr_array(matrix)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        starts = np.append(matrix.indptr[rows], matrix.nnz).astype(np.int64)
        fibres = Fibres(rows, starts, matrix.indices.astype(np.int32), matrix.data.astype(np.float64))
        return cls(fibres, matrix.shape, np.arange(matrix.shape[1]))

    @property
    def is_empty(self) -> bool:
        return self.fibres.rows.size == 0

    @cached_property
    def _spent(self) -> Ints:
        """The work before each fibre, in cells. A fibre costs about as much to begin as eight of its cells."""
        starts = self.fibres.starts
        return starts + 8 * np.arange(starts.size)

    def _bounds(self, rank: int, private: int = 0) -> Ints:
        """The fibres at which blocks begin. Each has ``private`` output rows, so must have far more cells."""
        cost = int(self._spent[-1])
        n_blocks = count_blocks(4 * cost * max(rank, LANES), cost // (128 * private + 1))
        return np.searchsorted(self._spent, np.arange(n_blocks + 1) * cost // n_blocks)

    def _by_slot(self, factor: Floats) -> Floats:
        """A factor with a row for every stored column: zero for those that are not selected."""
        full = _vector_rows(self.shape[1], factor.shape[1])
        full[self.slots, : factor.shape[1]] = factor
        return full

    def multiply(self, factor: Floats, out: Floats) -> None:
        bounds = self._bounds(factor.shape[1])
        kernels.multiply(bounds.size - 1, self.fibres, bounds, self._by_slot(factor), out)

    def multiply_transposed(self, outer: Floats, inner: Floats) -> Floats:
        rank = outer.shape[1]
        bounds = self._bounds(rank, private=self.shape[1])
        parts = _vector_rows(bounds.size - 1, self.shape[1], rank)
        kernels.multiply_transposed(len(parts), self.fibres, bounds, _padded(outer), _padded(inner), parts)
        return parts.sum(axis=0)[self.slots, :rank]

    def impute(self, outer: Floats, inner: Floats, columns: Floats, factor: Floats, out: Floats) -> "Csf":
        """These cells with the model's values in them. The same pass adds their X @ factor to ``out``."""
        fibres = self.fibres._replace(values=np.empty(self.fibres.values.size))
        bounds = self._bounds(factor.shape[1])
        model = _padded(outer), _padded(inner), self._by_slot(columns)
        kernels.impute(bounds.size - 1, fibres, bounds, model, self._by_slot(factor), out)
        return replace(self, fibres=fibres)

    def add_columns(self, targets: Ints, out: Floats) -> None:
        by_slot = np.full(self.shape[1], -1)
        by_slot[self.slots] = targets
        kernels.add_columns(self.fibres, by_slot, out)

    def column_squares(self, row_weights: Floats) -> Floats:
        return kernels.column_squares(self.fibres, row_weights, self.shape[1])[self.slots]

    def select(self, columns: Ints) -> "Csf":
        return replace(self, slots=self.slots[columns])

    def compacted(self) -> "Csf | None":
        """Without the cells of columns that are not selected. None if that leaves no cell."""
        selected = np.zeros(self.shape[1], bool)
        selected[self.slots] = True
        return Csf.from_sparse(self.to_sparse()) if selected[self.fibres.leaves].any() else None

    def take_rows(self, first: int, last: int) -> "Csf":
        rows, starts, leaves, values = self.fibres
        low, high = np.searchsorted(rows, [first, last])
        cells = slice(starts[low], starts[high])
        fibres = Fibres(rows[low:high] - first, starts[low : high + 1] - starts[low], leaves[cells], values[cells])
        return Csf(fibres, (last - first, self.shape[1]), self.slots)

    def join(self, other: "Csf") -> "Csf":
        return Csf.from_sparse(scipy.sparse.hstack([self.to_sparse(), other.to_sparse()], format="csr"))

    def to_sparse(self) -> Sparse:
        rows, starts, leaves, values = self.fibres
        lengths = np.zeros(self.shape[0] + 1, np.int64)
        lengths[rows + 1] = np.diff(starts)
        matrix = scipy.sparse.csr_array((values, leaves, lengths.cumsum()), shape=self.shape)
        return matrix[:, self.slots]
