"""Releases that clear a backlog, and the slow spells in which it built up."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.kernels.screening.releases import FEWEST_REFERENCES, N_REFERENCES, is_steady, level_of
from mtc_fast.screening.faults import Faults
from mtc_fast.screening.missed import with_next
from mtc_fast.screening.releases import totals_by_release
from mtc_fast.screening.sums import FeatureSums

# A feature's release clears a backlog if its late changes are this many times the usual.
_BACKLOG = 4.0
# Where late changes are not steady, they must also be this many times those of the largest reference release.
_OVER_LARGEST = 2.0
# A batch, which raises several totals abnormally, ends a slow spell if its late changes are this many times the usual.
_BATCH = 1.5
# The spell goes back to the step at which this share of the batch was first owed.
_LEAST_OWED = 0.1
# A batch's late changes must also exceed this many of the feature's resolutions, or chance alone could explain them.
_LEAST_BATCH = 20.0


class Backlogs(NamedTuple):
    """The releases that clear a backlog, and those of slow spells. Both are (step, feature), for all steps."""

    is_cleared: Bools  # whether the release brought far more late counts than is usual
    is_slow: Bools  # whether it lies in a spell that the release after the spell made up


def _first_slow_step(running: Floats, ratios: Floats, batch: int) -> int:
    """Find the first step of the slow spell that the release at step ``batch`` makes up for.

    ``running`` holds the feature's running totals (date, delay), and ``ratios`` its usual development ratios.
    """
    known = np.cumprod(np.append(1.0, ratios.clip(min=np.finfo(np.float32).eps)))
    dates = np.arange(max(batch - ratios.size, 0), batch)
    finals = running[dates, batch - dates] / known[batch - dates]
    delays = dates[:, None] - dates  # (step, date): the same dates are also the steps before the batch
    owed = np.sum((finals * known[delays.clip(min=0)] - running[dates, delays.clip(min=0)]) * (delays >= 0), axis=1)
    is_owed = owed > _LEAST_OWED * abs(owed[-1])
    return batch - int(np.logical_and.accumulate(is_owed[::-1]).sum())


def _excess_of_late(sums: FeatureSums, is_disturbed: Bools, n_unseen: int, season: int) -> tuple[Bools, Bools]:
    """Mark the latest releases whose late changes are large enough for a batch, and those that clear a backlog.

    A release that ``is_disturbed`` is no reference for later ones. In daily data it stays one, since a weekly pattern
    may change for good. Neither are the first ``n_unseen`` of all releases.
    """
    n_steps = len(sums.sizes)
    _, n_dates, n_delays = sums.triangles.shape
    late = sums.late_roots**2 / sums.n_late.clip(min=1)  # summed as roots, so that one large series makes no backlog
    references = late.copy()
    if season == 1:
        for step in np.flatnonzero(is_disturbed[1:].any(axis=1)) + 1:
            np.copyto(references[step], references[step - 1], where=is_disturbed[step])

    first_full_step = max(
        max(n_delays - 1, n_unseen) - (n_dates - n_steps), 0
    )  # the first releases lack the older dates
    steps = np.arange(first_full_step + FEWEST_REFERENCES * season, n_steps)
    usual = np.full(late.shape, np.inf)
    usual[steps] = level_of(references, steps, season)
    is_cleared = late > _BACKLOG * usual
    for step in np.flatnonzero(is_cleared.any(axis=1)):
        earlier = references[step - season :: -season][:N_REFERENCES]
        is_unprecedented = (late[step] > _OVER_LARGEST * earlier.max(axis=0)) & (earlier.min(axis=0) > 0)
        is_cleared[step] &= is_steady(references, step, season) | is_unprecedented
    least = _LEAST_BATCH * np.minimum(sums.smallest_changes, sums.resolutions)
    return late > np.maximum(_BATCH * usual, least), is_cleared


def _late_sizes(triangles: Floats) -> Floats:
    """Sum the absolute late counts of triangles (feature, date, delay) by release, as (step, feature)."""
    before, after = totals_by_release(triangles.cumsum(axis=2))
    return np.abs(after - before).sum(axis=2).T


def find_backlogs(
    sums: FeatureSums, repaired: Floats, signs: Floats, faults: Faults, is_missed: Bools, is_gap: Bools, season: int
) -> Backlogs:
    """Find the backlogs and slow spells among the latest releases.

    ``repaired`` are the triangles without their outliers, and ``signs`` are by feature. ``is_gap`` marks the releases
    that consist of gaps. It and ``is_missed`` are (step, feature), for all steps.
    """
    latest = slice(-len(sums.sizes), None)
    is_in_fault = with_next(faults.is_faulty.T)
    is_large, is_cleared, is_slow = np.zeros((3, *is_missed.shape), bool)
    is_disturbed = with_next(is_missed) | is_in_fault | is_gap
    n_unseen = int(np.logical_and.accumulate(is_gap.any(axis=1)).sum())
    is_large[latest], is_cleared[latest] = _excess_of_late(sums, is_disturbed[latest], n_unseen, season)
    for batch, feature in np.argwhere(is_large & faults.is_batch.T):
        running = signs[feature] * sums.triangles[feature].cumsum(axis=1)
        first = _first_slow_step(running, faults.ratios[feature], batch)
        missed = is_missed[first:batch, feature]
        if not missed.any() or (missed[0] and not missed[-1]):  # otherwise the batch only catches up on missed releases
            is_slow[first:batch, feature] = True
    is_mostly_outliers = 2 * _late_sizes(repaired) < _late_sizes(sums.triangles)
    return Backlogs(is_cleared & ~is_in_fault & ~is_mostly_outliers, is_slow)
