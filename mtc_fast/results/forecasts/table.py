"""The table of forecasts, from a model's nowcast and any older totals."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.fits.answers import once
from mtc_fast.reports.options import option
from mtc_fast.results.expected import Expected
from mtc_fast.results.forecasts.origins import FinalTotals
from mtc_fast.results.forecasts.outlook import Lead, leads_ahead
from mtc_fast.results.forecasts.predictors import YEARS
from mtc_fast.results.selection import rate_factors
from mtc_fast.screening.signs import signs_of, times_signs
from mtc_fast.timeline import as_dates, usual_days
from mtc_fast.uncertainty.aggregation import Aggregation
from mtc_fast.uncertainty.quantiles import normal_scores

if TYPE_CHECKING:
    import polars as pl

FEWEST_DATES = 4
# The years of history that are kept, so that the latest origins have all their earlier years.
_KEPT_YEARS = YEARS + 2
# Weekday effects are estimated only with at least this many weeks of history.
_FEWEST_WEEKS = 2
# A sum's older totals are scaled up from the series that have them, if those make up at least this share of the sum.
_LEAST_COVERED = 0.8
# The nowcast's standard error is derived from the quantiles at these levels.
_ERROR_LEVELS = (0.1, 0.9)
# The assumed correlation between the nowcast errors of any two dates.
_CORRELATION = 0.5


def _by_group(values: Floats) -> Floats:
    """Reshape (..., location, feature, date) to (..., date, group)."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1]).swapaxes(-1, -2)


def _summed_past(expected: Expected, aggregation: Aggregation, past: Floats) -> Floats:
    """Sum older totals from (date, series) to (date, group), scaled up for the series that lack them."""
    sizes = np.abs(expected.counts.totals).sum(axis=0) + np.finfo(np.float32).tiny
    covered = aggregation.groups(sizes * ~np.isnan(past)) / aggregation.groups(sizes)
    most_covered = covered.max(axis=0)
    if ((most_covered > 0) & (most_covered < _LEAST_COVERED)).any():
        warn("The past lacks too many of the series in a sum, so it is not used there. Give it all, or use --select.")
    return aggregation.groups(np.nan_to_num(past)) / np.where(covered >= _LEAST_COVERED, covered, np.nan)


def _with_past(finals: Floats, past: Floats | None) -> Floats:
    """Prepend the older totals ``past``, which end on the same date as ``finals``.

    Dates before a group's first count are NaN, unless ``past`` has them.
    """
    has_begun = finals != 0
    for date in range(1, len(finals)):  # many times faster than accumulate along this axis
        has_begun[date] |= has_begun[date - 1]
    has_begun[-1] = True
    if past is None:
        return np.where(has_begun, finals, np.nan)
    return np.concatenate([past[: -len(finals)], np.where(has_begun, finals, past[-len(finals) :])])


def _error_of_sum(errors: Floats) -> Floats:
    """Return each group's standard error of a sum over dates, from the equicorrelated errors (date, group)."""
    return np.sqrt(_CORRELATION * errors.sum(axis=0) ** 2 + (1 - _CORRELATION) * (errors**2).sum(axis=0))


class Present(NamedTuple):
    """The sign-normalised nowcast from which a forecast starts. Arrays are (date, group)."""

    reported: Floats
    finals: Floats
    errors: Floats  # the standard errors of the incomplete dates
    signs: Floats  # the sign of each group

    @classmethod
    def of(cls, expected: Expected, aggregation: Aggregation, with_errors: bool) -> "Present":
        counts = expected.counts
        aggregation = aggregation._replace(window=1, per=None)
        reported, finals = _by_group(expected.at(aggregation).stacked(counts.n_dates, 1, ()))
        errors = np.zeros_like(finals[:1])
        if with_errors:
            groups = expected.at(aggregation, _ERROR_LEVELS)
            _, estimate, *ends = _by_group(groups.stacked(counts.max_delay, 1, _ERROR_LEVELS))
            errors = np.sqrt(np.mean((ends - estimate) ** 2, axis=0)) / NormalDist().inv_cdf(_ERROR_LEVELS[1])
        signs = signs_of(finals, 1.0)
        return cls(times_signs(reported, signs), times_signs(finals, signs), errors, signs)

    def added_to(self, ahead: Lead, n_dates: int, levels: Floats) -> Lead:
        """Add the nowcast of the last ``n_dates`` to a forecast, for a window that reaches back across the origin.

        The errors add in squares. No quantile falls below what has been reported of those dates, or their nowcast if
        that is less.
        """
        if n_dates <= 0:
            return ahead
        present = self.finals[-n_dates:].sum(axis=0)
        scores = normal_scores(levels)[:, None]
        widths = np.hypot(ahead.quantiles - ahead.estimate, scores * _error_of_sum(self.errors[-n_dates:]))
        floor = np.minimum(self.reported[-n_dates:].sum(axis=0), present).clip(min=0)
        estimate = present + ahead.estimate
        return Lead(estimate, np.maximum(estimate + np.copysign(widths, scores), floor))


