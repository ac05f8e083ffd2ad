"""Rows that share a cell: unnamed strata, cases in a line list, and files that overlap."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError
from mtc_fast.io.layouts.rows import Rows, marked
from mtc_fast.io.names import key
from mtc_fast.io.notes import amount
from mtc_fast.reports.options import option

if TYPE_CHECKING:
    from mtc_fast.io.layouts.layout import Layout

ADD_UP = "give --parts (parts=True in Python) to add them up"
# An ID names a case if this share of its repeats have the same labels and date. The others are corrections.
_SAME_CASE = 0.8


def cases_by_cell(rows: Rows, tables: Ints) -> Rows:
    """Count a line list's rows in each cell of each table. ``tables`` gives the table of each piece."""
    keys = rows.cell_keys() * (tables.max() + 1) + tables[rows.pieces]
    _, firsts, sizes = np.unique(keys, return_index=True, return_counts=True)
    return replace(rows.take(firsts), values=sizes)


def first_reports(rows: Rows) -> Rows:
    """Keep each case of a line list only at its first report.

    If too many repeats of an ID differ in labels or date, the IDs are only row numbers, and all rows are kept.
    """
    if rows.strata is None:
        return rows
    order = np.lexsort([rows.legend.report[rows.pair], rows.strata[:, 0]])
    ids = rows.strata[order, 0]
    again = np.flatnonzero((np.diff(ids) == 0) & (ids[1:] != 0))
    agree = (np.diff(rows.series[order]) == 0)[again] & (np.diff(rows.days[order]) == 0)[again]
    return rows.take(~marked(order[again + 1], order.size)) if agree.sum() >= _SAME_CASE * agree.size else rows


def neighbours(rows: Rows, tables: Ints) -> Ints:
    """Find the pairs of rows of one table that share their cell, and their values in the columns summed over.

    The result holds the rows' indices, as (2, pair).
    """
    keys = [rows.cell_keys() * (tables.max() + 1) + tables[rows.pieces]]
    if rows.strata is not None and rows.strata[:, :1].any():
        keys.insert(0, rows.strata[:, 0])
    order = np.lexsort(keys)
    shared = np.flatnonzero(np.logical_and.reduce([np.diff(each[order]) == 0 for each in keys]))
    return np.stack([order[shared], order[shared + 1]])


def refuse_splits(rows: Rows, pairs: Ints, layouts: Mapping[int, "Layout"], tables: Ints) -> None:
    """Refuse to add up `neighbours` that an unnamed column tells apart, or that are running totals."""
    layout = next(iter(layouts.values()))
    if rows.strata is not None and (differing := rows.strata[pairs[0], 1:] != rows.strata[pairs[1], 1:]).any():
        columns = np.flatnonzero(differing.any(axis=0))
        first, second = pairs[:, differing[:, columns[0]].argmax()]
        layout = layouts[tables[rows.pieces[first]]]
        splits = [layout.unused[column] for column in columns if column < len(layout.unused)]
        remedy = "Keep"
        if period := next((step for step in ("week", "month", "quarter") if key(splits[0]).endswith(step)), None):
            remedy = f"If that is the {period} of a date, name it after its year in --reference-date or --report-date. "
            remedy += "Otherwise keep"
        raise InputError(
            f"Column {splits[0]!r} splits the counts: {rows.place(first)} and {rows.place(second)} are both for "
            f"{rows.describe(first)}. {remedy} its values apart with {option('feature', *layout.feature, splits[0])}, "
            f"or add up all such rows with {option('sum_over', *layout.summed, *(layout.identifiers[:1] or splits))}."
        )
    if pairs.size and layout.cumulative and layout.summed:
        one, other = map(rows.place, pairs[:, 0])
        raise InputError(f"The same running total is in {one} and {other}, and would be summed twice. Remove one.")


def without_repeats(rows: Rows, tables: Ints) -> Rows:
    """Keep only one table's rows for a cell that several tables hold, and refuse tables that disagree on it."""
    n_tables = tables.max() + 1
    keys, firsts, cells = np.unique(
        rows.cell_keys() * n_tables + tables[rows.pieces], return_index=True, return_inverse=True
    )
    again = np.flatnonzero(np.diff(keys // n_tables) == 0) + 1
    sums = np.bincount(cells, rows.known_values)
    differing = again[~np.isclose(sums[again], sums[again - 1], rtol=1e-9, atol=0)]
    if differing.size:
        cell = differing[0]
        first = int(firsts[cell - 1])
        second = int(firsts[cell])
        raise InputError(
            f"Two files disagree on {rows.describe(first)}: {amount(sums[cell - 1])} from {rows.place(first)}, and "
            f"{amount(sums[cell])} from {rows.place(second)}. If they are parts of one table, {ADD_UP}. "
            "Otherwise give only the newer export."
        )
    return rows.take(~np.isin(cells, again))
