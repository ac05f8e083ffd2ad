"""The multi-version tensor with its labels."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.errors import LARGEST_COUNT, InputError, one_of
from mtc_fast.tensors.cells import as_array, as_cells, rows_of
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.packing import FORMATS, pack_array, pack_rows, pack_sparse
from mtc_fast.timeline import STEPS, Date, Timeline, as_dates, as_day

#: A gap is a cell whose count is not known. Either nothing is known of it, or it is merged into a lump:
#: a sum over several delays of one date, which is kept at the last of them.
UNKNOWN, MERGED = 1, 2
_BLOCK_CELLS = 1 << 20


class Layers(NamedTuple):
    """Matrices with a row for each series, and a column for each (date, delay) in order of arrival."""

    counts: Matrix  # zero in every gap
    gaps: Matrix
    lumps: Matrix

    @classmethod
    def from_arrays(cls, counts: Array, gaps: Array, lumps: Array | None = None, format: str = "auto") -> "Layers":
        """From arrays of (column, series)."""
        sparse = [
            pack_array(layer.T, "csf") if layer is not None and layer.any() else Matrix(counts.T.shape, [])
            for layer in (gaps, lumps)
        ]
        return cls(pack_array(counts.T, format), *sparse)

    def select(self, columns: Ints) -> "Layers":
        return Layers(*(layer.select(columns) for layer in self))

    def append(self, other: "Layers") -> "Layers":
        return Layers(*(mine.append(theirs) for mine, theirs in zip(self, other, strict=True)))


def first_column(step: Any, n_delays: int) -> Any:
    """The number of columns that arrive before a step. Those of the step follow, by delay."""
    rising = np.minimum(step, n_delays)
    return rising * (rising + 1) // 2 + (step - rising) * n_delays


@lru_cache(maxsize=8)
def arrival_order(n_dates: int, n_delays: int) -> Ints:
    """(2, column): the date and the delay of each column."""
    steps, delays = np.nonzero(np.tri(n_dates, n_delays, dtype=bool))
    return np.stack([steps - delays, delays])


def check_history(n_dates: int, max_delay: int) -> None:
    if max_delay < 1:
        raise InputError("With a single delay nothing arrives late. Give at least two: max_delay 1 or more.")
    if max_delay >= n_dates:
        raise InputError(
            f"max_delay is {max_delay}, but the history has only {n_dates} dates, so none is complete. "
            f"Lower max_delay to {n_dates - 1} or less, or supply more history."
        )


def _labels(name: str, labels: Iterable[object] | None, size: int) -> tuple[str, ...]:
    if not isinstance(labels, Iterable | None):
        raise InputError(f"{name} must be a list of {size} labels, not {labels!r}.")
    texts = tuple(map(str, range(size) if labels is None else [labels] if isinstance(labels, str) else labels))
    if len(texts) != size:
        raise InputError(f"There are {len(texts)} labels in {name}, but the array has {size}. Give one for each.")
    if len(set(texts)) < size:
        raise InputError(f"{name} holds {Counter(texts).most_common(1)[0][0]!r} twice. Labels must differ.")
    return texts


def _finite(values: Array) -> Array:
    if values.dtype.kind == "f" and values.size and max(values.max(), -values.min()) > np.float64(LARGEST_COUNT):
        raise InputError("The counts hold infinity, or a number past 1e30. Use NaN for a count that is unknown.")
    return values


def _pack_dense(counts: Any, array: Array, format: str) -> Layers:
    dates, delays = arrival_order(*array.shape[2:])
    arrived, shape = dates * array.shape[3] + delays, (array.shape[0] * array.shape[1], dates.size)
    mask, has_gaps = np.ma.getmask(counts), False

    def read(rows: slice) -> tuple[Array, Array]:
        block = rows_of(array, 2, rows).take(arrived, axis=1)
        unknown = np.isnan(block)
        return block, unknown if mask is np.ma.nomask else unknown | rows_of(mask, 2, rows).take(arrived, axis=1)

    def observed(rows: slice) -> Array:
        nonlocal has_gaps
        block, unknown = read(rows)
        if unknown.any():
            has_gaps, block[unknown] = True, 0
        return _finite(block)

    packed, empty = pack_rows(observed, shape, format), Matrix(shape, [])
    return Layers(packed, pack_rows(lambda rows: read(rows)[1], shape, "csf") if has_gaps else empty, empty)


def _pack_cells(shape: tuple[int, ...], index: Ints, values: Floats, format: str) -> Layers:
    arrived = index[2] + index[3].astype(np.int64) < shape[2]
    (location, feature, date, delay), values = index[:, arrived].astype(np.int64), values[arrived]
    cells = location * shape[1] + feature, first_column(date + delay, shape[3]) + delay
    counts = scipy.sparse.csr_array((values, cells), (shape[0] * shape[1], first_column(shape[2], shape[3])))
    gaps = counts.copy()
    gaps.data = np.isnan(counts.data) * float(UNKNOWN)
    gaps.eliminate_zeros()
    counts.data = _finite(np.where(np.isnan(counts.data), 0.0, counts.data))
    return Layers(pack_sparse(counts, format), pack_sparse(gaps, "csf"), Matrix(counts.shape, []))


@dataclass(frozen=True, repr=False, eq=False)
class Reports:
    """Counts by location, feature, reference date and delay, as far as they have been reported.

    Make one with `read_reports` or `Reports.from_array`. It never changes.

    Attributes
    ----------
    locations, features : tuple of str
    dates : array of datetime64
    step : {"day", "week", "month", "quarter", "year"}
    max_delay : int
    shape : (locations, features, dates, delays)
    reported : array (location, feature, date)
        The totals so far.
    notes : tuple of str
        What was read, and what was left out.
    """

    locations: tuple[str, ...]
    features: tuple[str, ...]
    max_delay: int
    notes: tuple[str, ...]
    _timeline: Timeline
    _n_dates: int
    _layers: Layers
    _source: Any = None  # what the reader needs in order to take a later delivery

    @classmethod
    def from_array(
        cls,
        counts: Any,
        locations: Iterable[object] | None = None,
        features: Iterable[object] | None = None,
        start: Date = "2018-01-07",
        step: str = "week",
        *,
        format: str = "auto",
    ) -> "Reports":
        """Pack an array of increments.

        Parameters
        ----------
        counts : array, masked array or sparse tensor of shape (location, feature, date, delay)
            NaN and masked cells are unknown. Cells that are not yet reported are ignored, whatever they hold.
        locations, features : sequence, optional
            Labels, which become text. The default is their positions.
        start : date
            The first reference date.
        step : {"day", "week", "month", "quarter", "year"}
        format : {"auto", "dense", "csf"}
            The storage. It affects speed alone.

        Examples
        --------
        >>> Reports.from_array([[[[5, 2], [4, 99]]]]).reported
        array([[[7., 4.]]])
        """
        timeline = Timeline(as_day("start", start), one_of("step", step, STEPS))
        one_of("format", format, FORMATS)
        data = as_cells(counts) or as_array(counts)
        if len(shape := data.shape) != 4 or 0 in shape:
            raise InputError(f"counts must have the axes (location, feature, date, delay), but has shape {shape}.")
        check_history(shape[2], shape[3] - 1)
        labels = _labels("locations", locations, shape[0]), _labels("features", features, shape[1])
        layers = _pack_dense(counts, data, format) if isinstance(data, np.ndarray) else _pack_cells(*data, format)
        if layers.gaps.column_squares().sum() == layers.gaps.shape[0] * layers.gaps.shape[1]:
            raise InputError("Every count is unknown. NaN or a mask marks a cell that is not known; use 0 for none.")
        return cls(*labels, shape[3] - 1, (), timeline, shape[2], layers)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.locations), len(self.features), self._n_dates, self.max_delay + 1

    @property
    def step(self) -> str:
        return self._timeline.step

    @property
    def dates(self) -> Array:
        return as_dates(self._timeline.days(np.arange(self._n_dates)))

    @property
    def reported(self) -> Floats:
        return self._by_label(self._totals)

    def to_array(self) -> Floats:
        """The increments (location, feature, date, delay), with NaN where unknown or not yet reported."""
        out = np.empty((self._n_series, *self.shape[2:]))
        for dates, counts, gaps in self._blocks():
            out[:, dates] = np.where(self._arrived[dates, :, None] & (gaps == 0), counts, np.nan).transpose(2, 0, 1)
        return out.reshape(self.shape)

    def as_of(self, date: Date) -> "Reports":
        """The reports as they stood at the end of the step in which ``date`` falls."""
        n_dates = min(int(self._timeline.steps(as_day("as_of", date))) + 1, self._n_dates)
        if n_dates < 1:
            raise InputError(f"as_of is {date}, before the first date, {self.dates[0]}. Choose a later one.")
        check_history(n_dates, self.max_delay)
        past = self._first(n_dates)
        # Packed afresh, so that not even the choice of storage, and with it the rounding, knows the future.
        return replace(past, _layers=Layers(*(pack_sparse(layer.to_sparse()) for layer in past._layers)))

    def __repr__(self) -> str:
        return f"Reports(shape={self.shape}, step={self.step!r}, from {self.dates[0]} to {self.dates[-1]})"

    def _describe(self) -> str:
        sizes = zip(self.shape, ("location", "feature", self.step), strict=False)
        counted = ", ".join(f"{size:,} {noun}{'s' * (size != 1)}" for size, noun in sizes)
        return f"{counted} from {self.dates[0]} to {self.dates[-1]}, with delays up to {self.max_delay}."

    # Inside the package a series is a (location, feature) pair, and is the last axis of every array.

    @property
    def _n_series(self) -> int:
        return len(self.locations) * len(self.features)

    @property
    def _columns(self) -> Ints:
        return arrival_order(*self.shape[2:])

    @property
    def _n_unknown(self) -> int:
        gaps = self._layers.gaps
        return int(np.count_nonzero(gaps.to_sparse().data == UNKNOWN)) if gaps.parts else 0

    @cached_property
    def _arrived(self) -> Array:
        """(date, delay): whether the cell's report date has come."""
        return np.tri(*self.shape[2:], dtype=bool)[::-1]

    @cached_property
    def _totals(self) -> Floats:
        """(date, series)."""
        totals = self._sums(self._columns[0], self._n_dates)
        totals.flags.writeable = False
        return totals

    def _sums(self, groups: Ints, n_groups: int) -> Floats:
        """(group, series): all that was reported in each group of columns. Negative groups are left out."""
        counts, _, lumps = self._layers
        sums = counts.sum_columns(groups, n_groups)
        return sums + lumps.sum_columns(groups, n_groups) if lumps.parts else sums

    def _by_label(self, by_date: Floats) -> Floats:
        return by_date.T.reshape(*self.shape[:2], -1)

    def _blocks(self, first: int = 0) -> Iterator[tuple[slice, Floats, Floats]]:
        """A few dates at a time: their counts with the lumps, and their gaps, each (date, delay, series).

        Where there are no gaps, their last axis has length 1.
        """
        (dates, delays), n_delays, gaps = self._columns, self.max_delay + 1, self._layers.gaps
        height = max(1, _BLOCK_CELLS // (n_delays * self._n_series))
        for low in range(first, self._n_dates, height):
            high = min(low + height, self._n_dates)
            groups = np.where((low <= dates) & (dates < high), (dates - low) * n_delays + delays, -1)
            size, shape = (high - low) * n_delays, (high - low, n_delays, -1)
            marks = gaps.sum_columns(groups, size) if gaps.parts else np.zeros(size)
            yield slice(low, high), self._sums(groups, size).reshape(shape), marks.reshape(shape)

    def _arrivals(self, step: int) -> Ints:
        """The columns that arrived in one step."""
        return np.arange(*first_column(np.array([step, step + 1]), self.max_delay + 1))

    def _release(self, step: int) -> Floats:
        """(delay, series): all that was reported in one step."""
        counts, _, lumps = self._layers
        columns = self._arrivals(step)
        return counts.read(columns) + lumps.read(columns) if lumps.parts else counts.read(columns)

    def _first(self, n_dates: int) -> "Reports":
        if n_dates == self._n_dates:
            return self
        layers = self._layers.select(np.arange(first_column(n_dates, self.max_delay + 1)))
        return replace(self, notes=(), _n_dates=n_dates, _layers=layers, _source=None)

    def _last(self, n_dates: int | None) -> "Reports":
        if n_dates is None or n_dates >= self._n_dates:
            return self
        dropped = self._n_dates - n_dates
        layers = self._layers.select(np.flatnonzero(self._columns[0] >= dropped))
        return replace(self, _timeline=self._timeline.after(dropped), _n_dates=n_dates, _layers=layers)

    def _extended(self, layers: Layers, n_steps: int = 1) -> "Reports":
        return replace(self, _n_dates=self._n_dates + n_steps, _layers=self._layers.append(layers))

    def _with_step(self, counts: Any) -> "Reports":
        """One step later, given its arrivals as an array (location, feature, delay)."""
        array, wanted = as_array(counts), (*self.shape[:2], self.max_delay + 1)
        if array.shape != wanted:
            raise InputError(f"An update must have shape (location, feature, delay) = {wanted}, not {array.shape}.")
        unknown = (np.isnan(array) | np.ma.getmask(counts)).reshape(-1, wanted[2])
        array = array.reshape(unknown.shape)
        array = _finite(np.where(unknown, 0, array) if unknown.any() else array)
        return self._extended(Layers.from_arrays(array.T, unknown.T))
