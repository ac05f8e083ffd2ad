"""The kernel of final quantiles, by hand and against NumPy."""

import numpy as np
import scipy
from numpy.testing import assert_allclose

from mtc_fast.kernels.quantiles import WIDE, final_quantiles


def found(levels, offsets, variances, estimates, floors, is_whole):
    out = np.empty((levels.size, *estimates.shape[::-1]))
    final_quantiles(levels, scipy.stats.norm.ppf(levels), offsets, variances, estimates, floors, is_whole, out)
    return out.swapaxes(1, 2)


def obvious(levels, offsets, variances, estimates, floors, is_whole):
    n_complete = len(estimates) - offsets.shape[1]
    levels = levels[:, None, None]
    offsets = np.pad(offsets[:, ::-1], [(0, 0), (n_complete, 0), (0, 0)])
    of_events = scipy.stats.norm.ppf(levels) * np.sqrt(variances)
    offsets = np.where(offsets * of_events > 0, np.sign(offsets) * np.hypot(offsets, of_events), offsets + of_events)
    quantiles = estimates + offsets
    lowest = np.where(is_whole, np.ceil(estimates - (1 - levels)), estimates)
    highest = np.where(is_whole, np.floor(estimates + levels), estimates)
    quantiles = np.where(levels > 1 - WIDE, np.maximum(quantiles, lowest), quantiles)
    quantiles = np.where(levels < WIDE, np.minimum(quantiles, highest), quantiles)
    quantiles = np.maximum(quantiles, floors)
    is_uncertain = (np.arange(len(estimates))[:, None] >= n_complete) | (variances > 0)
    return np.where(is_uncertain, np.where(is_whole, np.rint(quantiles), quantiles), estimates)


def test_it_agrees_with_numpy():
    rng = np.random.default_rng(0)
    levels = np.array([0.01, 0.05, 0.3, 0.5, 0.9, 0.975])
    estimates = rng.normal(0, 9, (7, 300))
    estimates[0] = np.nan
    variances = rng.exponential(4, estimates.shape) * (rng.random(estimates.shape) < 0.3)
    floors = estimates - rng.exponential(3, estimates.shape)
    given = levels, rng.normal(0, 3, (levels.size, 4, 300)), variances, estimates, floors, rng.random(300) < 0.5
    assert_allclose(found(*given), obvious(*given), atol=1e-12)


def test_an_events_error_adds_in_squares_only_to_an_offset_of_its_sign():
    offsets = np.array([[[-3, 1, -3]], [[3, 3, 3.0]]])
    zeros = np.zeros((1, 3))
    levels = scipy.stats.norm.cdf([-1, 1])
    quantiles = found(levels, offsets, np.array([[16, 16, 0.0]]), zeros, zeros - 99, np.zeros(3, bool))
    assert_allclose(quantiles[:, 0], [[-5, -3, -3], [5, 5, 3]])


def test_only_a_wide_interval_is_stretched_to_its_estimate():
    offsets = np.tile(np.reshape([2, -2, -2.0], (3, 1, 1)), 3)
    zeros = np.zeros((1, 3))
    estimates = np.array([[5.3, 5.3, 5.01]])
    quantiles = found(np.array([0.05, 0.9, 0.95]), offsets, zeros, estimates, zeros, np.array([False, True, True]))
    assert_allclose(quantiles[:, 0], [[5.3, 5, 5], [3.3, 3, 3], [5.3, 6, 5]])
