"""Tensor completion: the observed cells, and the choice of a ridge by hold-out validation."""

import logging
import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from mtc_fast._types import Array, Bools, Factors, Floats, Ints
from mtc_fast.decompositions.sweeps import Alternating, Stored, Sweeps
from mtc_fast.errors import warn
from mtc_fast.solver.descent import loss_settled
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.factors import reconstruct

_log = logging.getLogger(__name__)

# This share of the observed cells is held out, up to `_MOST_HELD` cells.
_HELD_SHARE = 0.1
_MOST_HELD = 20_000
# Fewer held-out cells than this cannot tell one ridge from another, so none is used.
_FEWEST_HELD = 5
# Ridges are tried from strong to none. Each fit is warm-started from the one before, for at most `_TRIAL_SWEEPS`.
_RIDGES = (*10.0 ** -np.arange(0, 2.5, 0.5), 1e-3, 1e-4, 1e-6, 0.0)
_TRIAL_SWEEPS = 30
_TRIAL_TOL = 1e-3
# A weaker ridge must lower the held-out error by this share.
_GAIN = 1e-3
# The search ends when this many ridges in a row have failed to do so.
_PATIENCE = 2


class Observed(ABC):
    """The observed cells of a tensor that has missing ones."""

    def __init__(self, n_cells: int, mean_square: float, is_seen: list[Bools]) -> None:
        """Keep a summary of the cells. ``is_seen`` marks, for each mode, the rows that hold an observed cell."""
        self.n_cells = n_cells
        self.is_seen = is_seen
        self._mean_square = mean_square
        #: The share of cells that are observed, leaving out the rows that have no observed cell.
        self.share = n_cells / math.prod(int(rows.sum()) for rows in is_seen)

    @abstractmethod
    def cells_at(self, positions: Ints) -> Cells:
        """Return the observed cells at some positions in the list of all observed cells."""

    @abstractmethod
    def sweeps(self, start: Factors, left_out: Ints | None = None) -> Sweeps:
        """Return the solver for the observed cells, without those at the positions ``left_out``."""

    def start(self, rank: int, rng: np.random.Generator) -> list[Floats]:
        """Draw positive factors whose model is about as large as the observed cells.

        A row with no observed cell is zero, and stays so.
        """
        size = (math.sqrt(self._mean_square) / rank) ** (1 / len(self.is_seen))
        return [rng.uniform(0.1, 2.0, (rows.size, rank)) * size * rows[:, None] for rows in self.is_seen]


class Listed(Observed):
    """Observed cells as a list, for a tensor in which they are few. Time and memory grow with their number."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        is_seen = [np.zeros(size, bool) for size in cells.shape]
        for rows, index in zip(is_seen, cells.coords, strict=True):
            rows[index] = True
        super().__init__(cells.values.size, float(cells.values @ cells.values) / cells.values.size, is_seen)

    def cells_at(self, positions: Ints) -> Cells:
        return self._cells.take(positions)

    def sweeps(self, start: Factors, left_out: Ints | None = None) -> Sweeps:
        if left_out is None:
            return Stored(self._cells)
        coords = [np.delete(index.astype(np.int32, copy=False), left_out) for index in self._cells.coords]
        return Stored(Cells(self._cells.shape, coords, np.delete(self._cells.values, left_out)))


class Marked(Observed):
    """Observed cells as a dense array and a mask, for a tensor of which much is observed."""

    def __init__(self, array: Array, is_observed: Bools) -> None:
        self._array = array
        self._is_observed = is_observed
        values = array[is_observed].astype(np.float64, copy=False)
        others = [tuple(np.delete(range(array.ndim), mode)) for mode in range(array.ndim)]
        is_seen = [np.any(is_observed, axis=axes) for axes in others]
        super().__init__(values.size, float(values @ values) / values.size, is_seen)

    def cells_at(self, positions: Ints) -> Cells:
        coords = np.unravel_index(np.flatnonzero(self._is_observed)[positions], self._array.shape)
        return Cells(self._array.shape, coords, self._array[coords].astype(np.float64))

    def sweeps(self, start: Factors, left_out: Ints | None = None) -> Sweeps:
        is_observed = self._is_observed
        if left_out is not None:
            is_observed = is_observed.copy()
            is_observed[tuple(self.cells_at(left_out).coords)] = False
        return Alternating.masked(self._array, is_observed, start)


def _tell(ridge: float, error: float, held: Cells) -> None:
    """Log the chosen ridge and its held-out error, and warn if the model predicts no better than the mean."""
    size = float(np.linalg.norm(held.values)) or 1.0
    of_mean = float(np.linalg.norm(held.values - held.values.mean()))
    message = "nonnegative_cp: ridge %.3g, with a relative error of %.3g on %d held-out cells. Their mean's is %.3g"
    _log.info(message, ridge, error / size, held.values.size, of_mean / size)
    if error >= of_mean > 0:
        warn(
            f"The model predicts held-out cells no better than their mean: its relative error is {error / size:.3g}, "
            f"and the mean's {of_mean / size:.3g}. Try a lower rank, or observe more cells."
        )


def best_ridge(observed: Observed, start: list[Floats], rng: np.random.Generator) -> tuple[float, list[Floats]]:
    """Return the ridge that best predicts held-out cells, and the factors fitted with it to the other cells."""
    n_held = min(int(_HELD_SHARE * observed.n_cells), _MOST_HELD)
    if n_held < _FEWEST_HELD:
        _log.info("nonnegative_cp: no ridge, since too few cells are observed to hold any out")
        return 0.0, start
    positions = rng.choice(observed.n_cells, n_held, replace=False)
    held = observed.cells_at(positions)
    sweeps = observed.sweeps(start, positions)

    factors = start
    best = _RIDGES[0], start
    least_error = math.inf
    n_failures = 0
    for ridge in _RIDGES:
        factors = sweeps.solve(
            factors, ridge * observed.share, _TRIAL_SWEEPS, partial(loss_settled, _TRIAL_TOL)
        ).factors
        error = float(np.linalg.norm(reconstruct(factors, held.coords) - held.values))
        n_failures += 1
        if error < (1 - _GAIN) * least_error:
            best = ridge, factors
            least_error = error
            n_failures = 0
        if n_failures == _PATIENCE:
            break
    _tell(best[0], least_error, held)
    return best
