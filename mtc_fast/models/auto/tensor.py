"""Two CP models, one supple and one stiff. They stand side by side in one set of factors, and share every pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.kernels.auto.candidates import RANK
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.models.auto.panel import Panel
from mtc_fast.models.base import Context
from mtc_fast.models.factors import Components, problem_for
from mtc_fast.solver.descent import descend, rescaled, sweep
from mtc_fast.solver.passes import by_model
from mtc_fast.solver.penalties import Penalty, laplacian, random_walk
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals, minimise


class Setting(NamedTuple):
    name: str
    walk: float  # the random walk on dates, relative to the weight of one complete date
    graph: float  # the pull of a location's neighbours, relative to its own counts


SETTINGS = (Setting("supple", 0.15, 0.02), Setting("stiff", 3.0, 0.2))
_WALKS = np.repeat([setting.walk for setting in SETTINGS], RANK)
_PULLS = np.repeat([setting.graph for setting in SETTINGS], RANK)
# A component that lives in the unreported corner alone could take any size. This much ridge beside the walk ends it.
_RIDGE = 1e-3
#: The models see this many dates beyond the incomplete ones.
COMPLETE_DATES = 70
# A date's weight halves in this many steps, plus so many for each delay, so that long delays are still seen often.
_HALF_LIFE, _HALF_LIFE_BY_DELAY = 30, 1.5
# A margin counts as at least this share of the mean one, so that an empty location does not get all the weight.
_LEAST_MARGIN = 0.02
# The graph's weights are meant for a location with this many neighbours, and are scaled to the graph's own number.
_USUAL_DEGREE = 4
# Each origin takes one sweep, which goes on refining the start. So each stage of that takes the first number less the
# origins that follow, and at least the second.
_START_SWEEPS, _FEWEST_START_SWEEPS = 20, 6
# Sweeps over each location's own row, from its group's row and from its own at the origin before.
_FIRST_ROW_SWEEPS, _ROW_SWEEPS = 20, 4


class Tracked(NamedTuple):
    factors: Components
    losses: Floats
    pooled: Floats | None  # the location factor of the panel's groups


class Setup(NamedTuple):
    """What stays the same from one origin to the next."""

    panel: Panel
    season: int
    sizes: Floats  # by location, relative to the mean
    neighbours: Penalty | None
    pooled: Problem  # over all dates, of which each origin takes a range
    whole: Problem  # the same for every location

    @classmethod
    def of(cls, counts: BlockedCounts, panel: Panel, sizes: Floats, context: Context) -> "Setup":
        adjacency, sizes = context.adjacency, _relative(sizes)
        degree = 0.0 if adjacency is None else adjacency.sum() / sizes.size
        neighbours = laplacian(adjacency, _USUAL_DEGREE / degree, sizes, _PULLS) if degree else None
        pooled = _side_by_side(BlockedCounts.whole(panel.pooled))
        return cls(
            panel, context.season, sizes, neighbours, pooled, pooled if panel.groups is None else _side_by_side(counts)
        )


def _side_by_side(counts: BlockedCounts) -> Problem:
    problem = problem_for(counts, [np.ones(size) for size in counts.shape], [None] * 4)
    return replace(problem, n_models=len(SETTINGS), precision=np.float32)


def separate(factors: Components) -> list[Components]:
    return [Components(*model) for model in zip(*(by_model(each, len(SETTINGS)) for each in factors), strict=True)]


def _relative(margin: Floats) -> Floats:
    return margin * (margin.size / margin.sum()) + _LEAST_MARGIN if margin.any() else np.ones(margin.size)


def _steady_growth(cells: Floats, arrived: Bools, recency: Floats, lag: int) -> float:
    """The ratio of a date to the one ``lag`` before it at the same age, as far as that ratio is the same on all dates.

    It is exp(mean * mean² / (mean² + variance)) of the log ratios, which leaves noise and waves near 1.
    """
    later = cells[lag:].sum(axis=1)
    earlier = (cells[:-lag] * arrived[lag:]).sum(axis=1)
    if np.count_nonzero(known := (later > 0) & (earlier > 0)) < 3:
        return 1.0
    logs = np.log(later[known] / earlier[known])
    weights = recency[lag:][known] / recency[lag:][known].sum()
    mean = weights @ logs
    return float(np.exp(mean**3 / (weights @ logs**2 + 1e-100)))


def _pooled_problem(setup: Setup, dates: slice) -> Problem:
    """Errors are divided by the square roots of the margins, so that small and large series both count."""
    panel, counts = setup.panel, setup.panel.pooled.between(dates.start, dates.stop)
    recency = 0.5 ** (np.arange(counts.n_dates)[::-1] / (_HALF_LIFE + _HALF_LIFE_BY_DELAY * counts.n_delays))
    by_series = (recency @ np.abs(counts.totals)).reshape(counts.shape[:2])
    cells = panel.cells[dates] * counts.arrived
    margins = by_series.sum(axis=1), by_series.sum(axis=0), np.abs(cells).sum(axis=0) / counts.arrived.sum(axis=0)
    location, feature, delay = (_relative(margin) ** -0.5 for margin in margins)
    walk = random_walk(
        recency, setup.season, _steady_growth(cells, counts.arrived, recency, setup.season), _RIDGE, _WALKS
    )
    penalties = [setup.neighbours if panel.groups is None else None, None, walk, None]
    return setup.pooled.between(dates, [location, feature, recency, delay], penalties)


def _own_rows(setup: Setup, dates: slice, pooled: Problem, factors: Components, n_sweeps: int) -> Components:
    """With every location's row solved for the shared factors, in one pass over all counts."""
    problem = setup.whole.between(
        dates, [setup.sizes**-0.5, *pooled.weights[1:]], [setup.neighbours, *pooled.penalties[1:]]
    )
    quadratic = problem.first_quadratic(factors)

    def solved(own: slice) -> Floats:
        return minimise(quadratic.of_components(own), factors.location[:, own], n_sweeps)

    rows = map_blocks(solved, [slice(n * RANK, (n + 1) * RANK) for n in range(len(SETTINGS))])
    return factors._replace(location=np.hstack(rows))


