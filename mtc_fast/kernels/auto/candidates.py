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
    MISSED,
    N_CANDIDATES,
    NEARBY,
    NOTHING,
    OVERDUE,
    OWN_LADDER,
    POOLED_LADDER,
    RISE,
    SHARE_OF_TOTAL,
    SURGE,
    TO_COME,
    Workspace,
)
from mtc_fast.kernels.development import cape_cod_ratios, credible_ratio, over_nearby_dates
from mtc_fast.kernels.lanes import SLIGHT, LaneArray, Lanes, in_all_lanes
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.screening.jumps import JUMP, find_ordinary

# Credibility: a series' own ratios are shrunk toward the pooled ones, by a prior of this share of its largest date.
# A series whose counts come in lumps is then as little trusted as one with few counts.
LADDER_PRIOR = 0.5
# A ratio explodes where its base is near zero, so a series may grow by at most this multiple of the pooled growth.
_MOST_GROWTH = 2.0


@helper
def growth_to_final(
    workspace: Workspace, pooled_ratios: LaneArray, noise_floor: Lanes, n_dates: int, window: int
) -> None:
    """Set the age-to-ultimate factors by the pooled ratios, and by the series' own, which are shrunk toward those."""
    largest = in_all_lanes(0)
    for horizon in range(len(workspace.whole)):
        largest = np.maximum(abs(workspace.whole[horizon]), largest)
    prior = noise_floor + LADDER_PRIOR * largest + SLIGHT
    pooled = in_all_lanes(1)
    own = in_all_lanes(1)
    for horizon in range(len(workspace.own) - 1, -1, -1):
        ratio = pooled_ratios[horizon]
        before = at_delay(workspace.before, horizon + 1, n_dates, window)
        added = at_delay(workspace.added, horizon + 1, n_dates, window)
        credible = credible_ratio(before, added, prior, ratio)
        pooled *= ratio
        own *= np.where((before >= 0) & (pooled >= 0), credible, ratio)
        workspace.pooled[horizon] = pooled
        workspace.own[horizon] = np.minimum(own, _MOST_GROWTH * abs(pooled))


@helper
def find_blanks(workspace: Workspace, is_blank: LaneArray, noise_floor: Lanes, n_dates: int) -> None:
    """Mark the *blank* dates, whose emptiness says nothing of their final totals.

    Either nothing is ever known at their age, or the date before was empty at that age too and got its count next.
    """
    for horizon in range(len(workspace.own)):
        before = n_dates - 2 - horizon
        opened_late = (workspace.running[before, horizon] == 0) & (workspace.running[before, horizon + 1] > noise_floor)
        workspace.is_blank[horizon] = np.where(opened_late & (workspace.whole[horizon] == 0), 1, is_blank[horizon])


@helper
def set_jumps_aside(
    workspace: Workspace, steadiness: LaneArray, noise_floor: Lanes, sparsity: Lanes, n_dates: int
) -> None:
    """Cap each total that has jumped up at an ordinary one, and note how clear each jump is and its worth as a surge.

    A series that has only just begun is all jump. To count as begun, its incomplete dates must average more than the
    noise floor times the feature's share of empty dates. A blank date takes the drop of the date before it, if that is
    the second empty one.
    """
    n_horizons = len(workspace.own)
    recent = in_all_lanes(0)
    earlier = in_all_lanes(0)
    for horizon in range(len(workspace.whole)):
        workspace.totals[horizon] = workspace.whole[horizon]
        if horizon < n_horizons:
            recent += workspace.whole[horizon]
        else:
            earlier += abs(workspace.whole[horizon])
    has_begun = (earlier == 0) & (recent > noise_floor * sparsity * n_horizons)
    find_ordinary(
        workspace.whole, n_dates, workspace.pooled, np.where(has_begun, 0, noise_floor), JUMP, workspace.totals
    )
    for horizon in range(n_horizons):
        total = workspace.whole[horizon]
        ordinary = np.where(workspace.is_blank[horizon] > 0, total, workspace.totals[horizon])
        closeness = np.minimum(total, ordinary) / (np.maximum(total, ordinary) + SLIGHT)
        clearness = (1 - closeness * closeness * closeness * closeness) * steadiness[horizon]
        drop = np.where(total < ordinary, 0 - clearness, 0)
        workspace.estimates[JUMPED, horizon] = np.where(total > ordinary, clearness, drop)
        workspace.estimates[SURGE, horizon] = total * (workspace.own[horizon] - 1)
        workspace.totals[horizon] = np.minimum(total, ordinary)
    for horizon in range(n_horizons - 2, -1, -1):
        has_stopped = (
            (workspace.is_blank[horizon] > 0)
            & (workspace.whole[horizon + 1] == 0)
            & (workspace.whole[horizon + 2] == 0)
        )
        older = workspace.estimates[JUMPED, horizon + 1]
        workspace.estimates[JUMPED, horizon] = np.where(has_stopped, older, workspace.estimates[JUMPED, horizon])


