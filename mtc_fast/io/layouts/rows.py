"""Parsed rows, the one form to which every layout is brought."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.io.values.spellings import same_text
from mtc_fast.timeline import as_dates


@dataclass(frozen=True)
class Rows:
    """Each row has a series, a value and a ``timing``: a code for its pair of dates.

    There are few timings, so all reasoning about dates is done once for each and not once for each row.
    """

    locations: tuple[str, ...]
    features: tuple[str, ...]
    series: Ints
    timing: Ints
    values: Array  # NaN is unknown
    reference: Ints  # the day of each timing
    report: Ints
    open_ended: Bools  # timings whose report day is only the earliest possible
    locate: Callable[[int], str]  # where a row of the source stands, in words
    cases: bool  # whether the rows are those of a line list
    sources: Ints | None = None  # each row's position in the source, if it is not its own
    merged: Bools | None = None  # rows whose value covers earlier delays too

    def take(self, rows: Array) -> "Rows":
        """The rows of a mask or of a list of positions."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return replace(
            self,
            series=self.series[rows],
            timing=self.timing[rows],
            values=self.values[rows],
            sources=rows if self.sources is None else self.sources[rows],
            merged=None if self.merged is None else self.merged[rows],
        )

    def during(self, timings: Bools) -> "Rows":
        return self if timings[self.used].all() else self.take(timings[self.timing])

    def place(self, row: int) -> str:
        return self.locate(row if self.sources is None else int(self.sources[row]))

    def describe(self, row: int) -> str:
        location, feature = divmod(int(self.series[row]), len(self.features))
        reference, report = as_dates([self.reference[self.timing[row]], self.report[self.timing[row]]])
        return f"{self.locations[location]}, {self.features[feature]}, {reference}, reported on {report}"

    def first_of(self, marked: Bools) -> int:
        """Of the marked rows, the one that stands first in the source."""
        rows = np.flatnonzero(marked)
        return int(rows[0 if self.sources is None else self.sources[rows].argmin()])

    @cached_property
    def unknown(self) -> Ints:
        return np.flatnonzero(np.isnan(self.values)) if self.values.dtype.kind == "f" else np.zeros(0, np.int64)

    @cached_property
    def known_values(self) -> Array:
        return np.nan_to_num(self.values) if self.unknown.size else self.values

    def tally(self, weights: Array | None = None) -> Floats:
        """For each timing, its number of rows or their sum of ``weights``."""
        sums = np.zeros(self.reference.size)
        for chunk in chunks(self.timing.size, least=4 * sums.size):
            sums += np.bincount(self.timing[chunk], None if weights is None else weights[chunk], sums.size)
        return sums

    @cached_property
    def used(self) -> Bools:
        """The timings that some row has."""
        return marked(self.timing, self.reference.size)

    def cell_keys(self) -> Ints:
        """A number for each row that orders them by series, reference day and report day."""
        ranks = np.unique(np.stack([self.reference, self.report], axis=1), axis=0, return_inverse=True)[1].ravel()
        return self.series.astype(np.int64) * ranks.size + ranks[self.timing]

    def labels_in_use(self) -> tuple[set[str], set[str]]:
        seen = marked(self.series, len(self.locations) * len(self.features)).reshape(len(self.locations), -1)
        locations = {self.locations[n] for n in np.flatnonzero(seen.any(axis=1))}
        return locations, {self.features[n] for n in np.flatnonzero(seen.any(axis=0))}

    def relabelled(self, locations: tuple[str, ...], features: tuple[str, ...]) -> "Rows":
        """With series numbered by other lists of labels, which hold every label in use."""
        codes = []
        for old, new in ((self.locations, locations), (self.features, features)):
            exact, alike = ({form(label): n for n, label in enumerate(new)} for form in (str, same_text))
            codes.append(np.array([exact.get(label, alike.get(same_text(label), 0)) for label in old], np.int32))
        series = (codes[0][:, None] * np.int32(len(features)) + codes[1]).ravel()[self.series]
        return replace(self, locations=locations, features=features, series=series)


def chunks(size: int, least: int = 0) -> list[slice]:
    """Runs of rows that are short enough for their temporaries to stay in cache."""
    length = max(1 << 16, least)
    return [slice(first, first + length) for first in range(0, size, length)]


def marked(positions: Ints, size: int) -> Bools:
    mask = np.zeros(size, bool)
    for chunk in chunks(positions.size):
        mask[positions[chunk].astype(np.intp)] = True
    return mask


def concatenate(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    locations = tuple(dict.fromkeys(label for part in parts for label in part.locations))
    features = tuple(dict.fromkeys(label for part in parts for label in part.features))
    first_rows = np.cumsum([0, *(part.values.size for part in parts)])
    first_timings = np.cumsum([0, *(part.reference.size for part in parts)], dtype=np.int32)

    def locate(row: int) -> str:
        index = int(np.searchsorted(first_rows, row, side="right")) - 1
        return parts[index].place(row - int(first_rows[index]))

    return Rows(
        locations,
        features,
        np.concatenate([part.relabelled(locations, features).series for part in parts]),
        np.concatenate([part.timing + first for part, first in zip(parts, first_timings, strict=False)]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.reference for part in parts]),
        np.concatenate([part.report for part in parts]),
        np.concatenate([part.open_ended for part in parts]),
        locate,
        parts[0].cases,
    )
