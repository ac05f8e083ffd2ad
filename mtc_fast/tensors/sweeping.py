"""MTTKRPs of one mode after another, in two passes over the tensor for all of them."""

import numpy as np

from mtc_fast._types import Array, Factors, Floats
from mtc_fast.tensors.inplace import InPlace
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.modes import Grid, Modes
from mtc_fast.tensors.prepare import balanced_split, prepare_observed


class Sweeping:
    """A pass serves all modes on its side of the matrix, until a factor on the other side changes."""

    def __init__(self, matrix: Matrix | InPlace, rows: Modes, columns: Modes) -> None:
        self._matrix, self._rows, self._columns = matrix, rows, columns
        self._last: tuple[bool, list[Floats], Floats] | None = None  # the side, the factors that it was of, the pass

    @classmethod
    def of(cls, array: Array, rank: int) -> "Sweeping":
        split = balanced_split(array.shape)
        matrix = InPlace.of(array, rank) or prepare_observed(array, None)[0].matrix
        return cls(matrix, Grid(array.shape[:split]), Grid(array.shape[split:]))

    def _pass(self, in_rows: bool, others: Factors) -> Floats:
        if self._last is None or self._last[0] != in_rows or not all(map(np.array_equal, self._last[1], others)):
            if in_rows:
                partial = self._matrix.multiply(self._columns.product(others))
            else:
                partial = self._matrix.multiply_transposed(*self._rows.pair(others))
            self._last = in_rows, [factor.copy() for factor in others], partial
        return self._last[2]

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        split = len(self._rows.shape)
        leading, trailing = factors[:split], factors[split:]
        if mode < split:
            return self._rows.fold(self._pass(True, trailing), leading, mode)
        return self._columns.fold(self._pass(False, leading), trailing, mode - split)
