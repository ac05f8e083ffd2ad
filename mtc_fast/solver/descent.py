"""The outer loop: sweeps over the factors, with extrapolation and restart."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.solver.problem import Iterate, Problem
from mtc_fast.solver.steps import Step


class Solution(NamedTuple):
    factors: list[Floats]
    losses: list[float]  # after each iteration
    converged: bool


def sweep(problem: Problem, step: Step, current: Iterate, previous: Factors, momentum: float) -> tuple[Iterate, float]:
    """Update each factor in turn, in two passes over the data. Then impute, and give the loss."""
    factors = list(current.factors)

    def update(modes: range, partial: Floats) -> None:
        for mode in modes:
            block, before = problem.block(mode, partial, factors, current), factors[mode].values
            factors[mode] = problem.factor(mode, step(block, before, previous[mode], momentum), before)

    update(range(problem.split), problem.row_pass(current))
    partial, observed = problem.column_pass(factors, current)
    update(range(problem.split, len(factors)), partial)
    after = problem.impute(factors)
    return after, problem.loss(after, observed)


def descend(
    problem: Problem,
    factors: Factors,
    step: Step,
    max_iter: int,
    tol: float = 0.0,
    on_iteration: Callable[[], object] = lambda: None,
) -> Solution:
    """Iterate until the loss falls by less than ``tol`` of itself three times running, or ``max_iter`` times."""
    current, previous = problem.start(factors), factors
    losses: list[float] = []
    loss, pace, calm = math.inf, 1.0, 0
    while len(losses) < max_iter and calm < 3:
        next_pace = (1 + math.sqrt(1 + 4 * pace**2)) / 2
        momentum = (pace - 1) / next_pace
        trial, trial_loss = sweep(problem, step, current, previous, momentum)
        if trial_loss > loss and momentum > 0:  # overshot: restart, with a step that cannot rise
            trial, trial_loss = sweep(problem, step, current, previous, 0.0)
            next_pace = 1.0
        if trial_loss > loss:  # only rounding is left
            trial, trial_loss = current, loss
        # The loss of an exact fit falls by a steady share for ever, so it also stops when the residual is tiny.
        settled = loss - trial_loss <= tol * trial_loss or trial_loss <= tol**2 * problem.energy
        calm = calm + 1 if tol > 0 and settled else 0
        previous, current, loss, pace = current.values, trial, trial_loss, next_pace
        losses.append(loss)
        on_iteration()
    return Solution(current.values, losses, calm >= 3)


def rescaled(problem: Problem, factors: Factors, carrier: int | None = None) -> list[Floats]:
    """The same model with each component's size shared evenly among the modes, or all in ``carrier``."""
    norms = np.sqrt(problem.norms(factors))
    sizes = norms.prod(axis=0)
    wanted = np.ones_like(norms) if carrier is not None else np.tile(sizes ** (1 / len(norms)), (len(norms), 1))
    if carrier is not None:
        wanted[carrier] = sizes
    scales = np.divide(wanted, norms, out=np.ones_like(norms), where=sizes > 0)
    return [factor * scale for factor, scale in zip(factors, scales, strict=True)]
