"""The coverage of increments that begin after their first dates, as an extract by paid date does."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import with_gaps, without_unknown
from mtc_fast.counts.layers import MERGED, UNKNOWN
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates
from mtc_fast.io.assembly.cells import DateGrid
from mtc_fast.io.assembly.first_steps import check_first_reports
from mtc_fast.io.layouts.pairs import ROWS, SIZE, DatePairs
from mtc_fast.io.layouts.pairs import UNKNOWN as UNKNOWN_ROWS
from mtc_fast.io.notes import add_doubt, add_warning
from mtc_fast.kernels import fold
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import ALWAYS, Timeline, usual_days

# An extract has a release in at least this share of its steps. Sparser counts begin late by chance.
_BUSY = 0.5
# Older dates must bring at least this many counts to be judged.
_LEAST_OLDER = 10
# Older dates that bring less than this share of what is usual at their delays are only stragglers.
_STRAGGLING = 1 / 3
# Neither is it an extract if its first cells would all be empty with this chance, as those of later dates go.
_BY_CHANCE = 0.1
# An extract is beyond doubt if they bring the usual within this factor, and a history would be this much larger again.
_CLEARLY = 2.0
# What is usual is measured on this many of the first dates that are wholly covered, or one for each delay if more.
_USUAL_DATES = 14
# A first step is only partly covered if reports come on many of its days, but not in this first share of it.
_LATE_START = 0.2
# Up to this many releases are strays, and do not open a table, if at least the second number of empty steps follow.
_MOST_STRAYS = 2
_LEAST_PAUSE = 3
# So are any number that hold less than this share of the next release, and of what their cells usually hold.
_STRAY_SHARE = 0.05
# A first release that comes after every date must reach this many dates. With fewer, the first delays may be blank.
_FEWEST_IN_RUN_OFF = 3
# No more than this many single series of a block are examined for a start of their own.
_MOST_EXAMINED = 200
# A history ends at no less than this share of its largest total.
_LEVELLED = 0.7
_EARLIER = "What older dates had by then is unknown: estimates include it, but it is not outstanding."
_HISTORY = "That release holds all that older dates had by then, and says nothing about delays."


class Opening(NamedTuple):
    """The first release of increments that reach back to earlier dates."""

    step: int
    holds_history: bool  # whether it holds all that had come by then, and not only its own step's
    is_clear: bool


def _opening_in_run_off(sizes: Floats, steps: Ints, first: int) -> Opening | None:
    """Judge a first release that comes after every date, by its size beside the next one's. That is never clear."""
    in_first = sizes[steps == first]
    if np.count_nonzero(in_first) < _FEWEST_IN_RUN_OFF or in_first.sum() < NO_CHANCE_COUNT:
        return None
    in_next = sizes[steps == steps[(steps > first) & (sizes > 0)].min(initial=steps.max())]
    return Opening(first, holds_history=bool(in_first.sum() > _CLEARLY**2 * in_next.sum()), is_clear=False)


def find_opening(sizes: Floats, season: int) -> Opening | None:
    """Tell whether absolute increments (date, delay) begin with a release into which older dates enter at long delays.

    They do if those dates go on to bring about as much as later ones do at the same delays. Stray rows may come first.
    """
    steps = np.add.outer(*map(np.arange, sizes.shape))
    releases, of_cells = np.unique(steps[sizes > 0], return_inverse=True)
    by_release = np.bincount(of_cells, sizes[sizes > 0])
    strays = by_release.cumsum() - by_release
    n_before_pause = int(np.flatnonzero(np.diff(releases[: _MOST_STRAYS + 1]) > _LEAST_PAUSE).max(initial=-1)) + 1
    for n_strays in np.flatnonzero(strays < _STRAY_SHARE * by_release)[::-1].tolist():
        least_lacking = strays[n_strays] / _STRAY_SHARE
        if n_strays > n_before_pause and (opening := _opening_after(sizes, season, n_strays, least_lacking)):
            return opening
    return _opening_after(sizes, season, n_before_pause, 0)


