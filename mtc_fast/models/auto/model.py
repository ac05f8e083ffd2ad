"""The default method."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints, Seed
from mtc_fast.counts.counts import by_feature
from mtc_fast.counts.silences import find_silences, overdue
from mtc_fast.errors import generator, listing, thread_count
from mtc_fast.kernels.threads import threads
from mtc_fast.models.auto import candidates, rates
from mtc_fast.models.auto.method import Blend
from mtc_fast.models.auto.repair import COMPLETE_DATES
from mtc_fast.models.auto.state import Learned
from mtc_fast.models.factors import FactorModel
from mtc_fast.models.fitted import Fitted


def _sizes(to_come: Array, n_features: int) -> Floats:
    return by_feature(np.abs(to_come, dtype=np.float64), n_features)


def _on_the_blend(fitted: Fitted[Learned]) -> str:
    counts = fitted.training.counts
    state = fitted.state
    sizes = np.sum(fitted.method.to_come(state, counts).map(_sizes, counts.n_features), axis=0) + TINY
    families, members = np.unique([name.partition(",")[0] for name in candidates.NAMES], return_inverse=True)
    shares = np.bincount(members, np.einsum("hfc,hf->c", state.weights, sizes / sizes.sum()))
    ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if round(shares[n], 2)]
    n_past = state.n_origins - 1
    basis = f"by their errors at {n_past} past origins" if n_past else "in fixed shares, with no past"
    return f"Blended, {basis}: {', '.join(ranked)}."


def _latest_and_any(missed: Ints, max_delay: int) -> tuple[Ints, Bools]:
    """By series, the releases that it has now missed. And by step, whether any was overdue."""
    return missed[-1], np.any(overdue(missed, max_delay), axis=1)


def _on_silences(fitted: Fitted[Learned]) -> Iterator[str]:
    counts = fitted.training.counts
    silences = find_silences(counts, counts.max_delay + COMPLETE_DATES, fitted.context.season)
    parts = silences.missed.map(_latest_and_any, counts.max_delay)
    missed = np.concatenate([latest for latest, _ in parts]).reshape(counts.shape[:2])
    if n_steps := np.count_nonzero(np.any([by_step for _, by_step in parts], axis=0)):
        yield f"Recent report dates on which some release was missed: {n_steps}."
    if n_overdue := np.count_nonzero(overdue(missed, counts.max_delay)):
        yield f"Added what is overdue for {n_overdue:,} series."
    if ended := fitted.labelled.names_of(missed > overdue(missed, counts.max_delay)):
        yield f"Silent for over twice max_delay, so taken to have ended and estimated near 0: {listing(ended)}."


class AutoMTC(FactorModel[Learned]):
    """MTC with nothing to tune.

    It replays the latest origins of the data, keeping a CP model up to date. At each it corrects that model series
    by series, and blends it with the chain ladders by how each has done so far.

    Parameters
    ----------
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations: a file, a frame or pairs of labels, or a matrix in the order of the locations.
    random_state : int, Generator or None
        It changes nothing, since the method uses no random numbers.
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
        self.graph = graph
        self.random_state = random_state
        self.history = history
        self.n_jobs = n_jobs

    def _method(self, seed: int | None = None) -> Blend:
        generator(self.random_state)  # which refuses one that is none
        return Blend()

    @property
    def weights_(self) -> dict[str, Floats]:
        return dict(zip(candidates.NAMES, self._require_fit().state.weights.T.copy(), strict=True))

    @property
    def choices_(self) -> tuple[str, ...]:
        fitted = self._require_fit()
        choices = [_on_the_blend(fitted)]
        if fitted.context.season > 1:
            choices.append("Tied each date to the same weekday of the week before.")
            if fitted.context.holidays.any():
                choices.append("Tied each holiday, and the day after, to a like weekday.")
        if rates.changes(fitted.context.exposure):
            choices.append("Modelled the counts for each unit of exposure.")
        if fitted.graph is not None:
            choices.append("Drew neighbouring locations toward each other.")
        if n_gross := fitted.state.n_capped + fitted.training.n_slips:
            choices.append(f"Gross changes, capped for learning but counted in full: {n_gross:,}.")
        with threads(thread_count(self.n_jobs)):
            return *choices, *_on_silences(fitted)
