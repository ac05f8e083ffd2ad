"""Arrays that start on a cache line, since a vector load that straddles two lines costs double."""

import math

import numpy as np
from numpy.typing import DTypeLike

from mtc_fast._types import Array

LINE_BYTES = 64
# NumPy asks the system for huge pages for any array that spans two or more of them.
# Random reads of rows then miss the TLB far less often, which pays for arrays of about half a huge page and more.
_HUGE_PAGE = 2 << 20


def address(array: Array) -> int:
    """Return the memory address of an array's first element."""
    return array.__array_interface__["data"][0]


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64, *, zeroed: bool = True) -> Array:
    """Allocate an array that starts on a cache line and is followed by at least one readable line of zeros."""
    size = math.prod(shape)
    itemsize = np.dtype(dtype).itemsize
    boundary = _HUGE_PAGE if 2 * size * itemsize > _HUGE_PAGE else LINE_BYTES
    spare = np.empty(size + 2 * boundary // itemsize, dtype)
    skip = -address(spare) % boundary // itemsize
    spare[skip if zeroed else skip + size : skip + size + LINE_BYTES // itemsize] = 0
    return spare[skip : skip + size].reshape(shape)


def padded(matrix: Array, multiple: int = 1, dtype: DTypeLike = np.float64) -> Array:
    """Copy a matrix into aligned memory, padded with zero columns to a width that ``multiple`` divides."""
    n_rows, n_columns = matrix.shape
    out = aligned((n_rows, n_columns + -n_columns % multiple), dtype, zeroed=n_columns % multiple > 0)
    out[:, :n_columns] = matrix
    return out


def has_spare_line(array: Array) -> bool:
    """Tell whether a whole cache line past the end of a contiguous array is safe to read."""
    whole = array.base
    if not isinstance(whole, np.ndarray) or not whole.flags.owndata:
        return False
    return address(array) + array.nbytes + LINE_BYTES <= address(whole) + whole.nbytes
