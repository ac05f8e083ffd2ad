"""The default estimator, and the account in words of what it chose."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Ints, Seed
from mtc_fast.counts.counts import by_feature
from mtc_fast.errors import generator, listing, thread_count
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.kernels.threads import threads
from mtc_fast.methods.auto.method import Blend
from mtc_fast.methods.auto.origins import COMPLETE_DATES
from mtc_fast.methods.auto.rates import on_empty_dates, on_unserved_series
from mtc_fast.methods.auto.state import Learned
from mtc_fast.methods.auto.young import on_young_series
from mtc_fast.methods.factors import FactorModel
from mtc_fast.reports.exposure import exposure_changes
from mtc_fast.screening.missed import overdue
from mtc_fast.screening.screen import BlockEvents


def _sizes(to_come: Array, n_features: int) -> Floats:
    return by_feature(np.abs(to_come, dtype=np.float64), n_features)


def _on_the_blend(fitted: Fitted[Learned]) -> str:
    """Describe each candidate's share of the blend, averaged over features and horizons by the amounts to come."""
    counts = fitted.screened.counts
    state = fitted.state
    sizes = np.sum(fitted.to_come.map(_sizes, counts.n_features), axis=0) + TINY
    families, members = np.unique([name.partition(",")[0] for name in state.weights], return_inverse=True)
    shares = np.bincount(members, np.einsum("cfh,hf->c", list(state.weights.values()), sizes / sizes.sum()))
    ranked = [f"{shares[n]:.0%} {families[n]}" for n in np.argsort(-shares) if round(shares[n], 2)]
    n_past = state.n_origins - 1
    basis = f"by their errors at {n_past} past origins" if n_past else "in fixed shares, with no past"
    return f"Blended, {basis}: {', '.join(ranked)}."


def _missed_steps(events: BlockEvents, first_step: int, max_delay: int) -> Ints:
    """List the steps, counted from ``first_step``, at which any of a block's releases was overdue."""
    steps, _, runs = events.missed.since(first_step)
    return np.unique(steps[overdue(runs, max_delay) > 0])


def _on_missed_releases(fitted: Fitted[Learned]) -> Iterator[str]:
    counts = fitted.screened.counts
    first_step = counts.n_dates - counts.max_delay - COMPLETE_DATES
    steps = fitted.screened.events.of_series.map(_missed_steps, first_step, counts.max_delay)
    if n_steps := np.unique(np.concatenate(steps)).size:
        yield f"Recent report dates on which some release was missed: {n_steps}."
    missed = np.hstack(list(fitted.missed)).reshape(counts.shape[:2])
    if n_overdue := np.count_nonzero(overdue(missed, counts.max_delay)):
        yield f"Added what is overdue for {n_overdue:,} series."
    if ended := fitted.labelled.names_of(missed > overdue(missed, counts.max_delay)):
        yield f"No release for over twice max_delay, so taken to have ended and estimated near 0: {listing(ended)}."


def _choices(fitted: Fitted[Learned]) -> tuple[str, ...]:
    choices = [_on_the_blend(fitted)]
    if fitted.context.season > 1:
        choices.append("Tied each date to the same weekday of the week before.")
        if fitted.context.holidays.any():
            choices.append("Tied each holiday, and the day after, to a like weekday.")
    if exposure_changes(fitted.context.exposure):
        choices.append("Modelled the counts for each unit of exposure.")
    choices.extend(on_young_series(fitted.screened.counts, fitted.context.timeline))
    choices.extend(on_unserved_series(fitted.screened.counts, fitted.context, fitted.state.weights))
    choices.extend(on_empty_dates(fitted.screened.counts, fitted.context))
    if fitted.graph is not None:
        choices.append("Drew neighbouring locations toward each other.")
    if n_gross := fitted.state.n_capped + fitted.screened.events.n_outliers:
        choices.append(f"Gross changes, capped for learning but counted in full: {n_gross:,}.")
    return *choices, *_on_missed_releases(fitted)


class AutoMTC(FactorModel[Learned], title="Default"):
    """The default estimator: a blend of MTC and the chain ladders, with nothing to tune.

    It replays the latest origins of the data, keeping a CP model up to date. At each it corrects that model series
    by series, and blends it with the chain ladders by how each has done so far. The result follows from the reports
    alone, so an update gives what a fit gives.

    Parameters
    ----------
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations: a file, a frame or pairs of labels, or a matrix in the order of the locations.
    random_state : int, Generator or None
        It changes nothing, since the method uses no random numbers.
    history : int, optional
        Keep only this many of the latest dates, so that updates run in constant time and memory.
    n_jobs : int, optional
        The number of threads. The default is every core. Results do not depend on it.

    Attributes
    ----------
    choices_ : tuple of str
        What it chose and what it repaired, in words.
    weights_ : dict of str to array
        For each candidate, its weights as an array (feature, horizon). Horizon 0 is the newest date.
        The candidates, and so the keys, may change between releases. ``choices_`` counts the series that do not follow
        their feature's weights.
    factors_ : Components
        As in `MTC`, for the latest origin. The date factor covers only the latest dates.
    loss_history_ : array
        As in `MTC`, for the latest origin.
    n_iter_ : int
        As in `MTC`, for the latest origin.

    See Also
    --------
    MTC : The CP model alone, as it was published.
    ChainLadder : The chain ladder alone.

    References
    ----------
    Qian et al., "Multi-version Tensor Completion for Time-delayed Spatio-temporal Data", IJCAI 2021.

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
        generator(self.random_state)  # only to refuse an invalid random_state
        return Blend()

    @property
    def weights_(self) -> dict[str, Floats]:
        """A copy of each candidate's weights (feature, horizon) in the blend, by its name."""
        return {name: weights.copy() for name, weights in self._require_fit().state.weights.items()}

    @property
    def choices_(self) -> tuple[str, ...]:
        """Sentences that say what the fit chose and what it repaired."""
        fitted = self._require_fit()
        with threads(thread_count(self.n_jobs)):
            return once(fitted, "choices", partial(_choices, fitted))
