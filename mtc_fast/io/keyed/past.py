"""Older totals that have no versions, from which forecasts learn."""

from typing import Any

import numpy as np
import polars as pl

from mtc_fast._types import Floats
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError, listing, warn
from mtc_fast.io.keyed.tables import table_rows
from mtc_fast.io.names import names_a_count
from mtc_fast.io.values.keys import as_in_reports
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.timeline import as_dates, infer_step, usual_days


def _with_positions(rows: pl.DataFrame, key: str, labels: tuple[str, ...]) -> pl.DataFrame:
    """Replace the labels in column ``key`` by their positions in ``labels``, and drop the rows of other labels."""
    if key not in rows.columns:
        if len(labels) > 1:
            raise InputError(f"The past has no {key} column, but the reports have several {key}s. Add one.")
        return rows.with_columns(pl.lit(0).alias(key))
    places = {label: place for place, label in enumerate(labels)}
    given_labels = rows[key].unique().to_list()
    spellings = as_in_reports(given_labels, labels)
    lacking = sorted(set(labels) - set(spellings.values()))
    if spellings and lacking and (others := sorted(set(given_labels) - set(spellings))):
        warn(f"The past has no {key} {listing(lacking)}, and the reports have no {listing(others)}. Are they the same?")
    positions = {given: places[label] for given, label in spellings.items()}
    return rows.with_columns(pl.col(key).replace_strict(positions, default=None, return_dtype=pl.Int64)).drop_nulls(key)


def read_past(source: Any, labelled: Labelled, n_years: int) -> Floats:
    """Read older totals as an array of (date, series) that ends on the reports' last date, with NaN for none.

    It begins at most ``n_years`` before the reports do. Totals of periods shorter than a step add up.
    """
    timeline = labelled.timeline
    counts = labelled.counts
    rows = table_rows(source, labelled, provenance_of(labelled).options, "count", names_a_count).rows
    if "day" not in rows.columns:
        raise InputError("The past has no dates. Give it the columns location, feature, reference_date and count.")
    rows = _with_positions(_with_positions(rows, "location", labelled.locations), "feature", labelled.features)
    if rows.is_empty():
        raise InputError(
            f"The past has no row for any series of the reports, such as {labelled.locations[0]}, "
            f"{labelled.features[0]}. Give it the labels that the reports have."
        )
    if (twice := rows.filter(pl.len().over("location", "feature", "day") > 1)).height:
        location, feature, day = twice.select("location", "feature", "day").row(0)
        raise InputError(
            f"The past has two totals for {labelled.locations[location]}, {labelled.features[feature]}, "
            f"{as_dates(day)}. Keep the final one."
        )
    own_step = infer_step(rows["day"].unique().sort().to_numpy())
    if usual_days(own_step) > usual_days(timeline.step):
        raise InputError(f"The past is by {own_step}, but the reports by {timeline.step}. Give it by {timeline.step}.")

    dates = timeline.steps_named(rows["day"].to_numpy())
    spacings = np.diff(np.unique(dates))
    if spacings.size > 1 and spacings.min() > timeline.stride:
        raise InputError(
            f"The past's dates are {spacings.min()} {timeline.step}s apart or more. Give it by {timeline.step}."
        )
    if own_step == "day" and timeline.step == "week" and not provenance_of(labelled).aggregated:
        warn(
            f"The past's days were summed into weeks that begin on the reports' dates, such as {labelled.dates[0]}. "
            "If those dates end their weeks, give the past by week."
        )
    first = int(np.clip(dates.min(), -int(n_years * usual_days("year") / usual_days(timeline.step)), 0))
    check_memory((counts.n_dates - first) * counts.n_series, "dates of the past")
    rows = rows.select(
        "value", date=pl.Series(dates) - first, series=pl.col("location") * counts.n_features + pl.col("feature")
    )
    sums = rows.filter(pl.col("date").is_between(0, counts.n_dates - first - 1)).group_by("date", "series").sum()
    totals = np.full((counts.n_dates - first, counts.n_series), np.nan)
    totals[sums["date"].to_numpy(), sums["series"].to_numpy()] = sums["value"].to_numpy()
    return totals
