"""Nonnegative CP of any tensor, with or without missing cells."""

import math
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.decompositions import stored as sparse
from mtc_fast.decompositions.prepare import check_shape, prepare, prepare_observed
from mtc_fast.decompositions.prepared import Packed, PreparedTensor, unwrap
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.errors import ConvergenceWarning, InputError, generator, nonnegative, thread_count, warn, whole_number
from mtc_fast.kernels.threads import threads
from mtc_fast.solver.descent import Settled, Solution, accelerated, descend, loss_settled
from mtc_fast.solver.passes import Slab
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import random_factors, sized
from mtc_fast.solver.steps import hals
from mtc_fast.tensors.cells import Cells, as_array, as_cells, is_sparse

_MAX_MASKED_CELLS = 1 << 30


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
    flat = np.ravel_multi_index(tuple(cells.coords), cells.shape)
    return np.bincount(flat, cells.values, math.prod(cells.shape)).reshape(cells.shape)


def _unknown_cells(tensor: Any, array: Array, mask: Any) -> Bools:
    unknown = np.isnan(array) | np.ma.getmask(tensor)
    if mask is None:
        return unknown
    mask = _dense(mask.filled(0) if np.ma.isMaskedArray(mask) else mask)  # not known to be observed
    if mask.shape != array.shape:
        raise InputError(f"The mask has shape {mask.shape}, but the tensor has shape {array.shape}.")
    if not ((mask == 0) | (mask == 1)).all():
        raise InputError("The mask must hold 1 for an observed cell and 0 for a missing one, and nothing else.")
    return unknown | (mask == 0)


def _packed(tensor: Any, mask: Any) -> tuple[Packed | SparseTensor, SparseRows | None]:
    """The observed cells, and the places of the others."""
    if mask is None and (isinstance(tensor, PreparedTensor | str | PathLike) or is_sparse(tensor)):
        return unwrap(prepare(tensor)), None
    array = _dense(tensor)
    check_shape(array.shape)
    unknown = _unknown_cells(tensor, array, mask)
    if unknown.all():
        raise InputError("No cell is observed. In a mask, 1 marks an observed cell.")
    if (np.isinf(array) & ~unknown).any():
        raise InputError("The tensor holds infinity. Mask those cells, or set them to NaN.")
    return prepare_observed(array, unknown) if unknown.any() else (unwrap(prepare(array)), None)


def _stored_cells(tensor: Any) -> SparseTensor:
    if isinstance(tensor, PreparedTensor) or (cells := as_cells(tensor)) is None:
        raise InputError('mask="stored" takes a sparse tensor as it is. For a dense one, give NaN or an array as mask.')
    check_shape(cells.shape)
    if np.isinf(cells.values).any():
        raise InputError("The tensor holds infinity. Leave those cells out.")
    known = ~np.isnan(cells.values)
    if not known.any():
        raise InputError("No cell is stored. Give a tensor that holds the observed cells, with their zeros.")
    if not known.all():
        cells = Cells(cells.shape, [index[known] for index in cells.coords], cells.values[known])
    stored = SparseTensor.of(cells, merge=False, fibres=False)
    if n_unseen := sum(int((~stored.occupied(mode)).sum()) for mode in range(len(cells.shape))):
        warn(f"{n_unseen:,} rows of the factors have no observed cell. They are zero, and so is all that they predict.")
    return stored


def _solved(
    tensor: Any, mask: Any, rank: int, max_iter: int, settled: Settled | None, rng: np.random.Generator
) -> Solution:
    if isinstance(mask, str) and mask == "stored":
        stored = _stored_cells(tensor)
        start = sparse.stored_start(stored, rank, rng)
        return accelerated(partial(sparse.sweep_stored, stored), start, stored.energy, max_iter, settled)
    packed, unknown = _packed(tensor, mask)
    if isinstance(packed, SparseTensor):
        start = sparse.whole_start(packed, rank, rng)
        sweep = partial(sparse.sweep_whole, packed, packed.products(rank))
        return accelerated(sweep, start, packed.energy, max_iter, settled)
    weights = [np.ones(size) for size in packed.shape]
    slabs = [Slab(packed.matrix, packed.rows, unknown)]
    blocks = Blocks[Slab](slabs, (0, packed.shape[0]))
    problem = Problem(blocks, packed.columns, weights, [None] * len(weights), has_unknown=unknown is not None)
    return descend(problem, sized(problem, random_factors(problem.shape, rank, rng)), hals, max_iter, settled)


def nonnegative_cp(
    tensor: Any,
    rank: int,
    mask: Any = None,
    *,
    max_iter: int = 200,
    tol: float = 1e-6,
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
) -> tuple[Floats, list[Floats]]:
    """Factorise or complete a tensor with nonnegative factors.

    Parameters
    ----------
    tensor : array, masked array, sparse tensor, path or PreparedTensor
        Of order 2 or more. In a dense tensor, NaN and masked cells are missing.
    rank : int
        The number of components.
    mask : array or "stored", optional
        1 for an observed cell and 0 for a missing one, as in TensorLy. With "stored", a sparse tensor's stored cells
        are observed, zeros among them, and all others are missing. A row with no observed cell is then zero.
    max_iter, tol
        Stop when the squared error falls by less than ``tol`` of itself. ``tol=0`` runs ``max_iter`` sweeps.
    random_state : int, Generator or None
        The seed of the start.
    n_jobs : int, optional
        Threads. The default is every core.

    Returns
    -------
    weights : array of shape (rank,)
        In descending order.
    factors : list of arrays
        With columns of unit norm. ``tensorly.cp_to_tensor((weights, factors))`` is the completed tensor.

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
    rng = generator(random_state)
    with threads(thread_count(n_jobs)):
        solution = _solved(tensor, mask, rank, max_iter, partial(loss_settled, tol) if tol else None, rng)
    if tol > 0 and not solution.converged:
        warn(f"The error was still falling after {max_iter} sweeps. Raise max_iter or tol.", ConvergenceWarning)
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in solution.factors])
    sizes = norms.prod(axis=0)
    order = np.argsort(-sizes, kind="stable")
    units = [factor / np.where(norm > 0, norm, 1.0) for factor, norm in zip(solution.factors, norms, strict=True)]
    return sizes[order], [np.ascontiguousarray(factor[:, order]) for factor in units]
