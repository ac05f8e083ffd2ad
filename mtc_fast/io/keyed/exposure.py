"""The conversion of rows of exposure to a `Schedule`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Ints
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError
from mtc_fast.io.keyed import exposure_notes
from mtc_fast.io.keyed.exposure_spans import check_counted_strata, check_spans
from mtc_fast.io.keyed.grain import first_days, rows_grain, table_grain
from mtc_fast.io.keyed.tables import Keyed
from mtc_fast.io.names import exposure_kind, names_a_report_date
from mtc_fast.io.notes import add_warning, amount
from mtc_fast.io.values.keys import KEYS, STRATUM, as_in_reports
from mtc_fast.io.values.spellings import loosely
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import Options, option
from mtc_fast.reports.schedule import AMOUNT, LEVEL, Form, Schedule
from mtc_fast.timeline import MONTHS, Timeline, as_dates, begin_months, infer_step, month_of, shifted, usual_days

_VALUE = pl.col("value")
# A week's last day is this many after its first.
_LAST_DAY = 6
# Values that differ for less than this share of the keys may be strays in a column that only repeats them.
_STRAYS = 0.2
# Periods fill a step if their usual lengths add up to this share of its own.
_WHOLE = 0.9


class Beside(NamedTuple):
    """What the reports that come with an exposure tell of it. A table that comes alone has nothing beside it."""

    days: Ints = np.zeros(0, np.int64)  # their ascending reference dates
    is_by_ends: bool = False  # whether the name of those says that they end their periods
    strata: Mapping[str, set[str]] = MappingProxyType({})  # the values of each column that is summed over
    counted: Mapping[tuple[str, str], Ints] = MappingProxyType({})  # by such a column and value: its dates with counts


def _strata(rows: pl.DataFrame) -> list[str]:
    return sorted(name for name in rows.columns if name.startswith(STRATUM))


def _keys(rows: pl.DataFrame) -> list[str]:
    return [*(key for key in KEYS if key in rows.columns), *_strata(rows)]


def as_labels_of(rows: pl.DataFrame, labelled: Labelled, count_columns: tuple[str, ...]) -> pl.DataFrame:
    """Respell the labels as the reports do. Where several columns of counts share a feature, each gets its rows."""
    if "feature" in rows.columns and len(count_columns) > 1 and labelled.features[0] not in count_columns:
        is_whole = pl.col("feature").is_in(labelled.features)
        parts = [rows.filter(~is_whole).with_columns(pl.col("feature") + f"/{name}") for name in count_columns]
        rows = pl.concat([rows.filter(is_whole), *parts])
    for key, labels in zip(KEYS[:2], (labelled.locations, labelled.features), strict=True):
        if key in rows.columns:
            rows = rows.with_columns(pl.col(key).replace(as_in_reports(rows[key].unique().to_list(), labels)))
    return rows.with_columns(pl.col(_strata(rows)).fill_null(""))


def _values_by_key(rows: pl.DataFrame, keys: list[str], is_known: pl.Expr) -> tuple[Ints, Ints]:
    """Count, for each combination of the ``keys``, the known rows that share it and their different values."""
    known = rows.filter(is_known).select(*_keys(rows), "value").unique()
    groups = known.group_by(keys or pl.lit(0)).agg(n_rows=pl.len(), n_values=_VALUE.n_unique())
    return groups["n_rows"].to_numpy(), groups["n_values"].to_numpy()


def _without_idle_keys(
    rows: pl.DataFrame, earlier: Schedule | None, kind: str | None
) -> tuple[pl.DataFrame, list[str]]:
    """Drop the strata and the feature on which a column's values do not depend, and name those strata.

    Such a column gives the exposure of all of them together. A later delivery keeps the keys that the first had.
    An amount of 0 tells a feature apart, as when a line has closed.
    """
    dropped = []
    by_size = sorted(_strata(rows), key=lambda name: -rows[name].n_unique())
    for name in [*by_size, *["feature"] * ("feature" in rows.columns)]:
        was_key = earlier is not None and name.removeprefix(STRATUM) in (*earlier.form.keys, *earlier.form.strata)
        if earlier and was_key and (name == "feature" or len(earlier.labels[2]) > 1):
            continue
        others = [key for key in _keys(rows) if key != name]
        is_known = _VALUE >= 0 if name == "feature" and kind == AMOUNT else _VALUE > 0
        sizes, n_values = _values_by_key(rows, others, is_known)
        n_rows = sizes.max(initial=0)
        if 0 < np.count_nonzero(n_values > 1) < _STRAYS * np.count_nonzero(sizes > 1):
            add_warning(
                f"The exposure is nearly always the same for each {name.removeprefix(STRATUM)}, but not everywhere, so "
                "sums add it up. If it should count once, make it the same in all their rows."
            )
        if n_values.max(initial=0) <= 1 and (n_rows > 1 or (earlier and not was_key)):
            if name != "feature" and (was_key or not earlier) and rows[name].n_unique() <= n_rows:
                dropped.append(name.removeprefix(STRATUM))
            rows = rows.drop(name).unique(maintain_order=True)
    return rows, dropped


def _one_for_each(rows: pl.DataFrame, splitting: tuple[str, ...], is_column: bool) -> pl.DataFrame:
    """Reduce the rows to one for each key and stratum, and refuse two different values."""
    keys = _keys(rows)
    known = rows.filter(_VALUE > 0).unique(maintain_order=True)
    twice = known.filter(pl.len().over(keys or pl.lit(0)) > 1)
    twice = twice.sort(keys, maintain_order=True) if keys else twice
    if twice.height:
        first = twice.row(0, named=True)
        where = [str(as_dates(first[key])) if key == "day" else first[key] for key in keys]
        remedy = "Keep one, or name the column that tells them apart as the reports do."
        if is_column or any(map(names_a_report_date, splitting)):
            remedy = "If it was restated, give only the latest values, in a table of their own."
            remedy += f" If another column tells them apart, name it with {option('sum_over')}." * is_column
        elif splitting:
            remedy = f"Keep one, or add them up with {option('sum_over', *splitting)}."
        raise InputError(
            f"There are two exposures for {', '.join(where) or 'the whole table'}: {amount(twice['value'][0])} and "
            f"{amount(twice['value'][1])}. {remedy}"
        )
    return rows.group_by(keys, maintain_order=True).agg(_VALUE.max()) if keys else rows.select(_VALUE.max())


def _days(rows: pl.DataFrame) -> Ints:
    return rows["day"].unique().sort().to_numpy()


def _redated(rows: pl.DataFrame, starts: Ints) -> pl.DataFrame:
    """Replace each of the rows' ascending distinct days by the start of its period."""
    return rows.with_columns(day=pl.Series(starts[np.searchsorted(_days(rows), rows["day"].to_numpy())]))


