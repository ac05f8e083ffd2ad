"""Panels of TensorLy's and pyttb's calls as public code makes them, and completion from few cells."""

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


@cache
def _slices(n_slices: int, fewest_rows: int, most_rows: int, n_columns: int, rank: int) -> list[np.ndarray]:
    """A PARAFAC2 model with noise."""
    rng = np.random.default_rng(0)
    shared = rng.random((rank, rank)) + np.eye(rank)
    columns = rng.random((n_columns, rank))
    lengths = rng.integers(fewest_rows, most_rows + 1, n_slices)
    projections = [np.linalg.qr(rng.normal(size=(max(length, rank), rank)))[0][:length] for length in lengths]
    slices = [each @ shared * (0.2 + rng.random(rank)) @ columns.T for each in projections]
    return [each + 0.05 * each.std() * rng.normal(size=each.shape) for each in slices]


def _spiked(*shape: int) -> np.ndarray:
    return _made(shape, 3) + 5 * (np.random.default_rng(1).random(shape) < 0.05)


def _on_torch(tensor: np.ndarray) -> dict[str, Any]:
    import torch

    return {"tensor": torch.tensor(tensor), "backend": "pytorch"}


def _high(shape: tuple[int, ...], rank: int, dtype: type) -> list[dict[str, Any]]:
    return _calls("parafac", {"tensor": _kernel(*shape).astype(dtype)}, [rank], 1, n_iter_max=8)


def _robust(tensor: np.ndarray, **options: Any) -> list[dict[str, Any]]:
    return [{"function": "robust_pca", "tensor": tensor, "verbose": 0} | options]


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
    "100 × 100 × 100 at rank 10, with a mask and `randomized_svd`": lambda: _calls(
        "tucker",
        {"tensor": _made((100,) * 3, 10), "mask": 1.0 * (_kernel(100, 100, 100) < 1)},
        [(10,) * 3],
        svd="randomized_svd",
    ),
    "`partial_tucker` of a float32 kernel of 256 × 128 × 3 × 3 at (64, 32)": lambda: _calls(
        "partial_tucker", {"tensor": _kernel(256, 128, 3, 3)}, [(64, 32)], modes=[0, 1]
    ),
}
HIGH_RANK: dict[str, Calls] = {
    "64 × 64 × 9 at rank 192, float32": lambda: _high((64, 64, 9), 192, np.float32),
    "64 × 64 × 9 at rank 256": lambda: _high((64, 64, 9), 256, np.float64),
    "40 × 40 × 40 at rank 300, float32": lambda: _high((40, 40, 40), 300, np.float32),
    "96 × 48 × 3 × 3 at rank 160, float32": lambda: _high((96, 48, 3, 3), 160, np.float32),
    "200 × 150 × 120 at rank 200": lambda: _high((200, 150, 120), 200, np.float64),
}
TORCH: dict[str, Calls] = {
    "`parafac` of 200 × 150 × 120 at rank 10, float32": lambda: _calls(
        "parafac", _on_torch(_made((200, 150, 120), 8, np.float32)), [10], n_iter_max=40, tol=0
    ),
    "the same from a random start": lambda: _calls(
        "parafac", _on_torch(_made((200, 150, 120), 8, np.float32)), [10], 1, n_iter_max=40, tol=0
    ),
    "`parafac` of 25 × 25 × 25, ranks 1 to 8": lambda: _calls(
        "parafac", _on_torch(_made((25, 25, 25), 5)), range(1, 9)
    ),
    "`parafac` of a kernel of 128 × 64 × 3 × 3 at rank 64": lambda: _calls(
        "parafac", _on_torch(_kernel(128, 64, 3, 3)), [64], 1
    ),
    "`tucker` of Indian Pines at (30, 30, 10), float32": lambda: _calls(
        "tucker", _on_torch(_real("indian_pines").astype(np.float32)), [(30, 30, 10)]
    ),
    "`tucker` of 60 × 50 × 40 × 30 at rank 8": lambda: _calls(
        "tucker", _on_torch(_made((60, 50, 40, 30), 8)), [(8,) * 4]
    ),
    "`partial_tucker` of a kernel of 256 × 128 × 3 × 3 at (64, 32)": lambda: _calls(
        "partial_tucker", _on_torch(_kernel(256, 128, 3, 3)), [(64, 32)], modes=[0, 1]
    ),
}
OTHERS: dict[str, Calls] = {
    "`tensor_train` of Indian Pines at rank 20": lambda: _calls(
        "tensor_train", {"tensor": _real("indian_pines")}, [20]
    ),
    "`tensor_train` of seven modes of 8, at rank 8": lambda: _calls(
        "tensor_train", {"tensor": _made((8,) * 7, 10)}, [8]
    ),
    "`tensor_train` of 30 × 30 × 30 × 30 at rank 20": lambda: _calls(
        "tensor_train", {"tensor": _made((30,) * 4, 10)}, [20]
    ),
    "`parafac2` of 30 slices of 60 × 40 at rank 4, 100 iterations": lambda: _calls(
        "parafac2", {"tensor": _slices(30, 60, 60, 40, 4)}, [4], n_iter_max=100
    ),
    "`parafac2` of 40 slices of 300 to 900 × 100 at rank 10, 30 iterations": lambda: _calls(
        "parafac2", {"tensor": _slices(40, 300, 900, 100, 10)}, [10], n_iter_max=30
    ),
    "`parafac2` of 1,000 slices of 3 to 30 × 30 at rank 5, 10 iterations": lambda: _calls(
        "parafac2", {"tensor": _slices(1000, 3, 30, 30, 5)}, [5], n_iter_max=10
    ),
    "`robust_pca` of 40 × 40 × 40": lambda: _robust(_spiked(40, 40, 40), reg_E=0.05),
    "`robust_pca` of a picture of 145 × 182 × 3": lambda: _robust(100 * _picture()[::4, ::4], reg_E=0.1),
    "`robust_pca` of a matrix of 200 × 200": lambda: _robust(_spiked(200, 200), reg_E=0.1, n_iter_max=200),
}
#: By name: the tensor, the share of its cells that is seen, and the rank.
COMPLETION: dict[str, tuple[Callable[[], np.ndarray], float, int]] = {"kinetic": (lambda: _real("kinetic"), 0.005, 6)}
if _BIKES.exists():
    TUCKER["the bikes at (8, 2, 4, 3, 6)"] = lambda: _calls("tucker", {"tensor": _real("bikes")}, [(8, 2, 4, 3, 6)])
    COMPLETION["a summer of the bikes"] = lambda: _real("bikes")[:, 1, 4:7], 0.05, 10
    COMPLETION["more of that summer"] = lambda: _real("bikes")[:, 1, 4:7], 0.2, 10
    COMPLETION["all the bikes"] = lambda: _real("bikes"), 0.01, 8


def _call(ours: bool, function: str, tensor: Any, backend: str = "numpy", **options: Any) -> object:
    import pyttb
    from tensorly import backend_context, decomposition

    from mtc_fast.backends import pyttb as fast_pyttb
    from mtc_fast.backends import tensorly as fast_tensorly

    if function != "cp_als":
        with backend_context(backend):
            return getattr(fast_tensorly if ours else decomposition, function)(tensor, **options)
    np.random.seed(options["random_state"])  # noqa: NPY002
    return (fast_pyttb if ours else pyttb).cp_als(pyttb.tensor(np.asfortranarray(tensor)), options["rank"], printitn=0)


def loop(name: str, ours: bool = True) -> Job:
    calls = (SMALL | TUCKER | HIGH_RANK | TORCH | OTHERS)[name]()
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
