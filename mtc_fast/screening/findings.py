"""Events of single series. They are rare, and so are kept as sparse lists of coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.kernels.lanes import WIDTH
from mtc_fast.kernels.screening.found import Found


def space_for(n_rows: int, n_tiles: int) -> Found:
    """Allocate an empty list in which a kernel can note one vector for each row and tile."""
    n_entries = n_rows * n_tiles
    return Found(np.zeros(1, np.int64), np.empty((n_entries, 2), np.int64), np.empty((n_entries, WIDTH), np.float32))


class Findings(NamedTuple):
    """A sparse (step, series) array: one value for each of some distinct pairs. ``steps`` may also hold dates."""

    steps: Ints
    series: Ints
    values: Array

    @classmethod
    def of(cls, found: Found, first_step: int = 0) -> "Findings":
        """Convert a kernel's list, whose first row stands for ``first_step``."""
        values = found.values[: found.length[0]].ravel()
        cells = np.flatnonzero(values != 0)
        entries, lanes = np.divmod(cells, WIDTH)
        return cls(found.places[entries, 0] + first_step, found.places[entries, 1] * WIDTH + lanes, values[cells])

    @classmethod
    def joined(cls, parts: Sequence["Findings"]) -> "Findings":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def where(self, kept: Bools | Ints) -> "Findings":
        return Findings(self.steps[kept], self.series[kept], self.values[kept])

    def is_among(self, others: "Findings") -> Bools:
        """Mark the findings whose step and series also occur in ``others``."""
        n_series = 1 + max(self.series.max(initial=0), others.series.max(initial=0))
        return np.isin(self.steps * n_series + self.series, others.steps * n_series + others.series)

    def since(self, first_step: int) -> "Findings":
        """Keep the findings from ``first_step`` on, and count the steps from there."""
        later = self.where(self.steps >= first_step)
        return later._replace(steps=later.steps - first_step)

    def at(self, steps: Ints, n_series: int) -> Array:
        """Give the values at some ascending steps as a dense (step, series) array, with zeros where there is none."""
        values = np.zeros((steps.size, n_series), np.float32)
        wanted = self.where(np.isin(self.steps, steps))
        values[np.searchsorted(steps, wanted.steps), wanted.series] = wanted.values
        return values
