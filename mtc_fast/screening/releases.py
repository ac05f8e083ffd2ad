"""Triangles laid out by release."""

import numpy as np

from mtc_fast._types import Floats


def totals_by_release(running: Floats) -> tuple[Floats, Floats]:
    """Give the totals of the older dates that each release reaches, before it and after it.

    ``running`` is (reporter, date, delay), and both results are (reporter, step, delay from 1 up).
    """
    delays = np.arange(1, running.shape[2])
    dates = np.arange(running.shape[1])[:, None] - delays
    before, after = (running[:, dates.clip(min=0), each] * (dates >= 0) for each in (delays - 1, delays))
    return before, after
