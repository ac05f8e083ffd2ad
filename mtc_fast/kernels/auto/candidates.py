"""The candidates of docs/method.md and their blend, for the sixteen series of a tile at once."""

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.kernels.auto.sums import at_delay
from mtc_fast.kernels.auto.tiles import (
    ALL_DELAYS,
    CAPE_COD,
    CHANCE,
    CORRECTED_MODEL,
    DROP,
    JUMPED,
    LATE,
    N_AMOUNTS,
    N_CANDIDATES,
    NEARBY,
    NOTHING,
    OVERDUE,
    OWN_LADDER,
    POOLED_LADDER,
    RISE,
    SHARE_OF_TOTAL,
    SILENCE,
    SURGE,
    TO_COME,
    Room,
)
from mtc_fast.kernels.development import cape_cod_ratios, credible_ratio, over_nearby_dates
from mtc_fast.kernels.lanes import SLIGHT, LaneArray, Lanes, in_all_lanes
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.screening.jumps import find_ordinary

# Credibility: a series' own ratios start from this share of its largest date, developed as the pooled ones are. One
# whose counts come in lumps is then as little trusted as one with few counts.
_LADDER_PRIOR = 0.5
# A ratio explodes where its base is near zero, so a series may grow by at most this multiple of the pooled growth.
_MOST_GROWTH = 2.0
#: No candidate, and no blend, expects more to come than this multiple of what its series could explain.
MOST_EXPLAINED = 3.0
# A run of empty dates is no accident if its chance is less than this, at its feature's share of empty dates.
_NO_CHANCE = 1e-4


@helper
def growth_to_final(room: Room, pooled_ratios: LaneArray, few: Lanes, n_dates: int, window: int) -> None:
    """By the pooled development ratios, and by the series' own, which are drawn toward those."""
    largest = in_all_lanes(0)
    for horizon in range(len(room.whole)):
        largest = np.maximum(abs(room.whole[horizon]), largest)
    prior = few + _LADDER_PRIOR * largest + SLIGHT
    pooled = in_all_lanes(1)
    own = in_all_lanes(1)
    for horizon in range(len(room.own) - 1, -1, -1):
        ratio = pooled_ratios[horizon]
        before = at_delay(room.before, horizon + 1, n_dates, window)
        added = at_delay(room.added, horizon + 1, n_dates, window)
        credible = credible_ratio(before, added, prior, ratio)
        pooled *= ratio
        own *= np.where((before >= 0) & (pooled >= 0), credible, ratio)
        room.pooled[horizon] = pooled
        room.own[horizon] = np.minimum(own, _MOST_GROWTH * abs(pooled))


@helper
def find_blanks(room: Room, is_blank: LaneArray, few: Lanes, n_dates: int) -> None:
    """Mark the dates whose emptiness says nothing: at their age, nothing is ever known, or lately was not."""
    for horizon in range(len(room.own)):
        before = n_dates - 2 - horizon
        opened_late = (room.running[before, horizon] == 0) & (room.running[before, horizon + 1] > few)
        room.is_blank[horizon] = np.where(opened_late & (room.whole[horizon] == 0), 1, is_blank[horizon])


@helper
def set_jumps_aside(room: Room, steadiness: LaneArray, few: Lanes, sparsity: Lanes, n_dates: int) -> None:
    """Cut each total that has jumped up down to an ordinary one, and say what it would bring as a surge.

    A series that has only just begun is all jump. Where empty dates are common, it must have brought a few for each.
    A blank date has dropped with the date before it, if that is the second empty one.
    """
    n_horizons = len(room.own)
    recent = in_all_lanes(0)
    earlier = in_all_lanes(0)
    for horizon in range(len(room.whole)):
        room.totals[horizon] = room.whole[horizon]
        if horizon < n_horizons:
            recent += room.whole[horizon]
        else:
            earlier += abs(room.whole[horizon])
    has_begun = (earlier == 0) & (recent > few * sparsity * n_horizons)
    find_ordinary(room.whole, n_dates, room.pooled, np.where(has_begun, 0, few), room.totals)
    for horizon in range(n_horizons):
        total = room.whole[horizon]
        ordinary = np.where(room.is_blank[horizon] > 0, total, room.totals[horizon])
        closeness = np.minimum(total, ordinary) / (np.maximum(total, ordinary) + SLIGHT)
        clearness = (1 - closeness * closeness * closeness * closeness) * steadiness[horizon]
        drop = np.where(total < ordinary, 0 - clearness, 0)
        room.estimates[JUMPED, horizon] = np.where(total > ordinary, clearness, drop)
        room.estimates[SURGE, horizon] = total * (room.own[horizon] - 1)
        room.totals[horizon] = np.minimum(total, ordinary)
    for horizon in range(n_horizons - 2, -1, -1):
        has_stopped = (room.is_blank[horizon] > 0) & (room.whole[horizon + 1] == 0) & (room.whole[horizon + 2] == 0)
        older = room.estimates[JUMPED, horizon + 1]
        room.estimates[JUMPED, horizon] = np.where(has_stopped, older, room.estimates[JUMPED, horizon])


