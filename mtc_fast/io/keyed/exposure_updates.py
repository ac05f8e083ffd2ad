"""The warnings on a later exposure that may not go with the stored one."""

import numpy as np

from mtc_fast.errors import listing
from mtc_fast.io.names import exposure_kind, name_other_measures, names_a_change
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.reports.exposure import KEYS, Exposure
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.schedule import AMOUNT, Schedule, filled_in
from mtc_fast.timeline import as_dates, usual_days

# An amount that differs by this factor may be that of another period, which is three times as long or as short.
_OTHER_PERIOD = 2.5
# For half-years this will do, since a year is only twice as long.
_WHOLE_YEAR = 1.7
# Two values of exposure that differ by less than this share are the same.
_ROUNDING = 1e-3
# Where the dates leave no such doubt, it takes this factor.
_OTHER_SCALE = 3.5
# A column that restates a value by this factor is in another unit.
_OTHER_UNIT = 50.0


def check_later_strata(schedule: Schedule, stored: Exposure) -> None:
    by = listing(schedule.form.strata)
    earlier = next(filter(schedule.continues, stored.schedules), None)
    if earlier is None:
        add_warning(
            f"The new exposure is by {by}, in another form than the stored one, which it replaces. If it lacks some "
            "strata, it is too low: give all of them in a table, or fit afresh."
        )
    elif not earlier.has_passing_strata and (new := sorted(set(schedule.labels[2]) - set(earlier.labels[2]))):
        add_warning(
            f"The exposure has the new {by} {listing(new)}, which adds to the stored ones. If it was only renamed, it "
            "counts twice: use the stored label."
        )


def _check_scale(schedule: Schedule, kind: str | None, stored: Exposure) -> None:
    """Warn of a table whose first values are on another scale than the stored ones, as those of another period are."""
    earlier = next(filter(schedule.continues, stored.schedules), None)
    if earlier is None or schedule.form.grain is None:
        return
    after = earlier.restated(schedule)
    is_first = after.starts == schedule.starts[0]
    before = filled_in(earlier.restated(schedule._replace(values=schedule.values * np.nan)).values)[:, is_first]
    given = earlier._replace(values=earlier.values * np.nan).restated(schedule).values[:, is_first]
    new, old = (each[(given > 0) & (before > 0)].sum() for each in (given, before))
    is_lone_date = kind == AMOUNT and schedule.starts.size == 1 and not schedule.written
    other_period = _WHOLE_YEAR if schedule.form.grain == "half-year" else _OTHER_PERIOD
    if max(new, old) > (other_period if is_lone_date else _OTHER_SCALE) * min(new, old):
        add_warning(
            f"The new exposure of {as_dates(schedule.starts[0])} was taken for that of one {schedule.form.grain}, but "
            "is far larger or smaller than the stored one. Give it in the same unit. If it is for another "
            "period, write the date as that period, such as 2024, 2024-Q1 or 2024-01."
        )


def _check_lone_date(schedule: Schedule, stored: Exposure) -> None:
    """Warn of a table of one day, whose period neither its form nor the stored exposure tells."""
    grain = schedule.form.grain
    is_lone = grain is not None and schedule.starts.size == 1 and not schedule.written
    if is_lone and all(each.form.grain != grain for each in stored.schedules):
        add_warning(
            f"The new exposure was taken for the {grain} of {as_dates(schedule.starts[0])} alone, and the others keep "
            "the stored one. To change more, write the date as a longer period, such as 2024, or leave it out."
        )


def _check_part_of_a_period(schedule: Schedule, stored: Exposure) -> None:
    """Tell of amounts that restate only some parts of a longer stored period."""
    earlier = next(filter(schedule.continues, stored.schedules), None)
    given = schedule.starts if earlier is None else np.union1d(earlier.starts, schedule.starts)
    grain = str(schedule.form.grain)
    for longer in stored.schedules:
        if longer.form.grain is None or usual_days(longer.form.grain) <= usual_days(grain):
            continue
        periods, n_given = np.unique(longer.periods.steps(given), return_counts=True)
        is_partial = n_given < int(usual_days(longer.form.grain) / usual_days(grain) + _ROUNDING)
        starts = longer.periods.days(np.intersect1d(periods[is_partial], longer.periods.steps(schedule.starts)))
        for start in np.intersect1d(starts, longer.starts)[:1]:
            add_notes(
                f"The new exposure has only some {grain}s of the {longer.form.grain} of {as_dates(start)}. The others "
                f"keep an even share of its stored amount. To replace that, give every {grain} of it."
            )


