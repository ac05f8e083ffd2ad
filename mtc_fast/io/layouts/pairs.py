"""Date pairs, each a reference date with a report date, and the tallies of their rows.

There are far fewer pairs than rows, so all reasoning about dates is done once for each pair.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.io.values.calendars import UNDATED

#: What is tallied for each pair: its rows, those that are nonzero and unknown, their sum and their absolute sum.
ROWS, NONZERO, UNKNOWN, SUM, SIZE = range(5)
#: A row's position is its piece's number times this, plus the number that a user would give it.
PIECE_ROWS = 1 << 40
# A key holds two fields of this range, which spans the days of years 1 to 9999. In a field, 0 means undated.
_FIELD = 1 << 23
_ZERO = 1 << 20
_KINDS = 16


def place(names: Sequence[str], position: int) -> str:
    """Describe a row's position as its number and the name of its piece, for a message."""
    piece, row = divmod(int(position), PIECE_ROWS)
    return f"row {row} of {names[piece]}"


def tally(pair: Ints, values: Array, n_pairs: int) -> Floats:
    """Return the five tallies of each date pair, from ROWS to SIZE, as an array of (tally, pair)."""
    tallies = np.zeros((5, n_pairs))
    pair = pair.astype(np.intp, copy=False)
    if values.dtype.kind == "f" and (unknown := np.isnan(values)).any():
        tallies[UNKNOWN] = np.bincount(pair[unknown], None, n_pairs)
        values = np.where(unknown, 0, values)
    tallies[ROWS] = np.bincount(pair, None, n_pairs)
    tallies[SUM] = tallies[ROWS] if (values == 1).all() else np.bincount(pair, values, n_pairs)
    tallies[NONZERO] = tallies[ROWS] - np.bincount(pair[values == 0], None, n_pairs)
    negative = values < 0
    tallies[SIZE] = tallies[SUM] - 2 * np.bincount(pair[negative], values[negative], n_pairs)
    return tallies


def packed(reference: Ints, later: Ints, kind: Array | int) -> Ints:
    """Pack the three fields into integer keys that sort by ``reference``, then ``later``, then ``kind``.

    ``later`` is a day or a delay, and ``kind`` is below 16.
    """
    first, second = (np.where(each == UNDATED, 0, each + _ZERO) for each in (reference, later))
    return (first * _FIELD + second) * _KINDS + kind


def unpacked(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """Split keys from `packed` into the reference day, the later day or delay, and the kind."""
    reference, later = (np.where(each == 0, UNDATED, each - _ZERO) for each in np.divmod(keys // _KINDS, _FIELD))
    return reference, later, keys % _KINDS


class Tallied(NamedTuple):
    """The tallies of some date pairs, under their packed keys."""

    keys: Ints
    tallies: Floats
    firsts: Ints  # the position of each pair's first row

    @classmethod
    def none(cls) -> "Tallied":
        return cls(np.zeros(0, np.int64), np.zeros((5, 0)), np.zeros(0, np.int64))

    def merged(self, *others: "Tallied") -> "Tallied":
        """Add up these tallies and the others by key, so that the keys are distinct and ascending."""
        keys, tallies, firsts = (np.concatenate(each, axis=-1) for each in zip(self, *others, strict=True))
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sums = np.add.reduceat(tallies[:, order], starts, axis=1)
        return Tallied(keys[order[starts]], sums, np.minimum.reduceat(firsts[order], starts))


#: For each column that is summed over, the tallies of each of its values, or None if those are too many.
ByStratum: TypeAlias = dict[str, dict[str, Tallied] | None]


def merged_strata(one: ByStratum, other: ByStratum) -> ByStratum:
    """Add up two sets of tallies by stratum."""
    merged: ByStratum = dict.fromkeys(one | other)
    for name in merged:
        mine = one.get(name, {})
        theirs = other.get(name, {})
        if mine is not None and theirs is not None:
            merged[name] = mine | {text: each.merged(mine.get(text, Tallied.none())) for text, each in theirs.items()}
    return merged


@dataclass(frozen=True)
class DatePairs:
    """A source's rows, tallied by date pair over all series.

    The pairs are distinct, and ascend by reference day and then by report day.
    """

    reference: Ints
    report: Ints
    open_ended: Bools  # where the report day is only the earliest possible
    tallies: Floats
    firsts: Ints
    names: Sequence[str]  # the name of each piece

    @property
    def used(self) -> Bools:
        """Whether each pair has any rows."""
        return self.tallies[ROWS] > 0

    def during(self, kept: Bools) -> "DatePairs":
        """Return the same pairs with zero tallies for those that are not ``kept``, so that positions stay valid."""
        return replace(self, tallies=self.tallies * kept)

    def first_of(self, marked: Bools) -> tuple[int, str]:
        """Return the marked pair whose row stands first in the source, and a description of that row's place."""
        pairs = np.flatnonzero(marked & self.used)
        pair = int(pairs[self.firsts[pairs].argmin()])
        return pair, place(self.names, self.firsts[pair])
