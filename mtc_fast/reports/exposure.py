"""Exposure, such as premium or population. It is kept as it was given, and brought to steps and series for use."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import LARGEST_COUNT, InputError
from mtc_fast.reports.schedule import AMOUNT, LEVEL, Form, Schedule, filled_in, positions
from mtc_fast.timeline import MONTHS, Timeline, month_of, usual_days

KEYS = ("location", "feature")
# A sum over parts of a step is rounded to this many bits, so that equal levels have equal means.
_BITS = 44


class Axes(NamedTuple):
    """The series and the steps to which exposure is brought."""

    locations: Sequence[str]
    features: Sequence[str]
    timeline: Timeline
    n_dates: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.locations), len(self.features), self.n_dates

    @property
    def edges(self) -> Ints:
        """The first day of each step, and that of the step after the last."""
        return self.timeline.by_first_days().days(np.arange(self.n_dates + 1))


def schedule_of_array(given: Any, axes: Axes, is_dated: bool = False) -> Schedule:
    """Check an array that broadcasts to ``axes``, and return it as a schedule.

    It is keyed by each axis that is longer than 1, and with ``is_dated`` by the dates in any case.
    """
    try:
        values = np.ma.asarray(given, np.float64).filled(np.nan)
        np.broadcast_to(values, axes.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"exposure must be numbers that broadcast to (location, feature, date), which is {axes.shape}. "
            "One for each location has the shape (locations, 1, 1)."
        ) from None
    if (values < 0).any() or (values > LARGEST_COUNT).any():
        raise InputError("exposure holds a negative or an infinite number. Fix it, or give NaN if it is unknown.")
    shape = (1,) * (3 - values.ndim) + values.shape
    keys = tuple(key for key, size in zip(KEYS, shape, strict=False) if size > 1)
    labels = [tuple(axis) if size > 1 else ("",) for axis, size in zip(axes[:2], shape, strict=False)]
    grain = axes.timeline.step if is_dated or shape[2] > 1 else None
    return Schedule(
        form=Form(keys, strata=(), grain=grain, is_column=False),
        labels=(*labels, ("",)),
        lines=np.indices((*shape[:2], 1)).reshape(3, -1),
        starts=axes.edges[:-1] if grain else np.zeros(1, np.int64),
        values=np.nan_to_num(values).reshape(-1, shape[2]),
        ranks=np.zeros((1, 1), np.int32),
    )


def _on_series(by_line: Any, series: Ints, schedule: Schedule, axes: Axes, nothing: float) -> Any:
    """Lay out a schedule's values (series, any) as (location or 1, feature or 1, any)."""
    rows = np.full([len(labels) + 1 for labels in schedule.labels[:2]], -1)
    rows[tuple(series)] = np.arange(len(by_line))
    places = [
        positions(wanted, held) if key in schedule.form.keys else [0]
        for key, wanted, held in zip(KEYS, (axes.locations, axes.features), schedule.labels, strict=False)
    ]
    return np.concatenate([by_line, np.full_like(by_line[:1], nothing)])[rows[np.ix_(*places)]]


def _rounded(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS)


def _once_if_repeated(values: Floats) -> Floats:
    """Drop the feature axis of values (location, feature, date) that only repeat along it."""
    largest = np.fmax.reduce(values, axis=1, keepdims=True)
    is_repeated = np.count_nonzero(values > 0, axis=1).max() > 1 and not (values < largest).any()
    return largest if is_repeated else values


