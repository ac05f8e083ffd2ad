"""What a fit holds, and how it takes in a delivery, whatever the method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.development.gaps import usual_shares
from mtc_fast.errors import InputError, whole_number
from mtc_fast.fits.method import Context, Method, OnlineMethod, Past, Record, State
from mtc_fast.io.assembly.assemble import Delivery
from mtc_fast.io.graphs import Graph
from mtc_fast.reports.exposure import exposure_changes
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.schedule import LEVEL
from mtc_fast.screening.earlier import with_earlier
from mtc_fast.screening.jumps import find_jumps
from mtc_fast.screening.missed import Rhythm, overdue
from mtc_fast.screening.screen import BlockEvents, Screened, screen
from mtc_fast.screening.sums import Sums
from mtc_fast.timeline import MONTHS
from mtc_fast.uncertainty.past import can_replay, first_origin


def _screened(method: Method[Any], labelled: Labelled, sums: Sums, signs: Floats | None = None) -> Screened:
    timeline = labelled.timeline
    rhythm = Rhythm(timeline.season, opens_dates=timeline.step in ("day", "week"))
    only_plain = method.repairs_only_plain(rhythm)
    provenance = provenance_of(labelled)
    if provenance.options.absent == "zero":  # then a date without a row has had no count
        rhythm = rhythm._replace(opens_dates=False)
    screened = screen(labelled.counts, sums, rhythm, signs, only_plain)
    joined = provenance.joined
    if joined is None or not method.needs_delays:
        return screened
    openings = timeline.steps(np.maximum(joined, timeline.start))
    counts, earlier = with_earlier(screened.counts, openings, screened.is_whole)
    return screened._replace(counts=counts, earlier=earlier)


def _context(labelled: Labelled, screened: Screened, adjacency: Sparse | None) -> Context:
    timeline = labelled.timeline
    exposure = labelled.exposures
    given = labelled.exposure
    is_premium = given is not None and given.kind != LEVEL and timeline.step in MONTHS and exposure_changes(exposure)
    is_column = given is not None and all(schedule.form.is_column for schedule in given.schedules)
    is_by_series = exposure is not None and exposure.shape[:2] == labelled.counts.shape[:2]
    return Context(
        season=timeline.season,
        adjacency=adjacency,
        holidays=labelled.is_holiday,
        events=screened.events,
        timeline=timeline,
        exposure=exposure,
        opening=labelled.first_release,
        locations=labelled.locations,
        features=labelled.features,
        is_premium=is_premium,
        is_listed=is_premium and is_column and is_by_series,
        n_vacant=labelled.n_vacant,
    )


class Inputs(NamedTuple):
    """The screened counts and the context that a method is given."""

    screened: Screened
    context: Context
    sums: Sums | None  # the screening's sums. They are large, so only an online method keeps them, for cheap updates

    @classmethod
    def of(cls, method: Method[Any], labelled: Labelled, graph: Graph | None, signs: Floats | None = None) -> "Inputs":
        """Screen the counts, and build the context. ``signs`` are those with which a saved model was fitted."""
        sums = Sums.of(labelled.counts)
        screened = _screened(method, labelled, sums, signs)
        context = _context(labelled, screened, None if graph is None else graph.adjacency(labelled.locations))
        return cls(screened, context, sums if isinstance(method, OnlineMethod) else None)

    def extended(self, method: Method[Any], labelled: Labelled, n_new: int) -> "Inputs":
        """Update an online method's inputs for reports that have gained ``n_new`` releases, and nothing else."""
        assert self.sums is not None
        sums = self.sums.extended(labelled.counts, n_new)
        screened = _screened(method, labelled, sums)
        return Inputs(screened, _context(labelled, screened, self.context.adjacency), sums)


def _kept(labelled: Labelled, history: int | None) -> Labelled:
    """Keep the latest ``history`` dates, or all for None."""
    if history is None:
        return labelled
    return labelled.last(whole_number("history, which must span every delay,", history, labelled.counts.max_delay + 2))


def _overdue_now(missed: Array, events: BlockEvents, max_delay: int) -> Ints:
    """Give each series' overdue releases, or the number of dates by which it is behind if that is more."""
    owed = overdue(missed[-1], max_delay).astype(np.int64)
    _, series, n_dates = events.behind
    owed[series] = np.maximum(owed[series], n_dates)
    return owed


def _cleared(amounts: Blocks[Array], is_cleared: Bools) -> Blocks[Array]:
    return amounts.apply(np.multiply, ~is_cleared[:, None]) if is_cleared.any() else amounts


def _with_present(past: list[Array], to_come: Array) -> list[Array]:
    return [to_come, *past]


