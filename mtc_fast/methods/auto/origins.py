"""The past origins that a fit replays. They follow from the shape of the counts alone."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.uncertainty.past import has_full_record, origin_spacing, recorded_ages

#: The CP model learns from this many dates beyond the incomplete ones. Older ones tell little of today's reporting.
COMPLETE_DATES = 70
# Small data affords this many more origins, before those that intervals need. They serve the weights alone.
_EARLIER_ORIGINS = 15
# A spaced record reaches far back itself. It needs only enough that its oldest origins have learned weights.
_EARLIER_IF_SPACED = 6
# They lie this many steps apart, since neighbouring origins err alike. That is no multiple of a week.
_SPACING = 4
# Each of them needs this many complete dates. With fewer, its errors say more of the short history than of a candidate.
_FEWEST_COMPLETE = 21


class Origins(NamedTuple):
    """The forecast origins to replay. An origin's *age* is the number of steps by which it lies before the present."""

    ages: Ints  # oldest first, and ending with 0
    n_recorded: int  # the number of latest origins, which serve the intervals
    n_dates_seen: int  # the number of latest dates that any origin sees

    @classmethod
    def of(cls, counts: Shaped, opening: int = 0) -> "Origins":
        """Choose the origins of counts whose first release came in the step ``opening``."""
        recorded = recorded_ages(counts, opening)
        n_wanted = _EARLIER_ORIGINS if origin_spacing(counts.max_delay) == 1 else _EARLIER_IF_SPACED
        n_earlier = n_wanted if has_full_record(counts) else 0
        earlier = recorded[-1] + _SPACING * np.arange(1, n_earlier + 1)
        earlier = earlier[counts.n_dates - earlier - counts.max_delay >= _FEWEST_COMPLETE]
        earlier = earlier[counts.n_dates - earlier > opening + 1]
        ages = np.append(recorded, earlier)[::-1]
        return cls(ages, recorded.size, min(counts.max_delay + COMPLETE_DATES + int(ages[0]), counts.n_dates))

    @property
    def n_dates(self) -> Ints:
        """The number of dates at each origin, counted from the first date that any origin sees."""
        return self.n_dates_seen - self.ages
