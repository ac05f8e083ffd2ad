"""A table's column as codes into its distinct values."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import InputError
from mtc_fast.io.sources.table import Table, text_type

#: In a column of dates or numbers, these mean that there is no value. As labels they are ordinary.
MISSING = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>"]


class Coded(NamedTuple):
    table: Table
    name: str
    codes: Ints
    texts: pl.Series  # stripped; the last is empty and stands for null

    @classmethod
    def of_names(cls, table: Table, names: list[str]) -> "Coded":
        """Some of a table's header, as if it were a column."""
        return cls(table, "", np.arange(len(names)), pl.Series([*map(str.strip, names), ""]))

    def missing(self) -> Bools:
        return self.texts.str.to_lowercase().is_in(MISSING).to_numpy()

    def refusal(self, wrong: Bools, kind: str, mend: str) -> InputError:
        """An error about the first row whose text is marked ``wrong``."""
        row = int(wrong[self.codes].argmax())
        text = self.texts[int(self.codes[row])][:60]
        place = f"column {self.name!r}, {self.table.place(row)}" if self.name else f"the header of {self.table.name}"
        return InputError(f"Cannot read {text!r} as {kind} in {place}. {mend}")


def _dictionary(column: Any) -> pl.Series:
    """Polars 2 has only the first way to ask, and older releases only the second."""
    categories = column.dtype.categories
    return categories.to_series() if hasattr(categories, "to_series") else column.cat.get_categories()


def encode(table: Table, name: str) -> Coded:
    column = table.frame[name]
    if not isinstance(column.dtype, pl.Categorical):
        if column.dtype == pl.Datetime:
            column = column.dt.date()
        elif column.dtype.is_float():
            column = column.fill_nan(None)
            if (column == column.round()).all() and (column.abs() < 2**53).all():
                column = column.cast(pl.Int64)
        try:
            column = column.cast(pl.String).cast(text_type())
        except pl.exceptions.PolarsError:
            raise InputError(f"Column {name!r} of {table.name} holds {column.dtype}. Convert it to text.") from None
    texts = _dictionary(column).fill_null("").str.strip_chars()
    texts = texts.str.replace(r'^"(.*)"$', "$1").append(pl.Series([""]))
    codes = column.to_physical()
    if codes.has_nulls() or codes.dtype != pl.UInt16:
        codes = codes.cast(pl.Int32).fill_null(len(texts) - 1)
    return Coded(table, name, codes.rechunk().to_numpy(), texts)


def first_texts(table: Table, name: str) -> pl.Series:
    """The first values of a column, from which its role may be told. None if they cannot be text."""
    head = table.frame[name].head(1000)
    if head.dtype.is_nested() or head.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([], dtype=pl.String)
    texts = head.cast(pl.String).drop_nulls().str.strip_chars()
    return texts.filter(~texts.str.to_lowercase().is_in(MISSING))


def combined(left: Ints, right: Ints, n_left: int, n_right: int) -> Ints:
    """The position of each pair of codes in C order."""
    codes = np.multiply(left, n_right, dtype=np.int16 if n_left * n_right < 2**15 else np.int32, casting="unsafe")
    return np.add(codes, right, out=codes, casting="unsafe")


def pair_codes(left: Ints, n_left: int, right: Ints, n_right: int) -> tuple[Ints, Ints, Ints]:
    """A code for each row's pair of codes, and the two halves of each. Some pairs may be in no row."""
    if n_left * n_right <= min(max(left.size, 1 << 12), 1 << 30):
        return combined(left, right, n_left, n_right), *np.divmod(np.arange(n_left * n_right), n_right)
    pairs, codes = np.unique(left.astype(np.int64) * n_right + right, return_inverse=True)
    return codes.astype(np.int32), *np.divmod(pairs, n_right)
