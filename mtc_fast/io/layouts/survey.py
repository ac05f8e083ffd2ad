"""The survey: one pass over a run of pieces, which encodes their rows in batches and records what they hold."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from mtc_fast.errors import InputError, UnsettledError, listing
from mtc_fast.io import names
from mtc_fast.io.layouts.batches import Batch, Spool
from mtc_fast.io.layouts.layout import Layout, check_part, find_layout
from mtc_fast.io.layouts.pairs import ByStratum, Tallied, merged_strata
from mtc_fast.io.layouts.parse import coded_batch
from mtc_fast.io.notes import collecting_notes
from mtc_fast.io.sources.opening import batches
from mtc_fast.io.sources.pieces import Piece
from mtc_fast.io.sources.table import Hints
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.keys import keyed_rows, memberships
from mtc_fast.io.values.spellings import names_a_total
from mtc_fast.kernels.threads import stop_if_interrupted
from mtc_fast.reports.options import Options, option

_ATTRIBUTE = re.compile(r"(^|[\W_])(age|year|month|week|day|delay|lag|zip|code|sex)([\W_]|$)", re.IGNORECASE)
# A column with more distinct values than this in its first thousand rows identifies records, so none is a total.
_MOST_STRATA = 500


@dataclass
class Survey:
    """What one pass over a run of pieces has found."""

    options: Options  # the user's options, with what the rows have settled
    layouts: dict[int, tuple[Layout, str]]  # by table, with the name of the piece that showed it
    tallied: list[Tallied] = field(default_factory=list)  # by column of counts
    by_stratum: ByStratum = field(default_factory=dict)
    n_rows: int = 0
    summed_values: dict[str, set[str]] = field(default_factory=dict)
    exposures: list[pl.DataFrame] = field(default_factory=list)
    members: dict[str, set[tuple[str, str]]] = field(default_factory=dict)  # by grouping: its locations and groups
    notes: list[str] = field(default_factory=list)
    pending_warnings: list[str] = field(default_factory=list)
    unsettled: UnsettledError | None = None
    keeps_decimal: bool = False  # whether the decimal mark holds for other files too: see `Columns.settles_decimal`


def _checked_layout(table: Columns, options: Options, pending_warnings: list[str]) -> Layout:
    """Find a table's layout. A spare numeric column is refused in a line list, and warned of in a triangle."""
    layout = find_layout(table, options)
    doubtful = [name for name in layout.unused if not _ATTRIBUTE.search(name) and name != layout.case_id]
    if layout.is_line_list and not options.line_list and (numeric := list(filter(table.is_numeric, doubtful))):
        raise InputError(
            f"{table.source} has no count column, but there are numbers in {listing(numeric, 12)}. Name the counts "
            f"with {option('count', *numeric[: len(numeric) == 1])}. If each row is one case, give "
            "--line-list (line_list=True)."
        )
    if layout.wide and (numeric := [name for name in doubtful if table.is_numeric(name) and not names_a_total(name)]):
        exposure = next(filter(names.names_exposure, numeric), numeric[0])
        pending_warnings.append(
            f"The numbers in {listing(numeric)} were left out. If they belong to a delay, name the column like the "
            f"others. If they are exposure, give {option('exposure', exposure)}. If neither, say so with "
            f"{option('sum_over', *numeric)}."
        )
    return layout


def tables_of(piece: Piece, options: Options, pending_warnings: list[str]) -> Iterator[tuple[Columns, float]]:
    """Yield each batch of a piece as `Columns`, with the share of the piece that has been read."""
    hints = Hints(partial(names.header_score, options), partial(names.holds_counts, options))
    with closing(batches(piece, options, hints, pending_warnings)) as tables:
        for table in tables:
            stop_if_interrupted()
            yield Columns(table), table.share


def first_layout(pieces: Sequence[Piece], options: Options) -> tuple[dict[int, tuple[Layout, str]], list[str]]:
    """Find the layout of one table from the first of its parts that has rows, and return it with any warnings."""
    pending_warnings: list[str] = []
    for piece in pieces:
        for table, _ in tables_of(piece, options, []):
            if table.n_rows:
                return {piece.table: (_checked_layout(table, options, pending_warnings), piece.name)}, pending_warnings
    return {}, pending_warnings


def _add(survey: Survey, table: Columns, number: int, layout: Layout, spool: Spool) -> Batch:
    """Encode one batch, and add what it shows to the survey."""
    with collecting_notes(survey.notes):
        batch, tallied, by_stratum, settled = coded_batch(
            table, number, layout, survey.options, spool, survey.pending_warnings
        )
    survey.keeps_decimal |= table.settles_decimal
    survey.options = settled
    survey.tallied = list(map(Tallied.merged, survey.tallied or [Tallied.none()] * len(tallied), tallied))
    survey.by_stratum = merged_strata(survey.by_stratum, by_stratum)
    survey.n_rows += table.n_rows
    if layout.exposure:
        keys = layout.location, layout.feature, layout.reference_date
        rows = keyed_rows(table, layout.exposure, keys, layout.summed, settled, "exposure")
        survey.exposures.append(rows.unique(maintain_order=True))
    for name, column in layout.groups.items():
        survey.members.setdefault(name, set()).update(memberships(table, layout.location, column))
    for name in layout.summed:
        if 0 < len(set(table.first_texts(name))) <= _MOST_STRATA:
            survey.summed_values.setdefault(name, set()).update(table.coded(name).texts[: 10 * _MOST_STRATA])
    return batch


def survey_run(
    run: Sequence[tuple[int, Piece]],
    options: Options,
    layouts: dict[int, tuple[Layout, str]],
    spool: Spool | None,
    progress: Callable[[int, float], None] | None,
) -> tuple[list[Batch], Survey]:
    """Read a run of numbered pieces, and return their coded batches and their survey.

    A batch whose dates or numbers could be read in two ways waits for one that settles them.
    """
    survey = Survey(options, dict(layouts))
    coded = []
    spool = spool or Spool(float("inf"))
    waiting: list[tuple[Columns, int, Layout]] = []
    for number, piece in run:
        n_rows = 0
        for table, share in tables_of(piece, options, survey.pending_warnings):
            n_rows += table.n_rows
            if piece.table not in survey.layouts:
                survey.layouts[piece.table] = _checked_layout(table, options, survey.pending_warnings), piece.name
            layout, first = survey.layouts[piece.table]
            check_part(table, layout, first)
            turn = [(table, number, layout)]
            while turn:
                before = survey.options
                each = turn.pop(0)
                try:
                    coded.append(_add(survey, *each, spool))
                except UnsettledError as error:
                    survey.unsettled = survey.unsettled if waiting else error
                    waiting = [*waiting, each]
                if survey.options != before:
                    turn = turn + waiting
                    waiting = []
            if progress:
                progress(number, share)
        if not (n_rows or piece.is_part) and piece.table in survey.layouts:
            survey.pending_warnings.append(f"{piece.name} has no rows, so it adds no release. Check that it is whole.")
        if not (survey.keeps_decimal or piece.is_part):
            survey.options = replace(survey.options, decimal=options.decimal)
    return coded, survey if waiting else replace(survey, unsettled=None)
