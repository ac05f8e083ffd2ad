"""The reader's entry points, which take a source through the four stages for a first read or a later delivery."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.blocks.cluster import on_cluster
from mtc_fast.errors import InputError, checked_progress, listing, warn, whole_number
from mtc_fast.io.assembly.assemble import Delivery, first_delivery, later_delivery
from mtc_fast.io.assembly.extent import Bounds
from mtc_fast.io.keyed.exposure_updates import check_outdated, check_shared
from mtc_fast.io.layouts import batches
from mtc_fast.io.layouts.pairs import NONZERO
from mtc_fast.io.names import names_an_end, names_exposure
from mtc_fast.io.notes import add_notes, add_warning, collecting_notes
from mtc_fast.kernels.threads import threads
from mtc_fast.reports import Reports
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.groupings import checked_name
from mtc_fast.reports.labelled import Labelled, provenance_of, valuation_day
from mtc_fast.reports.options import Options, option
from mtc_fast.timeline import Date, as_dates, as_day
from mtc_fast.timeline.holidays import Holidays

if TYPE_CHECKING:
    from mtc_fast.io.keyed.exposure import Beside
    from mtc_fast.io.layouts.rows import Source
    from mtc_fast.io.sources.pieces import Piece

#: After a change to one of these options, a table in the earlier form could be misread without any error.
_OF_MEANING = ("count", "line_list", "parts", "delay_unit", "first_delay", "date_format", "decimal")
# Notes that begin so still hold when only exposure or groups are added.
_OF_THE_COUNTS = ("Read ", "Left out ", "The last ")


def _first_unseen(paths: list[str]) -> str | None:
    return next((path for path in paths if not os.path.exists(path)), None)


def _check_workers_see(pieces: list["Piece"], home: Blocks[Any]) -> None:
    paths = [os.fspath(piece.content) for piece in pieces if piece.path is not None]
    if unseen := next(filter(None, home.tasks([paths] * home.n_workers).map(_first_unseen)), None):
        raise InputError(
            f"The cluster's workers cannot see a file at {unseen}. Put the files on a disk that they share with this "
            "machine, under the same path."
        )


def _names_a_column(exposure: Any) -> bool:
    """Tell whether the ``exposure`` option names a column, as opposed to a file or a frame."""
    return isinstance(exposure, str) and not os.path.isfile(exposure)


def _exposure_table(source: Any, labelled: Labelled, options: Options, beside: "Beside | None") -> Exposure:
    """Read exposure from a file or frame of its own, matched to the labels and dates of the reports."""
    from mtc_fast.io.keyed.exposure import Beside, exposure_of
    from mtc_fast.io.keyed.tables import table_rows

    given = table_rows(source, labelled, options, "exposure", names_exposure)
    return exposure_of(given, labelled, options, beside or Beside(), is_column=False)


def _kind_alone(labelled: Labelled, kind: str | None) -> Exposure | None:
    """Return an exposure that only sets the kind of the stored one, or None if there is nothing to set."""
    if kind is not None and labelled.exposure is None:
        add_notes(f"{option('exposure_kind')} is not used: there is no exposure.")
    return None if kind is None or labelled.exposure is None else Exposure((), kind)


def deliver_beside(given: dict[str, Any], stored: Labelled) -> Labelled:
    """Return ``stored`` with a table of exposure or of groups merged in, or with another kind of exposure."""
    from mtc_fast.io.keyed.groups import columns_and_tables, with_groups

    options = provenance_of(stored).options.updated(exposure_kind=given.get("exposure_kind"))
    columns, tables = columns_and_tables(given.get("groups"))
    if columns:
        raise InputError(f"{option('groups')} names {columns[0]!r}, which is no file. Give a table of groups.")
    with collecting_notes([note for note in stored.notes if note.startswith(_OF_THE_COUNTS)]) as notes:
        if given.get("exposure") is None:
            new = _kind_alone(stored, given.get("exposure_kind"))
        else:
            of_table = options.updated(sum_over=given.get("sum_over"))
            new = _exposure_table(given["exposure"], stored, of_table, None)
        grouped = with_groups(stored, {}, tables)
    provenance = stored.provenance and stored.provenance._replace(options=options)
    return grouped._replace(notes=tuple(notes), provenance=provenance).with_exposure(new)


def _neither_file_nor_column(role: str, name: str, source: "Source") -> InputError:
    columns = sorted({column for layout in source.layouts.values() for column in layout.names})
    return InputError(
        f"{option(role)} names {name!r}, which is neither a file nor a column. "
        f"The columns are {listing(list(map(repr, columns)), 30)}."
    )


def _check_columns_of_groups(source: "Source", columns: list[str]) -> None:
    for name in columns:
        if not any(name in layout.groups for layout in source.layouts.values()):
            raise _neither_file_nor_column("groups", name, source)
        checked_name(name)
    if columns and not any(layout.location for layout in source.layouts.values()):
        raise InputError(f"Groups need a column of locations beside their own. Name it with {option('location')}.")


def _exposure(source: "Source", given: Any, labelled: Labelled) -> Exposure | None:
    """Return the exposure that a delivery brings, as a table or as a column, or None if it brings none.

    A later delivery need not have the column that the first had.
    """
    from mtc_fast.io.keyed.exposure import Beside, exposure_of
    from mtc_fast.io.keyed.tables import Keyed

    options = source.options
    is_by_ends = names_an_end(next(iter(source.layouts.values())).reference_date)
    pairs = source.pairs
    counted = {stratum: pairs.reference[pairs.used & (sizes > 0)] for stratum, sizes in source.sizes_by_stratum.items()}
    beside = Beside(np.unique(pairs.reference[pairs.used]), is_by_ends, source.strata, counted)
    if given is not None and not _names_a_column(given):
        return _exposure_table(given, labelled, options, beside)
    if source.exposure is not None:
        return exposure_of(Keyed(source.exposure, str(options.exposure)), labelled, options, beside, is_column=True)
    if given is not None and os.path.isdir(given):
        return _exposure_table(given, labelled, options, beside)
    if given is not None:
        raise _neither_file_nor_column("exposure", given, source)
    return _kind_alone(labelled, options.exposure_kind)


def _with_exposure_as_of(source: "Source", labelled: Labelled, as_of: int | None) -> "Source":
    """Drop a triangle's column of exposure for the dates that had no row yet, since it would get them a reserve."""
    if as_of is None or source.exposure is None or not labelled.timeline.has_long_steps:
        return source
    days = np.unique(source.pairs.reference[source.pairs.used & (source.pairs.report <= as_of)])
    return source._replace(exposure=source.exposure.filter(source.exposure["day"].is_in(days.tolist())))


