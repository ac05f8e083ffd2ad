"""The two updates of one factor: a prox-linear step, and hierarchical alternating least squares (HALS).

Each takes the factor's quadratic, the factor, its previous value and the momentum.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.kernels.descent import descend
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.solver.penalties import Penalty
from mtc_fast.solver.problem import Quadratic

Step: TypeAlias = Callable[[Quadratic, Floats, Floats, float], Floats]

# A short factor costs little beside a pass over the data, so it gets more sweeps than one of over this many rows.
_LONG_FACTOR = 512
_LONG_SWEEPS = 2
_SHORT_SWEEPS = 4
# The cost of updating one entry, in multiply-adds of a pass. It is high because each entry waits for the one before.
_ENTRY_WORK = 250
# Rows of workspace for each block. Three are used, and the rest are padding against false sharing between threads.
_WORKSPACE_ROWS = 16
# An entry that one step has cut to less than this share of itself is zero but for rounding.
_RESIDUE = 1e-9
#: The share of the momentum that an exact step can take without overshooting often.
RELAXATION = 0.7


def half_gradient(quadratic: Quadratic, factor: Floats) -> Floats:
    """Return half the gradient of a quadratic that has one Gram matrix for all rows."""
    gradient = (factor @ quadratic.grams[0] - quadratic.target) * quadratic.weights[:, None]
    if quadratic.penalty is not None:
        gradient += quadratic.penalty.times(factor) * quadratic.strength
    return gradient


def prox_linear(quadratic: Quadratic, factor: Floats, previous: Floats, momentum: float) -> Floats:
    """Take a projected gradient step from the extrapolated point (Xu and Yin 2013), as in the paper."""
    lipschitz = np.linalg.eigvalsh(quadratic.grams[0])[-1] * quadratic.weights.max()
    if quadratic.penalty is not None:
        lipschitz += quadratic.penalty.bound * quadratic.strength.max()
    if lipschitz <= 0:
        return factor
    point = factor + momentum * (factor - previous)
    return np.maximum(point - half_gradient(quadratic, point) / lipschitz, 0.0)


def minimise(quadratic: Quadratic, factor: Floats, n_sweeps: int) -> Floats:
    """Improve a copy of ``factor`` by sweeps of nonnegative coordinate descent, which is exact in each entry."""
    grams, target, weights, penalty, strength = quadratic
    solved = factor.copy()
    links = (penalty or Penalty.none(len(factor))).arrays
    if penalty and not (penalty.is_graph and (penalty.in_no_order or len(factor) > _LONG_FACTOR)):
        descend(
            1, solved, solved, grams, target, weights, links, strength, n_sweeps, 1, np.empty((1, 3, factor.shape[1]))
        )
    else:  # rows are independent, or linked by a graph Laplacian, for which a parallel (Jacobi) update still descends
        n_blocks = count_blocks(_ENTRY_WORK * factor.size * (n_sweeps + 1), len(factor))
        others = np.ascontiguousarray(factor)
        workspace = np.empty((n_blocks, _WORKSPACE_ROWS, factor.shape[1]))
        descend(n_blocks, solved, others, grams, target, weights, links, strength, 1, n_sweeps, workspace)
    return solved


def sweeps_for(length: int) -> int:
    """Return the number of HALS sweeps over the columns of a factor with ``length`` rows."""
    return _LONG_SWEEPS if length > _LONG_FACTOR else _SHORT_SWEEPS


def hals(quadratic: Quadratic, factor: Floats, previous: Floats, momentum: float, length: int = 0) -> Floats:
    """Take a step of hierarchical alternating least squares (HALS), over-relaxed by the momentum.

    If ``factor`` is only some rows of a longer factor, ``length`` gives the rows of the whole.
    """
    solved = minimise(quadratic, factor, sweeps_for(length or len(factor)))
    if momentum == 0:
        return solved
    # Stay at or above half the solution, since a component that overshot to zero could not recover.
    return np.maximum(solved + RELAXATION * momentum * (solved - factor), 0.5 * solved)


def hals_to_zero(quadratic: Quadratic, factor: Floats, previous: Floats, momentum: float) -> Floats:
    """Take a `hals` step for a problem with shrinkage, and clear the entries that are zero but for rounding.

    Shrinkage takes an entry that no cell observes to zero. If a rounding residue were left, the other factors would
    grow to make a component of it.
    """
    solved = hals(quadratic, factor, previous, momentum)
    solved[solved < _RESIDUE * factor] = 0
    return solved