@helper
def _developable(workspace: Workspace, horizon: int) -> Lanes:
    """Give a date's total so far, or 0 if its sign is not the usual one at its age."""
    total = workspace.totals[horizon]
    return np.where(total * workspace.pooled[horizon] > 0, total, 0)


@helper
def _known_share(workspace: Workspace, horizon: int) -> Lanes:
    known = in_all_lanes(1)
    if horizon < len(workspace.own):
        known = np.where(abs(workspace.own[horizon]) > SLIGHT, 1 / workspace.own[horizon], 1)
        known = np.where(workspace.is_blank[horizon] > 0, 0, known)
    return known


@helper
def cape_cod(workspace: Workspace, n_dates: int, trend: float, nearness: float) -> None:
    """Set the Cape Cod candidate: the unknown share of a final total between the date's own and the nearby dates'."""
    size = 1.0
    for horizon in range(len(workspace.values)):
        workspace.values[horizon] = 0
        if horizon < n_dates:
            workspace.values[horizon] = size * _known_share(workspace, horizon)
        size /= trend
    cape_cod_ratios(workspace.totals, workspace.values, nearness, 0.0, workspace.volumes, workspace.nearby)
    size = 1.0
    for horizon in range(len(workspace.own)):
        expected = size * np.maximum(workspace.nearby[horizon], 0)
        unknown = 1 - _known_share(workspace, horizon)
        workspace.estimates[CAPE_COD, horizon] = unknown * (_developable(workspace, horizon) + unknown * expected)
        size /= trend


@helper
def chain_ladders(workspace: Workspace) -> None:
    """Set the candidates of no correction and of both chain ladders.

    A ladder cannot develop a blank date, so there it repeats its final total of the date before.
    """
    pooled_final = np.maximum(workspace.totals[len(workspace.own)], 0)
    own_final = pooled_final
    for horizon in range(len(workspace.own) - 1, -1, -1):
        total = _developable(workspace, horizon)
        is_blank = workspace.is_blank[horizon] > 0
        pooled_final = np.where(is_blank, pooled_final, total * workspace.pooled[horizon])
        own_final = np.where(is_blank, own_final, total * workspace.own[horizon])
        workspace.estimates[NOTHING, horizon] = 0
        workspace.estimates[POOLED_LADDER, horizon] = np.where(
            is_blank, pooled_final, total * (workspace.pooled[horizon] - 1)
        )
        workspace.estimates[OWN_LADDER, horizon] = np.where(is_blank, own_final, total * (workspace.own[horizon] - 1))


