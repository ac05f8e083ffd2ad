"""A caller's data frames."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from mtc_fast.io.sources.table import Table, distinct_names


def _with_index(frame: Any) -> Any:
    """An index is a column if it has a name of its own, or holds dates."""
    levels = [
        position
        for position, name in enumerate(frame.index.names)
        if (name not in frame.columns if name is not None else _is_dated(frame.index.get_level_values(position)))
    ]
    return frame.reset_index(levels, allow_duplicates=True) if levels else frame


def _is_dated(values: Any) -> bool:
    return values.inferred_type in ("datetime64", "datetime", "date", "period")


def _plain(column: Any) -> Any:
    """In one of NumPy's own types, where one holds its values."""
    if getattr(column.dtype, "tz", None) is not None:
        return column.dt.tz_localize(None)
    if str(column.dtype).startswith("period"):
        return column.dt.start_time
    if column.dtype.kind == "m":
        return column.astype("timedelta64[ns]")
    return column


def from_pandas(frame: Any) -> Table:
    """Column by column, because polars' own conversion needs pyarrow."""
    frame, columns, numbers = _with_index(frame), [], {}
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


def from_polars(frame: pl.DataFrame) -> pl.DataFrame:
    """Without the row numbers that pandas writes into a file whenever they are not consecutive."""
    frame = frame.drop(pl.selectors.matches(r"^__index_level_\d+__$") & pl.selectors.integer())
    return frame.rename(dict(zip(frame.columns, distinct_names(frame.columns), strict=True)))
