"""The outer loop: sweeps over the factors, with extrapolation and restart."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.solver.problem import Factor, Iterate, Problem
from mtc_fast.solver.steps import Step

#: A convergence test. It takes the loss before an iteration, the loss after it, and the energy (the loss of a zero
#: model).
Settled: TypeAlias = Callable[[float, float, float], bool]

# The convergence test must hold for this many iterations in a row.
_PATIENCE = 3
# The loss is a difference of terms as large as the energy, so float32 passes leave an error of about 1e-8 of that.
# Below this share of the energy, that rounding error would decide when to stop, so the fit is finished in float64.
_SINGLE_REACH = 1e-4
# A rise of at most this share of the loss is not worth a restart, which costs a second sweep.
_NOISE = 1e-6


class Solution(NamedTuple):
    """The fitted factors, with the history of the loss and whether the convergence test was met."""

    factors: list[Floats]
    losses: list[float]  # after each iteration
    converged: bool


def sweep(
    problem: Problem, step: Step, current: Iterate, previous: Factors, momentum: float
) -> tuple[list[Factor], Floats]:
    """Update each factor in turn, in two passes over the data.

    Return the new factors, and the second pass's product over the observed cells, which the loss needs.
    """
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
    """Take one sweep, impute from the new model, and return that iterate with its loss."""
    factors, observed = sweep(problem, step, current, previous, momentum)
    after = problem.impute(factors)
    return after, problem.loss(after, observed)


def loss_settled(tol: float, before: float, loss: float, energy: float) -> bool:
    """Tell whether the loss fell by at most ``tol`` times itself, or is negligible beside the energy.

    The second test is for an exact fit, whose loss keeps falling by a large share of itself.
    """
    return before - loss <= tol * loss or loss <= tol**2 * energy


def error_settled(tol: float, before: float, loss: float, energy: float) -> bool:
    """Tell whether the root of the loss fell by at most ``tol`` times the data's norm, as TensorLy and pyttb do."""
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

    ``advance`` takes the current point, the factors before it and the momentum, and returns the next point and its
    loss. If the loss rises, the iteration is repeated without momentum (adaptive restart).
    """
    previous = current.values
    losses: list[float] = []
    loss = math.inf
    pace = 1.0
    calm = 0
    while len(losses) < max_iter and calm < _PATIENCE:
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
    return Solution(current.values, losses, calm >= _PATIENCE)


def descend(
    problem: Problem,
    factors: Factors,
    step: Step,
    max_iter: int,
    settled: Settled | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Solution:
    """Minimise a problem's loss from ``factors`` by accelerated block coordinate descent.

    The passes switch to float64 once the loss is too small for float32 to resolve.
    """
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
    """Return the same model with each component's norm shared evenly among the modes.

    A component that is zero in one mode could drift to any scale in the others. There it is scaled as a component of
    the mean norm would be.
    """
    norms = np.sqrt(problem.norms(factors))
    sizes = norms.prod(axis=0)
    wanted = np.where(sizes > 0, sizes, sizes.mean()) ** (1 / len(norms))
    scales = np.divide(wanted, norms, out=np.zeros_like(norms), where=norms > 0)
    return [factor * scale for factor, scale in zip(factors, scales, strict=True)]
