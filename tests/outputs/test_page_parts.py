"""What a page says, read from its HTML without a browser."""

import base64
import json
import re
import zlib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.outputs.page import explorer, leading, nowcast
from mtc_fast.outputs.page.backtest import backtest_page
from mtc_fast.outputs.page.numbers import number, percent
from mtc_fast.outputs.page.views import View
from mtc_fast.results.doubts import Doubts
from tests.helpers.tables import increments


def words(html):
    return " ".join(re.sub("<[^>]*>", " ", re.sub("</?time>", "", html)).split())


def view(estimates, chances):
    summary = np.array([[[1, e, 2, 3, 4, 5, 6, 0.25, c] for e, c in zip(estimates, chances, strict=True)]], float)
    return View("", ("",), tuple("abcdefgh"[: len(chances)]), {}, summary, Doubts(*np.zeros((6, 0), int)))


def ladder(n_dates=20, **options):
    return mtc.ChainLadder().fit(mtc.Reports.from_array(np.full((3, 2, n_dates, 2), 50), **options))


def test_numbers():
    values = [None, np.nan, -0.0, 12.345, 1234.6, -1234.6]
    assert list(map(number, values)) == ["–", "–", "0", "12.3", "1,235", "-1,235"]
    assert list(map(number, [99.96, 0.3, -1e-4, 2.5, 100.5])) == ["100", "0.3", "-0.0001", "2.5", "101"]
    assert [percent(share, True) for share in (0.125, -0.001, np.nan)] == ["+13%", "0%", "–"]


def test_cards_are_of_the_three_largest_features():
    text = words(leading.cards([view([10, -40, 20, 30], [0.5, 0.995, np.nan, 0.005])], "95%", "Total", "Change"))
    facts = "Total 95% interval 2 to 3 Reported so far 1"
    rest = "To come, all dates 4 Its 95% interval 5 to 6"
    assert text == (
        f"b -40 {facts} Change +25% Chance of a rise over 99% {rest} "
        f"d 30 {facts} Change +25% Chance of a rise under 1% {rest} c 20 {facts} {rest} "
        "These are the 3 largest of 4 features. The list has all."
    )
    assert (
        words(leading.cards([view([9], [np.nan])], "", "Total", "Change"))
        == "a 9 Total Reported so far 1 To come, all dates 4"
    )


def test_the_surest_rises_come_first_and_among_equals_the_largest():
    html = leading.rising([view([1, 1], [0, 0]), view([90, 80, 10, 20], [0.79, 0.8, 1, 0.995])], "", "")
    assert "3 of 4 series are rising with a chance of 80% or more" in html
    assert re.findall(r'series="(\d)">(\w)', html) == [("5", "d"), ("4", "c"), ("3", "b")]
    assert "No series is rising" in leading.rising([view([1, 2], [0.1, 0.2])], "", "")


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
@pytest.mark.parametrize(
    ("reading", "options", "texts"),
    [
        (
            {"step": "day"},
            {},
            [
                "Nowcast as of 2018-01-26",
                "over all 3 locations. A change sets the latest 7 days against",
                "Change over 7 days",
            ],
        ),
        (
            {"step": "year", "n_dates": 2, "start": "2018-01-01"},
            {"by": [], "select": {"location": ["0", "2"]}},
            ["The newest year, 2019 ", "for 0, 2 only (2 of 3 locations), summed over 0, 1. ", "0 + 2 "],
        ),
        (
            {"exposure": 10},
            {"window": 11, "per": 1000},
            [
                "The 11 weeks through the week of 2018-05-20",
                "rates per 1,000, over all 3 locations. ",
                "Rate per 1,000 in 11 weeks",
            ],
        ),
        ({}, {"by": "feature", "select": {"location": "2"}}, ["for 2 only (1 of 3 locations)", "2 · 0 100"]),
        ({"step": "year", "start": "2000-07-01"}, {}, ["Nowcast through the year of 2019-07-01"]),
        ({"locations": ["a", "b", "Total"]}, {}, ["All locations · 0 300"]),
        ({"n_dates": 9}, {}, ["little history to calibrate"]),
        ({}, {"quantiles": [0.5, 0.995], "tail": 1.25}, ["50%–99.5% quantile interval", "a factor of 1.25"]),
        ({}, {"tail": {"1": 1.2}}, ["a factor of 1.2 for 1."]),
        ({}, {"tail": {"1": 1.2}, "select": {"feature": "0"}}, ["3 locations, of 0. A change sets"]),
        ({}, {"total": "US", "select": {"location": ["0", "1"]}}, ["US (2 of 3 locations) · 0"]),
        ({}, {"total": "US", "title": "Claims <b>"}, ["US · 0 300", "Claims &lt;b&gt; Nowcast through the week"]),
    ],
)
def test_the_heading_says_what_the_figures_are(reading, options, texts):
    html = words(ladder(**reading).page(None, **options))
    assert [text for text in texts if text not in html] == []


