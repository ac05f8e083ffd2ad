"""TensorLy's three CP algorithms, put together from a start, a step for each mode, and parts around the steps."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tensorly
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition._cp import initialize_cp

from mtc_fast._types import Array
from mtc_fast.backends._calls import EXACT_SVDS, Call, listed
from mtc_fast.decompositions.classic import parts, steps
from mtc_fast.decompositions.classic.alternating import CpFit, Part, Step, alternate
from mtc_fast.decompositions.classic.residuals import Imputation, SparseComponent, writable
from mtc_fast.decompositions.classic.spectral import spectral_start, triplets_of
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.errors import warn

# The default of parafac's svd_mask_repeats, which the other functions do not let a caller change.
_SVD_MASK_REPEATS = 5


class Algorithm(NamedTuple):
    step: Callable[[Call, int], Step]  # for a mode
    nonnegative: bool  # TensorLy then imputes and normalises between steps, and measures errors only to stop


def _precision(call: Call) -> type:
    return np.float32 if getattr(call.options["tensor"], "dtype", None) == np.float32 else np.float64


def _least_squares(call: Call, mode: int) -> Step:
    return partial(steps.least_squares, ridge=call.options["l2_reg"] or 0.0)


def _multiplicative(call: Call, mode: int) -> Step:
    return partial(steps.multiplicative, least=float(np.finfo(_precision(call)).eps))


def _hierarchical(call: Call, mode: int) -> Step:
    nonnegative = call.options["nn_modes"]
    lassos = call.options["sparsity_coefficients"]
    lasso = (lassos[mode] if isinstance(lassos, Sequence | np.ndarray) else lassos) or 0.0
    if isinstance(nonnegative, str) or mode in listed(nonnegative):
        return partial(steps.hierarchical, lasso=lasso, exact=call.options["exact"])
    if lasso:
        warn(f"The sparsity coefficient of mode {mode} is ignored, since that mode is not in nn_modes.", UserWarning)
    return steps.least_squares


ALGORITHMS = {
    "parafac": Algorithm(_least_squares, nonnegative=False),
    "non_negative_parafac": Algorithm(_multiplicative, nonnegative=True),
    "non_negative_parafac_hals": Algorithm(_hierarchical, nonnegative=True),
}


def _start(call: Call, nonnegative: bool) -> Sequence[Array]:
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
    if isinstance(tensor, InPlace) and svd not in EXACT_SVDS:  # the caller's choice of routine decides the vectors
        array = tensor.array.transpose(np.argsort(tensor.modes))
        others = {"random_state": rng, "mask": call.mask, "svd_mask_repeats": n_imputations}
        return initialize_cp(array, call.rank, init, svd, nonnegative, **others).factors
    svds = triplets_of(tensor if isinstance(tensor, InPlace) else tensor.cells(), call.rank, call.mask, n_imputations)
    return spectral_start(svds, call.rank, float(np.finfo(_precision(call)).eps) if nonnegative else None, rng)


class _Decomposition:
    """A call's model, with what its options need to measure it and to show it."""

    def __init__(self, call: Call, nonnegative: bool) -> None:
        self._call = call
        self._nonnegative = nonnegative
        options = call.options
        tensor = call.tensor
        self._imputation: Imputation | None = None
        self._sparse: SparseComponent | None = None
        if isinstance(tensor, InPlace) and call.mask is not None:
            tensor = writable(tensor)
        self.model = model = CpFit(tensor, _start(call, nonnegative), first_mode=min(call.modes, default=0))
        if options["normalize_factors"] and isinstance(options["init"], str):
            model.normalise()
        norms = model.norms
        if isinstance(tensor, InPlace) and call.mask is not None:
            each_sweep = bool(options["tol"]) or not nonnegative
            self._imputation = Imputation(model, tensor, call.mask, each_step=nonnegative, each_sweep=each_sweep)
            norms = self._imputation.norms
        if isinstance(tensor, InPlace) and (sparsity := options.get("sparsity")):
            n_cells = int(sparsity * tensor.array.size if isinstance(sparsity, float) else sparsity)
            self._sparse = SparseComponent(model, tensor, n_cells, norms)
            norms = self._sparse.norms
        self.errors = parts.Errors(norms, has_searches=bool(options.get("linesearch")))

    def result(self) -> Any:
        """In the type that TensorLy's arithmetic would give."""
        init = self._call.options["init"]
        mask = self._call.options.get("mask")
        others = [*([] if isinstance(init, str) else init[1]), *([] if mask is None else [1 - mask.flat[:1]])]
        dtype = np.result_type(_precision(self._call), *others)
        cp_tensor = CPTensor((self.model.weights.astype(dtype), [each.astype(dtype) for each in self.model.factors]))
        return (cp_tensor, self._sparse.to_array()) if self._sparse else cp_tensor

    def show(self, error: float) -> object:
        return self._call.options["callback"](self.result(), error)

    def parts(self) -> list[Part]:
        """In the order in which TensorLy does these things."""
        call = self._call
        options = self._call.options
        model = self.model
        errors = self.errors
        say = print if options["verbose"] else lambda line: None
        impute = self._imputation.impute if self._imputation else lambda: None
        orthogonal = options.get("orthogonalise")
        last_orthogonal = orthogonal if isinstance(orthogonal, int) else options["n_iter_max"]
        is_measured = options["tol"] or options.get("callback") or errors.has_searches
        chosen = [
            orthogonal and parts.Orthogonalise(model, last_orthogonal),
            options["verbose"] > 1 and "nn_modes" not in options and parts.Announce(len(model.factors)),
            self._imputation,
            errors.has_searches and parts.LineSearch(model, errors, impute, say),
            (is_measured or (options["return_errors"] and not self._nonnegative)) and errors,
            options.get("callback") and parts.Callback(self.show, errors, say),
            options["tol"] and parts.Stop(errors, options["tol"], options["cvg_criterion"] == "abs_rec_error", say),
            options["normalize_factors"] and parts.Normalise(model, call.modes[1:] if self._nonnegative else []),
        ]
        return [part for part in chosen if isinstance(part, Part)]


def decompose(call: Call, algorithm: Algorithm) -> Any:
    options = call.options
    fit = _Decomposition(call, algorithm.nonnegative)
    if set(call.modes) & set(listed(options["fixed_modes"])):
        warn("The last mode cannot be fixed, and is fitted. Move it first with tensorly.moveaxis.", UserWarning)
    if call.modes:
        if options.get("callback"):
            fit.show(fit.errors.now())
        mode_steps = {mode: algorithm.step(call, mode) for mode in call.modes}
        alternate(fit.model, mode_steps, options["n_iter_max"], fit.parts())
    return (fit.result(), fit.errors.values) if options["return_errors"] else fit.result()
