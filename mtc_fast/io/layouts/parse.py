"""From columns to dated rows."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.counts.limits import check_size
from mtc_fast.errors import InputError
from mtc_fast.io.layouts import strata
from mtc_fast.io.layouts.delays import coded_delays, settle_scale
from mtc_fast.io.layouts.layout import Layout, find_layout
from mtc_fast.io.layouts.rows import Rows, concatenate
from mtc_fast.io.notes import amount
from mtc_fast.io.options import Options
from mtc_fast.io.values import dates
from mtc_fast.io.values.calendars import UNDATED
from mtc_fast.io.values.codes import Coded, combined, pair_codes
from mtc_fast.io.values.columns import Columns
from mtc_fast.timeline import shifted


def _from_lag_report(rows: Rows, notes: list[str]) -> Rows:
    """Nothing is paid before it is incurred, which tells the two dates apart. A pivot table leaves zeros empty."""
    rows = rows.take(~np.isnan(rows.values.astype(np.float64)))
    sizes = rows.tally(rows.values != 0) * (rows.report != UNDATED)
    if sizes[rows.report < rows.reference].sum() > sizes[rows.report > rows.reference].sum():
        rows = replace(
            rows,
            reference=np.where(rows.report == UNDATED, UNDATED, rows.report),
            report=np.where(rows.report == UNDATED, UNDATED, rows.reference),
        )
        notes.append("The rows are the report dates, and the columns the reference dates.")
    return rows.during((rows.report >= rows.reference) | (sizes > 0) | (rows.report == UNDATED))


class _Parser:
    """Parses the tables of one source, and collects the options that their contents settle."""

    def __init__(self, options: Options, step: str | None, notes: list[str]) -> None:
        self.settled, self.step, self.notes = options, step, notes

    def _values(self, table: Columns, name: str) -> Array:
        values, mark = table.numbers(name, self.settled.decimal)
        if not table.comma_separated:
            self.settled = self.settled.updated(decimal=mark)
        return values

    def rows(self, table: Columns, layout: Layout, dated: list[Coded]) -> Rows:
        n_rows = table.n_rows
        location, locations = table.labels(layout.location)
        feature, features = table.labels(layout.feature)
        check_size(len(locations) * len(features), 1, 1)
        series = combined(location, feature, len(locations), len(features))
        (first, reference), *reports = (dates.days(each, self.settled.date_format, self.notes) for each in dated)
        second: Ints
        if wide := layout.wide:
            values = np.concatenate([self._values(table, name) for name in wide.columns])
            series, first = np.tile(series, len(wide.columns)), np.tile(first, len(wide.columns))
            codes, later = reports[0] if reports else (np.arange(len(wide.columns)), np.array(wide.delays))
            second = np.repeat(codes.astype(np.int32), n_rows)
        else:
            values = np.ones(n_rows, np.int8) if layout.count is None else self._values(table, layout.count)
            if reports:
                second, later = reports[0]
            elif layout.delay is not None:
                second, later = coded_delays(table, layout.delay)
            else:
                second, later = np.zeros(n_rows, np.int32), np.array([layout.snapshot])
        timing, left, right = pair_codes(first, reference.size, second, later.size)
        report, undated = later[right], (reference[left] == UNDATED) | (later[right] == UNDATED)
        if not reports and layout.snapshot is None:
            unit, least = settle_scale(layout, reference, later, self.settled, self.step, self.notes)
            self.settled = self.settled.updated(delay_unit=unit, first_delay=least)
            report = shifted(np.where(undated, 0, reference[left]), np.where(undated, 0, report - least), unit)
        overflow = wide.columns.index(wide.overflow) if wide and wide.overflow else -1
        if layout.is_line_list:  # an empty line is not a case
            values = table.filled()
        rows = Rows(
            locations=tuple(locations),
            features=tuple(features),
            series=series,
            timing=timing,
            values=values,
            reference=reference[left],
            report=np.where(undated, UNDATED, report),
            open_ended=right == overflow,
            locate=table.place,
            cases=layout.is_line_list,
        )
        return _from_lag_report(rows, self.notes) if layout.is_lag_report else rows


def _date_columns(table: Columns, layout: Layout) -> list[Coded]:
    columns = [table.coded(name) for name in (layout.reference_date, layout.report_date) if name]
    return [*columns, table.header(list(layout.wide.columns))] if layout.wide and layout.is_lag_report else columns


def _layouts(tables: list[Columns], options: Options) -> list[Layout]:
    layouts = [find_layout(table, options) for table in tables]
    for table, layout in zip(tables, layouts, strict=True):
        if len({(each.cumulative, bool(each.location), bool(each.feature)) for each in (layout, layouts[0])}) > 1:
            raise InputError(
                f"{tables[0].source} holds {layouts[0].describe()}, but {table.source} holds {layout.describe()}. "
                "Files that are read together must hold the same kind of table."
            )
    return layouts


def dated_rows(
    tables: list[Columns], options: Options, as_of: int | None, step: str | None, notes: list[str]
) -> tuple[Rows, Options]:
    """The dated rows that were reported by ``as_of``, and the options with all that they settle.

    ``step`` is that of the history which the rows continue.
    """
    layouts = _layouts(tables, options)
    dated = [_date_columns(table, layout) for table, layout in zip(tables, layouts, strict=True)]
    form = options.date_format or dates.settle_format([column for columns in dated for column in columns])
    parser = _Parser(options.updated(date_format=form, cumulative=layouts[0].cumulative), step, notes)
    n_rows = sum(table.n_rows for table in tables)
    notes.append(f"Read {n_rows:,} rows as {layouts[0].describe()}.")
    parts, n_undated, undated = [], 0, 0.0
    for table, layout, columns in zip(tables, layouts, dated, strict=True):
        rows = parser.rows(table, layout, columns)
        if (rows.used & (rows.report == UNDATED)).any():
            values = rows.during(rows.report == UNDATED).known_values
            n_undated, undated = n_undated + int(np.count_nonzero(values)), undated + float(values.sum())
        rows = rows.during((rows.report != UNDATED) & (as_of is None or rows.report <= as_of))
        parts.append(strata.resolve(rows, table, layout, options, notes))
    if n_undated:
        notes.append(f"Left out {n_undated:,} undated rows, which hold {amount(undated)} in all.")
    notes[:] = dict.fromkeys(notes)
    rows = concatenate(parts)
    if len(parts) > 1 and not layouts[0].cumulative:
        sizes = [part.values.size for part in parts]
        rows = strata.without_repeats(rows, sizes, notes)
    return rows, parser.settled
