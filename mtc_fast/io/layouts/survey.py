"""One pass over a run of pieces. It leaves their rows as coded batches, and tells what they hold."""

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
from mtc_fast.io.layouts.pairs import Tallied
from mtc_fast.io.layouts.parse import coded_batch
from mtc_fast.io.notes import collecting_notes
from mtc_fast.io.sources.opening import batches
from mtc_fast.io.sources.pieces import Piece
from mtc_fast.io.sources.table import Hints
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.keys import keyed_rows
from mtc_fast.io.values.spellings import names_a_total
from mtc_fast.kernels.threads import stop_if_interrupted
from mtc_fast.reports.options import Options, option

_ATTRIBUTE = re.compile(r"(^|[\W_])(age|year|month|week|day|delay|lag|zip|code|sex)([\W_]|$)", re.IGNORECASE)
# A column with more values than this in its first thousand rows names records, and so has no total among them.
_MOST_STRATA = 500


@dataclass
class Survey:
    options: Options  # with what the rows settle
    layouts: dict[int, tuple[Layout, str]]  # by table, with the name of the piece that showed it
    tallied: Tallied = field(default_factory=Tallied.none)
    n_rows: int = 0
    summed_values: dict[str, set[str]] = field(default_factory=dict)
    exposures: list[pl.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unsettled: UnsettledError | None = None
    keeps_decimal: bool = False  # where commas part the fields, numbers say nothing of other files' decimal mark


def _checked_layout(table: Columns, options: Options, doubts: list[str]) -> Layout:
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
        doubts.append(
            f"The numbers in {listing(numeric)} were left out. If they belong to a delay, name the column like the "
            f"others. If they are exposure, give {option('exposure', exposure)}. If neither, say so with "
            f"{option('sum_over', *numeric)}."
        )
    return layout


def tables_of(piece: Piece, options: Options, doubts: list[str]) -> Iterator[tuple[Columns, float]]:
    hints = Hints(partial(names.header_score, options), partial(names.holds_counts, options))
    with closing(batches(piece, options, hints, doubts)) as tables:
        for table in tables:
            stop_if_interrupted()
            yield Columns(table), table.share


def first_layout(pieces: Sequence[Piece], options: Options) -> tuple[dict[int, tuple[Layout, str]], list[str]]:
    """Of one table's parts, the first that has rows decides what the columns of all mean. Also any doubts."""
    doubts: list[str] = []
    for piece in pieces:
        for table, _ in tables_of(piece, options, []):
            if table.n_rows:
                return {piece.table: (_checked_layout(table, options, doubts), piece.name)}, doubts
    return {}, doubts


def _add(survey: Survey, table: Columns, number: int, layout: Layout, spool: Spool) -> Batch:
    with collecting_notes(survey.notes):
        batch, tallied, settled = coded_batch(table, number, layout, survey.options, spool, survey.doubts)
    survey.keeps_decimal |= table.settles_decimal
    survey.options = settled
    survey.tallied = survey.tallied.merged(tallied)
    survey.n_rows += table.n_rows
    if layout.exposure:
        keys = layout.location, layout.feature, layout.reference_date
        survey.exposures.append(keyed_rows(table, layout.exposure, keys, layout.summed, settled, "exposure"))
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
    """A batch whose dates or numbers could be read in two ways waits for one that settles them."""
    survey = Survey(options, dict(layouts))
    coded = []
    spool = spool or Spool(float("inf"))
    waiting: list[tuple[Columns, int, Layout]] = []
    for number, piece in run:
        for table, share in tables_of(piece, options, survey.doubts):
            if piece.table not in survey.layouts:
                survey.layouts[piece.table] = _checked_layout(table, options, survey.doubts), piece.name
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
        if not (survey.keeps_decimal or piece.is_part):
            survey.options = replace(survey.options, decimal=options.decimal)
    return coded, survey if waiting else replace(survey, unsettled=None)
