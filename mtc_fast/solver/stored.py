"""The squared error on a sparse tensor's stored cells alone. Each row of a factor has its own Gram matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Factors, Floats, Ints
from mtc_fast.kernels.codes import counting_order
from mtc_fast.kernels.reconstruct import normal_equations
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import Step
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.prepare import distinct_cells

# Gram matrices of so many entries exist at a time, so that memory does not follow the rank's square.
_GRAM_ENTRIES = 1 << 22


class _ByRow(NamedTuple):
    """The cells in the order of one mode."""

    starts: Ints
    others: Ints  # (cell, other mode): rows of all the factors, stacked
    values: Array


class Model(NamedTuple):
    values: list[Floats]


@dataclass(frozen=True)
class StoredCells:
    shape: tuple[int, ...]
    energy: float
    modes: list[_ByRow]

    @classmethod
    def of(cls, cells: Cells) -> "StoredCells":
        """Cells that repeat add up."""
        distinct, positions = distinct_cells(cells.shape, cells.coords)
        values, firsts, modes = np.bincount(positions, cells.values), np.cumsum((0, *cells.shape)), []
        del positions
        for mode, size in enumerate(cells.shape):
            starts = np.append(0, np.bincount(distinct.index[mode], minlength=size).cumsum())
            order = counting_order(distinct.index[mode], starts)
            others = np.empty((values.size, len(cells.shape) - 1), np.int32 if firsts[-1] < 2**31 else np.int64)
            for column, other in enumerate(np.delete(np.arange(len(cells.shape)), mode)):
                others[:, column] = distinct.index[other][order]
                others[:, column] += firsts[other]
            modes.append(_ByRow(starts, others, values[order]))
            del order
        return cls(cells.shape, float(values @ values), modes)

    def seen(self, mode: int) -> Bools:
        """(row, 1): whether it has an observed cell."""
        return (np.diff(self.modes[mode].starts) > 0)[:, None]

    def random_start(self, rank: int, rng: np.random.Generator) -> list[Floats]:
        """Positive factors whose model is about as large as the cells. A row with none is zero, and stays so."""
        size = (np.sqrt(self.energy / self.modes[0].values.size) / rank) ** (1 / len(self.shape))
        return [
            rng.uniform(0.1, 2.0, (length, rank)) * size * self.seen(mode) for mode, length in enumerate(self.shape)
        ]

    def _quadratic(self, mode: int, rows: slice, stacked: Floats) -> Quadratic:
        (starts, others, values), rank = self.modes[mode], stacked.shape[1]
        starts = starts[rows.start : rows.stop + 1]
        grams = np.zeros((starts.size - 1, rank, rank))
        targets = np.zeros((starts.size - 1, rank))
        n_blocks = count_blocks(8 * int(starts[-1] - starts[0]) * rank**2, len(grams))
        bounds = np.searchsorted(starts, np.linspace(starts[0], starts[-1], n_blocks + 1))
        normal_equations(n_blocks, bounds, starts, others, values, stacked, grams, targets)
        return Quadratic(grams, targets, np.ones(len(grams)), None, np.zeros(rank))

    def iterate(self, step: Step, current: Model, previous: Factors, momentum: float) -> tuple[Model, float]:
        factors = list(current.values)
        height = max(1, _GRAM_ENTRIES // previous[0].shape[1] ** 2)
        for mode, size in enumerate(self.shape):
            stacked, loss, parts = np.concatenate(factors), self.energy, []
            for rows in (slice(first, first + height) for first in range(0, size, height)):
                quadratic = self._quadratic(mode, rows, stacked)
                parts.append(solved := step(quadratic, factors[mode][rows], previous[mode][rows], momentum))
                loss += np.vdot(np.einsum("irs,is->ir", quadratic.grams, solved) - 2 * quadratic.target, solved)
            factors[mode] = np.concatenate(parts)
        return Model(factors), max(float(loss), 0.0)
