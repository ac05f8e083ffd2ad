"""Two CP models, one supple and one stiff. They stand side by side in one set of factors, and share every pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Sparse
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.fold import SIZE
from mtc_fast.models.auto.panel import Panel
from mtc_fast.models.factors import Components, problem_for
from mtc_fast.solver import online
from mtc_fast.solver.descent import descend, rescaled
from mtc_fast.solver.penalties import Penalty, laplacian, random_walk
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals, minimise


class Setting(NamedTuple):
    name: str
    walk: float  # the random walk on dates, relative to the weight of one complete date
    graph: float  # the pull of a location's neighbours, relative to its own counts


SETTINGS = (Setting("supple", 0.15, 0.02), Setting("stiff", 3.0, 0.2))
# The components of each model. Twelve fill the registers in one pass.
RANK = 12
#: The models see this many dates beyond the incomplete ones.
COMPLETE_DATES = 70
# A date's weight halves in this many steps, plus so many for each delay, so that long delays are still seen often.
_HALF_LIFE, _HALF_LIFE_BY_DELAY = 30, 1.5
# A margin counts as at least this share of the mean one, so that an empty location does not get all the weight.
_LEAST_MARGIN = 0.02
# The graph's weights are meant for a location with this many neighbours, and are scaled to the graph's own number.
_USUAL_DEGREE = 4
# Sweeps in each stage of the start, and at each later origin. The replay itself goes on refining the start.
_START_SWEEPS, _UPDATE_SWEEPS = 15, 2
# Sweeps over each location's own row, from its group's row and from its own at the origin before.
_FIRST_ROW_SWEEPS, _ROW_SWEEPS = 20, 4


class Tracked(NamedTuple):
    factors: Components
    losses: Floats
    pooled: Floats | None  # the location factor of the panel's groups


class Surroundings(NamedTuple):
    """What stays the same from one origin to the next."""

    season: int
    sizes: Floats  # by location, relative to the mean
    neighbours: Penalty | None

    @classmethod
    def of(cls, season: int, sizes: Floats, adjacency: Sparse | None) -> "Surroundings":
        degree, sizes = 0.0 if adjacency is None else adjacency.sum() / sizes.size, _relative(sizes)
        scales = np.repeat([setting.graph for setting in SETTINGS], RANK)
        return cls(season, sizes, laplacian(adjacency, _USUAL_DEGREE / degree, sizes, scales) if degree else None)


def separate(factors: Components) -> list[Components]:
    return [
        Components(*model) for model in zip(*(np.split(each, len(SETTINGS), axis=1) for each in factors), strict=True)
    ]


def _relative(margin: Floats) -> Floats:
    return margin / margin.mean() + _LEAST_MARGIN if margin.any() else np.ones(margin.size)


def _steady_growth(counts: Counts, recency: Floats, lag: int) -> float:
    """The ratio of a date to the one ``lag`` before it at the same age, as far as that ratio is the same on all dates.

    It is exp(mean * mean² / (mean² + variance)) of the log ratios, which leaves noise and waves near 1.
    """
    cells = np.zeros(counts.shape[2:])
    cells[tuple(counts.columns)] = counts.layers.observed.sum_rows(np.zeros(counts.n_series, np.int64), 1)[0]
    later, earlier = cells[lag:].sum(axis=1), (cells[:-lag] * counts.arrived[lag:]).sum(axis=1)
    if np.count_nonzero(known := (later > 0) & (earlier > 0)) < 3:
        return 1.0
    logs, weights = np.log(later[known] / earlier[known]), recency[lag:][known] / recency[lag:][known].sum()
    mean = weights @ logs
    return float(np.exp(mean**3 / (weights @ logs**2 + 1e-100)))


def _pooled_problem(panel: Panel, around: Surroundings) -> Problem:
    """Errors are divided by the square roots of the margins, so that small and large series both count."""
    counts, delays = panel.pooled, panel.pooled.columns[1]
    recency = 0.5 ** (np.arange(counts.n_dates)[::-1] / (_HALF_LIFE + _HALF_LIFE_BY_DELAY * counts.n_delays))
    by_series = (recency @ np.abs(counts.totals)).reshape(counts.shape[:2])
    by_delay = counts.layers.observed.sum_columns(delays, counts.n_delays, SIZE).sum(axis=1) / np.bincount(delays)
    location, feature, delay = (
        _relative(each) ** -0.5 for each in (by_series.sum(axis=1), by_series.sum(axis=0), by_delay)
    )
    growth = _steady_growth(counts, recency, around.season)
    walk = random_walk(recency, around.season, growth, np.repeat([setting.walk for setting in SETTINGS], RANK))
    penalties = [around.neighbours if panel.groups is None else None, None, walk, None]
    problem = problem_for(BlockedCounts.whole(counts), [location, feature, recency, delay], penalties)
    return replace(problem, n_models=len(SETTINGS), precision=np.float32)


def _own_rows(
    counts: BlockedCounts, pooled: Problem, factors: Components, around: Surroundings, n_sweeps: int
) -> Floats:
    """Every location's row for the shared factors, in one pass over all counts."""
    weights, penalties = [around.sizes**-0.5, *pooled.weights[1:]], [around.neighbours, *pooled.penalties[1:]]
    problem = replace(problem_for(counts, weights, penalties), n_models=pooled.n_models, precision=pooled.precision)
    current = problem.start(factors)
    return minimise(
        problem.quadratic(0, problem.first_target(current), current.factors, current), factors.location, n_sweeps
    )


def start(counts: BlockedCounts, panel: Panel, around: Surroundings, rng: np.random.Generator) -> Tracked:
    problem = _pooled_problem(panel, around)
    first = two_stage_start(problem, RANK * len(SETTINGS), rng, _START_SWEEPS, around.season)
    solution = descend(problem, first, hals, _START_SWEEPS)
    factors, losses = Components(*solution.factors), np.array(solution.losses)
    if panel.groups is None:
        return Tracked(factors, losses, None)
    shares = around.sizes / np.bincount(panel.groups, around.sizes)[panel.groups]
    shared_out = factors._replace(location=factors.location[panel.groups] * shares[:, None])
    location = _own_rows(counts, problem, shared_out, around, _FIRST_ROW_SWEEPS)
    return Tracked(factors._replace(location=location), losses, factors.location)


def advance(before: Tracked, counts: BlockedCounts, panel: Panel, around: Surroundings) -> Tracked:
    """To the next origin. Where the groups' rows were not kept, they are the sums of their locations' rows."""
    problem, location = _pooled_problem(panel, around), before.factors.location
    pooled = location if panel.groups is None else before.pooled
    if pooled is None:
        np.add.at(pooled := np.zeros((problem.shape[0], location.shape[1])), panel.groups, location)
    solution = online.advance(problem, before.factors._replace(location=pooled), hals, _UPDATE_SWEEPS, around.season)
    factors, losses = Components(*rescaled(problem, solution.factors)), np.array(solution.losses)
    if panel.groups is None:
        return Tracked(factors, losses, None)
    # The rows move with their groups' rows before they are solved, since a sweep may shift a component's scale.
    change = (factors.location.sum(axis=0) + 1e-100) / (pooled.sum(axis=0) + 1e-100)
    location = _own_rows(
        counts, problem, factors._replace(location=location * change.clip(max=10)), around, _ROW_SWEEPS
    )
    return Tracked(factors._replace(location=location), losses, factors.location)
