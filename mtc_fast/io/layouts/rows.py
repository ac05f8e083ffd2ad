"""Dated rows, the one form to which every layout is brought. They are made one block of locations at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.io.layouts.ages import Ages
from mtc_fast.io.layouts.batches import Batch, Spool
from mtc_fast.io.layouts.pairs import PIECE_ROWS, DatePairs, place
from mtc_fast.io.values.spellings import ESCAPED, same_text
from mtc_fast.reports.options import Options
from mtc_fast.timeline import as_dates, months_earlier

if TYPE_CHECKING:
    from mtc_fast.io.layouts.layout import Layout


class Legend(NamedTuple):
    """What the codes of one block's rows stand for."""

    locations: Sequence[str]
    features: Sequence[str]
    reference: Ints  # the reference day of each date pair
    report: Ints
    names: Sequence[str]  # the name of each piece


@dataclass(frozen=True)
class Rows:
    """Rows of one block of locations, each with a series, a date pair and a value."""

    legend: Legend
    series: Ints
    pair: Ints
    values: Array  # NaN is unknown
    positions: Ints  # where each row stands in the source: see `PIECE_ROWS`
    strata: Array | None = None  # (row, column): hashes of the other columns, as in `Codes`
    merged: Bools | None = None  # rows whose value covers unknown totals before them too
    backfill: Bools | None = None  # rows whose value built up before their series joined the archive

    def take(self, rows: Array) -> "Rows":
        """Select rows by a mask or by their positions."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        arrays = ("series", "pair", "values", "positions", "strata", "merged", "backfill")
        present = [name for name in arrays if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[rows] for name in present})

    def during(self, pairs: Bools) -> "Rows":
        """Select the rows whose date pair is marked in ``pairs``."""
        return self.take(pairs[self.pair])

    @property
    def n_series(self) -> int:
        return len(self.legend.locations) * len(self.legend.features)

    @property
    def days(self) -> Ints:
        """The reference day of each row."""
        return self.legend.reference[self.pair]

    @property
    def pieces(self) -> Ints:
        return self.positions // PIECE_ROWS

    def place(self, row: int) -> str:
        """Describe where a row stands in the source, for a message."""
        return place(self.legend.names, self.positions[row])

    def describe(self, row: int) -> str:
        """Describe a row's labels and dates, for a message."""
        locations, features, *days, _ = self.legend
        location, feature = divmod(int(self.series[row]), len(features))
        reference, report = as_dates([each[self.pair[row]] for each in days])
        return f"{locations[location]}, {features[feature]}, {reference}, reported on {report}"

    def first_of(self, marked: Bools) -> int:
        """Return the index of the marked row that stands first in the source."""
        rows = np.flatnonzero(marked)
        return int(rows[self.positions[rows].argmin()])

    @cached_property
    def unknown(self) -> Ints:
        return np.flatnonzero(np.isnan(self.values)) if self.values.dtype.kind == "f" else np.zeros(0, np.int64)

    @cached_property
    def known_values(self) -> Array:
        return np.nan_to_num(self.values) if self.unknown.size else self.values

    def cell_keys(self) -> Ints:
        """Return a key for each row that sorts by series, reference day and report day."""
        return self.series.astype(np.int64) * self.legend.reference.size + self.pair


def marked(positions: Ints, size: int) -> Bools:
    """Return a mask of length ``size`` that is true at ``positions``."""
    mask = np.zeros(size, bool)
    mask[positions] = True
    return mask


@dataclass(frozen=True)
class BlockRows:
    """A block's rows, which each iteration reads afresh, one batch at a time."""

    batches: Sequence[Batch]
    legend: Legend

    def __len__(self) -> int:
        """Return an upper bound on the number of rows."""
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
        """Read all batches into one `Rows`."""
        nothing = np.zeros(0, np.int32)
        chunks = [Rows(self.legend, nothing, nothing, nothing, positions=np.zeros(0, np.int64)), *self]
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


