"""Nonnegative coordinate descent on one factor (HALS)."""

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import kernel


@kernel
def descend(
    factor: Floats,
    grams: Floats,
    target: Floats,
    weights: Floats,
    penalty: tuple[Ints, Ints, Floats],
    strength: Floats,
    n_sweeps: int,
) -> None:
    """Minimise, in place and one entry at a time, over nonnegative ``factor`` F:

        sum_i weights[i] (F[i] @ grams[i] @ F[i] - 2 F[i] @ target[i]) + sum_r strength[r] F[:, r] @ Q @ F[:, r]

    ``grams`` holds one matrix for each row, or one for all. ``penalty`` is the symmetric Q in CSR form.
    """
    starts, neighbours, links = penalty
    n_rows, rank = factor.shape
    pull, slope = np.empty(rank), np.empty(rank)
    for _ in range(n_sweeps):
        for i in range(n_rows):
            gram = i if grams.shape[0] > 1 else 0
            own = 0.0
            for r in range(rank):
                pull[r] = 0.0
                slope[r] = -target[i, r]
            for n in range(starts[i], starts[i + 1]):
                neighbour = np.uint64(neighbours[n])
                own += links[n] if neighbours[n] == i else 0.0
                for r in range(rank):
                    pull[r] += links[n] * factor[neighbour, r]
            for s in range(rank):
                for r in range(rank):
                    slope[r] += grams[gram, s, r] * factor[i, s]
            for r in range(rank):
                curvature = weights[i] * grams[gram, r, r] + strength[r] * own
                if curvature > 0.0:
                    gradient = weights[i] * slope[r] + strength[r] * pull[r]
                    change = max(-factor[i, r], -gradient / curvature)
                    factor[i, r] += change
                    for s in range(rank):
                        slope[s] += change * grams[gram, r, s]