def _coded(rows: pl.DataFrame, column: pl.Expr) -> tuple[tuple[str, ...], Ints]:
    texts = rows.select(pl.col("value"), column.alias("label"))["label"]
    return tuple(texts.unique().sort()), texts.rank("dense").to_numpy().astype(np.int64) - 1


def _schedule(rows: pl.DataFrame, grain: str | None, is_column: bool) -> Schedule:
    """Lay out rows that have distinct keys, and whose days begin their periods."""
    strata = _strata(rows)
    rows = rows.with_columns(
        pl.col(name).replace({each: loosely(each) for each in rows[name].unique()}) for name in strata
    )
    stratum = pl.concat_str(strata, separator="/") if strata else pl.lit("")
    columns = [pl.col(key) if key in rows.columns else pl.lit("") for key in KEYS[:2]]
    labels, codes = zip(*(_coded(rows, column) for column in (*columns, stratum)), strict=True)
    sizes = tuple(map(len, labels))
    lines, line = np.unique(np.ravel_multi_index(codes, sizes), return_inverse=True)
    starts, period = np.unique(
        rows["day"].to_numpy() if grain else np.zeros(rows.height, np.int64), return_inverse=True
    )
    check_memory(lines.size * starts.size, "strata and dates of exposure")
    values = np.full((lines.size, starts.size), np.nan)
    np.fmax.at(values, (line, period), rows["value"].fill_null(0 if is_column and not strata else np.nan).to_numpy())
    keys = tuple(key for key in KEYS[:2] if key in rows.columns)
    form = Form(keys, tuple(name.removeprefix(STRATUM) for name in strata), grain, is_column)
    return Schedule(form, labels, np.array(np.unravel_index(lines, sizes)), starts, values, np.zeros((1, 1), np.int32))


