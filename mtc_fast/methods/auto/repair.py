"""The counts that the default learns from: the latest dates, without what would teach it wrong delays.

A missed release, one whose new date came late, and the late counts of a backlog are *merged*: they stay in their
dates' totals, but become gaps. A slow spell and its batch are spread as is usual. A gross change is capped, and what a
fault has left wrong becomes unknown. Those count in full only in the results.
"""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN, Layers, first_column
from mtc_fast.development.gaps import usual_shares
from mtc_fast.screening.backlogs import Backlogs
from mtc_fast.screening.faults import Faults
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.missed import overdue
from mtc_fast.screening.screen import BlockEvents, Events
from mtc_fast.screening.spreading import runs_of, spread_over


def _cells_of(counts: Counts, steps: Ints) -> tuple[Ints, Ints]:
    """List the cells of the releases at some ``steps``: each cell's position in ``steps``, and its column."""
    which, delays = np.nonzero(np.arange(counts.n_delays) <= steps[:, None])
    return which, first_column(steps[which], counts.n_delays) + delays


def _capped(counts: Counts, gross: Findings) -> tuple[Counts, int]:
    """Cap each gross change at its release's bound, and give the counts with the number of cells that were capped."""
    steps, series, bounds = gross
    which, columns = _cells_of(counts, steps)
    values = counts.layers.observed.at(series[which], columns)
    is_gross = np.abs(values) > bounds[which]
    which = which[is_gross]
    cut = np.copysign(bounds[which], values[is_gross])
    observed = counts.layers.observed.replaced(series[which], columns[is_gross], cut)
    return replace(counts, layers=counts.layers._replace(observed=observed)), which.size


def _merged(counts: Counts, missed: Findings, is_backlog: Bools) -> Counts:
    """Turn the overdue releases, and the late counts of backlogs, into gaps.

    The release that follows missed ones counts as a backlog.
    """
    n_series = counts.n_series
    missed_releases = missed.steps * n_series + missed.series  # one flat index for each pair of step and series
    owed = missed_releases[overdue(missed.values, counts.max_delay) > 0]
    steps, features = np.nonzero(is_backlog)
    backlogs = (steps * n_series + features)[:, None] + np.arange(0, n_series, counts.n_features)
    catching_up = np.setdiff1d(missed_releases[missed.steps < counts.n_dates - 1] + n_series, missed_releases)
    releases = np.unique(np.concatenate([owed, backlogs.ravel(), catching_up]))
    if not releases.size:
        return counts
    steps, series = np.divmod(releases, n_series)
    which, columns = _cells_of(counts, steps)
    is_gap = np.isin(releases, owed)[which] | (counts.columns[1, columns] > 0)
    return counts.merged(series[which][is_gap], columns[is_gap])


def _without_unreliable(counts: Counts, unreliable: Bools) -> Counts:
    """Mark as unknown the merged cells of the ``unreliable`` dates (feature, date)."""
    observed, gaps, backlogs = counts.layers
    series, columns, _ = gaps.cells()
    is_unreliable = unreliable[series % counts.n_features, counts.columns[0, columns]]
    cells = series[is_unreliable], columns[is_unreliable]
    zeros = np.zeros(is_unreliable.sum())
    layers = Layers(observed, gaps.replaced(*cells, zeros + UNKNOWN), backlogs.replaced(*cells, zeros))
    return replace(counts, layers=layers)


def _with_gaps_repaired(counts: BlockedCounts, unreliable: Bools) -> BlockedCounts:
    """Spread the backlogs that the table itself holds over their gaps, by the usual shares of the delays.

    The model would otherwise be free to put anything there. The gaps of ``unreliable`` dates become unknown instead.
    """
    if not counts.has_gaps:
        return counts
    reliable = counts.apply(_without_unreliable, unreliable[:, -counts.n_dates :])
    return BlockedCounts.of(reliable.apply(spread_as_usual, usual_shares(counts)))


def _repaired(
    counts: Counts, events: BlockEvents, relative: Floats | None, backlogs: Backlogs, faults: Faults, first_step: int
) -> tuple[Counts, int]:
    """Spread a block's slow spells, cap its gross changes, and merge its missed releases and backlogs."""
    for feature, steps in runs_of(backlogs.is_slow[first_step:].T):
        counts = spread_over(counts, feature, steps, faults.shares(feature))
    gross = events.gross.since(first_step)
    if relative is not None:  # a bound follows from the releases before it
        gross = gross._replace(values=gross.values / relative[first_step + gross.steps - 1, gross.series])
    counts, n_capped = _capped(counts, gross)
    missed = Findings.joined([events.missed, events.late]).since(first_step)
    return _merged(counts, missed, backlogs.is_cleared[first_step:]), n_capped


def repair(
    counts: BlockedCounts, n_dates: int, events: Events, relative: Blocks[Floats] | None = None
) -> tuple[BlockedCounts, int]:
    """Give the last ``n_dates`` dates, repaired for learning, and the number of changes that were capped.

    If the counts are rates, ``relative`` (date, series) is the exposure by which they were divided.
    """
    window = _with_gaps_repaired(counts.last(n_dates), events.faults.unreliable_dates())
    first_step = counts.n_dates - window.n_dates
    blocks, n_capped = window.split(_repaired, events.of_series, relative, events.backlogs, events.faults, first_step)
    return BlockedCounts.of(blocks), sum(n_capped)
