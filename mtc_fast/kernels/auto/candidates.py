"""A series' candidates and their blend, at each of several origins, while its cells are in cache."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.auto.carrying import ADDED, BEFORE, BY_DELAY, TOTAL, UNKNOWN, carry, is_unknown
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, routine

#: The components of the model. Twelve fill the registers in one pass over the counts.
RANK = 12
#: The kinds of estimate: the candidates, what a jump would bring if it were a surge, and what missed releases held.
NOTHING, POOLED_LADDER, OWN_LADDER, OWN_DATE, NEARBY_DATES, OWN_DELAYS, SHARE_OF_TOTAL, SURGE, OVERDUE = range(9)
N_CANDIDATES, N_KINDS = SURGE, OVERDUE + 1
#: Sums over a series' cells, which the model gives for each horizon: its own date so far, nearby dates so far, the
#: delays that it still awaits on other dates, and what is to come. One more follows: all delays on those other dates.
OWN, NEARBY, LATE, TO_COME, ALL_DELAYS = range(5)
#: A series takes about as long as so many multiply-adds for each of the model's sums and components.
WORK_PER_SUM = 16


class Settings(NamedTuple):
    ladder_window: int
    nearness: float  # a date's weight relative to one that is a step nearer
    memory: Floats  # by horizon: a date's weight in a location's share of its feature
    own_prior: float
    cap: float
    jump: float
    silence_tail: float


class Shared(NamedTuple):
    """What all locations share. The first axis of each array is the origin."""

    feature: Floats  # (feature, component)
    date: Floats  # (horizon, component), as far back as any sum looks
    delay: Floats
    sums: Array  # (component, sum), in float32 and filled up to whole vectors
    priors: Floats  # (feature, sum): added to both sides of each ratio of observed to modelled counts
    pooled_growth: Floats  # (feature, horizon): the final total over the running one, less 1
    per_count: Floats  # (feature, horizon): what is to come of the feature, for each of its recent counts
    few: Floats  # by feature, for all origins: an amount that chance alone may bring
    sparsity: Floats  # by feature, for all origins: the share of empty dates in the series that have any count
    overdue: Ints  # by feature: the releases that it has missed
    settings: Settings


class Locations(NamedTuple):
    factor: Floats  # (location, origin, component)
    overdue: Ints  # (location, origin)
    sizes: Floats  # relative to the mean

    def take(self, chosen: Ints | slice) -> "Locations":
        return Locations._make(np.ascontiguousarray(each[chosen]) for each in self)


class Strip(NamedTuple):
    """A run of series, and the locations of their block."""

    cells: Array  # (series, date, delay)
    marks: Array  # of their gaps
    first: int  # series
    locations: Locations


class Weights(NamedTuple):
    candidates: Floats  # (origin, feature, horizon, candidate)
    surges: Floats  # (origin, feature, 2): the sums of past surges times what they brought, and times themselves

    @classmethod
    def none(cls) -> "Weights":
        return cls(np.zeros((0, 0, 0, 0)), np.zeros((0, 0, 0)))


class _Series(NamedTuple):
    """Room for one series at one origin."""

    sums: Floats  # see `carry`
    totals: Floats  # by horizon
    row: Array  # the product of the location's and the feature's
    modelled: Array  # by sum
    observed: Floats  # (NEARBY or LATE, horizon)
    estimates: Floats  # (kind, horizon)


@routine
def _model_sums(code: Code, row: Memory, factor: Memory, n_sums: Index, out: Memory) -> None:
    """out = row @ factor."""
    for first in code.loop(0, n_sums, code.lanes):
        total = code.accumulator(code.zeros(code.lanes))
        for r in range(RANK):
            total.add_product(row.splat(r, code.lanes), factor.load(n_sums * r + first, code.lanes))
        out.store(first, total.value)


@helper
def _fill_gaps(series: _Series, cells: Array, marks: Array, model: tuple[Floats, Floats], n_missed: int) -> None:
    """Add the model's estimates of unknown cells and of missed releases to the totals. The cells end at the origin."""
    date, delay = model
    n_dates, max_delay, overdue = len(cells), len(delay) - 1, series.estimates[OVERDUE]
    for h in range(min(series.totals.size, n_dates)):
        t = n_dates - 1 - h
        for k in range(min(h, max_delay) + 1):
            is_overdue = h < max_delay and h - k < n_missed
            if is_overdue or (marks[t, k] == UNKNOWN and is_unknown(marks, t, k, n_dates)):
                modelled = 0.0
                for r in range(RANK):
                    modelled += series.row[r] * date[h, r] * delay[k, r]
                if is_overdue:
                    overdue[h] += modelled - (cells[t, k] if marks[t, k] else 0.0)
                else:
                    series.totals[h] += modelled
        if h < max_delay:
            overdue[h] = max(overdue[h], 0.0)
            series.totals[h] += overdue[h]


