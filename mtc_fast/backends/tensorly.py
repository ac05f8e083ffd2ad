"""TensorLy's CP decompositions, fast, and a tenalg backend with a faster MTTKRP for its other functions.

>>> import numpy as np
>>> weights, factors = parafac(np.arange(24.0).reshape(4, 3, 2), rank=2)
"""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from mtc_fast.backends._calls import NotOursError, is_packed_by_us, is_plain, understood
from mtc_fast.backends._decompositions import ALGORITHMS, decompose
from mtc_fast.backends._docstrings import docstring, presented
from mtc_fast.decompositions.products import dense_mttkrp
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.kernels.threads import threads
from mtc_fast.tensors.cells import warn_unless_finite

try:
    from tensorly import decomposition, tenalg
    from tensorly.decomposition import _nn_cp
    from tensorly.tenalg.core_tenalg import CoreTenalgBackend
except ImportError:
    raise missing_extra("The TensorLy backend", "tensorly") from None

__all__ = [
    "CP",
    "CP_NN",
    "CP_NN_HALS",
    "disable",
    "enable",
    "non_negative_parafac",
    "non_negative_parafac_hals",
    "parafac",
    "use",
]

_log = logging.getLogger(__name__)
_NAME = "mtc_fast"
_TENSOR = ">>> tensor = np.random.default_rng(0).random((4, 3, 2))"
_RETURNS = """model : CPTensor
    The weights, and a dense (length, rank) factor for each mode. With ``return_errors``, the errors follow it."""


class _Backend(CoreTenalgBackend, backend_name=_NAME):  # type: ignore[misc, call-arg]
    pass


def _matrices(tensor: Any, factors: Any, mode: int) -> list[Any] | None:
    """Factors that fit the tensor, with a stand-in for that of ``mode``. None if the core should take the call."""
    if not (is_plain(tensor) and tensor.size and 0 <= mode < tensor.ndim == len(factors) > 1):
        return None
    matrices = list(factors)
    other = matrices[mode - 1]
    if not (is_plain(other) and other.ndim == 2 and other.size):
        return None
    matrices[mode] = np.empty((tensor.shape[mode], other.shape[1]), other.dtype)
    for matrix, size in zip(matrices, tensor.shape, strict=True):
        if not (is_plain(matrix) and matrix.shape == (size, other.shape[1])):
            return None
    return matrices


def _unfolding_dot_khatri_rao(tensor: Any, cp_tensor: Any, mode: int) -> Any:
    """Complex, integer, empty and foreign tensors go to the core, and so do mistakes, for its own errors."""
    weights, factors = cp_tensor
    matrices = _matrices(tensor, factors, mode)
    if matrices is None:
        return CoreTenalgBackend.unfolding_dot_khatri_rao(tensor, cp_tensor, mode)
    product = dense_mttkrp(tensor, matrices, mode)
    return product if weights is None else product * np.conj(weights).reshape(-1)


_Backend.register_method("unfolding_dot_khatri_rao", _unfolding_dot_khatri_rao)
if _NAME not in tenalg.available_backend_names:
    tenalg.available_backend_names.append(_NAME)


def _pins() -> dict[str, Any]:
    """TensorLy pins a thread to each backend that it sets, and has no call that undoes that."""
    return vars(tenalg._THREAD_LOCAL_DATA)


def _unpin() -> None:
    """A pin to the backend that all other threads use is no choice of this thread's."""
    if _pins().get("backend") is tenalg._backend:
        _pins().clear()


def _set_everywhere(name: str) -> None:
    tenalg.set_backend(name)
    _unpin()


def enable() -> None:
    """Give TensorLy's own functions the fast MTTKRP from now on, in every thread.

    Examples
    --------
    >>> enable()
    >>> tenalg.get_backend()
    'mtc_fast'
    >>> disable()
    """
    _set_everywhere(_NAME)


