"""Whole calls of TensorLy's and pyttb's functions, theirs or ours, and completion from stored cells."""

import warnings
from contextlib import redirect_stdout
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

import mtc_fast as mtc

from . import data, sparse
from .data import CLAIMS, SPARSE
from .measure import Job

AMOUNTS = (600, 22, 52, 12)
N_ITERATIONS = 20


@lru_cache(maxsize=1)
def _dense(name: str) -> tuple[np.ndarray, dict[str, Any]]:
    """A tensor, and the mask that goes with it."""
    from tensorly import cp_to_tensor, datasets

    rng = np.random.default_rng(0)
    if name == "Indian Pines":
        return np.asarray(datasets.load_indian_pines().tensor)[: 12 if data.small() else None], {}
    if name == "kinetic":
        kinetic = datasets.load_kinetic()
        return np.asarray(kinetic.tensor), {"mask": 1.0 - kinetic.missing_values_position}
    if name.startswith("amounts"):
        counts = data.claims(CLAIMS._replace(shape=AMOUNTS)).counts
        amounts = np.abs(counts).clip(max=60_000) * rng.gamma(9, 11, counts.shape) + rng.random(counts.shape)
        return amounts, {"mask": (rng.random(counts.shape) > 0.1) * 1.0} if "masked" in name else {}
    shape = {"four-way": (60, 50, 40, 30), "small": (30, 30, 30)}.get(name, (200, 150, 120))
    shape = tuple(min(size, 12) for size in shape) if data.small() else shape
    tensor = cp_to_tensor((None, [rng.random((size, 8)) for size in shape])) + 0.05 * rng.random(shape)
    return np.array(tensor, "f" if name == "float32" else "d", order="F" if name == "Fortran" else "C"), {}


_ALS = "parafac"
_MU = "non_negative_parafac"
_HALS = "non_negative_parafac_hals"
_RANDOM = {"init": "random"}
#: By name: the function, the tensor, the rank and the options. Each runs for up to 40 iterations.
PANEL: dict[str, tuple[str, str, int, dict[str, Any]]] = {
    "`parafac`": (_ALS, "plain", 10, {}),
    "`non_negative_parafac`": (_MU, "plain", 10, {}),
    "`parafac`, random start": (_ALS, "plain", 10, _RANDOM),
    "the same in float32": (_ALS, "float32", 10, _RANDOM),
    "the same in Fortran order": (_ALS, "Fortran", 10, _RANDOM),
    "the same, `verbose`": (_ALS, "plain", 10, _RANDOM | {"verbose": 1}),
    "the same, `linesearch`": (_ALS, "plain", 10, _RANDOM | {"linesearch": True}),
    "the same, `fixed_modes`": (_ALS, "plain", 10, _RANDOM | {"fixed_modes": [0]}),
    "HALS, `nn_modes`": (_HALS, "plain", 10, _RANDOM | {"nn_modes": [0, 2]}),
    "HALS, `sparsity_coefficients`": (_HALS, "plain", 10, _RANDOM | {"sparsity_coefficients": [0.1, 0.1, 0.1]}),
    "HALS, `normalize_factors`": (_HALS, "plain", 10, _RANDOM | {"normalize_factors": True}),
    "Indian Pines, rank 5": (_ALS, "Indian Pines", 5, {}),
    "Indian Pines, rank 30, random start": (_ALS, "Indian Pines", 30, _RANDOM),
    "60 × 50 × 40 × 30": (_ALS, "four-way", 10, {}),
    "kinetic, with its mask, rank 4": (_ALS, "kinetic", 4, {}),
}
#: Calls at the edges of what users bring.
EDGES = {
    "30 × 30 × 30": (_ALS, "small", 10, {}),
    "rank 200, random start": (_ALS, "plain", 200, _RANDOM | {"n_iter_max": 10}),
    "a sparse component": (_ALS, "plain", 10, _RANDOM | {"sparsity": 0.01, "n_iter_max": 10}),
    "amounts, masked, random start": (_ALS, "amounts, masked", 10, _RANDOM | {"n_iter_max": N_ITERATIONS}),
    "amounts, masked, `non_negative_parafac`": (_MU, "amounts, masked", 10, {"n_iter_max": 5}),
}
TENSORLY = PANEL | EDGES


def tensorly_call(name: str, ours: bool = True) -> Job:
    from tensorly import decomposition

    from mtc_fast.backends import tensorly as fast

    function, tensor_name, rank, options = TENSORLY[name]
    tensor, mask = _dense(tensor_name)
    call = getattr(fast if ours else decomposition, function)
    options = {"n_iter_max": 40, "random_state": 0} | options | mask | ({"n_iter_max": 2} if data.small() else {})

    def job() -> object:
        with redirect_stdout(None), warnings.catch_warnings(action="ignore"):
            return call(tensor, 2 if data.small() else rank, **options)

    return job


def error(name: str, result: Any) -> float:
    """The norm of a fit's residual on the observed cells."""
    tensor, options = _dense(TENSORLY[name][1])
    model = result[0].to_tensor() + result[1] if isinstance(result, tuple) else result.to_tensor()
    return float(np.linalg.norm((tensor - model.astype(float)) * options.get("mask", 1)))


def pyttb_call(name: str, way: str = "ours", tensor_name: str = "claims") -> Job:
    """``way`` is ours, theirs, or theirs through wrap."""
    import pyttb

    from mtc_fast.backends import pyttb as fast

    cells = (
        scipy.sparse.coo_array(np.abs(data.dense(SPARSE))) if tensor_name == "claims" else sparse.tensor(tensor_name)
    )
    tensor = sparse.sptensor(cells)
    start = pyttb.ktensor(list(map(np.asfortranarray, data.factors(cells.shape, 2 if data.small() else 10))))
    call = getattr(fast if way == "ours" else pyttb, name)
    options = {"maxiters": N_ITERATIONS if name == "cp_als" else 2, "printitn": 0}
    return lambda: call(
        fast.wrap(tensor) if way == "wrap" else tensor, start.ncomponents, init=start.copy(), **options
    )[0]


def difference(ours: Any, theirs: Any) -> float:
    """Of two of pyttb's models' weights and factors, relative to the second."""
    one, other = (np.vstack([each.weights, *each.factor_matrices]) for each in (ours, theirs))
    return float(np.linalg.norm(one - other) / np.linalg.norm(other))


def completion() -> Job:
    """100 sweeps over 10 million cells of a tensor of rank 3. It gives the relative error on unseen cells."""
    shape, n_cells = ((100, 50, 20), 10_000) if data.small() else ((100_000, 10_000, 1000), 10_000_000)
    truth = data.factors(shape, 3)
    rng = np.random.default_rng(4)
    seen = np.unravel_index(np.unique(rng.integers(0, np.prod(shape), n_cells)), shape)
    order = rng.permutation(seen[0].size)
    unseen = tuple(rng.integers(0, size, 100_000) for size in shape)
    seen = tuple(index[order] for index in seen)
    tensor = scipy.sparse.coo_array((mtc.reconstruct(truth, seen), seen), shape)
    expected = mtc.reconstruct(truth, unseen)

    def job() -> float:
        weights, factors = mtc.nonnegative_cp(tensor, 3, mask="stored", max_iter=100, tol=0)
        return float(np.linalg.norm(mtc.reconstruct(factors, unseen, weights) - expected) / np.linalg.norm(expected))

    return job
