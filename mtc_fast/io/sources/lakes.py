"""Folders that a table format manages. They also hold files and rows that the table has since removed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import polars as pl

from mtc_fast.errors import InputError


class DeltaPart(NamedTuple):
    """One version of a Delta table, or of some of its partitions."""

    root: Path
    version: int
    partition: dict[str, str | None]

    def __fspath__(self) -> str:
        return str(self.root)

    def batches(self, n_rows: int) -> Iterator[pl.DataFrame]:
        """Its live rows, about ``n_rows`` at a time."""
        try:
            table = _delta_table(self.root, self.version)
            waiting = []
            for batch in table.scan(predicate=self._predicate()):
                waiting.append(pl.DataFrame(batch))
                if sum(map(len, waiting)) >= n_rows:
                    yield pl.concat(waiting, rechunk=True)
                    waiting = []
            if waiting:
                yield pl.concat(waiting, rechunk=True)
        except Exception as error:  # its engine's errors have no class in common
            raise _damaged(self.root, error) from None

    def _predicate(self) -> str | None:
        conditions = []
        for key, value in self.partition.items():
            column = '"' + key.replace('"', '""') + '"'
            literal = "NULL" if value is None else "'" + value.replace("'", "''") + "'"
            conditions.append(f"{column} {'IS' if value is None else '='} {literal}")
        return " AND ".join(conditions) or None


def _delta_table(root: Path, version: int | None = None) -> Any:
    from deltalake import DeltaTable  # slow to import

    return DeltaTable(root, version)


def _damaged(root: Path, error: Exception) -> InputError:
    reason = str(error).strip().partition("\n")[0]
    return InputError(f"The Delta table {root} cannot be read ({reason}). Repair it, or export it to Parquet.")


def _unreadable(folder: Path, kind: str, library: str) -> InputError:
    return InputError(
        f"{folder} belongs to {kind}, so its files may hold rows that the table has removed. Export the table to "
        f"Parquet, or in Python read it with {library} and give that frame."
    )


def partition_of(folder: Path) -> dict[str, str | None]:
    """The key and the value that a folder such as ``year=2024`` names. It is empty for any other."""
    key, is_partition, value = map(unquote, folder.name.partition("="))
    if not is_partition or key.startswith("."):
        return {}
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value}


def managed_table(folder: Path) -> DeltaPart | None:
    """What a folder stands for if it is a Delta table or one of its partitions. Other table formats are refused."""
    root = folder.absolute()
    partition: dict[str, str | None] = {}
    while True:
        if any(((root.parent if root.name == "data" else root) / "metadata").glob("*.metadata.json")):
            raise _unreadable(folder, "an Iceberg table", "polars.scan_iceberg")
        if (root / ".hoodie").is_dir():
            raise _unreadable(folder, "a Hudi table", "the hudi package")
        if (root / "_delta_log").is_dir():
            break
        if not partition_of(root):
            return None
        partition |= partition_of(root)
        root = root.parent
    try:
        return DeltaPart(root, _delta_table(root).version(), partition)
    except Exception as error:
        raise _damaged(root, error) from None
