"""Sweeps of nonnegative CP by HALS: over a whole tensor, over its stored cells, or over a dense one with a mask.

The loss is the squared error on the observed cells, plus a ``shrinkage`` times the components' squared norms.
"""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Factors, Floats
from mtc_fast.decompositions.classic.alternating import alternate
from mtc_fast.decompositions.classic.fits import CpFit, Tensor, fit_of
from mtc_fast.decompositions.classic.imputing import Imputation, masked_dense
from mtc_fast.decompositions.classic.steps import HIERARCHICAL, Step
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.solver.descent import Settled, Solution, accelerated
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import RELAXATION, hals, sweeps_for
from mtc_fast.tensors.aligned import aligned
from mtc_fast.tensors.cells import Cells


class Point(NamedTuple):
    """The factors at one iterate, in the form that `accelerated` takes."""

    values: list[Floats]


class Sweeps(ABC):
    """A HALS solver for nonnegative CP, of which each subclass supplies the sweep."""

    energy: float  # the sum of the squares of the observed cells

    @abstractmethod
    def sweep(self, shrinkage: float, current: Point, previous: Factors, momentum: float) -> tuple[Point, float]:
        """Update every factor once, and return the next point and its loss."""

    def solve(self, start: Factors, shrinkage: float, max_iter: int, settled: Settled | None) -> Solution:
        """Sweep with momentum from ``start`` until the loss has settled, or ``max_iter`` times."""
        return accelerated(partial(self.sweep, shrinkage), Point(list(start)), self.energy, max_iter, settled)


class Alternating(Sweeps):
    """Sweeps in which all rows of a factor share one Gram matrix. Missing cells are imputed after each sweep."""

    def __init__(self, fit: CpFit, imputation: Imputation | None = None) -> None:
        self.energy = fit.energy
        self._fit = fit
        self._imputation = imputation
        self._latest: Point | None = None

    @classmethod
    def whole(cls, tensor: Tensor, start: Factors) -> "Alternating":
        return cls(fit_of(tensor, start))

    @classmethod
    def masked(cls, array: Array, observed: Bools, start: Factors) -> "Alternating":
        tensor = InPlace.of(np.where(observed, array, 0), range(array.ndim), np.float64)
        fit, imputation, _ = masked_dense(tensor, observed, start, each_step=False, each_sweep=True)
        return cls(fit, imputation)

    def sweep(self, shrinkage: float, current: Point, previous: Factors, momentum: float) -> tuple[Point, float]:
        fit = self._fit
        if current is not self._latest:  # a restart repeats the sweep from an earlier point
            for mode, factor in enumerate(current.values):
                fit.assign(mode, factor)
            if self._imputation:
                self._imputation.impute()
        step = partial(Step, kind=HIERARCHICAL, shrinkage=shrinkage, relaxation=RELAXATION * momentum)
        steps = [step(mode, n_sweeps=sweeps_for(len(factor))) for mode, factor in enumerate(fit.factors)]
        alternate(fit, steps, 1, [self._imputation] if self._imputation else [])
        residual, _ = (self._imputation or fit).norms()
        self._latest = Point([factor.copy() for factor in fit.factors])
        return self._latest, residual**2 + shrinkage * float(fit.grams.prod(axis=0).trace())


def _improve_rows(
    old: Floats, new: Floats, ridge: Floats, momentum: float, rows: slice, grams: Floats, target: Floats
) -> float:
    """Write a HALS step for some rows into ``new``, and return their part of the loss minus the energy."""
    grams += np.diag(ridge)
    quadratic = Quadratic(grams, target, np.ones(len(target)), None, np.zeros(ridge.size))
    solved = hals(quadratic, old[rows], old[rows], momentum, len(old))
    new[rows] = solved
    return float(np.vdot(np.einsum("irs,is->ir", grams, solved) - 2 * target, solved))


class Stored(Sweeps):
    """Sweeps over the stored cells alone, in which each row has its own Gram matrix over its observed cells.

    Each run of rows is updated while its normal equations are still in cache.
    """

    def __init__(self, cells: Cells) -> None:
        self._tensor = SparseTensor.of(cells, merge=False, fibres=False)
        self.energy = self._tensor.energy

    def sweep(self, shrinkage: float, current: Point, previous: Factors, momentum: float) -> tuple[Point, float]:
        factors = list(current.values)
        squares = [np.einsum("ir,ir->r", factor, factor) for factor in factors]
        products = self._tensor.products(factors[0].shape[1])
        for mode, old in enumerate(current.values):
            ridge = shrinkage * np.delete(squares, mode, axis=0).prod(axis=0)
            new = aligned(old.shape, zeroed=False)
            shares = products.normal_equations(factors, mode, partial(_improve_rows, old, new, ridge, momentum))
            factors[mode] = new
            squares[mode] = np.einsum("ir,ir->r", new, new)
            products.changed(mode)
        return Point(factors), max(self.energy + math.fsum(shares), 0.0)
