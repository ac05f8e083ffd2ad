"""Cape Cod and Bornhuetter-Ferguson: what is to come is the unknown share of the losses that exposure would bring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.development.blanks import blank_horizons, by_ladder
from mtc_fast.development.cape_cod import loss_ratios
from mtc_fast.development.gaps import first_dates, ladder_in_gaps, shares_in_gaps
from mtc_fast.development.patterns import completion, developed
from mtc_fast.errors import InputError, nonnegative, warn, whole_number
from mtc_fast.fits.method import Context
from mtc_fast.methods.ladders.ratios import Ladder, LadderModel
from mtc_fast.reports.exposure import by_series
from mtc_fast.reports.options import option
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Date

# A known share of this or more means that the ratios take away much of a total. Benktander's iteration would diverge.
_MOST_KNOWN = 2.0
# A given loss ratio that differs from the data's by this factor, either way, is likely in another unit.
_UNLIKELY_RATIO = 10.0
# A loss ratio above this is likely a percentage, unless the data's own is at least the share _BORNE_OUT of it.
_LEAST_PERCENTAGE = 5.0
_BORNE_OUT = 1 / 3


def _losses_and_exposure(counts: Counts, by_location: Floats) -> Floats:
    """Sum the losses and the exposure over the older half of the dates, which are the most developed."""
    older = slice(counts.n_dates // 2)
    exposure = by_series(by_location, counts)[older]
    return np.array([counts.totals[older].sum(where=~np.isnan(exposure)), np.nansum(exposure)])


class Reserved(NamedTuple):
    """The state of Cape Cod and Bornhuetter-Ferguson: ratios (delay, series) and amounts to come (horizon, series)."""

    ratios: Blocks[Floats]
    to_come: Blocks[Array]


@dataclass(frozen=True)
class _ExpectedLosses(Ladder[Reserved]):
    loss_ratio: float | None  # None for Cape Cod, which estimates it from the data
    decay: float = 1.0
    iterations: int = 1

    def _to_come(self, counts: Counts, ratios: Floats, by_location: Floats, is_blank: Bools) -> Floats:
        """Give the amounts to come (horizon, series), as the unknown share of the expected losses.

        A date gets the chain ladder instead if its exposure is unknown, or if its known share is implausible.
        """
        totals = counts.totals[::-1]
        recent = slice(counts.max_delay)
        known = completion(ratios, counts.n_dates)
        in_gaps = np.zeros(1)  # the ladder's estimates of unknown cells, which are added to these amounts later
        if counts.unknown_cells[0].size:
            known -= shares_in_gaps(ratios, counts)[1][::-1]
            in_gaps = ladder_in_gaps(ratios, counts)[::-1][recent]
        known[recent][is_blank] = 0
        has_begun = np.arange(counts.n_dates)[::-1, None] >= first_dates(totals[::-1])
        exposure = np.where(has_begun & (np.abs(known) < _MOST_KNOWN), by_series(by_location, counts)[::-1], np.nan)
        loss_ratio: Floats | float | None = self.loss_ratio
        if loss_ratio is None:
            loss_ratio = loss_ratios(totals, exposure, known, self.decay, counts.max_delay)
        unknown = 1 - known[recent]
        to_come = unknown * loss_ratio * exposure[recent]
        for _ in range(self.iterations - 1):
            to_come = unknown * (totals[recent] + to_come)
        if is_blank.any():  # what such a date has is a part of its expected losses, and the ladder's growth the least
            least = developed(totals[::-1], ratios)
            to_come = np.where(is_blank, np.maximum(to_come - totals[recent], least), to_come)
        return np.where(np.isnan(to_come), by_ladder(counts, ratios, is_blank), to_come - in_gaps)

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Reserved:
        if self.loss_ratio and context.exposure is not None:
            losses, exposure = np.sum(counts.map(_losses_and_exposure, counts.stored.cut(context.exposure)), axis=0)
            expected = self.loss_ratio * exposure
            is_far_off = losses > 0 and not losses / _UNLIKELY_RATIO < expected < losses * _UNLIKELY_RATIO
            is_percentage = self.loss_ratio > _LEAST_PERCENTAGE and losses < _BORNE_OUT * expected
            if exposure > 0 and (is_far_off or is_percentage):
                warn(
                    f"The loss ratio is {self.loss_ratio:g}, but that of the older dates is {losses / exposure:.3g} so "
                    "far. Give it as a share, such as 0.65, and the exposure in the unit of the losses."
                )
        return super().start(counts, context, progress)

    def state_with(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> Reserved:
        if context.exposure is None:
            raise InputError(
                f"This method needs exposure, such as premium. Name its column or its file with {option('exposure')}, "
                "or use the chain ladder."
            )
        exposure = counts.stored.cut(context.exposure)
        return Reserved(ratios, counts.apply(self._to_come, ratios, exposure, blank_horizons(counts)))

    def to_come(self, state: Reserved, counts: BlockedCounts) -> Blocks[Array]:
        return state.to_come

    def state_tree(self, state: Reserved) -> Tree:
        return {"ratios": state.ratios, "to_come": state.to_come}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Reserved:
        return Reserved(trees.by_horizon_from(tree["ratios"], counts), trees.by_horizon_from(tree["to_come"], counts))


class CapeCod(LadderModel[Reserved], title="Cape Cod"):
    """The Cape Cod method: what is to come is the unknown share of the exposure, times a loss ratio from the data.

    Each series' loss ratio is its losses so far, over the exposure that the chain ladder takes to be used up. The
    reports must have an exposure, or `fit` raises `InputError`.

    Parameters
    ----------
    decay : float
        From 0 to 1. In a date's loss ratio, another date's weight is multiplied by this for each step between the two.
    pooled : bool
        As for `ChainLadder`.
    window, periods : int, optional
        As for `ChainLadder`.
    exclude : sequence of (date, delay), optional
        As for `ChainLadder`.
    selected : dict of int to float, optional
        As for `ChainLadder`.
    history : int, optional
        Keep only this many of the latest dates.

    Attributes
    ----------
    ratios_ : array (location, feature, max_delay)
        As for `ChainLadder`.

    See Also
    --------
    BornhuetterFerguson : The same with a given loss ratio.
    ChainLadder : The method whose development ratios it uses.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 10], [25, 0]]]], exposure=100)
    >>> CapeCod().fit(reports).nowcast().estimate
    array([[[20., 40.]]])
    """

    def __init__(
        self,
        decay: float = 1.0,
        *,
        pooled: bool = False,
        window: int | None = None,
        periods: int | None = None,
        exclude: Sequence[tuple[Date, int]] | None = None,
        selected: Mapping[int, float] | None = None,
        history: int | None = None,
    ) -> None:
        self.decay = decay
        self.pooled = pooled
        self.window = window
        self.periods = periods
        self.exclude = exclude
        self.selected = selected
        self.history = history

    def _method(self, seed: int | None = None) -> _ExpectedLosses:
        if nonnegative("decay", self.decay) > 1:
            raise InputError(f"decay must lie from 0 to 1, not {self.decay!r}.")
        return _ExpectedLosses(*self._ladder(), loss_ratio=None, decay=float(self.decay))


class BornhuetterFerguson(LadderModel[Reserved], title="Bornhuetter-Ferguson"):
    """The Bornhuetter-Ferguson method: what is to come is the unknown share of the losses at a given loss ratio.

    The unknown share is the chain ladder's. Without a ``loss_ratio``, or an exposure in the reports, `fit` raises
    `InputError`.

    Parameters
    ----------
    loss_ratio : float
        The expected final total for each unit of exposure. It is a magnitude, even for a series of negative totals.
    iterations : int
        Each further iteration takes the last estimate as the expected losses. Two give Benktander's method.
    pooled : bool
        As for `ChainLadder`.
    window, periods : int, optional
        As for `ChainLadder`.
    exclude : sequence of (date, delay), optional
        As for `ChainLadder`.
    selected : dict of int to float, optional
        As for `ChainLadder`.
    history : int, optional
        Keep only this many of the latest dates.

    Attributes
    ----------
    ratios_ : array (location, feature, max_delay)
        As for `ChainLadder`.

    See Also
    --------
    CapeCod : The same with a loss ratio that is estimated from the data.
    ChainLadder : The method whose development ratios it uses.

    References
    ----------
    Bornhuetter and Ferguson, "The Actuary and IBNR", Proceedings of the Casualty Actuarial Society 59, 1972.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 10], [25, 0]]]], exposure=100)
    >>> BornhuetterFerguson(0.2).fit(reports).nowcast().estimate
    array([[[20., 35.]]])
    """

    def __init__(
        self,
        loss_ratio: float | None = None,
        iterations: int = 1,
        *,
        pooled: bool = False,
        window: int | None = None,
        periods: int | None = None,
        exclude: Sequence[tuple[Date, int]] | None = None,
        selected: Mapping[int, float] | None = None,
        history: int | None = None,
    ) -> None:
        self.loss_ratio = loss_ratio
        self.iterations = iterations
        self.pooled = pooled
        self.window = window
        self.periods = periods
        self.exclude = exclude
        self.selected = selected
        self.history = history

    def _method(self, seed: int | None = None) -> _ExpectedLosses:
        if self.loss_ratio is None:
            raise InputError(
                "Bornhuetter-Ferguson needs an expected loss ratio. Give one such as --loss-ratio 0.6 (loss_ratio=0.6 "
                "in Python), or use Cape Cod, which takes it from the data."
            )
        loss_ratio = nonnegative("loss_ratio", self.loss_ratio)
        return _ExpectedLosses(*self._ladder(), loss_ratio, iterations=whole_number("iterations", self.iterations, 1))