def disable() -> None:
    """Return to TensorLy's core backend.

    Examples
    --------
    >>> disable()
    >>> tenalg.get_backend()
    'core'
    """
    _set_everywhere("core")


@contextmanager
def use() -> Iterator[None]:
    """Give TensorLy's own functions the fast MTTKRP inside a ``with`` block, on this thread.

    Returns
    -------
    context : context manager

    Examples
    --------
    >>> with use():
    ...     tenalg.get_backend()
    'mtc_fast'
    """
    _unpin()
    before = dict(_pins())
    tenalg.set_backend(_NAME, local_threadsafe=True)
    try:
        yield
    finally:
        _pins().clear()
        _pins().update(before)


def _stand_in(theirs: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(theirs)
    name = theirs.__name__
    defaults = {option: parameter.default for option, parameter in signature.parameters.items()}

    def ours(*arguments: Any, **keywords: Any) -> Any:
        options = defaults | signature.bind(*arguments, **keywords).arguments
        with threads(None):
            try:
                call = understood(options, defaults)
            except NotOursError as error:
                reason = str(error)
            else:
                kind = "sparse or prepared tensor" if is_packed_by_us(options["tensor"]) else "real NumPy array"
                _log.debug("%s: fast path, for a %s of shape %s at rank %d", name, kind, call.tensor.shape, call.rank)
                return decompose(call, ALGORITHMS[name])
        if is_packed_by_us(options["tensor"]):
            raise InputError(f"{name} cannot take this sparse or prepared tensor: {reason}.")
        warn_unless_finite(options["tensor"])
        _log.debug("%s: left to TensorLy, since %s", name, reason)
        with use() if tenalg.get_backend() == "core" else nullcontext():
            return theirs(*arguments, **keywords)

    ours.__module__ = __name__
    vars(ours)["__signature__"] = signature
    summary = f"Fit a CP model as ``tensorly.decomposition.{name}`` does, with its arguments and results, but fast."
    example = f"{_TENSOR}\n>>> {name}(tensor, 2, n_iter_max=5).factors[0].shape\n(4, 2)"
    return presented(ours, theirs, docstring(summary, theirs, _RETURNS, example))


parafac = _stand_in(decomposition.parafac)
non_negative_parafac = _stand_in(decomposition.non_negative_parafac)
non_negative_parafac_hals = _stand_in(decomposition.non_negative_parafac_hals)


class _Fast:
    """Makes one of TensorLy's classes call a fast ``function``."""

    def __init_subclass__(cls, function: Callable[..., Any] | None = None) -> None:
        if function is not None:
            summary = f"TensorLy's class of this name, which calls the fast `{function.__name__}`."
            example = f"{_TENSOR}\n>>> {cls.__name__}(2, n_iter_max=5).fit_transform(tensor).rank\n2"
            cls._function = staticmethod(function)
            cls.__doc__ = docstring(summary, cls, "", example)

    _function: Any

    def fit_transform(self, tensor: Any) -> Any:
        """Decompose a tensor.

        Parameters
        ----------
        tensor : array, sparse array or PreparedTensor
            Of order 2 or more.

        Returns
        -------
        model : CPTensor
            It is also kept as ``decomposition_``, and each sweep's error in ``errors_``.

        Examples
        --------
        >>> CP(1).fit_transform(np.ones((4, 3, 2))).shape
        (4, 3, 2)
        """
        taken = inspect.signature(self._function).parameters
        options = {name: value for name, value in vars(self).items() if name in taken}
        self.decomposition_, self.errors_ = self._function(tensor, **options, return_errors=True)
        return self.decomposition_


class CP(_Fast, decomposition.CP, function=parafac):  # type: ignore[misc]
    pass


class CP_NN(_Fast, _nn_cp.CP_NN, function=non_negative_parafac):  # type: ignore[misc]
    pass


class CP_NN_HALS(_Fast, _nn_cp.CP_NN_HALS, function=non_negative_parafac_hals):  # type: ignore[misc]
    pass
