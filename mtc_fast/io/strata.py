"""Rows that share a cell: unnamed strata, cases in a line list, and files that overlap."""

import re
from dataclasses import replace

import numpy as np

from mtc_fast.errors import InputError
from mtc_fast.io.layouts import Layout
from mtc_fast.io.numbers import is_numeric
from mtc_fast.io.options import Options, option
from mtc_fast.io.rows import Rows, amount
from mtc_fast.io.tables import Table

_IDENTIFIER = re.compile(r"(^|[\W_])(id|index|no|number|row|unnamed)([\W_]|$)|(?-i:[a-z]I[dD])$", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"(^|[\W_])(age|year|month|week|day|delay|lag|zip|code|sex)([\W_]|$)", re.IGNORECASE)


# Past this many rows, the search for repeated cells is made only if a column could tell them apart.
_CHECKED_ROWS = 2_000_000


def _is_identifier(table: Table, name: str) -> bool:
    n_rows = len(table.frame)
    return bool(_IDENTIFIER.search(name)) and 2 * table.frame[name].n_unique() > n_rows


def _summed_cases(rows: Rows, table: Table, layout: Layout, options: Options, notes: list[str]) -> Rows:
    names = [name for name in layout.unused if not _is_identifier(table, name)]
    for name in names:
        if not options.line_list and not _ATTRIBUTE.search(name) and is_numeric(table, name):
            raise InputError(
                f"{table.name} has no count column, but {name!r} holds numbers. If they are the counts, give "
                f"{option('count', name)}. If each row is one case, give --line-list (line_list=True)."
            )
    notes.append("There is no count column, so each row counts as one case.")
    if names:
        notes.append(f"Cases are summed over {', '.join(names)}. To keep one apart, name it with --feature.")
    if not layout.cumulative:
        return rows
    _, firsts, sizes = np.unique(rows.cell_keys(), return_index=True, return_counts=True)
    return replace(rows.take(firsts), values=sizes)


def resolve(rows: Rows, table: Table, layout: Layout, options: Options, notes: list[str]) -> Rows:
    """Refuse to add up rows that an unnamed column tells apart."""
    if layout.is_line_list:
        return _summed_cases(rows, table, layout, options, notes)
    if options.sum_over:
        notes.append(f"Counts are summed over {', '.join(options.sum_over)}.")
    names = [name for name in layout.unused if not _is_identifier(table, name)]
    if not rows.values.size or (not names and (layout.cumulative or rows.values.size > _CHECKED_ROWS)):
        return rows
    keys = rows.cell_keys()
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    positions = (order if rows.sources is None else rows.sources[order]) % len(table.frame)
    for name in sorted(names, key=lambda name: table.frame[name].n_unique()) if shared.size else ():
        column = table.frame[name]
        differing = column.gather(positions[shared]).ne_missing(column.gather(positions[shared + 1])).to_numpy()
        if differing.any():
            first, second = (int(row) for row in order[shared[differing.argmax()] + np.arange(2)])
            both = " ".join([*layout.feature, name])
            raise InputError(
                f"Column {name!r} splits the counts: {rows.place(first)} and {rows.place(second)} are both for "
                f"{rows.describe(first)}. Keep its values apart with --feature {both} or --location, or add them "
                f"up with {option('sum_over', name)}."
            )
    if names:
        notes.append(f"Columns not used: {', '.join(names)}.")
    if shared.size and not (layout.cumulative or options.sum_over):
        example = rows.place(int(order[shared[0] + 1]))
        notes.append(f"{shared.size:,} rows, such as {example}, share their cell with another and were added to it.")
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
