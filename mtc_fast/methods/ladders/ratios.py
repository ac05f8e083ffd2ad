"""The base classes of the ladders: how they find their development ratios, and the arguments for that."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import scipy

from mtc_fast._types import Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.development.gaps import ladder_in_gaps
from mtc_fast.development.patterns import developed, growth_to_final
from mtc_fast.development.ratios import Averaging, development_sums, pooled_sums
from mtc_fast.errors import flag, warn
from mtc_fast.fits.method import Context, Method
from mtc_fast.methods.ladders.judgment import Judgment
from mtc_fast.models.base import Model
from mtc_fast.screening.missed import Rhythm
from mtc_fast.timeline import Timeline

if TYPE_CHECKING:
    from mtc_fast.results.expected import Expected

# A series with no past of its own gets a warning if its own ratios add much less than the pooled ones would.
# The shortfall must exceed both this count and the share _MISSED_SHARE of the series' total.
_LEAST_SHORTFALL = 20
_LEAST_SHORTFALL_SHARE = 0.1


class _HasRatios(Protocol):
    @property
    def ratios(self) -> Blocks[Floats]:
        """The development ratios (delay, series): the running total at the next delay, over that at this one."""


State = TypeVar("State", bound=_HasRatios)


def _own_ratios(counts: Counts, averaging: Averaging) -> Floats:
    return averaging.ratios(development_sums(counts, averaging.n_dates, averaging.used))


def _pooled_ratios(counts: BlockedCounts, averaging: Averaging) -> Floats:
    """Give the development ratios (delay, feature) of the sums over all locations."""
    return averaging.ratios(pooled_sums(counts, averaging.n_dates, averaging.used))


def _shared_ratios(counts: Counts, by_feature: Floats) -> Floats:
    return np.tile(by_feature, counts.n_locations)


def _developed_gaps(counts: Counts, ratios: Floats) -> Sparse | None:
    if not counts.unknown_cells[0].size:
        return None
    in_gaps = ladder_in_gaps(ratios, counts)
    in_gaps[-counts.max_delay :] *= growth_to_final(ratios)[::-1]  # they develop like the rest
    return scipy.sparse.csr_array(in_gaps)


def _n_newcomers(counts: Counts, by_feature: Floats, averaging: Averaging) -> int:
    """Count the series whose counts all lie on incomplete dates, and whose own ratios therefore add far too little."""
    totals = counts.totals
    expected = developed(totals, _shared_ratios(counts, by_feature)).sum(axis=0)
    own = developed(totals, _own_ratios(counts, averaging)).sum(axis=0)
    missed = expected - own > np.maximum(_LEAST_SHORTFALL, _LEAST_SHORTFALL_SHARE * totals.sum(axis=0))
    return int(np.count_nonzero(missed & ~totals[: -counts.max_delay].any(axis=0)))


@dataclass(frozen=True)
class Ladder(Method[State]):
    """A method that rests on the chain ladder's development ratios, either pooled by feature or each series' own."""

    pooled: bool
    judgment: Judgment

    @abstractmethod
    def state_with(self, ratios: Blocks[Floats], counts: BlockedCounts, context: Context) -> State:
        """Build the method's state from the development ratios."""

    def repairs_only_plain(self, rhythm: Rhythm) -> bool:
        """Limit the repairs to plain outliers unless the steps are days or weeks.

        In a reserving triangle a fall may be a recovery, and the ratios are the actuary's to judge.
        """
        return not rhythm.opens_dates

    def averaging(self, counts: Shaped, timeline: Timeline) -> Averaging:
        return self.judgment.averaging(counts, timeline)

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        self.judgment.check(counts, context.timeline)
        if not self.pooled and counts.n_locations > 1:
            averaging = self.averaging(counts, context.timeline)
            if n_new := sum(counts.map(_n_newcomers, _pooled_ratios(counts, averaging), averaging)):
                warn(
                    f"{n_new:,} series began too lately to have ratios of their own, so their nowcasts are too low. "
                    "Use --method pooled-chain-ladder (pooled=True in Python), or the default method."
                )
        return self.restart(counts, context)

    def restart(self, counts: BlockedCounts, context: Context) -> State:
        averaging = self.averaging(counts, context.timeline)
        if self.pooled:
            return self.state_with(counts.apply(_shared_ratios, _pooled_ratios(counts, averaging)), counts, context)
        return self.state_with(counts.apply(_own_ratios, averaging), counts, context)

    def in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_developed_gaps, state.ratios)

    def pattern(self, state: State, counts: BlockedCounts) -> Blocks[Floats]:
        return state.ratios


class LadderModel(Model[State]):
    """An estimator that exposes its development ratios, and takes an actuary's judgment on them."""

    n_jobs = None
    pooled: bool
    window: int | None
    periods: int | None
    exclude: Any
    selected: Any

    def _ladder(self) -> tuple[bool, Judgment]:
        return flag("pooled", self.pooled), Judgment.checked(self.window, self.periods, self.exclude, self.selected)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._ladder()[1].as_saved()

    def _ratios(self) -> Floats:
        fitted = self._require_fit()
        return fitted.labelled.counts.series_first(np.hstack(list(fitted.state.ratios)))

    def _warn_if_ratios_were_written(self) -> None:
        fitted, shown = vars(self).pop("_shown", (None, None))
        if fitted is self._require_fit() and not np.array_equal(shown, self._ratios()):
            warn(
                "ratios_ is a copy, so writing to it changed nothing. Select a ratio as in selected={0: 2.5}, and fit."
            )

    @property
    def ratios_(self) -> Floats:
        """A copy of the age-to-age factors (location, feature, max_delay). To change one, refit with ``selected``."""
        self._warn_if_ratios_were_written()
        ratios = self._ratios()
        self._shown = self._require_fit(), ratios
        return ratios

    def _expected(self) -> "Expected":
        self._warn_if_ratios_were_written()
        return super()._expected()
