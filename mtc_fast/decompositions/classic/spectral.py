"""Each unfolding's leading singular vectors, and the starting factors that are made of them.

Where singular values are too close to fix their vectors, any basis of their space is as right as another.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.eigen import leading_eigenpairs, suits_lanczos
from mtc_fast.decompositions.classic.unfolding import EPSILON, RESOLVED, Truncated, Unfolding, orthonormal, roots
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.sparse.building import unfolding
from mtc_fast.kernels.blas import import_limited
from mtc_fast.kernels.policy import SMALL
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.tensors.cells import Cells

#: A source of standard normal numbers of a given shape, for the sketch of a randomised SVD.
Normals = Callable[[tuple[int, int]], Floats]

# The samples of TensorLy's randomised SVD beyond the rank.
_OVERSAMPLING = 5
# Up to this many rows, their own Gram matrix is faster than that of fewer columns and a QR decomposition.
_FEW_ROWS = 24
# Up to this many cells, the eigenvectors take longer than the Gram matrix does on one thread.
_ONE_THREAD = 1 << 19
# The share of the largest eigenvalue down to which a Gram matrix in float32 is trusted.
_RESOLVED_IN_FLOAT32 = 1e-3
# That is tried only if the eigenvalues add up to this many times their norm, so that it is seldom in vain.
_FLAT = 3


class Triplets(NamedTuple):
    """The leading singular triplets of an unfolding."""

    left: Floats
    values: Floats
    # The right vectors' rows are in order for the first axis of a dense array. Otherwise their order is arbitrary.
    right: Callable[[], Floats]
    mean: Callable[[], float]  # computes the mean of the unfolding's cells


def sketch_shape(n_rows: int, n_columns: int, n_vectors: int) -> tuple[int, int]:
    """Return the shape of the sketch that TensorLy draws for a randomised SVD."""
    n_samples = min(n_vectors + _OVERSAMPLING, max(n_rows, n_columns))
    return n_rows if n_vectors < n_rows < n_columns else n_columns, n_samples


def dense_triplets(
    array: Array,
    axis: int,
    n_vectors: int,
    mask: Array | None = None,
    n_imputations: int = 0,
    normals: Normals | None = None,
) -> Triplets:
    """Return the truncated SVD of a contiguous array's unfolding, imputing masked cells ``n_imputations`` times.

    With ``normals`` it is TensorLy's randomised SVD, if the array's axes are in the order of the tensor's modes.
    """
    length = array.shape[axis]
    is_random = normals is not None
    wide = Unfolding.of(array, axis, transposes_square=is_random)
    n_vectors = min(n_vectors, wide.n_rows)

    def truncated(matrix: Unfolding) -> Truncated:
        if normals is None:
            return matrix.exact(n_vectors)
        return matrix.sketched(n_vectors, normals(sketch_shape(length, array.size // length, n_vectors)))

    svd = truncated(wide)
    # A full basis reproduces the matrix, so imputing would change nothing but the state of the random numbers.
    if mask is not None and (n_vectors < wide.n_rows or is_random):
        wide = wide.copy()
        weights = map_blocks(np.ravel, Unfolding.of(mask, axis, transposes_square=is_random).runs)
        for _ in range(n_imputations):
            wide.impute(weights, svd)
            svd = truncated(wide)

    def long_vectors() -> Floats:
        return np.concatenate(wide.map(lambda columns: columns.T @ svd.combinations))

    def mean() -> float:
        return float(sum(map_blocks(lambda run: run.sum(dtype=np.float64), wide.runs))) / array.size

    if not wide.is_transposed:
        return Triplets(svd.vectors, svd.values, long_vectors, mean)
    return Triplets(orthonormal(long_vectors()), svd.values, lambda: svd.vectors, mean)


def signs_of(vectors: Floats) -> Floats:
    """Return the sign of each vector's entry of largest magnitude."""
    return np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def _signed(vectors: Floats) -> Floats:
    return vectors * signs_of(vectors)


