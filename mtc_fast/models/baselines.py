"""The methods that analysts use today."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import flag, whole_number
from mtc_fast.models.base import Context, Fitted, Model, Progress
from mtc_fast.models.ladder import developed, development_ratios, development_sums, growth_to_final, ladder_in_gaps
from mtc_fast.storage.schema import Tree, require


class Stateless(NamedTuple):
    pass


class Naive(Model[Stateless]):
    """No correction: the totals so far are taken as final. Its quantiles still show how much usually comes.

    Parameters
    ----------
    history : int, optional
        Keep only this many of the latest dates.
    """

    n_jobs = None

    def __init__(self, *, history: int | None = None) -> None:
        self.history = history

    def _start(self, counts: Counts, context: Context, progress: Progress) -> Stateless:
        return Stateless()

    def _advance(self, state: Stateless, counts: Counts, context: Context) -> Stateless:
        return state

    def _to_come(self, state: Stateless, counts: Counts) -> Floats:
        return np.zeros((counts.max_delay, counts.n_series))

    def _in_gaps(self, state: Stateless, counts: Counts) -> Floats:
        return np.zeros(counts.totals.shape)

    def _state_tree(self, fitted: Fitted[Stateless]) -> Tree:
        return {}

    def _state_from(self, tree: Tree, counts: Counts) -> Stateless:
        return Stateless()


class Development(NamedTuple):
    ratios: Floats  # (delay, series): of each delay's running total to the one before


class ChainLadder(Model[Development]):
    """The volume-weighted chain ladder, with no tail beyond ``max_delay``. A negative total is left as it is.

    Parameters
    ----------
    pooled : bool
        Share the development ratios among all locations of a feature.
    window : int, optional
        Take the ratios from this many of the latest dates. The default is 1.5 × (``max_delay`` + 1).
    history : int, optional
        Keep only this many of the latest dates.

    Attributes
    ----------
    ratios_ : array (location, feature, max_delay)
        The age-to-age factors. One is 1 where the window has no volume, and none is negative.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 5], [20, 0]]]])
    >>> ChainLadder().fit(reports).nowcast().estimate
    array([[[15., 30.]]])
    """

    n_jobs = None

    def __init__(self, *, pooled: bool = False, window: int | None = None, history: int | None = None) -> None:
        self.pooled, self.window, self.history = pooled, window, history

    @property
    def ratios_(self) -> Floats:
        fitted = self._require_fit()
        return fitted.labelled.counts.series_first(fitted.state.ratios).copy()

    def _start(self, counts: Counts, context: Context, progress: Progress) -> Development:
        n_delays, pooled = counts.max_delay + 1, flag("pooled", self.pooled)
        window = 3 * n_delays // 2 if self.window is None else self.window
        sums = development_sums(counts, whole_number("window, which must span every delay,", window, n_delays))
        return Development(development_ratios(sums, counts.n_features if pooled else None))

    def _advance(self, state: Development, counts: Counts, context: Context) -> Development:
        return self._restart(counts, context)

    def _to_come(self, state: Development, counts: Counts) -> Floats:
        return developed(counts.last(counts.max_delay).totals, state.ratios)

    def _in_gaps(self, state: Development, counts: Counts) -> Floats:
        in_gaps = ladder_in_gaps(state.ratios, counts)
        in_gaps[-counts.max_delay :] *= growth_to_final(state.ratios)[::-1]  # they develop like the rest
        return in_gaps

    def _state_tree(self, fitted: Fitted[Development]) -> Tree:
        return {"ratios": fitted.state.ratios}

    def _state_from(self, tree: Tree, counts: Counts) -> Development:
        require(tree["ratios"].shape == (counts.max_delay, counts.n_series), "the ratios")
        return Development(tree["ratios"])
