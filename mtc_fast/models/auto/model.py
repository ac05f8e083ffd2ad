"""The default method."""

from operator import itemgetter
from typing import Any

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import ladder
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import generator, listing
from mtc_fast.models.auto import candidates, replay, saving, tensor
from mtc_fast.models.auto.replay import State
from mtc_fast.models.auto.senders import by_series
from mtc_fast.models.base import Context, Fitted
from mtc_fast.models.factors import Components, FactorModel
from mtc_fast.storage.schema import Tree

# Totals may be low where this share of the recent counts is zero, and this much weight has gone to the candidates
# that then expect next to nothing.
_MOSTLY_ZERO, _MUCH_WEIGHT, _NEAR_ZERO_FAMILIES = 0.6, 0.2, ("no correction", "chain ladder")


def _in_gaps(counts: Counts, window: Counts, location: Floats, others: list[Floats], ratios: Floats) -> Sparse | None:
    """Dates before the models' window borrow the delay pattern of the chain ladder."""
    if not counts.unknown_cells[0].size:
        return None
    filled, n_dates = ladder.ladder_in_gaps(ratios, counts), min(counts.n_dates, window.n_dates)
    filled[-n_dates:] = Components(location, *others).in_unknown_cells(window, window.n_dates - n_dates)
    return scipy.sparse.csr_array(filled)


def _sizes(to_come: Array, n_features: int) -> Floats:
    return ladder.by_feature(np.abs(to_come, dtype=np.float64), n_features)


def _n_zeros(counts: Counts) -> int:
    return int(np.count_nonzero(counts.totals == 0))


def _adds_up_short(counts: BlockedCounts, weight_near_zero: float) -> bool:
    if weight_near_zero < _MUCH_WEIGHT:
        return False
    recent = counts.last(candidates.n_recent(counts))
    return sum(recent.map(_n_zeros)) > _MOSTLY_ZERO * recent.n_dates * recent.n_series


class AutoMTC(FactorModel[State]):
    """MTC with nothing to tune.

    It replays the latest origins of the data, keeping two CP models up to date. At each it corrects them series
    by series, and blends them with the chain ladders by how each has done so far.

    Parameters
    ----------
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations: a file, a frame or pairs of labels, or a matrix in the order of the locations.
    random_state : int, Generator or None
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
    factors_ : Components
        Of the stiffer model. Its ``date`` covers only the latest dates.
    loss_history_, n_iter_
        Of that model's sweeps at the latest origin.

    Examples
    --------
    >>> from mtc_fast.datasets import simulate_claims
    >>> reports = simulate_claims((20, 3, 30, 5)).reports
    >>> AutoMTC().fit(reports).nowcast(quantiles=[0.1, 0.9], by=[]).to_frame().columns
    ['reference_date', 'reported', 'estimate', 'q0.1', 'q0.9']
    """

    def __init__(
        self,
        graph: Any = None,
        random_state: int | np.random.Generator | None = 0,
        *,
        history: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.graph, self.random_state, self.history, self.n_jobs = graph, random_state, history, n_jobs

    @property
    def weights_(self) -> dict[str, Floats]:
        return dict(zip(candidates.NAMES, self._require_fit().state.weights.T.copy(), strict=True))

    @property
    def choices_(self) -> tuple[str, ...]:
        fitted = self._require_fit()
        labelled, counts, state = fitted.labelled, fitted.labelled.counts, fitted.state
        sizes = np.sum(self._to_come(state, counts).map(_sizes, counts.n_features), axis=0) + 1e-100
        families, members = np.unique(candidates.FAMILIES, return_inverse=True)
        shares = np.bincount(members, np.einsum("hfc,hf->c", state.weights, sizes / sizes.sum()))
        ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if shares[n] >= 0.005]
        n_origins, repaired, senders = state.n_origins - 1, state.repaired, state.repaired.senders
        basis = (
            f"by their errors at {n_origins} past origins" if n_origins else "in fixed shares, with no past to replay"
        )
        n_overdue = np.count_nonzero(by_series(*np.split(senders.overdue(counts.max_delay), [counts.n_features])))
        ended = listing(
            [(*labelled.features, *labelled.locations)[n] for n in np.flatnonzero(senders.ended(counts.max_delay))]
        )
        is_short = _adds_up_short(counts, shares[np.isin(families, _NEAR_ZERO_FAMILIES)].sum())
        said = {
            f"Blended, {basis}: {', '.join(ranked)}.": True,
            "Tied each date to the same weekday of the week before.": fitted.context.season > 1,
            "Drew neighbouring locations toward each other.": fitted.graph is not None,
            f"Report dates on which some release was missed: {senders.n_missed}.": senders.n_missed > 0,
            f"Added what is overdue for {n_overdue:,} series.": n_overdue > 0,
            f"Gross changes, capped for learning but counted in full: {repaired.n_capped:,}.": repaired.n_capped > 0,
            f"Silent for longer than max_delay, so taken to have ended and estimated near 0: {ended}.": bool(ended),
            "Most counts are zero, so these estimates may add up to too little. The median of a total allows for that: "
            "give --outstanding --by --quantiles 0.5 (outstanding([0.5], by=[]) in Python).": is_short,
        }
        return tuple(sentence for sentence, holds in said.items() if holds)

    def _start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        return replay.fit(counts, context, generator(self.random_state), progress)

    def _advance(self, state: State, counts: BlockedCounts, context: Context) -> State:
        return replay.advance(state, counts, context)

    def _to_come(self, state: State, counts: BlockedCounts) -> Blocks[Array]:
        return state.record.apply(itemgetter(0))

    def _in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        ratios = ladder.development_ratios(ladder.pooled_sums(counts, counts.n_dates))
        location, *others = tensor.separate(state.models.factors)[0]
        return counts.apply(_in_gaps, state.repaired.counts.blocks, counts.stored.cut(location), others, ratios)

    def _record(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[list[Array]]:
        return state.record

    def _state_tree(self, fitted: Fitted[State]) -> Tree:
        return saving.state_tree(fitted.state)

    def _state_from(self, tree: Tree, counts: BlockedCounts) -> State:
        return saving.state_from(tree, counts)
