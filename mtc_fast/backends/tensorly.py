"""Fast replacements for TensorLy's most used decompositions, and a faster MTTKRP for its other functions.

The MTTKRP is registered as a tenalg backend, which `use` and `enable` turn on.

>>> import numpy as np
>>> weights, factors = parafac(np.arange(24.0).reshape(4, 3, 2), rank=2)
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np  # noqa: F401  (for the examples)

from mtc_fast.errors import InputError, missing_extra

try:
    from tensorly import decomposition, get_backend, tenalg
except ImportError:
    raise missing_extra("The TensorLy backend", "tensorly") from None

from mtc_fast.backends import _hook, _parafac2, _robust, _train, _tucker
from mtc_fast.backends._calls import is_packed_by_us, on_arrays, understood
from mtc_fast.backends._decompositions import ALGORITHMS, decompose
from mtc_fast.backends._dispatch import Library, Options, stand_in
from mtc_fast.backends._docstrings import docstring, presented
from mtc_fast.tensors.cells import warn_unless_finite

__all__ = [
    "CP",
    "CP_NN",
    "CP_NN_HALS",
    "Parafac2",
    "TensorTrain",
    "Tucker",
    "disable",
    "enable",
    "non_negative_parafac",
    "non_negative_parafac_hals",
    "parafac",
    "parafac2",
    "partial_tucker",
    "robust_pca",
    "tensor_train",
    "tucker",
    "use",
]

_TENSOR = ">>> tensor = np.random.default_rng(0).random((4, 3, 2))"
_RETURNS = """model : CPTensor
    The weights, and a dense (length, rank) factor for each mode. With ``return_errors``, the errors follow it."""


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
    _hook.set_everywhere(_hook.NAME)


def disable() -> None:
    """Switch TensorLy back to its core tenalg backend, which undoes `enable`.

    Examples
    --------
    >>> disable()
    >>> tenalg.get_backend()
    'core'
    """
    _hook.set_everywhere("core")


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
    _hook.unpin()
    before = dict(_hook.pins())
    tenalg.set_backend(_hook.NAME, local_threadsafe=True)
    try:
        yield
    finally:
        _hook.pins().clear()
        _hook.pins().update(before)


def _handed_over(name: str, tensor: Any, reason: str) -> Any:
    """Return a tensor for TensorLy's own function, or refuse one that only ours could have taken."""
    if is_packed_by_us(tensor) and not get_backend().endswith("sparse"):
        raise InputError(f"{name} cannot take this sparse or prepared tensor: {reason}.")
    warn_unless_finite(tensor)
    return tensor


def _doc(name: str, model: str, returns: str, example: str) -> str:
    summary = f"Fit {model} as ``tensorly.decomposition.{name}`` does, with its arguments and results, but fast."
    return docstring(summary, getattr(decomposition, name), returns, f"{_TENSOR}\n{example}")


def _stand_in(
    name: str, fast: Callable[[Options, Options], Any], model: str, returns: str, example: str
) -> Callable[..., Any]:
    return stand_in(
        Library("TensorLy", __name__, _handed_over),
        getattr(decomposition, name),
        lambda options, defaults: fast(on_arrays(options), defaults),
        _doc(name, model, returns, example),
    )


def _cp_function(name: str) -> Callable[..., Any]:
    def fast(options: Options, defaults: Options) -> Any:
        return decompose(understood(options, defaults), ALGORITHMS[name])

    example = f">>> {name}(tensor, 2, n_iter_max=5).factors[0].shape\n(4, 2)"
    return _stand_in(name, fast, "a CP model", _RETURNS, example)


def _calling(ours: Callable[..., Any], caller: Any) -> Any:
    """Copy the TensorLy function ``caller`` so that it calls ``ours`` in place of the function of that name."""
    names = caller.__globals__ | {ours.__name__: ours}
    return FunctionType(caller.__code__, names, caller.__name__, caller.__defaults__, caller.__closure__)


