"""Output formats: the one that a file's name implies, and the writing of a table in each."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import zstandard

if TYPE_CHECKING:
    import polars as pl

# The number of rows that are converted to text at a time.
_CSV_ROWS = 1 << 18
# Estimates pass through float32, which has about this many significant digits.
_DIGITS = 7
# These columns hold no estimates, and are not rounded.
_EXACT = ("reported", "output_type_id")

WORKBOOK, PAGE, MODEL, FOREIGN = "workbook", "page", "model", "foreign"
TABLES = ("csv", "tsv", "parquet", "ipc", "ipc_stream", "json", "ndjson")
_SUFFIXES = {
    "csv": "csv",
    "tsv": "tsv tab",
    "parquet": "parquet pq parq",
    "ipc": "arrow feather ipc",
    "ipc_stream": "arrows",
    "json": "json",
    "ndjson": "jsonl ndjson",
    WORKBOOK: "xlsx",
    PAGE: "html htm",
    MODEL: "mtc",
    FOREIGN: "xls xlsm xlsb ods numbers doc docx pptx rtf pdf png jpg jpeg gif svg xml yaml yml toml md tex geojson "
    "psv bzip2 zip 7z rar tar tgz lz4 lzma br snappy avro orc h5 hdf hdf5 nc zarr db sqlite sqlite3 duckdb dbf "
    "pkl pickle npy npz mat rds rda rdata fst dta sav sas7bdat xpt",
}
_KINDS = {f".{suffix}": kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}


def _gzip(file: BinaryIO) -> Any:
    return gzip.GzipFile("", "wb", 6, file, mtime=0)


def _zstandard(file: BinaryIO) -> Any:
    return zstandard.ZstdCompressor().stream_writer(file, closefd=False)


_PACKERS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": _gzip,
    ".gzip": _gzip,
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
    ".zst": _zstandard,
    ".zstd": _zstandard,
}


class Format(NamedTuple):
    """The file format and compression that a file's name implies."""

    kind: str | None  # None if the name says nothing, as with .txt
    packing: str | None  # the suffix of its compression

    @classmethod
    def of(cls, name: str) -> "Format":
        suffixes = ["." + each for each in Path(name).name.lower().split(".")[1:]]
        packing = suffixes.pop() if suffixes and suffixes[-1] in _PACKERS else None
        return cls(_KINDS.get(suffixes[-1]) if suffixes else None, packing)

    def packed(self, file: BinaryIO) -> Any:
        """Return a context manager for a stream that writes to ``file``, compressed if the name asks for that."""
        return nullcontext(file) if self.packing is None else _PACKERS[self.packing](file)


def is_workbook(name: str | None) -> bool:
    return name is not None and Format.of(name).kind == WORKBOOK


def _good_digits(frame: "pl.DataFrame", name: str) -> "pl.Expr":
    """Return an expression that rounds a column of estimates to `_DIGITS` significant digits.

    Whole units are never rounded away, and no value is rounded across the reported one.
    """
    import polars as pl

    value = pl.col(name)
    reported = pl.col("reported" if "reported" in frame.columns else name)
    short = pl.when(value.abs() < 10 ** (_DIGITS - 1)).then(value.round_sig_figs(_DIGITS)).otherwise(value.round())
    crosses = ((short - reported).sign() != (value - reported).sign()) & pl.lit("reported" in frame.columns)
    return pl.when(crosses).then(reported).otherwise(short).alias(name)


def as_text(frame: "pl.DataFrame", separator: str = ",") -> Iterator[bytes]:
    """Yield a table as chunks of CSV, with its estimates rounded.

    A label that a spreadsheet would run as a formula gets a leading apostrophe, against CSV injection.
    """
    import polars as pl

    estimated = [name for name, kind in frame.schema.items() if kind == pl.Float64 and name not in _EXACT]
    frame = frame.with_columns(_good_digits(frame, name) for name in estimated)
    text = pl.col(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & text.cast(pl.Float64, strict=False).is_null()
    harmless = pl.when(formula).then(text.str.replace("^", "'")).otherwise(text)
    whole = [c.name for c in frame.select(pl.col(pl.Float64)) if ((c == c.round()) & (c.abs() < 2**53)).all()]
    for first in range(0, len(frame) or 1, _CSV_ROWS):
        rows = frame.slice(first, _CSV_ROWS).with_columns(harmless).cast(dict.fromkeys(whole, pl.Int64))
        yield rows.write_csv(include_header=not first, separator=separator).encode()


class _Sink:
    """A file wrapper that keeps the exception of a failed write, which Polars would replace with its own."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.failure: BaseException | None = None

    def write(self, content: bytes) -> int:
        try:
            return self.file.write(content)
        except BaseException as error:
            self.failure = error
            raise

    def flush(self) -> None:
        """Do nothing, since the file's owner flushes it."""


def write_as(kind: str, frame: "pl.DataFrame", file: BinaryIO) -> None:
    """Write a table as one of the `TABLES`."""
    if kind in ("csv", "tsv"):
        for text in as_text(frame, "," if kind == "csv" else "\t"):
            file.write(text)
        return
    sink = _Sink(file)
    try:
        getattr(frame, f"write_{kind}")(sink)
    finally:
        if sink.failure is not None:
            raise sink.failure from None
