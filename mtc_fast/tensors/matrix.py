"""A matrix as a sum of dense and sparse parts: the one interface to stored counts."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.kernels.fold import add_rows
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.dense import Dense


class Part(NamedTuple):
    storage: Dense | Csf
    columns: Ints  # the matrix column that each of the storage's columns adds to


class Matrix:
    """An immutable matrix. Selecting and appending columns share what is already packed.

    A dense part is usually joined by a sparse one, for the few values that its narrow type cannot hold.
    """

    def __init__(self, shape: tuple[int, int], parts: Iterable[Part], squares: Floats | None = None) -> None:
        self.shape = shape
        self.parts = tuple(part for part in parts if part.columns.size)
        self._squares = squares

    @property
    def format(self) -> str:
        """The storage of most columns."""
        dense = sum(part.columns.size for part in self.parts if isinstance(part.storage, Dense))
        return "dense" if 2 * dense >= self.shape[1] else "csf"

    def multiply(self, factor: Floats) -> Floats:
        """X @ factor."""
        out = np.zeros((self.shape[0], factor.shape[1]))
        for storage, columns in self.parts:
            storage.multiply(factor.take(columns, axis=0), out)
        return out

    def multiply_transposed(self, outer: Floats, inner: Floats) -> Floats:
        """X.T @ khatri_rao(outer, inner)."""
        out = np.zeros((self.shape[1], outer.shape[1]))
        for storage, columns in self.parts:
            add_rows(np.ascontiguousarray(storage.multiply_transposed(outer, inner)), columns, out)
        return out

    def sum_columns(self, groups: Ints, n_groups: int) -> Floats:
        """(group, row): the sum of the columns in each group. A negative group leaves its column out."""
        out = np.zeros((n_groups, self.shape[0]))
        for storage, columns in self.parts:
            wanted = np.flatnonzero(groups[columns] >= 0)
            storage.select(wanted).add_columns(groups[columns[wanted]], out)
        return out

    def read(self, columns: Ints) -> Floats:
        """(column, row): the values of some distinct columns."""
        return self.sum_columns(self._positions(columns), columns.size)

    def column_squares(self, row_weights: Floats | None = None) -> Floats:
        """Each column's weighted sum of squares. No cell lies in two parts, so theirs add up."""
        if row_weights is None:
            if self._squares is None:
                self._squares = self.column_squares(np.ones(self.shape[0]))
            return self._squares
        out = np.zeros(self.shape[1])
        for storage, columns in self.parts:
            out[columns] += storage.column_squares(row_weights)
        return out

    def _positions(self, columns: Ints) -> Ints:
        positions = np.full(self.shape[1], -1)
        positions[columns] = np.arange(columns.size)
        return positions

    def select(self, columns: Ints) -> "Matrix":
        """Some distinct columns, in the order given."""
        positions, parts = self._positions(columns), []
        for part in self.parts:
            kept = np.flatnonzero(positions[part.columns] >= 0)
            parts.append(Part(part.storage.select(kept), positions[part.columns[kept]]))
        squares = None if self._squares is None else self._squares[columns]
        return Matrix((self.shape[0], columns.size), parts, squares)

    def take_rows(self, first: int, last: int) -> "Matrix":
        parts = [Part(storage.take_rows(first, last), columns) for storage, columns in self.parts]
        return Matrix((last - first, self.shape[1]), [part for part in parts if not part.storage.is_empty])

    def append(self, other: "Matrix") -> "Matrix":
        """This matrix followed by the columns of another.

        A part is joined to the one before it only when it has grown as wide, so parts stay few and an
        append copies little on average. Joining also frees the columns that are no longer selected.
        """
        parts = list(self.parts)
        for storage, columns in other.parts:
            new: Any = storage
            columns = columns + self.shape[1]
            for position in reversed([n for n, part in enumerate(parts) if part.storage.kind == storage.kind]):
                if parts[position].columns.size > columns.size:
                    break
                old = parts.pop(position)
                new, columns = old.storage.join(new), np.concatenate([old.columns, columns])
            parts.append(Part(new, columns))
        squares = None if self._squares is None else np.concatenate([self._squares, other.column_squares()])
        return Matrix((self.shape[0], self.shape[1] + other.shape[1]), parts, squares)

    def to_sparse(self) -> Sparse:
        total = scipy.sparse.csr_array(self.shape)
        for storage, columns in self.parts:
            part = storage.to_sparse()
            total = total + scipy.sparse.csr_array((part.data, columns[part.indices], part.indptr), self.shape)
        total.sort_indices()
        return total