@helper
def _developable(room: Room, horizon: int) -> Lanes:
    """A total so far, unless its sign is not the usual one at its age."""
    total = room.totals[horizon]
    return np.where(total * room.pooled[horizon] > 0, total, 0)


@helper
def _known_share(room: Room, horizon: int) -> Lanes:
    known = in_all_lanes(1)
    if horizon < len(room.own):
        known = np.where(abs(room.own[horizon]) > SLIGHT, 1 / room.own[horizon], 1)
        known = np.where(room.is_blank[horizon] > 0, 0, known)
    return known


@helper
def cape_cod(room: Room, n_dates: int, trend: float, nearness: float) -> None:
    """The share still unknown, of a final total that lies between the date's own and that of the nearby dates."""
    size = 1.0
    for horizon in range(len(room.values)):
        room.values[horizon] = 0
        if horizon < n_dates:
            room.values[horizon] = size * _known_share(room, horizon)
        size /= trend
    cape_cod_ratios(room.totals, room.values, nearness, 0.0, room.volumes, room.nearby)
    size = 1.0
    for horizon in range(len(room.own)):
        expected = size * np.maximum(room.nearby[horizon], 0)
        unknown = 1 - _known_share(room, horizon)
        room.estimates[CAPE_COD, horizon] = unknown * (_developable(room, horizon) + unknown * expected)
        size /= trend


@helper
def chain_ladders(room: Room) -> None:
    """A ladder can make nothing of a date that is blank, and there repeats its total of the date before."""
    pooled_final = np.maximum(room.totals[len(room.own)], 0)
    own_final = pooled_final
    for horizon in range(len(room.own) - 1, -1, -1):
        total = _developable(room, horizon)
        is_blank = room.is_blank[horizon] > 0
        pooled_final = np.where(is_blank, pooled_final, total * room.pooled[horizon])
        own_final = np.where(is_blank, own_final, total * room.own[horizon])
        room.estimates[NOTHING, horizon] = 0
        room.estimates[POOLED_LADDER, horizon] = np.where(is_blank, pooled_final, total * (room.pooled[horizon] - 1))
        room.estimates[OWN_LADDER, horizon] = np.where(is_blank, own_final, total * (room.own[horizon] - 1))


@helper
def corrected_model(room: Room, priors: LaneArray, nearness: float, n_dates: int, window: int) -> None:
    """What the model has still to come, times ratios of observed to modelled counts."""
    n_horizons = len(room.own)
    for horizon in range(len(room.values)):
        room.values[horizon] = np.maximum(room.totals[horizon], 0)
    over_nearby_dates(room.values, nearness, room.nearby)
    late = in_all_lanes(0)
    for horizon in range(n_horizons - 1, -1, -1):
        late += at_delay(room.timely, horizon + 1, n_dates, window) + room.imputed[horizon + 1]
        room.values[horizon] = np.maximum(late, 0)
    all_delays = np.maximum(late + at_delay(room.timely, 0, n_dates, window) + room.imputed[0], 0)
    level = (all_delays + priors[ALL_DELAYS, 0]) / (room.modelled[ALL_DELAYS, 0] + priors[ALL_DELAYS, 0])
    for horizon in range(n_horizons):
        prior = priors[NEARBY, horizon]
        by_dates = (room.nearby[horizon] + prior) / (room.modelled[NEARBY, horizon] + prior)
        prior = priors[LATE, horizon]
        by_delays = (room.values[horizon] + prior) / (level * room.modelled[LATE, horizon] + prior)
        room.estimates[CORRECTED_MODEL, horizon] = room.modelled[TO_COME, horizon] * by_dates * by_delays


