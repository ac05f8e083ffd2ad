"""The limits that a series' own record sets on what may be to come, whatever the model and the other series say."""

import numpy as np

from mtc_fast.kernels.auto.tiles import JUMPED, N_AMOUNTS, Workspace
from mtc_fast.kernels.lanes import SLIGHT, Lanes, in_all_lanes
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.screening.jumps import JUMP

#: No candidate, and no blend, expects more to come than this multiple of what its series could explain.
MOST_EXPLAINED = 3.0
# A run of empty dates is taken to be real if its probability, at its feature's share of empty dates, is below this.
_NO_CHANCE = 1e-4
# A series' own pattern is judged on at most this many complete dates, of which the second number must have a count.
# One with an unknown cell does not count, since its total is too low.
_RECORD_DATES = 20
_FEWEST_DATES = 8
# That pattern is reliable if its chain ladder's standard error on them is under this share of their mean total.
_RELIABLE = 0.15
# The blend then stays within this many standard errors of that chain ladder, plus its feature's smallest change.
_MOST_ERRORS = 2.5
# So few dates may hold no rare late count, so that error is at least this share of a total.
_LEAST_ERROR = 0.01


@helper
def _has_stopped(workspace: Workspace, sparsity: Lanes, n_dates: int) -> Lanes:
    """Tell whether the latest dates are empty back to a complete one, and too many to be so by chance."""
    n_empty = in_all_lanes(0)
    chance = in_all_lanes(1)
    for horizon in range(min(len(workspace.whole), n_dates)):
        is_empty = (n_empty == horizon) & (workspace.whole[horizon] == 0)
        if not np.any(is_empty):
            break
        n_empty = np.where(is_empty, n_empty + 1, n_empty)
        chance = np.where(is_empty, np.maximum(chance * sparsity, SLIGHT), chance)
    return (n_empty > len(workspace.own)) & (chance < _NO_CHANCE)


@helper
def bound(workspace: Workspace, record: Lanes, noise_floor: Lanes, sparsity: Lanes, n_dates: int) -> Lanes:
    """Give the most that may be to come. It follows from reported totals and pooled ratios, and never from the model.

    It is a multiple of what the series explains. That is the larger of its ``record`` total and the pooled chain ladder
    estimate of any incomplete date, plus the noise floor. A series that has stopped explains nothing.
    """
    explained = record
    for horizon in range(len(workspace.own)):
        explained = np.maximum(
            abs(workspace.running[n_dates - 1 - horizon, horizon] * workspace.pooled[horizon]), explained
        )
    return np.where(
        _has_stopped(workspace, sparsity, n_dates) & (record > noise_floor),
        0,
        MOST_EXPLAINED * (explained + noise_floor),
    )


@helper
def within(estimate: Lanes, most: Lanes) -> Lanes:
    """Clip an estimate to the range from ``-most`` to ``most``."""
    return np.maximum(np.minimum(estimate, most), 0 - most)


@helper
def hold_within(workspace: Workspace, most: Lanes) -> None:
    """Clip every estimated amount in the workspace to the range from ``-most`` to ``most``."""
    for horizon in range(len(workspace.own)):
        for kind in range(N_AMOUNTS):
            workspace.estimates[kind, horizon] = within(workspace.estimates[kind, horizon], most)


@helper
def _record(workspace: Workspace, horizon: int, first: int, stop: int) -> tuple[Lanes, Lanes, Lanes]:
    """Give the number of complete dates that had a count at one age, their mean total then, and its growth since."""
    n_held = in_all_lanes(0)
    volume = in_all_lanes(0)
    finals = in_all_lanes(0)
    for date in range(first, stop):
        so_far = workspace.running[date, horizon]
        sign = np.where(so_far > 0, 1, np.where(so_far < 0, -1, 0))
        n_held += abs(sign)
        volume += abs(so_far)
        finals += sign * workspace.running[date, len(workspace.own)]
    return n_held, (volume + SLIGHT) / np.maximum(n_held, 1), finals / (volume + SLIGHT)


@helper
def set_reaches(workspace: Workspace, smallest_change: Lanes, n_dates: int) -> None:
    """Set what the series' own record expects to come, and how far from that a blend may be.

    The record is its chain ladder on recent complete dates. Its errors on the incomplete dates before each one count
    too, as far as they have shown, since the delays may have changed. The reach is infinite unless they are all small.
    """
    max_delay = len(workspace.own)
    stop = n_dates - max_delay
    first = max(n_dates - len(workspace.whole), stop - _RECORD_DATES, 0)
    n_with_unknown = in_all_lanes(0)
    for date in range(first, stop):
        n_with_unknown += np.where(workspace.whole[n_dates - 1 - date] != workspace.running[date, max_delay], 1, 0)
    for horizon in range(max_delay - 1, -1, -1):
        n_held, usual, growth = _record(workspace, horizon, first, stop)
        per_usual = 1 / usual
        squares = in_all_lanes(0)
        for date in range(first, stop):
            residual = (workspace.running[date, max_delay] - growth * workspace.running[date, horizon]) * per_usual
            squares += residual * residual
        for older in range(horizon + 1, min(horizon + 1 + _RECORD_DATES, max_delay)):
            residual = (workspace.values[older] - growth * workspace.running[n_dates - 1 - older, horizon]) * per_usual
            squares += residual * residual
        workspace.values[horizon] = growth * workspace.running[n_dates - 1 - horizon, horizon]
        error = np.maximum(np.sqrt(squares / np.maximum(n_held - 1, 1)), _LEAST_ERROR)
        is_reliable = (n_held - n_with_unknown >= _FEWEST_DATES) & (error < _RELIABLE * abs(growth))
        # A series that reports sooner than the others seems to jump at every date, but not by its own record.
        whole = workspace.whole[horizon]
        is_ordinary = is_reliable & (workspace.estimates[JUMPED, horizon] > 0) & (whole < JUMP * usual)
        workspace.estimates[JUMPED, horizon] = np.where(is_ordinary, 0, workspace.estimates[JUMPED, horizon])
        total = np.where(is_ordinary, whole, workspace.totals[horizon])
        is_telling = (total != 0) & (workspace.is_blank[horizon] == 0)
        # The error grows in proportion to a total above the usual, and as its root below.
        size = np.maximum(abs(total), np.sqrt(abs(total)) * np.sqrt(usual))
        reach = _MOST_ERRORS * error * size + smallest_change
        workspace.by_record[horizon] = total * (growth - 1)
        workspace.reaches[horizon] = np.where(is_reliable & is_telling, reach, np.inf)


@helper
def near_record(blend: Lanes, workspace: Workspace, horizon: int) -> Lanes:
    """Keep a blend within reach of what the series' own record expects.

    This is Efron and Morris's limited translation: borrowing helps most series, and must not ruin one that is unlike
    the others. The limit redescends: a blend that is n times too far away is put at 1 / n of the reach.
    """
    reach = workspace.reaches[horizon]
    distance = blend - workspace.by_record[horizon]
    return np.where(abs(distance) > reach, workspace.by_record[horizon] + reach * (reach / distance), blend)
