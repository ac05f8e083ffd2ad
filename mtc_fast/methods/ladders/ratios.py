"""The base classes of the ladders: how they find their development ratios, and the arguments for that."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.development.blanks import if_steady
from mtc_fast.development.gaps import ladder_in_gaps
from mtc_fast.development.ratios import (
    Averaging,
    blank_ages,
    development_sums,
    of_series,
    pooled_sums,
    summed_by_feature,
    unreached,
    with_lent_sums,
)
from mtc_fast.errors import flag, warn
from mtc_fast.fits.method import Context, Method
from mtc_fast.kernels.fold import SIZE
from mtc_fast.methods.ladders.judgment import Judgment
from mtc_fast.models.base import Model
from mtc_fast.screening.missed import Rhythm
from mtc_fast.timeline import MONTHS

if TYPE_CHECKING:
    from mtc_fast.results.expected import Expected


class _HasRatios(Protocol):
    @property
    def ratios(self) -> Blocks[Floats]:
        """The development ratios (delay, series): the running total at the next delay, over that at this one."""


State = TypeVar("State", bound=_HasRatios)


class _Averaged(NamedTuple):
    """The sums from which a ladder's ratios follow, and the ratios of each feature."""

    sums: Blocks[Floats]
    is_established: Blocks[Bools]
    pooled: Floats
    averaging: Averaging
    lends_to_empty: bool  # whether a series without any count borrows all its ratios
    is_blank: Bools  # (age, feature): the `blank_ages` of the feature, or of those that lend it all its ratios

    @classmethod
    def of(cls, counts: BlockedCounts, averaging: Averaging, lends_to_empty: bool) -> "_Averaged":
        sums = counts.apply(development_sums, averaging.n_dates, averaging.used)
        by_feature = np.sum(counts.last(averaging.n_dates).map(summed_by_feature, sums), axis=0)
        is_established = counts.apply(_is_established, sums, averaging, lends_to_empty)
        is_young = np.hstack(list(is_established)).reshape(-1, *counts.shape[:2]).sum(axis=1) == 0
        pooled = averaging.ratios(with_lent_sums(averaging.as_selected(by_feature), is_young, lends_to_empty))
        borrows_all = unreached(by_feature, lends_to_empty)[0] & is_young[0]
        is_blank = np.where(borrows_all, blank_ages(by_feature.sum(axis=-1, keepdims=True)), blank_ages(by_feature))
        return cls(sums, is_established, pooled, averaging, lends_to_empty, is_blank)


def _is_established(counts: Counts, sums: Floats, averaging: Averaging, lends_to_empty: bool) -> Bools:
    """Mark the ratios (delay, series) that a series does not borrow, if any series of the block might borrow some.

    One with complete dates before the window is not young, though it may be out of season, unless gaps hide its pairs.
    Nor does any borrow a ratio that it has, but that the judgment leaves out.
    """
    if not unreached(sums, lends_to_empty).any():
        return np.zeros(sums.shape[1:], bool)
    window = averaging.n_dates
    is_older = counts.columns[0] < counts.n_dates - max(window, counts.max_delay)
    is_established = counts.sums(np.where(is_older, 0, -1), 1, SIZE)[0] > 0
    is_established[counts.last(window).layers.gaps.cells()[0]] = False
    if averaging.used is None:
        return np.broadcast_to(is_established, sums.shape[1:])
    return is_established | ~unreached(development_sums(counts, window), with_empty=True)


def _own_ratios(
    counts: Counts, sums: Floats, is_established: Bools, pooled: Floats, averaging: Averaging, lends_to_empty: bool
) -> Floats:
    """Give each series' own ratios, and a young one its feature's at the delays that it has not reached."""
    borrows = unreached(sums, lends_to_empty) & ~is_established
    return np.where(borrows, _for_each_location(counts, pooled), averaging.ratios(sums))


