"""Absurd requests are refused at once."""

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast import limits
from mtc_fast.cli import main
from mtc_fast.counts import limits as sizes

COUNTS = np.random.default_rng(0).poisson([20, 10, 5], (2, 1, 30, 3))
REPORTS = mtc.Reports.from_array(COUNTS, exposure=100.0)


@pytest.mark.parametrize(
    "model",
    [
        mtc.MTC(10**6),
        mtc.MTC(update_sweeps=10**9),
        mtc.MTC(smoothness=1e9),
        mtc.MTC(graph_weight=1e308),
        mtc.BornhuetterFerguson(0.3, 10**9),
        mtc.BornhuetterFerguson(1e308),
        mtc.ChainLadder(selected={0: 1e8, 1: 1e8}),
    ],
    ids=repr,
)
def test_an_estimators_arguments(model):
    with pytest.raises(mtc.InputError, match="past the limit"):
        model.fit(REPORTS)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.forecast(100_000),
        lambda model: model.page(None, forecast=100_000),
        lambda model: model.nowcast(np.linspace(0.001, 0.999, 10_000)),
        lambda model: model.nowcast(range(10**10)),
        lambda model: model.nowcast([0.5]).to_hubverse(horizons=range(10**12)),
        lambda model: model.nowcast(tail=1e308),
        lambda model: model.outstanding(tail=1e308),
        lambda model: model.nowcast(per=1e308),
        lambda model: mtc.backtest(REPORTS, {"ladder": model}, forecast=100_000),
        lambda _: mtc.nonnegative_cp(COUNTS, 10**6),
        lambda _: mtc.datasets.simulate_claims((10**9, 2, 20, 4)),
    ],
)
def test_a_question(ask):
    with pytest.raises(mtc.InputError, match="past the limit"):
        ask(mtc.ChainLadder().fit(REPORTS))


@pytest.mark.parametrize("options", ["--forecast 100000", "--tail 1e308", "--method mtc --rank 1000000"])
def test_a_command_refuses_before_it_reads(options, capsys):
    assert main(["nowcast", "absent.csv", *options.split()]) == 2
    assert "past the limit" in capsys.readouterr().err


def test_quantiles_that_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(sizes, "_memory", lambda: 10_000)
    with pytest.raises(mtc.InputError, match="fewer quantiles"):
        mtc.ChainLadder().fit(REPORTS).nowcast(np.linspace(0.01, 0.99, 200))


def test_a_tolerance_makes_any_number_of_iterations_harmless():
    assert mtc.MTC(1, max_iter=10**9).fit(REPORTS).n_iter_ < 1000


def test_a_model_that_was_saved_past_a_limit_opens(tmp_path, monkeypatch):
    mtc.BornhuetterFerguson(0.3, 50).fit(REPORTS).save(tmp_path / "m.mtc")
    monkeypatch.setitem(limits._MOST_BY_ARGUMENT, "iterations", 10)
    assert mtc.load(tmp_path / "m.mtc").update(np.ones((2, 1, 3))).iterations == 50


@pytest.mark.parametrize("scale", [0, 1, 30])
def test_a_loss_ratio_in_percent_gets_a_warning(scale):
    with pytest.warns(mtc.DataWarning, match="as a share"):
        mtc.BornhuetterFerguson(65).fit(mtc.Reports.from_array(scale * COUNTS, exposure=100.0))


@pytest.mark.filterwarnings("error")
def test_a_cost_for_each_member_gets_none():
    mtc.BornhuetterFerguson(65).fit(mtc.Reports.from_array(COUNTS, exposure=0.6))


def test_a_quantile_that_rounds_to_one():
    with pytest.raises(mtc.InputError, match="between 0 and 1"):
        mtc.ChainLadder().fit(REPORTS).forecast(1, [1 - 1e-16])
