"""A CP model while it is fitted to a tensor: a `LargeFit` works on all threads, and a `SmallFit` in one kernel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.cholesky import Cholesky
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepared import Products
from mtc_fast.kernels.classic import steps, sweep
from mtc_fast.kernels.host import LANES
from mtc_fast.tensors.aligned import aligned
from mtc_fast.tensors.modes import balanced_split, in_runs

# Up to this many multiply-adds in a pass, one kernel on one thread is faster than Python driving all threads.
_SMALL_PASS = 6_000_000
# Above this rank, LAPACK factorises a Gram matrix faster than that kernel.
_SMALL_RANK = 64
# From this many rows for each component, a factor is worth the inverse of its Gram matrix.
_ROWS_TO_INVERT = 8
# A column whose norm is this near 1 is not normalised again.
_ROUNDING = 1e-14


class Tensor(Protocol):
    """The interface that a fit needs of a tensor in any storage."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def energy(self) -> float:
        """The sum of the squared cells."""

    def products(self, rank: int) -> Products: ...


class CpFit(ABC):
    """A CP model during its fit: the weights, the factors, their Gram matrices and their products with the tensor."""

    def __init__(
        self, energy: float, start: Sequence[Array], factors: list[Floats], grams: Floats, weights: Floats
    ) -> None:
        """Copy ``start`` into ``factors``, ``grams`` and ``weights``, the arrays that will hold the model."""
        self.energy = energy
        self.factors = factors
        self.grams = grams
        self.weights = weights
        #: A counter that grows whenever the model changes.
        self.version = 0
        self._squared_residual: float | None = None  # the cached squared norm of the residual, minus the energy
        weights[:] = 1
        for mode, factor in enumerate(start):
            self.assign(mode, factor)

    @abstractmethod
    def assign(self, mode: int, factor: Array) -> None:
        """Replace a factor."""

    @abstractmethod
    def update(self, kind: int, records: Array) -> None:
        """Take steps of one kind, given as the structured array of `as_records`."""

    @abstractmethod
    def reread(self, tensor: InPlace) -> None:
        """Take up changes to the cells of the tensor that is fitted. Its energy stays as it was."""

    @abstractmethod
    def _measured(self) -> float:
        """Compute the squared norm of the residual minus that of the tensor, by a pass over the data."""

    def _changed(self, squared_residual: float | None) -> None:
        self._squared_residual = squared_residual
        self.version += 1

    def weigh(self, weights: Array) -> None:
        """Replace the weights."""
        self.weights[:] = weights
        self._changed(None)

    def scale(self, mode: int, scales: Floats) -> None:
        """Multiply a factor's columns by ``scales``. The caller must compensate in the weights."""
        self.factors[mode] *= scales
        self.grams[mode] *= np.outer(scales, scales)

    def normalise(self) -> None:
        """Move the norms of the columns into the weights, and zero the first factor where a weight is zero."""
        for mode, norms in enumerate(np.sqrt(self.grams.diagonal(axis1=1, axis2=2))):
            if np.abs(norms - 1).max() > _ROUNDING:
                self.weights *= norms
                self.scale(mode, 1 / np.where(norms > 0, norms, 1.0))
        if not self.weights.all():
            self.scale(0, 1.0 * (self.weights != 0))

    def norms(self) -> tuple[float, float]:
        """Return the norms of the residual and of the tensor, which takes no pass right after a sweep."""
        if self._squared_residual is None:
            self._squared_residual = self._measured()
        return math.sqrt(abs(self.energy + self._squared_residual)), math.sqrt(self.energy)


def _improver(kind: int, step: Any, gram: Floats, n_rows: int, guard: steps.Guard) -> Callable[[Floats, Floats], None]:
    """Return a function ``improve(target, rows)`` that updates a factor's rows in place from their MTTKRP."""
    if kind == steps.LEAST_SQUARES and n_rows < _ROWS_TO_INVERT * len(gram):
        return Cholesky(gram, guard).solve
    if kind == steps.LEAST_SQUARES:
        inverse = np.empty((3, *gram.shape))
        is_well_conditioned = steps.invert(gram, inverse, guard)
        return lambda target, rows: steps.least_squares(inverse, is_well_conditioned, target, rows, np.empty_like(rows))
    if kind == steps.MULTIPLICATIVE:
        return lambda target, rows: steps.multiplicative(gram, step["least"], target, rows, np.empty_like(rows))
    return lambda target, rows: steps.hierarchical(
        step, gram, np.ascontiguousarray(target), rows, np.empty((len(gram) + 1, len(rows)))
    )