def _own_blank_ages(counts: Counts, sums: Floats, is_established: Bools, of_features: Bools) -> Bools:
    borrows_all = unreached(sums, with_empty=True)[0] & ~is_established[0]
    return np.where(borrows_all, _for_each_location(counts, of_features), blank_ages(sums))


def _for_each_location(counts: Counts, pooled: Array) -> Array:
    return np.tile(pooled, counts.n_locations)


def _if_averaged(is_blank: Bools, used: Bools) -> Bools:
    """Unmark the blank ages (horizon, series) from the first at which every date was left out."""
    has_dates = of_series(np.any(used, axis=0), np.arange(is_blank.shape[1]))
    return np.logical_and.accumulate(is_blank & has_dates, axis=0)


def _unless_selected(is_blank: Bools, selected: Floats) -> Bools:
    """Unmark the blank ages (horizon, series) from which selected ratios lead to an age that has counts."""
    lacks_ratio = is_blank & np.isnan(of_series(selected, np.arange(is_blank.shape[1])))
    return np.logical_or.accumulate(lacks_ratio[::-1], axis=0)[::-1]


def _in_gaps(counts: Counts, ratios: Floats) -> Sparse | None:
    return scipy.sparse.csr_array(ladder_in_gaps(ratios, counts)) if counts.unknown_cells[0].size else None


