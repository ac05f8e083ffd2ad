"""Which files a source names, and which reader each needs."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from mtc_fast.errors import InputError
from mtc_fast.io.options import Options
from mtc_fast.io.sources.delimited import read_delimited
from mtc_fast.io.sources.frames import from_pandas, from_polars
from mtc_fast.io.sources.table import Hints, Table
from mtc_fast.io.sources.text import opened
from mtc_fast.io.sources.workbooks import read_workbook

_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods"}


def _pieces(source: Any) -> Iterator[Any]:
    """Each file or frame of a source, with folders opened."""
    if isinstance(source, list | tuple):
        for each in source:
            yield from _pieces(each)
    elif not isinstance(source, str | os.PathLike):
        yield source
    elif not (path := Path(source)).is_dir():
        yield path
    else:
        files = [p for p in sorted(path.iterdir()) if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"]
        files = [file for file in files if not re.match("readme|licen[cs]e", file.name, re.IGNORECASE)]
        if not files:
            raise InputError(f"The folder {path} holds no CSV, Parquet or Excel file. Name the files themselves.")
        yield from files


def _read(source: Any, options: Options, hints: Hints, notes: list[str]) -> Table:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return Table(from_polars(source.lazy().collect()))
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return Table(from_pandas(source))
    if not isinstance(source, Path):
        raise InputError(f"Give a path, a list of paths, or a pandas or polars frame, not {type(source).__name__}.")
    magic = b""
    if source.is_file():  # a pipe can be read only once
        with opened(source) as file:
            magic = file.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        if source.suffix.lower() == ".zip":
            raise InputError(f"{source} is a zip archive. Unpack it, and give the files inside.")
        return read_workbook(source, options, hints)
    if magic != b"PAR1":
        return read_delimited(source, options, hints, notes)
    try:
        return Table(from_polars(pl.read_parquet(source.resolve(), glob=False)), source, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source} is damaged ({str(error).splitlines()[0]}). Export it again.") from None


def read_tables(source: Any, options: Options, hints: Hints, notes: list[str]) -> list[Table]:
    """One table for each file or frame."""
    tables = [_read(piece, options, hints, notes) for piece in _pieces(source)]
    if not tables:
        raise InputError("The list of files is empty. Give at least one.")
    return tables
