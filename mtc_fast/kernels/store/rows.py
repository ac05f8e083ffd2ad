"""The two passes over compressed rows, X @ H and X.T @ P, and the imputation of scattered unknown cells.

A fibre is a matrix row that has stored cells. Components lie in the vector lanes.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.fold import measured
from mtc_fast.kernels.host import LANES, VECTOR_BYTES
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.threads import in_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

# Factors are padded to whole vectors, of which one visit to a fibre handles this many.
_VECTORS = 4 if LANES == 8 else 8


class Compressed(NamedTuple):
    """A sparse matrix in compressed rows, with its empty rows left out."""

    rows: Ints  # the row of each fibre, ascending
    starts: Ints  # fibre n holds the cells starts[n] to starts[n + 1]
    leaves: Ints  # the column of each cell, ascending within a fibre
    values: Array  # in any type that holds them exactly


@routine
def _gather(
    code: Code,
    leaves: Memory,
    values: Memory,
    first: Index,
    last: Index,
    factor: Memory,
    stride: Index,
    low: Index,
    sums: Memory,
    n_vectors: Index,
) -> None:
    """Set ``sums`` to the sum of values[cell] * factor[leaves[cell]] over a fibre's cells."""
    for n in code.cases(n_vectors, _VECTORS):
        # To hide the latency of a multiply-add, a narrow factor takes two cells at a time, in separate accumulators.
        partials = [[code.accumulator(code.zeros(code.lanes)) for _ in range(n)] for _ in range(2 if n <= 3 else 1)]
        paired = first + (last + first * -1) // len(partials) * len(partials)
        for start, stop, some in ((first, paired, partials), (paired, last, partials[:1]))[: len(partials)]:
            for cell in code.range(start, stop, len(some)):
                for ahead, partial in enumerate(some):
                    value = values.splat(cell + ahead, code.lanes)
                    at = leaves.index(cell + ahead) * stride + low
                    for v in range(n):
                        partial[v].add_product(value, factor.load(at + v * code.lanes, code.lanes))
        for v in range(n):
            sums.store(low + v * code.lanes, partials[0][v].value)
            for other in partials[1:]:
                sums.add(low + v * code.lanes, other[v].value)


@routine
def _scatter(
    code: Code,
    leaves: Memory,
    values: Memory,
    first: Index,
    last: Index,
    outer: Memory,
    i: Index,
    factor: Memory,
    j: Index,
    sums: Memory,
    stride: Index,
    low: Index,
    n_vectors: Index,
) -> None:
    """Add values[cell] * outer[i] * factor[j] to sums[leaves[cell]], for each of a fibre's cells."""
    for n in code.cases(n_vectors, _VECTORS):
        spots = [low + v * code.lanes for v in range(n)]
        row = [
            code.multiply(outer.load(i * stride + s, code.lanes), factor.load(j * stride + s, code.lanes))
            for s in spots
        ]
        for cell in code.range(first, last):
            value = values.splat(cell, code.lanes)
            at = leaves.index(cell) * stride
            for spot, weights in zip(spots, row, strict=True):
                total = code.accumulator(sums.load(at + spot, code.lanes))
                total.add_product(value, weights)
                sums.store(at + spot, total.value)


@routine
def _evaluate(
    code: Code, leaves: Memory, values: Memory, first: Index, last: Index, row: Memory, factor: Memory, stride: Index
) -> None:
    """Set values[cell] to row @ factor[leaves[cell]], for each of a fibre's cells."""
    for cell in code.range(first, last):
        at = leaves.index(cell) * stride
        dot = code.accumulator(code.zeros(code.lanes))
        for low in code.range(0, stride, code.lanes):
            dot.add_product(row.load(low, code.lanes), factor.load(at + low, code.lanes))
        values.store(cell, code.total(dot.value))


