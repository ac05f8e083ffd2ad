"""A schedule: exposure as one table or column gave it, by its own labels, strata and periods."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.timeline import Timeline

#: A level, such as a population, holds through its period. An amount, such as premium, adds up over time.
LEVEL = "level"
AMOUNT = "amount"
KINDS = (LEVEL, AMOUNT)
# A table by day lists bookings, and not every day, if it has less than this share of the days that it spans.
_LISTED_DAYS = 0.9
_FEWEST_BOOKINGS = 3
# A stratum with this many rows is out of business in an absence of so many times their spacing.
_TELLING_ROWS = 4
_LONG_ABSENCE = 4


def positions(wanted: Sequence[Hashable], held: Sequence[Hashable]) -> Ints:
    """Return the position of each wanted label among those held, or -1 for one that is not held."""
    places = {label: place for place, label in enumerate(held)}
    return np.array([places.get(label, -1) for label in wanted], np.int64)


def filled_in(values: Floats) -> Floats:
    """Fill NaN along the last axis from the latest value before it, or else from the first."""
    is_given = ~np.isnan(values)
    sources = np.where(is_given, np.arange(values.shape[-1]), is_given.argmax(axis=-1)[..., None])
    return np.take_along_axis(values, np.maximum.accumulate(sources, axis=-1), axis=-1)


def _since_first(is_given: Bools) -> Bools:
    return np.logical_or.accumulate(is_given, axis=-1)


class Form(NamedTuple):
    """How a schedule was given. A later one of the same form restates or extends it."""

    keys: tuple[str, ...]  # which of "location" and "feature" it is keyed by
    strata: tuple[str, ...]  # the columns whose values add up
    grain: str | None  # the length of its periods, or None if it has no dates
    is_column: bool  # whether it is a column of the reports, which have no row where there is no count


class Schedule(NamedTuple):
    """Exposure by line and period. A *line* is a location, a feature and a stratum."""

    form: Form
    labels: tuple[tuple[str, ...], ...]  # those of locations, features and strata. One that is no key has just ""
    lines: Ints  # (3, line): the positions of each line's labels. Lines are sorted
    starts: Ints  # the first day of each period, ascending. Without dates there is one period
    values: Floats  # (line, period), with NaN where none was given
    ranks: Ints  # broadcasts to ``values``: the number of the delivery that gave each
    written: str | None = None  # the period that the form of its dates names, as 2024-03 names a month
    follows_rows: bool = False  # whether its periods are those of the reports' rows
    shift: int = 0  # the days by which its dates were moved, where weeks bear the date of their last day

    @property
    def periods(self) -> Timeline:
        assert self.form.grain is not None
        return Timeline(int(self.starts[0]), self.form.grain)

    @property
    def is_ledger(self) -> bool:
        """Whether it is a table that lists only some days, such as working days, or only every so many weeks."""
        if self.form.is_column or self.starts.size < _FEWEST_BOOKINGS:
            return False
        if self.form.grain == "week":
            return bool(np.gcd.reduce(np.diff(self.periods.steps(self.starts))) > 1)
        n_days = self.starts[-1] - self.starts[0] + 1
        return bool(self.form.grain == "day" and self.starts.size < _LISTED_DAYS * n_days)

    @property
    def is_constant(self) -> bool:
        """Whether no line's value changes, and some line shows that by repeating its value."""
        repeats = np.count_nonzero(~np.isnan(self.values), axis=1).max() > 1
        return bool(repeats and not (np.fmax.reduce(self.values, axis=1) > np.fmin.reduce(self.values, axis=1)).any())

    def values_in(self, column: str) -> list[str] | None:
        """Return each stratum's value in one column, or None if it has no such column or the labels are ambiguous."""
        parts = [label.split("/") for label in self.labels[2]]
        if column not in self.form.strata or any(len(each) != len(self.form.strata) for each in parts):
            return None
        return [each[self.form.strata.index(column)] for each in parts]

    def _listed_strata(self) -> Bools:
        """Mark the periods (stratum, period) in which any line of each stratum is given."""
        listed = np.zeros((len(self.labels[2]), self.starts.size), bool)
        np.logical_or.at(listed, self.lines[2], ~np.isnan(self.values))
        return listed

    @property
    def has_passing_strata(self) -> bool:
        """Whether strata come and go, as policies do, or as age bands do when they are redrawn.

        Either most last for one period, or one that is always listed ends before another such begins.
        """
        if not self.form.strata or self.starts.size < 2:
            return False
        listed = self._listed_strata()
        n_periods = listed.sum(axis=1)
        first = listed.argmax(axis=1)
        last = self.starts.size - 1 - listed[:, ::-1].argmax(axis=1)
        is_steady = (n_periods > 1) & (n_periods == last - first + 1)
        is_succeeded = is_steady.any() and last[is_steady].min() < first[is_steady].max()
        return bool(is_succeeded or 2 * np.count_nonzero(n_periods == 1) > n_periods.size)

    @property
    def has_late_strata(self) -> bool:
        """Whether some stratum is listed only in the latest periods, which are too few for `outside_lives` to judge."""
        listed = self._listed_strata()
        n_absent = listed.argmax(axis=1)
        n_listed = listed.sum(axis=1)
        is_late = (n_absent > _LONG_ABSENCE) & (n_absent + n_listed == self.starts.size)
        return bool((is_late & (n_listed < _TELLING_ROWS)).any())

    def outside_lives(self, is_given: Bools) -> Bools:
        """Mark the periods (line, period) before a line of a column began and after it ended.

        That is where it has no row for far longer than its rows are usually apart.
        """
        n_given = is_given.sum(axis=1, keepdims=True)
        is_before = ~_since_first(is_given)
        is_after = ~_since_first(is_given[:, ::-1])[:, ::-1]
        spacing = np.sum(~(is_before | is_after), axis=1, keepdims=True) / n_given.clip(min=1)
        longest = np.where(n_given >= _TELLING_ROWS, _LONG_ABSENCE * spacing, np.inf)
        is_before, is_after = (each & (each.sum(axis=1, keepdims=True) > longest) for each in (is_before, is_after))
        return is_before | is_after

    def continues(self, earlier: "Schedule") -> bool:
        """Tell whether this has the form of an earlier schedule, and periods on the same grid."""
        return self.form == earlier.form and (self.form.grain is None or earlier.periods.holds(self.starts))

    def _laid_out(self, values: Array, lines: Ints, starts: Ints, shape: tuple[int, int], nothing: float) -> Array:
        out = np.full(shape, nothing, values.dtype)
        out[np.ix_(lines, np.searchsorted(starts, self.starts))] = values
        return out

    def restated(self, later: "Schedule") -> "Schedule":
        """Merge in a schedule that `continues` this one. Its known values replace these."""
        labels = tuple(tuple(dict.fromkeys(old + new)) for old, new in zip(self.labels, later.labels, strict=True))
        sizes = tuple(map(len, labels))
        renumbered = [
            positions(own, held)[codes] for own, held, codes in zip(later.labels, labels, later.lines, strict=True)
        ]
        codes = np.ravel_multi_index(tuple(np.hstack([self.lines, renumbered])), sizes)
        codes, places = np.unique(codes, return_inverse=True)
        old_lines, new_lines = np.split(places, [len(self.values)])
        starts = np.union1d(self.starts, later.starts)
        shape = codes.size, starts.size
        old = self._laid_out(self.values, old_lines, starts, shape, np.nan)
        new = later._laid_out(later.values, new_lines, starts, shape, np.nan)
        is_new = (new > 0) | np.isnan(old) | ((new == 0) & self.knows_zeros)
        ranks = self.ranks
        if ranks.size > 1 or (ranks != later.ranks).any():
            ranks = np.where(is_new & ~np.isnan(new), later.ranks, self._laid_out(ranks, old_lines, starts, shape, 0))
        lines = np.array(np.unravel_index(codes, sizes))
        return self._replace(labels=labels, lines=lines, starts=starts, values=np.where(is_new, new, old), ranks=ranks)

    @property
    def knows_zeros(self) -> bool:
        """Whether a zero is a value, as that of one stratum or one day is. Any other means unknown."""
        return bool(self.form.strata) or (self.form.grain == "day" and not self.form.is_column)

    def _completed(self, values: Floats, places: Ints, kind: str) -> Floats:
        """Complete the lines' values (line, period), where their absence has a meaning.

        ``places`` are the positions of the periods that were given.
        """
        is_given = ~np.isnan(values)
        if self.form.is_column and (kind == LEVEL or self.is_constant):
            values = filled_in(values)
            if not (self.form.strata or self.is_constant):  # a series has no level before it began
                values[self.outside_lives(is_given) & ~_since_first(is_given)] = np.nan
        elif self.is_ledger:
            longest_gap = np.diff(places).max()
            slack = int(longest_gap * (1 + 4 / places.size)) - 1  # a few gaps understate the longest one possible
            is_unlisted = np.zeros(values.shape[1], bool)
            is_unlisted[max(places[0] - slack, 0) : places[-1] + slack + 1] = True
            is_unlisted[places] = False
            values = np.where(is_unlisted, filled_in(values) if kind == LEVEL else 0.0, values)
        if not self.form.strata:
            return values
        if kind != LEVEL and self.form.is_column:
            values = np.where(self.outside_lives(is_given), 0.0, values)
        if self.has_passing_strata:
            listed = np.zeros((len(self.labels[2]), values.shape[1]), bool)
            listed[:, places] = self._listed_strata()
            return np.where((_since_first(listed) & _since_first(listed[:, ::-1])[:, ::-1])[self.lines[2]], values, 0.0)
        return values if kind == LEVEL else np.where(np.isnan(values) & ~_since_first(is_given), 0.0, values)

    def by_series(self, first: int, last: int, kind: str) -> tuple[Ints, Floats, Ints]:
        """Sum the strata, in the periods from ``first`` up to ``last``, which count from the first that was given.

        Returns each series' labels (2, series), its values (series, period) with NaN where they are unknown, and their
        ranks. A value that was not given, but follows from others, has the rank -1.
        """
        places = np.zeros(1, np.int64) if self.form.grain is None else self.periods.steps(self.starts)
        lowest = min(first, 0)
        places = places - lowest
        values = np.full((len(self.values), max(last - lowest, places[-1] + 1)), np.nan)
        values[:, places] = self.values
        ranks = np.full(values.shape, -1, np.int32)
        ranks[:, places] = np.where(np.isnan(self.values), -1, self.ranks)
        values = self._completed(values, places, kind)
        wanted = slice(first - lowest, last - lowest)
        values = values[:, wanted]
        ranks = ranks[:, wanted]
        heads = np.flatnonzero(np.diff(self.lines[:2], prepend=-1).any(axis=0))
        if self.form.strata:
            values = np.add.reduceat(values, heads)
            ranks = np.maximum.reduceat(ranks, heads)
        adds_zeros = self.is_ledger or (self.form.grain == "day" and not self.form.is_column)
        if kind == LEVEL or not adds_zeros:
            values = np.where(values > 0, values, np.nan)
        return self.lines[:2, heads], values, ranks
