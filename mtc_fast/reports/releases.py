"""The days on which reports came, by which the timing of a later delivery is judged."""

from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.timeline import Timeline, month_of, shifted


class Releases(NamedTuple):
    """The report days in ascending order, and the size of the changes that each brought."""

    days: Ints = np.zeros(0, np.int64)
    sizes: Floats = np.zeros(0)
    #: If the table gave ages in months, the first of them, and otherwise 0. That age bears the date of its own step.
    first_age: int = 0

    @classmethod
    def of(cls, days: Ints, sizes: Floats, first_age: int) -> "Releases":
        """Add up the sizes of changes by their report day."""
        distinct, positions = np.unique(days, return_inverse=True)
        return cls(distinct, np.bincount(positions, sizes).astype(np.float64), first_age)

    def merged(self, later: "Releases") -> "Releases":
        """Give the releases of both. One that was sent again counts once, at the larger of its sizes.

        Days from ages cannot be compared with true ones, so a change of form begins the record afresh.
        """
        if later.first_age != self.first_age:
            return later
        days, positions = np.unique(np.append(self.days, later.days), return_inverse=True)
        sizes = np.zeros(days.size)
        np.maximum.at(sizes, positions, np.append(self.sizes, later.sizes))
        return self._replace(days=days, sizes=sizes)

    def until(self, day: int) -> "Releases":
        """Give the releases up to and including ``day``."""
        is_known = self.days <= day
        return self._replace(days=self.days[is_known], sizes=self.sizes[is_known])

    def valued_on(self, days: Any, timeline: Timeline) -> Ints:
        """Give the true valuation day of each report day."""
        if not self.first_age:
            return np.asarray(days)
        steps = timeline.steps(days)
        ages = self.first_age + month_of(days) - month_of(timeline.days(steps))
        return shifted(timeline.by_first_days().days(steps), ages, "month") - 1
