"""The warnings on a keyed table whose numbers may be read a thousand times too small."""

import re

import numpy as np

from mtc_fast.errors import warn
from mtc_fast.io.names import exposure_kind, names_a_multiple
from mtc_fast.io.values.columns import Columns
from mtc_fast.reports.options import Options
from mtc_fast.reports.schedule import LEVEL

_THOUSANDS_BY_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_BEFORE_A_MARK = r"^\W?[1-9]\d{0,2}$"
_AFTER_A_MARK = r"^\d{3}(\.\d+)?$"


def _check_points(table: Columns, name: str) -> None:
    """Warn if all numbers have a point where one for thousands could stand."""
    texts = table.first_texts(name)
    if texts and all(map(_THOUSANDS_BY_POINT.fullmatch, texts)):
        warn(f"{texts[0]} in {table.source} was read with a decimal point. If that marks thousands, leave it out.")


def _check_spill(table: Columns, name: str, after: str) -> None:
    """Warn of a number whose unquoted comma has put its last digits in the column ``after`` its own."""
    if table.is_numeric(after) and not after.startswith("unnamed") and len(table.first_texts(after)) == table.n_rows:
        return
    numbers, others = (table.coded(each) for each in (name, after))
    may_be_cut = numbers.texts.str.contains(_BEFORE_A_MARK).to_numpy()[numbers.codes]
    may_be_rest = others.texts.str.contains(_AFTER_A_MARK).to_numpy()[others.codes]
    for row in np.flatnonzero(may_be_cut & may_be_rest)[:1]:
        whole = ",".join(each.texts[int(each.codes[row])] for each in (numbers, others))
        warn(f"{whole} in {table.source} was read as two fields. If it is one number, put it in quotes.")


def check_scale(table: Columns, name: str, unused: list[str], options: Options) -> None:
    """Check the column of numbers ``name``. The ``unused`` columns are those that are no keys."""
    is_level = exposure_kind(name) == LEVEL
    if is_level and options.decimal is None:
        _check_points(table, name)
    if is_level and names_a_multiple(table.title):
        warn(f"The title of {table.source} suggests thousands or millions, but rates use the numbers as they stand.")
    following = table.names[table.names.index(name) + 1 :]
    if table.is_by_commas and following and following[0] in unused:
        _check_spill(table, name, following[0])
