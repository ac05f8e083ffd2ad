"""The CP model: what each date is expected to bring at each delay, from the dates before it and from other series."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.kernels.auto.tiles import RANK
from mtc_fast.models.auto.holidays import peer_dates
from mtc_fast.models.auto.origins import Origins
from mtc_fast.models.auto.repair import COMPLETE_DATES
from mtc_fast.models.auto.summary import Summary, feature_units
from mtc_fast.models.factors import Components
from mtc_fast.solver.descent import descend, rescaled, sweep
from mtc_fast.solver.penalties import Penalty, laplacian, random_walk
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals, minimise

# The pull of a date toward its peer, relative to the weight of one complete date. The newest date's few cells then
# move it little, which suits a prior: the candidates bring in what the date itself has shown.
_SMOOTHNESS = 5.0
# The pull of a location's neighbours together, relative to its own counts.
_NEIGHBOURS = 0.8
# A location, feature or delay counts as at least this share of the mean one, so that an empty one gets no huge weight.
_LEAST_SIZE = 0.1
# A date's weight halves in so many steps, and so many more for each delay, so that long delays are still seen often.
_HALF_LIFE = 30
_HALF_LIFE_BY_DELAY = 1.5
# Sweeps from the start, and over each location's own row. Each origin then takes one, which goes on refining it.
_START_SWEEPS = 20
_ROW_SWEEPS = 4
# Multiples of these roots fill the unit interval evenly, and no two components alike.
_ROOTS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])


class CpModel(NamedTuple):
    factors: Components
    losses: Floats
    pooled: Floats | None  # the location factor of the summary's groups


def _relative(sizes: Floats) -> Floats:
    return sizes * (sizes.size / sizes.sum()) + _LEAST_SIZE if sizes.any() else np.ones(sizes.size)


def dates_seen(origin: int, summary: Summary) -> slice:
    return slice(max(0, origin - summary.pooled.max_delay - COMPLETE_DATES), origin)


def steady_growth(origin: int, summary: Summary) -> float:
    """A date's size over that of the one before, as far as it is the same on all dates and in the largest series.

    It is exp(mean × mean² / (mean² + variance)) of the log ratios at equal age, which leaves noise and waves near 1.
    """
    running = summary.sums.largest[dates_seen(origin, summary)]
    season = summary.context.season
    dates = np.arange(season, len(running))
    ages = np.minimum(len(running) - 1 - dates, running.shape[1] - 1)
    later = running[dates, ages]
    earlier = running[dates - season, ages]
    known = (later > 0) & (earlier > 0)
    if np.count_nonzero(known.any(axis=1)) <= 2:
        return 1.0
    logs = np.log(later[known] / earlier[known])
    return float(np.exp(logs.mean() ** 3 / (np.mean(logs**2) + TINY) / season))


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
    sizes: Floats  # (location, feature), of the pooled counts

    @classmethod
    def at(cls, origin: int, summary: Summary, neighbours: Penalty | None) -> "_Window":
        """A cell weighs by the inverse root of its size, so that small and large series both count."""
        dates = dates_seen(origin, summary)
        counts = summary.pooled.between(dates.start, dates.stop)
        sizes = np.abs(counts.totals).sum(axis=0).reshape(counts.shape[:2])
        units = feature_units(sizes.sum(axis=0))
        triangle = summary.sums.triangle[dates] @ (1 / units) * counts.arrived
        half_life = _HALF_LIFE + _HALF_LIFE_BY_DELAY * counts.n_delays
        weights = [
            _relative(sizes @ (1 / units)) ** -0.5,
            _relative(sizes.sum(axis=0) / units) ** -0.5 / units**2,
            0.5 ** (np.arange(counts.n_dates)[::-1] / half_life),
            _relative(np.abs(triangle).sum(axis=0) / counts.arrived.sum(axis=0)) ** -0.5,
        ]
        holidays = summary.context.holidays[-summary.pooled.n_dates :][dates]
        peers = peer_dates(summary.sums.running[dates] @ (1 / units), holidays, summary.context.season)
        walk = random_walk(peers, steady_growth(origin, summary), _SMOOTHNESS)
        penalties = [neighbours if summary.groups is None else None, None, walk, None]
        return cls(dates, peers, summary.pooled_problem.between(dates, weights, penalties), neighbours, sizes)

    def with_own_rows(self, factors: Components, summary: Summary, n_sweeps: int) -> Components:
        """With every location's row solved for the shared factors, in one pass over all counts."""
        weights = [_relative(summary.sizes) ** -0.5, *self.problem.weights[1:]]
        problem = summary.whole_problem.between(self.dates, weights, [self.neighbours, *self.problem.penalties[1:]])
        return factors._replace(location=minimise(problem.first_quadratic(factors), factors.location, n_sweeps))


