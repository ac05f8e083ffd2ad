"""Warnings about locations and features that may be misread."""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import CATCH_UP
from mtc_fast.counts.pooling import chosen_locations
from mtc_fast.development.gaps import first_dates
from mtc_fast.development.ratios import recent_dates
from mtc_fast.errors import listing
from mtc_fast.io.names import name_other_measures
from mtc_fast.io.notes import BLANK, add_notes, add_warning
from mtc_fast.io.values.spellings import names_a_total, near_twins
from mtc_fast.kernels.fold import SIZE
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import MONTHS

# Two labels are distinct if more than this share of the smaller one's nonzero cells are nonzero in the other too.
_SHARED_CELLS = 0.25
_MOST_TWINS = 20
# A total may differ from the sum of its parts by the first share either way, or exceed it by the second.
_ROUNDING = 0.02
_UNSTRATIFIED = 0.15
_TELLING_DATES = 6
# A reporter is regular if this many releases in a row each changed its counts by at least this much.
_REGULAR_RELEASES = 3
_SIZEABLE = 20


def _release_sizes(counts: Counts, steps: range) -> Floats:
    """Return the sum of absolute counts in the release of each of the ``steps``, as (step, location, feature)."""
    ages = (steps.start - counts.columns.sum(axis=0)) / -steps.step
    groups = np.where((ages % 1 == 0) & (ages < len(steps)), ages, -1).astype(np.int64)
    return counts.layers.observed.sum_columns(groups, len(steps), SIZE).reshape(len(steps), *counts.shape[:2])


def _missed_steps(sizes: Floats) -> Ints:
    """Count the latest releases that each reporter has missed, or give 0 unless the ones before were sizeable.

    ``sizes`` is (step, reporter), newest first.
    """
    n_missed = (sizes > 0).argmax(axis=0)
    before = n_missed + np.arange(_REGULAR_RELEASES)[:, None]
    sizeable = np.take_along_axis(sizes, before.clip(max=len(sizes) - 1), axis=0) >= _SIZEABLE
    return np.where((sizeable & (before < len(sizes))).all(axis=0), n_missed, 0)


def check_labels(stored: Labelled) -> None:
    """Tell of blank labels, and of reporters whose releases end before the others'."""
    if BLANK in stored.locations + stored.features:
        add_warning(f"Rows with an empty label were put under {BLANK!r}. If its cells were merged, fill them in.")
    counts = stored.counts
    step = stored.timeline.step
    # Where a step is months, as in a triangle, a reporter may have been valued last in any earlier step.
    n_steps = _REGULAR_RELEASES + (counts.max_delay if step in MONTHS else 1)
    steps = range(counts.n_dates - 1, -1, -stored.timeline.season)[:n_steps]
    sizes = np.concatenate(counts.map(_release_sizes, steps), axis=1)
    for role, labels, other_axis in (("locations", stored.locations, 2), ("features", stored.features, 1)):
        n_missed = _missed_steps(sizes.sum(axis=other_axis))
        names = listing([labels[n] for n in np.flatnonzero(n_missed)])
        if step in MONTHS and sizes[0].any() and names:
            add_warning(
                f"The reports of these {role} end before the others', while they were still developing: {names}. "
                "If they were valued earlier, their estimates are too low: "
                f"read them alone, or give {option('as_of')}."
            )
        elif names and role == "locations":
            add_notes(f"Nothing came in the last {step} from locations that usually report: {names}.")


def check_measure(counted: str, before: str) -> None:
    """Warn if a delivery's column of counts measures something else than that of the one before."""
    if name_other_measures(counted, before):
        add_warning(
            f"The counts were read from {counted!r}, but the stored ones from {before!r}. If those differ, the "
            "estimates are wrong: go back to the model as it was before this update."
        )


def _shared_cells(counts: Counts, one: slice, other: slice) -> Ints:
    """Count the nonzero cells in one set of series, in the other, and in both."""
    held = counts.layers.observed.to_sparse() != 0
    return np.array([held[one].sum(), held[other].sum(), (held[one] * held[other]).sum()])


def _side_by_side(counts: BlockedCounts, axis: int, pair: tuple[int, int]) -> bool:
    """Tell whether two locations or two features often report the same dates and delays, and so are distinct."""
    if axis == 0:
        found = _shared_cells(
            chosen_locations(counts, np.array(pair)), slice(counts.n_features), slice(counts.n_features, None)
        )
    else:
        found = np.sum(
            counts.map(_shared_cells, *(slice(feature, None, counts.n_features) for feature in pair)), axis=0
        )
    return bool(found[2] > _SHARED_CELLS * found[:2].min())