@helper
def _add_fibre_product(matrix: Compressed, fibre: int, factor: Floats, sums: Floats, out: Floats) -> None:
    rows, starts, leaves, values = matrix
    stride = factor.shape[1]
    lanes = VECTOR_BYTES // factor.itemsize
    for low in range(0, stride, _VECTORS * lanes):
        n_vectors = min(_VECTORS, (stride - low) // lanes)
        _gather(leaves, values, starts[fibre], starts[fibre + 1], factor, stride, low, sums, n_vectors)
    row = np.uint64(rows[fibre])
    for r in range(out.shape[1]):
        out[row, r] += sums[r]


@in_blocks
def multiply(block: int, n_blocks: int, matrix: Compressed, bounds: Ints, factor: Floats, out: Floats) -> None:
    """Add X @ factor to ``out``. Block n takes the fibres from ``bounds[n]`` to ``bounds[n + 1]``."""
    sums = np.empty(factor.shape[1], factor.dtype)
    for fibre in range(bounds[block], bounds[block + 1]):
        _add_fibre_product(matrix, fibre, factor, sums, out)


@in_blocks
def multiply_transposed(
    block: int, n_blocks: int, matrix: Compressed, bounds: Ints, outer: Floats, inner: Floats, out: Floats
) -> None:
    """Add each block's share of X.T @ khatri_rao(outer, inner) to ``out`` (block, column, rank)."""
    rows, starts, leaves, values = matrix
    sums = out[block]
    stride = out.shape[2]
    lanes = VECTOR_BYTES // out.itemsize
    i = rows[bounds[block]] // inner.shape[0] if bounds[block] < rows.size else 0
    for fibre in range(bounds[block], bounds[block + 1]):
        while rows[fibre] >= (i + 1) * inner.shape[0]:  # rows ascend, and this is quicker than a division
            i += 1
        j = rows[fibre] - i * inner.shape[0]
        for low in range(0, stride, _VECTORS * lanes):
            _scatter(
                leaves, values, starts[fibre], starts[fibre + 1], outer, i, inner, j,
                sums, stride, low, min(_VECTORS, (stride - low) // lanes),
            )  # fmt: skip


@in_blocks
def impute(
    block: int,
    n_blocks: int,
    matrix: Compressed,
    bounds: Ints,
    model: tuple[Floats, Floats, Floats],
    factor: Floats,
    out: Floats,
) -> None:
    """Set each cell to the model (outer, inner, columns), and in the same pass add X @ factor to ``out``."""
    rows, starts, leaves, values = matrix
    outer, inner, columns = model
    stride = factor.shape[1]
    row = np.empty(stride)
    sums = np.empty(stride)
    for fibre in range(bounds[block], bounds[block + 1]):
        i, j = divmod(np.uint64(rows[fibre]), np.uint64(inner.shape[0]))
        for r in range(stride):
            row[r] = outer[i, r] * inner[j, r]
        _evaluate(leaves, values, starts[fibre], starts[fibre + 1], row, columns, stride)
        _add_fibre_product(matrix, fibre, factor, sums, out)


@kernel
def add_columns(matrix: Compressed, targets: Ints, first: int, last: int, measure: int, out: Floats) -> None:
    """Add the `measured` cells of each column to ``out[targets[column]]``, unless its target is negative.

    Only the columns from ``first`` up to ``last`` are read. Most sums are of the latest, so the first is sought from a
    fibre's end.
    """
    rows, starts, leaves, values = matrix
    one = np.uint64(1)
    for fibre in range(rows.size):
        row = np.uint64(rows[fibre])
        start = np.uint64(starts[fibre])
        stop = np.uint64(starts[fibre + 1])
        cell = stop if first else start
        while cell > start and leaves[cell - one] >= first:
            cell -= one
        while cell < stop and leaves[cell] < last:
            target = targets[np.uint32(leaves[cell])]
            if target >= 0:
                out[np.uint64(target), row] += measured(np.float64(values[cell]), measure)
            cell += one


@kernel
def add_rows(matrix: Compressed, columns: Ints, first: int, groups: Ints, out: Array) -> None:
    """Add cell (first + i, n) to ``out[groups[i], columns[n]]``, unless either index is negative.

    ``groups`` must cover every row of ``matrix``.
    """
    rows, starts, leaves, values = matrix
    for fibre in range(rows.size):
        if groups[rows[fibre] - first] >= 0:
            for cell in range(starts[fibre], starts[fibre + 1]):
                if columns[leaves[cell]] >= 0:
                    out[groups[rows[fibre] - first], columns[leaves[cell]]] += values[cell]


@kernel
def column_squares(matrix: Compressed, row_weights: Floats, n_columns: int) -> Floats:
    """Return each column's sum of squares, weighted by row."""
    rows, starts, leaves, values = matrix
    sums = np.zeros(n_columns)
    for fibre in range(rows.size):
        for cell in range(starts[fibre], starts[fibre + 1]):
            sums[leaves[cell]] += row_weights[rows[fibre]] * np.float64(values[cell]) ** 2
    return sums


@kernel
def add_tiles(fibres: Compressed, places: Ints, first: int, out: Array) -> None:
    """Add each cell to ``out`` (tile, place, lane), whose tiles start at ``first``.

    ``places`` gives each column's place, and a negative one leaves the column out.
    """
    rows, starts, leaves, values = fibres
    for fibre in range(rows.size):
        tile, lane = divmod(rows[fibre], out.shape[2])
        for cell in range(starts[fibre], starts[fibre + 1]):
            place = places[leaves[cell]]
            if place >= 0:
                out[tile - first, place, lane] += values[cell]
