"""The week's questions, asked of a saved model."""

import io
import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.tables import increments, locations, reported_in

PEOPLE = 1000.0 * np.arange(1, 10)


@pytest.fixture
def ask(claims, tmp_path, monkeypatch, capsys, small_blocks):
    monkeypatch.chdir(tmp_path)
    frame = increments(claims.counts)
    for name, span in {"first": (0, 23), "a": (24, 24), "b": (25, 25)}.items():
        reported_in(frame, *span).write_csv(f"{name}.csv")
    pl.DataFrame({"location": locations(9), "population": PEOPLE}).write_csv("people.csv")

    def run(words, command="nowcast model.mtc", status=0):
        assert main([*command.split(), *words.split()]) == status
        out, run.said = capsys.readouterr()
        return out and pl.read_csv(io.StringIO(out), schema_overrides={"location": pl.String})

    run.first = run("--max-delay 3 --exposure people.csv --save model.mtc --quantiles 0.1 0.9", "nowcast first.csv")
    return run


def test_a_saved_model_answers_as_it_did_and_refuses_what_is_settled(ask):
    assert ask("--quantiles 0.1 0.9").equals(ask.first)
    ask("--max-delay 2", status=2)
    assert "--max-delay was settled" in ask.said
    Path("model.mtc").write_bytes(Path("model.mtc").read_bytes()[:999])
    ask("", status=2)
    assert "cut short" in ask.said


def test_an_update_keeps_the_file_before_and_warns_of_a_forgotten_week(ask):
    before = Path("model.mtc").read_bytes()
    os.chmod("model.mtc", 0o600)
    for _ in range(2):  # the second brings nothing new
        ask("b.csv", "update model.mtc")
        assert Path("model.mtc.previous").read_bytes() == before
    assert os.stat("model.mtc.previous").st_mode == os.stat("model.mtc").st_mode
    ask("b.csv", "update model.mtc.previous")
    assert "Warning: Nothing was reported in 1 of the new weeks" in ask.said


def test_a_selection_keeps_its_rows_and_is_all_that_is_summed(ask):
    chosen = ask.first.filter(pl.col("location").is_in(["01003", "01017"]), feature="NA")
    select = "--select location=01003,01017 feature=NA"
    assert ask(f"{select} --quantiles 0.1 0.9").equals(chosen)
    sums = chosen.group_by("reference_date", maintain_order=True).agg(pl.sum("reported", "estimate"))
    assert_allclose(ask(f"{select} --by none --quantiles 0.5")[:, 1:3], sums[:, 1:], rtol=1e-6)


@pytest.mark.parametrize("kind", ["", "--outstanding", "--trend", "--forecast 2", "--per 100"])
def test_the_total_has_its_own_intervals(ask, kind):
    total = ask(f"{kind} --quantiles 0.1 0.9 --total US").filter(location="US").drop("location")
    assert total.equals(ask(f"{kind} --quantiles 0.1 0.9 --by feature"))


def test_the_totals_draws_are_sums(ask):
    draws = ask("--samples 3 --total US")["value"].to_numpy().reshape(3, 10, -1)
    assert_array_equal(draws[:, :-1].sum(axis=1), draws[:, -1])


@pytest.mark.parametrize(("by", "people"), [("location", PEOPLE.repeat(3)), ("none", PEOPLE.sum())])
def test_rates_divide_by_the_summed_people_who_count_once_for_all_features(ask, by, people):
    counts, rates = (ask(f"--by {by} --window 2 --quantiles 0.9 {per}")[:, -3:] for per in ("", "--per 1000"))
    assert_allclose(rates.to_numpy().T, 1000 * counts.to_numpy().T / people, rtol=1e-6)


def test_a_rate_without_exposure_is_empty_until_that_is_given(ask):
    pl.read_csv("people.csv")[1:].write_csv("most.csv")
    rates = ask("--max-delay 3 --exposure most.csv --per 1000 --save model.mtc", "nowcast first.csv")
    assert rates.filter(pl.col("estimate").is_null())["location"].unique().to_list() == ["01001"]
    assert "Some rates are empty" in ask.said
    assert not ask("--per 1000 --exposure people.csv")["estimate"].has_nulls()


def test_a_hubs_file_with_the_weeks_ahead(ask):
    hub = "--by location --format hubverse --target flu --quantiles 0.5 --forecast 3 --round-date 2018-06-24"
    ask(hub)
    assert "is the sum of NA, Région" in ask.said
    found = ask(f"{hub} --select feature=NA --horizons -1 0 2").filter(location="01001")
    assert "is the sum" not in ask.said
    assert found["target_end_date"].to_list() == ["2018-06-17", "2018-06-24", "2018-07-08"]
    ahead = mtc.load("model.mtc").forecast(3, [0.5], ["location"], select={"feature": "NA"})
    assert found["value"][1:].to_list() == ahead["q0.5"].gather([0, 2]).to_list()


def test_a_workbook_with_a_title_a_premium_and_a_total_becomes_a_review(raa, tmp_path, monkeypatch):
    import fastexcel
    import xlsxwriter

    monkeypatch.chdir(tmp_path)
    with xlsxwriter.Workbook("paid.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "Paid losses")
        sheet.write_row(2, 0, ["Line of business", "Accident year", "Premium", *range(12, 121, 12)])
        for year, row in enumerate(raa.to_array()[0, 0].cumsum(axis=1)):
            sheet.write_string(3 + year, 0, "=1+1")
            sheet.write_row(3 + year, 1, [1981 + year, 30_000 + 2000 * year, *row[: 10 - year]])
        sheet.write_row(13, 1, ["Total", 390_000, 23_892])
    command = "nowcast paid.xlsx --cumulative --exposure premium --method cape-cod --loss-ratio 0.6 --out review.xlsx"
    assert main(command.split()) == 0

    review = fastexcel.read_excel("review.xlsx")
    summary, by_date, ratios = (
        review.load_sheet(name, header_row=3).to_polars() for name in ("Summary", "By date", "Link ratios")
    )
    expected = {"Outstanding": 71_811.01, "Mack's standard error": 26_909.01, "Chain ladder: outstanding": 52_135.23}
    expected["Bornhuetter-Ferguson: outstanding"] = 72_181.79
    assert summary.select(list(expected)).row(0, named=True) == pytest.approx(expected, abs=0.01)
    assert summary["Feature"].to_list() == ["=1+1"]
    assert by_date["Outstanding"].sum() == pytest.approx(71_811.01)
    assert by_date["Mack's standard error"][-1] == pytest.approx(24_566, abs=1)
    assert ratios["0 to 1"][1] == pytest.approx(4285 / 106)


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("cape-cod --decay 0.5 --periods 2", mtc.CapeCod(0.5, periods=2)),
        ("bornhuetter-ferguson --loss-ratio 0.05 --iterations 2", mtc.BornhuetterFerguson(0.05, 2)),
        ("pooled-chain-ladder --selected 0:2 1:1.5", mtc.ChainLadder(pooled=True, selected={0: 2, 1: 1.5})),
        ("chain-ladder --exclude 2018-06-10:0 --history 9", mtc.ChainLadder(exclude=[("2018-06-10", 0)], history=9)),
        ("mtc --rank 2 --seed 3", mtc.MTC(2, random_state=3)),
    ],
)
def test_each_option_of_a_method_reaches_it(ask, words, model):
    ask(f"--max-delay 3 --exposure people.csv --save other.mtc --method {words}", "nowcast first.csv")
    assert mtc.load("other.mtc").get_params() == model.get_params()
