"""Dated rows, the one form to which every layout is brought. They are made a block of locations at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.io.layouts.batches import Batch, Spool
from mtc_fast.io.layouts.pairs import PIECE_ROWS, DatePairs, place
from mtc_fast.io.values.spellings import ESCAPED, same_text
from mtc_fast.reports.options import Options
from mtc_fast.timeline import as_dates

if TYPE_CHECKING:
    import polars as pl

    from mtc_fast.io.layouts.layout import Layout


class Legend(NamedTuple):
    """What the codes of one block's rows stand for."""

    locations: Sequence[str]
    features: Sequence[str]
    reference: Ints  # the day of each pair
    report: Ints
    names: Sequence[str]  # of the pieces


@dataclass(frozen=True)
class Rows:
    legend: Legend
    series: Ints
    pair: Ints
    values: Array  # NaN is unknown
    positions: Ints  # in the source
    strata: Array | None = None  # (row, column): see `Codes`
    merged: Bools | None = None  # rows whose value covers unknown totals before them too
    backfill: Bools | None = None  # rows whose value built up before their series joined the archive

    def take(self, rows: Array) -> "Rows":
        """The rows of a mask or of a list of positions."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        arrays = ("series", "pair", "values", "positions", "strata", "merged", "backfill")
        present = [name for name in arrays if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[rows] for name in present})

    def during(self, pairs: Bools) -> "Rows":
        return self.take(pairs[self.pair])

    @property
    def n_series(self) -> int:
        return len(self.legend.locations) * len(self.legend.features)

    @property
    def days(self) -> Ints:
        """Each row's reference day."""
        return self.legend.reference[self.pair]

    @property
    def pieces(self) -> Ints:
        return self.positions // PIECE_ROWS

    def place(self, row: int) -> str:
        return place(self.legend.names, self.positions[row])

    def describe(self, row: int) -> str:
        locations, features, *days, _ = self.legend
        location, feature = divmod(int(self.series[row]), len(features))
        reference, report = as_dates([each[self.pair[row]] for each in days])
        return f"{locations[location]}, {features[feature]}, {reference}, reported on {report}"

    def first_of(self, marked: Bools) -> int:
        """Of the marked rows, the one that stands first in the source."""
        rows = np.flatnonzero(marked)
        return int(rows[self.positions[rows].argmin()])

    @cached_property
    def unknown(self) -> Ints:
        return np.flatnonzero(np.isnan(self.values)) if self.values.dtype.kind == "f" else np.zeros(0, np.int64)

    @cached_property
    def known_values(self) -> Array:
        return np.nan_to_num(self.values) if self.unknown.size else self.values

    def cell_keys(self) -> Ints:
        """A number for each row that orders them by series, reference day and report day."""
        return self.series.astype(np.int64) * self.legend.reference.size + self.pair


def marked(positions: Ints, size: int) -> Bools:
    mask = np.zeros(size, bool)
    mask[positions] = True
    return mask


@dataclass(frozen=True)
class BlockRows:
    """A block's rows, which are read again, a batch at a time, whenever they are gone through."""

    batches: Sequence[Batch]
    legend: Legend

    def __len__(self) -> int:
        """At least the number of rows."""
        return sum(int(batch.starts[-1]) for batch in self.batches)

    def __iter__(self) -> Iterator[Rows]:
        for batch in self.batches:
            feature, pair, values, rows = map(np.asarray, batch.codes[:4])
            location = np.repeat(batch.locations, np.diff(batch.starts))
            pair = np.asarray(batch.pairs).take(pair)
            series = location * len(self.legend.features) + batch.features.take(feature)
            strata = np.stack(list(map(np.asarray, batch.codes.strata)), axis=1) if batch.codes.strata else None
            chunk = Rows(self.legend, series, pair, values, rows + np.int64(batch.position), strata)
            yield chunk.take((pair >= 0) & (location >= 0) & (location < len(self.legend.locations)))

    def whole(self) -> Rows:
        nothing = np.zeros(0, np.int32)
        chunks = [Rows(self.legend, nothing, nothing, nothing, nothing), *self]
        joined = [
            np.concatenate([getattr(each, name) for each in chunks])
            for name in ("series", "pair", "values", "positions")
        ]
        width = max(0 if each.strata is None else each.strata.shape[1] for each in chunks)
        strata = np.zeros((joined[0].size, width), np.uint64)
        first = 0
        for each in chunks:  # tables may differ in their unused columns
            if each.strata is not None:
                strata[first : first + each.values.size, : each.strata.shape[1]] = each.strata
            first += each.values.size
        return Rows(self.legend, joined[0], joined[1], joined[2], joined[3], strata)


