"""The tensor train decomposition by successive truncated SVDs (TT-SVD; Oseledets 2011)."""

from collections.abc import Sequence

import numpy as np

from mtc_fast._types import Array
from mtc_fast.decompositions.classic.spectral import Normals, dense_triplets, leading_vectors, signs_of
from mtc_fast.decompositions.classic.tucker import times_along


def _split(matrix: Array, rank: int, normals: Normals | None) -> tuple[Array, Array]:
    """Return a matrix's leading left singular vectors, and the rest of its truncated SVD."""
    if normals is None:
        vectors = leading_vectors(matrix, 0, rank).astype(matrix.dtype, copy=False)
        return vectors, times_along(matrix, vectors, 0)
    svd = dense_triplets(matrix, 0, rank, normals=normals)
    signs = signs_of(svd.left)
    rest = (svd.right() * (svd.values * signs)).T
    return (svd.left * signs).astype(matrix.dtype), np.ascontiguousarray(rest, matrix.dtype)


def train_cores(array: Array, ranks: Sequence[int], normals: Normals | None = None) -> list[Array]:
    """Return the cores of a contiguous float array, with at most ``ranks`` between them.

    Each core has the shape (rank before, length of its mode, rank after). With ``normals`` the SVDs are randomised.
    """
    cores = []
    rest = array.reshape(1, -1)
    for length, rank in zip(array.shape[:-1], ranks, strict=True):
        matrix = rest.reshape(len(rest) * length, -1)
        vectors, rest = _split(matrix, min(rank, *matrix.shape), normals)
        cores.append(vectors.reshape(-1, length, vectors.shape[1]))
    return [*cores, rest[:, :, None]]
