"""Tables as the sheets of a workbook. Text is always written as text, and so is never a formula."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from mtc_fast._types import Bools

_HEADER_ROW = 3
_HEADER_HEIGHT = 46  # in points: three lines
_DATE_FORMATS = {"day": "yyyy-mm-dd", "week": "yyyy-mm-dd", "year": "yyyy"}
_HEADER = {"bold": True, "text_wrap": True, "bottom": 1, "bg_color": "#EEF4FA", "valign": "bottom"}
# Column widths, in characters.
_NUMBER_WIDTH = 14
_MOST_WIDTH = 110
# Amounts show cents where none in their table is larger than this.
_SMALL_AMOUNT = 1000


class Sheet(NamedTuple):
    """One worksheet: a table with its name, caption and formatting."""

    name: str
    caption: str
    table: pl.DataFrame
    holds_ratios: bool = False
    is_grey: Bools | None = None  # (row within a group, one of the last columns): the cells to grey and strike out


def _number_format(column: pl.Series, sheet: Sheet, step: str, largest: float) -> str:
    if column.dtype == pl.Date:
        return _DATE_FORMATS.get(step, "yyyy-mm")
    if column.dtype.is_integer():
        return "0"
    if column.name == "completion":
        return "0.0%"
    if sheet.holds_ratios:
        return "0.0000"
    return "#,##0.00" if largest < _SMALL_AMOUNT else "#,##0"


def _write(book: Any, title: str, sheet: Sheet, step: str) -> None:
    page = book.add_worksheet(sheet.name)
    page.write_string(0, 0, f"{title}: {sheet.name.lower()}", book.add_format({"bold": True, "font_size": 14}))
    page.write_string(1, 0, sheet.caption, book.add_format({"font_color": "#59636C"}))
    table = sheet.table
    page.set_row(_HEADER_ROW, _HEADER_HEIGHT if max(map(len, table.columns)) > _NUMBER_WIDTH else None)
    largest = max(
        (column.abs().fill_null(0).to_numpy().max() for column in table if column.dtype.is_float()), default=0
    )
    for position, column in enumerate(table):
        is_text = column.dtype == pl.String
        heading = column.name[0].upper() + column.name[1:].replace("_", " ")
        page.write_string(
            _HEADER_ROW, position, heading, book.add_format(_HEADER | {"align": "left" if is_text else "right"})
        )
        style = {"text_wrap": True} if is_text else {"num_format": _number_format(column, sheet, step, largest)}
        plain = book.add_format(style | {"valign": "top"})
        grey = book.add_format(style | {"font_color": "#8B949C", "font_strikeout": True})
        width = max(map(len, column)) + 2 if is_text else 0
        page.set_column(position, position, min(max(width, _NUMBER_WIDTH), _MOST_WIDTH))
        write = page.write_string if is_text else page.write_datetime if column.dtype == pl.Date else page.write_number
        from_the_end = position - table.width
        is_grey = [False]
        if sheet.is_grey is not None and -from_the_end <= sheet.is_grey.shape[1]:
            is_grey = sheet.is_grey[:, from_the_end].tolist()
        for row, value in enumerate(column):
            if value is not None:
                write(_HEADER_ROW + 1 + row, position, value, grey if is_grey[row % len(is_grey)] else plain)
    n_keys = sum(not dtype.is_float() for dtype in table.dtypes)
    page.freeze_panes(_HEADER_ROW + 1, n_keys if n_keys < table.width else 0)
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
