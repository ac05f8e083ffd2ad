"""Files and frames as polars tables, in which text stays text."""

import csv
import io
import itertools
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import polars as pl

from mtc_fast.errors import InputError, missing_extra
from mtc_fast.io.checks import doubt
from mtc_fast.io.options import Options, option
from mtc_fast.io.text import line_blocks, opened

T = TypeVar("T")

_AHEAD = 3
_TITLE_LINES = 50
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods"}

#: How much a row of fields looks like the header.
HeaderScore: TypeAlias = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    path: Path | None = None
    first_row: int = 0  # the number that a user would give the frame's first row
    separator: str | None = None

    @property
    def name(self) -> str:
        return str(self.path or "the data frame")

    def place(self, row: int) -> str:
        return f"row {row + self.first_row} of {self.name}"


def text_type(codes: type[pl.DataType] = pl.UInt32) -> pl.Categorical:
    """Text as codes into a dictionary of its own, so that each distinct value is parsed once."""
    return pl.Categorical(pl.Categories.random(physical=codes))


def _names(fields: Sequence[Any]) -> list[str]:
    names: dict[str, None] = {}
    for position, field in enumerate(fields):
        name = str(field or "").strip().strip('"').strip() or f"unnamed {position + 1}"
        while name in names:
            name += " "  # the same to the eye, and to the search for known names
        names[name] = None
    return list(names)


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], score: HeaderScore) -> tuple[int, str]:
    """The line and the separator that give the most known names, and failing that the most fields."""
    rows = {(n, mark): _fields(line, mark) for n, line in enumerate(lines) for mark in ",;\t|"}
    return max(rows, key=lambda key: (score(rows[key]), len(rows[key]), -key[0]))


def _malformed(path: Path, block: bytes, first_row: int, separator: str, n_fields: int) -> InputError:
    reader = csv.reader(io.StringIO(block.decode("utf-8", "replace"), newline=""), delimiter=separator, strict=True)
    row = first_row
    try:
        for fields in reader:
            if len(fields) > n_fields:
                return InputError(
                    f"Row {row} of {path} has {len(fields)} fields, but the header has {n_fields}. "
                    f"Put quotes around any value that holds {separator!r}."
                )
            row += 1
    except csv.Error:
        return InputError(f"Row {row} of {path} has a stray or unclosed quote. Mend that row.")
    return InputError(f"{path} is not a well-formed table. Check that quotes enclose whole fields.")


def _read_text(
    path: Path, options: Options, score: HeaderScore, whole: Callable[[str], bool], notes: list[str]
) -> Table:
    guesses: list[str] = []
    blocks = line_blocks(path, options.encoding, guesses)
    first = next(blocks)
    lines = first[: 1 << 20].split(b"\n")[:_TITLE_LINES]
    if not first.strip():
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    if b"\0" in lines[0]:
        raise InputError(f"{path} is not a text table. Give a CSV, Parquet or Excel file.")
    header, separator = _find_header([line.decode("utf-8", "replace").rstrip("\r") for line in lines], score)
    names = _names(_fields(lines[header].decode("utf-8", "replace").rstrip("\r"), separator))
    if not names:
        raise InputError(f"{path} has no header in its first {_TITLE_LINES} lines. Add one that names the columns.")
    # The narrowest types come first, since touching new memory is much of the cost of a large table.
    kinds: dict[Any, Any] = {name: pl.Int32() if whole(name) else text_type(pl.UInt16) for name in names}
    narrow = True
    frames: list[pl.DataFrame] = []
    body = itertools.chain([first[sum(len(line) + 1 for line in lines[: header + 1]) :]], blocks)
    for block, frame in _ahead(partial(_parse, separator=separator, kinds=kinds), body):
        if frame is None or frame.schema != kinds:
            if narrow:
                narrow = False
                kinds.update({name: text_type() for name in names})
                frames = [done.cast(pl.String).cast(kinds) for done in frames]
            if (frame := _parse(block, separator, kinds)) is None:
                raise _malformed(path, block, header + 2 + sum(map(len, frames)), separator, len(names))
        frames.append(frame)
    for guess in guesses:
        doubt(guess, notes)
    return Table(pl.concat(frames, rechunk=False), path, header + 2, separator)


