"""From columns to dated rows."""

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.counts.limits import check_size
from mtc_fast.errors import InputError
from mtc_fast.io.layouts import strata
from mtc_fast.io.layouts.layout import Layout, find_layout
from mtc_fast.io.layouts.rows import Rows, concatenate
from mtc_fast.io.notes import amount
from mtc_fast.io.options import Options, option
from mtc_fast.io.values import dates
from mtc_fast.io.values.codes import Coded, combined, pair_codes
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.dates import UNDATED
from mtc_fast.timeline import infer_step, shifted

_MAX_DELAY = 100_000


def _delays(table: Columns, name: str) -> tuple[Ints, Ints]:
    """Each row's code, and the delay of each code."""
    values = table.numbers(name, None)[0]
    if (wrong := (np.abs(values) > _MAX_DELAY) | (np.nan_to_num(values) % 1 != 0)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"The delay {values[row]} in {table.place(row)} is not a whole number of steps. Mend that row."
        )
    distinct, codes = np.unique(np.nan_to_num(values.astype(np.float64), nan=UNDATED), return_inverse=True)
    return codes.astype(np.int32), distinct.astype(np.int64)


def _delay_scale(layout: Layout, reference: Ints, delays: Ints, options: Options, usual: str | None) -> tuple[str, int]:
    """The unit of some distinct, ascending delays, and the number that stands for the first period."""
    distinct, delays = np.unique(reference[reference != UNDATED]), delays[delays != UNDATED]
    step, unit = usual or infer_step(distinct), layout.delay_unit
    months, least = {"year": 12, "quarter": 3}.get(step), int(delays[0]) if delays.size else 0
    in_months = least == months and unit in (None, "month") and not (delays % least).any()
    first = least if in_months or (layout.ages and least == 1) else 0
    if unit is None and not in_months and step != "day" and usual is None:
        in_sevens = step == "week" and delays.size > 1 and not (np.diff(delays) % 7).any()
        if in_sevens or delays.max(initial=0) > 2 * distinct.size + 2:
            raise InputError(
                f"The dates step by {step}, but the delays, up to {delays.max()}, may be in a shorter unit. "
                f"Give their unit, such as day, week or month, with {option('delay_unit')}."
            )
    return unit or ("month" if in_months else step), first if options.first_delay is None else options.first_delay


class _Parser:
    """Parses the tables of one source, and collects the options that their contents settle."""

    def __init__(self, options: Options, step: str | None) -> None:
        self.settled, self.step = options, step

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
        first, reference = dates.days(dated[0], self.settled.date_format)
        second: Ints
        if layout.wide:
            values = np.concatenate([self._values(table, name) for name in layout.wide])
            series, first = np.tile(series, len(layout.wide)), np.tile(first, len(layout.wide))
            second = np.repeat(np.arange(len(layout.wide), dtype=np.int32), n_rows)
            later = np.array(list(layout.wide.values()))
        else:
            values = np.ones(n_rows, np.int8) if layout.count is None else self._values(table, layout.count)
            if layout.report_date is not None:
                second, later = dates.days(dated[1], self.settled.date_format)
            elif layout.delay is not None:
                second, later = _delays(table, layout.delay)
            else:
                second, later = np.zeros(n_rows, np.int32), np.array([layout.snapshot])
        timing, left, right = pair_codes(first, reference.size, second, later.size)
        report, undated = later[right], (reference[left] == UNDATED) | (later[right] == UNDATED)
        if layout.wide or layout.delay is not None:
            unit, least = _delay_scale(layout, reference, np.unique(later), self.settled, self.step)
            self.settled = self.settled.updated(delay_unit=unit, first_delay=least)
            report = shifted(np.where(undated, 0, reference[left]), np.where(undated, 0, report - least), unit)
        overflow = list(layout.wide).index(layout.overflow) if layout.overflow else -1
        if layout.is_line_list:  # an empty line is not a case
            values = table.filled()
        return Rows(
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
    dated = [
        [table.coded(name) for name in (layout.reference_date, layout.report_date) if name]
        for table, layout in zip(tables, layouts, strict=True)
    ]
    form = options.date_format or dates.settle_format([column for columns in dated for column in columns])
    parser = _Parser(options.updated(date_format=form, cumulative=layouts[0].cumulative), step)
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
    if first_delay := parser.settled.first_delay:
        notes.append(f"Delay {first_delay} was taken as the first period. If it is not, give --first-delay 0.")
    if n_undated:
        notes.append(f"Left out {n_undated:,} undated rows, which hold {amount(undated)} in all.")
    notes[:] = dict.fromkeys(notes)
    rows = concatenate(parts)
    if len(parts) > 1 and not layouts[0].cumulative:
        sizes = [part.values.size for part in parts]
        rows = strata.without_repeats(rows, sizes, notes)
    return rows, parser.settled
