"""Two ways to improve one factor. Each takes the block's quadratic, the factor, and a move to extrapolate by."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.kernels.descent import descend
from mtc_fast.solver.problem import Block

Step: TypeAlias = Callable[[Block, Floats, Floats, float], Floats]


def half_gradient(block: Block, factor: Floats) -> Floats:
    """Half the gradient of a block that has one Gram matrix for all rows."""
    gradient = (factor @ block.grams[0] - block.target) * block.weights[:, None]
    if block.penalty is not None:
        gradient += (block.penalty.matrix @ factor) * block.strength
    return gradient


def prox_linear(block: Block, factor: Floats, previous: Floats, momentum: float) -> Floats:
    """A projected gradient step from the extrapolated point (Xu and Yin 2013), as in the paper."""
    lipschitz = np.linalg.eigvalsh(block.grams[0])[-1] * block.weights.max()
    if block.penalty is not None:
        lipschitz += block.penalty.bound * block.strength.max()
    if lipschitz <= 0:
        return factor
    point = factor + momentum * (factor - previous)
    return np.maximum(point - half_gradient(block, point) / lipschitz, 0.0)


def minimise(block: Block, factor: Floats, n_sweeps: int) -> Floats:
    """Exact minimisation over one entry at a time, from ``factor``."""
    if block.penalty is None:
        penalty = np.zeros(len(factor) + 1, np.int64), np.zeros(0, np.int64), np.zeros(0)
    else:
        penalty = block.penalty.arrays  # type: ignore[assignment]
    factor = factor.copy()
    descend(factor, block.grams, block.target, block.weights, penalty, block.strength, n_sweeps)
    return factor


def hals(block: Block, factor: Floats, previous: Floats, momentum: float) -> Floats:
    """Hierarchical alternating least squares, over-relaxed by the momentum."""
    # Short factors cost nothing beside a pass over the data, so they are solved more closely.
    solved = minimise(block, factor, 3 if len(factor) > 512 else 8)
    if momentum == 0:
        return solved
    # Never below half the solution: a component that overshot to zero could not come back.
    return np.maximum(solved + 0.7 * momentum * (solved - factor), 0.5 * solved)
