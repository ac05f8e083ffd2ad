"""The method: at each origin, mend the release, follow it with the models, predict, and blend by past errors."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.models.auto import blend, candidates, panel, repair, tensor
from mtc_fast.models.auto.blend import Trials
from mtc_fast.models.auto.panel import Panel
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.senders import by_series
from mtc_fast.models.auto.tensor import Setup, Tracked
from mtc_fast.models.base import Context
from mtc_fast.models.factors import Components
from mtc_fast.uncertainty.past import first_origin, record_length

# So many rows of the location factor, over all origins, are held while those origins are predicted together.
_ROWS_AT_ONCE = 200_000


class State(NamedTuple):
    repaired: Repaired
    models: Tracked
    sampled: Ints  # the locations of the trials
    trials: Trials
    weights: Floats  # (horizon, feature, candidate)
    record: Blocks[list[Array]]  # (horizon, series): what was to come at the latest origins, newest first
    n_origins: int

    @property
    def factors(self) -> Components:
        return tensor.separate(self.models.factors)[-1]

    @property
    def losses(self) -> Floats:
        return self.models.losses


def _window(origin: int, shape: Shaped) -> slice:
    """The dates that the models see at an origin, which is a number of dates."""
    return slice(max(0, origin - shape.max_delay - tensor.COMPLETE_DATES), origin)


def _no_record(counts: Counts) -> list[Array]:
    return []


def _recorded(blends: Array, earlier: list[Array], n_kept: int) -> list[Array]:
    return [*blends[::-1, 0], *earlier][:n_kept]


def _through(
    state: State, counts: BlockedCounts, setup: Setup, origins: range, missed: Ints, tick: Callable[[], object]
) -> State:
    """The method, for some origins of the repaired counts. ``missed`` is (origin, sender)."""
    models, tracked = list[Components](), state.models
    for origin in origins:  # follow each release with the CP models; their start is the very first origin's
        if state.n_origins or models:
            tracked = tensor.advance(tracked, setup, _window(origin, counts), origin == counts.n_dates)
        models.append(tracked.factors)
        tick()
    counts, sample, sampled = counts.first(origins[-1]), setup.panel.sample.first(origins[-1]), state.sampled
    location = np.stack([each.location for each in models], axis=1)
    by_feature, by_location = np.split(missed, [counts.n_features], axis=1)
    common = candidates.shared_at(origins, models, setup.panel, by_feature, setup.season)

    rivals = candidates.predict(sample, location[sampled], by_location.T[sampled], *common)
    overdue = by_series(by_feature, by_location[:, sampled]) > 0
    trials, weights = blend.through(state.trials, state.weights, sample, rivals, overdue)

    own = counts.stored.cut(location), counts.stored.cut(by_location.T)
    record = counts.apply(candidates.predict, *own, *common, weights).apply(
        _recorded, state.record, record_length(counts)
    )
    return State(
        state.repaired, tracked, sampled, trials, weights[-1].swapaxes(0, 1), record, state.n_origins + len(origins)
    )


def fit(counts: BlockedCounts, context: Context, rng: np.random.Generator, progress: Progress) -> State:
    """Start some origins back and advance to the present, so as to have a record of errors."""
    n_kept = counts.max_delay + tensor.COMPLETE_DATES
    n_origins = counts.n_dates - first_origin(counts) + 1
    done = itertools.count()

    def tick() -> None:
        progress(next(done), n_origins + 1)

    tick()
    repaired, senders = repair.repaired(None, counts.last(n_kept + n_origins - 1), context.season)
    counts, missed = repaired.counts, np.array([each.overdue(counts.max_delay) for each in senders[-n_origins:]])
    origins = range(counts.n_dates - n_origins + 1, counts.n_dates + 1)
    sizes = panel.location_sizes(counts.first(origins[0]))
    sampled = panel.sampled_locations(sizes, counts)
    setup = Setup.of(counts, Panel.of(counts, sampled), sizes, context)
    state = State(
        repaired._replace(counts=counts.last(n_kept)),
        tensor.start(setup, _window(origins[0], counts), n_origins, rng),
        sampled,
        Trials.empty(setup.panel.sample),
        np.tile(blend.PRIOR, (counts.max_delay, counts.n_features, 1)),
        counts.stored.view(_no_record),
        n_origins=0,
    )
    at_once = max(1, _ROWS_AT_ONCE // counts.n_locations)
    for first in range(0, n_origins, at_once):
        state = _through(state, counts, setup, origins[first : first + at_once], missed[first : first + at_once], tick)
    tick()
    return state


def advance(state: State, counts: BlockedCounts, context: Context) -> State:
    """One more origin, for counts that have gained a step."""
    repaired, _ = repair.repaired(state.repaired, counts, context.season)
    counts = repaired.counts.last(counts.max_delay + tensor.COMPLETE_DATES)
    setup = Setup.of(counts, Panel.of(counts, state.sampled), panel.location_sizes(counts), context)
    state = state._replace(repaired=repaired._replace(counts=counts))
    missed = repaired.senders.overdue(counts.max_delay)
    return _through(state, counts, setup, range(counts.n_dates, counts.n_dates + 1), missed[None], lambda: None)
