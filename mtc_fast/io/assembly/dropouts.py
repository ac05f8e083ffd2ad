"""Dates that drop out of running totals while they are still developing, as when a publisher's window shrinks.

A table in which every listed total has changed passes for an archive of changes, and there they would stay unchanged.
"""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates
from mtc_fast.errors import listing
from mtc_fast.io.notes import add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option

# A date was still developing if its last change was this share of all its changes.
_DEVELOPING = 0.02
# A single date may stop by chance.
_FEWEST_DATES = 2


def _squares(counts: Counts) -> Floats:
    return np.array([layer.column_squares() for layer in counts.layers])


def check_dropouts(result: Labelled, first_new_step: int) -> None:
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
            f"they had kept changing. They were taken as unchanged. If that is right, give {option('absent', 'zero')}. "
            f"If they are no longer published, give {option('absent', 'unknown')}."
        )