def _tell_of_a_later_valuation(labelled: Labelled, as_of: int | None) -> None:
    """Say so if ``as_of`` names a quarter or year whose reports cannot be cut, and so has kept a later valuation."""
    timeline = labelled.timeline
    if as_of is None or not timeline.has_long_steps or (valued := valuation_day(labelled)) <= as_of:
        return
    before = int(timeline.by_first_days().days(labelled.counts.n_dates - 1)) - 1
    tell = add_notes if as_of == before + 1 else add_warning
    tell(
        f"as_of keeps that {timeline.step}'s valuation of {as_dates(valued)}, which is later. For the one before, give "
        f"{option('as_of', str(as_dates(before)))}."
    )


def _check_options_of_delays(source: "Source", given: dict[str, Any]) -> None:
    units = {layout.delay_unit for layout in source.layouts.values() if layout.has_delays}
    if not units:
        unused = [name for name in ("delay_unit", "first_delay") if given.get(name) is not None]
        add_notes(*(f"{option(name)} is not used: the table has report dates, and no delays." for name in unused))
    elif given.get("delay_unit") not in (None, *units):
        raise InputError(
            f"The table's own header or type says that its delays are in {min(map(str, units))}s, against "
            f"{option('delay_unit', given['delay_unit'])}. Leave that out, or rename the column."
        )


def _warn_of_settled(given: dict[str, Any], stored: Labelled) -> None:
    """Warn of a ``step`` or ``week_start`` that differs from the stored one, and so is ignored."""
    settled = {"step": stored.timeline.step, "week_start": provenance_of(stored).options.week_start}
    for name, value in settled.items():
        if given.get(name) is not None and given[name].lower() != value:
            warn(f"{option(name)} is not used: it was settled when the model was fitted.")


