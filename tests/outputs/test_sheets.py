"""The figures and formats of a workbook's sheets."""

import io
import re
import zipfile

import fastexcel
import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.models import exports
from tests.helpers.tables import RAA


def sheet(content, name):
    return fastexcel.read_excel(content).load_sheet(name, header_row=3).to_polars()


def test_the_sheets_hold_macks_figures_for_his_triangle(raa):
    content = mtc.ChainLadder().fit(raa).workbook(None)
    by_date = sheet(content, "By date")
    errors = [0, 206, 623, 747, 1469, 2002, 2209, 5358, 6333, 24566]  # Mack 1994
    assert by_date["Mack's standard error"].to_list() == pytest.approx(errors, abs=1)
    assert by_date.select("Outstanding", "Completion").row(-1) == pytest.approx((16339, 2063 / 18402), rel=1e-4)
    low, high = by_date.select("Outstanding, 2.5% quantile", "Outstanding, 97.5% quantile").row(1)
    assert low < 154 < high < 16704
    summary = sheet(content, "Summary").select("Outstanding", "Mack's standard error")
    assert summary.row(0) == pytest.approx((52135, 26909), abs=1)
    assert [[n for n in row if n is not None] for row in sheet(content, "Triangle")[:, -10:].rows()] == RAA
    assert sheet(content, "Link ratios")["1 to 2"][0] == pytest.approx(10907 / 8269)


def test_another_method_stands_beside_the_ladder(raa):
    content = mtc.Naive().fit(raa).workbook(None)
    assert sheet(content, "Pattern").select("Ratio", "Chain ladder: ratio").row(0) == pytest.approx((1, 2.999), 1e-3)
    assert sheet(content, "By date").select("Estimate", "Chain ladder: estimate").row(-1) == pytest.approx(
        (2063, 18402), abs=1
    )


def test_ratios_excluded_or_before_the_window_are_struck_out_in_every_group():
    reports = mtc.Reports.from_array(np.ones((2, 1, 6, 3)))
    model = mtc.ChainLadder(window=5, exclude=[("2018-01-21", 1)]).fit(reports)
    with zipfile.ZipFile(io.BytesIO(model.workbook(None))) as book:
        styles, links = (book.read(f"xl/{name}.xml").decode() for name in ("styles", "worksheets/sheet4"))
    is_struck = ["<strike/>" in font for font in re.findall("<font>.*?</font>", styles)]
    fonts = re.findall(r'fontId="(\d+)"', styles.partition("<cellXfs")[2])
    cells = re.findall(r'<c r="(\w+)" s="(\d+)"', links)
    struck = [cell for cell, style in cells if is_struck[int(fonts[int(style)])]]
    assert struck == ["D5", "E5", "E7", "D11", "E11", "E13"]


def test_the_missing_extra_is_named(raa, monkeypatch):
    monkeypatch.setattr(exports, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match="A workbook needs the extra 'excel'"):
        mtc.Naive().fit(raa).workbook(None)
