import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.development.cape_cod import loss_ratios


@pytest.mark.parametrize("decay", [0, 0.6, 1])
@pytest.mark.parametrize("prior", [0, 2])
def test_loss_ratios_are_losses_over_used_up_exposure_around_each_date(decay, prior):
    losses, exposure, known = np.random.default_rng(0).random((3, 9, 4))
    exposure[5, 1] = np.nan
    closeness = decay ** np.abs(np.subtract.outer(range(3), range(9)))
    expected = (closeness @ (losses * ~np.isnan(exposure)) + prior) / (
        closeness @ np.nan_to_num(exposure * known) + prior
    )
    assert_allclose(loss_ratios(losses, exposure, known, decay, 3, prior), expected)


def test_there_is_no_loss_ratio_without_exposure():
    assert np.isnan(loss_ratios(np.ones((4, 1)), np.full((4, 1), np.nan), np.ones((4, 1)), 0.5, 2)).all()


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_one_locations_unit_of_premium_hardly_moves_the_defaults_reserves(unit):
    premium = np.ones((8, 1, 1)) * 1e6 * 1.05 ** np.arange(10)
    losses = 0.7 * premium[..., None] * [0.15, 0.25, 0.2, 0.14, 0.1, 0.06, 0.04, 0.03, 0.02, 0.01]
    premium[0] *= unit
    reports = mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium)
    assert_allclose(mtc.AutoMTC().fit(reports).nowcast().estimate, losses.sum(axis=3), rtol=0.15)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_rows_of_zeros_before_other_lines_began_do_not_move_a_lines_reserves():
    premium = 1e6 * 1.05 ** np.arange(10)
    losses = np.ones((3, 1, 1)) * 0.7 * np.outer(premium, [0.15, 0.25, 0.2, 0.14, 0.1, 0.06, 0.04, 0.03, 0.02, 0.01])
    losses[1:, :7] = 0
    rows = [(f"L{n}", 2010 + t, k, x, premium[t]) for (n, t, k), x in np.ndenumerate(losses) if t + k < 10]
    table = pl.DataFrame(rows, ["location", "accident_year", "delay", "count", "premium"], orient="row")
    estimate = mtc.AutoMTC().fit(mtc.read_reports(table, exposure="premium")).nowcast().estimate
    assert_allclose(estimate[0, 0], losses[0].sum(axis=1), rtol=0.03)
