"""Sparse storage of a matrix of counts: compressed rows, with work split by nonzeros."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import DTypeLike

from mtc_fast._types import Array, Floats, Ints, Sparse
from mtc_fast.kernels.fold import FALL, SIZE, VALUE
from mtc_fast.kernels.host import LANES, VECTOR_BYTES
from mtc_fast.kernels.store import rows as kernels
from mtc_fast.kernels.store.rows import Compressed
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.tensors.aligned import aligned, padded


def _vector_rows(dtype: DTypeLike, *shape: int) -> Array:
    """Return zeros that start on a cache line, with the last axis padded to whole vectors."""
    return aligned((*shape[:-1], shape[-1] + -shape[-1] % (VECTOR_BYTES // np.dtype(dtype).itemsize)), dtype)


def _padded(factor: Array) -> Array:
    lanes = VECTOR_BYTES // factor.itemsize
    return padded(factor, lanes, factor.dtype) if factor.shape[1] % lanes else np.ascontiguousarray(factor)


@dataclass(frozen=True)
class SparseRows:
    """A sparse part of a `Matrix`: the columns ``slots`` of compressed rows of the given shape.

    A selection of columns shares the fibres. Most methods do for this part what those of `Matrix` do for the whole.
    """

    fibres: Compressed
    shape: tuple[int, int]
    slots: Ints
    squares: list[Floats] = field(default_factory=list)  # a cache of every stored column's sum of squares
    kind = "csf"

    @classmethod
    def from_sparse(cls, matrix: Sparse) -> "SparseRows":
        matrix = scipy.sparse.csr_array(matrix)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        starts = np.append(matrix.indptr[rows], matrix.nnz).astype(np.int64)
        fibres = Compressed(rows, starts, matrix.indices.astype(np.int32), matrix.data.astype(np.float64))
        return cls(fibres, matrix.shape, np.arange(matrix.shape[1]))

    @classmethod
    def from_cells(cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> "SparseRows":
        """Build the compressed rows from coordinates and values. The cells must be distinct."""
        order = np.argsort(rows, kind="stable")
        starts = np.append(np.flatnonzero(np.diff(rows[order], prepend=-1)), rows.size)
        fibres = Compressed(
            rows[order[starts[:-1]]].astype(np.int64), starts, columns[order].astype(np.int32), values[order]
        )
        return cls(fibres, shape, np.arange(shape[1]))

    @cached_property
    def _spent(self) -> Ints:
        """The cumulative work before each fibre, in cells. Starting a fibre costs about as much as eight cells."""
        starts = self.fibres.starts
        return starts + 8 * np.arange(starts.size)

    def _bounds(self, rank: int, private: int = 0) -> Ints:
        """Return the fibres at which blocks of about equal work begin, and then the end of the last block.

        Each block has ``private`` output rows of its own, and is given far more cells than that, to be worth their
        cost.
        """
        cost = int(self._spent[-1])
        n_blocks = count_blocks(4 * cost * max(rank, LANES), cost // (128 * private + 1))
        return np.searchsorted(self._spent, np.arange(n_blocks + 1) * cost // n_blocks)

    def _by_slot(self, factor: Array) -> Array:
        """Expand a factor to one padded row for every stored column, with zeros for those that are not selected."""
        full = _vector_rows(factor.dtype, self.shape[1], factor.shape[1])
        full[self.slots, : factor.shape[1]] = factor
        return full

    def multiply(self, factor: Array, out: Floats) -> None:
        bounds = self._bounds(factor.shape[1])
        kernels.multiply(bounds.size - 1, self.fibres, bounds, self._by_slot(factor), out)

    def multiply_transposed(self, outer: Array, inner: Array) -> Floats:
        rank = outer.shape[1]
        bounds = self._bounds(rank, private=self.shape[1])
        parts = _vector_rows(outer.dtype, bounds.size - 1, self.shape[1], rank)
        kernels.multiply_transposed(len(parts), self.fibres, bounds, _padded(outer), _padded(inner), parts)
        return parts.sum(axis=0, dtype=np.float64)[self.slots, :rank]

    def impute(self, outer: Floats, inner: Floats, columns: Floats, factor: Floats, out: Floats) -> "SparseRows":
        """Return these cells with the model's values in them, and in the same pass add X @ factor to ``out``."""
        fibres = self.fibres._replace(values=np.empty(self.fibres.values.size))
        bounds = self._bounds(factor.shape[1])
        model = _padded(outer), _padded(inner), self._by_slot(columns)
        kernels.impute(bounds.size - 1, fibres, bounds, model, self._by_slot(factor), out)
        return SparseRows(fibres, self.shape, self.slots)

    def _spread(self, by_column: Ints) -> Ints:
        """Expand values by selected column to every stored column, with -1 for those that are not selected."""
        by_slot = np.full(self.shape[1], -1)
        by_slot[self.slots] = by_column
        return by_slot

    def add_columns(self, targets: Ints, measure: int, out: Floats) -> None:
        kernels.add_columns(self.fibres, self._spread(targets), measure, out)

    def add_rows(self, columns: Ints, first: int, groups: Ints, out: Array) -> None:
        low, high = np.searchsorted(self.fibres.rows, [first, first + groups.size])
        fibres = self.fibres._replace(rows=self.fibres.rows[low:high], starts=self.fibres.starts[low : high + 1])
        kernels.add_rows(fibres, self._spread(columns), first, groups, out)

    def add_tiles(self, places: Ints, first: int, out: Array) -> None:
        n_tiles, _, width = out.shape
        low, high = np.searchsorted(self.fibres.rows, [first * width, (first + n_tiles) * width])
        fibres = self.fibres._replace(rows=self.fibres.rows[low:high], starts=self.fibres.starts[low : high + 1])
        kernels.add_tiles(fibres, self._spread(places), first, out)

    def _find(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """Return the indices of the given cells that are stored, and their positions among the stored values.

        Only the fibres of the given rows are searched.
        """
        held, starts, leaves, _ = self.fibres
        fibres = np.flatnonzero(np.isin(held, rows, kind="table"))
        lengths = starts[fibres + 1] - starts[fibres]
        places = np.repeat(starts[fibres + 1] - lengths.cumsum(), lengths) + np.arange(lengths.sum())
        keys = np.append(held[fibres].repeat(lengths) * self.shape[1] + leaves[places], np.iinfo(np.int64).max)
        order = np.argsort(keys, stable=True)
        wanted = rows * np.int64(self.shape[1]) + self.slots[columns]
        nearest = order[np.searchsorted(keys[order], wanted)]
        found = np.flatnonzero(keys[nearest] == wanted)
        return found, places[nearest[found]]

    def at(self, rows: Ints, columns: Ints) -> Floats:
        found, places = self._find(rows, columns)
        values = np.zeros(rows.size)
        values[found] = self.fibres.values[places]
        return values

    def cleared(self, rows: Ints, columns: Ints) -> "SparseRows":
        """Return a copy with the given cells set to zero. They remain stored, as explicit zeros."""
        values = self.fibres.values.copy()
        values[self._find(rows, columns)[1]] = 0
        return SparseRows(self.fibres._replace(values=values), self.shape, self.slots)

    def cells(self) -> tuple[Ints, Ints, Floats]:
        """Return the row, column and value of each stored cell in the selected columns."""
        rows, starts, leaves, values = self.fibres
        columns = self._spread(np.arange(self.slots.size))[leaves]
        kept = np.flatnonzero(columns >= 0)
        return rows.repeat(starts[1:] - starts[:-1])[kept], columns[kept], values[kept]

    def times(self, signs: Floats) -> "SparseRows":
        rows, starts, _, values = self.fibres
        return replace(self, fibres=self.fibres._replace(values=values * signs[rows].repeat(np.diff(starts))))

    def column_squares(self, row_weights: Floats) -> Floats:
        return kernels.column_squares(self.fibres, row_weights, self.shape[1])[self.slots]

    def select(self, columns: Ints) -> "SparseRows":
        return replace(self, slots=self.slots[columns])

    def compacted(self) -> "SparseRows | None":
        """Return a copy that stores only the selected columns, or None if they hold no cell."""
        cells = self.cells()
        return SparseRows.from_cells(*cells, (self.shape[0], self.slots.size)) if cells[0].size else None

    def join(self, other: "SparseRows") -> "SparseRows":
        return SparseRows.from_sparse(scipy.sparse.hstack([self.to_sparse(), other.to_sparse()], format="csr"))

    def to_sparse(self) -> Sparse:
        rows, starts, leaves, values = self.fibres
        lengths = np.zeros(self.shape[0] + 1, np.int64)
        lengths[rows + 1] = np.diff(starts)
        matrix = scipy.sparse.csr_array((values, leaves, lengths.cumsum()), shape=self.shape)
        return matrix[:, self.slots]


class CancellingRows(SparseRows):
    """The negatives of some whole counts in another part, which cancel them in every sum without copying that part."""

    def add_columns(self, targets: Ints, measure: int, out: Floats) -> None:
        rows, columns, opposites = self.cells()
        measured = {VALUE: -opposites, SIZE: np.abs(opposites), FALL: opposites.clip(min=0)}[measure]
        np.subtract.at(out, (targets[columns], rows), measured)

    def column_squares(self, row_weights: Floats) -> Floats:
        return -super().column_squares(row_weights)
