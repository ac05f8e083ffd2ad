"""The conversion of pandas and polars frames to the column types that the reader handles."""

import json
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from mtc_fast.errors import InputError
from mtc_fast.io.sources.table import Table, distinct_names

_LAST_DAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_LAST_MONTHS = ("DEC", "NOV", "OCT", "SEP", "AUG", "JUL", "JUN", "MAY", "APR", "MAR", "FEB", "JAN")
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_PER_DAY = {"D": 1, "h": 24, "H": 24, "min": 1440, "T": 1440, "s": 86_400, "S": 86_400}


def _with_index(frame: Any) -> Any:
    """Make a column of each level of a pandas index that has a name of its own, or is unnamed and holds dates."""
    levels = [
        position
        for position, name in enumerate(frame.index.names)
        if (name not in frame.columns if name is not None else _is_dated(frame.index.get_level_values(position)))
    ]
    return frame.reset_index(levels, allow_duplicates=True) if levels else frame


def _is_dated(values: Any) -> bool:
    return values.inferred_type in ("datetime64", "datetime", "date", "period")


def _plain(column: Any) -> Any:
    """Convert a pandas column of zoned times, periods or durations to one of NumPy's own types."""
    if getattr(column.dtype, "tz", None) is not None:
        return column.dt.tz_localize(None)
    if str(column.dtype).startswith("period"):
        return column.dt.start_time
    if column.dtype.kind == "m":
        return column.astype("timedelta64[ns]")
    return column


def from_pandas(frame: Any) -> Table:
    """Convert a pandas frame to a `Table`, column by column, because polars' own conversion needs pyarrow."""
    frame = _with_index(frame)
    columns = []
    numbers = {}
    for position, name in enumerate(distinct_names([str(name) for name in frame.columns])):
        column = _plain(frame.iloc[:, position])
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufmM":
            values = column.to_numpy()
            unit = f"{values.dtype.kind}8[ms]" if values.dtype.kind in "mM" else values.dtype
            columns.append(pl.Series(name, values.astype(unit, copy=False)))
            continue
        try:
            codes, distinct = column.factorize()
        except (TypeError, NotImplementedError):  # lists or dicts
            codes, distinct = column.map(str).factorize()
        codes = np.where(codes < 0, len(distinct), codes)
        columns.append(pl.Series(name, [*map(str, distinct), None], pl.String).gather(codes))
        typed = [float(v) if isinstance(v, Real | Decimal) and not isinstance(v, bool) else None for v in distinct]
        if any(value is not None for value in typed):
            numbers[name] = pl.Series([*typed, None], dtype=pl.Float64).gather(codes)
    return Table(pl.DataFrame(columns), numbers=numbers)


def _first_days(periods: pl.Series, frequency: str) -> pl.Series:
    """Convert the ordinals of pandas periods to the first day of each period.

    Pandas counts periods from 1970 in the unit of their frequency, whatever multiple precedes it, as in 2W-SAT. The
    part after the dash is the period's last weekday or month.
    """
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    if unit in _MONTHS_IN:
        months = pl.lit(periods) * _MONTHS_IN[unit] - _LAST_MONTHS.index(end or "DEC")
        return pl.select(pl.date(1970 + months // 12, months % 12 + 1, 1)).to_series().alias(periods.name)
    if unit == "W":
        return (7 * periods - 10 + _LAST_DAYS.index(end or "SUN")).cast(pl.Date)
    if unit == "B":  # business days, of which the first is a Thursday
        return ((periods + 3) // 5 * 7 + (periods + 3) % 5 - 3).cast(pl.Date)
    if unit in _PER_DAY:
        return (periods // _PER_DAY[unit]).cast(pl.Date)
    raise InputError(f"Column {periods.name!r} holds periods of {frequency!r}. Convert them to dates.")


def _ordinary(column: pl.Series) -> pl.Series:
    """Convert extension types, whole decimals and times with a fixed offset to types that suit dates and labels."""
    kind = column.dtype
    if isinstance(kind, pl.BaseExtension):
        storage = column.ext.storage()
        is_period = kind.ext_name() == "pandas.period"
        return _first_days(storage, json.loads(kind.ext_metadata() or "")["freq"]) if is_period else storage
    if isinstance(kind, pl.Decimal) and (column == column.round()).all() and (column.cast(float).abs() < 2**63).all():
        return column.cast(pl.Int64)
    if isinstance(kind, pl.Datetime) and (zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)", kind.time_zone or "")):
        return column.to_physical().cast(pl.Datetime(kind.time_unit)).dt.offset_by("{}{}h{}m".format(*zone.groups()))
    return column


def from_polars(frame: pl.DataFrame) -> pl.DataFrame:
    """Give a polars frame distinct names and ordinary types, and drop the row numbers that pandas may have added.

    Pandas writes its row numbers into a file whenever they are not consecutive.
    """
    frame = frame.drop(pl.selectors.matches(r"^__index_level_\d+__$") & pl.selectors.integer())
    return pl.DataFrame(dict(zip(distinct_names(frame.columns), map(_ordinary, frame), strict=True)))
