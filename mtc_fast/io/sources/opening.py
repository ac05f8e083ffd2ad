"""Which files a source names, and which reader each needs."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from mtc_fast.errors import InputError
from mtc_fast.io.options import Options
from mtc_fast.io.sources.delimited import read_delimited
from mtc_fast.io.sources.frames import from_pandas, from_polars
from mtc_fast.io.sources.streams import opened
from mtc_fast.io.sources.table import Hints, Table
from mtc_fast.io.sources.workbooks import read_workbook

_TABLE = re.compile(
    r"(?!readme|licen[cs]e|[.~]).*\.(csv|tsv|txt|gz|bz2|xz|zstd?|parquet|pq|arrows?|feather|ipc|xls[xm]?|ods)", re.I
)
_COLUMNAR: dict[bytes, Any] = {b"PAR1": pl.read_parquet, b"ARRO": pl.read_ipc, b"\xff\xff\xff\xff": pl.read_ipc_stream}


def _files(folder: Path, keys: dict[str, str | None]) -> Iterator[tuple[Path, dict[str, str | None]]]:
    """Each table in a folder or in its ``key=value`` partitions, with the keys on the way to it."""
    for path in sorted(folder.iterdir()):
        key, is_partition, value = map(unquote, path.name.partition("="))
        if path.is_dir() and is_partition:
            yield from _files(path, keys | {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value})
        elif path.is_file() and _TABLE.fullmatch(path.name):
            yield path, keys


def _read_file(path: Path, options: Options, hints: Hints, notes: list[str]) -> Table:
    with opened(path) as (file, head, _):
        if head[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            if path.suffix.lower() == ".zip":
                raise InputError(f"{path} is a zip archive. Unpack it, and give the files inside.")
            return read_workbook(file.read(), path, options, hints)
        if head[:4] not in _COLUMNAR:
            return read_delimited(file, path, options, hints, notes)
        content = file.read()
    try:
        return Table(from_polars(_COLUMNAR[head[:4]](content)), path, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{path} is damaged ({str(error).splitlines()[0]}). Export it again.") from None


def _tables(source: Any, options: Options, hints: Hints, notes: list[str]) -> Iterator[Table]:
    if isinstance(source, list | tuple):
        for each in source:
            yield from _tables(each, options, hints, notes)
    elif isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield Table(from_polars(source.lazy().collect()))
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        yield from_pandas(source)
    elif hasattr(source, "__arrow_c_stream__"):
        yield Table(from_polars(pl.DataFrame(source)))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path, a list of paths, or a data frame, not {type(source).__name__}.")
    elif not (path := Path(source)).is_dir():
        yield _read_file(path, options, hints, notes)
    elif not (files := list(_files(path, {}))):
        raise InputError(f"The folder {path} holds no CSV, Parquet, Arrow or Excel file. Name the files themselves.")
    else:
        for file, keys in files:
            table = _read_file(file, options, hints, notes)
            absent = {key: pl.lit(text, pl.String) for key, text in keys.items() if key not in table.frame.columns}
            yield replace(table, frame=table.frame.with_columns(**absent))


def read_tables(source: Any, options: Options, hints: Hints, notes: list[str]) -> list[Table]:
    """One table for each file or frame."""
    if not (tables := list(_tables(source, options, hints, notes))):
        raise InputError("The list of files is empty. Give at least one.")
    return tables
