"""Results into files, or onto standard output."""

import gzip
import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from mtc_fast.errors import InputError
from mtc_fast.page import require_matplotlib
from mtc_fast.storage.atomic import is_stream, replacing

if TYPE_CHECKING:
    import polars as pl


def _same(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other) or (one.exists() and other.exists() and one.samefile(other))


def check_outputs(outputs: dict[str, str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work is done, what could not be written or would overwrite something that is read."""
    sources = [Path(name) for name in inputs if name is not None]
    taken = {file: "an input" for source in sources for file in (source.rglob("*") if source.is_dir() else [source])}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} {name} is not a file in a folder that exists. Choose another path.")
        if is_stream(path):
            continue
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{flag} {name} is in a folder that cannot be written. Choose another path.")
        if clash := next((role for other, role in taken.items() if _same(path, other)), None):
            raise InputError(f"{flag} {name} is also {clash}, and would be overwritten. Choose another name.")
        if flag == "--out" and path.suffix.lower() in (".xlsx", ".xls"):
            raise InputError("--out writes CSV or Parquet. Choose a .csv file, which Excel opens.")
        taken[path] = f"the file for {flag}"
    if outputs.get("--html") is not None:
        require_matplotlib()


def _csv(frame: "pl.DataFrame") -> bytes:
    import polars as pl

    text = pl.col(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & text.cast(pl.Float64, strict=False).is_null()
    frame = frame.with_columns(pl.when(formula).then(text.str.replace("^", "'")).otherwise(text))
    whole = [c.name for c in frame.select(pl.col(pl.Float64)) if ((c == c.round()) & (c.abs() < 2**53)).all()]
    return frame.cast(dict.fromkeys(whole, pl.Int64)).write_csv().encode()


def write_table(frame: "pl.DataFrame", name: str | None) -> None:
    """In CSV, an apostrophe goes before a label that a spreadsheet would run as a formula."""
    if name is None:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.write(_csv(frame))
        else:
            sys.stdout.write(_csv(frame).decode())
    elif name.lower().endswith(".parquet"):
        frame.write_parquet(buffer := io.BytesIO())
        write_bytes(buffer.getvalue(), name)
    else:
        write_bytes(gzip.compress(_csv(frame), 6, mtime=0) if name.lower().endswith(".gz") else _csv(frame), name)


def write_bytes(content: bytes, name: str) -> None:
    with replacing(name) as file:
        file.write(content)
