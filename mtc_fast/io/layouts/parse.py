"""One batch of any layout as codes: a location, a feature, a pair and a value for each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.io.layouts.batches import Batch, Codes, Spool
from mtc_fast.io.layouts.delays import coded_delays
from mtc_fast.io.layouts.layout import Layout
from mtc_fast.io.layouts.pairs import PIECE_ROWS, ByStratum, Tallied, packed, tally
from mtc_fast.io.notes import add_notes
from mtc_fast.io.values import dates
from mtc_fast.io.values.calendars import UNDATED
from mtc_fast.io.values.codes import Coded, pair_codes
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.unknowns import short_codes, stand_in_counts
from mtc_fast.reports.options import Options
from mtc_fast.timeline import STEPS

#: What the second field of a packed key holds: a date, a delay whose unit is not yet known (None), or one in a unit.
#: The key's kind is twice the position in this tuple, plus 1 if the delay is open-ended.
LATER_KINDS = ("date", None, *STEPS)

# The coverage of a column that is summed over is judged value by value if it has at most this many.
_FEW_STRATA = 20


class _Dated(NamedTuple):
    """Each cell's code for one of its two dates, and the day or the delay of each code."""

    codes: Ints
    values: Ints

    def take(self, cells: Array) -> "_Dated":
        return _Dated(self.codes[cells], self.values)


def _date_columns(table: Columns, layout: Layout) -> list[Coded]:
    columns = [table.dated(names) for names in (layout.reference_date, layout.report_date) if names]
    return [*columns, table.header(list(layout.wide.columns))] if layout.wide and layout.is_lag_report else columns


def _later(table: Columns, layout: Layout, reports: list[_Dated]) -> _Dated:
    """Return each cell's report day or delay, from the header, a column or the file's name."""
    if layout.wide:
        codes, values = reports[0] if reports else (np.arange(len(layout.wide.columns)), np.array(layout.wide.delays))
        return _Dated(np.repeat(codes, table.n_rows), values)
    if layout.delay is not None:
        return _Dated(*coded_delays(table, layout.delay))
    return reports[0] if reports else _Dated(np.zeros(table.n_rows, np.int32), np.array([table.day_in_name or UNDATED]))


def _lag_report(rows: _Dated, columns: _Dated, values: Array) -> tuple[_Dated, _Dated, Ints]:
    """Return a lag report's reference dates and report dates, and the positions of the cells that hold something.

    Empty cells are dropped, since a pivot table leaves zeros empty. Nothing is paid before it is incurred, which tells
    the two dates apart.
    """
    lags = columns.values[columns.codes] - rows.values[rows.codes]
    known = ~np.isnan(values)
    filled = known & (values != 0) & (rows.values[rows.codes] != UNDATED)
    if np.sign(lags[filled]).sum() < 0:
        rows, columns, lags = columns, rows, -lags
        add_notes("The rows are the report dates, and the columns the reference dates.")
    cells = np.flatnonzero(known & ((values != 0) | (lags >= 0)))
    return rows.take(cells), columns.take(cells), cells


def _values(table: Columns, layout: Layout, options: Options) -> tuple[Array, Options]:
    """Return the count of each cell, and the options with any decimal mark that the counts settle."""
    if layout.is_line_list:
        return table.filled(), options  # an empty line is not a case
    columns: list[Array] = []
    for name in layout.wide.columns if layout.wide else layout.count:
        values, mark = table.numbers(name, options.decimal)
        columns = [*columns, values]
        options = options.updated(decimal=mark)
    return np.concatenate(columns) if columns[1:] else columns[0], options


def by_column(features: Sequence[str], has_features: bool, columns: Sequence[str]) -> list[str]:
    """Return the labels of the features that several columns of counts make, column by column."""
    if not has_features:
        return list(columns)
    return [f"{feature}/{column}" for column in columns for feature in features]


def _strata(table: Columns, layout: Layout) -> tuple[Array, ...]:
    """Hash the columns that could tell the rows of one cell apart, if there are any."""
    if layout.case_id:
        return (table.identities(layout.case_id),)
    if layout.is_line_list or not (layout.unused or (layout.summed and layout.cumulative)):
        return ()
    summed = table.joint_hashes(layout.summed)
    return summed, *(table.hashes(name).astype(np.uint32) for name in layout.unused)


