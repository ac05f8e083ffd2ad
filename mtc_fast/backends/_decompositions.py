"""TensorLy's three CP algorithms, put together from a start, a step for each mode, and parts around the steps."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorly
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition._cp import initialize_cp

from mtc_fast._types import Array
from mtc_fast.backends._calls import Call, float_type, listed, normals_for
from mtc_fast.backends._torch import as_arrays, as_tensors
from mtc_fast.decompositions.classic import parts
from mtc_fast.decompositions.classic.alternating import Part, alternate
from mtc_fast.decompositions.classic.fits import fit_of
from mtc_fast.decompositions.classic.imputing import Imputation, SparseMask, masked_dense, masked_sparse
from mtc_fast.decompositions.classic.residuals import SparseComponent
from mtc_fast.decompositions.classic.spectral import Triplets, sketched_triplets_of, spectral_start, triplets_of
from mtc_fast.decompositions.classic.steps import HIERARCHICAL, LEAST_SQUARES, MULTIPLICATIVE, Step
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import warn

# The default of parafac's svd_mask_repeats, which the other functions do not let a caller change.
_SVD_MASK_REPEATS = 5
# TensorLy's HALS sweeps each factor so often, or with ``exact`` at most so often.
_HALS_SWEEPS = 5
_EXACT_SWEEPS = 50_000


class Algorithm(NamedTuple):
    """One of TensorLy's CP algorithms, as the step that it takes in each mode."""

    step: Callable[[Call, int], Step]  # builds the step for a mode
    nonnegative: bool  # TensorLy then imputes and normalises between steps, and measures errors only to stop


def _precision(call: Call) -> type:
    return float_type(call.options["tensor"])


def _least_squares(call: Call, mode: int) -> Step:
    return Step(mode, LEAST_SQUARES, ridge=call.options["l2_reg"] or 0.0)


def _multiplicative(call: Call, mode: int) -> Step:
    return Step(mode, MULTIPLICATIVE, least=float(np.finfo(_precision(call)).eps))


def _hierarchical(call: Call, mode: int) -> Step:
    nonnegative = call.options["nn_modes"]
    lassos = call.options["sparsity_coefficients"]
    lasso = (lassos[mode] if isinstance(lassos, Sequence | np.ndarray) else lassos) or 0.0
    if isinstance(nonnegative, str) or mode in listed(nonnegative):
        return Step(mode, HIERARCHICAL, n_sweeps=_EXACT_SWEEPS if call.options["exact"] else _HALS_SWEEPS, lasso=lasso)
    if lasso:
        warn(f"The sparsity coefficient of mode {mode} is ignored, since that mode is not in nn_modes.", UserWarning)
    return Step(mode, LEAST_SQUARES)


ALGORITHMS = {
    "parafac": Algorithm(_least_squares, nonnegative=False),
    "non_negative_parafac": Algorithm(_multiplicative, nonnegative=True),
    "non_negative_parafac_hals": Algorithm(_hierarchical, nonnegative=True),
}


def _start(call: Call, nonnegative: bool) -> Sequence[Array]:
    """Return the starting factors that TensorLy would use for this call."""
    tensor = call.tensor
    init = call.options["init"]
    svd = call.options["svd"]
    rng = tensorly.check_random_state(call.options["random_state"])
    n_imputations = call.options.get("svd_mask_repeats", _SVD_MASK_REPEATS)
    if not isinstance(init, str):
        weights, (*factors, last) = init
        return [*factors, last if weights is None else last * weights]
    if init == "random":
        return [rng.random_sample((size, call.rank)).astype(_precision(call), copy=False) for size in tensor.shape]
    mask = call.mask if isinstance(call.mask, np.ndarray) else None
    svds: Iterable[Triplets]
    if not isinstance(tensor, InPlace):
        svds = triplets_of(tensor.cells(), call.rank, None, 0)
    elif callable(svd):  # the caller's routine decides the vectors
        weights = None if mask is None else mask.astype(tensor.array.dtype)
        others = {"random_state": rng, "mask": as_tensors(weights), "svd_mask_repeats": n_imputations}
        start = initialize_cp(as_tensors(tensor.in_mode_order), call.rank, init, svd, nonnegative, **others)
        return as_arrays(start.factors)
    elif normals := normals_for(svd, rng):
        svds = sketched_triplets_of(tensor, call.rank, mask, n_imputations, normals)
    else:
        svds = triplets_of(tensor, call.rank, mask, n_imputations)
    return spectral_start(svds, call.rank, float(np.finfo(_precision(call)).eps) if nonnegative else None, rng)