class Exposure(NamedTuple):
    """All the exposure that was given. Where schedules overlap, the value that came last holds."""

    schedules: tuple[Schedule, ...]
    kind: str | None = None  # `LEVEL` or `AMOUNT`, or None if neither the user nor the name has settled it
    by_old_rule: bool = False  # whether it was saved by steps before there were kinds, so that names settle none
    name: str = ""  # that of the column which gave the latest values

    def kind_of(self, schedule: Schedule, step: str) -> str:
        """Return the kind by which a schedule is brought to a step.

        If it is not settled, the value of a longer period holds, and those of shorter ones add up.
        """
        if schedule.form.grain is None:
            return LEVEL
        return self.kind or (LEVEL if usual_days(schedule.form.grain) > usual_days(step) else AMOUNT)

    def _step_edges(self, axes: Axes) -> Ints:
        """Return the steps' edges. Rows by week count whole in the month of their date, and so does their exposure."""
        for schedule in self.schedules:
            if schedule.follows_rows and schedule.form.grain == "week" and axes.timeline.step in MONTHS:
                return schedule.periods.days(schedule.periods.steps(axes.edges - 1) + 1)
        return axes.edges

    def _by_step(self, axes: Axes) -> Floats:
        """Bring the schedules to the steps.

        Time is cut into *parts*, each of which lies in one step and in one period of every schedule. A part gets its
        share of its period's amount, or of its step's mean level. A step is unknown if any of its parts is.
        """
        step = axes.timeline.step
        edges = self._step_edges(axes)
        dated = [schedule for schedule in self.schedules if schedule.form.grain]
        cuts = edges
        for schedule in dated:
            first, last = schedule.periods.steps(edges[[0, -1]])
            cuts = np.union1d(cuts, schedule.periods.days(np.arange(first, last) + 1))
        measure = month_of if all(grain in MONTHS for grain in (step, *(s.form.grain for s in dated))) else np.asarray
        lengths = np.diff(measure(cuts))
        heads = np.searchsorted(cuts, edges[:-1])
        step_lengths = np.diff(measure(edges))[np.searchsorted(edges, cuts[:-1], "right") - 1]

        parts = np.full((1, 1, lengths.size), np.nan)
        best = np.full((1, 1, 1), -1, np.int32)
        for schedule in self.schedules:
            kind = self.kind_of(schedule, step)
            periods = schedule.periods.steps(cuts[:-1]) if schedule.form.grain else np.zeros(lengths.size, np.int64)
            wholes = step_lengths
            if kind == AMOUNT:
                wholes = measure(schedule.periods.days(periods + 1)) - measure(schedule.periods.days(periods))
            series, values, ranks = schedule.by_series(periods[0], periods[-1] + 1, kind)
            values = _on_series(values[:, periods - periods[0]] * (lengths / wholes), series, schedule, axes, np.nan)
            ranks = _on_series(ranks[:, periods - periods[0]], series, schedule, axes, -1)
            is_later = ~np.isnan(values) & (np.isnan(parts) | (ranks >= best))
            parts = np.where(is_later, values, parts)
            best = np.where(is_later, ranks, best)
        return parts if lengths.size == axes.n_dates else _rounded(np.add.reduceat(parts, heads, axis=2))

    def _on_strided(self, axes: Axes) -> Floats:
        """Give each reference period's exposure to its first step. The other steps have no counts, and get none."""
        is_dated = axes.timeline.is_dated(axes.n_dates)
        by_period = self.on(axes._replace(timeline=axes.timeline.of_periods(), n_dates=int(is_dated.sum())))
        values = np.full((*by_period.shape[:2], axes.n_dates), np.nan)
        values[..., is_dated] = by_period
        return values

    def on(self, axes: Axes) -> Floats:
        """Return the exposure (location, feature, date) for the counts' ``axes``, with NaN where it is unknown.

        The feature axis has length 1 unless the exposure is given by feature. So has the date axis, if no table is by
        date and no column changes with it.
        """
        if axes.timeline.stride > 1:
            return self._on_strided(axes)
        is_undated = all(schedule.form.grain is None for schedule in self.schedules)
        values = self._by_step(axes._replace(n_dates=1) if is_undated else axes)
        has_closed_lines = self.kind == AMOUNT and any((schedule.values == 0).any() for schedule in self.schedules)
        if values.shape[1] > 1 and not has_closed_lines and all(each.form.is_column for each in self.schedules):
            values = _once_if_repeated(values)
        has_no_dated_table = all(each.form.is_column or each.form.grain is None for each in self.schedules)
        if has_no_dated_table and np.array_equal(values[..., 1:], values[..., :-1], equal_nan=True):
            values = values[..., :1]
        return np.broadcast_to(np.where(values > 0, values, np.nan), (len(axes.locations), *values.shape[1:]))

    def updated(self, later: "Exposure") -> "Exposure":
        """Merge in ``later``, whose known values replace these, and whose kind holds if it has one."""
        schedules = list(self.schedules)
        for new in later.schedules:
            same = next((n for n, old in enumerate(schedules) if new.continues(old)), None)
            is_alone = same is not None and len(schedules) == 1  # then ranks decide nothing
            rank = max(int(old.ranks.max()) for old in schedules) + (not is_alone)
            ranked = new._replace(ranks=np.full((1, 1), rank, np.int32))
            if same is None:
                schedules.append(ranked)
            else:
                schedules[same] = schedules[same].restated(ranked)
        by_old_rule = self.by_old_rule and not later.kind
        return Exposure(tuple(schedules), later.kind or self.kind, by_old_rule, later.name or self.name)

    def holds_the_same(self, earlier: "Exposure") -> bool:
        """Tell whether nothing has been added or changed since ``earlier``, also beyond the dates of the counts."""
        if self.kind != earlier.kind or len(self.schedules) != len(earlier.schedules):
            return False
        pairs = zip(self.schedules, earlier.schedules, strict=True)
        return all(np.array_equal(new.values, old.values, equal_nan=True) for new, old in pairs)


def by_series(exposure: Floats, counts: Shaped) -> Floats:
    """Broadcast the result of `Exposure.on` to (date, series), for counts with the same locations."""
    return np.broadcast_to(exposure, counts.shape[:3]).reshape(counts.n_series, -1).T


def exposure_changes(exposure: Floats | None) -> bool:
    """Tell whether any series' exposure, as `Exposure.on` gives it, differs from one date to another."""
    return exposure is not None and bool((np.fmax.reduce(exposure, axis=2) > np.fmin.reduce(exposure, axis=2)).any())


def without_unknowns(exposure: Floats) -> Floats:
    """Fill unknown exposure (date, series) forward from the last known value, and backward from the first."""
    return np.ascontiguousarray(filled_in(exposure.T).T)
