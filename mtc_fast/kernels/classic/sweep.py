"""A whole sweep over a small dense tensor, in one call.

The tensor is a matrix whose rows stand for its leading modes, and whose columns for the others. One product with the
Khatri-Rao product of one side's factors serves all modes of the other side. The rank is padded with zeros to whole
vectors.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.classic.matrices import multiply, multiply_transposed
from mtc_fast.kernels.classic.steps import (
    IN_FLOAT64,
    LEAST_SQUARES,
    MULTIPLICATIVE,
    hierarchical,
    invert,
    least_squares,
    multiplicative,
    penalise,
)
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.vectors import Code, Index, Memory, subroutine

_NO_MODE = -1


class Small(NamedTuple):
    """A small dense tensor, its CP model and the workspace for a sweep."""

    matrix: Floats
    split: int  # the number of leading modes
    starts: Ints  # the row of ``factors`` at which each mode begins, and then the number of rows
    factors: Floats
    grams: Floats
    weights: Floats
    workspace: Floats  # (3, rows of the longer side, rank): a pass's result, Khatri-Rao rows and the MTTKRP
    columns: Floats  # (rank + 1, rows of the longer side): workspace for a transposed factor
    squares: Floats  # (4, rank, rank): a Gram matrix, and the three forms of its inverse


@subroutine
def _times_rows(code: Code, out: Memory, n_outer: Index, factor: Memory, n_inner: Index, width: Index) -> None:
    """Replace the first ``n_outer`` rows of ``out`` by their Khatri-Rao product with ``factor``.

    It works backward, so that no row is overwritten before it is read.
    """
    for back in code.loop(0, n_outer):
        outer = n_outer - back - 1
        for low in code.loop(0, width, code.lanes):
            row = out.load(outer * width + low, code.lanes)
            for inner in code.loop(0, n_inner):
                product = code.multiply(row, factor.load(inner * width + low, code.lanes))
                out.store((outer * n_inner + inner) * width + low, product)


@subroutine
def _fold(
    code: Code, partial: Memory, others: Memory, n_outer: Index, size: Index, n_inner: Index, width: Index, out: Memory
) -> None:
    """Set out[i] to the sum of partial[outer, i, inner] * others[outer, inner], over outer and inner."""
    for i in code.loop(0, size):
        for low in code.loop(0, width, code.lanes):
            total = code.accumulator(code.zeros(code.lanes))
            for outer in code.loop(0, n_outer):
                for inner in code.loop(0, n_inner):
                    cell = partial.load(((outer * size + i) * n_inner + inner) * width + low, code.lanes)
                    total.add_product(cell, others.load((outer * n_inner + inner) * width + low, code.lanes))
            out.store(i * width + low, total.value)


@helper
def _khatri_rao(small: Small, first: int, last: int, skipped: int, is_weighted: bool, out: Floats) -> int:
    """Write the Khatri-Rao product of a range of modes, except ``skipped``, to ``out``. Return its row count."""
    for r in range(out.shape[1]):
        out[0, r] = small.weights[r] if is_weighted else 1.0
    n_rows = 1
    for mode in range(first, last):
        if mode != skipped:
            factor = small.factors[small.starts[mode] : small.starts[mode + 1]]
            _times_rows(out, n_rows, factor, len(factor), out.shape[1])
            n_rows *= len(factor)
    return n_rows


@helper
def _impute(small: Small, mask: Floats, model: Floats, keep: bool) -> tuple[float, float]:
    """Write the present model to ``model``, and blend it with the tensor as ``strided.blend`` does."""
    left = small.workspace[0]
    right = small.workspace[1]
    n_rows = _khatri_rao(small, 0, small.split, _NO_MODE, True, left)
    for j in range(_khatri_rao(small, small.split, len(small.grams), _NO_MODE, False, right)):
        for r in range(right.shape[1]):
            small.columns[r, j] = right[j, r]
    multiply(left[:n_rows], small.columns, model)
    distance = 0.0
    norm = 0.0
    for i in range(mask.shape[0]):
        for j in range(mask.shape[1]):
            blended = mask[i, j] * small.matrix[i, j] + (1 - mask[i, j]) * model[i, j]
            distance += (blended - model[i, j]) ** 2
            norm += blended * blended
            small.matrix[i, j] = blended if keep else small.matrix[i, j]
    return distance, norm


@helper
def _mttkrp(small: Small, mode: int, has_pass: bool, target: Floats) -> None:
    """Set ``target`` to the MTTKRP of ``mode``, times the weights.

    With ``has_pass``, the last pass over the tensor is reused. That must have been for the same side, with the tensor
    unchanged since.
    """
    partial = small.workspace[0]
    others = small.workspace[1]
    is_leading = mode < small.split
    first = 0 if is_leading else small.split
    last = small.split if is_leading else len(small.grams)
    if not has_pass and is_leading:
        _khatri_rao(small, last, len(small.grams), _NO_MODE, True, others)
        multiply(small.matrix, others, partial)
    elif not has_pass:
        _khatri_rao(small, 0, first, _NO_MODE, True, others)
        multiply_transposed(small.matrix, others, partial)
    n_others = _khatri_rao(small, first, last, mode, False, others)
    n_outer = 1
    for other in range(first, mode):
        n_outer *= small.starts[other + 1] - small.starts[other]
    _fold(partial, others, n_outer, len(target), n_others // n_outer, target.shape[1], target)


@helper
def _gram_of_others(small: Small, mode: int, out: Floats) -> None:
    for r in range(len(out)):
        for s in range(len(out)):
            product = 1.0
            for other in range(len(small.grams)):
                product *= 1.0 if other == mode else small.grams[other, r, s]
            out[r, s] = product * small.weights[r] * small.weights[s]


@helper
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.shape[0]):
        for r in range(left.shape[1]):
            total += left[i, r] * right[i, r]
    return total


@helper
def _squared_residual(small: Small, inner_product: float) -> float:
    """Return the squared residual minus the tensor's squared norm, from the inner product of tensor and model."""
    gram = small.squares[0]
    _gram_of_others(small, _NO_MODE, gram)
    total = -2 * inner_product
    for r in range(len(gram)):
        for s in range(len(gram)):
            total += gram[r, s]
    return total