def _history(expected: Expected, aggregation: Aggregation, present: Present, past: Floats | None) -> FinalTotals:
    timeline = expected.fitted.labelled.timeline
    if past is not None:
        past = _summed_past(expected, aggregation, past) * present.signs
    totals = _with_past(present.finals, past)
    n_reported = expected.counts.n_dates
    n_known = n_reported + np.count_nonzero(~np.isnan(totals[:-n_reported]).all(axis=1))
    if n_known < FEWEST_DATES:
        raise ShortHistoryError(
            f"There is too little history for a forecast: that takes {FEWEST_DATES} dates or more, and there are "
            f"{n_known}. Give older totals with {option('past')}."
        )
    season = timeline.season if n_known >= _FEWEST_WEEKS * timeline.season else 1
    dates_a_year = usual_days("year") / usual_days(timeline.step)
    is_whole = np.resize(aggregation.in_all_members(expected.fitted.screened.is_whole), totals.shape[1])
    return FinalTotals(
        totals=totals[-int(_KEPT_YEARS * dates_a_year) :],
        n_features=aggregation.shape(n_locations=1)[1],
        season=season,
        year=dates_a_year / season,
        units=is_whole.astype(np.float64),
    )


def _forecasts(
    expected: Expected,
    aggregation: Aggregation,
    steps: int,
    levels: Sequence[float],
    past: Floats | None,
    is_flat: bool,
) -> Floats:
    shape = aggregation.shape(expected.counts.n_locations)
    check_memory((len(levels) + 2) * steps * shape[0] * shape[1], "steps or quantiles")
    present = Present.of(expected, aggregation.of_all_groups(), with_errors=bool(levels))
    history = _history(expected, aggregation.of_all_groups(), present, past)
    nowcast_error = _error_of_sum(present.errors[-history.season :]) / history.season

    # A negative group's quantile q is minus the quantile 1 - q of its sign-normalised totals, so those are appended.
    wanted = np.array(levels)
    if (present.signs < 0).any():
        wanted = np.concatenate([wanted, 1 - wanted])
    values = np.empty((1 + len(levels), present.signs.size, steps))
    for lead, ahead in enumerate(leads_ahead(history, nowcast_error, steps, aggregation.window, wanted, is_flat), 1):
        estimate, quantiles = present.added_to(ahead, aggregation.window - lead, wanted)
        quantiles = np.where(history.units > 0, np.rint(quantiles), quantiles)
        opposite = quantiles[len(wanted) - len(levels) :]
        values[0, :, lead - 1] = estimate * present.signs
        values[1:, :, lead - 1] = np.where(present.signs > 0, quantiles[: len(levels)], 0.0 - opposite)
    values = aggregation.shown(values.reshape(-1, *shape, steps))
    factors = rate_factors(expected.fitted.labelled, aggregation)
    return values if factors is None else values * factors[..., -1:]


def forecast_arrays(
    expected: Expected,
    aggregation: Aggregation,
    steps: int,
    levels: Sequence[float],
    past: Floats | None,
    is_flat: bool = False,
) -> Floats:
    """Return the forecasts and their quantiles, as (1 + quantile level, location, feature, lead).

    ``past`` holds older totals (date, series). No level depends on the others, so a kept answer serves any of its own.
    """
    question = "forecast", aggregation.identity, steps, id(past), is_flat
    answers: list[tuple[list[float], Floats, Floats | None]] = once(expected.fitted, question, list)
    for known_levels, values, _ in answers:
        if set(levels) <= set(known_levels):
            return values[[0, *(1 + known_levels.index(level) for level in levels)]]
    values = _forecasts(expected, aggregation, steps, levels, past, is_flat)
    answers.append((list(levels), values, past))  # which keeps ``past`` alive, and so its id unique
    return values


def past_totals(expected: Expected, source: Any) -> Floats | None:
    """Read older totals (date, series) from a file or table, or return None if there is no source."""
    if source is None:
        return None
    from mtc_fast.io.keyed.past import read_past  # which needs polars

    read = partial(read_past, source, expected.fitted.labelled, _KEPT_YEARS)
    return once(expected.fitted, ("past", source), read) if isinstance(source, str) else read()


def forecast_table(
    expected: Expected, aggregation: Aggregation, steps: int, levels: Sequence[float], past: Floats | None
) -> "pl.DataFrame":
    """Tabulate the forecasts and their quantiles, with a row for each group and future date."""
    estimate, *quantiles = forecast_arrays(expected, aggregation, steps, levels, past)
    horizons = np.arange(1, steps + 1)
    dates = as_dates(expected.fitted.labelled.timeline.days(expected.counts.n_dates - 1 + horizons))
    columns = {"estimate": estimate} | {f"q{q}": each for q, each in zip(levels, quantiles, strict=True)}
    return expected.table(aggregation, columns, reference_date=dates, horizon=horizons)
