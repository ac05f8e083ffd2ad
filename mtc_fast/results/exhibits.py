"""An actuary's exhibits: the development pattern, the run-off and Mack's errors."""

from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.patterns import completion, run_off
from mtc_fast.development.ratios import Averaging
from mtc_fast.results.expected import Expected
from mtc_fast.screening.signs import signs_of
from mtc_fast.timeline import as_dates
from mtc_fast.uncertainty import mack
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl


def _known(counts: Counts, to_come: Array, ratios: Floats) -> Floats:
    """Return the amount (delay, series) of the recent final totals that is known by each delay.

    The totals are kept above zero, so that a series without any still has its pattern.
    """
    finals = np.abs(counts.last(counts.n_delays).totals.sum(axis=0) + to_come.sum(axis=0))
    return np.maximum(finals, np.finfo(np.float32).tiny) * completion(ratios, counts.n_delays)


def pattern(expected: Expected, aggregation: Aggregation) -> Floats:
    """Return the development pattern (location, feature, delay): the share of a final total known by each delay."""
    fitted = expected.fitted
    ratios = fitted.method.pattern(fitted.state, fitted.screened.counts)
    known = expected.summed(aggregation, _known, expected.to_come, ratios)
    return known / known[..., -1:]


def development_table(expected: Expected, aggregation: Aggregation, tail: Floats) -> "pl.DataFrame":
    """Tabulate the development ratios and the completion. ``tail`` is each feature's ratio at the last delay."""
    known = pattern(expected, aggregation)
    tail_multiplier = expected.tail_multiplier(aggregation, tail, expected.counts.n_dates, 1)
    later = np.concatenate([known[..., 1:], tail_multiplier], axis=-1)
    ratios = np.divide(later, known, out=np.full_like(known, np.nan), where=known != 0)
    columns = {"ratio": ratios, "completion": known / tail_multiplier}
    return expected.table(aggregation, columns, delay=np.arange(expected.counts.n_delays))


def _by_future_step(counts: Counts, to_come: Array, ratios: Floats) -> Floats:
    return run_off(counts.last(counts.max_delay).totals[::-1], to_come, ratios).sum(axis=1)


def run_off_table(expected: Expected, aggregation: Aggregation) -> "pl.DataFrame":
    """Tabulate the amount that is expected to be reported in each future period."""
    fitted = expected.fitted
    counts = expected.counts
    ratios = fitted.method.pattern(fitted.state, fitted.screened.counts)
    amounts = expected.summed(aggregation, _by_future_step, expected.to_come, ratios)
    days = fitted.labelled.timeline.days(counts.n_dates + np.arange(counts.max_delay))
    return expected.table(aggregation, {"expected": amounts}, report_date=as_dates(days))


def _mack_errors(aggregate: Aggregate, averaging: Averaging) -> Floats:
    """Return Mack's standard errors (1, group, horizon) for one block, with that of the sum over horizons last."""
    counts = aggregate.counts.times(signs_of(aggregate.counts.totals, 1.0))
    parts = mack.own_parts(counts, mack.Scatter.of(counts, averaging))
    errors = np.vstack([np.linalg.norm(parts, axis=0), np.linalg.norm(parts.sum(axis=1), axis=0)])
    return errors.T[None]


def mack_errors(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> Floats:
    """Return Mack's standard errors (location, feature, horizon), with that of the sum over horizons last.

    They are NaN if no delay has two link ratios, since their scatter is then unknown.
    """
    errors = expected.at(aggregation).gathered(_mack_errors, averaging)[0]
    shows_scatter = expected.counts.n_dates > 2 if averaging.used is None else averaging.used.sum(axis=0).max() > 1
    return errors if shows_scatter else np.full_like(errors, np.nan)


def mack_table(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> "pl.DataFrame":
    """Tabulate each group's outstanding total and Mack's standard error of it."""
    reported, estimate = expected.since_first_release.at(aggregation).stacked(1, expected.counts.n_dates, ())
    errors = mack_errors(expected, aggregation, averaging)[..., -1:]
    return expected.table(aggregation, {"outstanding": estimate - reported, "standard_error": errors})


def _running(aggregate: Aggregate) -> Floats:
    """Return the running totals (delay, group, date) of one block, with NaN in gaps and in the future."""
    counts = aggregate.counts
    running = np.empty((counts.n_delays, counts.n_series, counts.n_dates))
    for dates, cells, marks in counts.slabs():
        is_known = counts.arrived[dates, :, None] & (marks == 0)
        running[..., dates] = np.where(is_known, cells.cumsum(axis=1), np.nan).transpose(1, 2, 0)
    return running


def running_totals(expected: Expected, aggregation: Aggregation) -> Floats:
    """Return the cumulative triangles (location, feature, date, delay), with NaN in gaps and in the future."""
    return np.moveaxis(expected.at(aggregation).gathered(_running), 0, -1)
