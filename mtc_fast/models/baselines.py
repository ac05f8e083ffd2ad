"""The methods that analysts use today."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import flag, whole_number
from mtc_fast.models.base import Model, Progress
from mtc_fast.models.ladder import developed, development_ratios, development_sums, growth_to_final, ladder_in_gaps
from mtc_fast.reports import Reports


class Stateless(NamedTuple):
    pass


class Naive(Model[Stateless]):
    """No correction: the totals so far are taken as final. Its quantiles still show how much usually comes.

    Parameters
    ----------
    history : int, optional
        Keep only this many of the latest dates.
    """

    _state_type = Stateless
    n_jobs = None

    def __init__(self, *, history: int | None = None) -> None:
        self.history = history

    def _start(self, reports: Reports, progress: Progress) -> Stateless:
        return Stateless()

    def _advance(self, state: Stateless, reports: Reports) -> Stateless:
        return state

    def _to_come(self, state: Stateless, reports: Reports) -> Floats:
        return np.zeros((reports.max_delay, reports._n_series))

    def _in_gaps(self, state: Stateless, reports: Reports) -> Floats:
        return np.zeros(reports._totals.shape)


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
    >>> reports = Reports.from_array([[[[10, 5], [20, 0]]]])
    >>> ChainLadder().fit(reports).nowcast().estimate
    array([[[15., 30.]]])
    """

    _state_type = Development
    n_jobs = None

    def __init__(self, *, pooled: bool = False, window: int | None = None, history: int | None = None) -> None:
        self.pooled, self.window, self.history = pooled, window, history

    @property
    def ratios_(self) -> Floats:
        reports, state = self._require_fit()
        return reports._by_label(state.ratios).copy()

    def _start(self, reports: Reports, progress: Progress) -> Development:
        n_delays, pooled = reports.max_delay + 1, flag("pooled", self.pooled)
        window = 3 * n_delays // 2 if self.window is None else self.window
        sums = development_sums(reports, whole_number("window, which must span every delay,", window, n_delays))
        return Development(development_ratios(sums, len(reports.features) if pooled else None))

    def _advance(self, state: Development, reports: Reports) -> Development:
        return self._restart(state, reports)

    def _to_come(self, state: Development, reports: Reports) -> Floats:
        return developed(reports._last(reports.max_delay)._totals, state.ratios)

    def _in_gaps(self, state: Development, reports: Reports) -> Floats:
        in_gaps = ladder_in_gaps(state.ratios, reports)
        in_gaps[-reports.max_delay :] *= growth_to_final(state.ratios)[::-1]  # they develop like the rest
        return in_gaps
