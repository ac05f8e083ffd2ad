"""The chain ladder."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from mtc_fast._types import Array, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.development.blanks import by_ladder
from mtc_fast.fits.method import Context
from mtc_fast.methods.ladders.judgment import Exclude, Selected
from mtc_fast.methods.ladders.ratios import Ladder, LadderModel
from mtc_fast.results.exhibits import mack_table
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree

if TYPE_CHECKING:
    import polars as pl


class Development(NamedTuple):
    """The chain ladder's state: the development ratios (delay, series)."""

    ratios: Blocks[Floats]


class _Chain(Ladder[Development]):
    def state_with(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> Development:
        return Development(ratios)

    def to_come(self, state: Development, counts: BlockedCounts, context: Context) -> Blocks[Array]:
        return counts.apply(by_ladder, state.ratios, self.blank_horizons(counts, context), context.timeline)

    def state_tree(self, state: Development) -> Tree:
        return {"ratios": state.ratios}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Development:
        return Development(trees.by_horizon_from(tree["ratios"], counts))


class ChainLadder(LadderModel[Development], title="Chain ladder"):
    """The volume-weighted chain ladder. It is the usual method of actuaries.

    Parameters
    ----------
    pooled : bool
        Share the development ratios among all locations of a feature.
    window : int, optional
        Take the ratios from this many of the latest dates. The default is 1.5 × (``max_delay`` + 1), or as many as
        ``periods`` needs.
    periods : int, optional
        Average only this many of the latest ratios at each delay.
    exclude : sequence of (date, delay), or dict of them, optional
        Ratios to leave out of the averages. Delay 0 names the ratio from 0 to 1. A dict gives them by feature, as in
        ``{"auto": [(2022, 0)]}``, and its key None stands for every feature.
    selected : dict of int to float, or dict of them, optional
        Ratios that take the place of the averages, by delay. A feature's own, as in ``{"auto": {0: 2.5}}``, prevail
        over those for all.
    history : int, optional
        Keep only this many of the latest dates.

    Attributes
    ----------
    ratios_ : array (location, feature, max_delay)
        A copy of the age-to-age factors. A factor is 1 where the window has no volume, unless a young series borrows
        it from the others. It is negative only where totals change sign.

    See Also
    --------
    CapeCod, BornhuetterFerguson : Methods that also use an exposure.
    AutoMTC : The default, which blends chain ladders with other candidates.

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 5], [20, 0]]]])
    >>> ChainLadder().fit(reports).nowcast().estimate
    array([[[15., 30.]]])
    """

    def __init__(
        self,
        *,
        pooled: bool = False,
        window: int | None = None,
        periods: int | None = None,
        exclude: Exclude = None,
        selected: Selected = None,
        history: int | None = None,
    ) -> None:
        self.pooled = pooled
        self.window = window
        self.periods = periods
        self.exclude = exclude
        self.selected = selected
        self.history = history

    def _method(self, seed: int | None = None) -> _Chain:
        return _Chain(*self._ladder())

    def mack(self, by: Sequence[str] | str | None = None) -> "pl.DataFrame":
        """Give Mack's standard error of all that is still to come, with his rule for the last sigma and no tail.

        Parameters
        ----------
        by : str or sequence of {"location", "feature"}, optional
            The keys to keep. A sum's error is that of its summed triangle.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, outstanding and standard_error. No error can be given unless some delay has two ratios.

        References
        ----------
        Mack, "Distribution-free Calculation of the Standard Error of Chain Ladder Reserve Estimates", ASTIN Bulletin
        23(2), 1993.

        Examples
        --------
        >>> from mtc_fast import Reports
        >>> reports = Reports.from_array([[[[10, 5], [10, 7], [20, 0]]]])
        >>> [round(each, 2) for each in ChainLadder().fit(reports).mack(by=[]).row(0)]
        [12.0, 2.83]
        """
        fitted = self._require_fit()
        averaging = fitted.method.averaging(fitted.labelled.counts, fitted.context)
        return mack_table(self._expected(), self._aggregation(by), averaging)