def _by_stratum(table: Columns, layout: Layout, codes: Codes, keys: Ints) -> ByStratum:
    """Tally the rows by each value of the columns that are summed over."""
    by_stratum: ByStratum = dict.fromkeys(layout.summed)
    for name in layout.summed:
        if (
            len(set(table.first_texts(name))) > _FEW_STRATA
            or len((coded := table.coded(name)).texts[:-1]) > _FEW_STRATA
        ):
            continue
        texts, strata = np.unique(coded.texts.to_list(), return_inverse=True)
        tallies = tally(strata[coded.codes[codes.rows]] * keys.size + codes.pair, codes.values, texts.size * keys.size)
        parts = (Tallied(keys, each, 0 * keys) for each in np.split(tallies, texts.size, axis=1))
        by_stratum[name] = dict(zip(texts.tolist(), parts, strict=True))
    return by_stratum


def coded_batch(
    table: Columns, piece: int, layout: Layout, options: Options, spool: Spool, pending_warnings: list[str]
) -> tuple[Batch, list[Tallied], ByStratum, Options]:
    """Encode a batch's rows, and return them with their tallies by count column and by stratum, and the options."""
    dated = _date_columns(table, layout)
    options = options.updated(date_format=dates.settle_format(dated, options.date_format))
    reference, *reports = (_Dated(*dates.days(column, options.date_format)) for column in dated)
    values, options = _values(table, layout, options)
    later = _later(table, layout, reports)
    location, locations = table.labels(layout.location, bool(options.location))
    feature, feature_texts = table.labels(layout.feature, bool(options.feature))
    features = feature_texts.to_list()
    rows = np.arange(table.n_rows, dtype=np.int32)
    strata = _strata(table, layout)
    n_columns = len(layout.wide.columns if layout.wide else layout.count)
    if n_columns > 1:
        rows = np.tile(rows, n_columns)
        reference = reference.take(rows)
        if layout.is_lag_report:
            reference, later, cells = _lag_report(reference, later, values)
            rows = rows[cells]
            values = values[cells]
        location = location[rows]
        feature = feature[rows]
        strata = tuple(each[rows] for each in strata)
    if len(layout.count) > 1:
        later = later.take(rows)
        feature = feature + np.arange(n_columns, dtype=np.int32).repeat(table.n_rows) * len(features)
        features = by_column(features, bool(layout.feature), options.count)
    stand_ins = stand_in_counts(values, location, feature, layout.cumulative)
    if stand_ins is not None:
        add_notes(*(f"Took {value:.10g} to mean unknown." for value in np.unique(values[stand_ins])))
        values = np.where(stand_ins, np.nan, values)

    codes = short_codes(values, layout.cumulative)
    if codes.size:
        pending_warnings += [
            f"Took {code:.0f} to mean unknown, since it stands far more often than any other negative number."
            for code in codes
        ]
        values = np.where(np.isin(values, codes), np.nan, values)
    pair, left, right = pair_codes(reference.codes, reference.values.size, later.codes, later.values.size)
    overflow = layout.wide.columns.index(layout.wide.overflow) if layout.wide and layout.wide.overflow else -1
    kind = 2 * LATER_KINDS.index(layout.delay_unit if layout.has_delays else "date") + (right == overflow)
    keys = packed(reference.values[left], later.values[right], kind)
    position = piece * PIECE_ROWS + table.first_row
    firsts = np.full(keys.size, table.n_rows, np.int32)
    np.minimum.at(firsts, pair, rows)
    batch = Batch.sorted(
        location, (locations, features), keys, Codes(feature, pair, values, rows, strata), position, spool
    )
    n_tallied = len(layout.count) or 1
    tallies = map(tally, np.split(pair, n_tallied), np.split(values, n_tallied), [keys.size] * n_tallied)
    tallied = [Tallied(keys, each, firsts + np.int64(position)) for each in tallies]
    return batch, tallied, _by_stratum(table, layout, Codes(feature, pair, values, rows, ()), keys), options
