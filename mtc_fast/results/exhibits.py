"""An actuary's exhibits: the development pattern, the run-off and Mack's errors."""

from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.patterns import completion, developed, run_off
from mtc_fast.development.ratios import Averaging, averaged_pairs, closing_cells, development_sums, unreached
from mtc_fast.reports.exposure import by_series
from mtc_fast.reports.labelled import future_days
from mtc_fast.results.expected import Expected, of_groups
from mtc_fast.results.selection import group_exposure
from mtc_fast.screening.signs import signs_of
from mtc_fast.timeline import as_dates
from mtc_fast.uncertainty import mack
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl

# Estimates that differ by less than this share rest on the same ratios.
_SAME_ESTIMATE = 1e-4


def _completion(counts: Counts, ratios: Floats, is_blank: Bools) -> Floats:
    """Return the share (delay, series) that is known of the total at ``max_delay``. At a blank age it is 0."""
    known = completion(ratios, counts.n_delays)
    known[:-1][is_blank] = 0
    return known


def _completions(expected: Expected) -> Blocks[Floats]:
    fitted = expected.fitted
    counts = fitted.screened.counts
    ratios = fitted.method.pattern(fitted.state, counts, fitted.context)
    return counts.apply(_completion, ratios, fitted.method.blank_horizons(counts, fitted.context))


def _known(counts: Counts, to_come: Array, shares: Floats) -> Floats:
    """Return the amount (delay, series) of the recent final totals that is known by each delay.

    The totals are kept above zero, so that a series without any still has its pattern.
    """
    finals = np.abs(counts.last(counts.n_delays).totals.sum(axis=0) + to_come.sum(axis=0))
    return np.maximum(finals, np.finfo(np.float32).tiny) * shares


def _known_amounts(expected: Expected) -> Blocks[Floats]:
    return expected.counts.apply(_known, expected.to_come, _completions(expected))


def pattern(expected: Expected, aggregation: Aggregation) -> Floats:
    """Return the development pattern (location, feature, delay): the share of a final total known by each delay."""
    known = expected.summed(aggregation, _known_amounts(expected))
    return known / known[..., -1:]


def _with_tail(counts: Counts, known: Floats, tail: Floats) -> Floats:
    return np.vstack([known, known[-1] * np.tile(tail, counts.n_locations)])


def development_table(expected: Expected, aggregation: Aggregation, tail: Floats) -> "pl.DataFrame":
    """Tabulate the development ratios and the completion. ``tail`` is each feature's ratio at the last delay."""
    amounts = expected.summed(aggregation, expected.counts.apply(_with_tail, _known_amounts(expected), tail))
    known = amounts[..., :-1]
    ratios = np.divide(amounts[..., 1:], known, out=np.full_like(known, np.nan), where=known != 0)
    columns = {"ratio": ratios, "completion": known / amounts[..., -1:]}
    return expected.table(aggregation, columns, delay=np.arange(expected.counts.n_delays))


def _by_future_step(
    counts: Counts, to_come: Array, filled: Sparse | None, known: Floats, added: Floats | None, tail: Floats
) -> Floats:
    """Spread what is outstanding over the future steps, as (step, series).

    A tail takes one step after ``max_delay``. What is overdue, as older dates' tails and any ``filled`` cells are, is
    put in the first step.
    """
    outstanding = np.zeros((counts.n_dates, counts.n_series))  # by horizon
    outstanding[: len(to_come)] = to_come[: counts.n_dates]
    if added is not None:
        outstanding += added[::-1]
        known = np.vstack([known / np.tile(tail, counts.n_locations), np.ones(counts.n_series)])
    n_steps = len(known) - 1
    latest = counts.last(n_steps).totals[::-1]
    overdue = outstanding[n_steps:].sum(axis=0)
    if filled is not None:
        overdue += filled.sum(axis=0)
    amounts = run_off(latest, outstanding[:n_steps], known).sum(axis=1)
    amounts[0] += overdue
    return amounts


def run_off_table(
    expected: Expected, aggregation: Aggregation, tail: Floats, with_gaps: bool = False
) -> "pl.DataFrame":
    """Tabulate the amount that is expected in each future period. With ``with_gaps`` it adds up to all outstanding."""
    filled = expected.filled if with_gaps else None
    counts = expected.counts
    added = None if (tail == 1).all() else expected.added_by_tail(tail)
    by_step = counts.apply(_by_future_step, expected.to_come, filled, _completions(expected), added, tail)
    amounts = expected.summed(aggregation, by_step)
    days = future_days(expected.fitted.labelled, amounts.shape[-1])
    return expected.table(aggregation, {"expected": amounts}, report_date=as_dates(days))


def expected_losses(expected: Expected, aggregation: Aggregation, tail: Floats) -> Floats | None:
    """Return the exposure times the loss ratio (location, feature, date), if the method rests on that."""
    fitted = expected.fitted
    losses = fitted.method.expected_losses(fitted.state, fitted.screened.counts, fitted.context, tail)
    if losses is None or fitted.context.exposure is None:
        return None
    exposure = expected.counts.stored.cut(fitted.context.exposure)
    losses = expected.counts.apply(_none_for_the_empty, expected.signed(losses), exposure, expected.to_come)
    return expected.summed(aggregation, losses)


