"""PARAFAC2's work on each slice: its projection, and its residual.

The slices are stacked, and ``starts`` holds the row at which each begins and then the number of rows. The model of
slice k is ``projections[k] @ shared * loadings[k] @ columns.T``. The kernels call SciPy's BLAS and LAPACK.
Products with the slices are in their own precision, and all else is in float64.
"""

import math

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.threads import block_range, in_blocks

# Two rows count as orthogonal below this cosine.
_ORTHOGONAL = 1e-12
# Jacobi's method converges quadratically, so a sweep with no cosine above this leaves all rows orthogonal.
_NEARLY_ORTHOGONAL = 1e-7
_MOST_SWEEPS = 40
# A row with less than this share of the matrix's norm is rounding error.
_NEGLIGIBLE = 1e-15


@helper
def _dot(matrix: Floats, first: int, second: int) -> float:
    total = 0.0
    for i in range(matrix.shape[1]):
        total += matrix[first, i] * matrix[second, i]
    return total


@helper
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for i in range(len(first)):
        upper = first[i]
        lower = second[i]
        first[i] = cosine * upper - sine * lower
        second[i] = sine * upper + cosine * lower


@helper
def _orthogonalise(rows: Floats, rotation: Floats, squares: Floats) -> float:
    """Make the rows orthogonal by one-sided Jacobi rotations (Hestenes 1958), and rotate ``rotation`` alike.

    Return the squared norm up to which a row is negligible. ``squares`` is workspace.
    """
    negligible = 0.0
    for _ in range(_MOST_SWEEPS):
        negligible = 0.0
        for r in range(len(rows)):
            squares[r] = _dot(rows, r, r)
            negligible += _NEGLIGIBLE**2 * squares[r]
        is_done = True
        for distance in range(1, len(rows)):
            for r in range(len(rows) - distance):
                s = r + distance
                if min(squares[r], squares[s]) <= negligible:
                    continue
                overlap = _dot(rows, r, s)
                size = math.sqrt(squares[r] * squares[s])
                if abs(overlap) <= _ORTHOGONAL * size:
                    continue
                is_done &= abs(overlap) <= _NEARLY_ORTHOGONAL * size
                gap = (squares[s] - squares[r]) / 2
                tangent = overlap / (gap + math.copysign(math.sqrt(gap * gap + overlap * overlap), gap))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                _rotate(rows[r], rows[s], cosine, cosine * tangent)
                _rotate(rotation[r], rotation[s], cosine, cosine * tangent)
                squares[r] -= tangent * overlap
                squares[s] += tangent * overlap
        if is_done:
            break
    return negligible


@helper
def _normalise(rows: Floats, row: int, negligible: float) -> bool:
    """Scale a row to unit norm and return True, or set a negligible one to zero."""
    square = _dot(rows, row, row)
    scale = 1 / math.sqrt(square) if square > negligible else 0.0
    for i in range(rows.shape[1]):
        rows[row, i] *= scale
    return square > negligible


@helper
def _complete(rows: Floats, row: int) -> None:
    """Make a row of zeros a unit vector orthogonal to the others, from the axis that they cover least."""
    axis = 0
    least = math.inf
    for i in range(rows.shape[1]):
        covered = 0.0
        for r in range(len(rows)):
            covered += rows[r, i] ** 2
        if covered < least:
            axis = i
            least = covered
    rows[row, axis] = 1.0
    for r in range(len(rows)):
        overlap = 0.0 if r == row else _dot(rows, r, row)
        for i in range(rows.shape[1]):
            rows[row, i] -= overlap * rows[r, i]
    _normalise(rows, row, 0.0)


@helper
def _make_orthonormal(rows: Floats, rotation: Floats, squares: Floats) -> None:
    """Turn the rows into a matrix's singular vectors. Those beyond the length of a row become zero."""
    negligible = _orthogonalise(rows, rotation, squares)
    n_vectors = 0
    for r in range(len(rows)):
        n_vectors += _normalise(rows, r, negligible)
    for r in range(len(rows)):
        if n_vectors < min(rows.shape) and _dot(rows, r, r) == 0:
            _complete(rows, r)
            n_vectors += 1


@helper
def _scale_columns(matrix: Floats, scales: Floats, out: Floats) -> None:
    for r in range(matrix.shape[0]):
        for s in range(matrix.shape[1]):
            out[r, s] = matrix[r, s] * scales[s]


@helper
def _bring_near_one(values: Floats) -> None:
    """Divide values by the sum of their magnitudes, so that their squares neither overflow nor vanish."""
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    scale = 1 / total if total > 0 else 0.0
    for i in range(len(values)):
        values[i] *= scale


@in_blocks
def project(
    block: int,
    n_blocks: int,
    cells: Array,
    starts: Ints,
    loadings: Floats,
    shared: Floats,
    transposed_columns: Floats,
    projections: Floats,
    projected: Array,
) -> None:
    """Set each slice's projection to the orthonormal matrix that fits it best, and project the slice with it.

    That matrix is the polar factor of ``slice @ columns * loadings[k] @ shared.T``. The eigenvectors of its Gram matrix
    give its SVD to half the digits, and Jacobi rotations then turn the few pairs of vectors that need more.
    """
    rounded_columns = np.asarray(transposed_columns, cells.dtype)
    scaled = np.empty(shared.shape)
    first, last = block_range(block, n_blocks, len(loadings))
    for k in range(first, last):
        given = cells[starts[k] : starts[k + 1]]
        projection = projections[starts[k] : starts[k + 1]]
        _scale_columns(shared, loadings[k], scaled)
        target = scaled @ np.asarray(rounded_columns @ given.T, np.float64)
        _bring_near_one(target.reshape(-1))
        squares, vectors = np.linalg.eigh(target @ target.T)
        rotation = vectors.T
        rows = rotation @ target
        _make_orthonormal(rows, rotation, squares)
        np.dot(rows.T, rotation, projection)
        np.dot(np.asarray(projection, cells.dtype).T, given, projected[k])


@in_blocks
def compare(
    block: int,
    n_blocks: int,
    cells: Array,
    starts: Ints,
    loadings: Floats,
    shared: Floats,
    transposed_columns: Floats,
    projections: Floats,
    mask: Floats,
    imputes: bool,
    squares: Floats,
) -> None:
    """Set ``squares`` to each slice's squared residual, with the cells weighed by ``mask``.

    With ``imputes``, each cell of weight zero takes the model's value.
    """
    scaled = np.empty(shared.shape)
    first, last = block_range(block, n_blocks, len(loadings))
    for k in range(first, last):
        given = cells[starts[k] : starts[k + 1]]
        weights = mask[starts[k] : starts[k + 1]]
        _scale_columns(shared, loadings[k], scaled)
        model = projections[starts[k] : starts[k + 1]] @ scaled @ transposed_columns
        total = 0.0
        for i in range(given.shape[0]):
            for j in range(given.shape[1]):
                total += (weights[i, j] * (given[i, j] - model[i, j])) ** 2
                given[i, j] = model[i, j] if imputes and weights[i, j] == 0 else given[i, j]
        squares[k] = total
