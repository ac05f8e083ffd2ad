"""This version's results on simulated counts. ``python -m tests.helpers.current`` records them anew."""

import itertools
import warnings
from pathlib import Path

import numpy as np

import mtc_fast as mtc

RECORD = Path(__file__).parents[1] / "fixtures" / "current.npz"
LEVELS = [0.1, 0.5, 0.9]
# Quantiles of whole counts are whole, and so would jump where rounding differs.
UNIT = 0.37


def drawn(shape, shares):
    """Series of unlike sizes in one wave, whose delays vary from cell to cell."""
    rng = np.random.default_rng(0)
    wave = np.exp(0.6 * np.sin(np.arange(shape[2]) / 7))[:, None]
    means = rng.lognormal(6, 0.8, (*shape[:2], 1, 1)) * wave * shares
    return UNIT * rng.poisson(means * rng.gamma(60, 1 / 60, means.shape))


def put_off(counts, step, share):
    """Hold back a share of one release until the next."""
    for delay in range(counts.shape[-1] - 1):
        held = share * counts[..., step - delay, delay]
        counts[..., step - delay, delay] -= held
        counts[..., step - delay, delay + 1] += held


def weekly():
    """With a typo, an unknown cell, a jump, a negative series, and a place that has missed the latest release."""
    counts = drawn((6, 2, 60), [0.45, 0.3, 0.15, 0.1, 0])
    counts[0, 0, 55, :2] += counts[0, 0, 55, 0] * np.array([19, -19])
    counts[1, 1, 57, 1] = np.nan
    counts[2, 0, -1] *= 4
    counts[3, 1] *= -1
    put_off(counts[4], 59, 1)
    return counts, {}


def daily():
    """With slow weekends, and a holiday at the end."""
    counts = drawn((4, 1, 96), [0.3, 0.25, 0.2, 0.15, 0.1, 0])
    for step in range(6, 96):
        if step % 7 in (5, 6) or step == 95:
            put_off(counts, step, 0.85)
    return counts, {"start": "2023-01-02", "step": "day", "holidays": "DE"}


def triangles():
    premium = 5000 * np.linspace([1, 2, 1], [2, 3, 1], 8).T[:, None]
    shares = [0.25, 0.25, 0.2, 0.12, 0.08, 0.05, 0.03, 0.02]
    return drawn((3, 1, 8), shares), {"start": "2015-01-01", "step": "year", "exposure": premium}


CASES = {"weekly": weekly, "daily": daily, "triangles": triangles}
ESTIMATORS = {
    "default": lambda graph: mtc.AutoMTC(graph),
    "paper": lambda graph: mtc.MTC(2, graph, max_iter=8, tol=0),
    "ladder": lambda _: mtc.ChainLadder(),
}


def results(counts, options, estimator):
    """What is to come, the quantiles around it, and a forecast, by series and for their sum."""
    reports = mtc.Reports.from_array(counts, **options)
    with warnings.catch_warnings(action="ignore", category=mtc.DataWarning):
        model = estimator(list(itertools.pairwise(reports.locations))).fit(reports)
    found = {}
    for name, by in {"series": None, "sum": []}.items():
        table = model.nowcast(LEVELS, by).to_frame()
        found[f"{name} to come"] = (table["estimate"] - table["reported"]).to_numpy()
        found[f"{name} quantiles"] = table[:, -len(LEVELS) :].to_numpy() - table["estimate"].to_numpy()[:, None]
        found[f"{name} forecast"] = model.forecast(3, LEVELS, by)[:, -1 - len(LEVELS) :].to_numpy()
    return found


if __name__ == "__main__":
    record = {}
    for case, estimator in itertools.product(CASES, ESTIMATORS):
        found = results(*CASES[case](), ESTIMATORS[estimator])
        record |= {f"{case} {estimator} {name}": values.astype(np.float32) for name, values in found.items()}
    np.savez_compressed(RECORD, **record)
