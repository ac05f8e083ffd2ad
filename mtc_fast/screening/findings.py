"""Events that befall single series. They are rare, and so are kept as lists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.kernels.lanes import WIDTH
from mtc_fast.kernels.screening.found import Found


def space_for(n_rows: int, n_tiles: int) -> Found:
    """Make a list for a kernel to write in."""
    n_entries = n_rows * n_tiles
    return Found(np.zeros(1, np.int64), np.empty((n_entries, 2), np.int64), np.empty((n_entries, WIDTH), np.float32))


class Findings(NamedTuple):
    """A number for each of some distinct pairs of a step, or a date, and a series."""

    steps: Ints
    series: Ints
    values: Array

    @classmethod
    def of(cls, found: Found, first_step: int = 0) -> "Findings":
        """Read a kernel's list, whose first row stands for ``first_step``."""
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
        """Mark those whose step and series the others have too."""
        n_series = 1 + max(self.series.max(initial=0), others.series.max(initial=0))
        return np.isin(self.steps * n_series + self.series, others.steps * n_series + others.series)

    def since(self, first_step: int) -> "Findings":
        """Keep those from a step on, and count the steps from there."""
        later = self.where(self.steps >= first_step)
        return later._replace(steps=later.steps - first_step)

    def at(self, steps: Ints, n_series: int) -> Array:
        """Give the numbers of some rising steps as (step, series), with zeros where there is none."""
        values = np.zeros((steps.size, n_series), np.float32)
        wanted = self.where(np.isin(self.steps, steps))
        values[np.searchsorted(steps, wanted.steps), wanted.series] = wanted.values
        return values
