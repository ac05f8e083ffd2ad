"""The reader of FROSTT's .tns text format, in which each line holds a cell's indices and then its value.

Indices count from 1, or from 0 if any is 0, as SPLATT allows. ``#`` begins a comment. The file may be compressed, and
may begin with GenTen's header: the word ``sptensor``, the order, the shape and the number of cells, each on a line.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mtc_fast._streams import opened
from mtc_fast._types import Floats, Ints
from mtc_fast.errors import InputError

_ADVICE = "Each line of a .tns file holds a cell's indices, as whole numbers from 0 or 1 up, and then its value."
# The bytes that are read to find the header and the first cell, before polars reads the file itself.
_HEAD = 1 << 16
_BASES = {b"indices-start-at-zero": 0, b"indices-start-at-one": 1}
_IGNORED = rb"(?:[ \t]*(?:#[^\r\n]*)?(?:\r\n?|\n))*"
_LINE = re.compile(_IGNORED + rb"([^\r\n#]*)[^\r\n]*(?:\r\n?|\n|\Z)")


def _lines(text: bytes) -> Iterator[tuple[list[bytes], int]]:
    """Yield the fields of each line that is not blank or a comment, with the offset at which the line ends."""
    end = 0
    while end < len(text) and (match := _LINE.match(text, end)):
        end = match.end()
        yield match[1].split(), end


def _header(text: bytes, path: Path) -> tuple[tuple[int, ...], int, int | None, int]:
    """Parse GenTen's header into the shape, the number of cells, the index base and its own length in bytes.

    The index base is None if the header does not state one.
    """
    lines = _lines(text)
    try:
        first, ((order,), _), (lengths, _), ((n_cells,), end) = (next(lines) for _ in range(4))
        if len(lengths) == int(order):
            return tuple(map(int, lengths)), int(n_cells), _BASES.get(first[0][-1]), end
    except (RuntimeError, ValueError):
        pass
    raise InputError(
        f"Cannot read the header of {path}. After 'sptensor' come the order, the shape and the number of cells."
    )


def _regular(source: Path | bytes, n_skipped: int, first_line: bytes) -> pl.DataFrame | None:
    """Read the cells with polars' CSV reader, which is the fast path.

    Return None unless single spaces or tabs separate the fields and every line is valid.
    """
    names = [str(n) for n in range(len(first_line.split()))]
    schema = {name: pl.Float64 if name == names[-1] else pl.Int32 for name in names}
    separator = "\t" if b"\t" in first_line else " "
    options: dict[str, Any] = {"separator": separator, "comment_prefix": "#", "quote_char": None, "glob": False}
    try:
        table = pl.read_csv(source, has_header=False, skip_lines=n_skipped, schema=schema, **options)
    except pl.exceptions.PolarsError:
        return None
    if sum(table.null_count().row(0)):
        table = table.filter(pl.any_horizontal(pl.all().is_not_null()))  # without the blank lines
    table = table.rechunk()
    sound = len(names) > 1 and len(table) and not sum(table.null_count().row(0)) and min(table.min().row(0)[:-1]) >= 0
    return table if sound else None


def _irregular(text: bytes, n_skipped: int, path: Path) -> pl.DataFrame:
    """Read the cells with any spacing, comments and spelling of whole numbers, and refuse the first bad line."""
    lines = pl.Series([text.decode(errors="replace")]).str.replace_all("\r\n?", "\n").str.split("\n").explode()
    table = pl.DataFrame({"text": lines}).with_row_index("line", 1)[n_skipped:]
    table = table.with_columns(fields=pl.col("text").str.replace("#.*", "").str.extract_all(r"\S+"))
    table = table.filter(pl.col("fields").list.len() > 0)
    width = max(2, len(table["fields"][0]))
    *indices, value = (pl.col("fields").list.get(n, null_on_oob=True).cast(float, strict=False) for n in range(width))
    sound = [index.is_between(0, 2**53) & (index == index.floor()) for index in indices]
    is_sound = pl.all_horizontal(*sound, value.is_not_null(), pl.col("fields").list.len() == width).fill_null(False)
    bad = table.filter(~is_sound)
    if not bad.is_empty():
        raise InputError(f"Cannot read line {bad['line'][0]} of {path}: {bad['text'][0][:60]!r}. {_ADVICE}")
    return table.select(*(index.cast(int).alias(str(n)) for n, index in enumerate(indices)), value)


def _text(path: Path, *, whole: bool) -> tuple[bytes, bool]:
    """Return a file's text in UTF-8, and whether that is the whole file.

    Unless ``whole`` is set, only the first lines are read of a file that polars can open itself.
    """
    with opened(path, path) as stream:
        text = stream.file.read(_HEAD)
        is_wide = text[:2] in (b"\xff\xfe", b"\xfe\xff")
        if whole := whole or is_wide or not stream.plain or len(list(itertools.islice(_lines(text), 6))) < 6:
            text += stream.file.read()
    return text.decode("utf-16", "replace").encode() if is_wide else text.removeprefix(b"\xef\xbb\xbf"), whole


def read_tns(path: Path) -> tuple[tuple[int, ...], list[Ints], Floats]:
    """Read a .tns file into its shape, its zero-based indices in each mode, and its values."""
    text, is_whole = _text(path, whole=False)
    shape = None
    n_cells = None
    base = None
    end = 0
    if next(_lines(text), ([], 0))[0][:1] == [b"sptensor"]:
        shape, n_cells, base, end = _header(text, path)
    first = _LINE.match(text, end)
    if not first or not first[1].strip():
        raise InputError(f"Cannot read {path}: it holds no cells. {_ADVICE}")
    n_skipped = len(text[:end].splitlines())
    table = _regular(text if is_whole else path, n_skipped, first[1])
    if table is None:
        table = _irregular(text if is_whole else _text(path, whole=True)[0], n_skipped, path)
    indices = table[:, :-1]
    values = table[:, -1]
    least = min(indices.min().row(0))
    ends = indices.max().row(0)
    base = min(least, 1) if base is None else base
    if shape is None:
        shape = tuple(end + 1 - base for end in ends)
    else:
        fits = len(ends) == len(shape) and least >= base and all(np.subtract(ends, base) < shape)
        if not fits or len(values) != n_cells:
            raise InputError(
                f"The header of {path} declares {n_cells:,} cells in the shape {shape}, but the file holds "
                f"{len(values):,}, with indices from {least} up to {ends}. Export it again."
            )
    return shape, [index.to_numpy() for index in indices.select(pl.all() - base)], values.to_numpy()
