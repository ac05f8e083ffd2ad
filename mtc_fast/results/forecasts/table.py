"""The table of forecasts, from a model's nowcast and any older totals."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.fits.answers import once
from mtc_fast.reports.options import option
from mtc_fast.results.cautions import (
    warn_above_population,
    warn_of_a_break,
    warn_of_changed_signs,
    warn_of_doubtful_starts,
)
from mtc_fast.results.expected import Expected
from mtc_fast.results.forecasts.origins import FinalTotals
from mtc_fast.results.forecasts.outlook import Lead, leads_ahead
from mtc_fast.results.forecasts.predictors import YEARS
from mtc_fast.results.forecasts.present import Present, never_narrower, window_today
from mtc_fast.results.selection import rate_factors
from mtc_fast.timeline import as_dates, usual_days
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl

FEWEST_DATES = 4
# The years of history that are kept, so that the latest origins have all their earlier years.
_KEPT_YEARS = YEARS + 2
# Weekday effects are estimated only with at least this many weeks of history.
_FEWEST_WEEKS = 2
# A sum's older totals are scaled up from the series that have them, if those make up at least this share of the sum.
_LEAST_COVERED = 0.8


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


def _history(expected: Expected, aggregation: Aggregation, finals: Floats, past: Floats | None) -> FinalTotals:
    """Join the groups' sign-normalised older and final totals, and refuse too short a history."""
    timeline = expected.fitted.labelled.timeline
    if past is not None:
        warn_of_a_break(finals, past)
    totals = _with_past(finals, past)
    n_reported = expected.counts.n_dates
    n_known = n_reported + np.count_nonzero(~np.isnan(totals[:-n_reported]).all(axis=1))
    if n_known < FEWEST_DATES:
        raise ShortHistoryError(
            f"There is too little history for a forecast: that takes {FEWEST_DATES} dates or more, and there are "
            f"{n_known}. Give older totals with {option('past')}."
        )
    season = timeline.season if n_known >= _FEWEST_WEEKS * timeline.season else 1
    if season < timeline.season:
        warn(
            f"With fewer than {_FEWEST_WEEKS * timeline.season} days, the forecast knows no weekdays and follows the "
            f"last day. If that was a weekend, it is far too low. Give older totals with {option('past')}."
        )
    dates_a_year = usual_days("year") / usual_days(timeline.step)
    units = np.resize(aggregation.most_of_members(expected.fitted.screened.events.resolutions), totals.shape[1])
    return FinalTotals(
        totals=totals[-int(_KEPT_YEARS * dates_a_year) :],
        n_features=aggregation.shape(n_locations=1)[1],
        season=season,
        year=dates_a_year / season,
        units=units,
    )


def _leads(
    expected: Expected,
    aggregation: Aggregation,
    present: Present,
    steps: int,
    levels: Floats,
    past: Floats | None,
    is_flat: bool,
) -> Iterator[Lead]:
    """Yield all groups' sign-normalised forecasts of the window that ends at each lead."""
    window = aggregation.window
    finals = present.finals if is_flat else present.to_set_out_from(expected.counts.max_delay)
    older = None if past is None else _summed_past(expected, aggregation, past) * present.signs
    history = _history(expected, aggregation, finals, older)
    nowcast_error = present.error_of_last(history.season) / history.season
    ahead = leads_ahead(history, nowcast_error, steps, window, levels, is_flat)
    leads = (present.added_to(each, window - lead, levels) for lead, each in enumerate(ahead, 1))
    if window == 1 or not levels.size:
        return leads
    return never_narrower(leads, window_today(expected, aggregation, levels, present.signs), present, window, levels)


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
    of_all = aggregation.of_all_groups()
    present = Present.of(expected, of_all, with_errors=bool(levels))
    warn_of_changed_signs(expected, aggregation)

    # A negative group's quantile q is minus the quantile 1 - q of its sign-normalised totals, so those are appended.
    wanted = np.array(levels)
    if (present.signs < 0).any():
        wanted = np.concatenate([wanted, 1 - wanted])
    is_whole = np.resize(aggregation.in_all_members(expected.fitted.screened.is_whole), present.signs.size)
    values = np.empty((1 + len(levels), present.signs.size, steps))
    for lead, (estimate, quantiles) in enumerate(_leads(expected, of_all, present, steps, wanted, past, is_flat)):
        quantiles = np.where(is_whole, np.rint(quantiles), quantiles)
        opposite = quantiles[len(wanted) - len(levels) :]
        values[0, :, lead] = estimate * present.signs + 0.0
        values[1:, :, lead] = np.where(present.signs > 0, quantiles[: len(levels)], 0.0 - opposite)
    values = aggregation.shown(values.reshape(-1, *shape, steps))
    usual = aggregation.shown(present.finals.mean(axis=0).reshape(*shape, 1))[..., 0]
    warn_above_population(expected, aggregation, values, usual)
    factors = rate_factors(expected.fitted.labelled, aggregation, steps)
    return values if factors is None else values * factors[..., -steps:]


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
    if aggregation.lone_feature is not None:  # it has the forecast that it has beside the others
        aggregation = aggregation.by_feature()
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
    warn_of_doubtful_starts(expected, aggregation)
    horizons = np.arange(1, steps + 1)
    dates = as_dates(expected.fitted.labelled.timeline.days(expected.counts.n_dates - 1 + horizons))
    columns = {"estimate": estimate} | {f"q{q}": each for q, each in zip(levels, quantiles, strict=True)}
    return expected.table(aggregation, columns, reference_date=dates, horizon=horizons)
