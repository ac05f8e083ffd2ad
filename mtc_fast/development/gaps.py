"""The chain ladder's estimates of unknown cells."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.patterns import shares_by_delay

# If less than this share of a date is known, it says nothing of the date's final total.
_TELLING_SHARE = 1e-3


def shares_in_gaps(ratios: Floats, counts: Counts) -> tuple[Floats, Floats]:
    """Give the usual share (date, series) of a final total that lies in known cells, and that in unknown ones.

    The ratios may be by series or by feature.
    """
    shares = np.tile(shares_by_delay(ratios), counts.n_series // ratios.shape[1])
    known, unknown = np.empty((2, counts.n_dates, counts.n_series))
    for dates, _, gaps in counts.slabs():
        unknown[dates] = (shares * (gaps == UNKNOWN)).sum(axis=1)
        known[dates] = counts.arrived[dates] @ shares - unknown[dates]
    return known, unknown


def final_totals(totals: Floats, known: Floats) -> Floats:
    """Estimate the final totals (date, series), as the totals so far over the share that is ``known``.

    A date of which next to nothing is known takes the estimate of the nearest earlier date that has one.
    """
    telling = known > _TELLING_SHARE
    finals = np.divide(totals, known, out=np.zeros_like(known), where=telling)
    sources = np.maximum.accumulate(np.where(telling, np.arange(len(known))[:, None], telling.argmax(axis=0)))
    return np.take_along_axis(finals, sources, axis=0)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """Estimate what the unknown cells hold (date, series), as their usual share of their date's final total."""
    known, unknown = shares_in_gaps(ratios, counts)
    return final_totals(counts.totals, known) * unknown
