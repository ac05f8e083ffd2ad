"""A table of expected loss ratios, which is keyed as a table of exposure is."""

from typing import Any

import numpy as np
import polars as pl

from mtc_fast._types import Ints
from mtc_fast.errors import InputError, listing, warn
from mtc_fast.io.keyed.exposure import as_labels_of
from mtc_fast.io.keyed.grain import first_days, table_grain
from mtc_fast.io.keyed.tables import YEARS, Keyed, table_rows
from mtc_fast.io.names import key
from mtc_fast.limits import MOST_FACTOR
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.loss_ratios import LEAST_PERCENTAGE, LossRatios
from mtc_fast.timeline import Timeline, as_dates, shifted, usual_days

_ROLE = "loss_ratio"


def _is_named(name: str) -> bool:
    return "lossratio" in key(name) or key(name) in ("ratio", "lr", "elr", "ielr", "apriori")


def _with_index(source: Any) -> Any:
    """Name the index of a pandas frame if it holds labels or years, so that it becomes a key."""
    if not hasattr(source, "rename_axis") or list(source.index.names) != [None]:
        return source
    is_key = all(isinstance(label, str) or label in YEARS for label in source.index)
    return source.rename_axis("the index") if is_key else source


def _warn_of_other_periods(days: Ints, starts: Ints, step: str) -> None:
    """Warn if the dates name periods that lie otherwise than the steps, beginning on ``starts``, that they went to."""
    own = Timeline(int(days[0]), step)
    if own.holds(days) and own.by_first_days().start != starts[0]:
        warn(
            f"The loss ratios' {step}s begin on other days than the reports', so that of {as_dates(days[0])} went to "
            f"the {step} from {as_dates(starts[0])}. To be sure of the match, date each as the results do."
        )


def _periods(given: Keyed, days: Ints, timeline: Timeline) -> tuple[Ints, Ints]:
    """Return the first day of the period that each day stands for, and the first day after it."""
    distinct, rows = np.unique(days, return_inverse=True)
    is_as_written = given.written and (not given.is_dated or Timeline(int(distinct[0]), given.written).holds(distinct))
    grain = str(given.written) if is_as_written else table_grain(distinct, None, None, timeline)
    starts = first_days(distinct, grain, timeline)
    if grain == timeline.step and timeline.has_long_steps:
        _warn_of_other_periods(distinct, starts, grain)
    if usual_days(grain) < usual_days(timeline.step):
        if np.unique(timeline.steps(starts)).size < starts.size:
            raise InputError(f"The loss ratios are by {grain}, but the reports by {timeline.step}. Give one for each.")
        grain = timeline.step
        starts = timeline.by_first_days().days(timeline.steps(starts))
    return starts[rows], shifted(starts, 1, grain)[rows]


def _check_values(rows: pl.DataFrame, splitting: tuple[str, ...]) -> None:
    if rows.is_empty():
        raise InputError("The table of loss ratios holds none. Give it a column loss_ratio, with numbers such as 0.65.")
    if not rows["value"].is_between(0, MOST_FACTOR).all():
        raise InputError("A loss ratio in the table is negative or past the limit. Give shares, such as 0.65.")
    keys = [name for name in rows.columns if name != "value"]
    if (twice := rows.filter(pl.len().over(keys or pl.lit(0)) > 1)).height:
        first = twice.row(0, named=True)
        where = ", ".join(str(as_dates(first[name])) if name == "day" else first[name] for name in keys)
        told_apart = f", or name {listing(splitting)} as the reports do" if splitting else ""
        raise InputError(f"There are two loss ratios for {where or 'the whole table'}. Keep one{told_apart}.")


def _warn_of_other_labels(rows: pl.DataFrame, labelled: Labelled) -> None:
    for name, labels in (("location", labelled.locations), ("feature", labelled.features)):
        if name in rows.columns and (others := sorted(set(rows[name]) - set(labels))):
            warn(f"The reports have no {name} {listing(others)}, so those loss ratios are not used. Check the labels.")


def _warn_of_percentages(values: list[float]) -> None:
    least = min(values)
    most = max(values)
    if most > LEAST_PERCENTAGE and 0 < least < 1:
        warn(f"The loss ratios range from {least:g} to {most:g}. If one is a percentage, give it as a share.")


def _warn_of_unused(unused: tuple[str, ...]) -> None:
    if unused:
        warn(
            f"The loss ratios hold whatever the table says in {listing(unused)}. If that should choose the series or "
            "dates, name it location, feature or date, and give it the reports' labels. Otherwise remove it."
        )


def read_loss_ratios(source: Any, labelled: Labelled) -> LossRatios:
    """Read a file or a frame with any of location, feature and date. A row with a blank ratio is left out."""
    options = provenance_of(labelled).options
    given = table_rows(_with_index(source), labelled, options, _ROLE, _is_named)
    rows = as_labels_of(given.rows, labelled, options.count).drop_nans("value").unique(maintain_order=True)
    _check_values(rows, given.splitting)
    labels = (rows[name].to_list() if name in rows.columns else None for name in ("location", "feature"))
    table = LossRatios(rows["value"].to_list(), *labels)
    if "day" in rows.columns:
        starts, ends = _periods(given, rows["day"].to_numpy(), labelled.timeline.of_periods())
        table = table._replace(starts=starts.tolist(), ends=ends.tolist())
    if np.isnan(table.on(labelled.axes)).all():
        raise InputError(
            f"The table of loss ratios has no row for any series and date of the reports, such as "
            f"{labelled.locations[0]}, {labelled.features[0]}, {labelled.dates[-1]}. Check its labels and dates."
        )
    _warn_of_other_labels(rows, labelled)
    _warn_of_unused(given.unused)
    _warn_of_percentages(rows["value"].to_list())
    return table
