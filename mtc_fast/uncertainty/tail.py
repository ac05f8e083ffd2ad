"""The error of a tail. No data shows it, so it is a stated share of what the tail adds, and common to all dates."""

from collections.abc import Sequence

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.uncertainty.quantiles import normal_scores

# What a tail adds is lognormal with this sigma, so that its 95% interval is about 0.4 to 2 times that amount.
_SIGMA = 0.4


def with_tail(estimate: Floats, quantiles: Floats, levels: Sequence[float], added: Floats, factor: Floats) -> Floats:
    """Give the quantiles (quantile level, ...) of final totals to which a tail of some ``factor`` has ``added``.

    The totals' own errors grow with the tail. The tail's error is independent of them, so the two add in squares.
    """
    scores = np.multiply.outer(normal_scores(np.array(levels)), np.sign(added))
    of_tail = added * np.expm1(_SIGMA * scores - _SIGMA**2 / 2)
    own = factor * (quantiles - estimate)
    squares = own * np.abs(own) + of_tail * np.abs(of_tail)
    moved = estimate + added + np.sign(squares) * np.sqrt(np.abs(squares))
    return np.select([added > 0, added < 0], [np.maximum(moved, quantiles), np.minimum(moved, quantiles)], quantiles)
