"""Exposure, such as premium, members or population. It has labels of its own, so it may reach beyond the counts."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import LARGEST_COUNT, InputError

#: The labels of each axis: locations, features, and the day number of each date.
Axes: TypeAlias = tuple[Sequence[Hashable], ...]


def _positions(wanted: Sequence[Hashable], held: Sequence[Hashable]) -> Ints:
    """Return the position of each wanted label among those held, or -1 for one that is not held."""
    places = {label: place for place, label in enumerate(held)}
    return np.array([places.get(label, -1) for label in wanted], np.int64)


def _once_if_constant(values: Floats, axis: int) -> Floats:
    """Collapse an axis to length 1 if the values only repeat along it.

    That takes at least two given values along the axis, and no two that differ.
    """
    largest = np.fmax.reduce(values, axis=axis, keepdims=True)
    is_given = ~np.isnan(values)
    is_constant = is_given.sum(axis=axis).max() > 1 and (values == largest)[is_given].all()
    return largest if is_constant else values


def _without_repeats(values: Floats) -> Floats:
    return _once_if_constant(_once_if_constant(values, axis=2), axis=1)


class Exposure(NamedTuple):
    """Exposure values with the labels of their own axes."""

    keys: Axes  # the labels of each axis. An axis by which it is not given has none, and has length 1
    values: Floats  # (location, feature, date): NaN where none was given, and 0 where it was given as unknown
    is_column: bool = False  # whether it is a column of the reports, which have no row where there is no count

    @classmethod
    def from_array(cls, given: Any, axes: Axes) -> "Exposure":
        shape = tuple(map(len, axes))
        try:
            values = np.ma.asarray(given, np.float64).filled(np.nan)
            np.broadcast_to(values, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"exposure must be numbers that broadcast to (location, feature, date), which is {shape}. "
                "One for each location has the shape (locations, 1, 1)."
            ) from None
        if (values < 0).any() or (values > LARGEST_COUNT).any():
            raise InputError("exposure holds a negative or an infinite number. Fix it, or give NaN if it is unknown.")
        values = np.nan_to_num(values).reshape((1,) * (3 - values.ndim) + values.shape)
        return cls(tuple(tuple(axis) * (size > 1) for axis, size in zip(axes, values.shape, strict=True)), values)

    def laid_out(self, axes: Axes) -> Floats:
        """Reindex the values to the labels of ``axes``, with NaN for a label that has none."""
        values = self.values
        for axis, (wanted, held) in enumerate(zip(axes, self.keys, strict=True)):
            if held:
                nothing = np.full_like(values.take([0], axis), np.nan)
                values = np.concatenate([values, nothing], axis).take(_positions(wanted, held), axis)
        return values

    def on(self, axes: Axes) -> Floats:
        """Return the exposure (location, feature, date) for the counts' ``axes``, with NaN where it is unknown.

        The feature and date axes have length 1 unless the exposure is given by them.
        """
        values = self.laid_out(axes)
        if self.is_column:
            values = _without_repeats(values)
        return np.broadcast_to(np.where(values > 0, values, np.nan), (len(axes[0]), *values.shape[1:]))

    def _as_table(self) -> "Exposure":
        """Convert a column's exposure to a table's, by dropping the keys along which its values only repeat."""
        values = _without_repeats(self.values)
        keys = tuple(held * (len(held) == size) for held, size in zip(self.keys, values.shape, strict=True))
        return Exposure(keys, values)

    def updated(self, later: "Exposure", axes: Axes) -> "Exposure":
        """Merge in ``later``, whose known values replace these. ``axes`` are those of the counts."""
        if self.is_column and not later.is_column:
            return self._as_table().updated(later, axes)
        keys = tuple(
            tuple(dict.fromkeys([*old, *new, *axis])) if old or new else ()
            for old, new, axis in zip(self.keys, later.keys, axes, strict=True)
        )
        old = self.laid_out(keys)
        new = later.laid_out(keys)
        return Exposure(keys, np.where((new > 0) | np.isnan(old), new, old), later.is_column)


def by_series(exposure: Floats, counts: Shaped) -> Floats:
    """Broadcast the result of `Exposure.on` to (date, series), for counts with the same locations."""
    return np.broadcast_to(exposure, counts.shape[:3]).reshape(counts.n_series, -1).T


def without_unknowns(exposure: Floats) -> Floats:
    """Fill unknown exposure (date, series) forward from the last known value, and backward from the first."""
    is_known = ~np.isnan(exposure)
    dates = np.where(is_known, np.arange(len(exposure))[:, None], is_known.argmax(axis=0))
    return np.take_along_axis(exposure, np.maximum.accumulate(dates), axis=0)
