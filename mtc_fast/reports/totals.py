"""The latest running totals that a table has shown, from which the next delivery's increments follow."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.timeline import Timeline

#: A series and a day make one sortable key, in which each series has a range of this many days.
DAY_RANGE = 1 << 24


class Totals(NamedTuple):
    """The latest running total of each series and reference day that was ever listed, ordered by both."""

    series: Ints
    days: Ints
    values: Floats  # NaN if it has only been listed as unknown
    listed: Ints | None = None  # the report day of its latest row, or None if those were not recorded

    @classmethod
    def none(cls) -> "Totals":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int32))

    @classmethod
    def held(cls, kept: "Totals | None", counts: Counts, timeline: Timeline, last_report: int) -> "Totals":
        """Return the running totals from which a new delivery continues.

        These are the ``kept`` ones, or the sums of the stored counts if earlier deliveries held increments. Without a
        record of their rows, all count as listed on the day ``last_report``, and so do the dates of unknown cells.
        """
        if kept is not None and kept.listed is not None and kept.values.size:
            return kept.take(kept.days >= timeline.start)
        if kept is None or not kept.values.size:
            sums = counts.totals
            series, dates = np.nonzero(sums.T)
            kept = cls(series, timeline.days(dates), sums[dates, series])
        rows, columns = counts.unknown_cells
        blanks = cls(rows, timeline.days(counts.columns[0, columns]), np.full(rows.size, np.nan))
        blanks, kept = (each._replace(listed=np.full(each.days.size, last_report, np.int32)) for each in (blanks, kept))
        return blanks.overlaid(kept.take(kept.days >= timeline.start))

    def keys(self) -> Ints:
        return self.series.astype(np.int64) * DAY_RANGE + self.days

    def find(self, series: Ints, days: Ints) -> Ints:
        """Return the position of each series and day, or -1 where there is none."""
        keys = np.append(self.keys(), np.iinfo(np.int64).max)
        wanted = Totals(series, days, self.values).keys()
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, found, -1)

    def at(self, series: Ints, days: Ints) -> Floats:
        """Look up the running total of each series and day, with NaN where there is none."""
        return np.append(self.values, np.nan)[self.find(series, days)]

    def overlaid(self, newer: "Totals") -> "Totals":
        """Merge in ``newer``, whose totals replace those of the same series and day."""
        both = Totals(*map(np.concatenate, zip(newer, self, strict=True)))  # type: ignore[arg-type]
        return both.take(np.unique(both.keys(), return_index=True)[1])

    def take(self, chosen: Ints | Bools) -> "Totals":
        return Totals._make(None if each is None else each[chosen] for each in self)
