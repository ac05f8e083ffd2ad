"""The leading eigenpairs of a Gram matrix, by whichever routine is fastest for its size."""

from typing import Any

import numpy as np
import scipy

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.blas import import_limited
from mtc_fast.kernels.classic import tridiagonal

# Lanczos iteration is faster than tridiagonal reduction above this many rows in all, and this many for each vector.
_LANCZOS_ROWS = 400
_LANCZOS_SHARE = 9
# Up to this many rows, one call that finds all eigenvectors is fastest.
_SMALL_ROWS = 48
# Above this many rows for each vector, a call that finds only the wanted ones is fastest.
_SUBSET_SHARE = 15
# The columns of workspace for LAPACK's blocked routines.
_BLOCK = 64
# The search for an eigenvalue that Lanczos iteration missed stops at this relative residual.
_PROBE_TOLERANCE = 1e-3
# Eigenvalues that differ by less than this share of the largest count as equal.
_EQUAL = 1e-13
# Bisection's vectors err by its precision over the gap between eigenvalues. With this gap, that is float32's rounding.
_LEAST_GAP = 2.0 ** (np.finfo(np.float32).nmant - tridiagonal.BISECTIONS)


def suits_lanczos(size: int, n_vectors: int) -> bool:
    """Tell whether Lanczos iteration is the fastest way to ``n_vectors`` eigenvectors of a matrix this size."""
    return size > max(_LANCZOS_ROWS, _LANCZOS_SHARE * n_vectors)


def _by_bisection(diagonal: Array, beside: Array, n_vectors: int) -> tuple[Floats, Floats] | None:
    """Return a tridiagonal matrix's leading eigenpairs to the precision of float32, or None if two are too close."""
    bound = float(np.abs(diagonal).max() + 2 * np.abs(beside).max()) or 1.0
    diagonal = diagonal.astype(np.float64) / bound
    beside = beside.astype(np.float64) / bound
    values = np.zeros(n_vectors)
    tridiagonal.bisect(diagonal, beside, values, np.empty(n_vectors), np.empty(n_vectors))
    if (np.diff(values) < _LEAST_GAP).any():
        return None
    vectors = np.empty((n_vectors, diagonal.size))
    downward, upward = np.empty((2, diagonal.size, n_vectors))
    tridiagonal.twist(diagonal, beside, values, downward, upward, vectors)
    return values * bound, vectors.T / np.linalg.norm(vectors, axis=1)


def _by_tridiagonal_form(gram: Array, n_vectors: int) -> tuple[Array, Array]:
    """Find the eigenpairs of the tridiagonal form, and transform only the leading vectors back."""
    sytrd, stevd, ormqr = scipy.linalg.get_lapack_funcs(("sytrd", "stevd", "ormqr"), (gram,))
    workspace = _BLOCK * len(gram)
    reflectors, diagonal, beside, scales, _ = sytrd(gram, lower=True, lwork=workspace)
    leading = _by_bisection(diagonal, beside, n_vectors) if gram.dtype == np.float32 else None
    squares, vectors = leading or stevd(diagonal, beside)[:2]
    vectors = vectors[:, -n_vectors:].astype(gram.dtype, copy=False)
    vectors[1:] = ormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], workspace)[0]
    return squares, vectors


def _deflated(gram: Any, vectors: Floats, shift: float) -> Any:
    """Return a Gram matrix as an operator, with ``vectors`` projected out and ``shift`` added to each eigenvalue.

    ARPACK cannot converge to an eigenvalue of zero, which the shift rules out.
    """

    def apply(vector: Floats) -> Floats:
        product = gram @ (vector - vectors @ (vectors.T @ vector))
        return product - vectors @ (vectors.T @ product) + shift * vector

    return scipy.sparse.linalg.LinearOperator(gram.shape, apply, dtype=np.float64)


def _by_lanczos(gram: Any, n_vectors: int) -> tuple[Floats, Floats]:
    """Find the leading eigenpairs by Lanczos iteration, in ascending order.

    One start vector reaches only one copy of a repeated eigenvalue. So the rest of the space is searched from new
    starts, until it holds no larger eigenvalue than those found.
    """
    rng = np.random.default_rng(0)

    def largest(operator: Any, n_wanted: int, tolerance: float = 0.0) -> tuple[Floats, Floats]:
        start = rng.normal(size=gram.shape[0])
        return scipy.sparse.linalg.eigsh(operator, n_wanted, which="LA", v0=start, tol=tolerance)

    squares, vectors = largest(gram, n_vectors)
    for _ in range(n_vectors - 1):
        rounding = _EQUAL * squares[-1]
        shift = abs(squares[0]) + rounding
        rest = _deflated(gram, vectors, shift)
        beyond = largest(rest, 1, _PROBE_TOLERANCE)[0][0] - shift
        if beyond <= squares[0] + rounding:
            break
        more_squares, more_vectors = largest(rest, int(np.count_nonzero(squares + rounding < beyond)))
        is_missed = more_squares - shift > squares[0] + rounding
        squares = np.append(squares, more_squares[is_missed] - shift)
        kept = np.argsort(squares)[-n_vectors:]
        squares = squares[kept]
        vectors = np.hstack([vectors, more_vectors[:, is_missed]])[:, kept]
    return squares, vectors


def leading_eigenpairs(gram: Any, n_vectors: int) -> tuple[Floats, Floats]:
    """Return the ``n_vectors`` largest eigenvalues in descending order, and their eigenvectors.

    ``gram`` is an array, or any linear operator if its size `suits_lanczos`.
    """
    import_limited("scipy.linalg")
    size = gram.shape[0]
    if size <= _SMALL_ROWS:
        squares, vectors, _ = scipy.linalg.lapack.dsyevd(gram)
    elif n_vectors == size and gram.dtype == np.float64:
        squares, vectors = np.linalg.eigh(gram)  # unlike SciPy's routines, it lets other threads run
    elif suits_lanczos(size, n_vectors):
        squares, vectors = _by_lanczos(gram, n_vectors)
    elif size > _SUBSET_SHARE * n_vectors:
        squares, vectors = scipy.linalg.eigh(gram, subset_by_index=(size - n_vectors, size - 1), check_finite=False)
    else:
        squares, vectors = _by_tridiagonal_form(gram, n_vectors)
    return squares[: -n_vectors - 1 : -1], np.ascontiguousarray(vectors[:, : -n_vectors - 1 : -1])