parafac = _cp_function("parafac")
non_negative_parafac = _cp_function("non_negative_parafac")
non_negative_parafac_hals = _cp_function("non_negative_parafac_hals")
tensor_train = _stand_in(
    "tensor_train",
    _train.tensor_train,
    "a tensor train",
    "model : TTTensor\n    A core for each mode, of shape (rank before, length, rank after).",
    ">>> tensor_train(tensor, 2).rank\n(1, 2, 2, 1)",
)
parafac2 = _stand_in(
    "parafac2",
    _parafac2.parafac2,
    "a PARAFAC2 model",
    "model : Parafac2Tensor\n    The weights, factors and projections. With ``return_errors``, the errors follow it.",
    ">>> parafac2([tensor[0], tensor[1, :2]], 2, n_iter_max=5).shape\n((3, 2), (2, 2))",
)
robust_pca = _stand_in(
    "robust_pca",
    _robust.robust_pca,
    "a low-rank and a sparse part",
    "low_rank, sparse : array\n    The two parts. With ``return_errors``, the errors follow them.",
    ">>> low_rank, sparse = robust_pca(tensor, verbose=0)",
)
partial_tucker = _stand_in(
    "partial_tucker",
    _tucker.partial_tucker,
    "a Tucker model",
    "(core, factors), errors : tuple\n    A factor for each of the modes, and the relative error after each sweep.",
    ">>> partial_tucker(tensor, [2, 2], modes=[0, 1])[0][0].shape\n(2, 2, 2)",
)
_their_tucker = _calling(partial_tucker, decomposition.tucker)


@partial(
    presented,
    theirs=decomposition.tucker,
    doc=_doc(
        "tucker",
        "a Tucker model",
        "model : TuckerTensor\n    The core and the factors. With ``return_errors``, the errors follow it.",
        ">>> tucker(tensor, [2, 2, 1]).core.shape\n(2, 2, 1)",
    ),
)
def tucker(*arguments: Any, **keywords: Any) -> Any:
    return _their_tucker(*arguments, **keywords)


class _Fast:
    """A mixin that makes one of TensorLy's classes call the fast function of the name ``calls``."""

    _calls: str
    _options: list[str]
    _keeps_errors: bool

    def __init_subclass__(cls, calls: str | None = None, keeps_errors: bool = False, **others: Any) -> None:
        super().__init_subclass__(**others)
        if calls is not None:
            cls._calls = calls
            cls._options = list(inspect.signature(globals()[calls]).parameters)[1:]
            cls._keeps_errors = keeps_errors
            summary = f"TensorLy's class of this name, which calls the fast `{calls}`."
            rank = [2, 2, 1] if calls == "tucker" else 2
            example = f"{_TENSOR}\n>>> model = {cls.__name__}({rank}).fit_transform(tensor)"
            cls.__doc__ = docstring(summary, cls, "", example, calls)

    def fit_transform(self, tensor: Any) -> Any:
        """Decompose a tensor.

        Parameters
        ----------
        tensor : array
            Whatever the function of this class takes.

        Returns
        -------
        model : FactorizedTensor
            The function's result, which is also kept as ``decomposition_``. For CP and PARAFAC2, each sweep's error is
            kept in ``errors_``.

        Examples
        --------
        >>> CP(1).fit_transform(np.ones((4, 3, 2))).shape
        (4, 3, 2)
        """
        function = globals()[self._calls]  # found at each call, as in TensorLy, whose tests replace it
        options = {name: getattr(self, name) for name in self._options if hasattr(self, name)}
        if self._keeps_errors:
            self.decomposition_, self.errors_ = function(tensor, **options | {"return_errors": True})
        else:
            self.decomposition_ = function(tensor, **options)
        return self.decomposition_


class CP(_Fast, decomposition.CP, calls="parafac", keeps_errors=True):  # type: ignore[misc]
    pass


class CP_NN(_Fast, decomposition.CP_NN, calls="non_negative_parafac", keeps_errors=True):  # type: ignore[misc]
    pass


class CP_NN_HALS(_Fast, decomposition.CP_NN_HALS, calls="non_negative_parafac_hals", keeps_errors=True):  # type: ignore[misc]
    pass


class Tucker(_Fast, decomposition.Tucker, calls="tucker"):  # type: ignore[misc]
    pass


class TensorTrain(_Fast, decomposition.TensorTrain, calls="tensor_train"):  # type: ignore[misc]
    pass


class Parafac2(_Fast, decomposition.Parafac2, calls="parafac2", keeps_errors=True):  # type: ignore[misc]
    pass


_STAND_INS = [(getattr(decomposition, name), globals()[name]) for name in __all__ if hasattr(decomposition, name)]
