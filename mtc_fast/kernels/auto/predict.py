"""The candidates' kernel: a tile's estimates at each of several origins, while its cells are in cache."""

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.auto import candidates, limits, sums
from mtc_fast.kernels.auto.tiles import CHANCE, N_KINDS, RANK, Shared, Strip, Weights, Workspace, viewed
from mtc_fast.kernels.lanes import WIDTH, Lanes, lanes_of
from mtc_fast.kernels.policy import helper, kernel


@helper
def _gather_locations(strip: Strip, origin: int, tile: int, n_features: int, rows: Array) -> None:
    """Copy into ``rows`` each lane's row of the location factor, followed by its location's size."""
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
def _look_up_chances(workspace: Workspace, chances: Array, n_missed: Lanes, is_missed: Lanes) -> None:
    """Set the chance that each series' missed releases come in time, which is 1 if it has missed none."""
    for horizon in range(len(workspace.own)):
        workspace.estimates[CHANCE, horizon] = 1
    if not np.any(n_missed > 0):
        return
    for n in range(1, chances.shape[1]):
        for horizon in range(len(workspace.own)):
            chance = np.where(is_missed > 0, chances[1, n, horizon], chances[0, n, horizon])
            workspace.estimates[CHANCE, horizon] = np.where(n_missed == n, chance, workspace.estimates[CHANCE, horizon])


@kernel
def predict(strip: Strip, shared: Shared, weights: Weights, arrays: Workspace, out: Array) -> None:
    """Set ``out`` (origin, kind, horizon, series) to a strip's estimates, or with weights to their blend."""
    workspace = viewed(arrays)
    window = shared.ladder_window
    has_gaps = strip.marks.shape[0] > 0
    for n in range(strip.cells.shape[0]):
        tile = strip.first + n
        feature = tile * WIDTH % shared.n_features
        cells = lanes_of(strip.cells[n], 0)
        marks = lanes_of(strip.marks[n], 0)
        noise_floor = lanes_of(shared.noise_floor, feature)[0]
        smallest_change = lanes_of(shared.smallest_changes, feature)[0]
        sparsity = lanes_of(shared.sparsity, feature)[0]
        sums.accumulate(workspace, cells, marks, has_gaps)
        for origin in range(shared.ages.size):
            n_dates = strip.cells.shape[1] - shared.ages[origin]
            n_missed = lanes_of(strip.missed, tile * WIDTH)[origin]
            is_missed = lanes_of(shared.is_missed, feature)[origin]
            _gather_locations(strip, origin, tile, shared.n_features, arrays.row)
            for component in range(RANK):
                workspace.row[component] *= lanes_of(shared.feature, feature)[origin, component]
            sums.model_sums(workspace, shared.sums[origin])
            sums.totals_so_far(workspace, n_dates)
            if has_gaps:
                sums.fill_gaps(
                    workspace, cells, marks, n_missed, n_dates, window, shared.date[origin], shared.delay[origin]
                )
            _look_up_chances(workspace, shared.chances, n_missed, is_missed)

            candidates.growth_to_final(
                workspace, lanes_of(shared.ratios[origin], feature), noise_floor, n_dates, window
            )
            candidates.find_blanks(workspace, lanes_of(shared.is_blank[origin], feature), noise_floor, n_dates)
            steadiness = lanes_of(shared.steadiness[origin], feature)
            candidates.set_jumps_aside(workspace, steadiness, noise_floor, sparsity, n_dates)
            candidates.cape_cod(workspace, n_dates, shared.trend[origin], shared.cape_cod_nearness)
            candidates.chain_ladders(workspace)
            candidates.corrected_model(
                workspace, lanes_of(shared.priors[origin], feature), shared.nearness, n_dates, window
            )
            per_count = lanes_of(shared.per_count[origin], feature)
            candidates.share_of_total(workspace, per_count, shared.memory, noise_floor * workspace.row[RANK])
            bound = limits.bound(workspace, lanes_of(strip.records, tile * WIDTH)[0], noise_floor, sparsity, n_dates)
            limits.hold_within(workspace, bound)
            if weights.candidates.size:
                limits.set_reaches(workspace, smallest_change, n_dates)

            results = lanes_of(out[origin], tile * WIDTH)
            for horizon in range(len(workspace.own)):
                if weights.candidates.size:
                    by_candidate = lanes_of(weights.candidates[origin], feature)
                    credits = lanes_of(weights.credits[origin], feature)
                    past_adjustments = lanes_of(weights.past_adjustments[origin], feature)
                    blend = candidates.weighted(workspace, horizon, by_candidate)
                    blend = limits.near_record(blend, workspace, horizon)
                    blend = candidates.adjusted(
                        blend, workspace, horizon, by_candidate, credits, past_adjustments, is_missed
                    )
                    results[0, horizon] = limits.within(blend, bound)
                else:
                    for kind in range(N_KINDS):
                        results[kind, horizon] = workspace.estimates[kind, horizon]
