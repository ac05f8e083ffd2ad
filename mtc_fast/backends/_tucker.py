"""The fast path of TensorLy's ``partial_tucker``: the calls that it takes, its start and its stopping rule."""

import itertools
import math
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import tensorly
from tensorly.decomposition._tucker import initialize_tucker

from mtc_fast._types import Array
from mtc_fast.backends._calls import (
    are_modes,
    check_dense,
    check_energy,
    check_options,
    dense_mask,
    float_type,
    is_real,
    listed,
    normals_for,
)
from mtc_fast.backends._dispatch import NotOursError, Options
from mtc_fast.backends._torch import as_arrays, as_tensors
from mtc_fast.decompositions.classic.spectral import leading_vectors
from mtc_fast.decompositions.classic.tucker import Projections, TuckerModel, axis_order, iterates
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.errors import warn
from mtc_fast.kernels.threads import map_blocks

# TensorLy first tests for convergence after this many iterations.
_FEWEST_ITERATIONS = 3


class TuckerCall(NamedTuple):
    """A validated call of ``partial_tucker``."""

    tensor: InPlace  # converted to the dtype of the result
    ranks: dict[int, int]  # the rank of each decomposed mode, in the order in which the modes are fitted
    mask: Array | None  # with its axes in the same order as the tensor's array
    options: Options


def _ranks(rank: Any, modes: list[int], shape: tuple[int, ...]) -> dict[int, int]:
    if rank is None:
        warn("No rank is given, so each mode keeps its size.", Warning)
        return {mode: shape[mode] for mode in modes}
    if isinstance(rank, int) and rank > 0:
        warn(f"Only one rank is given, so it is that of each of the {len(modes)} modes.", Warning)
        return dict.fromkeys(modes, rank)
    if not isinstance(rank, Integral) and are_modes(rank) and len(rank) >= len(modes) and all(rank):
        return dict(zip(modes, listed(rank), strict=False))
    raise NotOursError("the ranks are not a positive number for each mode")


def _understood(options: Options, defaults: Options) -> TuckerCall:
    """Convert the arguments to a `TuckerCall`, or raise `NotOursError` to leave the call to TensorLy."""
    given = options["tensor"]
    check_dense(given)
    modes = range(given.ndim) if options["modes"] is None else options["modes"]
    if not (are_modes(modes) and 0 < len(modes) == len(set(modes)) and max(modes) < given.ndim):
        raise NotOursError("the modes are not distinct ones of the tensor")
    check_options({name: options[name] for name in options.keys() - {"modes", "init"}}, defaults, given.shape, 1)

    mask = dense_mask(options["mask"], given.shape)
    dtype = float_type(given)
    if mask is not None:
        dtype = np.result_type(dtype, 1 - np.zeros(1, options["mask"].dtype))
    order = axis_order(given)
    tensor = InPlace(np.ascontiguousarray(given.transpose(order), dtype), tuple(order), ())
    check_energy(tensor.energy)
    if mask is not None:
        mask = np.ascontiguousarray(mask.transpose(order))
    return TuckerCall(tensor, _ranks(options["rank"], listed(modes), given.shape), mask, options)


def _completion(random_state: Any) -> Callable[[Array, int], Array]:
    def completed(vectors: Array, rank: int) -> Array:
        """Append random orthogonal columns if there are fewer than ``rank`` singular vectors."""
        length, n_vectors = vectors.shape
        if n_vectors == rank:
            return vectors
        warn(f"A mode has only {n_vectors} singular vectors, so the others of its rank {rank} are random.", UserWarning)
        extra = tensorly.check_random_state(random_state).random_sample((length, rank - n_vectors))
        extra -= vectors @ (vectors.T @ extra)
        return np.hstack([vectors, np.linalg.qr(extra)[0].astype(vectors.dtype)])

    return completed