def _opening_after(sizes: Floats, season: int, n_strays: int, least_lacking: float) -> Opening | None:
    """Judge the release after the first ``n_strays``. The cells before it must usually hold ``least_lacking``."""
    n_dates, n_delays = sizes.shape
    steps = np.add.outer(np.arange(n_dates), np.arange(n_delays))
    dates = np.arange(n_dates)[:, None]
    releases = np.append(np.unique(steps[sizes > 0]), n_dates)
    first = int(releases[n_strays])
    if first >= n_dates - 1 or releases.size - 1 - n_strays < _BUSY * (n_dates - first):
        return None
    n_open = int(np.flatnonzero(sizes.any(axis=1))[-1]) + 1  # a closed book's later dates show nothing of the usual
    if n_open <= first:
        return None if least_lacking else _opening_in_run_off(sizes, steps, first)
    is_covered = (dates >= first) & (dates < min(first + max(_USUAL_DATES, n_delays), n_open)) & (steps < n_dates)
    usual = (sizes * is_covered).sum(axis=0) / is_covered.sum(axis=0).clip(min=1)
    oldest = int(sizes.any(axis=1).argmax())
    is_older = (dates >= oldest) & (dates < first) & is_covered.any(axis=0)
    lacking = (usual * (is_older & (steps < first))).sum()
    in_first, in_later = is_older & (steps == first), is_older & (steps > first) & (steps < n_dates)
    if lacking < max(NO_CHANCE_COUNT, least_lacking) or sizes[:first][steps[:first] >= first].sum() < _LEAST_OLDER:
        return None
    # Older dates may be the larger, as when a part of the book has closed. What they bring later shows that.
    scale = max(1, (sizes[in_later].sum() + _LEAST_OLDER) / ((usual * in_later).sum() + _LEAST_OLDER))
    as_increments, as_history = (scale * (each * in_first).sum() + TINY for each in (usual, usual.cumsum()))
    brought = sizes[in_first].sum()
    if brought**2 > as_increments * as_history:
        return Opening(first, holds_history=True, is_clear=brought > _CLEARLY * as_increments)
    relative = sizes[in_first | in_later].sum() / ((usual * (in_first | in_later)).sum() + TINY)
    empty_share = ((is_covered & (sizes == 0)).sum(axis=0) + 0.25) / (is_covered.sum(axis=0) + 1)
    chance = np.prod(np.where(is_older & (steps < first), empty_share, 1))
    if relative < _STRAGGLING or chance > _BY_CHANCE:
        return None
    is_usual = 1 / _CLEARLY <= relative <= _CLEARLY and (season > 1 or as_history > _CLEARLY * brought)
    is_clear = is_usual and chance < _BY_CHANCE**3 and not n_strays
    return Opening(first, holds_history=False, is_clear=bool(is_clear))


def _triangle(pairs: DatePairs, grid: DateGrid, n_dates: int, n_delays: int) -> Array:
    """Sum the absolute counts of all series as (date, delay)."""
    inside = pairs.used & (grid.steps < n_dates) & (grid.delays < n_delays) & ~grid.open_ended
    cells = grid.dates[inside] * n_delays + grid.delays[inside]
    return np.bincount(cells, pairs.tallies[SIZE, inside], n_dates * n_delays).reshape(n_dates, -1)


def _is_partial(pairs: DatePairs, timeline: Timeline) -> bool:
    """Tell whether reports come on several days of a step, and begin well into one that is not their dates' first."""
    days = np.unique(pairs.report[pairs.used])
    steps = timeline.steps(days)
    offsets = days - timeline.days(steps)
    firsts = np.flatnonzero(np.diff(steps)) + 1
    if not firsts.size or steps[0] <= 0 or days.size - firsts[0] < 2 * firsts.size:
        return False
    return bool(offsets[0] - np.median(offsets[firsts]) > _LATE_START * usual_days(timeline.step))


def _table_opening(pairs: DatePairs, grid: DateGrid, result: Labelled) -> Opening | None:
    """Find the opening of a whole table. A first step that is only partly covered counts as one more that is not."""
    sizes = _triangle(pairs, grid, *result.counts.shape[2:])
    season = result.timeline.season
    opening = find_opening(sizes, season)
    if not (opening and opening.holds_history) and _is_partial(pairs, result.timeline):
        steps = np.add.outer(*map(np.arange, sizes.shape))
        opening = find_opening(sizes * (steps > grid.steps[pairs.used].min()), season)
    is_listed = pairs.tallies[ROWS] > pairs.tallies[UNKNOWN_ROWS]
    if opening and (is_listed & (pairs.tallies[SIZE] == 0) & (grid.steps < opening.step)).any():
        return opening._replace(is_clear=False)  # it lists zeros there, which a pivot table may have filled in
    return opening


