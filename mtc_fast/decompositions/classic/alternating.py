"""The one driver of the alternating algorithms, for dense and sparse tensors alike.

A sweep takes a step on each factor in turn. All else is a `Part`, such as stopping, imputing or reporting.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Protocol, TypeAlias

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.prepared import Products
from mtc_fast.tensors.aligned import aligned
from mtc_fast.tensors.modes import in_runs

#: Sets some rows of a factor, its second argument, from the same rows of the MTTKRP.
Improve: TypeAlias = Callable[[Floats, Floats], object]
#: Gives that function, from the product of the other factors' Gram matrices and from the weights.
Step: TypeAlias = Callable[[Floats, Floats], Improve]


class Tensor(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def energy(self) -> float:
        """The sum of the squares."""

    def products(self, rank: int) -> Products: ...


class CpFit:
    """The weights and factors of a CP model, with their products with a tensor and with themselves."""

    def __init__(self, tensor: Tensor, factors: Sequence[Array], first_mode: int = 0) -> None:
        """Each sweep will begin with ``first_mode``."""
        rank = factors[0].shape[1]
        self.tensor = tensor
        self.products = tensor.products(rank)
        self.weights = np.ones(rank)
        self.factors = [aligned(factor.shape, zeroed=False) for factor in factors]
        self.grams = [np.zeros((rank, rank)) for _ in factors]
        #: It grows whenever the model changes.
        self.version = 0
        self._inner_product: float | None = None  # of the model and the tensor
        self._first_mode = first_mode
        self._not_normalised = set[int]()
        for mode, factor in enumerate(factors):
            self.assign(mode, factor)

    def _changed(self, mode: int, gram: Floats, inner_product: float | None) -> None:
        self.grams[mode] = gram
        self._inner_product = inner_product
        self.version = self.version + 1
        self._not_normalised.add(mode)
        self.products.changed(mode)

    def assign(self, mode: int, factor: Array) -> None:
        def copy(rows: slice, run: Floats) -> Floats:
            run[:] = factor[rows]
            return run.T @ run

        self._changed(mode, reduce(np.add, in_runs(self.factors[mode], copy)), None)

    def update(self, mode: int, step: Step, *, is_last: bool) -> None:
        """Each run of rows is improved, and its Gram matrix taken, on the thread that has just made its MTTKRP."""
        gram = reduce(np.multiply, self.grams[:mode] + self.grams[mode + 1 :])
        weights = self.weights
        factor = self.factors[mode]
        weighted = bool((self.weights != 1).any())
        improve = step(gram * np.outer(weights, weights) if weighted else gram, weights)

        def use(rows: slice, target: Floats) -> tuple[Floats, float]:
            target = target * weights if weighted else target
            run = factor[rows]
            improve(target, run)
            return run.T @ run, float(np.vdot(target, run)) if is_last else 0.0

        grams, inner_products = zip(*self.products.by_rows(self.factors, mode, use), strict=True)
        self._changed(mode, reduce(np.add, grams), sum(inner_products) if is_last else None)

    def normalise(self) -> None:
        """Move the norms of the columns into the weights. A component that is zero becomes so in the first factor."""
        inner_product = self._inner_product
        for mode in sorted(self._not_normalised):
            norms = np.sqrt(self.grams[mode].diagonal())
            self.weights = self.weights * norms
            self.assign(mode, self.factors[mode] / np.where(norms > 0, norms, 1.0))
        if not self.weights.all():
            self.assign(0, self.factors[0] * (self.weights != 0))
        self._inner_product = inner_product
        self._not_normalised = set()

    def norms(self) -> tuple[float, float]:
        """Of the residual and of the tensor. After a sweep that takes no pass, and else one that the next can use."""
        if self._inner_product is None:
            factor = self.factors[self._first_mode]
            parts = self.products.by_rows(
                self.factors, self._first_mode, lambda rows, target: np.vdot(target * self.weights, factor[rows])
            )
            self._inner_product = float(sum(parts))
        squared = self.weights @ reduce(np.multiply, self.grams) @ self.weights - 2 * self._inner_product
        return np.sqrt(abs(self.tensor.energy + float(squared))), np.sqrt(self.tensor.energy)


class Part:
    """Something that is done around the steps."""

    def before_sweep(self, sweep: int) -> None:
        pass

    def before_step(self, mode: int) -> None:
        pass

    def after_sweep(self, sweep: int) -> bool:
        """True ends the fit at once."""
        return False


def alternate(model: CpFit, steps: Mapping[int, Step], n_sweeps: int, parts: Sequence[Part]) -> int:
    """Take each mode's step in turn, until a part ends the fit or ``n_sweeps`` are done. Give the number of sweeps."""
    for sweep in range(n_sweeps):
        for part in parts:
            part.before_sweep(sweep)
        for n, (mode, step) in enumerate(steps.items(), 1):
            for part in parts:
                part.before_step(mode)
            model.update(mode, step, is_last=n == len(steps))
        if any(part.after_sweep(sweep) for part in parts):
            return sweep + 1
    return n_sweeps
