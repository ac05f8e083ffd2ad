"""Excel and OpenDocument workbooks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from mtc_fast.errors import InputError, missing_extra
from mtc_fast.io.sources.table import TITLE_LINES, Hints, Table, distinct_names
from mtc_fast.reports.options import Options, option


def _cells(book: Any, sheet: str, kind: str) -> pl.DataFrame:
    return pl.DataFrame(book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind))


def _numbers(book: Any, sheet: str) -> pl.DataFrame:
    """Return a sheet's numeric cells as floats, with null for all others.

    Text too can be loaded as a float, but only a number can be loaded as a boolean, which tells them apart.
    """
    floats = _cells(book, sheet, "float")
    truths = _cells(book, sheet, "boolean")
    return floats.select(pl.when(truths[name].is_not_null()).then(name).alias(name) for name in floats.columns)


def _holds_numbers(table: Table) -> bool:
    return any(column.count() > 1 for column in table.numbers.values())


def read_workbook(content: bytes, path: Path, options: Options, hints: Hints) -> Table:
    """Read the sheet that the options name, or else the only one that holds data, as a `Table`."""
    try:
        import fastexcel
    except ImportError:
        raise missing_extra("Reading Excel files", "excel") from None
    try:
        book = fastexcel.read_excel(content)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {options.sheet!r}. Its sheets are {book.sheet_names}.")
        tables = {}
        for name in book.sheet_names if options.sheet is None else [options.sheet]:
            frame = _cells(book, name, "string")
            rows = [[field or "" for field in row] for row in frame.head(TITLE_LINES).rows()]
            if rows:
                header = max(range(len(rows)), key=lambda n: (hints.header_score(rows[n]), sum(map(bool, rows[n])), -n))
                frame.columns = distinct_names(rows[header])
                numbers = dict(zip(frame.columns, _numbers(book, name)[header + 1 :], strict=True))
                title = " ".join(field for row in rows[:header] for field in row)
                table = Table(frame[header + 1 :], path, header + 2, is_workbook=True, numbers=numbers, title=title)
                tables[name] = hints.header_score(rows[header]), table
    except fastexcel.FastExcelError as error:
        raise InputError(f"Cannot read {path} as a workbook: {str(error).splitlines()[0]}. Save it again.") from None
    if not tables:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    likely = [name for name, (found, _) in tables.items() if found >= 2] or list(tables)
    if len(likely) > 1:
        raise InputError(
            f"{path} has several sheets with data: {likely}. Choose one with {option('sheet')}. Any table beside the "
            "reports, such as their exposure, needs a file of its own."
        )
    others = [name for name, (_, table) in tables.items() if name != likely[0] and _holds_numbers(table)]
    return replace(tables[likely[0]][1], sheets=(likely[0], *others))
