"""The sums from which a tile's candidates follow."""

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.auto.tiles import ALL_DELAYS, OVERDUE, RANK, Workspace
from mtc_fast.kernels.fold import CATCH_UP, UNKNOWN
from mtc_fast.kernels.lanes import LaneArray, Lanes, in_all_lanes
from mtc_fast.kernels.policy import helper


@helper
def accumulate(workspace: Workspace, cells: LaneArray, marks: LaneArray, has_gaps: bool) -> None:
    """Compute a tile's running totals and the chain ladder's pairs, once for all origins.

    A pair of delays is certain unless a gap holds its count, or hides a count before it. Uncertain pairs are zero.
    """
    for date in range(len(cells)):
        total = in_all_lanes(0)
        hidden = in_all_lanes(0)
        for delay in range(len(workspace.own) + 1):
            count = cells[date, delay]
            workspace.timely[date, delay] = count
            workspace.added[date, delay] = count
            workspace.before[date, delay] = total
            if has_gaps:
                mark = marks[date, delay]
                hidden = np.where(mark == CATCH_UP, 0, np.where(mark == UNKNOWN, 1, hidden))
                workspace.timely[date, delay] = np.where(mark == 0, count, 0)
                workspace.added[date, delay] = np.where(mark + hidden == 0, count, 0)
                workspace.before[date, delay] = np.where(mark + hidden == 0, total, 0)
            total += count
            workspace.running[date, delay] = total


@helper
def at_delay(by_cell: LaneArray, delay: int, n_dates: int, window: int) -> Lanes:
    """Sum the cells at one delay, over those of the last ``window`` dates that have reached it."""
    total = in_all_lanes(0)
    for date in range(max(n_dates - window, 0), n_dates - delay):
        total += by_cell[date, delay]
    return total


@helper
def model_sums(workspace: Workspace, by_component: Array) -> None:
    """Compute each series' modelled sums, from its row of the CP model and the sums ``by_component``."""
    for kind in range(ALL_DELAYS + 1):
        for horizon in range(len(workspace.own)):
            total = in_all_lanes(0)
            for component in range(RANK):
                total += workspace.row[component] * by_component[kind, horizon, component]
            workspace.modelled[kind, horizon] = total


@helper
def totals_so_far(workspace: Workspace, n_dates: int) -> None:
    """Set the totals by horizon at the origin that has ``n_dates`` dates, and clear the sums of `fill_gaps`."""
    max_delay = len(workspace.own)
    for horizon in range(len(workspace.whole)):
        workspace.whole[horizon] = 0
        if horizon < n_dates:
            workspace.whole[horizon] = workspace.running[n_dates - 1 - horizon, min(horizon, max_delay)]
    for horizon in range(max_delay):
        workspace.estimates[OVERDUE, horizon] = 0
    for delay in range(max_delay + 1):
        workspace.imputed[delay] = 0


@helper
def fill_gaps(
    workspace: Workspace,
    cells: LaneArray,
    marks: LaneArray,
    n_missed: Lanes,
    n_dates: int,
    window: int,
    date: Array,
    delay: Array,
) -> None:
    """Add the model's estimates of unknown cells to the totals so far, and of what missed releases did not bring."""
    max_delay = len(workspace.own)
    for horizon in range(min(len(workspace.whole), n_dates)):
        caught_up = in_all_lanes(0)
        lacking = in_all_lanes(0)
        for k in range(min(horizon, max_delay), -1, -1):
            mark = marks[n_dates - 1 - horizon, k]
            caught_up = np.where(mark == CATCH_UP, 1, caught_up)
            is_unknown = (mark == UNKNOWN) & (caught_up == 0)
            is_overdue = n_missed > (horizon - k if horizon < max_delay else np.inf)
            if not np.any(is_overdue | (mark != 0)):
                continue
            modelled = in_all_lanes(0)
            for component in range(RANK):
                modelled += workspace.row[component] * (date[horizon, component] * delay[k, component])
            if horizon < window:
                workspace.imputed[k] += np.where(mark != 0, modelled, 0)
            workspace.whole[horizon] += np.where(is_overdue, 0, np.where(is_unknown, modelled, 0))
            lacking += np.where(is_overdue, modelled - cells[n_dates - 1 - horizon, k], 0)
        if horizon < max_delay:
            workspace.estimates[OVERDUE, horizon] = np.maximum(lacking, 0)
            workspace.whole[horizon] += np.maximum(lacking, 0)
