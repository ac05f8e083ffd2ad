"""Alternating updates of each factor, with unknown cells filled from the model as they go."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from mtc_fast._types import Array, Bools, Factors, Floats
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.prepare import prepare_observed
from mtc_fast.tensors.sweeping import Sweeping
from mtc_fast.tensors.tensor import Packed

#: A factor's next value, from its MTTKRP, the product of the others' Gram matrices, and itself.
Update: TypeAlias = Callable[[Floats, Floats, Floats], Floats]

# TensorLy sweeps a factor so often, unless its `_spread` falls to this share, as it does from a start far too large.
_HALS_SWEEPS, _HALS_COLLAPSE = 5, 1e-8


def least_squares(ridge: float, target: Floats, gram: Floats, factor: Floats) -> Array:
    return np.linalg.solve(gram + ridge * np.eye(len(gram)) if ridge else gram, target.T).T


def multiplicative(least: float, target: Floats, gram: Floats, factor: Floats) -> Floats:
    """Lee and Seung's rule."""
    return factor * np.maximum(target, least) / np.maximum(factor @ gram, least)


def _spread(before: Floats, after: Floats) -> Floats:
    """For each column that a sweep sets: its squared distance from all columns, as they stood at its turn."""
    old, new = (before**2).sum(axis=0), (after**2).sum(axis=0)
    from_old, from_new = old[:, None] - 2 * before.T @ after, new[:, None] - 2 * after.T @ after
    return (np.where(np.tri(new.size, dtype=bool), from_old, from_new) + new).sum(axis=0)


def hierarchical(target: Floats, gram: Floats, factor: Floats) -> Floats:
    """HALS (Cichocki and Phan 2009), repeated as Gillis and Glineur (2012) advise."""
    quadratic, spreads = Quadratic(gram[None], target, np.ones(len(factor)), None, np.zeros(len(gram))), []
    solved = minimise(quadratic, factor, _HALS_SWEEPS)
    if np.vdot(solved, solved) > _HALS_COLLAPSE**0.5 * np.vdot(factor, factor):  # it is far from any collapse
        return solved
    for _ in range(_HALS_SWEEPS):
        before, factor = factor, minimise(quadratic, factor, 1)
        spreads.append(_spread(before, factor) @ (gram.diagonal() != 0))
        if spreads[-1] < _HALS_COLLAPSE * spreads[0]:
            break
    return factor


class Method(NamedTuple):
    update: Update
    imputes_each_mode: bool = False  # or else after each iteration, beginning with the tensor's own values there


class _Unknown:
    """The unknown cells with their present values. Their products are added to those of the observed cells."""

    def __init__(self, packed: Packed, cells: Csf) -> None:
        self._packed, self._cells = packed, cells
        self._partial: Floats | None = None

    def impute(self, factors: Factors) -> None:
        self._cells, self._partial = self._packed.evaluated(self._cells, factors)

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        return self._packed.mttkrp_of(self._cells, factors, mode, self._partial)

    def energy(self) -> float:
        return float(self._cells.fibres.values @ self._cells.fibres.values)


def _split(array: Array, unknown: Bools | None, rank: int) -> tuple[Sweeping, _Unknown | None, float]:
    """The observed cells, the others, and the former's sum of squares."""
    if unknown is None and array.dtype == np.float64:
        return Sweeping.of(array, rank), None, float(np.vdot(flat := array.ravel("K"), flat))
    packed, cells = prepare_observed(array, unknown)
    filled = _Unknown(packed, cells) if cells else None
    return Sweeping(packed.matrix, packed.rows, packed.columns), filled, packed.norm() ** 2


def alternate(
    array: Array,
    unknown: Bools | None,
    start: Factors,
    method: Method,
    n_iterations: int,
    settled: Callable[[list[float]], bool] | None,
) -> tuple[list[Floats], list[float]]:
    """The factors, and if anything may be ``settled`` by them, the errors: of observed cells, over the whole's norm."""
    observed, filled, energy = _split(array, unknown, start[0].shape[1])
    factors = [np.array(factor, np.float64, order="C") for factor in start]
    errors = list[float]()
    grams = [factor.T @ factor for factor in factors]
    for iteration in range(n_iterations):
        for mode in range(len(factors)):
            if filled and method.imputes_each_mode and (mode or not iteration):
                filled.impute(factors)
            known = observed.mttkrp(factors, mode)
            gram = reduce(np.multiply, grams[:mode] + grams[mode + 1 :])
            target = known + filled.mttkrp(factors, mode) if filled else known
            factors[mode] = np.ascontiguousarray(method.update(target, gram, factors[mode]))
            grams[mode] = factors[mode].T @ factors[mode]
        if filled:
            filled.impute(factors)
        if settled:
            imputed = filled.energy() if filled else 0.0
            squared = energy - 2 * np.vdot(known, factors[-1]) + np.vdot(gram, grams[-1]) - imputed
            errors.append(np.sqrt(abs(squared) / (energy + imputed)))
            if settled(errors):
                break
    return factors, errors
