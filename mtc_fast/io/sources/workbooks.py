"""Excel and OpenDocument workbooks."""

from pathlib import Path

import polars as pl

from mtc_fast.errors import InputError, missing_extra
from mtc_fast.io.options import Options, option
from mtc_fast.io.sources.table import TITLE_LINES, Hints, Table, distinct_names


def read_workbook(path: Path, options: Options, hints: Hints) -> Table:
    try:
        import fastexcel
    except ImportError:
        raise missing_extra("Reading Excel files", "excel") from None
    try:
        book = fastexcel.read_excel(path)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {options.sheet!r}. Its sheets are {book.sheet_names}.")
        tables = {}
        for name in book.sheet_names if options.sheet is None else [options.sheet]:
            frame = pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string"))
            rows = [[field or "" for field in row] for row in frame.head(TITLE_LINES).rows()]
            if rows:
                header = max(range(len(rows)), key=lambda n: (hints.header_score(rows[n]), sum(map(bool, rows[n])), -n))
                frame.columns = distinct_names(rows[header])
                tables[name] = hints.header_score(rows[header]), Table(frame[header + 1 :], path, header + 2, ",")
    except fastexcel.FastExcelError as error:
        raise InputError(f"Cannot read {path} as a workbook: {str(error).splitlines()[0]}. Save it again.") from None
    if not tables:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    likely = [name for name, (found, _) in tables.items() if found >= 2] or list(tables)
    if len(likely) > 1:
        raise InputError(f"{path} has several sheets with data: {likely}. Choose one with {option('sheet')}.")
    return tables[likely[0]][1]
