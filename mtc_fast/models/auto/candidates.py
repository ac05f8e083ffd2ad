"""Rival predictions of what is still to come. Arrays are (horizon, series), and horizon 0 is the newest date."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.counts import ladder
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.nowcasting import LATE, NEARBY, OWN, TO_COME, Sums, mix_candidates
from mtc_fast.models.auto.senders import by_series
from mtc_fast.models.auto.tensor import SETTINGS, separate
from mtc_fast.models.factors import Components

_CORRECTIONS = ("own date", "nearby dates", "own delays")
NAMES = (
    "no correction",
    "pooled chain ladder",
    "chain ladder",
    *(f"{setting.name} MTC, {correction}" for setting in SETTINGS for correction in _CORRECTIONS),
)
#: What a user is told that each is.
FAMILIES = tuple("MTC" if "MTC" in name else name for name in NAMES)
# A chain ladder explodes where its base is near zero. It may predict at most this multiple of any MTC.
_LADDER_CAP = 3.0
# Each ratio of observed to modelled counts is drawn toward 1 by this share of its feature's mean: for a series' own
# date, its nearby dates, its late delays, and all its delays.
_OWN_PRIOR, _NEARBY_PRIOR, _LATE_PRIOR, _LEVEL_PRIOR = 0.01, 0.3, 1.0, 0.1
# A nearby date's weight falls to 1 / e in so many steps, times the root of the season.
_REACH = 2.0
# Corrections look at this many dates more than the chain ladder, so that the oldest horizon has neighbours too.
_EXTRA_DATES = 7
# A series has just begun if it has nothing on any complete date there, and so much on each date since it began.
_NEWCOMER_SIZE = 10.0


class Shared(NamedTuple):
    """What every block needs at one origin, beside its own rows of the location factor."""

    factors: Components  # with no location
    closeness: Floats  # (horizon, date)
    sums: Floats  # (model, sum, component): each component's, for each kind and horizon and then over all delays
    priors: Floats  # (model, OWN to LATE, horizon, feature)
    level_priors: Floats  # (model, feature)
    pooled_growth: Floats  # (horizon, feature)
    missed: Ints  # by feature

    @classmethod
    def of(cls, factors: Components, pooled: Counts, missed: Ints, season: int) -> "Shared":
        n_horizons, window = pooled.max_delay, ladder.usual_window(pooled.n_delays)
        n_dates = min(pooled.n_dates, window + _EXTRA_DATES)
        dates, arrived = factors.date[-n_dates:], pooled.arrived[-n_dates:]
        distances = np.abs(np.arange(n_dates)[::-1] - np.arange(n_horizons)[:, None])
        closeness, so_far = np.exp(-distances / (_REACH * np.sqrt(season))), dates * (arrived @ factors.delay)
        from_delay = (arrived[-window:].T @ dates[-window:] * factors.delay)[::-1].cumsum(axis=0)[::-1]
        to_come = (dates * (~arrived @ factors.delay))[: -n_horizons - 1 : -1]
        sums = np.concatenate(
            [so_far[: -n_horizons - 1 : -1], closeness @ so_far, from_delay[1:], to_come, from_delay[:1]]
        )
        sums, mean_series = (
            np.array(np.split(each, len(SETTINGS), axis=1))
            for each in (sums, factors.location.mean(axis=0) * factors.feature)
        )
        means = sums @ mean_series.transpose(0, 2, 1) + 1e-30
        by_kind = means[:, :-1].reshape(len(SETTINGS), TO_COME + 1, n_horizons, -1)
        typical = np.broadcast_to(by_kind[:, OWN].mean(axis=1, keepdims=True), by_kind[:, OWN].shape)
        priors = np.stack([_OWN_PRIOR * typical, _NEARBY_PRIOR * typical, _LATE_PRIOR * by_kind[:, LATE]], axis=1)
        ratios = ladder.development_ratios(
            ladder.by_feature(ladder.development_sums(pooled, window), pooled.n_features)
        )
        growth, rest = ladder.growth_to_final(ratios) - 1, factors._replace(location=factors.location[:0])
        return cls(rest, closeness, sums, priors, _LEVEL_PRIOR * means[:, -1], growth, missed)


class Predicted(NamedTuple):
    values: Array  # (mix, horizon, series)
    overdue: Floats | float  # what missed releases would have brought
    arriving: Floats | float  # the part of that which is expected within max_delay


def _overdue(counts: Counts, model: Components, missed: Ints) -> tuple[Floats, Floats]:
    n_dates, max_delay = counts.n_dates, counts.max_delay
    overdue = np.zeros((max_delay, counts.n_series))
    for back in range(min(int(missed.max()), max_delay)):
        expected = model.over_delays(n_dates - max_delay, np.eye(max_delay, max_delay + 1, -back)[::-1])[::-1]
        expected[back:] -= counts.layers.lumps.read(counts.arrivals(n_dates - 1 - back)[: max_delay - back])
        overdue += expected * (missed > back)
    overdue = overdue.clip(min=0)
    # With nothing else known, a silence outlasts n steps with a chance proportional to 1 / n.
    steps_left = max_delay - np.arange(max_delay)[:, None]
    return overdue, overdue * steps_left / (missed + steps_left)


def _sums(recent: Counts, totals: Floats, added: Floats | None, location: Floats, shared: Shared) -> Sums:
    """``added`` is what the ``totals`` lack for unknown cells and missed releases."""
    n_horizons, n_series, ladder_dates = (
        recent.max_delay,
        recent.n_series,
        recent.last(ladder.usual_window(recent.n_delays)),
    )
    by_delay = ladder_dates.sums(ladder_dates.columns[1], recent.n_delays)
    own_ratios = ladder.development_ratios(ladder.sums_from_margins(ladder_dates, by_delay, totals))
    if recent.layers.lumps.parts:
        by_delay -= ladder_dates.layers.lumps.sum_columns(ladder_dates.columns[1], recent.n_delays)
    totals = np.maximum(totals if added is None else totals + added, 0.0)
    observed, from_delay = (
        np.empty((LATE + 1, n_horizons, n_series)),
        np.triu(np.ones((recent.n_delays,) * 2)) @ by_delay,
    )
    observed[OWN] = totals[: -n_horizons - 1 : -1]
    np.matmul(shared.closeness, totals, out=observed[NEARBY])
    np.maximum(from_delay[1:], 0.0, out=observed[LATE])
    rows = np.einsum("lr,fr->rlf", location, shared.factors.feature).reshape(len(SETTINGS), -1, n_series)
    modelled, prior = shared.sums @ rows, np.tile(shared.level_priors, recent.n_locations)
    levels = (from_delay[0].clip(min=0) + prior) / (modelled[:, -1] + prior)
    return Sums(observed, modelled, shared.priors, levels, ladder.growth_to_final(own_ratios) - 1, shared.pooled_growth)


def _newcomers(totals: Floats, n_horizons: int) -> Ints:
    """The series that have just begun. To the models their earlier dates are zeros, and so they seem small."""
    unseen = np.flatnonzero(~totals[:-n_horizons].any(axis=0))
    begun = np.logical_or.accumulate(totals[-n_horizons:, unseen] != 0, axis=0).sum(axis=0)
    return unseen[totals[-n_horizons:, unseen].sum(axis=0) >= _NEWCOMER_SIZE * begun.clip(min=1)]


def predict(counts: Counts, location: Floats, missed: Ints, shared: Shared, weights: Floats) -> Predicted:
    """Mixes of one block's candidates, by ``weights`` (mix, horizon, feature, candidate). ``missed`` is by location."""
    recent, n_horizons = counts.last(shared.closeness.shape[1]), counts.max_delay
    totals, added, overdue = recent.totals, None, (0.0, 0.0)
    if recent.has_gaps:
        stiff = separate(shared.factors._replace(location=location, date=shared.factors.date[-recent.n_dates :]))[-1]
        added = stiff.in_unknown_cells(recent, 0)
        if missed.any() or shared.missed.any():
            overdue = _overdue(recent, stiff, by_series(shared.missed, missed))
            added[-n_horizons:] += overdue[0][::-1]
    sums, values = (
        _sums(recent, totals, added, location, shared),
        np.empty((len(weights), n_horizons, counts.n_series), np.float32),
    )
    mix_candidates(sums, _LADDER_CAP, weights, values)
    if (new := _newcomers(totals, n_horizons)).size:
        own, growth = sums.observed[OWN][:, new], shared.pooled_growth[:, new % counts.n_features]
        values[..., new] = np.where(own > 0, own * growth, values[..., new])
    return Predicted(values, *overdue)
