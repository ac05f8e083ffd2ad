"""The method: at each origin, mend the release, follow it with the models, predict, and blend by past errors."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.models.auto import blend, candidates, panel, repair, tensor
from mtc_fast.models.auto.blend import Trials
from mtc_fast.models.auto.panel import Panel
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.senders import by_series
from mtc_fast.models.auto.tensor import Surroundings, Tracked
from mtc_fast.models.base import Context
from mtc_fast.models.factors import Components
from mtc_fast.uncertainty.past import first_origin, record_length


class State(NamedTuple):
    repaired: Repaired
    models: Tracked
    sampled: Ints  # the locations of the trials
    trials: Trials
    weights: Floats  # (horizon, feature, candidate)
    record: list[Blocks[Array]]  # (horizon, series): what was to come at the latest origins, newest first
    n_origins: int

    @property
    def factors(self) -> Components:
        return tensor.separate(self.models.factors)[-1]

    @property
    def losses(self) -> Floats:
        return self.models.losses


def _to_come(counts: Counts, location: Floats, missed: Ints, shared: candidates.Shared, weights: Floats) -> Array:
    predicted = candidates.predict(counts, location, missed, shared, weights[None])
    return np.add(predicted.values[0], predicted.arriving, dtype=np.float32)


def _nowcast(state: State, counts: BlockedCounts, small: Panel, missed: Ints, season: int) -> State:
    """Weigh the candidates on the sample, and give their blend for every series. ``missed`` is by sender."""
    location, (by_feature, by_location) = state.models.factors.location, np.split(missed, [counts.n_features])
    shared = candidates.Shared.of(state.models.factors, small.pooled, by_feature, season)
    each_alone = np.broadcast_to(
        np.eye(len(blend.PRIOR))[:, None, None], (len(blend.PRIOR), *state.weights.shape)
    ).copy()
    rivals = candidates.predict(small.sample, location[state.sampled], by_location[state.sampled], shared, each_alone)
    overdue = by_series(by_feature, by_location[state.sampled]) > 0
    trials, weights = blend.advance(state.trials, state.weights, small.sample, rivals, overdue)
    to_come = counts.apply(_to_come, counts.stored.cut(location), counts.stored.cut(by_location), shared, weights)
    record = [to_come, *state.record][: record_length(counts)]
    return state._replace(trials=trials, weights=weights, record=record, n_origins=state.n_origins + 1)


def fit(counts: BlockedCounts, context: Context, rng: np.random.Generator, progress: Progress) -> State:
    """Start some origins back and advance to the present, so as to have a record of errors."""
    n_kept, n_origins = counts.max_delay + tensor.COMPLETE_DATES, counts.n_dates - first_origin(counts) + 1
    progress(0, n_origins + 1)
    repaired, senders = repair.repaired(None, counts.last(n_kept + n_origins - 1), context.season)
    origins = range(repaired.counts.n_dates - n_origins + 1, repaired.counts.n_dates + 1)
    earliest = repaired.counts.first(origins[0])
    sizes = panel.location_sizes(earliest)
    whole, around = (
        Panel.of(repaired.counts, panel.sampled_locations(sizes, counts)),
        Surroundings.of(context.season, sizes, context.adjacency),
    )
    models = tensor.start(earliest, whole.cut(origins[0], n_kept), around, rng)
    weights, kept = np.tile(blend.PRIOR, (counts.max_delay, counts.n_features, 1)), repaired.counts.last(n_kept)
    state = State(repaired._replace(counts=kept), models, whole.locations, Trials.empty(whole.sample), weights, [], 0)
    for done, origin in enumerate(origins, 2):
        window, small = repaired.counts.first(origin).last(n_kept), whole.cut(origin, n_kept)
        if origin > origins[0]:
            state = state._replace(models=tensor.advance(state.models, window, small, around))
        state = _nowcast(state, window, small, senders[origin - 1].overdue(counts.max_delay), context.season)
        progress(done, n_origins + 1)
    return state


def advance(state: State, counts: BlockedCounts, context: Context) -> State:
    """One more origin, for counts that have gained a step."""
    repaired, _ = repair.repaired(state.repaired, counts, context.season)
    window = repaired.counts.last(counts.max_delay + tensor.COMPLETE_DATES)
    small, around = (
        Panel.of(window, state.sampled),
        Surroundings.of(context.season, panel.location_sizes(window), context.adjacency),
    )
    state = state._replace(
        repaired=repaired._replace(counts=window), models=tensor.advance(state.models, window, small, around)
    )
    return _nowcast(state, window, small, repaired.senders.overdue(counts.max_delay), context.season)
