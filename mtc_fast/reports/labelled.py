"""`Counts` with their labels, dates, exposure and notes."""

import itertools
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts import subsets
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import InputError, listing, warn
from mtc_fast.kernels.fold import SIZE
from mtc_fast.reports.exposure import Axes, Exposure
from mtc_fast.reports.groupings import Grouping
from mtc_fast.reports.options import Options, option
from mtc_fast.reports.provenance import Provenance
from mtc_fast.reports.releases import MOST_MOVED
from mtc_fast.timeline import ALWAYS, MONTHS, Timeline, as_dates, begin_months, months_earlier, shifted
from mtc_fast.timeline.holidays import Holidays


def _has_counts(counts: Counts) -> Bools:
    """Mark the series that have a nonzero total on any date."""
    return np.any(counts.totals, axis=0)


def _has_begun(counts: Counts) -> Bools:
    return np.logical_or.accumulate(counts.totals != 0, axis=0)


def _holds_by_delay(counts: Counts) -> Bools:
    """Mark the delays at which any series has a count."""
    return np.any(counts.sums(counts.columns[1], counts.n_delays, SIZE), axis=1)


class Labelled(NamedTuple):
    """What `Reports` holds, as the rest of the package sees it."""

    counts: BlockedCounts
    locations: tuple[str, ...]
    features: tuple[str, ...]
    timeline: Timeline
    notes: tuple[str, ...] = ()
    provenance: Provenance | None = None  # None if the counts came from an array
    holidays: Holidays = Holidays()
    why_no_delays: str = ""  # the message for a table that shows no delays, to which only Naive can be fitted
    exposure: Exposure | None = None
    groupings: tuple[Grouping, ...] = ()

    @property
    def axes(self) -> Axes:
        return Axes(self.locations, self.features, self.timeline, self.counts.n_dates)

    @property
    def exposures(self) -> Floats | None:
        """The exposure as `Exposure.on` gives it for these counts, or None."""
        if self.exposure is None:
            return None
        exposure = self.exposure.on(self.axes)
        is_vacant = self.is_vacant
        return np.where(is_vacant, np.nan, exposure) if is_vacant.any() else exposure

    @property
    def opening_delay(self) -> int:
        """The first delay at which any series has a count."""
        return int(np.argmax(np.any(self.counts.map(_holds_by_delay), axis=0)))

    @property
    def n_unopened(self) -> int:
        """The number of newest dates that no table lists, and at whose ages nothing was ever reported."""
        n_unlisted = self.provenance.n_unlisted if self.provenance else 0
        if not n_unlisted:
            return 0
        is_unexposed = np.ones(self.counts.n_dates, bool)
        for schedule in self.exposure.schedules if self.exposure else ():
            if schedule.form.grain:
                is_unexposed &= schedule.periods.steps(self.axes.edges[:-1]) > schedule.periods.steps(
                    schedule.starts[-1]
                )
        return min(n_unlisted, int(is_unexposed.sum()), self.opening_delay)

    @property
    def n_vacant(self) -> int:
        """The `n_unopened` steps if they are not to be estimated, as after a valuation in March, and otherwise 0."""
        absent = self.provenance and self.provenance.options.absent
        if absent == "zero" or (absent is None and self.timeline.has_long_steps and not _has_ended(self)):
            return self.n_unopened
        return 0

    @property
    def is_vacant(self) -> Bools:
        """Mark the steps for which nothing can come: those between the dates, and the `n_vacant` newest."""
        is_vacant = ~self.timeline.is_dated(self.counts.n_dates)
        is_vacant[self.counts.n_dates - self.n_vacant :] = True
        return is_vacant

    @property
    def unopened_dates(self) -> Bools:
        """Mark the reference dates among the `n_unopened` newest steps."""
        is_dated = self.timeline.is_dated(self.counts.n_dates)
        is_dated[: is_dated.size - self.n_unopened] = False
        return is_dated

    @property
    def has_counts(self) -> Bools:
        """Whether each series (location, feature) has a nonzero total on any date."""
        return np.hstack(self.counts.map(_has_counts)).reshape(self.counts.shape[:2])

    @property
    def has_begun(self) -> Bools:
        """Whether each series has a nonzero total by each date, as (location, feature, date)."""
        return np.hstack(self.counts.map(_has_begun)).T.reshape(self.counts.shape[:3])

    def has_same_exposure(self, other: "Labelled") -> bool:
        """Tell whether the exposure equals that of ``other``, on the series and dates of ``other``."""
        if self.exposure is None or other.exposure is None or self.exposure is other.exposure:
            return self.exposure is other.exposure
        return np.array_equal(self.exposure.on(other.axes), other.exposure.on(other.axes), equal_nan=True)

    def is_same_as(self, before: "Labelled") -> bool:
        """Tell whether nothing that an estimate could depend on has changed since ``before``."""
        return self.counts is before.counts and self.holidays == before.holidays and self.has_same_exposure(before)

    def holds_the_same(self, before: "Labelled") -> bool:
        """Tell whether nothing worth saving has come since ``before``, not even exposure for coming dates."""
        if not self.is_same_as(before) or self.groupings != before.groupings:
            return False
        return self.exposure is None or before.exposure is None or self.exposure.holds_the_same(before.exposure)

    @property
    def is_holiday(self) -> Bools:
        """Whether each date's step holds a holiday."""
        return self.holidays.by_step(self.timeline, self.counts.n_dates)

    @property
    def dates(self) -> Array:
        return as_dates(self.timeline.days(np.arange(self.counts.n_dates)))

    def last(self, n_dates: int | None) -> "Labelled":
        counts = self.counts.last(n_dates)
        return self._replace(counts=counts, timeline=self.timeline.after(self.counts.n_dates - counts.n_dates))

    @property
    def first_release(self) -> int:
        """The step of the first snapshot if that brought a history, and otherwise 0. Nothing was known before it."""
        if self.provenance is None or self.provenance.joined is None:
            return 0
        day = self.provenance.joined[self.provenance.joined > ALWAYS].min(initial=self.provenance.last_report)
        step = int(self.timeline.steps(day))
        if step <= 0:
            return 0
        reported_earlier = np.hstack(self.counts.first(step).map(_has_counts))
        return 0 if (reported_earlier & ~self.absent(step).ravel()).any() else step

    def absent(self, n_dates: int) -> Bools:
        """Mark the series (location, feature) that had not yet brought their history when there were ``n_dates``."""
        if self.provenance is None or self.provenance.joined is None:
            return np.zeros(self.counts.shape[:2], bool)
        return self.provenance.joined >= self.timeline.days(n_dates)

    def without(self, absent: Bools) -> "Labelled":
        """Drop the ``absent`` series, and the labels that no other series has."""
        assert self.provenance is not None
        assert self.provenance.joined is not None
        has_location = ~np.all(absent, axis=1)
        has_feature = ~np.all(absent, axis=0)
        joined = np.where(absent, ALWAYS, self.provenance.joined)[np.ix_(has_location, has_feature)]
        return self._replace(
            counts=subsets.only(self.counts, ~absent),
            locations=tuple(itertools.compress(self.locations, has_location)),
            features=tuple(itertools.compress(self.features, has_feature)),
            provenance=self.provenance._replace(joined=joined, totals=None),
        )

    def names_of(self, marked: Bools) -> list[str]:
        """Name the marked series (location, feature) briefly: whole features, then whole locations, then the rest."""
        whole_features = np.all(marked, axis=0) & (len(self.features) > 1 or len(self.locations) == 1)
        whole_locations = np.all(marked, axis=1) & ~whole_features.all()
        names = list(itertools.compress(self.features, whole_features))
        names += itertools.compress(self.locations, whole_locations)
        others = np.argwhere(marked & ~whole_features & ~whole_locations[:, None])
        return names + [f"{self.locations[location]} ({self.features[feature]})" for location, feature in others]

    def naming(self, preposition: str, marked: Bools, most: int = 5) -> str:
        """Return a phrase such as " from a, b" for the series that are ``marked``, or nothing if all are."""
        names = self.names_of(marked.reshape(self.counts.shape[:2]))
        return "" if marked.all() else f" {preposition} {listing(names, most)}"

    def on_unknown_exposure(self) -> str:
        """Return a message that says which series have counts but no exposure, and when, or an empty string.

        Raise `InputError` if the exposure is unknown everywhere.
        """
        exposure = self.exposures
        if exposure is None or not np.isnan(exposure).any():
            return ""
        schedules = self.exposure.schedules if self.exposure else ()
        is_partly_given = any(each.form.is_column and (each.values > 0).any() for each in schedules)
        if np.isnan(exposure).all() and not is_partly_given:
            raise InputError(
                f"The exposure has no positive value for any series of the reports, such as {self.locations[0]}, "
                f"{self.features[0]}, on {self.dates[-1]}. Give it the reports' labels, and evenly spaced dates. "
                f"If it is split by a column that they lack, add that up with {option('sum_over')}."
            )
        needs_one = self.has_begun & ~self.is_vacant if exposure.shape[2] > 1 else self.has_counts[..., None]
        is_unknown = np.isnan(exposure) & needs_one
        if not is_unknown.any():
            return ""
        which = f" for {listing(self.names_of(np.any(is_unknown, axis=2)))}" if self.counts.n_series > 1 else ""
        when = ""
        forms = [schedule.form for schedule in schedules]
        has_parts = any(form.strata or form.grain not in (None, self.timeline.step) for form in forms)
        in_part = ", wholly or in part" if has_parts else ""
        if exposure.shape[2] > 1:
            when = f" on {listing(self.dates[is_unknown.any(axis=(0, 1))][::-1].astype(str).tolist(), 3)}"
        return f"The exposure is zero or missing{which}{when}{in_part}. Those estimates are made as if it were unknown."

    def with_exposure(self, new: Exposure | None) -> "Labelled":
        """Merge in new exposure, and warn where a series with counts still has none."""
        labelled = self
        if new is not None:
            labelled = self._replace(exposure=new if self.exposure is None else self.exposure.updated(new))
        if message := labelled.on_unknown_exposure():
            warn(message)
            return labelled.with_note(message)
        return labelled

    def with_note(self, note: str) -> "Labelled":
        return self._replace(notes=(*self.notes, note))

    def facts(self) -> dict[str, str]:
        """Return the labels, dates and delays as short texts, for a notebook's summary."""
        facts = {
            "Locations": listing(self.locations),
            "Features": listing(self.features),
            "Dates": f"{self.counts.n_dates:,} {self.timeline.step}s from {self.dates[0]} to {self.dates[-1]}",
            "Delays": f"up to {self.counts.max_delay}",
        }
        if self.groupings:
            facts["Groups"] = listing([grouping.name for grouping in self.groupings])
        return facts if self.exposure is None else facts | {"Exposure": "given"}

    def describe(self) -> str:
        """Describe the size, dates and delays of the counts in one sentence."""
        sizes = zip(self.counts.shape, ("location", "feature", self.timeline.step), strict=False)
        counted = ", ".join(f"{size:,} {noun}{'s' * (size != 1)}" for size, noun in sizes)
        return f"{counted} from {self.dates[0]} to {self.dates[-1]}, with delays up to {self.counts.max_delay}."


