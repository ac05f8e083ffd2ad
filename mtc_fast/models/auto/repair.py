"""The counts that the default learns from: the latest dates, without what would teach it wrong delays.

A missed release, and the late counts of a backlog, are *merged*: they stay in their dates' totals, but become gaps.
A gross change is cut down, and what a fault has left wrong becomes unknown. Those count in full only in the results.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import silences
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.counts.layers import UNKNOWN, Layers, first_column
from mtc_fast.counts.silences import FEWEST_PEERS, Releases
from mtc_fast.development.patterns import shares_by_delay
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.kernels.fold import SIZE
from mtc_fast.models.method import Context

#: The model learns from this many dates beyond the incomplete ones. Older ones tell little of today's reporting.
COMPLETE_DATES = 70
# A feature's release clears a backlog if its late changes are this many times the usual.
_BACKLOG = 4.0
# Where they vary much, they must also be this many times the largest peer's.
_UNHEARD_OF = 2.0
# A change is gross if it is this many times the sum of its series' level and the mean release of its feature's series.
_GROSS = 5.0
# That level is the second largest of so many releases, since the largest may be the error that the change takes back.
_RECENT = 11


class Repaired(NamedTuple):
    counts: BlockedCounts
    overdue: Blocks[Ints]  # (origin, series): how many releases in a row each had missed
    is_missed: Bools  # (origin, feature): whether the whole feature had missed the latest
    n_capped: int


def _late_roots(counts: Counts, n_steps: int) -> Floats:
    """(2, step, feature): the sum of the roots of the series' late changes, and the number of series with any."""
    _, delays = counts.columns
    steps = np.where(delays > 0, silences.steps_of(counts, n_steps), -1)  # which leaves delay 0 out
    roots = np.sqrt(counts.layers.observed.sum_columns(steps, n_steps, SIZE))
    return np.array([by_feature(roots, counts.n_features), by_feature(np.sign(roots), counts.n_features)])


