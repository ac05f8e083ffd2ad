"""Tables as the sheets of a workbook. Text is always written as text, and so is never a formula."""

import datetime
import io
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from mtc_fast._types import Bools

# Totals stand above the headings, where they stay in view, and where no sum or filter of a column takes them in.
_TOTAL_ROW = 2
_HEADER_ROW = 3
_LINE_HEIGHT = 15  # in points
_DATE_FORMATS = {"day": "yyyy-mm-dd", "week": "yyyy-mm-dd", "year": "yyyy"}
_HEADER = {"bold": True, "text_wrap": True, "bottom": 1, "bg_color": "#EEF4FA", "valign": "bottom"}
_TOTAL = {"bold": True, "top": 1}
# Spreadsheets have no earlier dates, or disagree on them, so those are written as text.
_FIRST_DATE = datetime.date(1900, 3, 1)
# Column widths, in characters.
_NUMBER_WIDTH = 14
_MOST_WIDTH = 110
_CHARACTERS_A_LINE = 105  # that surely fit in the widest column
# Amounts show cents where none in their table is larger than this.
_SMALL_AMOUNT = 1000


class Sheet(NamedTuple):
    """One worksheet: a table with its name, caption and formatting."""

    name: str
    caption: str
    table: pl.DataFrame
    holds_ratios: bool = False
    is_grey: Bools | None = None  # (row, one of the last columns): the cells to grey and strike out
    total: Mapping[str, Any] | None = None  # by column: the values of a row that is labelled "Total"


def _largest(columns: Iterable[pl.Series]) -> float:
    return max((each.abs().fill_null(0).to_numpy().max() for each in columns if each.dtype.is_float()), default=0)


def _number_format(column: pl.Series, sheet: Sheet, step: str) -> str:
    if column.dtype == pl.Date:
        return _DATE_FORMATS.get(step, "yyyy-mm")
    if column.dtype.is_integer():
        return "0"
    if column.name == "completion" or column.name.endswith("loss ratio"):
        return "0.0%"
    if sheet.holds_ratios:
        return "0.0000"
    if "per unit" in column.name:
        return "0.000000" if _largest([column]) < 1 else "#,##0.00"
    return "#,##0.00" if _largest(sheet.table) < _SMALL_AMOUNT else "#,##0"


def _write_cell(page: Any, row: int, position: int, value: Any, style: Any, step: str) -> None:
    if isinstance(value, datetime.date) and value < _FIRST_DATE:
        value = value.isoformat()[: len(_DATE_FORMATS.get(step, "yyyy-mm"))]
    if isinstance(value, str):
        page.write_string(row, position, value, style)
    elif isinstance(value, datetime.date):
        page.write_datetime(row, position, value, style)
    elif value is None:
        page.write_blank(row, position, None, style)
    else:
        page.write_number(row, position, value, style)


def _write_column(book: Any, page: Any, sheet: Sheet, position: int, step: str) -> None:
    column = sheet.table.to_series(position)
    is_text = column.dtype == pl.String
    aligned = {"align": "left" if is_text else "right"}
    heading = column.name[0].upper() + column.name[1:].replace("_", " ")
    page.write_string(_HEADER_ROW, position, heading, book.add_format(_HEADER | aligned))
    width = max(map(len, column)) + 2 if is_text else 0
    page.set_column(position, position, min(max(width, _NUMBER_WIDTH), _MOST_WIDTH))

    style = aligned | ({"text_wrap": True} if is_text else {"num_format": _number_format(column, sheet, step)})
    plain = book.add_format(style | {"valign": "top"})
    grey = book.add_format(style | {"font_color": "#8B949C", "font_strikeout": True})
    from_the_end = position - sheet.table.width
    is_grey = [False] * len(column)
    if sheet.is_grey is not None and -from_the_end <= sheet.is_grey.shape[1]:
        is_grey = sheet.is_grey[:, from_the_end].tolist()
    for row, value in enumerate(column):
        if value is not None:
            _write_cell(page, _HEADER_ROW + 1 + row, position, value, grey if is_grey[row] else plain, step)
    if sheet.total is not None:
        total = sheet.total.get(column.name) if position else "Total"
        _write_cell(page, _TOTAL_ROW, position, total, book.add_format(style | _TOTAL), step)


def _n_lines(text: str, width: int) -> int:
    return sum(max(len(textwrap.wrap(line, width)), 1) for line in text.splitlines())


def _set_heights(page: Any, table: pl.DataFrame) -> None:
    """Give wrapped text its room, since a spreadsheet does not size the rows of a file as it opens."""
    n_header_lines = max(_n_lines(name, _NUMBER_WIDTH - 1) for name in table.columns)
    page.set_row(_HEADER_ROW, _LINE_HEIGHT * n_header_lines + 1)
    texts = [column for column in table if column.dtype == pl.String]
    for row, cells in enumerate(zip(*texts, strict=True)):
        if any(len(cell) > _CHARACTERS_A_LINE or "\n" in cell for cell in cells):
            n_lines = max(_n_lines(cell, _CHARACTERS_A_LINE) for cell in cells)
            page.set_row(_HEADER_ROW + 1 + row, _LINE_HEIGHT * n_lines)


def _write(book: Any, title: str, sheet: Sheet, step: str) -> None:
    page = book.add_worksheet(sheet.name)
    page.write_string(0, 0, f"{title}: {sheet.name.lower()}", book.add_format({"bold": True, "font_size": 14}))
    page.write_string(1, 0, sheet.caption, book.add_format({"font_color": "#59636C"}))
    table = sheet.table
    for position in range(table.width):
        _write_column(book, page, sheet, position, step)
    _set_heights(page, table)
    n_keys = sum(not dtype.is_float() for dtype in table.dtypes)
    page.freeze_panes(_HEADER_ROW + 1, n_keys if n_keys < table.width else 0)
    page.repeat_rows(_HEADER_ROW)
    page.set_landscape()
    page.fit_to_pages(1, 0)


def workbook(title: str, sheets: Sequence[Sheet], step: str) -> bytes:
    """Write the sheets, and return the bytes of the .xlsx file. ``step`` chooses the format of dates."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        for sheet in sheets:
            _write(book, title, sheet, step)
    return content.getvalue()
