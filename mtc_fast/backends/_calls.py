"""Which calls of TensorLy's three CP functions take the fast path, and their arguments in our terms."""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Array
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepare import prepare
from mtc_fast.decompositions.prepared import Packed, PreparedTensor, unwrap
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import missing_extra
from mtc_fast.tensors.cells import is_sparse

try:
    import tensorly
    from tensorly.cp_tensor import validate_cp_rank
except ImportError:
    raise missing_extra("The TensorLy backend", "tensorly") from None

Options = dict[str, Any]

#: The values of TensorLy's ``svd`` that ask for the exact vectors.
EXACT_SVDS = ("truncated_svd", "symeig_svd")
# Earlier releases take other steps.
_FIRST_RELEASE = (0, 10)
# Only their truth counts, so any value will do.
_SWITCHES = {"normalize_factors", "orthogonalise", "return_errors", "linesearch", "exact"}


class NotOursError(Exception):
    """The call is left to TensorLy. The message says why."""


class Call(NamedTuple):
    tensor: InPlace | Packed | SparseTensor
    rank: int
    modes: list[int]  # those that are fitted
    mask: Array | None  # of the tensor's shape: booleans, or weights
    options: Options  # all of them, as they were given


def is_plain(array: Any) -> bool:
    return type(array) in (np.ndarray, np.memmap) and array.dtype.char in "fd"


def is_packed_by_us(tensor: Any) -> bool:
    """Such a tensor is none that TensorLy could take."""
    return isinstance(tensor, PreparedTensor) or is_sparse(tensor)


def _is_real(array: Any) -> bool:
    return is_plain(array) or (type(array) in (np.ndarray, np.memmap) and array.dtype.kind in "biu")


def _is_count(value: Any, least: int = 0) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, Real | np.bool_)


def _are_modes(modes: Any) -> bool:
    return modes is None or (isinstance(modes, list | tuple | set | range | np.ndarray) and all(map(_is_count, modes)))


def _is_start(init: Any, shape: tuple[int, ...], rank: int) -> bool:
    if isinstance(init, str):
        return init in ("svd", "random")
    with suppress(TypeError, ValueError):
        weights, factors = init
        fitting = all(_is_real(each) and each.shape == (size, rank) for each, size in zip(factors, shape, strict=True))
        return fitting and (weights is None or (_is_real(weights) and weights.shape == (rank,)))
    return False


def _are_coefficients(values: Any, order: int) -> bool:
    if isinstance(values, list | tuple | np.ndarray):
        return len(values) == order and all(map(_is_number, values))
    return _is_number(values)


def _check_options(options: Options, defaults: Options, shape: tuple[int, ...], rank: int) -> None:
    """Mistakes are left to TensorLy, so that they meet its own errors. So is any option that it adds later."""
    checks = {
        "n_iter_max": _is_count,
        "svd_mask_repeats": _is_count,
        "init": lambda init: _is_start(init, shape, rank),
        "svd": lambda svd: callable(svd) or svd in (*EXACT_SVDS, "randomized_svd"),
        "cvg_criterion": lambda criterion: criterion in ("abs_rec_error", "rec_error"),
        "fixed_modes": lambda modes: _are_modes(modes) and all(mode < len(shape) for mode in listed(modes)),
        "nn_modes": lambda modes: modes == "all" if isinstance(modes, str) else _are_modes(modes),
        "sparsity_coefficients": lambda values: _are_coefficients(values, len(shape)),
        "callback": lambda callback: callback is None or callable(callback),
        "sparsity": lambda sparsity: _is_number(sparsity) and (sparsity or 0) >= 0,
        "verbose": lambda verbose: verbose is not None and _is_number(verbose),
        **dict.fromkeys(("tol", "l2_reg"), _is_number),
    }
    for name in sorted(options.keys() - _SWITCHES - {"tensor", "rank", "mask", "random_state"}):
        if not (checks[name](options[name]) if name in checks else options[name] is defaults[name]):
            raise NotOursError(f"the value of {name} is not one that it documents, or does not fit the tensor")


def listed(modes: Any) -> list[int]:
    return [] if modes is None else list(map(int, modes))


def _mask(mask: Any, shape: tuple[int, ...]) -> Array | None:
    if mask is None:
        return None
    with suppress(ValueError):
        if _is_real(mask) and np.isfinite(mask.sum()):
            observed = mask != 0
            return np.broadcast_to(observed if (observed == mask).all() else mask.astype(np.float64, copy=False), shape)
    raise NotOursError("the mask is not an array of finite real numbers that fits the tensor")


def _fitted_modes(options: Options, order: int) -> list[int]:
    """Only HALS can hold the last mode, unless parafac is to hold them all."""
    fixed = listed(options["fixed_modes"])
    holds_last = "nn_modes" in options or ("linesearch" in options and fixed == list(range(order)))
    return [mode for mode in range(order) if mode not in fixed or (mode == order - 1 and not holds_last)]


def understood(options: Options, defaults: Options) -> Call:
    """Raises `NotOursError` for a call that is not."""
    given = options["tensor"]
    if tuple(map(int, tensorly.__version__.split(".")[:2])) < _FIRST_RELEASE:
        raise NotOursError(f"TensorLy {tensorly.__version__} is older than 0.10")
    if tensorly.get_backend() != "numpy":
        raise NotOursError(f"TensorLy's backend is {tensorly.get_backend()}")
    if not (is_packed_by_us(given) or (_is_real(given) and given.ndim > 1 and given.size)):
        raise NotOursError("the tensor is not a NumPy array of real numbers with two or more modes")
    rank = validate_cp_rank(given.shape, options["rank"])
    if not _is_count(rank, 1):
        raise NotOursError("the rank is not a positive number")
    _check_options(options, defaults, given.shape, rank)
    modes = _fitted_modes(options, len(given.shape))
    tensor: InPlace | Packed | SparseTensor
    if not is_packed_by_us(given):
        tensor = InPlace.of(given, modes or [0])
    elif options.get("mask") is not None or options.get("sparsity"):
        raise NotOursError(
            "a mask or a sparse component would make it dense. To fit only its stored cells, use "
            'mtc_fast.nonnegative_cp with mask="stored"'
        )
    else:
        tensor = unwrap(given if isinstance(given, PreparedTensor) else prepare(given, "csf"))
    if not 0 < tensor.energy < np.inf:
        raise NotOursError("the tensor is zero, or its norm is not finite")
    return Call(tensor, int(rank), modes, _mask(options.get("mask"), tensor.shape), options)
