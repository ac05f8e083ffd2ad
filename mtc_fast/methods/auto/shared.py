"""The quantities that the candidates of all locations share at each origin. Horizon 0 is the newest date."""

from collections.abc import Sequence

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.development.cape_cod import loss_ratios
from mtc_fast.development.patterns import growth_to_final
from mtc_fast.development.ratios import blank_ages, development_ratios, recent_dates, usual_window, with_lent_sums
from mtc_fast.kernels.auto.tiles import ALL_DELAYS, LATE, NEARBY, RANK, TO_COME, Shared
from mtc_fast.kernels.lanes import SLIGHT, along_lanes
from mtc_fast.methods.auto.origins import Origins
from mtc_fast.methods.auto.summary import Summary
from mtc_fast.methods.auto.tensor import CpModel
from mtc_fast.screening.missed import most_missed

# Credibility: a ratio of observed to modelled counts on nearby dates is drawn toward 1 by this share of a mean date.
_NEARBY_PRIOR = 0.3
# A nearby date's weight falls to 1 / e in this many steps, times the square root of the season.
_REACH = 2.2
# Cape Cod has no model to carry the level, and so looks further.
_CAPE_COD_REACH = 3.5
# A date's weight in a location's share of its feature falls by e to this power over the recent dates.
_FORGETTING = 4.0
# Pooled ratios are taken over this many of the chain ladder's usual windows.
_POOLED_WINDOWS = 2
# Rates are in float32, so amounts that cancel may leave this share of them. Such a volume counts as zero.
_SINGLE_ROUNDING = 1e-5
# A jump's adjustment is halved where the known share has this coefficient of variation, over _SHARE_DATES dates.
_WILD_SHARE = 0.25
_SHARE_DATES = 30
# The chance that a run of missed releases outlasts n steps falls as a power of n (a Pareto tail).
# The first exponent is for a series or a location, and the second for a whole feature.
# Most runs end at once, but a whole feed may halt for months.
_OUTAGE_TAILS = (1.4, 0.75)


def _model_sums(date: Floats, delay: Floats, nearness: float, window: int) -> Floats:
    """Give each component's sums over dates and delays (origin, sum, horizon, component), from NEARBY to ALL_DELAYS.

    ``date`` is the date factor by horizon.
    """
    horizons = np.arange(date.shape[1])
    n_horizons = delay.shape[1] - 1
    arrived = horizons[:, None] >= np.arange(n_horizons + 1)
    by_delay = (arrived.T * (horizons < window)) @ date * delay
    from_delay = by_delay[:, ::-1].cumsum(axis=1)[:, ::-1]
    sums = np.empty((len(date), ALL_DELAYS + 1, n_horizons, RANK))
    sums[:, NEARBY] = nearness ** np.abs(horizons - horizons[:n_horizons, None]) @ (date * (arrived @ delay))
    sums[:, LATE] = from_delay[:, 1:]
    sums[:, TO_COME] = date[:, :n_horizons] * (~arrived[:n_horizons] @ delay)
    sums[:, ALL_DELAYS] = from_delay[:, :1]
    return sums


def _priors(sums: Floats, date: Floats, delay: Floats, mean_series: Floats) -> Floats:
    """Give the prior counts (origin, sum, horizon, feature), from the model's sums for a feature's mean location."""
    by_component = sums.copy()
    mean_date = date[:, : sums.shape[2]].mean(axis=1) * delay.sum(axis=1)
    by_component[:, NEARBY] = _NEARBY_PRIOR * mean_date[:, None]
    by_component[:, LATE] += sums[:, TO_COME]
    return by_component @ mean_series.swapaxes(1, 2)[:, None] + SLIGHT


def _pooled_ratios(summary: Summary, origins: Origins, window: int) -> tuple[Floats, Bools]:
    """Give the pooled development ratios (origin, horizon, feature), and whether nothing is ever known at each age."""
    sums = summary.sums
    delays = np.arange(1, sums.pairs.shape[2] + 1)
    running = np.pad(sums.pairs.cumsum(axis=1), [(0, 0), (1, 0), (0, 0), (0, 0)])  # over the dates before each
    firsts = (origins.n_dates - window).clip(min=0)
    stops = np.maximum(origins.n_dates - delays[:, None], firsts)
    before, added = running[:, stops, delays[:, None] - 1] - running[:, firsts, delays[:, None] - 1]
    latest = sums.running[(origins.n_dates - delays[:, None]).clip(min=0), delays[:, None] - 1]
    before *= np.abs(before) > _SINGLE_ROUNDING * np.abs(added)
    by_origin = np.array([before, added, latest])
    return development_ratios(with_lent_sums(by_origin)).swapaxes(0, 1), blank_ages(by_origin).swapaxes(0, 1)


