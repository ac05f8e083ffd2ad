"""The estimates that deserve a look before anyone acts on them."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates
from mtc_fast.fits.answers import once
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import labels_of
from mtc_fast.uncertainty import events
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl

#: The reasons for doubt. Where several hold, the first is given.
REASONS = (
    "rests mostly on a silence",
    "rests mostly on unknown cells",
    "rests mostly on a jump",
    "is over twice its series' record",
)
# The noise floor of whole counts: a jump, or a rise above the record, of up to this many may be chance.
_CHANCE_COUNT = 10


def _rests_on_silence(reported: Floats, estimate: Floats, to_come: Array, overdue: Ints) -> Bools:
    """Mark the incomplete dates (horizon, series) that rest mostly on missed releases. All arrays are newest first."""
    n_horizons = len(to_come)
    silent = np.flatnonzero(overdue)
    finals = reported[: recent_dates(n_horizons + 1), silent]
    finals[:n_horizons] += to_come[:, silent]
    usual = np.maximum(events.usual_before_missed(finals, overdue[silent]), estimate[:, silent])
    rests = np.zeros(to_come.shape, bool)
    rests[:, silent] = events.rests_on_missed_releases(reported[:n_horizons, silent], usual, overdue[silent])
    return rests


def _reasons(
    counts: Counts, to_come: Array, filled: Floats | None, overdue: Ints, excess: Array, is_whole: Bools
) -> tuple[Floats, Floats, Bools]:
    """Return the reported totals and the estimates (horizon, series), and whether each of the `REASONS` holds of them.

    The counts are sign-normalised. Without ``filled`` cells, no complete date is in doubt, and none is returned.
    """
    n_horizons = counts.max_delay
    reported = counts.totals[::-1]
    np.rint(reported, out=reported, where=True if is_whole.all() else is_whole)
    known = reported if filled is None else reported + filled[::-1]
    estimate = known[: n_horizons if filled is None else None].copy()
    newest = estimate[:n_horizons]
    newest += to_come
    holds = np.zeros((len(REASONS), *estimate.shape), bool)

    holds[0, :n_horizons] = _rests_on_silence(reported, newest, to_come, overdue)
    if filled is not None:
        holds[1] = 2 * np.abs(filled[::-1]) > np.abs(estimate)

    by_chance = _CHANCE_COUNT * is_whole
    record = known[n_horizons:].max(axis=0)
    is_over_record = newest > np.maximum(2 * record, record + by_chance)
    ordinary = reported[:n_horizons] + to_come - excess
    is_mostly_jump = (excess > ordinary) | (is_over_record & (excess > 0)) | (-2 * excess > ordinary)
    holds[2, :n_horizons] = is_mostly_jump & (np.abs(excess) > by_chance)
    holds[3, :n_horizons] = is_over_record
    return reported, estimate, holds


def _doubts(
    counts: Counts,
    span: slice,
    to_come: Array,
    filled: Sparse | None,
    overdue: Ints,
    jumps: Array,
    signs: Floats,
    is_whole: Bools,
) -> Floats:
    """Return one block's doubts as the columns of (5, doubt): series, date, reported total, estimate and reason."""
    signs = signs.ravel()
    in_gaps = None if filled is None else filled.toarray() * signs
    reported, estimate, holds = _reasons(
        counts, to_come * signs, in_gaps, overdue, jumps, np.tile(is_whole, counts.n_locations)
    )
    horizons, series = np.nonzero(holds.any(axis=0))
    in_order = np.lexsort([-horizons, series])
    horizons = horizons[in_order]
    series = series[in_order]
    values = np.array([reported[horizons, series], estimate[horizons, series]]) * signs[series]
    reasons = holds[:, horizons, series].argmax(axis=0)
    return np.vstack([series + span.start * counts.n_features, counts.n_dates - 1 - horizons, values, reasons])


def doubts_table(expected: Expected, aggregation: Aggregation) -> "pl.DataFrame":
    """Tabulate the doubtful estimates of single series, each with its reason."""
    table = once(expected.fitted, "doubts", partial(_table, expected))
    locations, features = labels_of(expected.fitted.labelled, aggregation).values()
    return table.filter(table["location"].is_in(locations) & table["feature"].is_in(features))


def _table(expected: Expected) -> "pl.DataFrame":
    import polars as pl

    fitted = expected.fitted
    counts = fitted.screened.counts
    signs = counts.stored.cut(fitted.screened.events.signs)
    found = counts.map(
        _doubts,
        counts.stored.spans,
        expected.to_come,
        expected.filled,
        fitted.overdue,
        fitted.jumps,
        signs,
        fitted.screened.is_whole,
    )
    series, dates, reported, estimate, reasons = np.hstack(found)
    if expected.earlier is not None:
        cells = dates.astype(np.int64), series.astype(np.int64)
        reported -= expected.earlier.amounts.toarray()[cells] * fitted.screened.events.signs.ravel()[cells[1]]
    location, feature = np.divmod(series.astype(np.int64), counts.n_features)
    return pl.DataFrame(
        {
            "location": pl.Series(fitted.labelled.locations).gather(location),
            "feature": pl.Series(fitted.labelled.features).gather(feature),
            "reference_date": pl.Series(fitted.labelled.dates[dates.astype(np.int64)]),
            "reported": reported,
            "estimate": estimate,
            "reason": pl.Series(REASONS).gather(reasons.astype(np.int64)),
        }
    )
