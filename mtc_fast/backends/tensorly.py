"""Fast replacements for TensorLy's CP and Tucker decompositions, and a faster MTTKRP for its other functions.

The MTTKRP is registered as a tenalg backend, which `use` and `enable` turn on.

>>> import numpy as np
>>> weights, factors = parafac(np.arange(24.0).reshape(4, 3, 2), rank=2)
"""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from mtc_fast.backends import _tucker
from mtc_fast.backends._calls import NotOursError, Options, is_packed_by_us, is_plain, understood
from mtc_fast.backends._decompositions import ALGORITHMS, decompose
from mtc_fast.backends._docstrings import TUCKER_ARGUMENTS, docstring, presented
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
    "Tucker",
    "disable",
    "enable",
    "non_negative_parafac",
    "non_negative_parafac_hals",
    "parafac",
    "partial_tucker",
    "tucker",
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
    """Return the factors with a placeholder for that of ``mode``, or None to leave the call to TensorLy's core."""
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
    """Compute the MTTKRP for TensorLy's tenalg interface.

    Complex, integer, empty and non-NumPy tensors go to TensorLy's core backend. So do invalid arguments, so that the
    core raises its own errors.
    """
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
    """Return the thread-local state in which TensorLy pins this thread to a backend.

    TensorLy pins a thread to each backend that it sets, and has no call that undoes that.
    """
    return vars(tenalg._THREAD_LOCAL_DATA)


def _unpin() -> None:
    """Clear this thread's pin if it is to the global backend, so that the thread follows later global changes."""
    if _pins().get("backend") is tenalg._backend:
        _pins().clear()


def _set_everywhere(name: str) -> None:
    tenalg.set_backend(name)
    _unpin()


def enable() -> None:
    """Give TensorLy's own functions the fast MTTKRP from now on, in every thread.

    See Also
    --------
    disable : Undo this.
    use : Do the same for one ``with`` block on one thread.

    Examples
    --------
    >>> enable()
    >>> tenalg.get_backend()
    'mtc_fast'
    >>> disable()
    """
    _set_everywhere(_NAME)


