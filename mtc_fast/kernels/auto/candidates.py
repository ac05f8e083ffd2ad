"""A series' candidates and their blend, at each of several origins, while its cells are in cache."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.auto.carrying import ADDED, BEFORE, BY_DELAY, TOTAL, UNKNOWN, carry, is_unknown
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.threads import block_range, in_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

#: The components of each model. Twelve fill the registers in one pass over the counts.
RANK = 12
N_MODELS, N_CORRECTIONS, N_BASELINES = 2, 3, 3
N_CANDIDATES = N_BASELINES + N_MODELS * N_CORRECTIONS
#: Sums over a series' cells, which a model gives for each horizon: its own date so far, nearby dates so far, the delays
#: that it still awaits on other dates, and what is to come. One more follows them: all delays on those other dates.
OWN, NEARBY, LATE, TO_COME = range(4)


class Shared(NamedTuple):
    """What all locations share. The first axis of each is the origin."""

    feature: Floats  # (feature, component), with the models side by side
    date: Floats  # (horizon, component), as far back as any sum looks
    delay: Floats
    sums: Array  # (component, sum), in float32 and filled up to whole vectors
    priors: Floats  # (feature, model, sum): added to both sides of each ratio of observed to modelled counts
    pooled_growth: Floats  # (feature, horizon): the final total over the running one, less 1
    missed: Ints  # by feature: the releases that are overdue


class Settings(NamedTuple):
    ladder_window: int
    nearness: float  # a date's weight relative to one that is a step nearer
    ladder_cap: float
    newcomer_size: float
    silence_tail: float


@helper
def _mend_totals(
    cells: Array,
    marks: Array,
    n_dates: int,
    row: Array,
    date: Floats,
    delay: Floats,
    missed: int,
    totals: Floats,
    overdue: Floats,
) -> None:
    """Add the last model's estimates of unknown cells and of ``missed`` releases to the totals, by horizon."""
    max_delay = delay.shape[0] - 1
    for h in range(min(totals.size, n_dates)):
        t = n_dates - 1 - h
        for k in range(min(h, max_delay) + 1):
            is_overdue = h < max_delay and h - k < missed
            if is_overdue or (marks[t, k] == UNKNOWN and is_unknown(marks, t, k, n_dates)):
                modelled = 0.0
                for r in range(row.size - RANK, row.size):
                    modelled += row[r] * date[h, r] * delay[k, r]
                if is_overdue:
                    overdue[h] += modelled - (cells[t, k] if marks[t, k] else 0.0)
                else:
                    totals[h] += modelled
        if h < max_delay:
            overdue[h] = max(overdue[h], 0.0)
            totals[h] += overdue[h]


@helper
def _is_newcomer(totals: Floats, n_horizons: int, least: float) -> bool:
    """Whether a series has nothing on any complete date, and at ``least`` so much on each date since it began."""
    total, n_begun = 0.0, 1
    for h in range(totals.size - 1, -1, -1):
        if totals[h] != 0 and h >= n_horizons:
            return False
        total, n_begun = total + totals[h], max(n_begun, (h + 1) * (totals[h] != 0))
    return total >= least * n_begun


@helper
def _candidates(
    totals: Floats,
    sums: Floats,
    modelled: Array,
    priors: Floats,
    pooled_growth: Floats,
    settings: Settings,
    work: Floats,
    values: Floats,
) -> None:
    """Fill ``values`` (candidate, horizon) from one series' observed and ``modelled`` sums."""
    n_horizons, nearness = values.shape[1], settings.nearness
    newer, older, later, growth = 0.0, 0.0, 0.0, 1.0
    for h in range(totals.size - 1, -1, -1):
        older = nearness * older + totals[h]
        if h < n_horizons:
            before, added = sums[BEFORE, h + 1], sums[ADDED, h + 1]
            growth *= max(1 + added / before, 0.0) if before > 1e-9 * abs(added) else 1.0
            later += sums[BY_DELAY, h + 1]
            work[NEARBY, h], work[LATE, h], work[OWN, h], work[TO_COME, h] = older, max(later, 0.0), growth - 1, 0.0
    for h in range(1, n_horizons):
        newer = nearness * (newer + totals[h - 1])
        work[NEARBY, h] += newer
    for m in range(N_MODELS):
        prior, first = priors[m, -1], N_BASELINES + m * N_CORRECTIONS
        level = (max(later + sums[BY_DELAY, 0], 0.0) + prior) / (modelled[m, np.uint64(4 * n_horizons)] + prior)
        for h in range(n_horizons):
            own = np.uint64(OWN * n_horizons + h)
            near = np.uint64(NEARBY * n_horizons + h)
            late = np.uint64(LATE * n_horizons + h)
            to_come = modelled[m, np.uint64(TO_COME * n_horizons + h)]
            by_own = to_come * (totals[h] + priors[m, own]) / (modelled[m, own] + priors[m, own])
            by_near = to_come * (work[NEARBY, h] + priors[m, near]) / (modelled[m, near] + priors[m, near])
            by_late = by_near * (work[LATE, h] + priors[m, late]) / (modelled[m, late] * level + priors[m, late])
            values[first, h], values[first + 1, h], values[first + 2, h] = by_own, by_near, by_late
            work[TO_COME, h] = max(max(work[TO_COME, h], by_own), max(by_near, by_late))
    is_new = _is_newcomer(totals, n_horizons, settings.newcomer_size)
    for h in range(n_horizons):
        cap, pooled = settings.ladder_cap * work[TO_COME, h], totals[h] * pooled_growth[h]
        values[0, h], values[1, h], values[2, h] = 0.0, min(pooled, cap), min(totals[h] * work[OWN, h], cap)
        for c in range(N_CANDIDATES * (is_new and totals[h] > 0)):
            values[c, h] = pooled


