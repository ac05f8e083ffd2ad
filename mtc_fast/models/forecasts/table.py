"""From a model's results and older totals to the table of its forecasts."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.limits import check_memory
from mtc_fast.counts.signs import signs_of
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.io.options import option
from mtc_fast.models.forecasts.outlook import leads_ahead
from mtc_fast.models.forecasts.predictors import YEARS
from mtc_fast.models.forecasts.standpoints import Chronicle
from mtc_fast.models.results import Expected
from mtc_fast.models.selection import rate_factors
from mtc_fast.timeline import as_dates, usual_days
from mtc_fast.uncertainty.levels import Level

if TYPE_CHECKING:
    import polars as pl

FEWEST_DATES = 4
# The weekdays show only after so many weeks.
_FEWEST_WEEKS = 2
# A sum's past is scaled up from that of its members, if those that have one make up this share of it.
_LEAST_COVERED = 0.8
# The nowcast's error is read from these quantiles. Those of two dates have this correlation.
_ERROR_LEVELS = (0.1, 0.9)
_CORRELATION = 0.5


def _by_group(values: Floats) -> Floats:
    """(..., location, feature, date) as (..., date, group)."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1]).swapaxes(-1, -2)


def _summed_past(expected: Expected, level: Level, past: Floats) -> Floats:
    """(date, group), from (date, series)."""
    sizes = np.abs(expected.counts.totals).sum(axis=0) + np.finfo(np.float32).tiny
    covered = level.groups(sizes * ~np.isnan(past)) / level.groups(sizes)
    most_covered = covered.max(axis=0)
    if ((most_covered > 0) & (most_covered < _LEAST_COVERED)).any():
        warn("The past lacks too many of the series in a sum, so it is not used there. Give it all, or use --select.")
    return level.groups(np.nan_to_num(past)) / np.where(covered >= _LEAST_COVERED, covered, np.nan)


def _with_past(finals: Floats, past: Floats | None) -> Floats:
    """Dates before a group's first count are unknown, unless the past has them. That ends on the same date."""
    has_begun = finals != 0
    for date in range(1, len(finals)):  # many times faster than accumulate along this axis
        has_begun[date] |= has_begun[date - 1]
    has_begun[-1] = True
    if past is None:
        return np.where(has_begun, finals, np.nan)
    return np.concatenate([past[: -len(finals)], np.where(has_begun, finals, past[-len(finals) :])])


def _error_of_sum(errors: Floats) -> Floats:
    """By group, from those of some dates."""
    return np.sqrt(_CORRELATION * errors.sum(axis=0) ** 2 + (1 - _CORRELATION) * (errors**2).sum(axis=0))


def _nowcast(expected: Expected, level: Level, with_errors: bool) -> tuple[Floats, Floats, Floats]:
    """(date, group): the reported and the final totals, and the standard errors of the incomplete dates."""
    counts = expected.counts
    level = level._replace(window=1, per=None)
    reported, finals = _by_group(expected.at(level).stacked(counts.n_dates, 1, ()))
    if not with_errors:
        return reported, finals, np.zeros_like(finals[:1])
    _, estimate, *ends = _by_group(expected.at(level, _ERROR_LEVELS).stacked(counts.max_delay, 1, _ERROR_LEVELS))
    return reported, finals, np.sqrt(np.mean((ends - estimate) ** 2, axis=0)) / NormalDist().inv_cdf(_ERROR_LEVELS[1])


def _chronicle(expected: Expected, level: Level, totals: Floats, is_whole: bool) -> Chronicle:
    timeline = expected.fitted.labelled.timeline
    n_known = (
        min(len(totals), expected.counts.n_dates) if np.isnan(totals[: -expected.counts.n_dates]).all() else len(totals)
    )
    if n_known < FEWEST_DATES:
        raise ShortHistoryError(
            f"There is too little history for a forecast: that takes {FEWEST_DATES} dates or more, and there are "
            f"{n_known}. Give older totals with {option('past')}."
        )
    season = timeline.season if n_known >= _FEWEST_WEEKS * timeline.season else 1
    dates_a_year = usual_days("year") / usual_days(timeline.step)
    n_features = level.shape(1)[1]
    return Chronicle(
        totals[-int((YEARS + 2) * dates_a_year) :], n_features, season, dates_a_year / season, float(is_whole)
    )


def forecast_arrays(
    expected: Expected, level: Level, steps: int, levels: Sequence[float], past: Floats | None, is_flat: bool = False
) -> Floats:
    """(1 + level, location, feature, lead): the estimates, and their quantiles. ``past`` is (date, series)."""
    everything = level.of_all_groups()
    shape = level.shape(expected.counts.n_locations)
    check_memory((len(levels) + 2) * steps * shape[0] * shape[1])
    reported, finals, errors = _nowcast(expected, everything, bool(levels))
    signs = signs_of(finals, 1.0)
    totals = _with_past(finals, None if past is None else _summed_past(expected, everything, past)) * signs
    is_whole = bool((reported == np.rint(reported)).all())
    chronicle = _chronicle(expected, level, totals, is_whole)
    nowcast_error = _error_of_sum(errors[-chronicle.season :]) / chronicle.season

    # A negative group's quantile is the opposite one of its upright self.
    wanted = np.concatenate([levels, 1 - np.array(levels)] if (signs < 0).any() else [levels])
    scores = np.array([NormalDist().inv_cdf(each) for each in wanted])[:, None]
    values = np.empty((1 + len(levels), steps, signs.size))
    for lead, ahead in enumerate(leads_ahead(chronicle, nowcast_error, steps, level.window, wanted, is_flat), 1):
        n_present = max(level.window - lead, 0)  # dates of the window that are not in the future
        present = (finals[len(finals) - n_present :] * signs).sum(axis=0)
        quantiles = ahead.quantiles
        if n_present:
            offsets = np.copysign(
                np.hypot(quantiles - ahead.estimate, scores * _error_of_sum(errors[-n_present:])), scores
            )
            floor = np.minimum((reported[-n_present:] * signs).sum(axis=0), present)
            quantiles = np.maximum(present + ahead.estimate + offsets, floor.clip(min=0))
        if is_whole:
            quantiles = np.rint(quantiles)
        values[0, lead - 1] = present + ahead.estimate
        values[1:, lead - 1] = np.where(signs > 0, quantiles[: len(levels)], quantiles[len(wanted) - len(levels) :])
    values = level.shown((values * signs + 0.0).swapaxes(1, 2).reshape(-1, *shape, steps))
    factors = rate_factors(expected.fitted.labelled, level)
    return values if factors is None else values * factors[..., -1:]


def past_totals(expected: Expected, source: Any) -> Floats | None:
    if source is None:
        return None
    from mtc_fast.io.keyed.past import read_past  # which needs polars

    return read_past(source, expected.fitted.labelled, YEARS + 2)


def forecast_table(expected: Expected, level: Level, steps: int, levels: Sequence[float], past: Any) -> "pl.DataFrame":
    estimate, *quantiles = forecast_arrays(expected, level, steps, levels, past_totals(expected, past))
    horizons = np.arange(1, steps + 1)
    dates = as_dates(expected.fitted.labelled.timeline.days(expected.counts.n_dates - 1 + horizons))
    columns = {"estimate": estimate} | {f"q{q}": each for q, each in zip(levels, quantiles, strict=True)}
    return expected.table(level, columns, reference_date=dates, horizon=horizons)
