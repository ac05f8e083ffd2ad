"""The heuristics that tell increments from running totals, all in one place.

The user's option decides, and without it the columns' names: `named_as_totals`. Where those say nothing, the counts
decide if their development leaves no doubt: `are_totals_beyond_doubt`. The decision is then checked, by `check_first`
for a first table and by `check_later` against a stored history.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.pairs import NONZERO, SIZE, SUM, DatePairs
from mtc_fast.io.names import key
from mtc_fast.io.notes import add_warning
from mtc_fast.kernels import fold
from mtc_fast.reports.labelled import Labelled

# Running totals end near their peak on most dates, and their last change is small unless they are still rising.
_NEAR_PEAK = 0.6
_MOST_DATES = 0.8
_SMALL_CHANGE = 0.06
# They are judged on the dates that have this share of the most reports of any.
_WELL_DEVELOPED = 0.6
# Flat increments rise half of the time, and never this often.
_NEARLY_ALWAYS = 0.9
# Totals are beyond doubt given this many changes, if this share do not fall, and the last are at most this of the peak.
_TELLING_CHANGES = 12
_ALL_BUT_ALL = 0.97
_SLOWED = 0.15
# Single series are judged on a sample of this many series from each block, and this many dates.
_SAMPLE_SERIES = 200
_SAMPLE_DATES = 50
# The sample must give this many ratios, each with a denominator of at least this count.
_TELLING_RATIOS = 12
_NO_SMALL_COUNT = 10
# A single series must fall on at least this many dates, and such series must be this share of their feature.
_TELLING_DATES = 3
_SIZEABLE = 0.05
# From delay 2 on, a running total is about the stored one or somewhat more, and an increment is under half of it.
_LIKE_A_TOTAL = (0.95, 1.45)
_LIKE_AN_INCREMENT = 0.5
_TELLING_ROWS = 5

_RUNNING = re.compile(
    r"confirm|observation|asof(date)?|issue(date|week)?|version|vintage|snapshotdate|cum.*|.*(cumulative|todate).*"
)
_INCREMENTS = re.compile(r"newconfirm|incr.*|.*incremental.*")


def named_as_totals(report: str | None, count: str) -> bool:
    """Tell whether the names of the report date's and the count's columns say that the counts are running totals."""
    if _INCREMENTS.fullmatch(key(count)):
        return False
    return any(_RUNNING.fullmatch(key(name)) for name in (report or "", count))


def _two_kinds(totals: Sequence[str], others: Sequence[str]) -> InputError:
    return InputError(
        f"There seem to be running totals in {listing(totals)}, but not in {listing(others)}. Read them apart. If all "
        "hold running totals, give --cumulative, and if none does, --no-cumulative."
    )


def all_named_as_totals(report: str | None, counts: Sequence[str], declared: bool | None) -> bool:
    """Tell whether the names say that the columns of counts hold running totals, and refuse names that disagree."""
    totals = [name for name in counts if named_as_totals(report, name)]
    others = [name for name in counts if name not in totals]
    if totals and others and declared is None:
        raise _two_kinds(totals, others)
    return not others


def _named_as_increments(count: str) -> bool:
    return bool(_INCREMENTS.fullmatch(key(count))) or key(count).startswith("new")


def _courses(pairs: DatePairs, values: Floats) -> list[Floats]:
    """List the values of each of the best-developed reference dates, in order of report."""
    chosen = np.flatnonzero(~pairs.open_ended & (pairs.tallies[NONZERO] > 0))
    each_date = np.split(values[chosen], np.flatnonzero(np.diff(pairs.reference[chosen])) + 1)
    longest = max(map(len, each_date))
    return [course for course in each_date if len(course) >= max(2, _WELL_DEVELOPED * longest)]


def _end_near_peak(found: list[Floats]) -> bool:
    return bool(found and np.mean([each[-1] >= _NEAR_PEAK * each.max() > 0 for each in found]) >= _MOST_DATES)


def _fade(pairs: DatePairs) -> bool:
    """Tell whether the sums end far below their peak on many dates, as increments do."""
    found = _courses(pairs, np.abs(pairs.tallies[SUM]))
    return bool(found) and not _end_near_peak(found)


def _changes(pairs: DatePairs) -> list[Floats]:
    """List each date's changes from report to report, relative to its peak.

    The list is empty if the sums fade, as increments do.
    """
    found = _courses(pairs, pairs.tallies[SUM])
    return [np.diff(course) / np.abs(course).max() for course in found if course.any()] if _end_near_peak(found) else []


def _look_like_totals(pairs: DatePairs) -> bool:
    """Tell whether the sums rise throughout, or settle near their peak."""
    changes = _changes(pairs)
    if sum(map(len, changes)) < 3:
        return False
    rising = np.mean(np.concatenate(changes) >= 0) >= _NEARLY_ALWAYS
    return bool(rising or np.median([abs(each[-1]) for each in changes]) <= _SMALL_CHANGE)


def are_totals_beyond_doubt(pairs: DatePairs, count: str) -> bool:
    """Tell whether the sums rise at first, almost never fall, and then flatten, as only running totals do.

    Increments that behaved so would add up without limit.
    """
    if _named_as_increments(count):
        return False
    changes = [each for each in _changes(pairs) if each.size > 2]
    if sum(map(len, changes)) < _TELLING_CHANGES:
        return False
    first, last = np.median([(each[:2].sum(), each[-1]) for each in changes], axis=0)
    return bool(
        np.mean(np.concatenate(changes) >= 0) >= _ALL_BUT_ALL and last <= _SLOWED and first > _SMALL_CHANGE + last
    )


def all_totals_beyond_doubt(columns: Mapping[str, DatePairs]) -> bool:
    """Tell whether the counts of all columns show themselves to be running totals, and refuse a mix of kinds."""
    totals = [name for name, pairs in columns.items() if are_totals_beyond_doubt(pairs, name)]
    others = [name for name, pairs in columns.items() if name not in totals and not _look_like_totals(pairs)]
    if totals and others:
        raise _two_kinds(totals, others)
    return bool(totals)


def check_columns(columns: Mapping[str, DatePairs], cumulative: bool) -> None:
    """Warn of several columns of counts of which only some look like running totals."""
    if len(columns) < 2:
        return
    totals = [name for name, pairs in columns.items() if _look_like_totals(pairs)]
    others = [name for name, pairs in columns.items() if name not in totals and _fade(pairs)]
    if totals and others:
        add_warning(
            f"The counts look like running totals in {listing(totals)}, and like increments in {listing(others)}. All "
            f"were read as {'running totals' if cumulative else 'increments'}. If they differ, read them apart."
        )


def _last_ratios(counts: Counts) -> Floats:
    """Return the ratio of the last nonzero count to the one before, on the complete dates of a sample of series.

    Ratios with a small denominator are left out.
    """
    sample = counts.take(np.arange(min(counts.n_series, _SAMPLE_SERIES))).to_array()
    cells = np.nan_to_num(sample[:, 0, : -counts.max_delay]).reshape(-1, counts.n_delays)
    before, last = np.take_along_axis(cells, np.argsort(cells != 0, kind="stable")[:, -2:], axis=1).T
    return last[before >= _NO_SMALL_COUNT] / before[before >= _NO_SMALL_COUNT]


def _look_like_changed_totals(pairs: DatePairs, counts: BlockedCounts) -> bool:
    """Tell whether the counts look like running totals that have a row only where they change.

    The sums of such totals fade, but each series still ends near its peak.
    """
    if not _end_near_peak(_courses(pairs, pairs.tallies[SUM] / pairs.tallies[NONZERO].clip(min=1))):
        return False
    ratios = np.concatenate(counts.last(counts.max_delay + _SAMPLE_DATES).map(_last_ratios))
    return bool(ratios.size >= _TELLING_RATIOS and np.mean(ratios >= 1 - _SMALL_CHANGE) >= _NEARLY_ALWAYS)


def _size_of_totals(counts: Counts) -> float:
    return float(np.abs(counts.totals).sum())


def _mostly_falls(counts: Counts) -> Bools:
    """Mark the series in which most recent dates that are not small have fallen by over half of what they rose.

    Small series of incurred losses do that too, so they must be a sizeable part of their feature.
    """
    recent = counts.last(counts.max_delay + _SAMPLE_DATES)
    sizes = recent.sums(recent.columns[0], recent.n_dates, fold.SIZE)
    is_telling = sizes >= _NO_SMALL_COUNT
    n_fallen = np.count_nonzero(is_telling & (3 * np.abs(recent.totals) < sizes), axis=0)
    falls = (2 * n_fallen > is_telling.sum(axis=0)) & (n_fallen >= _TELLING_DATES)
    of_falling, of_all = (by_feature(sizes.sum(axis=0) * each, counts.n_features) for each in (falls, 1))
    return falls & np.tile(of_falling > _SIZEABLE * of_all, counts.n_locations)


def _keeps_rising(counts: Counts) -> Bools:
    """Mark the series of a sample whose counts rise with the delay and level off, as running totals do."""
    sample = np.arange(min(counts.n_series, _SAMPLE_SERIES))
    cells = counts.last(counts.max_delay + _SAMPLE_DATES).take(sample).to_array()[:, 0]
    is_telling = (cells[..., :-1] >= _NO_SMALL_COUNT) & ~np.isnan(cells[..., 1:])
    growth = np.divide(np.diff(cells), cells[..., :-1], out=np.zeros(is_telling.shape), where=is_telling)
    n_changes = is_telling.sum(axis=(1, 2))
    by_delay = growth.sum(axis=1) / is_telling.sum(axis=1).clip(min=1)
    never_falls = np.count_nonzero(growth < 0, axis=(1, 2)) <= (1 - _ALL_BUT_ALL) * n_changes
    levels_off = (by_delay[:, -1] <= _SLOWED) & (by_delay[:, :2].sum(axis=1) > _SMALL_CHANGE + by_delay[:, -1])
    return np.pad((n_changes >= _TELLING_CHANGES) & never_falls & levels_off, (0, counts.n_series - sample.size))


def check_first(pairs: DatePairs, result: Labelled, cumulative: bool, declared: bool) -> None:
    """Warn of increments that look like running totals, and the reverse. The tallies are of increments by now."""
    counts = result.counts
    if declared and not cumulative:
        return
    if cumulative:
        # Totals that are negative grow by falling, so only what takes a total back toward zero counts as a fall.
        net = max(sum(counts.map(_size_of_totals)), abs(pairs.tallies[SUM].sum()))
        if 3 * net < pairs.tallies[SIZE].sum():  # falls are more than half of rises
            add_warning("The running totals mostly fall. If they are increments, give --no-cumulative instead.")
            return
    elif _look_like_totals(pairs) or _look_like_changed_totals(pairs, counts):
        add_warning(
            "The counts hardly fall as the delay grows. Give --cumulative (cumulative=True in Python) if they are "
            "running totals, and --no-cumulative if they are not."
        )
        return
    is_other_kind = np.concatenate(counts.map(_mostly_falls if cumulative else _keeps_rising))
    if is_other_kind.any() and counts.n_series > 1:
        taken, other = ("running totals", "increments")[:: 1 if cumulative else -1]
        add_warning(
            f"The counts{result.naming('of', is_other_kind)} look like {other}, but were read as {taken} like the "
            "others. If they differ, read them apart."
        )


def like_other_kind(values: Floats, held: Floats, cumulative: bool) -> Ints:
    """Count the new values that can be compared with a stored total, and those that look like the other kind.

    ``values`` are from delay 2 on, and ``held`` are the stored totals of their dates. The two kinds are increments and
    running totals.
    """
    ratios = values[held > 0] / held[held > 0]
    if cumulative:
        is_other = ratios < _LIKE_AN_INCREMENT
    else:
        is_other = (_LIKE_A_TOTAL[0] <= ratios) & (ratios <= _LIKE_A_TOTAL[1])
    return np.array([ratios.size, np.count_nonzero(is_other)])


def check_later(n_rows: int, n_other: int, cumulative: bool) -> None:
    """Refuse increments that look like the stored totals, and running totals that look like increments."""
    if n_rows < _TELLING_ROWS or n_other < _NEARLY_ALWAYS * n_rows:
        return
    if cumulative:
        advice = "increments. Give --no-cumulative if they are, and --cumulative if not"
    else:
        advice = "running totals. Give --cumulative if they are, and --no-cumulative if not"
    raise InputError(f"Beside the stored history, the new counts look like {advice}. Nothing was changed.")