def _ahead(parse: Callable[[bytes], T], blocks: Iterator[bytes]) -> Iterator[tuple[bytes, T]]:
    """Each block with its result. A few are parsed at once, which keeps every core busy."""
    with ThreadPoolExecutor(_AHEAD) as pool:
        waiting = deque((block, pool.submit(parse, block)) for block in itertools.islice(blocks, _AHEAD))
        while waiting:
            waiting.extend((block, pool.submit(parse, block)) for block in itertools.islice(blocks, 1))
            block, future = waiting.popleft()
            yield block, future.result()


def _parse(block: bytes, separator: str, kinds: dict[Any, Any]) -> pl.DataFrame | None:
    """None if the block is malformed, or does not fit the types."""
    kinds = dict(kinds)  # the reader may widen them meanwhile
    schema = {name: kind if kind.is_integer() else pl.String for name, kind in kinds.items()}
    # Polars takes the number of fields from the first line, which must therefore be a full one.
    first = block[: block.find(b"\n") + 1]
    padded = b'"' in first or first.count(separator.encode()) != len(kinds) - 1 or not first
    if padded:
        block = (separator * (len(kinds) - 1) + "\n").encode() + block
    try:
        return pl.read_csv(block, has_header=False, separator=separator, schema=schema)[int(padded) :].cast(kinds)
    except pl.exceptions.PolarsError:
        return None


def _read_excel(path: Path, options: Options, score: HeaderScore) -> Table:
    try:
        import fastexcel
    except ImportError:
        raise missing_extra("Reading Excel files", "excel") from None
    try:
        book = fastexcel.read_excel(path)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {options.sheet!r}. Its sheets are {book.sheet_names}.")
        tables = {}
        for name in book.sheet_names if options.sheet is None else [options.sheet]:
            frame = pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string"))
            rows = [[field or "" for field in row] for row in frame.head(_TITLE_LINES).rows()]
            if rows:
                header = max(range(len(rows)), key=lambda n: (score(rows[n]), sum(map(bool, rows[n])), -n))
                frame.columns = _names(rows[header])
                tables[name] = score(rows[header]), Table(frame[header + 1 :], path, header + 2, ",")
    except fastexcel.FastExcelError as error:
        raise InputError(f"Cannot read {path} as a workbook: {str(error).splitlines()[0]}. Save it again.") from None
    if not tables:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    likely = [name for name, (found, _) in tables.items() if found >= 2] or list(tables)
    if len(likely) > 1:
        raise InputError(f"{path} has several sheets with data: {likely}. Choose one with {option('sheet')}.")
    return tables[likely[0]][1]


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, because polars' own conversion needs pyarrow."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for position, name in enumerate(_names([str(name) for name in frame.columns])):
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


def _from_polars(frame: pl.DataFrame) -> pl.DataFrame:
    """A caller's dictionaries may hold other tables' values, so they are not kept."""
    frame = frame.with_columns(pl.col(pl.Categorical).cast(pl.String))
    return frame.rename(dict(zip(frame.columns, _names(frame.columns), strict=True)))


def paths_in(source: Any) -> Iterator[Any]:
    """Each file or frame of a source, with folders opened."""
    if isinstance(source, list | tuple):
        for each in source:
            yield from paths_in(each)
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


def read_table(
    source: Any, options: Options, score: HeaderScore, whole: Callable[[str], bool], notes: list[str]
) -> Table:
    """One file or frame. Columns whose names pass ``whole`` are first tried as integers, which is faster."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return Table(_from_polars(source.lazy().collect()))
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return Table(_from_pandas(source))
    if not isinstance(source, Path):
        raise InputError(f"Give a path, a list of paths, or a pandas or polars frame, not {type(source).__name__}.")
    magic = b""
    if source.is_file():  # a pipe can be read only once
        with opened(source) as file:
            magic = file.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        if source.suffix.lower() == ".zip":
            raise InputError(f"{source} is a zip archive. Unpack it, and give the files inside.")
        return _read_excel(source, options, score)
    if magic != b"PAR1":
        return _read_text(source, options, score, whole, notes)
    try:
        return Table(_from_polars(pl.read_parquet(source.resolve(), glob=False)), source, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source} is damaged ({str(error).splitlines()[0]}). Export it again.") from None
