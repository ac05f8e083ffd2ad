"""Missing cells, which the model stands in for while it is fitted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Array, Factors, Floats
from mtc_fast.decompositions.classic.alternating import Part
from mtc_fast.decompositions.classic.fits import CpFit, LargeFit, SmallFit, is_small
from mtc_fast.decompositions.classic.residuals import by_chunks
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepared import Products
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.kernels.strided import blend
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.factors import reconstruct

R = TypeVar("R")

#: Moves each cell of a fit's tensor toward the model, by one less its weight in the mask, if it is told to keep that.
#: It gives the norms that the residual and the tensor then have.
Blend: TypeAlias = Callable[[bool], tuple[float, float]]


class Imputation(Part):
    def __init__(self, fit: CpFit, blend: Blend, *, is_boolean: bool, each_step: bool, each_sweep: bool) -> None:
        self.acts_between_steps = each_step
        self._fit = fit
        self._blend = blend
        self._is_boolean = is_boolean
        self._each_sweep = each_sweep
        self._version = -1  # of the model from which cells were last imputed
        self._norms = 0.0, 0.0

    def impute(self) -> None:
        if self._version != self._fit.version or not self._is_boolean:  # else a second time changes nothing
            self._norms = self._blend(True)
            self._version = self._fit.version

    def norms(self) -> tuple[float, float]:
        """Of the residual and of the tensor, as they are once it has been imputed from the present model."""
        return self._norms if self._version == self._fit.version else self._blend(False)

    def before_step(self, mode: int) -> None:
        self.impute()

    def after_sweep(self, sweep: int) -> bool:
        if self._each_sweep:
            self.impute()
        return False


def _dense_blend(fit: LargeFit, tensor: InPlace, mask: Array) -> Blend:
    values = tensor.array.reshape(-1)
    weights = np.ravel(mask.transpose(tensor.modes))

    def blended(keep: bool) -> tuple[float, float]:
        sums = by_chunks(fit, tensor, lambda cells, model: blend(values[cells], weights[cells], model, keep))
        if keep:
            for mode in tensor.modes:
                fit.products.changed(mode)
        distance, norm = np.sqrt(np.sum(sums, axis=0))
        return distance, norm

    return blended


class Masked(NamedTuple):
    fit: CpFit
    imputation: Imputation
    tensor: InPlace | None  # the dense one that the imputation changes


def masked_dense(tensor: InPlace, mask: Array, start: Sequence[Array], *, each_step: bool, each_sweep: bool) -> Masked:
    """A fit to a copy of the tensor."""
    is_boolean = mask.dtype == bool
    if is_small(tensor.array.size, start[0].shape[1]):
        small = SmallFit(tensor, start, mask, each_step)
        imputation = Imputation(small, small.blend, is_boolean=is_boolean, each_step=False, each_sweep=each_sweep)
        return Masked(small, imputation, InPlace.of(small.array, tensor.sweep))
    tensor = replace(tensor, array=tensor.array.copy())
    fit = LargeFit(tensor, start, tensor.sweep[0])
    blended = _dense_blend(fit, tensor, mask)
    return Masked(
        fit, Imputation(fit, blended, is_boolean=is_boolean, each_step=each_step, each_sweep=each_sweep), tensor
    )


class SparseMask(NamedTuple):
    """A sparse tensor of which either some cells are observed, or all but some."""

    observed: Cells  # distinct. If the others are missing, its zeros are listed too
    missing: Cells | None  # distinct, with any values. None means all that are not listed as observed

    @classmethod
    def of(cls, cells: Cells, marks: Cells, *, are_observed: bool) -> "SparseMask":
        """From a tensor's distinct cells.

        Those that ``marks`` holds are the observed ones, or else the missing ones.
        """
        marks = marks.take(marks.values != 0)
        both, which = np.unique(np.hstack([cells.coords, marks.coords]), axis=1, return_inverse=True)
        own, marked = np.split(which.ravel(), [cells.values.size])
        union = Cells(cells.shape, list(both), np.zeros(both.shape[1]))
        union.values[own] = cells.values
        is_marked = np.bincount(marked, minlength=both.shape[1]) > 0
        if are_observed:
            return cls(union.take(is_marked), None)
        return cls(union.take(~is_marked), union.take(is_marked))


class _PlusModel:
    """`Products` of a sparse tensor plus a CP model."""

    def __init__(self, products: Products, model: Factors) -> None:
        self._products = products
        self._model = model
        self.changed = products.changed

    def by_rows(self, factors: Factors, mode: int, use: Callable[[slice, Floats], R]) -> list[R]:
        others = [other for other in range(len(factors)) if other != mode]
        cross = np.prod([self._model[other].T @ factors[other] for other in others], axis=0)
        own = self._model[mode]
        return self._products.by_rows(factors, mode, lambda rows, target: use(rows, target + own[rows] @ cross))


def _sparse_blend(fit: LargeFit, mask: SparseMask) -> Blend:
    """The imputed tensor: the observed cells' residuals plus the model, or else the observed and imputed cells."""
    observed, missing = mask
    energy = float(observed.values @ observed.values)

    def blended(keep: bool) -> tuple[float, float]:
        factors = [fit.factors[0] * fit.weights, *(factor.copy() for factor in fit.factors[1:])]
        at_observed = reconstruct(factors, observed.coords)
        model_energy = float(fit.weights @ fit.grams.prod(axis=0) @ fit.weights)
        if missing is None:
            cells = observed._replace(values=observed.values - at_observed)
            imputed_energy = model_energy - at_observed @ at_observed
        else:
            at_missing = reconstruct(factors, missing.coords)
            coords = list(map(np.append, observed.coords, missing.coords))
            cells = Cells(observed.shape, coords, np.append(observed.values, at_missing))
            imputed_energy = at_missing @ at_missing
        if keep:
            products = SparseTensor.of(cells).products(fit.weights.size)
            fit.products = _PlusModel(products, factors) if missing is None else products
        squared_residual = energy - 2 * observed.values @ at_observed + model_energy - imputed_energy
        return math.sqrt(abs(squared_residual)), math.sqrt(energy + imputed_energy)

    return blended


def masked_sparse(
    tensor: SparseTensor, mask: SparseMask, start: Sequence[Array], *, each_step: bool, each_sweep: bool
) -> Masked:
    """A fit that never makes the tensor dense."""
    fit = LargeFit(tensor, start)
    blended = _sparse_blend(fit, mask)
    return Masked(fit, Imputation(fit, blended, is_boolean=True, each_step=each_step, each_sweep=each_sweep), None)
