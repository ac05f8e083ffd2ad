"""Trends: the latest window compared with the one before, from joint draws of both."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import InputError
from mtc_fast.kernels.quantiles import WIDE
from mtc_fast.results.cautions import warn_of_changed_signs, warn_of_newcomers
from mtc_fast.results.expected import Expected
from mtc_fast.screening.signs import LATEST_DATES, latest_signs
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import Aggregation
from mtc_fast.uncertainty.spread import Spread

if TYPE_CHECKING:
    import polars as pl

# The budget of draws over all groups, and the least and most draws for each group.
_ALL_DRAWS = 10_000_000
_N_DRAWS = (200, 2000)
# Locations are drawn in strips, each of which holds about this many draws and cells.
_STRIP_VALUES = 300_000


def _growth(latest: Floats, previous: Floats) -> Floats:
    """Return the relative growth, which is 0 from zero to zero and infinite from zero to a positive total."""
    from_nothing = np.where(latest > previous, np.inf, 0.0)
    return np.divide(latest - previous, previous, out=from_nothing, where=previous > 0)


def _of_draws(
    aggregate: Aggregate,
    span: slice,
    spread: Spread,
    n_draws: int,
    levels: Sequence[float],
    shifts: Floats,
    turns: Floats,
) -> Floats:
    """Return the chance of a rise and the quantiles of growth, as (1 + quantile level, group, 1).

    ``shifts`` (location, feature) is the previous window's exposure over the latest one's. ``turns`` is -1 for a
    group that has changed its sign, and otherwise 1.
    """
    counts = aggregate.counts
    window = spread.errors.window
    horizons = np.array([0, window])
    height = _STRIP_VALUES // (counts.n_features * (n_draws + counts.n_delays**2)) + 1
    ranks = (np.array(levels) * n_draws).astype(np.int64)
    parts = []
    for first in range(0, counts.n_locations, height):
        strip = slice(first, min(first + height, counts.n_locations))
        draws = spread.draws(aggregate.of_locations(strip), span.start + first, n_draws, 0, horizons)
        draws *= turns[strip].reshape(-1, 1)
        growth = np.sort(_growth(draws[..., 0] * shifts[strip].ravel(), draws[..., 1]).T)
        parts.append(np.vstack([(growth > 0).mean(axis=1), growth[:, ranks].T]))
    return np.hstack(parts)[..., None]


def _drawn(expected: Expected, aggregation: Aggregation, levels: Sequence[float]) -> tuple[Floats, Floats]:
    """Return what `_of_draws` gives for all groups, and the present signs (location, feature, 1) that it goes by."""
    groups = expected.drawable(aggregation)
    shifts = np.ones(groups.shape)
    if groups.rate_factors is not None and groups.rate_factors.shape[2] > 1:
        shifts = shifts * groups.rate_factors[..., -1] / groups.rate_factors[..., -1 - aggregation.window]

    usual_signs = np.ones(groups.shape) if groups.signs is None else groups.signs[..., 0]
    n_latest = min(LATEST_DATES, expected.counts.n_dates)
    so_far, totals = np.moveaxis(expected.at(aggregation._replace(per=None)).stacked(n_latest, 1, ()), -1, 1)
    signs = latest_signs(totals, so_far != 0, usual_signs)

    n_draws = int(np.clip(_ALL_DRAWS // shifts.size, *_N_DRAWS))
    by_block = map(groups.aggregates.cut, (shifts, signs * usual_signs))
    found = groups.gathered(_of_draws, groups.aggregates.spans, groups.spread, n_draws, levels, *by_block)
    return found, signs[..., None]


def _holding(quantile: Floats, level: float, growth: Floats) -> Floats:
    """Move an end of a wide interval out to the growth of the estimates, which draws of small counts may miss."""
    if min(level, 1 - level) >= WIDE:
        return quantile
    return np.minimum(quantile, growth) if level < 1 / 2 else np.maximum(quantile, growth)


def trend_table(expected: Expected, aggregation: Aggregation, levels: Sequence[float]) -> "pl.DataFrame":
    """Tabulate each group's latest and previous window, its growth with quantiles, and its chance of a rise.

    A trend needs evidence, since a ratio of two expected remainders says nothing. Growth is null unless some of the
    previous window is reported, and a rise is no more likely than not unless some of the latest is.
    """
    window = aggregation.window
    if 2 * window > expected.counts.n_dates:
        raise InputError(
            f"A trend compares two windows of {window}, but there are only {expected.counts.n_dates} dates. "
            "Choose a shorter window."
        )
    reported, estimate = expected.at(aggregation).stacked(window + 1, window, ())
    previous = estimate[..., :1]
    latest = estimate[..., -1:]

    warn_of_changed_signs(expected, aggregation)
    warn_of_newcomers(expected, aggregation)
    drawn, signs = map(aggregation.shown, _drawn(expected, aggregation.of_all_groups(), levels))
    chance, *quantiles = np.where(np.isnan(latest + previous), np.nan, drawn)

    has_base = (reported[..., :1] != 0) & (previous * signs > 0)
    chance = np.where((previous * signs < 0) & (latest * signs < 0), np.nan, chance)  # then a rise has two meanings
    growth = np.divide(latest, previous, out=np.where(latest == previous, 1.0, np.nan), where=has_base) - 1
    columns = {"latest": latest, "previous": previous, "growth": growth}
    for level, quantile in zip(levels, quantiles, strict=True):
        columns[f"q{level}"] = np.where(np.isfinite(quantile + growth), _holding(quantile, level, growth), np.nan)
    columns["p_rising"] = np.where(reported[..., -1:] == 0, np.minimum(chance, 1 / 2), chance)
    return expected.table(aggregation, columns)