@dataclass(frozen=True)
class Ladder(Method[State]):
    """A method that rests on the chain ladder's development ratios, either pooled by feature or each series' own."""

    pooled: bool
    judgment: Judgment
    averages_missed_releases = True

    @abstractmethod
    def state_with(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> State:
        """Build the method's state from the development ratios."""

    def repairs_only_plain(self, rhythm: Rhythm) -> bool:
        """Limit the repairs to plain outliers unless the steps are days or weeks.

        In a reserving triangle a fall may be a recovery, and the ratios are the actuary's to judge.
        """
        return not rhythm.opens_dates

    def averaging(self, counts: Shaped, context: Context) -> Averaging:
        return self.judgment.averaging(counts, context)

    def without_excluded(self, counts: Shaped, context: Context) -> Averaging | None:
        """Give all ratios but the excluded ones, with a selected ratio only where none is left.

        The latest few periods alone would show too little scatter for an interval.
        """
        n_dates, used, selected = self.judgment._replace(window=counts.n_dates, periods=None).averaging(counts, context)
        if used is None:
            return None
        return Averaging(n_dates, used, None if selected is None else np.where(np.any(used, axis=0), np.nan, selected))

    def _without_base(self, counts: BlockedCounts, averaging: Averaging) -> Blocks[Bools]:
        """Mark the first ages (horizon, series) at which the averaged dates had nothing, though they had some later."""
        averaged = _Averaged.of(counts, averaging, self.reserves_for_empty)
        if self.pooled:
            is_blank = counts.apply(_for_each_location, averaged.is_blank)
        else:
            is_blank = counts.apply(_own_blank_ages, averaged.sums, averaged.is_established, averaged.is_blank)
        return is_blank if averaging.used is None else is_blank.apply(_if_averaged, averaging.used)

    def blank_horizons(self, counts: BlockedCounts, context: Context) -> Blocks[Bools]:
        return self.marked_blank(counts, context, may_be_chance=self.reserves_for_empty)

    def marked_blank(self, counts: BlockedCounts, context: Context, may_be_chance: bool) -> Blocks[Bools]:
        """Mark the steadily blank ages, and in a triangle also those that the choice of ratios leaves without a base.

        The chain ladder copies the date before, which is right only if the age is not blank by chance.
        """
        is_blank = super().blank_horizons(counts, context)
        averaging = self.averaging(counts, context)
        if context.timeline.step in MONTHS:
            lacks_base = self._without_base(counts, averaging)
            lacks_base = lacks_base if may_be_chance else if_steady(counts, lacks_base, context.timeline)
            is_blank = is_blank.apply(np.logical_or, lacks_base)
        return is_blank if averaging.selected is None else is_blank.apply(_unless_selected, averaging.selected)

    def notes(self, counts: Shaped, context: Context) -> list[str]:
        notes = self.judgment.notes(counts, context)
        if context.events is not None and context.events.n_outliers and context.timeline.step in MONTHS:
            notes.append(
                f"Running totals that were far off and later put right: {context.events.n_outliers:,}. The ratios "
                "take the usual total in their place."
            )
        return notes

    def _warn_of_empty_averages(self, counts: BlockedCounts, averaging: Averaging) -> None:
        """Warn if the judgment or the window leaves a delay only dates with nothing, though others grew there."""

        def sums(window: int, used: Bools | None) -> Floats:
            if self.pooled:
                return pooled_sums(counts, window, used)
            return np.dstack(counts.map(development_sums, window, used))

        before, added, _ = sums(counts.n_dates, None)
        is_lost = ~sums(averaging.n_dates, averaging.used)[:2].any(axis=0) & (before != 0) & (added != 0)
        series = np.arange(is_lost.shape[1])
        if averaging.used is not None:
            is_lost &= of_series(np.any(averaging.used, axis=0), series)
        if averaging.selected is not None:
            is_lost &= np.isnan(of_series(averaging.selected, series))
        for delay in np.flatnonzero(is_lost.any(axis=1))[:1]:
            warn(
                f"The dates that are averaged at delay {delay} hold nothing in {is_lost[delay].sum():,} series, so "
                "their ratio is 1. Average more dates, or select a ratio."
            )

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        self.judgment.check(counts, context)
        averaging = self.averaging(counts, context)
        if averaging.used is not None or (context.timeline.has_long_steps and averaging.n_dates < counts.n_dates):
            self._warn_of_empty_averages(counts, averaging)
        return self.restart(counts, context)

    def restart(self, counts: BlockedCounts, context: Context) -> State:
        averaged = _Averaged.of(counts, self.averaging(counts, context), self.reserves_for_empty)
        if self.pooled:
            return self.state_with(counts.apply(_for_each_location, averaged.pooled), counts, context)
        sums, is_established, pooled, averaging, lends_to_empty, _ = averaged
        ratios = counts.apply(_own_ratios, sums, is_established, pooled, averaging, lends_to_empty)
        return self.state_with(ratios, counts, context)

    def line_ratios(self, counts: BlockedCounts, context: Context) -> Floats:
        return _Averaged.of(counts, self.averaging(counts, context), self.reserves_for_empty).pooled

    def in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_in_gaps, state.ratios)

    def pattern(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[Floats]:
        return state.ratios


class LadderModel(Model[State]):
    """An estimator that exposes its development ratios, and takes an actuary's judgment on them."""

    n_jobs = None
    pooled: bool
    window: int | None
    periods: int | None
    exclude: Any
    selected: Any

    def _ladder(self) -> tuple[bool, Judgment]:
        return flag("pooled", self.pooled), Judgment.checked(self.window, self.periods, self.exclude, self.selected)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._ladder()[1].as_saved()

    def _ratios(self) -> Floats:
        fitted = self._require_fit()
        return fitted.labelled.counts.series_first(np.hstack(list(fitted.state.ratios)))

    def _warn_if_ratios_were_written(self) -> None:
        fitted, shown = vars(self).pop("_shown", (None, None))
        if fitted is self._require_fit() and not np.array_equal(shown, self._ratios()):
            warn(
                "ratios_ is a copy, so writing to it changed nothing. Select a ratio as in selected={0: 2.5}, and fit."
            )

    @property
    def ratios_(self) -> Floats:
        """A copy of the age-to-age factors (location, feature, max_delay). To change one, refit with ``selected``."""
        self._warn_if_ratios_were_written()
        ratios = self._ratios()
        self._shown = self._require_fit(), ratios
        return ratios

    def _expected(self) -> "Expected":
        self._warn_if_ratios_were_written()
        return super()._expected()
