"""Folders that a table format manages. They also hold files that the table has since removed."""

import json
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mtc_fast.errors import InputError


def _unreadable(folder: Path, kind: str, library: str) -> InputError:
    return InputError(
        f"{folder} belongs to {kind}, so its files may hold rows that the table has removed. Export the table to "
        f"Parquet, or in Python read it with {library} and give that frame."
    )


def _live_in_delta(table: Path) -> set[Path]:
    """From the log's last checkpoint, and the commits after it."""
    log, live = table / "_delta_log", dict[str, object]()
    checkpoints = sorted(log.glob("*.checkpoint*.parquet"))
    first = checkpoints[-1].name[:20] if checkpoints else ""
    commits = [path for path in sorted(log.glob("*.json")) if path.stem.isdigit() and path.stem > first]
    try:
        actions = [row for path in checkpoints if path.name[:20] == first for row in pl.read_parquet(path).to_dicts()]
        actions += [json.loads(line) for path in commits for line in path.read_bytes().splitlines() if line.strip()]
        for action in actions:
            if action.get("remove"):
                live.pop(action["remove"]["path"], None)
            if action.get("add"):
                live[action["add"]["path"]] = action["add"].get("deletionVector")
    except (ValueError, KeyError, AttributeError, pl.exceptions.PolarsError):
        live = {}
    files = {table / unquote(path) for path in live}
    is_whole = first or (commits and int(commits[-1].stem) == len(commits) - 1)
    if not (files and is_whole and all(map(Path.is_file, files))) or any(live.values()):
        raise _unreadable(table, "a Delta table whose log does not list whole files", "polars.scan_delta")
    return files


def live_files(folder: Path) -> set[Path] | None:
    """The absolute paths that count, or None for an ordinary folder. It may be one partition of its table."""
    table = folder.absolute()
    while "=" in table.name:
        table = table.parent
    if any(((table.parent if table.name == "data" else table) / "metadata").glob("*.metadata.json")):
        raise _unreadable(folder, "an Iceberg table", "polars.scan_iceberg")
    if (table / ".hoodie").is_dir():
        raise _unreadable(folder, "a Hudi table", "the hudi package")
    return _live_in_delta(table) if (table / "_delta_log").is_dir() else None
