"""The baseline that makes no correction, and takes the counts as they stand."""

from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.fits.method import Context, Method
from mtc_fast.models.base import Model
from mtc_fast.storage.schema import Tree


class Stateless(NamedTuple):
    pass


def _nothing_to_come(counts: Counts) -> Floats:
    return np.zeros((counts.max_delay, counts.n_series))


def _no_growth(counts: Counts) -> Floats:
    return np.ones((counts.max_delay, counts.n_series))


def _nothing_in_gaps(counts: Counts) -> Sparse | None:
    return scipy.sparse.csr_array((counts.n_dates, counts.n_series)) if counts.unknown_cells[0].size else None


class _NoCorrection(Method[Stateless]):
    needs_delays = False

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Stateless:
        return Stateless()

    def to_come(self, state: Stateless, counts: BlockedCounts, context: Context) -> Blocks[Array]:
        return counts.apply(_nothing_to_come)

    def in_gaps(self, state: Stateless, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_nothing_in_gaps)

    def pattern(self, state: Stateless, counts: BlockedCounts, context: Context) -> Blocks[Floats]:
        return counts.apply(_no_growth)

    def state_tree(self, state: Stateless) -> Tree:
        return {}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Stateless:
        return Stateless()


class Naive(Model[Stateless], title="No correction"):
    """No correction: the totals so far are taken as final. Its quantiles still show how much usually comes.

    Parameters
    ----------
    history : int, optional
        Keep only this many of the latest dates.

    See Also
    --------
    ChainLadder : The simplest method that does correct the totals.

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
