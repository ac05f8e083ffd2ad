"""The default method."""

from operator import itemgetter
from typing import Any

import numpy as np
import scipy

from mtc_fast._types import TINY, Array, Floats, Progress, Seed, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import ladder
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import generator, listing, silent
from mtc_fast.models.auto import candidates, method, saving
from mtc_fast.models.auto.method import State
from mtc_fast.models.auto.releases import by_series
from mtc_fast.models.factors import Components, FactorModel
from mtc_fast.models.fitted import Context, Fitted
from mtc_fast.storage.schema import Tree


def _in_gaps(counts: Counts, window: Counts, location: Floats, shared: Components, ratios: Floats) -> Sparse | None:
    """Dates before the model's window borrow the delay pattern of the chain ladder."""
    if not counts.unknown_cells[0].size:
        return None
    filled, n_dates = ladder.ladder_in_gaps(ratios, counts), min(counts.n_dates, window.n_dates)
    filled[-n_dates:] = shared._replace(location=location).in_unknown_cells(window, window.n_dates - n_dates)
    return scipy.sparse.csr_array(filled)


def _sizes(to_come: Array, n_features: int) -> Floats:
    return ladder.by_feature(np.abs(to_come, dtype=np.float64), n_features)


class AutoMTC(FactorModel[State]):
    """MTC with nothing to tune.

    It replays the latest origins of the data, keeping a CP model up to date. At each it corrects that model series
    by series, and blends it with the chain ladders by how each has done so far.

    Parameters
    ----------
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations: a file, a frame or pairs of labels, or a matrix in the order of the locations.
    random_state : int, Generator or None
        The seed of the start.
    history : int, optional
        Keep only this many of the latest dates, so that updates run in constant time and memory.
    n_jobs : int, optional
        Threads. The default is every core. Results do not depend on it.

    Attributes
    ----------
    choices_ : tuple of str
        What it chose and what it mended, in words.
    weights_ : dict
        For each candidate, its weights as an array (feature, horizon). Horizon 0 is the newest date.
        The candidates, and so the keys, may change between releases.
    factors_, loss_history_, n_iter_
        As in `MTC`, for the latest origin. The date factor covers only the latest dates.

    Examples
    --------
    >>> from mtc_fast.datasets import simulate_claims
    >>> reports = simulate_claims((20, 3, 30, 5)).reports
    >>> AutoMTC().fit(reports).nowcast(quantiles=[0.1, 0.9], by=[]).to_frame().columns
    ['reference_date', 'reported', 'estimate', 'q0.1', 'q0.9']
    """

    def __init__(
        self, graph: Any = None, random_state: Seed = 0, *, history: int | None = None, n_jobs: int | None = None
    ) -> None:
        self.graph, self.random_state, self.history, self.n_jobs = graph, random_state, history, n_jobs

    @property
    def weights_(self) -> dict[str, Floats]:
        return dict(zip(candidates.NAMES, self._require_fit().state.ensemble.weights.T.copy(), strict=True))

    @property
    def choices_(self) -> tuple[str, ...]:
        fitted = self._require_fit()
        labelled, counts, state = fitted.labelled, fitted.labelled.counts, fitted.state
        sizes = np.sum(self._to_come(state, counts).map(_sizes, counts.n_features), axis=0) + TINY
        families, members = np.unique(candidates.FAMILIES, return_inverse=True)
        shares = np.bincount(members, np.einsum("hfc,hf->c", state.ensemble.weights, sizes / sizes.sum()))
        ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if round(shares[n], 2)]
        n_origins, repaired, reporters = state.n_origins - 1, state.repaired, state.repaired.reporters
        basis = f"by their errors at {n_origins} past origins" if n_origins else "in fixed shares, with no past"
        overdue = reporters.overdue(counts.max_delay)
        n_overdue = np.count_nonzero(by_series(overdue[: counts.n_features], overdue[counts.n_features :]))
        names = *labelled.features, *labelled.locations
        ended = listing([names[n] for n in np.flatnonzero(reporters.ended(counts.max_delay))])
        is_daily = fitted.context.season > 1
        said = {
            f"Blended, {basis}: {', '.join(ranked)}.": True,
            "Tied each date to the same weekday of the week before.": is_daily,
            "Tied each holiday, and the day after, to a like weekday.": is_daily and fitted.context.holidays.any(),
            "Drew neighbouring locations toward each other.": fitted.graph is not None,
            f"Report dates on which some release was missed: {reporters.n_missed}.": reporters.n_missed > 0,
            f"Added what is overdue for {n_overdue:,} series.": n_overdue > 0,
            f"Gross changes, capped for learning but counted in full: {repaired.n_capped:,}.": repaired.n_capped > 0,
            f"Silent for longer than max_delay, so taken to have ended and estimated near 0: {ended}.": bool(ended),
        }
        return tuple(sentence for sentence, holds in said.items() if holds)

    def _start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        return method.advance(generator(self.random_state), counts, context, progress)

    def _advance(self, state: State, counts: BlockedCounts, context: Context) -> State:
        return method.advance(state, counts, context, silent)

    def _to_come(self, state: State, counts: BlockedCounts) -> Blocks[Array]:
        return state.record.apply(itemgetter(0))

    def _in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        ratios = ladder.development_ratios(ladder.pooled_sums(counts, counts.n_dates))
        factors = state.model.for_gaps or state.factors
        shared = factors._replace(location=factors.location[:0])
        return counts.apply(_in_gaps, state.repaired.counts.blocks, counts.stored.cut(factors.location), shared, ratios)

    def _record(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[list[Array]]:
        return state.record

    def _state_tree(self, fitted: Fitted[State]) -> Tree:
        return saving.state_tree(fitted.state)

    def _state_from(self, tree: Tree, counts: BlockedCounts) -> State:
        return saving.state_from(tree, counts)