def _from_one_gram(matrix: Array, n_vectors: int, resolved: float) -> Array | None:
    """Return a small matrix's leading left vectors, in its own precision, or None if its Gram matrix will not do.

    That resolves the eigenvalues down to the share ``resolved`` of the largest.
    """
    is_tall = len(matrix) > max(matrix.shape[1], _FEW_ROWS)
    gram = matrix.T @ matrix if is_tall else matrix @ matrix.T
    if matrix.dtype == np.float32 and np.trace(gram) < _FLAT * np.linalg.norm(gram):
        return None
    squares, vectors = leading_eigenpairs(gram, n_vectors)
    if squares[-1] <= resolved * squares[0]:
        return None
    return _signed(orthonormal(matrix @ vectors) if is_tall else vectors)


def _unfolded(array: Array, axis: int) -> Array:
    """Return an unfolding with its columns in any order. That of the first or the last axis is a view."""
    length = array.shape[axis]
    return array.reshape(-1, length).T if axis == array.ndim - 1 else array.swapaxes(0, axis).reshape(length, -1)


def leading_vectors(
    array: Array,
    axis: int,
    n_vectors: int,
    mask: Array | None = None,
    n_imputations: int = 0,
    normals: Normals | None = None,
) -> Floats:
    """Return the left vectors of `dense_triplets`, with the largest entry of each positive.

    A small array is not cut into runs, since that would cost more than the work itself.
    """
    length = array.shape[axis]
    if mask is None and normals is None and array.size <= SMALL and n_vectors <= min(length, array.size // length):
        vectors = _from_one_gram(_unfolded(array, axis).astype(np.float64, copy=False), n_vectors, RESOLVED)
        if vectors is not None:
            return vectors
    return _signed(dense_triplets(array, axis, n_vectors, mask, n_imputations, normals).left)


def rounded_vectors(array: Array, axis: int, n_vectors: int) -> Array:
    """Return `leading_vectors` in the dtype of an array that is itself a rounded result.

    For float32 the work is in float32 where the singular values are so alike that this loses little more.
    """
    length = array.shape[axis]
    n_short = min(length, array.size // length)
    if array.dtype == np.float32 and array.size <= _ONE_THREAD and _FEW_ROWS < n_short >= n_vectors:
        matrix = _unfolded(array, axis)
        largest = np.abs(matrix).max()
        is_direct = largest > 0 and not suits_lanczos(n_short, n_vectors)
        vectors = _from_one_gram(matrix / largest, n_vectors, _RESOLVED_IN_FLOAT32) if is_direct else None
        if vectors is not None:
            return vectors.astype(np.float32, copy=False)
    return leading_vectors(array, axis, n_vectors).astype(array.dtype, copy=False)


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
    values = roots(squares)
    left[occupied] = orthonormal(short.T @ (vectors / values)) if transposed else vectors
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
    factor = halves[sign, :, columns].T * np.sqrt(values * masses[sign, columns]) / norms[sign, columns].clip(EPSILON)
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
    return map_blocks(lambda axis: dense_triplets(tensor.array, axis, rank, mask, n_imputations), axes)


def sketched_triplets_of(
    tensor: InPlace, rank: int, mask: Array | None, n_imputations: int, normals: Normals
) -> Iterator[Triplets]:
    """Yield the randomised SVD of each mode's unfolding, drawing its sketches only when it is asked for."""
    array = np.ascontiguousarray(tensor.in_mode_order)
    mask = None if mask is None else np.ascontiguousarray(mask)
    for axis in range(array.ndim):
        yield dense_triplets(array, axis, rank, mask, n_imputations, normals)


def spectral_start(
    svds: Iterable[Triplets], rank: int, least: float | None, rng: np.random.RandomState
) -> list[Floats]:
    """Build the starting factors of TensorLy's ``init="svd"`` from each mode's SVD.

    Each vector's largest entry is positive, and the first mode's vectors are scaled by the singular values. With
    ``least``, the factors are nonnegative, and smaller entries count as zero. Missing columns are drawn at random.
    """
    factors: list[Floats] = []
    for svd in svds:
        left = _signed(svd.left) if least is None else _nonnegative(svd, least)
        if not factors:
            left = left * svd.values
        factors.append(np.hstack([left, rng.random_sample((len(left), rank - left.shape[1]))]))
    return factors
