from concurrent.futures import ThreadPoolExecutor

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
