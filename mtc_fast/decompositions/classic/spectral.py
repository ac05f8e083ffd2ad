"""Starting factors from each unfolding's leading singular vectors, found through its Gram matrix.

Where singular values are too close to fix their vectors, any basis of their space is as right as another.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.eigen import leading_eigenpairs, suits_lanczos
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.sparse.building import unfolding
from mtc_fast.kernels.blas import import_limited
from mtc_fast.kernels.policy import SMALL
from mtc_fast.kernels.strided import blend
from mtc_fast.kernels.threads import count_blocks, map_blocks
from mtc_fast.tensors.cells import Cells

# A Gram matrix resolves its eigenvalues only to the rounding error of the largest.
# Those below this share of the largest are recomputed after the larger ones are projected out (deflation).
_RESOLVED = 1e-9
_EPSILON = float(np.finfo(np.float64).eps)


class Triplets(NamedTuple):
    """The leading singular triplets of an unfolding."""

    left: Floats
    values: Floats
    # Only the norms of the right vectors' positive and negative parts are used, so zero rows may be left out.
    right: Callable[[], Floats]
    mean: Callable[[], float]  # computes the mean of the unfolding's cells


def _roots(squares: Floats) -> Floats:
    """Return singular values from a Gram matrix's eigenvalues, with a tiny floor so that they can be divided by."""
    return np.sqrt(np.maximum(squares, _EPSILON**2 * squares[0]))


def _orthonormal(vectors: Floats) -> Floats:
    """Make nearly orthonormal columns exactly so by QR, keeping their signs.

    A column that is only rounding error becomes an arbitrary unit vector orthogonal to the others.
    """
    basis, triangle = np.linalg.qr(vectors)
    return basis * np.where(triangle.diagonal() < 0, -1, 1)


def _leading(runs: list[Array], n_vectors: int, matrix: Callable[[Array], Floats]) -> tuple[Floats, Floats]:
    """Return the leading left singular vectors and values of a matrix that is given as runs of columns."""

    def gram(known: Floats | None, run: Array) -> Floats:
        columns = matrix(run)
        if known is not None:
            columns = columns - known @ (known.T @ columns)
        return columns @ columns.T

    squares, vectors = leading_eigenpairs(reduce(np.add, map_blocks(partial(gram, None), runs)), n_vectors)
    if squares[-1] <= _RESOLVED * squares[0] and squares[0] > 0:
        n_known = int(np.count_nonzero(squares > _RESOLVED * squares[0]))
        rest = reduce(np.add, map_blocks(partial(gram, vectors[:, :n_known]), runs))
        if rest.any():
            squares[n_known:], vectors[:, n_known:] = leading_eigenpairs(rest, n_vectors - n_known)
        vectors = _orthonormal(vectors)
    return vectors, _roots(squares)


def _split(array: Array, n_runs: int, axis: int) -> list[Array]:
    return [array] if n_runs == 1 else np.array_split(array, n_runs, axis)


