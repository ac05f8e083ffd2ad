"""A matrix as a sum of dense and sparse parts: the one interface to stored counts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Ints, Sparse
from mtc_fast.counts.store.rows import CancellingRows, SparseRows
from mtc_fast.counts.store.tiles import DenseTiles
from mtc_fast.kernels.fold import VALUE, add_rows

# A sparse part with fewer cells than this is cheap to rebuild.
_SMALL_CELLS = 100_000


class Summand(NamedTuple):
    """One dense or sparse part of a `Matrix`, with the columns that it adds to."""

    storage: DenseTiles | SparseRows
    columns: Ints  # the matrix column that each of the storage's columns adds to


def _is_small(storage: DenseTiles | SparseRows) -> bool:
    return isinstance(storage, SparseRows) and storage.fibres.values.size < _SMALL_CELLS


def _cancels_exactly(storage: DenseTiles | SparseRows) -> bool:
    return storage.tiles.dtype == np.int16 if isinstance(storage, DenseTiles) else isinstance(storage, CancellingRows)


def _plain_squares(storage: DenseTiles | SparseRows) -> Floats:
    """Return each column's unweighted sum of squares. It is cached for all selections, and so outlasts an update."""
    if not storage.squares:
        n_rows, n_stored = storage.shape
        storage.squares.append(replace(storage, slots=np.arange(n_stored)).column_squares(np.ones(n_rows)))
    return storage.squares[0][storage.slots]


