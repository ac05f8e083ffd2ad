"""CSV, and its kin with other separators."""

import csv
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import polars as pl

from mtc_fast.errors import InputError
from mtc_fast.io.notes import doubt
from mtc_fast.io.options import Options
from mtc_fast.io.sources.table import TITLE_LINES, Hints, Table, distinct_names, text_type
from mtc_fast.io.sources.text import line_blocks

T = TypeVar("T")

_AHEAD = 3


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], hints: Hints) -> tuple[int, str]:
    """The line and the separator that give the most known names, and failing that the most fields."""
    rows = {(n, mark): _fields(line, mark) for n, line in enumerate(lines) for mark in ",;\t|"}
    return max(rows, key=lambda key: (hints.header_score(rows[key]), len(rows[key]), -key[0]))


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


def read_delimited(file: BinaryIO, path: Path, options: Options, hints: Hints, notes: list[str]) -> Table:
    guesses: list[str] = []
    blocks = line_blocks(file, path, options.encoding, guesses)
    first = next(blocks)
    lines = first[: 1 << 20].split(b"\n")[:TITLE_LINES]
    if not first.strip():
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    if b"\0" in lines[0]:
        raise InputError(f"{path} is not a text table. Give a CSV, Parquet or Excel file.")
    header, separator = _find_header([line.decode("utf-8", "replace").rstrip("\r") for line in lines], hints)
    names = distinct_names(_fields(lines[header].decode("utf-8", "replace").rstrip("\r"), separator))
    if not names:
        raise InputError(f"{path} has no header in its first {TITLE_LINES} lines. Add one that names the columns.")
    # The narrowest types come first, since touching new memory is much of the cost of a large table.
    kinds: dict[Any, Any] = {name: pl.Int32() if hints.holds_counts(name) else text_type(pl.UInt16) for name in names}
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
