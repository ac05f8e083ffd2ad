"""A packed tensor of any order."""

from dataclasses import dataclass

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.matrix import Matrix, Part
from mtc_fast.tensors.modes import Coordinates, Modes

# Fibres of a very sparse tensor that are multiplied at a time, which bounds the temporaries.
_SLAB = 1 << 16


@dataclass(frozen=True)
class Packed:
    """A matrix, and the modes that its rows and its columns stand for."""

    matrix: Matrix
    rows: Modes
    columns: Modes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape + self.columns.shape

    def norm(self) -> float:
        return float(np.sqrt(self.matrix.column_squares().sum()))

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        split = len(self.rows.shape)
        leading, trailing = factors[:split], factors[split:]
        if mode >= split:
            partial = np.zeros((len(self.columns), factors[0].shape[1]))
            for matrix, rows in self._slabs():
                partial += matrix.multiply_transposed(*rows.pair(leading))
            return self.columns.fold(partial, trailing, mode - split)
        product, out = self.columns.product(trailing), np.zeros(factors[mode].shape)
        for matrix, rows in self._slabs():
            if isinstance(rows, Coordinates):
                rows.fold(matrix.multiply(product), leading, mode, out)
            else:
                out += rows.fold(matrix.multiply(product), leading, mode)
        return out

    def evaluated(self, cells: Csf, factors: Factors, least_model: float | None = None) -> tuple[Csf, Floats]:
        """Other cells of this shape with the model in them, or their values over it. Also their row pass."""
        split = len(self.rows.shape)
        columns = self.columns.product(factors[split:])
        partial = np.zeros((len(self.rows), factors[0].shape[1]))
        return cells.impute(*self.rows.pair(factors[:split]), columns, columns, partial, least_model), partial

    def mttkrp_of(self, cells: Csf, factors: Factors, mode: int, partial: Floats | None) -> Floats:
        """That of other cells of this shape. ``partial`` is their row pass with these factors, if it is known."""
        split = len(self.rows.shape)
        if mode >= split:
            return self.columns.fold(
                cells.multiply_transposed(*self.rows.pair(factors[:split])), factors[split:], mode - split
            )
        if partial is None:
            cells.multiply(
                self.columns.product(factors[split:]), partial := np.zeros((len(self.rows), factors[0].shape[1]))
            )
        return self.rows.fold(partial, factors[:split], mode)

    def _slabs(self) -> list[tuple[Matrix, Modes]]:
        rows, parts = self.rows, self.matrix.parts
        if not isinstance(rows, Coordinates) or len(parts) != 1 or not isinstance(parts[0].storage, Csf):
            return [(self.matrix, rows)]
        slabs: list[tuple[Matrix, Modes]] = []
        height = max(_SLAB, len(self.columns))
        for first in range(0, len(rows), height):
            slab = parts[0].storage.take_rows(first, min(first + height, len(rows)))
            index = rows.index[:, first : first + height]
            slabs.append((Matrix(slab.shape, [Part(slab, parts[0].columns)]), Coordinates(rows.shape, index)))
        return slabs


@dataclass(frozen=True, repr=False)
class PreparedTensor:
    """A tensor packed by `prepare`, for `mttkrp` and `nonnegative_cp`. It holds its own copy of the values.

    Attributes
    ----------
    shape : tuple of int
    format : {"dense", "csf"}
    """

    _packed: Packed

    @property
    def shape(self) -> tuple[int, ...]:
        return self._packed.shape

    @property
    def format(self) -> str:
        return self._packed.matrix.format

    def __repr__(self) -> str:
        return f"PreparedTensor(shape={self.shape}, format={self.format!r})"


def unwrap(tensor: PreparedTensor) -> Packed:
    return tensor._packed
