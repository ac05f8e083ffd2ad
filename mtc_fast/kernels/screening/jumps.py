"""The definition of a jump. The default method's kernel runs it at each origin, and the screening runs it on arrays."""

import numpy as np

from mtc_fast.kernels.lanes import SLIGHT, LaneArray, Lanes
from mtc_fast.kernels.policy import portable

#: A date has jumped if it is on course for more than this multiple of the largest recent date before it.
#: It has also jumped if it is on course for less than the smallest, divided by this.
JUMP = 1.7


@portable
def find_ordinary(
    totals: LaneArray, n_dates: int, growth: LaneArray, noise_floor: Lanes, jump: Lanes, ordinary: LaneArray
) -> None:
    """Set ``ordinary`` to each incomplete date's total so far, clipped to the range in which it is no jump.

    All arrays are by horizon. ``totals`` also holds some complete dates, and ``n_dates`` is the number of dates that
    exist. ``growth`` is the final total over the running one. A total within the ``noise_floor`` is never too high.
    ``jump`` is `JUMP`, or a smaller multiple to take its place.
    """
    n_horizons = len(growth)
    largest = np.maximum(totals[n_horizons], 0)
    smallest = largest
    for complete in range(n_horizons + 1, min(n_dates, len(totals))):
        largest = np.maximum(totals[complete], largest)
        smallest = np.minimum(np.maximum(totals[complete], 0), smallest)
    for horizon in range(n_horizons - 1, -1, -1):
        total = totals[horizon]
        grown = np.maximum(growth[horizon], 1)
        most = np.maximum(jump * largest / grown, noise_floor)
        least = smallest / (jump * grown)
        can_jump = (growth[horizon] > 1) & (total > -SLIGHT)
        ordinary[horizon] = np.where(can_jump, np.minimum(np.maximum(total, least), most), total)
        largest = np.maximum(ordinary[horizon] * grown, largest)
        smallest = np.minimum(np.maximum(ordinary[horizon], 0) * grown, smallest)
