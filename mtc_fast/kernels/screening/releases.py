"""The tests for missed and for gross releases, which compare each release with its reporter's earlier ones.

Sizes are (step, reporter), with the reporters padded to whole tiles. Each axis of features comes from `along_lanes`.
"""

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.lanes import SLIGHT, WIDTH, LaneArray, Lanes, in_all_lanes, lanes_of
from mtc_fast.kernels.policy import helper, kernel, portable
from mtc_fast.kernels.screening.found import Found, note
from mtc_fast.kernels.vectors import prefetch

#: A release is compared with this many earlier ones, its *reference releases*. In daily data they share its weekday.
N_REFERENCES = 6
#: With fewer reference releases, nothing is judged. The median of this many of the latest is a reporter's *level*.
FEWEST_REFERENCES = 3
# A reporter is steady if the root of its level is this many times the root's mean change between reference releases.
_STEADY = 3.5
# Among many reporters some look steady by chance, so steadiness is also judged over up to this many reference releases.
_MANY_REFERENCES = 18
# Amounts and overdispersed counts come up empty far more often than their resolutions suggest.
# That chance falls by a factor of e when (root of the size / mean change of that root)² rises by about this much.
_STEADINESS_PER_LOG_TRY = 2.0
# A shorter stretch of reference releases is judged as if the number of reporters were raised to this power.
_SHORT_STRETCH_POWER = 3
# A change is gross if it is this many times the sum of its series' level and the mean release of its feature's series.
_GROSS = 5.0
# That level is the second largest of this many releases, since the largest may be the error that the change takes back.
_RECENT = 11
_TILES_AHEAD = 2


@helper
def _prefetch_ahead(sizes: Array, step: int, tile: int) -> None:
    """Prefetch a later tile's release. The processor cannot follow a stream for every step."""
    prefetch(sizes, step * sizes.shape[1] + (tile + _TILES_AHEAD) * WIDTH)


@portable
def level_of(sizes: LaneArray, step: int, season: int) -> Lanes:
    """Give a reporter's level: the median size of a release's three latest reference releases."""
    first = sizes[step - season]
    second = sizes[step - 2 * season]
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), sizes[step - 3 * season]))


@portable
def is_steady(sizes: LaneArray, step: int, season: int) -> Lanes:
    """Tell whether a release's references are all nonempty, and so alike that chance would hardly leave it empty."""
    n_references = min(N_REFERENCES, step // season)
    smallest = sizes[step - season]
    changes = 0 * smallest
    for back in range(2, n_references + 1):
        size = sizes[step - back * season]
        changes = changes + abs(np.sqrt(size) - np.sqrt(sizes[step - (back - 1) * season]))
        smallest = np.minimum(size, smallest)
    return (smallest > 0) & (np.sqrt(level_of(sizes, step, season)) * (n_references - 1) > _STEADY * changes)


@helper
def _is_significant(sizes: LaneArray, references: LaneArray, step: int, season: int, n_tries: int) -> Lanes:
    """Tell whether the reference releases are too steady to be so by chance in any of ``n_tries`` reporters.

    Steadiness is measured on the square roots of the sizes. The chance of n small changes is about their mean relative
    size, to the power n. A reference that only stands in for a disturbed release does not count towards n.

    Any stretch of the latest references may pass, so that an unsteady start is forgotten. One that is shorter than the
    longest must be far less likely.
    """
    n_references = min(_MANY_REFERENCES, step // season)
    changes = in_all_lanes(0)
    n_changes = in_all_lanes(0)
    n_passed = in_all_lanes(0)
    for back in range(1, n_references):
        own = step - back * season
        later = np.sqrt(references[own])
        earlier = np.sqrt(references[own - season])
        changes += 2 * abs(later - earlier) / (later + earlier + SLIGHT)
        n_changes = np.where(references[own] == sizes[own], n_changes + 1, n_changes)
        if back + 1 < min(N_REFERENCES, n_references):
            continue
        tries = float(n_tries) if back + 1 == n_references else float(n_tries) ** _SHORT_STRETCH_POWER
        mean_change = changes / back
        n_lucky = in_all_lanes(tries)
        for n in range(back):
            n_lucky = np.where(n_changes > n, n_lucky * mean_change, n_lucky)
        is_steady_enough = _STEADINESS_PER_LOG_TRY * np.log(tries) * mean_change * mean_change < 1
        n_passed = np.where((n_lucky <= 1) & is_steady_enough, n_passed + 1, n_passed)
    return n_passed > 0


@kernel
def missed_in_a_row(
    sizes: Array, least: Array, n_tries: int, excused: Array, season: int, workspace: Array, found: Found
) -> None:
    """Note how many consecutive releases each reporter has missed, up to and including each step.

    A run of missed releases begins only at a level above ``least`` (1, feature), in a reporter that has been too steady
    for chance among ``n_tries`` reporters.

    A missed release, the backlog after it, and one that is ``excused`` (step, feature) are no references for later
    ones. In daily data they stay references, since a weekly pattern may change for good. ``workspace`` is (step, lane).
    """
    n_features = least.shape[1] - WIDTH
    references = lanes_of(workspace, 0)
    for tile in range(sizes.shape[1] // WIDTH):
        feature = tile * WIDTH % n_features
        least_level = lanes_of(least, feature)[0]
        run = in_all_lanes(0)
        for step in range(sizes.shape[0]):
            _prefetch_ahead(sizes, step, tile)
            size = lanes_of(sizes, tile * WIDTH)[step]
            references[step] = size
            if step < FEWEST_REFERENCES * season:
                continue
            before = run
            run = np.where((size == 0) & (before > 0), before + 1, 0)
            may_begin = (size == 0) & (before == 0) & (level_of(references, step, season) > least_level)
            if np.any(may_begin):
                may_begin = may_begin & is_steady(references, step, season)
            if np.any(may_begin):
                is_significant = _is_significant(lanes_of(sizes, tile * WIDTH), references, step, season, n_tries)
                run = np.where(may_begin & is_significant, 1, run)
            note(found, step, tile, run)
            if season == 1:
                is_disturbed = run + before + lanes_of(excused, feature)[step] > 0
                references[step] = np.where(is_disturbed, references[step - 1], size)


@kernel
def gross_releases(sizes: Array, mean_release: Array, found: Found) -> None:
    """Note each release that is large enough to hold a gross change, with the bound that it exceeds.

    ``mean_release`` (step, feature) is the mean nonempty release up to each step.
    """
    n_features = mean_release.shape[1] - WIDTH
    for tile in range(sizes.shape[1] // WIDTH):
        own = lanes_of(sizes, tile * WIDTH)
        for step in range(2, sizes.shape[0]):
            _prefetch_ahead(sizes, step, tile)
            usual = lanes_of(mean_release, tile * WIDTH % n_features)[step - 1]
            largest = np.maximum(own[step - 1], own[step - 2])
            level = np.minimum(own[step - 1], own[step - 2])
            if not np.any(own[step] > _GROSS * (level + usual)):  # the earlier releases could only raise the level
                continue
            for earlier in range(max(step - _RECENT, 0), step - 2):
                level = np.maximum(np.minimum(own[earlier], largest), level)
                largest = np.maximum(own[earlier], largest)
            bound = _GROSS * (level + usual)
            # A series with no level may be new, or have had only gaps, so nothing in it counts as gross.
            note(found, step, tile, np.where((level > 2 * SLIGHT) & (own[step] > bound), bound, 0))