@helper
def share_of_total(room: Room, per_count: LaneArray, memory: Floats, prior: Lanes) -> None:
    """What is to come of the whole feature, shared out by the series' recent counts and a ``prior`` count."""
    recent = prior
    for horizon in range(len(room.totals)):
        recent += memory[horizon] * np.maximum(room.totals[horizon], 0)
    for horizon in range(len(room.own)):
        room.estimates[SHARE_OF_TOTAL, horizon] = per_count[horizon] * recent


@helper
def _has_stopped(room: Room, sparsity: Lanes, n_dates: int) -> Lanes:
    """Tell whether the latest dates are empty back to a complete one, and too many to be so by chance."""
    n_empty = in_all_lanes(0)
    chance = in_all_lanes(1)
    for horizon in range(min(len(room.whole), n_dates)):
        is_empty = (n_empty == horizon) & (room.whole[horizon] == 0)
        if not np.any(is_empty):
            break
        n_empty = np.where(is_empty, n_empty + 1, n_empty)
        chance = np.where(is_empty, np.maximum(chance * sparsity, SLIGHT), chance)
    return (n_empty > len(room.own)) & (chance < _NO_CHANCE)


@helper
def bound(room: Room, record: Lanes, few: Lanes, sparsity: Lanes, n_dates: int) -> Lanes:
    """Give the most that may be to come. It follows from reported totals and pooled ratios, and never from the model.

    A series explains its ``record``, and the pooled chain ladder of any incomplete date, and a few more.
    One that has stopped explains nothing.
    """
    explained = record
    for horizon in range(len(room.own)):
        explained = np.maximum(abs(room.running[n_dates - 1 - horizon, horizon] * room.pooled[horizon]), explained)
    return np.where(_has_stopped(room, sparsity, n_dates) & (record > few), 0, MOST_EXPLAINED * (explained + few))


@helper
def within(estimate: Lanes, most: Lanes) -> Lanes:
    return np.maximum(np.minimum(estimate, most), 0 - most)


@helper
def hold_within(room: Room, most: Lanes) -> None:
    for horizon in range(len(room.own)):
        for kind in range(N_AMOUNTS):
            room.estimates[kind, horizon] = within(room.estimates[kind, horizon], most)


def promise_of_jump(jumped: Lanes, surge: Lanes, blend: Lanes, uncorrected: Lanes) -> Lanes:
    """What a jump adds to the blend if it is a surge. The weight of no correction holds for a surge too."""
    return abs(jumped) * ((1 - uncorrected) * surge - blend)


_promise_of_jump = helper(promise_of_jump)


@helper
def _credited(promise: Lanes, past_credit: Lanes, promised: Lanes) -> Lanes:
    """A promise counts as one more past one that was kept, and each of them weighs by its square."""
    outweighed = promised / (abs(promise) + SLIGHT)
    credit = past_credit + (1 - past_credit) / (1 + outweighed * outweighed)
    return promise * np.minimum(np.maximum(credit, 0), 1)


@helper
def blended(
    room: Room, horizon: int, weights: LaneArray, credits: LaneArray, promised: LaneArray, is_missed: Lanes
) -> Lanes:
    """The estimate of what is to come. A feature's silences are too few to learn from, so they get full credit."""
    blend = in_all_lanes(0)
    for candidate in range(N_CANDIDATES):
        blend += weights[candidate, horizon] * room.estimates[candidate, horizon]
    jumped = room.estimates[JUMPED, horizon]
    promise = _promise_of_jump(jumped, room.estimates[SURGE, horizon], blend, weights[NOTHING, horizon])
    past_credit = np.where(jumped > 0, credits[RISE], credits[DROP])
    as_usual = blend + _credited(promise, past_credit, np.where(jumped > 0, promised[RISE], promised[DROP]))
    chance = room.estimates[CHANCE, horizon]
    promise = chance * (blend + room.estimates[OVERDUE, horizon])
    after_silence = np.where(is_missed > 0, promise, _credited(promise, credits[SILENCE], promised[SILENCE]))
    return np.where(chance < 1, after_silence, as_usual)
