"""The quantiles of final totals, from their estimates and their errors, in one pass."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.kernels.policy import helper, kernel

#: An interval is wide if less than this chance lies beyond each end.
WIDE = 0.06
# The groups whose quantiles stay in cache until they are transposed.
_STRIP_GROUPS = 256


@helper
def _widened(offset: float, event_offset: float) -> float:
    """Add the quantile of an independent normal error: in squares to an offset of the same sign, else directly."""
    in_squares = np.copysign(np.sqrt(offset * offset + event_offset * event_offset), offset)
    return in_squares if offset * event_offset > 0 else offset + event_offset


@helper
def _holding(offset: float, level: float, estimate: float, is_whole: bool) -> float:
    """Stretch the end of a wide interval to its estimate. A whole-number end may miss it by up to the tail's chance."""
    tail = min(level, 1 - level)
    side = 1.0 if 2 * level > 1 else -1.0
    reach = np.ceil(side * estimate - tail) - side * estimate if is_whole else 0.0
    return side * reach if (tail < WIDE) & (side * offset < reach) else offset


@kernel
def final_quantiles(
    levels: Floats,
    scores: Floats,
    offsets: Floats,
    variances: Floats,
    estimates: Floats,
    floors: Floats,
    is_whole: Bools,
    out: Floats,
) -> None:
    """Set ``out`` (quantile level, group, date) to the quantiles of the last dates' final totals.

    ``scores`` are the normal scores of the ``levels``. ``offsets`` (quantile level, horizon, group) are those of the
    incomplete dates. The ``variances`` of events, the ``estimates`` and their ``floors`` are (date, group).
    """
    n_dates, n_groups = estimates.shape
    deviations = np.zeros(_STRIP_GROUPS)
    none = np.zeros(_STRIP_GROUPS)
    row = np.zeros(_STRIP_GROUPS)
    for first in range(0, n_groups, _STRIP_GROUPS):
        strip = slice(first, min(first + _STRIP_GROUPS, n_groups))
        whole = is_whole[strip]
        for date in range(n_dates):
            horizon = n_dates - 1 - date
            is_open = horizon < offsets.shape[1]
            estimate = estimates[date, strip]
            floor = floors[date, strip]
            variance = variances[date, strip]
            for i in range(whole.size):
                deviations[i] = np.sqrt(variance[i]) if variance[i] > 0 else 0.0
            for n in range(levels.size):
                level = levels[n]
                score = scores[n]
                offset = offsets[n, horizon, strip] if is_open else none
                for i in range(whole.size):
                    widened = _widened(offset[i], score * deviations[i])
                    quantile = estimate[i] + _holding(widened, level, estimate[i], whole[i])
                    quantile = floor[i] if quantile < floor[i] else quantile
                    quantile = np.rint(quantile) if whole[i] else quantile
                    row[i] = quantile if is_open | (deviations[i] > 0) else estimate[i]
                column = out[n, strip, date]
                for i in range(whole.size):
                    column[i] = row[i]
