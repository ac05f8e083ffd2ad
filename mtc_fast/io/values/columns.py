"""The `Columns` of a table, which the second stage hands to the third."""

from dataclasses import replace

import numpy as np
import polars as pl

from mtc_fast._types import Array, Ints
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values import dates, labels, numbers
from mtc_fast.io.values.codes import Coded, encode, first_texts


class Columns:
    """A table's columns as values. Each is parsed on demand, since only its role says what it holds."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.source = table.name
        self.names = table.frame.columns
        self.n_rows = len(table.frame)
        #: In a comma-separated file or a workbook, numbers say nothing of the decimal mark of other files.
        self.settles_decimal = table.separator != "," and not table.is_workbook
        self.is_by_commas = table.separator == ","
        self.sheets = table.sheets
        self.title = table.title
        self.first_row = table.first_row
        self.place = table.place

    @property
    def day_in_name(self) -> int | None:
        """The day that the file's name holds, as a snapshot's does, or None."""
        return dates.day_in_name(self._table.path.name) if self._table.path else None

    def coded(self, name: str) -> Coded:
        """Return a column as codes into its distinct texts."""
        return encode(self._table, name)

    def dated(self, names: tuple[str, ...]) -> Coded:
        """Return the coded texts of a date, which stands in one column or in a year's column and its parts."""
        return dates.from_parts(*map(self.coded, names))

    def header(self, names: list[str]) -> Coded:
        """Return some column names as if they were a coded column."""
        return Coded.of_names(self._table, names)

    def first_texts(self, name: str) -> list[str]:
        return first_texts(self._table, name).to_list()

    def is_duration(self, name: str) -> bool:
        return self._table.frame[name].dtype == pl.Duration

    def labels(self, names: tuple[str, ...], named: bool) -> tuple[Ints, pl.Series]:
        return labels.labels(self._table, names, named)

    def numbers(self, name: str, decimal: str | None) -> tuple[Array, str | None]:
        return numbers.numbers(self._table, name, decimal)

    def without_percent_signs(self) -> tuple["Columns", list[str]]:
        """Strip the sign from each column in which every value is a percentage, and name those columns."""
        frame = self._table.frame
        texts = {
            name: frame[name].cast(pl.String).str.strip_chars() for name in self.names if not self.is_numeric(name)
        }
        names = [name for name, each in texts.items() if each.str.ends_with("%").sum() == (each != "").sum() > 0]
        stripped = frame.with_columns(texts[name].str.strip_chars_end("% \u00a0") for name in names)
        return Columns(replace(self._table, frame=stripped)), names

    def is_numeric(self, name: str) -> bool:
        return numbers.is_numeric(self._table, name)

    def n_distinct(self, name: str) -> int:
        return self._table.frame[name].n_unique()

    def hashes(self, name: str) -> Array:
        """Hash each row's value in a column, so that equal values agree across batches even if the types differ."""
        column = self._table.frame[name]
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            return column.hash().to_numpy()
        if column.dtype.is_numeric() or column.dtype == pl.Duration:
            return column.cast(pl.Float64).hash().to_numpy()
        coded = self.coded(name)
        return coded.texts.hash().to_numpy()[coded.codes]

    def joint_hashes(self, names: tuple[str, ...]) -> Array:
        """Hash each row's values in several columns together. With no columns, every hash is 0."""
        joint = np.zeros(self.n_rows, np.uint64)
        for name in names:
            joint = joint * 31 + self.hashes(name)
        return joint

    def identities(self, name: str) -> Array:
        """Hash each row's ID, with 0 for a row that has none."""
        coded = self.coded(name)
        return (coded.texts.hash().to_numpy() * ~coded.missing())[coded.codes]

    def filled(self) -> Array:
        """Return 1 for each row that holds any value, and 0 for an empty line."""
        return self._table.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy().view(np.int8)
