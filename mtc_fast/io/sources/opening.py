"""The choice of a reader for each piece, which gives its rows in batches."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from mtc_fast._streams import Stream, opened
from mtc_fast.errors import InputError
from mtc_fast.io.sources.delimited import read_delimited
from mtc_fast.io.sources.frames import from_pandas, from_polars
from mtc_fast.io.sources.lakes import DeltaPart
from mtc_fast.io.sources.leniency import lenient_polars
from mtc_fast.io.sources.pieces import Piece
from mtc_fast.io.sources.table import Hints, Table
from mtc_fast.io.sources.workbooks import read_workbook
from mtc_fast.reports.options import Options

# Enough rows that a batch's dictionaries cost little beside them, and few enough that its columns take some 50 MB.
BATCH_ROWS = 1 << 20
_PARQUET = b"PAR1"
_ARROW_FILE = b"ARRO"
_ARROW_STREAM = b"\xff\xff\xff\xff"


def _slices(table: Table) -> Iterator[Table]:
    n_rows = len(table.frame)
    for first in range(0, n_rows or 1, BATCH_ROWS):
        numbers = {name: column.slice(first, BATCH_ROWS) for name, column in table.numbers.items()}
        frame = from_polars(table.frame.slice(first, BATCH_ROWS))
        share = min(1, (first + BATCH_ROWS) / (n_rows or 1))
        yield replace(table, frame=frame, first_row=table.first_row + first, numbers=numbers, share=share)


def _scanned(scan: pl.LazyFrame, path: Path | None, first_row: int) -> Iterator[Table]:
    """Yield a lazy frame in batches. A large one is streamed, and a small one is collected whole."""
    n_rows = scan.select(pl.len()).collect().item()
    first = 0
    for frame in scan.collect_batches(chunk_size=BATCH_ROWS) if n_rows > 4 * BATCH_ROWS else [scan.collect()]:
        for table in _slices(Table(frame, path, first_row + first)):
            yield replace(table, share=(first + table.share * len(frame)) / (n_rows or 1))
        first += len(frame)


def _columnar(stream: Stream, piece: Piece) -> Iterator[Table]:
    """Yield a Parquet or Arrow file in batches."""
    source: Any = piece.content if stream.plain else stream.file.read()
    try:
        if stream.head.startswith(_ARROW_STREAM):
            yield from _slices(Table(pl.read_ipc_stream(source), piece.path, 1))
        else:
            scan: Any = pl.scan_parquet if stream.head.startswith(_PARQUET) else pl.scan_ipc
            yield from _scanned(scan(source, glob=False, hive_partitioning=False), piece.path, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{piece.name} is damaged ({str(error).splitlines()[0]}). Export it again.") from None


def _file(piece: Piece, path: Path, options: Options, hints: Hints, pending_warnings: list[str]) -> Iterator[Table]:
    """Yield a file in batches, by the reader that its first bytes call for."""
    with opened(piece.content, path) as stream:
        if piece.is_part and not stream.head.strip():
            return
        if stream.head[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            if path.suffix.lower() == ".zip":
                raise InputError(f"{path} is a zip archive. Unpack it, and give the files inside.")
            yield read_workbook(stream.file.read(), path, options, hints)
        elif stream.head[:4] in (_PARQUET, _ARROW_FILE, _ARROW_STREAM):
            with lenient_polars():
                yield from _columnar(stream, piece)
        elif path.suffix.lower() in (".parquet", ".pq"):
            raise InputError(f"{path} is damaged: it does not begin as Parquet does. Export it again.")
        else:
            yield from read_delimited(stream, path, options, hints, pending_warnings)


def _delta(part: DeltaPart, path: Path) -> Iterator[Table]:
    first_row = 1
    for frame in part.batches(BATCH_ROWS):
        yield Table(from_polars(frame), path, first_row)
        first_row += len(frame)


def _frame(frame: Any) -> Iterator[Table]:
    if isinstance(frame, pl.LazyFrame):
        return _scanned(frame, None, 0)
    if hasattr(frame, "iloc"):
        return _slices(from_pandas(frame if frame.ndim == 2 else frame.to_frame(frame.name or "count")))
    if hasattr(frame, "__arrow_c_stream__"):
        return _slices(Table(pl.DataFrame(frame)))
    raise InputError(f"Give a path, a list of paths, or a data frame, not {type(frame).__name__}.")


def _tables(piece: Piece, options: Options, hints: Hints, pending_warnings: list[str]) -> Iterator[Table]:
    if piece.path is None:
        with lenient_polars():
            yield from _frame(piece.content)
    elif isinstance(piece.content, DeltaPart):
        yield from _delta(piece.content, piece.path)
    else:
        yield from _file(piece, piece.path, options, hints, pending_warnings)


def batches(piece: Piece, options: Options, hints: Hints, pending_warnings: list[str]) -> Generator[Table, None, None]:
    """Yield a piece's rows in batches, with the keys of its partition as columns.

    There is at least one batch, unless the piece is an empty part or an empty Delta table.
    """
    for table in _tables(piece, options, hints, pending_warnings):
        if piece.is_part and table.frame.is_empty():
            continue
        table = replace(table, missing=options.missing)
        absent = {key: pl.lit(text, pl.String) for key, text in piece.keys.items() if key not in table.frame.columns}
        yield replace(table, frame=table.frame.with_columns(**absent)) if absent else table
