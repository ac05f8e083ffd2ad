"""The latest running totals that a table has shown, from which the next delivery's increments follow."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.timeline import Timeline

#: A series and a day make one sortable key, in which each series has a range of this many days.
DAY_RANGE = 1 << 24


class Totals(NamedTuple):
    """The latest running total of each series and reference day, ordered by both."""

    series: Ints
    days: Ints
    values: Floats

    @classmethod
    def none(cls) -> "Totals":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def held(cls, kept: "Totals | None", counts: Counts, timeline: Timeline) -> "Totals":
        """Return the running totals from which a new delivery continues.

        These are the ``kept`` ones, or the sums of the stored counts if earlier deliveries held increments.
        """
        if kept is not None and kept.values.size:
            return kept.take(kept.days >= timeline.start)
        sums = counts.totals
        series, dates = np.nonzero(sums.T)
        return cls(series, timeline.days(dates), sums[dates, series])

    def keys(self) -> Ints:
        return self.series.astype(np.int64) * DAY_RANGE + self.days

    def at(self, series: Ints, days: Ints) -> Floats:
        """Look up the running total of each series and day, with NaN where there is none."""
        keys = np.append(self.keys(), np.iinfo(np.int64).max)
        wanted = Totals(series, days, self.values).keys()
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, np.append(self.values, 0.0)[found], np.nan)

    def overlaid(self, newer: "Totals") -> "Totals":
        """Merge in ``newer``, whose totals replace those of the same series and day."""
        both = Totals(*map(np.concatenate, zip(newer, self, strict=True)))  # type: ignore[arg-type]
        return both.take(np.unique(both.keys(), return_index=True)[1])

    def take(self, chosen: Ints | Bools) -> "Totals":
        return Totals(self.series[chosen], self.days[chosen], self.values[chosen])
