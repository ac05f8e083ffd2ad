"""What a way of nowcasting must provide. It sees the counts turned upright and smoothed, and no label."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Shaped
from mtc_fast.development.patterns import implied_ratios
from mtc_fast.development.ratios import Averaging, development_ratios, pooled_sums, usual_window
from mtc_fast.errors import no_progress
from mtc_fast.screening.missed import Rhythm
from mtc_fast.screening.screen import Events
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Timeline
from mtc_fast.uncertainty.past import first_origin

State = TypeVar("State")
#: What was to come (horizon, series) at each of the latest origins, newest first.
Record: TypeAlias = Blocks[list[Array]]


class Sample(NamedTuple):
    """The record of some locations, from the present origin back. Their errors stand for those of all."""

    locations: Ints
    record: list[Array]


class Past(NamedTuple):
    """What a method made of past origins."""

    of_all: Callable[[], Record]  # which replays every series, from the origin before the present one
    sample: Sample | None = None


class Context(NamedTuple):
    """What a method may know beside the counts."""

    season: int  # the steps after which the pattern of reporting repeats
    adjacency: Sparse | None  # of the locations
    holidays: Bools = np.zeros(0, bool)  # by date: whether it holds one
    events: Events | None = None  # as the screening found them. An earlier origin has none
    timeline: Timeline = Timeline(0, "week")
    exposure: Floats | None = None  # as `Exposure.on` gives it

    def first(self, n_dates: int) -> "Context":
        exposure = None if self.exposure is None else self.exposure[..., :n_dates]
        return self._replace(holidays=self.holidays[:n_dates], events=None, exposure=exposure)


class Method(ABC, Generic[State]):
    """It holds an estimator's checked arguments. Neither it nor any state that it gives ever changes."""

    #: Whether it can make nothing of a table that says nothing about delays.
    needs_delays = True
    #: What it drew in place of a generator or of None, so that what it replays is the same each time.
    drawn_seed: int | None = None

    @abstractmethod
    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        """The state of a fresh fit."""

    def repairs_only_plain(self, rhythm: Rhythm) -> bool:
        """Whether it learns from all outliers but the plain ones."""
        return False

    def restart(self, counts: BlockedCounts, context: Context) -> State:
        """A fresh fit that the user did not ask for, and so hears nothing of."""
        return self.start(counts, context, no_progress)

    @abstractmethod
    def to_come(self, state: State, counts: BlockedCounts) -> Blocks[Array]:
        """(horizon, series): what is still expected to arrive. Horizon 0 is the newest date."""

    @abstractmethod
    def in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        """(date, series): what unknown cells add to the final totals. None for a block that has none."""

    def pattern(self, state: State, counts: BlockedCounts) -> Blocks[Floats]:
        """(delay, series): the development ratios that its estimates imply."""
        by_feature = development_ratios(pooled_sums(counts, usual_window(counts.n_delays)))
        return counts.apply(implied_ratios, self.to_come(state, counts), by_feature)

    def averaging(self, counts: Shaped, timeline: Timeline) -> Averaging:
        """Give the link ratios that a chain ladder averages, with the method's judgment if it takes any."""
        return Averaging(min(usual_window(counts.n_delays), counts.n_dates), None, {})

    def _past_states(self, counts: BlockedCounts, context: Context, origins: range) -> Iterator[State]:
        return (self.restart(counts.first(origin), context.first(origin)) for origin in origins)

    def _replayed(self, counts: BlockedCounts, context: Context) -> Record:
        origins = range(first_origin(counts), counts.n_dates)
        record: list[Blocks[Array]] = []
        for origin, state in zip(origins, self._past_states(counts, context, origins), strict=True):
            record.insert(0, self.to_come(state, counts.first(origin)).apply(np.asarray, np.float32))
        return record[0].zipped(*record[1:])

    def past(self, state: State, counts: BlockedCounts, context: Context) -> Past:
        """Give the way to what it made of past origins, of which there must be one."""
        return Past(partial(self._replayed, counts, context))

    @abstractmethod
    def state_tree(self, state: State) -> Tree:
        """The state by the names of the model file's schema."""

    @abstractmethod
    def state_from(self, tree: Tree, counts: BlockedCounts) -> State:
        """The state in a model file, with every shape checked on which a kernel relies."""


class OnlineMethod(Method[State]):
    """A method that takes in a release by going on from its state. Any other is a function of its counts alone."""

    @abstractmethod
    def advance(self, state: State, counts: BlockedCounts, context: Context) -> State:
        """The state for ``counts``, given that for the step before."""

    def _past_states(self, counts: BlockedCounts, context: Context, origins: range) -> Iterator[State]:
        state = self.restart(counts.first(origins[0]), context.first(origins[0]))
        yield state
        for origin in origins[1:]:
            state = self.advance(state, counts.first(origin), context.first(origin))
            yield state