def _steadiness(summary: Summary, origins: Origins) -> Floats:
    """Rate from 0 to 1 how steady the known share at each age has been, as (origin, horizon, feature).

    It falls with the variance of that share over recent complete dates, and is 0 where they had nothing at that age.
    """
    moments = summary.sums.moments
    ages = np.subtract.outer(origins.n_dates, np.arange(1, moments.shape[1] + 1)) - moments.shape[2]
    counted = (ages >= 0) & (ages < _SHARE_DATES)
    own, mixed, final = np.moveaxis(np.tensordot(counted, moments, (1, 1)), 1, 0)
    relative_variance = (own / (np.abs(mixed) + TINY) * (final / (np.abs(mixed) + TINY)) - 1).clip(0, 1 / SLIGHT)
    return (mixed != 0) / (1 + (relative_variance / _WILD_SHARE**2) ** 2)


def _per_count(
    summary: Summary, origins: Origins, ratios: Floats, is_blank: Bools, nearness: float, memory: Floats
) -> Floats:
    """Give what is to come of each feature for each of its recent and prior counts, as (origin, horizon, feature).

    A date's final total lies between its own chain ladder estimate and that of the nearby dates, by how much has come.
    """
    n_horizons = ratios.shape[1]
    horizons = np.arange(memory.size)
    dates = np.subtract.outer(origins.n_dates, horizons + 1)
    exists = (dates >= 0)[..., None]
    totals = summary.sums.completed[dates.clip(min=0), horizons.clip(max=n_horizons)].clip(min=0) * exists
    growth = growth_to_final(ratios.swapaxes(0, 1)).swapaxes(0, 1)
    known = ~is_blank / growth.clip(min=1)
    all_known = np.concatenate([known, np.ones_like(totals[:, n_horizons:])], axis=1) * exists
    nearby = loss_ratios(totals.swapaxes(0, 1), np.ones(1), all_known.swapaxes(0, 1), nearness, n_horizons)
    nearby = np.nan_to_num(nearby.swapaxes(0, 1))
    prior = summary.noise_floor + _NEARBY_PRIOR * nearby * (1 - known)
    finals = nearby * (totals[:, :n_horizons] + prior) / (nearby * known + prior + TINY)
    recent = memory @ totals + summary.noise_floor * summary.sizes.size
    return finals * np.where(is_blank, 1, (growth - 1) * known) / (recent[:, None] + TINY)


def _chances(n_horizons: int) -> Floats:
    """Give the chance that a run of missed releases ends before a date is past ``max_delay``.

    It is (whether the whole feature has missed them, releases missed, horizon).
    """
    n_missed = np.arange(most_missed(n_horizons) + 1)[:, None]
    steps_left = n_horizons - np.arange(n_horizons)
    return 1 - (n_missed / (n_missed + steps_left)) ** np.reshape(_OUTAGE_TAILS, (-1, 1, 1))


def shared_by_locations(models: Sequence[CpModel], summary: Summary, origins: Origins) -> Shared:
    """Compute all that the candidates' kernel needs at each origin and that does not depend on the location."""
    n_delays = summary.counts.n_delays
    root_of_season = np.sqrt(summary.context.season)
    nearness = float(np.exp(-1 / (_REACH * root_of_season)))
    window = usual_window(n_delays)
    n_recent = recent_dates(n_delays)
    memory = np.power(1 - _FORGETTING / n_recent, np.arange(n_recent), dtype=np.float64)

    feature = np.array([model.factors.feature for model in models])
    delay = np.array([model.factors.delay for model in models])
    date = np.zeros((len(models), n_recent, RANK))
    for origin, model in enumerate(models):
        newest_first = model.factors.date[::-1][:n_recent]
        date[origin, : len(newest_first)] = newest_first
    mean_location = np.array([model.factors.location.sum(axis=0) for model in models]) / summary.counts.n_locations
    mean_series = mean_location[:, None] * feature
    sums = _model_sums(date, delay, nearness, window)
    ratios, is_blank = _pooled_ratios(summary, origins, _POOLED_WINDOWS * window)
    return Shared(
        ages=np.ascontiguousarray(origins.ages),
        feature=along_lanes(feature.swapaxes(1, 2)),
        date=date.astype(np.float32),
        delay=delay.astype(np.float32),
        sums=sums.astype(np.float32),
        priors=along_lanes(_priors(sums, date, delay, mean_series)),
        ratios=along_lanes(ratios),
        is_blank=along_lanes(is_blank),
        steadiness=along_lanes(_steadiness(summary, origins)),
        per_count=along_lanes(_per_count(summary, origins, ratios, is_blank, nearness, memory)),
        chances=_chances(n_delays - 1).astype(np.float32),
        is_missed=along_lanes(summary.events.is_missed[summary.steps_at(origins.ages)]),
        noise_floor=along_lanes(summary.noise_floor[None]),
        smallest_changes=along_lanes(summary.events.smallest_changes[None]),
        sparsity=along_lanes(summary.sparsity[None]),
        trend=np.array([model.window.growth for model in models]),
        memory=memory,
        nearness=nearness,
        cape_cod_nearness=float(np.exp(-1 / (_CAPE_COD_REACH * root_of_season))),
        ladder_window=window,
        n_features=summary.counts.n_features,
    )
