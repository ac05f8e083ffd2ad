"""Which estimates are in doubt, and why."""

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.results.doubts import _after_a_spike
from tests.helpers.counts import doubts, poisson

SHARES = [0.6, 0.25, 0.1, 0.05]


def test_doubts_give_the_nowcasts_own_numbers_and_signs():
    counts = poisson(SHARES)
    assert doubts(counts).columns == ["location", "feature", "reference_date", "reported", "estimate", "reason"]
    assert doubts(counts).is_empty()
    counts[2, 1, -1] *= 10
    counts[2, 1] *= -1
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts))
    expected = model.nowcast().to_frame().filter(location="2", feature="1").tail(1)
    assert model.doubts().drop("reason").rows() == [pytest.approx(expected.row(0))]


def test_an_estimate_over_twice_its_record_is_in_doubt():
    counts = 100 * np.append(np.ones(30), 1.5 ** np.arange(1, 4))[:, None] * SHARES
    reasons = doubts(counts[None, None], mtc.ChainLadder)["reason"]
    assert reasons.to_list() == ["is over twice its series' record"]


def test_a_wave_with_little_left_to_come_is_not_in_doubt():
    counts = 100 * np.append(np.ones(30), 1.6 ** np.arange(1, 4))[:, None] * [0.95, 0.03, 0.01, 0.01]
    assert doubts(counts[None, None], mtc.ChainLadder).is_empty()


def test_a_count_that_may_be_mistyped_is_in_doubt_though_little_is_to_come():
    counts = 100 * np.append(np.ones(30), 10)[:, None] * [0.95, 0.03, 0.01, 0.01]
    assert doubts(counts[None, None], mtc.ChainLadder)["reason"].to_list() == ["rests mostly on a jump"]


@pytest.mark.parametrize(("step", "n_doubts"), [("week", 1), ("year", 0)])
def test_a_first_outbreak_is_in_doubt_once_and_a_young_book_never(step, n_doubts):
    counts = np.tile(100.0 * np.array([0.3, 0.3, 0.2, 0.2]), (2, 1, 20, 1))
    counts[1, 0, :-3] = 0
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts, step=step))
    assert model.doubts()["reference_date"].to_list() == [model.reports_.dates[-3].item()] * n_doubts


def test_the_largest_stake_is_first_and_stakes_add_up_in_a_sum(small_blocks):
    counts = np.tile(np.array([1.0, 1, 1, 1]), (6, 2, 20, 1)) * np.array([1, 1, 1, 20, 30, 500]).reshape(6, 1, 1, 1)
    counts[:5, 1, -1] *= 3
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    model.update(None, groups=pl.DataFrame({"location": range(6), "state": list("AAABCC")}))
    assert model.doubts()["location"].to_list() == ["4", "3"]
    assert model.doubts(select={"state": "B"})["location"].to_list() == ["3"]
    assert model.doubts(select={"feature": "0"}).is_empty()
    by_state = model.doubts(["state", "feature"]).drop("reference_date", "reason")
    assert by_state.rows() == [("B", "1", 60, pytest.approx(240)), ("A", "1", 9, pytest.approx(36))]
    assert model.doubts([]).is_empty()


def test_the_command_writes_the_doubts(tmp_path, capsys):
    counts = poisson(SHARES)
    counts[2, 1, -1] *= 10
    mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).save(tmp_path / "m.mtc")
    assert main(["nowcast", str(tmp_path / "m.mtc"), "--doubts"]) == 0
    header, row = capsys.readouterr().out.splitlines()
    assert header == "location,feature,reference_date,reported,estimate,reason"
    assert row.startswith("2,1,")


def test_a_total_below_zero_is_in_doubt_and_noted():
    counts = poisson(SHARES)
    counts[2, 1, -2, 1] = -10 * counts[2, 1].max()
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    assert model.doubts().select("location", "feature", "reason").row(0) == ("2", "1", "rests mostly on a jump")
    assert "total of 2 (1) is far on the wrong side of zero" in model.notes_[-1]


def test_an_estimate_that_grows_from_an_unknown_count_is_in_doubt():
    counts = poisson([0.1, 0.3, 0.3, 0.3]).astype(float)
    counts[2, 1, -1, 0] = np.nan
    assert doubts(counts).select("location", "reason").rows() == [("2", "rests mostly on unknown cells")]


def test_a_total_just_below_zero_has_all_of_a_usual_one_at_stake():
    counts = np.tile([200, 0], (1, 1, 20, 1))
    counts[0, 0, -1, 0] = -2
    assert doubts(counts, mtc.Naive).height == 1


def test_what_is_expected_beyond_the_usual_after_a_lone_spike_is_in_doubt():
    means = np.full((4, 1, 40, 1), 100)
    means[0, 0, -3] *= 100
    counts = np.random.default_rng(0).poisson(means * [0.6, 0.3, 0.1])
    assert doubts(counts, mtc.ChainLadder).is_empty()
    known = counts[0, 0, ::-1].sum(axis=1, keepdims=True).astype(float)
    known[:2, 0] = 60, 90
    stakes = _after_a_spike(known, np.array([[300.0], [10]]), np.array([10]))
    assert stakes.ravel().tolist() == [360 - known[3:10].max(), 0]
