"""The arithmetic of the chain ladder."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN

# Dates beyond the chain ladder's window that count as recent, so that the oldest incomplete one has some before it.
_EXTRA_DATES = 7
# A smaller share of a date says nothing of its final total.
_TELLING_SHARE = 1e-3


def recent_dates(n_delays: int) -> int:
    return usual_window(n_delays) + _EXTRA_DATES


def usual_window(n_delays: int) -> int:
    """The dates from which ratios are taken: enough to see the longest delay several times."""
    return 3 * n_delays // 2


class Averaging(NamedTuple):
    """Which ratios are averaged, and which averages are overruled."""

    n_dates: int  # the latest
    used: Bools | None  # (date among those, delay), or None for all
    selected: Mapping[int, float]  # by delay

    def ratios(self, sums: Floats) -> Floats:
        ratios = development_ratios(sums)
        for delay, ratio in self.selected.items():
            ratios[delay] = ratio
        return ratios


def development_sums(counts: Counts, window: int, used: Bools | None = None) -> Floats:
    """(3, delay from 1 up, series): over the last dates, the running totals before each delay and what it added.

    The third is the total of the date that this delay reaches next. ``used`` is as in `Averaging`.
    """
    recent = counts.last(window)
    by_delay = recent.sums(recent.columns[1], recent.n_delays)
    sums = np.empty((3, counts.max_delay, counts.n_series))
    sums[2] = recent.last(counts.max_delay).totals[::-1]
    # What came before delay k, on the dates that have reached it, is all that came before it less the k newest totals.
    sums[0] = by_delay[:-1] - sums[2]
    sums[1] = by_delay[1:]
    for delay in range(1, recent.max_delay):
        sums[0, delay] += sums[0, delay - 1]
    if used is not None:
        sums[:2] = _certain_sums(recent, np.arange(recent.n_series), used)
    elif recent.has_gaps:
        spoiled = np.unique(recent.layers.gaps.cells()[0])
        sums[:2, :, spoiled] = _certain_sums(recent, spoiled, recent.arrived[:, 1:])
    return sums


def _certain_sums(recent: Counts, series: Ints, used: Bools) -> Floats:
    """The first two `development_sums` of some series, without the pairs of delays that a gap makes uncertain."""
    sums = np.zeros((2, recent.max_delay, series.size))
    for dates, cells, marks in recent.slabs() if series.size else ():
        own_marks = marks[:, :, series] if recent.has_gaps else marks
        before, added, usable = development_pairs(cells[:, :, series], own_marks, used[dates])
        sums += [(before * usable).sum(axis=0), (added * usable).sum(axis=0)]
    return sums


def development_pairs(cells: Floats, marks: Floats, used: Bools) -> tuple[Floats, Floats, Bools]:
    """(date, delay from 1 up, series): the running total before, what was added, and whether both count and are
    certain.
    """
    certain = ~np.logical_or.accumulate(marks == UNKNOWN, axis=1) & (marks == 0)
    return cells[:, :-1].cumsum(axis=1), cells[:, 1:], used[:, :, None] & certain[:, 1:]


def by_feature(sums: Floats, n_features: int) -> Floats:
    """Development sums that all locations share."""
    return np.einsum("...lf->...f", sums.reshape(*sums.shape[:-1], -1, n_features))


def development_ratios(sums: Floats) -> Floats:
    """Volume-weighted, from `development_sums`. With no volume, a ratio is 1.

    A negative volume counts only where totals begin below zero, the latest dates' too, and change sign on their way.
    """
    before, added, latest = sums
    # Money that has cancelled out leaves rounding behind, which is no volume.
    least = 1e-9 * np.abs(added)
    ratios = np.divide(added, before, out=np.zeros_like(added), where=before > least)
    np.maximum(ratios + 1, 0, out=ratios)
    if (latest[0] < 0).any():
        is_below_zero = np.logical_and.accumulate((before < -least) & (before <= latest / 2) & (latest < 0), axis=0)
        ratios[is_below_zero] = 1 + added[is_below_zero] / before[is_below_zero]
    return ratios


def _feature_sums(counts: Counts, window: int, used: Bools | None) -> Floats:
    return by_feature(development_sums(counts, window, used), counts.n_features)


def pooled_sums(counts: BlockedCounts, window: int, used: Bools | None = None) -> Floats:
    """`development_sums` by feature."""
    return np.sum(counts.map(_feature_sums, window, used), axis=0)


def growth_to_final(ratios: Floats) -> Floats:
    """(horizon, series): the ratio of the final total to the running one."""
    growth = ratios.copy()
    for horizon in range(len(ratios) - 2, -1, -1):  # many times faster than accumulate along this axis
        growth[horizon] *= growth[horizon + 1]
    return growth


def developed(totals: Floats, ratios: Floats) -> Floats:
    """(horizon, series): what is still to come on the last dates of ``totals``.

    A negative total is no volume, unless that is the usual sign at its age.
    """
    latest = totals[::-1][: len(ratios)]
    growth = growth_to_final(ratios)
    return np.where((latest < 0) == (growth < 0), latest, 0.0) * (growth - 1)


def completion(ratios: Floats, n_horizons: int) -> Floats:
    """(horizon, series): the share of a final total that is known. Where the ratios wipe a total out, it is 1."""
    known = np.ones((n_horizons, *ratios.shape[1:]))
    growth = growth_to_final(ratios)
    np.divide(1.0, growth, out=known[: len(ratios)], where=growth != 0)
    return known


def cape_cod_sums(
    totals: Floats, exposure: Floats, known: Floats, decay: float, n_horizons: int
) -> tuple[Floats, Floats]:
    """(horizon, series): the losses and the used-up exposure around each date.

    Dates of unknown exposure are left out.
    """
    closeness = decay ** np.abs(np.subtract.outer(np.arange(n_horizons), np.arange(len(totals))))
    losses = np.where(np.isnan(exposure), 0.0, totals)
    return np.tensordot(closeness, losses, 1), np.tensordot(closeness, np.nan_to_num(exposure) * known, 1)


def run_off(latest: Floats, to_come: Array, ratios: Floats) -> Floats:
    """(future step, horizon, series): what is to come, spread over the delays that are left.

    Each gets its usual share of the final total. Whatever those leave over is spread by their sizes.
    """
    n_horizons = len(ratios)
    shares = np.diff(completion(ratios, n_horizons + 1), axis=0)
    amounts = np.zeros((n_horizons, *to_come.shape))
    for horizon in range(n_horizons):
        usual = shares[horizon:] * (latest[horizon] + to_come[horizon])
        sizes = np.abs(shares[horizon:])
        sizes[0] += ~sizes.any(axis=0)
        amounts[: len(usual), horizon] = usual + (to_come[horizon] - usual.sum(axis=0)) * sizes / sizes.sum(axis=0)
    return amounts


def implied_ratios(counts: Counts, to_come: Array, by_feature: Floats) -> Floats:
    """(delay, series): those of the recent dates, once what is to come has been spread as ``by_feature`` would."""
    recent = counts.last(usual_window(counts.n_delays))
    by_delay = recent.sums(recent.columns[1], recent.n_delays)
    usual = np.tile(by_feature, counts.n_locations)
    shares = np.abs(shares_by_delay(usual)) + np.finfo(np.float32).eps
    for horizon, amount in enumerate(to_come):
        by_delay[horizon + 1 :] += amount * shares[horizon + 1 :] / shares[horizon + 1 :].sum(axis=0)
    running = by_delay.cumsum(axis=0)[:-1]
    return np.where(running > 0, development_ratios(np.array([running, by_delay[1:], running])), usual)


def shares_by_delay(ratios: Floats) -> Floats:
    """(delay, series): the share of a final total that arrives at each."""
    growth = growth_to_final(ratios)
    completion = np.divide(1.0, growth, out=np.zeros_like(growth), where=growth > 0)
    return np.diff(completion, axis=0, prepend=0.0, append=1.0)


def shares_in_gaps(ratios: Floats, counts: Counts) -> tuple[Floats, Floats]:
    """(date, series): the usual share of a final total that lies in known cells, and in unknown ones.

    The ratios may be by feature.
    """
    shares = np.tile(shares_by_delay(ratios), counts.n_series // ratios.shape[1])
    known, unknown = np.empty((2, counts.n_dates, counts.n_series))
    for dates, _, gaps in counts.slabs():
        unknown[dates] = (shares * (gaps == UNKNOWN)).sum(axis=1)
        known[dates] = counts.arrived[dates] @ shares - unknown[dates]
    return known, unknown


def final_totals(totals: Floats, known: Floats) -> Floats:
    """(date, series), from the share that is known. A date with none takes the nearest earlier one's that has some."""
    telling = known > _TELLING_SHARE
    finals = np.divide(totals, known, out=np.zeros_like(known), where=telling)
    sources = np.maximum.accumulate(np.where(telling, np.arange(len(known))[:, None], telling.argmax(axis=0)))
    return np.take_along_axis(finals, sources, axis=0)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """(date, series): unknown cells, as their usual share of their date's final total."""
    known, unknown = shares_in_gaps(ratios, counts)
    return final_totals(counts.totals, known) * unknown