def check_later(exposure: Exposure, name: str, labelled: Labelled, stored: Exposure, is_declared: bool) -> None:
    """Warn of a new exposure that does not go with the stored one."""
    (schedule,) = exposure.schedules
    step = labelled.timeline.step
    if stored.kind not in (None, exposure.kind) and not is_declared:
        add_warning(
            f"The stored exposure was of the kind {stored.kind}. After {name!r}, all of it is taken as {exposure.kind}."
        )
    elif names_a_change(name) and not names_a_change(stored.name):
        add_warning(f"{name!r} has replaced the stored values of its dates. If it adds to them, give the sums.")
    elif name_other_measures(name, stored.name):
        add_warning(
            f"The new exposure is {name!r}, but the stored one {stored.name!r}. Dates that it does not restate keep "
            "the stored values, so give it for all dates."
        )
    if stored.by_old_rule and schedule.form.grain not in (None, step):
        old_kind = stored.kind_of(schedule, step)
        if (exposure.kind or exposure_kind(name) or old_kind) != old_kind:
            taken = "The new one was not, so they may differ in scale" if exposure.kind else "So is the new one"
            add_warning(
                f"The stored exposure is from an earlier release, which would take {name!r} as of the kind {old_kind}. "
                f"{taken}. For rates that follow its true kind, fit afresh."
            )
    if not schedule.form.is_column:
        _check_scale(schedule, exposure.kind, stored)
        _check_lone_date(schedule, stored)
    if exposure.kind == AMOUNT and schedule.form.grain and not schedule.form.is_column:
        _check_part_of_a_period(schedule, stored)
    if schedule.form.grain is None and any(each.form.grain and not each.is_constant for each in stored.schedules):
        add_warning(
            f"The new exposure has no dates, so it replaces the stored values of every {step}. If it is for the latest "
            "alone, go back to the model before, and give it a date."
        )
    is_restated = any(
        np.isin(schedule.starts[(schedule.values == 0).any(axis=0)], each.starts).any() for each in stored.schedules
    )
    if is_restated and not (schedule.knows_zeros or schedule.form.is_column):
        add_warning("The new exposure has zeros, which mean unknown. Where a value is stored for them, it was kept.")
    by_feature = {"feature" in each.form.keys for each in (schedule, *stored.schedules)}
    if len(by_feature) > 1 and len(labelled.features) > 1 and not any(map(schedule.continues, stored.schedules)):
        add_warning(
            "Only some of the exposure is by feature. Each feature now has the shared values as its own, and a sum "
            "over features adds them up. To avoid that, give the exposure by the same keys as before."
        )


def check_shared(labelled: Labelled, stored: Labelled) -> None:
    """Warn of a second location or feature that takes an exposure which was given when there was only one."""
    keys = {key for schedule in stored.exposure.schedules for key in schedule.form.keys} if stored.exposure else None
    for key, before, now in zip(KEYS, stored.counts.shape, labelled.counts.shape, strict=False):
        if keys is not None and key not in keys and before == 1 < now:
            add_warning(
                f"The stored exposure is not by {key}, so each new {key} has all of it. If it is that of the first "
                f"alone, give it by {key}."
            )


def check_outdated(exposure: Exposure, last_report: int, stored: Labelled) -> None:
    """Warn of a column that changes stored values, if it may be older than they are, or in another unit.

    It may be older if its rows end before the stored ones do, or if the values came from a table.
    """
    if stored.exposure is None or not any(schedule.form.is_column for schedule in exposure.schedules):
        return
    is_late = last_report < provenance_of(stored).last_report
    may_be_older = is_late or not all(schedule.form.is_column for schedule in stored.exposure.schedules)
    before, after = (each.on(stored.axes) for each in (stored.exposure, stored.exposure.updated(exposure)))
    if (np.maximum(after / before, before / after) > _OTHER_UNIT).any():
        add_warning("The column of exposure has replaced stored values by ones on another scale. Give it in one unit.")
    elif may_be_older and (np.abs(after - before) > _ROUNDING * before).any():
        source = "later deliveries" if is_late else "a table"
        add_warning(f"The column of exposure has replaced values from {source}. If those were right, give them again.")