def _remembered_with(remembered: Options, given: dict[str, Any]) -> Options:
    """Return the options that the model remembers, overridden by those given with a later delivery.

    Values of ``missing`` accumulate instead. A changed option that alters how tables are understood gets a warning.
    """
    options = remembered.updated(**given)
    options = replace(options, missing=tuple(dict.fromkeys([*remembered.missing, *options.missing])))
    given_before = [name for name in _OF_MEANING if getattr(remembered, name) not in (None, ())]
    changed = [option(name) for name in given_before if getattr(remembered, name) != getattr(options, name)]
    if changed:
        warn(
            f"From now on, the model reads every delivery with this {listing(changed)}, unless this one is refused, "
            "and until it is given another."
        )
    return options


def deliver(
    source: Any, given: dict[str, Any], bounds: Bounds, stored: Labelled | None, home: Blocks[Any], progress: Progress
) -> Delivery:
    """Read a source, and return ``stored`` extended by all that is new in it.

    ``stored`` is None for a first read. ``home`` says where the work runs: in this process, or on a cluster. Options
    that are not ``given`` are those of the last delivery.
    """
    from mtc_fast.io.keyed.groups import columns_and_tables, with_groups
    from mtc_fast.io.layouts.dated import dated_source  # the first three stages need polars, which is slow to import
    from mtc_fast.io.sources.pieces import pieces_of

    options = Options()
    if stored:
        provenance = provenance_of(stored)
        options = provenance.options if provenance.declared else replace(provenance.options, cumulative=None)
    exposure = given.get("exposure")
    is_table = exposure is not None and not _names_a_column(exposure)
    of_reading = given | {"exposure": None} if is_table else given
    of_groups, tables_of_groups = columns_and_tables(given.get("groups"))
    of_reading = of_reading | {"groups": list(dict.fromkeys([*options.groups, *of_groups]))}
    options = _remembered_with(options, of_reading) if stored else options.updated(**of_reading)
    if stored:
        _warn_of_settled(given, stored)
    pieces = pieces_of(source, options.parts)
    _check_workers_see(pieces, home)
    with threads(None), batches.Spool(batches.SPOOL_BYTES) as local, collecting_notes([]) as notes:
        spool = None if home.n_workers else local  # Dask does its own spilling
        dated = dated_source(pieces, options, stored, home, spool, progress)
        _check_options_of_delays(dated, given)
        _check_columns_of_groups(dated, of_groups)
        as_of = bounds.as_of
        if as_of is not None:
            bounds = bounds._replace(as_of=dated.last_report_by(as_of))
        declared = given.get("cumulative") is not None or dated.proven
        if stored is None:
            delivery = first_delivery(dated, declared, bounds, spool, exposure is not None)
        else:
            delivery = later_delivery(dated, declared, bounds, stored, spool)
        if stored is None or delivery.labelled.counts is not stored.counts:
            _tell_of_a_later_valuation(delivery.labelled, as_of)
        new_exposure = _exposure(
            _with_exposure_as_of(dated, delivery.labelled, bounds.as_of), exposure, delivery.labelled
        )
        if stored is not None and new_exposure is None:
            check_shared(delivery.labelled, stored)
        if stored is not None and new_exposure is not None:
            has_counts = dated.pairs.used & (dated.pairs.tallies[NONZERO] > 0)
            check_outdated(new_exposure, int(dated.pairs.report[has_counts].max(initial=0)), stored)
        grouped = with_groups(delivery.labelled, dated.members, tables_of_groups)
        return delivery._replace(labelled=grouped._replace(notes=tuple(notes)).with_exposure(new_exposure))


