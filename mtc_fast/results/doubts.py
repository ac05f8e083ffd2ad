"""The estimates that deserve a look before anyone acts on them."""

from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates
from mtc_fast.results.expected import Expected
from mtc_fast.uncertainty import events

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


def _reasons(
    counts: Counts, to_come: Array, filled: Floats, overdue: Ints, excess: Array, is_whole: Bools
) -> tuple[Floats, Floats, Ints]:
    """Return the reported totals, the estimates and the reasons for doubt, each (date, series).

    The counts are sign-normalised. A reason is its position in `REASONS`, or -1 for none.
    """
    reported = counts.totals
    np.rint(reported, out=reported, where=is_whole)
    incomplete = slice(-1, -counts.max_delay - 1, -1)  # by horizon
    estimate = reported + filled
    estimate[incomplete] += to_come
    by_chance = _CHANCE_COUNT * is_whole
    holds = np.zeros((len(REASONS), *reported.shape), bool)

    finals = reported[::-1][: recent_dates(counts.n_delays)].copy()
    finals[: counts.max_delay] += to_come
    so_far = reported[incomplete]
    usual = np.maximum(events.usual_before_missed(finals, overdue), estimate[incomplete])
    holds[0, incomplete] = events.rests_on_missed_releases(so_far, usual, overdue)

    holds[1] = 2 * np.abs(filled) > np.abs(estimate)

    record = (reported + filled)[: -counts.max_delay].max(axis=0)
    is_over_record = estimate[incomplete] > np.maximum(2 * record, record + by_chance)
    ordinary = finals[: counts.max_delay] - excess
    is_mostly_jump = (excess > ordinary) | (is_over_record & (excess > 0)) | (-2 * excess > ordinary)
    holds[2, incomplete] = is_mostly_jump & (np.abs(excess) > by_chance)
    holds[3, incomplete] = is_over_record
    return reported, estimate, np.where(holds.any(axis=0), holds.argmax(axis=0), -1)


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
    in_gaps = np.zeros((counts.n_dates, 1)) if filled is None else filled.toarray() * signs
    reported, estimate, reasons = _reasons(
        counts, to_come * signs, in_gaps, overdue, jumps, np.tile(is_whole, counts.n_locations)
    )
    series, dates = np.nonzero(reasons.T >= 0)
    values = np.array([reported[dates, series], estimate[dates, series]]) * signs[series]
    return np.vstack([series + span.start * counts.n_features, dates, values, reasons[dates, series]])


def doubts_table(expected: Expected) -> "pl.DataFrame":
    """Tabulate the doubtful estimates of single series, each with its reason."""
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