def _labels_in_use(batches: list[Batch], keys: Ints, kept: Bools) -> tuple[set[str], set[str]]:
    locations: set[str] = set()
    features: set[str] = set()
    for batch in batches:
        feature = np.asarray(batch.codes.feature)
        used = kept[np.searchsorted(keys, np.asarray(batch.pairs))]
        if used.all():
            locations.update(batch.locations)
        else:
            rows = used[np.asarray(batch.codes.pair)]
            locations.update(itertools.compress(batch.locations, np.logical_or.reduceat(rows, batch.starts[:-1])))
            feature = feature[rows]
        features.update(itertools.compress(batch.features, marked(feature, len(batch.features))))
    return locations, features


def _numbered(
    batches: list[Batch], labels: tuple[Sequence[str], Sequence[str]], keys: Ints, pairs: Ints, spool: Spool | None
) -> list[Batch]:
    """With positions among all labels and pairs, and -1 for those that are left out."""
    locations, features = (_Positions(each) for each in labels)
    keep = spool.keep if spool else np.asarray
    return [
        batch._replace(
            locations=np.fromiter(map(locations.__getitem__, batch.locations), np.int32),
            features=np.array([features[label] for label in batch.features], np.int32),
            pairs=keep(pairs[np.searchsorted(keys, np.asarray(batch.pairs))]),
        )
        for batch in batches
    ]


class _Positions(dict[str, int]):
    """A label that is not among them may be the same text as one that is."""

    def __init__(self, labels: Sequence[str]) -> None:
        super().__init__(zip(labels, itertools.count()))

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {same_text(label): n for label, n in self.items()}

    def __missing__(self, label: str) -> int:
        return self._by_text.get(same_text(label), self._by_text.get(same_text(label.replace(ESCAPED, "/")), -1))


def _narrowed(batches: list[Batch], span: slice) -> list[Batch]:
    parts = (batch.of_locations(span) for batch in batches)
    return [part for part in parts if part.starts[-1]]


def _block_rows(runs: list[list[Batch]], locations: Sequence[str], legend: Legend) -> BlockRows:
    return BlockRows([batch for run in runs for batch in run], legend._replace(locations=locations))


class Source(NamedTuple):
    """What the third stage hands on."""

    batches: Blocks[list[Batch]]  # by run of pieces
    keys: Ints  # of the pairs as they were written, ascending
    places: Ints  # of those among ``pairs``
    pairs: DatePairs
    layouts: dict[int, "Layout"]  # by table
    tables: Ints  # by piece
    options: Options  # with all that the rows settle
    proven: bool  # whether the counts showed themselves to be running totals
    exposure: "pl.DataFrame | None"  # the rows of its column, if it has one

    def labels_in_use(self, pairs: DatePairs) -> tuple[set[str], set[str]]:
        locations, features = zip(*self.batches.map(_labels_in_use, self.keys, pairs.used[self.places]), strict=True)
        return set().union(*locations), set().union(*features)

    def by_block(
        self, pairs: DatePairs, labels: tuple[Sequence[str], Sequence[str]], edges: tuple[int, ...], spool: Spool | None
    ) -> Blocks[BlockRows]:
        """The rows of the ``pairs`` that are in use, exchanged from runs of pieces to blocks of locations."""
        places = np.where(pairs.used[self.places], self.places, -1).astype(np.int32)
        runs = self.batches.apply(_numbered, labels, self.keys, places, spool).exchanged(_narrowed, edges)
        return runs.view(
            _block_rows, runs.cut(labels[0]), Legend((), labels[1], pairs.reference, pairs.report, pairs.names)
        )
