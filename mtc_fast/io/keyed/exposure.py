"""The conversion of rows of exposure to an `Exposure`."""

import numpy as np
import polars as pl

from mtc_fast.errors import InputError
from mtc_fast.io.notes import amount
from mtc_fast.io.values.keys import KEYS, as_in_reports
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.labelled import Labelled
from mtc_fast.timeline import MONTHS, Timeline, as_dates, infer_step, usual_days


def _one_for_each(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Reduce the rows to one exposure for each key, and refuse two different ones for the same key and stratum.

    Strata that are summed over add up, unless they only repeat one value.
    """
    known = rows.filter(pl.col("value") > 0).unique(maintain_order=True)
    twice = known.filter(pl.len().over(*keys, "stratum") > 1).sort(*keys, "stratum", maintain_order=True)
    if twice.height:
        first = twice.row(0, named=True)
        where = [str(as_dates(first[key])) if key == "day" else first[key] for key in keys]
        raise InputError(
            f"There are two exposures for {', '.join(where) or 'the whole table'}: {amount(twice['value'][0])} and "
            f"{amount(twice['value'][1])}. Keep one, or name the column that tells them apart as the reports do."
        )
    return _merged(rows.unique(maintain_order=True), keys, may_repeat=True)


def _merged(rows: pl.DataFrame, keys: list[str], may_repeat: bool) -> pl.DataFrame:
    """Sum the values of each key. With ``may_repeat``, take the value once if every key only repeats one value."""
    value = pl.col("value")
    groups = rows.group_by(keys or pl.lit(0), maintain_order=True).agg(
        total=value.sum(), largest=value.max(), n_values=value.filter(value > 0).n_unique()
    )
    only_repeats = may_repeat and (groups["n_values"] <= 1).all()
    return groups.select(*keys, value="largest" if only_repeats else "total")


def _whole_steps(rows: pl.DataFrame, keys: list[str], n_periods: int) -> pl.DataFrame:
    """Set the exposure to zero, which means unknown, in each step that lacks some of its ``n_periods`` periods."""
    is_whole = (pl.col("value") > 0).sum().over(keys) == n_periods
    return rows.with_columns(pl.col("value") * is_whole)


def _by_step(rows: pl.DataFrame, keys: list[str], timeline: Timeline, is_column: bool) -> pl.DataFrame:
    """Resample exposure to the steps of the timeline.

    A value for a longer period holds in each of its steps, and the values of shorter periods add up.
    """
    days = rows["day"].unique().sort().to_numpy()
    own = Timeline(int(days[0]), infer_step(days))
    if not is_column and usual_days(own.step) > usual_days(timeline.step):
        reach = days[-1] + int(usual_days(own.step)) + 1
        steps = timeline.days(np.arange(int(timeline.steps(reach)) + 1))
        periods = pl.DataFrame({"day": own.days(own.steps_named(steps)), "step": steps})
    else:
        periods = pl.DataFrame({"day": days, "step": timeline.days(timeline.steps_named(days))})
    rows = rows.join(periods, "day").drop("day").rename({"step": "day"})
    if not is_column and own.step in MONTHS and MONTHS[own.step] < MONTHS.get(timeline.step, 0):
        rows = _whole_steps(rows, keys, MONTHS[timeline.step] // MONTHS[own.step])
    return _merged(rows, keys, may_repeat=is_column)


def exposure_of(rows: pl.DataFrame, labelled: Labelled, is_column: bool) -> Exposure:
    """Build an `Exposure` from keyed rows, with the reports' spellings and steps.

    ``is_column`` is whether the rows come from a column of the reports, as opposed to a table of their own.
    """
    keys = [key for key in KEYS if key in rows.columns]
    for key, labels in zip(KEYS[:2], (labelled.locations, labelled.features), strict=True):
        if key in keys:
            rows = rows.with_columns(pl.col(key).replace(as_in_reports(rows[key].unique().to_list(), labels)))
    rows = _one_for_each(rows, keys)
    if "day" in keys and rows.height:
        rows = _by_step(rows, keys, labelled.timeline, is_column)
    if rows.is_empty():
        raise InputError("The exposure has no value for any date of the reports. Check its dates.")
    axes = tuple(tuple(rows[key].unique().sort()) if key in keys else () for key in KEYS)
    values = np.full([len(axis) or 1 for axis in axes], np.nan)
    places = [rows[key].rank("dense").to_numpy() - 1 if key in keys else np.zeros(rows.height, int) for key in KEYS]
    values[tuple(places)] = rows["value"].to_numpy()
    return Exposure(axes, values, is_column)
