"""The files and frames that a source names, and their grouping into tables."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mtc_fast.errors import InputError, listing, warn
from mtc_fast.io.sources.lakes import DeltaPart, managed_files, managed_table, partition_of
from mtc_fast.io.sources.table import name_of

_ASIDE = re.compile(r"readme|licen[cs]e|[.~_]", re.IGNORECASE)
_TABLE = re.compile(r".*\.(csv|tsv|txt|gz|bz2|xz|zstd?|parquet|pq|arrows?|feather|ipc|xls[xm]?|ods)", re.IGNORECASE)

Keys = dict[str, str | None]


class Piece(NamedTuple):
    """One file, frame or Delta table of a source."""

    content: Any  # a frame, a Delta table, or an absolute path
    path: Path | None  # as the user gave it
    keys: Keys  # the keys and values of the partition that holds it
    table: int  # pieces with the same number are parts of one table
    is_part: bool  # whether it is a part of a larger table, and so may be empty

    @property
    def name(self) -> str:
        return name_of(self.path)


def _contents(folder: Path, keys: Keys, parts: bool) -> Iterator[tuple[Path | DeltaPart, Path, Keys]]:
    """Yield the content, path and partition keys of each table in a folder or in its ``key=value`` partitions.

    Among parts, no file is skipped because of its suffix.
    """
    delta = managed_table(folder)
    if delta is not None:
        yield delta, folder, keys
        return
    for path in sorted(folder.iterdir()):
        if path.is_dir() and partition_of(path):
            yield from _contents(path, keys | partition_of(path), parts)
        elif _ASIDE.match(path.name) and (path.name[0] != "_" or not _TABLE.fullmatch(path.name)):
            continue
        elif path.is_dir():
            if parts:
                yield from _contents(path, keys, parts)
        elif parts or keys or _TABLE.fullmatch(path.name):
            yield path.absolute(), path, keys


def _in_folder(folder: Path, parts: bool, numbers: Iterator[int]) -> Iterator[Piece]:
    contents = list(_contents(folder, {}, parts))
    if not contents:
        raise InputError(f"The folder {folder} holds no CSV, Parquet, Arrow or Excel file. Name the files themselves.")
    whole = next(numbers)
    for content, path, keys in contents:
        is_part = bool(parts or keys)
        yield Piece(content, path, keys, whole if is_part else next(numbers), is_part)


def _pieces(source: Any, parts: bool, numbers: Iterator[int]) -> Iterator[Piece]:
    if isinstance(source, list | tuple):
        for each in source:
            yield from _pieces(each, parts, numbers)
    elif not isinstance(source, str | os.PathLike):
        yield Piece(source, None, {}, next(numbers), parts)
    elif (path := Path(source)).is_dir():
        yield from _in_folder(path, parts, numbers)
    else:
        yield Piece(path if str(path) == "-" else path.absolute(), path, {}, next(numbers), parts)


def _check_given_once(pieces: list[Piece]) -> None:
    """Refuse a part that is given twice, or that lies inside a Delta table which is given too."""
    paths = Counter(Path(os.path.realpath(piece.path)) for piece in pieces if piece.path)
    has_tables = any(isinstance(piece.content, DeltaPart) for piece in pieces)
    for path, n_times in paths.items():
        if n_times > 1 or (has_tables and any(folder in paths for folder in path.parents)):
            raise InputError(f"{path} is among the parts twice, and would be counted twice. Give it once.")


def _as_their_tables(pieces: list[Piece]) -> list[Piece]:
    """Make the files of one Delta table its parts, with the keys of their partitions if they lie in several."""
    managed = managed_files(piece.content for piece in pieces if isinstance(piece.content, Path))
    by_root = defaultdict(list)
    for n, piece in enumerate(pieces):
        if isinstance(piece.content, Path) and piece.content in managed:
            by_root[managed[piece.content].root].append(n)
    joined = pieces.copy()
    for positions in by_root.values():
        own = [pieces[n] for n in positions]
        _check_given_once(own)
        partitions = [managed[piece.content].partition for piece in own]
        are_several = any(each != partitions[0] for each in partitions)
        for n, piece, partition in zip(positions, own, partitions, strict=True):
            keys = partition if are_several else piece.keys
            joined[n] = piece._replace(keys=keys, table=own[0].table, is_part=len(own) > 1 or piece.is_part)
    return joined


def _warn_of_unread_keys(pieces: list[Piece]) -> None:
    """Warn if the files lie in several partitions, whose keys are not read because their folder was not given."""
    unkeyed = [piece for piece in pieces if not piece.keys]
    folders = {piece.path.parent for piece in unkeyed if piece.path and isinstance(piece.content, Path)}
    folders |= {piece.content.root for piece in unkeyed if isinstance(piece.content, DeltaPart)}
    values = {item for folder in folders for each in (folder, *folder.parents) for item in partition_of(each).items()}
    if keys := sorted(key for key, n_values in Counter(key for key, _ in values).items() if n_values > 1):
        warn(
            f"The files lie in partitions by {listing(keys)}, which is read only from a folder that is given whole. "
            "Give the folder above them, unless the files hold that column themselves."
        )


def pieces_of(source: Any, parts: bool) -> list[Piece]:
    """List the pieces of a source, which is a path, a folder, a frame or a list of those."""
    pieces = list(_pieces(source, parts, itertools.repeat(0) if parts else itertools.count()))
    if not pieces:
        raise InputError("The list of files is empty. Give at least one.")
    if parts:
        _check_given_once(pieces)
    pieces = _as_their_tables(pieces)
    _warn_of_unread_keys(pieces)
    return pieces
