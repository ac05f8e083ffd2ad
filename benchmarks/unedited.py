"""A script that knows nothing of mtc_fast. It looks for the elbow of a nonnegative CP model's error over its rank."""

import numpy as np
import tensorly
from tensorly.decomposition import non_negative_parafac


def least_error(tensor: np.ndarray, mask: np.ndarray, rank: int, n_starts: int = 2) -> float:
    models = (
        non_negative_parafac(tensor, rank, init="random", random_state=seed, mask=mask) for seed in range(n_starts)
    )
    return min(tensorly.norm(mask * (tensor - model.to_tensor())) for model in models) / tensorly.norm(mask * tensor)


if __name__ == "__main__":
    # The shape of a study of signals between cells: samples, pairs of ligand and receptor, senders and receivers.
    shape = (12, 200, 6, 6)
    rng = np.random.default_rng(0)
    scores = tensorly.cp_to_tensor((None, [rng.random((size, 6)) for size in shape])) + 0.1 * rng.random(shape)
    is_measured = 1.0 * (rng.random(shape) < 0.9)
    for rank in range(1, 9):
        print(rank, f"{least_error(scores, is_measured, rank):.6f}")
