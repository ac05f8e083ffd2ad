"""Cape Cod and Bornhuetter-Ferguson: what is to come is the unknown share of the losses that exposure would bring."""

import copy
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple, Self

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.development.blanks import by_ladder
from mtc_fast.development.cape_cod import loss_ratios
from mtc_fast.development.gaps import before_start, ladder_in_gaps, shares_in_gaps
from mtc_fast.development.patterns import completion
from mtc_fast.errors import InputError, listing, nonnegative, whole_number
from mtc_fast.fits.method import Context
from mtc_fast.methods.ladders.judgment import Exclude, Selected
from mtc_fast.methods.ladders.ratios import Ladder, LadderModel
from mtc_fast.methods.ladders.units import warn_of_another_unit
from mtc_fast.reports.exposure import Axes, by_series
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.loss_ratios import LossRatios
from mtc_fast.reports.options import option
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Timeline, as_dates

# A known share of this or more means that the ratios take away much of a total. Benktander's iteration would diverge.
_MOST_KNOWN = 2.0


class _Reserves(NamedTuple):
    """Amounts (horizon, series), which are NaN where a date falls back on the chain ladder."""

    expected: Floats  # the exposure times the loss ratio
    to_come: Floats


class _Block(NamedTuple):
    """What the method needs of one block."""

    counts: Counts
    ratios: Floats
    exposure: Floats  # as in `Context`
    loss_ratios: Floats | None  # the given ones, in the same layout
    is_blank: Bools
    is_listed: bool  # as in `Context`
    timeline: Timeline


class Reserved(NamedTuple):
    """The state of Cape Cod and Bornhuetter-Ferguson: ratios (delay, series) and amounts to come (horizon, series)."""

    ratios: Blocks[Floats]
    to_come: Blocks[Array]


