"""The joining of a source's surveys into one reading of its dates and numbers, and one table of date pairs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Array, Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.ages import Ages, put_back
from mtc_fast.io.layouts.batches import Batch, Spool
from mtc_fast.io.layouts.delays import settle_scale
from mtc_fast.io.layouts.fiscal import fiscal_starts
from mtc_fast.io.layouts.kinds import all_totals_beyond_doubt, check_columns
from mtc_fast.io.layouts.layout import Layout
from mtc_fast.io.layouts.pairs import NONZERO, SIZE, SUM, DatePairs, Tallied, merged_strata, packed, unpacked
from mtc_fast.io.layouts.parse import LATER_KINDS
from mtc_fast.io.layouts.rows import Source
from mtc_fast.io.layouts.survey import Survey, first_layout, survey_run
from mtc_fast.io.names import name_other_measures
from mtc_fast.io.notes import add_notes, add_warning, amount, collecting_notes
from mtc_fast.io.sources.pieces import Piece
from mtc_fast.io.values.calendars import UNDATED
from mtc_fast.io.values.dates import joined_formats
from mtc_fast.io.values.spellings import names_a_total
from mtc_fast.io.values.unknowns import stand_in_days
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import Options
from mtc_fast.timeline import as_dates, shifted

# Pieces are read in this many runs, or on a cluster this many for each worker: enough to share the work evenly.
_RUNS = 16
_RUNS_A_WORKER = 2


def _agreed(surveys: Sequence[Survey], options: Options) -> Options:
    """Return the options with the date format and decimal mark that the surveys found. Refuse any conflict."""
    marks = {survey.options.decimal for survey in surveys} - {None}
    if len(marks) > 1:
        raise InputError("Some files write their numbers as ',' and others as '.'. Write all one way.")
    date_format = joined_formats(survey.options.date_format for survey in surveys)
    return options.updated(date_format=date_format, decimal=next(iter(marks), None))


def _again(
    coded: list[Batch], run: Sequence[tuple[int, Piece]], survey: Survey, options: Options, spool: Spool | None
) -> tuple[list[Batch], Survey]:
    """Survey a run again with the given options, if its first survey left dates or numbers ambiguous."""
    return survey_run(run, options, survey.layouts, spool, None) if survey.unsettled else (coded, survey)


def _surveyed(
    pieces: list[Piece], options: Options, home: Blocks[object], spool: Spool | None, progress: Progress
) -> tuple[Blocks[list[Batch]], list[Survey], Options]:
    """Survey the pieces in runs, and return their coded batches, the surveys and the settled options.

    A run whose dates or numbers are ambiguous is read again once other runs have settled them.
    """
    tables = defaultdict(list)
    shares = np.zeros(len(pieces))
    for piece in pieces:
        tables[piece.table].append(piece)
    found = home.tasks([parts for parts in tables.values() if len(parts) > 1]).map(first_layout, options)
    layouts = {table: layout for each, _ in found for table, layout in each.items()}

    def advance(piece: int, share: float) -> None:
        shares[piece] = share
        progress(int(100 * shares.sum()), 100 * len(pieces))

    numbers = np.array_split(np.arange(len(pieces)), min(len(pieces), _RUNS_A_WORKER * home.n_workers or _RUNS))
    runs = home.tasks([[(int(number), pieces[number]) for number in run] for run in numbers])
    coded, surveys = runs.split(survey_run, options, layouts, spool, None if home.n_workers else advance)
    while unsettled := next((survey.unsettled for survey in surveys if survey.unsettled), None):
        if options == (options := _agreed(surveys, options)) or len(surveys) == 1:
            raise unsettled
        coded, surveys = coded.split(_again, runs, home.tasks(surveys), options, spool)
    settled = _agreed(surveys, options)
    surveys[0].pending_warnings.extend(message for _, pending_warnings in found for message in pending_warnings)
    keeps_decimal = any(survey.keeps_decimal for survey in surveys)
    return coded, surveys, settled if keeps_decimal else replace(settled, decimal=options.decimal)


class _Dated(NamedTuple):
    """Keys of reference and report days, with how their delays were understood."""

    keys: Ints
    options: Options
    ages: Ages | None
    months_late: int


def _report_days(keys: Ints, layouts: Sequence[Layout], options: Options, stored: Labelled | None) -> _Dated:
    """Convert every delay in the keys to a report day, and return them with options that record the scale used.

    Placeholder dates become UNDATED, and in a first read fiscal years are moved to their first month.
    """
    timeline = stored.timeline if stored else None
    months_late = provenance_of(stored).months_late if stored else 0
    ages = None
    reference, later, kinds = unpacked(keys)
    is_date = kinds // 2 == LATER_KINDS.index("date")
    days = np.append(reference, later[is_date])
    stand_ins = stand_in_days(days[days != UNDATED])
    if stand_ins.size:
        add_notes(f"Took {listing(list(map(str, as_dates(stand_ins))))} to mean an unknown date.")
        reference[np.isin(reference, stand_ins)] = later[is_date & np.isin(later, stand_ins)] = UNDATED
    undated = (reference == UNDATED) | (later == UNDATED)
    for layout in {layout.delay_unit: layout for layout in layouts if layout.has_delays}.values():
        own = ~undated & (kinds // 2 == LATER_KINDS.index(layout.delay_unit))
        unit, first = settle_scale(layout, reference[own], later[own], options, timeline)
        options = options.updated(delay_unit=unit, first_delay=first)
        ages = Ages.of(reference[own], first, options.step, stored) if unit == "month" else None
        if ages is None:
            later[own] = shifted(reference[own], later[own] - first, unit)
            continue
        later[own] = ages.valuations(reference[own], later[own])
        months_late = months_late if stored else ages.months_late(later[own])
    is_dated = ~undated
    later[is_dated] = put_back(reference[is_dated], later[is_dated], months_late)
    if stored is None:
        reference[is_dated], options = fiscal_starts(reference[is_dated], later[is_dated], options, ages is not None)
    return _Dated(packed(reference, np.where(undated, UNDATED, later), kinds % 2), options, ages, months_late)


def _strata(surveys: Sequence[Survey]) -> dict[str, set[str]]:
    """Return the values of each column that is summed over."""
    strata = defaultdict[str, set[str]](set)
    for survey in surveys:
        for name, values in survey.summed_values.items():
            strata[name] |= values - {""}
    return strata


def _sizes_by_stratum(surveys: Sequence[Survey], keys: Ints, places: Ints) -> dict[tuple[str, str], Array]:
    """Return each stratum's absolute counts by date pair. ``places`` are the pairs of the written ``keys``."""
    by_stratum = reduce(merged_strata, (survey.by_stratum for survey in surveys))
    return {
        (name, text): np.bincount(places[np.searchsorted(keys, each.keys)], each.tallies[SIZE], places.max() + 1)
        for name, by_text in by_stratum.items()
        for text, each in (by_text or {}).items()
        if each.tallies[SIZE].any()
    }


