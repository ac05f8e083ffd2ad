"""Dates that drop out of running totals while they are still developing, as when a publisher's window shrinks.

A table in which every listed total has changed passes for an archive of changes, and there they would stay unchanged.
"""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates
from mtc_fast.errors import listing
from mtc_fast.io.notes import add_warning
from mtc_fast.kernels.fold import SIZE
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option

# A date was still developing if its last change was this share of all its changes.
_DEVELOPING = 0.02
# A single date may stop by chance.
_FEWEST_DATES = 2
# A whole series stops abruptly if its last delay brings this share of all its changes.
_ABRUPT = 0.1
_TAKEN = (
    f"They were taken as unchanged. If that is right, give {option('absent', 'zero')}. "
    f"If they are no longer published, give {option('absent', 'unknown')}."
)


def _squares(counts: Counts) -> Floats:
    return np.array([layer.column_squares() for layer in counts.layers])


def _changes_on_most_dates(counts: Counts, delay: int) -> Bools:
    """Mark the series that usually change at `delay`, as one that reports in occasional batches does not."""
    dates, delays = counts.columns
    sizes = counts.sums(np.where(delays == delay, dates, -1), counts.n_dates, SIZE)
    return np.count_nonzero(sizes, axis=0) > (counts.n_dates - delay) / 2


def _last_delays(counts: Counts) -> tuple[Ints, Bools]:
    """Give each series' last delay with a recent change, and mark those that still gain much there on most dates."""
    recent = counts.last(recent_dates(counts.n_delays))
    sizes = recent.sums(recent.columns[1], recent.n_delays, SIZE)
    last_delays = counts.max_delay - (sizes[::-1] > 0).argmax(axis=0)
    last_sizes = sizes[last_delays, np.arange(counts.n_series)]
    is_large = last_sizes >= np.maximum(NO_CHANCE_COUNT * recent.n_dates, _ABRUPT * sizes.sum(axis=0))
    is_abrupt = is_large & (last_sizes < sizes.sum(axis=0)) & (last_delays < counts.max_delay)
    for delay in np.unique(last_delays[is_abrupt]):
        is_abrupt &= (last_delays != delay) | _changes_on_most_dates(recent, delay)
    if is_abrupt.any():
        is_abrupt &= np.any(recent.totals[: -counts.max_delay], axis=0)
    return last_delays * sizes.any(axis=0), is_abrupt


def _check_series(result: Labelled) -> None:
    """Warn of series whose dates all stop abruptly at a delay past which others go on."""
    last_delays, is_abrupt = map(np.concatenate, zip(*result.counts.map(_last_delays), strict=True))
    is_short = is_abrupt & (last_delays < last_delays.max())
    if is_short.any():
        add_warning(
            f"The totals{result.naming('of', is_short)} are listed for fewer {result.timeline.step}s than the others', "
            f"though they are still changing. {_TAKEN}"
        )


def _check_dates(result: Labelled, first_new_step: int) -> None:
    """Warn of recent dates that changed at every release and then at none, though others change at their next age."""
    counts = result.counts
    observed, gaps, _ = np.sqrt(np.sum(counts.map(_squares), axis=0))
    sizes = np.zeros((counts.n_dates, counts.n_delays))
    is_held = np.zeros(sizes.shape, bool)
    sizes[*counts.columns] = observed
    is_held[*counts.columns] = observed + gaps > 0
    dates = np.arange(counts.n_dates)
    last_delays = counts.max_delay - is_held[:, ::-1].argmax(axis=1)
    is_unbroken = is_held.sum(axis=1) == last_delays + 1 - is_held.argmax(axis=1)
    if not is_unbroken[is_held.any(axis=1)].all():
        return
    last_sizes = sizes[dates, last_delays]
    stops = dates + last_delays + 1
    has_dropped = (last_sizes >= np.maximum(NO_CHANCE_COUNT, _DEVELOPING * sizes.sum(axis=1))) & (
        stops < counts.n_dates
    )
    has_dropped &= np.append(is_held.any(axis=0), False)[last_delays + 1]
    has_dropped &= stops >= counts.n_dates - recent_dates(counts.n_delays)
    if has_dropped.sum() >= _FEWEST_DATES and stops[has_dropped].max() >= first_new_step:
        add_warning(
            f"The totals of {listing(result.dates[has_dropped].astype(str).tolist())} are no longer listed, though "
            f"they had kept changing. {_TAKEN}"
        )


def check_dropouts(result: Labelled, first_new_step: int) -> None:
    """Warn of dates, and in a first table of whole series, that are no longer listed while they still develop."""
    if not first_new_step and result.counts.n_series > 1:
        _check_series(result)
    _check_dates(result, first_new_step)
