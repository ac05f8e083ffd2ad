"""The fast path of TensorLy's ``parafac2``: the calls that it takes, its start, its iteration and its stopping rule."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import tensorly
from tensorly.decomposition._parafac2 import initialize_decomposition
from tensorly.parafac2_tensor import Parafac2Tensor

from mtc_fast._types import Array, Floats
from mtc_fast.backends._calls import (
    Call,
    check_energy,
    check_named_svd,
    check_options,
    dense_mask,
    float_type,
    is_count,
    is_real,
    listed,
)
from mtc_fast.backends._decompositions import ALGORITHMS, fitted
from mtc_fast.backends._dispatch import NotOursError, Options
from mtc_fast.backends._torch import as_arrays, as_tensors
from mtc_fast.decompositions.classic.parts import Jumps, is_search_due
from mtc_fast.decompositions.classic.slices import Projected, Slices
from mtc_fast.decompositions.classic.spectral import sketch_shape
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.errors import warn

_LOADINGS, _SHARED, _COLUMNS = _MODES = [0, 1, 2]
# TensorLy's tolerance for the inner CP fits, which stops one only if a sweep changes nothing.
_INNER_TOLERANCE = 1e-100
# The options of an inner fit that no caller can change.
_INNER: Options = {
    "svd": None,
    "random_state": None,
    "normalize_factors": False,
    "return_errors": False,
    "fixed_modes": None,
    "cvg_criterion": "abs_rec_error",
    "l2_reg": 0,
    "sparsity_coefficients": None,
    "exact": False,
}


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (is_real(value) and value.ndim > 0)


def _slices(given: Any) -> list[Array]:
    slices = list(given) if _is_sequence(given) else []
    if not (slices and all(is_real(each) and each.ndim == 2 and each.size for each in slices)):
        raise NotOursError("the slices are not matrices of real numbers")
    if len({each.shape[1] for each in slices}) > 1:
        raise NotOursError("the slices differ in their number of columns")
    return slices


def _masks(given: Any, slices: list[Array]) -> list[Any] | None:
    if given is None:
        return None
    if not (_is_sequence(given) and len(given) == len(slices) and all(is_real(mask) and mask.sum() for mask in given)):
        raise NotOursError("the mask is not an array with an observed cell for each slice")
    return [dense_mask(mask, each.shape) for mask, each in zip(given, slices, strict=True)]


def _check(options: Options, defaults: Options, slices: list[Array]) -> None:
    if not (is_count(options["rank"], 1) and options["rank"] <= slices[0].shape[1]):
        raise NotOursError("the rank is not a number from 1 to that of the columns")
    check_options({name: options[name] for name in options.keys() - {"init"}}, defaults, (), 1)
    check_named_svd(options["svd"])
    if not options["n_iter_max"]:
        raise NotOursError("there is no iteration to take")
    if hasattr(options["linesearch"], "line_step"):
        raise NotOursError("the caller's own line search is to do the work")


class _Fit:
    """The model of one call."""

    def __init__(self, options: Options, defaults: Options) -> None:
        given = _slices(options["tensor_slices"])
        _check(options, defaults, given)
        masks = _masks(options["mask"], given)
        self._options = options
        self._rank = int(options["rank"])
        self._lengths = [len(each) for each in given]
        self._is_masked = masks is not None
        self._dtype = np.result_type(*{float_type(each) for each in given})
        self._slices = Slices(given, masks, self._rank, self._dtype)
        check_energy(self._slices.energy)
        self._jumps = Jumps(print if options["verbose"] else lambda line: None)
        self._weights = np.ones(self._rank)
        self._start(given)
        nonnegative = options["nn_modes"]
        self._nonnegative = _MODES if isinstance(nonnegative, str) else listed(nonnegative)
        if _SHARED in self._nonnegative:
            warn("Mode `1` of PARAFAC2 fitted with ALS cannot be constrained to be truly non-negative.", UserWarning)
        self._ahead: Projected | None = None  # the next iteration's projections, if a line search has found them
        self.errors: list[Any] = []

    def _draw_start(self, n_columns: int) -> None:
        """Draw what TensorLy draws. Its projections come first, but the first iteration replaces them unread."""
        rng = tensorly.check_random_state(self._options["random_state"])
        sizes = sum(self._lengths), len(self._lengths), self._rank, n_columns
        _, *drawn = (rng.random_sample((size, self._rank)) for size in sizes)
        self._factors = [factor.astype(self._dtype).astype(np.float64) for factor in drawn]

    def _start_from_svd(self, n_columns: int) -> None:
        if self._rank == n_columns:
            warn(f"The rank {self._rank} of PARAFAC2 is as large as the number of columns.", UserWarning)
        self._factors = [np.ones((len(self._lengths), self._rank)), np.eye(self._rank), self._slices.leading_columns()]

    def _take_their_start(self, given: list[Array]) -> None:
        slices = as_tensors([each.astype(self._dtype, copy=False) for each in given])
        chosen = {name: as_tensors(self._options[name]) for name in ("init", "svd", "random_state")}
        weights, factors, projections = as_arrays(initialize_decomposition(slices, self._rank, **chosen))
        sizes = [len(given), self._rank, given[0].shape[1]]
        is_finite = all(is_real(each) and np.isfinite(each).all() for each in (weights, *factors))
        if not is_finite or list(map(len, factors)) != sizes or weights.ndim != 1:
            raise NotOursError("the start is not one of finite real arrays that fit the slices")
        if self._is_masked and list(map(len, projections)) != self._lengths:
            raise NotOursError("the start's projections do not fit the slices")
        self._dtype = np.result_type(self._dtype, *factors)
        self._factors = [factor.astype(np.float64) for factor in factors]
        self._factors[_SHARED] *= weights
        self._projections = np.ascontiguousarray(np.concatenate(projections), np.float64)

    def _start(self, given: list[Array]) -> None:
        init = self._options["init"]
        name = init if isinstance(init, str) else None
        if name == "random":
            self._draw_start(given[0].shape[1])
        elif name == "svd" and self._options["svd"] != "randomized_svd" and self._rank <= sum(self._lengths):
            self._start_from_svd(given[0].shape[1])
        else:
            self._take_their_start(given)
        if self._is_masked and name:
            self._slices.impute_means()
        elif self._is_masked:
            self._impute()

    def _impute(self) -> None:
        self._slices.weighted_residual(self._factors, self._projections, imputes=True)

    def _skip_sketches(self) -> None:
        """Draw what TensorLy's projections would. A randomised SVD of full rank is exact, but uses random numbers."""
        seed = self._options["random_state"]
        if self._options["svd"] == "randomized_svd" and not isinstance(seed, Integral):
            for length in self._lengths:
                shape = sketch_shape(self._rank, length, min(self._rank, length))
                tensorly.check_random_state(seed).normal(size=shape)

    def _improved(self, projected: Floats) -> list[Floats]:
        """Return the factors after some sweeps of a CP fit to the projected slices."""
        options = self._options
        inner: Options = _INNER | {"tensor": projected, "init": (None, self._factors), "verbose": options["verbose"]}
        inner |= {"n_iter_max": options["n_iter_parafac"], "tol": _INNER_TOLERANCE if options["verbose"] else 0}
        algorithm = "parafac"
        if options["nn_modes"] is not None:
            algorithm = "non_negative_parafac_hals"
            inner["nn_modes"] = self._nonnegative
        call = Call(InPlace.of(projected, _MODES), self._rank, _MODES, None, inner)
        return fitted(call, ALGORITHMS[algorithm]).model.factors

    def _error(self, factors: list[Floats], projected: Projected, *, imputes: bool) -> Any:
        """Return the relative error in TensorLy's float type, or a float32 fit would stop later than it does there."""
        if self._is_masked:
            residual = self._slices.weighted_residual(factors, projected.projections, imputes=imputes)
        else:
            residual = self._slices.residual(factors, projected)
        return self._dtype.type(residual / math.sqrt(self._slices.energy))

    def _search(self, iteration: int, before: list[Floats]) -> None:
        """Jump on in the direction of this iteration's move, if that lowers the last error, which it then replaces."""
        factors = self._jumps.extrapolated(iteration, before, self._factors)
        for mode in {_LOADINGS, _COLUMNS}.intersection(self._nonnegative):
            factors[mode] = factors[mode].clip(min=0)
        self._skip_sketches()
        projected = self._slices.project(factors)
        error = self._error(factors, projected, imputes=False)
        self._jumps.note(iteration, error < self.errors[-1])
        if error < self.errors[-1]:
            self._factors = factors
            self._projections = projected.projections
            self._ahead = None if self._is_masked else projected
            self.errors[-1] = error

    def _normalise(self) -> None:
        norms = [np.linalg.norm(factor, axis=0) for factor in self._factors]
        self._weights = np.prod(norms, axis=0)
        self._factors = [each / np.where(norm > 0, norm, 1) for each, norm in zip(self._factors, norms, strict=True)]

    def iterate(self, iteration: int) -> None:
        options = self._options
        before = [self._factors[_LOADINGS], self._factors[_SHARED] * self._weights, self._factors[_COLUMNS]]
        self._factors = before
        if self._slices.is_due_for_compression(iteration):
            self._slices.compress()
            self._ahead = None
        self._skip_sketches()
        projected = self._ahead or self._slices.project(before)
        self._ahead = None
        self._projections = projected.projections
        self._factors = self._improved(projected.slices)
        if options["linesearch"] and is_search_due(iteration):
            self._search(iteration, before)
            if self._is_masked:
                self._impute()
        elif options["tol"] or options["linesearch"] or self._is_masked:
            self.errors.append(self._error(self._factors, projected, imputes=True))
        if options["normalize_factors"]:
            self._normalise()

    def result(self) -> Any:
        factors = [factor.astype(self._dtype) for factor in self._factors]
        projections = [each.astype(self._dtype) for each in self._slices.unstacked(self._projections)]
        return Parafac2Tensor(as_tensors((self._weights.astype(self._dtype), factors, projections)))


def _has_settled(errors: list[Any], iteration: int, tolerance: float, is_verbose: bool) -> bool:
    if iteration == 0:
        if is_verbose:
            print(f"PARAFAC2 reconstruction error={errors[-1]}")
        return False
    variation = errors[-2] - errors[-1]
    if is_verbose:
        print(f"PARAFAC2 reconstruction error={errors[-1]}, variation={variation}.")
        if abs(variation) < tolerance:
            print(f"converged in {iteration} iterations.")
    return bool(abs(variation) < tolerance)


def parafac2(options: Options, defaults: Options) -> Any:
    fit = _Fit(options, defaults)
    for iteration in range(options["n_iter_max"]):
        if options["verbose"]:
            print("Starting iteration", iteration)
        fit.iterate(iteration)
        if options["tol"] and _has_settled(fit.errors, iteration, options["tol"], bool(options["verbose"])):
            break
    errors = fit.errors if options["tol"] else []
    return (fit.result(), as_tensors(errors)) if options["return_errors"] else fit.result()
