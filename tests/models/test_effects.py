"""What a user would see of each option and each interval, on simulated feeds whose truth is known."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.backtest import scores
from tests.tables import increments, reported_in, running

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning", "ignore::mtc_fast.ConvergenceWarning")
SHARES = np.array([0.3, 0.2, 0.2, 0.15, 0.1, 0.05])


def covered(truth, low, high):
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.ChainLadder(pooled=True)])
def test_windows_and_outstanding_totals_cover_what_they_say(model):
    counts = np.random.default_rng(0).poisson(2000 * SHARES, (600, 1, 60, 6))
    finals = counts.sum(axis=-1)
    model.fit(mtc.Reports.from_array(counts))
    for window in (1, 4):
        low, high = (each[..., -1] for each in model.nowcast([0.1, 0.9], window=window).quantiles.values())
        assert covered(finals[..., -window:].sum(axis=-1), low, high) == pytest.approx(0.8, abs=0.05)
    table = model.outstanding([0.1, 0.9])
    to_come = finals.sum(axis=(1, 2)) - table["reported"].to_numpy()
    assert covered(to_come, *table[:, -2:].to_numpy().T) == pytest.approx(0.8, abs=0.05)


def test_each_score_by_hand():
    quantiles = np.array([[0, 2, 4, 6, 8, 10, 12]] * 2, float).T
    found = scores(np.array([5.0, 11.0]), np.array([6.0, 8.0]), quantiles)
    # The pinball losses at the seven levels, for a truth of 5 and of 11.
    losses = [0.125, 0.3, 0.25, 0.5, 0.75, 0.5, 0.175, 0.275, 0.9, 1.75, 2.5, 2.25, 0.9, 0.025]
    expected = {"rmse": 5**0.5, "mae": 2, "r2": 1 - 5 / 9, "mae_median": 3, "wis": 2 * np.mean(losses)}
    assert found == pytest.approx(expected | {"coverage_50": 0.5, "coverage_95": 1})


@pytest.mark.parametrize("seed", range(3))
def test_the_default_beats_both_chain_ladders_on_simulated_claims(seed):
    claims = mtc.datasets.simulate_claims((150, 4, 40, 8), random_state=seed)

    def rmse(model):
        return np.sqrt(((model.fit(claims.reports).nowcast().estimate - claims.totals)[..., -7:] ** 2).mean())

    assert rmse(mtc.AutoMTC()) < 0.95 * min(rmse(mtc.ChainLadder()), rmse(mtc.ChainLadder(pooled=True)))


@pytest.mark.parametrize("make", [mtc.AutoMTC, lambda graph: mtc.MTC(2, graph, graph_weight=0.1)])
def test_a_graph_draws_neighbours_together(make):
    counts = np.random.default_rng(0).poisson(3 * SHARES, (40, 1, 30, 6))
    pairs = scipy.sparse.csr_array(np.kron(np.eye(20), [[0, 1], [1, 0]]))

    def distance(graph):
        factor = make(graph).fit(mtc.Reports.from_array(counts)).factors_.location
        return np.linalg.norm(factor[::2] - factor[1::2]) / np.linalg.norm(factor)

    assert distance(pairs) < 0.97 * distance(None)


@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.ChainLadder()])
def test_a_negative_series_is_saved_as_one(model, tmp_path):
    counts = np.random.default_rng(0).poisson(500 * SHARES, (3, 1, 30, 6)) * np.reshape([1, -1, 1], (3, 1, 1, 1))
    model.fit(mtc.Reports.from_array(counts)).save(tmp_path / "model.mtc")
    assert_allclose(mtc.load(tmp_path / "model.mtc").nowcast().estimate[:, 0, -1], [500, -500, 500], rtol=0.2)


def test_stored_totals_stay_with_their_series_when_a_feature_joins(claims):
    counts = claims.counts.copy()
    counts[:, 1, :25] = 0
    totals = running(increments(counts))
    model = mtc.Naive().fit(mtc.read_reports(reported_in(totals, 0, 24), 3, cumulative=True))
    model.update(reported_in(totals, 25, 25))
    assert_array_equal(model.reports_.to_array(), mtc.Reports.from_array(counts).to_array())


def test_holidays_outlast_an_update(claims):
    table = increments(claims.counts, step=1)
    model = mtc.AutoMTC().fit(mtc.read_reports(table, 3, "2018-01-30", holidays=["2018-02-01"]))
    assert not any("holiday" in choice for choice in model.choices_)
    assert any("holiday" in choice for choice in model.update(table).choices_)


def test_totals_that_are_revised_down_as_often_as_up_have_intervals_that_reach_below_them():
    rng = np.random.default_rng(0)
    counts = np.rint(rng.normal([1000, 0, 0], 30, (200, 1, 50, 3)))
    result = mtc.Naive().fit(mtc.Reports.from_array(counts)).nowcast([0.1, 0.9])
    low, high = (each[..., -1] for each in result.quantiles.values())
    assert covered(counts[:, :, -1].sum(axis=-1), low, high) == pytest.approx(0.8, abs=0.07)


def test_a_forgotten_delivery_that_follows_gives_the_fit_of_the_whole(claims):
    table = increments(claims.counts)
    model = mtc.AutoMTC().fit(mtc.read_reports(reported_in(table, 0, 23), 3))
    model.update(reported_in(table, 25, 25)).update(reported_in(table, 24, 24))
    assert_allclose(model.nowcast().estimate, mtc.AutoMTC().fit(mtc.read_reports(table, 3)).nowcast().estimate)


def test_a_windows_rate_is_by_its_mean_exposure():
    reports = mtc.Reports.from_array(np.full((1, 1, 4, 2), [6, 0]), exposure=[100, 100, 200, 400])
    assert mtc.Naive().fit(reports).nowcast(window=2, per=1000).estimate[0, 0, -1] == pytest.approx(1000 * 12 / 300)


def test_intervals_stay_narrow_where_the_exposure_explains_all_the_swings():
    rng = np.random.default_rng(0)
    members = rng.uniform(500, 2000, (100, 1, 50))
    counts = rng.poisson(members[..., None] * SHARES)
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts, exposure=members)).nowcast([0.1, 0.9])
    low, high = (each[..., -1] for each in result.quantiles.values())
    assert covered(counts[:, :, -1].sum(axis=-1), low, high) > 0.7
    assert (high - low).mean() < 4 * np.sqrt(members.mean())
