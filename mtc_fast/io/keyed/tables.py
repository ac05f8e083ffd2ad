"""A table with any of location, feature and date, and one column of numbers."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mtc_fast.errors import InputError, UnsettledError, listing, warn
from mtc_fast.io.keyed.scale import check_scale
from mtc_fast.io.layouts.layout import date_in_parts
from mtc_fast.io.layouts.survey import tables_of
from mtc_fast.io.names import LOOSE_TIERS, TIERS, key, may_identify, named, names_an_end
from mtc_fast.io.sources.pieces import pieces_of
from mtc_fast.io.values.calendars import MONTH_NAMES, UNDATED, forms_in, period_written
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.dates import days, is_date, settle_format
from mtc_fast.io.values.keys import as_in_reports, keyed_rows
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import Options, option
from mtc_fast.timeline import STEPS, month_of

#: A column of whole numbers within this range holds years, whatever its name.
YEARS = range(1900, 2100)
_BOUND = re.compile("start|begin|from|end|until|thr(u|ough)|expir|^to|to$")


class Keyed(NamedTuple):
    """The rows of a table of keyed numbers, in the form that `keyed_rows` gives, and what its header tells."""

    rows: pl.DataFrame
    name: str  # that of the column of numbers
    written: str | None = None  # the period that the form or the name of its dates tells
    splitting: tuple[str, ...] = ()  # unused columns that tell rows with the same keys apart
    is_by_ends: bool = False  # whether the name of its dates says that they end their periods
    is_dated: bool = False  # whether its dates are written as days
    unused: tuple[str, ...] = ()  # the columns that are neither keys nor the numbers
    lengths: tuple[int, ...] = ()  # the distinct days from each period's first to its last, if the table has both


def _by_name(table: Columns, free: list[str], role: str, options: Options) -> tuple[str, ...]:
    """Find a role's columns by name: those that the reports use, or else the first with a usual name.

    Among dates, a column of years comes last, since it may only group finer ones.
    """
    columns = {key(name): name for name in free}
    given = list(map(key, named(options, role)))
    if given and all(name in columns for name in given):
        return tuple(columns[name] for name in given)
    if role == "reference_date" and (parts := date_in_parts(table)):
        return parts
    usual = [name for tier in TIERS[role] + LOOSE_TIERS.get(role, []) for name in columns if name in tier]
    return tuple(columns[name] for name in sorted(usual, key=lambda name: name.endswith("year")))[:1]


def _holding(table: Columns, free: list[str], labels: Sequence[str]) -> tuple[str, ...]:
    """Find the first of the ``free`` columns in which most distinct values are among the labels."""
    for name in free:
        texts = list(set(table.first_texts(name)))
        if 2 * len(as_in_reports(texts, labels)) > len(texts):
            return (name,)
    return ()


def _holds_dates(table: Columns, name: str) -> bool:
    texts = table.first_texts(name)
    if not table.is_numeric(name):
        return any(map(is_date, texts[:1]))
    return bool(texts) and all(text.isdecimal() and int(text) in YEARS for text in texts)


def _key_columns(
    table: Columns, labelled: Labelled, options: Options, is_named: Callable[[str], bool]
) -> list[tuple[str, ...]]:
    """Find the columns of location, feature and date, by their names or else by their values."""
    names = [name for name in table.names if key(name) not in map(key, options.sum_over)]
    columns = [_by_name(table, names, role, options) for role in ("location", "feature", "reference_date")]

    def free() -> list[str]:
        """List the columns that could still be keys. The last one with numbers is the values."""
        left = [name for name in names if not any(name in each for each in columns)]
        numeric = list(filter(table.is_numeric, left))
        return [name for name in left if not is_named(name) and numeric != [name]]

    features = [*labelled.features, *(label.rpartition("/")[0] for label in labelled.features if "/" in label)]
    columns[0] = columns[0] or _holding(table, free(), labelled.locations)
    columns[1] = columns[1] or _holding(table, free(), features)
    dated = sorted((name for name in free() if _holds_dates(table, name)), key=table.is_numeric)
    columns[2] = columns[2] or tuple(dated[:1])
    return columns


def _value_column(table: Columns, others: list[str], role: str, is_named: Callable[[str], bool]) -> str:
    numeric = list(filter(table.is_numeric, others))
    likely = list(filter(is_named, numeric)) or numeric or list(filter(is_named, others))
    if len(likely) != 1:
        raise InputError(
            f"The table in {table.source} needs one column of numbers beside any of location, feature and "
            f"reference_date, and has {listing(likely) or 'none'}. Name that column {role}."
        )
    return likely[0]


def _written(table: Columns, names: tuple[str, ...], options: Options) -> tuple[str | None, bool]:
    """Return the period that a table's dates stand for by their form or their name, and whether they are days."""
    if not names:
        return None, False
    dated = table.dated(names)
    form = settle_format([dated], options.date_format)
    by_text = {period_written(text, form): text for text in dated.texts if any(map(str.isdigit, text))}
    if len(periods := [period for period in by_text if period]) > 1:
        warn(
            f"The dates in {table.source} are of periods of several lengths, such as {by_text[periods[0]]} and "
            f"{by_text[periods[1]]}, but all were taken for one length. Use one, and leave out any subtotals."
        )
    by_form = next(iter(by_text), None)
    return by_form or next((step for step in STEPS[1:] if key(step) in key(names[-1])), None), by_form is None


