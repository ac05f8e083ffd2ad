"""A packed matrix as plain arrays, and back.

Its parts are kept apart, because their boundaries set the order of sums, and so the last digit of a result.
"""

import numpy as np
import scipy

from mtc_fast._types import Ints
from mtc_fast.counts.limits import MAX_COLUMNS
from mtc_fast.counts.store.matrix import Matrix, Summand
from mtc_fast.counts.store.rows import SparseRows, narrowed
from mtc_fast.counts.store.tiles import DenseTiles, as_tiles
from mtc_fast.storage.schema import Tree, require
from mtc_fast.tensors.cells import checked_index


def _part_tree(part: Summand) -> Tree:
    storage, columns = part
    if isinstance(storage, DenseTiles):
        return {"columns": columns, "dense": storage.to_array()}
    _, _, leaves, values = narrowed(storage.fibres, storage.shape[1])
    starts = storage.row_starts()
    arrays = {"indptr": starts.astype(np.min_scalar_type(-starts[-1] - 1)), "indices": leaves, "data": values}
    return {"columns": columns, "width": storage.shape[1], "slots": storage.slots, **arrays}


def matrix_tree(matrix: Matrix) -> Tree:
    """Convert a packed matrix to its tree of plain arrays."""
    return {"shape": matrix.shape, "parts": [_part_tree(part) for part in matrix.parts]}


def positions(index: Ints, size: int) -> Ints:
    """Check that stored indices lie in ``range(size)``, and return them as int64."""
    return checked_index(index[None], (size,))[0].astype(np.int64)


def _part(tree: Tree, shape: tuple[int, int]) -> Summand:
    columns = positions(tree["columns"], shape[1])
    if "dense" in tree:
        values = tree["dense"]
        require(values.shape == (shape[0], columns.size) and values.dtype.char in "hfd", "a dense part")
        return Summand(DenseTiles.whole(as_tiles(values), shape[0]), columns)
    require(tree["width"] <= 2 * MAX_COLUMNS, "a sparse part")
    matrix = scipy.sparse.csr_array((tree["data"], tree["indices"], tree["indptr"]), shape=(shape[0], tree["width"]))
    matrix.check_format(full_check=True)
    slots = positions(tree["slots"], tree["width"])
    require(slots.size == columns.size, "a sparse part")
    return Summand(SparseRows.from_sparse(matrix).select(slots), columns)


def matrix_from(tree: Tree, shape: tuple[int, int]) -> Matrix:
    """Rebuild a packed matrix from its tree, and check it against ``shape``."""
    require(tree["shape"] == shape, "a layer")
    return Matrix(shape, [_part(part, shape) for part in tree["parts"]])
