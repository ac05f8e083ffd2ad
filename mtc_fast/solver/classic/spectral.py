"""Starting factors from each unfolding's leading singular vectors, found through its Gram matrix."""

from functools import partial

import numpy as np
import scipy.linalg

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.kernels.threads import count_blocks, map_blocks

# A Gram matrix gives a singular vector to rounding times its largest eigenvalue over the gap to the next. Below this
# gap that would show in a result, and with none the vectors are a matter of chance.
_LEAST_GAP = 1e-7


class NotDistinctError(ArithmeticError):
    """Some leading singular values are too close for any other routine to find the same vectors."""


def _column_runs(matrix: Array) -> list[Array]:
    """Small enough to stay in cache, but each far wider than its Gram matrix."""
    n_runs = count_blocks(matrix.size * max(len(matrix), 64), matrix.shape[1] // (4 * len(matrix)) + 1)
    return np.array_split(matrix, n_runs, axis=1)


def _leading(grams: list[Floats], n_vectors: int) -> tuple[Floats, Floats]:
    """The left vectors and their singular values, largest first."""
    size = len(grams[0])
    squares, vectors = scipy.linalg.eigh(sum(grams), subset_by_index=(max(0, size - n_vectors - 1), size - 1))
    squares = np.append(squares[::-1], 0.0)[: n_vectors + 1]
    if not (-np.diff(squares) > _LEAST_GAP * squares[0]).all():
        raise NotDistinctError
    return np.ascontiguousarray(vectors[:, ::-1][:, :n_vectors]), np.sqrt(squares[:-1])


def _refilled_gram(left: Floats, run_and_cells: tuple[Floats, Ints]) -> Floats:
    """After the unknown cells of a run have been set, in place, to its projection on the vectors."""
    run, cells = run_and_cells
    run.ravel()[cells] = (left @ (left.T @ run)).take(cells)
    return run @ run.T


def _svd(
    wide: Floats, unknown: Bools | None, n_vectors: int, n_imputations: int
) -> tuple[Floats, Floats, list[Floats]]:
    """The left vectors, their values, and the runs of the matrix as it ends up."""
    runs = _column_runs(wide)
    left, values = _leading(map_blocks(lambda run: run @ run.T, runs), n_vectors)
    if unknown is not None and n_vectors < len(wide):  # all the vectors would give the matrix back
        runs, cells = map_blocks(np.ndarray.copy, runs), map_blocks(np.flatnonzero, _column_runs(unknown))
        for _ in range(n_imputations):
            grams = map_blocks(partial(_refilled_gram, left), list(zip(runs, cells, strict=True)))
            left, values = _leading(grams, n_vectors)
    return left, values, runs


def _signed_norms(vectors: Floats) -> Floats:
    """(2, vector): of the positive entries, and of the negative ones."""
    return np.sqrt([np.einsum("ir,ir->r", vectors, vectors.clip(*bounds)) for bounds in ((0, None), (None, 0))])


def _nonnegative(left: Floats, values: Floats, right: Floats, mean: float, least: float) -> Floats:
    """NNDSVDa (Boutsidis and Gallopoulos 2008): each pair of vectors in its weightier sign, with the mean for 0."""
    halves, norms = np.array([left.clip(min=0), -left.clip(max=0)]), _signed_norms(left)
    masses = norms * _signed_norms(right)
    sign, columns = np.where(masses[0] > masses[1], 0, 1), np.arange(values.size)
    if not norms[sign, columns].all():
        raise NotDistinctError
    factor = halves[sign, :, columns].T * np.sqrt(values * masses[sign, columns]) / norms[sign, columns]
    factor[:, 0] = np.sqrt(values[0]) * np.abs(left[:, 0])
    return np.where(factor < least, abs(mean), factor)


def _unfolded_wide(array: Array, mode: int) -> Array:
    """Transposed, if that makes its Gram matrix the smaller."""
    matrix = np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)
    return matrix.T if len(matrix) > matrix.shape[1] else matrix


def _mode_start(
    array: Array, mode: int, rank: int, unknown: Bools | None, n_imputations: int, nonnegative: bool
) -> Floats:
    wide, n_vectors = _unfolded_wide(array, mode).astype(np.float64, copy=False), min(rank, array.shape[mode])
    if len(wide) < n_vectors:
        raise NotDistinctError
    left, values, runs = _svd(
        wide, None if unknown is None else _unfolded_wide(unknown, mode), n_vectors, n_imputations
    )
    if (transposed := len(wide) != array.shape[mode]) or nonnegative:
        right = np.concatenate(map_blocks(lambda run: run.T @ (left / values), runs))
        left, right = (right, left) if transposed else (left, right)
    if nonnegative:
        mean = sum(run.sum() for run in runs) / array.size
        left = _nonnegative(left, values, right, mean, float(np.finfo(array.dtype).eps))
    else:
        left = left * np.sign(left[np.abs(left).argmax(axis=0), np.arange(n_vectors)])
    return left * values if mode == 0 else left


def spectral_start(
    array: Array, rank: int, unknown: Bools | None, n_imputations: int, nonnegative: bool, rng: np.random.RandomState
) -> list[Floats]:
    """Each vector's largest entry is positive, and the first mode's carry the singular values.

    A mode that is shorter than the rank is filled up at random, once all modes have been found.
    """
    found = [_mode_start(array, mode, rank, unknown, n_imputations, nonnegative) for mode in range(array.ndim)]
    return [np.hstack([left, rng.random_sample((len(left), rank - left.shape[1]))]) for left in found]
