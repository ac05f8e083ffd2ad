"""Passes over a caller's own dense array, in its own precision."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.host import REGISTERS, VECTOR_BYTES
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

#: The most rows whose sums stay in registers at once. Each needs a general register too, for its address.
TILE_ROWS = 8
# The number of vectors of a factor's row that are multiplied at once.
_VECTORS = 3 if REGISTERS == 16 else 4
# Cache blocking: the (rows, terms) of the pieces in which a matrix is read.
# Where its rows are contiguous, a piece stays in the second-level cache.
# Where its columns are contiguous, each term is a separate memory stream, and the sums stay in the first-level cache.
_ALONG_ROWS = (96, 512)
_ALONG_COLUMNS = (192, 24)


class Axis(NamedTuple):
    """The range of one loop index, and its stride in the array.

    The axis that runs over matrices also has strides, in rows, in the factor and in the output.
    """

    first: int
    last: int
    stride: int
    factor_stride: int = 0
    out_stride: int = 0


@routine
def _add_piece(
    code: Code, values: Memory, start: Index, n_rows: Index, row_stride: Index, n_terms: Index, term_stride: Index,
    ahead: Index, wobble: Index, factor: Memory, factor_start: Index, out: Memory, out_start: Index, width: Index,
    n_vectors: Index,
) -> None:  # fmt: skip
    """Add values[row, term] * factor[term] to out[row] for one cache block, with components in the lanes.

    The last tile is padded with repeats of the last row, which all store the same sums.
    """
    for n in code.cases(n_vectors, _VECTORS):
        height = min(TILE_ROWS, (REGISTERS - n - 1) // n)
        spots = [v * code.lanes for v in range(n)]
        for top in code.loop(0, n_rows, height):
            rows = [(top + r).at_most(n_rows - 1) for r in range(height)]
            sums = [[code.accumulator(out.load(out_start + r * width + s, code.lanes)) for s in spots] for r in rows]
            for term in code.loop(0, n_terms):
                at = start + term * term_stride
                values.prefetch(at + top * row_stride + ahead + (term & 7) * wobble)
                weights = [factor.load(factor_start + term * width + spot, code.lanes) for spot in spots]
                for row, totals in zip(rows, sums, strict=True):
                    cell = values.splat(at + row * row_stride, code.lanes)
                    for total, weight in zip(totals, weights, strict=True):
                        total.add_product(cell, weight)
            for row, totals in zip(rows, sums, strict=True):
                for spot, total in zip(spots, totals, strict=True):
                    out.store(out_start + row * width + spot, total.value)


@routine
def _clear(code: Code, out: Memory, start: Index, size: Index, factor: Memory) -> None:
    for at in code.loop(start, start + size, code.lanes):
        out.store(at, code.zeros(code.lanes))


@kernel
def contract(values: Array, matrices: Axis, rows: Axis, terms: Axis, factor: Array, out: Array) -> None:
    """Set ``out`` to the product of each matrix of a stack with ``factor``.

    The rows of ``factor`` and ``out`` must be padded to whole vectors. Matrices that share their place in ``out`` add
    up.
    """
    width = factor.shape[1]
    lanes = VECTOR_BYTES // factor.itemsize
    n_passes = -(-width // (lanes * _VECTORS))
    height, depth = _ALONG_ROWS if terms.stride == 1 else _ALONG_COLUMNS
    # With contiguous rows, prefetch the next tile, a cache line of each row in turn. Otherwise, the next piece's terms.
    ahead, wobble = (TILE_ROWS * rows.stride, rows.stride) if terms.stride == 1 else (depth * terms.stride, 0)
    for matrix in range(matrices.first, matrices.last):
        for row in range(rows.first, rows.last, height):
            n_rows = min(height, rows.last - row)
            target = (matrix * matrices.out_stride + row) * width
            if matrices.out_stride or matrix == matrices.first:
                _clear(out, target, n_rows * width, factor)
            for term in range(terms.first, terms.last, depth):
                start = matrix * matrices.stride + row * rows.stride + term * terms.stride
                source = (matrix * matrices.factor_stride + term) * width
                for index in range(n_passes):
                    low = index * width // lanes // n_passes
                    high = (index + 1) * width // lanes // n_passes
                    _add_piece(
                        values, start, n_rows, rows.stride, min(depth, terms.last - term), terms.stride, ahead, wobble,
                        factor, source + low * lanes, out, target + low * lanes, width, high - low,
                    )  # fmt: skip


@kernel
def blend(values: Array, weights: Array, model: Array, keep: bool) -> tuple[float, float]:
    """Return the squared distance of the imputed tensor from the model, and its squared norm.

    The imputed tensor is weights × values + (1 - weights) × model. With ``keep``, it replaces the values. All arrays
    are flat.
    """
    distance = 0.0
    norm = 0.0
    for cell in range(values.size):
        weight = np.float64(weights[cell])
        blended = weight * values[cell] + (1 - weight) * model[cell]
        distance += (blended - model[cell]) ** 2
        norm += blended * blended
        if keep:
            values[cell] = blended
    return distance, norm
