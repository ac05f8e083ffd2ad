"""The note on how exposure was taken, and the warnings where it could be taken otherwise."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import listing
from mtc_fast.io.keyed.exposure_updates import check_later, check_later_strata
from mtc_fast.io.keyed.tables import Keyed
from mtc_fast.io.names import key, names_a_multiple
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.io.values.keys import STRATUM
from mtc_fast.io.values.spellings import loosely, names_a_total
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import option
from mtc_fast.reports.schedule import AMOUNT, LEVEL, Schedule
from mtc_fast.timeline import MONTHS, Timeline, as_dates, month_of, usual_days

_AS_A_TABLE = "give the exposure as a table of its own"
_MONTHS_A_YEAR = 12
# A day of the month up to this one could also be a month.
_LAST_AMBIGUOUS_DAY = 12
# Months differ in length by up to this share.
_UNEVEN = 0.1
# Amounts to date show in this many periods. Their changes differ by less than the factor, and they grow by more.
_TELLING_PERIODS = 6
_EVEN = 3.0
# A subtotal is the sum of its parts to within this share.
_ROUNDING = 1e-3
_FEWEST_WITH_SUBTOTAL = 3
_STAND_INS = [10.0**digits - 1 for digits in range(5, 10)]
_PERIOD_WORDS = {
    "year": "annual|yearly|peryear|(rolling|trailing|last)(12|twelve|4q|year)|^ltm|^ttm|ltm$|ttm$",
    "quarter": "quarterly",
    "month": "monthly",
    "week": "weekly",
    "day": "daily",
}


def _brought(schedule: Schedule, kind: str, step: str) -> str:
    """Say how a schedule is brought to the steps."""
    grain = schedule.form.grain
    if grain is None:
        return f"holds in every {step}"
    if grain == step:
        return f"is by {step}"
    by = f"is by {grain} from {as_dates(schedule.starts[0])}, and each {step} has"
    if usual_days(grain) > usual_days(step):
        return f"{by} {'the value' if kind == LEVEL else 'its share'} of its {grain}"
    return f"{by} the {'mean' if kind == LEVEL else 'sum'} of its {grain}s"


def _changes(schedule: Schedule) -> Bools:
    """Mark the periods, from the second on, in which any value differs from the one before."""
    return np.any(np.abs(np.diff(schedule.values, axis=1)) > 0, axis=0)


def _is_yearly(schedule: Schedule) -> bool:
    """Tell whether values by shorter periods change, but only ever in the same month of the year."""
    has_changed = _changes(schedule)
    months = month_of(schedule.starts[1:][has_changed])
    is_telling = months.size > 1 or (months % _MONTHS_A_YEAR == 0).any()
    return bool(is_telling and not has_changed.all() and (np.diff(months) == _MONTHS_A_YEAR).all())


def _is_monthly(schedule: Schedule) -> bool:
    """Tell whether values by days or weeks change several times, but only ever when a new month begins."""
    has_changed = _changes(schedule)
    is_new_month = np.diff(month_of(schedule.starts)) > 0
    return bool(has_changed.sum() > 2 and is_new_month[has_changed].all() and not has_changed.all())


def _accumulates(schedule: Schedule) -> bool:
    """Tell whether the values rise by about their first one in each period of a year, as amounts to date do."""
    if schedule.form.grain not in MONTHS or schedule.starts.size < _TELLING_PERIODS:
        return False
    sums = np.nansum(schedule.values, axis=0)
    restarts = np.diff(sums, prepend=np.inf) < 0
    amounts = np.where(restarts, sums, np.diff(sums, prepend=0))[1:]
    is_yearly = (np.diff(month_of(schedule.starts[restarts][1:])) == _MONTHS_A_YEAR).all()
    is_even = _EVEN * amounts.min() > amounts.max() and sums.max() > _EVEN * np.median(amounts)
    return bool(is_yearly and restarts[1:].any() and is_even)


def _doubt_of_kind(exposure: Exposure, name: str, step: str, n_days: int) -> str:
    """Return the warning for an exposure whose kind the user has not given, or "" if it leaves no doubt."""
    (schedule,) = exposure.schedules
    grain = schedule.form.grain
    is_repeated_in_steps = schedule.form.is_column and grain == step and n_days > schedule.starts.size
    as_level, as_amount = (option("exposure_kind", kind) for kind in (LEVEL, AMOUNT))
    if exposure.kind is None and (is_repeated_in_steps or grain not in (None, step)):
        taken = "a level" if is_repeated_in_steps or exposure.kind_of(schedule, step) == LEVEL else "an amount"
        return (
            f"The name {name!r} does not tell the kind of exposure, and it was taken as {taken}. If it holds through "
            f"a period, as a population does, give {as_level}. If it adds up over time, as premium does, {as_amount}."
        )
    if exposure.kind == AMOUNT and (re.search("ytd|todate|^cum", key(name)) or _accumulates(schedule)):
        return f"{name!r} looks like running totals, but each value was taken as that of one {grain or step} alone."
    stated = next((period for period, words in _PERIOD_WORDS.items() if re.search(words, key(name))), grain or step)
    if exposure.kind == AMOUNT and stated != (grain or step):
        return (
            f"Each value of {name!r} was taken as that of a {grain or step}. If it is that of a {stated}, "
            f"{_AS_A_TABLE}, by {stated}. If not, give {as_amount}."
        )
    if exposure.kind != AMOUNT or not schedule.form.is_column:
        return ""
    if is_repeated_in_steps:
        return (
            f"The exposure {name!r} is the same on all dates of each {step}, and was taken as that of the {step}. "
            f"If it is that of each date, give {as_amount}. If it is right, give {as_level}, or {_AS_A_TABLE}."
        )
    if grain != step and schedule.is_constant:
        return (
            f"The exposure {name!r} never changes, and was taken as that of each {grain}, so it adds up in a {step}. "
            f"If that is right, give {as_amount}. If it is that of the whole {step}, give {as_level}."
        )
    if grain != "year" and _is_yearly(schedule):
        period = "year"
    elif grain not in MONTHS and _is_monthly(schedule):
        period = "month"
    else:
        return ""
    return (
        f"The exposure {name!r} changes only once a {period}, but was taken as that of each {grain}. If that is "
        f"right, give {as_amount}. If it is that of the whole {period}, {_AS_A_TABLE}, by {period}."
    )


def check_dates(given: Keyed, days: Ints, grain: str, timeline: Timeline, kind: str | None) -> None:
    """Warn of a table whose ``days`` may stand for other periods than they were taken for."""
    usual = usual_days(grain)
    if odd := [length for length in given.lengths if abs(length - usual) > _UNEVEN * usual + 1]:
        add_warning(
            f"Each row of the exposure was taken for one {grain}, but by its two dates one spans {odd[0] + 1} days. "
            "Give it by periods of one length."
        )
    months = month_of(days)
    is_early_in_january = (months % _MONTHS_A_YEAR == 0) & (month_of(days - _LAST_AMBIGUOUS_DAY) < months)
    if grain == "day" and days.size > 2 and is_early_in_january.all():
        add_warning(
            "The exposure's dates all lie in the first twelve days of January. If they are months, whose day and month "
            "stand the other way round than in the reports, write them as 2024-03."
        )
    gaps = np.diff(days)
    if grain in MONTHS and gaps.size and gaps[-1] < (1 - _UNEVEN) * usual and (given.is_by_ends or kind == AMOUNT):
        add_warning(
            f"The exposure's last date, {as_dates(days[-1])}, is less than a {grain} after the one before, but was "
            f"taken for a whole {grain}. If it is for a part of one, give the value of the whole."
        )
    if grain == timeline.step == "week" and not timeline.holds(days) and days.size > 1:
        add_warning(
            "The exposure's weeks are dated on another day than the reports', and each was matched with the week that "
            "begins before it. If the reports' dates end their weeks, give the exposure those dates."
        )
    own_start = Timeline(int(days[0]), grain).by_first_days().start
    is_astride = grain == timeline.step != "week" and not timeline.by_first_days().holds(np.array([own_start]))
    if (
        is_astride
        and kind != LEVEL
        and (given.written != grain or given.is_dated)
        and Timeline(int(days[0]), grain).holds(days)
    ):
        add_warning(
            f"The exposure's {grain}s begin on other days than the reports', such as {as_dates(own_start)}, and each "
            f"was taken for the {grain} in which its date falls. If that is wrong, give it by the reports' {grain}s."
        )
    is_plain = given.is_by_ends or (grain == "year" and kind == LEVEL)
    if given.written and not is_plain and usual_days(given.written) < usual_days(grain):
        add_warning(
            f"The exposure's dates are written as {given.written}s, but lie a {grain} apart, so each was taken for "
            f"the {grain} that it begins. If that is right, write them as days. If not, list every {given.written}."
        )


def check_against_reports(schedule: Schedule, strata: Mapping[str, set[str]], stored: Exposure | None) -> None:
    """Warn if a first table of exposure and the reports do not have the same ``strata``."""
    for name, values in strata.items():
        if stored or (held := schedule.values_in(key(name))) is None:
            continue
        given = set(held)
        if lacking := sorted(value for value in values if loosely(value) not in given):
            add_warning(
                f"The exposure has no {name} {listing(lacking)}, which the reports have, so it is too low. Add it."
            )
        elif idle := sorted(given - set(map(loosely, values))):
            add_warning(
                f"The exposure includes {name} {listing(idle)}, for which the reports have no row. If they leave it "
                "out, remove it from the exposure too."
            )


def _subtotal(rows: pl.DataFrame, column: str) -> str | None:
    """Find a stratum whose exposure is the sum of at least two others'."""
    sums = rows.group_by(column).agg(pl.col("value").sum()).filter(pl.col("value") > 0).sort("value")
    if sums.height < _FEWEST_WITH_SUBTOTAL:
        return None
    label, largest = sums.row(-1)
    return label if abs(sums["value"][:-1].sum() - largest) < _ROUNDING * largest else None


