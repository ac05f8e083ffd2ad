"""What a fit holds, and how it takes in a delivery, whatever the method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic

import numpy as np

from mtc_fast._types import Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.silences import overdue_now
from mtc_fast.counts.training import Training, triangles_of
from mtc_fast.errors import InputError, listing, warn, whole_number
from mtc_fast.io.assembly.assemble import Delivery
from mtc_fast.io.graphs import Graph
from mtc_fast.labelled import Labelled
from mtc_fast.models.method import Context, Method, State
from mtc_fast.uncertainty.past import can_replay


def context_of(labelled: Labelled, training: Training, graph: Graph | None) -> Context:
    adjacency = None if graph is None else graph.adjacency(labelled.locations)
    timeline = labelled.timeline
    spoiled = training.faults.spoiled_dates()
    return Context(timeline.season, adjacency, labelled.is_holiday, spoiled, timeline, labelled.exposures)


def _kept(labelled: Labelled, history: int | None) -> Labelled:
    if history is None:
        return labelled
    return labelled.last(whole_number("history, which must span every delay,", history, labelled.counts.max_delay + 2))


@dataclass(frozen=True)
class Fitted(Generic[State]):
    parameters: dict[str, Any]  # the estimator's arguments when it was fitted
    method: Method[State]
    labelled: Labelled
    training: Training
    graph: Graph | None  # by label, since a later delivery may bring more of its locations
    context: Context
    state: State

    @classmethod
    def of(
        cls,
        parameters: dict[str, Any],
        method: Method[State],
        labelled: Labelled,
        graph: Graph | None,
        progress: Progress,
    ) -> "Fitted[State]":
        if labelled.why_no_delays and method.needs_delays:
            raise InputError(labelled.why_no_delays)
        labelled = _kept(labelled, parameters["history"])
        training = Training.of(labelled.counts)
        context = context_of(labelled, training, graph)
        return cls(
            parameters, method, labelled, training, graph, context, method.start(training.counts, context, progress)
        )

    def _cause_to_refit(self, delivery: Delivery, training: Training, n_new: int) -> str:
        """Why what has been learned cannot be carried forward, if it cannot."""
        if delivery.amended:
            return "Dates that were already stored have gained counts"
        if not training.continues(self.training, n_new):
            return "Earlier counts now look otherwise"
        if training.counts.n_dates - n_new <= training.counts.max_delay:
            return "The new dates replace most of the history that is kept"
        if not np.array_equal(delivery.labelled.is_holiday[: self.labelled.counts.n_dates], self.context.holidays):
            return "The holidays have changed"
        if not delivery.labelled.has_same_exposure(self.labelled):
            return "The exposure of earlier dates has changed"
        return ""

    def updated(self, delivery: Delivery) -> "Fitted[State]":
        whole = delivery.labelled
        labelled = _kept(whole, self.parameters["history"])
        n_dates = labelled.counts.n_dates
        n_new = whole.counts.n_dates - self.labelled.counts.n_dates
        triangles = triangles_of(whole.counts, None if delivery.amended else self.training.triangles)
        training = Training.of(labelled.counts, triangles[:, -n_dates:])
        context = context_of(labelled, training, self.graph)
        state = self.state
        if whole.is_same_as(self.labelled):
            training = self.training
        elif cause := self._cause_to_refit(delivery, training, n_new):
            labelled = labelled.with_note(f"{cause}, so the model was fitted afresh.")
            state = self.method.restart(training.counts, context)
        else:
            for origin in range(n_dates - n_new + 1, n_dates + 1):
                state = self.method.advance(state, training.counts.first(origin), context.first(origin))
        return replace(self, labelled=labelled, training=training, context=context, state=state)

    @cached_property
    def can_replay(self) -> bool:
        """Whether intervals can come from the method's own past errors."""
        return can_replay(self.training.triangles, self.training.counts)

    @cached_property
    def overdue(self) -> Blocks[Ints]:
        """By series: the latest releases that it has missed."""
        return overdue_now(self.training.counts, self.context.season)

    def warn_of_latest(self) -> None:
        """Of what is odd in the latest release, which nothing can yet confirm."""
        labelled = self.labelled
        suspects = [labelled.features[n] for n in np.flatnonzero(self.training.faults.is_latest_suspect)]
        if suspects:
            which = f" for {listing(suspects)}" if len(labelled.features) > 1 else ""
            warn(
                f"The latest release looks faulty{which}: it moves the totals of most dates far more than is usual. "
                "If it is, so is the nowcast. Check it, or leave it out with --as-of (as_of= in Python)."
            )
        is_silent = np.concatenate(list(self.overdue)).reshape(labelled.counts.shape[:2]) > 0
        if is_silent.any():
            which = "" if is_silent.all() else f" from {listing(labelled.names_of(is_silent), 10)}"
            warn(
                f"Nothing came{which} in the latest {labelled.timeline.step}, though something usually does. If that "
                "release was missed, the newest estimates rest on earlier dates alone, or are too low."
            )
