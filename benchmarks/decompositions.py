"""Whole calls of TensorLy's and pyttb's functions, theirs or ours, and completion from stored cells."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import mtc_fast as mtc

from . import data
from .data import CLAIMS, SPARSE
from .measure import Job

AMOUNTS, N_ITERATIONS = (600, 22, 52, 12), 20
#: By name: the function, the shape, the rank, the start, and whether a tenth of the cells is masked.
TENSORLY = {
    "parafac": ("parafac", AMOUNTS, 10, "svd", False),
    "parafac, random start": ("parafac", AMOUNTS, 10, "random", False),
    "parafac, masked": ("parafac", AMOUNTS, 10, "svd", True),
    "parafac, masked, random start": ("parafac", AMOUNTS, 10, "random", True),
    "non_negative_parafac_hals, random start": ("non_negative_parafac_hals", AMOUNTS, 10, "random", False),
    "non_negative_parafac, masked": ("non_negative_parafac", AMOUNTS, 10, "svd", True),
    "parafac, 30 cubed": ("parafac", (30, 30, 30), 10, "svd", False),
    "parafac, 200 cubed, rank 200": ("parafac", (200, 200, 200), 200, "random", False),
}


def _amounts(shape: tuple[int, ...]) -> np.ndarray:
    rng = np.random.default_rng(0)
    if len(shape) == 3:
        return rng.gamma(2, size=tuple(min(size, 12) for size in shape) if data.small() else shape)
    counts = data.claims(CLAIMS._replace(shape=shape)).counts
    return np.abs(counts).clip(max=60_000) * rng.gamma(9, 11, counts.shape) + rng.random(counts.shape)


def tensorly_call(name: str, ours: bool = True) -> Job:
    from tensorly import decomposition

    from mtc_fast.backends import tensorly as fast

    function, shape, rank, init, masked = TENSORLY[name]
    tensor = _amounts(shape)
    options = {"mask": (np.random.default_rng(1).random(tensor.shape) > 0.1) * 1.0} if masked else {}
    call = getattr(fast if ours else decomposition, function)
    return partial(call, tensor, 2 if data.small() else rank, N_ITERATIONS, init, random_state=0, **options)


def pyttb_call(name: str, way: str = "ours") -> Job:
    """``way`` is ours, theirs, or theirs through wrap."""
    import pyttb

    from mtc_fast.backends import pyttb as fast

    cells = scipy.sparse.coo_array(np.abs(data.dense(SPARSE)))
    tensor = pyttb.sptensor(np.stack(cells.coords, axis=1).astype(np.int64), cells.data[:, None], cells.shape)
    start = pyttb.ktensor(list(map(np.asfortranarray, data.factors(cells.shape, 2 if data.small() else 10))))
    call = getattr(fast if way == "ours" else pyttb, name)
    options = {"maxiters": N_ITERATIONS if name == "cp_als" else 2, "printitn": 0}
    return lambda: call(
        fast.wrap(tensor) if way == "wrap" else tensor, start.ncomponents, init=start.copy(), **options
    )[0]


def difference(ours: Any, theirs: Any) -> float:
    """Of two models' rebuilt tensors, relative to the second."""
    one, other = (each.full().data if hasattr(each, "full") else each.to_tensor() for each in (ours, theirs))
    return float(np.linalg.norm(one - other) / np.linalg.norm(other))


def completion() -> Job:
    """100 sweeps over 10 million cells of a tensor of rank 3. It gives the relative error on unseen cells."""
    shape, n_cells = ((100, 50, 20), 10_000) if data.small() else ((100_000, 10_000, 1000), 10_000_000)
    truth, rng = data.factors(shape, 3), np.random.default_rng(4)
    seen = np.unravel_index(np.unique(rng.integers(0, np.prod(shape), n_cells)), shape)
    order, unseen = rng.permutation(seen[0].size), tuple(rng.integers(0, size, 100_000) for size in shape)
    seen = tuple(index[order] for index in seen)
    tensor, expected = (
        scipy.sparse.coo_array((mtc.reconstruct(truth, seen), seen), shape),
        mtc.reconstruct(truth, unseen),
    )

    def job() -> float:
        weights, factors = mtc.nonnegative_cp(tensor, 3, mask="stored", max_iter=100, tol=0)
        return float(np.linalg.norm(mtc.reconstruct(factors, unseen, weights) - expected) / np.linalg.norm(expected))

    return job