class Decomposition:
    """The model of one call, with the imputation, sparse component and error record that its options need."""

    def __init__(self, call: Call, nonnegative: bool) -> None:
        self._call = call
        self._nonnegative = nonnegative
        self._imputation: Imputation | None = None
        self._sparse: SparseComponent | None = None
        options = call.options
        start = _start(call, nonnegative)
        dense = call.tensor if isinstance(call.tensor, InPlace) else None
        when = {"each_step": nonnegative, "each_sweep": bool(options["tol"]) or not nonnegative}
        if isinstance(call.mask, SparseMask):
            assert isinstance(call.tensor, SparseTensor)
            self.model, self._imputation, dense = masked_sparse(call.tensor, call.mask, start, **when)
        elif dense is not None and call.mask is not None:
            self.model, self._imputation, dense = masked_dense(dense, call.mask, start, **when)
        else:
            self.model = fit_of(call.tensor, start, min(call.modes, default=0))
        if options["normalize_factors"] and isinstance(options["init"], str):
            self.model.normalise()
        norms = (self._imputation or self.model).norms
        if dense is not None and (sparsity := options.get("sparsity")):
            n_cells = int(sparsity * dense.array.size if isinstance(sparsity, float) else sparsity)
            self._sparse = SparseComponent(self.model, dense, n_cells, norms)
            norms = self._sparse.norms
        self.errors = parts.Errors(norms, bool(options.get("linesearch")), self._dtype().type)

    def _dtype(self) -> np.dtype[Any]:
        """Return the dtype that TensorLy's arithmetic would give the result."""
        init = self._call.options["init"]
        mask = self._call.options.get("mask")
        factors = [] if isinstance(init, str) else init[1]
        weights = [] if mask is None else [1 - np.zeros(1, mask.dtype)]
        return np.result_type(_precision(self._call), *factors, *weights)

    def _copy(self) -> list[Array]:
        """Return the weights and then the factors, in the dtype of the result."""
        dtype = self._dtype()
        return [each.astype(dtype, order="C") for each in (self.model.weights, *self.model.factors)]

    def _presented(self, weights: Array, factors: list[Array]) -> Any:
        """Return a model in TensorLy's form, which shares the memory of these arrays."""
        cp_tensor = CPTensor(as_tensors((weights, factors)))
        if not self._sparse:
            return cp_tensor
        return cp_tensor, as_tensors(self._sparse.to_array().astype(weights.dtype, copy=False))

    def result(self) -> Any:
        weights, *factors = self._copy()
        return self._presented(weights, factors)

    def _masked_sums(self) -> list[Any]:
        """Return the sums of the caller's tensor and mask, if the fit works on copies of them."""
        given = [self._call.options[name] for name in ("tensor", "mask")] if self._imputation else []
        return [each.sum() for each in given if isinstance(each, np.ndarray)]

    def _reread(self, sums_before: list[Any]) -> None:
        """Take up a callback's changes to the caller's array, or with a mask warn of them."""
        if not np.array_equal(self._masked_sums(), sums_before, equal_nan=True):
            warn("The callback changed the tensor or its mask, which a masked fit ignores. Fit again.", UserWarning)
        tensor = self._call.tensor
        given = self._call.options["tensor"]
        if self._imputation or not isinstance(tensor, InPlace) or not isinstance(given, np.ndarray):
            return
        if not np.may_share_memory(tensor.array, given):
            tensor.in_mode_order[...] = given
        self.model.reread(tensor)

    def show(self, error: float) -> object:
        """Call the callback, and take over its changes to the weights and factors, which in TensorLy are live."""
        weights, *factors = self._copy()
        shown = self._presented(weights, factors)
        live = (shown[0] if self._sparse else shown).factors  # a list that is put in its place is not TensorLy's
        sums_before = self._masked_sums()
        answer = self._call.options["callback"](shown, as_tensors(error))
        self._reread(sums_before)
        factors = as_arrays(live)
        weights_before, *factors_before = self._copy()
        if not np.array_equal(weights, weights_before):
            self.model.weigh(weights)
        for mode, (factor, before) in enumerate(zip(factors, factors_before, strict=True)):
            if not np.array_equal(factor, before):
                self.model.assign(mode, factor)
        return answer

    def parts(self) -> list[Part]:
        """List the parts that the options ask for, in the order in which TensorLy runs them."""
        call = self._call
        options = self._call.options
        model = self.model
        errors = self.errors
        say = print if options["verbose"] else lambda line: None
        impute = self._imputation.impute if self._imputation else lambda: None
        orthogonal = options.get("orthogonalise")
        last_orthogonal = orthogonal if isinstance(orthogonal, int) else options["n_iter_max"]
        is_measured = options["tol"] or options.get("callback") or errors.has_searches
        chosen: list[Part] = []
        if orthogonal:
            chosen.append(parts.Orthogonalise(model, last_orthogonal))
        if options["verbose"] > 1 and "nn_modes" not in options:
            chosen.append(parts.Announce(len(model.factors)))
        if self._imputation:
            chosen.append(self._imputation)
        if errors.has_searches:
            chosen.append(parts.LineSearch(model, errors, impute, parts.Jumps(say)))
        if is_measured or (options["return_errors"] and not self._nonnegative):
            chosen.append(errors)
        if options.get("callback"):
            chosen.append(parts.Callback(self.show, errors, say))
        if options["tol"]:
            is_absolute = options["cvg_criterion"] == "abs_rec_error"
            chosen.append(
                parts.Stop(errors, options["tol"], is_absolute, bool(options["verbose"]), not self._nonnegative)
            )
        if options["normalize_factors"]:
            chosen.append(parts.Normalise(model, call.modes[1:] if self._nonnegative else []))
        return chosen


def fitted(call: Call, algorithm: Algorithm) -> Decomposition:
    """Run a CP algorithm on a validated call."""
    options = call.options
    fit = Decomposition(call, algorithm.nonnegative)
    if set(call.modes) & set(listed(options["fixed_modes"])):
        warn("The last mode cannot be fixed, and is fitted. Move it first with tensorly.moveaxis.", UserWarning)
    if call.modes:
        if options.get("callback"):
            fit.show(fit.errors.now())
        mode_steps = [algorithm.step(call, mode) for mode in call.modes]
        alternate(fit.model, mode_steps, options["n_iter_max"], fit.parts())
    return fit


def decompose(call: Call, algorithm: Algorithm) -> Any:
    """Run a CP algorithm on a validated call, and return the result in TensorLy's form."""
    fit = fitted(call, algorithm)
    return (fit.result(), as_tensors(fit.errors.values)) if call.options["return_errors"] else fit.result()
