"""Robust PCA of a tensor by the alternating direction method of multipliers (Goldfarb and Qin 2014).

The tensor is split into a part of low rank in every mode and a sparse part. Each mode has a copy of the low-rank part,
whose singular values are thresholded, and a multiplier that draws the two together.
"""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.unfolding import Unfolding
from mtc_fast.kernels.classic.robust import update_cells
from mtc_fast.kernels.threads import count_blocks, map_blocks

# The time that `update_cells` takes for a cell of one copy, in multiply-adds.
_CELL_COST = 40
# From this many cells on, the modes are thresholded on all threads.
_MANY_CELLS = 1 << 14


class RobustPca:
    """The state of a robust PCA, in float64."""

    def __init__(self, array: Array, lasso: Array | float, nuclear: float) -> None:
        """Start from zero. ``lasso`` weighs each cell of the sparse part, and ``nuclear`` the singular values."""
        self._cells = np.array(array, np.float64, order="C").reshape(-1)
        self._lassos = np.array(lasso, np.float64, order="C").reshape(-1)
        self._nuclear = nuclear
        # The two unfoldings of a matrix have the same singular values, so one copy serves both modes.
        self._n_shares = 2 if array.ndim == 2 else 1
        n_copies = array.ndim // self._n_shares
        self._parts = np.zeros((2, array.size))
        self._copies = np.zeros((n_copies, array.size))
        self._multipliers = np.zeros((n_copies + 1, array.size))
        self._unfoldings = [Unfolding.of(copy.reshape(array.shape), axis) for axis, copy in enumerate(self._copies)]
        self.low_rank, self.sparse = self._parts.reshape(2, *array.shape)

    def iterate(self, penalty: float, next_penalty: float) -> Floats:
        """Take one iteration, and return the norm by which each constraint is violated.

        Those of the copies come first, and the last is that the parts add up to the tensor.
        """
        threshold = self._nuclear / penalty
        if self._cells.size >= _MANY_CELLS:
            map_blocks(lambda unfolding: unfolding.shrink(threshold), self._unfoldings)
        else:
            for unfolding in self._unfoldings:
                unfolding.shrink(threshold)
        n_blocks = count_blocks(_CELL_COST * self._multipliers.size, self._cells.size)
        squares = np.zeros((n_blocks, len(self._multipliers)))
        state = self._cells, self._lassos, self._parts, self._copies, self._multipliers
        update_cells(n_blocks, *state, self._n_shares, penalty, next_penalty, squares)
        return np.sqrt(squares.sum(axis=0))