class Matrix:
    """An immutable matrix. Selecting and appending columns share what is already packed.

    A dense part is usually joined by a sparse one, for the few values that its narrow type cannot hold.
    """

    def __init__(self, shape: tuple[int, int], parts: Iterable[Summand]) -> None:
        self.shape = shape
        self.parts = tuple(part for part in parts if part.columns.size)

    def __sizeof__(self) -> int:
        """Return the bytes that are stored, which Dask's scheduler weighs before it moves a matrix."""
        stored = ([each.tiles] if isinstance(each, DenseTiles) else each.fibres for each, _ in self.parts)
        return sum(array.nbytes for arrays in stored for array in arrays)

    @property
    def format(self) -> str:
        """The storage format of most columns: "dense" or "csf"."""
        dense = sum(part.columns.size for part in self.parts if isinstance(part.storage, DenseTiles))
        return "dense" if 2 * dense >= self.shape[1] else "csf"

    def multiply(self, factor: Array) -> Floats:
        """Return X @ factor, in the factor's precision."""
        out = np.zeros((self.shape[0], factor.shape[1]), factor.dtype)
        for storage, columns in self.parts:
            storage.multiply(factor.take(columns, axis=0), out)
        return out

    def multiply_transposed(self, outer: Array, inner: Array) -> Floats:
        """Return X.T @ khatri_rao(outer, inner)."""
        out = np.zeros((self.shape[1], outer.shape[1]))
        for storage, columns in self.parts:
            add_rows(np.ascontiguousarray(storage.multiply_transposed(outer, inner)), columns, out)
        return out

    def sum_columns(self, groups: Ints, n_groups: int, measure: int = VALUE) -> Floats:
        """Return the sum of the columns in each group, as (group, row). A negative group leaves its column out."""
        out = np.zeros((n_groups, self.shape[0]))
        for storage, columns in self.parts:
            targets = groups[columns]
            wanted = np.flatnonzero(targets >= 0)
            if wanted.size:
                storage.select(wanted).add_columns(targets[wanted], measure, out)
        return out

    def sum_rows(self, groups: Ints, n_groups: int) -> Floats:
        """Return the sum of the rows in each group, as (group, column). A negative group leaves its row out."""
        out = np.zeros((n_groups, self.shape[1]))
        self.add_rows(np.arange(self.shape[1]), 0, groups, out)
        return out

    def add_rows(self, places: Ints, first: int, groups: Ints, out: Floats) -> None:
        """Add cell (first + i, n) to ``out[groups[i], places[n]]``, unless that group is negative."""
        for storage, columns in self.parts:
            storage.add_rows(places[columns], first, groups, out)

    def add_tiles(self, places: Ints, first: int, out: Array) -> None:
        """Add column n of the tiles from ``first`` on to ``out[:, places[n]]``, which is (tile, place, lane)."""
        for storage, columns in self.parts:
            storage.add_tiles(places[columns], first, out)

    def cells(self) -> tuple[Ints, Ints, Floats]:
        """Return the row, column and value of each nonzero cell, in no particular order."""
        if any(isinstance(storage, CancellingRows) for storage, _ in self.parts):
            summed = self.to_sparse().tocoo()
            return summed.row.astype(np.int64), summed.col.astype(np.int64), summed.data
        found: list[tuple[Ints, Ints, Floats]] = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for storage, columns in self.parts:
            rows, own_columns, values = storage.cells()
            found.append((rows, columns[own_columns], values))
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        kept = values != 0
        return rows[kept], columns[kept], values[kept]

    def at(self, rows: Ints, columns: Ints) -> Floats:
        """Return the values of the cells (rows[n], columns[n])."""
        values = np.zeros(rows.size)
        for storage, own in self.parts if rows.size else ():
            slots = self._positions(own)[columns]
            values[slots >= 0] += storage.at(rows[slots >= 0], slots[slots >= 0])
        return values

    def cleared(self, rows: Ints, columns: Ints) -> "Matrix":
        """Return the matrix with the given cells set to zero. Each part that had a value in one of them is copied."""
        parts = []
        for storage, own in self.parts:
            slots = self._positions(own)[columns]
            inside = rows[slots >= 0], slots[slots >= 0]
            parts.append(Summand(storage.cleared(*inside) if storage.at(*inside).any() else storage, own))
        return Matrix(self.shape, parts)

    def _part_of(self, rows: Ints, columns: Ints, values: Floats, kind: type[SparseRows]) -> list[Summand]:
        """Return a list of one sparse part with the given cells, or an empty list if all their values are zero."""
        held = values != 0
        storage = kind.from_cells(rows[held], columns[held], values[held], self.shape)
        return [Summand(storage, np.arange(self.shape[1]))] if held.any() else []

    def replaced(self, rows: Ints, columns: Ints, values: Floats) -> "Matrix":
        """Return the matrix with new values in some distinct cells.

        The new values are merged with all small sparse parts into one. Tiles of whole counts are shared, and their old
        values cancelled by `CancellingRows`. A matrix with such a part cannot be appended to or saved.
        """
        if not rows.size:
            return self
        shared = Matrix(self.shape, [part for part in self.parts if _cancels_exactly(part.storage)])
        cancelling = self._part_of(rows, columns, -shared.at(rows, columns), CancellingRows)
        copied = Matrix(self.shape, [part for part in self.parts if not _cancels_exactly(part.storage)])
        copied = copied.cleared(rows, columns)
        large = [part for part in copied.parts if not _is_small(part.storage)]
        old = Matrix(self.shape, [part for part in copied.parts if _is_small(part.storage)]).cells()
        new = self._part_of(np.append(old[0], rows), np.append(old[1], columns), np.append(old[2], values), SparseRows)
        return Matrix(self.shape, [*shared.parts, *cancelling, *large, *new])

    def times(self, signs: Floats) -> "Matrix":
        """Return the matrix with each row multiplied by its sign, 1 or -1."""
        return Matrix(self.shape, [Summand(storage.times(signs), own) for storage, own in self.parts])

    def read(self, columns: Ints) -> Floats:
        """Return the values of some distinct columns, as (column, row)."""
        return self.sum_columns(self._positions(columns), columns.size)

    def column_squares(self, row_weights: Floats | None = None) -> Floats:
        """Return each column's sum of squares, weighted by row if weights are given.

        The parts' own sums add up, because no cell lies in two parts unless they cancel.
        """
        out = np.zeros(self.shape[1])
        for storage, columns in self.parts:
            out[columns] += _plain_squares(storage) if row_weights is None else storage.column_squares(row_weights)
        return out

    def _positions(self, columns: Ints) -> Ints:
        positions = np.full(self.shape[1], -1)
        positions[columns] = np.arange(columns.size)
        return positions

    def select(self, columns: Ints) -> "Matrix":
        """Return a matrix of some distinct columns, in the order given. It shares this one's storage."""
        if not self.parts:
            return Matrix((self.shape[0], columns.size), [])
        positions = self._positions(columns)
        parts = []
        for part in self.parts:
            places = positions[part.columns]
            (kept,) = (places >= 0).nonzero()
            parts.append(Summand(part.storage.select(kept), places[kept]))
        return Matrix((self.shape[0], columns.size), parts)

    def append(self, other: "Matrix") -> "Matrix":
        """Return this matrix followed by the columns of another.

        A part is joined to the one before it only when it has grown as wide, so parts stay few and the amortised cost
        of an append is small. Joining also frees the columns that are no longer selected.
        """
        parts = list(self.parts)
        for storage, columns in other.parts:
            new: Any = storage
            columns = columns + self.shape[1]
            for position in reversed([n for n, part in enumerate(parts) if part.storage.kind == storage.kind]):
                if parts[position].columns.size > columns.size:
                    break
                old = parts.pop(position)
                new = old.storage.join(new)
                columns = np.concatenate([old.columns, columns])
            parts.append(Summand(new, columns))
        return Matrix((self.shape[0], self.shape[1] + other.shape[1]), parts)

    def to_sparse(self) -> Sparse:
        total = scipy.sparse.csr_array(self.shape)
        for storage, columns in self.parts:
            part = storage.to_sparse()
            total = total + scipy.sparse.csr_array((part.data, columns[part.indices], part.indptr), self.shape)
        total.sort_indices()
        return total
