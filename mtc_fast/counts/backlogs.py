"""Backlogs: sums over several delays of one date, such as the totals with which a late series joins."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN, Layers, first_column


def spread_as_usual(counts: Counts, shares: Floats, first_step: int = 0) -> Counts:
    """Return the counts with each backlog spread over the gaps that it spans. No total changes.

    The amounts are in proportion to ``shares`` (delay, feature). Backlogs before ``first_step`` stay as they are.
    """
    observed, gaps, backlogs = counts.layers
    series, last_columns, amounts = backlogs.cells()
    is_wanted = last_columns >= first_column(first_step, counts.n_delays)
    series, last_columns, amounts = (each[is_wanted] for each in (series, last_columns, amounts))
    dates, last_delays = counts.columns[:, last_columns]

    # Each row follows one backlog from its own delay backward.
    delays = last_delays[:, None] - np.arange(counts.n_delays)
    columns = first_column(dates[:, None] + delays.clip(min=0), counts.n_delays) + delays.clip(min=0)
    rows = np.broadcast_to(series[:, None], columns.shape)
    marks = gaps.at(rows.ravel(), columns.ravel()).reshape(columns.shape)
    is_empty = backlogs.at(rows.ravel(), columns.ravel()).reshape(columns.shape) == 0
    is_covered = (marks == MERGED) | ((marks == UNKNOWN) & (marks[:, :1] == CATCH_UP))
    is_spanned = is_covered & is_empty & (delays >= 0)
    is_spanned[:, 0] = marks[:, 0] != UNKNOWN
    is_spanned = np.logical_and.accumulate(is_spanned, axis=1)
    usual = np.where(is_spanned, shares[delays, rows % counts.n_features], 0)
    is_spanned &= usual.sum(axis=1, keepdims=True) > 0

    which = np.nonzero(is_spanned)[0]
    cells = rows[is_spanned], columns[is_spanned]
    spread = amounts[which] * usual[is_spanned] / usual.sum(axis=1)[which]
    zeros = np.zeros(which.size)
    layers = Layers(observed.replaced(*cells, spread), gaps.replaced(*cells, zeros), backlogs.replaced(*cells, zeros))
    return replace(counts, layers=layers)
