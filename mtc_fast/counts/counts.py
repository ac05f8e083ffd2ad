"""Counts by location, feature, date and delay, as far as they have arrived."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN, Layers, arrival_order, arrived_by_now, first_column
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_sparse
from mtc_fast.kernels.fold import FALL, VALUE
from mtc_fast.kernels.store.tiles import TILE

# The number of cells that are unpacked at a time.
_SLAB_CELLS = 1 << 20
# The rough number of cells in a strip of tiles, so that they stay in cache from their unpacking to their last use.
_STRIP_CELLS = 1 << 19


def by_feature(values: Array, n_features: int) -> Array:
    """Sum over locations, so that the last axis runs over features instead of series."""
    return np.einsum("...lf->...f", values.reshape(*values.shape[:-1], -1, n_features))


@dataclass(frozen=True, repr=False, eq=False)
class Shaped:
    """The shape of a multi-version tensor, and the indexing that follows from it.

    A series is a (location, feature) pair, and is the last axis of every array. A step is a report date, and its
    release is all that arrived in it.
    """

    n_locations: int
    n_features: int
    n_dates: int
    n_delays: int

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.n_locations, self.n_features, self.n_dates, self.n_delays

    @property
    def n_series(self) -> int:
        return self.n_locations * self.n_features

    @property
    def max_delay(self) -> int:
        return self.n_delays - 1

    @property
    def columns(self) -> Ints:
        """The date and the delay of each stored column, as (2, column)."""
        return arrival_order(self.n_dates, self.n_delays)

    @property
    def arrived(self) -> Bools:
        """Whether each cell's report date has come, as (date, delay)."""
        return arrived_by_now(self.n_dates, self.n_delays)

    def arrivals(self, step: int) -> Ints:
        """Return the indices of the columns that arrived in one step."""
        return np.arange(*first_column(np.array([step, step + 1]), self.n_delays))

    def series_first(self, values: Array) -> Array:
        """Rearrange an array of (n, series) as (location, feature, n)."""
        return values.T.reshape(self.n_locations, self.n_features, -1)


