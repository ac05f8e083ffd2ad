"""Forecasts for each lead, with quantiles from the errors of the same forecasts at past origins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.results.forecasts import regression
from mtc_fast.results.forecasts.origins import FinalTotals, ForecastOrigin, forecast_origins
from mtc_fast.results.forecasts.predictors import AS_IN_EARLIER_YEARS, prior_coefficients
from mtc_fast.results.forecasts.roots import known_mean
from mtc_fast.uncertainty.quantiles import laplace_quantiles, standard_quantiles

# Credibility: the random walk's error size counts as this many independent past errors.
_WALK_ERRORS = 4.0
# Error sizes are shrunk by this factor. Past errors include unforeseeable spells, so they overstate the usual error.
_SHARPENING = 0.83
# Errors on a weekday with less than this share of a usual day are left out, since they say nothing of other days.
_TELLING_DAY = 0.1
# The share of the changes that the season explains is raised to this power, so it counts only when it is nearly 1.
_EXACTNESS = 8
# The mean absolute value of a standard normal variable.
_NORMAL_SIZE = float(np.sqrt(2 / np.pi))


class Lead(NamedTuple):
    """The forecast of the sum over the future dates in the window that ends at one lead."""

    estimate: Floats  # the point forecast of each group
    quantiles: Floats  # (quantile level, group)


def _changes(past: ForecastOrigin, lead: int) -> Floats:
    return past.scale.roots(past.outcome(lead) / past.weekday(lead)) - past.start


def _exactness(past: ForecastOrigin) -> float:
    """Return how exactly each year repeats the earlier ones, from 0 to 1, as quarterly business data may.

    Such repetition shows after only a small number of origins.
    """
    changes = _changes(past, 1)
    earlier = past.own.seasonal(past.origins, 1)[0]
    is_known = ~np.isnan(changes) & (earlier != 0)
    explained = 1 - ((changes - earlier)[is_known] ** 2).sum() / ((changes[is_known] ** 2).sum() + TINY)
    n_origins = np.count_nonzero(is_known.any(axis=1))
    return float(max(explained, 0) ** _EXACTNESS * n_origins**2 / (n_origins**2 + 4))


def _coefficients(past: ForecastOrigin, lead: int, exactness: float) -> Floats:
    """Fit the forecast's coefficients for one lead, and blend them with pure repetition by ``exactness``.

    An error in the root is weighted by its effect on the total, and less where the series is rough.
    """
    season = past.own.season
    changes = _changes(past, lead)
    is_known = ~np.isnan(changes)
    roughness = past.roughness / (past.roughness.sum() + TINY) * past.roughness.size
    weights = past.weekday(lead) * past.start**3 / (1 + roughness)
    n_origins = np.count_nonzero(is_known.any(axis=1)) / season
    predictors = past.predictors(lead)[:, :, is_known]
    prior = prior_coefficients(lead / season)
    learned = regression.coefficients(predictors, changes[is_known], weights[is_known], prior, n_origins)
    return exactness * AS_IN_EARLIER_YEARS + (1 - exactness) * learned


def _forecast(forecast_origin: ForecastOrigin, lead: int, coefficients: Floats | None) -> Floats:
    root = forecast_origin.start
    if coefficients is not None:
        root = root + np.tensordot(coefficients, forecast_origin.predictors(lead), 2)
    return forecast_origin.scale.totals(root) * forecast_origin.weekday(lead)


def _walk(past: ForecastOrigin, lead: int) -> float:
    """Return the mean absolute error of a random walk at one lead.

    The part of a step that is only noise does not accumulate. Second differences tell the two apart: they have three
    times the variance of a step in noise, and twice in a walk.
    """
    season = past.own.season
    step = np.nan_to_num(known_mean(np.abs(past.own.at(past.origins + season) - past.start).ravel(), axis=0))
    if not step:
        return 0.0
    lasting = np.clip(3 - (past.roughness.mean() / step) ** 2, 0, 1)
    return float(step * np.sqrt(1 + lasting * max(lead / season - 1, 0)))


class Span(NamedTuple):
    """The future dates in a window, as seen from a forecast origin."""

    n_usual: Floats  # the sum of their weekday factors, which is their length in usual dates
    root: Floats  # the root of the forecast per usual date
    size_terms: Floats  # (term, origin, group): the predictors of an error's size

    @classmethod
    def of(cls, forecast_origin: ForecastOrigin, leads: range, forecasts: list[Floats]) -> "Span":
        n_usual = np.sum([forecast_origin.weekday(lead) for lead in leads], axis=0)
        root = forecast_origin.scale.roots(np.sum(forecasts[-len(leads) :], axis=0) / n_usual)
        noise = forecast_origin.roughness / np.sqrt(n_usual.clip(min=_TELLING_DAY))
        common_step = np.abs(forecast_origin.recent[0, 0])
        terms = [np.ones_like(root), noise, root**2, common_step, np.abs(root - forecast_origin.start)]
        return cls(n_usual, root, np.array(terms))


def _errors(
    past: ForecastOrigin, then: Span, now: Span, leads: range, levels: Floats, exactness: float
) -> tuple[Floats, Floats]:
    """Return the scale of each group's forecast error, and the quantiles of the standardised error.

    With few past errors, the scale is shrunk toward that of a random walk. A past bias says nothing of the next error,
    so each error counts with both signs.
    """
    season = past.own.season
    of_walk = np.full(now.root.shape, (1 - exactness) * _walk(past, leads[-1]))
    errors = past.scale.roots(np.sum([past.outcome(lead) for lead in leads], axis=0) / then.n_usual) - then.root
    is_known = ~np.isnan(errors) & (then.n_usual >= _TELLING_DAY)
    if exactness > 1 / 2:  # the first year had none to repeat, so its errors say nothing of today's
        is_known[past.origins < past.own.year * season] = False
    if not is_known.any():
        return of_walk, laplace_quantiles(levels)
    terms = then.size_terms[:, is_known]
    by_term = regression.size_coefficients(terms, np.abs(errors[is_known]))
    n_free = np.count_nonzero(is_known.any(axis=1)) / max(leads[-1], season)
    credibility = n_free / (n_free + _WALK_ERRORS)
    sizes = credibility * _SHARPENING * np.tensordot(by_term, now.size_terms, 1) + (1 - credibility) * of_walk
    standard = errors[is_known] / (by_term @ terms + TINY)
    weights = np.tile(then.root[is_known] ** 3, 2)
    return sizes, standard_quantiles(
        np.concatenate([standard, -standard]), weights, levels, n_free * np.sqrt(errors.shape[1])
    )


def leads_ahead(
    history: FinalTotals, nowcast_error: Floats, steps: int, window: int, levels: Floats, is_flat: bool
) -> Iterator[Lead]:
    """Yield the forecast and its quantiles for each lead from 1 to ``steps``.

    ``nowcast_error`` is the standard error of the last season's mean total. A flat forecast carries that mean forward.
    """
    now, past = forecast_origins(history)
    start_error = _NORMAL_SIZE * (now.scale.roots(now.scale.totals(now.start) + nowcast_error) - now.start)
    exactness = 0.0 if is_flat else _exactness(past)
    present_forecasts = []
    past_forecasts = []
    for lead in range(1, steps + 1):
        coefficients = None if is_flat else _coefficients(past, lead, exactness)
        present_forecasts.append(_forecast(now, lead, coefficients))
        past_forecasts.append(_forecast(past, lead, coefficients))

        leads = range(1, lead + 1)[-window:]
        span = Span.of(now, leads, present_forecasts)
        roots = span.root[:0]
        if levels.size:
            sizes, quantiles = _errors(past, Span.of(past, leads, past_forecasts), span, leads, levels, exactness)
            roots = span.root + quantiles[:, None] * np.hypot(sizes, start_error)
        yield Lead(np.sum(present_forecasts[-window:], axis=0)[0], now.scale.totals(roots) * span.n_usual)
