"""The CP model: what each date is expected to bring at each delay, from the dates before it and from other series."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Bools, Floats, Ints
from mtc_fast.kernels.auto.candidates import RANK
from mtc_fast.models.auto.holidays import peer_dates
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.repair import COMPLETE_DATES
from mtc_fast.models.auto.summary import Summary
from mtc_fast.models.factors import Components
from mtc_fast.solver.descent import descend, rescaled, sweep
from mtc_fast.solver.penalties import Penalty, laplacian, random_walk
from mtc_fast.solver.problem import DATE, Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals, minimise

# The pull of a date toward its peer, relative to the weight of one complete date. The newest date's few cells then
# move it little, which suits a prior: the candidates bring in what the date itself has shown.
_SMOOTHNESS = 5.0
# The pull of a location's neighbours together, relative to its own counts.
_NEIGHBOURS = 0.8
# A location, feature or delay counts as at least this share of the mean one, so that an empty one gets no huge weight.
_LEAST_SIZE = 0.1
# Sweeps from a random start, and over each location's own row. Each origin then takes one, which goes on refining it.
_START_SWEEPS, _ROW_SWEEPS = 10, 4


class CpModel(NamedTuple):
    factors: Components
    losses: Floats
    pooled: Floats | None  # the location factor of the summary's groups
    for_gaps: Components | None = None  # an older file's second model, which estimates unknown cells until an update


def _relative(sizes: Floats) -> Floats:
    return sizes * (sizes.size / sizes.sum()) + _LEAST_SIZE if sizes.any() else np.ones(sizes.size)


def _steady_growth(triangle: Floats, arrived: Bools, season: int) -> float:
    """The ratio of a date to the one a season before it at the same age, as far as it is the same on all dates.

    It is exp(mean × mean² / (mean² + variance)) of the log ratios, which leaves noise and waves near 1.
    """
    later, earlier = triangle[season:].sum(axis=1), (triangle[:-season] * arrived[season:]).sum(axis=1)
    if np.count_nonzero(known := (later > 0) & (earlier > 0)) <= 2:
        return 1.0
    logs = np.log(later[known] / earlier[known])
    return float(np.exp(logs.mean() * logs.mean() ** 2 / (np.mean(logs**2) + TINY)))


def _neighbours(summary: Summary) -> Penalty | None:
    adjacency = summary.context.adjacency
    degree = 0.0 if adjacency is None else adjacency.sum() / summary.sizes.size
    return laplacian(adjacency, _NEIGHBOURS / degree, _relative(summary.sizes)) if degree else None


class _Window(NamedTuple):
    """The dates that the model sees at an origin, and what it is asked there."""

    dates: slice
    peers: Ints  # the earlier date that each is expected to resemble, counted from the first
    problem: Problem  # on the pooled counts
    neighbours: Penalty | None

    @classmethod
    def at(cls, origin: int, summary: Summary, neighbours: Penalty | None) -> "_Window":
        """A cell weighs by the inverse root of its size, so that small and large series both count."""
        dates = slice(max(0, origin - summary.pooled.max_delay - COMPLETE_DATES), origin)
        counts, season = summary.pooled.between(dates.start, dates.stop), summary.context.season
        by_series, triangle = np.abs(counts.totals).sum(axis=0), summary.sums.triangle[dates] * counts.arrived
        by_series, by_delay = by_series.reshape(counts.shape[:2]), np.abs(triangle).sum(axis=0)
        sizes = by_series.sum(axis=1), by_series.sum(axis=0), by_delay / counts.arrived.sum(axis=0)
        weights = [1 / np.sqrt(_relative(each)) for each in sizes]
        weights.insert(DATE, np.ones(counts.n_dates))
        holidays = summary.context.holidays[-summary.pooled.n_dates :][dates]
        peers = peer_dates(summary.sums.running[dates].sum(axis=2), holidays, season)
        walk = random_walk(peers, _steady_growth(triangle, counts.arrived, season) ** (1 / season), _SMOOTHNESS)
        penalties = [neighbours if summary.groups is None else None, None, walk, None]
        return cls(dates, peers, summary.pooled_problem.between(dates, weights, penalties), neighbours)

    def with_own_rows(self, factors: Components, summary: Summary, n_sweeps: int) -> Components:
        """With every location's row solved for the shared factors, in one pass over all counts."""
        weights = [1 / np.sqrt(_relative(summary.sizes)), *self.problem.weights[1:]]
        problem = summary.whole_problem.between(self.dates, weights, [self.neighbours, *self.problem.penalties[1:]])
        return factors._replace(location=minimise(problem.first_quadratic(factors), factors.location, n_sweeps))


def _started(rng: np.random.Generator, window: _Window, summary: Summary) -> CpModel:
    """Only dates and delays start at random, so the order of the labels plays no part."""
    problem, groups = window.problem, summary.groups
    first = two_stage_start(problem, RANK, rng, _START_SWEEPS, summary.context.season, random_from=DATE)
    solution = descend(problem, first, hals, _START_SWEEPS)
    factors, losses = Components._make(rescaled(problem, solution.factors)), np.array(solution.losses)
    if groups is None:
        return CpModel(factors, losses, None)
    sizes = _relative(summary.sizes)
    shared_out = factors.location[groups] * (sizes / np.bincount(groups, sizes)[groups])[:, None]
    own = window.with_own_rows(factors._replace(location=shared_out), summary, _START_SWEEPS * _ROW_SWEEPS)
    return CpModel(own, losses, factors.location)


def _swept(before: CpModel, window: _Window, summary: Summary) -> CpModel:
    """To the next origin, in one sweep. Only the last origin's loss is shown, and so worked out."""
    problem, groups, location, losses = window.problem, summary.groups, before.factors.location, before.losses
    pooled = location if groups is None else before.pooled
    if pooled is None:  # a model of format 1 has no groups
        np.add.at(pooled := np.zeros((problem.shape[0], RANK)), np.asarray(groups), location)
    date = before.factors.date[1 - window.peers.size :]
    factors = before.factors._replace(location=pooled, date=np.vstack([date, date[max(window.peers[-1], 0)]]))
    swept, observed = sweep(problem, hals, problem.start(factors), factors, 0.0)
    if window.dates.stop == summary.counts.n_dates:
        losses = np.array([problem.loss(problem.impute(swept), observed)])
    factors = Components._make(rescaled(problem, [factor.values for factor in swept]))
    if groups is None:
        return CpModel(factors, losses, None)
    # The rows start from the same share of each component as they had, since a sweep may shift its scale.
    location = location * (factors.location.sum(axis=0) / location.sum(axis=0).clip(min=TINY))
    own = window.with_own_rows(factors._replace(location=location), summary, _ROW_SWEEPS)
    return CpModel(own, losses, factors.location)


def update_model(model: CpModel | np.random.Generator, origins: Origins) -> list[CpModel]:
    """The model at each origin, from the one before or from random numbers."""
    summary, models, neighbours = origins.summary, [], _neighbours(origins.summary)
    for origin in origins.n_dates:
        window = _Window.at(origin, summary, neighbours)
        model = _swept(model, window, summary) if isinstance(model, CpModel) else _started(model, window, summary)
        models.append(model)
        origins.on_origin()
    return models