def _runs(array: Array, axis: int) -> tuple[list[Array], bool]:
    """Cut an unfolding into views of runs of its columns, and tell whether it was transposed first.

    It is transposed if that makes the Gram matrix smaller. Each run is small enough to stay in cache, but far wider
    than its Gram matrix.
    """
    stack = array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)
    n_rows = min(array.shape[axis], array.size // array.shape[axis])
    n_runs = count_blocks(array.size * max(n_rows, 64), array.size // (4 * n_rows**2) + 1)
    if n_rows < array.shape[axis]:
        return _split(stack.transpose(0, 2, 1), n_runs, 2), True
    along = 1 if len(stack) >= min(n_runs, stack.shape[2]) else 2
    stack = stack.transpose(1, 0, 2)
    return _split(stack, min(n_runs, stack.shape[along]), along), False


def _dense_triplets(array: Array, mask: Array | None, axis: int, n_vectors: int, n_imputations: int) -> Triplets:
    """Return the truncated SVD of an array's unfolding, imputing masked cells from it ``n_imputations`` times."""
    runs, transposed = _runs(array, axis)
    n_rows = array.size // array.shape[axis] if transposed else array.shape[axis]
    n_vectors = min(n_vectors, n_rows)

    def matrix(run: Array) -> Floats:
        return np.asarray(run.reshape(n_rows, -1), np.float64)

    vectors, values = _leading(runs, n_vectors, matrix)
    if mask is not None and n_vectors < n_rows:  # a full basis reproduces the matrix, so imputing would change nothing
        runs = map_blocks(lambda run: np.array(run, np.float64, order="C"), runs)
        pairs = list(zip(runs, map_blocks(np.ravel, _runs(mask, axis)[0]), strict=True))

        def impute(pair: tuple[Floats, Array]) -> None:
            blend(pair[0].ravel(), pair[1], (vectors @ (vectors.T @ matrix(pair[0]))).ravel(), True)

        for _ in range(n_imputations):
            map_blocks(impute, pairs)
            vectors, values = _leading(runs, n_vectors, matrix)

    def others() -> Floats:
        return np.concatenate(map_blocks(lambda run: matrix(run).T @ (vectors / values), runs))

    def mean() -> float:
        return float(sum(map_blocks(lambda run: run.sum(dtype=np.float64), runs))) / array.size

    if transposed:
        return Triplets(_orthonormal(others()), values, lambda: vectors, mean)
    return Triplets(vectors, values, others, mean)


def _signed(vectors: Floats) -> Floats:
    """Flip the vectors' signs so that each one's entry of largest magnitude is positive."""
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def leading_vectors(
    array: Array, axis: int, n_vectors: int, mask: Array | None = None, n_imputations: int = 0
) -> Floats:
    """Return the leading left singular vectors of a contiguous array's unfolding, or all if it has fewer.

    A small array is not cut into runs, since that would cost more than the work itself.
    """
    length = array.shape[axis]
    if mask is None and array.size <= SMALL and n_vectors <= min(length, array.size // length) and length**2 <= SMALL:
        matrix = array.swapaxes(0, axis).reshape(length, -1).astype(np.float64, copy=False)
        squares, vectors = leading_eigenpairs(matrix @ matrix.T, n_vectors)
        if squares[-1] > _RESOLVED * squares[0]:
            return _signed(vectors)
    return _signed(_dense_triplets(array, mask, axis, n_vectors, n_imputations).left)


def _sparse_triplets(cells: Cells, mode: int, n_vectors: int) -> Triplets:
    matrix = unfolding(cells, mode)
    occupied = np.flatnonzero(np.bincount(matrix.indices))
    short = matrix[occupied] if occupied.size < matrix.shape[0] else matrix
    transposed = short.shape[0] > short.shape[1]
    short = short.T if transposed else short
    n_vectors = min(n_vectors, short.shape[0])
    import_limited("scipy.linalg")
    operator = scipy.sparse.linalg.aslinearoperator(short)
    gram = operator @ operator.T if suits_lanczos(short.shape[0], n_vectors) else (short @ short.T).toarray()
    squares, vectors = leading_eigenpairs(gram, n_vectors)
    left = np.zeros((matrix.shape[0], n_vectors))
    values = _roots(squares)
    left[occupied] = _orthonormal(short.T @ (vectors / values)) if transposed else vectors
    return Triplets(
        left, values, lambda: matrix.T @ (left / values), lambda: cells.values.sum() / math.prod(cells.shape)
    )


def _signed_norms(vectors: Floats) -> Floats:
    """Return the norms of each vector's positive part and of its negative part, with shape (2, vector)."""
    return np.sqrt([np.einsum("ir,ir->r", vectors, vectors.clip(*bounds)) for bounds in ((0, None), (None, 0))])


def _nonnegative(svd: Triplets, least: float) -> Floats:
    """Return a nonnegative factor from an SVD by NNDSVDa (Boutsidis and Gallopoulos 2008).

    Each pair of singular vectors keeps its positive or its negative part, whichever is larger. Entries below ``least``
    are replaced by the magnitude of the unfolding's mean.
    """
    left = svd.left
    values = svd.values
    norms = _signed_norms(svd.left)
    other_norms = _signed_norms(svd.right())
    halves = np.array([left.clip(min=0), -left.clip(max=0)])
    masses = norms * other_norms
    sign = np.where(masses[0] > masses[1], 0, 1)
    columns = np.arange(values.size)
    factor = halves[sign, :, columns].T * np.sqrt(values * masses[sign, columns]) / norms[sign, columns].clip(_EPSILON)
    factor[:, 0] = np.sqrt(values[0]) * np.abs(left[:, 0])
    return np.where(factor < least, abs(svd.mean()), factor)


def triplets_of(tensor: InPlace | Cells, rank: int, mask: Array | None, n_imputations: int) -> list[Triplets]:
    """Return the truncated SVD of each mode's unfolding.

    With a mask, a dense tensor's cells are imputed ``n_imputations`` times, each with the weight 1 - mask on the SVD's
    model.
    """
    if isinstance(tensor, Cells):
        return map_blocks(lambda mode: _sparse_triplets(tensor, mode, rank), range(len(tensor.shape)))
    mask = None if mask is None else np.ascontiguousarray(mask.transpose(tensor.modes))
    axes = np.argsort(tensor.modes).tolist()
    return map_blocks(lambda axis: _dense_triplets(tensor.array, mask, axis, rank, n_imputations), axes)


def spectral_start(svds: list[Triplets], rank: int, least: float | None, rng: np.random.RandomState) -> list[Floats]:
    """Build the starting factors of TensorLy's ``init="svd"`` from each mode's SVD.

    Each vector's largest entry is positive, and the first mode's vectors are scaled by the singular values. With
    ``least``, the factors are nonnegative, and smaller entries count as zero. Missing columns are drawn at random.
    """
    if least is None:
        factors = [_signed(svd.left) for svd in svds]
    else:
        factors = map_blocks(lambda svd: _nonnegative(svd, least), svds)
    factors[0] = factors[0] * svds[0].values
    return [np.hstack([left, rng.random_sample((len(left), rank - left.shape[1]))]) for left in factors]
