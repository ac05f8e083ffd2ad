"""The fast path of TensorLy's ``robust_pca``."""

from typing import Any

import numpy as np

from mtc_fast.backends._calls import check_dense, check_energy, check_options, dense_mask, float_type
from mtc_fast.backends._dispatch import NotOursError, Options
from mtc_fast.backends._torch import as_tensors
from mtc_fast.decompositions.classic.robust import RobustPca
from mtc_fast.decompositions.inplace import InPlace

# TensorLy first tests for convergence after this many iterations.
_FEWEST_ITERATIONS = 3


def robust_pca(options: Options, defaults: Options) -> Any:
    given = options["X"]
    check_dense(given)
    check_options(options, defaults, given.shape, 1)
    if options["tol"] is None:
        raise NotOursError("tol is not a number")
    check_energy(InPlace.of(given, ()).energy)
    mask = dense_mask(options["mask"], given.shape)
    lasso = float(options["reg_E"]) * (1.0 if mask is None else mask)
    model = RobustPca(given, lasso, float(options["reg_J"]))
    penalty = float(options["mu_init"])
    errors: list[float] = []
    for iteration in range(options["n_iter_max"]):
        next_penalty = float(min(penalty * float(options["learning_rate"]), options["mu_max"]))
        violations = model.iterate(penalty, next_penalty)
        penalty = next_penalty
        errors.append(violations[-1])
        if len(errors) >= _FEWEST_ITERATIONS and violations.max() <= options["tol"]:
            if options["verbose"]:
                print(f"\nConverged in {iteration} iterations")
            break
    dtype = float_type(given)
    parts = model.low_rank.astype(dtype), model.sparse.astype(dtype)
    return as_tensors((*parts, list(np.array(errors, dtype))) if options["return_errors"] else parts)
