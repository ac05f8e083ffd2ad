"""Ratios that the choice of max_delay or of dates might lose."""

import fastexcel
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.exact_years import KNOWN, beside_a_young_line, read, valued


@pytest.mark.parametrize("n_flat", [1, 2, 3])
def test_a_fitted_tail_knows_the_flat_ratios_after_max_delay(n_flat, tmp_path):
    known = (1 - 0.7 ** np.arange(1, 9).clip(max=8 - n_flat)).round(3)
    table = valued(known, premium=np.full(8, 1000.0))
    mtc.ChainLadder(window=8).fit(read(table)).save(tmp_path / "model.mtc")
    short = mtc.load(tmp_path / "model.mtc")
    assert short.reports_.max_delay == 7 - n_flat
    whole = mtc.ChainLadder().fit(read(table, max_delay=7))
    assert_allclose(short.outstanding(tail="fit")["outstanding"], whole.outstanding(tail="fit")["outstanding"])


def test_a_late_payment_voids_the_flat_ratios():
    known = (1 - 0.7 ** np.arange(1, 10).clip(max=6)).round(3)
    table = valued(known, premium=np.full(9, 1000.0))
    table = table.with_columns(pl.col("paid") + 5 * (pl.int_range(pl.len()) == 8))
    ladder = mtc.ChainLadder().fit(read(table, as_of="2027-12-31"))
    assert ladder.development(tail="fit")["ratio"][-1] == 1
    assert ladder.update(table).development(tail="fit")["ratio"][-1] > 1


def test_judgment_that_leaves_only_an_empty_year_is_warned_of():
    table = valued(KNOWN).with_columns(pl.col("paid") * (pl.col("accident_year") != 2022))
    with pytest.warns(mtc.DataWarning, match="averaged at delay 1 hold nothing"):
        mtc.ChainLadder(periods=1).fit(read(table))


def test_a_young_line_borrows_the_selected_ratio():
    ladder = mtc.ChainLadder(selected={"old": {2: 1.5}}).fit(beside_a_young_line([400, 700], [410]))
    assert_allclose(ladder.ratios_[0, :, 2], 1.5)


def test_a_saved_models_workbook_says_what_was_left_out(tmp_path):
    mtc.ChainLadder().fit(read(valued(KNOWN), max_delay=3)).save(tmp_path / "model.mtc")
    assert main(["nowcast", str(tmp_path / "model.mtc"), "--out", str(tmp_path / "review.xlsx")]) == 0
    notes = fastexcel.read_excel(tmp_path / "review.xlsx").load_sheet("Notes").to_polars()
    assert "later than max_delay 3" in " ".join(notes.to_series().drop_nulls())