def read_reports(
    source: Any,
    max_delay: int | None = None,
    as_of: Date | None = None,
    *,
    since: Date | None = None,
    step: str | None = None,
    cumulative: bool | None = None,
    location: str | Sequence[str] | None = None,
    feature: str | Sequence[str] | None = None,
    reference_date: str | Sequence[str] | None = None,
    report_date: str | Sequence[str] | None = None,
    delay: str | None = None,
    count: str | Sequence[str] | None = None,
    exposure: Any = None,
    exposure_kind: str | None = None,
    groups: Any = None,
    parts: bool = False,
    missing: Any = None,
    holidays: Any = None,
    client: Any = None,
    progress: Progress | None = None,
    **forms: Any,
) -> Reports:
    """Read a table of late reports as counts by location, feature, date and delay.

    The result's ``notes`` say what was recognised and what was left out.

    Parameters
    ----------
    source : path, folder, list of paths, "-" for standard input, or a pandas, polars or pyarrow table
        CSV, Parquet, Arrow or Excel, perhaps compressed. It may hold increments, running totals, a line list, a wide
        triangle, a lag report or dated snapshots.
    max_delay : int, optional
        The last delay that counts toward a total, in steps. By default it is chosen from the data.
    as_of, since : str, datetime.date or numpy.datetime64, optional
        Ignore reports made after ``as_of``, and reference dates before ``since``.
    step : str, optional
        "day", "week", "month", "quarter", "half-year" or "year". By default the step of the reference dates. A longer
        one aggregates them.
    cumulative : bool, optional
        Whether the counts are running totals. By default the column names decide.
    location, feature : str or sequence of str, optional
        The columns of labels, if their names are not the usual ones. The labels of several are joined with a slash.
    reference_date, report_date : str or sequence of str, optional
        The columns that say when an event happened and when its count arrived, if their names are not the usual ones.
        A date may list its parts: a year, and then a month, quarter or week.
    delay : str, optional
        The column of delays, if its name is not a usual one.
    count : str or sequence of str, optional
        The column of counts, if its name is not a usual one. Each of several columns becomes a feature.
    exposure : str, path or table, optional
        Premium, members or population: a column of the reports, or a file or frame with any of location, feature and
        date, and one column of numbers. Zero or missing exposure counts as unknown.
    exposure_kind : {"level", "amount"}, optional
        A level, such as a population, holds through its period. An amount, such as premium, adds up over time. By
        default the column's name decides.
    groups : str, path, table or a list of those, optional
        Groups of locations, such as the states of counties: columns of the reports, or a file or frame with a column of
        locations and one for each way to group them. Each column's name then serves in ``by`` and ``select``.
    parts : bool, default False
        Whether the files are pieces of one table, whose counts add up. Otherwise a cell in several files counts once.
    missing : str, number or sequence, optional
        Further counts or dates that mean unknown, such as "<5" or -1.
    holidays : str, date or sequence, optional
        The code of a country or of a part of it, such as "DE" or "US-CA", dates, or a calendar of the ``holidays``
        package. `AutoMTC` allows for them.
    client : dask.distributed.Client, optional
        Its workers read the files and keep the counts. A model that is fitted to them works there too.
    progress : callable, optional
        Called with the work done and its total, as the files are read in this process.
    **forms : dict, optional
        Options that settle an ambiguous file: ``sum_over``, ``absent``, ``line_list``, ``delay_unit``,
        ``first_delay``, ``date_format``, ``week_start``, ``decimal``, ``encoding`` and ``sheet``. See docs/input.md.

    Returns
    -------
    reports : Reports
        The counts by location, feature, date and delay.

    Raises
    ------
    InputError
        If an option is invalid, or the table is malformed, ambiguous or too large. The message names the cause and
        the remedy.

    Warns
    -----
    DataWarning
        If the table was read, but may not mean what it was taken to mean.

    See Also
    --------
    Reports : The counts with their labels, dates and notes.
    AutoMTC : The default method, which is fitted to them.

    Examples
    --------
    >>> import polars as pl
    >>> table = pl.DataFrame({"date": ["2024-01-01", "2024-01-01", "2024-01-08"], "delay": [0, 1, 0], "n": [5, 2, 4]})
    >>> read_reports(table)
    Reports(shape=(1, 1, 2, 2), step='week', from 2024-01-01 to 2024-01-08)
    """
    given = {"step": step, "cumulative": cumulative, "location": location, "feature": feature, "parts": parts, **forms}
    given |= {"reference_date": reference_date, "report_date": report_date, "delay": delay, "count": count}
    given |= {"missing": missing, "exposure": exposure, "exposure_kind": exposure_kind, "groups": groups}
    bounds = Bounds(
        max_delay=None if max_delay is None else whole_number("max_delay", max_delay, 1),
        since=None if since is None else as_day("since", since),
        as_of=None if as_of is None else as_day("as_of", as_of),
    )
    holidays = Holidays.checked(holidays)
    labelled = deliver(source, given, bounds, None, on_cluster(client), checked_progress(progress)).labelled
    return Reports(labelled._replace(holidays=holidays))
