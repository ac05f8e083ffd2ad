"""The CP model: what each date is expected to bring at each delay, from the dates before it and from other series."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints, Progress
from mtc_fast.kernels.auto.tiles import RANK
from mtc_fast.methods.auto.holidays import seasonal_lags
from mtc_fast.methods.auto.origins import COMPLETE_DATES, Origins
from mtc_fast.methods.auto.summary import Summary, feature_units, relative_sizes
from mtc_fast.methods.factors import Components
from mtc_fast.solver.descent import descend, rescaled, sweep
from mtc_fast.solver.penalties import Penalty, random_walk
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals_to_zero, minimise

# The pull of a date toward its seasonal lag, relative to the weight of one complete date.
# It is divided by the root of the steps in a season, over which the two may have drifted apart.
# The newest date has few cells, which then move it little.
# That suits a prior, since the candidates bring in what the date itself has shown.
_SMOOTHNESS = 5.0
# A date's weight halves in this many steps, plus some for each delay, so that long delays are still seen often.
_HALF_LIFE = 30
_HALF_LIFE_BY_DELAY = 1.5
# Sweeps in each stage of the start. Each later origin takes one, which goes on refining the model.
_START_SWEEPS = 12
# A location's own row takes this many sweeps in each of _ROW_ROUNDS rounds. Its neighbours move between rounds.
_ROW_SWEEPS = 4
_ROW_ROUNDS = 4
# A Weyl sequence: multiples of these roots, modulo 1, fill the unit interval evenly and differ for each component.
_ROOTS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])


def dates_seen(origin: int, summary: Summary) -> slice:
    """Give the dates that the CP model sees at the origin that has ``origin`` dates."""
    return slice(max(0, origin - summary.pooled.max_delay - COMPLETE_DATES), origin)


def steady_growth(origin: int, summary: Summary) -> float:
    """Estimate the growth factor from one date to the next, as far as all dates and the largest series share it.

    Over a season it is exp(mean × mean² / (mean² + variance)) of the log ratios at equal age. That shrinks noise and
    waves toward 1.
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


class _Window(NamedTuple):
    """The dates that the model sees at an origin, and the problem that it solves there."""

    dates: slice
    lags: Ints  # each date's seasonal lag, counted from the window's first date
    weights: list[Floats]  # by mode, for the pooled counts
    penalties: list[Penalty | None]
    growth: float  # the steady growth from one date to the next
    sizes: Floats  # (location, feature): the sum of the absolute totals of the pooled counts

    @classmethod
    def at(cls, origin: int, summary: Summary) -> "_Window":
        """State the weighted and penalised CP problem at an origin.

        A cell weighs by the inverse square root of its size, so that small and large series both count.
        """
        dates = dates_seen(origin, summary)
        counts = summary.pooled.between(dates.start, dates.stop)
        sizes = np.abs(counts.totals).sum(axis=0).reshape(counts.shape[:2])
        units = feature_units(sizes.sum(axis=0))
        triangle = summary.sums.triangle[dates] @ (1 / units) * counts.arrived
        half_life = _HALF_LIFE + _HALF_LIFE_BY_DELAY * counts.n_delays
        weights = [
            relative_sizes(sizes @ (1 / units)) ** -0.5,
            relative_sizes(sizes.sum(axis=0) / units) ** -0.5 / units**2,
            0.5 ** (np.arange(counts.n_dates)[::-1] / half_life),
            relative_sizes(np.abs(triangle).sum(axis=0) / counts.arrived.sum(axis=0)) ** -0.5,
        ]
        holidays = summary.context.holidays[-summary.pooled.n_dates :][dates]
        lags = seasonal_lags(summary.sums.running[dates] @ (1 / units), holidays, summary.context.season)
        growth = steady_growth(origin, summary)
        walk = random_walk(lags, growth, _SMOOTHNESS / np.sqrt(summary.context.season))
        penalties = [summary.neighbours if summary.groups is None else None, None, walk, None]
        return cls(dates, lags, weights, penalties, growth, sizes)

    def problem(self, summary: Summary) -> Problem:
        """Give the problem on the pooled counts. It is not kept, since it has an index of every cell."""
        return summary.pooled_problem.between(self.dates, self.weights, self.penalties)


