"""Dense storage: tiles of 16 rows, interleaved by column, in a narrow type."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Ints, Sparse
from mtc_fast.kernels.fold import SIZE, VALUE, add_rows
from mtc_fast.kernels.policy import SMALL
from mtc_fast.kernels.store import tiles as kernels
from mtc_fast.kernels.store.tiles import TILE, Tiles
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.tensors.modes import khatri_rao

# A block of the transposed pass ends in a reduction, which is worth its cost only for about this many rows.
_ROWS_TO_REDUCE = 512


def _grid(work: int, most_kept: int, most_summed: int) -> tuple[int, int]:
    """Return the number of blocks for a pass, and the number of parts into which its summed axis is cut.

    Parts add to the same output, so each needs a private copy of it. The summed axis is therefore cut only if the kept
    axis allows too few blocks.
    """
    wanted = count_blocks(work, most_kept * most_summed)
    if wanted <= most_kept:
        return wanted, 1
    n_parts = count_blocks(work, min(wanted, most_summed))
    return n_parts * min(most_kept, wanted // n_parts), n_parts


def multiply(matrix: Tiles, factor: Array, out: Floats) -> None:
    """Add X @ factor to ``out``."""
    n_rows = matrix.n_rows
    n_columns = matrix.offsets.size
    n_blocks, n_parts = _grid(n_rows * n_columns * factor.shape[1], -(-n_rows // TILE), n_columns // 1024 + 1)
    parts = out[None] if n_parts == 1 else np.zeros((n_parts, *out.shape), out.dtype)
    kernels.multiply(n_blocks, matrix, kernels.panels(factor), parts)
    if n_parts > 1:
        out += parts.sum(axis=0)


def multiply_transposed(matrix: Tiles, outer: Array, inner: Array) -> Floats:
    """Return X.T @ khatri_rao(outer, inner)."""
    n_rows = matrix.n_rows
    n_columns = matrix.offsets.size
    rank = outer.shape[1]
    # Each block forms its own rows of the Khatri-Rao product, so it takes many columns at once.
    n_blocks, n_parts = _grid(n_rows * n_columns * rank, n_columns // 1024 + 1, n_rows // _ROWS_TO_REDUCE + 1)
    parts = np.empty((n_parts, n_columns, rank))
    kernels.multiply_transposed(n_blocks, matrix, outer, inner, parts)
    return parts.sum(axis=0) if n_parts > 1 else parts[0]


def as_tiles(rows: Array) -> Array:
    """Rearrange a (row, column) array as (tile, column, lane), padding the last tile with zeros."""
    if short := -len(rows) % TILE:
        rows = np.concatenate([rows, np.zeros((short, rows.shape[1]), rows.dtype)])
    return rows.reshape(len(rows) // TILE, TILE, rows.shape[1]).transpose(0, 2, 1)


@dataclass(frozen=True)
class DenseTiles:
    """A dense part of a `Matrix`: the columns ``slots`` of ``tiles`` (tile, column, lane).

    A selection of columns shares the tiles. The methods do for this part what those of `Matrix` do for the whole.
    """

    tiles: Array
    n_rows: int
    slots: Ints
    squares: list[Floats] = field(default_factory=list)  # a cache of every stored column's sum of squares

    @classmethod
    def whole(cls, tiles: Array, n_rows: int) -> "DenseTiles":
        return cls(np.ascontiguousarray(tiles), n_rows, np.arange(tiles.shape[1]))

    @property
    def kind(self) -> str:
        return self.tiles.dtype.name

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the stored matrix, including the columns that are not selected."""
        return self.n_rows, self.tiles.shape[1]

    def _view(self) -> Tiles:
        stride = self.tiles.shape[1] * TILE
        return Tiles(self.tiles.reshape(-1), self.slots * TILE, stride, self.n_rows)

    @cached_property
    def _small(self) -> Floats | None:
        """The selected cells as (column, row), if the stored ones fit one tile and are few enough for NumPy."""
        is_small = self.n_rows <= TILE and self.n_rows * self.tiles.shape[1] <= 4 * SMALL
        return self.tiles[0, :, : self.n_rows].take(self.slots, axis=0).astype(np.float64) if is_small else None

    def multiply(self, factor: Array, out: Floats) -> None:
        if self._small is None:
            multiply(self._view(), factor, out)
        else:
            out += self._small.T @ factor

    def multiply_transposed(self, outer: Array, inner: Array) -> Floats:
        if self._small is None:
            return multiply_transposed(self._view(), outer, inner)
        return self._small @ khatri_rao([outer, inner])

    def add_columns(self, targets: Ints, measure: int, out: Floats) -> None:
        cells = self._small
        if cells is None:
            kernels.add_columns(self.tiles, self.slots, targets, measure, out)
        else:
            add_rows(
                cells if measure == VALUE else np.abs(cells if measure == SIZE else cells.clip(max=0)), targets, out
            )

    def add_rows(self, columns: Ints, first: int, groups: Ints, out: Array) -> None:
        if self._small is None:
            kernels.add_rows(self.tiles, self.slots, columns, first, groups, out)
        else:
            for row in np.flatnonzero(groups >= 0):
                out[groups[row], columns] += self._small[:, first + row]

    def add_tiles(self, places: Ints, first: int, out: Array) -> None:
        if self._small is None:
            kernels.add_tiles(self.tiles, self.slots, places, first, out)
        else:
            out[0, places, : self.n_rows] += self._small

    def at(self, rows: Ints, columns: Ints) -> Array:
        return self.tiles[rows // TILE, self.slots[columns], rows % TILE]

    def cleared(self, rows: Ints, columns: Ints) -> "DenseTiles":
        tiles = np.take(self.tiles, self.slots, axis=1)
        tiles[rows // TILE, columns, rows % TILE] = 0
        return DenseTiles.whole(tiles, self.n_rows)

    def times(self, signs: Floats) -> "DenseTiles":
        tiles = np.take(self.tiles, self.slots, axis=1)
        if tiles.dtype == np.int16 and tiles.min() == np.iinfo(np.int16).min:  # negating it would overflow
            tiles = tiles.astype(np.float32)
        tiles *= as_tiles(signs[:, None].astype(tiles.dtype))
        return DenseTiles.whole(tiles, self.n_rows)

    def cells(self) -> tuple[Ints, Ints, Floats]:
        array = self.to_array()
        rows, columns = np.nonzero(array)
        return rows, columns, array[rows, columns].astype(np.float64)

    def column_squares(self, row_weights: Floats) -> Floats:
        if self._small is not None:
            return self._small**2 @ row_weights
        return kernels.column_squares(self.tiles, self.slots, np.append(row_weights, np.zeros(-self.n_rows % TILE)))

    def select(self, columns: Ints) -> "DenseTiles":
        return replace(self, slots=self.slots[columns])

    def join(self, other: "DenseTiles") -> "DenseTiles":
        both = [np.take(part.tiles, part.slots, axis=1) for part in (self, other)]
        return DenseTiles.whole(np.concatenate(both, axis=1), self.n_rows)

    def to_array(self) -> Array:
        return np.take(self.tiles, self.slots, axis=1).transpose(0, 2, 1).reshape(-1, self.slots.size)[: self.n_rows]

    def to_sparse(self) -> Sparse:
        return scipy.sparse.csr_array(self.to_array()).astype(np.float64)
