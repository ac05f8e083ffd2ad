"""Young series, which began so late that they have hardly any complete date. The chain ladder develops them.

The other candidates would take the empty dates before their start for their usual level.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.development.blanks import blank_horizons, by_ladder, may_hold_counts
from mtc_fast.development.gaps import first_dates, ladder_in_gaps
from mtc_fast.development.ratios import (
    NO_CHANCE_COUNT,
    arrived_pairs,
    development_pairs,
    development_ratios,
    pooled_sums,
    recent_dates,
    usual_window,
    with_lent_sums,
)
from mtc_fast.fits.method import Context
from mtc_fast.kernels.auto.candidates import LADDER_PRIOR
from mtc_fast.kernels.development import credible_ratio
from mtc_fast.reports.exposure import by_series
from mtc_fast.timeline import Timeline

# A series is young until it has this many complete dates.
_COMPLETE_DATES = 4


def _is_young(counts: Counts, has_long_steps: bool) -> Bools:
    """Mark the young series of a block."""
    last_empty = max(counts.n_dates - counts.max_delay - _COMPLETE_DATES, 0)
    is_young = first_dates(counts.last(counts.n_dates - last_empty).totals, has_long_steps) > 0
    if last_empty and is_young.any():
        is_young[is_young] = ~counts.take(np.flatnonzero(is_young)).totals[:last_empty].any(axis=0)
    return is_young


def young_series(counts: BlockedCounts, timeline: Timeline) -> Blocks[Bools]:
    """Mark the young series."""
    return counts.apply(_is_young, timeline.has_long_steps)


def with_young_features(weights: dict[str, Floats], is_young: Blocks[Bools], has_counts: Bools) -> dict[str, Floats]:
    """Give the chain ladder all the weight in each feature whose series are all young, as far as they have counts."""
    is_marked = np.concatenate(list(is_young)).reshape(has_counts.shape)
    is_taken = is_marked.any(axis=0) & ~np.any(has_counts & ~is_marked, axis=0)
    return {name: np.where(is_taken[:, None], name == "chain ladder", each) for name, each in weights.items()}


def _credible_ratios(counts: Counts, pooled: Floats, series: Ints) -> Floats:
    """Give some series' own ratios (delay, series), shrunk toward their ``pooled`` ones as the candidate's are.

    A date's first count is no growth, since a series that joins may bring older dates with it.
    """
    recent = counts.last(recent_dates(counts.n_delays))
    sums = np.zeros((2, *pooled.shape))
    for dates, cells, marks in recent.slabs():
        own_marks = np.broadcast_to(marks, cells.shape)[..., series]
        before, added, usable = development_pairs(cells[..., series], own_marks, arrived_pairs(recent)[dates])
        sums += np.sum([before, added], axis=1, where=usable & (before > 0))
    prior = LADDER_PRIOR * np.abs(recent.totals[:, series]).max(axis=0) + TINY
    return np.where(sums[0] > 0, credible_ratio(sums[0], sums[1], prior, pooled), pooled)


def _developed(
    counts: Counts,
    to_come: Array,
    filled: Sparse | None,
    is_young: Bools,
    pooled: Floats,
    is_blank: Bools,
    timeline: Timeline,
    relative: Floats | None,
) -> Array:
    # The blend knows a blank age only while it is all but empty, and it has seen any gaps there filled.
    has_gaps = np.bincount(counts.last(usual_window(counts.n_delays)).layers.gaps.cells()[0], None, counts.n_series) > 0
    latest = counts.last(counts.max_delay).totals[::-1]
    is_taken = is_young | (is_blank & (has_gaps | (latest >= NO_CHANCE_COUNT) | (timeline.stride > 1)))
    ratios = np.tile(pooled, counts.n_locations)
    if is_young.any():
        ratios[:, is_young] = _credible_ratios(counts, ratios[:, is_young], np.flatnonzero(is_young))
    ladder = by_ladder(counts, ratios, is_blank, timeline, 1 if relative is None else relative)
    if filled is not None:  # the results will add these in place of the ladder's own
        ladder += (ladder_in_gaps(ratios, counts) - filled.toarray())[::-1][: counts.max_delay]
    if relative is not None and timeline.has_long_steps:  # an empty date keeps what its exposure has given it
        ladder = np.where((latest == 0) & (ladder == 0), to_come, ladder)
    if timeline.stride == 1:  # a ladder would copy an empty date before, whose release may only have been missed
        is_taken &= is_young | (latest != 0) | (ladder != 0)
    return np.where(is_taken, ladder, to_come).astype(to_come.dtype)


def with_young_series(
    to_come: Blocks[Array],
    counts: BlockedCounts,
    is_young: Blocks[Bools],
    in_gaps: Callable[[], Blocks[Sparse | None]],
    timeline: Timeline,
    relative: Blocks[Floats] | None,
) -> Blocks[Array]:
    """Replace what is to come (horizon, series) of the young series, and of blank ages that the blend cannot know.

    ``in_gaps`` gives the method's estimates of unknown cells, and ``relative`` is as `relative_exposure` gives it.
    """
    is_blank = blank_horizons(counts, timeline)
    if not any([*is_young.map(np.any), *is_blank.map(np.any)]):
        return to_come
    pooled = development_ratios(with_lent_sums(pooled_sums(counts, recent_dates(counts.n_delays))))
    filled = in_gaps() if counts.has_gaps else None
    return counts.apply(_developed, to_come, filled, is_young, pooled, is_blank, timeline, relative)


def on_young_series(counts: BlockedCounts, timeline: Timeline) -> Iterator[str]:
    """Say how many series the chain ladder develops in place of the blend."""
    if n_young := sum(map(np.count_nonzero, counts.map(_is_young, timeline.has_long_steps))):
        yield f"Series that began so late that the chain ladder stands in for the blend: {n_young:,}."


def _since_start(counts: Counts, to_come: Array, premium: Floats | None) -> Array:
    is_open = may_hold_counts(counts)
    if premium is not None:
        is_open |= by_series(premium, counts) > 0
    has_begun = np.logical_or.accumulate(is_open, axis=0) | ~is_open.any(axis=0)
    return to_come * has_begun[::-1][: counts.max_delay]


def since_start(to_come: Blocks[Array], counts: BlockedCounts, context: Context) -> Blocks[Array]:
    """Expect nothing of the quarters or years before a series' first count, unless it lists premium for them."""
    if not context.timeline.has_long_steps:
        return to_come
    premium = counts.stored.cut(context.exposure) if context.is_listed and context.exposure is not None else None
    return counts.apply(_since_start, to_come, premium)