def _their_start(call: TuckerCall) -> tuple[Any, list[Any]]:
    """Return TensorLy's own start.

    A random or given start costs little there, and the caller's choice of SVD routine decides the vectors.
    """
    names = ("init", "svd", "random_state", "mask", "svd_mask_repeats")
    options = {name: as_tensors(call.options[name]) for name in names}
    tensor = as_tensors(call.tensor.in_mode_order)
    return as_arrays(initialize_tucker(tensor, list(call.ranks.values()), list(call.ranks), **options))


def _sketched_vectors(call: TuckerCall) -> Iterator[Array]:
    """Yield each mode's vectors by the randomised SVD, drawing its sketches only when they are asked for."""
    options = call.options
    array = np.ascontiguousarray(call.tensor.in_mode_order)
    mask = None if call.mask is None else np.ascontiguousarray(call.mask.transpose(np.argsort(call.tensor.modes)))
    normals = normals_for(options["svd"], options["random_state"])
    for mode, rank in call.ranks.items():
        yield leading_vectors(array, mode, rank, mask, options["svd_mask_repeats"], normals).astype(array.dtype)


def _start(call: TuckerCall, ranks: dict[int, int]) -> TuckerModel:
    """Return the starting model, for ``ranks`` that are keyed by the axes of the stored array.

    Without a mask, the first iteration needs neither the core nor the first factor, so those may be placeholders.
    """
    options = call.options
    array = call.tensor.array
    needs_all = call.mask is not None or options["n_iter_max"] == 0
    if not (isinstance(options["init"], str) and options["init"] == "svd") or callable(options["svd"]):
        core, given = _their_start(call)
        if not all(map(is_real, [core, *given])) or (needs_all and core.ndim != array.ndim):
            raise NotOursError("the start is not one of real arrays that fit the tensor")
        factors = {axis: np.asarray(factor, array.dtype) for axis, factor in zip(ranks, given, strict=False)}
        if needs_all:
            core = np.ascontiguousarray(core.transpose(call.tensor.modes), array.dtype)
        return TuckerModel(core, factors)

    def vectors(axis: int) -> Array:
        draws_nothing = ranks[axis] <= min(array.shape[axis], array.size // array.shape[axis])
        if axis == next(iter(ranks)) and draws_nothing and not needs_all:
            return np.empty((array.shape[axis], ranks[axis]), array.dtype)
        return leading_vectors(array, axis, ranks[axis], call.mask, options["svd_mask_repeats"]).astype(array.dtype)

    completed = _completion(options["random_state"])
    found = _sketched_vectors(call) if options["svd"] == "randomized_svd" else map_blocks(vectors, list(ranks))
    factors = dict(zip(ranks, map(completed, found, ranks.values()), strict=True))
    return TuckerModel(Projections(array, factors).but(None) if needs_all else array, factors)


def partial_tucker(options: Options, defaults: Options) -> tuple[tuple[Any, list[Any]], list[Any]]:
    """Run higher-order orthogonal iteration, and return ``(core, factors), errors`` as TensorLy does."""
    call = _understood(options, defaults)
    tensor = call.tensor
    ranks = {tensor.modes.index(mode): rank for mode, rank in call.ranks.items()}
    model = _start(call, ranks)
    errors: list[float] = []
    following = iterates(tensor.array, model, ranks, call.mask, _completion(options["random_state"]))
    for n, model in enumerate(itertools.islice(following, options["n_iter_max"])):
        explained = float(np.square(model.core, dtype=np.float64).sum())
        errors.append(math.sqrt(abs(1 - explained / tensor.energy)))
        if len(errors) < _FEWEST_ITERATIONS:
            continue
        if options["verbose"]:
            print(f"reconstruction error={errors[-1]}, variation={errors[-2] - errors[-1]}.")
        if options["tol"] and abs(errors[-2] - errors[-1]) < options["tol"]:
            if options["verbose"]:
                print(f"converged in {n} iterations.")
            break
    core = np.ascontiguousarray(model.core.transpose(np.argsort(tensor.modes)))
    factors = [model.factors[axis] for axis in ranks]
    return as_tensors(((core, factors), list(np.array(errors, core.dtype))))