@kernel
def squared_residual(small: Small) -> float:
    """Return the squared norm of the residual, minus that of the tensor."""
    target = small.workspace[2][: small.starts[1]]
    _mttkrp(small, 0, False, target)
    return _squared_residual(small, _dot(small.factors[: len(target)], target))


@kernel
def impute(small: Small, mask: Floats, model: Floats, keep: bool) -> tuple[float, float]:
    """Blend the tensor with the present model under ``mask``, and return what ``strided.blend`` does."""
    return _impute(small, mask, model, keep)


@cache
def sweep_kernel(kind: int) -> Callable[..., float]:
    """Return the sweep kernel for one kind of step. Each kind has its own, so that a first call compiles no other."""

    def sweep(small: Small, steps: Array, mask: Floats | None, model: Floats) -> float:
        """Take the steps, imputing before each if there is a ``mask``, and return the `squared_residual`."""
        gram = small.squares[0]
        inverse = small.squares[1:]
        last_side = -1
        inner_product = 0.0
        for step in steps:
            if mask is not None:
                _impute(small, mask, model, True)
            rows = small.factors[small.starts[step.mode] : small.starts[step.mode + 1]]
            target = small.workspace[2][: len(rows)]
            workspace = small.workspace[1][: len(rows)]
            _mttkrp(small, step.mode, mask is None and last_side == (step.mode < small.split), target)
            last_side = int(step.mode < small.split)
            _gram_of_others(small, step.mode, gram)
            penalise(step, small.weights, gram)
            if kind == LEAST_SQUARES:
                least_squares(inverse, invert(gram, inverse, IN_FLOAT64), target, rows, workspace)
            elif kind == MULTIPLICATIVE:
                multiplicative(gram, step.least, target, rows, workspace)
            else:
                hierarchical(step, gram, target, rows, small.columns)
            multiply_transposed(rows, rows, small.grams[step.mode])
            inner_product = _dot(rows, target)
        return _squared_residual(small, inner_product)

    return kernel(sweep)
