"""Rival predictions of what is still to come. Arrays are (horizon, series), and horizon 0 is the newest date."""

from collections.abc import Sequence

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.counts import ladder
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.kernels.auto import candidates as kernels
from mtc_fast.kernels.auto.candidates import LATE, N_CANDIDATES, N_MODELS, NEARBY, OWN, RANK, TO_COME, Settings, Shared
from mtc_fast.kernels.host import LANES
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.models.auto.panel import Panel
from mtc_fast.models.auto.tensor import SETTINGS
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
# Each such mean counts as at least this share of what is to come, to bound the ratios where a model expects nothing.
_LEAST_KNOWN = 0.5
# A nearby date's weight falls to 1 / e in so many steps, times the root of the season.
_REACH = 2.0
# Corrections look at this many dates more than the chain ladder, so that the oldest horizon has neighbours too.
_EXTRA_DATES = 7
# A series has just begun if it has nothing on any complete date there, and so much on each date since it began.
_NEWCOMER_SIZE = 10.0
# A silence outlasts n steps with a chance that falls as this power of n: most end at once, and a few last for months.
_SILENCE_TAIL = 0.7


def n_recent(shape: Shaped) -> int:
    """The dates that a prediction looks at."""
    return ladder.usual_window(shape.n_delays) + _EXTRA_DATES


def _model_sums(date: Floats, delay: Floats, settings: Settings) -> Floats:
    """(origin, sum, component), in the kernel's order of sums. ``date`` is by horizon."""
    horizons, n_horizons = np.arange(date.shape[1]), delay.shape[1] - 1
    arrived = horizons[:, None] >= np.arange(n_horizons + 1)
    so_far = date * (arrived @ delay)
    closeness = settings.nearness ** np.abs(horizons - horizons[:n_horizons, None])
    by_delay = (arrived.T * (horizons < settings.ladder_window)) @ date * delay
    from_delay = by_delay[:, ::-1].cumsum(axis=1)[:, ::-1]
    to_come = date[:, :n_horizons] * (~arrived[:n_horizons] @ delay)
    return np.concatenate(
        [so_far[:, :n_horizons], closeness @ so_far, from_delay[:, 1:], to_come, from_delay[:, :1]], axis=1
    )


def _priors(sums: Floats, mean_series: Floats) -> Floats:
    """(origin, feature, model, sum): each a share of the model's sum for a feature's mean location."""
    n_horizons = sums.shape[1] // 4
    by_model = [each.reshape(*each.shape[:2], N_MODELS, RANK).swapaxes(1, 2) for each in (mean_series, sums)]
    priors = np.ascontiguousarray((by_model[0] @ by_model[1].swapaxes(2, 3)).swapaxes(1, 2))
    own, nearby, late, to_come = (
        priors[..., kind * n_horizons : (kind + 1) * n_horizons] for kind in (OWN, NEARBY, LATE, TO_COME)
    )
    least = _LEAST_KNOWN * to_come
    typical = np.maximum(own, least).mean(axis=-1, keepdims=True)
    own[:], nearby[:], late[:] = _OWN_PRIOR * typical, _NEARBY_PRIOR * typical, _LATE_PRIOR * np.maximum(late, least)
    priors[..., -1] = _LEVEL_PRIOR * np.maximum(priors[..., -1], least[..., 0])
    return priors + 1e-30


def _pooled_growth(panel: Panel, origins: range, window: int) -> Floats:
    """(origin, feature, horizon)."""
    ages = np.subtract.outer(origins, np.arange(1, panel.pooled.n_dates + 1))
    delays = np.arange(1, panel.pooled.n_delays)
    counted = (delays[:, None, None] <= ages) & (ages < window)
    sums = counted @ panel.pairs.swapaxes(1, 2)
    return np.moveaxis(ladder.growth_to_final(ladder.development_ratios(sums)) - 1, 0, 2).copy()


def shared_at(
    origins: range, models: Sequence[Components], panel: Panel, missed: Ints, season: int
) -> tuple[Shared, Settings]:
    """``missed`` is (origin, feature)."""
    nearness = float(np.exp(-1 / (_REACH * season**0.5)))
    settings = Settings(
        ladder.usual_window(panel.pooled.n_delays), nearness, _LADDER_CAP, _NEWCOMER_SIZE, _SILENCE_TAIL
    )
    feature, delay = (np.array([getattr(model, name) for model in models]) for name in ("feature", "delay"))
    date = np.zeros((len(models), n_recent(panel.pooled), N_MODELS * RANK))
    for by_horizon, model in zip(date, models, strict=True):
        by_horizon[: len(model.date)] = model.date[::-1][: len(by_horizon)]
    sums = _model_sums(date, delay, settings)
    mean_locations = np.array([model.location.mean(axis=0) for model in models])
    priors = _priors(sums, mean_locations[:, None] * feature)
    growth = _pooled_growth(panel, origins, settings.ladder_window)
    padded = np.zeros((len(models), N_MODELS * RANK, sums.shape[1] + -sums.shape[1] % (2 * LANES)), np.float32)
    padded[..., : sums.shape[1]] = sums.swapaxes(1, 2)
    return Shared(feature, date, delay, padded, priors, growth, missed.copy()), settings


def predict(
    counts: Counts, location: Floats, missed: Ints, shared: Shared, settings: Settings, weights: Floats | None = None
) -> Array:
    """(origin, kind, horizon, series), at the counts' last origins. ``location`` and ``missed`` are (location, origin).

    With ``weights`` (origin, feature, horizon, candidate) the one kind is their blend. Without, the kinds are the
    candidates, and then what missed releases would have brought.
    """
    n_origins = len(shared.sums)
    n_kinds = N_CANDIDATES + 1 if weights is None else 1
    out = np.empty((n_origins, n_kinds, counts.max_delay, counts.n_series), np.float32)
    own = np.ascontiguousarray(location), np.ascontiguousarray(missed)
    for first, cells, marks in counts.last(n_recent(counts) + n_origins - 1).strips():
        n_blocks = count_blocks(8 * len(cells) * shared.sums.size, len(cells) // 16)
        kernels.predict(
            n_blocks,
            cells,
            marks,
            first,
            *own,
            shared,
            settings,
            np.zeros((0,) * 4) if weights is None else weights,
            out,
        )
    return out
