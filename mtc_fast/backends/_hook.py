"""The tenalg backend that gives TensorLy's own functions the fast MTTKRP."""

from typing import Any

import numpy as np
from tensorly import tenalg
from tensorly.tenalg.core_tenalg import CoreTenalgBackend

from mtc_fast._types import Array
from mtc_fast.backends._calls import is_plain
from mtc_fast.decompositions.products import dense_mttkrp
from mtc_fast.tensors.modes import khatri_rao

NAME = "mtc_fast"
# Up to this many cells, planning a pass takes longer than one product with the unfolding.
_FEW_CELLS = 1 << 17
# For a mode that is longer than the rank, so it does up to this many cells, and from this rank on at any size.
_FEW_CELLS_IN_LONG_MODE = 1 << 20
_HIGH_RANK = 64


class _Backend(CoreTenalgBackend, backend_name=NAME):  # type: ignore[misc, call-arg]
    pass


def _other_factors(tensor: Any, factors: Any, mode: int) -> list[Array] | None:
    """Return the factors without that of ``mode``, or None to leave the call to TensorLy's core."""
    if not (is_plain(tensor) and tensor.size and 0 <= mode < tensor.ndim == len(factors) > 1):
        return None
    others = list(factors)
    sizes = list(tensor.shape)
    del others[mode], sizes[mode]
    for factor, size in zip(others, sizes, strict=True):
        if not (is_plain(factor) and factor.size and factor.shape == (size, others[0].shape[-1])):
            return None
    return others


def _suits_one_product(tensor: Array, mode: int, rank: int) -> bool:
    """Tell whether the plain product is fastest, as it can be if the Khatri-Rao product is smaller than the tensor."""
    if tensor.shape[mode] < rank:
        return tensor.size <= _FEW_CELLS
    return tensor.size <= _FEW_CELLS_IN_LONG_MODE or rank >= _HIGH_RANK


def _by_one_product(tensor: Array, others: list[Array], mode: int) -> Array:
    length = tensor.shape[mode]
    if mode == tensor.ndim - 1:
        return tensor.reshape(-1, length).T @ khatri_rao(others)
    axes = (mode, *range(mode), *range(mode + 1, tensor.ndim))
    return tensor.transpose(axes).reshape(length, -1) @ khatri_rao(others)


def _unfolding_dot_khatri_rao(tensor: Any, cp_tensor: Any, mode: int) -> Any:
    """Compute the MTTKRP for TensorLy's tenalg interface.

    Complex, integer, empty and non-NumPy tensors go to TensorLy's core backend. So do invalid arguments, so that the
    core raises its own errors.
    """
    weights, factors = cp_tensor
    others = _other_factors(tensor, factors, mode)
    if others is None:
        return CoreTenalgBackend.unfolding_dot_khatri_rao(tensor, cp_tensor, mode)
    if _suits_one_product(tensor, mode, others[0].shape[1]):
        product = _by_one_product(tensor, others, mode)
    else:
        placeholder = np.empty((tensor.shape[mode], others[0].shape[1]), others[0].dtype)
        product = dense_mttkrp(tensor, [*others[:mode], placeholder, *others[mode:]], mode)
    return product if weights is None else product * np.conj(weights).reshape(-1)


_Backend.register_method("unfolding_dot_khatri_rao", _unfolding_dot_khatri_rao)
if NAME not in tenalg.available_backend_names:
    tenalg.available_backend_names.append(NAME)


def pins() -> dict[str, Any]:
    """Return the thread-local state in which TensorLy pins this thread to a backend.

    TensorLy pins a thread to each backend that it sets, and has no call that undoes that.
    """
    return vars(tenalg._THREAD_LOCAL_DATA)


def unpin() -> None:
    """Clear this thread's pin if it is to the global backend, so that the thread follows later global changes."""
    if pins().get("backend") is tenalg._backend:
        pins().clear()


def set_everywhere(name: str) -> None:
    tenalg.set_backend(name)
    unpin()
