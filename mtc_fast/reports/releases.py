"""The days on which reports came, by which the timing of a later delivery is judged."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.timeline import Timeline

#: With fewer releases a step than this, each step is taken to have one.
SEVERAL_RELEASES = 1.5
#: However long the step, a release that moves by more days than this is that of another month.
MOST_MOVED = 20


class Releases(NamedTuple):
    """The report days in ascending order, and the size of the changes that each brought."""

    days: Ints = np.zeros(0, np.int64)
    sizes: Floats = np.zeros(0)

    @classmethod
    def of(cls, days: Ints, sizes: Floats) -> "Releases":
        """Add up the sizes of changes by their report day."""
        distinct, positions = np.unique(days, return_inverse=True)
        return cls(distinct, np.bincount(positions, sizes).astype(np.float64))

    def merged(self, other: "Releases") -> "Releases":
        """Give the releases of both. One that was sent again counts once, at the larger of its sizes."""
        days, positions = np.unique(np.append(self.days, other.days), return_inverse=True)
        sizes = np.zeros(days.size)
        np.maximum.at(sizes, positions, np.append(self.sizes, other.sizes))
        return Releases(days, sizes)

    def until(self, day: int) -> "Releases":
        """Give the releases up to and including ``day``."""
        is_known = self.days <= day
        return Releases(self.days[is_known], self.sizes[is_known])

    def are_valuations(self, timeline: Timeline) -> bool:
        """Tell whether the steps are quarters or years with about one release each, as in a triangle."""
        return timeline.has_long_steps and self.days.size < SEVERAL_RELEASES * np.unique(timeline.steps(self.days)).size
