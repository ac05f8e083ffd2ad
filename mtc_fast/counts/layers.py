"""The layout of the stored cells: three matrices, with columns in order of arrival."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.kernels.fold import CATCH_UP, MERGED, UNKNOWN

# A gap is a cell whose own count is not known. It has one of three marks.
# UNKNOWN: nothing is known of the cell.
# MERGED: its count is part of a backlog, which is a sum over several delays of one date, kept at the last of them.
# CATCH_UP: its backlog also covers the unknown cells before it, as a running total does after a blank one.
__all__ = ["CATCH_UP", "MERGED", "UNKNOWN", "Layers", "arrival_order", "arrived_by_now", "first_column"]


class Layers(NamedTuple):
    """Matrices with a row for each series, and a column for each (date, delay) in order of arrival."""

    observed: Matrix  # the increments, with zero in every gap
    gaps: Matrix  # each gap's mark, and zero elsewhere
    backlogs: Matrix  # each backlog's amount, at the last delay that it covers

    @classmethod
    def from_arrays(
        cls, counts: Array, gaps: Array | None = None, backlogs: Array | None = None, format: str = "auto"
    ) -> "Layers":
        """Pack the layers from dense arrays of (column, series)."""
        sparse = [
            pack_array(layer.T, "csf") if layer is not None and layer.any() else Matrix(counts.T.shape, [])
            for layer in (gaps, backlogs)
        ]
        return cls(pack_array(counts.T, format), *sparse)

    def select(self, columns: Ints) -> "Layers":
        return Layers(*(layer.select(columns) for layer in self))

    def append(self, other: "Layers") -> "Layers":
        return Layers(*(mine.append(theirs) for mine, theirs in zip(self, other, strict=True)))


def first_column(step: Any, n_delays: int) -> Any:
    """Return a step's first column, which is the number that arrived before it. Its others follow by delay."""
    rising = np.minimum(step, n_delays)
    return rising * (rising + 1) // 2 + (step - rising) * n_delays


@lru_cache(maxsize=8)
def arrival_order(n_dates: int, n_delays: int) -> Ints:
    """Return the date and the delay of each column in order of arrival, as (2, column)."""
    steps, delays = np.nonzero(np.tri(n_dates, n_delays, dtype=bool))
    return np.stack([steps - delays, delays])


@lru_cache(maxsize=8)
def arrived_by_now(n_dates: int, n_delays: int) -> Bools:
    """Return whether each cell's report date has come by the last date, as (date, delay)."""
    return np.add.outer(np.arange(n_dates), np.arange(n_delays)) < n_dates
