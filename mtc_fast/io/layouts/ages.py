"""Ages in months, such as 12, 24, 36, which name the day of a valuation by its distance from a period's start.

From there on a triangle is read as if it had given those days. Only if its first age lies beyond the first step, as
15 does, are all report days put back by some months, so that the first age is delay 0.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.timeline import MONTHS, Timeline, as_dates, infer_step, month_of, months_earlier, shifted


class Ages(NamedTuple):
    """A table's first age in months, and the timeline of its reference dates."""

    first: int
    timeline: Timeline

    @classmethod
    def of(cls, reference: Ints, first: int, step: str | None, stored: Labelled | None) -> "Ages | None":
        """Give the ages of delays in months, or None unless they count from 1 or more on quarters or years."""
        dates = np.unique(reference)
        if not (first and dates.size):
            return None
        if stored:
            timeline = stored.timeline
            is_on_steps = not provenance_of(stored).aggregated
        else:
            timeline = Timeline(int(dates[0]), step or infer_step(dates)).with_stride_of(dates)
            is_on_steps = timeline.holds(dates)
        if timeline.has_long_steps and not is_on_steps:  # they may be last days, or shorter periods that are summed
            own = Timeline(int(dates[0]), infer_step(dates))
            timeline = own if own.has_long_steps else Timeline(own.anchor, "quarter")
            is_on_steps = timeline.holds(dates) and first % MONTHS["quarter"] == 0
        return cls(first, timeline) if timeline.has_long_steps and is_on_steps else None

    @property
    def _period(self) -> int:
        return MONTHS[self.timeline.of_periods().step]

    def valuations(self, reference: Ints, ages: Ints) -> Ints:
        """Give the day of each valuation."""
        if self.timeline.is_dated_by_ends:
            return shifted(reference, ages - self._period, "month")
        return shifted(reference, ages, "month") - 1

    def months_late(self, valuations: Ints) -> int:
        """Give the months by which report days are put back: whole steps, unless others end the last step better."""
        if self.timeline.is_dated_by_ends:
            return self.first - self._period
        step = MONTHS[self.timeline.step]
        gaps = np.unique(np.diff(np.unique(month_of(valuations))))
        if gaps.size == 1 and gaps[0] < min(step, self.first):  # several valuations a step, of which some are not shown
            from_first = self.first - int(gaps[0])
            if self.timeline.holds(months_earlier(valuations.max(), from_first) + 1):
                return from_first
        return (self.first - 1) // step * step

    def named_by(self, day: int) -> int:
        """Give the day that an ``as_of`` stands for. The first day of a period, as in 2024, names its valuation."""
        periods = Timeline(self.timeline.anchor, "month") if self.first == 1 else self.timeline
        is_in_period = self.first <= MONTHS[periods.step] and not periods.is_dated_by_ends
        return int(shifted(day, self.first, "month")) - 1 if is_in_period and periods.holds(np.array(day)) else day


def put_back(reference: Ints, valuations: Ints, months_late: int) -> Ints:
    """Give the report days of valuations. Refuse one that is too early for a model whose first age is later."""
    report = months_earlier(valuations, months_late)
    is_early = (report < reference) & (valuations >= reference)
    if is_early.any():
        first = int(is_early.argmax())
        raise InputError(
            f"The valuation of {as_dates(reference[first])} on {as_dates(valuations[first])} is at a younger age than "
            "the triangle's first. Leave those rows out, or fit afresh on a table that has that age for every date."
        )
    return report