def start(setup: Setup, dates: slice, n_origins: int, rng: np.random.Generator) -> Tracked:
    problem = _pooled_problem(setup, dates)
    n_sweeps = max(_START_SWEEPS - n_origins, _FEWEST_START_SWEEPS)
    first = two_stage_start(problem, RANK * len(SETTINGS), rng, n_sweeps, setup.season)
    solution, groups = descend(problem, first, hals, n_sweeps), setup.panel.groups
    factors = Components(*rescaled(problem, solution.factors))
    losses = np.array(solution.losses)
    if groups is None:
        return Tracked(factors, losses, None)
    shares = setup.sizes / np.bincount(groups, setup.sizes)[groups]
    shared_out = factors._replace(location=factors.location[groups] * shares[:, None])
    return Tracked(_own_rows(setup, dates, problem, shared_out, _FIRST_ROW_SWEEPS), losses, factors.location)


def advance(before: Tracked, setup: Setup, dates: slice, is_last: bool) -> Tracked:
    """To the next origin, in one sweep. Only the last origin's loss is shown, and so worked out."""
    problem, groups, (location, _, date, _) = _pooled_problem(setup, dates), setup.panel.groups, before.factors
    pooled = location if groups is None else before.pooled
    if pooled is None:  # a model of format 1 has no groups
        pooled = np.zeros((problem.shape[0], location.shape[1]))
        np.add.at(pooled, np.asarray(groups), location)
    date = np.concatenate([date, date[-min(setup.season, len(date))][None]])  # the new one starts from a season ago
    factors = before.factors._replace(location=pooled, date=date[dates.start - dates.stop :])
    losses = before.losses
    swept, observed = sweep(problem, hals, problem.start(factors), factors, 0.0)
    if is_last:
        losses = np.array([problem.loss(problem.impute(swept), observed)])
    factors = Components(*rescaled(problem, [factor.values for factor in swept]))
    if groups is None:
        return Tracked(factors, losses, None)
    # The rows start from the same share of each component as they had, since a sweep may shift its scale.
    location = location * (factors.location.sum(axis=0) / location.sum(axis=0).clip(min=1e-100))
    return Tracked(
        _own_rows(setup, dates, problem, factors._replace(location=location), _ROW_SWEEPS), losses, factors.location
    )