class CpModel(NamedTuple):
    """The CP model at one origin."""

    factors: Components  # of the pooled counts
    losses: Floats
    window: _Window

    def _rows(self, summary: Summary, problem: Problem, locations: Ints | slice, penalty: Penalty | None) -> Floats:
        """Solve for some locations' own rows, with the other factors fixed.

        Each row starts from the location's share of its group's row.
        """
        assert summary.groups is not None
        sizes = relative_sizes(summary.sizes)
        shares = sizes / np.bincount(summary.groups, sizes)[summary.groups]
        rows = self.factors.location[summary.groups[locations]] * shares[locations, None]
        pooled = self.window
        weights = [sizes[locations] ** -0.5, *pooled.weights[1:]]
        problem = problem.between(self.window.dates, weights, [penalty, *pooled.penalties[1:]])
        quadratic = problem.first_quadratic(self.factors._replace(location=rows))
        for _ in range(_ROW_ROUNDS):
            rows = minimise(quadratic, rows, _ROW_SWEEPS)
        return rows

    def rows_of_sample(self, summary: Summary) -> Floats:
        """Give the sample's rows of the location factor. The graph is ignored unless the sample holds all locations."""
        if summary.groups is None:
            return self.factors.location
        return self._rows(summary, summary.sample_problem, summary.locations, None)

    def of_all_locations(self, summary: Summary) -> Components:
        """Give the factors with a row for every location, which may take a pass over all counts."""
        if summary.groups is None:
            return self.factors
        return self.factors._replace(location=self._rows(summary, summary.whole_problem, np.s_[:], summary.neighbours))


def _first_factors(window: _Window) -> list[Floats]:
    """Give the deterministic starting factors.

    Locations and features start at their sizes, so their order plays no part. Only dates and delays set the components
    apart, by a fixed pattern.
    """
    of_features = window.sizes.sum(axis=0)
    of_locations = window.sizes @ (1 / feature_units(of_features))
    _, _, n_dates, n_delays = map(len, window.weights)
    pattern = 0.05 + np.arange(1, n_dates + n_delays + 1)[:, None] ** 2 * _ROOTS[:RANK] % 1
    location = np.tile(of_locations[:, None] / (of_locations.max() + TINY), RANK)
    feature = np.tile(of_features[:, None] / (of_features.max() + TINY), RANK)
    return [location, feature, pattern[n_delays:], pattern[:n_delays]]


def _started(window: _Window, summary: Summary, n_sweeps: int) -> CpModel:
    """Fit the model at an origin from the deterministic start."""
    problem = window.problem(summary)
    start = two_stage_start(problem, _first_factors(window), n_sweeps, summary.context.season)
    solution = descend(problem, start, hals_to_zero, n_sweeps)
    return CpModel(Components._make(rescaled(problem, solution.factors)), np.array(solution.losses), window)


def _swept(before: CpModel, window: _Window, summary: Summary, with_loss: bool) -> CpModel:
    """Warm-start the model at a later origin, and take one sweep. Each new date starts from its seasonal lag."""
    problem = window.problem(summary)
    dates = list(before.factors.date[window.dates.start - before.window.dates.start :])
    for lag in window.lags[len(dates) :]:
        dates.append(dates[max(lag, 0)])
    factors = before.factors._replace(date=np.array(dates))
    swept, observed = sweep(problem, hals_to_zero, problem.start(factors), factors, 0.0)
    losses = np.array([problem.loss(problem.impute(swept), observed)] if with_loss else [])
    return CpModel(Components._make(rescaled(problem, [factor.values for factor in swept])), losses, window)


def fit_models(summary: Summary, origins: Origins, progress: Progress) -> list[CpModel]:
    """Fit the CP model at each origin, warm-started from the origin before.

    If the model before has seen no count yet, the fit starts afresh.
    """
    n_origins = len(origins.ages)
    models: list[CpModel] = []
    for n_dates in origins.n_dates.tolist():
        progress(len(models), n_origins)
        window = _Window.at(n_dates, summary)
        if models and models[-1].factors.date.any():
            models.append(_swept(models[-1], window, summary, with_loss=len(models) == n_origins - 1))
        else:
            models.append(_started(window, summary, _START_SWEEPS))
    progress(n_origins, n_origins)
    return models
