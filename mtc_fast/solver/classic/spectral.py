"""Starting factors from each unfolding's leading singular vectors, found through its Gram matrix."""

import numpy as np
import scipy.linalg

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.kernels.threads import count_blocks, map_blocks
from mtc_fast.tensors.products import reconstruct

# A Gram matrix gives a singular vector to rounding times its largest eigenvalue over the gap to the next. Below this
# gap that would show in a result, and with none the vectors are a matter of chance.
_LEAST_GAP = 1e-7


class NotDistinctError(ArithmeticError):
    """Some leading singular values are too close for any other routine to find the same vectors."""


def _column_runs(matrix: Floats) -> list[slice]:
    n_runs = min(8, count_blocks(matrix.size * max(len(matrix), 64), matrix.shape[1] // (4 * len(matrix)) + 1))
    return [slice(n * matrix.shape[1] // n_runs, (n + 1) * matrix.shape[1] // n_runs) for n in range(n_runs)]


def _left_vectors(matrix: Floats, n_vectors: int) -> tuple[Floats, Floats]:
    """The vectors and their singular values, largest first."""
    if len(matrix) > matrix.shape[1]:
        right, values = _left_vectors(matrix.T, n_vectors)
        return matrix @ (right / values), values
    gram = sum(map_blocks(lambda run: matrix[:, run] @ matrix[:, run].T, _column_runs(matrix)))
    squares, vectors = scipy.linalg.eigh(gram, subset_by_index=(max(0, len(matrix) - n_vectors - 1), len(matrix) - 1))
    squares = np.append(squares[::-1], 0.0)[: n_vectors + 1]
    vectors = vectors[:, ::-1][:, :n_vectors]
    if not (-np.diff(squares) > _LEAST_GAP * squares[0]).all():
        raise NotDistinctError
    return vectors, np.sqrt(squares[:-1])


def _projected(matrix: Floats, left: Floats) -> Floats:
    """The right vectors, each times its singular value."""
    return np.concatenate(map_blocks(lambda run: matrix[:, run].T @ left, _column_runs(matrix)))


def _nonnegative(matrix: Floats, left: Floats, values: Floats, least: float) -> Floats:
    """NNDSVDa (Boutsidis and Gallopoulos 2008): each pair of vectors in its weightier sign, with the mean for 0."""
    right = _projected(matrix, left) / values
    halves = np.array([left.clip(min=0), -left.clip(max=0)])
    norms = np.linalg.norm(halves, axis=1)
    masses = norms * [np.linalg.norm(right.clip(min=0), axis=0), np.linalg.norm(right.clip(max=0), axis=0)]
    sign, columns = np.where(masses[0] > masses[1], 0, 1), np.arange(values.size)
    if not norms[sign, columns].all():
        raise NotDistinctError
    factor = halves[sign, :, columns].T * np.sqrt(values * masses[sign, columns]) / norms[sign, columns]
    factor[:, 0] = np.sqrt(values[0]) * np.abs(left[:, 0])
    return np.where(factor < least, abs(matrix.mean()), factor)


def _unfolded(array: Array, mode: int) -> Array:
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def _mode_start(
    array: Array, mode: int, rank: int, unknown: Bools | None, n_imputations: int, nonnegative: bool
) -> Floats:
    matrix = _unfolded(array, mode).astype(np.float64, copy=False)
    if matrix.shape[1] < min(rank, len(matrix)):
        raise NotDistinctError
    left, values = _left_vectors(matrix, min(rank, len(matrix)))
    if unknown is not None and left.shape[1] < min(matrix.shape):  # all the vectors would give the matrix back
        matrix = matrix.copy() if np.may_share_memory(matrix, array) else matrix
        cells = np.nonzero(_unfolded(unknown, mode))
        for _ in range(n_imputations):
            matrix[cells] = reconstruct([left, _projected(matrix, left)], cells)
            left, values = _left_vectors(matrix, left.shape[1])
    left = left * np.sign(left[np.abs(left).argmax(axis=0), np.arange(left.shape[1])])
    if nonnegative:
        left = _nonnegative(matrix, left, values, float(np.finfo(array.dtype).eps))
    return left * values if mode == 0 else left


def spectral_start(
    array: Array, rank: int, unknown: Bools | None, n_imputations: int, nonnegative: bool, rng: np.random.RandomState
) -> list[Floats]:
    """Each vector's largest entry is positive, and the first mode's carry the singular values.

    A mode that is shorter than the rank is filled up at random, once all modes have been found.
    """
    found = [_mode_start(array, mode, rank, unknown, n_imputations, nonnegative) for mode in range(array.ndim)]
    return [np.hstack([left, rng.random_sample((len(left), rank - left.shape[1]))]) for left in found]
