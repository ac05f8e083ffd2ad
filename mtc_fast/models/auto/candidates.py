"""Rival predictions of what is still to come. Arrays are (horizon, series), and horizon 0 is the newest date."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.tensor import SETTINGS
from mtc_fast.models.factors import Components
from mtc_fast.models.ladder import developed, development_ratios, development_sums
from mtc_fast.tensors.products import column_sums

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


class Candidates(NamedTuple):
    values: Floats  # (candidate, horizon, series)
    overdue: Floats  # what missed releases would have brought
    arriving: Floats  # the part of that which is expected within max_delay


def _overdue(repaired: Repaired, model: Components) -> tuple[Floats, Floats]:
    counts, missed = repaired.counts, repaired.missed_by_series
    n_dates, max_delay = counts.n_dates, counts.max_delay
    overdue = np.zeros((max_delay, counts.n_series))
    if not missed.any():
        return overdue, overdue
    for back in range(min(missed.max(), max_delay)):
        expected = model.over_delays(n_dates - max_delay, np.eye(max_delay, max_delay + 1, -back)[::-1])[::-1]
        expected[back:] -= counts.layers.lumps.read(counts.arrivals(n_dates - 1 - back)[: max_delay - back])
        overdue += expected * (missed > back)
    overdue = overdue.clip(min=0)
    # With nothing else known, a silence outlasts n steps with a chance proportional to 1 / n.
    steps_left = max_delay - np.arange(max_delay)[:, None]
    return overdue, overdue * steps_left / (missed + steps_left)


def _feature_means(values: Floats, n_features: int) -> Floats:
    """For each series, the mean over the locations of its feature. It is the yardstick for what is small."""
    means = values.reshape(*values.shape[:-1], -1, n_features).mean(axis=-2)
    return np.tile(means + 1e-100, values.shape[-1] // n_features)


def _corrected(counts: Counts, model: Components, totals: Floats, by_delay: Floats, season: int) -> list[Floats]:
    """The model's remainder, scaled by how each series has departed from the model so far.

    ``totals`` (date, series) and ``by_delay`` (delay, series) both cover the same latest dates.
    """
    n_features, max_delay, first = counts.n_features, counts.max_delay, counts.n_dates - len(totals)
    arrived = counts.arrived[first:]
    remainder, modelled = model.unreported(counts)[::-1], model.over_delays(first, arrived)
    typical = _feature_means(modelled[-max_delay:].mean(axis=0), n_features)
    own = (totals[: -max_delay - 1 : -1] + 0.01 * typical) / (modelled[: -max_delay - 1 : -1] + 0.01 * typical)
    distances = np.abs(np.arange(len(totals))[::-1] - np.arange(max_delay)[:, None])
    closeness = np.exp(-distances / (2 * np.sqrt(season)))
    nearby = remainder * (closeness @ totals + 0.3 * typical) / (closeness @ modelled + 0.3 * typical)
    # Row k of these is all that came, or was modelled to come, at delay k or later.
    observed = by_delay[::-1].cumsum(axis=0)[::-1].clip(min=0)
    sums = (arrived.T @ model.date[first:] * model.delay)[::-1].cumsum(axis=0)[::-1]
    expected = column_sums(model.location, model.feature, sums)
    prior = _feature_means(expected, n_features)
    late = (observed[1:] + prior[1:]) / (
        expected[1:] * (observed[0] + 0.1 * prior[0]) / (expected[0] + 0.1 * prior[0]) + prior[1:]
    )
    return [remainder * own, nearby, nearby * late]


def predict(repaired: Repaired, models: list[Components]) -> Candidates:
    counts = repaired.counts
    n_dates, max_delay = counts.n_dates, counts.max_delay
    first = max(0, n_dates - (3 * max_delay // 2 + 8))
    overdue, arriving = _overdue(repaired, models[-1])
    totals = counts.totals[first:] + models[-1].in_unknown_cells(counts, first)
    totals[-max_delay:] += overdue[::-1]
    dates, delays = counts.columns
    by_delay = counts.layers.observed.sum_columns(np.where(dates >= first, delays, -1), max_delay + 1)
    tensors = [
        each for model in models for each in _corrected(counts, model, totals.clip(min=0), by_delay, repaired.season)
    ]
    sums, cap = development_sums(counts, 3 * (max_delay + 1) // 2), _LADDER_CAP * np.maximum.reduce(tensors)
    ladders = [np.minimum(developed(totals, development_ratios(sums, pool)), cap) for pool in (counts.n_features, None)]
    return Candidates(np.stack([np.zeros_like(cap), *ladders, *tensors]), overdue, arriving)
