from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.backtest import scores
from mtc_fast.kernels import threads


def test_backtest_scores_by_hand(claims):
    models = {"naive": mtc.Naive(), "ladder": mtc.ChainLadder()}
    result = mtc.backtest(claims.reports, models, origins=2)
    late = [
        claims.totals[..., n - 3 : n] - mtc.Reports.from_array(claims.counts[:, :, :n]).reported[..., -3:]
        for n in (22, 23)
    ]
    assert result.overall["rmse"][0] == pytest.approx(np.mean([np.sqrt((each**2).mean()) for each in late]))
    assert result.by_horizon["mae"][0] == pytest.approx(np.mean([each[..., -1] for each in late]))


def test_an_executors_tasks_take_one_thread_each(claims, monkeypatch):
    seen = set()
    fit = mtc.Naive.fit
    monkeypatch.setattr(mtc.Naive, "fit", lambda *arguments: seen.add(threads.allowed_threads()) or fit(*arguments))
    with ThreadPoolExecutor(2) as pool:
        mtc.backtest(claims.reports, {"naive": mtc.Naive()}, 2, pool)
    assert seen == {1}


def test_workers_need_no_file_get_the_counts_once_and_pass_on_warnings(claims, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # which the workers do not follow
    labels = claims.reports.locations
    (tmp_path / "edges.csv").write_text("\n".join(f"{labels[0]},{label}" for label in labels[1:]))
    models = {"mtc": mtc.MTC(2, "edges.csv", max_iter=2)}
    executor = client.get_executor()
    sent = []
    submit = executor.submit
    executor.submit = lambda *arguments: sent.extend(arguments) or submit(*arguments)
    with pytest.warns(mtc.ConvergenceWarning):
        local = mtc.backtest(claims.reports, models, 2)
    with pytest.warns(mtc.ConvergenceWarning):
        assert mtc.backtest(claims.reports, models, 2, executor).by_horizon.equals(local.by_horizon)
    assert sent
    assert not any(isinstance(each, mtc.Reports) for each in sent)


pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning", "ignore::mtc_fast.ConvergenceWarning")


def test_each_score_by_hand():
    quantiles = np.array([[0, 2, 4, 6, 8, 10, 12]] * 2, float).T
    found = scores(np.array([5.0, 11.0]), np.array([6.0, 8.0]), quantiles)
    # The pinball losses at the seven levels, for a truth of 5 and of 11.
    losses = [0.125, 0.3, 0.25, 0.5, 0.75, 0.5, 0.175, 0.275, 0.9, 1.75, 2.5, 2.25, 0.9, 0.025]
    expected = {"rmse": 5**0.5, "mae": 2, "r2": 1 - 5 / 9, "mae_median": 3, "wis": 2 * np.mean(losses)}
    assert found == pytest.approx(expected | {"coverage_50": 0.5, "coverage_95": 1})


def test_a_truth_on_an_intervals_end_is_covered_and_unknowns_are_left_out():
    truth = np.array([0, 1, 3, 4, 8, 9, 11, 12, 13, np.nan, 6])
    found = scores(truth, np.append(np.full(10, 6.0), np.nan), np.tile(np.arange(0.0, 13, 2)[:, None], 11))
    assert (found["coverage_50"], found["coverage_95"]) == pytest.approx((2 / 9, 8 / 9))
    assert set(scores(np.array([np.nan]), np.ones(1), None).values()) == {None}
    assert scores(np.ones(2), np.zeros(2), None)["r2"] is None


NAIVE = {"naive": mtc.Naive()}


def steady(n_dates=12, unknown=()):
    counts = np.tile([4.0, 2, 1], (1, 1, n_dates, 1))
    counts[0, 0, list(unknown), 1] = np.nan
    return mtc.Reports.from_array(counts, start="2024-01-01", step="day")


@pytest.mark.parametrize(
    ("options", "days"),
    [
        ({"origins": 3, "every": 2}, [6, 8, 10]),
        ({"origins": "2024-01-07"}, [7]),
        ({"origins": ["2024-01-10", "2024-01-03", "2024-01-10"]}, [3, 10]),
        ({"origins": 1, "forecast": 2}, [8]),
    ],
)
def test_origins_are_in_order_and_each_is_counted(options, days):
    calls = []
    result = mtc.backtest(steady(), NAIVE, progress=lambda *call: calls.append(call), **options)
    assert [origin.day for origin in result.by_origin["origin"]] == days
    assert calls == [(n + 1, len(days)) for n in range(len(days))]
    assert result.by_horizon["mae"].to_list() == [3, 1]
    assert repr(result).startswith(f"Backtest of {len(days)} origins")
    assert ("Forecasts" in repr(result)) == ("forecast" in options)


def test_too_few_origins_are_counted():
    with pytest.warns(mtc.DataWarning, match="only 8 of the 9 origins"):
        mtc.backtest(steady(), NAIVE, 9)


def test_an_origin_without_quantiles_leaves_their_means_empty():
    with pytest.warns(mtc.DataWarning, match="too little history to calibrate"):
        result = mtc.backtest(mtc.Reports.from_array(np.ones((1, 1, 12, 2))), NAIVE, 10)
    assert result.by_origin["wis"][-1] is not None
    assert result.overall.select("mae", "wis", "mae_median").row(0) == (1, None, None)


def test_an_origin_whose_totals_are_all_unknown_is_not_scored():
    with pytest.warns(mtc.DataWarning, match="every total holds an unknown count"):
        result = mtc.backtest(steady(unknown=[8, 9]), NAIVE, 3)
    assert result.by_origin["mae"].to_list() == [2, 1, None]
    assert result.overall["wis"][0] is not None


def test_windows_are_scored_as_sums_and_the_flat_forecast_is_the_first_models():
    assert mtc.backtest(steady(), NAIVE, 1, window=2).by_horizon["mae"].to_list() == [4, 1]
    both = mtc.backtest(steady(20), {"ladder": mtc.ChainLadder()} | NAIVE, 1, forecast=2).forecasts
    flat = both.filter(method="flat")
    assert flat["horizon"].to_list() == [1, 2]
    assert flat["mae"].to_list() == pytest.approx([0, 0], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"origins": bad}, "from 2024-01-03 to 2024-01-10") for bad in ([], "2024-01-02", "2024-01-11")],
        ({"origins": ["2024-01-05", "2024-01-11"]}, "Give origins from"),
        ({"origins": ["2024-01-05", "2024-01-02"]}, "Give origins from"),
        ({"every": 0}, "every must be"),
        ({"past": "older.csv"}, "past belongs to forecasts"),
        ({"executor": 2}, "concurrent.futures executor, not 2"),
        ({"models": {}}, "dict of estimators"),
        ({"models": NAIVE | {"other": 1}}, "dict of estimators"),
        ({"forecast": 7}, "needs 13 dates or more, and there are 12"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.backtest(steady(), **{"models": NAIVE} | options)


def test_a_failed_origin_cancels_those_that_wait():
    futures = [Future() for _ in range(3)]
    futures[0].set_exception(MemoryError())
    waiting = iter(futures)
    with pytest.raises(MemoryError):
        mtc.backtest(steady(), NAIVE, 3, SimpleNamespace(submit=lambda *_: next(waiting)))
    assert [future.cancelled() for future in futures] == [False, True, True]


def test_its_summary_counts_each_origin_once_however_many_methods_there_are(claims):
    result = mtc.backtest(claims.reports, {"naive": mtc.Naive(), "ladder": mtc.ChainLadder()}, origins=3)
    assert repr(result).startswith("Backtest of 3 origins")
