"""Is it rising? And the summaries that a notebook shows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.results import trends

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")

SHARES = np.array([0.4, 0.3, 0.2, 0.1])


def growing(rates, n_dates=30, size=2000):
    means = size * np.array(rates)[:, None, None, None] ** (np.arange(n_dates)[:, None] - n_dates) * SHARES
    return np.random.default_rng(0).poisson(means)


@pytest.mark.parametrize("n_dates", [8, 30])
@pytest.mark.parametrize("window", [1, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_growth_and_its_chance(window, n_dates, sign):
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(sign * growing([1.1, 0.9], n_dates, 200_000)))
    trend = model.trend(window, quantiles=[0.1, 0.9])
    assert trend.columns == ["location", "feature", "latest", "previous", "growth", "q0.1", "q0.9", "p_rising"]
    assert_allclose(trend["latest"], model.nowcast(window=window).estimate[:, 0, -1])
    assert_allclose(trend["growth"] + 1, np.array([1.1, 0.9]) ** window, rtol=0.02)
    assert ((trend["q0.1"] < trend["growth"]) & (trend["growth"] < trend["q0.9"])).all()
    assert trend["p_rising"].round().to_list() == [1, 0]


def test_the_chance_is_calibrated_across_strips_and_blocks(monkeypatch):
    monkeypatch.setattr(trends, "_STRIP_VALUES", 100_000)
    counts = growing([1.0] * 600, size=100)
    chances = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).trend()["p_rising"].to_numpy()
    has_risen = counts[:, 0, -1].sum(axis=1) > counts[:, 0, -2].sum(axis=1)
    for low in (0, 1 / 3, 2 / 3):
        among = (low <= chances) & (chances <= low + 1 / 3)
        assert has_risen[among].mean() == pytest.approx(chances[among].mean(), abs=0.1)


def test_rates_do_not_rise_with_their_exposure():
    reports = mtc.Reports.from_array(growing([1.1], size=200_000), exposure=1.2 ** np.arange(30))
    trend = mtc.ChainLadder().fit(reports).trend(per=1).row(0, named=True)
    assert trend["growth"] == pytest.approx(1.1 / 1.2 - 1, abs=0.01)
    assert trend["p_rising"] < 0.05


def test_growth_from_nothing_is_null_and_a_long_window_is_refused():
    counts = np.zeros((2, 1, 9, 2))
    counts[0, 0, -1, 0] = 5
    model = mtc.Naive().fit(mtc.Reports.from_array(counts))
    assert model.trend().select("growth", "p_rising").rows() == [(None, 1), (0, 0)]
    with pytest.raises(mtc.InputError, match="two windows of 5"):
        model.trend(5)


@pytest.mark.parametrize("unit", [1, 0.37])
def test_a_place_without_reports_has_no_growth_and_is_not_likely_rising(unit):
    counts = growing([1.0] * 4, 40, 60) * np.random.default_rng(1).uniform(unit, 1, (4, 1, 40, 4))
    counts[0] = 0
    counts[1, :, -4:] = 0
    trend = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).trend(2, quantiles=[0.025, 0.975]).head(2)
    assert not trend.select("growth", "q0.025", "q0.975").fill_null(0).to_numpy().any()
    assert (trend["p_rising"] <= 0.5).all()


@pytest.mark.parametrize("size", [0.3, 3, 3000])
def test_growth_lies_inside_its_wide_interval(size):
    for model in (mtc.AutoMTC(), mtc.Naive()):
        trend = model.fit(mtc.Reports.from_array(growing([1.0] * 500, size=size))).trend(quantiles=[0.05, 0.95])
        trend = trend.drop_nulls()
        assert trend.height > 20
        assert trend["growth"].is_between(trend["q0.05"], trend["q0.95"]).all()


def test_growth_from_a_total_of_the_wrong_sign_is_null():
    counts = np.full((1, 1, 12, 2), 10)
    counts[0, 0, -2] = -5
    assert mtc.Naive().fit(mtc.Reports.from_array(counts)).trend()["growth"].to_list() == [None]


def test_a_net_total_that_has_changed_its_sign_rises_by_its_new_one():
    counts = growing([1.05, 1.0], 60, 6000)[:, 0][None] * np.array([1, -0.5])[:, None, None]
    trend = mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).trend(4, by=[]).row(0, named=True)
    assert trend["growth"] == pytest.approx(trend["latest"] / trend["previous"] - 1)
    assert trend["p_rising"] > 0.95


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n_locations", [1, 4])
def test_one_old_correction_does_not_turn_a_series(sign, n_locations):
    counts = growing([1.0] * n_locations, 60, 100)
    counts[0, 0, 20, 1] = -9000
    counts[0, 0, -1] *= 3
    counts[0] *= sign
    trend = mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).trend().row(0, named=True)
    assert sign * trend["latest"] > 200
    assert trend["p_rising"] > 0.9


def test_empty_dates_do_not_hide_a_change_of_sign_and_two_dates_do_not_settle_one():
    def p_rising(latest):
        counts = np.array([100] * 24 + latest)[None, None, :, None] * [1, 0]
        return mtc.Naive().fit(mtc.Reports.from_array(counts)).trend()["p_rising"][0]

    assert p_rising([-100, 0] * 3 + [-100, -200]) == 1
    assert p_rising([-100, -200]) is None


def test_a_sum_that_a_series_has_just_joined_is_warned_of(recwarn):
    counts = growing([1.0, 1.0])
    counts[1, 0, :-4] = 0
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    model.trend(2, by=[])
    assert not any("until lately" in str(each.message) for each in recwarn)
    with pytest.warns(mtc.DataWarning, match="no count until lately"):
        model.trend(4, by=[])
