"""Sweeps of nonnegative CP over a sparse tensor, whose absent cells are zeros or else are missing.

Each run of rows is improved as soon as its products are known, while they are in cache.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Factors, Floats
from mtc_fast.decompositions.sparse.tensor import SparseProducts, SparseTensor
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import hals
from mtc_fast.tensors.aligned import aligned


class Point(NamedTuple):
    values: list[Floats]


def whole_start(tensor: SparseTensor, rank: int, rng: np.random.Generator) -> Point:
    """Positive factors whose model is about as large as the tensor."""
    factors = [rng.uniform(0.05, 1.0, (size, rank)) for size in tensor.shape]
    factors[0] *= np.sqrt(tensor.energy / np.prod([(each**2).sum(axis=0) for each in factors], axis=0).mean()) / rank
    return Point(factors)


def stored_start(tensor: SparseTensor, rank: int, rng: np.random.Generator) -> Point:
    """Positive factors whose model is about as large as the cells. A row with none is zero, and stays so."""
    size = (np.sqrt(tensor.energy / tensor.n_cells) / rank) ** (1 / len(tensor.shape))
    draws = (rng.uniform(0.1, 2.0, (length, rank)) for length in tensor.shape)
    return Point([each * size * tensor.occupied(mode)[:, None] for mode, each in enumerate(draws)])


def _improve(old: Floats, momentum: float, new: Floats, rows: slice, grams: Floats, target: Floats) -> float:
    """Set some rows of ``new``, and give their share of the loss less the energy."""
    quadratic = Quadratic(grams, np.ascontiguousarray(target), np.ones(len(target)), None, np.zeros(target.shape[1]))
    new[rows] = solved = hals(quadratic, old[rows], old[rows], momentum, len(old))
    model = solved @ grams[0] if len(grams) == 1 else np.einsum("irs,is->ir", grams, solved)
    return float(np.vdot(model - 2 * target, solved))


def sweep_whole(
    tensor: SparseTensor, products: SparseProducts, current: Point, previous: Factors, momentum: float
) -> tuple[Point, float]:
    """All rows of a factor share one Gram matrix."""
    factors = list(current.values)
    grams = [factor.T @ factor for factor in factors]
    for mode in range(len(factors)):  # a sweep may be taken again from an earlier point
        products.changed(mode)
    for mode, old in enumerate(current.values):
        gram = reduce(np.multiply, grams[:mode] + grams[mode + 1 :])[None]
        new = aligned(old.shape, zeroed=False)
        improve = partial(_improve, old, momentum, new)
        shares = products.by_rows(factors, mode, lambda rows, target: improve(rows, gram, target))  # noqa: B023
        factors[mode] = new
        grams[mode] = new.T @ new
        products.changed(mode)
    return Point(factors), max(tensor.energy + sum(shares), 0.0)


def sweep_stored(tensor: SparseTensor, current: Point, previous: Factors, momentum: float) -> tuple[Point, float]:
    """Each row has a Gram matrix of its own, over its stored cells."""
    factors = list(current.values)
    products = tensor.products(factors[0].shape[1])
    for mode, old in enumerate(current.values):
        new = aligned(old.shape, zeroed=False)
        shares = products.normal_equations(factors, mode, partial(_improve, old, momentum, new))
        factors[mode] = new
        products.changed(mode)
    return Point(factors), max(tensor.energy + sum(shares), 0.0)
