"""A hub's submission, from Python."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from tests.helpers.counts import poisson


@pytest.fixture(scope="module")
def model():
    return mtc.ChainLadder().fit(mtc.Reports.from_array(poisson([0.5, 0.3, 0.2])))


def test_its_nowcast_is_in_seven_quantiles_and_its_forecast_follows(model):
    table = model.hubverse(forecast=2, total="US")
    levels = table["output_type_id"].unique().sort().to_list()
    assert levels == [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
    assert_frame_equal(table.filter(table["horizon"] <= 0), model.nowcast(levels, total="US").to_hubverse())
    medians = table.filter(horizon=2, output_type_id=0.5, location="US")["value"]
    assert medians.to_list() == model.forecast(2, levels, by=["feature"]).filter(horizon=2)["q0.5"].to_list()


def test_draws_stand_alone_unless_quantiles_are_asked_for(model):
    table = model.hubverse(samples=3, random_state=1, horizons=[0])
    assert set(table["output_type"]) == {"sample"}
    assert (
        table.filter(output_type_id=2)["value"].to_list()
        == model.sample(3, random_state=1)[1, ..., -1].ravel().tolist()
    )
    assert set(model.hubverse([0.5], samples=2)["output_type_id"]) == {"0.5", "1", "2"}


def test_one_target_for_a_sum_of_features_gets_a_warning(model):
    with pytest.warns(mtc.DataWarning, match="is the sum of 0, 1"):
        model.hubverse(by=["location"], target="admissions")


@pytest.mark.parametrize(
    "options",
    [{"forecast": 1, "tail": 1.1}, {"forecast": 1, "samples": 2}, {"samples": 2, "tail": "fit"}, {"past": "a"}],
)
def test_what_cannot_share_a_table_is_refused(model, options):
    with pytest.raises(mtc.InputError, match="forecast"):
        model.hubverse(**options)


@pytest.mark.parametrize("horizons", [0, ["0"], [0.5], iter([0])])
def test_horizons_are_a_list_of_whole_numbers(model, horizons):
    with pytest.raises(mtc.InputError, match="must list whole numbers"):
        model.hubverse(horizons=horizons)


def test_horizons_may_be_an_array(model):
    assert_frame_equal(model.hubverse(horizons=np.array([-1, 0])), model.hubverse(horizons=[-1, 0]))