@dataclass(frozen=True, repr=False, eq=False)
class Counts(Shaped):
    """The immutable counts of one block of locations. Earlier and later versions share the packed storage."""

    layers: Layers

    @classmethod
    def empty(cls, n_locations: int, n_features: int, n_delays: int) -> "Counts":
        nothing = Matrix((n_locations * n_features, 0), [])
        return cls(n_locations, n_features, 0, n_delays, Layers(nothing, nothing, nothing))

    def __sizeof__(self) -> int:
        return sum(layer.__sizeof__() for layer in self.layers)

    @property
    def has_gaps(self) -> bool:
        return bool(self.layers.gaps.parts)

    @cached_property
    def unknown_cells(self) -> tuple[Ints, Ints]:
        """The series and the column of each unknown cell that no later backlog has caught up with."""
        if not self.has_gaps:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        series, columns, marks = self.layers.gaps.cells()
        unknown = marks == UNKNOWN
        catching_up = marks == CATCH_UP
        if catching_up.any():
            totals = np.unique(series * self.n_dates + self.columns[0, columns], return_inverse=True)[1]
            caught_up = np.zeros(totals.size, np.int64)
            np.maximum.at(caught_up, totals[catching_up], columns[catching_up])
            unknown &= columns >= caught_up[totals]
        return series[unknown], columns[unknown]

    @property
    def totals(self) -> Floats:
        """The totals reported so far, backlogs included, as (date, series)."""
        return self.sums(self.columns[0], self.n_dates)

    @property
    def falls(self) -> Floats:
        """The total size of each date's downward revisions after delay 0, as (date, series)."""
        dates = np.where(self.columns[1] > 0, self.columns[0], -1)
        return self.sums(dates, self.n_dates, FALL)

    def sums(self, groups: Ints, n_groups: int, measure: int = VALUE) -> Floats:
        """Sum the counts and backlogs over each group of columns, as (group, series).

        A negative group leaves its column out.
        """
        sums = self.layers.observed.sum_columns(groups, n_groups, measure)
        if self.layers.backlogs.parts:
            sums += self.layers.backlogs.sum_columns(groups, n_groups, measure)
        return sums

    def release(self, step: int) -> Floats:
        """Return all that was reported in one step, as (delay, series)."""
        observed, _, backlogs = self.layers
        columns = self.arrivals(step)
        return observed.read(columns) + backlogs.read(columns) if backlogs.parts else observed.read(columns)

    def releases(self, n_steps: int) -> Array:
        """Return the latest ``n_steps`` releases, newest first, as (age, delay, series) in float32."""
        out = np.empty((n_steps, self.n_delays, self.n_series), np.float32)
        dates, delays = self.columns
        height = max(1, _SLAB_CELLS // out[0].size)  # read in slabs, to bound the float64 temporary
        for first in range(0, n_steps, height):
            some = out[first : first + height]
            ages = self.n_dates - 1 - dates - delays - first
            groups = np.where((ages >= 0) & (ages < len(some)), ages * self.n_delays + delays, -1)
            some[:] = self.sums(groups, len(some) * self.n_delays).reshape(some.shape)
        return out

    def slabs(self, first: int = 0) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield runs of dates from ``first`` on: their slice, their counts with backlogs, and their gap marks.

        Both arrays are (date, delay, series). If there are no gaps, the last axis of the marks has length 1.
        """
        dates, delays = self.columns
        n_delays = self.n_delays
        height = max(1, _SLAB_CELLS // (n_delays * self.n_series))
        for low in range(first, self.n_dates, height):
            high = min(low + height, self.n_dates)
            groups = np.where((low <= dates) & (dates < high), (dates - low) * n_delays + delays, -1)
            size = (high - low) * n_delays
            shape = (high - low, n_delays, -1)
            marks = np.zeros(size)
            if self.has_gaps:
                marks = (self.layers.gaps.sum_columns(groups, size) != 0) * float(MERGED)
                series, columns = self.unknown_cells
                inside = groups[columns] >= 0
                marks[groups[columns[inside]], series[inside]] = UNKNOWN
            yield slice(low, high), self.sums(groups, size).reshape(shape), marks.reshape(shape)

    @property
    def n_tiles(self) -> int:
        return -(-self.n_series // TILE)

    def strips(self) -> list[range]:
        """Cut the tiles into runs that are worth unpacking at once."""
        height = _STRIP_CELLS // (self.n_dates * self.n_delays * TILE) + 1
        return [range(first, min(first + height, self.n_tiles)) for first in range(0, self.n_tiles, height)]

    def tiles(self, tiles: range) -> tuple[Array, Array]:
        """Unpack some tiles into their counts with backlogs, and their gap marks.

        Both arrays are (tile, date, delay, lane) in float32. If there are no gaps, the array of marks is empty.
        """
        places = self.columns[0] * self.n_delays + self.columns[1]
        cells = np.zeros((len(tiles), self.n_dates * self.n_delays, TILE), np.float32)
        marks = np.zeros_like(cells) if self.has_gaps else cells[:0]
        self.layers.observed.add_tiles(places, tiles.start, cells)
        self.layers.backlogs.add_tiles(places, tiles.start, cells)
        self.layers.gaps.add_tiles(places, tiles.start, marks)
        shape = (-1, self.n_dates, self.n_delays, TILE)
        return cells.reshape(shape), marks.reshape(shape)

    def cells(self) -> Array:
        """Return the counts with backlogs, as (date, delay, series) in float32."""
        tiles, _ = self.tiles(range(self.n_tiles))
        return np.moveaxis(tiles, 0, 2).reshape(self.n_dates, self.n_delays, -1)[..., : self.n_series]

    def to_array(self) -> Floats:
        """Return the counts as (location, feature, date, delay), with NaN in gaps and in cells yet to arrive."""
        out = np.empty((self.n_series, self.n_dates, self.n_delays))
        for dates, counts, gaps in self.slabs():
            out[:, dates] = np.where(self.arrived[dates, :, None] & (gaps == 0), counts, np.nan).transpose(2, 0, 1)
        return out.reshape(self.shape)

    def first(self, n_dates: int) -> "Counts":
        """Return the counts as they stood at the forecast origin that had ``n_dates`` dates."""
        return self.between(0, n_dates)

    def last(self, n_dates: int | None) -> "Counts":
        """Return the counts of the latest ``n_dates`` dates, or of all for None."""
        if n_dates is None or n_dates >= self.n_dates:
            return self
        return self.between(self.n_dates - n_dates, self.n_dates)

    def between(self, first: int, last: int) -> "Counts":
        """Return the counts from date ``first`` on, as they stood when there were ``last`` dates."""
        if (first, last) == (0, self.n_dates):
            return self
        (kept,) = (self.columns[0, : first_column(last, self.n_delays)] >= first).nonzero()
        return Counts(self.n_locations, self.n_features, last - first, self.n_delays, self.layers.select(kept))

    def _rows(self, series: Ints) -> Floats:
        groups = np.full(self.n_series, -1)
        groups[series] = np.arange(series.size)
        return self.layers.observed.sum_rows(groups, series.size) + self.layers.backlogs.sum_rows(groups, series.size)

    def take(self, series: Ints) -> "Counts":
        """Return the counts of some series, each as a location of its own, with backlogs counted as observed."""
        return Counts(series.size, 1, self.n_dates, self.n_delays, Layers.from_arrays(self._rows(series).T))

    def cells_of(self, series: Ints) -> Floats:
        """Return some series' counts with backlogs as (series, date, delay), with 0 in cells yet to arrive."""
        cells = np.zeros((series.size, self.n_dates, self.n_delays))
        cells[:, *self.columns] = self._rows(series)
        return cells

    def extended(self, layers: Layers, n_steps: int = 1) -> "Counts":
        """Return the counts with ``n_steps`` more releases appended, whose columns are ``layers``."""
        return replace(self, n_dates=self.n_dates + n_steps, layers=self.layers.append(layers))

    def merged(self, series: Ints, columns: Ints) -> "Counts":
        """Return the counts with some distinct cells marked as `MERGED` gaps.

        Their values move to the backlogs, so they still count in the totals but say nothing about delays.
        """
        observed, gaps, backlogs = self.layers
        series, columns = (each[gaps.at(series, columns) == 0] for each in (series, columns))
        values = observed.at(series, columns)
        moved = series[values != 0], columns[values != 0]
        layers = Layers(
            observed.replaced(*moved, np.zeros(moved[0].size)),
            gaps.replaced(series, columns, np.full(values.size, float(MERGED))),
            backlogs.replaced(*moved, values[values != 0]),
        )
        return replace(self, layers=layers)

    def times(self, signs: Floats) -> "Counts":
        """Return the counts with each series multiplied by its sign, 1 or -1."""
        if (signs > 0).all():
            return self
        observed, gaps, backlogs = self.layers
        return replace(self, layers=Layers(observed.times(signs), gaps, backlogs.times(signs)))

    def repacked(self) -> "Counts":
        """Return the counts packed afresh, in the storage that suits these cells alone."""
        return replace(self, layers=Layers(*(pack_sparse(layer.to_sparse()) for layer in self.layers)))
