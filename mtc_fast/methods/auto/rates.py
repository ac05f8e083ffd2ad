"""The default method with an exposure that changes: it models rates, and a short history leans on a shrunk Cape Cod."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers
from mtc_fast.counts.store.packing import pack_sparse
from mtc_fast.development.blanks import blank_horizons
from mtc_fast.development.cape_cod import shrunk_toward_line
from mtc_fast.development.gaps import before_start
from mtc_fast.development.ratios import development_sums, recent_dates
from mtc_fast.fits.method import Context
from mtc_fast.kernels.auto.limits import MOST_EXPLAINED
from mtc_fast.reports.exposure import by_series, exposure_changes, without_unknowns
from mtc_fast.timeline import MONTHS, Timeline
from mtc_fast.uncertainty.past import FEWEST_REPLAYED

#: The candidate that only a short history with such an exposure has.
ON_EXPOSURE = "Cape Cod on exposure"
# An exposure counts as at least this share of its series' mean. A smaller one is mostly a remnant or an error.
_LEAST_EXPOSURE = 0.05
# Cape Cod's share of the estimate with one complete date. It falls linearly to 0, where past origins can be replayed.
_CAPE_COD_SHARE = 0.7
# An empty date is unusual in a series that has losses on more than this share of its recent dates.
_USUALLY_HELD = 0.75


def _relative(counts: Counts, by_location: Floats) -> Floats:
    exposure = np.nan_to_num(without_unknowns(by_series(by_location, counts)), nan=1.0)
    return np.maximum(exposure / exposure.mean(axis=0), _LEAST_EXPOSURE)


def relative_exposure(counts: BlockedCounts, exposure: Floats | None) -> Blocks[Floats] | None:
    """Give the exposure (date, series) over its series' mean, or None unless some exposure changes.

    Counts that are divided by it keep their scale.
    """
    if exposure is None or not exposure_changes(exposure):
        return None
    return counts.apply(_relative, counts.stored.cut(exposure))


def as_rates(counts: Counts, relative: Floats) -> Counts:
    """Divide the counts by their ``relative`` exposure (date, series)."""
    observed, gaps, backlogs = counts.layers
    divided = []
    for layer in (observed, backlogs):
        series, columns, values = layer.cells()
        rates = (values / relative[counts.columns[0, columns], series]).astype(np.float32)
        divided.append(pack_sparse(scipy.sparse.coo_array((rates, (series, columns)), layer.shape)))
    return replace(counts, layers=Layers(divided[0], gaps, divided[1]))


def filled_as_counts(filled: Sparse | None, relative: Floats) -> Sparse | None:
    """Convert the estimates of unknown cells (date, series) from rates back to counts."""
    return None if filled is None else scipy.sparse.csr_array(filled.multiply(relative))


def _leaning(to_come: Array, cape_cod: Floats, shares: Floats, is_empty: Bools) -> Array:
    """Mix in Cape Cod. An empty date, of which no ratio tells anything, gets at least its full share of that."""
    rival = np.moveaxis(cape_cod, -1, 0).reshape(to_come.shape)
    is_empty = np.moveaxis(is_empty, -1, 0).reshape(to_come.shape)
    share = shares.ravel()
    mixed = np.where(np.isnan(rival), to_come, share * rival + (1 - share) * to_come)
    return np.where(is_empty, np.fmax(mixed, _CAPE_COD_SHARE * rival), mixed).astype(np.float32)


def _has_gap(counts: Counts) -> Bools:
    """Mark the series (location, feature) that have any gap."""
    return (np.bincount(counts.layers.gaps.cells()[0], minlength=counts.n_series) > 0).reshape(counts.shape[:2])


def _served(counts: BlockedCounts, exposure: Floats) -> Bools:
    """Mark the series (location, feature) that Cape Cod on exposure can serve: it changes, and they have no gap."""
    changes = np.fmax.reduce(exposure, axis=2) > np.fmin.reduce(exposure, axis=2)
    is_new = np.count_nonzero(exposure > 0, axis=2) == 1
    return (changes | is_new) & exposure_changes(exposure) & ~np.concatenate(counts.map(_has_gap))


def on_unserved_series(counts: BlockedCounts, context: Context, weights: dict[str, Floats]) -> Iterator[str]:
    """Say how many series have none of the weight that is shown for Cape Cod on exposure."""
    if ON_EXPOSURE not in weights or context.exposure is None:
        return
    if n_unserved := np.count_nonzero(~_served(counts, context.exposure)):
        yield f"Series that have no {ON_EXPOSURE}, for a gap or an exposure that never changes: {n_unserved:,}."


def _unusually_empty(counts: BlockedCounts, timeline: Timeline) -> Bools:
    """Mark the incomplete dates (horizon, series) with nothing at all, in series that usually have something."""
    is_held = counts.last(recent_dates(counts.n_delays)).totals[::-1] != 0
    is_dated = timeline.is_dated(counts.n_dates)[::-1][: len(is_held)]
    earlier = is_held[is_dated][1:]
    is_usual = earlier.sum(axis=0) > _USUALLY_HELD * len(earlier)
    return (~is_held & is_dated[:, None])[: counts.max_delay] & is_usual


def on_empty_dates(counts: BlockedCounts, context: Context) -> Iterator[str]:
    """Say how many empty dates lean on Cape Cod by more than the weights show."""
    if context.exposure is None or context.timeline.step not in MONTHS:
        return
    has_exposure = by_series(context.exposure, counts)[::-1][: counts.max_delay] > 0
    if n_empty := np.count_nonzero(_unusually_empty(counts, context.timeline) & has_exposure):
        least = f"{_CAPE_COD_SHARE:.0%} of {ON_EXPOSURE}"
        yield f"Empty dates that get at least {least}, whatever the weights: {n_empty:,}."


def with_cape_cod(
    to_come: Blocks[Array], weights: dict[str, Floats], counts: BlockedCounts, context: Context
) -> tuple[Blocks[Array], dict[str, Floats]]:
    """Mix Cape Cod on exposure into a blend and its weights, by more the fewer complete dates there are.

    It has no weight if past origins can be replayed, or in a series that has a gap or whose exposure never changes.
    For steps of a month or more it still gives an empty date its reserve.
    """
    exposure = context.exposure
    if exposure is None:
        return to_come, weights
    stride = context.timeline.stride
    share = max(_CAPE_COD_SHARE * (1 - (counts.n_dates - counts.n_delays) // stride / FEWEST_REPLAYED), 0)
    is_served = _served(counts, exposure) if share else np.zeros(counts.shape[:2], bool)
    share *= bool(is_served.any())
    is_blank: Bools = np.zeros((1, 1), bool)
    is_empty = is_blank
    if context.timeline.step in MONTHS:
        is_blank = np.hstack(list(blank_horizons(counts, context.timeline)))
        is_empty = _unusually_empty(counts, context.timeline)
    if not (share or is_empty.any()):
        return to_come, weights
    shape = counts.shape[:2]
    sums = np.concatenate(counts.map(development_sums, counts.n_dates), axis=-1)
    totals = counts.totals[::-1].reshape(-1, *shape)
    has_begun = context.is_listed | ~before_start(counts.totals, context.timeline.has_long_steps)
    if share:  # the others' totals or exposure say too little to set the line's loss ratios
        has_begun = has_begun & (is_served.ravel() | is_empty.any(axis=0))
    by_horizon = np.where(has_begun, by_series(exposure, counts), np.nan)[::-1].reshape(totals.shape)
    is_blank = np.broadcast_to(is_blank, (counts.max_delay, counts.n_series)).reshape(-1, *shape)
    cape_cod, explained = shrunk_toward_line(
        totals, sums.reshape(*sums.shape[:2], *shape), by_horizon, is_blank, stride
    )
    most = MOST_EXPLAINED * np.maximum(np.abs(explained), np.abs(totals).max(axis=0))

    def by_block(by_horizon: Array) -> Blocks[Array]:
        return counts.stored.cut(np.moveaxis(by_horizon.reshape(cape_cod.shape), 0, -1))

    is_empty = np.broadcast_to(is_empty, (counts.max_delay, counts.n_series))
    leaning = to_come.apply(
        _leaning, by_block(cape_cod.clip(-most, most)), counts.stored.cut(share * is_served), by_block(is_empty)
    )
    if not share:
        return leaning, weights
    shares = np.outer(share * is_served.any(axis=0), np.ones(counts.max_delay))
    return leaning, {name: (1 - shares) * each for name, each in weights.items()} | {ON_EXPOSURE: shares}