def _before(counts: Counts, stops: Ints, first_dates: Ints, mark: int) -> Counts:
    """Mark each series' cells before the step in ``stops``, on the dates from its first count up to the ``stops``."""
    stops, first_dates = stops.ravel(), first_dates.ravel()
    dates, delays = counts.columns
    early = np.flatnonzero(dates + delays < stops.max())
    chosen = np.flatnonzero(stops)
    is_marked = ((dates + delays)[early] < stops[chosen, None]) & (dates[early] >= first_dates[chosen, None])
    if mark == MERGED:
        is_marked &= dates[early] < stops[chosen, None] - 1
    series, columns = np.nonzero(is_marked)
    return with_gaps(counts, chosen[series], early[columns], mark)


def _first_dates(counts: Counts) -> Ints:
    is_held = counts.totals != 0
    return np.where(is_held.any(axis=0), is_held.argmax(axis=0), counts.n_dates).reshape(counts.shape[:2])


def _reaching_back(counts: Counts, after: Ints) -> Ints:
    """List the large series whose first release comes ``after`` their step and has older dates, with its step."""
    steps = counts.columns.sum(axis=0)
    ends = np.select([steps <= after.min(), steps >= counts.n_dates - _LEAST_PAUSE], [0, 1], -1)
    at_first, lately = counts.sums(ends, 2, fold.SIZE)
    series = np.flatnonzero((at_first == 0) & (lately >= _LEAST_OLDER))
    if not series.size:
        return np.zeros((0, 2), np.int64)
    own = counts.take(series)
    sizes = own.sums(steps, counts.n_dates, fold.SIZE)
    first = (sizes > 0).argmax(axis=0)
    is_large = sizes[first, np.arange(first.size)] >= _LEAST_OLDER
    is_found = is_large & (first > after[series]) & (_first_dates(own).ravel() < first)
    return np.column_stack([series, first])[is_found]


def _own_openings(counts: Counts, after: Ints, season: int) -> tuple[Ints, Bools]:
    """Find the series whose own reports begin later than their step in ``after``, and reach back to older dates.

    Returns that step (location, feature), or 0 for any other series, and whether its release holds their history.
    """
    steps = np.zeros(counts.n_series, np.int64)
    holds_history = np.zeros(counts.n_series, bool)
    for series, first in _reaching_back(counts, after.ravel())[:_MOST_EXAMINED]:
        own = np.abs(counts.cells_of(np.array([series]))[0])
        opening = find_opening(own, season)
        if first == counts.n_dates - 1 and np.count_nonzero(own) > 2 and own.sum() >= NO_CHANCE_COUNT:
            by_delay = own[own > 0][::-1]  # a history grows with the delay, and increments fade
            opening = Opening(first, holds_history=by_delay[-1] >= _LEVELLED * by_delay.max(), is_clear=False)
        if opening:
            steps[series], holds_history[series], _ = opening
    return steps.reshape(counts.shape[:2]), holds_history.reshape(counts.shape[:2])


def _is_blank_before(counts: Counts, stops: Ints) -> Bools:
    """Mark the series that have an unknown cell in the release before their step in ``stops``."""
    series, columns = counts.unknown_cells
    is_just_before = counts.columns[:, columns].sum(axis=0) == stops.ravel()[series] - 1
    return (np.bincount(series[is_just_before], minlength=counts.n_series) > 0).reshape(stops.shape)


def with_own_openings(result: Labelled, after: Ints, absent: str | None) -> tuple[Labelled, Ints]:
    """Warn of series whose reports seem to begin later than the others', and return those steps (location, feature).

    Only a start later than the series' step in ``after`` counts. Such a series may as well have been slow to start, so
    its earlier cells are marked only if ``absent`` says so, or if the table has left them empty.
    """
    counts = result.counts
    found = counts.map(_own_openings, counts.stored.cut(after), result.timeline.season)
    stops, holds_history = map(np.concatenate, zip(*found, strict=True))
    if absent is None:  # an older start bears on no estimate
        stops *= stops >= counts.n_dates - recent_dates(counts.n_delays)
    if not stops.any():
        return result, stops
    first = result.dates[stops[stops > 0].min()]
    message = f"The reports{result.naming('of', stops > 0)} begin on {first} or later, and reach back to older dates."
    is_blank = np.concatenate(counts.map(_is_blank_before, counts.stored.cut(stops)))
    if absent is None and not is_blank[stops > 0].all():
        add_warning(
            f"{message} Where those have no earlier row, they were taken to have had nothing. If so, confirm it with "
            f"{option('absent', 'zero')}. If earlier reports were left out or merged, give "
            f"{option('absent', 'unknown')}."
        )
        return result, np.zeros_like(stops)
    readings = [_HISTORY] * bool(holds_history.any()) + [_EARLIER] * bool(stops[~holds_history].any())
    add_doubt(
        " ".join([message, *readings]), " One release cannot show that for sure.", stops.max() < counts.n_dates - 1
    )
    first_dates = counts.apply(_first_dates)
    for mark, own_stops in ((UNKNOWN, stops * ~holds_history), (MERGED, (stops + 1) * holds_history)):
        counts = BlockedCounts.of(counts.apply(_before, counts.stored.cut(own_stops), first_dates, mark))
    return result._replace(counts=counts), stops