def check_table(given: Keyed, rows: pl.DataFrame, strata: Mapping[str, set[str]]) -> None:
    """Tell of a table's unused columns, and warn of its subtotals. ``strata`` are the reports' own."""
    if unused := [name for name in given.unused if name not in given.splitting and not name.startswith("unnamed")]:
        add_notes(f"The exposure takes no account of {listing(unused)} in its table.")
    for column in (name for name in rows.columns if name.startswith(STRATUM)):
        by = column.removeprefix(STRATUM)
        label = None if by in map(key, strata) else _subtotal(rows, column)
        if label is not None and not names_a_total(loosely(label)):  # which has a warning of its own
            add_warning(f"The exposure of {label!r} in {by} is the sum of the others. If it is a total, remove it.")


def _has_short_lives(schedule: Schedule, kind: str | None, labelled: Labelled) -> bool:
    """Tell whether some line of a column begins late or ends early.

    A level is carried over the incomplete dates, whose rows may be yet to come.
    """
    is_outside = schedule.outside_lives(~np.isnan(schedule.values))
    if kind == LEVEL:
        first_incomplete = labelled.timeline.by_first_days().days(labelled.counts.n_dates - labelled.counts.max_delay)
        is_outside = is_outside[:, schedule.starts < first_incomplete]
    return bool(is_outside.any())