def _last_release(labelled: Labelled) -> int:
    """Return the last report day. If a triangle was cut or extended by whole steps, that is its usual one."""
    timeline = labelled.timeline
    provenance = provenance_of(labelled)
    releases = provenance.releases.until(provenance.last_report)
    if not releases.are_valuations(timeline) or not timeline.holds(np.array(provenance.last_report + 1)):
        return provenance.last_report
    n_steps = timeline.steps(provenance.last_report) - timeline.steps(releases.days[-1])
    return int(shifted(releases.days[-1], n_steps, timeline.step))


def valuation_day(labelled: Labelled) -> int:
    """Return the last day that the reports cover. A month, a quarter or a year of reports stands for all of it."""
    timeline = labelled.timeline
    last_report = _last_release(labelled)
    if timeline.step not in MONTHS:
        return last_report
    if months_late := provenance_of(labelled).months_late:
        return int(months_earlier(last_report, -months_late))
    opens, closes = timeline.by_first_days().days(labelled.counts.n_dates - np.array([1, 0])).tolist()
    if last_report - closes >= MOST_MOVED and provenance_of(labelled).releases.are_valuations(timeline):
        return last_report  # of periods that bear their last day, and are first valued some months later
    is_left_out = timeline.has_long_steps and provenance_of(labelled).options.absent == "zero"
    if last_report == opens and is_left_out and labelled.n_unopened:
        return int(opens) - 1  # the valuation precedes the step, as one on 1 January does
    if last_report == opens:
        last_report = closes - 1
    elif begin_months(last_report):
        last_report = int(shifted(last_report, 1, "month")) - 1
    return int(min(last_report, closes - 1))