def check_spellings(stored: Labelled, one_row_a_cell: bool) -> None:
    """Warn of labels that are spelt almost alike, unless they report the same cells side by side."""
    for axis, (role, labels) in enumerate((("locations", stored.locations), ("features", stored.features))):
        doubtful = []
        for pair in near_twins(labels)[:_MOST_TWINS]:
            if not (one_row_a_cell and _side_by_side(stored.counts, axis, pair)):
                doubtful.append(" and ".join(repr(labels[position]) for position in pair))
        if doubtful:
            add_warning(
                f"These {role} are spelt almost alike, and were kept apart: {listing(doubtful)}. "
                "If they are one, spell it one way, or each will be nowcast from a part of its counts."
            )


def _series_sizes(counts: Counts) -> Floats:
    return np.abs(counts.totals).sum(axis=0).reshape(counts.shape[:2])


def _signed_sum(counts: Counts, signs: Floats) -> Floats:
    return counts.totals @ signs.ravel()


def _total_among(counts: BlockedCounts, sizes: Floats, axis: int, labels: tuple[str, ...]) -> str | None:
    """Find the label along an axis, if any, that seems to be the sum of two or more others.

    ``sizes`` is by series. A total may be the only stratum in some places, so it is compared only where others have
    counts too.
    """
    company = np.count_nonzero(sizes, axis=axis, keepdims=True) > 1
    by_label = (sizes * company).sum(axis=1 - axis)
    largest = int(by_label.argmax())
    if by_label.any() and names_a_total(labels[largest]) and not all(map(names_a_total, labels)):
        return labels[largest]
    if np.count_nonzero(by_label) < 3 or abs(2 - by_label.sum() / by_label[largest]) > _UNSTRATIFIED:
        return None
    signs = company * np.expand_dims(np.where(np.arange(len(labels)) == largest, 1.0, -1.0), 1 - axis)
    excess = np.sum(counts.map(_signed_sum, counts.stored.cut(signs)), axis=0)
    # A total may also hold cases of no stratum, but then it is the larger on every date.
    allowed = _UNSTRATIFIED if (excess >= 0).all() and counts.n_dates >= _TELLING_DATES else _ROUNDING
    return labels[largest] if np.abs(excess).sum() <= allowed * by_label[largest] else None


def check_total_strata(stored: Labelled) -> None:
    """Warn of a location or a feature that looks like the sum of the others."""
    sizes = np.concatenate(stored.counts.map(_series_sizes))
    for axis, (role, labels) in enumerate((("Location", stored.locations), ("Feature", stored.features))):
        if label := _total_among(stored.counts, sizes, axis, labels):
            add_warning(
                f"{role} {label!r} looks like the sum of the others, so totals would count it twice. Remove its rows."
            )


def _is_young(counts: Counts) -> Bools:
    """Mark the series that began late, and have no complete date."""
    is_young = first_dates(counts.last(counts.n_delays).totals) > 0
    if is_young.any():
        is_young[is_young] = first_dates(counts.totals[:, is_young]) >= counts.n_dates - counts.max_delay
    series, columns = counts.unknown_cells
    is_young[series[counts.columns[0, columns] < counts.n_dates - counts.max_delay]] = False  # those are estimated
    return is_young


def check_late_series(stored: Labelled) -> None:
    """Note the series that begin so late that they have no complete date."""
    is_young = np.concatenate(stored.counts.map(_is_young))
    if is_young.any() and not is_young.all():
        add_notes(
            f"The counts{stored.naming('of', is_young)} begin late. Their earlier dates are taken as empty, and the "
            "delays that they have not reached may take the ratios of other series."
        )


def _is_seldom_known(counts: Counts) -> Bools:
    """Mark the series whose recent totals mostly follow an unknown one, release after release."""
    recent = counts.last(recent_dates(counts.n_delays))
    series, columns, marks = recent.layers.gaps.cells()
    steps = recent.columns.sum(axis=0)
    catches_up = np.zeros((recent.n_dates, recent.n_series), bool)
    catches_up[steps[columns[marks == CATCH_UP]], series[marks == CATCH_UP]] = True
    if not catches_up.any():
        return catches_up[0]
    is_plain = recent.layers.observed.sum_columns(np.where(recent.columns[1] > 0, steps, -1), recent.n_dates, SIZE) > 0
    return catches_up.sum(axis=0) >= np.maximum(2 * is_plain.sum(axis=0), 2)


