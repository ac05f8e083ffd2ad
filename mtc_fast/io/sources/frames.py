"""A caller's data frames."""

from typing import Any

import numpy as np
import polars as pl

from mtc_fast.io.sources.table import distinct_names


def from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, because polars' own conversion needs pyarrow."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for position, name in enumerate(distinct_names([str(name) for name in frame.columns])):
        column = frame.iloc[:, position]
        if getattr(column.dtype, "tz", None) is not None:
            column = column.dt.tz_localize(None)
        if str(column.dtype).startswith("period"):
            column = column.dt.start_time
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufmM":
            values = column.to_numpy()
            unit = f"{values.dtype.kind}8[ms]" if values.dtype.kind in "mM" else values.dtype
            columns.append(pl.Series(name, values.astype(unit, copy=False)))
        else:
            codes, distinct = column.factorize()
            texts = pl.Series(name, [*map(str, distinct), None], pl.String)
            columns.append(texts.gather(np.where(codes < 0, len(distinct), codes)))
    return pl.DataFrame(columns)


def from_polars(frame: pl.DataFrame) -> pl.DataFrame:
    """A caller's dictionaries may hold other tables' values, so they are not kept."""
    frame = frame.with_columns(pl.col(pl.Categorical).cast(pl.String))
    return frame.rename(dict(zip(frame.columns, distinct_names(frame.columns), strict=True)))
