"""The unfolding of a dense array, and its leading singular vectors from a Gram matrix or a random sketch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.eigen import leading_eigenpairs
from mtc_fast.kernels.strided import blend
from mtc_fast.kernels.threads import count_blocks, map_blocks

R = TypeVar("R")

#: A Gram matrix resolves its eigenvalues only to the rounding error of the largest.
#: Those below this share of the largest are recomputed after the larger ones are projected out (deflation).
RESOLVED = 1e-9
EPSILON = float(np.finfo(np.float64).eps)
# The power iterations of TensorLy's randomised SVD.
_POWER_ITERATIONS = 2


def roots(squares: Floats) -> Floats:
    """Return singular values from a Gram matrix's eigenvalues, with a tiny floor so that they can be divided by."""
    return np.sqrt(np.maximum(squares, max(EPSILON**2 * squares.max(), np.finfo(np.float64).tiny)))


def orthonormal(vectors: Floats) -> Floats:
    """Make nearly orthonormal columns exactly so by QR, keeping their signs.

    A column that is only rounding error becomes an arbitrary unit vector orthogonal to the others.
    """
    basis, triangle = np.linalg.qr(vectors)
    return basis * np.where(triangle.diagonal() < 0, -1, 1)


class Truncated(NamedTuple):
    """A truncated SVD of a wide matrix, without its long vectors."""

    vectors: Floats  # the left singular vectors
    values: Floats
    combinations: Floats  # the right singular vectors are these combinations of the matrix's rows


def _split(array: Array, n_runs: int, axis: int) -> list[Array]:
    return [array] if n_runs == 1 else np.array_split(array, n_runs, axis)


