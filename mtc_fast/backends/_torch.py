"""The passage between TensorLy's PyTorch backend and NumPy, without a copy. On any other backend nothing changes.

Torch is never imported here: it is loaded already if it is TensorLy's backend.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorly
from tensorly._factorized_tensor import FactorizedTensor

from mtc_fast._types import Array
from mtc_fast.backends._dispatch import NotOursError, Options

BACKEND = "pytorch"


def _is_in_use() -> bool:
    return tensorly.get_backend() == BACKEND


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """Convert a value, or all values in nested lists and tuples. One of TensorLy's models becomes a tuple."""
    if isinstance(value, list):
        return [_mapped(convert, each) for each in value]
    if isinstance(value, tuple | FactorizedTensor):
        return tuple(_mapped(convert, each) for each in value)
    return convert(value)


def _as_array(tensor: Any) -> Any:
    torch = sys.modules["torch"]
    if not isinstance(tensor, torch.Tensor):
        return tensor
    if tensor.device.type != "cpu":
        raise NotOursError("a torch tensor is not on the CPU")
    has_tangent = torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None
    if (tensor.requires_grad and torch.is_grad_enabled()) or has_tangent or torch.jit.is_tracing():
        raise NotOursError("a torch tensor needs gradients, or is traced")
    if type(tensor) not in (torch.Tensor, torch.nn.Parameter):
        raise NotOursError("a torch tensor is of a subclass")
    try:
        return tensor.detach().numpy()
    except (RuntimeError, TypeError):
        raise NotOursError("a torch tensor cannot be viewed as an array") from None


def as_arrays(value: Any) -> Any:
    """View the torch tensors in a value as arrays, or raise `NotOursError` for one that is more than its numbers."""
    return _mapped(_as_array, value) if _is_in_use() else value


def _as_tensor(array: Any) -> Any:
    if not isinstance(array, np.ndarray | np.floating):
        return array
    return sys.modules["torch"].from_numpy(np.require(array, requirements=["C", "W"]))


def as_tensors(value: Any) -> Any:
    """Turn the arrays and NumPy floats in a value into tensors of TensorLy's backend."""
    return _mapped(_as_tensor, value) if _is_in_use() else value


def _float_array(tensor: Any) -> Array:
    array = _as_array(tensor)
    if array is tensor or array.dtype.char not in "fd":
        raise NotOursError("TensorLy's backend is pytorch, and the tensor is not a torch tensor of float32 or float64")
    return array


def with_arrays(options: Options) -> Options:
    """Return a call's arguments with its tensor, its start and its mask as arrays.

    The start and the mask take the tensor's dtype, which torch would not widen for them.
    """
    if not _is_in_use():
        return options
    first = next(iter(options))
    given = _mapped(_float_array, options[first])
    dtype = getattr(given[0] if isinstance(given, list | tuple) and given else given, "dtype", None)

    def alike(value: Any) -> Any:
        array = _as_array(value)
        is_real = isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
        return array.astype(dtype, copy=False) if is_real else array

    others = {name: _mapped(alike, options[name]) for name in ("init", "mask") if name in options}
    return options | {first: given} | others