def _is_wholly_unknown(counts: Counts) -> Bools:
    """Mark the series that have unknown cells on most dates, and no count at all."""
    series, columns = counts.unknown_cells
    n_dates = np.bincount(
        np.unique(series * counts.n_dates + counts.columns[0, columns]) // counts.n_dates, None, counts.n_series
    )
    is_unknown = 2 * n_dates > counts.n_dates
    return is_unknown & ~counts.totals.any(axis=0) if is_unknown.any() else is_unknown


def _in_last_release(counts: Counts) -> Bools:
    """Tell whether the last release has any unknown cell, and whether it has any count."""
    is_unknown = counts.columns[:, counts.unknown_cells[1]].sum(axis=0) == counts.n_dates - 1
    return np.array([is_unknown.any(), counts.release(counts.n_dates - 1).any()])


def check_short_rows(stored: Labelled) -> None:
    """Warn if a wide triangle beside a column of exposure lacks a latest cell, as when a row lacks its exposure."""
    if stored.counts.has_gaps and np.any(stored.counts.map(_in_last_release), axis=0).all():
        add_warning(
            "A row ends before the latest valuation, and that cell was estimated. If it lacks its exposure instead, "
            "all its numbers have moved one column to the left."
        )


def _has_vanished(counts: Counts) -> Bools:
    """Mark the series in which the last release took a sizeable running total back to exactly zero."""
    release = counts.release(counts.n_dates - 1)
    totals = counts.last(len(release)).totals[::-1]
    return np.any((totals == 0) & (np.abs(release) >= _SIZEABLE), axis=0)


def check_vanished_totals(stored: Labelled) -> None:
    """Warn of zeros in a triangle's latest valuation that may stand for totals which are not on file."""
    if stored.timeline.step not in MONTHS:
        return
    has_vanished = np.concatenate(stored.counts.map(_has_vanished))
    if has_vanished.any():
        add_warning(
            f"A running total{stored.naming('of', has_vanished)} falls to 0 at the latest valuation, and its date was "
            "estimated from that. If the total is only not known, leave it empty."
        )


def _begins_blank(counts: Counts) -> Bools:
    """Mark the series that have counts, but whose first date is unknown at every delay."""
    series, columns = counts.unknown_cells
    n_unknown = np.bincount(series[counts.columns[0, columns] == 0], minlength=counts.n_series)
    is_blank = n_unknown == np.count_nonzero(counts.arrived[0])
    return is_blank & counts.totals.any(axis=0) if is_blank.any() else is_blank


def check_blank_starts(stored: Labelled) -> None:
    """Warn of series in a triangle whose first dates have only empty counts, as a young line has in a template."""
    if stored.timeline.step not in MONTHS or not stored.counts.has_gaps:
        return
    begins_blank = np.concatenate(stored.counts.map(_begins_blank))
    if begins_blank.any():
        add_warning(
            f"The first dates{stored.naming('of', begins_blank)} have only empty counts. They were estimated, and "
            "count as outstanding. If there was no business yet, remove those rows, or write 0."
        )


def check_unknown_totals(stored: Labelled) -> None:
    """Warn of a last valuation that brings nothing, and of series whose totals are never or seldom known."""
    if not stored.counts.has_gaps:
        return
    has_unknown, has_count = np.any(stored.counts.map(_in_last_release), axis=0)
    if has_unknown and not has_count and stored.timeline.step in MONTHS:
        add_warning(
            f"The {stored.timeline.step} of {stored.dates[-1]} counts as valued, though it has only blanks, dashes or "
            f"unchanged totals. If it is yet to come, remove its rows, or stop before it with {option('as_of')}."
        )
    is_wholly_unknown = np.concatenate(stored.counts.map(_is_wholly_unknown))
    if is_wholly_unknown.any():
        add_warning(
            f"No count{stored.naming('of', is_wholly_unknown)} is known, so those estimates are zero or a guess, and "
            "sums and rates that include them may be far too low. Leave them out with --select."
        )
    is_seldom_known = np.concatenate(stored.counts.map(_is_seldom_known))
    if is_seldom_known.any():
        step = stored.timeline.step
        add_warning(
            f"The running totals{stored.naming('of', is_seldom_known)} are known only every few {step}s, so their "
            f"ratios from one {step} to the next are borrowed or guessed, and their estimates may be far off. Read "
            "them with a --step (step= in Python) that holds a whole interval."
        )
