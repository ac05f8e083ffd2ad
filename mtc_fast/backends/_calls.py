"""The checks that decide which TensorLy calls take the fast path, and the conversion of their arguments."""

import math
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import tensorly
from tensorly.cp_tensor import validate_cp_rank

from mtc_fast._types import Array
from mtc_fast.backends import _torch
from mtc_fast.backends._dispatch import NotOursError, Options
from mtc_fast.decompositions.classic.imputing import SparseMask
from mtc_fast.decompositions.classic.spectral import Normals
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepare import prepare
from mtc_fast.decompositions.prepared import Packed, PreparedTensor, unwrap
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.tensors.cells import as_cells, is_sparse, to_array

_SVDS = ("truncated_svd", "symeig_svd", "randomized_svd")
# Earlier releases of TensorLy compute different iterates.
_FIRST_RELEASE = (0, 10)
# A masked sparse tensor of up to this many cells is made dense. Its start then matches TensorLy's, and it is faster.
_CHEAP_TO_FILL = 1 << 24
# Options that are read only for their truth value, so any value is valid.
_SWITCHES = {"normalize_factors", "orthogonalise", "return_errors", "linesearch", "exact"}
# Arguments that each function checks in its own way.
_CHECKED_APART = {"tensor", "input_tensor", "tensor_slices", "X", "rank", "mask", "random_state"}


class Call(NamedTuple):
    """A validated call of one of TensorLy's CP functions."""

    tensor: InPlace | Packed | SparseTensor
    rank: int
    modes: list[int]  # the modes that are fitted
    mask: Array | SparseMask | None  # an array has the tensor's shape, and holds booleans or weights
    options: Options  # every argument by name, as it was given or by default


def is_plain(array: Any) -> bool:
    """Tell whether a value is a NumPy array or memmap of float32 or float64, and no other subclass."""
    return type(array) in (np.ndarray, np.memmap) and array.dtype.char in "fd"


def is_packed_by_us(tensor: Any) -> bool:
    """Tell whether a tensor is sparse or prepared, so that it cannot be left to TensorLy."""
    return isinstance(tensor, PreparedTensor) or is_sparse(tensor)


def is_real(array: Any) -> bool:
    """Tell whether a value is a plain NumPy array of float32, float64, integers or booleans."""
    return is_plain(array) or (type(array) in (np.ndarray, np.memmap) and array.dtype.kind in "biu")


def is_count(value: Any, least: int = 0) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, Real | np.bool_)


def _is_size(value: Any) -> bool:
    return isinstance(value, Real) and float(value) >= 0


def are_modes(modes: Any) -> bool:
    """Tell whether a value is None or a collection of nonnegative integers."""
    return modes is None or (isinstance(modes, list | tuple | set | range | np.ndarray) and all(map(is_count, modes)))


def _is_start(init: Any, shape: tuple[int, ...], rank: int) -> bool:
    if isinstance(init, str):
        return init in ("svd", "random")
    with suppress(TypeError, ValueError):
        weights, factors = init
        fitting = all(is_real(each) and each.shape == (size, rank) for each, size in zip(factors, shape, strict=True))
        return fitting and (weights is None or (is_real(weights) and weights.shape == (rank,)))
    return False


def _are_coefficients(values: Any, order: int) -> bool:
    if isinstance(values, list | tuple | np.ndarray):
        return len(values) == order and all(map(_is_number, values))
    return _is_number(values)


def check_options(options: Options, defaults: Options, shape: tuple[int, ...], rank: int) -> None:
    """Raise `NotOursError` for an invalid option, or for an unknown one that is not at its default.

    Mistakes are thus left to TensorLy, which raises its own errors. So is any option that a later TensorLy adds.
    """
    checks = {
        "n_iter_max": is_count,
        "n_iter_parafac": is_count,
        "svd_mask_repeats": is_count,
        "init": lambda init: _is_start(init, shape, rank),
        "svd": lambda svd: callable(svd) or svd in _SVDS,
        "cvg_criterion": lambda criterion: criterion in ("abs_rec_error", "rec_error"),
        "fixed_modes": lambda modes: are_modes(modes) and all(mode < len(shape) for mode in listed(modes)),
        "nn_modes": lambda modes: modes == "all" if isinstance(modes, str) else are_modes(modes),
        "sparsity_coefficients": lambda values: _are_coefficients(values, len(shape)),
        "callback": lambda callback: callback is None or callable(callback),
        "sparsity": lambda sparsity: _is_number(sparsity) and (sparsity or 0) >= 0,
        "verbose": lambda verbose: verbose is not None and _is_number(verbose),
        **dict.fromkeys(("tol", "l2_reg"), _is_number),
        **dict.fromkeys(("mu_init", "mu_max", "learning_rate"), lambda value: _is_size(value) and value > 0),
        **dict.fromkeys(("reg_E", "reg_J"), _is_size),
    }
    for name in sorted(options.keys() - _SWITCHES - _CHECKED_APART):
        if not (checks[name](options[name]) if name in checks else options[name] is defaults[name]):
            raise NotOursError(f"the value of {name} is not one that it documents, or does not fit the tensor")


def check_named_svd(svd: Any) -> None:
    if callable(svd):
        raise NotOursError("the caller's own SVD routine is to do the work")


