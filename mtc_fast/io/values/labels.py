"""Labels of locations and features."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.io.notes import BLANK
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values.codes import encode, pair_codes
from mtc_fast.io.values.spellings import ONE_BATCH, check_repeated


def labels(table: Table, names: tuple[str, ...]) -> tuple[Ints, list[str]]:
    """Each row's code, and the labels. Several columns are joined with a slash, and none gives "all"."""
    if not names:
        return np.zeros(len(table.frame), np.int32), ["all"]
    column = encode(table, names[-1])
    check_repeated(names[-1:], len(column.texts) - 1, len(table.frame), ONE_BATCH)
    texts = [text or BLANK for text in column.texts.to_list()]
    if len(names) == 1:
        return column.codes, texts
    codes, earlier = labels(table, names[:-1])
    codes, left, right = pair_codes(codes, len(earlier), column.codes, len(texts))
    return codes, [f"{earlier[i]}/{texts[j]}" for i, j in zip(left, right, strict=True)]
