"""The imputation of missing cells from the model while it is fitted, as in the EM algorithm."""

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

#: A function that forms ``mask * tensor + (1 - mask) * model``, and returns the norms of its residual and of itself.
#: If its argument is True, that blend replaces the fit's tensor.
Blend: TypeAlias = Callable[[bool], tuple[float, float]]


class Imputation(Part):
    """The part that imputes missing cells before each step, after each sweep, or both."""

    def __init__(self, fit: CpFit, blend: Blend, *, is_boolean: bool, each_step: bool, each_sweep: bool) -> None:
        self.acts_between_steps = each_step
        self._fit = fit
        self._blend = blend
        self._is_boolean = is_boolean
        self._each_sweep = each_sweep
        self._version = -1  # the version of the model from which cells were last imputed
        self._norms = 0.0, 0.0

    def impute(self) -> None:
        if self._version != self._fit.version or not self._is_boolean:  # with a boolean mask, repeating changes nothing
            self._norms = self._blend(True)
            self._version = self._fit.version

    def norms(self) -> tuple[float, float]:
        """Return the norms of the residual and of the tensor, as imputed from the current model."""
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
    """A fit to a tensor with missing cells, together with its imputation."""

    fit: CpFit
    imputation: Imputation
    tensor: InPlace | None  # the dense copy that the imputation changes, or None for a sparse tensor


def masked_dense(tensor: InPlace, mask: Array, start: Sequence[Array], *, each_step: bool, each_sweep: bool) -> Masked:
    """Set up a fit with imputation on a copy of a dense tensor."""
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
    """A sparse tensor with its mask, which lists either the observed cells or the missing ones."""

    observed: Cells  # distinct cells, which include the observed zeros if ``missing`` is None
    missing: Cells | None  # distinct cells, whose values are ignored. None means every cell that is not in ``observed``

    @classmethod
    def of(cls, cells: Cells, marks: Cells, *, are_observed: bool) -> "SparseMask":
        """Build the mask from a tensor's distinct cells and the marked cells.

        The nonzero cells of ``marks`` are the observed ones if ``are_observed``, and otherwise the missing ones.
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
    """The `Products` of the sum of a sparse tensor and a CP model."""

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
    """Return the `Blend` of a sparse tensor, which never forms the imputed tensor densely.

    If the observed cells are listed, the imputed tensor is their sparse residual plus the model. If the missing cells
    are listed, it is a sparse tensor of the observed and the imputed cells.
    """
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
    """Set up a fit with imputation that never makes the sparse tensor dense."""
    fit = LargeFit(tensor, start)
    blended = _sparse_blend(fit, mask)
    return Masked(fit, Imputation(fit, blended, is_boolean=True, each_step=each_step, each_sweep=each_sweep), None)
