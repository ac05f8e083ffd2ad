import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS
from tests.helpers.counts import METHODS, error, poisson

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", [np.s_[:1], np.s_[:, :1], np.s_[:1, :1], np.s_[..., :2], "empty", "zero"])
def test_degenerate_shapes_and_empty_series(claims, method, part):
    counts = claims.counts.copy() if isinstance(part, str) else claims.counts[part]
    if isinstance(part, str):
        counts[0] = counts[:, 0] = 0
        counts *= part == "empty"
    result = method().fit(mtc.Reports.from_array(counts)).nowcast(LEVELS)
    assert np.isfinite([result.estimate, *result.quantiles.values()]).all()
    assert (result.estimate <= 2 * counts.sum(axis=3).max(axis=2, keepdims=True) + 0.5).all()
    assert (np.diff(list(result.quantiles.values()), axis=0) >= 0).all()


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("scale", [2.0**-20, 2.0**30])
def test_the_unit_of_the_counts_does_not_matter(claims, method, scale):
    plain, scaled = (method().fit(mtc.Reports.from_array(claims.counts * s)).nowcast().estimate for s in (1, scale))
    assert_allclose(scaled / scale, plain, rtol=1e-3)


def test_unreported_cells_are_ignored_and_sparse_input_is_the_same(claims):
    counts = claims.counts.astype(float)
    counts[:, :, -1, 1:] = np.inf
    for form in (counts, scipy.sparse.coo_array(counts), np.asfortranarray(counts)):
        assert_array_equal(mtc.Reports.from_array(form).to_array(), claims.reports.to_array())


@pytest.mark.parametrize("method", [mtc.AutoMTC, METHODS[1], lambda: mtc.ChainLadder(pooled=True)])
def test_unknown_cells_are_estimated_and_not_taken_as_zero(method):
    counts = poisson([0.5, 0.3, 0.2])
    masked = np.ma.array(counts, mask=np.random.default_rng(1).random(counts.shape) < 0.08)
    estimate = method().fit(mtc.Reports.from_array(masked)).nowcast().estimate
    assert estimate.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_date_of_which_nothing_is_known(method):
    counts = np.tile([10.0, 5.0], (1, 1, 30, 1))
    counts[0, 0, [0, 9, -1]] = np.nan
    result = method().fit(mtc.Reports.from_array(counts)).nowcast([0.5])
    assert_allclose(result.estimate, 15, rtol=0.15)


def test_a_first_delay_at_which_nothing_arrives():
    counts = poisson([0, 0.6, 0.3, 0.1])
    assert error(mtc.AutoMTC(), counts) < 0.05
    assert error(mtc.ChainLadder(), counts) < 0.1


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_a_negative_total_is_not_multiplied(method):
    counts = poisson([0.02, 0.5, 0.48], 3)
    counts[0, 0, -1, 0] = -500
    assert method().fit(mtc.Reports.from_array(counts)).nowcast().estimate.min() >= -500


def test_downward_revisions():
    model = mtc.AutoMTC()
    assert error(model, poisson([1, 0.2, 0.1]) * [1, -1, -1]) < 0.05
    assert sum(weights for name, weights in model.weights_.items() if "MTC" in name).max() < 0.1


def test_a_series_that_starts_late():
    counts = poisson([0.4, 0.4, 0.2])
    counts[0, :, :-5] = 0
    estimate = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate
    assert_allclose(estimate[0, :, -1], counts[0, :, -1].sum(axis=1), rtol=0.25)


def test_weekday_patterns():
    dates, delays = np.ogrid[:70, :5]
    shares = 0.6**delays * np.where((dates + delays) % 7 >= 5, 0.15, 1)
    counts = poisson(shares / shares.sum(axis=1, keepdims=True), 70)
    assert error(mtc.AutoMTC(), counts, step="day") < 0.3 * error(mtc.ChainLadder(), counts, step="day")


@pytest.mark.parametrize("missed", [37, 39])
def test_a_missed_release(missed):
    counts = poisson([0.7, 0.2, 0.1, 0])
    for delay in (2, 1, 0):
        counts[:, :, missed - delay, delay + 1] += counts[:, :, missed - delay, delay]
        counts[:, :, missed - delay, delay] = 0
    model = mtc.AutoMTC()
    assert error(model, counts) < 0.5 * error(mtc.ChainLadder(), counts)
    assert "missed" in " ".join(model.choices_)


def test_a_gross_correction():
    counts = poisson([0.7, 0.2, 0.1])
    counts[0, 0, 35, 1:] += [100_000, -100_000]
    model = mtc.AutoMTC()
    assert error(model, counts) < 0.04
    assert "capped" in " ".join(model.choices_)


@pytest.mark.parametrize("n_sweeps", [1, 3])
def test_an_update_of_mtc_takes_as_many_sweeps_as_are_asked_for(claims, n_sweeps):
    model = mtc.MTC(2, max_iter=5, tol=0, update_sweeps=n_sweeps).fit(claims.reports)
    assert model.update(claims.counts[:, :, 0]).n_iter_ == n_sweeps
