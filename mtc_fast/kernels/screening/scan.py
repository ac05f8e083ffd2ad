"""The one pass over the counts: their sums by date and by release, while a tile is in cache."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.lanes import WIDTH, LaneArray, Lanes, add_lanes, in_all_lanes, lanes_of
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.screening.found import Found, note

#: The facts about a series. Over its dates: the sum of the totals, of their signs, and of their absolute values.
#: Then its smallest change, the largest distance of a count from a whole number, and its resolution.
#: The resolution is the least difference in size between successive releases, or between their first counts.
TOTAL, VOTES, VOLUME, SMALLEST, FRACTION, RESOLUTION = range(6)
N_FACTS = 6
#: The sizes of a release: the sum of its absolute changes, of those that are a date's first, and of the late ones.
ALL, OPENING, LATE = range(3)
#: The sums over a feature's series, by release: sizes, nonempty releases, roots of late sizes, and nonzero late sizes.
SIZE, N_SENDING, LATE_ROOTS, N_LATE = range(4)
#: A running total was too high if it was FAR_OFF times the usual at its delay, and has since fallen by the factor DIP.
#: It was too low if both an earlier total and the latest one are FAR_OFF times as large.
FAR_OFF = 5.0
DIP = 2.0
# Releases that differ by less than this share differ only by rounding.
_ROUNDING = 1e-4


class Sums(NamedTuple):
    """The outputs of the pass. An axis of features repeats for a tile's width, so that any tile is one slice of it."""

    facts: Array  # (fact, series), from TOTAL to RESOLUTION
    latest: (
        Array  # (fact, series), from TOTAL to VOLUME, of the dates that the last release reached. It begins as zeros
    )
    sizes: Array  # (ALL or OPENING, step, series), for the latest steps
    triangles: Floats  # (date, delay, feature): the counts outside gaps
    releases: Floats  # (kind, step, feature), from SIZE to N_LATE
    dips: Found  # by date: the peak from which a running total fell, if it may have been too high or too low
    first_whole_step: int  # the releases before it lack dates that are not among the counts


@helper
def _scan_dates(cells: LaneArray, marks: LaneArray, has_gaps: bool, tile: int, sums: Sums, sizes: Array) -> None:
    """Add a tile's dates to the triangles, dips and facts, and sum its releases into ``sizes``.

    ``sizes`` (kind, step, lane) must begin as zeros. Its layer ALL gets only delay 0, to which LATE is added later.
    """
    n_dates, n_delays, width = sums.triangles.shape
    feature = tile * WIDTH % (width - WIDTH)
    by_step = lanes_of(sizes, 0)
    total = in_all_lanes(0)
    votes = in_all_lanes(0)
    volume = in_all_lanes(0)
    smallest = in_all_lanes(np.inf)
    fraction = in_all_lanes(0)
    for date in range(n_dates):
        running = in_all_lanes(0)
        peak = in_all_lanes(0)
        dipped_from = in_all_lanes(0)
        plunged_from = in_all_lanes(0)
        for delay in range(min(n_delays, n_dates - date)):
            count = cells[date, delay]
            timely = np.where(marks[date, delay] == 0, count, 0) if has_gaps else count
            size = abs(timely)
            add_lanes(sums.triangles, (date * n_delays + delay) * width + feature, timely)
            by_step[LATE if delay else ALL, date + delay] += size
            by_step[OPENING, date + delay] += np.where(peak == 0, size, 0)
            smallest = np.minimum(np.where(size > 0, size, np.inf), smallest)
            fraction = np.maximum(abs(count - np.rint(count)), fraction)
            running += count
            dipped_from = np.where(DIP * abs(running) < peak, peak, dipped_from)
            plunged_from = np.where(FAR_OFF * abs(running) < peak, peak, plunged_from)
            peak = np.maximum(abs(running), peak)
        note(sums.dips, date, tile, np.where(dipped_from > abs(running), dipped_from, plunged_from))
        vote = np.where(running > 0, 1, np.where(running < 0, -1, 0))
        total += running
        votes += vote
        volume += abs(running)
        if date >= n_dates - n_delays:
            latest = lanes_of(sums.latest, tile * WIDTH)
            latest[TOTAL] += running
            latest[VOTES] += vote
            latest[VOLUME] += abs(running)
    facts = lanes_of(sums.facts, tile * WIDTH)
    facts[TOTAL] = total
    facts[VOTES] = votes
    facts[VOLUME] = volume
    facts[SMALLEST] = smallest
    facts[FRACTION] = fraction


@helper
def _difference(size: Lanes, before: Lanes) -> Lanes:
    """Give the difference between two releases, or infinity if they are alike or either is empty."""
    smaller = np.minimum(size, before)
    difference = abs(size - before)
    return np.where((smaller > 0) & (difference > _ROUNDING * smaller), difference, np.inf)


@helper
def _scan_releases(sizes: Array, tile: int, sums: Sums) -> None:
    """Store a tile's release sizes and resolutions, and add its releases to the sums by feature."""
    _, n_steps, width = sums.releases.shape
    feature = tile * WIDTH % (width - WIDTH)
    first_step = sizes.shape[1] - n_steps
    by_step = lanes_of(sizes, 0)
    kept = lanes_of(sums.sizes, tile * WIDTH)
    for step in range(n_steps):
        late = by_step[LATE, first_step + step]
        size = by_step[ALL, first_step + step] + late
        kept[ALL, step] = size
        kept[OPENING, step] = by_step[OPENING, first_step + step]
        add_lanes(sums.releases, (SIZE * n_steps + step) * width + feature, size)
        add_lanes(sums.releases, (N_SENDING * n_steps + step) * width + feature, np.where(size > 0, 1, 0))
        add_lanes(sums.releases, (LATE_ROOTS * n_steps + step) * width + feature, np.sqrt(late))
        add_lanes(sums.releases, (N_LATE * n_steps + step) * width + feature, np.where(late > 0, 1, 0))
    before = in_all_lanes(0)
    opening_before = in_all_lanes(0)
    resolution = in_all_lanes(np.inf)
    for step in range(sums.first_whole_step, sizes.shape[1]):
        size = by_step[ALL, step] + by_step[LATE, step]
        resolution = np.minimum(_difference(size, before), resolution)
        resolution = np.minimum(_difference(by_step[OPENING, step], opening_before), resolution)
        before = size
        opening_before = by_step[OPENING, step]
    lanes_of(sums.facts, tile * WIDTH)[RESOLUTION] = resolution


@kernel
def scan(first_tile: int, cells: Array, marks: Array, sums: Sums, workspace: Array) -> None:
    """Add a strip of tiles, as `Counts.tiles` gives them, to the sums. ``workspace`` is (3, date, lane)."""
    for n in range(cells.shape[0]):
        for kind in range(workspace.shape[0]):
            for step in range(workspace.shape[1]):
                lanes_of(workspace, 0)[kind, step] = 0
        _scan_dates(lanes_of(cells[n], 0), lanes_of(marks[n], 0), marks.shape[0] > 0, first_tile + n, sums, workspace)
        _scan_releases(workspace, first_tile + n, sums)
