"""The result of `prepare`, and the interface for products that every storage format implements."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.modes import Grid, in_runs

R = TypeVar("R")


class Products(Protocol):
    """The MTTKRPs of a tensor with factors that change one at a time. Partial products are cached while valid."""

    def changed(self, mode: int) -> None:
        """Drop the cached products that depend on the factor of ``mode``."""

    def by_rows(self, factors: Factors, mode: int, use: Callable[[slice, Floats], R]) -> list[R]:
        """Compute the MTTKRP of ``mode``, and call ``use`` on each run of its rows, on all threads.

        ``use`` may change the same rows of that mode's factor.
        """


@dataclass(frozen=True)
class Packed:
    """A dense tensor of small whole counts, as a matrix in narrow tiles with the modes of its rows and columns."""

    matrix: Matrix
    rows: Grid
    columns: Grid
    format = "dense"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape + self.columns.shape

    @property
    def energy(self) -> float:
        return float(self.matrix.column_squares().sum())

    def cells(self) -> Cells:
        rows, columns, values = self.matrix.cells()
        return Cells(self.shape, np.unravel_index(rows * len(self.columns) + columns, self.shape), values)

    def products(self, rank: int) -> "PackedProducts":
        return PackedProducts(self)

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        return PackedProducts(self).mttkrp(factors, mode)


class PackedProducts:
    """The `Products` of a `Packed` tensor.

    One pass serves all modes on its side of the matrix, until a factor on the other side changes.
    """

    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        self._split = len(packed.rows.shape)
        self._passes: dict[bool, Floats] = {}  # cached products: True for the row modes, False for the column modes

    def changed(self, mode: int) -> None:
        self._passes.pop(mode >= self._split, None)

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        matrix = self._packed.matrix
        rows = self._packed.rows
        columns = self._packed.columns
        leading = factors[: self._split]
        trailing = factors[self._split :]
        in_rows = mode < self._split
        if in_rows not in self._passes:
            self._passes[in_rows] = (
                matrix.multiply(columns.product(trailing))
                if in_rows
                else matrix.multiply_transposed(*rows.pair(leading))
            )
        partial = self._passes[in_rows]
        return rows.fold(partial, leading, mode) if in_rows else columns.fold(partial, trailing, mode - self._split)

    def by_rows(self, factors: Factors, mode: int, use: Callable[[slice, Floats], R]) -> list[R]:
        return in_runs(self.mttkrp(factors, mode), use)


@dataclass(frozen=True, repr=False)
class PreparedTensor:
    """A tensor packed by `prepare`, for `mttkrp` and `nonnegative_cp`. It holds its own copy of the values.

    Attributes
    ----------
    shape : tuple of int
        The length of each mode.
    format : {"dense", "csf"}
        The storage: dense, or compressed sparse fibres.

    Examples
    --------
    >>> from mtc_fast import prepare
    >>> prepare([[1.0, 2.0], [3.0, 4.0]]).shape
    (2, 2)
    """

    _packed: InPlace | Packed | SparseTensor

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each mode."""
        return self._packed.shape

    @property
    def format(self) -> str:
        """The storage: "dense", or "csf" for compressed sparse fibres."""
        return self._packed.format

    def __repr__(self) -> str:
        return f"PreparedTensor(shape={self.shape}, format={self.format!r})"


def unwrap(tensor: PreparedTensor) -> InPlace | Packed | SparseTensor:
    """Return the storage inside a prepared tensor."""
    return tensor._packed
