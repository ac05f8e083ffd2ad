"""Nowcasts, draws and outstanding totals from what a method expects, with their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.counts.ladder import development_ratios, pooled_sums
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError, listing
from mtc_fast.kernels.threads import threads
from mtc_fast.models.hubverse import period_ends
from mtc_fast.models.nowcast import Nowcast, key_columns, lazy_nowcast
from mtc_fast.reports import Labelled
from mtc_fast.uncertainty import tail as tails
from mtc_fast.uncertainty.levels import KEYS, Level
from mtc_fast.uncertainty.outlook import Outlook, outlooks
from mtc_fast.uncertainty.spread import DRAW_LEVELS, Spread, can_replay

if TYPE_CHECKING:
    import polars as pl


def checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    given = [] if quantiles is None else np.asarray(quantiles, object).ravel().tolist()
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in given):
        raise InputError(f"Quantiles must lie between 0 and 1, as in [0.025, 0.5, 0.975], not {quantiles!r}.")
    return tuple(sorted({float(f"{level:.12g}") for level in map(float, given)}))  # 1 - 0.975 names a column q0.025


def checked_tail(tail: Any) -> float | str:
    if not (tail == "fit" if isinstance(tail, str) else isinstance(tail, Real) and 0 < float(tail) < np.inf):
        raise InputError(f"tail must be a positive factor such as 1.05, or 'fit', not {tail!r}.")
    return tail if isinstance(tail, str) else float(tail)


def interval_note(counts: Shaped) -> str:
    if can_replay(counts):
        return "Intervals come from the method's own errors at past origins."
    return "There is too little past to replay, so intervals come from Mack's errors, widened by a fifth."


def _late_ratios(labelled: Labelled) -> Floats:
    return development_ratios(pooled_sums(labelled.counts, labelled.counts.n_dates)).T


def tail_notes(labelled: Labelled) -> tuple[str, ...]:
    """Whether development has plainly not ended."""
    excess = {
        feature: float(np.fmax(ratios[-1], tails.fitted_tail(ratios))) - 1
        for feature, ratios in zip(labelled.features, _late_ratios(labelled), strict=True)
    }
    if not (unfinished := [feature for feature, share in excess.items() if share >= tails.UNFINISHED]):
        return ()
    which = "" if len(excess) == 1 else f" for {listing(unfinished)}"
    return (
        f"Development has not ended by max_delay{which}, and what comes later is in no estimate. To allow for it in "
        'the outstanding total, give --tail fit (tail="fit" in Python) or a factor.',
    )


def tail_factors(labelled: Labelled, tail: float | str) -> Floats:
    """By feature."""
    if not isinstance(tail, str):
        return np.full(len(labelled.features), tail)
    factors = np.array([tails.fitted_tail(ratios) for ratios in _late_ratios(labelled)])
    if unfit := [labelled.features[n] for n in np.flatnonzero(np.isnan(factors))]:
        raise InputError(
            f"No tail can be fitted for {listing(unfit)}: the late development ratios do not fade. "
            "Give the tail as a factor, such as 1.05, or raise max_delay."
        )
    return factors


def _stacked(outlook: Outlook, n_dates: int, window: int, spread: Spread | None) -> Floats:
    """(2 + level, group, date): reported, estimate and quantiles."""
    reported, estimate = outlook.totals(n_dates, window)
    quantiles = () if spread is None else spread.quantiles(outlook, reported, estimate, window)
    return np.array([each.T for each in (reported, estimate, *quantiles)])


def _draws(outlook: Outlook, span: slice, spread: Spread, n_draws: int, seed: int) -> Floats:
    return spread.draws(outlook, span, n_draws, seed)


@dataclass(frozen=True)
class Expected:
    """What a fitted method expects of its counts."""

    labelled: Labelled
    to_come: Blocks[Array]
    filled: Blocks[Sparse | None] | None
    record: Callable[[], Blocks[list[Array]]]  # it may have to be replayed
    n_jobs: int | None

    def _at(self, level: Level, levels: Sequence[float] = ()) -> tuple[Blocks[Outlook], Spread | None]:
        counts = self.labelled.counts
        record = self.record() if levels and can_replay(counts) else self.to_come.zipped()
        groups = outlooks(counts, record, self.filled, level)
        shape = Shaped(*level.shape(counts.n_locations), *counts.shape[2:])
        return groups, Spread.fitted(groups, shape, level.window, levels) if levels else None

    def _labels(self, level: Level) -> dict[str, tuple[str, ...]]:
        return {f"{key}s": getattr(self.labelled, f"{key}s") if key in level.by else ("all",) for key in KEYS}

    def _gathered(
        self, level: Level, groups: Blocks[Outlook], function: Callable[..., Floats], *arguments: Any
    ) -> Floats:
        """(any, location, feature, date), from a function that gives (any, group, date)."""
        with threads(self.n_jobs):
            values = groups.gather(function, *arguments)
        return values.reshape(len(values), *level.shape(self.labelled.counts.n_locations), -1)

    def nowcast(self, levels: tuple[float, ...], level: Level) -> Nowcast:
        (groups, spread), counts = self._at(level, levels), self.labelled.counts
        stacked = partial(self._gathered, level, groups, _stacked)
        return lazy_nowcast(
            stacked(counts.max_delay, level.window, spread),
            partial(stacked, counts.n_dates, level.window, spread),
            levels,
            **self._labels(level),
            dates=self.labelled.dates,
            step=self.labelled.timeline.step,
            by=level.by,
            window=level.window,
            max_delay=counts.max_delay,
            notes=(interval_note(counts),) if levels else (),
            _period_ends=period_ends(self.labelled),
        )

    def sample(self, n_draws: int, level: Level, seed: int) -> Floats:
        counts = self.labelled.counts
        check_memory(n_draws * int(np.prod(level.shape(counts.n_locations))) * counts.max_delay)
        groups, spread = self._at(level, DRAW_LEVELS)
        assert spread is not None
        if not can_replay(counts):
            spread = spread.tied_to(self._at(level._replace(by=()))[0], groups)
        return self._gathered(level, groups, _draws, groups.spans, spread, n_draws, seed)

    def outstanding(self, levels: tuple[float, ...], level: Level, tail: Floats) -> "pl.DataFrame":
        """A tail multiplies each final total, and so its error too."""
        import polars as pl

        counts = self.labelled.counts
        groups, spread = self._at(level._replace(window=counts.max_delay), levels)
        reported, estimate, *quantiles = self._gathered(level, groups, _stacked, 1, counts.n_dates, spread)[..., 0]
        beyond = estimate * (tail[0] - 1)
        if (tail != tail[0]).any():
            finer = level._replace(by=tuple(key for key in KEYS if key in (*level.by, "feature")))
            beyond = self._gathered(finer, self._at(finer)[0], _stacked, 1, counts.n_dates, None)[1, ..., 0] * (
                tail - 1
            )
            beyond = beyond if "feature" in level.by else beyond.sum(axis=1, keepdims=True)
        stretch = np.divide(beyond, estimate, out=np.zeros_like(beyond), where=estimate != 0).clip(min=-1) + 1
        columns = {"reported": reported, "estimate": estimate + beyond, "outstanding": estimate + beyond - reported}
        columns |= {f"q{q}": each * stretch - reported for q, each in zip(levels, quantiles, strict=True)}
        keys = key_columns(**self._labels(level), by=level.by, n_each=1)
        return pl.DataFrame(keys | {name: pl.Series(values.ravel()) for name, values in columns.items()})
