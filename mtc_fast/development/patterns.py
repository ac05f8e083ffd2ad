"""Development patterns: the share of a total that is known, and what is still to come, from development ratios."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import development_ratios, usual_window


def growth_to_final(ratios: Floats) -> Floats:
    """Give the age-to-ultimate factors (horizon, series): the ratios of the final total to the running one."""
    growth = ratios.copy()
    for horizon in range(len(ratios) - 2, -1, -1):  # many times faster than accumulate along this axis
        growth[horizon] *= growth[horizon + 1]
    return growth


def developed(totals: Floats, ratios: Floats) -> Floats:
    """Give the chain ladder's amounts to come (horizon, series), for the last dates of ``totals``.

    A total develops only if it has the usual sign at its age, so a negative one usually gets nothing.
    """
    latest = totals[::-1][: len(ratios)]
    growth = growth_to_final(ratios)
    return np.where((latest < 0) == (growth < 0), latest, 0.0) * (growth - 1)


def completion(ratios: Floats, n_horizons: int) -> Floats:
    """Give the share (horizon, series) of a final total that is known. Where the ratios wipe a total out, it is 1."""
    known = np.ones((n_horizons, *ratios.shape[1:]))
    growth = growth_to_final(ratios)
    np.divide(1.0, growth, out=known[: len(ratios)], where=growth != 0)
    return known


def run_off(latest: Floats, to_come: Array, known: Floats) -> Floats:
    """Spread what is to come over the delays that are left, as (future step, horizon, series).

    ``known`` is the share of a final total by each delay, the last being 1. Each delay gets its usual share. Any
    remainder is spread in proportion to the absolute shares.
    """
    shares = np.diff(known, axis=0)
    n_horizons = len(shares)
    amounts = np.zeros((n_horizons, *to_come.shape))
    for horizon in range(n_horizons):
        usual = shares[horizon:] * (latest[horizon] + to_come[horizon])
        sizes = np.abs(shares[horizon:])
        sizes[0] += ~sizes.any(axis=0)
        amounts[: len(usual), horizon] = usual + (to_come[horizon] - usual.sum(axis=0)) * sizes / sizes.sum(axis=0)
    return amounts


def implied_ratios(counts: Counts, to_come: Array, by_feature: Floats) -> Floats:
    """Give the development ratios (delay, series) that the recent dates have once ``to_come`` has arrived.

    It is spread over the delays that are left by the ratios ``by_feature``.
    """
    recent = counts.last(usual_window(counts.n_delays))
    by_delay = recent.sums(recent.columns[1], recent.n_delays)
    usual = np.tile(by_feature, counts.n_locations)
    shares = np.abs(shares_by_delay(usual)) + np.finfo(np.float32).eps
    for horizon, amount in enumerate(to_come):
        by_delay[horizon + 1 :] += amount * shares[horizon + 1 :] / shares[horizon + 1 :].sum(axis=0)
    running = by_delay.cumsum(axis=0)[:-1]
    return np.where(running > 0, development_ratios(np.array([running, by_delay[1:], running])), usual)


def shares_by_delay(ratios: Floats) -> Floats:
    """Give the share (delay, series) of a final total that arrives at each delay."""
    growth = growth_to_final(ratios)
    completion = np.divide(1.0, growth, out=np.zeros_like(growth), where=growth > 0)
    return np.diff(completion, axis=0, prepend=0.0, append=1.0)
