"""The screening's kernels, slowly and obviously, for one series or reporter at a time."""

import numpy as np


def by_release(cells):
    """Sum (date, delay) to the step in which each cell came."""
    n_dates, n_delays = cells.shape
    return np.bincount(np.add.outer(range(n_dates), range(n_delays)).ravel(), cells.ravel())[:n_dates]


def release_sizes(cells):
    """Those of all changes, and of each date's first."""
    sizes = np.abs(cells)
    return by_release(sizes), by_release(sizes * (sizes.cumsum(axis=1) == sizes))


def resolution(sizes):
    differences = np.abs(np.diff(sizes))
    return differences[(sizes[1:] > 0) & (sizes[:-1] > 0) & (differences > 0)].min(initial=np.inf)


def dip(increments):
    """The peak from which a date's running total has fallen, if it may have been too high or too low."""
    running = np.abs(increments.cumsum())
    peaks = np.maximum.accumulate(running)
    halved = peaks[2 * running < peaks].max(initial=0)
    return halved if halved > running[-1] else peaks[5 * running < peaks].max(initial=0)


def is_significant(roots, is_own, n_tries):
    change = np.mean(2 * np.abs(np.diff(roots)) / (roots[1:] + roots[:-1] + 1e-30))
    return n_tries * change ** is_own[: len(roots) - 1].sum() <= 1 and np.sqrt(2 * np.log(n_tries)) * change < 1


def missed_in_a_row(sizes, least, n_tries, excused, season):
    references = list(sizes)
    runs = np.zeros(len(sizes))
    for step in range(3 * season, len(sizes)):
        earlier = np.array(references[step - season :: -season][:6])
        level = np.median(earlier[:3])
        is_steady = earlier.min() > 0 and np.sqrt(level) > 3.5 * np.abs(np.diff(np.sqrt(earlier))).mean()
        roots = np.sqrt(references[step - season :: -season][:18])
        is_own = (np.array(references) == sizes)[step - season :: -season]
        shorter = (is_significant(roots[:n], is_own, n_tries**3) for n in range(6, len(roots)))
        is_steady = is_steady and (is_significant(roots, is_own, n_tries) or any(shorter))
        if sizes[step] == 0 and (runs[step - 1] or (is_steady and level > least)):
            runs[step] = runs[step - 1] + 1
        if season == 1 and (runs[step] or runs[step - 1] or excused[step]):
            references[step] = references[step - 1]
    return runs


def gross_bounds(sizes, mean_release):
    bounds = np.zeros(len(sizes))
    for step in range(2, len(sizes)):
        level = np.sort(sizes[:step][-11:])[-2]
        bound = 5 * (level + mean_release[step - 1])
        bounds[step] = bound if level > 0 and sizes[step] > bound else 0
    return bounds
