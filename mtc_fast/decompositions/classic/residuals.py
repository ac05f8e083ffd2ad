"""The cellwise residual of a dense tensor, and the sparse component that is made of its largest cells."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mtc_fast._types import Array
from mtc_fast.decompositions.classic.fits import CpFit
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.tensors.modes import balanced_split, khatri_rao

R = TypeVar("R")

# The model is evaluated for this many cells at a time, so that they stay in cache.
_CHUNK = 1 << 16


def by_chunks(model: CpFit, tensor: InPlace, use: Callable[[slice, Array], R]) -> list[R]:
    """Call ``use`` with each slice of the flattened array and the model's values there, on all threads."""
    split = balanced_split(tensor.array.shape)
    dtype = tensor.array.dtype
    factors = [model.factors[mode] for mode in tensor.modes]
    rows = (khatri_rao(factors[:split]) * model.weights).astype(dtype, copy=False)
    columns = np.ascontiguousarray(khatri_rao(factors[split:]).T, dtype)
    width = columns.shape[1]
    height = max(1, _CHUNK // width)
    return map_blocks(
        lambda top: use(slice(top * width, (top + height) * width), (rows[top : top + height] @ columns).ravel()),
        range(0, len(rows), height),
    )


class SparseComponent:
    """The ``n_cells`` residuals of largest magnitude, which do not count as error.

    Residuals that tie with the smallest of them are kept too.
    """

    def __init__(self, model: CpFit, tensor: InPlace, n_cells: int, norms: Callable[[], tuple[float, float]]) -> None:
        self._model = model
        self._tensor = tensor
        self._norms = norms
        self._n_small = max(0, tensor.array.size - n_cells) if n_cells else 0

    def _residual(self) -> tuple[Array, Array]:
        """Return the flattened residual, and its magnitudes partitioned so that the small ones come first."""
        flat = self._tensor.array.reshape(-1)
        residual = np.empty_like(flat)
        sizes = np.empty_like(flat)

        def subtract(cells: slice, model: Array) -> None:
            np.abs(np.subtract(flat[cells], model, out=residual[cells]), out=sizes[cells])

        by_chunks(self._model, self._tensor, subtract)
        sizes.partition(self._n_small)
        return residual, sizes

    def norms(self) -> tuple[float, float]:
        """Return the norm of the residual outside the sparse component, and the norm of the tensor."""
        sizes = self._residual()[1]
        small = sizes[: self._n_small]
        bound = sizes[self._n_small]
        return math.sqrt(max(small @ small - np.count_nonzero(small == bound) * bound**2, 0)), self._norms()[1]

    def to_array(self) -> Array:
        """Return the sparse component as a dense array of the tensor's shape."""
        residual, sizes = self._residual()
        residual *= np.abs(residual) >= sizes[self._n_small]
        return residual.reshape(self._tensor.array.shape).transpose(np.argsort(self._tensor.modes))