def disable() -> None:
    """Switch TensorLy back to its core tenalg backend, which undoes `enable`.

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
        It restores this thread's previous backend on exit.

    See Also
    --------
    enable : Do the same in every thread, until `disable`.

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


def _stand_in(theirs: Callable[..., Any], fast: Callable[[Options, Options], Any], doc: str) -> Callable[..., Any]:
    """Build a replacement for ``theirs`` that tries ``fast`` first and falls back to TensorLy.

    ``fast`` takes all options and their defaults, and raises `NotOursError` for a call that is left to TensorLy.
    """
    signature = inspect.signature(theirs)
    name = theirs.__name__
    defaults = {option: parameter.default for option, parameter in signature.parameters.items()}

    def ours(*arguments: Any, **keywords: Any) -> Any:
        options = defaults | signature.bind(*arguments, **keywords).arguments
        try:
            with threads(None):
                return fast(options, defaults)
        except NotOursError as error:
            reason = str(error)
        if is_packed_by_us(options["tensor"]):
            raise InputError(f"{name} cannot take this sparse or prepared tensor: {reason}.")
        warn_unless_finite(options["tensor"])
        _log.debug("%s: left to TensorLy, since %s", name, reason)
        with use() if tenalg.get_backend() == "core" else nullcontext():
            return theirs(*arguments, **keywords)

    ours.__module__ = __name__
    return presented(ours, theirs, doc)


def _summary(model: str, name: str) -> str:
    return f"Fit a {model} model as ``tensorly.decomposition.{name}`` does, with its arguments and results, but fast."


def _cp_function(theirs: Callable[..., Any]) -> Callable[..., Any]:
    name = theirs.__name__

    def fast(options: Options, defaults: Options) -> Any:
        call = understood(options, defaults)
        kind = "sparse or prepared tensor" if is_packed_by_us(options["tensor"]) else "real NumPy array"
        _log.debug("%s: fast path, for a %s of shape %s at rank %d", name, kind, call.tensor.shape, call.rank)
        return decompose(call, ALGORITHMS[name])

    example = f"{_TENSOR}\n>>> {name}(tensor, 2, n_iter_max=5).factors[0].shape\n(4, 2)"
    return _stand_in(theirs, fast, docstring(_summary("CP", name), theirs, _RETURNS, example))


def _fast_tucker(options: Options, defaults: Options) -> Any:
    call = _tucker.understood(options, defaults)
    _log.debug(
        "partial_tucker: fast path, for a real NumPy array of shape %s at ranks %s", call.tensor.shape, call.ranks
    )
    return _tucker.decompose(call)


def _calling(ours: Callable[..., Any], caller: Any) -> Any:
    """Copy the TensorLy function ``caller`` so that it calls ``ours`` in place of the function of that name."""
    names = caller.__globals__ | {ours.__name__: ours}
    return FunctionType(caller.__code__, names, caller.__name__, caller.__defaults__, caller.__closure__)


def _tucker_doc(theirs: Callable[..., Any], returns: str, example: str) -> str:
    return docstring(_summary("Tucker", theirs.__name__), theirs, returns, f"{_TENSOR}\n{example}", TUCKER_ARGUMENTS)


parafac = _cp_function(decomposition.parafac)
non_negative_parafac = _cp_function(decomposition.non_negative_parafac)
non_negative_parafac_hals = _cp_function(decomposition.non_negative_parafac_hals)
partial_tucker = _stand_in(
    decomposition.partial_tucker,
    _fast_tucker,
    _tucker_doc(
        decomposition.partial_tucker,
        "(core, factors), errors : tuple\n    A factor for each of the modes, and the relative error after each sweep.",
        ">>> partial_tucker(tensor, [2, 2], modes=[0, 1])[0][0].shape\n(2, 2, 2)",
    ),
)
_their_tucker = _calling(partial_tucker, decomposition.tucker)


@partial(
    presented,
    theirs=decomposition.tucker,
    doc=_tucker_doc(
        decomposition.tucker,
        "model : TuckerTensor\n    The core and the factors. With ``return_errors``, the errors follow it.",
        ">>> tucker(tensor, [2, 2, 1]).core.shape\n(2, 2, 1)",
    ),
)
def tucker(*arguments: Any, **keywords: Any) -> Any:
    return _their_tucker(*arguments, **keywords)


class Tucker(decomposition.Tucker):  # type: ignore[misc]
    __doc__ = docstring(
        "TensorLy's class of this name, which calls the fast `tucker`.",
        decomposition.Tucker,
        "",
        f"{_TENSOR}\n>>> Tucker([2, 2, 1]).fit_transform(tensor).rank\n(2, 2, 1)",
        TUCKER_ARGUMENTS,
    )

    def fit_transform(self, tensor: Any) -> Any:
        """Compute the Tucker decomposition of a tensor.

        Parameters
        ----------
        tensor : array
            Of order 2 or more.

        Returns
        -------
        model : TuckerTensor
            The core and the factors, which are also kept as ``decomposition_``.

        Examples
        --------
        >>> Tucker(1).fit_transform(np.ones((4, 3, 2))).shape
        (4, 3, 2)
        """
        taken = inspect.signature(tucker).parameters
        self.decomposition_ = tucker(tensor, **{name: value for name, value in vars(self).items() if name in taken})
        return self.decomposition_


class _Fast:
    """A mixin that makes one of TensorLy's CP classes call the fast ``function``."""

    def __init_subclass__(cls, function: Callable[..., Any] | None = None) -> None:
        if function is not None:
            summary = f"TensorLy's class of this name, which calls the fast `{function.__name__}`."
            example = f"{_TENSOR}\n>>> {cls.__name__}(2, n_iter_max=5).fit_transform(tensor).rank\n2"
            cls._function = staticmethod(function)
            cls.__doc__ = docstring(summary, cls, "", example)

    _function: Any

    def fit_transform(self, tensor: Any) -> Any:
        """Compute the CP decomposition of a tensor.

        Parameters
        ----------
        tensor : array, sparse array or PreparedTensor
            Of order 2 or more.

        Returns
        -------
        model : CPTensor
            The weights and the factors, which are also kept as ``decomposition_``. Each sweep's error is kept in
            ``errors_``.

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
