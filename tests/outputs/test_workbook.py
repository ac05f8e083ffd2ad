"""The workbook, from Python."""

import fastexcel
import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.outputs.workbook import review


@pytest.fixture
def insured(raa):
    premium = 30_000.0 + 2000 * np.arange(10)
    return mtc.Reports.from_array(np.nan_to_num(raa.to_array()), start="1981-01-01", step="year", exposure=premium)


def sheet(content, name):
    return fastexcel.read_excel(content).load_sheet(name, header_row=3).to_polars()


def reserves(content):
    summary = sheet(content, "Summary").row(0, named=True)
    return {name.removesuffix(": outstanding"): value for name, value in summary.items() if ": outstanding" in name}


def reserve(model, reports, **options):
    return model.fit(reports).outstanding(**options)["outstanding"].item()


def test_the_usual_rivals_take_the_ladders_judgment_and_tail(insured):
    content = mtc.ChainLadder(periods=3).fit(insured).workbook(None, tail=1.02)
    models = {"Chain ladder": mtc.ChainLadder(periods=3), "Default": mtc.AutoMTC(), "Cape Cod": mtc.CapeCod(periods=3)}
    assert reserves(content) == pytest.approx(
        {title: reserve(each, insured, tail=1.02) for title, each in models.items()}
    )


def test_a_given_rival_keeps_its_own_judgment_and_is_left_as_it_was(insured):
    rivals = [mtc.CapeCod(0.5), mtc.ChainLadder(periods=5)]
    found = reserves(mtc.ChainLadder(periods=3).fit(insured).workbook(None, rivals=rivals))
    assert list(found) == ["Chain ladder", "Default", "Cape Cod", "Chain ladder (4)"]
    assert found["Cape Cod"] == pytest.approx(reserve(mtc.CapeCod(0.5, periods=3), insured))
    assert found["Chain ladder (4)"] == pytest.approx(reserve(mtc.ChainLadder(periods=5), insured))
    assert rivals[0].periods is None
    assert not hasattr(rivals[0], "reports_")


def test_it_tells_of_the_arguments_of_the_fit_and_not_of_later_ones(raa):
    content = mtc.ChainLadder(periods=3).fit(raa).set_params(periods=2, pooled=True).workbook(None)
    assert "Chain ladder was fitted with periods 3." in sheet(content, "Notes")["Note"]


def test_the_command_writes_the_same_figures(insured, tmp_path):
    model = mtc.CapeCod().fit(insured)
    model.save(tmp_path / "model.mtc")
    model.workbook(tmp_path / "python.xlsx", [0.1, 0.9])
    words = ["nowcast", tmp_path / "model.mtc", "--quantiles", 0.1, 0.9, "--out", tmp_path / "command.xlsx"]
    assert main(list(map(str, words))) == 0
    for name in ("Summary", "By date", "Triangle", "Link ratios", "Pattern", "Run-off"):
        assert sheet(tmp_path / "python.xlsx", name).equals(sheet(tmp_path / "command.xlsx", name))


def test_refusals(raa, tmp_path, monkeypatch):
    model = mtc.ChainLadder().fit(raa)
    with pytest.raises(mtc.InputError, match="must end in"):
        model.workbook(tmp_path / "paid.csv")
    with pytest.raises(mtc.InputError, match="must list estimators"):
        model.workbook(None, rivals=[mtc.Naive])
    monkeypatch.setattr(review, "_MOST_CELLS", 99)
    with pytest.raises(mtc.InputError, match="too many series"):
        model.workbook(None)


def test_a_selection_that_the_caller_changes_after_the_fit_reaches_no_rival(insured):
    selected = {0: 2.0}
    model = mtc.ChainLadder(selected=selected).fit(insured)
    before = reserves(model.workbook(None))
    selected[0] = 5.0
    assert reserves(model.workbook(None)) == before


def test_one_text_is_one_note_and_a_rival_must_keep_every_date(claims):
    model = mtc.Naive().fit(claims.reports)
    assert "Checked twice." in sheet(model.workbook(None, by=[], notes="Checked twice."), "Notes")["Note"]
    with pytest.raises(mtc.InputError, match="keeps fewer dates"):
        model.workbook(None, rivals=[mtc.ChainLadder(history=8)])