def _find_backlogs(counts: BlockedCounts, missed_by_feature: Ints, season: int) -> Bools:
    """(step, feature): the releases that bring far more late counts than their peers did."""
    n_steps = len(missed_by_feature)
    roots, n_series = np.sum(counts.map(_late_roots, n_steps), axis=0)
    late = roots**2 / n_series.clip(min=1)  # summed as roots, so that one gross cell does not make a backlog
    is_backlog = np.zeros(late.shape, bool)
    first_full_step = max(counts.max_delay - (counts.n_dates - n_steps), 0)  # the first releases lack the older dates
    for step in range(first_full_step + FEWEST_PEERS * season, n_steps):
        peers = silences.peers_of(late, step, season)
        median = np.sort(peers[:FEWEST_PEERS], axis=0)[FEWEST_PEERS // 2]
        is_large = (late[step] > _BACKLOG * median) & (peers.min(axis=0) > 0)
        if is_large.any():
            is_backlog[step] = is_large & (silences.is_regular(peers) | (late[step] > _UNHEARD_OF * peers.max(axis=0)))
        # A missed release, and the one after it, are no peers for later ones, so the step before stands in for them.
        # In daily data they stay, since a weekly pattern may change for good.
        if season == 1:
            np.copyto(late[step], late[step - 1], where=missed_by_feature[step - 1 : step + 1].any(axis=0))
    return is_backlog


def _cells_of(counts: Counts, steps: Ints) -> tuple[Ints, Ints]:
    """The cells of some releases: for each cell, the position of its release in that list, and its column."""
    which, delays = np.nonzero(np.arange(counts.n_delays) <= steps[:, None])
    return which, first_column(steps[which], counts.n_delays) + delays


def _gross_releases(sizes: Array, mean_release: Floats) -> tuple[Ints, Ints, Floats]:
    """The steps and series of the releases that exceed their bounds, and those bounds.

    ``sizes`` is (step, series), and ``mean_release`` is (step, feature).
    """
    n_locations = sizes.shape[1] // mean_release.shape[1]
    mean_release = np.tile(mean_release.astype(np.float32), n_locations)
    # The second largest is at least the smaller of the two releases before, which spares most series the sort.
    least_level = np.minimum(sizes[1:-1], sizes[:-2])
    steps, series = np.nonzero(sizes[2:] > _GROSS * (least_level + mean_release[1:-1]))
    steps += 2
    recent = steps[:, None] - np.arange(1, _RECENT + 1)
    level = np.sort(sizes[recent.clip(min=0), series[:, None]] * (recent >= 0), axis=1)[:, -2]
    bounds = _GROSS * (level + mean_release[steps - 1, series])
    is_gross = (level > 0) & (sizes[steps, series] > bounds)  # with no level, a series may just have begun
    return steps[is_gross], series[is_gross], bounds[is_gross]


def _capped(counts: Counts, sizes: Array, mean_release: Floats) -> tuple[Counts, int]:
    """With no change beyond its release's bound. Also the number of cells that were cut."""
    steps, series, bounds = _gross_releases(sizes, mean_release)
    which, columns = _cells_of(counts, steps)
    values = counts.layers.observed.at(series[which], columns)
    is_gross = np.abs(values) > bounds[which]
    which = which[is_gross]
    cut = np.copysign(bounds[which], values[is_gross])
    observed = counts.layers.observed.replaced(series[which], columns[is_gross], cut)
    return replace(counts, layers=counts.layers._replace(observed=observed)), which.size


def _merged(counts: Counts, missed: Ints, is_backlog: Bools) -> Counts:
    """With gaps in place of missed releases, and of the late part of backlogs. The release after a silence is one."""
    is_overdue = silences.overdue(missed, counts.max_delay) > 0  # missed, and not yet taken to have ended
    is_late = np.tile(is_backlog, counts.n_locations)
    is_late[1:] |= (missed[:-1] > 0) & (missed[1:] == 0)
    steps, series = np.nonzero(is_overdue | is_late)
    if not steps.size:
        return counts
    which, columns = _cells_of(counts, steps)
    is_gap = is_overdue[steps, series][which] | (counts.columns[1, columns] > 0)
    return counts.merged(series[which][is_gap], columns[is_gap])


def _without_spoiled(counts: Counts, spoiled: Bools) -> Counts:
    """With the merged cells of some dates (feature, date) unknown."""
    observed, gaps, backlogs = counts.layers
    series, columns, _ = gaps.cells()
    is_spoiled = spoiled[series % counts.n_features, counts.columns[0, columns]]
    cells = series[is_spoiled], columns[is_spoiled]
    zeros = np.zeros(is_spoiled.sum())
    layers = Layers(observed, gaps.replaced(*cells, zeros + UNKNOWN), backlogs.replaced(*cells, zeros))
    return replace(counts, layers=layers)


def _with_gaps_mended(counts: BlockedCounts, spoiled: Bools) -> BlockedCounts:
    """A backlog of the table's own is spread over its gaps, or the model would be free to put anything there."""
    if not counts.has_gaps:
        return counts
    ratios = development_ratios(pooled_sums(counts, counts.n_dates))
    shares = shares_by_delay(ratios).clip(min=0)
    unspoiled = counts.apply(_without_spoiled, spoiled[:, -counts.n_dates :])
    return BlockedCounts.of(unspoiled.apply(spread_as_usual, shares))


def _capped_and_merged(
    counts: Counts, releases: Releases, missed: Ints, mean_release: Floats, is_backlog: Bools
) -> tuple[Counts, int]:
    counts, n_capped = _capped(counts, releases.sizes, mean_release)
    return _merged(counts, missed, is_backlog), n_capped


def _overdue_at_origins(missed: Ints, n_origins: int, max_delay: int) -> Ints:
    return silences.overdue(missed[-n_origins:], max_delay)


def repair(counts: BlockedCounts, n_origins: int, context: Context) -> Repaired:
    """The dates that the last ``n_origins`` origins need. It keeps nothing from one call to the next."""
    window = counts.last(counts.max_delay + COMPLETE_DATES + n_origins - 1)
    found = silences.find_silences(counts, window.n_dates, context.season)
    is_backlog = _find_backlogs(counts, found.missed_by_feature, context.season)
    mean_release = found.features.sizes.cumsum(axis=0) / found.features.spoken.cumsum(axis=0).clip(min=1)
    window = _with_gaps_mended(window, context.spoiled)
    blocks, n_capped = window.split(_capped_and_merged, found.releases, found.missed, mean_release, is_backlog)
    overdue = found.missed.apply(_overdue_at_origins, n_origins, counts.max_delay)
    is_missed = found.missed_by_feature[-n_origins:] > 0
    return Repaired(BlockedCounts.of(blocks), overdue, is_missed, sum(n_capped))