def _check_strata(schedule: Schedule, kind: str | None, labelled: Labelled) -> None:
    """Warn of strata whose sum may not be the whole exposure."""
    stored = labelled.exposure
    by = listing(schedule.form.strata)
    strata = schedule.labels[2]
    if totals := [label for label in strata if any(map(names_a_total, label.split("/"))) and len(strata) > 1]:
        add_warning(f"The exposure of {totals[0]!r} in {by} looks like the sum of the others. Remove its rows.")
    if stored:
        if not (stored.by_old_rule and schedule.form.is_column):  # which has a warning of its own
            check_later_strata(schedule, stored)
        return
    n_series = np.unique(schedule.lines[:2], axis=1).shape[1]
    n_holding = np.bincount(schedule.lines[2], minlength=len(strata))
    lacking = [strata[n] for n in np.flatnonzero((n_holding < n_series) & (2 * n_holding >= n_series))]
    has_short_lives = schedule.form.is_column and _has_short_lives(schedule, kind, labelled)
    keeps_nearest = schedule.form.is_column and (kind == LEVEL or schedule.is_constant)
    is_carried = kind == LEVEL if has_short_lives else keeps_nearest and schedule.has_late_strata
    if is_carried and not schedule.has_passing_strata:
        add_warning(
            f"Some values of {by} have no row for a long time, and keep their nearest exposure meanwhile. If they did "
            f"not exist then, {_AS_A_TABLE}, with 0 for those dates."
        )
    elif has_short_lives or (schedule.has_passing_strata and schedule.form.is_column):
        add_warning(
            f"The values of {by} come and go, so the exposure of each counts only while it has rows. "
            f"If some have exposure but no count, {_AS_A_TABLE}."
        )
    elif lacking and (kind == LEVEL or schedule.form.is_column):
        add_warning(
            f"Some series have no exposure for {listing(list(map(repr, lacking)))} in {by}, which others have, so "
            "their sums may be too low. Give every stratum in a table of exposure, with 0 for one that does not exist."
        )


