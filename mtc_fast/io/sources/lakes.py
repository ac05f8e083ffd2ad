"""Folders that a table format manages: Delta, Iceberg or Hudi.

They cannot be read as plain files, because they also hold files and rows that the table has since removed.
"""

import os
import re
import tempfile
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import polars as pl

from mtc_fast.errors import InputError, warn

_FOREIGN = {"Iceberg": ("an Iceberg table", "polars.scan_iceberg"), "Hudi": ("a Hudi table", "the hudi package")}
_NAME_IN_FILES = "delta.columnMapping.physicalName"
_APOSTROPHE = "'"
# A table may spread its files over folders with short random names, and each file's name holds a UUID.
_SHARD = re.compile(r"[0-9A-Za-z]{2}|_change_data")
_MANAGED_FILE = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}.*\.parquet$")


class DeltaPart(NamedTuple):
    """One version of a Delta table, or of some of its partitions."""

    root: Path
    version: int
    partition: dict[str, str | None]

    def __fspath__(self) -> str:
        return str(self.root)

    def batches(self, n_rows: int) -> Iterator[pl.DataFrame]:
        """Yield the live rows, about ``n_rows`` at a time, and always in the same order."""
        from deltalake import QueryBuilder

        with _delta_table(self.root, self.version) as table:
            session = QueryBuilder({"datafusion.execution.target_partitions": "1"}).register("reports", table)
            waiting = []
            for batch in session.execute(f"SELECT * FROM reports WHERE {self._predicate(table)}"):
                waiting.append(pl.DataFrame(batch))
                if sum(map(len, waiting)) >= n_rows:
                    yield pl.concat(waiting, rechunk=True)
                    waiting = []
            if waiting:
                yield pl.concat(waiting, rechunk=True)

    def _predicate(self, table: Any) -> str:
        """Build the SQL condition that selects the partition.

        A folder gives the column's physical name, which may differ from its name in the table, and its value as text.
        """
        names = {field.metadata.get(_NAME_IN_FILES): field.name for field in table.schema().fields}
        conditions = []
        for key, value in self.partition.items():
            column = _quoted(names.get(key, key), '"')
            if value is None:
                conditions.append(f"{column} IS NULL")
            else:
                conditions.append(f"{column} = cast_to_type({_quoted(value, _APOSTROPHE)}, {column})")
        return " AND ".join(conditions) or "TRUE"


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, 2 * mark) + mark


@contextmanager
def _plainly_named(root: Path) -> Iterator[Path]:
    """Yield a folder with the contents of ``root``, made of links if the real path of ``root`` has a percent sign.

    The deltalake package takes %20 in a real path for an escape, however the path is spelt.
    """
    if "%" not in os.path.realpath(root):
        yield root
        return
    with tempfile.TemporaryDirectory() as folder:
        for entry in root.iterdir():
            Path(folder, entry.name).symlink_to(entry)
        yield Path(folder)


@contextmanager
def _delta_table(root: Path, version: int | None = None) -> Iterator[Any]:
    """Open a table. Whatever goes wrong while it is in use is reported as damage."""
    from deltalake import DeltaTable  # slow to import

    try:
        with _plainly_named(root) as folder:
            yield DeltaTable(folder.as_uri(), version)
    except Exception as error:  # its engine's errors have no class in common
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"The Delta table {root} cannot be read ({reason}). Repair it, or export it to Parquet."
        ) from None


def partition_of(folder: Path) -> dict[str, str | None]:
    """Return the key and the value that a folder such as ``year=2024`` names, or an empty dict for any other."""
    key, is_partition, value = map(unquote, folder.name.partition("="))
    if not is_partition or key.startswith("."):
        return {}
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value}


def _format_of(folder: Path) -> str | None:
    """Name the table format that has its root in a folder."""
    if any(((folder.parent if folder.name == "data" else folder) / "metadata").glob("*.metadata.json")):
        return "Iceberg"
    if (folder / ".hoodie").is_dir():
        return "Hudi"
    return "Delta" if (folder / "_delta_log").is_dir() else None


