"""The writing of a table in each format. Text and Parquet are written as the table's parts come."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Full, Queue
from typing import TYPE_CHECKING, Any, BinaryIO

from mtc_fast.models.parts import Parts

if TYPE_CHECKING:
    import polars as pl

# The number of rows that are converted to text at a time.
_CSV_ROWS = 1 << 18
# Estimates pass through float32, which has about this many significant digits.
_DIGITS = 7
# These columns hold no estimates, and are not rounded.
_EXACT = ("reported", "output_type_id")
# Parquet's usual level of 3 takes a third longer, for a file that is a twentieth smaller.
_ZSTANDARD_LEVEL = 1
# The seconds between looks at a writer that takes no further part, to see whether it has failed.
_LOOK = 0.05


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


def _whole_among(columns: "pl.DataFrame") -> list[str]:
    return [each.name for each in columns if ((each == each.round()) & (each.abs() < 2**53)).all()]


def _with_whole_columns(table: Parts) -> "tuple[Iterator[pl.DataFrame], list[str]]":
    """Return a table's parts, rounded, and the columns of floats that are then whole in all of them.

    Parts are held back for as long as a column that is not known to be whole might be.
    """
    import polars as pl

    def rounded(frame: pl.DataFrame) -> pl.DataFrame:
        estimated = [name for name, kind in frame.schema.items() if kind == pl.Float64 and name not in _EXACT]
        return frame.with_columns(_good_digits(frame, name) for name in estimated)

    frames = map(rounded, table.frames)
    held: list[pl.DataFrame] = []
    whole: list[str] = []
    for frame in frames:
        whole = _whole_among(frame.select(whole if held else pl.col(pl.Float64)))
        held.append(frame)
        if set(whole) <= set(table.whole):
            break
    return itertools.chain(held, frames), whole


def as_text(table: Parts, separator: str = ",") -> Iterator[bytes]:
    """Yield a table as chunks of CSV, with its estimates rounded.

    A label that a spreadsheet would run as a formula gets a leading apostrophe, against CSV injection.
    """
    import polars as pl

    frames, whole = _with_whole_columns(table)
    text = pl.col(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & text.cast(pl.Float64, strict=False).is_null()
    harmless = pl.when(formula).then(text.str.replace("^", "'")).otherwise(text)
    chunks = (frame.slice(first, _CSV_ROWS) for frame in frames for first in range(0, len(frame) or 1, _CSV_ROWS))
    for number, chunk in enumerate(chunks):
        rows = chunk.with_columns(harmless).cast(dict.fromkeys(_whole_among(chunk.select(whole)), pl.Int64))
        yield rows.write_csv(include_header=not number, separator=separator).encode()


class _Sink:
    """A file wrapper that keeps a failure, which Polars would replace with its own, and takes nothing after it."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.failure: BaseException | None = None

    def write(self, content: bytes) -> int:
        if self.failure is not None:
            raise InterruptedError
        try:
            return self.file.write(content)
        except BaseException as error:
            self.failure = error
            raise

    def flush(self) -> None:
        """Do nothing, since the file's owner flushes it."""


def _hand_over(frame: "pl.DataFrame | None", queue: "Queue[pl.DataFrame | None]", writer: Future[None]) -> None:
    """Put a part in the queue once there is room, unless the writer has ended by then."""
    while not writer.done():
        with suppress(Full):
            queue.put(frame, timeout=_LOOK)
            return


def _write_parquet(frames: "Iterable[pl.DataFrame]", sink: Any) -> None:
    """Let another thread encode each part while this one, which Ctrl-C reaches, works out the next."""
    import polars as pl
    from polars.io.plugins import register_io_source

    frames = iter(frames)
    leading = list(itertools.islice(frames, 2))
    if len(leading) == 1:
        leading[0].write_parquet(sink, compression_level=_ZSTANDARD_LEVEL)
        return
    queue = Queue[pl.DataFrame | None](1)

    def queued(*_: Any) -> Iterator[pl.DataFrame]:
        while (frame := queue.get()) is not None:
            yield frame

    source = register_io_source(queued, schema=leading[0].schema)
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(source.sink_parquet, sink, compression_level=_ZSTANDARD_LEVEL)
        try:
            for frame in itertools.chain(leading, frames):
                _hand_over(frame, queue, writer)
                if writer.done():
                    break
        except BaseException as error:
            sink.failure = sink.failure or error  # so that a pipe never gets a file that is valid but cut short
            raise
        finally:
            _hand_over(None, queue, writer)
            with suppress(Full):  # a writer that has failed may have left its reader waiting
                queue.put_nowait(None)
        writer.result()


def write_as(kind: str, table: Parts, file: BinaryIO) -> None:
    """Write a table as one of the `TABLES`."""
    import polars as pl

    if kind in ("csv", "tsv"):
        for text in as_text(table, "," if kind == "csv" else "\t"):
            file.write(text)
        return
    sink = _Sink(file)
    try:
        if kind == "parquet":
            _write_parquet(table.frames, sink)
        else:
            getattr(pl.concat(table.frames, rechunk=False), f"write_{kind}")(sink)
    finally:
        if sink.failure is not None:
            raise sink.failure from None
