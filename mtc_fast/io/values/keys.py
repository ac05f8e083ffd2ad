"""Keyed numbers as a frame of values, with any of location, feature and day, and with a column for each stratum."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mtc_fast.errors import InputError, warn
from mtc_fast.io.names import key as plain_name
from mtc_fast.io.notes import collecting_notes
from mtc_fast.io.values import dates
from mtc_fast.io.values.calendars import UNDATED
from mtc_fast.io.values.codes import pair_codes
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.spellings import ESCAPED, loosely, same_text
from mtc_fast.reports.options import Options

KEYS = ("location", "feature", "day")
#: The frame's column for a stratum has this before the stratum's name.
STRATUM = "by "


def keyed_rows(
    table: Columns, name: str, columns: Sequence[tuple[str, ...]], summed: tuple[str, ...], options: Options, role: str
) -> pl.DataFrame:
    """Return a batch's numbers as a frame of values, with any of location, feature and day, and the ``summed`` strata.

    ``name`` is the column of numbers, and ``role`` says what they are. ``columns`` lists the columns of each key.
    Undated rows are dropped. An exposure that is blank is null.
    """
    values = table.numbers(name, options.decimal)[0].astype(np.float64)
    rows = {"value": pl.Series(values)}
    labelled = dict(zip(KEYS[:2], columns, strict=False)) | {STRATUM + plain_name(each): (each,) for each in summed}
    for key, names in labelled.items():
        if names:
            codes, labels = table.labels(names, named=True)
            rows[key] = labels.gather(codes)
    if columns[2]:
        dated = table.dated(columns[2])
        with collecting_notes([]):  # only the reports' own dates get notes
            codes, days = dates.days(dated, dates.settle_format([dated], options.date_format))
        rows["day"] = pl.Series(days[codes], dtype=pl.Int64)
    frame = pl.DataFrame(rows).with_row_index("row")
    if columns[2]:
        if role == "loss_ratio" and (undated := frame.filter(pl.col("day") == UNDATED).drop_nans("value")).height:
            warn(f"The loss ratio in {table.place(undated['row'][0])} has no date, and is not used. Give each date.")
        if role == "exposure" and 2 * frame.filter(pl.col("day") == UNDATED).drop_nans("value").height > frame.height:
            warn(f"Most values of {name!r} in {table.source} have no date, and are not used. Write it in every row.")
        frame = frame.filter(pl.col("day") != UNDATED)
    if role != "exposure":
        return frame.drop("row")
    frame = frame.with_columns(pl.col("value").fill_nan(None))
    if (negative := frame.filter(pl.col("value") < 0)).height:
        raise InputError(
            f"The exposure in column {name!r}, {table.place(negative['row'][0])}, is negative. "
            "Fix it, or leave the cell empty if it is unknown."
        )
    return frame.drop("row")


def memberships(table: Columns, location: tuple[str, ...], name: str) -> set[tuple[str, str]]:
    """Return the distinct pairs of a location and its group in column ``name``.

    A blank or a word for unknown is no group, but NA may be North America.
    """
    location_codes, locations = table.labels(location, named=True)
    groups = table.coded(name)
    is_group = ~groups.missing() & (groups.texts != "-").to_numpy() | (groups.texts == "NA").to_numpy()
    _, left, right = pair_codes(location_codes, len(locations), groups.codes, len(groups.texts))
    kept = is_group[right]
    return set(zip(locations.gather(left[kept]), groups.texts.gather(right[kept]), strict=True))


def _plainly(label: str) -> str:
    return loosely(same_text(label.replace(ESCAPED, "/")))


def as_in_reports(given: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    """Map each given label that the reports have to their own spelling of it, such as 1001 to 01001."""
    by_plain_form = {_plainly(label): label for label in labels}
    spellings = {label: label for label in set(given) & set(labels)}
    for label in set(given) - set(labels):
        if _plainly(label) in by_plain_form:
            spellings[label] = by_plain_form[_plainly(label)]
    return spellings
