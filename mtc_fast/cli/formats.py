"""Output formats: the one that a file's name implies, and its compression."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import zstandard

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