@dataclass(frozen=True)
class _ExpectedLosses(Ladder[Reserved]):
    loss_ratio: float | LossRatios | None  # None for Cape Cod, which estimates it from the data
    decay: float = 1.0
    iterations: int = 1
    reserves_for_empty = True

    def _reserves(self, block: _Block, n_horizons: int, tail: Floats | float = 1.0) -> _Reserves:
        """Give the newest dates' amounts to come, as the unknown share of the expected losses.

        A date gets none if its exposure or its loss ratio is unknown, or if its known share is implausible.
        """
        counts, ratios, by_location, given, is_blank, is_listed, timeline = block
        totals = counts.totals[::-1]
        wanted = slice(n_horizons)
        incomplete = slice(counts.max_delay)
        known = completion(ratios, counts.n_dates)
        in_gaps = np.zeros(1)  # the ladder's estimates of unknown cells, which are added to these amounts later
        if counts.unknown_cells[0].size:
            known -= shares_in_gaps(ratios, counts)[1][::-1]
            in_gaps = ladder_in_gaps(ratios, counts)[::-1][wanted]
        known[incomplete][is_blank] = 0
        has_begun = is_listed | ~before_start(counts.totals, timeline.has_long_steps)[::-1]
        exposure = np.where(has_begun & (np.abs(known) < _MOST_KNOWN), by_series(by_location, counts)[::-1], np.nan)
        known /= tail
        if given is None:
            decay = self.decay ** (1 / timeline.stride)
            losses = np.where(known == 0, 0, totals)  # those of a blank age use up no exposure
            expected = exposure[wanted] * loss_ratios(losses, exposure, known, decay, n_horizons)
        else:
            expected = (exposure * by_series(given, counts)[::-1])[wanted]
        unknown = 1 - known[wanted]
        to_come = unknown * expected
        for _ in range(self.iterations - 1):  # where nothing is known, there is nothing to learn from the total
            to_come = np.where(unknown == 1, to_come, unknown * (totals[wanted] + to_come))
        return _Reserves(expected, to_come - in_gaps)

    def _to_come(self, block: _Block, by_chain_ladder: Floats) -> Floats:
        to_come = self._reserves(block, block.counts.max_delay).to_come
        return np.where(np.isnan(to_come), by_chain_ladder, to_come)

    def _with_tail(self, block: _Block, tail: Floats) -> _Reserves:
        return self._reserves(block, block.counts.n_dates, np.tile(tail, block.counts.n_locations))

    def _added(self, block: _Block, by_chain_ladder: Floats, tail: Floats) -> Floats:
        added = self._with_tail(block, tail).to_come - self._reserves(block, block.counts.n_dates).to_come
        return np.where(np.isnan(added[::-1]), by_chain_ladder, added[::-1])

    def _expected(self, block: _Block, tail: Floats) -> Floats:
        return self._with_tail(block, tail).expected[::-1]

    def _given(self, counts: Shaped, context: Context) -> Floats | None:
        """Return the given loss ratios, laid out as the exposure is."""
        if isinstance(self.loss_ratio, LossRatios):
            return self.loss_ratio.on(Axes(context.locations, context.features, context.timeline, counts.n_dates))
        return None if self.loss_ratio is None else np.full((counts.n_locations, 1, 1), self.loss_ratio)

    def _blocks(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> Blocks[_Block]:
        if context.exposure is None:
            raise InputError(
                f"This method needs exposure, such as premium. Name its column or its file with {option('exposure')}, "
                "or use the chain ladder."
            )
        given = self._given(counts, context)
        exposure = counts.stored.cut(context.exposure)
        by_block = None if given is None else counts.stored.cut(given)
        is_blank = self.blank_horizons(counts, context)
        return counts.apply(_Block, ratios, exposure, by_block, is_blank, context.is_listed, context.timeline)

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Reserved:
        given = self._given(counts, context)
        if given is not None and context.exposure is not None:
            warn_of_another_unit(counts, context.features, context.exposure, given)
        return super().start(counts, context, progress)

    def state_with(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> Reserved:
        is_blank = self.marked_blank(counts, context, may_be_chance=False)
        by_chain_ladder = counts.apply(by_ladder, ratios, is_blank, context.timeline)
        return Reserved(ratios, self._blocks(ratios, counts, context).apply(self._to_come, by_chain_ladder))

    def added_by_tail(self, state: Reserved, counts: BlockedCounts, context: Context, tail: Floats) -> Blocks[Floats]:
        """Give what the tail adds by lowering each date's known share. A given loss ratio stays as it is."""
        in_proportion = super().added_by_tail(state, counts, context, tail)
        return self._blocks(state.ratios, counts, context).apply(self._added, in_proportion, tail)

    def expected_losses(self, state: Reserved, counts: BlockedCounts, context: Context, tail: Floats) -> Blocks[Floats]:
        return self._blocks(state.ratios, counts, context).apply(self._expected, tail)

    def notes(self, counts: Shaped, context: Context) -> list[str]:
        """Return the ladder's notes, and one on the dates that a table of loss ratios leaves out."""
        notes = super().notes(counts, context)
        given = self._given(counts, context)
        if given is None or context.exposure is None:
            return notes
        is_lacking = np.broadcast_to(np.any(np.isnan(given) & ~np.isnan(context.exposure), axis=0), counts.shape[1:3])
        if not is_lacking.any():
            return notes
        dates = as_dates(context.timeline.days(np.flatnonzero(is_lacking.any(axis=0)))).astype(str).tolist()
        features = [context.features[n] for n in np.flatnonzero(is_lacking.any(axis=1)).tolist()]
        which = f" of {listing(features)}" * (len(features) < counts.n_features)
        return [
            *notes,
            f"The chain ladder stands in for each series{which} that has no loss ratio on {listing(dates[::-1])}.",
        ]

    def to_come(self, state: Reserved, counts: BlockedCounts, context: Context) -> Blocks[Array]:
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
        From 0 to 1. In a date's loss ratio, another's weight is multiplied by this for each date between the two.
    pooled : bool
        As for `ChainLadder`.
    window, periods : int, optional
        As for `ChainLadder`.
    exclude : sequence of (date, delay), or dict of them, optional
        As for `ChainLadder`.
    selected : dict of int to float, or dict of them, optional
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
        exclude: Exclude = None,
        selected: Selected = None,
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
    loss_ratio : float, path or data frame
        The expected final total for each unit of exposure, with any tail. It is a magnitude, even for a series of
        negative totals. A table has a column loss_ratio beside any of location, feature and date, as one of exposure
        does. What it leaves out gets the chain ladder. It is read by `fit`, and saved with the model.
    iterations : int
        Each further iteration takes the last estimate as the expected losses. Two give Benktander's method.
    pooled : bool
        As for `ChainLadder`.
    window, periods : int, optional
        As for `ChainLadder`.
    exclude : sequence of (date, delay), or dict of them, optional
        As for `ChainLadder`.
    selected : dict of int to float, or dict of them, optional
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
        loss_ratio: Any = None,
        iterations: int = 1,
        *,
        pooled: bool = False,
        window: int | None = None,
        periods: int | None = None,
        exclude: Exclude = None,
        selected: Selected = None,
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

    def _with_tables_read(self, labelled: Labelled) -> Self:
        if isinstance(self.loss_ratio, Number | np.generic | LossRatios | None):
            return self
        from mtc_fast.io.keyed.loss_ratios import read_loss_ratios

        return copy.copy(self).set_params(loss_ratio=read_loss_ratios(self.loss_ratio, labelled))

    def _arguments(self) -> dict[str, Any]:
        is_table = isinstance(self.loss_ratio, LossRatios)
        return super()._arguments() | ({"loss_ratio": self.loss_ratio.as_saved()} if is_table else {})

    def _method(self, seed: int | None = None) -> _ExpectedLosses:
        if self.loss_ratio is None:
            raise InputError(
                "Bornhuetter-Ferguson needs an expected loss ratio. Give one such as --loss-ratio 0.6 (loss_ratio=0.6 "
                "in Python), or use Cape Cod, which takes it from the data."
            )
        loss_ratio = (
            self.loss_ratio if isinstance(self.loss_ratio, LossRatios) else nonnegative("loss_ratio", self.loss_ratio)
        )
        return _ExpectedLosses(*self._ladder(), loss_ratio, iterations=whole_number("iterations", self.iterations, 1))
