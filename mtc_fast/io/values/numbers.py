"""The parsing of numbers, with a point or a comma as the decimal mark."""

from dataclasses import replace

import numpy as np
import polars as pl

from mtc_fast._types import Array, Floats
from mtc_fast.errors import LARGEST_COUNT, InputError, UnsettledError, warn
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values.codes import Coded, encode, first_texts
from mtc_fast.io.values.unknowns import DASH, is_dash, without_dashes
from mtc_fast.reports.options import option

_SECONDS_A_DAY = 86_400


def _parse(texts: pl.Series, decimal: str) -> Floats:
    """Parse texts as numbers with the given decimal mark, with `DASH` for a dash and NaN for any other non-number."""
    group = "[ '’\u00a0\u202f" + ("," if decimal == "." else ".") + "]"
    digits = rf"([1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[0-9]*)"
    texts = texts.str.replace("−", "-", literal=True).str.replace(r"\s*[$€£]\s*", "")
    dashes = texts.str.contains(r"^[-–—]+$").to_numpy()
    texts = texts.str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")  # as accountants write negatives
    valid = texts.str.contains(rf"^[+-]?{digits}([{decimal}][0-9]*)?([eE][+-]?[0-9]+)?$").to_numpy()
    plain = texts.str.replace_all(group, "").str.replace(",", ".", literal=True)
    values = np.where(valid, plain.cast(pl.Float64, strict=False).to_numpy(), np.nan)
    return np.where(dashes, DASH, without_dashes(values))


def _from_text(column: Coded, decimal: str | None) -> tuple[Floats, str | None]:
    """Parse a column's distinct texts, and return their values with the decimal mark, if they settle it."""
    missing = column.missing()
    readings = {mark: np.where(missing, np.nan, _parse(column.plain(), mark)) for mark in decimal or ".,"}
    wrong = {mark: np.isnan(values) & ~missing for mark, values in readings.items()}
    fitting = [mark for mark in readings if not wrong[mark].any()]
    if not fitting:
        mark = min(wrong, key=lambda mark: wrong[mark].sum())
        remedy = f"Write a plain number with {mark!r} as its decimal mark. If it means unknown, give "
        raise column.refusal(wrong[mark], "a number", f"{remedy}{option('missing', column.first(wrong[mark]))}.")
    if len(fitting) == 2:
        differing = (readings["."] != readings[","]) & ~missing
        if not differing.any():
            return readings["."], None
        if column.table.is_workbook and "," in column.first(differing):
            warn(
                f"Text such as {column.first(differing)!r} in {column.table.name} was read with commas for thousands. "
                f"If they mark decimals, give {option('decimal', ',')}."
            )
        elif column.table.separator != ",":  # in a comma-separated file, a comma is not the decimal mark
            remedy = (
                f"Its mark could part either thousands or decimals. Give the decimal mark with {option('decimal')}."
            )
            raise column.refusal(differing, "one certain number", remedy, UnsettledError)
    return readings[fitting[0]], fitting[0]


def numbers(table: Table, name: str, decimal: str | None) -> tuple[Array, str | None]:
    """Return a column's values, with NaN for unknown ones, and the decimal mark if they settle it."""
    column = table.frame[name]
    mark = None
    if column.dtype.is_integer() and column.dtype != pl.Int128:
        values = column.rechunk().to_numpy()
    elif column.dtype == pl.Duration:
        values = np.floor(column.dt.total_seconds().cast(pl.Float64).to_numpy() / _SECONDS_A_DAY)
    elif column.dtype.is_numeric():
        values = without_dashes(column.cast(pl.Float64).to_numpy())
    else:
        typed = table.numbers.get(name)
        if typed is not None:
            table = replace(table, frame=table.frame.select(pl.when(typed.is_null()).then(name).alias(name)))
        coded = encode(table, name)
        distinct, mark = _from_text(coded, decimal)
        values = distinct[coded.codes]
        if typed is not None:
            values = np.where(typed.is_null().to_numpy(), values, without_dashes(typed.to_numpy()))
    if table.missing:
        codes = _parse(pl.Series(table.missing), ".")
        values = np.where(np.isin(values, codes[~is_dash(codes)]), np.nan, values)
    if values.dtype.kind == "f" and (huge := np.abs(values) > LARGEST_COUNT).any():
        raise InputError(
            f"Column {name!r} holds infinity, or a number past 1e30, in {table.place(int(huge.argmax()))}. "
            "Fix it, or leave the cell empty if it is unknown."
        )
    return values, mark


def is_numeric(table: Table, name: str) -> bool:
    """Tell whether most of a column's first values are numbers, as opposed to words or codes with leading zeros."""
    texts = first_texts(table, name)
    parsed = np.isfinite(_parse(texts, ".")) | np.isfinite(_parse(texts, ","))
    return 2 * int(parsed.sum()) > len(texts) and not texts.str.contains("^0[0-9]").any()
