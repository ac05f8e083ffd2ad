"""Nonnegative CP of any tensor, with or without missing cells."""

import math
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.decompositions.classic.fits import Tensor, is_small
from mtc_fast.decompositions.completion import Listed, Marked, Observed, best_ridge
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepare import check_shape, prepare, prepare_array
from mtc_fast.decompositions.prepared import PreparedTensor, unwrap
from mtc_fast.decompositions.sweeps import Alternating
from mtc_fast.errors import ConvergenceWarning, InputError, generator, nonnegative, thread_count, warn, whole_number
from mtc_fast.kernels.threads import threads
from mtc_fast.limits import MOST_RANK, check_at_most
from mtc_fast.solver.descent import Settled, Solution, loss_settled
from mtc_fast.solver.start import random_factors
from mtc_fast.tensors.cells import Cells, as_array, as_cells, is_sparse, to_array

_MAX_MASKED_CELLS = 1 << 30
# Where less than this share of a dense tensor is observed, imputing the rest would take too many sweeps.
_LEAST_TO_IMPUTE = 0.4
# On real data the loss creeps down for thousands of sweeps, and the error gains a percent or two in all.
# So a fit that ends at max_iter is warned of only if a sweep still gains this many times tol, or this share.
_NEAR_TOLERANCE = 1000
_CREEP = 1e-3
# That gain is the mean over this many of the last sweeps.
_LAST_SWEEPS = 10


def _dense(tensor: Any) -> Array:
    if isinstance(tensor, PreparedTensor):
        raise InputError("A prepared tensor cannot be masked. Pass the original tensor with the mask.")
    cells = as_cells(tensor)
    if cells is None:
        return as_array(tensor)
    if math.prod(cells.shape) > _MAX_MASKED_CELLS:
        raise InputError(
            f"A sparse tensor of shape {cells.shape} is too large to mask. "
            "Store only its observed cells, and give mask='stored'."
        )
    return to_array(cells)


def _unknown_cells(tensor: Any, array: Array, mask: Any) -> Bools:
    unknown = np.isnan(array) | np.ma.getmask(tensor)
    if mask is None:
        return unknown
    mask = _dense(mask.filled(0) if np.ma.isMaskedArray(mask) else mask)  # a masked entry counts as missing
    if mask.shape != array.shape:
        raise InputError(f"The mask has shape {mask.shape}, but the tensor has shape {array.shape}.")
    if not ((mask == 0) | (mask == 1)).all():
        raise InputError("The mask must hold 1 for an observed cell and 0 for a missing one, and nothing else.")
    return unknown | (mask == 0)


def _stored_cells(tensor: Any) -> Cells:
    cells = None if isinstance(tensor, PreparedTensor) else as_cells(tensor)
    if cells is None:
        raise InputError('mask="stored" takes a sparse tensor as it is. For a dense one, give NaN or an array as mask.')
    check_shape(cells.shape)
    if np.isinf(cells.values).any():
        raise InputError("The tensor holds infinity. Leave those cells out.")
    known = ~np.isnan(cells.values)
    if not known.any():
        raise InputError("No cell is stored. Give a tensor that holds the observed cells, with their zeros.")
    return cells if known.all() else cells.take(known)


def _understood(tensor: Any, mask: Any, rank: int) -> Tensor | Observed:
    """Check the input, and return the whole tensor, or its observed cells if any cell is missing."""
    if isinstance(mask, str) and mask == "stored":
        return Listed(_stored_cells(tensor))
    if mask is None and (isinstance(tensor, PreparedTensor | str | PathLike) or is_sparse(tensor)):
        return unwrap(prepare(tensor))
    array = _dense(tensor)
    check_shape(array.shape)
    is_observed = ~_unknown_cells(tensor, array, mask)
    n_observed = np.count_nonzero(is_observed)
    if not n_observed:
        raise InputError("No cell is observed. In a mask, 1 marks an observed cell.")
    if (np.isinf(array) & is_observed).any():
        raise InputError("The tensor holds infinity. Mask those cells, or set them to NaN.")
    if n_observed < _LEAST_TO_IMPUTE * array.size:
        return Listed(Cells(array.shape, np.nonzero(is_observed), array[is_observed].astype(np.float64)))
    if n_observed < array.size:
        return Marked(array, is_observed)
    if is_small(array.size, rank):
        return InPlace.of(array, range(array.ndim))
    return prepare_array(array, "auto", copy=False)


def _factorised(
    tensor: Tensor, rank: int, ridge: float | None, max_iter: int, settled: Settled | None, rng: np.random.Generator
) -> Solution:
    """Fit a fully observed tensor, from random positive factors whose model is about as large as it is."""
    start = random_factors(tensor.shape, rank, rng)
    squares = np.prod([(factor**2).sum(axis=0) for factor in start], axis=0)
    start[0] *= np.sqrt(tensor.energy / squares.mean()) / rank
    return Alternating.whole(tensor, start).solve(start, ridge or 0.0, max_iter, settled)


