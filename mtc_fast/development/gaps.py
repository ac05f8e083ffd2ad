"""The chain ladder's estimates of unknown cells."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.patterns import shares_by_delay

# A smaller share of a date says nothing of its final total.
_TELLING_SHARE = 1e-3


def shares_in_gaps(ratios: Floats, counts: Counts) -> tuple[Floats, Floats]:
    """(date, series): the usual share of a final total that lies in known cells, and in unknown ones.

    The ratios may be by feature.
    """
    shares = np.tile(shares_by_delay(ratios), counts.n_series // ratios.shape[1])
    known, unknown = np.empty((2, counts.n_dates, counts.n_series))
    for dates, _, gaps in counts.slabs():
        unknown[dates] = (shares * (gaps == UNKNOWN)).sum(axis=1)
        known[dates] = counts.arrived[dates] @ shares - unknown[dates]
    return known, unknown


def final_totals(totals: Floats, known: Floats) -> Floats:
    """(date, series), from the share that is known. A date with none takes the nearest earlier one's that has some."""
    telling = known > _TELLING_SHARE
    finals = np.divide(totals, known, out=np.zeros_like(known), where=telling)
    sources = np.maximum.accumulate(np.where(telling, np.arange(len(known))[:, None], telling.argmax(axis=0)))
    return np.take_along_axis(finals, sources, axis=0)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """(date, series): unknown cells, as their usual share of their date's final total."""
    known, unknown = shares_in_gaps(ratios, counts)
    return final_totals(counts.totals, known) * unknown
