"""The candidates' kernel: a tile's estimates at each of several origins, while its cells are in cache."""

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.auto import candidates, sums
from mtc_fast.kernels.auto.tiles import CHANCE, N_KINDS, RANK, Room, Shared, Strip, Weights, viewed
from mtc_fast.kernels.lanes import WIDTH, Lanes, lanes_of
from mtc_fast.kernels.policy import helper, kernel


@helper
def _gather_locations(strip: Strip, origin: int, tile: int, n_features: int, rows: Array) -> None:
    """Each lane's row of the location factor, and then its location's size."""
    location, feature = divmod(tile * WIDTH, n_features)
    for lane in range(WIDTH):
        for component in range(RANK):
            rows[component, lane] = strip.factor[origin, location, component]
        rows[RANK, lane] = strip.sizes[location]
        feature += 1
        if feature == n_features and location + 1 < strip.sizes.size:
            feature = 0
            location += 1


@helper
def _look_up_chances(room: Room, chances: Array, n_missed: Lanes, is_missed: Lanes) -> None:
    for horizon in range(len(room.own)):
        room.estimates[CHANCE, horizon] = 1
    if not np.any(n_missed > 0):
        return
    for n in range(1, chances.shape[1]):
        for horizon in range(len(room.own)):
            chance = np.where(is_missed > 0, chances[1, n, horizon], chances[0, n, horizon])
            room.estimates[CHANCE, horizon] = np.where(n_missed == n, chance, room.estimates[CHANCE, horizon])


@kernel
def predict(strip: Strip, shared: Shared, weights: Weights, arrays: Room, out: Array) -> None:
    """Set ``out`` (origin, kind, horizon, series) to a strip's estimates, or with weights to their blend."""
    room = viewed(arrays)
    window = shared.ladder_window
    has_gaps = strip.marks.shape[0] > 0
    for n in range(strip.cells.shape[0]):
        tile = strip.first + n
        feature = tile * WIDTH % shared.n_features
        cells = lanes_of(strip.cells[n], 0)
        marks = lanes_of(strip.marks[n], 0)
        few = lanes_of(shared.few, feature)[0]
        sparsity = lanes_of(shared.sparsity, feature)[0]
        sums.accumulate(room, cells, marks, has_gaps)
        for origin in range(shared.ages.size):
            n_dates = strip.cells.shape[1] - shared.ages[origin]
            n_missed = lanes_of(strip.missed, tile * WIDTH)[origin]
            is_missed = lanes_of(shared.is_missed, feature)[origin]
            _gather_locations(strip, origin, tile, shared.n_features, arrays.row)
            for component in range(RANK):
                room.row[component] *= lanes_of(shared.feature, feature)[origin, component]
            sums.model_sums(room, shared.sums[origin])
            sums.totals_so_far(room, n_dates)
            if has_gaps:
                sums.fill_gaps(room, cells, marks, n_missed, n_dates, window, shared.date[origin], shared.delay[origin])
            _look_up_chances(room, shared.chances, n_missed, is_missed)

            candidates.growth_to_final(room, lanes_of(shared.ratios[origin], feature), few, n_dates, window)
            candidates.find_blanks(room, lanes_of(shared.is_blank[origin], feature), few, n_dates)
            steadiness = lanes_of(shared.steadiness[origin], feature)
            candidates.set_jumps_aside(room, steadiness, few, sparsity, n_dates)
            candidates.cape_cod(room, n_dates, shared.trend[origin], shared.cape_cod_nearness)
            candidates.chain_ladders(room)
            candidates.corrected_model(room, lanes_of(shared.priors[origin], feature), shared.nearness, n_dates, window)
            per_count = lanes_of(shared.per_count[origin], feature)
            candidates.share_of_total(room, per_count, shared.memory, few * room.row[RANK])
            bound = candidates.bound(room, lanes_of(strip.records, tile * WIDTH)[0], few, sparsity, n_dates)
            candidates.hold_within(room, bound)

            results = lanes_of(out[origin], tile * WIDTH)
            for horizon in range(len(room.own)):
                if weights.candidates.size:
                    by_candidate = lanes_of(weights.candidates[origin], feature)
                    credits = lanes_of(weights.credits[origin], feature)
                    promised = lanes_of(weights.promised[origin], feature)
                    blend = candidates.blended(room, horizon, by_candidate, credits, promised, is_missed)
                    results[0, horizon] = candidates.within(blend, bound)
                else:
                    for kind in range(N_KINDS):
                        results[kind, horizon] = room.estimates[kind, horizon]