def normals_for(svd: Any, random_state: Any) -> Normals | None:
    """Return the source of a randomised SVD's sketches, or None for any other ``svd``.

    As in TensorLy, a whole number seeds each sketch anew.
    """
    if svd != "randomized_svd":
        return None
    return lambda shape: tensorly.check_random_state(random_state).normal(size=shape)


def listed(modes: Any) -> list[int]:
    return [] if modes is None else list(map(int, modes))


def dense_mask(mask: Any, shape: tuple[int, ...]) -> Array | None:
    """Broadcast a mask to ``shape``, as booleans if it holds only 0 and 1 and otherwise as float64 weights."""
    if mask is None:
        return None
    with suppress(ValueError):
        if is_real(mask) and np.isfinite(mask.sum()):
            observed = mask != 0
            return np.broadcast_to(observed if (observed == mask).all() else mask.astype(np.float64, copy=False), shape)
    raise NotOursError("the mask is not an array of finite real numbers that fits the tensor")


def _as_dense(given: Any) -> Any:
    if isinstance(given, PreparedTensor):
        raise NotOursError("a prepared tensor takes no mask, so give the original")
    if not is_sparse(given):
        return given
    cells = None if hasattr(given, "fill_value") else as_cells(given)
    return given.todense() if cells is None else to_array(cells)


def _with_sparse_mask(
    given: Any, mask: Any, modes: list[int]
) -> tuple[InPlace | SparseTensor, Array | SparseMask | None]:
    """Convert a tensor and its mask, of which at least one is sparse.

    Both are made dense if that is cheap, or if one is dense already.
    """
    if math.prod(given.shape) <= _CHEAP_TO_FILL or not (is_sparse(given) and is_sparse(mask)):
        return InPlace.of(_as_dense(given), modes), dense_mask(_as_dense(mask), given.shape)
    fill = getattr(mask, "fill_value", 0)
    marks = as_cells(mask if fill == 0 else mask != 1)
    assert marks is not None
    if fill not in (0, 1) or marks.shape != tuple(given.shape) or not np.isin(getattr(mask, "data", 1), (0, 1)).all():
        raise NotOursError("the mask of so large a tensor must have its shape, and hold only 0 and 1")
    tensor = unwrap(prepare(given, "csf"))
    assert isinstance(tensor, SparseTensor)
    return tensor, SparseMask.of(tensor.cells(), marks, are_observed=fill == 0)


def _fitted_modes(options: Options, order: int) -> list[int]:
    """List the modes that are not fixed, by TensorLy's rule for the last mode.

    Only HALS can fix the last mode, unless ``parafac`` is asked to fix every mode.
    """
    fixed = listed(options["fixed_modes"])
    holds_last = "nn_modes" in options or ("linesearch" in options and fixed == list(range(order)))
    return [mode for mode in range(order) if mode not in fixed or (mode == order - 1 and not holds_last)]


def on_arrays(options: Options) -> Options:
    """Return a call's arguments for work in NumPy, or raise `NotOursError` for an old TensorLy or another backend."""
    if tuple(map(int, tensorly.__version__.split(".")[:2])) < _FIRST_RELEASE:
        raise NotOursError(f"TensorLy {tensorly.__version__} is older than 0.10")
    if tensorly.get_backend() not in ("numpy", _torch.BACKEND):
        raise NotOursError(f"TensorLy's backend is {tensorly.get_backend()}")
    return _torch.with_arrays(options)


def check_dense(tensor: Any) -> None:
    if not (is_real(tensor) and tensor.ndim > 1 and tensor.size):
        raise NotOursError("the tensor is not an array of real numbers with two or more modes")


def check_energy(energy: float) -> None:
    """Raise `NotOursError` unless a tensor's sum of squares is positive and finite."""
    if not 0 < energy < np.inf:
        raise NotOursError("the tensor is zero, or its norm is not finite")


def float_type(tensor: Any) -> Any:
    """Return the type of the results for a tensor: float32 for float32, and float64 for any other."""
    return np.float32 if getattr(tensor, "dtype", None) == np.float32 else np.float64


def understood(options: Options, defaults: Options) -> Call:
    """Convert the arguments of a CP function to a `Call`, or raise `NotOursError` to leave it to TensorLy."""
    given = options["tensor"]
    if not is_packed_by_us(given):
        check_dense(given)
    rank = validate_cp_rank(given.shape, options["rank"])
    if not is_count(rank, 1):
        raise NotOursError("the rank is not a positive number")
    check_options(options, defaults, given.shape, rank)
    modes = _fitted_modes(options, len(given.shape))
    mask = options.get("mask")
    tensor: InPlace | Packed | SparseTensor
    if is_packed_by_us(given) and options.get("sparsity"):
        raise NotOursError("a sparse component would make it dense")
    if mask is not None and (is_packed_by_us(given) or is_sparse(mask)):
        tensor, mask = _with_sparse_mask(given, mask, modes or [0])
    elif is_packed_by_us(given):
        tensor = unwrap(given if isinstance(given, PreparedTensor) else prepare(given, "csf"))
        if isinstance(tensor, InPlace):
            tensor = replace(tensor, sweep=tuple(modes or [0]))
    else:
        tensor = InPlace.of(given, modes or [0])
        mask = dense_mask(mask, given.shape)
    check_energy(tensor.energy)
    return Call(tensor, int(rank), modes, mask, options)
