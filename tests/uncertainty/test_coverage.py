"""Intervals cover what they say, on simulated counts."""

import numpy as np
import pytest

import mtc_fast as mtc
from tests.helpers.counts import METHODS, poisson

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


def test_totals_that_are_revised_down_as_often_as_up_have_intervals_that_reach_below_them():
    rng = np.random.default_rng(0)
    counts = np.rint(rng.normal([1000, 0, 0], 30, (200, 1, 50, 3)))
    result = mtc.Naive().fit(mtc.Reports.from_array(counts)).nowcast([0.1, 0.9])
    low, high = (each[..., -1] for each in result.quantiles.values())
    assert covered(counts[:, :, -1].sum(axis=-1), low, high) == pytest.approx(0.8, abs=0.07)


def test_intervals_stay_narrow_where_the_exposure_explains_all_the_swings():
    rng = np.random.default_rng(0)
    members = rng.uniform(500, 2000, (100, 1, 50))
    counts = rng.poisson(members[..., None] * SHARES)
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts, exposure=members)).nowcast([0.1, 0.9])
    low, high = (each[..., -1] for each in result.quantiles.values())
    assert covered(counts[:, :, -1].sum(axis=-1), low, high) > 0.7
    assert (high - low).mean() < 4 * np.sqrt(members.mean())


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_cover_what_they_say(method):
    counts = poisson([0.4, 0.3, 0.2, 0.1], 60)
    reports = mtc.Reports.from_array(counts)
    row = mtc.backtest(reports, {"m": method()}, 4, every=4).overall.row(0, named=True)
    assert 0.85 <= row["coverage_95"] <= 1
    assert 0.35 <= row["coverage_50"] <= 0.7


def test_one_outlying_error_does_not_move_the_median():
    counts = poisson([0.7, 0.3], 60).sum(axis=(0, 1), keepdims=True)
    counts[0, 0, 50, 1] += 50_000
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast([0.5])
    assert result.quantiles[0.5][0, 0, -1] == pytest.approx(result.estimate[0, 0, -1], rel=0.01)


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_a_halt_longer_than_max_delay_is_told_and_spoils_no_later_median(method):
    counts = poisson([0.8, 0.15, 0.05], 60)
    dates, delays = np.ogrid[:60, :3]
    late = counts * ((dates + delays >= 30) & (dates + delays < 36))
    counts -= late
    counts[:, :, 35, 1] += late[:, :, 35].sum(axis=2)
    counts[:, :, 34, 2] += late[:, :, 34].sum(axis=2)
    result = method().fit(mtc.Reports.from_array(counts)).nowcast([0.25, 0.75], by=[])
    for values in result.quantiles.values():
        assert values[0, 0, -1] == pytest.approx(result.estimate[0, 0, -1], rel=0.03)
    assert "have ended" in mtc.AutoMTC().fit(mtc.Reports.from_array(counts[:, :, :36])).choices_[-1]


def test_the_interval_of_a_sum_follows_the_size_of_its_latest_errors():
    def width(wild_dates):
        rng = np.random.default_rng(0)
        spread = np.full(48, 0.02)
        spread[wild_dates] = 0.2
        counts = np.full((4, 1, 48, 2), 1000.0)
        counts[..., 1] *= 1 + spread * rng.choice([-1, 1], 48)
        model = mtc.ChainLadder(selected={0: 2}).fit(mtc.Reports.from_array(counts))
        low, high = model.nowcast([0.1, 0.9], by=[]).quantiles.values()
        return (high - low)[0, 0, -1]

    assert width(np.s_[-10:]) > 2 * width(np.s_[-30:-20])
