"""The outer loop: sweeps over the factors, with extrapolation and restart."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.solver.problem import Factor, Iterate, Problem
from mtc_fast.solver.steps import Step

#: Of the loss before an iteration, the loss after it, and the data's energy.
Settled: TypeAlias = Callable[[float, float, float], bool]

_CALM_ITERATIONS = 3
# The loss is a difference of terms as large as the energy, and float32 passes blur it by some 1e-8 of that. Below this
# share of the energy the blur would decide when to stop, so the fit is finished in float64.
_SINGLE_REACH = 1e-4
# A rise by no more than this share of the loss is not worth a second sweep.
_NOISE = 1e-6


class Solution(NamedTuple):
    factors: list[Floats]
    losses: list[float]  # after each iteration
    converged: bool


def sweep(
    problem: Problem, step: Step, current: Iterate, previous: Factors, momentum: float
) -> tuple[list[Factor], Floats]:
    """Update each factor in turn, in two passes over the data. Also give the second pass, which the loss needs."""
    factors = list(current.factors)

    def update(mode: int, target: Floats) -> None:
        quadratic = problem.quadratic(mode, target, factors, current)
        before = factors[mode].values
        factors[mode] = problem.factor(mode, step(quadratic, before, previous[mode], momentum), before)

    partials, target = problem.row_pass(current)
    update(0, target)
    for mode in range(1, problem.split):
        update(mode, problem.row_target(mode, partials, factors))
    partial, observed = problem.column_pass(factors, current)
    for mode in range(problem.split, len(factors)):
        update(mode, problem.column_target(mode, partial, factors))
    return factors, observed


def iterate(
    problem: Problem, step: Step, current: Iterate, previous: Factors, momentum: float
) -> tuple[Iterate, float]:
    """A sweep, the imputation and the loss."""
    factors, observed = sweep(problem, step, current, previous, momentum)
    after = problem.impute(factors)
    return after, problem.loss(after, observed)


def loss_settled(tol: float, before: float, loss: float, energy: float) -> bool:
    """The loss fell by less than ``tol`` of itself. That of an exact fit never does, so a tiny one counts too."""
    return before - loss <= tol * loss or loss <= tol**2 * energy


def error_settled(tol: float, before: float, loss: float, energy: float) -> bool:
    """The root of the loss fell by less than ``tol`` of the data's norm, which is TensorLy's and pyttb's rule."""
    return math.sqrt(before) - math.sqrt(loss) <= tol * math.sqrt(energy)


class _Valued(Protocol):
    @property
    def values(self) -> list[Floats]: ...


_Point = TypeVar("_Point", bound=_Valued)


def accelerated(
    advance: Callable[[_Point, Factors, float], tuple[_Point, float]],
    current: _Point,
    energy: float,
    max_iter: int,
    settled: Settled | None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Solution:
    """Iterate with Nesterov's momentum until the loss has ``settled`` three times running, or ``max_iter`` times.

    ``advance`` gives the next point and its loss, from the present one, the factors before it, and the momentum.
    """
    previous = current.values
    losses: list[float] = []
    loss = math.inf
    pace = 1.0
    calm = 0
    while len(losses) < max_iter and calm < _CALM_ITERATIONS:
        next_pace = (1 + math.sqrt(1 + 4 * pace**2)) / 2
        momentum = (pace - 1) / next_pace
        trial, trial_loss = advance(current, previous, momentum)
        if trial_loss > loss * (1 + _NOISE) and momentum > 0:  # overshot: restart, with a step that cannot rise
            trial, trial_loss = advance(current, previous, 0.0)
            next_pace = 1.0
        trial_loss = min(trial_loss, loss)  # any rise that is left is rounding
        calm = calm + 1 if settled and settled(loss, trial_loss, energy) else 0
        previous = current.values
        current = trial
        loss = trial_loss
        pace = next_pace
        losses.append(loss)
        on_iteration()
    return Solution(current.values, losses, calm >= _CALM_ITERATIONS)


def descend(
    problem: Problem,
    factors: Factors,
    step: Step,
    max_iter: int,
    settled: Settled | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Solution:
    energy = problem.energy

    def advance(current: Iterate, previous: Factors, momentum: float) -> tuple[Iterate, float]:
        nonlocal problem
        after, loss = iterate(problem, step, current, previous, momentum)
        if problem.precision is np.float64 or loss > _SINGLE_REACH * energy:
            return after, loss
        problem = replace(problem, precision=np.float64)
        return iterate(problem, step, current, previous, momentum)

    return accelerated(advance, problem.start(factors), energy, max_iter, settled, on_iteration)


def rescaled(problem: Problem, factors: Factors) -> list[Floats]:
    """The same model with each component's size shared evenly among the modes.

    A component that one mode has set to zero could drift to any scale in the others, so there it gets the usual one.
    """
    norms = np.sqrt(problem.norms(factors))
    sizes = norms.prod(axis=0)
    wanted = np.where(sizes > 0, sizes, sizes.mean()) ** (1 / len(norms))
    scales = np.divide(wanted, norms, out=np.zeros_like(norms), where=norms > 0)
    return [factor * scale for factor, scale in zip(factors, scales, strict=True)]
