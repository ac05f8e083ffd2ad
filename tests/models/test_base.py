"""What every estimator refuses, and keeps to itself."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import mtc_fast as mtc

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


def test_a_caller_cannot_change_a_model_through_its_factors_or_a_backtest(claims):
    model = mtc.MTC(2, max_iter=3, random_state=np.random.default_rng(0)).fit(claims.reports)
    before = model.nowcast().estimate
    model.factors_.date[:] = 0
    assert_array_equal(model.nowcast().estimate, before)
    once, again = (mtc.backtest(claims.reports, {"m": model}, claims.reports.dates[20]) for _ in range(2))
    assert once.by_horizon.equals(again.by_horizon)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda reports: mtc.MTC(rank=0).fit(reports), "rank"),
        (lambda reports: mtc.MTC(alpha=1).fit(reports), "alpha"),
        (lambda reports: mtc.MTC(n_jobs=0).fit(reports), "n_jobs"),
        (lambda reports: mtc.MTC(graph=scipy.sparse.eye_array(3)).fit(reports), "graph has shape"),
        (lambda reports: mtc.ChainLadder(pooled="no").fit(reports), "True or False"),
        (lambda reports: mtc.Naive().fit(reports, progress=True), "function"),
        (lambda reports: mtc.Naive().fit(reports).update(reports), "call fit"),
        (lambda reports: mtc.backtest(reports, {"n": mtc.Naive()}, 1, 4), "executor"),
        (lambda reports: mtc.plots.nowcast(mtc.Naive().fit(reports)), "model.nowcast"),
        (lambda reports: mtc.load(None), "path"),
        (lambda reports: reports.as_of("201801"), "must be a date"),
        (lambda reports: mtc.mttkrp(np.ones((2, 2)), (np.ones(1), [np.ones((2, 1))] * 2), 0), "pair"),
        (lambda reports: mtc.reconstruct([np.ones((2, 1))] * 2, np.eye(2, dtype=int)), "mask or indices"),
        (lambda reports: mtc.Naive().nowcast(), "Call fit"),
        (lambda reports: mtc.Naive().fit(reports).nowcast([95]), "between 0 and 1"),
        (lambda reports: mtc.Naive().fit(reports).nowcast(by=["county"]), "'location', 'feature'"),
        (lambda reports: mtc.Reports.from_array(np.ones((2, 2, 2))), "axes"),
        (lambda reports: mtc.Reports.from_array(np.full((1, 1, 2, 2), np.nan)), "Every count is unknown"),
        (lambda reports: mtc.Reports.from_array(np.ones((1, 1, 2, 3))), "max_delay is 2"),
        (lambda reports: mtc.Reports.from_array(np.full((1, 1, 2, 2), -np.inf)), "infinity"),
    ],
)
def test_bad_input(claims, call, message):
    with pytest.raises(mtc.InputError, match=message):
        call(claims.reports)
