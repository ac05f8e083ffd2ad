"""Ratios that the choice of max_delay or of dates might lose."""

import fastexcel
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.exact_years import KNOWN, PREMIUM, beside_a_young_line, read, valued, with_a_new_line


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


@pytest.mark.parametrize("pooled", [False, True])
def test_a_ratio_that_is_left_out_is_not_borrowed(pooled):
    with pytest.warns(mtc.DataWarning, match="taken to be 1"):
        ladder = mtc.ChainLadder(pooled=pooled, exclude={"new": [(2020, 3)]}).fit(read(pl.concat(with_a_new_line(5))))
    assert_allclose(ladder.ratios_[0, :, 3], [1, 1 / KNOWN[3]])


def test_a_window_that_holds_nothing_at_a_delay_is_warned_of():
    cells = np.outer([1] * 4 + [0] * 6 + [1] * 2, [40, 30, 20, 10])
    with pytest.warns(mtc.DataWarning, match="at delay 1 hold nothing"):
        mtc.ChainLadder().fit(mtc.Reports.from_array(cells[None, None], start="2010-01-01", step="year"))


def test_a_tail_that_adds_nothing_to_a_year_leaves_its_interval():
    model = mtc.BornhuetterFerguson(0.6).fit(beside_a_young_line([0, 399], [0]))
    without, with_tail = (model.nowcast([0.025, 0.975], tail=tail).quantiles for tail in (1, 1.1))
    assert all(with_tail[level][0, 0, -1] == without[level][0, 0, -1] for level in without)


def test_a_line_that_borrows_is_named():
    notes = mtc.ChainLadder().fit(beside_a_young_line([0.4, 0.7, 0.9], [0, 0], [0.4])).notes_
    assert "The late ratios of new come from other series" in " ".join(notes)


def test_the_unit_of_each_lines_premium_is_checked():
    old, new = with_a_new_line(5)
    with pytest.warns(mtc.DataWarning, match="The loss ratio of new is 0.6, but"):
        mtc.BornhuetterFerguson(0.6).fit(read(pl.concat([old, new.with_columns(pl.col("premium") / 1000)])))


def test_the_interval_at_a_blank_age_reaches_the_chain_ladder():
    reports = read(valued(KNOWN * [0, 1, 1, 1, 1]))
    upper = mtc.BornhuetterFerguson(0.3).fit(reports).nowcast([0.975]).quantiles[0.975]
    assert upper.flat[-1] > mtc.ChainLadder().fit(reports).nowcast().estimate.flat[-1]


@pytest.mark.parametrize("exposure", [None, "premium"])
def test_a_young_line_is_young_in_any_unit(exposure):
    table = pl.concat(with_a_new_line(3)).with_columns(pl.col("paid", "premium") / 1000)
    found = mtc.AutoMTC().fit(read(table, exposure=exposure)).outstanding()["outstanding"][0]
    assert found == pytest.approx((0.6 * PREMIUM * (1 - KNOWN[::-1]))[-3:].sum() / 2000, rel=1e-3)


def test_a_premium_that_lines_share_does_not_precede_a_young_one():
    old, new = with_a_new_line(3)
    reports = read(pl.concat([old, new.with_columns(pl.col("paid", "premium") * 2)]))
    found = mtc.CapeCod().fit(reports).outstanding()["outstanding"][0]
    assert found == pytest.approx((0.6 * PREMIUM * (1 - KNOWN[::-1]))[-3:].sum())


def test_a_loss_ratio_without_a_year_is_warned_of():
    ratios = pl.DataFrame({"accident_year": [None, 2024], "loss_ratio": [0.6, 0.9]})
    with pytest.warns(mtc.DataWarning, match="has no date, and is not used"):
        mtc.BornhuetterFerguson(ratios).fit(read(valued(KNOWN)))


def test_an_update_that_leaves_late_payments_out_says_so():
    model = mtc.ChainLadder().fit(read(valued(KNOWN), as_of="2022-12-31")).update(valued(KNOWN))
    assert "Earlier deliveries are not in that figure" in " ".join(model.reports_.notes)
    assert "shows no later one" not in " ".join(model.notes_)
