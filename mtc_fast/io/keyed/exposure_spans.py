"""The warnings on an exposure that may be for more or less than the counts are: other places, or other times."""

from collections.abc import Mapping

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import listing
from mtc_fast.io.names import key
from mtc_fast.io.notes import add_warning
from mtc_fast.io.values.spellings import loosely
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.schedule import AMOUNT, Schedule
from mtc_fast.timeline import MONTHS, as_dates, month_of, usual_days

# A period is only partly covered if at least this share of it is not.
_PARTLY = 0.2
# An amount is that of a part of its period if it is within this share of what that part would have.
_PRO_RATA = 0.15


def _check_repeated(schedule: Schedule, kind: str | None, name: str, labelled: Labelled) -> None:
    """Warn of a column in which every location's values are those of another, where that is hardly chance."""
    is_joined = len(provenance_of(labelled).options.location) > 1
    if len(schedule.labels[0]) < 2 or not (is_joined or (kind == AMOUNT and not schedule.is_constant)):
        return
    peaks = np.fmax.reduce(schedule.values, axis=1)
    by_location = np.zeros(len(schedule.labels[0]))
    np.fmax.at(by_location, schedule.lines[0], peaks)
    if np.unique(by_location, return_counts=True)[1].min() > 1:
        add_warning(
            f"Each location has the same {name!r} as another, and sums add them up. If they share one exposure, split "
            "it, or name the column that tells them apart with --feature."
        )


def _check_last_period(schedule: Schedule, name: str, labelled: Labelled) -> None:
    """Warn if the amount of an unfinished period, which is longer than a step, looks like that of its elapsed part."""
    end = int(labelled.timeline.by_first_days().days(labelled.counts.n_dates))
    position = int(np.searchsorted(schedule.starts, end)) - 1
    if position < 1 or usual_days(str(schedule.form.grain)) <= usual_days(labelled.timeline.step):
        return
    elapsed = (end - schedule.starts[position]) / usual_days(str(schedule.form.grain))
    before, last = np.nansum(schedule.values[:, position - 1 : position + 1], axis=0)
    if elapsed < 1 - _PARTLY and abs(last - elapsed * before) < _PRO_RATA * elapsed * before:
        grain = schedule.form.grain
        add_warning(
            f"The last {grain}'s {name!r} looks like that of its elapsed part, but was spread over the whole {grain}. "
            f"If so, its rates are too high and its reserves too low. Give the amount of the whole {grain}."
        )


def _check_year_names(schedule: Schedule, name: str, labelled: Labelled) -> None:
    """Warn of single years that go past the reports' fiscal years, and so may be those in which they end."""
    years = labelled.timeline.by_first_days()
    is_fiscal = years.step == "year" and month_of(years.start) % MONTHS["year"] != 0
    if is_fiscal and schedule.starts[-1] >= years.days(labelled.counts.n_dates):
        add_warning(
            f"Each year of {name!r} was taken for the fiscal year that begins in it. If it names the one that ends in "
            "it, or to confirm the other, write both years, as in 2023/24."
        )


def check_spans(exposure: Exposure, name: str, labelled: Labelled, is_by_single_years: bool) -> None:
    """Check a new exposure of one schedule against the reports."""
    (schedule,) = exposure.schedules
    if schedule.form.is_column:
        if labelled.exposure is None:
            _check_repeated(schedule, exposure.kind, name, labelled)
    elif exposure.kind == AMOUNT and schedule.form.grain:
        _check_last_period(schedule, name, labelled)
    if is_by_single_years:
        _check_year_names(schedule, name, labelled)


def check_counted_strata(schedule: Schedule, counted: Mapping[tuple[str, str], Ints], is_first: bool) -> None:
    """Warn of a stratum whose amount is taken as 0 in a period in which it has counts, and the others have exposure.

    ``counted`` gives the reference dates with counts, by column and value. In a first schedule, a stratum has 0 before
    its first value.
    """
    for (name, value), days in counted.items():
        if (held := schedule.values_in(key(name))) is None:
            continue
        is_own = (np.array(held) == loosely(value))[schedule.lines[2]]
        own = np.fmax.reduce(schedule.values[is_own], axis=0, initial=np.nan)
        is_zero = (own == 0) | (is_first & is_own.any() & np.logical_and.accumulate(np.isnan(own)))
        is_zero &= (schedule.values > 0).any(axis=0)
        has_counts = np.isin(schedule.periods.steps(schedule.starts), schedule.periods.steps(days))
        if dates := as_dates(schedule.starts[is_zero & has_counts]).astype(str).tolist():
            add_warning(
                f"The exposure of {name} {value!r} was taken as 0 on {listing(dates)}, though it has counts then. So "
                "the sum is too low. Give its exposure, or keep that column apart with --feature."
            )