def _members(surveys: Sequence[Survey]) -> dict[str, set[tuple[str, str]]]:
    """Return the pairs of a location and its group, for each column of groups."""
    members = defaultdict[str, set[tuple[str, str]]](set)
    for survey in surveys:
        for name, pairs in survey.members.items():
            members[name] |= pairs
    return members


def _tell(layouts: Sequence[tuple[Layout, str]], surveys: Sequence[Survey]) -> None:
    """Refuse tables of different kinds, and then add the notes and warnings on what was read."""
    layout, first = layouts[0]
    for other, name in layouts:
        if len({(each.cumulative, bool(each.location), bool(each.feature)) for each in (layout, other)}) > 1:
            raise InputError(
                f"{first} holds {layout.describe()}, but {name} holds {other.describe()}. "
                "Files that are read together must hold the same kind of table."
            )
        for role in ("count", "exposure"):
            one, another = ("".join(getattr(each, role) or "") for each in (layout, other))
            if name_other_measures(one, another):
                add_warning(f"{first} has {one!r}, but {name} has {another!r}. They were read as one quantity.")
    add_notes(f"Read {sum(survey.n_rows for survey in surveys):,} rows as {layout.describe()}.")
    unused = ", ".join(dict.fromkeys(name for each, _ in layouts for name in each.unused))
    said = {
        "There is no count column, so each row counts as one case.": layout.is_line_list,
        f"Cases are summed over {unused}. To keep one apart, name it with --feature.": layout.is_line_list and unused,
        f"Counts are summed over {', '.join(layout.summed)}.": layout.summed,
        f"Columns not used: {unused}.": unused and not layout.is_line_list,
    }
    add_notes(*(note for note, holds in said.items() if holds))
    add_notes(*dict.fromkeys(note for survey in surveys for note in survey.notes))
    for message in dict.fromkeys(message for survey in surveys for message in survey.pending_warnings):
        add_warning(message)
    for name, values in _strata(surveys).items():
        if len(values) > 1 and (total := min(filter(names_a_total, values), default=None)):
            add_warning(
                f"{total!r} in {name!r} looks like the sum of the others, so it is counted twice. Remove its rows."
            )


