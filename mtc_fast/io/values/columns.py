"""What the second stage hands on."""

import numpy as np
import polars as pl

from mtc_fast._types import Array, Ints
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values import dates, labels, numbers
from mtc_fast.io.values.codes import Coded, encode, first_texts


class Columns:
    """A table's columns as values. One is parsed when it is asked for, since only its role says what it holds."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.source = table.name
        self.names = table.frame.columns
        self.n_rows = len(table.frame)
        #: Where commas part the fields, or in a workbook, numbers say nothing of the decimal mark of other files.
        self.settles_decimal = table.separator != "," and not table.is_workbook
        self.first_row = table.first_row
        self.place = table.place

    @property
    def day_in_name(self) -> int | None:
        return dates.day_in_name(self._table.path.name) if self._table.path else None

    def coded(self, name: str) -> Coded:
        return encode(self._table, name)

    def dated(self, names: tuple[str, ...]) -> Coded:
        return dates.from_parts(*map(self.coded, names))

    def header(self, names: list[str]) -> Coded:
        return Coded.of_names(self._table, names)

    def first_texts(self, name: str) -> list[str]:
        return first_texts(self._table, name).to_list()

    def is_duration(self, name: str) -> bool:
        return self._table.frame[name].dtype == pl.Duration

    def labels(self, names: tuple[str, ...], named: bool) -> tuple[Ints, list[str]]:
        return labels.labels(self._table, names, named)

    def numbers(self, name: str, decimal: str | None) -> tuple[Array, str | None]:
        return numbers.numbers(self._table, name, decimal)

    def is_numeric(self, name: str) -> bool:
        return numbers.is_numeric(self._table, name)

    def n_distinct(self, name: str) -> int:
        return self._table.frame[name].n_unique()

    def hashes(self, name: str) -> Array:
        """For each row, a number that stands for its value in any batch, whatever the column's type there."""
        column = self._table.frame[name]
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            return column.hash().to_numpy()
        if column.dtype.is_numeric() or column.dtype == pl.Duration:
            return column.cast(pl.Float64).hash().to_numpy()
        coded = self.coded(name)
        return coded.texts.hash().to_numpy()[coded.codes]

    def joint_hashes(self, names: tuple[str, ...]) -> Array:
        """As `hashes`, for the values of several columns together. With none, all are 0."""
        joint = np.zeros(self.n_rows, np.uint64)
        for name in names:
            joint = joint * 31 + self.hashes(name)
        return joint

    def identities(self, name: str) -> Array:
        """For each row, a number that stands for its ID, or 0 if it has none."""
        coded = self.coded(name)
        return (coded.texts.hash().to_numpy() * ~coded.missing())[coded.codes]

    def filled(self) -> Array:
        """For each row, 1 unless it is an empty line."""
        return self._table.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy().view(np.int8)
