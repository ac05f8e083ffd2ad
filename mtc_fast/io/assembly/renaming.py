"""The heuristics that detect a renamed label, whose counts would be there twice, all in one place.

The evidence is in the label itself, in totals that a full release no longer lists, in a history that is repeated under
another label, or in running totals that continue another label's.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import InputError, listing
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.overlap import REMEDY
from mtc_fast.io.layouts.rows import Rows, marked
from mtc_fast.io.notes import add_warning
from mtc_fast.io.values.spellings import as_number
from mtc_fast.reports.labelled import Labelled

Labels = tuple[tuple[str, ...], tuple[str, ...]]

# Totals are compared on this many of the oldest dates that a delivery lists, since those have changed least.
_COMPARED_DATES = 2
# Since it was stored, such a total may have fallen or grown to these multiples.
_LEAST_GROWTH = 0.95
_MOST_GROWTH = 1.5


def check_same_number(role: str, new: list[str], absent: Iterable[str]) -> None:
    """Refuse a new label that is the same number as a stored one which the delivery lacks, as 1001 is to 01001."""
    by_number = {as_number(label): label for label in absent}
    for label in new:
        if as_number(label) in by_number:
            raise InputError(
                f"The data has the {role} {label!r} where the model has {by_number[as_number(label)]!r}, so leading "
                "zeros seem to have been stripped, or decimals added. Export that column as text."
            )


def check_still_listed(n_gone: int, examples: list[str]) -> None:
    """Warn of totals that a later release leaves out, in data where each release is a full table."""
    if n_gone:
        add_warning(
            f"{n_gone:,} totals are no longer listed by later releases, and were kept at their last value: "
            f"{listing(examples, 3)} among them. If a label was renamed or merged, it counts twice: use the new one "
            "in the old releases too. If rows were withdrawn, list them as 0."
        )


def repeated_and_held(rows: Rows, counts: Counts, covered: Bools, first: int) -> Bools:
    """Mark the series with rows in the ``covered`` date pairs, and those with stored counts from date ``first`` on.

    The two masks are stacked as (2, series).
    """
    seen = marked(rows.series[covered[rows.pair]], counts.n_series)
    return np.array([seen, counts.last(counts.n_dates - first).totals.any(axis=0)])


def arrived_and_absent(rows: Rows, grid: DateGrid, counts: Counts) -> Floats:
    """Return the first running totals that the rows give, and the stored totals of the series that have no row.

    They are stacked as (2, date, series), over the oldest dates that the delivery lists.
    """
    dates = np.unique(grid.dates[grid.listed & (grid.dates < counts.n_dates)])[:_COMPARED_DATES]
    oldest = rows.during(np.isin(grid.dates, dates))
    cells = np.searchsorted(dates, grid.dates[oldest.pair]) * counts.n_series + oldest.series
    cells, firsts = np.unique(cells, return_index=True)
    arrived = np.zeros((dates.size, counts.n_series))
    arrived.flat[cells] = oldest.known_values[firsts]
    return np.array([arrived, counts.totals[dates] * ~marked(rows.series, counts.n_series)])


def joined_and_left(rows: Rows, backfill: Bools, grid: DateGrid) -> Ints:
    """Return the step in which each series brought its history, or -1, and the step after its last row.

    They are stacked as (2, series).
    """
    steps = grid.steps[rows.pair]
    found = np.full((2, rows.n_series), -1)
    found[0, rows.series[backfill]] = steps[backfill]
    np.maximum.at(found[1], rows.series, steps + 1)
    return found


def check_handovers(joined_and_left: Ints, labels: Labels) -> None:
    """Warn of a label in a first table that brings its history in the very step in which another stops."""
    by_series = joined_and_left.reshape(2, len(labels[0]), -1)
    for names, other_axis in zip(labels, (-1, -2), strict=True):
        joined, left = by_series.max(axis=other_axis)
        for new in np.flatnonzero(np.isin(joined, left[left >= 0]))[:1]:
            add_warning(
                f"{names[(left == joined[new]).argmax()]!r} is no longer listed once {names[new]!r} joins with its "
                "history. If it was renamed, its counts are there twice: use the new label in the old releases too."
            )


def _axes(stored: Labelled, labels: Labels) -> Iterator[tuple[tuple[str, ...], int, int]]:
    """Yield all labels, the number of stored ones and the other axis from the end, for locations and then features."""
    yield labels[0], len(stored.locations), -1
    yield labels[1], len(stored.features), -2


def check_repeated_history(repeated_and_held: Bools, stored: Labelled, labels: Labels) -> None:
    """Refuse a repeated history that has gained one label and lost another."""
    seen, held = repeated_and_held.reshape(2, len(labels[0]), -1)
    if not seen[: len(stored.locations), : len(stored.features)].any():
        return
    for names, n_stored, other_axis in _axes(stored, labels):
        in_delivery = np.any(seen, axis=other_axis)
        lost = held.any(axis=other_axis) & ~in_delivery
        gained = in_delivery[n_stored:]
        if lost.any() and gained.any():
            raise InputError(
                f"The data repeats the stored history without {names[lost.argmax()]!r} and with the new "
                f"{names[n_stored + gained.argmax()]!r}, as if a label had been renamed. {REMEDY}"
            )


def check_running_totals(arrived_and_absent: Floats, stored: Labelled, labels: Labels) -> None:
    """Refuse a new label whose running totals go on from those of a label that the delivery lacks.

    If they do not, the label may still have been merged or split, so there is a warning.
    """
    sizes = np.abs(arrived_and_absent).reshape(2, -1, len(labels[0]), len(labels[1]))
    for names, n_stored, other_axis in _axes(stored, labels):
        arrived, absent = sizes.sum(axis=other_axis)
        lost = np.flatnonzero(absent.any(axis=0) & ~arrived.any(axis=0))
        for new in range(n_stored, len(names)):
            now = arrived[:, [new]]
            goes_on = ((_LEAST_GROWTH * absent[:, lost] <= now) & (now <= _MOST_GROWTH * absent[:, lost])).all(axis=0)
            if goes_on.any():
                raise InputError(
                    f"The data lacks {names[lost[goes_on.argmax()]]!r}, and the totals of the new {names[new]!r} go on "
                    "from its own, as if it had been renamed. Nothing was changed. Use the stored label, or fit afresh "
                    "with the new one throughout."
                )
        if lost.size and arrived[:, n_stored:].any():
            add_warning(
                f"The data lacks {listing([names[n] for n in lost])}, and brings the history of "
                f"{listing(names[n_stored:])}. If labels were renamed or merged, those counts are now there twice."
            )