def _splitting(table: Columns, keys: Sequence[str], unused: list[str]) -> tuple[str, ...]:
    """Find the unused columns whose values differ between rows that have the same keys."""
    hashes = table.joint_hashes(tuple(keys))
    n_keys = np.unique(hashes).size
    if n_keys == table.n_rows:
        return ()
    labels = [name for name in unused if name.strip() and not may_identify(name)]
    return tuple(name for name in labels if np.unique(hashes * 31 + table.hashes(name)).size > n_keys)


def _decimal(table: Columns, name: str, options: Options) -> str | None:
    """Return the reports' decimal mark if a table's numbers need one, and warn if they would differ by it."""
    try:
        own = table.numbers(name, None)[0]
    except UnsettledError:
        return options.decimal
    with suppress(InputError):
        if options.decimal and not np.array_equal(own, table.numbers(name, options.decimal)[0], equal_nan=True):
            warn(
                f"The numbers in {table.source} were read by that table's own decimal mark, and not by the reports' "
                f"{options.decimal!r}. If that is wrong, write them without marks for thousands."
            )
    return None


def _with_fiscal_month(table: Columns, names: tuple[str, ...], labelled: Labelled, options: Options) -> Options:
    """Let years such as 2023/24 begin in the month in which the reports' years do. Warn if those have none."""
    forms = forms_in(settle_format([table.dated(names)], options.date_format)) if names else []
    if "fiscal" not in forms:
        return options
    years = labelled.timeline.of_periods().by_first_days()
    month = int(month_of(years.start)) % 12
    if years.step != "year" or not (month or "fiscal" in forms_in(options.date_format)):
        warn(
            f"The fiscal years in {table.source} were taken to begin in January. Set their first month as in "
            f"{option('date_format', 'fiscal-jul')}."
        )
        return options
    forms[forms.index("fiscal")] = f"fiscal-{MONTH_NAMES[month]}"
    return replace(options, date_format="+".join(forms))


def _lengths(table: Columns, dated: tuple[str, ...], unused: list[str], options: Options) -> tuple[int, ...]:
    """Give the distinct lengths of the rows' periods, if an unused column holds their other ends."""
    bounds = [name for name in unused if _BOUND.search(key(name)) and _holds_dates(table, name)]
    if not (dated and bounds):
        return ()
    with suppress(InputError):
        columns = [table.dated(dated), table.dated((bounds[0],))]
        form = settle_format(columns, options.date_format)
        first, last = (values[codes] for codes, values in (days(column, form) for column in columns))
        return tuple(np.unique(np.abs(last - first)[(first != UNDATED) & (last != UNDATED)]).tolist())
    return ()


def _keyed(table: Columns, labelled: Labelled, options: Options, role: str, is_named: Callable[[str], bool]) -> Keyed:
    if table.sheets[1:]:
        warn(
            f"The {role} was taken from the sheet {table.sheets[0]!r} of {table.source}, and not from "
            f"{listing(table.sheets[1:])}. For another, save it as a file of its own."
        )
    table, in_percent = table.without_percent_signs() if role == "loss_ratio" else (table, [])
    keys = _key_columns(table, labelled, options, is_named)
    options = _with_fiscal_month(table, keys[2], labelled, options)
    summed = tuple(name for name in table.names if key(name) in map(key, options.sum_over))
    used = [*(name for each in keys for name in each), *summed]
    others = [name for name in table.names if name not in used]
    value = _value_column(table, others, role, is_named)
    rows = keyed_rows(table, value, keys, summed, replace(options, decimal=_decimal(table, value, options)), role)
    check_scale(table, value, others, options)
    if value in in_percent:
        rows = rows.with_columns(pl.col("value") / 100)
    others.remove(value)
    written, is_dated = _written(table, keys[2], options)
    keyed = Keyed(rows, value, written, _splitting(table, used, others), names_an_end(keys[2]), is_dated, tuple(others))
    return keyed._replace(lengths=_lengths(table, keys[2], others, options) if role == "exposure" else ())


def table_rows(source: Any, labelled: Labelled, options: Options, role: str, is_named: Callable[[str], bool]) -> Keyed:
    """Read a table of keyed numbers, such as exposure or older totals.

    ``options`` are those of the reports. ``is_named`` tells whether a column has a usual name for the numbers'
    ``role``.
    """
    options = Options(
        location=options.location,
        feature=options.feature,
        reference_date=options.reference_date,
        sum_over=options.sum_over if role == "exposure" else (),
        date_format=options.date_format,
        decimal=options.decimal,
        missing=options.missing,
    )
    if isinstance(source, dict | np.ndarray | Real):
        raise InputError(f"Give each {role} in a file or a data frame with its keys, not in {type(source).__name__}.")
    found = [
        _keyed(table, labelled, options, role, is_named)
        for piece in pieces_of(source, parts=False)
        for table, _ in tables_of(piece, options, [])
    ]
    if len({frozenset(each.rows.columns) for each in found}) != 1:
        raise InputError(f"The tables of {role} must all have the same key columns. Give one table.")
    splitting = tuple(dict.fromkeys(name for each in found for name in each.splitting))
    return found[0]._replace(rows=pl.concat([each.rows for each in found], how="diagonal"), splitting=splitting)
