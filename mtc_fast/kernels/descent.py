"""A sweep's small algebra: penalties, and nonnegative coordinate descent on one factor (HALS)."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.threads import block_range, in_blocks


@kernel
def add_penalty_product(penalty: tuple[Ints, Ints, Floats], factor: Floats, out: Floats) -> None:
    """Add Q @ factor to ``out``, where ``penalty`` is Q in CSR form."""
    starts, neighbours, links = penalty
    for i in range(factor.shape[0]):
        for n in range(starts[i], starts[i + 1]):
            for r in range(factor.shape[1]):
                out[i, r] += links[n] * factor[np.uint64(neighbours[n]), r]


@in_blocks
def descend(
    block: int,
    n_blocks: int,
    factor: Floats,
    others: Floats,
    grams: Floats,
    target: Floats,
    weights: Floats,
    penalty: tuple[Ints, Ints, Floats],
    strength: Floats,
    n_visits: int,
    n_repeats: int,
    workspace: Floats,
) -> None:
    """Run nonnegative coordinate descent (HALS) on ``factor``, in place.

    With F for the factor, the objective is

        sum_i weights[i] (F[i] @ grams[i] @ F[i] - 2 F[i] @ target[i]) + sum_r strength[r] F[:, r] @ Q @ F[:, r]

    ``grams`` holds one matrix for each row, or one for all. ``penalty`` is the symmetric Q in CSR form.
    Each row is visited ``n_visits`` times. A visit makes ``n_repeats`` sweeps, which cost less than more visits.
    A row's neighbours are read from ``others``, which must be a copy of F if there are several blocks.
    ``workspace`` has the shape (block, 3 or more, rank).
    """
    starts, neighbours, links = penalty
    first, last = block_range(block, n_blocks, factor.shape[0])
    rank = factor.shape[1]
    pull = workspace[block, 0]
    slope = workspace[block, 1]
    ease = workspace[block, 2]
    for _ in range(n_visits):
        for i in range(first, last):
            gram = np.uint64(i if grams.shape[0] > 1 else 0)
            own = 0.0
            for r in range(rank):
                pull[r] = 0.0
                slope[r] = -target[i, r]
            for n in range(starts[i], starts[i + 1]):
                neighbour = np.uint64(neighbours[n])
                own += links[n] if neighbours[n] == i else 0.0
                for r in range(rank):
                    pull[r] += links[n] * others[neighbour, r]
            for s in range(rank):
                curvature = weights[i] * grams[gram, s, s] + strength[s] * own
                value = factor[i, s]
                ease[s] = 1 / curvature if curvature > 1e-300 else 0.0
                if value != 0:
                    for r in range(rank):
                        slope[r] += grams[gram, s, r] * value
            for _ in range(n_repeats):
                for r in range(rank):
                    change = max(-factor[i, r], -(weights[i] * slope[r] + strength[r] * pull[r]) * ease[r])
                    factor[i, r] += change
                    pull[r] += own * change
                    if change != 0:
                        for s in range(rank):
                            slope[s] += change * grams[gram, r, s]
