"""Actuarial judgment on the development ratios: from which dates they are averaged, and which are selected outright."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Shaped
from mtc_fast.development.ratios import Averaging, usual_window
from mtc_fast.errors import InputError, check_labels, warn, whole_number
from mtc_fast.fits.method import Context
from mtc_fast.io.values.calendars import TWO_YEARS, UNDATED, day_of, period_written
from mtc_fast.timeline import STEPS, Date, Timeline, as_dates, as_day, shifted

#: The ratios to leave out, for all features or by feature.
Exclude: TypeAlias = Sequence[tuple[Date, int]] | Mapping[str | None, Sequence[tuple[Date, int]]] | None
#: The selected ratios by delay, for all features or by feature.
Selected: TypeAlias = Mapping[int, float] | Mapping[Any, Any] | None


class Exclusion(NamedTuple):
    day: int
    delay: int
    feature: str | None  # None for all
    written: str | None = None  # the period that the form of its date names, as 2022Q3 names a quarter


class Selection(NamedTuple):
    delay: int
    ratio: float
    feature: str | None


def _label(feature: Any) -> str | None:
    return None if feature is None else str(feature)


def _named_day(date: Any) -> tuple[int, str | None]:
    """Parse a date, or a table's label such as 2022Q3 or 2022/23. Also give the period that its form names."""
    text = str(date).strip()
    try:
        return as_day("Each date in exclude", text if isinstance(date, Integral) else date), period_written(text, None)
    except InputError:
        if (day := day_of(text, "fiscal")) == UNDATED:
            raise
    if TWO_YEARS.fullmatch(text):  # whenever that year begins, it holds the last day of the first year
        day = int(shifted(day, 1, "year")) - 1
    return day, period_written(text, "fiscal")


def _is_longer(written: str | None, step: str) -> bool:
    """Tell whether a period such as a half-year is longer than a step."""
    return written is not None and STEPS.index(written) > STEPS.index(step)


def _exclusion(date: Any, delay: Any, feature: Any) -> Exclusion:
    day, written = _named_day(date)
    return Exclusion(day, whole_number("Each delay in exclude", delay, 0), _label(feature), written)


def _exclusions(given: Any) -> tuple[Exclusion, ...]:
    by_feature = given if isinstance(given, Mapping) else {None: () if given is None else given}
    try:
        listed = [(date, delay, feature) for feature, pairs in by_feature.items() for date, delay in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f'exclude must list dates with delays, as in [("1982-01-01", 0)] or {{"auto": [(1982, 0)]}}, not {given!r}.'
        ) from None
    return tuple(_exclusion(*each) for each in listed)


def _selections(given: Any) -> tuple[Selection, ...]:
    """List the selections, with those of single features last, so that they prevail."""
    if given is None:
        return ()
    listed: list[tuple[Any, Any, Any]] = []
    for key, value in given.items() if isinstance(given, Mapping) else [(None, None)]:
        listed += [(*pair, key) for pair in value.items()] if isinstance(value, Mapping) else [(key, value, None)]
    if not all(isinstance(ratio, Real) and 0 < float(ratio) < math.inf for _, ratio, _ in listed):
        raise InputError(
            'selected must give a positive ratio for each delay, as in {0: 2.5} or {"auto": {0: 2.5}}, '
            f"not {given!r}."
        )
    selections = (
        Selection(whole_number("Each delay in selected", delay, 0), float(ratio), _label(feature))
        for delay, ratio, feature in listed
    )
    return tuple(sorted(selections, key=lambda selection: selection.feature is not None))


def exclude_of(rows: Sequence[Sequence[Any]]) -> Exclude:
    """Build the argument ``exclude`` from rows of a date, a delay and perhaps a feature."""
    by_feature: dict[str | None, list[tuple[Date, int]]] = {}
    for date, delay, *feature in rows:
        by_feature.setdefault(feature[0] if feature else None, []).append((date, delay))
    return by_feature if set(by_feature) - {None} else by_feature.get(None)


def selected_of(rows: Sequence[Sequence[Any]]) -> Selected:
    """Build the argument ``selected`` from rows of a delay, a ratio and perhaps a feature."""
    selected: dict[Any, Any] = {}
    for delay, ratio, *feature in rows:
        (selected.setdefault(feature[0], {}) if feature else selected)[delay] = ratio
    return selected or None


def _row(first: Any, second: Any, feature: str | None) -> list[Any]:
    return [first, second] if feature is None else [first, second, feature]


def _step_named(day: int, timeline: Timeline) -> int:
    """Give the step that bears the date of the period which a day names."""
    periods = timeline.of_periods()
    return int(timeline.steps(periods.days(periods.steps_named(day))))


def _columns(feature: str | None, features: Sequence[str | None]) -> list[int]:
    return [column for column, label in enumerate(features) if feature in (None, label)]


