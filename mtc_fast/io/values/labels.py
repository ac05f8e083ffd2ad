"""Labels of locations and features."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError
from mtc_fast.io.notes import BLANK
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values.codes import encode, pair_codes


def labels(table: Table, names: tuple[str, ...]) -> tuple[Ints, list[str]]:
    """Each row's code, and the labels. Several columns are joined with a slash, and none gives "all"."""
    if not names:
        return np.zeros(len(table.frame), np.int32), ["all"]
    column = encode(table, names[-1])
    if len(column.texts) > max(1000, len(table.frame) / 2):
        raise InputError(
            f"Column {column.name!r} has {len(column.texts) - 1:,} different values in {len(table.frame):,} rows, so "
            "it looks like an ID. Name a column of places or groups instead, or sum over this one with --sum-over."
        )
    texts = [text or BLANK for text in column.texts]
    if len(names) == 1:
        return column.codes, texts
    codes, earlier = labels(table, names[:-1])
    codes, left, right = pair_codes(codes, len(earlier), column.codes, len(texts))
    return codes, [f"{earlier[i]}/{texts[j]}" for i, j in zip(left, right, strict=True)]
