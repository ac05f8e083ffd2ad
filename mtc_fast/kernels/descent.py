"""A sweep's small algebra: Gram matrices, penalties, and nonnegative coordinate descent on one factor (HALS)."""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.threads import block_range, in_blocks


@kernel
def masked_products(left: Floats, right: Floats, mask: Bools, scale: Floats) -> Floats:
    """out[i] = scale * the sum, over the j that ``mask[i]`` marks, of outer(left[j], right[j]).

    A row of a reporting triangle holds the row after it, so most sums go on from that one.
    """
    n_rows, rank = mask.shape[0], left.shape[1]
    out, total, held = np.empty((n_rows, rank, rank)), np.zeros((rank, rank)), np.zeros(mask.shape[1], np.bool_)
    backward = mask[0].sum() >= mask[n_rows - 1].sum()
    for n in range(n_rows):
        i, lost = n_rows - 1 - n if backward else n, False
        for j in range(held.size):
            lost |= held[j] and not mask[i, j]
        for r in range(rank * lost):
            for s in range(rank):
                total[r, s] = 0.0
        for j in range(held.size):
            if mask[i, j] and (lost or not held[j]):
                for r in range(rank):
                    for s in range(rank):
                        total[r, s] += left[j, r] * right[j, s]
            held[j] = mask[i, j]
        for r in range(rank):
            for s in range(rank):
                out[i, r, s] = total[r, s] * scale[r, s]
    return out


@kernel
def penalty_product(penalty: tuple[Ints, Ints, Floats], factor: Floats) -> Floats:
    """Q @ factor, for Q in CSR form."""
    starts, neighbours, links = penalty
    out = np.zeros(factor.shape)
    for i in range(factor.shape[0]):
        for n in range(starts[i], starts[i + 1]):
            for r in range(factor.shape[1]):
                out[i, r] += links[n] * factor[np.uint64(neighbours[n]), r]
    return out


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
) -> None:
    """Minimise, in place and one entry at a time, over nonnegative ``factor`` F:

        sum_i weights[i] (F[i] @ grams[i] @ F[i] - 2 F[i] @ target[i]) + sum_r strength[r] F[:, r] @ Q @ F[:, r]

    ``grams`` holds one matrix for each row, or one for all. ``penalty`` is the symmetric Q in CSR form.
    Each row is visited ``n_visits`` times, and swept ``n_repeats`` times in a visit, which costs less.
    Its neighbours are read from ``others``, which must be a copy of F if there are several blocks.
    """
    starts, neighbours, links = penalty
    first, last = block_range(block, n_blocks, factor.shape[0])
    rank = factor.shape[1]
    pull, slope, ease = np.empty(rank), np.empty(rank), np.empty(rank)
    for _ in range(n_visits):
        for i in range(first, last):
            gram, own = np.uint64(i if grams.shape[0] > 1 else 0), 0.0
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
                for r in range(rank * (value != 0)):
                    slope[r] += grams[gram, s, r] * value
            for _ in range(n_repeats):
                for r in range(rank):
                    change = max(-factor[i, r], -(weights[i] * slope[r] + strength[r] * pull[r]) * ease[r])
                    factor[i, r] += change
                    pull[r] += own * change
                    for s in range(rank * (change != 0)):
                        slope[s] += change * grams[gram, r, s]
