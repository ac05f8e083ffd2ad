"""The locations and features that the counts cover."""

from collections import Counter

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.subsets import rearranged
from mtc_fast.errors import InputError, listing
from mtc_fast.io.assembly.renaming import Labels, check_same_number
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.io.layouts.rows import Source, marked
from mtc_fast.io.notes import add_notes
from mtc_fast.io.values.spellings import WHOLE_SOURCE, check_repeated, same_text, unescaped
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.totals import Totals


def _distinct(seen: set[str], stored: tuple[str, ...] = ()) -> list[str]:
    """List the labels that are not yet stored, sorted. Several spellings of one text become its normalised form."""
    seen = unescaped(seen, stored)
    spellings = Counter(map(same_text, seen))
    known = set(map(same_text, stored))
    new = {label if spellings[text] == 1 else text for label in seen if (text := same_text(label)) not in known}
    return sorted(new, key=same_text)


def _labels(role: str, stored: tuple[str, ...], seen: set[str]) -> tuple[str, ...]:
    """Return the stored labels followed by the new ones, and add a note that names the new ones."""
    new = _distinct(seen, stored)
    if new and (new == ["all"] or stored == ("all",)):
        raise InputError(f"Only one of the model and the data has a {role} column. Give the same columns as before.")
    check_same_number(role, new, (label for label in stored if label not in seen))
    if new:
        add_notes(f"New {role}s: {listing(new, 10)}.")
    return (*stored, *new)


def check_not_identifiers(source: Source) -> None:
    """Refuse a location or feature column that the user did not name, if it looks like an ID."""
    layout = next(iter(source.layouts.values()))
    n_rows = int(source.pairs.tallies[ROWS].sum())
    named = source.options.location, source.options.feature
    for names, given, seen in zip(
        (layout.location, layout.feature), named, source.labels_in_use(source.pairs), strict=True
    ):
        if names and not given:
            check_repeated(names[0], len(seen), n_rows, WHOLE_SOURCE)


def first_labels(source: Source, pairs: DatePairs) -> Labels:
    """Return the sorted locations and features of a first table."""
    locations, features = source.labels_in_use(pairs)
    return tuple(_distinct(locations)), tuple(_distinct(features))


def later_labels(source: Source, pairs: DatePairs, stored: Labelled) -> Labels:
    """Return the stored locations and features, each followed by those that a later delivery adds."""
    locations, features = source.labels_in_use(pairs)
    return _labels("location", stored.locations, locations), _labels("feature", stored.features, features)


def widened(
    counts: Counts, totals: Totals | None, n_locations: int, n_features: int
) -> tuple[Counts, Totals | None, Bools]:
    """Give a block's counts and totals with rows of zeros for new labels, and a mask of the earlier series."""
    location, feature = np.divmod(np.arange(counts.n_series), counts.n_features)
    moved = location * n_features + feature
    n_series = n_locations * n_features
    if n_series > moved.size:
        counts = rearranged(counts, np.arange(moved.size), moved, (n_locations, n_features))
        totals = totals and totals._replace(series=moved[totals.series])
    return counts, totals, marked(moved, n_series)
