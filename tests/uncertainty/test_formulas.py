"""The parts of the error model, on numbers that can be worked by hand."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.counts import Shaped
from mtc_fast.development.ratios import Averaging
from mtc_fast.uncertainty import calibration, clusters, events, mack, past, quantiles, spread
from mtc_fast.uncertainty.aggregate import Aggregate, aggregates
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows, horizon_windows
from tests.fits.inputs import block, blocked, column, even

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def test_a_window_may_span_all_dates_but_no_more():
    model = mtc.Naive().fit(mtc.Reports.from_array(np.ones((2, 3, 5, 2))))
    assert model.nowcast(by=["feature", "location"], window=5).by == ("location", "feature")
    with pytest.raises(mtc.InputError, match="window is 6, but there are only 5 dates"):
        model.nowcast(window=6)


def test_windows_reach_back_in_time():
    assert_array_equal(date_windows(column(1, 2, 4, 8), 3), column(1, 3, 7, 14))
    assert_array_equal(date_windows(column(1, 2, 4), 9), column(1, 3, 7))
    assert_array_equal(horizon_windows(column(1, 2, 4, 8), 2), column(3, 6, 12, 8))


@pytest.mark.parametrize(
    ("by", "groups", "sums", "shown"),
    [
        ((), [-1, -1, -1, 0, -1, 0], [40], [40]),
        (("location",), [0, -1, 0, 1, -1, 1], [5, 40], [40]),
        (("feature",), [-1, -1, -1, 0, 1, 2], [8, 16, 32], [8, 32]),
    ],
)
def test_a_selection_limits_the_sums_and_hides_groups(by, groups, sums, shown):
    aggregation = Aggregation(3, by, 1, np.array([False, True]), np.array([True, False, True]))
    values = 2.0 ** np.arange(6)
    assert_array_equal(aggregation.group_of(2), groups)
    assert_array_equal(aggregation.groups(values), sums)
    assert_array_equal(values @ aggregation.membership(2), sums)
    by_group = np.reshape(sums, (*aggregation.shape(2), 1))
    assert_array_equal(aggregation.shown(by_group).ravel(), shown)
    assert_array_equal(aggregation.of_all_groups().shown(by_group).ravel(), sums)
    assert_array_equal(aggregation.of_all_groups().groups(values), sums)


def test_a_sum_is_whole_if_all_its_selected_features_are():
    is_whole = np.array([True, False])
    assert Aggregation(2, (), 1).in_all_members(is_whole).tolist() == [False]
    assert Aggregation(2, (), 1, None, is_whole).in_all_members(is_whole).tolist() == [True]


def test_a_window_adds_variances_of_unknown_cells_but_errors_of_missed_releases():
    by_date = scipy.sparse.csr_array(column(0, 1, 2, 4))
    aggregate = Aggregate(block(even([10, 5, 5], 4)), [column(9, 3)], by_date, by_date, by_date)
    assert_allclose(aggregate.totals(4, 2), [column(np.nan, 40, 35, 25), column(np.nan, 41, 41, 43)])
    assert_allclose(aggregate.own_variances(3, 2), column(1 + 1, 3 + 9, 6 + 36))
    jumped = Aggregate(aggregate.counts, [column(10, 35)])  # 50 is 16 more than 1.7 times 20
    assert_allclose(jumped.own_variances(4, 2), column(0, 0, 1, 1) * (16 / (2 * 50) * 35) ** 2, rtol=1e-4, atol=1e-6)


def test_a_span_of_locations_keeps_its_own_groups():
    values = np.arange(6.0)[None]
    part = Aggregate(block(even([1, 1], 3, 3, 2) * values.reshape(3, 2, 1, 1)), [values], -values)
    part = part.of_locations(slice(1, 3))
    assert part.counts.shape == (2, 2, 3, 2)
    assert_array_equal([part.counts.totals[-1], part.record[0][0], -part.filled[0]], [[2, 3, 4, 5]] * 3)


def test_a_sum_over_locations_gathers_the_events_of_every_block(small_blocks):
    cells = even([10, 10], 12, 12)
    cells[[0, 11], 0, 3, 1] = np.nan
    counts = blocked(cells)
    record = counts.apply(lambda each: [np.full((1, each.n_series), 20.0)])
    filled = counts.apply(lambda each: scipy.sparse.csr_array(np.ones((12, each.n_series))))
    overdue = counts.apply(lambda each: np.ones(each.n_series, int))
    (whole,) = aggregates(counts, record, filled, overdue, Aggregation(1, (), 1), np.ones(1, bool))
    assert_allclose(whole.record, [[[240]]])
    assert_allclose(whole.filled.toarray(), 12)
    dispersion = 10**2 / 11 / (230 / 12)  # the totals are 20, but the newest is 10
    assert_allclose(whole.variances.toarray()[2:4], column(12 * 0.01, 2 * 10 * dispersion + 10 * 0.01))
    assert_allclose(whole.missed_errors.toarray()[-2:], column(0, 60))


def test_a_jump_puts_a_batch_two_errors_away():
    assert_allclose(events.jump_errors(column(100, 10), column(40, -8), column(50, -30)), column(10, 3))


def test_the_usual_total_is_the_mean_of_seven_dates_before_the_missed_ones():
    finals = np.tile(np.arange(10.0)[:, None], 3)
    assert_allclose(events.usual_before_missed(finals, np.array([1, 2, 5])), [4, 5, 53 / 7])


def test_the_dates_that_rest_on_missed_releases():
    so_far = np.tile(column(9, 9, 4, 5), 3)
    found = events.rests_on_missed_releases(so_far, np.full(3, 10), np.array([0, 1, 2]))
    assert_array_equal(found.T, [[0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0]])


def test_what_a_missed_release_lacks_comes_whole_or_not_at_all():
    cells = even([50, 50, 0], 14, 3)
    cells[1:, 0, -1] = cells[2, 0, -2] = 0
    to_come = np.array([[50, 4, 20], [0, 0, 40.0]])
    found = events.missed_release_errors(block(cells), to_come, np.array([0, 1, 2])).toarray()
    expected = np.zeros((14, 3))
    expected[-1, 1:], expected[-2, 2] = (50, np.sqrt(20 * 80 + 5**2)), np.sqrt(40 * 60 + 10**2)
    assert_allclose(found, expected)


def test_the_error_of_a_missed_release_does_not_overflow_single_precision():
    cells = even([50, 50, 0], 14, 3)
    cells[1:, 0, -1] = cells[2, 0, -2] = 0
    to_come = np.array([[50, 4, 20], [0, 0, 40]], np.float32)
    small, large = (
        events.missed_release_errors(block(cells * unit), to_come * unit, np.array([0, 1, 2])).toarray()
        for unit in (1, 1e20)
    )
    assert_allclose(large, 1e20 * small, rtol=1e-4)


def test_an_unknown_cell_is_as_uncertain_as_the_step_between_dates():
    cells = even([1, 1], 4) * column(10, 20, 10, 30)
    cells[..., 1, 1] = np.nan
    dispersion = (20**2 + 20**2 + 10**2) / 3 / 27.5  # the totals are 20, 40, 20 and 30
    assert_allclose(events.unknown_variances(block(cells), column(0, 20, 0, 0)), column(0, 20 * dispersion, 0, 0))


@pytest.mark.parametrize(("n_series", "length", "is_full"), [(7500, 45, True), (7501, 44, False), (10**6, 13, False)])
def test_a_record_holds_from_8_to_40_origins_and_half_of_max_delay(n_series, length, is_full):
    shape = Shaped(n_series, 1, 100, 11)
    assert (past.record_length(shape), past.has_full_record(shape)) == (length, is_full)
    assert past.first_origin(shape) == 101 - length
    assert past.first_origin(Shaped(n_series, 1, 15, 11)) == 11


@pytest.mark.parametrize(("n_delays", "fewest"), [(3, 9), (17, 25)])
def test_a_replay_takes_six_origins_or_half_of_max_delay(n_delays, fewest):
    found = [past.can_replay(np.ones((1, n, n_delays)), Shaped(1, 1, n, n_delays)) for n in (fewest - 1, fewest)]
    assert found == [False, True]


def test_an_error_counts_by_the_share_that_has_come_unless_that_is_slight():
    trust = past.Trust.of(np.array([4.0, 24, 72]), 4, 1)
    assert_allclose(trust.weights, [[0, 0, 0], [0, 0.25, 1], [0.28, 1, 1], [1, 1, 1]])
    assert_allclose(trust.arrived[:2], [[1, 1, 1], [1, 0.25, 1]])


def test_scores_match_scipy():
    assert_allclose(quantiles.student_scores(LEVELS), scipy.stats.t(4).ppf(LEVELS), atol=1e-7)
    assert_allclose(quantiles.laplace_quantiles(LEVELS), scipy.stats.laplace.ppf(LEVELS), atol=1e-12)


def test_fitted_horizons_span_all_and_a_bias_lasts_by_a_fourth_power():
    assert quantiles.fitted_horizons(4).tolist() == [0, 1, 2, 3]
    assert quantiles.fitted_horizons(2048).tolist() == [2**n - 1 for n in range(12)]
    assert quantiles.lasting_share(np.array([1, -1.0]), np.array([3, 1.0])) == pytest.approx(1 / 16)
    assert quantiles.lasting_share(np.zeros(2), np.ones(2)) == 0


def test_a_small_sample_is_widened_and_leans_on_laplaces_tails():
    found = quantiles.standard_quantiles(np.repeat([-1.0, 1], 50), np.ones(100), LEVELS, 9)
    end = 1.1 + 50 / 59 * np.log(4) / 0.8
    assert_allclose(found, [-end, -1.1, 0, 1.1, end], atol=1e-9)


def test_each_bin_has_the_quantiles_that_it_would_have_alone():
    rng = np.random.default_rng(0)
    bins = np.append(rng.integers(0, 3, 200), 3).astype(np.int8)
    errors, weights = rng.normal(bins, 1 + bins), rng.uniform(0.1, 1, bins.size)
    alone = [quantiles.standard_quantiles(errors[bins == n], weights[bins == n], LEVELS, 9) for n in range(4)]
    assert_allclose(quantiles.binned_quantiles(errors, weights, bins, LEVELS, 9, True).T, alone, atol=1e-9)


def test_only_the_bias_of_a_correction_is_in_doubt():
    errors, weights = np.ones(100), np.ones(100)
    assert_allclose(quantiles.standard_quantiles(errors, weights, LEVELS, 50, False), 1)
    assert_allclose(quantiles.standard_quantiles(errors, weights, LEVELS[2:3], 50), (1 + 7 / 8) / 2)


def test_the_scale_of_an_error_is_a_power_of_its_size():
    scaling = calibration.Scaling(np.array([2.0, 4]), 10.0, np.array([1.0, 3]), np.array([1.0, 5]))
    sizes = scaling.sizes(np.array([[30, 0], [320, 60]], np.float32), np.array([100, 100], np.float32))
    assert_allclose(sizes, [[16, 1], [81, 16]], rtol=1e-3)
    assert_allclose(scaling.scales(sizes, np.array([1, 0])), [[40, 1], [405, 24]], rtol=1e-3)
    assert_allclose(calibration._usual_totals(np.array([[1, 8], [3, 10.0]]), np.full((3, 2), -10)), [5, 9])


@pytest.mark.parametrize(("errors", "expected"), [((3, 1), 1.15 * 2.25 / 2), ((0, 0, 1), 0.7), ((99, 0), 1.15 * 5 / 4)])
def test_volatility_follows_the_latest_errors(errors, expected):
    ones = np.ones((len(errors), 1, 1), np.float32)
    scaled = calibration._Standardised(ones * np.reshape(errors, ones.shape), ones, ones, ones > 0, ones[..., 0])
    assert scaled.volatility() == pytest.approx(expected, rel=1e-5)


def test_errors_that_persist_count_as_fewer():
    assert calibration._n_independent(np.tile(column(1, -1, 1, -1), 9), np.ones(4)) == pytest.approx(12)
    assert calibration._n_independent(np.tile(column(1, 1, -1, -1), 9), np.ones(4)) == pytest.approx(12 * 0.6)


def test_quantiles_are_read_among_counts_of_like_size_and_are_zero_without_evidence():
    sizes = np.tile(np.repeat([1.0, 2], 100), (4, 2, 1))
    errors = sizes**3 * np.resize([1, -1], 200)
    scaled = calibration._Standardised(errors, sizes, np.ones_like(sizes), sizes[:, :1] > -1, np.tile([1.0, 0], (4, 1)))
    table = calibration._table(scaled, np.array([0]), LEVELS, True, 20_000)
    assert table.edges.tolist() == [1]
    assert_allclose(table.quantiles[:, 1], 8 * table.quantiles[:, 0], atol=1e-9)
    assert_array_equal(calibration._table(scaled, np.array([1]), LEVELS, True, 20_000).quantiles, np.zeros((5, 1)))


def test_a_features_scale_is_credited_by_its_origins():
    ones = np.ones((3, 1, 2), np.float32)
    history = past.History(ones, ones, ones[0], np.arange(2))
    scaling = calibration._fit_scaling(past.Past(ones, ones, ones * [1, 3], ones > 0), history, np.ones((3, 1)), 2)
    assert_allclose(scaling.by_horizon, 2 / 1.1**0.75, rtol=1e-3)
    assert_allclose(scaling.by_feature, [2.5 / 4, 5.5 / 4], rtol=1e-5)


def test_macks_errors_are_widened_and_joined_by_a_drift():
    counts = block([[10, 5], [10, 7], [20, 0]])
    assert_allclose(np.hstack([*map(np.ravel, mack.Scatter.of(counts, Averaging(3)))]), [1.6, 0.2, 20, 1 / 6, 1])
    assert_allclose(
        mack.error_parts(Aggregate(counts, [column(20)])).ravel(), 1.1 * np.array([2, 2, np.hypot(8, 2 * 8**0.5)])
    )
    empty = Aggregate(block([[10, 5], [10, 7], [0, 0]]), [column(6)])
    assert_allclose(mack.error_parts(empty).ravel(), 1.1 * np.array([0, 1, np.hypot(6, 2)]))
    wild = Aggregate(block([[0.01, 50], [10, 0], [5, 0]]), [column(0)])
    assert_allclose(mack.outstanding_errors(wild), 1.1 * 50.01, rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_what_is_to_come_is_skewed_away_from_zero(sign):
    aggregate = Aggregate(block([[100, sign * 20], [100, sign * 20], [100, 0]]), [column(sign * 20)])
    levels = LEVELS[1:-1]
    skew = np.sqrt(np.log1p(0.11**2))
    expected = sign * 20 * np.expm1(sign * skew * scipy.stats.t(4).ppf(levels) / np.sqrt(2) - skew**2 / 2)
    assert_allclose(mack.Mack(1, levels).cell_errors(aggregate, False).offsets.ravel(), expected, rtol=1e-6)


def test_a_total_falls_by_at_most_twice_its_largest_fall_and_not_below_zero():
    reported, estimate = np.array([[10, 10, 3, -4.0]]), np.array([[12, 8.5, 5, -1]])
    totals = spread.Finals(reported, estimate, np.array([1, 1, 5, 1.0]), np.array([True, False, True, False]))
    found = totals.allowed(np.array([[-99.0] * 4, [20.4] * 4]))
    assert_allclose(found, [[8, 6.5, 0, -6], [20, 20.4, 20, 20.4]])


def test_draws_interpolate_between_the_quantiles():
    scores = scipy.stats.t(4).ppf(spread.DRAW_LEVELS)
    found = spread._at_scores(scores[:, None, None], np.array([-1e3, -1.3, 0.1, 2.7, 1e3])[:, None, None])
    assert_allclose(found.ravel(), [scores[0], -1.3, 0.1, 2.7, scores[-1]], rtol=1e-5)


@pytest.mark.parametrize("n_dates", [12, 13])
def test_quantiles_are_rough_with_fewer_than_ten_past_origins(n_dates):
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(even([10, 5, 5], n_dates)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.nowcast([0.1])
    assert ["about 13 dates or more, and there are 12" in str(each.message) for each in caught] == [True] * (
        13 - n_dates
    )


def test_groups_are_correlated_so_that_their_sum_has_the_error_of_the_total():
    def errors(*values):
        return SimpleNamespace(map=lambda function: [np.array([each]) for each in values])

    model = spread.Spread(mack.Mack(1, LEVELS), LEVELS)
    found = [model.tied_to(errors(total), errors(3.0, 4.0)).errors.shared for total in (4, 6, 8)]
    assert_allclose(found, [0, 11 / 24, 1])


def test_macks_rule_continues_the_variances_to_the_last_delay():
    cells = [[10, 30, 9, 1], [10, 5, 1, 0], [10, 10, 0, 0], [10, 0, 0, 0]]
    first, second, last = mack.Scatter.of(block(cells), Averaging(4)).variances.ravel()
    assert first == pytest.approx((15**2 + 10**2 + 5**2) / 10 / 2)
    assert last == pytest.approx(second**2 / first)


def test_the_history_of_some_groups_keeps_their_features_and_goes_back_in_time():
    cells = even([1, 10], 6, 2, 2) * np.arange(1, 7)[:, None] * np.arange(1, 5).reshape(2, 2, 1, 1)
    record = [age + np.arange(4.0)[None] for age in range(3)]
    history = past.History.of(Aggregate(block(cells), record), 2, np.array([1, 2]))
    assert_array_equal(history.features, [1, 0])
    assert_array_equal(history.predicted[:, 0], [[1, 2], [2, 3], [3, 4]])
    assert_array_equal(history.releases[:, 0], np.outer([50, 40, 30], [2, 3]))
    assert_array_equal(history.totals[:4], np.outer([61, 99, 77, 55], [2, 3]))


def test_an_offset_is_its_bins_quantile_times_its_scale_and_the_volatility():
    scaling = calibration.Scaling(np.ones(2), 1e9, np.array([1.0, 3]), np.array([1.0, 5]))
    tables = [calibration.Binned(np.array([50.0]), np.array([each])) for each in ([1.0, 2], [7.0, 9])]
    model = calibration.Calibration(1, past.Trust.of(np.ones(2), 3, 1), scaling, 2.0, tables, np.zeros(2), np.zeros(2))
    aggregate = Aggregate(block(even([1, 1, 1], 8, 1, 2)), [np.array([[16, -81], [81, 16.0]])])
    found = clusters.Calibrations(1, np.zeros(2, int), [model]).cell_errors(aggregate, False).offsets[0]
    assert_allclose(found, 2 * np.array([[8, 2 * 5 * 27], [9 * 3 * 27, 7 * 15 * 8]]), rtol=1e-3)


def test_loadings_are_past_errors_less_the_bias_that_lasts():
    scaling = calibration.Scaling(np.ones(1), 1e9, np.ones(1), np.ones(1))
    model = calibration.Calibration(1, past.Trust.of(np.ones(1), 3, 1), scaling, 1.0, [], np.array([0.5]), np.zeros(1))
    releases = np.array([5, 99, 0], np.float32).reshape(3, 1, 1)  # the errors are 4 and 98, which is cut to 8
    history = past.History(np.ones_like(releases), releases, np.ones((5, 1)), np.zeros(1, int))
    assert_allclose(model.loadings(history).ravel(), np.array([0, 1, 5]) / np.sqrt(26.5), atol=1e-3)


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_draws_have_the_correlation_and_the_event_errors_that_were_asked_for(shared, monkeypatch):
    monkeypatch.setattr(spread, "_DRAW_CELLS", 5000)
    offsets = np.tile(scipy.stats.norm.ppf(spread.DRAW_LEVELS)[:, None, None], (1, 1, 2))
    errors = quantiles.CellErrors(offsets, np.full((1, 1, 2), 0.8), shared)
    model = spread.Spread(SimpleNamespace(window=1, cell_errors=lambda *_: errors), LEVELS)
    variances = scipy.sparse.csr_array(np.outer([0, 0, 1, 0], [0, 9.0]))
    aggregate = Aggregate(block(even([100, 50], 4, 2)), [np.full((1, 2), 50.0)], 4 * variances, variances)
    draws = model.draws(aggregate, 0, 6000, 0, np.array([1, 0]))
    assert_allclose(draws.mean(axis=0), [[150, 150], [186, 150]], atol=0.15)
    assert_allclose(draws.std(axis=0), [[0, 1], [3, 1]], rtol=0.05)
    assert np.corrcoef(draws[..., 1].T)[0, 1] == pytest.approx(0.64 * shared, abs=0.05)


def test_half_of_the_least_share_that_ever_came_is_sure():
    predicted = np.full((8, 3, 1), 10.0)
    errors = np.linspace([-4, -12, 5], [9, 9, 9], 8)[..., None]
    trust = np.ones((8, 3))
    assert_allclose(calibration._sure_shares(past.Past(predicted, predicted, errors, None), trust), [0.3, 0, 0.5])
    assert not calibration._sure_shares(past.Past(predicted, predicted, errors, None), trust * np.eye(8, 3)).any()