@helper
def _set_jumps_aside(series: _Series, pooled_growth: Floats, jump: float, few: float, sparsity: float) -> None:
    """Cut each total down to so many times the largest before it at the same age, or to a few. The rest may surge.

    A series that has only just begun is all surge, since the model knows nothing of it. Where empty dates are common,
    it must have brought a few for each incomplete date.
    """
    totals, n_horizons, largest, earlier, begun = series.totals, pooled_growth.size, 0.0, 0.0, 0.0
    for complete in range(n_horizons, totals.size):
        earlier += abs(totals[complete])
        totals[complete] = max(totals[complete], 0.0)
        largest = max(largest, totals[complete])
    for incomplete in range(n_horizons * (earlier == 0)):
        begun += totals[incomplete]
    few *= begun <= few * sparsity * n_horizons
    for back in range(n_horizons):
        h = np.uint64(n_horizons - 1 - back)
        total, growth, excess = max(totals[h], 0.0), max(pooled_growth[h], 0.0), 0.0
        if total * (1 + growth) > jump * largest and growth > 0:
            excess = max(total - max(jump * largest / (1 + growth), few), 0.0)
        series.estimates[SURGE, h], totals[h] = excess * growth, total - excess
        largest = max(largest, totals[h] * (1 + growth))


@helper
def _ladders(series: _Series, pooled_growth: Floats, nearness: float, prior: float) -> None:
    """The three baselines, and the observed sums that the model's candidates need.

    The series' own ratios start from ``prior`` counts that developed as the pooled ones did.
    """
    totals, sums, observed, estimates = series.totals, series.sums, series.observed, series.estimates
    newer, older, later, growth, onward = 0.0, 0.0, 0.0, 1.0, 1.0
    for back in range(totals.size - pooled_growth.size):
        older = nearness * older + totals[np.uint64(totals.size - 1 - back)]
    for back in range(pooled_growth.size):
        h, delay = np.uint64(pooled_growth.size - 1 - back), np.uint64(pooled_growth.size - back)
        older, later, pooled = nearness * older + totals[h], later + sums[BY_DELAY, delay], 1 + pooled_growth[h]
        # The pooled ratio is pooled / onward, and both sums are times onward to save that division.
        before, added = (sums[BEFORE, delay] + prior) * onward, sums[ADDED, delay] * onward + prior * (pooled - onward)
        growth *= max(1 + added / before, 0.0) if before > 1e-9 * abs(added) else 1.0
        observed[NEARBY, h], observed[LATE, h], onward = older, max(later, 0.0), pooled
        estimates[NOTHING, h], estimates[POOLED_LADDER, h] = 0.0, totals[h] * pooled_growth[h]
        estimates[OWN_LADDER, h] = totals[h] * (growth - 1)
    for horizon in range(1, pooled_growth.size):
        newer = nearness * (newer + totals[horizon - 1])
        observed[NEARBY, horizon] += newer
    observed[OWN, 0] = max(later + sums[BY_DELAY, 0], 0.0)  # all delays


@helper
def _corrected_model(series: _Series, priors: Floats, own_prior: float) -> None:
    """What the model has still to come, times three ratios of observed to modelled counts."""
    modelled, observed, estimates = series.modelled, series.observed, series.estimates
    n_horizons = estimates.shape[1]
    level = (observed[OWN, 0] + priors[-1]) / (modelled[np.uint64(ALL_DELAYS * n_horizons)] + priors[-1])
    for h in range(n_horizons):
        own, near = np.uint64(OWN * n_horizons + h), np.uint64(NEARBY * n_horizons + h)
        late, to_come = np.uint64(LATE * n_horizons + h), modelled[np.uint64(TO_COME * n_horizons + h)]
        prior = priors[own] + own_prior * to_come
        estimates[OWN_DATE, h] = to_come * (series.totals[h] + prior) / (modelled[own] + prior)
        by_nearby = to_come * (observed[NEARBY, h] + priors[near]) / (modelled[near] + priors[near])
        estimates[NEARBY_DATES, h] = by_nearby
        estimates[OWN_DELAYS, h] = (
            by_nearby * (observed[LATE, h] + priors[late]) / (modelled[late] * level + priors[late])
        )


@helper
def _share_of_total(series: _Series, per_count: Floats, memory: Floats, prior: float) -> None:
    """What is to come of the whole feature, by the series' recent counts and a ``prior`` count."""
    recent = 0.0
    for h in range(memory.size):
        recent += memory[h] * series.totals[h]
    for h in range(per_count.size):
        series.estimates[SHARE_OF_TOTAL, h] = per_count[h] * (recent + prior)