def _first_factors(window: _Window) -> list[Floats]:
    """Locations and features start at their sizes, so their order plays no part. Only dates and delays set the
    components apart, by a fixed pattern.
    """
    of_features = window.sizes.sum(axis=0)
    of_locations = window.sizes @ (1 / feature_units(of_features))
    _, _, n_dates, n_delays = window.problem.shape
    pattern = 0.05 + np.arange(1, n_dates + n_delays + 1)[:, None] ** 2 * _ROOTS[:RANK] % 1
    location = np.tile(of_locations[:, None] / (of_locations.max() + TINY), RANK)
    feature = np.tile(of_features[:, None] / (of_features.max() + TINY), RANK)
    return [location, feature, pattern[n_delays:], pattern[:n_delays]]


def _started(window: _Window, summary: Summary) -> CpModel:
    problem = window.problem
    start = two_stage_start(problem, _first_factors(window), _START_SWEEPS, summary.context.season)
    solution = descend(problem, start, hals, _START_SWEEPS)
    factors = Components._make(rescaled(problem, solution.factors))
    losses = np.array(solution.losses)
    if summary.groups is None:
        return CpModel(factors, losses, None)
    sizes = _relative(summary.sizes)
    shares = sizes / np.bincount(summary.groups, sizes)[summary.groups]
    shared_out = factors._replace(location=factors.location[summary.groups] * shares[:, None])
    return CpModel(window.with_own_rows(shared_out, summary, _START_SWEEPS), losses, factors.location)


def _swept(before: CpModel, window: _Window, summary: Summary) -> CpModel:
    """To the next origin, in one sweep. Only the last origin's loss is shown, and so worked out."""
    problem = window.problem
    date = before.factors.date[1 - window.peers.size :]
    factors = before.factors._replace(date=np.vstack([date, date[max(window.peers[-1], 0)]]))
    if before.pooled is not None:
        factors = factors._replace(location=before.pooled)
    swept, observed = sweep(problem, hals, problem.start(factors), factors, 0.0)
    losses = before.losses
    if window.dates.stop == summary.counts.n_dates:
        losses = np.array([problem.loss(problem.impute(swept), observed)])
    factors = Components._make(rescaled(problem, [factor.values for factor in swept]))
    if before.pooled is None:
        return CpModel(factors, losses, None)
    # The rows start from the same share of each component as they had, since a sweep may shift its scale.
    location = before.factors.location
    location = location * (factors.location.sum(axis=0) / location.sum(axis=0).clip(min=TINY))
    own = window.with_own_rows(factors._replace(location=location), summary, _ROW_SWEEPS)
    return CpModel(own, losses, factors.location)


def update_model(model: CpModel | None, origins: Origins) -> list[CpModel]:
    """The model at each origin, from the one before. One that has seen no count yet has nothing to go on from."""
    summary = origins.summary
    neighbours = _neighbours(summary)
    models = []
    for origin in origins.n_dates:
        window = _Window.at(origin, summary, neighbours)
        if model is not None and model.factors.date.any():
            model = _swept(model, window, summary)
        else:
            model = _started(window, summary)
        models.append(model)
        origins.on_origin()
    return models
