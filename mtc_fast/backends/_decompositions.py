"""The doors of TensorLy's three CP functions: which calls are ours, and their arguments in our terms."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from numbers import Integral, Real
from typing import Any

import numpy as np

from mtc_fast._types import Bools, Factors
from mtc_fast.errors import missing_extra
from mtc_fast.kernels.threads import threads
from mtc_fast.solver.classic import alternating
from mtc_fast.solver.classic.alternating import Method
from mtc_fast.solver.classic.spectral import NotDistinctError, spectral_start

try:
    import tensorly
    from tensorly import decomposition
    from tensorly.cp_tensor import CPTensor, cp_normalize
    from tensorly.decomposition._cp import initialize_cp
except ImportError:
    raise missing_extra("The TensorLy backend", "tensorly") from None

Call = dict[str, Any]

#: Any other argument must be at its default, so an option that TensorLy adds later goes to TensorLy.
_FAST = {"tensor", "rank", "n_iter_max", "init", "svd", "tol", "random_state", "return_errors", "cvg_criterion"}
_FAST |= {"mask", "svd_mask_repeats", "normalize_factors", "l2_reg"}
# Earlier releases take other steps.
_FIRST_RELEASE = (0, 10)
_STOPS: dict[str, Callable[[float], float]] = {"abs_rec_error": abs, "rec_error": float}


def is_plain(array: Any) -> bool:
    return type(array) in (np.ndarray, np.memmap) and array.dtype.char in "fd"


def _is_count(value: Any, least: int = 1) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _is_binary_mask(mask: Any, shape: tuple[int, ...]) -> bool:
    plain = type(mask) is np.ndarray and mask.shape == shape and mask.dtype.kind in "biuf"
    return plain and bool(mask.any()) and (mask.dtype == bool or bool(((mask == 0) | (mask == 1)).all()))


def _is_start(init: Any, shape: tuple[int, ...], rank: int) -> bool:
    if isinstance(init, str):
        return init in ("svd", "random")
    with suppress(TypeError, ValueError):
        weights, factors = init
        fitting = all(is_plain(each) and each.shape == (size, rank) for each, size in zip(factors, shape, strict=True))
        return fitting and (weights is None or (is_plain(weights) and weights.shape == (rank,)))
    return False


def _depends_on_scale(call: Call) -> bool:
    """Otherwise, normalising as it goes changes only how a model is scaled. In HALS it ends a component for good."""
    is_hals = "nn_modes" in call
    return bool(is_hals or call.get("l2_reg") or call["tensor"].ndim == 2 or not isinstance(call["init"], str))


def _is_ours(call: Call, defaults: Call) -> bool:
    """Mistakes are not, so that they meet TensorLy's own errors."""
    tensor, mask, ridge = call["tensor"], call.get("mask"), call.get("l2_reg", 0)
    if tuple(map(int, tensorly.__version__.split(".")[:2])) < _FIRST_RELEASE or tensorly.get_backend() != "numpy":
        return False
    usual = all(
        type(call[name]) in (type(None), bool, int, str) and call[name] == defaults[name]
        for name in call.keys() - _FAST
    )
    return (
        usual
        and is_plain(tensor)
        and tensor.ndim > 1
        and all(map(_is_count, (call["rank"], call["n_iter_max"], tensor.size)))
        and _is_count(call.get("svd_mask_repeats", 0), 0)
        and isinstance(call["tol"], Real | None)
        and isinstance(ridge, Real)
        and call["cvg_criterion"] in list(_STOPS)
        and _is_start(call["init"], tensor.shape, call["rank"])
        and (mask is None or _is_binary_mask(mask, tensor.shape))
        and not (call["normalize_factors"] and _depends_on_scale(call))
        and 0 < np.vdot(flat := tensor.ravel("K"), flat) < np.inf
    )


def _start(call: Call, unknown: Bools | None, nonnegative: bool) -> Factors:
    tensor, rank, n_imputations = call["tensor"], call["rank"], call.get("svd_mask_repeats", 5)
    if isinstance(call["init"], str) and (call["init"], call["svd"]) == ("svd", "truncated_svd"):
        with suppress(NotDistinctError):
            rng = tensorly.check_random_state(call["random_state"])
            return spectral_start(tensor, rank, unknown, n_imputations, nonnegative, rng)
    others = {"random_state": call["random_state"], "mask": call.get("mask"), "svd_mask_repeats": n_imputations}
    return initialize_cp(tensor, rank, call["init"], call["svd"], nonnegative, **others).factors


def _decompose(call: Call, method: Method, nonnegative: bool) -> Any:
    tensor, mask, tol, decrease = call["tensor"], call.get("mask"), call["tol"], _STOPS[call["cvg_criterion"]]
    unknown = None if mask is None else mask == 0

    def settled(errors: list[float]) -> bool:
        return bool(tol) and len(errors) > 1 and decrease(errors[-2] - errors[-1]) < tol

    watched = tol or (call["return_errors"] and not nonnegative)
    start = _start(call, unknown, nonnegative)
    factors, errors = alternating.alternate(
        tensor, unknown, start, method, call["n_iter_max"], settled if watched else None
    )
    given = [] if isinstance(call["init"], str) else list(call["init"][1])
    dtype = np.result_type(tensor, *given, *([] if mask is None else [1 - mask.flat[:1]]))
    result = CPTensor((None, [factor.astype(dtype, copy=False) for factor in factors]))
    result = cp_normalize(result) if call["normalize_factors"] else result
    return (result, errors) if call["return_errors"] else result


def _door(theirs: Callable[..., Any], method: Callable[[Call], Method], nonnegative: bool) -> Callable[..., Any]:
    signature = inspect.signature(theirs)
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}

    @wraps(theirs, assigned=("__name__", "__qualname__"))
    def door(*arguments: Any, **options: Any) -> Any:
        call = defaults | signature.bind(*arguments, **options).arguments
        with threads(None):
            if _is_ours(call, defaults):
                return _decompose(call, method(call), nonnegative)
        return theirs(*arguments, **options)

    door.__module__, vars(door)["__signature__"] = "mtc_fast.backends.tensorly", signature
    door.__doc__ = f"``tensorly.decomposition.{theirs.__name__}``, with its arguments and its results, but fast."
    return door


parafac = _door(decomposition.parafac, lambda call: Method(partial(alternating.least_squares, call["l2_reg"])), False)
non_negative_parafac = _door(
    decomposition.non_negative_parafac,
    lambda call: Method(
        partial(alternating.multiplicative, np.finfo(call["tensor"].dtype).eps), imputes_each_mode=True
    ),
    True,
)
non_negative_parafac_hals = _door(
    decomposition.non_negative_parafac_hals, lambda _: Method(alternating.hierarchical), True
)