class _Scratch(NamedTuple):
    sums: Floats  # see `carry`
    totals: Floats  # by horizon
    row: Array  # the product of the location's and the feature's
    modelled: Array  # (model, sum)
    work: Floats
    values: Floats  # (candidate, horizon), and then what is overdue


@routine
def _model_sums(code: Code, row: Memory, factor: Memory, n_sums: Index, out: Memory) -> None:
    """out[m] = row[m's components] @ factor[m's components]."""
    for first in code.range(0, n_sums, code.lanes):
        for m in range(N_MODELS):
            total = code.accumulator(code.zeros(code.lanes))
            for r in range(m * RANK, (m + 1) * RANK):
                total.add_product(row.splat(r, code.lanes), factor.load(n_sums * r + first, code.lanes))
            out.store(n_sums * m + first, total.value)


@helper
def _at_origin(
    cells: Array, marks: Array, has_gaps: bool, n_dates: int, origin: int, location: Floats, f: int, missed: int,
    shared: Shared, settings: Settings, scratch: _Scratch,
) -> None:  # fmt: skip
    """The candidates of one series of feature ``f``, whose sums have been carried to ``n_dates``."""
    sums, totals, row, modelled, work, values = scratch
    for r in range(N_MODELS * RANK):
        row[r] = location[r] * shared.feature[origin, f, r]
    _model_sums(row, shared.sums[origin], modelled.shape[1], modelled)
    for h in range(min(totals.size, n_dates)):
        totals[h] = sums[TOTAL, np.uint64(n_dates - 1 - h)]
    for h in range(n_dates, totals.size):
        totals[h] = 0.0
    for h in range(values.shape[1]):
        values[N_CANDIDATES, h] = 0.0
    if has_gaps:
        _mend_totals(
            cells, marks, n_dates, row, shared.date[origin], shared.delay[origin], missed, totals, values[N_CANDIDATES]
        )
    for h in range(totals.size):
        totals[h] = max(totals[h], 0.0)
    _candidates(
        totals, sums, modelled, shared.priors[origin, f], shared.pooled_growth[origin, f], settings, work, values
    )


@helper
def _series(
    cells: Array, marks: Array, series: int, location: Floats, missed: Ints, shared: Shared, settings: Settings,
    weights: Floats, scratch: _Scratch, out: Array,
) -> None:  # fmt: skip
    (n_origins, n_features, n_horizons), values, has_gaps = shared.pooled_growth.shape, scratch.values, False
    place, f = divmod(series, n_features)
    for t in range(marks.shape[0]):
        for k in range(marks.shape[1]):
            has_gaps |= marks[t, k] != 0
    for origin in range(n_origins):
        n_dates = cells.shape[0] - n_origins + 1 + origin
        n_missed = max(missed[place, origin], shared.missed[origin, f])
        carry(cells, marks, has_gaps, n_dates - 1 if origin else 0, n_dates, settings.ladder_window, scratch.sums)
        _at_origin(
            cells, marks, has_gaps, n_dates, origin, location[place, origin], f, n_missed, shared, settings, scratch
        )
        for h in range(n_horizons):
            if weights.size:
                blend = 0.0
                if n_missed:  # what is overdue, times the chance that the silence ends before it is too late
                    lasting = (n_missed / (n_missed + n_horizons - h)) ** settings.silence_tail
                    blend = values[N_CANDIDATES, h] * (1 - lasting)
                for c in range(N_CANDIDATES):
                    blend += weights[origin, f, h, c] * values[c, h]
                out[origin, 0, h, np.uint64(series)] = blend
            else:
                for c in range(N_CANDIDATES + 1):
                    out[origin, c, h, np.uint64(series)] = values[c, h]


@in_blocks
def predict(
    block: int, n_blocks: int, cells: Array, marks: Array, first_series: int, location: Floats, missed: Ints,
    shared: Shared, settings: Settings, weights: Floats, out: Array,
) -> None:  # fmt: skip
    """Predict a run of series, whose ``cells`` and ``marks`` are (series, date, delay), at their last origins.

    With ``weights`` (origin, feature, horizon, candidate), ``out`` (origin, 1, horizon, series) gets their blend. With
    none, its second axis gets each candidate, and then what is overdue.
    """
    n_horizons = out.shape[2]
    scratch = _Scratch(
        np.empty((4, max(cells.shape[1], cells.shape[2]))),
        np.empty(shared.date.shape[1]),
        np.empty(N_MODELS * RANK, np.float32),
        np.empty((N_MODELS, shared.sums.shape[2]), np.float32),
        np.empty((4, n_horizons)),
        np.empty((N_CANDIDATES + 1, n_horizons)),
    )
    first, last = block_range(block, n_blocks, cells.shape[0])
    for n in range(first, last):
        _series(cells[n], marks[n], first_series + n, location, missed, shared, settings, weights, scratch, out)
