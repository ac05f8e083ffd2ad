"""Which files and frames a source names, and which of them make one table."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from mtc_fast.errors import InputError
from mtc_fast.io.sources.lakes import live_files
from mtc_fast.io.sources.table import name_of

_ASIDE = re.compile(r"readme|licen[cs]e|[.~_]", re.IGNORECASE)
_TABLE = re.compile(r".*\.(csv|tsv|txt|gz|bz2|xz|zstd?|parquet|pq|arrows?|feather|ipc|xls[xm]?|ods)", re.IGNORECASE)


class Piece(NamedTuple):
    content: Any  # a frame, or a path that holds in any folder
    path: Path | None  # as the user gave it
    keys: dict[str, str | None]  # of the partition that holds it
    table: int  # pieces with one number are parts of one table
    is_part: bool  # and so may be empty

    @property
    def name(self) -> str:
        return name_of(self.path)


def _files(folder: Path, keys: dict[str, str | None], parts: bool) -> Iterator[tuple[Path, dict[str, str | None]]]:
    """Each table in a folder or its ``key=value`` partitions. Among parts, no file is passed over for its suffix."""
    for path in sorted(folder.iterdir()):
        key, is_partition, value = map(unquote, path.name.partition("="))
        if path.is_dir() and is_partition and not key.startswith("."):
            yield from _files(path, keys | {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value}, parts)
        elif _ASIDE.match(path.name) and (path.name[0] != "_" or not _TABLE.fullmatch(path.name)):
            continue
        elif path.is_dir():
            yield from _files(path, keys, parts) if parts else ()
        elif parts or keys or _TABLE.fullmatch(path.name):
            yield path, keys


def _pieces(source: Any, parts: bool, numbers: Iterator[int]) -> Iterator[Piece]:
    if isinstance(source, list | tuple):
        for each in source:
            yield from _pieces(each, parts, numbers)
    elif not isinstance(source, str | os.PathLike):
        yield Piece(source, None, {}, next(numbers), parts)
    elif not (path := Path(source)).is_dir():
        yield Piece(path if str(path) == "-" else path.absolute(), path, {}, next(numbers), parts)
    else:
        live, whole = live_files(path), next(numbers)
        files = [each for each in _files(path, {}, parts or bool(live)) if not live or each[0].absolute() in live]
        if not files:
            raise InputError(
                f"The folder {path} holds no CSV, Parquet, Arrow or Excel file. Name the files themselves."
            )
        for file, keys in files:
            is_part = bool(parts or keys or live)
            yield Piece(file.absolute(), file, keys, whole if is_part else next(numbers), is_part)


def pieces_of(source: Any, parts: bool) -> list[Piece]:
    if not (pieces := list(_pieces(source, parts, itertools.repeat(0) if parts else itertools.count()))):
        raise InputError("The list of files is empty. Give at least one.")
    paths = Counter(os.path.realpath(piece.path) for piece in pieces if piece.path and parts)
    if twice := [path for path, n in paths.items() if n > 1]:
        raise InputError(f"{twice[0]} is among the parts twice, and would be counted twice. Give it once.")
    return pieces
