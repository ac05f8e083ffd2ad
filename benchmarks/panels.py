"""Loops of calls on small tensors, Tucker decompositions, and completion from few cells, as public code runs them."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import mtc_fast as mtc

from . import data
from .measure import Job

_BIKES = data.SHARED / "tensors" / "oslo_bikes.npz"


@cache
def _made(shape: tuple[int, ...], rank: int, dtype: type = np.float64) -> np.ndarray:
    from tensorly import cp_to_tensor

    rng = np.random.default_rng(0)
    tensor = cp_to_tensor((None, [rng.random((size, rank)) for size in shape]))
    return (tensor + 0.1 * tensor.std() * rng.random(shape)).astype(dtype)


@cache
def _kernel(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@cache
def _real(name: str) -> np.ndarray:
    """With NaN in missing cells."""
    from tensorly import datasets

    if name == "bikes":
        return np.load(_BIKES)["X"].astype(float)
    loaded = getattr(datasets, f"load_{name}")()
    return np.where(getattr(loaded, "missing_values_position", False), np.nan, np.asarray(loaded.tensor, float))


def _il2() -> dict[str, np.ndarray]:
    tensor = _real("IL2data")
    return {"tensor": np.nan_to_num(tensor), "mask": 1.0 - np.isnan(tensor)}


@cache
def _picture() -> np.ndarray:
    """Noise whose spectrum falls as that of a photograph does."""
    noise = np.random.default_rng(0).normal(size=(580, 725, 3)) @ np.tri(3).T
    frequencies = np.hypot(np.fft.fftfreq(580)[:, None], np.fft.rfftfreq(725)) + 1e-3
    return np.ascontiguousarray(
        np.fft.irfft2(np.fft.rfft2(noise, axes=(0, 1)) / frequencies[..., None] ** 1.2, (580, 725), (0, 1))
    )


def _calls(function: str, given: dict[str, Any], ranks: Any, n_starts: int = 0, **options: Any) -> list[dict[str, Any]]:
    starts = [{"init": "random", "random_state": seed} for seed in range(n_starts)] or [{"random_state": 0}]
    return [{"function": function, "rank": rank} | given | start | options for rank in ranks for start in starts]


def _fluorescence() -> dict[str, np.ndarray]:
    return {"tensor": _made((5, 201, 61), 3)}


Calls = Callable[[], list[dict[str, Any]]]
SMALL: dict[str, Calls] = {
    "`parafac` of the COVID-19 serology, ranks 1 to 12": lambda: _calls(
        "parafac", {"tensor": _real("covid19_serology")}, range(1, 13)
    ),
    "`parafac` of 25 × 25 × 25, ranks 1 to 8, three starts": lambda: _calls(
        "parafac", {"tensor": _made((25, 25, 25), 5)}, range(1, 9), 3
    ),
    "`parafac` of 5 × 201 × 61 with `linesearch` and `orthogonalise`, ranks 1 to 5, five starts": lambda: _calls(
        "parafac", _fluorescence(), range(1, 6), 5, linesearch=True, orthogonalise=True
    ),
    "`parafac` of the IL-2 data with its mask, ranks 1 to 6": lambda: _calls("parafac", _il2(), range(1, 7)),
    "`non_negative_parafac` of the same, rank 3, 5,000 iterations": lambda: _calls(
        "non_negative_parafac", _il2(), [3], 1, n_iter_max=5000, tol=1e-12
    ),
    "`non_negative_parafac` of 100 × 60 × 80, ranks 2, 5 and 8": lambda: _calls(
        "non_negative_parafac", {"tensor": _made((100, 60, 80), 5)}, [2, 5, 8]
    ),
    "`non_negative_parafac_hals` of 40 × 18 × 9 × 6, ranks 3 and 6, two starts": lambda: _calls(
        "non_negative_parafac_hals", {"tensor": _made((40, 18, 9, 6), 4)}, [3, 6], 2
    ),
    "`parafac` of a float32 kernel of 128 × 64 × 3 × 3, rank 64": lambda: _calls(
        "parafac", {"tensor": _kernel(128, 64, 3, 3)}, [64], 1
    ),
    "pyttb's `cp_als` of 5 × 201 × 61, ranks 1 to 5, 20 starts": lambda: _calls(
        "cp_als", _fluorescence(), range(1, 6), 20
    ),
}
TUCKER: dict[str, Calls] = {
    "Indian Pines at (30, 30, 10)": lambda: _calls("tucker", {"tensor": _real("indian_pines")}, [(30, 30, 10)]),
    "a picture of 580 × 725 × 3 at (60, 60, 2)": lambda: _calls("tucker", {"tensor": _picture()}, [(60, 60, 2)]),
    "the IL-2 data with its mask, at four ranks": lambda: _calls(
        "tucker", _il2(), [(n, min(n, 4), n, n) for n in range(2, 6)]
    ),
    "`partial_tucker` of a float32 kernel of 256 × 128 × 3 × 3 at (64, 32)": lambda: _calls(
        "partial_tucker", {"tensor": _kernel(256, 128, 3, 3)}, [(64, 32)], modes=[0, 1]
    ),
}
#: By name: the tensor, the share of its cells that is seen, and the rank.
COMPLETION: dict[str, tuple[Callable[[], np.ndarray], float, int]] = {"kinetic": (lambda: _real("kinetic"), 0.005, 6)}
if _BIKES.exists():
    TUCKER["the bikes at (8, 2, 4, 3, 6)"] = lambda: _calls("tucker", {"tensor": _real("bikes")}, [(8, 2, 4, 3, 6)])
    COMPLETION["a summer of the bikes"] = lambda: _real("bikes")[:, 1, 4:7], 0.05, 10
    COMPLETION["more of that summer"] = lambda: _real("bikes")[:, 1, 4:7], 0.2, 10
    COMPLETION["all the bikes"] = lambda: _real("bikes"), 0.01, 8


def _call(ours: bool, function: str, tensor: np.ndarray, rank: Any, **options: Any) -> object:
    import pyttb
    from tensorly import decomposition

    from mtc_fast.backends import pyttb as fast_pyttb
    from mtc_fast.backends import tensorly as fast_tensorly

    if function != "cp_als":
        return getattr(fast_tensorly if ours else decomposition, function)(tensor, rank, **options)
    np.random.seed(options["random_state"])  # noqa: NPY002
    return (fast_pyttb if ours else pyttb).cp_als(pyttb.tensor(np.asfortranarray(tensor)), rank, printitn=0)


def loop(name: str, ours: bool = True) -> Job:
    calls = (SMALL | TUCKER)[name]()
    if data.small():
        calls = [calls[0] | {"n_iter_max": 1}]

    def job() -> object:
        with warnings.catch_warnings(action="ignore"):
            return [_call(ours, **call) for call in calls]

    return job


def unseen_error(name: str, seed: int, ours: bool = True) -> float:
    """The norm of the error on unseen cells, over that of the cells. The baseline is TensorLy's masked fit."""
    from tensorly import cp_to_tensor, decomposition

    make, share, rank = COMPLETION[name]
    tensor = make()
    is_seen = (np.random.default_rng(seed).random(tensor.shape) < share) & ~np.isnan(tensor)
    given = np.where(is_seen, tensor, 0)
    with warnings.catch_warnings(action="ignore"):
        if ours:
            model = mtc.nonnegative_cp(given, rank, is_seen, random_state=seed)
        else:
            model = decomposition.non_negative_parafac(
                given, rank, 500, "random", mask=1.0 * is_seen, random_state=seed
            )
    is_unseen = ~is_seen & ~np.isnan(tensor)
    return float(np.linalg.norm((cp_to_tensor(model) - tensor)[is_unseen]) / np.linalg.norm(tensor[is_unseen]))
