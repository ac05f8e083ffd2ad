"""Nowcasts, draws and outstanding totals from what a method expects, with their signs and labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.limits import check_memory
from mtc_fast.counts.signs import signs_of, turned
from mtc_fast.errors import InputError
from mtc_fast.kernels.threads import threads
from mtc_fast.models.fitted import Fitted
from mtc_fast.models.hubverse import period_ends
from mtc_fast.models.nowcast import Nowcast, key_columns, lazy_nowcast
from mtc_fast.models.remarks import interval_note
from mtc_fast.uncertainty.aggregate import Aggregate, aggregates
from mtc_fast.uncertainty.levels import KEYS, Level
from mtc_fast.uncertainty.mack import Mack
from mtc_fast.uncertainty.spread import DRAW_LEVELS, Spread

if TYPE_CHECKING:
    import polars as pl


def checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    given = [] if quantiles is None else np.asarray(quantiles, object).ravel().tolist()
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in given):
        raise InputError(f"Quantiles must lie between 0 and 1, as in [0.025, 0.5, 0.975], not {quantiles!r}.")
    return tuple(sorted({float(f"{level:.12g}") for level in map(float, given)}))  # 1 - 0.975 names a column q0.025


def _upright(aggregate: Aggregate, usual: float) -> tuple[Aggregate, Floats]:
    """With the groups turned over whose totals are negative, so that errors have the same sense in all.

    And the signs.
    """
    signs = signs_of(aggregate.counts.totals, usual)
    record = turned(list(aggregate.record), signs)
    return aggregate._replace(
        counts=aggregate.counts.times(signs), record=record, filled=turned(aggregate.filled, signs)
    ), signs


def _stacked(aggregate: Aggregate, n_dates: int, window: int, spread: Spread | None) -> Floats:
    """(2 + level, group, date): reported, estimate and quantiles."""
    values = aggregate.totals(n_dates, window) if spread is None else spread.stacked(aggregate, n_dates, window)
    return np.asarray(values).swapaxes(1, 2)


def _draws(aggregate: Aggregate, span: slice, spread: Spread, n_draws: int, seed: int) -> Floats:
    return spread.draws(aggregate, span, n_draws, seed)


class Groups(NamedTuple):
    """The sums at one level, and the model of their errors if one was asked for."""

    level: Level
    shape: tuple[int, int]
    aggregates: Blocks[Aggregate]  # upright
    signs: Floats | None  # (location, feature, 1), if any group is negative
    spread: Spread | None
    n_jobs: int | None

    def gathered(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        """(any, location, feature, date) with the true signs, from a function that gives (any, group, date)."""
        with threads(self.n_jobs):
            values = self.aggregates.gather(function, *arguments)
        values = values.reshape(len(values), *self.shape, -1)
        return values if self.signs is None else values * self.signs + 0.0

    def stacked(self, n_dates: int, window: int, levels: Sequence[float]) -> Floats:
        """(2 + level, location, feature, date): reported, estimate and quantiles, for the last dates."""
        values = self.gathered(_stacked, n_dates, window, self.spread)
        if self.signs is None or self.spread is None:
            return values
        quantiles = values[2:]
        fitted_levels = self.spread.levels[:, None]
        own = quantiles[np.abs(fitted_levels - levels).argmin(axis=0)]
        mirrored = quantiles[np.abs(1 - fitted_levels - levels).argmin(axis=0)]
        return np.concatenate([values[:2], np.where(self.signs > 0, own, mirrored)])


def _with_sign(counts: Counts, signs: Floats) -> Counts:
    return counts.times(signs.ravel())


@dataclass(frozen=True)
class Expected:
    """What a fitted method expects of its counts, with their own signs."""

    fitted: Fitted[Any]
    counts: BlockedCounts
    to_come: Blocks[Array]
    filled: Blocks[Sparse | None] | None
    n_jobs: int | None

    @classmethod
    def of(cls, fitted: Fitted[Any], n_jobs: int | None) -> "Expected":
        counts = fitted.training.counts
        to_come = fitted.method.to_come(fitted.state, counts)
        filled = fitted.method.in_gaps(fitted.state, counts) if counts.has_gaps else None
        if (fitted.training.signs < 0).any():
            signs = counts.stored.cut(fitted.training.signs)
            counts = BlockedCounts.of(counts.apply(_with_sign, signs))
            to_come = to_come.apply(turned, signs)
            filled = filled and filled.apply(turned, signs)
        return cls(fitted, counts, to_come, filled, n_jobs)

    def _record(self) -> Blocks[list[Array]]:
        """It may have to be replayed."""
        fitted = self.fitted
        record = fitted.method.record(fitted.state, fitted.training.counts, fitted.context)
        return record.apply(turned, self.counts.stored.cut(fitted.training.signs))

    def at(self, level: Level, levels: Sequence[float] = ()) -> Groups:
        counts = self.counts
        shape = level.shape(counts.n_locations)
        if not levels:
            return Groups(
                level,
                shape,
                aggregates(counts, self.to_come.zipped(), self.filled, None, level),
                None,
                None,
                self.n_jobs,
            )
        record = self._record() if self.fitted.can_replay else self.to_come.zipped()
        sums = aggregates(counts, record, self.filled, self.fitted.overdue, level)
        signs = None
        if (self.fitted.training.signs < 0).any():
            sums, by_block = sums.split(_upright, -1.0 if self.fitted.training.signs.mean() < 0 else 1.0)
            signs = np.concatenate(by_block).reshape(*shape, 1)
            if levels is not DRAW_LEVELS:
                levels = checked_quantiles([*levels, *(1 - np.array(levels))])
        groups = Shaped(*shape, counts.n_dates, counts.n_delays)
        are_sums = groups.n_series < counts.n_series
        spread = Spread.fitted(sums, groups, level.window, np.array(levels), are_sums, self.fitted.can_replay)
        return Groups(level, shape, sums, signs, spread, self.n_jobs)

    def labels(self, level: Level) -> dict[str, tuple[str, ...]]:
        labelled = self.fitted.labelled
        return {
            "locations": labelled.locations if "location" in level.by else ("all",),
            "features": labelled.features if "feature" in level.by else ("all",),
        }

    def nowcast(self, levels: tuple[float, ...], level: Level) -> Nowcast:
        groups = self.at(level, levels)
        labelled = self.fitted.labelled
        return lazy_nowcast(
            groups.stacked(self.counts.max_delay, level.window, levels),
            partial(groups.stacked, self.counts.n_dates, level.window, levels),
            levels,
            **self.labels(level),
            dates=labelled.dates,
            step=labelled.timeline.step,
            by=level.by,
            window=level.window,
            max_delay=self.counts.max_delay,
            notes=(interval_note(self.fitted),) if levels else (),
            _period_ends=period_ends(labelled),
        )

    def sample(self, n_draws: int, level: Level, seed: int) -> Floats:
        check_memory(n_draws * int(np.prod(level.shape(self.counts.n_locations))) * self.counts.max_delay)
        groups = self.at(level, DRAW_LEVELS)
        spread = groups.spread
        assert spread is not None
        if isinstance(spread.errors, Mack):
            spread = spread.tied_to(self.at(level._replace(by=())).aggregates, groups.aggregates)
        return groups.gathered(_draws, groups.aggregates.spans, spread, n_draws, seed)

    def _beyond(self, level: Level, estimate: Floats, tail: Floats) -> Floats:
        """(location, feature): what a tail for each feature adds to the sum over all dates."""
        if "feature" in level.by:
            return estimate * (tail - 1)
        if (tail == tail[0]).all():
            return estimate * (tail[0] - 1)
        finer = level._replace(by=tuple(key for key in KEYS if key in (*level.by, "feature")))
        by_feature = self.at(finer).stacked(1, self.counts.n_dates, ())[1, ..., 0]
        return (by_feature * (tail - 1)).sum(axis=1, keepdims=True)

    def outstanding(self, levels: tuple[float, ...], level: Level, tail: Floats) -> "pl.DataFrame":
        """A tail multiplies each final total, and so its error too."""
        import polars as pl

        groups = self.at(level._replace(window=self.counts.max_delay), levels)
        reported, estimate, *quantiles = groups.stacked(1, self.counts.n_dates, levels)[..., 0]
        beyond = self._beyond(level, estimate, tail)
        stretch = np.divide(beyond, estimate, out=np.zeros_like(beyond), where=estimate != 0).clip(min=-1) + 1
        columns = {"reported": reported, "estimate": estimate + beyond, "outstanding": estimate + beyond - reported}
        columns |= {f"q{q}": each * stretch - reported for q, each in zip(levels, quantiles, strict=True)}
        keys = key_columns(**self.labels(level), by=level.by, n_each=1)
        return pl.DataFrame(keys | {name: pl.Series(values.ravel()) for name, values in columns.items()})
