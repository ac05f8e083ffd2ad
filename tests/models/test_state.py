"""What a model remembers across updates and saves."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers.tables import increments, reported_in, running, spaced, steady

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning", "ignore::mtc_fast.ConvergenceWarning")

SHARES = np.array([0.3, 0.2, 0.2, 0.15, 0.1, 0.05])


@pytest.mark.parametrize("model", [mtc.AutoMTC(), mtc.ChainLadder()])
def test_a_negative_series_is_saved_as_one(model, tmp_path):
    counts = np.random.default_rng(0).poisson(500 * SHARES, (3, 1, 30, 6)) * np.reshape([1, -1, 1], (3, 1, 1, 1))
    model.fit(mtc.Reports.from_array(counts)).save(tmp_path / "model.mtc")
    assert_allclose(mtc.load(tmp_path / "model.mtc").nowcast().estimate[:, 0, -1], [500, -500, 500], rtol=0.2)


def test_stored_totals_stay_with_their_series_when_a_feature_joins(claims):
    counts = claims.counts.copy()
    counts[:, 1, :25] = 0
    totals = running(increments(counts))
    model = mtc.Naive().fit(mtc.read_reports(reported_in(totals, 0, 24), 3, cumulative=True))
    model.update(reported_in(totals, 25, 25))
    assert_array_equal(model.reports_.to_array(), mtc.Reports.from_array(counts).to_array())


def test_holidays_outlast_an_update(claims):
    table = increments(claims.counts, step=1)
    model = mtc.AutoMTC().fit(mtc.read_reports(table, 3, "2018-01-30", holidays=["2018-02-01"]))
    assert not any("holiday" in choice for choice in model.choices_)
    assert any("holiday" in choice for choice in model.update(table).choices_)


def test_a_forgotten_delivery_that_follows_gives_the_fit_of_the_whole(claims):
    table = increments(claims.counts)
    model = mtc.AutoMTC().fit(mtc.read_reports(reported_in(table, 0, 23), 3))
    model.update(reported_in(table, 25, 25)).update(reported_in(table, 24, 24))
    assert_allclose(model.nowcast().estimate, mtc.AutoMTC().fit(mtc.read_reports(table, 3)).nowcast().estimate)


@pytest.mark.filterwarnings("error")
def test_an_update_of_the_exposure_alone_gives_the_fit_with_it():
    table = steady(spaced("2024-01-06", 12, "1w")).with_columns(location=pl.lit("a"))
    first, restated = (pl.DataFrame({"location": ["a"], "premium": [n]}) for n in (1000.0, 2000.0))
    model = mtc.BornhuetterFerguson(0.8).fit(mtc.read_reports(table, 3, exposure=first))
    before = model.outstanding()["outstanding"].item()
    assert model.update(None, exposure=restated).outstanding()["outstanding"].item() == pytest.approx(2 * before)
