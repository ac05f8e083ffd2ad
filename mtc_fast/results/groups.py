"""The groups of an aggregation with their error model, from which totals and quantiles follow block by block."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.limits import release_freed_memory
from mtc_fast.kernels.threads import allowed_threads, threads
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows
from mtc_fast.uncertainty.spread import Spread
from mtc_fast.uncertainty.tail import with_tail

# A part of a result has a block for each thread or worker, and at least this many, so that few wait for the last.
_FEWEST_AT_ONCE = 4


def _stacked(aggregate: Aggregate, n_dates: int, window: int, spread: Spread | None) -> Floats:
    """Stack one block's reported totals, estimates and quantiles as (2 + quantile level, group, date)."""
    if spread is None:
        return np.asarray(aggregate.totals(n_dates, window)).swapaxes(1, 2)
    return spread.stacked(aggregate, n_dates, window)


class GroupTail(NamedTuple):
    """A tail in some groups' window sums. Both arrays are (location, feature, date)."""

    added: Floats
    factors: Floats


class Groups(NamedTuple):
    """The sums of one aggregation, and their error model if one was asked for."""

    aggregation: Aggregation
    shape: tuple[int, int]
    aggregates: Blocks[Aggregate]  # sign-normalised if there is an error model
    signs: Floats | None  # (location, feature, 1): the selected groups' signs, or None if no group was normalised
    spread: Spread | None
    n_jobs: int | None
    rate_factors: Floats | None
    earlier: Floats | None  # (location, feature, date): the part of the counts that came before the first release

    def gathered(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        """Apply a function to each block, and return its values (any, location, feature, any) for the selected groups.

        The function returns (any, group, any).
        """
        release_freed_memory(math.prod(self.shape))
        with threads(self.n_jobs):
            values = self.aggregates.gather(function, *arguments)
        release_freed_memory(values.shape[1])
        return self.aggregation.shown(values.reshape(len(values), *self.shape, -1))

    def as_asked(self, values: Floats) -> Floats:
        """Restore the signs of the last dates' sign-normalised totals, and convert them to rates if asked to."""
        if self.signs is not None:
            values = values * self.signs + 0.0
        if self.rate_factors is not None:
            values = values * self.rate_factors[..., -values.shape[-1] :]
        return values

    def stacked(self, n_dates: int, window: int, levels: Sequence[float], tail: GroupTail | None = None) -> Floats:
        """Stack the last dates' reported totals, estimates and quantiles.

        The shape is (2 + quantile level, location, feature, date).
        """
        values = self._up_to_max_delay(n_dates, window, levels)
        if tail is not None:
            added = tail.added if self.rate_factors is None else tail.added * self.rate_factors[..., -n_dates:]
            values[2:] = with_tail(values[1], values[2:], levels, added, tail.factors)
            values[1] += added
        return values

    def _up_to_max_delay(self, n_dates: int, window: int, levels: Sequence[float]) -> Floats:
        values = self.as_asked(self.gathered(_stacked, n_dates, window, self.spread))
        if self.earlier is not None:
            earlier = date_windows(self.earlier[..., None], window)[..., -n_dates:, 0]
            values[0] -= earlier if self.rate_factors is None else earlier * self.rate_factors[..., -n_dates:]
        if self.signs is None or self.spread is None:
            return values
        quantiles = values[2:]
        fitted_levels = self.spread.levels[:, None]
        own = quantiles[np.abs(fitted_levels - levels).argmin(axis=0)]
        mirrored = quantiles[np.abs(1 - fitted_levels - levels).argmin(axis=0)]
        return np.concatenate([values[:2], np.where(self.signs > 0, own, mirrored)])

    def in_parts(self) -> Iterator[tuple[slice, "Groups"]]:
        """Yield the groups of a few blocks at a time, each part with its slice of the selected locations."""
        blocks = self.aggregates
        if not self.aggregation.keeps_locations:  # then all groups are in one block
            yield slice(None), self
            return
        chosen = self.aggregation.locations
        with threads(self.n_jobs):
            n_at_once = max(_FEWEST_AT_ONCE, allowed_threads(), blocks.n_workers)
        n_before = 0
        for first in range(0, len(blocks.items), n_at_once):
            some = blocks.between(first, first + n_at_once)
            n_locations = some.edges[-1]
            own = None if chosen is None else chosen[blocks.edges[first] :][:n_locations]
            shown = slice(n_before, n_before + (n_locations if own is None else int(own.sum())))
            n_before = shown.stop
            if shown.stop == shown.start:
                continue
            by_location = {"signs": self.signs, "rate_factors": self.rate_factors, "earlier": self.earlier}
            cut: dict[str, Any] = {name: each[shown] for name, each in by_location.items() if each is not None}
            aggregation = self.aggregation._replace(locations=own)
            yield (
                shown,
                self._replace(aggregation=aggregation, shape=(n_locations, self.shape[1]), aggregates=some, **cut),
            )
