"""Results on counts whose answers are known by hand."""

import datetime
import pickle
import sys

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.results import nowcast

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")


def ladder(shares=(50, 30, 20), **options):
    counts = np.einsum("l,f,t,d->lftd", [1, 2, 3], [1, 10], np.ones(20), shares)
    return mtc.ChainLadder().fit(mtc.Reports.from_array(counts, list("abc"), list("xy"), **options))


def test_labels_stay_with_their_rows_in_several_chunks(monkeypatch):
    monkeypatch.setattr(nowcast, "_CHUNK_ROWS", 5)
    rows = ladder().nowcast().to_frame().select("location", "feature", "reported").rows()
    sizes = {"a": 1, "b": 2, "c": 3, "x": 1, "y": 10}
    assert rows == [(a, b, sizes[a] * sizes[b] * n) for a in "abc" for b in "xy" for n in (80, 50)]


def test_a_nowcast_is_pickled_whole_and_lists_its_arrays():
    result = ladder().nowcast([0.5], tail=1.5)
    assert {"estimate", "reported", "quantiles"} <= set(dir(result))
    twin = pickle.loads(pickle.dumps(result))
    assert twin.to_frame().height == 6 * 20
    assert twin.estimate[0, 0] == pytest.approx(150)
    assert not hasattr(result, "estimates")


def test_a_notebook_sees_the_newest_date():
    html = ladder().nowcast(select={"location": "b"})._repr_html_()
    assert "Nowcast of 2 series, for the week of 2018-05-20" in html
    assert "2,000, with 1,000 reported" in html


def test_a_missing_pandas_is_named(monkeypatch):
    result = ladder().nowcast()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"needs pandas\. Install it, or use to_frame"):
        result.to_pandas()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "a"}, "select must be a dict"),
        ({"select": {"feature": []}}, "no feature in select. Select from 'x', 'y'"),
        ({"select": {"feature": "x", "location": ["a", "z"]}}, "no location 'z'"),
        ({"per": 0}, "per must be a positive number"),
        ({"tail": 0}, "positive factor"),
        ({"quantiles": [0.5, 1]}, "between 0 and 1"),
        ({"quantiles": [0, 0.5]}, "between 0 and 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mtc.InputError, match=message):
        ladder().nowcast(**options)


def test_quantile_levels_are_rounded_sorted_and_distinct():
    assert list(ladder().nowcast([0.9, 1 - 0.975, 0.025]).quantiles) == [0.025, 0.9]


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        (None, {}, "holds quantiles. Ask for some"),
        ([0.5], {"target": "flu"}, "One target cannot name several features"),
        ([0.5], {"round_date": "2018-05-13"}, "must end the last week, as 2018-05-20 does"),
        ([0.5], {"round_date": "2018-05-23"}, "--week-start thursday"),
        ([0.5], {"round_date": "2018-05-27", "horizons": [0, 2]}, "horizon 0.* -2 to -1: .* --forecast 3"),
        ([0.5], {"horizons": [-2]}, r"keep some of those\.$"),
    ],
)
def test_a_hubs_refusals(levels, options, message):
    with pytest.raises(mtc.InputError, match=message):
        ladder().nowcast(levels).to_hubverse(**options)


@pytest.mark.parametrize(
    ("start", "step", "end"),
    [("2023-01-31", "month", "2024-08-31"), ("2024-01-01", "week", "2024-05-19"), ("2024-01-06", "week", "2024-05-18")],
)
def test_a_hub_is_told_the_last_day_of_a_period(start, step, end):
    table = ladder(start=start, step=step).nowcast([0.5]).to_hubverse(horizons=[0])
    assert set(table["target_end_date"]) == {datetime.date.fromisoformat(end)}


def test_the_pattern_and_the_run_off_by_hand():
    model = ladder()
    table = model.development(by=[], tail=1.25)
    assert table["ratio"].to_list() == pytest.approx([1.6, 1.25, 1.25])
    assert table["completion"].to_list() == pytest.approx([0.4, 0.64, 0.8])
    run_off = model.run_off(by=[])
    assert run_off["expected"].to_list() == pytest.approx([66 * 50, 66 * 20])
    assert run_off["report_date"][0] == datetime.date(2018, 5, 27)


def test_exposure_by_feature_is_summed_over_the_selected_ones():
    model = ladder(exposure=np.array([[1, 2], [3, 4], [5, 6]])[..., None])
    assert model.nowcast(by=[], per=21).estimate[0, 0, -1] == pytest.approx(6600)
    assert model.nowcast(by=[], per=12, select={"feature": "y"}).estimate[0, 0, -1] == pytest.approx(6000)


@pytest.mark.parametrize(("record", "newest", "n_doubts"), [(100, 198, 0), (100, 204, 1), (4, 18, 0), (4, 22, 1)])
def test_a_doubt_needs_twice_the_record_and_more_than_chance(record, newest, n_doubts, small_blocks):
    counts = np.full((4, 2, 20, 2), record / 2)
    counts[3, 1, -1] = newest / 2
    doubts = mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).doubts()
    assert doubts.select("location", "feature", "reported").rows() == [("3", "1", newest / 2)] * n_doubts


def test_the_note_on_a_tail_names_only_the_unfinished_features():
    counts = np.ones((1, 1, 20, 1)) * np.array([[100, 10, 0, 0], [100, 50, 25, 12]])[:, None]
    notes = mtc.ChainLadder().fit(mtc.Reports.from_array(counts, features=["done", "slow"])).notes_
    assert "has not ended by max_delay for slow, and" in notes[1]


def test_a_notebook_sees_the_outermost_quantiles():
    result = ladder().nowcast([0.1, 0.5, 0.9], by=[])
    low, high = (result.quantiles[level][0, 0, -1] for level in (0.1, 0.9))
    assert f"3,300 reported (q0.1 {low:,.6g} to q0.9 {high:,.6g})" in result._repr_html_()


def test_a_faulty_release_is_named_by_its_date():
    counts = np.random.default_rng(0).poisson([500, 300, 150, 50, 20, 10, 5], (6, 1, 40, 7))
    for date in range(25, 31):  # the release of step 30 shows half of each total
        lost = counts[:, :, date, : 31 - date].sum(axis=-1) // 2
        counts[:, :, date, 30 - date] -= lost
        counts[:, :, date, 31 - date] += lost
    notes = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).notes_
    assert notes[-1].startswith("The release of 2018-08-05 was faulty, and a later one put it right.")
