"""Warnings about locations and features that may be misread."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import listing
from mtc_fast.io.notes import BLANK, doubt
from mtc_fast.io.values.spellings import names_a_total, near_twins
from mtc_fast.reports import Labelled

# Two labels are two places if more than this share of the smaller's cells are the other's too.
_SHARED_CELLS = 0.25
_MOST_TWINS = 20
# By these shares a total may differ from the sum of its parts, either way or upward alone.
_ROUNDING, _UNSTRATIFIED = 0.02, 0.15
_TELLING_DATES = 6


def check_labels(stored: Labelled, notes: list[str]) -> None:
    """Tell of blank labels, and of a location that is missing from the latest release."""
    if BLANK in stored.locations + stored.features:
        doubt(f"Rows with an empty label were put under {BLANK!r}. If its cells were merged, fill them in.", notes)
    steps = range(stored.counts.n_dates - 1, -1, -7 if stored.timeline.step == "day" else -1)[:4]
    if len(steps) == 4:
        sizes = [
            np.abs(stored.counts.release(step)).sum(axis=0).reshape(stored.counts.shape[:2]).sum(axis=1)
            for step in steps
        ]
        if (silent := np.flatnonzero((sizes[0] == 0) & (np.min(sizes[1:], axis=0) >= 20))).size:
            names = listing([stored.locations[n] for n in silent])
            notes.append(
                f"Nothing came in the last {stored.timeline.step} from locations that usually report: {names}."
            )


def _cells_of(counts: Counts, axis: int, position: int) -> Bools:
    """Which cells of one location or feature hold something."""
    if axis == 0:
        return counts.block(range(position, position + 1)).layers.observed.to_sparse() != 0
    return counts.layers.observed.to_sparse()[position :: counts.n_features] != 0


def check_spellings(stored: Labelled, one_row_a_cell: bool, notes: list[str]) -> None:
    """Warn of labels that may be one. Two that report the same cells side by side are two."""
    for axis, (role, labels) in enumerate((("locations", stored.locations), ("features", stored.features))):
        doubtful = []
        for pair in near_twins(labels)[:_MOST_TWINS]:
            one, other = (_cells_of(stored.counts, axis, position) for position in pair)
            if not one_row_a_cell or (one * other).sum() <= _SHARED_CELLS * min(one.sum(), other.sum()):
                doubtful.append(" and ".join(repr(labels[position]) for position in pair))
        if doubtful:
            doubt(
                f"These {role} are spelt almost alike, and were kept apart: {listing(doubtful)}. "
                "If they are one, spell it one way, or each will be nowcast from a part of its counts.",
                notes,
            )


def _total_among(parts: Floats, labels: tuple[str, ...]) -> str | None:
    """The label, if any, whose column of ``parts`` (date, label) seems to hold two or more of the others."""
    sizes = np.abs(parts).sum(axis=0)
    if np.count_nonzero(sizes) < 2:
        return None
    largest = int(sizes.argmax())
    if names_a_total(labels[largest]) and not all(map(names_a_total, labels)):
        return labels[largest]
    excess = 2 * parts[:, largest] - parts.sum(axis=1)
    # A total may also hold cases of no stratum, but then it is the larger on every date.
    allowed = _UNSTRATIFIED if (excess >= 0).all() and len(parts) >= _TELLING_DATES else _ROUNDING
    return labels[largest] if np.count_nonzero(sizes) > 2 and np.abs(excess).sum() <= allowed * sizes[largest] else None


def check_total_strata(stored: Labelled, notes: list[str]) -> None:
    """A total may stand alone in some places, so it is compared only where it has company."""
    totals = stored.counts.totals.reshape(-1, *stored.counts.shape[:2])
    present = totals.any(axis=0)
    by_location = totals @ (present.sum(axis=0) > 1)
    by_feature = (present.sum(axis=1) > 1) @ totals
    for role, parts, labels in (("Location", by_location, stored.locations), ("Feature", by_feature, stored.features)):
        if label := _total_among(parts, labels):
            doubt(
                f"{role} {label!r} looks like the sum of the others, so totals would count it twice. Remove its rows.",
                notes,
            )