class Judgment(NamedTuple):
    """A ladder's arguments that choose its development ratios. A delay names the ratio from it to the next."""

    window: int | None
    periods: int | None
    excluded: tuple[Exclusion, ...]
    selected: tuple[Selection, ...]

    @classmethod
    def checked(cls, window: Any, periods: Any, exclude: Any, selected: Any) -> "Judgment":
        n_periods = None if periods is None else whole_number("periods", periods, 1)
        return cls(window, n_periods, _exclusions(exclude), _selections(selected))

    def as_saved(self) -> dict[str, Any]:
        """Give ``exclude`` and ``selected`` as rows, which JSON can hold."""
        exclude = [_row(str(as_dates(day)), delay, feature) for day, delay, feature, _ in self.excluded]
        return {"exclude": exclude or None, "selected": [_row(*each) for each in self.selected] or None}

    @property
    def _named(self) -> set[str]:
        return {each.feature for each in self.excluded + self.selected if each.feature is not None}

    def _n_dates(self, counts: Shaped, context: Context) -> int:
        if self.window is not None:
            return whole_number("window, which must span every delay,", self.window, counts.n_delays)
        if self.periods is None:
            return usual_window(counts.n_delays)
        return counts.max_delay + self.periods * context.timeline.stride

    def _used(self, counts: Shaped, context: Context, n_dates: int, features: Sequence[str | None]) -> Bools | None:
        if self.periods is None and not self.excluded:
            return None
        # How many newer steps have a ratio at the same delay.
        newer = np.subtract.outer(np.arange(counts.n_dates)[::-1], np.arange(1, counts.n_delays))
        is_recent = (newer >= 0) & (newer < (self.periods or n_dates) * context.timeline.stride)
        used = np.repeat(is_recent[:, :, None], len(features), axis=2)
        for day, delay, feature, _ in self.excluded:
            date = _step_named(day, context.timeline)
            if 0 <= date < counts.n_dates:
                used[date, delay, _columns(feature, features)] = False
        return used[-n_dates:]

    def _ratios(self, counts: Shaped, features: Sequence[str | None]) -> Floats | None:
        if not self.selected:
            return None
        ratios = np.full((counts.max_delay, len(features)), np.nan)
        for delay, ratio, feature in self.selected:
            ratios[delay, _columns(feature, features)] = ratio
        return ratios

    def averaging(self, counts: Shaped, context: Context) -> Averaging:
        """Resolve the judgment against the dates and the features of the counts."""
        n_dates = min(self._n_dates(counts, context), counts.n_dates)
        features = context.features if self._named else [None]
        return Averaging(n_dates, self._used(counts, context, n_dates, features), self._ratios(counts, features))

    def check(self, counts: Shaped, context: Context) -> None:
        """Refuse an absent feature or delay, and warn of an exclusion that does nothing or leaves nothing."""
        check_labels("feature", self._named, context.features, "exclude or selected")
        delays = [each.delay for each in self.selected + self.excluded]
        if (last := max(delays, default=0)) >= counts.max_delay:
            raise InputError(
                f"There is no ratio at delay {last}. Delay 0 names the ratio from the first period to the second, "
                f"and the last is at delay {counts.max_delay - 1}."
            )
        if delays and min(delays) < context.n_vacant:
            warn(
                f"No date has anything at delay {min(delays)}, so the judgment on it changes no estimate. Delays count "
                f"from each date's own {context.timeline.step}, and the newest date is at delay {context.n_vacant}."
            )
        period = context.timeline.of_periods().step
        for day, delay, _, written in self.excluded:
            date = _step_named(day, context.timeline)
            if _is_longer(written, period):
                warn(
                    f"exclude names a {written}, which leaves out only the {period} of {as_dates(day)}. "
                    f"Name each {period}."
                )
            if not 0 <= date < counts.n_dates - delay - 1:
                warn(f"The data has no ratio for {as_dates(day)} at delay {delay}, so there is none to leave out.")
            elif date < counts.n_dates - self._n_dates(counts, context):
                warn(f"{as_dates(day)} lies before the window of the ratios, so leaving it out changes nothing.")
        _, used, selected = self.averaging(counts, context)
        if used is not None:
            is_empty = ~np.any(used, axis=0) & (True if selected is None else np.isnan(selected))
            for delay in np.flatnonzero(np.any(is_empty, axis=1))[:1]:
                warn(f"Every ratio at delay {delay} is left out, so it is taken to be 1. Select one for it.")

    def notes(self, counts: Shaped, context: Context) -> list[str]:
        """Return a note if the default window leaves older ratios out."""
        n_dates = self._n_dates(counts, context)
        if self.window is not None or self.periods is not None or n_dates >= counts.n_dates:
            return []
        return [
            f"The development ratios are from the latest {n_dates} of {counts.n_dates} {context.timeline.step}s. "
            f"To average all, give --ladder-window {counts.n_dates} (window={counts.n_dates} in Python)."
        ]
