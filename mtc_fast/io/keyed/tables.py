"""A table with any of location, feature and date, and one column of numbers."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.survey import tables_of
from mtc_fast.io.names import LOOSE_TIERS, TIERS, key, named
from mtc_fast.io.sources.pieces import pieces_of
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.dates import is_date
from mtc_fast.io.values.keys import as_in_reports, keyed_rows
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import Options


def _by_name(table: Columns, role: str, options: Options) -> tuple[str, ...]:
    """Find a role's columns by name: those that the reports use, or else the first with a usual name."""
    columns = {key(name): name for name in table.names}
    given = list(map(key, named(options, role)))
    if given and all(name in columns for name in given):
        return tuple(columns[name] for name in given)
    tiers = TIERS[role] + LOOSE_TIERS.get(role, [])
    return tuple(columns[name] for tier in tiers for name in columns if name in tier)[:1]


def _holding(table: Columns, free: list[str], labels: tuple[str, ...]) -> tuple[str, ...]:
    """Find the first of the ``free`` columns in which most distinct values are among the labels."""
    for name in free:
        texts = list(set(table.first_texts(name)))
        if 2 * len(as_in_reports(texts, labels)) > len(texts):
            return (name,)
    return ()


def _key_columns(
    table: Columns, labelled: Labelled, options: Options, is_named: Callable[[str], bool]
) -> list[tuple[str, ...]]:
    """Find the columns of location, feature and date, by their names or else by their values."""
    columns = [_by_name(table, role, options) for role in ("location", "feature", "reference_date")]
    for position, labels in enumerate((labelled.locations, labelled.features)):
        free = [name for name in table.names if not is_named(name) and not any(name in each for each in columns)]
        columns[position] = columns[position] or _holding(table, free, labels)
    if not columns[2]:
        worded = [name for name in table.names if not table.is_numeric(name)]
        columns[2] = tuple(name for name in worded if any(map(is_date, table.first_texts(name)[:1])))[:1]
    return columns


def _value_column(table: Columns, keys: list[tuple[str, ...]], role: str, is_named: Callable[[str], bool]) -> str:
    others = [name for name in table.names if not any(name in each for each in keys)]
    numeric = list(filter(table.is_numeric, others))
    likely = list(filter(is_named, numeric)) or numeric or list(filter(is_named, others))
    if len(likely) != 1:
        raise InputError(
            f"The table in {table.source} needs one column of numbers beside any of location, feature and "
            f"reference_date, and has {listing(likely) or 'none'}. Name that column {role}."
        )
    return likely[0]


def table_rows(
    source: Any, labelled: Labelled, options: Options, role: str, is_named: Callable[[str], bool]
) -> pl.DataFrame:
    """Read a table of keyed numbers, such as exposure or older totals, in the form that `keyed_rows` gives.

    ``options`` are those of the reports. ``is_named`` tells whether a column has a usual name for the numbers'
    ``role``.
    """
    options = Options(
        location=options.location,
        feature=options.feature,
        reference_date=options.reference_date,
        date_format=options.date_format,
        missing=options.missing,
    )
    if isinstance(source, dict | np.ndarray | Real):
        raise InputError(f"Give each {role} in a file or a data frame with its keys, not in {type(source).__name__}.")
    frames = []
    for piece in pieces_of(source, parts=False):
        for table, _ in tables_of(piece, options, []):
            keys = _key_columns(table, labelled, options, is_named)
            frames.append(keyed_rows(table, _value_column(table, keys, role, is_named), keys, (), options, role))
    if len({tuple(frame.columns) for frame in frames}) != 1:
        raise InputError(f"The tables of {role} must all have the same key columns. Give one table.")
    return pl.concat(frames)