def _completed(
    observed: Observed, rank: int, ridge: float | None, max_iter: int, settled: Settled | None, rng: np.random.Generator
) -> Solution:
    """Fit the observed cells, after choosing the ridge on held-out cells if it is None."""
    if n_unseen := sum(np.count_nonzero(~rows) for rows in observed.is_seen):
        warn(f"{n_unseen:,} rows of the factors have no observed cell. They are zero, and so is all that they predict.")
    start = observed.start(rank, rng)
    if ridge is None:
        ridge, start = best_ridge(observed, start, rng)
    return observed.sweeps(start).solve(start, ridge * observed.share, max_iter, settled)


def _is_still_falling(losses: list[float], tol: float) -> bool:
    """Tell whether the loss of a fit that did not meet ``tol`` was still falling by enough to matter."""
    last = losses[-_LAST_SWEEPS - 1 :]
    if len(last) < 2:
        return True
    fall = (last[0] - last[-1]) / (len(last) - 1)
    return fall > min(_NEAR_TOLERANCE * tol, _CREEP) * last[-1]


def _checked_ridge(ridge: Any) -> float | None:
    """Return the ridge as a nonnegative number, or None for "auto"."""
    if not isinstance(ridge, str):
        return nonnegative("ridge", ridge)
    if ridge != "auto":
        raise InputError(f'ridge must be "auto" or a number of 0 or more, not {ridge!r}.')
    return None


def nonnegative_cp(
    tensor: Any,
    rank: int,
    mask: Any = None,
    *,
    ridge: float | str = "auto",
    max_iter: int = 200,
    tol: float = 1e-6,
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
) -> tuple[Floats, list[Floats]]:
    """Factorise or complete a tensor by a nonnegative CP decomposition.

    The solver is hierarchical alternating least squares (HALS), with momentum.

    Parameters
    ----------
    tensor : array, masked array, sparse tensor, path or PreparedTensor
        Of order 2 or more. In a dense tensor, NaN and masked cells are missing.
    rank : int
        The number of components.
    mask : array or "stored", optional
        1 for an observed cell and 0 for a missing one, as in TensorLy. With "stored", a sparse tensor's stored cells
        are observed, zeros among them, and all others are missing. A row with no observed cell is then zero.
    ridge : float or "auto"
        A penalty on the squared weights, which keeps a model of few cells from predicting wildly. It has no unit: 1
        about halves a lone component. "auto" takes the value that best predicts held-out cells, or 0 if no cell is
        missing. The logger "mtc_fast" reports the chosen value at the level INFO.
    max_iter : int
        The maximum number of sweeps over the factors.
    tol : float
        Stop when the penalised squared error falls by less than ``tol`` times itself in three sweeps running.
        ``tol=0`` runs ``max_iter`` sweeps.
    random_state : int, Generator or None
        The seed of the starting factors, and of the choice of held-out cells.
    n_jobs : int, optional
        The number of threads. The default is every core.

    Returns
    -------
    weights : array of shape (rank,)
        The weight of each component, in descending order.
    factors : list of arrays
        One (length, rank) matrix for each mode, with columns of unit norm.
        ``tensorly.cp_to_tensor((weights, factors))`` is the completed tensor.

    Raises
    ------
    InputError
        If an argument is invalid, the mask does not fit the tensor, no cell is observed, or an observed cell is
        infinite.

    Warns
    -----
    ConvergenceWarning
        If the fit ends at ``max_iter`` while each sweep still lowers the squared error by over 0.1%, or by over 1,000
        times a positive ``tol``.
    DataWarning
        If a factor's row has no observed cell, or if the model predicts held-out cells no better than their mean.

    See Also
    --------
    reconstruct : Evaluate the model at chosen cells.

    References
    ----------
    Cichocki and Phan, "Fast Local Algorithms for Large Scale Nonnegative Matrix and Tensor Factorizations", IEICE
    Transactions on Fundamentals, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> weights, (rows, columns) = nonnegative_cp([[1.0, 2.0], [2.0, 4.0], [3.0, np.nan]], rank=1)
    >>> round(float(weights[0] * rows[2, 0] * columns[1, 0]), 2)
    6.0
    """
    rank = whole_number("rank", rank, 1)
    max_iter = whole_number("max_iter", max_iter, 1)
    tol = nonnegative("tol", tol)
    check_at_most("rank", rank, MOST_RANK)
    rng = generator(random_state)
    strength = _checked_ridge(ridge)
    settled = partial(loss_settled, tol) if tol else None
    with threads(thread_count(n_jobs)):
        given = _understood(tensor, mask, rank)
        if isinstance(given, Observed):
            solution = _completed(given, rank, strength, max_iter, settled, rng)
        else:
            solution = _factorised(given, rank, strength, max_iter, settled, rng)
    if tol > 0 and not solution.converged and _is_still_falling(solution.losses, tol):
        warn(f"The error was still falling after {max_iter} sweeps. Raise max_iter or tol.", ConvergenceWarning)
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in solution.factors])
    sizes = norms.prod(axis=0)
    order = np.argsort(-sizes, kind="stable")
    units = [factor / np.where(norm > 0, norm, 1.0) for factor, norm in zip(solution.factors, norms, strict=True)]
    return sizes[order], [np.ascontiguousarray(factor[:, order]) for factor in units]
