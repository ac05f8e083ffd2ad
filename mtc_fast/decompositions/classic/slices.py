"""The slices of a PARAFAC2 model (Kiers, ten Berge and Bro 1999), with their projections.

A model's factors are the slices' loadings, the square matrix that all slices share, and the factor of the columns.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.decompositions.classic.spectral import leading_vectors
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.kernels.blas import import_limited
from mtc_fast.kernels.classic import slices as kernels
from mtc_fast.kernels.threads import count_blocks, map_blocks

# The time of a slice's eigendecomposition, in multiply-adds for each entry of its Gram matrix.
_EIGEN_COST = 3000
# A slice is compressed only if it has this many rows for each column.
_TALL = 2
# A QR decomposition takes as long as the iterations whose ranks add up to this many for each column.
_QR_COST = 5


class Projected(NamedTuple):
    projections: Floats  # (row, rank), stacked like the slices
    slices: Array  # (slice, rank, column): each slice times its transposed projection


class Slices:
    """Matrices with the same columns, stacked in one copy, and perhaps a weight for each cell."""

    def __init__(self, slices: Sequence[Array], masks: Sequence[Array] | None, rank: int, dtype: np.dtype[Any]) -> None:
        import_limited("scipy.linalg")
        self._rank = rank
        self._dtype = dtype
        self._stack(slices)
        self._mask = None if masks is None else np.concatenate(masks, out=np.empty(self._cells.shape))
        self._bases: list[Floats | None] = [None] * len(slices)  # of the slices that are compressed
        observed = self._cells if self._mask is None else self._cells * self._mask
        self.energy = InPlace.of(observed, ()).energy

    def _stack(self, slices: Sequence[Array]) -> None:
        lengths = np.array([len(each) for each in slices])
        self._starts = np.cumsum([0, *lengths])
        self._cells = np.concatenate(slices, out=np.empty((self._starts[-1], slices[0].shape[1]), self._dtype))
        self._is_short = lengths < self._rank
        owners = np.repeat(np.arange(len(slices)), lengths)
        self._short_rows = np.flatnonzero(self._is_short[owners])
        self._short_owners = owners[self._short_rows]

    def _split(self, stacked: Floats) -> list[Floats]:
        return np.split(stacked, self._starts[1:-1])

    def leading_columns(self) -> Floats:
        """Return the leading right singular vectors of the stack."""
        return leading_vectors(self._cells, 1, self._rank)

    def impute_means(self) -> None:
        """Give each cell of weight zero the weighted mean of its slice."""
        assert self._mask is not None
        for cells, weights in zip(self._split(self._cells), self._split(self._mask), strict=True):
            cells[weights == 0] = np.vdot(cells, weights) / weights.sum()

    def is_due_for_compression(self, n_iterations: int) -> bool:
        """Tell whether this is the iteration by which `compress` would have paid, so that a short fit goes without.

        Slices with a mask change in each iteration, and are never due.
        """
        return self._mask is None and n_iterations == math.ceil(_QR_COST * self._cells.shape[1] / self._rank)

    def compress(self) -> None:
        """Replace each tall slice by the triangle of its QR decomposition, which changes no iterate.

        Earlier projections no longer fit.
        """

        def compressed(cells: Floats) -> tuple[Floats | None, Floats]:
            return np.linalg.qr(cells) if len(cells) >= _TALL * cells.shape[1] else (None, cells)

        pairs = map_blocks(compressed, self._split(self._cells))
        self._bases = [basis for basis, _ in pairs]
        self._stack([triangle for _, triangle in pairs])

    def _with_model(self, factors: Sequence[Floats]) -> tuple[Array, Array, Floats, Floats, Floats]:
        """Return the arguments with which both kernels begin."""
        loadings, shared, columns = factors
        return self._cells, self._starts, loadings.copy(), shared.copy(), columns.T.copy()

    def project(self, factors: Sequence[Floats]) -> Projected:
        """Find the projections that suit the factors best."""
        rank = self._rank
        n_slices = len(self._bases)
        n_rows, n_columns = self._cells.shape
        found = Projected(np.empty((n_rows, rank)), np.empty((n_slices, rank, n_columns), self._dtype))
        work = 4 * n_rows * rank * (n_columns + 3 * rank) + n_slices * _EIGEN_COST * rank**2
        kernels.project(count_blocks(work, n_slices), *self._with_model(factors), *found)
        return found

    def weighted_residual(self, factors: Sequence[Floats], projections: Floats, *, imputes: bool) -> float:
        """Return the norm of the residual under the mask. With ``imputes``, cells of weight zero take the model's."""
        assert self._mask is not None
        squares = np.empty(len(self._bases))
        n_blocks = count_blocks(4 * self._rank * self._cells.size, len(squares))
        kernels.compare(n_blocks, *self._with_model(factors), projections, self._mask, imputes, squares)
        return math.sqrt(squares.sum())

    def residual(self, factors: Sequence[Floats], projected: Projected) -> float:
        """Return the norm of the residual without a mask, which takes no pass over the slices.

        A projection keeps the norm of the model, unless its slice has fewer rows than the rank.
        """
        loadings, shared, columns = factors
        scores = (projected.slices.reshape(-1, len(columns)) @ columns).reshape(-1, *shared.shape)
        inner_product = np.vdot(np.einsum("krs,rs->ks", scores, shared), loadings)
        of_tall = loadings[~self._is_short]
        of_short = projected.projections[self._short_rows] @ shared * loadings[self._short_owners]
        gram = (of_tall.T @ of_tall) * (shared.T @ shared) + of_short.T @ of_short
        return math.sqrt(abs(self.energy - 2 * inner_product + np.vdot(gram, columns.T @ columns)))

    def unstacked(self, projections: Floats) -> list[Floats]:
        """Return each slice's projection, for its original rows."""
        pairs = zip(self._bases, self._split(projections), strict=True)
        return [own if basis is None else basis @ own for basis, own in pairs]
