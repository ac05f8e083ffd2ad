"""The default method."""

from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.errors import generator, listing
from mtc_fast.io.graphs import Graph, read_graph
from mtc_fast.models import intervals
from mtc_fast.models.auto import blend, candidates, repair, tensor
from mtc_fast.models.auto.blend import Trials
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.base import Progress, silent
from mtc_fast.models.factors import Components, FactorModel
from mtc_fast.models.files import require
from mtc_fast.models.ladder import development_ratios, development_sums, ladder_in_gaps
from mtc_fast.reports import Reports


class Tracked(NamedTuple):
    graph: Graph | None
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


def _window(reports: Reports) -> int:
    return reports.max_delay + tensor.COMPLETE_DATES


def _adjacency(graph: Graph | None, reports: Reports) -> Sparse | None:
    return None if graph is None else graph.adjacency(reports.locations)


def _blended(
    graph: Graph | None,
    repaired: Repaired,
    models: list[Components],
    losses: list[float],
    trials: Trials,
    record: list[Array],
) -> Tracked:
    """Predict, weigh the predictions by their record, and add them to it."""
    reports = repaired.reports
    predicted = candidates.predict(repaired, models)
    weights = blend.weights(trials, repaired, predicted)
    values = predicted.values.reshape(-1, reports.max_delay, *reports.shape[:2])
    to_come = np.einsum("chlf,hfc->hlf", values, weights).reshape(reports.max_delay, -1) + predicted.arriving
    most = intervals.record_length(reports)
    trials = blend.with_origin(trials, repaired, predicted, most)
    record = [to_come.astype(np.float32), *record][:most]
    return Tracked(graph, repaired, models, np.array(losses), trials, weights, to_come, record)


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

    _state_type = Tracked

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
        return dict(zip(candidates.NAMES, self._require_fit()[1].weights.T.copy(), strict=True))

    @property
    def choices_(self) -> tuple[str, ...]:
        reports, state = self._require_fit()
        sizes = np.abs(state.to_come).reshape(reports.max_delay, *reports.shape[:2]).sum(axis=1) + 1e-100
        families, members = np.unique(candidates.FAMILIES, return_inverse=True)
        shares = np.bincount(members, np.einsum("hfc,hf->c", state.weights, sizes / sizes.sum()))
        ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if shares[n] >= 0.005]
        n_origins, repaired = len(state.trials.values) - 1, state.repaired
        basis = (
            f"by their errors at {n_origins} past origins" if n_origins else "in fixed shares, with no past to replay"
        )
        n_overdue = np.count_nonzero(repaired.missed_by_series)
        ended = listing([(*reports.features, *reports.locations)[n] for n in np.flatnonzero(repaired.ended)])
        said = {
            f"Blended, {basis}: {', '.join(ranked)}.": True,
            "Tied each date to the same weekday of the week before.": repair.season(reports) > 1,
            "Drew neighbouring locations toward each other.": state.graph is not None,
            f"Report dates on which some release was missed: {repaired.n_missed}.": repaired.n_missed > 0,
            f"Added what is overdue for {n_overdue:,} series.": n_overdue > 0,
            f"Gross changes, capped for learning but counted in full: {repaired.n_capped:,}.": repaired.n_capped > 0,
            f"Silent for longer than max_delay, so taken to have ended and estimated near 0: {ended}.": bool(ended),
        }
        return tuple(sentence for sentence, holds in said.items() if holds)

    def _replay(self, reports: Reports, graph: Graph | None, progress: Progress) -> Tracked:
        first, n_dates = intervals.first_origin(reports), reports.shape[2]
        progress(0, n_dates - first + 1)
        visible = reports._first(first)._last(_window(reports))
        repaired = Repaired.empty(visible)
        for step in range(visible.shape[2]):
            repaired = repair.add_release(repaired, visible, step)
        models, losses = tensor.start(repaired.reports, _adjacency(graph, reports), generator(self.random_state))
        state = _blended(graph, repaired, models, losses, Trials.empty(repaired), [])
        for origin in range(first + 1, n_dates + 1):
            progress(origin - first, n_dates - first + 1)
            state = self._advance(state, reports._first(origin))
        progress(n_dates - first + 1, n_dates - first + 1)
        return state

    def _start(self, reports: Reports, progress: Progress) -> Tracked:
        graph = None if self.graph is None else read_graph(self.graph, reports.locations)
        return self._replay(reports, graph, progress)

    def _restart(self, state: Tracked, reports: Reports) -> Tracked:
        return self._replay(reports, state.graph, silent)

    def _advance(self, state: Tracked, reports: Reports) -> Tracked:
        repaired = repair.add_release(state.repaired, reports, reports.shape[2] - 1)
        repaired = repaired._replace(reports=repaired.reports._last(_window(reports)))
        models, losses = tensor.advance(state.models, repaired.reports, _adjacency(state.graph, reports))
        return _blended(state.graph, repaired, models, losses, blend.with_release(state.trials, repaired), state.record)

    def _restore(self, reports: Reports, state: Tracked) -> None:
        window = state.repaired.reports
        require(window._n_series == reports._n_series and all(model.fits(window) for model in state.models), "a factor")
        self.graph = state.graph
        super()._restore(reports, state)

    def _to_come(self, state: Tracked, reports: Reports) -> Floats:
        return state.to_come

    def _in_gaps(self, state: Tracked, reports: Reports) -> Floats:
        """Dates before the model's window borrow the delay pattern of the chain ladder."""
        ratios = development_ratios(development_sums(reports, reports.shape[2]), len(reports.features))
        filled = ladder_in_gaps(ratios, reports)
        n_dates = min(reports.shape[2], state.repaired.reports.shape[2])
        first = state.repaired.reports.shape[2] - n_dates
        filled[-n_dates:] = state.models[0].in_unknown_cells(state.repaired.reports, first)
        return filled

    def _record(self, state: Tracked, reports: Reports) -> list[Array]:
        return state.record
