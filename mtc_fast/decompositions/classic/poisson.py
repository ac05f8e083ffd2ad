"""CP-APR by multiplicative updates (Chi and Kolda 2012): the maximum-likelihood CP model of Poisson counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.decompositions.sparse.tensor import SparseProducts, SparseTensor
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.factors import reconstruct


class Settings(NamedTuple):
    """The tolerances and limits of CP-APR."""

    tolerance: float  # the KKT violation below which a factor has converged
    n_inner: int  # the maximum number of updates of one factor in an outer iteration
    least_model: float  # the floor on the model's value where it divides a count
    nudge: float  # the offset that is added to an entry stuck at zero (an inadmissible zero)
    stuck_below: float  # the size below which an entry can count as stuck


class Iteration(NamedTuple):
    """The model after one outer iteration, with its diagnostics."""

    weights: Floats
    factors: list[Floats]  # each column sums to 1
    violation: float  # the largest violation of the KKT conditions
    n_inner: int  # the inner iterations, summed over the modes
    n_nudged: int  # the number of factors in which a stuck entry was raised
    converged: bool


def _settled(
    products: SparseProducts, factors: Factors, mode: int, n_guessed: int, settings: Settings
) -> tuple[Floats, Floats, Floats]:
    """Update a factor until all its rows meet the tolerance, or ``n_inner`` times.

    The result is that of ``poisson_updates``. Each row takes all its updates while its cells are in cache, so their
    number must be fixed beforehand. It is guessed, and the pass is repeated if the guess was wrong.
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
    """The Poisson likelihood of a tensor of counts, and its maximisation.

    Zeros add only the model's sum to the likelihood, so every pass is over the stored cells alone.
    """

    def __init__(self, cells: Cells) -> None:
        self._counts = SparseTensor.of(cells, merge=False, fibres=False)

    def iterations(self, weights: Floats, start: Factors, settings: Settings) -> Iterator[Iteration]:
        """Yield outer iterations without end, from factors whose columns sum to 1."""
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
        """Return the log-likelihood without its constant, and the least-squares fit, 1 - relative error."""
        _, coords, counts = self._counts.cells()
        scaled = [factors[0] * weights, *factors[1:]]
        model = reconstruct(scaled, coords)
        squared = counts @ counts - 2 * counts @ model + np.prod([each.T @ each for each in scaled], axis=0).sum()
        return float(counts @ np.log(model) - weights.sum()), float(1 - np.sqrt(abs(squared) / (counts @ counts)))
