"""The ladders' arguments and warnings, at their limits."""

import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from tests.fits.inputs import even
from tests.helpers.exact_years import KNOWN, read, valued

CELLS = np.array([[[[10, 10], [10, 20], [10, 30], [10, 40], [10, 0]]]])


def fitted(model, cells=CELLS, **options):
    """Fit the model, and give its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(mtc.Reports.from_array(cells, start="2001-01-01", step="year", **options))
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("options", "ratio", "message"),
    [
        ({}, 4.5, ""),
        ({"window": 2}, 5, ""),
        ({"periods": 3}, 4, ""),
        ({"periods": 1, "window": 5}, 5, ""),
        ({"exclude": [(2003, 0)]}, 5, ""),
        ({"exclude": [(2001, 0), (2003, 0)], "window": 5}, 4, ""),
        ({"exclude": [(2002, 0)]}, 4.5, "2002-01-01 lies before the window"),
        ({"exclude": [(2005, 0)]}, 4.5, "no ratio for 2005-01-01 at delay 0"),
        ({"exclude": [(2000, 0)]}, 4.5, "no ratio for 2000-01-01 at delay 0"),
        ({"exclude": [(2003, 0), (2004, 0)]}, 1, "Every ratio at delay 0 is left out, so it is taken to be 1. Select"),
        ({"exclude": [(2003, 0), (2004, 0)], "selected": {0: 7}}, 7, ""),
    ],
)
def test_judgment_chooses_the_ratios_that_are_averaged(options, ratio, message):
    model = mtc.ChainLadder(**options)
    said = fitted(model)
    assert message in said if message else not said
    assert_allclose(model.ratios_, ratio)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mtc.ChainLadder(selected={1: 2}), "no ratio at delay 1.*last is at delay 0"),
        (mtc.ChainLadder(exclude=[(2001, 0), (2001, 1)]), "no ratio at delay 1"),
        (mtc.ChainLadder(selected={0: 0}), "positive ratio"),
        (mtc.ChainLadder(selected={-1: 2}), "at least 0"),
        (mtc.ChainLadder(window=1), "at least 2"),
        (mtc.ChainLadder(periods=0), "at least 1"),
        (mtc.ChainLadder(history=2), "at least 3"),
        (mtc.CapeCod(1.01), "from 0 to 1"),
        (mtc.BornhuetterFerguson(1, 0), "at least 1"),
    ],
)
def test_arguments_just_beyond_their_limits_are_refused(model, message):
    with pytest.raises(mtc.InputError, match=message):
        fitted(model, exposure=100)


@pytest.mark.parametrize(
    ("loss_ratio", "exposure", "actual"),
    [(2.4, 100, ""), (2.6, 100, "0.25"), (0.026, 100, ""), (0.024, 100, "0.25"), (7, 10, ""), (8, 10, "2.5")],
)
def test_a_loss_ratio_far_from_that_of_the_older_dates_is_warned_of(loss_ratio, exposure, actual):
    said = fitted(mtc.BornhuetterFerguson(loss_ratio), exposure=exposure)
    assert f"is {loss_ratio}, but that of the older dates is {actual} so" in said if actual else not said


@pytest.mark.parametrize(("iterations", "estimate"), [(1, 85), (2, 73.75), (3, 65.3125)])
def test_each_iteration_takes_the_last_estimate_as_the_expected_losses(iterations, estimate):
    model = mtc.BornhuetterFerguson(1, iterations, selected={0: 4})
    fitted(model, exposure=100)
    assert model.nowcast().estimate[0, 0, -1] == pytest.approx(estimate)


def test_newcomers_in_any_block_take_their_features_ratios(small_blocks):
    cells = even([100, 100], 5, 12)
    cells[[0, 5, 11], 0, :-1] = 0
    cells[[0, 5, 11], 0, -1, 0] = [21, 19, 100]
    estimate = mtc.ChainLadder().fit(mtc.Reports.from_array(cells)).nowcast().estimate
    assert estimate[[0, 5, 11], 0, -1] == pytest.approx([42, 38, 200])


def test_an_unknown_cell_of_an_incomplete_date_develops_like_the_rest():
    cells = even([10, 10, 20, 40], 8)
    cells[..., -2, 0] = np.nan
    model = mtc.ChainLadder()
    fitted(model, cells)
    assert_allclose(model.nowcast().estimate, 80)


@pytest.mark.parametrize(
    ("label", "start", "step"),
    [
        ("2003/04", "2001-01-01", "year"),
        ("FY2003-2004", "2001-07-01", "year"),
        ("AY2003", "2001-12-31", "year"),
        ("2001Q3", "2001-01-01", "quarter"),
        ("Q3 2001", "2001-03-31", "quarter"),
        ("Mar 2001", "2001-01-01", "month"),
    ],
)
def test_an_exclusion_may_name_its_period_as_a_table_does(label, start, step):
    cells = np.array([[[[10, 10], [10, 20], [10, 90], [10, 30], [10, 0]]]])
    model = mtc.ChainLadder(window=5, exclude=[(label, 0)]).fit(mtc.Reports.from_array(cells, start=start, step=step))
    assert model.ratios_.item() == pytest.approx(3)


@pytest.mark.parametrize(
    "judgment", [lambda delay: {"selected": {delay: 2.5}}, lambda delay: {"exclude": [(2021, delay)]}]
)
def test_judgment_on_a_delay_that_no_date_has_is_warned_of(judgment):
    reports = read(valued(KNOWN, first_age=15))
    with pytest.warns(mtc.DataWarning, match="at delay 0, so the judgment on it changes no estimate.* at delay 1"):
        mtc.ChainLadder(**judgment(0)).fit(reports)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mtc.ChainLadder(**judgment(1)).fit(reports)


@pytest.mark.parametrize("label", ["2021/22", "2021-12-31", "FY2021", 2021])
def test_an_exclusion_names_a_year_that_is_valued_each_quarter(label):
    table = valued(np.linspace(0.05, 1, 20), months_apart=3, first_age=3)
    is_large = (pl.col("accident_year") == 2021) & (pl.col("valuation_date") > "2021-04")
    reports = read(table.with_columns(pl.col("paid") + 500 * is_large), step="quarter")
    assert mtc.ChainLadder(exclude=[(label, 0)]).fit(reports).ratios_[0, 0, 0] == pytest.approx(2)


@pytest.mark.parametrize(("label", "period"), [("2001-H2", "half-year"), ("2001/02", "year"), (2001, "year")])
def test_an_exclusion_that_names_more_than_one_step_is_warned_of(label, period):
    reports = mtc.Reports.from_array(CELLS, start="2001-01-01", step="quarter")
    with pytest.warns(mtc.DataWarning, match=f"names a {period}, which leaves out only the quarter"):
        mtc.ChainLadder(window=5, exclude=[(label, 0)]).fit(reports)


def test_fiscal_years_beside_quarters_are_warned_of():
    reports = mtc.Reports.from_array(CELLS, start="2001-07-01", step="quarter", exposure=100)
    ratios = pl.DataFrame({"accident_year": ["2001/2002", "2002/2003"], "loss_ratio": [0.5, 0.6]})
    with pytest.warns(mtc.DataWarning, match="taken to begin in January.*fiscal-jul"):
        mtc.BornhuetterFerguson(ratios).fit(reports)
