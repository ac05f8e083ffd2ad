"""The interface of a nowcasting method. A method sees the counts sign-normalised and repaired."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Shaped
from mtc_fast.development.blanks import blank_horizons
from mtc_fast.development.patterns import implied_ratios
from mtc_fast.development.ratios import Averaging, development_ratios, pooled_sums, usual_window, with_lent_sums
from mtc_fast.development.tail import in_proportion
from mtc_fast.errors import no_progress
from mtc_fast.screening.missed import Rhythm
from mtc_fast.screening.screen import Events
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Timeline
from mtc_fast.uncertainty.past import first_origin, origin_spacing

State = TypeVar("State")
#: The amounts (horizon, series) that were still to come at each origin of `recorded_ages`, newest first.
Record: TypeAlias = Blocks[list[Array]]


class Sample(NamedTuple):
    """The record of some locations, from the present origin back. Their errors stand for those of all."""

    locations: Ints
    record: list[Array]


class Past(NamedTuple):
    """A method's estimates at past origins: a way to compute them for all series, and perhaps a sample of them."""

    of_all: Callable[[], Record]  # replays every series, from the origin before the present one back
    sample: Sample | None = None


class Context(NamedTuple):
    """All that a method may know beside the counts."""

    season: int  # the steps after which the pattern of reporting repeats
    adjacency: Sparse | None  # the graph of neighbouring locations
    holidays: Bools = np.zeros(0, bool)  # by date: whether it holds a holiday
    events: Events | None = None  # the screening's findings, or None at an earlier origin
    timeline: Timeline = Timeline(0, "week")
    exposure: Floats | None = None  # (location, feature or 1, date or 1), as `Exposure.on` gives it
    opening: int = 0  # the step of the first release. No origin before it can be replayed
    locations: Sequence[str] = ()  # the labels, by which an actuary's judgment names its series
    features: Sequence[str] = ()
    is_premium: bool = False  # whether the exposure is an amount that was given period by period
    is_listed: bool = False  # whether that premium came in the reports' own rows, so that its dates lie in the series
    n_vacant: int = 0  # the newest steps that are not estimated, since no table lists them and their ages are blank

    def first(self, n_dates: int) -> "Context":
        """Give the context at the earlier origin that had ``n_dates`` dates."""
        exposure = None if self.exposure is None else self.exposure[..., :n_dates]
        return self._replace(holidays=self.holidays[:n_dates], events=None, exposure=exposure)


class Method(ABC, Generic[State]):
    """A nowcasting algorithm with an estimator's checked arguments. It and the states that it gives are immutable."""

    #: Whether the method refuses a table that holds no information on delays.
    needs_delays = True
    #: The seed that was drawn for a ``random_state`` of None or a generator, so that every replay is the same.
    drawn_seed: int | None = None

    #: Whether a series without any count can get a reserve, and so needs a pattern.
    reserves_for_empty = False
    #: Whether its development ratios take a missed release as it stands.
    averages_missed_releases = False
    #: Whether it draws a steady series' estimate toward the recent dates, and so lags a sudden change.
    leans_on_level = False

    @abstractmethod
    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        """Fit the counts afresh, and give the state."""

    def repairs_only_plain(self, rhythm: Rhythm) -> bool:
        """Tell whether the screening is to repair only plain outliers, and leave the others to be learned from."""
        return False

    def restart(self, counts: BlockedCounts, context: Context) -> State:
        """Fit afresh without progress or warnings, for an update or a replay."""
        return self.start(counts, context, no_progress)

    @abstractmethod
    def to_come(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[Array]:
        """Give the amounts (horizon, series) that are still expected to arrive. Horizon 0 is the newest date."""

    @abstractmethod
    def in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        """Give what unknown cells add to the final totals (date, series), or None for a block that has none."""

    def pattern(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[Floats]:
        """Give the development ratios (delay, series) that the method's estimates imply."""
        by_feature = development_ratios(with_lent_sums(pooled_sums(counts, usual_window(counts.n_delays))))
        return counts.apply(implied_ratios, self.to_come(state, counts, context), by_feature)

    def blank_horizons(self, counts: BlockedCounts, context: Context) -> Blocks[Bools]:
        """Mark the dates (horizon, series) of whose final total nothing is known, since their age is blank."""
        return blank_horizons(counts, context.timeline)

    def averaging(self, counts: Shaped, context: Context) -> Averaging:
        """Give the choice of development ratios that a chain ladder averages, with the user's judgment if any."""
        return Averaging(min(usual_window(counts.n_delays), counts.n_dates))

    def without_excluded(self, counts: Shaped, context: Context) -> Averaging | None:
        """Give the choice of all dates' ratios but those that the user excluded, or None if there are none such."""
        return None

    def line_ratios(self, counts: BlockedCounts, context: Context) -> Floats:
        """Give the development ratios (delay, feature) of all locations together, which a fitted tail extends."""
        return development_ratios(with_lent_sums(pooled_sums(counts, counts.n_dates)))

    def added_by_tail(self, state: State, counts: BlockedCounts, context: Context, tail: Floats) -> Blocks[Floats]:
        """Give what one more link of the pattern adds to the final totals (date, series), for each feature's ratio."""
        filled = self.in_gaps(state, counts) if counts.has_gaps else None
        return counts.apply(in_proportion, self.to_come(state, counts, context), filled, tail)

    def expected_losses(
        self, state: State, counts: BlockedCounts, context: Context, tail: Floats
    ) -> Blocks[Floats] | None:
        """Give the exposure times the loss ratio (date, series), with NaN for none, if the method rests on that."""
        return None

    def notes(self, counts: Shaped, context: Context) -> list[str]:
        """Return what a user should know of the method's own choices."""
        return []

    def _past_states(self, counts: BlockedCounts, context: Context, origins: range) -> Iterator[State]:
        return (self.restart(counts.first(origin), context.first(origin)) for origin in origins)

    def _replayed(self, counts: BlockedCounts, context: Context) -> Record:
        origins = range(first_origin(counts, context.opening), counts.n_dates, origin_spacing(counts.max_delay))
        record: list[Blocks[Array]] = []
        for origin, state in zip(origins, self._past_states(counts, context, origins), strict=True):
            record.insert(
                0, self.to_come(state, counts.first(origin), context.first(origin)).apply(np.asarray, np.float32)
            )
        return record[0].zipped(*record[1:])

    def past(self, state: State, counts: BlockedCounts, timely: BlockedCounts, context: Context) -> Past:
        """Give the method's estimates at past origins, to be computed on demand. There must be at least one origin.

        ``timely`` are the ``counts`` with their backlogs spread over the delays.
        """
        return Past(partial(self._replayed, timely, context))

    @abstractmethod
    def state_tree(self, state: State) -> Tree:
        """Convert the state to a tree with the names of the model file's schema."""

    @abstractmethod
    def state_from(self, tree: Tree, counts: BlockedCounts) -> State:
        """Restore the state from a model file's tree, and check every shape on which a kernel relies."""


class OnlineMethod(Method[State]):
    """A method that takes in a release by going on from its state. Any other is a function of its counts alone."""

    @abstractmethod
    def advance(self, state: State, counts: BlockedCounts, context: Context) -> State:
        """Advance the state by one release, from that of the step before to that of ``counts``."""

    def _past_states(self, counts: BlockedCounts, context: Context, origins: range) -> Iterator[State]:
        state = self.restart(counts.first(origins[0]), context.first(origins[0]))
        yield state
        for n_dates in range(origins[0] + 1, origins[-1] + 1):
            state = self.advance(state, counts.first(n_dates), context.first(n_dates))
            if n_dates in origins:
                yield state