def _of_column(
    rows: pl.DataFrame, labelled: Labelled, earlier: Schedule | None, kind: str | None, is_declared: bool
) -> Schedule:
    """Lay out a column's exposure by the periods of its rows, or by step if each step's value is only repeated.

    A level is the same either way. An amount that never changes is taken for that of each row's period, unless most
    periods have no row.
    """
    timeline = labelled.timeline
    days = _days(rows)
    grain = rows_grain(days, provenance_of(labelled).aggregated, earlier, timeline)
    by_rows = _schedule(_redated(rows, first_days(days, grain, timeline)), grain, True)._replace(follows_rows=True)
    if grain == timeline.step or kind == LEVEL or (earlier and earlier.form.grain != timeline.step):
        return by_rows
    steps = timeline.by_first_days().days(timeline.steps(days))
    by_step = _redated(rows, steps)
    known = by_step.filter(_VALUE > 0).group_by(_keys(rows)).agg(n_rows=pl.len(), n_values=_VALUE.n_unique())
    only_repeats = (known["n_values"] == 1).all() and (earlier or (known["n_rows"] > 1).any())
    is_dense = 2 * days.size > by_rows.periods.steps(by_rows.starts[-1])
    if not only_repeats or (kind == AMOUNT and not earlier and is_dense and (is_declared or by_rows.is_constant)):
        return by_rows
    return _schedule(by_step, timeline.step, True)


def _shift(given: Keyed, days: Ints, grain: str, beside: Beside, earlier: Schedule | None, labelled: Labelled) -> int:
    """Return the days by which a table of days or weeks must move, if its weeks or the reports' bear their last day."""
    timeline = labelled.timeline
    if grain in MONTHS:
        return 0
    if grain == "week":
        periods = Timeline(int(days[0]), grain)
        is_weekly = timeline.step == "week" or (beside.days.size > 1 and periods.holds(beside.days))
        if is_weekly and periods.holds(beside.days if beside.days.size else timeline.days(np.arange(1))):
            return 0  # the reports bear the same dates
        if given.is_by_ends:
            return 0 if beside.is_by_ends and timeline.step == "week" else -_LAST_DAY
    if timeline.step != "week" or not timeline.holds(beside.days):
        return 0
    return _LAST_DAY if beside.is_by_ends else max(earlier.shift, 0) if earlier else 0


def _may_be_of_stored_periods(schedule: Schedule, earlier: Schedule, n_days: int, kind: str | None) -> bool:
    """Tell whether dates that lie further apart than the stored ones may each stand for one stored period."""
    multiple = usual_days(str(schedule.form.grain)) / usual_days(str(earlier.form.grain))
    new, old = (each.values[each.values > 0] for each in (schedule, earlier))
    is_too_small = kind == AMOUNT and new.size and old.size and np.median(new) < np.sqrt(multiple) * np.median(old)
    return bool(multiple > 1 and (n_days == 2 or (n_days > 2 and is_too_small)))


def _of_table(
    given: Keyed, rows: pl.DataFrame, labelled: Labelled, beside: Beside, earlier: Schedule | None, kind: str | None
) -> Schedule:
    """Lay out a table's exposure by its own periods.

    A level that is dated at the end of a long period, as a population on 31 December is, serves for the next one too.
    """
    if "day" not in rows.columns:
        return _schedule(rows, None, False)
    timeline = labelled.timeline
    days = _days(rows)
    if given.is_by_ends and given.written in MONTHS and begin_months(days):
        is_by_month = given.written == "month" or given.is_dated  # then each date names its period's last month
        days = shifted(days, 1, "month") - 1 if is_by_month else days
    grain = table_grain(days, given.written, earlier, timeline)
    shift = _shift(given, days, grain, beside, earlier, labelled)
    rows = _redated(rows, first_days(days + shift, grain, timeline))
    is_longer = usual_days(grain) > usual_days(timeline.step)
    last = int(_days(rows)[-1])
    is_newest = earlier is None or shifted(last, 1, grain) >= earlier.starts[-1]
    if kind != AMOUNT and is_longer and is_newest and Timeline(int(days[0]), grain).is_dated_by_ends:
        following = pl.lit(int(shifted(last, 1, grain)), pl.Int64)
        rows = pl.concat([rows, rows.filter(pl.col("day") == last).with_columns(day=following)])
    schedule = _schedule(rows, grain, False)._replace(written=given.written, shift=shift)
    if earlier and not given.written and _may_be_of_stored_periods(schedule, earlier, days.size, kind):
        add_warning(
            f"The new exposure's dates were taken for whole {grain}s. If each stands for one "
            f"{earlier.form.grain}, as in the stored exposure, give them one at a time, or with those between."
        )
    if not shift:
        exposure_notes.check_dates(given, days, grain, timeline, kind)
    return schedule._replace(
        follows_rows=grain == "week" and beside.days.size > 0 and schedule.periods.holds(beside.days)
    )