def _is_in_run_off(counts: Counts, step: int) -> Bools:
    """Tell which series (location, feature) have sizeable counts, all of them on dates before ``step``."""
    sizes = np.abs(counts.totals)
    is_in_run_off = (sizes[:step].sum(axis=0) >= NO_CHANCE_COUNT) & ~sizes[step:].any(axis=0)
    return is_in_run_off.reshape(counts.shape[:2])


def _warn_of_run_off(result: Labelled, step: int, is_shared: Bools) -> None:
    """Warn of the series in an extract that show nothing of their first delays."""
    is_in_run_off = is_shared & np.concatenate(result.counts.map(_is_in_run_off, step))
    if is_in_run_off.any():
        add_warning(
            f"The reports{result.naming('of', is_in_run_off)} are all for dates before {result.dates[step]}, so none "
            "shows what comes at the first delays. If the table is an extract, the totals of those dates may be far "
            "too low. Add the earlier reports, or use only what is outstanding."
        )


def _with_opening(result: Labelled, opening: Opening, is_shared: Bools, is_declared: bool) -> Labelled:
    """Mark what came before the opening, in the series that it ``is_shared`` by, and drop the dates left empty."""
    counts = result.counts
    step = opening.step
    n_dropped = min(max(step - counts.max_delay, 0), counts.n_dates - counts.n_delays)
    first_dates = np.concatenate(counts.map(_first_dates))
    stops = (step + opening.holds_history) * (is_shared & (first_dates < step))
    first_dates[first_dates <= n_dropped + 1] = 0
    mark = MERGED if opening.holds_history else UNKNOWN
    marked = BlockedCounts.of(counts.apply(_before, counts.stored.cut(stops), counts.stored.cut(first_dates), mark))

    message = f"The reports are covered from the {result.timeline.step} of {result.dates[step]} on. "
    message += _HISTORY if opening.holds_history else _EARLIER
    if n_dropped:
        message += f" The dates before {result.dates[n_dropped]} have no report within max_delay, and were left out."
    add_doubt(message, f" If nothing came earlier, give {option('absent', 'zero')}.", opening.is_clear or is_declared)
    if not opening.holds_history:
        _warn_of_run_off(result, step, is_shared)
    kept = result._replace(counts=marked).last(counts.n_dates - n_dropped)
    return kept._replace(counts=BlockedCounts.of(kept.counts.apply(Counts.last, None)))


def with_openings(
    result: Labelled, pairs: DatePairs, grid: DateGrid, absent: str | None
) -> tuple[Labelled, Ints | None]:
    """Mark what came before the first release of a table of increments, or of one of its series, and tell of it.

    Also returns the day (location, feature) on which each series' reports begin, or None if all begin with their dates.
    """
    timeline = result.timeline
    opening = _table_opening(pairs, grid, result)
    after = np.full(result.counts.shape[:2], opening.step if opening else 0)
    as_read = result
    result, steps = with_own_openings(result, after, absent)
    if opening:
        result = _with_opening(result, opening, steps == 0, absent is not None)
        steps = np.where(steps > 0, steps, opening.step)
    check_first_reports(as_read, steps)
    return result, np.where(steps > 0, timeline.days(steps), ALWAYS) if steps.any() else None


def _known_in(counts: Counts, steps: range) -> Counts:
    own_steps = counts.columns[:, counts.unknown_cells[1]].sum(axis=0)
    return without_unknown(counts, (steps.start <= own_steps) & (own_steps < steps.stop))


def opened_earlier(result: Labelled, joined: Ints, first_step: int, opening: int) -> tuple[Labelled, Ints]:
    """Extend an extract's coverage back from the step ``opening`` to ``first_step``, whose releases have now come."""
    counts = BlockedCounts.of(result.counts.apply(_known_in, range(first_step, opening)))
    first_day, opening_day = result.timeline.days(np.array([first_step, opening]))
    return result._replace(counts=counts), np.where(joined == opening_day, first_day, joined)