@helper
def _cap_the_largest(estimates: Floats, cap: float, few: float) -> None:
    for h in range(estimates.shape[1]):
        largest, second = 0.0, 0.0
        for c in range(1, N_CANDIDATES):
            largest, second = max(largest, estimates[c, h]), max(second, min(largest, estimates[c, h]))
        bound = max(cap * second, few)
        for c in range(1, N_CANDIDATES * (largest > bound)):
            estimates[c, h] = min(estimates[c, h], bound)


@helper
def _blend(estimates: Floats, weights: Floats, surges: Floats, overdue: tuple[int, float]) -> None:
    """Into the first kind. ``overdue`` is the number of missed releases, and the tail of a silence's length."""
    (n_missed, silence_tail), n_horizons = overdue, estimates.shape[1]
    for h in range(n_horizons):
        blend, surge = 0.0, estimates[SURGE, h]
        for c in range(N_CANDIDATES):
            blend += weights[h, c] * estimates[c, h]
        if surge > 0:  # it counts as one more past surge that came in full
            blend += surge * min(max((surges[0] + surge**2) / (surges[1] + surge**2), 0.0), 1.0)
        if n_missed:  # by the chance that the silence ends before it is too late
            blend += estimates[OVERDUE, h] * (1 - (n_missed / (n_missed + n_horizons - h)) ** silence_tail)
        estimates[0, h] = blend


@kernel
def _predict(strip: Strip, context: tuple[Shared, Weights], span: tuple[int, int], series: _Series, out: Array) -> None:
    shared, weights = context
    settings, (n_origins, n_features, n_horizons) = shared.settings, shared.pooled_growth.shape
    for n in range(span[0], span[1]):
        cells, marks, has_gaps, n_before = (
            strip.cells[n],
            strip.marks[n],
            n < 0,
            0 * n,
        )  # as constants they would compile twice
        place, f = (strip.first + n) // n_features, (strip.first + n) % n_features
        for t in range(marks.shape[0]):
            for k in range(marks.shape[1]):
                has_gaps |= marks[t, k] != 0
        for origin in range(n_origins):
            n_dates, growth = len(cells) - n_origins + 1 + origin, shared.pooled_growth[origin, f]
            n_missed, few = max(strip.locations.overdue[place, origin], shared.overdue[origin, f]), shared.few[f]
            carry(cells, marks, has_gaps, n_before, n_dates, settings.ladder_window, series.sums)
            n_before = n_dates
            for r in range(RANK):
                series.row[r] = strip.locations.factor[place, origin, r] * shared.feature[origin, f, r]
            _model_sums(series.row, shared.sums[origin], series.modelled.size, series.modelled)
            for h in range(series.totals.size):
                series.totals[h] = series.sums[TOTAL, np.uint64(n_dates - 1 - h)] if h < n_dates else 0.0
            for h in range(n_horizons):
                series.estimates[OVERDUE, h] = 0.0
            if has_gaps:
                _fill_gaps(series, cells[:n_dates], marks, (shared.date[origin], shared.delay[origin]), n_missed)
            _set_jumps_aside(series, growth, settings.jump, few, shared.sparsity[f])
            _ladders(series, growth, settings.nearness, few)
            _corrected_model(series, shared.priors[origin, f], settings.own_prior)
            _share_of_total(series, shared.per_count[origin, f], settings.memory, few * strip.locations.sizes[place])
            _cap_the_largest(series.estimates, settings.cap, few)
            if weights.candidates.size:
                overdue = n_missed, settings.silence_tail
                _blend(series.estimates, weights.candidates[origin, f], weights.surges[origin, f], overdue)
            for kind in range(out.shape[1]):
                for h in range(n_horizons):
                    out[origin, kind, h, np.uint64(strip.first + n)] = series.estimates[kind, h]


def predict(n_blocks: int, strip: Strip, shared: Shared, weights: Weights, out: Array) -> None:
    """Set ``out`` (origin, kind, horizon, series) to a strip's estimates, or with weights to their blend."""

    def run(block: int) -> None:
        sums, totals = np.empty((ADDED + 1, max(strip.cells.shape[1:]))), np.empty(shared.date.shape[1])
        row, modelled = np.empty(RANK, np.float32), np.empty(shared.sums.shape[2], np.float32)
        observed, estimates = np.empty((LATE + 1, out.shape[2])), np.empty((N_KINDS, out.shape[2]))
        span = block * len(strip.cells) // n_blocks, (block + 1) * len(strip.cells) // n_blocks
        _predict(strip, (shared, weights), span, _Series(sums, totals, row, modelled, observed, estimates), out)

    map_blocks(run, range(n_blocks))