def _names_of(path: Path) -> list[Path]:
    """List a path's aliases: as it is given, and then with its symbolic links resolved one by one, deepest first."""
    names = [Path(os.path.abspath(path))]
    while link := next(filter(Path.is_symlink, (names[-1], *names[-1].parents)), None):
        target = Path(os.path.realpath(link.parent), link.readlink(), names[-1].relative_to(link))
        behind = Path(os.path.abspath(target))
        if behind in names:
            break
        names.append(behind)
    return [*names, Path(os.path.realpath(path))]


class _Place(NamedTuple):
    """Where a folder lies in a managed table."""

    root: Path
    kind: str
    below: Path  # the folder's path relative to the root


def _place_of(folder: Path) -> _Place | None:
    """Find the table that keeps its files in a folder, by any of the folder's names."""
    for path in _names_of(folder):
        for each in (path, *path.parents):
            if kind := _format_of(each):
                return _Place(each, kind, path.relative_to(each))
            if not partition_of(each) and not _SHARD.fullmatch(each.name):
                break
    return None


def _on_a_foreign_table(path: Path, kind: str) -> str:
    return (
        f"{path} belongs to {_FOREIGN[kind][0]}, so its files may hold rows that the table has removed. Export the "
        f"table to Parquet, or in Python read it with {_FOREIGN[kind][1]} and give that frame."
    )


def managed_table(folder: Path) -> DeltaPart | None:
    """Return the Delta table or partition that a folder holds, or None. Iceberg and Hudi tables are refused."""
    if (found := _place_of(folder)) is None:
        return None
    root, kind, below = found
    partitions = [partition_of(Path(name)) for name in below.parts]
    if not all(partitions):
        return None  # its files are checked one by one
    if kind != "Delta":
        raise InputError(_on_a_foreign_table(folder, kind))
    with _delta_table(root) as table:
        return DeltaPart(root, table.version(), dict(ChainMap(*partitions)))


def _whole_files(root: Path) -> set[str]:
    """List the real paths of a Delta table's live files from which no row has been deleted."""
    from urllib.request import url2pathname  # slow to import

    def paths(uris: list[str]) -> set[str]:
        return {os.path.realpath(root / url2pathname(uri.removeprefix("file://"))) for uri in uris}

    with _delta_table(root) as table:
        live = table.get_add_actions().column("path").to_pylist()
        thinned = [uri for batch in table.deletion_vectors() for uri in batch.column("filepath").to_pylist()]
        return paths(live) - paths(thinned)


class Managed(NamedTuple):
    """Where a file lies in a Delta table."""

    root: str
    partition: dict[str, str | None]


def managed_files(files: Iterable[Path]) -> dict[Path, Managed]:
    """Find which files belong to a Delta table, among files that are given one by one, as by a glob or by links.

    A file is refused if its table has removed any of its rows. Files of an Iceberg or Hudi table get a warning.
    """
    place_of = cache(_place_of)
    by_table: dict[tuple[Path, str], dict[Path, Path]] = defaultdict(dict)
    for file in files:
        if _MANAGED_FILE.search(os.path.basename(os.path.realpath(file))):
            names = _names_of(file) if file.is_symlink() else [file]
            if found := next(filter(None, (place_of(name.parent) for name in names)), None):
                by_table[found.root, found.kind][file] = found.below
    managed = {}
    for (root, kind), own in by_table.items():
        if kind != "Delta":
            warn(_on_a_foreign_table(next(iter(own)), kind))
            continue
        whole = _whole_files(root)
        real_root = os.path.realpath(root)
        for file, below in own.items():
            if os.path.realpath(file) not in whole:
                raise InputError(
                    f"{file} holds rows that the Delta table {root} has removed. Give the table's folder, or that of "
                    "one of its partitions, in place of its files."
                )
            real = Path(os.path.relpath(os.path.realpath(file), real_root))
            folders = (*real.parents, below, *below.parents)  # a partition may have been moved, and linked back
            managed[file] = Managed(real_root, dict(ChainMap(*map(partition_of, folders))))
    return managed
