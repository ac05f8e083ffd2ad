"""A wrapper that gives ``pyttb.cp_als`` a faster MTTKRP.

>>> import numpy as np, pyttb
>>> tensor = pyttb.tensor(np.ones((4, 3, 2)))
>>> model, start, info = pyttb.cp_als(wrap(tensor), 1, printitn=0)
>>> round(float(info["fit"]), 4)
1.0
"""

from typing import Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.tensors.prepare import prepare
from mtc_fast.tensors.products import mttkrp
from mtc_fast.tensors.tensor import unwrap

try:
    import pyttb
except ImportError:
    raise missing_extra("The pyttb wrapper", "pyttb") from None

__all__ = ["wrap"]


class _Wrapped:
    """Whatever is not defined here, such as ``nvecs``, is the original tensor's."""

    def __init__(self, tensor: Any) -> None:
        self._tensor, self._prepared = tensor, prepare(tensor)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._tensor, name)

    def __repr__(self) -> str:
        return f"wrap({type(self._tensor).__name__} of shape {self._prepared.shape})"

    def norm(self) -> float:
        return unwrap(self._prepared).norm()

    def mttkrp(self, U: Any, n: int) -> Floats:
        if isinstance(U, pyttb.ktensor):
            return np.asfortranarray(mttkrp(self._prepared, U.factor_matrices, n) * U.weights)
        return np.asfortranarray(mttkrp(self._prepared, U, n))

    def innerprod(self, other: Any) -> float:
        if isinstance(other, pyttb.ktensor) and tuple(other.shape) == self._prepared.shape:
            return float((self.mttkrp(other, 0) * other.factor_matrices[0]).sum())
        return float(self._tensor.innerprod(other._tensor if isinstance(other, _Wrapped) else other))


def wrap(tensor: Any) -> Any:
    """Pack a ``pyttb.tensor`` or ``sptensor`` for ``cp_als``. Wrap it again after changing its values."""
    if isinstance(tensor, _Wrapped):
        return tensor
    if not isinstance(tensor, pyttb.tensor | pyttb.sptensor):
        raise InputError(f"wrap takes a pyttb tensor or sptensor, not {type(tensor).__name__}.")
    return _Wrapped(tensor)
