"""Rows that share a cell: unnamed strata, cases in a line list, and files that overlap."""

import re
from dataclasses import replace

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.layout import Layout
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.notes import amount, doubt
from mtc_fast.io.options import Options, option
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.spellings import names_a_total

_IDENTIFIER = re.compile(r"(^|[\W_])(id|index|no|number|row|unnamed)([\W_]|$)|(?-i:[a-z](I[dD]|No))$", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"(^|[\W_])(age|year|month|week|day|delay|lag|zip|code|sex)([\W_]|$)", re.IGNORECASE)
# Past this many rows, the search for repeated cells is made only if a column could tell them apart.
_CHECKED_ROWS = 2_000_000
# A column with more values than this names records, and so has no total among them.
_MOST_STRATA = 5000


def _is_identifier(table: Columns, name: str) -> bool:
    return bool(_IDENTIFIER.search(name)) and 2 * table.n_distinct(name) > table.n_rows


def _summed_cases(rows: Rows, table: Columns, layout: Layout, options: Options, notes: list[str]) -> Rows:
    names = [name for name in layout.unused if not _is_identifier(table, name)]
    doubtful = [] if options.line_list else [name for name in names if not _ATTRIBUTE.search(name)]
    if numeric := [name for name in doubtful if table.is_numeric(name)]:
        raise InputError(
            f"{table.source} has no count column, but there are numbers in {listing(numeric, 12)}. Name the counts "
            f"with {option('count', *numeric[: len(numeric) == 1])}. If each row is one case, give "
            "--line-list (line_list=True)."
        )
    notes.append("There is no count column, so each row counts as one case.")
    if names:
        notes.append(f"Cases are summed over {', '.join(names)}. To keep one apart, name it with --feature.")
    if not layout.cumulative:
        return rows
    _, firsts, sizes = np.unique(rows.cell_keys(), return_index=True, return_counts=True)
    return replace(rows.take(firsts), values=sizes)


def _neighbours(rows: Rows, table: Columns, summed: tuple[str, ...]) -> Ints:
    """(2, pair): rows that are alike in their cell and in the ``summed`` columns."""
    keys = rows.cell_keys()
    if summed:
        groups = table.hashes(summed)[_positions(rows, table)]
        order = np.lexsort([groups, keys])
        shared = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(groups[order]) == 0))
    else:
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.stack([order[shared], order[shared + 1]])


def _positions(rows: Rows, table: Columns) -> Ints:
    """Each row's place in the table. One row of a wide triangle gives several."""
    return (np.arange(rows.values.size) if rows.sources is None else rows.sources) % table.n_rows


def _refuse_splits(rows: Rows, table: Columns, layout: Layout, names: list[str], pairs: Ints) -> None:
    left, right = _positions(rows, table)[pairs]
    splits = {}
    for name in sorted(names, key=lambda name: table.n_distinct(name)):
        if (differing := table.differ(name, left, right)).any():
            splits[name] = pairs[:, differing.argmax()]
    if splits:
        name, (first, second) = next(iter(splits.items()))
        identifiers = [name for name in layout.unused if name not in names]
        everything = option("sum_over", *layout.summed, *(identifiers[:1] or splits))
        raise InputError(
            f"Column {name!r} splits the counts: {rows.place(first)} and {rows.place(second)} are both for "
            f"{rows.describe(first)}. Keep its values apart with {option('feature', *layout.feature, name)}, "
            f"or add up all such rows with {everything}."
        )


def _check_summed_totals(table: Columns, layout: Layout, notes: list[str]) -> None:
    for name in layout.summed:
        if 1 < table.n_distinct(name) <= _MOST_STRATA and (
            totals := list(filter(names_a_total, table.coded(name).texts))
        ):
            doubt(
                f"{totals[0]!r} in {name!r} looks like the sum of the others, so it is counted twice. Remove its rows.",
                notes,
            )


def resolve(rows: Rows, table: Columns, layout: Layout, options: Options, notes: list[str]) -> Rows:
    """Refuse to add up rows that an unnamed column tells apart, unless a column that is summed over does so too."""
    if layout.is_line_list:
        return _summed_cases(rows, table, layout, options, notes)
    if layout.summed:
        notes.append(f"Counts are summed over {', '.join(layout.summed)}.")
        _check_summed_totals(table, layout, notes)
    names = [name for name in layout.unused if not _is_identifier(table, name)]
    checked_later = layout.cumulative and not layout.summed  # totals.in_order finds repeats as it sorts
    if not rows.values.size or (not names and (checked_later or rows.values.size > _CHECKED_ROWS)):
        return rows
    if (pairs := _neighbours(rows, table, layout.summed)).size:
        _refuse_splits(rows, table, layout, names, pairs)
    if pairs.size and layout.cumulative and layout.summed:
        first, second = map(rows.place, pairs[:, 0])
        raise InputError(f"The same running total is in {first} and {second}, and would be summed twice. Remove one.")
    if names:
        notes.append(f"Columns not used: {', '.join(names)}.")
    if pairs.size and not layout.cumulative:
        example = rows.place(int(pairs[1, 0]))
        notes.append(f"{pairs.shape[1]:,} rows, such as {example}, share their cell with another and were added to it.")
    return rows


def without_repeats(rows: Rows, sizes: list[int], notes: list[str]) -> Rows:
    """Count once a cell that several files hold. ``sizes`` is the number of rows from each file."""
    files = np.repeat(np.arange(len(sizes)), sizes)
    keys, firsts, cells = np.unique(rows.cell_keys() * len(sizes) + files, return_index=True, return_inverse=True)
    again = np.flatnonzero(np.diff(keys // len(sizes)) == 0) + 1
    sums = np.bincount(cells, rows.known_values)
    differing = again[~np.isclose(sums[again], sums[again - 1], rtol=1e-9, atol=0)]
    if differing.size:
        cell = differing[0]
        first, second = int(firsts[cell - 1]), int(firsts[cell])
        raise InputError(
            f"Two files disagree on {rows.describe(first)}: {amount(sums[cell - 1])} from {rows.place(first)}, and "
            f"{amount(sums[cell])} from {rows.place(second)}. Give only the newer export or, if "
            f"{'their cases are distinct' if rows.cases else 'they are parts of one count'}, join them into one table."
        )
    kept = ~np.isin(cells, again)
    if again.size:
        notes.append(f"{np.count_nonzero(~kept):,} rows repeat those of another file, and were counted once.")
    return rows.take(kept)
