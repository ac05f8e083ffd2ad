"""The pieces of a forecast, each by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.results.forecasts import regression, table
from mtc_fast.results.forecasts.origins import FinalTotals, forecast_origins
from mtc_fast.results.forecasts.outlook import Lead
from mtc_fast.results.forecasts.predictors import Courses, prior_coefficients
from mtc_fast.results.forecasts.present import Present
from mtc_fast.results.forecasts.roots import RootScale, weekday_factors

NAN = np.nan


def column(*values):
    return np.array(values, float)[:, None]


@pytest.mark.parametrize("season", [1, 7])
def test_the_recent_predictors_of_a_parabola(season):
    courses = Courses(column(*range(10)).repeat(season, axis=0) ** 2, season, 52)
    last = np.array([10 * season - 1])
    assert_allclose(courses.recent(last).ravel(), [81 - 64, 64 - 49, (49 - 25) / 2, 284 / 8 - 81, -80])
    assert courses.roughness(last).item() == 2
    assert_array_equal(courses.at(np.array([-1, 0, 10 * season])).ravel(), [NAN, 0, NAN])


def test_the_seasonal_predictors_average_the_years_that_reach_the_lead():
    courses = Courses(column(*range(10)) ** 2, 1, 4)
    last = np.array([9])  # the same quarter of earlier years is at 5 and at 1
    assert_allclose(courses.seasonal(last, 1).ravel(), [(11 + 3) / 2, 13 - 81])
    assert_allclose(courses.seasonal(last, 4).ravel(), [(56 + 24) / 2, 13 - 81])
    assert_allclose(courses.seasonal(last, 5).ravel(), [35, 1 - 81])
    assert not courses._replace(year=1).seasonal(last, 1).any()


def test_the_prior_trend_is_damped():
    assert [prior_coefficients(n)[0, 0] for n in (1, 2, 3)] == pytest.approx(0.35 * np.cumsum([1, 0.6, 0.36]))


def test_the_root_scale_has_an_offset_and_an_inverse():
    scale = RootScale.of(column(50, NAN, 150), np.ones(1))
    assert_allclose(scale, [[103], [3]])
    assert_allclose(scale.roots(column(100, 16 * 103 - 3)), [[1], [2]])
    assert_allclose(scale.totals(column(2, 0, -2)), [[16 * 103 - 3], [0], [0]])


def test_weekday_factors_begin_tomorrow_and_a_small_series_borrows_them():
    week = np.arange(1, 8) / 4
    totals = np.stack([1e6 * np.tile(week, 5)[:31], np.full(31, 0.001)], axis=1)
    assert_allclose(weekday_factors(totals, 7, np.ones(2)).T, [np.roll(week, -3)] * 2, rtol=1e-3)


@pytest.mark.parametrize(("n_locations", "like"), [(2, [0] * 4), (3, [0, 1] * 3)])
def test_three_locations_give_each_feature_its_own_common_course(n_locations, like):
    now, past = forecast_origins(FinalTotals(np.ones((5, len(like))), 2, 1, 52, np.ones(len(like))))
    assert now.like.tolist() == like
    assert (now.origins.tolist(), past.origins.tolist()) == ([4], [0, 1, 2, 3])


def test_the_past_fills_only_the_dates_before_a_series_began():
    finals = np.array([[0, 3, 0, 4], [0, 0, 0, 0]], float).T
    assert_array_equal(table._with_past(finals, None).T, [[NAN, 3, 0, 4], [NAN, NAN, NAN, 0]])
    past = column(5, 6, 7, 8, 9).repeat(2, axis=1)
    assert table._with_past(finals, past).T.tolist() == [[5, 6, 3, 0, 4], [5, 6, 7, 8, 0]]


def test_a_sums_past_is_scaled_up_for_a_small_series_that_lacks_it():
    model = mtc.Naive().fit(mtc.Reports.from_array(np.ones((1, 5, 2)) * np.reshape([9, 1], (2, 1, 1, 1))))
    past = np.array([[90, 20], [90, NAN], [NAN, 20]])
    assert_allclose(table._summed_past(model._expected(), model._aggregation([]), past).ravel(), [110, 100, NAN])


def test_a_window_across_the_origin_adds_errors_in_squares_and_keeps_what_was_reported():
    present = Present(column(9, 50, 57), column(9, 50, 60), column(9, 1, 2), np.ones(1))
    levels = np.array([0.158655, 0.841345])  # one standard error, which is the root of 1 + 4 + 2 * 0.5 * 2
    found = present.added_to(Lead(np.array([5.0]), column(2, 8)), 2, levels)
    assert_allclose([*found.estimate, *found.quantiles.ravel()], [115, 111, 119], rtol=1e-5)
    wide = present._replace(errors=column(50, 50)).added_to(Lead(np.array([5.0]), column(2, 8)), 2, levels)
    assert wide.quantiles[0, 0] == 107


def test_many_origins_teach_the_coefficients_despite_an_outlier_and_few_leave_half_the_prior():
    predictors = np.random.default_rng(0).normal(size=(2, 1, 400))
    changes = 2 * predictors[0, 0] - predictors[1, 0] + 300 * (np.arange(400) == 0)
    given = predictors, changes, np.ones(400), np.ones((2, 1))
    assert_allclose(regression.coefficients(*given, 10_000), [[2], [-1]], atol=0.05)
    assert_allclose(regression.coefficients(*given, 1), 0.5, atol=0.001)
    assert_allclose(regression.size_coefficients(np.eye(2).repeat(2, axis=1), np.array([1, 3, 4, 6])), [2, 5])


def test_a_constant_series_is_forecast_beyond_the_length_of_its_history():
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(np.full((1, 1, 4, 2), 50)))
    found = model.forecast(6, [0.5])
    assert_allclose(found.select("estimate", "q0.5"), 100, rtol=1e-4)
    assert found["horizon"].to_list() == [1, 2, 3, 4, 5, 6]
    assert str(found["reference_date"][0]) == "2018-02-04"
