"""The sparse list in which a kernel notes the cells where it finds something."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.kernels.lanes import Lanes, lanes_of
from mtc_fast.kernels.policy import helper


class Found(NamedTuple):
    """A list of vectors that are not all zero. It is allocated for the worst case, as unused pages cost no memory."""

    length: Ints  # a single number: the entries in use
    places: Ints  # (entry, 2): its row, and its tile
    values: Array  # (entry, lane)


@helper
def note(found: Found, row: int, tile: int, values: Lanes) -> None:
    """Append a tile's values at one row to the list, unless all are zero."""
    if np.any(values != 0):
        entry = found.length[0]
        found.places[entry, 0] = row
        found.places[entry, 1] = tile
        lanes_of(found.values, 0)[entry] = values
        found.length[0] = entry + 1
