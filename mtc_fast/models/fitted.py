"""What a fit holds, and what follows from it whatever the method."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from mtc_fast._types import Bools, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.training import Training
from mtc_fast.errors import generator, listing, warn
from mtc_fast.io.graphs import Graph
from mtc_fast.models import results
from mtc_fast.models.results import Expected
from mtc_fast.reports import Labelled

if TYPE_CHECKING:
    from mtc_fast.models.base import Model

State = TypeVar("State")


class DrawnSeed(int):
    """A fit keeps one in place of a generator or of None, so that what it replays later is the same each time."""


def frozen(estimator: "Model[State]", drawn_seed: int | None = None) -> "Model[State]":
    """A copy with the present arguments, which later changes to them do not reach."""
    estimator = copy.copy(estimator)
    vars(estimator).pop("_fitted", None)
    seed = getattr(estimator, "random_state", 0)
    if drawn_seed is not None:
        vars(estimator)["random_state"] = DrawnSeed(drawn_seed)
    elif isinstance(seed, np.random.Generator | np.random.RandomState | None):
        vars(estimator)["random_state"] = DrawnSeed(generator(copy.deepcopy(seed)).integers(2**31))
    return estimator


class Context(NamedTuple):
    """What a method may know beside the counts."""

    season: int  # the steps after which the pattern of reporting repeats
    adjacency: Sparse | None  # of the locations
    holidays: Bools = np.zeros(0, bool)  # by date, up to the counts' last: whether it holds one

    @classmethod
    def of(cls, labelled: Labelled, graph: Graph | None) -> "Context":
        adjacency = None if graph is None else graph.adjacency(labelled.locations)
        return cls(labelled.timeline.season, adjacency, labelled.is_holiday)


def _turned_back(oriented: Any, signs: Floats) -> Any:
    """What a method gave for a block, with its series' own signs: an array, a list of them, or None."""
    if oriented is None or (signs > 0).all():
        return oriented
    if isinstance(oriented, list):
        return [_turned_back(each, signs) for each in oriented]
    turned = oriented * signs.ravel().astype(oriented.dtype)
    return turned if isinstance(turned, np.ndarray) else turned.tocsr()


def warn_of_latest(training: Training, labelled: Labelled) -> None:
    if (suspects := np.flatnonzero(training.faults.is_latest_suspect)).size:
        which = f" for {listing([labelled.features[n] for n in suspects])}" if len(labelled.features) > 1 else ""
        warn(
            f"The latest release looks faulty{which}: it moves the totals of most dates far more than is usual. "
            "If it is, so is the nowcast. Check it, or leave it out with --as-of (as_of= in Python)."
        )


@dataclass(frozen=True)
class Fitted(Generic[State]):
    labelled: Labelled
    training: Training
    graph: Graph | None  # by label, since a later delivery may bring more of its locations
    context: Context
    state: State
    estimator: "Model[State]"  # with the arguments that it was fitted with

    def notes(self) -> tuple[str, ...]:
        labelled, training = self.labelled, self.training
        notes = results.interval_note(labelled.counts), *results.tail_notes(labelled._replace(counts=training.counts))
        if not (steps := np.flatnonzero(training.faults.steps.any(axis=0))).size:
            return notes
        dates = listing(list(map(str, labelled.dates[steps])))
        return (
            *notes,
            f"The release of {dates} was faulty, and the next put it right. Nothing was learned from the pair.",
        )

    def expected(self, n_jobs: int | None) -> Expected:
        counts, signs, state, estimator = self.training.counts, self.training.signs, self.state, self.estimator

        def signed(blocks: Blocks[Any]) -> Blocks[Any]:
            return blocks.apply(_turned_back, counts.stored.cut(signs)) if (signs < 0).any() else blocks

        return Expected(
            self.labelled._replace(counts=self.training.smoothed),
            signs,
            signed(estimator._to_come(state, counts)),
            signed(estimator._in_gaps(state, counts)) if counts.has_gaps else None,
            lambda: signed(estimator._record(state, counts, self.context)),
            n_jobs,
        )
