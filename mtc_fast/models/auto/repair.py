"""Missed releases and gross corrections, mended before anything is learned from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import MERGED, Layers, first_column
from mtc_fast.kernels.fold import PRESENCE, SIZE
from mtc_fast.models.auto import senders
from mtc_fast.models.auto.senders import Senders, by_series

# A change is gross if it is so many times a series' recent releases, plus so many of its feature's usual changes.
_GROSS, _GROSS_FLOOR = 3.0, 10.0
# Of this many releases the second largest counts, since the largest may be the error that the change takes back.
_RECENT = 11


class Repaired(NamedTuple):
    counts: BlockedCounts  # the training window, with missed releases as gaps and gross corrections capped
    senders: Senders
    n_capped: int


def _steps(counts: Counts, n_steps: int) -> Ints:
    """For each column, its step among the last ``n_steps``, which is negative if it is earlier."""
    return counts.columns.sum(axis=0) - (counts.n_dates - n_steps)


def _measure(counts: Counts, n_steps: int) -> tuple[Floats, Floats]:
    """(step, measure, sender) for the last steps: this block's part of each feature, and its locations."""
    (observed, gaps, _), steps = counts.layers, _steps(counts, n_steps)
    sizes = observed.sum_columns(steps, n_steps, SIZE)
    n_cells = observed.sum_columns(steps, n_steps, PRESENCE)
    if counts.has_gaps:  # an unknown count is not silence
        n_cells += gaps.sum_columns(steps, n_steps) > 0
    prompt = observed.sum_columns(np.where(counts.columns[1] == 0, steps, -1), n_steps, SIZE)
    measures = [each.reshape(n_steps, -1, counts.n_features) for each in (n_cells, sizes, prompt)]
    by_feature = np.stack([np.ones(counts.n_locations) @ each for each in measures], axis=1)
    by_location = np.stack([each @ np.ones(counts.n_features) for each in measures], axis=1)
    for sums in (by_feature, by_location):
        sums[:, senders.LATE] = sums[:, senders.SIZE] - sums[:, senders.LATE]
    return by_feature, by_location


def _cells(counts: Counts, steps: Ints, series: Ints) -> tuple[Ints, Ints, Ints]:
    """Every cell of some series' releases, as positions in those lists, series and columns."""
    which, delays = np.nonzero(np.arange(counts.n_delays) <= steps[:, None])
    return which, series[which], first_column(steps[which], counts.n_delays) + delays


def _suspects(counts: Counts, floors: Floats) -> tuple[Ints, Ints, Floats]:
    """The releases that could hold a gross change, by age and series, and their bounds."""
    n_steps = len(floors)
    sizes = counts.layers.observed.sum_columns(_steps(counts, n_steps + _RECENT), n_steps + _RECENT, SIZE)
    floors = np.tile(floors, counts.n_locations)
    least = np.minimum(sizes[_RECENT - 1 : -1], sizes[_RECENT - 2 : -2])  # a quick bound on the level
    steps, series = np.divmod(np.flatnonzero(sizes[_RECENT:] > _GROSS * least + floors), counts.n_series)
    level = np.sort(sizes[steps[:, None] + np.arange(_RECENT), series[:, None]], axis=1)[:, -2]
    bounds = _GROSS * level + floors[steps, series]
    kept = (level > 0) & (sizes[steps + _RECENT, series] > bounds)  # with no level, a series may just have begun
    return n_steps - 1 - steps[kept], series[kept], bounds[kept]


def _capped(counts: Counts, ages: Ints, series: Ints, bounds: Floats) -> tuple[Counts, int]:
    which, series, columns = _cells(counts, counts.n_dates - 1 - ages, series)
    values, bounds = counts.layers.observed.at(series, columns), bounds[which]
    gross = np.abs(values) > bounds
    observed = counts.layers.observed.replaced(series[gross], columns[gross], np.copysign(bounds, values)[gross])
    return replace(counts, layers=counts.layers._replace(observed=observed)), int(gross.sum())


def _merged(counts: Counts, whole: Bools, late: Bools) -> Counts:
    """With lumps in place of the ``whole`` releases (step, series), and of the ``late`` part of others."""
    steps, series = np.nonzero(whole | late)
    inside = steps >= len(whole) - counts.n_dates
    steps, series = steps[inside], series[inside]
    which, rows, columns = _cells(counts, steps + counts.n_dates - len(whole), series)
    observed, gaps, lumps = counts.layers
    chosen = (whole[steps, series][which] | (counts.columns[1, columns] > 0)) & (gaps.at(rows, columns) == 0)
    cells = rows[chosen], columns[chosen]
    values = observed.at(*cells)
    moved = cells[0][values != 0], cells[1][values != 0]
    layers = Layers(
        observed.replaced(*moved, np.zeros(moved[0].size)),
        gaps.replaced(*cells, np.full(values.size, float(MERGED))),
        lumps.replaced(*moved, values[values != 0]),
    )
    return replace(counts, layers=layers)


def _mend(
    counts: Counts, window: Counts | None, floors: Floats, by_feature: Bools, by_location: Bools
) -> tuple[Counts, int]:
    """The ``window`` with the last steps of the counts. The masks are (whole or late, step, sender)."""
    suspects = _suspects(counts, floors)
    if window is not None:
        new = np.flatnonzero(_steps(counts, len(floors)) >= 0)
        counts = window.extended(counts.layers.select(new), len(floors))
    counts, n_capped = _capped(counts, *suspects)
    if by_feature.any() or by_location.any():
        counts = _merged(counts, *by_series(by_feature, by_location.transpose(1, 2, 0)))
    return counts, n_capped


def repaired(before: Repaired | None, counts: BlockedCounts, season: int) -> tuple[Repaired, list[Senders]]:
    """All steps of the counts mended, or with ``before`` only the last. Also the senders as they were at each."""
    n_steps, n_features = 1 if before else counts.n_dates, counts.n_features
    parts = counts.map(_measure, n_steps)
    releases = np.concatenate([sum(part[0] for part in parts), *(part[1] for part in parts)], axis=2)
    states = [before.senders if before else Senders.empty(counts, season)]
    masks = np.zeros((2, senders.LONGEST_SLOW_RUN + n_steps, releases.shape[2]), bool)
    floors = np.empty((n_steps, n_features))
    for step, release in zip(range(-n_steps, 0), releases, strict=True):
        floors[step] = _GROSS_FLOOR * states[-1].usual_change(n_features)
        state, verdict = senders.judged(states[-1], release, counts, season)
        states[-1:] = states[-1]._replace(releases=releases[:0]), state  # only the last is judged from again
        masks[:, step] = verdict.missing, verdict.backlog
        for feature in np.flatnonzero(verdict.n_slow):
            masks[0, step - verdict.n_slow[feature] : step, feature] = True
    window = before.counts.blocks if before else None
    by_location = counts.stored.cut(masks[..., n_features:].transpose(2, 0, 1))
    blocks, n_capped = counts.split(_mend, window, floors, masks[..., :n_features], by_location)
    return Repaired(BlockedCounts.of(blocks), states[-1], sum(n_capped, before.n_capped if before else 0)), states[1:]
