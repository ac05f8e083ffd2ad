"""Actuarial judgment on the development ratios: from which dates they are averaged, and which are selected outright."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from mtc_fast.counts.counts import Shaped
from mtc_fast.development.ratios import Averaging, usual_window
from mtc_fast.errors import InputError, warn, whole_number
from mtc_fast.timeline import Timeline, as_dates, as_day


def _exclusions(given: Any) -> tuple[tuple[int, int], ...]:
    try:
        pairs = [(date, delay) for date, delay in (() if given is None else given)]
    except (TypeError, ValueError):
        raise InputError(f'exclude must list dates with delays, as in [("1982-01-01", 0)], not {given!r}.') from None
    return tuple(
        (
            as_day("Each date in exclude", str(date) if isinstance(date, Integral) else date),
            whole_number("Each delay in exclude", delay, 0),
        )
        for date, delay in pairs
    )


def _selections(given: Any) -> dict[int, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(ratio, Real) and 0 < float(ratio) < math.inf for ratio in given.values()
    ):
        raise InputError(f"selected must give a positive ratio for each delay, as in {{0: 2.5}}, not {given!r}.")
    return {whole_number("Each delay in selected", delay, 0): float(ratio) for delay, ratio in given.items()}


def from_saved(arguments: dict[str, Any]) -> dict[str, Any]:
    """Restore any estimator's arguments from their form in a model file, by reversing `Judgment.as_saved`."""
    restored = dict(arguments)
    if arguments.get("exclude"):
        restored["exclude"] = list(map(tuple, arguments["exclude"]))
    if arguments.get("selected"):
        restored["selected"] = dict(arguments["selected"])
    return restored


class Judgment(NamedTuple):
    """A ladder's arguments that choose its development ratios. A delay names the ratio from it to the next."""

    window: int | None
    periods: int | None
    excluded: tuple[tuple[int, int], ...]  # the day and the delay of each ratio that is left out
    selected: dict[int, float]  # by delay: the ratio that replaces the average

    @classmethod
    def checked(cls, window: Any, periods: Any, exclude: Any, selected: Any) -> "Judgment":
        n_periods = None if periods is None else whole_number("periods", periods, 1)
        return cls(window, n_periods, _exclusions(exclude), _selections(selected))

    def as_saved(self) -> dict[str, Any]:
        """Give ``exclude`` and ``selected`` as lists of pairs, which JSON can hold."""
        exclude = [[str(as_dates(day)), delay] for day, delay in self.excluded]
        return {"exclude": exclude or None, "selected": list(self.selected.items()) or None}

    def _n_dates(self, counts: Shaped) -> int:
        if self.window is not None:
            return whole_number("window, which must span every delay,", self.window, counts.n_delays)
        return usual_window(counts.n_delays) if self.periods is None else counts.max_delay + self.periods

    def averaging(self, counts: Shaped, timeline: Timeline) -> Averaging:
        """Resolve the judgment against the dates of the counts, into a window and a mask of the ratios to average."""
        n_dates = min(self._n_dates(counts), counts.n_dates)
        if self.periods is None and not self.excluded:
            return Averaging(n_dates, None, self.selected)
        # How many newer dates have a ratio at the same delay.
        newer = np.subtract.outer(np.arange(counts.n_dates)[::-1], np.arange(1, counts.n_delays))
        used = (newer >= 0) & (newer < (self.periods or n_dates))
        for day, delay in self.excluded:
            date = int(timeline.steps_named(day))
            if 0 <= date < counts.n_dates:
                used[date, delay] = False
        return Averaging(n_dates, used[-n_dates:], self.selected)

    def check(self, counts: Shaped, timeline: Timeline) -> None:
        """Refuse a delay that has no ratio, and warn of an exclusion that does nothing or leaves nothing."""
        last = max([*self.selected, *(delay for _, delay in self.excluded)], default=0)
        if last >= counts.max_delay:
            raise InputError(
                f"There is no ratio at delay {last}. Delay 0 names the ratio from the first period to the second, "
                f"and the last is at delay {counts.max_delay - 1}."
            )
        for day, delay in self.excluded:
            if not 0 <= timeline.steps_named(day) < counts.n_dates - delay - 1:
                warn(f"The data has no ratio for {as_dates(day)} at delay {delay}, so there is none to leave out.")
            elif timeline.steps_named(day) < counts.n_dates - self._n_dates(counts):
                warn(f"{as_dates(day)} lies before the window of the ratios, so leaving it out changes nothing.")
        used = self.averaging(counts, timeline).used
        if used is not None and (empty := set(np.flatnonzero(~used.any(axis=0))) - set(self.selected)):
            warn(f"Every ratio at delay {min(empty)} is left out, so it is taken to be 1. Select one for it.")
