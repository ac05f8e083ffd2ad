"""The default method, step by step."""

from operator import itemgetter

import numpy as np

from mtc_fast._types import Array, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.errors import silent
from mtc_fast.models.auto import gaps, rates, saving
from mtc_fast.models.auto.candidates import blend, form_candidates
from mtc_fast.models.auto.origins import in_batches, recorded
from mtc_fast.models.auto.repair import repair
from mtc_fast.models.auto.replay import Replay, replayed
from mtc_fast.models.auto.state import Learned
from mtc_fast.models.auto.summary import Summary
from mtc_fast.models.auto.tensor import update_model
from mtc_fast.models.auto.weights import PRIOR
from mtc_fast.models.method import Context, Method
from mtc_fast.storage.schema import Tree
from mtc_fast.uncertainty.past import first_origin


def _take_in(
    before: Learned | None, n_origins: int, counts: BlockedCounts, context: Context, progress: Progress
) -> Learned:
    """The state after the last ``n_origins`` releases."""
    progress(0, n_origins + 1)
    repaired = repair(counts, n_origins, context)
    if before is None or before.replay is None:
        summary = Summary.of(repaired.counts, None, context)
        model = None
        replay = Replay.empty(summary.locations, counts)
        weights = np.tile(PRIOR, (counts.max_delay, counts.n_features, 1))
        record = None
    else:
        summary = Summary.of(repaired.counts, before.replay.locations, context)
        model = before.model
        replay = before.replay
        weights = before.weights
        record = before.record
        n_origins += before.n_origins
    for origins in in_batches(repaired, summary, progress):
        models = update_model(model, origins)
        candidates = form_candidates(models, origins)
        replay, weights, at_each_origin = replayed(replay, weights, candidates.of_sample, origins)
        record = recorded(record, blend(candidates, at_each_origin), counts)
        model = models[-1]
    assert model is not None
    assert record is not None
    return Learned(model, replay, weights, record, n_origins, repaired.n_capped)


def _on_rates(n_origins: int, counts: BlockedCounts, context: Context, progress: Progress) -> Learned:
    """Rates are relative to the mean exposure, which each release moves. So the state keeps only its results."""
    assert context.exposure is not None
    relative = counts.apply(rates.relative_exposure, counts.stored.cut(context.exposure))
    as_rates = BlockedCounts.of(counts.apply(rates.as_rates, relative))
    state = _take_in(None, n_origins, as_rates, context, progress)
    record = rates.with_cape_cod(state.record.apply(rates.record_as_counts, relative), counts, context.exposure)
    filled = gaps.in_gaps(as_rates, state.factors).apply(rates.filled_as_counts, relative) if counts.has_gaps else None
    return state._replace(replay=None, record=record, filled=filled)


class Blend(Method[Learned]):
    """A fit starts some origins back and takes in each release, and an update takes in one more."""

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Learned:
        n_origins = counts.n_dates - first_origin(counts) + 1
        if rates.changes(context.exposure):
            return _on_rates(n_origins, counts, context, progress)
        return _take_in(None, n_origins, counts, context, progress)

    def advance(self, state: Learned, counts: BlockedCounts, context: Context) -> Learned:
        if state.replay is None or rates.changes(context.exposure):
            return self.restart(counts, context)
        return _take_in(state, 1, counts, context, silent)

    def to_come(self, state: Learned, counts: BlockedCounts) -> Blocks[Array]:
        return state.record.apply(itemgetter(0))

    def in_gaps(self, state: Learned, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return state.filled or gaps.in_gaps(counts, state.factors)

    def record(self, state: Learned, counts: BlockedCounts, context: Context) -> Blocks[list[Array]]:
        return state.record

    def state_tree(self, state: Learned) -> Tree:
        return saving.state_tree(state)

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Learned:
        return saving.state_from(tree, counts)