def _earlier(stored: Exposure | None, is_column: bool) -> Schedule | None:
    """Return the stored schedule from which a new one takes its grain: the last column, or the last with dates."""
    schedules = [each for each in stored.schedules if each.form.grain] if stored else []
    alike = [each for each in schedules if each.form.is_column == is_column]
    return next(reversed(alike if alike or is_column else schedules), None)


def _after_old_steps(rows: pl.DataFrame, labelled: Labelled, old: Schedule) -> pl.DataFrame:
    """Keep a column's rows after the steps that an earlier release saved, which hold sums over strata or dates.

    A delivery may have only some of the rows of such a sum, and replaces it only if it has all dates and no strata.
    """
    add_warning(
        "The stored exposure is from an earlier release, which kept only its sums by step. New steps take theirs from "
        "the rows that come, which may lack strata or dates. Fit afresh, or give the exposure as a table."
    )
    timeline = labelled.timeline
    days = _days(rows)
    steps = timeline.steps(days)
    _, step_of_day, n_days = np.unique(steps, return_inverse=True, return_counts=True)
    is_whole = n_days[step_of_day] * usual_days(infer_step(days)) > _WHOLE * usual_days(timeline.step)
    is_kept = (timeline.by_first_days().days(steps) > old.starts[-1]) | (is_whole & (not _strata(rows)))
    return rows.filter(pl.col("day").is_in(days[is_kept].tolist()))


def exposure_of(given: Keyed, labelled: Labelled, options: Options, beside: Beside, is_column: bool) -> Exposure:
    """Build an `Exposure` from keyed rows, with the reports' spellings, and tell how it was taken.

    ``is_column`` is whether the rows come from a column of the reports, as opposed to a table of their own.
    """
    labelled = labelled._replace(timeline=labelled.timeline.of_periods())
    stored = labelled.exposure
    if given.rows.is_empty():
        if is_column and stored:
            return Exposure((), options.exposure_kind)
        raise InputError("The exposure has no value for any date of the reports. Check its dates.")
    by_name = None if stored and stored.by_old_rule else exposure_kind(given.name)
    kind = options.exposure_kind or by_name or (stored.kind if stored else None)
    earlier = _earlier(stored, is_column)
    rows = as_labels_of(given.rows, labelled, options.count)
    if is_column and stored and stored.by_old_rule and (_strata(rows) or provenance_of(labelled).aggregated):
        rows = _after_old_steps(rows, labelled, stored.schedules[0])
        if rows.is_empty():
            return Exposure((), kind)
    repeated = list(given.splitting)
    if is_column:
        rows, repeated = _without_idle_keys(rows, earlier, kind)
    elif kind == AMOUNT and not repeated and rows.filter(_VALUE > 0).is_duplicated().any():
        add_warning(
            f"Some rows of {given.name!r} have the same keys and value, and were counted once. If they add up, sum "
            "them first."
        )
    rows = _one_for_each(rows, given.splitting, is_column)
    if is_column:
        schedule = _of_column(rows, labelled, earlier, kind, options.exposure_kind is not None)
    else:
        schedule = _of_table(given, rows, labelled, beside, earlier, kind)
        exposure_notes.check_against_reports(schedule, beside.strata, stored)
        exposure_notes.check_table(given, rows, beside.strata)
    exposure = Exposure((schedule,), kind, name=given.name)
    n_days = _days(rows).size if schedule.form.grain else 0
    exposure_notes.tell(exposure, given.name, labelled, options.exposure_kind is not None, repeated, n_days)
    is_by_single_years = (
        given.written == "year" and not given.is_dated and not np.any(month_of(_days(rows)) % MONTHS["year"])
    )
    check_spans(exposure, given.name, labelled, is_by_single_years)
    if kind != LEVEL and schedule.form.grain:
        check_counted_strata(schedule, beside.counted, is_first=stored is None)
    return exposure
