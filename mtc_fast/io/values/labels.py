"""Labels of locations and features."""

import numpy as np
import polars as pl

from mtc_fast._types import Ints
from mtc_fast.io.notes import BLANK
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values.codes import Coded, encode, pair_codes
from mtc_fast.io.values.spellings import ESCAPED, ONE_BATCH, check_repeated


def labels(table: Table, names: tuple[str, ...], named: bool) -> tuple[Ints, pl.Series]:
    """Return each row's code and the label of each code, from any number of columns.

    The labels of several columns are joined with a slash, and their own slashes are escaped. With no column, the one
    label is "all". A column that the user has not ``named`` is refused if it looks like an ID.
    """
    if not names:
        return np.zeros(len(table.frame), np.int32), pl.Series(["all"])
    columns = [encode(table, name) for name in names]
    if not named:
        check_repeated(names[0], len(columns[0].texts) - 1, len(table.frame), ONE_BATCH)
    codes = columns[0].codes
    texts, *others = (_texts(column, len(names) > 1) for column in columns)
    for column, later in zip(columns[1:], others, strict=True):
        codes, left, right = pair_codes(codes, len(texts), column.codes, len(later))
        texts = texts.gather(left) + "/" + later.gather(right)
    return codes, texts


def _texts(column: Coded, escaped: bool) -> pl.Series:
    texts = column.texts.str.replace_all("/", ESCAPED) if escaped else column.texts
    return texts.replace("", BLANK)
