"""Development after ``max_delay``."""

import numpy as np

from mtc_fast._types import Floats

# A decay is fitted to the later half of the ratios, and to no fewer than this.
_FEWEST_RATIOS = 3
# Ratios that fade more slowly than this give no finite tail that the data could support.
_SLOWEST_DECAY = 0.95
#: Development has plainly not ended if the last delay adds this share, or a fitted tail would.
UNFINISHED = 0.02


def fitted_tail(ratios: Floats) -> float:
    """Give the tail factor by exponential decay: the product of all later ratios, if ``ratio - 1`` falls geometrically.

    A line is fitted to log(ratio - 1). Ratios of 1 or less show an end of development, and are left out of it. The
    factor is 1 if development has ended, and NaN if the ratios do not fall fast enough.
    """
    late = ratios[-max(_FEWEST_RATIOS, (len(ratios) + 1) // 2) :] - 1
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
