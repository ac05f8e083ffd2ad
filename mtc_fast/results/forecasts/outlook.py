"""Forecasts for each lead, with quantiles from the errors of the same forecasts at past origins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.results.forecasts import regression
from mtc_fast.results.forecasts.origins import FinalTotals, ForecastOrigin, forecast_origins
from mtc_fast.results.forecasts.predictors import prior_coefficients
from mtc_fast.results.forecasts.roots import known_mean
from mtc_fast.uncertainty.quantiles import laplace_quantiles, normal_scores, standard_quantiles

# Credibility: the random walk's error size counts as this many independent past errors.
_WALK_ERRORS = 4.0
# Error sizes are shrunk by this factor. Past errors include unforeseeable spells, so they overstate the usual error.
_SHARPENING = 0.83
# Errors on a weekday with less than this share of a usual day are left out, since they say nothing of other days.
_TELLING_DAY = 0.1
# The share of the changes that the season explains is raised to this power, so it counts only when it is nearly 1.
_EXACTNESS = 8
# A forecast's root changes by a factor of at most 1 plus this, times the root of the steps ahead.
# That is a factor of 1.7 in the total after one step, and of 2.7 after four.
_MOST_CHANGE = 0.14
# No quantile exceeds this multiple of the forecast, or of its series' second largest total if that is more.
_CEILING = 10
# The model of an error's size is extrapolated no further than this multiple of each term's largest past value.
_MOST_EXTRAPOLATION = 3
# An error's size is at most this share of the largest move that its own series has made in as many steps.
_MOST_ERROR = 0.5
# The standard deviation of noise, over the mean absolute second difference that it causes.
_NOISE_IN_ROUGHNESS = float(np.sqrt(np.pi / 12))
# The mean absolute value of a standard normal variable.
_NORMAL_SIZE = float(np.sqrt(2 / np.pi))
# A forecast's standard error is at least this share of its change, so a 95% interval reaches back to about no change.
_LEAST_ERROR = 0.5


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


def _coefficients(past: ForecastOrigin, lead: int) -> Floats:
    """Fit the forecast's coefficients for one lead.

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
    return regression.coefficients(predictors, changes[is_known], weights[is_known], prior, n_origins)


def _root_ahead(
    forecast_origin: ForecastOrigin, lead: int, coefficients: Floats, exactness: float, reach: Floats
) -> Floats:
    """Return the regression's root within its bounds, blended with pure repetition by ``exactness``.

    The bounds lie a factor from the start and at most ``reach``, or at the level of the same date in earlier years if
    that is further. A series that has ended stays where it is.
    """
    start = forecast_origin.start
    predictors = forecast_origin.predictors(lead)
    seasonal_change, seasonal_distance = predictors[:, -2:].sum(axis=0)
    in_earlier_years = start + seasonal_distance + seasonal_change
    factor = 1 + _MOST_CHANGE * np.sqrt(max(lead / forecast_origin.own.season, 1))
    lowest = np.minimum(np.maximum(start / factor, start - reach), in_earlier_years)
    highest = np.maximum(np.minimum(start * factor, start + reach), in_earlier_years)
    learned = (start + np.tensordot(coefficients, predictors, 2)).clip(lowest, highest)
    blended = exactness * (start + seasonal_change) + (1 - exactness) * learned
    return np.where(forecast_origin.has_ended, start, blended)


def _forecast(
    forecast_origin: ForecastOrigin, lead: int, coefficients: Floats | None, exactness: float, reach: Floats
) -> Floats:
    """Return the totals at one lead. Without ``coefficients``, the forecast is flat."""
    root = forecast_origin.start
    if coefficients is not None:
        root = _root_ahead(forecast_origin, lead, coefficients, exactness, reach)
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
    present_terms = np.minimum(now.size_terms, _MOST_EXTRAPOLATION * terms.max(axis=1)[:, None, None])
    sizes = credibility * _SHARPENING * np.tensordot(by_term, present_terms, 1) + (1 - credibility) * of_walk
    standard = errors[is_known] / (by_term @ terms + TINY)
    weights = np.tile(then.root[is_known] ** 3, 2)
    return sizes, standard_quantiles(
        np.concatenate([standard, -standard]), weights, levels, n_free * np.sqrt(errors.shape[1])
    )


def _least_error(now: ForecastOrigin, span: Span, units: Floats, exactness: float) -> Floats:
    """Return the least standard error of each root, whatever the errors of the others have been.

    It is a share of the change that is forecast, or else the noise of counting as far as the series shows that.
    """
    totals = now.scale.totals(span.root)
    of_counting = now.scale.roots(totals + np.sqrt(units * totals / span.n_usual.clip(min=_TELLING_DAY))) - span.root
    noise = np.minimum(of_counting, _NOISE_IN_ROUGHNESS * now.roughness)
    return (1 - exactness) * np.maximum(_LEAST_ERROR * np.abs(span.root - now.start), noise)


def _further(offsets: Floats, least: Floats) -> Floats:
    """Move each quantile's offset out to ``least``, if that lies further from zero."""
    return np.where(np.abs(offsets) < np.abs(least), least, offsets)


def _bounded_sizes(sizes: Floats, reach: Floats, span: Span, season: int) -> Floats:
    """Limit the sizes of errors by each series' own largest move. Part of a step is noisier than a whole one."""
    share_of_step = span.n_usual.clip(_TELLING_DAY, season) / season
    return np.minimum(sizes, _MOST_ERROR * reach / np.sqrt(share_of_step))


def leads_ahead(
    history: FinalTotals, nowcast_error: Floats, steps: int, window: int, levels: Floats, is_flat: bool
) -> Iterator[Lead]:
    """Yield the forecast and its quantiles for each lead from 1 to ``steps``.

    ``nowcast_error`` is the standard error of the last season's mean total. A flat forecast carries that mean forward.
    """
    now, past = forecast_origins(history)
    of_nowcast = now.scale.roots(now.scale.totals(now.start) + nowcast_error) - now.start
    start_error = _NORMAL_SIZE * np.hypot(of_nowcast, now.possible_batch / 2)
    exactness = 0.0 if is_flat else _exactness(past)
    present_forecasts = []
    past_forecasts = []
    offsets_so_far = [np.zeros(1)] * history.season
    for lead in range(1, steps + 1):
        coefficients = None if is_flat else _coefficients(past, lead)
        reach = now.own.largest_move(lead)
        present_forecasts.append(_forecast(now, lead, coefficients, exactness, reach))
        past_forecasts.append(_forecast(past, lead, coefficients, exactness, np.array(np.inf)))

        leads = range(1, lead + 1)[-window:]
        span = Span.of(now, leads, present_forecasts)
        roots = span.root[:0]
        if levels.size:
            sizes, quantiles = _errors(past, Span.of(past, leads, past_forecasts), span, leads, levels, exactness)
            errors = np.hypot(_bounded_sizes(sizes, reach, span, history.season), start_error)
            least = normal_scores(levels)[:, None] * _least_error(now, span, history.units, exactness)
            # The few past errors at a long lead may be small by luck, so no offset is less than a step earlier.
            offsets = _further(_further(quantiles[:, None] * errors, least), offsets_so_far[-history.season])
            offsets_so_far.append(offsets)
            ceiling = _CEILING**0.25 * np.maximum(span.root, now.scale.roots(now.second_largest))
            roots = np.minimum(span.root + offsets, ceiling)
        yield Lead(np.sum(present_forecasts[-window:], axis=0)[0], now.scale.totals(roots) * span.n_usual)