def _exposure(surveys: Sequence[Survey], written: Ints, meant: Ints) -> pl.DataFrame | None:
    """Return the rows of the exposure column, with their reference days as they were finally read."""
    frames = [frame for survey in surveys for frame in survey.exposures]
    if not frames:
        return None
    days = pl.col("day").replace(dict(zip(written.tolist(), meant.tolist(), strict=True)))
    return pl.concat(frames, how="diagonal").with_columns(days).filter(pl.col("day") != UNDATED)


def dated_source(
    pieces: list[Piece],
    options: Options,
    stored: Labelled | None,
    home: Blocks[object],
    spool: Spool | None,
    progress: Progress,
) -> Source:
    """Read the pieces through the first three stages, as a `Source` of coded and dated rows.

    ``stored`` is the history which the rows continue, or None for a first read.
    """
    coded, surveys, options = _surveyed(pieces, options, home, spool, progress)
    layouts = {table: layout for survey in surveys for table, layout in survey.layouts.items()}
    if not layouts:
        raise InputError("Every part is empty. Give at least one with a header and a row.")
    tallied = [survey.tallied for survey in surveys if survey.tallied]
    by_column = [Tallied.none().merged(*each) for each in zip(*tallied, strict=True)]
    written = Tallied.none().merged(*by_column)
    with collecting_notes([]) as later_notes:  # they follow the note on the layout, which is not yet settled
        keys, options, ages, months_late = _report_days(
            written.keys, [each for each, _ in layouts.values()], options, stored
        )
    dated = written._replace(keys=keys).merged()
    reference, report, open_ended = unpacked(dated.keys)
    pairs = DatePairs(reference, report, open_ended == 1, dated.tallies, dated.firsts, [piece.name for piece in pieces])
    pairs = pairs.during(report != UNDATED)
    layout, _ = next(iter(layouts.values()))
    is_open = (
        stored is None and options.cumulative is None and not (layout.cumulative or layout.summed or layout.case_id)
    )
    columns = {"".join(layout.count): pairs}
    if len(by_column) > 1:
        tallies = [each._replace(keys=keys).merged().tallies * pairs.used for each in by_column]
        columns = {name: replace(pairs, tallies=each) for name, each in zip(layout.count, tallies, strict=True)}
    proven = is_open and all_totals_beyond_doubt(columns)
    if proven:
        layouts = {table: (replace(each, cumulative=True), name) for table, (each, name) in layouts.items()}
        later_notes.append(
            "The counts only rise and level off, so they are running totals. If not, give --no-cumulative."
        )
    _tell(list(layouts.values()), surveys)
    add_notes(*later_notes)
    if stored is None:
        check_columns(columns, layout.cumulative or proven)
    undated = dated.tallies[:, report == UNDATED].sum(axis=1)
    if undated[NONZERO]:
        what = "undated cells, as in a row of totals" if layout.wide else "undated rows"
        add_notes(f"Left out {undated[NONZERO]:,.0f} {what}, which hold {amount(undated[SUM])} in all.")
    if undated[NONZERO] > pairs.tallies[NONZERO].sum() > 0 and not layout.is_line_list:
        add_warning("Most rows have no date, and were left out. If each date is written only once, fill it in below.")
    by_table = {table: each[0] for table, each in layouts.items()}
    tables = np.array([piece.table for piece in pieces])
    options = options.updated(cumulative=layout.cumulative or proven)
    places = np.searchsorted(dated.keys, keys)
    exposure = _exposure(surveys, unpacked(written.keys)[0], unpacked(keys)[0])
    return Source(
        coded,
        written.keys,
        places,
        pairs,
        by_table,
        tables,
        options,
        proven,
        exposure,
        _strata(surveys),
        _sizes_by_stratum(surveys, written.keys, places),
        _members(surveys),
        ages,
        months_late,
    )
