"""Simulated counts, and short ways from them to a nowcast."""

import numpy as np
from hypothesis import strategies as st

import mtc_fast as mtc

METHODS = [mtc.AutoMTC, lambda **options: mtc.MTC(3, max_iter=30, **options), mtc.ChainLadder, mtc.Naive]


def poisson(shares, n_dates=40, level=200):
    rng = np.random.default_rng(0)
    return rng.poisson(level * rng.uniform(0.5, 2, (8, 2, 1, 1)) * np.ones((n_dates, 1)) * shares)


def error(model, counts, truth=None, **options):
    """The error on incomplete dates, as a share of their totals."""
    estimate = model.fit(mtc.Reports.from_array(counts, **options)).nowcast().estimate
    truth = counts.sum(axis=3) if truth is None else truth
    recent = np.s_[..., 1 - counts.shape[3] :]
    return np.abs(estimate - truth)[recent].sum() / truth[recent].sum()


LEARNERS = [mtc.AutoMTC, mtc.ChainLadder, lambda: mtc.ChainLadder(pooled=True)]

OUTER = [0.025, 0.975]

rngs = st.integers(0, 2**32).map(np.random.default_rng)


def nowcast(counts, method=mtc.AutoMTC, **options):
    result = method().fit(mtc.Reports.from_array(counts, **options)).nowcast(OUTER)
    return np.array([result.quantiles[0.025], result.estimate, result.quantiles[0.975]])


def doubts(counts, method=mtc.AutoMTC):
    return method().fit(mtc.Reports.from_array(counts)).doubts()


def weekdays(holiday, n_dates=96, on_quiet_days=0.4):
    """From a Monday to a Friday. Sundays are quiet, and so is the last day if it is a holiday."""
    quiet = (np.arange(n_dates + 6) % 7 == 6) | (holiday & (np.arange(n_dates + 6) == n_dates - 1))
    happens = np.where(quiet[:n_dates], on_quiet_days, 1)
    told = np.where(quiet, 0.3, 1)[np.add.outer(range(n_dates), range(6))]
    waiting = np.cumprod(np.insert(1 - 0.4 * told[:, :-1], 0, 1, axis=1), axis=1)
    shares = -np.diff(waiting, append=0)
    return np.random.default_rng(0).poisson(300 * happens[:, None] * shares, (4, 1, n_dates, 6))
