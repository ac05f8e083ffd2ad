"""The default method, step by step. It keeps nothing from one release to the next."""

from mtc_fast._types import Array, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.errors import no_progress
from mtc_fast.fits.method import Context, Method, Past
from mtc_fast.methods.auto import gaps, rates
from mtc_fast.methods.auto.candidates import NAMES, Candidates
from mtc_fast.methods.auto.origins import Origins
from mtc_fast.methods.auto.past import Replay
from mtc_fast.methods.auto.repair import repair
from mtc_fast.methods.auto.replay import learn_weights
from mtc_fast.methods.auto.state import Learned, state_from, state_tree
from mtc_fast.methods.auto.summary import Summary
from mtc_fast.methods.auto.tensor import fit_models
from mtc_fast.methods.auto.young import since_start, with_young_features, with_young_series, young_series
from mtc_fast.storage.schema import Tree


def _learn(counts: BlockedCounts, context: Context, progress: Progress) -> Learned:
    """Run the whole method: repair the counts, fit the CP models, weigh the candidates and blend them."""
    assert context.events is not None
    origins = Origins.of(counts, context.opening)
    relative = rates.relative_exposure(counts, context.exposure)
    as_rates = counts if relative is None else BlockedCounts.of(counts.apply(rates.as_rates, relative))
    repaired, n_capped = repair(as_rates, origins.n_dates_seen, context.events, relative)
    summary = Summary.of(repaired, context)
    models = fit_models(summary, origins, progress)
    candidates = Candidates.of(models, summary, origins)
    weights, for_kernel = learn_weights(candidates, context.timeline.stride > 1)
    replay = Replay(candidates, for_kernel, relative)

    factors = models[-1].of_all_locations(summary)
    to_come = replay.at_present(factors.location)
    by_name = dict(zip(NAMES, weights, strict=True))
    to_come, by_name = rates.with_cape_cod(to_come, by_name, counts, context)
    filled = None
    if relative is not None and counts.has_gaps:
        filled = gaps.in_gaps(as_rates, factors).apply(rates.filled_as_counts, relative)
    is_young = young_series(counts, context.timeline)
    by_name = with_young_features(by_name, is_young, summary.records > 0)
    to_come = with_young_series(
        to_come, counts, is_young, lambda: filled or gaps.in_gaps(counts, factors), context.timeline, relative
    )
    to_come = since_start(to_come, counts, context)
    return Learned(factors, models[-1].losses, by_name, len(origins.ages), n_capped, to_come, filled, replay)


class Blend(Method[Learned]):
    """A blend of candidates, by their errors at past origins."""

    leans_on_level = True

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Learned:
        return _learn(counts, context, progress)

    def to_come(self, state: Learned, counts: BlockedCounts, context: Context) -> Blocks[Array]:
        return state.to_come

    def in_gaps(self, state: Learned, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return state.filled or gaps.in_gaps(counts, state.factors)

    def past(self, state: Learned, counts: BlockedCounts, timely: BlockedCounts, context: Context) -> Past:
        """Give the blend at past origins. A loaded model holds only its results, so it is fitted again for this."""
        replay = state.replay or _learn(counts, context, no_progress).replay
        assert replay is not None
        return Past(replay.of_all, replay.of_sample())

    def state_tree(self, state: Learned) -> Tree:
        return state_tree(state)

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Learned:
        return state_from(tree, counts)
