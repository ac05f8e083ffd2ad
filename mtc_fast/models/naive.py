"""The methods that analysts use today."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import ladder
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import flag, warn, whole_number
from mtc_fast.models.base import Model
from mtc_fast.models.method import Context, Method
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree

# A series that has no past of its own is told of if the others' ratios would add so much to it, and as large a share.
_MISSED_COUNT = 20
_MISSED_SHARE = 0.1


class Stateless(NamedTuple):
    pass


def _nothing_to_come(counts: Counts) -> Floats:
    return np.zeros((counts.max_delay, counts.n_series))


def _nothing_in_gaps(counts: Counts) -> Sparse | None:
    return scipy.sparse.csr_array((counts.n_dates, counts.n_series)) if counts.unknown_cells[0].size else None


class _NoCorrection(Method[Stateless]):
    needs_delays = False

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Stateless:
        return Stateless()

    def to_come(self, state: Stateless, counts: BlockedCounts) -> Blocks[Array]:
        return counts.apply(_nothing_to_come)

    def in_gaps(self, state: Stateless, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_nothing_in_gaps)

    def state_tree(self, state: Stateless) -> Tree:
        return {}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Stateless:
        return Stateless()


class Naive(Model[Stateless]):
    """No correction: the totals so far are taken as final. Its quantiles still show how much usually comes.

    Parameters
    ----------
    history : int, optional
        Keep only this many of the latest dates.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> Naive().fit(Reports.from_array([[[[10, 5], [20, 0]]]])).nowcast().estimate
    array([[[15., 20.]]])
    """

    n_jobs = None

    def __init__(self, *, history: int | None = None) -> None:
        self.history = history

    def _method(self, seed: int | None = None) -> _NoCorrection:
        return _NoCorrection()


class Development(NamedTuple):
    ratios: Blocks[Floats]  # (delay, series): of each delay's running total to the one before


def _own_ratios(counts: Counts, window: int) -> Floats:
    return ladder.development_ratios(ladder.development_sums(counts, window))


def _shared_ratios(counts: Counts, by_feature: Floats) -> Floats:
    return np.tile(by_feature, counts.n_locations)


def _developed(counts: Counts, ratios: Floats) -> Floats:
    return ladder.developed(counts.totals, ratios)


def _developed_gaps(counts: Counts, ratios: Floats) -> Sparse | None:
    if not counts.unknown_cells[0].size:
        return None
    in_gaps = ladder.ladder_in_gaps(ratios, counts)
    in_gaps[-counts.max_delay :] *= ladder.growth_to_final(ratios)[::-1]  # they develop like the rest
    return scipy.sparse.csr_array(in_gaps)


def _n_newcomers(counts: Counts, by_feature: Floats, window: int) -> int:
    """Series whose counts all lie on incomplete dates, so that their own ratios miss much."""
    totals = counts.totals
    expected, own = (
        ladder.developed(totals, ratios).sum(axis=0)
        for ratios in (_shared_ratios(counts, by_feature), _own_ratios(counts, window))
    )
    missed = expected - own > np.maximum(_MISSED_COUNT, _MISSED_SHARE * totals.sum(axis=0))
    return int(np.count_nonzero(missed & ~totals[: -counts.max_delay].any(axis=0)))


@dataclass(frozen=True)
class _Ladder(Method[Development]):
    pooled: bool
    window: int | None

    def _window(self, counts: BlockedCounts) -> int:
        window = ladder.usual_window(counts.n_delays) if self.window is None else self.window
        return whole_number("window, which must span every delay,", window, counts.n_delays)

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Development:
        if not self.pooled and counts.n_locations > 1:
            window = self._window(counts)
            shared = ladder.development_ratios(ladder.pooled_sums(counts, window))
            if n_new := sum(counts.map(_n_newcomers, shared, window)):
                warn(
                    f"{n_new:,} series began too lately to have ratios of their own, so their nowcasts are too low. "
                    "Use --method pooled-chain-ladder (pooled=True in Python), or the default method."
                )
        return self.restart(counts, context)

    def restart(self, counts: BlockedCounts, context: Context) -> Development:
        window = self._window(counts)
        if self.pooled:
            shared = ladder.development_ratios(ladder.pooled_sums(counts, window))
            return Development(counts.apply(_shared_ratios, shared))
        return Development(counts.apply(_own_ratios, window))

    def to_come(self, state: Development, counts: BlockedCounts) -> Blocks[Array]:
        return counts.last(counts.max_delay).apply(_developed, state.ratios)

    def in_gaps(self, state: Development, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_developed_gaps, state.ratios)

    def state_tree(self, state: Development) -> Tree:
        return {"ratios": state.ratios}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Development:
        return Development(trees.by_horizon_from(tree["ratios"], counts))


class ChainLadder(Model[Development]):
    """The volume-weighted chain ladder, with no tail beyond ``max_delay``. It is the usual method of actuaries.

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
        The age-to-age factors. One is 1 where the window has no volume. One is negative only where totals change sign.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 5], [20, 0]]]])
    >>> ChainLadder().fit(reports).nowcast().estimate
    array([[[15., 30.]]])
    """

    n_jobs = None

    def __init__(self, *, pooled: bool = False, window: int | None = None, history: int | None = None) -> None:
        self.pooled = pooled
        self.window = window
        self.history = history

    @property
    def ratios_(self) -> Floats:
        fitted = self._require_fit()
        return fitted.labelled.counts.series_first(np.hstack(list(fitted.state.ratios))).copy()

    def _method(self, seed: int | None = None) -> _Ladder:
        return _Ladder(flag("pooled", self.pooled), self.window)
