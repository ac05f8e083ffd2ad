"""`Reports`, the public container of labelled counts."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts import arrays, subsets
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.limits import check_history
from mtc_fast.counts.store.packing import FORMATS
from mtc_fast.errors import InputError, one_of
from mtc_fast.notebook import summary_html
from mtc_fast.reports.exposure import Exposure, schedule_of_array
from mtc_fast.reports.groupings import NO_GROUP
from mtc_fast.reports.labelled import Labelled, last_step_by
from mtc_fast.timeline import STEPS, Date, Timeline, as_day
from mtc_fast.timeline.holidays import Holidays


def _labels(name: str, labels: Iterable[object] | None, size: int) -> tuple[str, ...]:
    if not isinstance(labels, Iterable | None):
        raise InputError(f"{name} must be a list of {size} labels, not {labels!r}.")
    texts = tuple(map(str, range(size) if labels is None else [labels] if isinstance(labels, str) else labels))
    if len(texts) != size:
        raise InputError(f"There are {len(texts)} labels in {name}, but the array has {size}. Give one for each.")
    if len(set(texts)) < size:
        raise InputError(f"{name} holds {Counter(texts).most_common(1)[0][0]!r} twice. Labels must differ.")
    return texts


@dataclass(frozen=True, repr=False, eq=False)
class Reports:
    """Counts by location, feature, reference date and delay, as far as they have been reported.

    Make one with `read_reports` or `Reports.from_array`. It never changes.

    Attributes
    ----------
    locations, features : tuple of str
        The labels of the first two axes.
    dates : array of datetime64
        The reference dates.
    step : {"day", "week", "month", "quarter", "half-year", "year"}
        The spacing of the dates, and the unit of the delays.
    max_delay : int
        The last delay that counts toward a total.
    shape : tuple of int
        The numbers of locations, features, dates and delays.
    reported : array (location, feature, date)
        The totals so far.
    exposure : array (location, feature, date) or None
        Premium, members or population, with NaN where it is unknown.
    groups : dict of str to tuple of str
        For each way to group the locations, the group of each location.
    notes : tuple of str
        What was read, and what was left out.

    Examples
    --------
    >>> reports = Reports.from_array([[[[5, 2], [4, 1], [7, 0]]]], start="2024-01-06")
    >>> reports.reported
    array([[[7., 5., 7.]]])
    """

    _labelled: Labelled

    @classmethod
    def from_array(
        cls,
        counts: Any,
        locations: Iterable[object] | None = None,
        features: Iterable[object] | None = None,
        start: Date = "2018-01-07",
        step: str = "week",
        *,
        format: str = "auto",
        holidays: Any = None,
        exposure: Any = None,
    ) -> "Reports":
        """Make reports from an array of increments.

        Parameters
        ----------
        counts : array, masked array or sparse tensor of shape (location, feature, date, delay)
            What was added to each date's total at each delay. NaN and masked cells are unknown. Cells that are not yet
            reported are ignored, whatever they hold.
        locations, features : sequence, optional
            Labels, which become text. The default is their positions.
        start : date
            The first reference date.
        step : {"day", "week", "month", "quarter", "half-year", "year"}
            The spacing of the dates, and the unit of the delays.
        format : {"auto", "dense", "csf"}
            The storage format. It affects speed alone.
        holidays : str, date or sequence, optional
            As for `read_reports`.
        exposure : array, optional
            Premium, members or population. It broadcasts to (location, feature, date). Zero and NaN are unknown.

        Returns
        -------
        reports : Reports
            The packed counts with their labels.

        Raises
        ------
        InputError
            If the counts cannot be used, labels repeat, or the labels or the exposure do not match the array's shape.

        See Also
        --------
        read_reports : Read reports from a file or a table.

        Examples
        --------
        >>> Reports.from_array([[[[5, 2], [4, 99]]]]).reported
        array([[[7., 4.]]])
        """
        timeline = Timeline(as_day("start", start), one_of("step", step, STEPS))
        one_of("format", format, FORMATS)
        packed = arrays.from_array(counts, format)
        labels = _labels("locations", locations, packed.n_locations), _labels("features", features, packed.n_features)
        labelled = Labelled(packed, *labels, timeline, holidays=Holidays.checked(holidays))
        if exposure is not None:
            labelled = labelled.with_exposure(Exposure((schedule_of_array(exposure, labelled.axes),)))
        return cls(labelled)

    @property
    def locations(self) -> tuple[str, ...]:
        """The labels of the locations."""
        return self._labelled.locations

    @property
    def features(self) -> tuple[str, ...]:
        """The labels of the features."""
        return self._labelled.features

    @property
    def dates(self) -> Array:
        """The reference dates, as an array of datetime64."""
        return self._labelled.dates

    @property
    def step(self) -> str:
        """The spacing of the dates: "day", "week", "month", "quarter", "half-year" or "year"."""
        return self._labelled.timeline.step

    @property
    def max_delay(self) -> int:
        """The last delay that counts toward a total, in steps."""
        return self._labelled.counts.max_delay

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of locations, features, dates and delays."""
        return self._labelled.counts.shape

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on what was read, and what was left out."""
        return self._labelled.notes

    @property
    def reported(self) -> Floats:
        """The totals reported so far, as an array (location, feature, date)."""
        counts = self._labelled.counts
        return counts.series_first(counts.totals)

    @property
    def exposure(self) -> Floats | None:
        """The exposure (location, feature, date), with NaN where it is unknown, or None if none was given."""
        exposures = self._labelled.exposures
        return None if exposures is None else np.broadcast_to(exposures, self.shape[:3]).copy()

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The group of each location, by the name of the grouping."""
        return {
            grouping.name: tuple(grouping.group_of.get(location, NO_GROUP) for location in self.locations)
            for grouping in self._labelled.groupings
        }

    def to_array(self) -> Floats:
        """Unpack the increments into a dense array.

        Returns
        -------
        counts : array (location, feature, date, delay)
            The increments, with NaN where a cell is unknown or not yet reported.

        Examples
        --------
        >>> Reports.from_array([[[[5, 2], [4, 1]]]]).to_array()[0, 0].tolist()
        [[5.0, 2.0], [4.0, nan]]
        """
        return np.concatenate(self._labelled.counts.map(Counts.to_array))

    def as_of(self, date: Date) -> "Reports":
        """Return the reports as they were known on an earlier date.

        Parameters
        ----------
        date : str or date
            The whole of the step in which it falls is kept.

        Returns
        -------
        reports : Reports
            The reports up to that step. The labels stay, except those that joined a table of running totals later and
            brought their history with them.

        Raises
        ------
        InputError
            If the date lies before the first date or the first snapshot, or leaves too short a history.

        Examples
        --------
        >>> reports = Reports.from_array([[[[5, 2], [4, 1], [7, 0]]]], start="2024-01-06")
        >>> reports.as_of("2024-01-13").reported
        array([[[7., 4.]]])
        """
        now = self._labelled
        n_dates = min(last_step_by(now, as_day("as_of", date)) + 1, now.counts.n_dates)
        if n_dates < 1:
            raise InputError(f"as_of is {date}, before the first date, {self.dates[0]}. Choose a later one.")
        check_history(n_dates, self.max_delay)
        absent = now.absent(n_dates)
        if n_dates < now.first_release + 1:
            first = now.dates[now.first_release]
            raise InputError(
                f"as_of is {date}, before the first snapshot, in the {self.step} of {first}. Choose a later one."
            )
        # Repack, so that later data cannot leak in through the choice of storage and its rounding.
        past = now._replace(counts=BlockedCounts.of(now.counts.first(n_dates).apply(Counts.repacked)))
        if n_dates == now.counts.n_dates:
            return Reports(past)
        if now.provenance:
            last_day = int(now.timeline.days(n_dates)) - 1
            past = past._replace(provenance=now.provenance.until(last_day)._replace(late_share=None, n_flat_delays=0))
        if absent.any():
            past = past.without(absent)
            past = past.last(max(n_dates - subsets.first_date(past.counts), self.max_delay + 1))
        return Reports(past._replace(notes=()))

    def _repr_html_(self) -> str:
        return summary_html("Reports", self._labelled.facts(), self.notes)

    def __repr__(self) -> str:
        return f"Reports(shape={self.shape}, step={self.step!r}, from {self.dates[0]} to {self.dates[-1]})"


def unwrap(reports: Reports) -> Labelled:
    """Return the `Labelled` inside a `Reports`, which the rest of the package works with."""
    return reports._labelled