@helper
def corrected_model(workspace: Workspace, priors: LaneArray, nearness: float, n_dates: int, window: int) -> None:
    """Set the MTC candidate: what the CP model has still to come, times ratios of observed to modelled counts."""
    n_horizons = len(workspace.own)
    for horizon in range(len(workspace.values)):
        workspace.values[horizon] = np.maximum(workspace.totals[horizon], 0)
    over_nearby_dates(workspace.values, nearness, workspace.nearby)
    late = in_all_lanes(0)
    for horizon in range(n_horizons - 1, -1, -1):
        late += at_delay(workspace.timely, horizon + 1, n_dates, window) + workspace.imputed[horizon + 1]
        workspace.values[horizon] = np.maximum(late, 0)
    all_delays = np.maximum(late + at_delay(workspace.timely, 0, n_dates, window) + workspace.imputed[0], 0)
    level = (all_delays + priors[ALL_DELAYS, 0]) / (workspace.modelled[ALL_DELAYS, 0] + priors[ALL_DELAYS, 0])
    for horizon in range(n_horizons):
        prior = priors[NEARBY, horizon]
        by_dates = (workspace.nearby[horizon] + prior) / (workspace.modelled[NEARBY, horizon] + prior)
        prior = priors[LATE, horizon]
        by_delays = (workspace.values[horizon] + prior) / (level * workspace.modelled[LATE, horizon] + prior)
        workspace.estimates[CORRECTED_MODEL, horizon] = workspace.modelled[TO_COME, horizon] * by_dates * by_delays


@helper
def share_of_total(workspace: Workspace, per_count: LaneArray, memory: Floats, prior: Lanes) -> None:
    """Set the share of the total: what is to come of the feature, shared out by recent counts plus a ``prior``."""
    recent = prior
    for horizon in range(len(workspace.totals)):
        recent += memory[horizon] * np.maximum(workspace.totals[horizon], 0)
    for horizon in range(len(workspace.own)):
        workspace.estimates[SHARE_OF_TOTAL, horizon] = per_count[horizon] * recent


def jump_adjustment(jumped: Lanes, surge: Lanes, blend: Lanes, uncorrected: Lanes) -> Lanes:
    """Give a jump's expected adjustment: what it adds to the blend if it is a surge.

    ``uncorrected`` is the weight of no correction, which holds for a surge too.
    """
    return abs(jumped) * ((1 - uncorrected) * surge - blend)


_jump_adjustment = helper(jump_adjustment)


@helper
def _credited(adjustment: Lanes, past_credit: Lanes, past_adjustments: Lanes) -> Lanes:
    """Scale an expected adjustment by its credibility: the share of earlier ones that came true, within 0 and 1.

    The adjustment itself counts as one more that came true, and each weighs by its square.
    """
    outweighed = past_adjustments / (abs(adjustment) + SLIGHT)
    credit = past_credit + (1 - past_credit) / (1 + outweighed * outweighed)
    return adjustment * np.minimum(np.maximum(credit, 0), 1)


@helper
def weighted(workspace: Workspace, horizon: int, weights: LaneArray) -> Lanes:
    """Give the weighted sum of the candidates."""
    blend = in_all_lanes(0)
    for candidate in range(N_CANDIDATES):
        blend += weights[candidate, horizon] * workspace.estimates[candidate, horizon]
    return blend


@helper
def adjusted(
    blend: Lanes,
    workspace: Workspace,
    horizon: int,
    weights: LaneArray,
    credits: LaneArray,
    past_adjustments: LaneArray,
    is_missed: Lanes,
) -> Lanes:
    """Adjust a blend for a jump or for missed releases.

    A whole feature misses releases too rarely to learn from, so that adjustment gets full credit.
    """
    jumped = workspace.estimates[JUMPED, horizon]
    adjustment = _jump_adjustment(jumped, workspace.estimates[SURGE, horizon], blend, weights[NOTHING, horizon])
    past_credit = np.where(jumped > 0, credits[RISE], credits[DROP])
    as_usual = blend + _credited(
        adjustment, past_credit, np.where(jumped > 0, past_adjustments[RISE], past_adjustments[DROP])
    )
    chance = workspace.estimates[CHANCE, horizon]
    adjustment = chance * (blend + workspace.estimates[OVERDUE, horizon])
    after_missed = np.where(is_missed > 0, adjustment, _credited(adjustment, credits[MISSED], past_adjustments[MISSED]))
    return np.where(chance < 1, after_missed, as_usual)
