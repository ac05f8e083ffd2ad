"""Nowcasts, draws and outstanding totals from what a method expects, with their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.counts.ladder import development_ratios, pooled_sums
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError, listing
from mtc_fast.io.assembly.provenance import provenance_of
from mtc_fast.kernels.threads import threads
from mtc_fast.models.hubverse import period_ends
from mtc_fast.models.nowcast import Nowcast, key_columns, lazy_nowcast
from mtc_fast.reports import Labelled
from mtc_fast.uncertainty import tail as tails
from mtc_fast.uncertainty.aggregate import Aggregate, aggregates
from mtc_fast.uncertainty.levels import KEYS, Level
from mtc_fast.uncertainty.mack import Mack
from mtc_fast.uncertainty.spread import DRAW_LEVELS, Spread, can_calibrate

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


def interval_note(counts: Shaped, spread: Spread | None = None) -> str:
    if can_calibrate(counts) and not (spread and isinstance(spread.errors, Mack)):
        return "Intervals come from the method's own errors at past origins."
    return "There is too little past to replay, so intervals come from Mack's errors, widened."


def _late_ratios(labelled: Labelled) -> Floats:
    return development_ratios(pooled_sums(labelled.counts, labelled.counts.n_dates)).T


def tail_notes(labelled: Labelled) -> tuple[str, ...]:
    """Whether development has not ended, by the last ratios and by what the table held after ``max_delay``."""
    counts = labelled.counts
    sums = pooled_sums(counts, counts.n_dates)
    excess = np.array([np.fmax(ratios[-1], tails.fitted_tail(ratios)) - 1 for ratios in development_ratios(sums).T])
    late_share = provenance_of(labelled).late_share
    if late_share is not None:
        sizes = np.abs(sums[:, -1].sum(axis=0))
        excess = np.minimum(excess, late_share * sizes.sum() / (sizes + TINY))
    unfinished = [labelled.features[n] for n in np.flatnonzero(excess >= tails.UNFINISHED)]
    if not unfinished:
        return ()
    which = "" if len(labelled.features) == 1 else f" for {listing(unfinished)}"
    advice = 'To allow for it in the outstanding total, give --tail fit (tail="fit" in Python) or a factor.'
    if labelled.provenance and late_share is None and counts.n_dates > counts.n_delays:
        return (
            f"The last delays still add much{which}, and the data shows no later one. Whatever comes later is in no estimate. {advice}",
        )
    return (f"Development has not ended by max_delay{which}, and what comes later is in no estimate. {advice}",)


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


def _stacked(aggregate: Aggregate, n_dates: int, window: int, spread: Spread | None, levels: Sequence[float]) -> Floats:
    """(2 + level, group, date): reported, estimate and quantiles. A group that was turned over has them mirrored."""
    values = [*aggregate.totals(n_dates, window)]
    if spread is None:
        return np.array([each.T for each in values])
    quantiles = spread.quantiles(aggregate, n_dates, window)

    def at(wanted: Floats) -> list[Floats]:
        return [*values, *(quantiles[np.abs(spread.levels - level).argmin()] for level in wanted)]

    own = np.array([each.T for each in at(np.array(levels))])
    if aggregate.signs is None:
        return own
    return np.where(aggregate.signs[:, None] > 0, own, [0.0 - each.T for each in at(1 - np.array(levels))])


def _draws(aggregate: Aggregate, span: slice, spread: Spread, n_draws: int, seed: int) -> Floats:
    return spread.draws(aggregate, span, n_draws, seed)


@dataclass(frozen=True)
class Expected:
    """What a fitted method expects of its counts."""

    labelled: Labelled
    signs: Floats  # (location, feature): -1 for a negative series
    to_come: Blocks[Array]
    filled: Blocks[Sparse | None] | None
    record: Callable[[], Blocks[list[Array]]]  # it may have to be replayed
    n_jobs: int | None

    def _at(self, level: Level, levels: Sequence[float] = ()) -> tuple[Blocks[Aggregate], Spread | None]:
        counts = self.labelled.counts
        record = self.record() if levels and can_calibrate(counts) else self.to_come.zipped()
        groups = aggregates(counts, record, self.filled, level)
        shape = Shaped(*level.shape(counts.n_locations), *counts.shape[2:])
        if not levels:
            return groups, None
        if (self.signs < 0).any():
            groups = groups.apply(Aggregate.upright, -1.0 if self.signs.mean() < 0 else 1.0)
            levels = checked_quantiles([*levels, *(1 - np.array(levels))]) if levels is not DRAW_LEVELS else levels
        return groups, Spread.fitted(groups, shape, level.window, np.array(levels), shape.n_series < counts.n_series)

    def _labels(self, level: Level) -> dict[str, tuple[str, ...]]:
        return {f"{key}s": getattr(self.labelled, f"{key}s") if key in level.by else ("all",) for key in KEYS}

    def _gathered(
        self, level: Level, groups: Blocks[Aggregate], function: Callable[..., Floats], *arguments: Any
    ) -> Floats:
        """(any, location, feature, date), from a function that gives (any, group, date)."""
        with threads(self.n_jobs):
            values = groups.gather(function, *arguments)
        return values.reshape(len(values), *level.shape(self.labelled.counts.n_locations), -1)

    def nowcast(self, levels: tuple[float, ...], level: Level) -> Nowcast:
        (groups, spread), counts = self._at(level, levels), self.labelled.counts
        stacked = partial(self._gathered, level, groups, _stacked)
        return lazy_nowcast(
            stacked(counts.max_delay, level.window, spread, levels),
            partial(stacked, counts.n_dates, level.window, spread, levels),
            levels,
            **self._labels(level),
            dates=self.labelled.dates,
            step=self.labelled.timeline.step,
            by=level.by,
            window=level.window,
            max_delay=counts.max_delay,
            notes=(interval_note(counts, spread),) if levels else (),
            _period_ends=period_ends(self.labelled),
        )

    def sample(self, n_draws: int, level: Level, seed: int) -> Floats:
        counts = self.labelled.counts
        check_memory(n_draws * int(np.prod(level.shape(counts.n_locations))) * counts.max_delay)
        groups, spread = self._at(level, DRAW_LEVELS)
        assert spread is not None
        if isinstance(spread.errors, Mack):
            spread = spread.tied_to(self._at(level._replace(by=()))[0], groups)
        return self._gathered(level, groups, _draws, groups.spans, spread, n_draws, seed)

    def outstanding(self, levels: tuple[float, ...], level: Level, tail: Floats) -> "pl.DataFrame":
        """A tail multiplies each final total, and so its error too."""
        import polars as pl

        counts = self.labelled.counts
        groups, spread = self._at(level._replace(window=counts.max_delay), levels)
        reported, estimate, *quantiles = self._gathered(level, groups, _stacked, 1, counts.n_dates, spread, levels)[
            ..., 0
        ]
        beyond = estimate * (tail[0] - 1)
        if (tail != tail[0]).any():
            finer = level._replace(by=tuple(key for key in KEYS if key in (*level.by, "feature")))
            beyond = self._gathered(finer, self._at(finer)[0], _stacked, 1, counts.n_dates, None, ())[1, ..., 0] * (
                tail - 1
            )
            beyond = beyond if "feature" in level.by else beyond.sum(axis=1, keepdims=True)
        stretch = np.divide(beyond, estimate, out=np.zeros_like(beyond), where=estimate != 0).clip(min=-1) + 1
        columns = {"reported": reported, "estimate": estimate + beyond, "outstanding": estimate + beyond - reported}
        columns |= {f"q{q}": each * stretch - reported for q, each in zip(levels, quantiles, strict=True)}
        keys = key_columns(**self._labels(level), by=level.by, n_each=1)
        return pl.DataFrame(keys | {name: pl.Series(values.ravel()) for name, values in columns.items()})
