"""CP-APR by multiplicative updates (Chi and Kolda 2012): the CP model of most likelihood for Poisson counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.decompositions.sparse.tensor import SparseProducts, SparseTensor
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.factors import reconstruct


class Settings(NamedTuple):
    tolerance: float  # of the KKT conditions
    n_inner: int  # the most updates of one factor at a time
    least_model: float  # a count is divided by no less
    nudge: float  # what an entry gets that is stuck at zero
    stuck_below: float


class Iteration(NamedTuple):
    weights: Floats
    factors: list[Floats]  # each column sums to 1
    violation: float  # the largest of the KKT conditions
    n_inner: int
    n_nudged: int  # factors
    converged: bool


def _settled(
    products: SparseProducts, factors: Factors, mode: int, n_guessed: int, settings: Settings
) -> tuple[Floats, Floats, Floats]:
    """A factor after the updates that bring all its rows within the tolerance, as from ``poisson_updates``.

    Each row takes all its updates while its cells are in cache, so their number is guessed, and then put right.
    """

    def after(n_updates: int) -> tuple[Floats, Floats, Floats]:
        n_steps = min(n_updates + 1, settings.n_inner)
        return products.poisson_updates(factors, mode, n_steps, n_updates, settings.least_model)

    for n_updates in sorted({int(n_guessed), settings.n_inner}):
        result = after(n_updates)
        (within,) = np.nonzero(result[2] < settings.tolerance)
        if within.size:
            return result if within[0] == n_updates else after(int(within[0]))
    return result


class Poisson:
    """Zeros add only the model's sum to the likelihood, so every pass is over the stored cells alone."""

    def __init__(self, cells: Cells) -> None:
        self._counts = SparseTensor.of(cells, merge=False, fibres=False)

    def iterations(self, weights: Floats, start: Factors, settings: Settings) -> Iterator[Iteration]:
        """Without end. The columns of ``start`` sum to 1."""
        factors = [np.array(factor, np.float64, order="C") for factor in start]
        ascents = [np.zeros_like(factor) for factor in factors]
        products = self._counts.products(weights.size)
        n_updates = np.full(len(factors), settings.n_inner)
        while True:
            violations = np.zeros(len(factors))
            n_inner = 0
            n_nudged = 0
            for mode, factor in enumerate(factors):
                stuck = (ascents[mode] > 0) & (factor < settings.stuck_below)
                factors[mode] = (factor + settings.nudge * stuck) * weights
                n_nudged = n_nudged + bool(stuck.any())
                factors[mode], ascents[mode], found = _settled(products, factors, mode, n_updates[mode], settings)
                violations[mode] = found[-1]
                n_inner += found.size
                n_updates[mode] = np.count_nonzero(found >= settings.tolerance)
                weights = factors[mode].sum(axis=0)
                factors[mode] = factors[mode] / np.where(weights > 0, weights, 1.0)
                products.changed(mode)
            yield Iteration(weights, list(factors), float(violations.max()), n_inner, n_nudged, not n_updates.any())

    def scores(self, weights: Floats, factors: Factors) -> tuple[float, float]:
        """The log-likelihood without its constant, and the share of the counts' norm that the model explains."""
        _, coords, counts = self._counts.cells()
        scaled = [factors[0] * weights, *factors[1:]]
        model = reconstruct(scaled, coords)
        squared = counts @ counts - 2 * counts @ model + np.prod([each.T @ each for each in scaled], axis=0).sum()
        return float(counts @ np.log(model) - weights.sum()), float(1 - np.sqrt(abs(squared) / (counts @ counts)))
