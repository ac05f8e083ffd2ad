"""The leading eigenvectors of a Gram matrix, by whichever of LAPACK's and ARPACK's ways is quickest for its size."""

from typing import Any

import numpy as np
import scipy

from mtc_fast._types import Floats
from mtc_fast.kernels.blas import import_limited

# Lanczos iteration is quicker than a reduction to tridiagonal form if there are so many rows, and so many for each
# vector.
_LANCZOS_ROWS = 400
_LANCZOS_SHARE = 9
# Up to so many rows, one call that finds all vectors is quickest. With so many for each vector, one that finds only
# those.
_SMALL_ROWS = 48
_SUBSET_SHARE = 15
# LAPACK's blocked routines want room for so many columns.
_BLOCK = 64


def suits_lanczos(size: int, n_vectors: int) -> bool:
    return size > max(_LANCZOS_ROWS, _LANCZOS_SHARE * n_vectors)


def _by_divide_and_conquer(gram: Floats, n_vectors: int) -> tuple[Floats, Floats]:
    """It finds all vectors of the tridiagonal form, and transforms only the last ones back."""
    lapack = scipy.linalg.lapack
    workspace = _BLOCK * len(gram)
    reflectors, diagonal, beside, scales, _ = lapack.dsytrd(gram, lower=True, lwork=workspace)
    squares, vectors, _ = lapack.dstevd(diagonal, beside)
    vectors = vectors[:, -n_vectors:]
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], workspace)[0]
    return squares, vectors


def leading_eigenpairs(gram: Any, n_vectors: int) -> tuple[Floats, Floats]:
    """The largest first. ``gram`` is an array, or if it `suits_lanczos`, any operator."""
    import_limited("scipy.linalg")
    size = gram.shape[0]
    if size <= _SMALL_ROWS:
        squares, vectors, _ = scipy.linalg.lapack.dsyevd(gram)
    elif suits_lanczos(size, n_vectors):
        start = np.random.default_rng(0).normal(size=size)
        squares, vectors = scipy.sparse.linalg.eigsh(gram, n_vectors, which="LA", v0=start)
    elif size > _SUBSET_SHARE * n_vectors:
        squares, vectors = scipy.linalg.eigh(gram, subset_by_index=(size - n_vectors, size - 1), check_finite=False)
    else:
        squares, vectors = _by_divide_and_conquer(gram, n_vectors)
    return squares[: -n_vectors - 1 : -1], np.ascontiguousarray(vectors[:, : -n_vectors - 1 : -1])
