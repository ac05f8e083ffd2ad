"""Expected loss ratios by location, feature and period. They are kept by their labels, since updates bring more."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.reports.exposure import Axes
from mtc_fast.reports.schedule import positions

#: A loss ratio above this is likely a percentage.
LEAST_PERCENTAGE = 5.0


class LossRatios(NamedTuple):
    """The columns of a table of loss ratios. A key by which the table does not go is None."""

    values: Sequence[float]
    locations: Sequence[str] | None = None
    features: Sequence[str] | None = None
    starts: Sequence[int] | None = None  # the first day of each row's period
    ends: Sequence[int] | None = None  # the first day after it

    def __str__(self) -> str:
        return f"from a table, {min(self.values):g} to {max(self.values):g}"

    def as_saved(self) -> dict[str, Any]:
        return self._asdict()

    def on(self, axes: Axes) -> Floats:
        """Return the loss ratios (location, feature or 1, date or 1), with NaN where the table has none."""
        values = np.array(self.values)
        nothing = np.zeros(values.size, np.int64)
        locations = nothing if self.locations is None else positions(self.locations, axes.locations)
        features = nothing if self.features is None else positions(self.features, axes.features)
        first = nothing if self.starts is None else np.searchsorted(axes.edges[:-1], self.starts)
        last = nothing + 1 if self.ends is None else np.searchsorted(axes.edges[:-1], self.ends)
        keys = self.locations, self.features, self.starts
        ratios = np.full([1 if key is None else size for key, size in zip(keys, axes.shape, strict=True)], np.nan)
        for offset in range(int((last - first).max())):
            rows = (locations >= 0) & (features >= 0) & (first + offset < last)
            ratios[locations[rows], features[rows], first[rows] + offset] = values[rows]
        return np.broadcast_to(ratios, (len(axes.locations), *ratios.shape[1:]))
