"""Results into files, or onto standard output."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mtc_fast.cli.requests import is_workbook
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.storage.atomic import replacing
from mtc_fast.storage.locks import is_stream

if TYPE_CHECKING:
    import polars as pl

# Rows that are turned into text at a time.
_CSV_ROWS = 1 << 18
# Estimates pass through float32, which has so many good digits. These columns are no estimates.
_DIGITS = 7
_EXACT = ("reported", "output_type_id")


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
        if flag == "--out" and path.suffix.lower() == ".xls":
            raise InputError("--out writes CSV, Parquet or a workbook. For that, end the name in .xlsx.")
        if flag == "--out" and is_workbook(name) and not find_spec("xlsxwriter"):
            raise missing_extra("A workbook", "excel")
        taken[path] = f"the file for {flag}"
    if outputs.get("--html") is not None:
        from mtc_fast.page.parts import require_matplotlib

        require_matplotlib()


def _good_digits(frame: "pl.DataFrame", name: str) -> "pl.Expr":
    """Units are never rounded away, and no value crosses the reported one."""
    import polars as pl

    value = pl.col(name)
    reported = pl.col("reported" if "reported" in frame.columns else name)
    short = pl.when(value.abs() < 10 ** (_DIGITS - 1)).then(value.round_sig_figs(_DIGITS)).otherwise(value.round())
    crosses = ((short - reported).sign() != (value - reported).sign()) & pl.lit("reported" in frame.columns)
    return pl.when(crosses).then(reported).otherwise(short).alias(name)


def _csv(frame: "pl.DataFrame") -> Iterator[bytes]:
    import polars as pl

    estimated = [name for name, kind in frame.schema.items() if kind == pl.Float64 and name not in _EXACT]
    frame = frame.with_columns(_good_digits(frame, name) for name in estimated)
    text = pl.col(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & text.cast(pl.Float64, strict=False).is_null()
    harmless = pl.when(formula).then(text.str.replace("^", "'")).otherwise(text)
    whole = [c.name for c in frame.select(pl.col(pl.Float64)) if ((c == c.round()) & (c.abs() < 2**53)).all()]
    for first in range(0, len(frame) or 1, _CSV_ROWS):
        rows = frame.slice(first, _CSV_ROWS).with_columns(harmless).cast(dict.fromkeys(whole, pl.Int64))
        yield rows.write_csv(include_header=not first).encode()


def write_table(frame: "pl.DataFrame", name: str | None) -> None:
    """In CSV, an apostrophe goes before a label that a spreadsheet would run as a formula."""
    if name is None:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.writelines(_csv(frame))
        else:
            sys.stdout.writelines(map(bytes.decode, _csv(frame)))
        return
    with replacing(name) as file:
        if name.lower().endswith(".parquet"):
            frame.write_parquet(file)
        elif name.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                packed.writelines(_csv(frame))
        else:
            file.writelines(_csv(frame))


def write_bytes(content: bytes, name: str) -> None:
    with replacing(name) as file:
        file.write(content)
