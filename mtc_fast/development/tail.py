"""The tail: the last link of a development pattern, which stands for all that comes after ``max_delay``."""

import numpy as np

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.counts.counts import Counts

# A decay is fitted to the later half of the ratios, and to no fewer than this.
_FEWEST_RATIOS = 3
# Ratios that fade more slowly than this give no finite tail that the data could support.
_SLOWEST_DECAY = 0.95
# A ratio that adds less than this share of what the trend of at least so many late ones does is as good as 1.
_NEGLIGIBLE = 0.1
_RATIOS_FOR_TREND = 5
#: Development has plainly not ended if the last delay adds this share, or a fitted tail would.
UNFINISHED = 0.02


def in_proportion(counts: Counts, to_come: Array, filled: Sparse | None, tail: Floats) -> Floats:
    """Give what each feature's tail adds (date, series) if it multiplies the final totals, as in the chain ladder."""
    finals = counts.totals + (0 if filled is None else filled.toarray())
    finals[-counts.max_delay :] += to_come[: len(finals)][::-1]
    return finals * (np.tile(tail, counts.n_locations) - 1)


def _without_negligible(added: Floats) -> Floats:
    """Set to zero what lies far below the trend, which on a log scale would outweigh all the rest.

    The trend is a line through the logarithms by repeated medians (Siegel 1982).
    """
    delays = np.flatnonzero(added > 0)
    if delays.size < _FEWEST_RATIOS:
        return added
    logs = np.log(added[delays])
    apart = np.subtract.outer(delays, delays)
    slopes = (np.subtract.outer(logs, logs)[apart != 0] / apart[apart != 0]).reshape(delays.size, -1)
    levels = logs - np.median(np.median(slopes, axis=1)) * delays
    kept = added.copy()
    kept[delays[levels < np.median(levels) + np.log(_NEGLIGIBLE)]] = 0
    return kept


def fitted_tail(ratios: Floats) -> float:
    """Give the tail factor by exponential decay: the product of all later ratios, if ``ratio - 1`` falls geometrically.

    A line is fitted to log(ratio - 1). Ratios of about 1 or less show an end of development, and are left out of it.
    The factor is 1 if development has ended, and NaN if the ratios do not fall fast enough.
    """
    n_late = max(_FEWEST_RATIOS, (len(ratios) + 1) // 2)
    late = _without_negligible(ratios[-max(n_late, _RATIOS_FOR_TREND) :] - 1)[-n_late:]
    delays = np.flatnonzero(late > 0)
    if 2 * delays.size <= late.size or not (late[-2:] > 0).any():
        return 1.0
    if delays.size < 2:
        return np.nan
    slope, level = np.polyfit(delays, np.log(late[delays]), 1)
    if slope > np.log(_SLOWEST_DECAY):
        return np.nan
    n_later = np.log(np.finfo(np.float32).eps) / slope  # after which a ratio no longer shows
    return float(np.prod(1 + np.exp(level + slope * np.arange(late.size, late.size + n_later))))
