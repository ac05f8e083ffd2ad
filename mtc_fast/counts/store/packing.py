"""The choice of storage, and packing into it."""

from collections.abc import Callable

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Floats, Ints, Sparse
from mtc_fast.counts.store.matrix import Matrix, Summand
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.counts.store.tiles import DenseTiles, as_tiles
from mtc_fast.kernels.host import LANES
from mtc_fast.kernels.store.tiles import TILE
from mtc_fast.kernels.threads import map_blocks

FORMATS = ("auto", "dense", "csf")
#: The share of nonzero cells above which a pass over dense tiles is faster, which falls as the processor's vectors
#: widen. ``python -m benchmarks.scaling`` measures it.
CROSSOVER = 0.18 if LANES > 4 else 0.35
# The share of nonzero cells from which tiles take no more memory than CSF.
# Reports use tiles from there on, since they are also read a release at a time, which is far faster from tiles.
_NO_LARGER = 0.18
# A narrow type is taken when at most this share of cells spills from it into sparse storage.
_SPILL = 0.01
# The number of cells that are handled at a time, so that temporaries stay in cache.
_CHUNK = 1 << 18
_SAMPLES = 16


def _narrowed(values: Array, dtype: type) -> tuple[Array, Bools]:
    """Cast values to a narrower type, with zeros where that is inexact. Also return a mask of those places."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow: Array = values.astype(dtype)
    misfits = narrow != values
    if misfits.any():
        narrow[misfits] = 0
    return narrow, misfits


def narrowest(sample: Array) -> type:
    """Return the narrowest of int16, float32 and float64 that holds nearly all of a sample exactly."""
    for dtype in (np.int16, np.float32):
        if np.count_nonzero(_narrowed(sample, dtype)[1]) <= _SPILL * sample.size:
            return dtype
    return np.float64


def _entries(block: Array, chosen: Bools, first_row: int) -> tuple[Ints, Ints, Floats]:
    rows, columns = np.divmod(np.flatnonzero(chosen), block.shape[1])
    return rows + first_row, columns, block[rows, columns].astype(np.float64)


def _sparse_part(entries: list[tuple[Ints, Ints, Floats]], shape: tuple[int, int]) -> list[Summand]:
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return [Summand(SparseRows.from_cells(rows, columns, values, shape), np.arange(shape[1]))] if rows.size else []


def _chunks(shape: tuple[int, int]) -> list[slice]:
    height = max(1, _CHUNK // max(shape[1], 1) // TILE) * TILE
    return [slice(first, min(first + height, shape[0])) for first in range(0, shape[0], height)]


def _pack_tiles(read: Callable[[slice], Array], shape: tuple[int, int], dtype: type) -> Matrix:
    tiles: Array = np.empty((-(-shape[0] // TILE), shape[1], TILE), dtype)

    def pack(rows: slice) -> tuple[Ints, Ints, Floats]:
        block = read(rows)
        narrow, misfits = _narrowed(block, dtype)
        tiles[rows.start // TILE : -(-rows.stop // TILE)] = as_tiles(narrow)
        return _entries(block, misfits, rows.start)

    spills = map_blocks(pack, _chunks(shape))
    return Matrix(
        shape, [Summand(DenseTiles.whole(tiles, shape[0]), np.arange(shape[1])), *_sparse_part(spills, shape)]
    )


def sampled_rows(read: Callable[[slice], Array], shape: tuple[int, int]) -> Array:
    """Return evenly spaced runs of a matrix's rows, or the whole of a small matrix."""
    if shape[0] * shape[1] <= _CHUNK:
        return read(slice(0, shape[0]))
    height = max(1, min(shape[0] // _SAMPLES, _CHUNK // _SAMPLES // shape[1]))
    firsts = np.unique(np.linspace(0, shape[0] - height, _SAMPLES).astype(int))
    return np.concatenate([read(slice(first, first + height)) for first in firsts])


def pack_rows(read: Callable[[slice], Array], shape: tuple[int, int], format: str = "auto") -> Matrix:
    """Pack a matrix of finite numbers without holding it whole. ``read`` returns a range of its rows.

    A sample of rows decides the storage. The choice affects no value, since storage is always exact.
    """
    if 0 in shape:
        return Matrix(shape, [])
    sample = sampled_rows(read, shape)
    if format == "dense" or (format == "auto" and np.count_nonzero(sample) >= _NO_LARGER * sample.size):
        return _pack_tiles(read, shape, narrowest(sample))
    cells = []
    for rows in _chunks(shape):
        block = read(rows)
        cells.append(_entries(block, block != 0, rows.start))
    return Matrix(shape, _sparse_part(cells, shape))


def pack_array(matrix: Array, format: str = "auto") -> Matrix:
    return pack_rows(matrix.__getitem__, (matrix.shape[0], matrix.shape[1]), format)


def pack_sparse(matrix: Sparse, format: str = "auto") -> Matrix:
    """Pack a SciPy sparse matrix. Duplicates add up. It is made dense only on the way to dense storage."""
    matrix = scipy.sparse.csr_array(matrix, dtype=np.float64)
    n_cells = matrix.shape[0] * matrix.shape[1]
    if n_cells and (format == "dense" or (format == "auto" and matrix.nnz >= _NO_LARGER * n_cells)):
        return pack_rows(lambda rows: matrix[rows].toarray(), matrix.shape, "dense")
    return Matrix(
        matrix.shape, [Summand(SparseRows.from_sparse(matrix), np.arange(matrix.shape[1]))] if matrix.nnz else []
    )