def test_the_inner_band_is_the_one_that_holds_about_half():
    model = ladder()
    levels = [0.01, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.99]
    assert nowcast.bands(model._expected(), model._aggregation(None), levels) == (0.01, 0.25, 0.75, 0.99)


def test_too_many_series_are_refused(monkeypatch):
    monkeypatch.setattr(nowcast, "_MOST_VALUES", 100)
    with pytest.raises(mtc.InputError, match=r"6 series are too many for one page\. Sum them with --by"):
        ladder().page(None)


def test_a_backtests_page_has_the_best_first_and_the_forecasts(claims):
    result = mtc.backtest(claims.reports, {"naive": mtc.Naive(), "ladder": mtc.ChainLadder()}, 2, forecast=1)
    scored = mtc.Naive().fit(claims.reports)._aggregation("feature", 2)
    text = words(backtest_page(result, claims.reports, scored, "", []))
    assert "Total in 2 weeks, scored for each feature, over all 9 locations." in text
    row = result.overall.row(1, named=True)
    figures = f"{number(row['rmse'])} {number(row['mae'])} {row['r2']:.3f} {number(row['wis'])}"
    assert f"Seconds ladder {figures} {row['coverage_50']:.0%} {row['coverage_95']:.0%}" in text
    assert "Backtest of 2 origins, 2018-05-27 to 2018-06-03" in text
    for row in result.forecasts.rows(named=True):
        assert f"{row['method']} 1 {number(row['mae'])} {number(row['wis'])} {row['coverage_95']:.0%}" in text


def unpacked(text):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(9, -1)
    return planes[:8].T.copy().view("<f8").ravel() / 10.0 ** planes[8]


def embedded(html):
    """The page's data, and the courses of its last series up to the present."""
    data = json.JSONDecoder().raw_decode(html[html.index('{"dates"') :])[0]
    widths = [each["length"] for each in data["courses"]]
    values = np.split(unpacked(data["series"][-1])[-sum(widths) :], np.cumsum(widths))
    courses = zip(data["courses"], values, strict=False)
    return data, {each["name"]: own for each, own in courses if each["first"] <= data["newest"]}


def test_the_embedded_series_hold_what_was_said_then_as_rates_with_a_tail(monkeypatch):
    monkeypatch.setattr(explorer, "_CHUNK", 3)
    counts = np.einsum("l,f,t,d->lftd", [1, 2, 3], [1], np.arange(1, 31), [60, 40])
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts, exposure=10))
    data, last = embedded(model.page(None, window=2, per=1, tail=1.5, forecast=2))
    assert (data["dates"][0], data["dates"][-1]) == ("2018-04-15", "2018-08-12")
    assert last["reported"][-2:] == pytest.approx([30 * (28 + 29), 30 * 29 + 18 * 30])
    assert last["estimate"][-1] == pytest.approx(45 * (29 + 30))
    assert last["then"][-3:] == pytest.approx([45 * (27 + 28), 45 * (28 + 29), np.nan], nan_ok=True)
    assert not last["missed"].any()


def test_each_feature_of_a_sum_has_its_own_tail_in_past_nowcasts_and_there_is_no_trend():
    counts = np.einsum("l,f,t,d->lftd", [1], [3, -1], np.ones(30), [60, 40])
    html = mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).page(None, by=[], tail={"0": 1.5})
    assert embedded(html)[1]["then"][-2] == 1.5 * 300 - 100
    assert "<dt>Change" not in html