@dataclass(frozen=True)
class Unfolding:
    """A wide matrix: the unfolding of a contiguous array along one axis, or else its transpose.

    It is held as views of runs of its columns. Each is small enough to stay in cache, but far wider than it is high.
    Arrays of one shape are cut alike.
    """

    runs: list[Array]
    n_rows: int
    is_transposed: bool

    @classmethod
    def of(cls, array: Array, axis: int, *, transposes_square: bool = False) -> "Unfolding":
        length = array.shape[axis]
        n_others = array.size // length
        n_rows = min(length, n_others)
        stack = array.reshape(math.prod(array.shape[:axis]), length, -1)
        n_runs = count_blocks(array.size * max(n_rows, 64), array.size // (4 * n_rows**2) + 1)
        if n_others < length or (n_others == length and transposes_square):
            return cls(_split(stack.transpose(0, 2, 1), n_runs, 2), n_rows, True)
        along = 1 if len(stack) >= min(n_runs, stack.shape[2]) else 2
        stack = stack.transpose(1, 0, 2)
        return cls(_split(stack, min(n_runs, stack.shape[along]), along), n_rows, False)

    def matrix(self, run: Array) -> Floats:
        return np.asarray(run.reshape(self.n_rows, -1), np.float64)

    def map(self, use: Callable[[Floats], R]) -> list[R]:
        """Call ``use`` with each run as a matrix, on all threads."""
        return map_blocks(lambda run: use(self.matrix(run)), self.runs)

    def copy(self) -> "Unfolding":
        """Return a float64 copy whose runs are contiguous."""
        return replace(self, runs=map_blocks(lambda run: np.array(run, np.float64, order="C"), self.runs))

    def gram(self, of: Callable[[Floats], Floats] = lambda columns: columns) -> Floats:
        """Return the Gram matrix of the rows, after a linear map ``of`` the columns."""

        def of_run(columns: Floats) -> Floats:
            mapped = of(columns)
            return mapped @ mapped.T

        return reduce(np.add, self.map(of_run))

    def _resolved(self, squares: Floats, vectors: Floats) -> tuple[Floats, Floats]:
        """Recompute those of the Gram matrix's eigenpairs that it does not resolve, with the others projected out."""
        n_known = int(np.count_nonzero(squares > RESOLVED * squares[0]))
        if 0 < n_known < len(squares):
            known = vectors[:, :n_known]
            rest = self.gram(lambda columns: columns - known @ (known.T @ columns))
            if rest.any():
                squares[n_known:], vectors[:, n_known:] = leading_eigenpairs(rest, len(squares) - n_known)
            vectors = orthonormal(vectors)
        return squares, vectors

    def exact(self, n_vectors: int) -> Truncated:
        """Return the truncated SVD, from the Gram matrix."""
        squares, vectors = self._resolved(*leading_eigenpairs(self.gram(), n_vectors))
        values = roots(squares)
        return Truncated(vectors, values, vectors / values)

    def _above(self, threshold: float) -> tuple[Floats, Floats]:
        """Return the singular values above a threshold, and their left vectors."""
        gram = self.gram()
        least = threshold * threshold
        trace = np.trace(gram)
        if trace <= least or np.linalg.norm(gram / trace) * trace <= least:  # each bounds every eigenvalue
            return gram[0, :0], gram[:, :0]
        squares, vectors = leading_eigenpairs(gram, self.n_rows)
        if least < RESOLVED * squares[0]:
            squares, vectors = self._resolved(squares, vectors)
        is_kept = squares > least
        return np.sqrt(squares[is_kept]), vectors[:, is_kept]

    def shrink(self, threshold: float) -> None:
        """Lower the singular values of a float64 array in place by a threshold, but not below zero."""
        values, vectors = self._above(threshold)
        scaled = vectors * (1 - threshold / values)
        is_low_rank = 2 * len(values) < self.n_rows
        operator = None if is_low_rank else scaled @ vectors.T

        def of_run(run: Floats) -> None:
            columns = self.matrix(run)
            shrunk = scaled @ (vectors.T @ columns) if operator is None else operator @ columns
            run[...] = shrunk.reshape(run.shape)

        map_blocks(of_run if len(values) else lambda run: run.fill(0), self.runs)

    def _times_gram(self, basis: Floats) -> Floats:
        return reduce(np.add, self.map(lambda columns: columns @ (columns.T @ basis)))

    def sketched(self, n_vectors: int, sketch: Floats) -> Truncated:
        """Return the randomised SVD of Halko, Martinsson and Tropp (2011), from a Gaussian (row, sample) ``sketch``.

        Only the short side is orthogonalised. A sketch that spans all of the matrix's range gives the exact SVD.
        """
        if sketch.shape[1] >= self.n_rows:
            return self.exact(n_vectors)
        basis = sketch
        for _ in range(_POWER_ITERATIONS):
            basis = np.linalg.qr(self._times_gram(basis))[0]

        def products(columns: Floats) -> tuple[Floats, Floats]:
            samples = columns.T @ basis
            return samples.T @ samples, columns @ samples

        overlaps, images = (reduce(np.add, parts) for parts in zip(*self.map(products), strict=True))
        norms = roots(overlaps.diagonal())
        squares, directions = np.linalg.eigh(overlaps / np.outer(norms, norms))
        if squares[0] <= RESOLVED or norms.min() <= RESOLVED * norms.max():
            return self.exact(n_vectors)
        whitening = directions / np.sqrt(squares) / norms[:, None]
        vectors, values, right = np.linalg.svd(images @ whitening, full_matrices=False)
        return Truncated(vectors[:, :n_vectors], values[:n_vectors], basis @ whitening @ right[:n_vectors].T)

    def impute(self, mask: list[Array], svd: Truncated) -> None:
        """Blend a `copy` in place with the model of ``svd``, under a mask that is given as flat runs."""
        scaled = svd.vectors * svd.values

        def of_run(pair: tuple[Floats, Array]) -> None:
            run, weights = pair
            blend(run.ravel(), weights, (scaled @ (svd.combinations.T @ self.matrix(run))).ravel(), True)

        map_blocks(of_run, list(zip(self.runs, mask, strict=True)))