def tell(
    exposure: Exposure, name: str, labelled: Labelled, is_declared: bool, repeated: Sequence[str], n_days: int
) -> None:
    """Add the note and the warnings on a new exposure of one schedule.

    ``repeated`` names the columns for whose values it was only repeated, and ``n_days`` counts its distinct dates.
    """
    (schedule,) = exposure.schedules
    step = labelled.timeline.step
    stored = labelled.exposure
    form = schedule.form
    kind = exposure.kind_of(schedule, step)
    what = {LEVEL: ", a level,", AMOUNT: ", an amount,", None: ""}[exposure.kind]
    series = f" It is given by {' and '.join(form.keys)}." if form.keys else " All series share it."
    added = f" It adds up over {listing(form.strata)}." if form.strata else ""
    add_notes(
        f"The exposure {name!r}{what} {_brought(schedule, kind, step)}.{series * (labelled.counts.n_series > 1)}{added}"
    )

    is_settled = is_declared or (
        stored is not None and form.is_column and any(map(schedule.continues, stored.schedules))
    )
    is_settled |= stored is not None and stored.by_old_rule
    if not is_settled and (doubt := _doubt_of_kind(exposure, name, step, n_days)):
        add_warning(doubt)
    if stored:
        check_later(exposure, name, labelled, stored, is_declared)
    if exposure.kind == LEVEL and names_a_multiple(name):
        add_warning(f"The name {name!r} suggests thousands or millions, but rates use the numbers as they stand.")
    for value in np.unique(schedule.values[np.isin(schedule.values, _STAND_INS)]):
        add_warning(f"The exposure {value:.0f} was taken as it stands. If it means unknown, leave it empty.")
    if "location" not in form.keys and len(labelled.locations) > 1:
        add_warning(
            f"The exposure {name!r} has no location, so each location has all of it. If it is their sum, split it."
        )
    has_lines = len(labelled.features) > max(len(provenance_of(labelled).options.count), 1)
    if has_lines and "feature" not in form.keys and "premium" in key(name) and not form.is_column:
        add_warning(f"The exposure {name!r} has no feature, so each has all of it. If it is their sum, split it.")
    if repeated:
        remedy = f"{_AS_A_TABLE}" if form.is_column else f"give {option('sum_over', *repeated)}"
        add_warning(
            f"The exposure is the same for each {listing(repeated)}, and was counted once. If it adds up, {remedy}."
        )
    if schedule.is_ledger and step != form.grain and kind == AMOUNT:
        add_warning(
            f"The exposure lists only some {form.grain}s, and the others were taken to have none. If a value is for "
            "a longer time, spread it over its days. Otherwise list the other days as 0."
        )
    if form.strata:
        _check_strata(schedule, exposure.kind, labelled)
