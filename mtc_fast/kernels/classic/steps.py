"""The steps on one factor. Each improves some of its ``rows`` from the same rows of its MTTKRP, the ``target``.

A small tensor's sweep runs them inside its kernel, and a large one's runs them from Python, on all threads.
"""

from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.kernels.classic.matrices import invert_root, multiply, multiply_transposed, times_ratio
from mtc_fast.kernels.policy import in_python_by, kernel, portable

LEAST_SQUARES, MULTIPLICATIVE, HIERARCHICAL = range(3)
# The forms of a Gram matrix's inverse: the inverse of its Cholesky factor, the transpose of that, and their product.
_ROOT, _ROOT_TRANSPOSED, _PRODUCT = range(3)


class Guard(NamedTuple):
    """The treatment of a singular Gram matrix: a slight ridge, which picks about the minimum-norm solution."""

    singular: float  # the condition number from which a matrix counts as singular
    jitter: float  # the share by which its diagonal is then raised. It must outweigh the rounding of the MTTKRP


IN_FLOAT64 = Guard(1e15, 1e-12)
IN_FLOAT32 = Guard(1e10, 1e-6)
# Multiplying by an explicit inverse loses as many digits as the condition number has.
# From this number on, the two inverse Cholesky factors are applied in turn, which loses only half as many.
_WELL_CONDITIONED = 1e6
# A sweep's spread is the sum of the squared distances of each new column from all columns.
# TensorLy stops when it falls to this share of the first sweep's, which happens from a start that is far too large.
_COLLAPSE = 1e-8
# A sweep whose squared changes are less than this share of its spread has solved the factor.
_SOLVED = 1e-30


def _penalise(step: Any, weights: Floats, gram: Floats) -> None:
    np.fill_diagonal(gram, gram.diagonal() * (1 + step["shrinkage"]) + step["ridge"] * weights**2)


@in_python_by(_penalise)
def penalise(step: Any, weights: Floats, gram: Floats) -> None:
    """Add the step's shrinkage and ridge penalties to the diagonal of ``gram``."""
    for r in range(len(gram)):
        gram[r, r] += step["shrinkage"] * gram[r, r] + step["ridge"] * weights[r] ** 2


@portable
def invert(gram: Floats, inverse: Floats, guard: Guard) -> bool:
    """Invert a Gram matrix into ``inverse`` (form, rank, rank), and return whether it is well conditioned."""
    for jitter in (0.0, guard.jitter):
        condition = invert_root(gram, jitter, inverse[_ROOT], inverse[_ROOT_TRANSPOSED])
        if condition < guard.singular:
            break
    multiply_transposed(inverse[_ROOT], inverse[_ROOT], inverse[_PRODUCT])
    return condition < _WELL_CONDITIONED


@portable
def least_squares(inverse: Floats, is_well_conditioned: bool, target: Floats, rows: Floats, workspace: Floats) -> None:
    """Set ``rows`` to the least-squares solution, given the Gram matrix's ``inverse`` from `invert`."""
    if is_well_conditioned:
        multiply(target, inverse[_PRODUCT], rows)
    else:
        multiply(target, inverse[_ROOT_TRANSPOSED], workspace)
        multiply(workspace, inverse[_ROOT], rows)


@portable
def multiplicative(gram: Floats, least: float, target: Floats, rows: Floats, workspace: Floats) -> None:
    """Apply Lee and Seung's multiplicative update to ``rows``."""
    multiply(rows, gram, workspace)
    times_ratio(rows, target, workspace, least)


@kernel
def _hierarchical(step: Any, gram: Floats, target: Floats, rows: Floats, columns: Floats) -> None:
    hierarchical(step, gram, target, rows, columns)


@in_python_by(_hierarchical)
def hierarchical(step: Any, gram: Floats, target: Floats, rows: Floats, columns: Floats) -> None:
    """Update ``rows`` by HALS (Cichocki and Phan 2009), repeated as Gillis and Glineur (2012) advise.

    ``columns`` is workspace for the transposed factor, and for one more column that holds the value being computed.
    """
    n_rows, rank = rows.shape
    for i in range(n_rows):
        for r in range(rank):
            columns[r, i] = rows[i, r]
    first_spread = 0.0
    for sweep in range(step.n_sweeps):
        spread = 0.0  # the squared distance of each new column from all columns
        change = 0.0
        for r in range(rank):
            if gram[r, r] == 0:
                continue
            for i in range(n_rows):
                columns[rank, i] = target[i, r] - step.lasso
            for s in range(rank):
                weight = 0.0 if s == r else gram[r, s]
                for i in range(n_rows):
                    columns[rank, i] -= weight * columns[s, i]
            for i in range(n_rows):
                columns[rank, i] = max(columns[rank, i] / gram[r, r], 0.0)
            for s in range(rank):
                distance = 0.0
                for i in range(n_rows):
                    distance += (columns[s, i] - columns[rank, i]) ** 2
                spread += distance if gram[s, s] != 0 else 0.0
                change += distance if s == r else 0.0
            for i in range(n_rows):
                columns[r, i] = columns[rank, i]
        if sweep == 0:
            first_spread = spread
        if spread < _COLLAPSE * first_spread or change <= _SOLVED * spread:
            break
    for i in range(n_rows):
        for r in range(rank):
            # Over-relax, but never below half the solution: a component that overshot to zero could not come back.
            rows[i, r] = max(columns[r, i] + step.relaxation * (columns[r, i] - rows[i, r]), columns[r, i] / 2)
