"""Sparse storage of a matrix of counts: compressed rows, with work split by nonzeros."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import DTypeLike

from mtc_fast._types import Array, Floats, Ints, Sparse
from mtc_fast.kernels.fold import FALL, SIZE, VALUE
from mtc_fast.kernels.host import LANES, VECTOR_BYTES
from mtc_fast.kernels.policy import SMALL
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


def _narrowest(values: Array) -> Array:
    """Cast values to the narrowest of int16, float32 and float64 that holds all of them exactly."""
    for dtype in (np.int16, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = values.astype(dtype, copy=False)
        if narrow is values or np.array_equal(narrow, values):
            return narrow
    return values.astype(np.float64, copy=False)


def narrowed(fibres: Compressed, n_columns: int) -> Compressed:
    """Return the same cells in the narrowest types that hold their columns and values."""
    index_type = np.int16 if n_columns <= np.iinfo(np.int16).max else np.int32
    return fibres._replace(leaves=fibres.leaves.astype(index_type, copy=False), values=_narrowest(fibres.values))


def _stored(fibres: Compressed, n_columns: int) -> Compressed:
    """Give the cells their stored types. Few cells stay wide, since each type has its own kernels to compile."""
    if fibres.values.size > SMALL:
        return narrowed(fibres, n_columns)
    return fibres._replace(leaves=fibres.leaves.astype(np.int32), values=fibres.values.astype(np.float64))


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
        """Build the compressed rows from a SciPy matrix, whose arrays they may share."""
        matrix = scipy.sparse.csr_array(matrix)
        if not matrix.has_sorted_indices:
            matrix = matrix.sorted_indices()
        rows = np.flatnonzero(np.diff(matrix.indptr))
        starts = np.append(matrix.indptr[rows], matrix.nnz).astype(np.int64)
        fibres = Compressed(rows, starts, matrix.indices, matrix.data)
        return cls(_stored(fibres, matrix.shape[1]), matrix.shape, np.arange(matrix.shape[1]))

    @classmethod
    def from_cells(cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> "SparseRows":
        """Build the compressed rows from coordinates and values. The cells must be distinct."""
        order = np.argsort(rows * np.int64(shape[1]) + columns, kind="stable")
        starts = np.append(np.flatnonzero(np.diff(rows[order], prepend=-1)), rows.size)
        fibres = Compressed(rows[order[starts[:-1]]].astype(np.int64), starts, columns[order], values[order])
        return cls(_stored(fibres, shape[1]), shape, np.arange(shape[1]))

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
        if measure == FALL and self.fibres.values.min(initial=0) >= 0:
            return
        span = int(self.slots.min()), int(self.slots.max()) + 1
        kernels.add_columns(self.fibres, self._spread(targets), *span, measure, out)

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
        return rows.repeat(starts[1:] - starts[:-1])[kept], columns[kept], values[kept].astype(np.float64)

    def times(self, signs: Floats) -> "SparseRows":
        rows, starts, _, values = self.fibres
        signed = self.fibres._replace(values=values * signs[rows].repeat(np.diff(starts)))
        return replace(self, fibres=_stored(signed, self.shape[1]))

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

    def row_starts(self) -> Ints:
        """Return the first cell of every row, even an empty one, and then the number of cells: CSR's ``indptr``."""
        lengths = np.zeros(self.shape[0] + 1, np.int64)
        lengths[self.fibres.rows + 1] = np.diff(self.fibres.starts)
        return lengths.cumsum()

    def to_sparse(self) -> Sparse:
        _, _, leaves, values = self.fibres
        matrix = scipy.sparse.csr_array((values.astype(np.float64), leaves, self.row_starts()), shape=self.shape)
        return matrix[:, self.slots]


class CancellingRows(SparseRows):
    """The negatives of some whole counts in another part, which cancel them in every sum without copying that part."""

    def add_columns(self, targets: Ints, measure: int, out: Floats) -> None:
        rows, columns, opposites = self.cells()
        measured = {VALUE: -opposites, SIZE: np.abs(opposites), FALL: opposites.clip(min=0)}[measure]
        np.subtract.at(out, (targets[columns], rows), measured)

    def column_squares(self, row_weights: Floats) -> Floats:
        return -super().column_squares(row_weights)
