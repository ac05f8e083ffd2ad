"""Forecasts, on simulated feeds whose future is known."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from benchmarks.forecasts import HUBS
from mtc_fast.results.forecasts import outlook
from mtc_fast.results.forecasts.origins import FinalTotals, forecast_origins

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
SHARES = np.array([0.4, 0.3, 0.2, 0.1])
WEEKDAYS = np.array([1.4, 1.2, 1.1, 1.1, 1.0, 0.7, 0.5])


def drawn(means, seed=0):
    """From means (location, date)."""
    return np.random.default_rng(seed).poisson(np.asarray(means)[:, None, :, None] * SHARES)


def fitted(counts, model=None, **options):
    return (model or mtc.AutoMTC()).fit(mtc.Reports.from_array(counts, **options))


def seasonal(weeks):
    return np.linspace(300, 900, 6)[:, None] * np.exp(np.sin(2 * np.pi * np.asarray(weeks) / 52.18))


def history(weeks):
    location, week = np.indices((6, len(weeks))).reshape(2, -1)
    dates = np.datetime64("2018-01-07") + 7 * np.asarray(weeks)[week]
    return pl.DataFrame(
        {"location": location, "reference_date": dates, "count": drawn(seasonal(weeks), 1).sum(axis=-1).ravel()}
    )


@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.ChainLadder(), mtc.MTC(1, tol=0, max_iter=30)])
@pytest.mark.parametrize("size", [0.5, 500])
def test_steady_counts_are_forecast_at_their_mean_and_covered(model, size):
    counts = drawn(np.full((200, 64), size))
    table = fitted(counts[:, :, :60], model).forecast(4, [0.025, 0.5, 0.975])
    truth = counts[:, :, 60:].sum(axis=-1).ravel()
    low, median, high = table[:, -3:].to_numpy().T
    assert table["estimate"].mean() == pytest.approx(size, rel=0.3 if size < 1 else 0.02)
    assert np.mean((low <= truth) & (truth <= high)) > 0.9
    assert (high - low).mean() < 8 * np.sqrt(size)
    assert (np.diff([0 * low, low, median, high], axis=0) >= 0).all()


def test_it_sets_out_from_the_nowcast_whose_doubt_widens_it():
    counts = drawn(np.full((20, 50), 1000))
    shares = np.random.default_rng(0).dirichlet(10 * SHARES, (20, 1, 50))
    erratic = np.rint(counts.sum(axis=-1, keepdims=True) * shares)
    steady, doubtful = (fitted(each, mtc.ChainLadder()).forecast(1, [0.1, 0.9]) for each in (counts, erratic))
    assert steady["estimate"].mean() == pytest.approx(1000, rel=0.02)
    assert (doubtful["q0.9"] - doubtful["q0.1"]).mean() > 4 * (steady["q0.9"] - steady["q0.1"]).mean()


def test_weekdays_and_the_week_that_is_under_way():
    model = fitted(drawn(2000 * WEEKDAYS[np.arange(73) % 7] * np.ones((3, 1))), start="2024-01-01", step="day")
    days = model.forecast(7, by=[])
    assert_allclose(days["estimate"], 6000 * np.roll(WEEKDAYS, -3), rtol=0.03)
    sunday = model.forecast(4, [0.025, 0.975], by=[], window=7).row(-1, named=True)
    assert sunday["reference_date"].isoweekday() == 7
    assert sunday["estimate"] == pytest.approx(
        model.nowcast(by=[]).estimate[0, 0, -3:].sum() + days["estimate"][:4].sum()
    )
    assert 40_500 < sunday["q0.025"] < 42_000 < sunday["q0.975"] < 43_500


def test_six_dates_are_enough_with_a_past_and_flat_without():
    model = fitted(drawn(seasonal(range(6))))
    truth = seasonal(range(6, 10)).ravel()
    assert_allclose(model.forecast(4, past=history(range(-260, 0)))["estimate"], truth, rtol=0.1)
    latest = model.nowcast().estimate[:, 0, -1].repeat(4)
    assert_allclose(model.forecast(4)["estimate"], latest, rtol=0.1)


def test_a_past_tells_nothing_of_the_future_and_is_summed_like_the_reports():
    model = fitted(drawn(seasonal(range(6))))
    leaking = model.forecast(4, by=[], past=history(range(-260, 9)))
    older = history(range(-260, 9)).filter(pl.col("reference_date") < np.datetime64("2018-01-07"))
    assert leaking.equals(model.forecast(4, by=[], past=older))
    assert_allclose(leaking["estimate"], seasonal(range(6, 10)).sum(axis=0), rtol=0.1)


def test_a_negative_series_is_forecast_as_its_mirror_image():
    counts = drawn(seasonal(range(40)))
    up, down = (fitted(sign * counts, mtc.ChainLadder()).forecast(2, [0.1, 0.9]) for sign in (1, -1))
    assert_array_equal(down.select("estimate", "q0.1", "q0.9"), -up.select("estimate", "q0.9", "q0.1").to_numpy())


@pytest.mark.parametrize(
    ("n_dates", "options", "message"),
    [
        (3, {}, "too little history for a forecast"),
        (9, {"steps": 0}, "steps"),
        (9, {"past": history(range(-9, 0)).drop("location")}, "no location column"),
        (9, {"past": history([-2, -1, -1])}, "two totals"),
        (9, {"past": history([-2, -1]).with_columns(pl.col("location") + 10)}, "no row for any series"),
    ],
)
def test_refusals(n_dates, options, message):
    with pytest.raises(mtc.InputError, match=message):
        fitted(np.ones((6, 1, n_dates, 2))).forecast(**{"steps": 2} | options)


def test_a_backtest_scores_what_a_forecast_said_then_beside_a_flat_one():
    counts = drawn(seasonal(range(170)))
    reports = mtc.Reports.from_array(counts)
    scores = mtc.backtest(reports, {"ladder": mtc.ChainLadder()}, origins=1, forecast=4).forecasts
    then = fitted(counts[:, :, :163], mtc.ChainLadder())
    truth = counts[:, 0, 163:167].sum(axis=-1)
    for method, estimates in {
        "ladder": then.forecast(4)["estimate"].to_numpy().reshape(6, 4),
        "flat": then.nowcast().estimate[:, 0, -1:],
    }.items():
        assert_allclose(scores.filter(method=method)["mae"], np.abs(estimates - truth).mean(axis=0))
    assert scores.filter(method="ladder")["wis"].sum() < scores.filter(method="flat")["wis"].sum()


def test_the_hubs_ensemble_is_beaten_on_german_consultations(data):
    hub = HUBS[0]
    scores = hub.scores(hub.fits(data), hub.past(data))
    assert scores["ours"] < 0.9
    assert 0.9 <= scores["covered"] <= 0.99


def test_a_season_that_always_repeats_is_known_after_a_few_years():
    quarters = np.array([1000, 500, 1000, 3000])
    table = fitted(drawn([np.tile(10 * quarters, 5)]), step="quarter").forecast(4, [0.025, 0.975])
    assert_allclose(table["estimate"], 10 * quarters, rtol=0.15)
    assert (table["q0.975"] < 2.5 * table["q0.025"]).all()


def test_a_weekday_that_never_has_a_count():
    table = fitted(drawn([np.tile([100] * 5 + [0, 0], 20)]), step="day").forecast(7, [0.025, 0.975])
    assert table["q0.975"][5:].max() <= 1
    assert (table["q0.025"][:5] > 50).all()


def test_a_past_that_lacks_much_of_a_sum_is_told_of():
    with pytest.warns(mtc.DataWarning, match="not used there"):
        fitted(drawn(seasonal(range(6)))).forecast(1, by=[], past=history(range(-60, 0)).filter(location=0))


def test_a_label_that_the_past_spells_otherwise_is_told_of():
    past = history(range(-9, 0)).with_columns(pl.col("location").replace(5, 50))
    with pytest.warns(mtc.DataWarning, match="no location 5, and the reports have no 50"):
        fitted(drawn(seasonal(range(6)))).forecast(1, past=past)


def test_a_forecasts_rate_is_by_the_latest_exposure():
    counts = np.random.default_rng(0).poisson(np.full((2, 1, 30, 1), 500) * SHARES)
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts, exposure=np.linspace(1000, 4000, 30)))
    rates = model.forecast(2, per=100)["estimate"]
    assert rates.to_list() == pytest.approx((100 * model.forecast(2)["estimate"] / 4000).to_list())


@pytest.mark.parametrize("growth", [3, 1 / 3])
def test_a_forecast_moves_by_a_bounded_factor(growth):
    now, _ = forecast_origins(FinalTotals(growth ** np.arange(5.0)[:, None], 1, 1, 52, np.zeros(1)))
    for lead, factor in {1: 1.14, 4: 1.28}.items():
        root = outlook._root_ahead(now, lead, np.full((2, 7), 9) * (np.arange(7) == 0), 0.0, np.inf)
        assert_allclose(root / now.start, factor if growth > 1 else 1 / factor)


def test_a_season_may_take_a_forecast_further():
    rng = np.random.default_rng(0)
    months = np.tile([100] * 11 + [1000], 8)[:-1] * rng.lognormal(0, 0.3, (20, 95))
    assert fitted(drawn(months), mtc.ChainLadder(), step="month").forecast(1)["estimate"].mean() > 500


@pytest.mark.parametrize("n_dates", [12, 30])
def test_one_batch_neither_moves_a_forecast_nor_widens_it_beyond_the_ceiling(n_dates):
    counts = np.random.default_rng(2).poisson([20, 10], (1, 1, n_dates, 2))
    counts[0, 0, -2, 0] = 3000
    table = fitted(counts).forecast(4, [0.999])
    assert table["estimate"].is_between(12, 60).all()
    assert table["q0.999"].max() < 10 * 50


def test_a_batch_on_the_newest_date_moves_no_other_series_and_may_be_gone_tomorrow():
    counts = drawn(np.full((10, 60), 300))
    counts[0, 0, -1, 0] = 100_000
    table = fitted(counts, mtc.ChainLadder()).forecast(4, [0.025])
    assert table.filter(pl.col("location") != "0")["estimate"].is_between(200, 450).all()
    assert table["q0.025"][0] < 3000


@pytest.mark.parametrize("n_dates", [4, 5, 6])
def test_a_short_history_gives_an_interval_within_reason(n_dates):
    counts = np.random.default_rng(0).poisson([20, 10], (4, 3, n_dates, 2))
    assert fitted(counts).forecast(4, [0.975])["q0.975"].max() < 200


def test_a_forecast_does_not_set_out_from_what_a_jump_might_bring():
    counts = drawn(np.full((1, 40), 1000))
    counts[0, 0, -1, 0] *= 4
    model = fitted(counts, mtc.ChainLadder())
    assert model.forecast(1)["estimate"][0] < 0.75 * model.nowcast().estimate[0, 0, -1]


def test_a_series_whose_mean_is_below_zero_has_a_forecast():
    counts = drawn(np.full((5, 60), 1.0))
    counts[0] = 0
    counts[0, 0, [10, 20], [0, 1]] = 3, -9
    assert np.isfinite(fitted(counts).forecast(2, [0.9])[:, -2:].to_numpy()).all()


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_unit_does_not_matter(unit):
    weekdays = np.array([[1, 1, 1, 1, 1, 0.1, 0.1], [0.1, 0.1, 1, 1, 1, 1, 1]])
    counts = drawn(np.tile(weekdays, 10) * [[900], [9]])
    one, other = (fitted(counts * each, mtc.ChainLadder(), step="day").forecast(7)["estimate"] for each in (1, unit))
    assert_allclose(other / unit, one, rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_windows_interval_is_never_narrower_than_the_day_before(sign):
    shares = np.random.default_rng(0).dirichlet(3 * SHARES, (8, 1, 90))
    model = fitted(sign * 5000 * shares * np.exp(-np.arange(90) / 60)[:, None], mtc.ChainLadder(), step="day")
    today = np.diff(model.nowcast([0.025, 0.975], window=7).to_frame()[2::3, -2:].to_numpy())
    ahead = np.diff(model.forecast(7, [0.025, 0.975], window=7)[:, -2:].to_numpy()).reshape(8, 7)
    assert (np.diff(np.hstack([today, ahead])) > -1e-3).all()


def test_a_future_window_is_divided_by_the_latest_exposure():
    model = fitted(drawn(np.full((1, 24), 90)), mtc.ChainLadder(), exposure=np.append(np.full(23, 1000.0), 2000))
    used = model.forecast(4, window=4)["estimate"] / model.forecast(4, window=4, per=1)["estimate"]
    assert_allclose(used, [1500, 1750, 2000, 2000])


def test_a_forecast_above_its_population_is_warned_of(recwarn):
    counts = drawn([np.append(np.full(40, 50), 50 * 2.0 ** np.arange(1, 7))])
    fitted(counts, exposure=1e6).forecast(4, [0.99])
    fitted(counts, exposure=10).forecast(4, [0.99])
    assert not any("exceeds the exposure" in str(each.message) for each in recwarn)
    with pytest.warns(mtc.DataWarning, match=r"exceeds the exposure of 0 \(0\)"):
        fitted(counts, exposure=4000).forecast(4, [0.99])


def test_a_feature_has_the_same_forecast_alone_and_beside_others():
    model = fitted(drawn(seasonal(range(40))).reshape(3, 2, 40, 4))
    beside = model.forecast(2, [0.9], by="feature").filter(feature="1").drop("feature")
    assert model.forecast(2, [0.9], by=[], select={"feature": "1"}).equals(beside)


@pytest.mark.parametrize("size", [4, 200])
def test_a_place_that_is_closed_at_weekends_stays_closed_among_open_ones(size):
    means = np.full((10, 84), size)
    means[0] *= np.arange(84) % 7 < 5
    table = fitted(drawn(means), mtc.ChainLadder(), step="day").forecast(7, [0.025]).filter(location="0")
    assert table["estimate"][5:].max() < 1
    assert table["q0.025"][5:].max() == 0


def test_a_series_that_has_ended_does_not_come_back():
    means = np.full((5, 70), 5000)
    means[0, 50:] = 0
    table = fitted(drawn(means), mtc.ChainLadder()).forecast(40, [0.025]).filter(location="0")
    assert table.select("estimate", "q0.025").to_numpy().max() < 1


def test_an_interval_reaches_back_to_no_change_unless_the_season_is_exact():
    table = fitted(drawn([[5] * 49 + [1000] * 51]), mtc.ChainLadder()).forecast(4, [0.025, 0.975])
    assert (table["q0.025"] < 1100).all()


def test_two_batches_in_daily_data_count_for_little():
    counts = drawn(np.full((1, 120), 100))
    counts[0, 0, [30, -9], 0] = 3000
    assert fitted(counts, mtc.ChainLadder(), step="day").forecast(14)["estimate"].max() < 200


def test_what_may_make_a_forecast_wrong_is_warned_of():
    counts = drawn(np.full((2, 40), 100))
    counts[1, 0, -1, 0] = -150
    with pytest.warns(mtc.DataWarning, match=r"forecast of 1 \(0\) sets out from an estimate that is in doubt"):
        fitted(counts).forecast(1)
    with pytest.warns(mtc.DataWarning, match="knows no weekdays"):
        fitted(drawn(np.full((1, 13), 100)), step="day").forecast(1)
    model = fitted(drawn(seasonal(range(6))))
    with pytest.warns(mtc.DataWarning, match="Where the past meets the reports"):
        model.forecast(1, past=history(range(-60, 0)).with_columns(pl.col("count") * 1000))
    with pytest.raises(mtc.InputError, match="4 weeks apart"):
        model.forecast(1, past=history(range(-60, 0, 4)))


def test_a_steady_feature_keeps_its_level_and_its_interval_beside_a_wild_one():
    wild = 500 * np.random.default_rng(1).lognormal(0, 1, 50)
    table = fitted(drawn([np.full(50, 60_000), wild]).swapaxes(0, 1), mtc.ChainLadder()).forecast(2, [0.025, 0.975])
    assert_allclose(table.filter(feature="0")[:, -3:], 60_000, rtol=0.05)


def test_small_counts_after_a_large_wave_keep_the_noise_of_counting():
    counts = drawn(np.tile([5000] * 40 + [20] * 21, (200, 1)))
    table = fitted(counts[:, :, :60], mtc.ChainLadder()).forecast(1, [0.025, 0.975])
    assert pl.Series(counts[:, 0, 60].sum(axis=1)).is_between(table["q0.025"], table["q0.975"]).mean() > 0.8


def test_a_series_that_has_changed_its_sign_is_forecast_with_the_new_one():
    counts = drawn(np.full((1, 45), 1000)) * np.repeat([-1, 1], [30, 15])[:, None]
    with pytest.warns(mtc.DataWarning, match="changed their sign"):
        assert fitted(counts, mtc.Naive()).forecast(1)["estimate"][0] > 200


def test_a_window_that_a_correction_makes_negative_holds_its_estimate():
    counts = drawn(np.full((1, 90), 100))
    counts[0, 0, -4, 0] = -3000
    table = fitted(counts, step="day").forecast(5, [0.025, 0.975], window=7)
    assert ((table["q0.025"] < table["estimate"]) & (table["estimate"] < table["q0.975"])).all()
    assert table["q0.975"][-1] < 1500


def test_an_interval_does_not_collapse_at_the_leads_that_a_short_history_hardly_shows():
    table = fitted(drawn([np.full(16, 200), 20 * 1.5 ** np.arange(16)]), mtc.ChainLadder()).forecast(12, [0.025, 0.975])
    lowest = table.filter(location="1").select(pl.col("q0.025") / pl.col("estimate")).to_series()
    assert lowest[-1] < lowest[4] + 0.1


def test_what_a_nowcast_still_expects_of_an_ended_series_is_not_carried_forward():
    means = np.repeat([[5000, 0], [200, 200]], [34, 6], axis=1)
    counts = (means[:, None, :, None] * [0.6, 0.3, 0.1]).round()
    table = fitted(counts).forecast(4, [0.025]).filter(location="0")
    assert table.select("estimate", "q0.025").to_numpy().max() < 1


@pytest.mark.parametrize(("n_dates", "n_own"), [(75, 5), (77, 3)])
def test_a_series_of_a_few_days_has_the_level_that_its_weekdays_imply(n_dates, n_own):
    means = np.tile(3000 * np.where(np.arange(n_dates) % 7 < 5, 1, 0.3), (4, 1))
    means[3, :-n_own] = 0
    table = fitted(drawn(means), mtc.ChainLadder(pooled=True), step="day").forecast(7).filter(location="3")
    assert table["estimate"].max() == pytest.approx(3000, rel=0.1)