class LargeFit(CpFit):
    """A fit to a large or sparse tensor, whose steps are driven from Python and run on all threads."""

    def __init__(self, tensor: Tensor, start: Sequence[Array], first_mode: int = 0) -> None:
        """Set up a fit whose sweeps begin with ``first_mode``.

        A pass that measures the model is taken for that mode, so that it serves the next step too.
        """
        rank = start[0].shape[1]
        self.products = tensor.products(rank)
        self._first_mode = first_mode
        is_float32 = isinstance(tensor, InPlace) and tensor.array.dtype == np.float32
        self._guard = steps.IN_FLOAT32 if is_float32 else steps.IN_FLOAT64
        factors = [aligned(factor.shape, zeroed=False) for factor in start]
        super().__init__(tensor.energy, start, factors, np.empty((len(start), rank, rank)), np.empty(rank))

    def assign(self, mode: int, factor: Array) -> None:
        def copy(rows: slice, run: Floats) -> Floats:
            run[:] = factor[rows]
            return run.T @ run

        self.grams[mode] = reduce(np.add, in_runs(self.factors[mode], copy))
        self._changed(None)
        self.products.changed(mode)

    def scale(self, mode: int, scales: Floats) -> None:
        super().scale(mode, scales)
        self.products.changed(mode)

    def reread(self, tensor: InPlace) -> None:
        for mode in range(len(self.factors)):
            self.products.changed(mode)

    def _gram_of_others(self, mode: int) -> Floats:
        first, *rest = (gram for other, gram in enumerate(self.grams) if other != mode)
        return reduce(np.multiply, rest, first) if rest else first.copy()

    def _step(self, kind: int, step: Any) -> float:
        """Update one factor, and return its inner product with its MTTKRP.

        Each run of rows is updated on the thread that has just computed its MTTKRP.
        """
        mode = int(step["mode"])
        weights = self.weights
        is_weighted = bool((weights != 1).any())
        gram = self._gram_of_others(mode)
        if is_weighted:
            gram *= np.outer(weights, weights)
        steps.penalise(step, weights, gram)
        improve = _improver(kind, step, gram, len(self.factors[mode]), self._guard)

        def use(rows: slice, target: Floats) -> tuple[Floats, float]:
            run = self.factors[mode][rows]
            if is_weighted:
                target = target * weights
            improve(target, run)
            return run.T @ run, float(np.vdot(target, run))

        parts = self.products.by_rows(self.factors, mode, use)
        self.grams[mode] = reduce(np.add, (gram for gram, _ in parts))
        self.products.changed(mode)
        return sum(inner_product for _, inner_product in parts)

    def _less_twice(self, inner_product: float) -> float:
        """Return the model's squared norm minus twice its inner product with the tensor."""
        return float(self.weights @ reduce(np.multiply, self.grams) @ self.weights) - 2 * inner_product

    def update(self, kind: int, records: Array) -> None:
        for step in records:
            inner_product = self._step(kind, step)
        self._changed(self._less_twice(inner_product))

    def _measured(self) -> float:
        factor = self.factors[self._first_mode]

        def inner_product(rows: slice, target: Floats) -> float:
            return float(np.vdot(target * self.weights, factor[rows]))

        return self._less_twice(sum(self.products.by_rows(self.factors, self._first_mode, inner_product)))


def _padded(rank: int) -> int:
    return rank + -rank % LANES


def is_small(n_cells: int, rank: int) -> bool:
    """Tell whether a dense tensor is small enough for a `SmallFit` at this rank."""
    return rank <= _SMALL_RANK and n_cells * _padded(rank) <= _SMALL_PASS


class SmallFit(CpFit):
    """A fit to a small dense tensor, which takes a whole sweep in one kernel."""

    def __init__(
        self, tensor: InPlace, start: Sequence[Array], mask: Array | None = None, imputes_each_step: bool = False
    ) -> None:
        """Set up the fit on a float64 copy of the tensor."""
        shape = tensor.shape
        rank = start[0].shape[1]
        width = _padded(rank)
        split = balanced_split(shape)
        matrix = aligned((math.prod(shape[:split]), math.prod(shape[split:])), zeroed=False)
        self.array = matrix.reshape(shape)
        self.array[:] = tensor.in_mode_order
        starts = np.cumsum((0, *shape))
        self._small = sweep.Small(
            matrix=matrix,
            split=split,
            starts=starts,
            factors=aligned((starts[-1], width)),
            grams=np.zeros((len(shape), width, width)),
            weights=np.zeros(width),
            workspace=aligned((3, max(matrix.shape), width), zeroed=False),
            columns=np.empty((width + 1, max(matrix.shape))),
            squares=np.empty((4, width, width)),
        )
        self._mask = matrix[:0] if mask is None else np.array(mask, np.float64, order="C").reshape(matrix.shape)
        self._model = np.empty_like(self._mask)
        self._mask_of_steps = self._mask if imputes_each_step else None
        factors = np.split(self._small.factors[:, :rank], starts[1:-1])
        energy = float(np.vdot(matrix, matrix))
        super().__init__(energy, start, factors, self._small.grams[:, :rank, :rank], self._small.weights[:rank])

    def assign(self, mode: int, factor: Array) -> None:
        own = self.factors[mode]
        own[:] = factor
        self.grams[mode] = own.T @ own
        self._changed(None)

    def update(self, kind: int, records: Array) -> None:
        self._changed(sweep.sweep_kernel(kind)(self._small, records, self._mask_of_steps, self._model))

    def reread(self, tensor: InPlace) -> None:
        self.array[:] = tensor.in_mode_order

    def _measured(self) -> float:
        return sweep.squared_residual(self._small)

    def blend(self, keep: bool) -> tuple[float, float]:
        """Blend the tensor with the model under the mask, as an ``imputing.Blend`` does."""
        distance, norm = sweep.impute(self._small, self._mask, self._model, keep)
        return math.sqrt(distance), math.sqrt(norm)


def fit_of(tensor: Tensor, start: Sequence[Array], first_mode: int = 0) -> CpFit:
    """Return a `SmallFit` for a small dense array, and a `LargeFit` for any other tensor."""
    if isinstance(tensor, InPlace) and is_small(tensor.array.size, start[0].shape[1]):
        return SmallFit(tensor, start)
    return LargeFit(tensor, start, first_mode)
