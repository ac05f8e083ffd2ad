"""The steps on one factor. Each takes the other factors' Gram matrix and the weights, and gives an `Improve`."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.decompositions.classic.alternating import Improve
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise

# Multiplying by an inverse is several times as fast as solving, but loses the digits of the condition number.
_WELL_CONDITIONED = 1e6
# TensorLy sweeps a factor so often, unless its `_spread` falls to this share, as it does from a start far too large.
_HALS_SWEEPS = 5
_HALS_COLLAPSE = 1e-8
# An exact solution is sought in so many rounds of so many sweeps, and is reached when a round changes so little.
_EXACT_ROUNDS = 1000
_EXACT_SWEEPS = 50
_EXACT_CHANGE = 1e-14


def least_squares(gram: Floats, weights: Floats, ridge: float = 0.0) -> Improve:
    gram = gram + np.diag(ridge * weights**2) if ridge else gram
    try:
        inverse = np.linalg.inv(gram)
    except np.linalg.LinAlgError:  # of all the solutions, the least
        inverse = np.linalg.pinv(gram, hermitian=True)
    else:
        # Scaled to a unit diagonal, the matrix has a condition number of about the trace of its inverse.
        if np.abs(inverse.diagonal()) @ gram.diagonal() > _WELL_CONDITIONED:
            return lambda target, rows: np.copyto(rows, np.linalg.solve(gram, target.T).T)
    return lambda target, rows: np.matmul(target, inverse, out=rows)


def multiplicative(gram: Floats, weights: Floats, least: float) -> Improve:
    """Lee and Seung's rule."""
    return lambda target, rows: np.divide(rows * np.maximum(target, least), np.maximum(rows @ gram, least), out=rows)


def _spread(before: Floats, after: Floats) -> Floats:
    """For each column that a sweep sets: its squared distance from all columns, as they stood at its turn."""
    old = (before**2).sum(axis=0)
    new = (after**2).sum(axis=0)
    from_old = old[:, None] - 2 * before.T @ after
    from_new = new[:, None] - 2 * after.T @ after
    return (np.where(np.tri(new.size, dtype=bool), from_old, from_new) + new).sum(axis=0)


def _swept(quadratic: Quadratic, factor: Floats) -> Floats:
    solved = minimise(quadratic, factor, _HALS_SWEEPS)
    spreads = []
    if np.vdot(solved, solved) > _HALS_COLLAPSE**0.5 * np.vdot(factor, factor):  # it is far from any collapse
        return solved
    for _ in range(_HALS_SWEEPS):
        before = factor
        factor = minimise(quadratic, factor, 1)
        spreads.append(_spread(before, factor) @ (quadratic.grams[0].diagonal() != 0))
        if spreads[-1] < _HALS_COLLAPSE * spreads[0]:
            break
    return factor


def _solved(quadratic: Quadratic, factor: Floats) -> Floats:
    for _ in range(_EXACT_ROUNDS):
        before = factor
        factor = minimise(quadratic, factor, _EXACT_SWEEPS)
        if np.abs(factor - before).max() <= _EXACT_CHANGE * factor.max():
            break
    return factor


def hierarchical(gram: Floats, weights: Floats, lasso: float = 0.0, exact: bool = False) -> Improve:
    """HALS (Cichocki and Phan 2009), repeated as Gillis and Glineur (2012) advise."""

    def improve(target: Floats, rows: Floats) -> None:
        quadratic = Quadratic(gram[None], target - lasso, np.ones(len(rows)), None, np.zeros(len(gram)))
        rows[:] = (_solved if exact else _swept)(quadratic, rows)

    return improve