def _labels_in_use(batches: list[Batch], keys: Ints, kept: Bools) -> tuple[pl.Series, set[str]]:
    locations = [pl.Series([], dtype=pl.String)]
    features: set[str] = set()
    for batch in batches:
        feature = np.asarray(batch.codes.feature)
        used = kept[np.searchsorted(keys, np.asarray(batch.pairs))]
        if used.all():
            locations.append(batch.locations)
        else:
            rows = used[np.asarray(batch.codes.pair)]
            locations.append(batch.locations.filter(np.logical_or.reduceat(rows, batch.starts[:-1])))
            feature = feature[rows]
        features.update(itertools.compress(batch.features, marked(feature, len(batch.features))))
    return pl.concat(locations).unique(), features


def _positions(texts: pl.Series, labels: Sequence[str]) -> Ints:
    """Give the `_Positions` of many texts, most of which are spelled exactly as their labels."""
    numbers = np.arange(len(labels), dtype=np.int32)
    found = texts.replace_strict(pl.Series(labels, dtype=pl.String), pl.Series(numbers), default=-1)
    positions = found.to_numpy().astype(np.int32)
    others = np.flatnonzero(positions < 0)
    if others.size:
        positions[others] = list(map(_Positions(labels).__getitem__, texts.gather(others)))
    return positions


def _numbered(
    batches: list[Batch], labels: tuple[Sequence[str], Sequence[str]], keys: Ints, pairs: Ints, spool: Spool | None
) -> list[Batch]:
    """Replace each batch's labels and keys by their positions among all labels and date pairs, or -1 if left out."""
    if not batches:
        return []
    texts = [batch.locations for batch in batches]
    locations = np.split(_positions(pl.concat(texts), labels[0]), np.cumsum(list(map(len, texts[:-1])), dtype=int))
    features = _Positions(labels[1])
    keep = spool.keep if spool else np.asarray
    return [
        batch._replace(
            locations=own,
            features=np.array([features[label] for label in batch.features], np.int32),
            pairs=keep(pairs[np.searchsorted(keys, np.asarray(batch.pairs))]),
        )
        for batch, own in zip(batches, locations, strict=True)
    ]


class _Positions(dict[str, int]):
    """The position of each label. An absent label is looked up again by its normalised text, or else gives -1."""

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
    """The coded rows of a whole source, with their date pairs and layouts, which the third stage hands to the last."""

    batches: Blocks[list[Batch]]  # the batches of each run of pieces
    keys: Ints  # the packed keys of the date pairs as they were written, ascending
    places: Ints  # the position of each key in ``pairs``
    pairs: DatePairs
    layouts: dict[int, "Layout"]  # the layout of each table, by its number
    tables: Ints  # the number of each piece's table
    options: Options  # the user's options, with all that the rows have settled
    proven: bool  # whether the counts showed themselves to be running totals
    exposure: pl.DataFrame | None  # the keyed rows of the exposure column, if there is one
    strata: dict[str, set[str]]  # the values of each column that is summed over, unless they are very many
    sizes_by_stratum: dict[tuple[str, str], Floats]  # by column and value, if few: the absolute counts by date pair
    members: dict[str, set[tuple[str, str]]]  # for each column of groups, its pairs of a location and a group
    ages: Ages | None  # if the delays are ages in months
    months_late: int  # as in `Provenance`

    def last_report_by(self, day: int) -> int:
        """Give the last report day that was known on the ``as_of`` day."""
        return int(months_earlier(self.ages.named_by(day) if self.ages else day, self.months_late))

    def labels_in_use(self, pairs: DatePairs) -> tuple[set[str], set[str]]:
        """Return the locations and the features that have a row in any of the ``pairs`` that are in use."""
        locations, features = zip(*self.batches.map(_labels_in_use, self.keys, pairs.used[self.places]), strict=True)
        return set(pl.concat(locations).unique().to_list()), set().union(*features)

    def by_block(
        self, pairs: DatePairs, labels: tuple[Sequence[str], Sequence[str]], edges: tuple[int, ...], spool: Spool | None
    ) -> Blocks[BlockRows]:
        """Regroup the rows from runs of pieces to blocks of locations, keeping only the ``pairs`` that are in use."""
        places = np.where(pairs.used[self.places], self.places, -1).astype(np.int32)
        runs = self.batches.apply(_numbered, labels, self.keys, places, spool).exchanged(_narrowed, edges)
        return runs.view(
            _block_rows, runs.cut(labels[0]), Legend((), labels[1], pairs.reference, pairs.report, pairs.names)
        )
