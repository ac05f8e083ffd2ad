"""Every question by groups of locations."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc

pytestmark = pytest.mark.usefixtures("small_blocks")

STATES = np.array(list("BABCABBAC"))
BY = ["state", "feature"]


@pytest.fixture
def model():
    counts = np.random.default_rng(0).poisson(np.arange(1, 10)[:, None, None, None] * [40, 30, 20, 10], (9, 2, 30, 4))
    reports = mtc.Reports.from_array(counts, exposure=100.0 * np.arange(1, 10)[:, None, None])
    groups = pl.DataFrame({"location": reports.locations, "state": STATES, "side": list("EEEEWWWWW")})
    return mtc.AutoMTC().fit(reports).update(None, groups=groups)


def of_members(state):
    return {"location": np.flatnonzero(state == STATES).tolist()}


def summed(values):
    return np.array([values[state == STATES].sum(axis=0) for state in "ABC"])


def test_groups_add_up_from_their_locations(model):
    result = model.nowcast([0.025, 0.975], BY, window=2)
    assert (result.by, result.locations) == (("state", "feature"), ("A", "B", "C"))
    assert_allclose(result.estimate, summed(model.nowcast(window=2).estimate), rtol=1e-6)
    table = result.to_frame()
    assert table.columns[:3] == ["state", "feature", "reference_date"]
    assert ((table["q0.025"] < table["estimate"]) & (table["estimate"] < table["q0.975"])).all()


@pytest.mark.parametrize(
    ("question", "column"),
    [("outstanding", "outstanding"), ("trend", "growth"), ("development", "completion"), ("run_off", "expected")],
)
def test_a_group_answers_as_the_sum_of_its_locations_does(model, question, column):
    ask = getattr(model, question)
    of_sum = ask(by=["feature"], select=of_members("B"))[column]
    assert_allclose(ask(by=BY).filter(state="B")[column], of_sum, rtol=1e-5)
    assert_allclose(ask(by=["feature"], select={"state": "B"})[column], of_sum)


def test_a_rate_divides_by_the_groups_own_exposure(model):
    people = summed(100.0 * np.arange(1, 10))[:, None, None]
    assert_allclose(model.nowcast(by="state", per=10).estimate, 10 * model.nowcast(by="state").estimate / people)


def test_selecting_a_group_does_not_change_its_answers(model):
    for ask in (lambda **own: model.nowcast([0.1], **own).to_frame(), lambda **own: model.forecast(2, [0.1], **own)):
        assert ask(by=BY, select={"state": "C"}).equals(ask(by=BY).filter(state="C"))


def test_selections_narrow_each_other(model):
    assert model.nowcast(select={"state": "A", "side": "W"}).locations == ("4", "7")
    east = model.nowcast(by=BY, select={"side": "E", "state": ["A", "B"]})
    assert east.locations == ("A", "B")
    assert_allclose(east.estimate[1], model.nowcast().estimate[[0, 2]].sum(axis=0), rtol=1e-6)
    with pytest.raises(mtc.InputError, match="No location has the selected state and the selected location"):
        model.nowcast(select={"state": "A", "location": "0"})


def test_the_total_the_draws_and_the_hubs_file_take_groups(model):
    assert model.sample(5, BY, total="US").shape == (5, 4, 2, 3)
    assert model.outstanding(by="state", total="US")["state"].to_list() == ["A", "B", "C", "US"]
    for options in ({"forecast": 1}, {"samples": 2}):
        hub = model.hubverse(by=BY, total="US", **options)
        assert hub["location"].unique().sort().to_list() == ["A", "B", "C", "US"]


def test_a_backtest_scores_the_groups(model):
    def rmse(**sums):
        return mtc.backtest(model.reports_, {"none": mtc.Naive()}, 1, forecast=1, **sums).overall["rmse"][0]

    late = model.reports_.to_array()[:, :, 23:26] * (1 - np.tri(3, 4)[::-1])
    assert rmse(by=BY) == pytest.approx(np.sqrt(np.mean(summed(late.sum(axis=3)) ** 2)))
    assert rmse(by=BY, select={"state": "C"}) == pytest.approx(np.sqrt(np.mean(summed(late.sum(axis=3))[2] ** 2)))


def test_unknown_and_rival_keys_are_refused(model):
    with pytest.raises(mtc.InputError, match="'state', 'side', not 'county'"):
        model.nowcast(by="county")
    with pytest.raises(mtc.InputError, match="only one of state and location"):
        model.nowcast(by=["state", "location"])
    with pytest.raises(mtc.InputError, match="no state 'D'"):
        model.nowcast(select={"state": "D"})


def test_a_rate_that_lacks_a_member_without_any_row_is_warned_of(model, recwarn):
    people = pl.DataFrame({"location": range(11), "population": 100})
    model.update(None, exposure=people, groups=pl.DataFrame({"location": [0, 9], "state": ["B", "A"]}))
    model.nowcast(by=[], select={"state": "B"}, per=1)
    assert not recwarn
    for sums in ({"by": "state"}, {"by": [], "select": {"state": "A"}}):
        with pytest.warns(mtc.DataWarning, match="no row for 9, so the rate of its state"):
            model.nowcast(per=1, **sums)
