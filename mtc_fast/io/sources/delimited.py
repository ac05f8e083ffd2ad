"""Delimited text files: CSV, and the like with semicolons, tabs or bars."""

import csv
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from mtc_fast._streams import Stream
from mtc_fast.errors import InputError
from mtc_fast.io.sources.table import TITLE_LINES, Hints, Table, distinct_names
from mtc_fast.io.sources.text import line_blocks
from mtc_fast.kernels.threads import spare_threads
from mtc_fast.reports.options import Options

T = TypeVar("T")

_MOST_AHEAD = 3


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], hints: Hints) -> tuple[int, str]:
    """Find the header's line number and the separator: those that give the most known names, then the most fields."""
    rows = {(n, mark): _fields(line, mark) for n, line in enumerate(lines) for mark in ",;\t|"}
    return max(rows, key=lambda key: (hints.header_score(rows[key]), len(rows[key]), -key[0]))


def _malformed(path: Path, block: bytes, first_row: int, separator: str, n_fields: int) -> InputError:
    """Build the error for a block that polars cannot parse, naming the faulty row if it can be found."""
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
        return InputError(f"Row {row} of {path} has a stray or unclosed quote. Fix that row.")
    return InputError(f"{path} is not a well-formed table. Check that quotes enclose whole fields.")


def read_delimited(
    stream: Stream, path: Path, options: Options, hints: Hints, pending_warnings: list[str]
) -> Iterator[Table]:
    """Yield a delimited text file as one `Table` for each block of lines, and add to the pending warnings."""
    blocks = line_blocks(stream.file, path, options.encoding, pending_warnings)
    first = next(blocks)
    lines = first[: 1 << 20].split(b"\n")[:TITLE_LINES]
    if not first[: 1 << 20].strip():
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    if b"\0" in lines[0]:
        raise InputError(f"{path} is not a text table. Give a CSV, Parquet or Excel file.")
    header, separator = _find_header([line.decode("utf-8", "replace").rstrip("\r") for line in lines], hints)
    names = distinct_names(_fields(lines[header].decode("utf-8", "replace").rstrip("\r"), separator))
    if not names:
        raise InputError(f"{path} has no header in its first {TITLE_LINES} lines. Add one that names the columns.")
    # Counts are tried as plain numbers first, which is faster than parsing them from text.
    # In a comma-separated file, a point is the decimal mark unless the options say otherwise.
    count_types = [pl.Int32, *[pl.Float64] * (separator == "," and options.decimal != ","), pl.String]
    schemas = [{name: kind if hints.holds_counts(name) else pl.String for name in names} for kind in count_types]
    first_row = header + 2
    title = b" ".join(lines[:header]).decode("utf-8", "replace")
    body = itertools.chain([first[sum(len(line) + 1 for line in lines[: header + 1]) :]], blocks)
    del first
    for block, frame in _ahead(partial(_parse, separator=separator, schemas=schemas), body):
        if frame is None:
            raise _malformed(path, block, first_row, separator, len(names))
        yield Table(frame, path, first_row, separator=separator, share=stream.share(), title=title)
        first_row += len(frame)


def _ahead(parse: Callable[[bytes], T], blocks: Iterator[bytes]) -> Iterator[tuple[bytes, T]]:
    """Yield each block with its parsed result, while spare threads parse the next blocks."""
    n_ahead = min(spare_threads(), _MOST_AHEAD)
    if not n_ahead:
        yield from ((block, parse(block)) for block in blocks)
        return
    with ThreadPoolExecutor(n_ahead + 1) as pool:
        waiting = deque((block, pool.submit(parse, block)) for block in itertools.islice(blocks, n_ahead))
        while waiting:
            waiting.extend((block, pool.submit(parse, block)) for block in itertools.islice(blocks, 1))
            block, future = waiting.popleft()
            yield block, future.result()


def _parse(block: bytes, separator: str, schemas: list[dict[str, Any]]) -> pl.DataFrame | None:
    """Parse a block by the first schema that fits, or return None if it is malformed."""
    # Polars takes the number of fields from the first line, which must therefore be a full one.
    first = block[: block.find(b"\n") + 1]
    n_separators = len(schemas[0]) - 1
    padded = b'"' in first or first.count(separator.encode()) != n_separators or not first
    if padded:
        block = (separator * n_separators + "\n").encode() + block
    for schema in schemas:
        with suppress(pl.exceptions.PolarsError):
            return pl.read_csv(block, has_header=False, separator=separator, schema=schema)[int(padded) :]
    return None
