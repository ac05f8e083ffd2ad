"""AutoMTC's settings of the solver: two CP models, one supple and one stiff."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.models.base import Context
from mtc_fast.models.factors import Components, problem_for
from mtc_fast.solver import online
from mtc_fast.solver.descent import descend, rescaled
from mtc_fast.solver.penalties import laplacian, random_walk
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals


class Setting(NamedTuple):
    name: str
    walk: float  # the random walk on dates, relative to the weight of one complete date
    graph: float


SETTINGS = (Setting("supple", 0.15, 0.02), Setting("stiff", 3.0, 0.2))
RANK = 12
#: The model sees this many dates beyond the incomplete ones.
COMPLETE_DATES = 70
_START_SWEEPS = 20
_UPDATE_SWEEPS = 2


def _relative(margin: Floats) -> Floats:
    """With a floor, so that an empty location does not get all the weight."""
    return margin / margin.mean() + 0.02 if margin.any() else np.ones(margin.size)


def problems(counts: Counts, context: Context) -> list[Problem]:
    """Errors are divided by the square roots of the margins, so small and large series both count."""
    n_locations, n_features, n_dates, n_delays = counts.shape
    recency = 0.5 ** (np.arange(n_dates)[::-1] / (1.5 * n_delays + 30))
    series = (recency @ np.abs(counts.totals)).reshape(n_locations, n_features)
    columns = counts.layers.observed.multiply_transposed(np.ones((n_locations, 1)), np.ones((n_features, 1)))[:, 0]
    delays = np.bincount(counts.columns[1], np.abs(columns)) / np.bincount(counts.columns[1])
    sizes = _relative(series.sum(axis=1))
    weights = [sizes**-0.5, _relative(series.sum(axis=0)) ** -0.5, recency, _relative(delays) ** -0.5]
    shared = problem_for(counts, weights, [None] * 4)
    # The graph's weight is for each location, whatever the number of its neighbours.
    adjacency = context.adjacency
    degree = 0.0 if adjacency is None else adjacency.sum() / n_locations
    walk = random_walk(recency, context.season)
    graph = laplacian(adjacency, 4 / degree, sizes) if degree else None
    return [
        shared.penalised([graph and graph.times(setting.graph), None, walk and walk.times(setting.walk), None])
        for setting in SETTINGS
    ]


def start(counts: Counts, context: Context, rng: np.random.Generator) -> tuple[list[Components], list[float]]:
    """Each setting's model, and the last one's losses."""
    solutions = [
        descend(problem, two_stage_start(problem, RANK, rng, _START_SWEEPS, context.season), hals, _START_SWEEPS)
        for problem in problems(counts, context)
    ]
    return [Components(*solution.factors) for solution in solutions], solutions[-1].losses


def advance(models: list[Components], counts: Counts, context: Context) -> tuple[list[Components], list[float]]:
    advanced = []
    for model, problem in zip(models, problems(counts, context), strict=True):
        solution = online.advance(problem, model, hals, _UPDATE_SWEEPS, context.season)
        advanced.append(Components(*rescaled(problem, solution.factors)))
    return advanced, solution.losses