def test_an_old_date_with_an_unknown_cell_has_its_estimate():
    counts = np.einsum("l,f,t,d->lftd", [1.0], [1], np.ones(30), [60, 40])
    counts[0, 0, -6, 0] = np.nan
    _, own = embedded(mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).page(None))
    assert (own["reported"][-6], own["estimate"][-6]) == (40, pytest.approx(100))
    assert own["then"][-7:-4] == pytest.approx([100, np.nan, 100], nan_ok=True)


def test_a_page_of_a_selection_names_part_of_a_group_so_and_shows_no_components(claims):
    states = pl.DataFrame({"location": claims.reports.locations, "state": list("AAABBBCCC")})
    model = mtc.AutoMTC().fit(claims.reports).update(None, groups=states)
    html = model.page(None, select={"location": claims.reports.locations[:4]})
    assert embedded(html)[0]["views"][1]["places"] == ["A", "part of B"]
    assert "The largest components" not in html
    assert "The largest components" in model.page(None)


def test_a_doubt_opens_its_own_series_and_only_if_that_is_selected():
    counts = np.full((3, 2, 20, 2), 50)
    counts[2, 1, -1] = counts[1, 0, -1] = 102
    html = mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).page(None, select={"location": ["0", "2"]})
    doubts = re.search('<section id="doubts">.*?</section>', html)[0]
    assert "1 series deserves a look" in doubts
    assert re.findall(r'series="(\d)">([^<]*)', doubts) == [("5", "2 · 1")]


def test_a_series_with_several_doubts_is_listed_once_by_its_most_serious():
    counts = np.full((1, 1, 20, 4), 50)
    counts[0, 0, -2] *= 20
    counts[0, 0, -1] *= 4
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    worst, other = model.doubts()["reference_date"]
    listed = re.search('<section id="doubts">.*?</section>', model.page(None))[0]
    assert str(worst) in listed
    assert str(other) not in listed


def test_the_words_of_the_method_are_explained_where_they_are_used():
    def terms(model):
        return words(re.search('<section id="terms">.*?</section>', model.page(None))[0])

    reports = ladder(exposure=10).reports_
    assert "Nowcast when newest" in terms(ladder())
    assert "Cape Cod" not in terms(ladder())
    assert "Cape Cod" in terms(mtc.CapeCod().fit(reports))


def test_a_saved_models_page_keeps_the_note_on_what_was_left_out(claims, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = increments(claims.counts)
    mtc.ChainLadder().fit(mtc.read_reports(table, 2)).save("m.mtc")
    table.select("location", state=pl.lit("AL")).unique().write_csv("states.csv")
    for options in ([], ["--groups", "states.csv"]):
        assert main(["nowcast", "m.mtc", "--html", "page.html", *options]) == 0
        assert "Left out" in Path("page.html").read_text("utf-8")


def test_a_page_tells_of_a_missed_release():
    counts = np.random.default_rng(0).poisson([300, 200], (3, 1, 30, 2))
    counts[1, 0, [-1, -2], [0, 1]] = 0
    with pytest.warns(mtc.DataWarning, match="Nothing came from 1"):
        model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    assert "Nothing came from 1" in model.page(None)


def test_an_unfinished_period_is_told_at_the_top_and_has_no_trend():
    table = increments(np.full((1, 1, 200, 3), 50), step=1)
    with pytest.warns(mtc.DataWarning, match="unfinished"):
        reports = mtc.read_reports(table, 1, step="week")
    top = mtc.ChainLadder().fit(reports).page(None).partition('<div id="lists">')[0]
    assert "The last week is unfinished" in top
    assert "<dt>Change" not in top


def test_a_tail_that_is_no_mere_factor_leaves_out_the_past_nowcasts():
    model = mtc.BornhuetterFerguson(0.6).fit(ladder(exposure=200, step="month").reports_)
    assert "then" in embedded(model.page(None))[1]
    assert "then" not in embedded(model.page(None, tail=1.2))[1]