def _is_empty(counts: Counts, to_come: Array) -> Bools:
    """Mark the dates (date, series) of which nothing is reported or expected."""
    is_empty = counts.totals == 0
    is_empty[-counts.max_delay :] &= to_come[: counts.n_dates][::-1] == 0
    return is_empty


def _none_for_the_empty(counts: Counts, losses: Floats, exposure: Floats, to_come: Array) -> Floats:
    """Let an empty series, or an empty date without exposure, add nothing to a group's expected losses."""
    is_idle = ~counts.totals.any(axis=0) | (_is_empty(counts, to_come) & np.isnan(by_series(exposure, counts)))
    return np.where(np.isnan(losses) & is_idle, 0.0, losses)


def exposure_in_use(expected: Expected, aggregation: Aggregation) -> Floats:
    """Return `group_exposure`, to which an empty date without exposure adds nothing, as that of a closed line."""
    is_empty = np.hstack(list(expected.counts.apply(_is_empty, expected.to_come)))
    return group_exposure(expected.fitted.labelled, aggregation, ~is_empty.T.reshape(expected.counts.shape[:3]))


def _mack_errors(aggregate: Aggregate, averaging: Averaging) -> Floats:
    """Return Mack's standard errors (1, group, horizon) for one block, with that of the sum over horizons last."""
    counts = aggregate.counts.times(signs_of(aggregate.counts.totals, 1.0))
    scatter = mack.Scatter.of(counts, averaging)
    parts = mack.own_parts(counts, scatter)
    is_known = scatter.shows_scatter & (counts.last(counts.max_delay).totals[::-1] > 0)
    if (is_unreached := unreached(development_sums(counts, averaging.n_dates))).any():
        own = np.abs(developed(counts.totals, scatter.ratios))
        is_known &= ~is_unreached.any(axis=0) | np.isclose(np.abs(aggregate.record[0]), own, _SAME_ESTIMATE)
    by_horizon = np.where(is_known, np.linalg.norm(parts, axis=0), np.nan)
    is_whole_known = is_known.any(axis=0) & np.all(is_known | (aggregate.record[0] == 0), axis=0)
    of_sum = np.where(is_whole_known, np.linalg.norm(parts.sum(axis=1), axis=0), np.nan)
    return np.vstack([by_horizon, of_sum]).T[None]


def mack_errors(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> Floats:
    """Return Mack's standard errors (location, feature, horizon), with that of the sum over horizons last.

    A date's is NaN if it has nothing to develop, or if no two link ratios show their scatter, or if it borrows ratios
    from other series. So is the sum's, if anything is expected of such a date. A sum of features whose selected ratios
    differ has none.
    """
    errors = expected.at(aggregation).gathered(_mack_errors, of_groups(averaging, aggregation))[0]
    has_one_ladder = "feature" in aggregation.by or averaging.selects_alike(aggregation.features)
    return errors if has_one_ladder else np.full_like(errors, np.nan)


def mack_table(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> "pl.DataFrame":
    """Tabulate each group's outstanding total and Mack's standard error of it."""
    reported, estimate = expected.since_first_release.at(aggregation).stacked(1, expected.counts.n_dates, ())
    errors = mack_errors(expected, aggregation, averaging)[..., -1:]
    return expected.table(aggregation, {"outstanding": estimate - reported, "standard_error": errors})


def _running(aggregate: Aggregate) -> Floats:
    """Return the running totals (delay, group, date) of one block, with NaN in gaps and in the future.

    The cell that closes a backlog is known.
    """
    counts = aggregate.counts
    running = np.empty((counts.n_delays, counts.n_series, counts.n_dates))
    for dates, cells, marks in counts.slabs():
        own_marks = np.where(counts.arrived[dates, :, None], marks, UNKNOWN)
        running[..., dates] = np.where(closing_cells(own_marks), cells.cumsum(axis=1), np.nan).transpose(1, 2, 0)
    return running


def _averaged(aggregate: Aggregate, averaging: Averaging) -> Floats:
    """Mark the link ratios (delay, group, date) of one block that are averaged, by 1."""
    counts = aggregate.counts
    is_averaged = np.zeros((counts.max_delay, counts.n_series, counts.n_dates))
    is_averaged[..., -averaging.n_dates :] = averaged_pairs(counts, averaging)[2].transpose(1, 2, 0)
    return is_averaged


def averaged_ratios(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> Bools:
    """Mark the link ratios (location, feature, date, delay) that the chain ladder averages."""
    return np.moveaxis(expected.at(aggregation).gathered(_averaged, of_groups(averaging, aggregation)), 0, -1) > 0


def running_totals(expected: Expected, aggregation: Aggregation) -> Floats:
    """Return the cumulative triangles (location, feature, date, delay), with NaN in gaps and in the future."""
    return np.moveaxis(expected.at(aggregation).gathered(_running), 0, -1)
