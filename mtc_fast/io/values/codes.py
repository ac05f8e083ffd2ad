"""Dictionary encoding: a table's column as codes into its distinct values."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import InputError
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values.unknowns import WORDS
from mtc_fast.kernels.codes import number_hashes
from mtc_fast.kernels.policy import SMALL

# Up to this many possible codes, a lookup table is quicker than a sort or a hash.
_RANGE = 1 << 20
_FIRST_SLOTS = 1 << 14


def _means_unknown(texts: pl.Series, table: Table) -> pl.Series:
    return texts.str.to_lowercase().is_in(pl.Series([*WORDS, *map(str.lower, table.missing)]).implode())


class Coded(NamedTuple):
    """A dictionary-encoded column: a code for each row, and the text of each code."""

    table: Table
    name: str
    codes: Ints
    texts: pl.Series  # the text of each code, stripped; a null becomes "", and the last text is always ""

    @classmethod
    def of_names(cls, table: Table, names: list[str]) -> "Coded":
        """Encode some names from a table's header as if they were a column."""
        return cls(table, "", np.arange(len(names)), pl.Series([*map(str.strip, names), ""]))

    def missing(self) -> Bools:
        """Mark the texts that mean unknown."""
        return _means_unknown(self.texts, self.table).to_numpy()

    def plain(self) -> pl.Series:
        """Return the texts normalised by NFKC, so that full-width digits and the like become ordinary ones."""
        return self.texts.str.normalize("NFKC")

    def first(self, wrong: Bools) -> str:
        """Return the text marked ``wrong`` that stands first in the table, cut short for a message."""
        return self.texts[int(self.codes[wrong[self.codes].argmax()])][:60]

    def refusal(self, wrong: Bools, kind: str, remedy: str, error: type[InputError] = InputError) -> InputError:
        """Build an error about the first row whose text is marked ``wrong``."""
        row = int(wrong[self.codes].argmax())
        text = self.first(wrong)
        place = f"column {self.name!r}, {self.table.place(row)}" if self.name else f"the header of {self.table.name}"
        return error(f"Cannot read {text!r} as {kind} in {place}. {remedy}")


def _by_hash(column: pl.Series) -> tuple[Ints, pl.Series]:
    """Encode a column by hashing, and return each row's code and the distinct texts.

    Among a million texts, two share a 64-bit hash about once in 1e7 tables.
    """
    hashes = np.require(column.hash().to_numpy(), requirements=["C", "W"])
    n_slots = _FIRST_SLOTS
    if hashes.size <= SMALL:
        _, firsts, inverse = np.unique(hashes, return_index=True, return_inverse=True)
        return inverse.astype(np.int32), column.gather(firsts)
    codes = np.empty(hashes.size, np.int32)
    while True:
        firsts = np.empty(n_slots, np.int64)
        n_texts = number_hashes(hashes, np.full(n_slots, -1, np.int32), codes, firsts)
        if n_texts >= 0:
            return codes, column.gather(firsts[:n_texts])
        n_slots *= 8


def _by_range(table: Table, column: pl.Series) -> Coded | None:
    """Encode whole numbers or dates by a lookup table, with no hashing. Return None if their range is too wide."""
    numbers: Any = column.to_physical()
    least = numbers.min()
    most = numbers.max()
    if least is None or most - least > _RANGE or max(most, -least) >= 2**63 - 1 or column.dtype == pl.Int128:
        return None
    values = (numbers.cast(pl.Int64).fill_null(most + 1) if numbers.has_nulls() else numbers).to_numpy()
    offsets = np.subtract(values, least, dtype=np.intp, casting="unsafe")
    present = np.zeros(most - least + 2, bool)
    present[offsets] = True
    texts = pl.Series(np.flatnonzero(present[:-1]) + least).cast(column.dtype).cast(pl.String).append(pl.Series([""]))
    present[-1] = True
    return Coded(table, column.name, (np.cumsum(present, dtype=np.int32) - 1).take(offsets), texts)


def encode(table: Table, name: str) -> Coded:
    """Encode a column as codes into its distinct values, which are given as text."""
    column = table.frame[name]
    if column.dtype == pl.Datetime:
        column = column.dt.date()
    elif column.dtype.is_float():
        column = column.fill_nan(None)
        if (column == column.round()).all() and (column.abs() < 2**53).all():
            column = column.cast(pl.Int64)
    if (column.dtype.is_integer() or column.dtype == pl.Date) and (coded := _by_range(table, column)):
        return coded
    try:
        codes, texts = _by_hash(column.cast(pl.String))
    except pl.exceptions.PolarsError:
        raise InputError(f"Column {name!r} of {table.name} holds {column.dtype}. Convert it to text.") from None
    texts = texts.fill_null("").str.strip_chars().str.replace(r'^"(.*)"$', "$1")
    return Coded(table, name, codes, texts.append(pl.Series([""])))


def first_texts(table: Table, name: str) -> pl.Series:
    """Return a column's first known values as text, from which its role may be told.

    The result is empty for a type that cannot be text.
    """
    head = table.frame[name].head(1000)
    if head.dtype.is_nested() or head.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([], dtype=pl.String)
    texts = head.cast(pl.String).drop_nulls().str.strip_chars()
    return texts.filter(~_means_unknown(texts, table))


def pair_codes(left: Ints, n_left: int, right: Ints, n_right: int) -> tuple[Ints, Ints, Ints]:
    """Encode each row's pair of codes as one, and return those codes with the two halves of each distinct pair."""
    pairs = left.astype(np.int64)
    pairs *= n_right
    pairs += right
    if n_left * n_right > max(left.size, _RANGE):
        distinct, codes = np.unique(pairs, return_inverse=True)
        return codes, *np.divmod(distinct, n_right)
    present = np.zeros(n_left * n_right, bool)
    present[pairs] = True
    return (np.cumsum(present) - 1).take(pairs), *np.divmod(np.flatnonzero(present), n_right)
