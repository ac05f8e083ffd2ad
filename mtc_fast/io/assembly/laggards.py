"""The search for series whose last valuation in a step is earlier than that of the others."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts
from mtc_fast.io.layouts.rows import BlockRows, marked
from mtc_fast.kernels.fold import SIZE
from mtc_fast.reports.labelled import Labelled


class Laggards(NamedTuple):
    """Marks by series."""

    sometimes: Bools  # it has a cell with early rows alone
    always: Bools  # all its rows are early
    is_unclosed: Bools  # it has no row on time in the step that was stored last


def _of_block(block: BlockRows, cells: Ints, is_early: Bools, closes_stored: Bools) -> Bools:
    n_series = len(block.legend.locations) * len(block.legend.features)
    rows = block.whole()
    keys = cells[rows.pair] * n_series + rows.series
    early = is_early[rows.pair]
    sometimes = marked(np.setdiff1d(keys[early], keys[~early]) % n_series, n_series)
    always = sometimes & ~marked(rows.series[~early], n_series)
    return np.array([sometimes, always, ~marked(rows.series[closes_stored[rows.pair]], n_series)])


def find_laggards(rows: Blocks[BlockRows], cells: Ints, is_early: Bools, closes_stored: Bools) -> Laggards:
    """Find the series that lag. The arrays are by date pair, and pairs of equal ``cells`` follow each other up."""
    return Laggards(*np.hstack(rows.map(_of_block, cells, is_early, closes_stored)))


def _in_last_step(counts: Counts) -> Bools:
    dates, delays = counts.columns
    return counts.sums(np.where(dates + delays == counts.n_dates - 1, 0, -1), 1, SIZE)[0] > 0


def reported_last(stored: Labelled, shape: tuple[int, ...]) -> Bools:
    """Mark the series that have a count in the last stored step, among those of a larger (location, feature)."""
    has_reported = np.zeros(shape, bool)
    n_locations, n_features = stored.counts.shape[:2]
    has_reported[:n_locations, :n_features] = np.concatenate(stored.counts.map(_in_last_step)).reshape(-1, n_features)
    return has_reported.ravel()
