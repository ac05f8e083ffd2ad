"""The storage plan of a sparse tensor: which modes are merged, and along which group its fibres run.

The plan affects only the speed.
"""

import math
from typing import TypeAlias

import numpy as np

from mtc_fast._types import Array
from mtc_fast.tensors.cells import Cells

#: Modes that are stored as one, whose factor is the Khatri-Rao product of theirs.
Group: TypeAlias = tuple[int, ...]

# A group's factor must fit in the L2 cache, and each of its rows must serve many cells.
_GROUP_ROWS = 5000
_CELLS_PER_GROUP_ROW = 32
# The sample size is this multiple of the square root of the number of cells.
# If fibres are long, some hundreds of pairs in such a sample share a fibre.
_SAMPLE = 8


def unmerged(order: int) -> list[Group]:
    """Return the groups in which each mode stands alone."""
    return [(mode,) for mode in range(order)]


def _merged(shape: tuple[int, ...], n_cells: int) -> list[Group]:
    """Merge the shortest modes into groups, and return the groups from the shortest to the longest."""

    def length(group: Group) -> int:
        return math.prod(shape[mode] for mode in group)

    groups = sorted(unmerged(len(shape)), key=length)
    most = min(_GROUP_ROWS, max(1, n_cells // _CELLS_PER_GROUP_ROW))
    while len(groups) > 2 and length(groups[0] + groups[1]) <= max(most, length(groups[1])):
        groups = sorted([tuple(sorted(groups[0] + groups[1])), *groups[2:]], key=length)
    return groups


def _estimated_distinct(sample: Array) -> float:
    """Estimate the number of distinct keys from those that a sample holds once and twice (Chao's estimator)."""
    seen = np.bincount(np.unique(sample, return_counts=True)[1], minlength=3)
    return float(seen.sum() + seen[1] * (seen[1] - 1) / (2 * seen[2] + 2))


def _leaf(cells: Cells, candidates: list[Group]) -> Group:
    """Choose the group along which a sample of the cells suggests the fewest fibres."""
    n_cells = cells.values.size
    rng = np.random.default_rng(0)
    chosen = rng.choice(n_cells, min(n_cells, _SAMPLE * math.isqrt(n_cells)), replace=False, shuffle=False)
    hashes = [index[chosen].astype(np.uint64) * (rng.integers(2**63, dtype=np.uint64) | 1) for index in cells.coords]
    whole = np.sum(hashes, axis=0)
    return min(candidates, key=lambda group: _estimated_distinct(whole - sum(hashes[mode] for mode in group)))


def groups_of(cells: Cells) -> list[Group]:
    """Partition the modes into groups, with the group that has the longest fibres first."""
    groups = _merged(cells.shape, cells.values.size)
    leaf = groups[0] if len(groups) == 2 or not cells.values.size else _leaf(cells, groups)
    return [leaf, *(group for group in reversed(groups) if group != leaf)]
