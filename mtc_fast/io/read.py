"""The way in: a source through the four stages, for a first read and for a later delivery."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mtc_fast.errors import whole_number
from mtc_fast.io.assembly.assemble import Delivery, assemble
from mtc_fast.io.assembly.extent import Bounds
from mtc_fast.io.assembly.receipt import receipt_of
from mtc_fast.io.layouts import names
from mtc_fast.io.layouts.rows import Rows
from mtc_fast.io.options import Options
from mtc_fast.reports import Labelled, Reports
from mtc_fast.timeline import Date, as_day


def _rows(source: Any, options: Options, as_of: int | None, step: str | None, notes: list[str]) -> tuple[Rows, Options]:
    """The first three stages, which need polars. The tables are freed when this returns."""
    from mtc_fast.io.layouts.parse import dated_rows
    from mtc_fast.io.sources.opening import read_tables
    from mtc_fast.io.sources.table import Hints
    from mtc_fast.io.values.columns import Columns

    hints = Hints(partial(names.header_score, options), partial(names.holds_counts, options))
    tables = read_tables(source, options, hints, notes)
    return dated_rows([Columns(table) for table in tables], options, as_of, step, notes)


def deliver(source: Any, given: dict[str, Any], bounds: Bounds, stored: Labelled | None) -> Delivery:
    """``stored`` with all that is new in a source. Options that are not ``given`` are those of the last delivery."""
    options, notes = Options(), list[str]()
    if stored:
        receipt = receipt_of(stored)
        options = receipt.options if receipt.declared else replace(receipt.options, cumulative=None)
    rows, options = _rows(
        source, options.updated(**given), bounds.as_of, stored.timeline.step if stored else None, notes
    )
    return assemble(rows, options, given.get("cumulative") is not None, bounds, stored, notes)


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
    reference_date: str | None = None,
    report_date: str | None = None,
    delay: str | None = None,
    count: str | None = None,
    **forms: Any,
) -> Reports:
    """Read a table of late reports. The result's ``notes`` say what was recognised and what was left out.

    Parameters
    ----------
    source : path, folder, list of paths, "-" for standard input, or a pandas, polars or pyarrow table
        CSV, Parquet, Arrow or Excel, perhaps compressed. It may hold increments, running totals, a line list, a wide
        triangle, a lag report or dated snapshots.
    max_delay : int, optional
        The last delay that counts toward a total, in steps. By default it is chosen from the data.
    as_of, since : date, optional
        Ignore reports made after ``as_of``, and reference dates before ``since``.
    step : {"day", "week", "month", "quarter", "half-year", "year"}, optional
        By default the step of the reference dates. A longer one aggregates them.
    cumulative : bool, optional
        Whether the counts are running totals. By default the column names decide.
    location, feature, reference_date, report_date, delay, count : str, optional
        Columns whose names are not the usual ones. ``location`` and ``feature`` may each list several.
    **forms
        What settles an ambiguous file: ``sum_over``, ``line_list``, ``delay_unit``, ``first_delay``, ``date_format``,
        ``week_start``, ``decimal``, ``encoding`` and ``sheet``. See docs/input.md.

    Examples
    --------
    >>> import polars as pl
    >>> table = pl.DataFrame({"date": ["2024-01-01", "2024-01-01", "2024-01-08"], "delay": [0, 1, 0], "n": [5, 2, 4]})
    >>> read_reports(table)
    Reports(shape=(1, 1, 2, 2), step='week', from 2024-01-01 to 2024-01-08)
    """
    given = {"step": step, "cumulative": cumulative, "location": location, "feature": feature, **forms}
    given |= {"reference_date": reference_date, "report_date": report_date, "delay": delay, "count": count}
    bounds = Bounds(
        max_delay=None if max_delay is None else whole_number("max_delay", max_delay, 1),
        since=None if since is None else as_day("since", since),
        as_of=None if as_of is None else as_day("as_of", as_of),
    )
    return Reports(deliver(source, given, bounds, None).labelled)