def last_step_by(labelled: Labelled, day: int) -> int:
    """Return the step in which a day falls. If report days were moved, return the last one valued by then."""
    timeline = labelled.timeline
    if provenance_of(labelled).months_late == 0:
        return int(timeline.steps(day))
    return labelled.counts.n_dates - 1 + int(Timeline(valuation_day(labelled), timeline.step).steps(day))


def _has_ended(labelled: Labelled) -> bool:
    """Tell whether the newest step was over on the valuation day."""
    return valuation_day(labelled) >= int(labelled.timeline.by_first_days().days(labelled.counts.n_dates)) - 1


def future_days(labelled: Labelled, n_steps: int) -> Ints:
    """Return the days that name the next steps. They follow a valuation day that does not end its own step."""
    timeline = labelled.timeline
    n_dates = labelled.counts.n_dates
    if timeline.has_long_steps:
        next_day = valuation_day(labelled) + 1
        if next_day != timeline.by_first_days().days(n_dates) or provenance_of(labelled).months_late:
            return Timeline(next_day, timeline.step).days(np.arange(n_steps))
    return timeline.days(n_dates + np.arange(n_steps))


def provenance_after_array(stored: Labelled) -> Provenance:
    """Return the provenance of counts whose latest step did not come from a table, and so is whole."""
    provenance = stored.provenance or Provenance(Options(), 0, False, None, False)
    return provenance.until(int(stored.timeline.days(stored.counts.n_dates)) - 1)


def provenance_of(stored: Labelled) -> Provenance:
    """Return the stored provenance, or a default one for counts that came from an array."""
    return stored.provenance or provenance_after_array(stored)
