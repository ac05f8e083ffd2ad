"""The default method."""

from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import generator, listing
from mtc_fast.models import intervals
from mtc_fast.models.auto import blend, candidates, repair, tensor
from mtc_fast.models.auto.blend import Trials
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.base import Context, Fitted, Progress
from mtc_fast.models.factors import Components, FactorModel
from mtc_fast.models.ladder import development_ratios, development_sums, ladder_in_gaps
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree, require


class Tracked(NamedTuple):
    repaired: Repaired
    models: list[Components]
    losses: Floats
    trials: Trials
    weights: Floats  # (horizon, feature, candidate)
    to_come: Floats  # (horizon, series)
    record: list[Array]  # to_come at the latest origins, newest first

    @property
    def factors(self) -> Components:
        return self.models[-1]


def _window(counts: Counts) -> int:
    return counts.max_delay + tensor.COMPLETE_DATES


def _blended(
    repaired: Repaired, models: list[Components], losses: list[float], trials: Trials, record: list[Array]
) -> Tracked:
    """Predict, weigh the predictions by their record, and add them to it."""
    counts = repaired.counts
    predicted = candidates.predict(repaired, models)
    weights = blend.weights(trials, repaired, predicted)
    values = predicted.values.reshape(-1, counts.max_delay, *counts.shape[:2])
    to_come = np.einsum("chlf,hfc->hlf", values, weights).reshape(counts.max_delay, -1) + predicted.arriving
    most = intervals.record_length(counts)
    trials = blend.with_origin(trials, repaired, predicted, most)
    record = [to_come.astype(np.float32), *record][:most]
    return Tracked(repaired, models, np.array(losses), trials, weights, to_come, record)


class AutoMTC(FactorModel[Tracked]):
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
        sizes = np.abs(state.to_come).reshape(counts.max_delay, *counts.shape[:2]).sum(axis=1) + 1e-100
        families, members = np.unique(candidates.FAMILIES, return_inverse=True)
        shares = np.bincount(members, np.einsum("hfc,hf->c", state.weights, sizes / sizes.sum()))
        ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if shares[n] >= 0.005]
        n_origins, repaired = len(state.trials.values) - 1, state.repaired
        basis = (
            f"by their errors at {n_origins} past origins" if n_origins else "in fixed shares, with no past to replay"
        )
        n_overdue = np.count_nonzero(repaired.missed_by_series)
        ended = listing([(*labelled.features, *labelled.locations)[n] for n in np.flatnonzero(repaired.ended)])
        said = {
            f"Blended, {basis}: {', '.join(ranked)}.": True,
            "Tied each date to the same weekday of the week before.": fitted.context.season > 1,
            "Drew neighbouring locations toward each other.": fitted.graph is not None,
            f"Report dates on which some release was missed: {repaired.n_missed}.": repaired.n_missed > 0,
            f"Added what is overdue for {n_overdue:,} series.": n_overdue > 0,
            f"Gross changes, capped for learning but counted in full: {repaired.n_capped:,}.": repaired.n_capped > 0,
            f"Silent for longer than max_delay, so taken to have ended and estimated near 0: {ended}.": bool(ended),
        }
        return tuple(sentence for sentence, holds in said.items() if holds)

    def _start(self, counts: Counts, context: Context, progress: Progress) -> Tracked:
        first, n_dates = intervals.first_origin(counts), counts.n_dates
        progress(0, n_dates - first + 1)
        visible = counts.first(first).last(_window(counts))
        repaired = Repaired.empty(visible, context.season)
        for step in range(visible.n_dates):
            repaired = repair.add_release(repaired, visible, step)
        models, losses = tensor.start(repaired.counts, context, generator(self.random_state))
        state = _blended(repaired, models, losses, Trials.empty(repaired), [])
        for origin in range(first + 1, n_dates + 1):
            progress(origin - first, n_dates - first + 1)
            state = self._advance(state, counts.first(origin), context)
        progress(n_dates - first + 1, n_dates - first + 1)
        return state

    def _advance(self, state: Tracked, counts: Counts, context: Context) -> Tracked:
        repaired = repair.add_release(state.repaired, counts, counts.n_dates - 1)
        repaired = repaired._replace(counts=repaired.counts.last(_window(counts)))
        models, losses = tensor.advance(state.models, repaired.counts, context)
        return _blended(repaired, models, losses, blend.with_release(state.trials, repaired), state.record)

    def _to_come(self, state: Tracked, counts: Counts) -> Floats:
        return state.to_come

    def _in_gaps(self, state: Tracked, counts: Counts) -> Floats:
        """Dates before the model's window borrow the delay pattern of the chain ladder."""
        ratios = development_ratios(development_sums(counts, counts.n_dates), counts.n_features)
        filled = ladder_in_gaps(ratios, counts)
        n_dates = min(counts.n_dates, state.repaired.counts.n_dates)
        first = state.repaired.counts.n_dates - n_dates
        filled[-n_dates:] = state.models[0].in_unknown_cells(state.repaired.counts, first)
        return filled

    def _record(self, state: Tracked, counts: Counts, context: Context) -> list[Array]:
        return state.record

    def _state_tree(self, fitted: Fitted[Tracked]) -> Tree:
        state, repaired = fitted.state, fitted.state.repaired
        timeline = fitted.labelled.timeline.after(fitted.labelled.counts.n_dates - repaired.counts.n_dates)
        window = fitted.labelled._replace(counts=repaired.counts, timeline=timeline, notes=(), receipt=None)
        return {
            "repaired": {
                "reports": trees.reports_tree(window),
                "releases": repaired.releases,
                "missed": repaired.missed,
                "n_missed": repaired.n_missed,
                "n_capped": repaired.n_capped,
            },
            "models": [model.tree() for model in state.models],
            "losses": state.losses,
            "trials": {
                "locations": state.trials.locations,
                "values": state.trials.values,
                "arrivals": state.trials.arrivals,
            },
            "weights": state.weights,
            "to_come": state.to_come,
            "record": state.record,
        }

    def _state_from(self, tree: Tree, counts: Counts) -> Tracked:
        mended, trials = tree["repaired"], tree["trials"]
        window = trees.reports_from(mended["reports"])
        require(window.counts.n_series == counts.n_series, "the repaired window")
        tallies = mended["releases"], mended["missed"], mended["n_missed"], mended["n_capped"]
        return Tracked(
            Repaired(window.counts, *tallies, window.timeline.season),
            [Components.from_tree(model, window.counts.shape) for model in tree["models"]],
            tree["losses"],
            Trials(trials["locations"], trials["values"], trials["arrivals"]),
            tree["weights"],
            tree["to_come"],
            list(tree["record"]),
        )