@dataclass(frozen=True)
class Fitted(Generic[State]):
    """An immutable fit: the reports, their screening and the method's state. It caches the results that follow."""

    parameters: dict[str, Any]  # the estimator's arguments when it was fitted
    method: Method[State]
    labelled: Labelled
    graph: Graph | None  # by label, since a later delivery may bring more of its locations
    # The inputs, or for a loaded model the series' saved signs. An update may replace it before its inputs are needed.
    inputs_or_signs: Inputs | Floats
    state: State  # what the method has learned

    @cached_property
    def inputs(self) -> Inputs:
        if isinstance(self.inputs_or_signs, Inputs):
            return self.inputs_or_signs
        return Inputs.of(self.method, self.labelled, self.graph, self.inputs_or_signs)

    @property
    def screened(self) -> Screened:
        return self.inputs.screened

    @property
    def context(self) -> Context:
        return self.inputs.context

    @classmethod
    def of(
        cls,
        parameters: dict[str, Any],
        method: Method[State],
        labelled: Labelled,
        graph: Graph | None,
        progress: Progress,
    ) -> "Fitted[State]":
        """Screen the reports, and fit the method to them afresh."""
        if labelled.why_no_delays and method.needs_delays:
            raise InputError(labelled.why_no_delays)
        labelled = _kept(labelled, parameters["history"])
        inputs = Inputs.of(method, labelled, graph)
        state = method.start(inputs.screened.counts, inputs.context, progress)
        return cls(parameters, method, labelled, graph, inputs, state)

    def _cause_to_refit(self, delivery: Delivery, screened: Screened, n_new: int) -> str:
        """Give the reason why an online method cannot carry its state forward, or "" if it can."""
        if delivery.amended:
            return "Dates that were already stored have gained counts"
        if not screened.events.continues(self.screened.events, n_new):
            return "Earlier counts now look otherwise"
        if screened.counts.n_dates - n_new <= screened.counts.max_delay:
            return "The new dates replace most of the history that is kept"
        if not np.array_equal(delivery.labelled.is_holiday[: self.labelled.counts.n_dates], self.context.holidays):
            return "The holidays have changed"
        if not delivery.labelled.has_same_exposure(self.labelled):
            return "The exposure of earlier dates has changed"
        return ""

    def updated(self, delivery: Delivery) -> "Fitted[State]":
        """Fit the counts with the delivery added. Only an online method goes on from what it has learned."""
        labelled = _kept(delivery.labelled, self.parameters["history"])
        if delivery.labelled.is_same_as(self.labelled):
            return replace(self, labelled=labelled)
        n_new = delivery.labelled.counts.n_dates - self.labelled.counts.n_dates
        only_grew = not delivery.amended and labelled.counts.n_dates == delivery.labelled.counts.n_dates
        if only_grew and isinstance(self.method, OnlineMethod):
            inputs = self.inputs.extended(self.method, labelled, n_new)
        else:
            inputs = Inputs.of(self.method, labelled, self.graph)
        screened, context, _ = inputs
        counts = screened.counts
        if not isinstance(self.method, OnlineMethod):
            state = self.method.restart(counts, context)
        elif cause := self._cause_to_refit(delivery, screened, n_new):
            labelled = labelled.with_note(f"{cause}, so the model was fitted afresh.")
            state = self.method.restart(counts, context)
        else:
            state = self.state
            for origin in range(counts.n_dates - n_new + 1, counts.n_dates + 1):
                state = self.method.advance(state, counts.first(origin), context.first(origin))
        return replace(self, labelled=labelled, inputs_or_signs=inputs, state=state)

    @cached_property
    def can_replay(self) -> bool:
        """Whether intervals can come from the method's own past errors."""
        if self.labelled.timeline.stride > 1:  # most origins and horizons then hold no date
            return False
        return can_replay(self.screened.triangles, self.screened.counts, self.context.opening)

    @cached_property
    def timely(self) -> BlockedCounts:
        """The screened counts with the backlogs of the replayed releases spread as is usual.

        A backlog says nothing of delays, so it must not count as an error of the origins before it.
        """
        counts = self.screened.counts
        if not counts.has_gaps:
            return counts
        first_step = max(first_origin(counts) - counts.n_delays, self.context.opening + 1)
        return BlockedCounts.of(counts.apply(spread_as_usual, usual_shares(counts), first_step))

    @cached_property
    def to_come(self) -> Blocks[Array]:
        """The amounts (horizon, series) that are still expected, for the screened counts."""
        to_come = self.method.to_come(self.state, self.screened.counts, self.context)
        return self._without_vacant_horizons(to_come)

    def without_vacant(self, amounts: Blocks[Array]) -> Blocks[Array]:
        """Set the amounts (date, series) of vacant steps to zero."""
        return _cleared(amounts, self.labelled.is_vacant)

    def _without_vacant_horizons(self, amounts: Blocks[Array]) -> Blocks[Array]:
        return _cleared(amounts, self.labelled.is_vacant[::-1][: self.labelled.counts.max_delay])

    @cached_property
    def past(self) -> Past:
        """The method's estimates at past origins. All series are replayed only once a query needs them."""
        return self.method.past(self.state, self.screened.counts, self.timely, self.context)

    @cached_property
    def record(self) -> Record:
        """The amounts that every series had still to come at the present origin and the past ones, newest first."""
        return self.past.of_all().apply(_with_present, self.to_come)

    @cached_property
    def missed(self) -> Blocks[Array]:
        """The number of consecutive releases (1, series) that each series has missed, up to the latest."""
        return self.screened.events.missed(self.screened.counts, np.array([self.screened.counts.n_dates - 1]))

    @cached_property
    def overdue(self) -> Blocks[Ints]:
        """The number of missed releases that each series still owes, or of dates by which it is behind if more."""
        return self.missed.apply(_overdue_now, self.screened.events.of_series, self.screened.counts.max_delay)

    @cached_property
    def jumps(self) -> Blocks[Array]:
        """The excess (horizon, series) of each estimate over the nearest total that is no jump."""
        return self._without_vacant_horizons(self.screened.counts.apply(find_jumps, self.to_come))
