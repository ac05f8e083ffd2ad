"""Missed releases and gross corrections, mended before anything is learned from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column
from mtc_fast.kernels.fold import PRESENCE, SIZE
from mtc_fast.models.auto.holidays import affected
from mtc_fast.models.auto.releases import LATE, Reporters, by_series, judged
from mtc_fast.models.fitted import Context
from mtc_fast.uncertainty.past import first_origin

#: The model learns from this many dates beyond the incomplete ones. Older ones tell little of today's reporting.
COMPLETE_DATES = 70
# A change is gross if it is so many times a series' recent releases, plus so many of its feature's usual changes.
_GROSS, _GROSS_FLOOR = 3.0, 10.0
# Of this many releases the second largest counts, since the largest may be the error that the change takes back.
_RECENT = 11


class Repaired(NamedTuple):
    counts: BlockedCounts  # the training window, with missed releases as gaps and gross corrections capped
    reporters: Reporters
    n_capped: int

    def trimmed(self) -> "Repaired":
        """Without the dates that only earlier origins needed."""
        return self._replace(counts=self.counts.last(self.counts.max_delay + COMPLETE_DATES))


def _steps(counts: Counts, n_steps: int) -> Ints:
    """For each column, its step among the last ``n_steps``, which is negative if it is earlier."""
    return counts.columns.sum(axis=0) - (counts.n_dates - n_steps)


def _measure(counts: Counts, n_steps: int) -> tuple[Floats, Floats]:
    """(step, measure, reporter) for this block's part of each feature, and its locations. The last counts series."""
    (observed, gaps, _), steps = counts.layers, _steps(counts, n_steps)
    sizes = observed.sum_columns(steps, n_steps, SIZE)
    n_cells = observed.sum_columns(steps, n_steps, PRESENCE)
    if counts.has_gaps:  # an unknown count is not silence
        n_cells += gaps.sum_columns(steps, n_steps) > 0
    late = np.sqrt(observed.sum_columns(np.where(counts.columns[1] > 0, steps, -1), n_steps, SIZE))
    late[: max(counts.max_delay - counts.n_dates + n_steps, 0)] = np.nan  # the first releases lack older dates
    measures = [each.reshape(n_steps, -1, counts.n_features) for each in (n_cells, sizes, late, np.sign(late))]
    by_feature = np.stack([np.ones(counts.n_locations) @ each for each in measures], axis=1)
    return by_feature, np.stack([each @ np.ones(counts.n_features) for each in measures], axis=1)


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


def _capped(counts: Counts, suspects: tuple[Ints, Ints, Floats]) -> tuple[Counts, int]:
    ages, series, bounds = suspects
    which, series, columns = _cells(counts, counts.n_dates - 1 - ages, series)
    values, bounds = counts.layers.observed.at(series, columns), bounds[which]
    gross = np.abs(values) > bounds
    observed = counts.layers.observed.replaced(series[gross], columns[gross], np.copysign(bounds, values)[gross])
    return replace(counts, layers=counts.layers._replace(observed=observed)), int(gross.sum())


def _merged(counts: Counts, whole: Bools, late: Bools) -> Counts:
    """With gaps in place of the ``whole`` releases (step, series), and of the ``late`` part of others."""
    steps, series = np.nonzero(whole | late)
    inside = steps >= len(whole) - counts.n_dates
    steps, series = steps[inside], series[inside]
    which, rows, columns = _cells(counts, steps + counts.n_dates - len(whole), series)
    chosen = whole[steps, series][which] | (counts.columns[1, columns] > 0)
    return counts.merged(rows[chosen], columns[chosen])


def _mend(counts: Counts, window: Counts | None, floors: Floats, features: Bools, places: Bools) -> tuple[Counts, int]:
    """The ``window`` with the last steps of the counts. The masks are (whole or late, step, reporter)."""
    suspects = _suspects(counts, floors)
    if window is not None:
        new = np.flatnonzero(_steps(counts, len(floors)) >= 0)
        counts = window.extended(counts.layers.select(new), len(floors))
    counts, n_capped = _capped(counts, suspects)
    if features.any() or places.any():
        whole, late = by_series(features, places.transpose(1, 2, 0))
        counts = _merged(counts, whole, late)
    return counts, n_capped


def judge_releases(before: Repaired | None, counts: BlockedCounts, context: Context) -> tuple[Repaired, Ints]:
    """The newest release mended, or without ``before`` all that a backtest needs.

    Also the releases that each reporter has missed in a row, at each origin that is new.
    """
    n_origins = 1 if before else counts.n_dates - first_origin(counts) + 1
    counts = counts if before else counts.last(counts.max_delay + COMPLETE_DATES + n_origins - 1)
    n_steps, n_features, season = 1 if before else counts.n_dates, counts.n_features, context.season
    parts = counts.map(_measure, n_steps)
    measures = np.concatenate([sum(part[0] for part in parts), *(part[1] for part in parts)], axis=2)
    # The late part is summed as roots, so that one gross cell does not make a backlog of its whole release.
    measures[:, LATE] = measures[:, LATE] ** 2 / measures[:, -1].clip(min=1)
    reporters, verdicts, floors, overdue = before.reporters if before else Reporters.empty(counts, season), [], [], []
    for release, is_holiday in zip(measures[:, :-1], affected(context.holidays, season)[-n_steps:], strict=True):
        floors.append(_GROSS_FLOOR * reporters.usual_change(n_features))
        reporters, verdict = judged(reporters, release, counts, season, is_holiday)
        verdicts.append(verdict)
        overdue.append(reporters.overdue(counts.max_delay))
    masks, window = np.stack(verdicts, axis=1), before.counts.blocks if before else None
    by_location = counts.stored.cut(masks[..., n_features:].transpose(2, 0, 1))
    blocks, n_capped = counts.split(_mend, window, np.array(floors), masks[..., :n_features], by_location)
    repaired = Repaired(BlockedCounts.of(blocks), reporters, sum(n_capped, before.n_capped if before else 0))
    repaired = repaired._replace(counts=repaired.counts.last(counts.n_dates))
    return repaired.trimmed() if before else repaired, np.array(overdue[-n_origins:])
