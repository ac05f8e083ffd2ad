"""Each rule of the screening, just inside and just outside its limits."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

from mtc_fast import DataWarning
from mtc_fast.screening import backlogs, faults, intermittent, missed, outliers, signs, spreading
from mtc_fast.screening.exposure import find_mistyped_exposure
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.jumps import find_jumps
from tests.fits.inputs import block, column, even, fit_of


def findings(*triples):
    return Findings(*np.array(triples).T)


def test_a_series_leaves_its_features_sign_only_if_two_dates_more_and_its_sum_say_so():
    votes, sums = np.array([-2, -1, -2, -2]), np.array([-1, -1, 1, 0])
    for usual in (1, -1):
        assert_array_equal(signs.signs_by_votes(usual * votes, usual * sums, usual) * usual, [-1, 1, 1, 1])
    assert_array_equal(signs.signs_of(np.array([[-1, -9], [-1, -9], [-1, 1]]), 1.0), [-1, 1])


def test_signs_apply_to_lists_and_sparse_arrays():
    dense, sparse, none = signs.times_signs([np.eye(2), scipy.sparse.csr_array(np.eye(2)), None], np.array([1, -1]))
    assert_array_equal([dense, sparse.toarray()], [np.diag([1, -1])] * 2)
    assert none is None


def test_findings_are_looked_up_by_step_and_series():
    found = findings((1, 0, 5), (2, 2, 6), (3, 0, 7))
    assert_array_equal(found.since(2), [[0, 1], [2, 0], [6, 7]])
    assert_array_equal(found.at(np.array([0, 2, 3]), 3), [[0, 0, 0], [0, 0, 6], [7, 0, 0]])
    assert_array_equal(found.is_among(findings((3, 0, 1), (0, 3, 1))), [0, 0, 1])
    assert_array_equal(missed._longest([found, findings((1, 0, 9), (2, 2, 1))], 3).values, [9, 6, 7])


def test_a_jump_is_measured_against_the_largest_and_smallest_dates_before_it():
    cells = even([0, 0, 0], 8, 4)
    cells[..., :6, 0] = [10, 20, 10, 10, 10, 10]
    to_come = np.array([[30, 100, 1, 50], [15, 10, 10, 50.0]])
    assert_allclose(find_jumps(block(cells), to_come), [[0, 66, 1 - 10 / 1.7, 0], [0, 0, 0, 16]], atol=1e-3)


@pytest.mark.parametrize(
    ("factor", "scale", "date", "expected"),
    [
        (6, 1, -1, 1),
        (5, 1, -1, 1),
        (2.2, 1, -1, 0),
        (6, 6, -1, 0),
        (1 / 6, 1, -1, 1),
        (0.21, 1, -1, 0),
        (1 / 6, 0.4, -1, 0),
        (6, 1, -2, 1),
        (6, 1, -3, 0),
    ],
)
def test_an_exposure_is_mistyped_if_it_leaps_without_the_counts_on_an_incomplete_date(factor, scale, date, expected):
    cells, exposure = even([10, 10, 10], 6, 2), np.full((2, 1, 6), 100.0)
    cells[1, :, date:] *= scale
    exposure[1, :, date:] *= factor
    assert_array_equal(find_mistyped_exposure(block(cells), exposure), [0, expected])


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        ((0, 3, 6, 9, 12, 13), 1),
        ((0, 3, 7, 10, 13), 1),
        ((0, 3, 6, 9, 14), 0),
        ((0, 1, 2, 3, 4), 0),
        ((4, 7, 10, 13, 16), 1),
        ((5, 8, 11, 14, 17), 0),
        ((0, 2, 4, 6, 8), 1),
    ],
)
def test_an_intermittent_series_sends_at_even_intervals_and_still_does(ages, expected):
    assert_array_equal(intermittent._is_regular(np.isin(np.arange(20)[::-1, None], ages)), [expected])


def test_runs_are_listed_for_each_feature():
    runs = spreading.runs_of(np.array([[1, 0, 1, 1], [1, 1, 0, 0]], bool))
    assert runs == [(0, range(1)), (0, range(2, 4)), (1, range(2))]


def test_spreading_restores_the_usual_course_of_one_feature_and_spares_gaps():
    usual = even([10, 10, 20], 6, 2, 2)
    cells = usual.copy()
    cells[:, :, 2], cells[:, :, 3] = [10, 0, 30], [0, 20, 20]
    cells[1, 1, 2, 1] = np.nan
    expected = block(cells).to_array()
    expected[0, 1, 2:4] = expected[1, 1, 3] = [10, 10, 20]
    assert_allclose(spreading.spread_over(block(cells), 1, range(3, 4), np.array([1, 1, 2.0])).to_array(), expected)


def shown_wrong(factor, steps):
    """A triangle whose running totals were off by a factor in some releases."""
    running = even([400, 100, 50, 20, 10, 10, 5, 5, 5, 5], 40)[0].cumsum(axis=2)
    running[:, np.isin(np.add.outer(range(40), range(10)), steps)] *= factor
    return np.diff(running, prepend=0)


@pytest.mark.parametrize(
    ("factor", "n_steps", "is_found"),
    [(2, 1, 1), (0.5, 1, 1), (1.04, 1, 1), (2, 2, 1), (0.5, 3, 1), (2, 9, 1), (2, 10, 0), (1.02, 1, 0)],
)
def test_a_fault_lasts_for_up_to_max_delay_releases(factor, n_steps, is_found):
    steps = list(range(20, 20 + n_steps))
    found = faults.find_faults(np.concatenate([shown_wrong(1, []), shown_wrong(factor, steps)]))
    assert np.argwhere(found.is_faulty).tolist() == [[1, step] for step in steps] * is_found
    assert not found.is_latest_suspect.any()
    assert not (is_found and found.is_batch.any())


def test_a_fault_is_found_though_a_release_within_it_is_abnormal_too():
    running = shown_wrong(2, [20, 21, 22]).cumsum(axis=2)
    running[:, np.isin(np.add.outer(range(40), range(10)), [21, 22])] *= 0.95
    found = faults.find_faults(np.diff(running, prepend=0))
    assert np.flatnonzero(found.is_faulty).tolist() == [20, 21, 22]


@pytest.mark.parametrize(
    ("factor", "step", "expected"), [(2, 39, 1), (0.5, 39, 1), (1.04, 39, 1), (1.02, 39, 0), (2, 38, 0)]
)
def test_the_latest_release_is_suspect_unless_it_is_a_correction(factor, step, expected):
    assert_array_equal(faults.find_faults(shown_wrong(factor, [step])).is_latest_suspect, [expected])


def test_a_fault_leaves_wrong_the_date_whose_last_release_it_was():
    found = faults.find_faults(shown_wrong(2, [20, 21]))
    assert np.flatnonzero(found.unreliable_dates()).tolist() == [11, 12]
    repaired = faults.without_faults(block(shown_wrong(2, [20, 21])), found).to_array()[0, 0]
    assert np.argwhere(np.isnan(repaired[:30])).tolist() == [[11, 9], [12, 8], [12, 9]]
    assert_allclose(repaired[13:30], shown_wrong(1, [])[0, 13:30], rtol=1e-4)
    later = found._replace(is_faulty=np.roll(found.is_faulty, -2))
    assert [later.same_as(found, n_new) for n_new in (1, 2, 3)] == [False, True, False]


def test_the_limits_of_missed_releases():
    assert_array_equal(missed.overdue(np.array([0, 7, 8]), 3), [0, 7, 0])
    assert_array_equal(missed.with_next(np.array([0, 1, 0, 0, 1], bool)), [0, 1, 1, 0, 1])
    assert_allclose(missed.least_level(np.array([2.0]), 100), 15 + 2.5 * np.log(100))
    assert_array_equal(missed._over_references(np.ones((16, 1)), 2)[::2, 0], [1, 2, 3, 4, 5, 6, 7, 7])
    assert_array_equal(missed._opening_sizes(np.array([[[1, 9], [0, -2], [4, 0]]])), column(1, 0, 6))


def test_faults_and_repairs_take_the_size_of_the_release_a_season_before():
    sizes = np.arange(24.0).reshape(6, 4)
    is_faulty = np.zeros((6, 2), bool)
    is_faulty[3, 1] = True
    expected = sizes.copy()
    expected[3:5, 1::2] -= 8
    assert_array_equal(missed.passing_over(sizes, is_faulty, 2), expected)
    expected = sizes.copy()
    expected[2, 1] = expected[4, 1] = 1
    repairs = outliers.Repairs(np.array([1, 1, 0, 2]), np.array([7, 6, 4, 5]), np.array([1, 0, 2, 0]), np.ones(4))
    with outliers.passing_over_repairs(sizes, repairs, 10, 2):
        assert_array_equal(sizes, expected)
    assert_array_equal(sizes.ravel(), range(24))


@pytest.mark.parametrize("n_slow", [1, 2, 3])
def test_a_slow_spell_goes_back_to_the_first_release_that_owed_something(n_slow):
    steps = np.add.outer(range(20), range(6))
    cells = np.where((steps >= 15 - n_slow) & (steps < 15), 0, 10.0)
    running = np.where(steps < 15, cells.cumsum(axis=1), 10.0 * np.arange(1, 7))
    assert backlogs._first_slow_step(running, np.arange(2, 7) / np.arange(1, 6), 15) == 15 - n_slow


@pytest.mark.parametrize(("factor", "expected"), [(3.8, []), (4.2, [[10, 1], [18, 1]])])
def test_a_backlog_is_four_times_the_usual_late_counts(factor, expected, small_blocks):
    cells = even([1000, 100], 20, 6, 2)
    cells[:, 1, [9, 17], 1] *= factor
    assert np.argwhere(fit_of(cells).screened.events.backlogs.is_cleared).tolist() == expected


@pytest.mark.parametrize(("first", "n_outliers"), [(480, 0), (520, 2)])
def test_outliers_over_five_times_the_usual_are_repaired_and_counted_in_all_blocks(first, n_outliers, small_blocks):
    cells = even([100, 20, 2], 30, 12)
    cells[[0, 11], 0, [10, 20]] = [first, 120 - first, 2]
    screened = fit_of(cells).screened
    assert screened.events.n_outliers == n_outliers
    repaired = list(screened.counts.blocks)[-1].to_array()[-1, 0, 20]
    assert_allclose(repaired, [100, 20, 2] if n_outliers else cells[11, 0, 20], rtol=1e-5)


@pytest.mark.parametrize(("n_typos", "n_outliers"), [(3, 3), (4, 0)])
def test_falls_on_more_than_two_dates_and_a_fiftieth_are_reversals(n_typos, n_outliers):
    cells = even([100, 20, 2], 60, 12)
    cells[3, 0, 10::12][:n_typos] = [1000, -880, 2]
    assert fit_of(cells).screened.events.n_outliers == n_outliers


def test_a_release_without_a_new_date_tells_only_where_new_dates_are_a_third_of_it():
    sizes, openings = np.full((8, 4), 100.0), np.tile([50, 50, 30, 40.0], (8, 1))
    sizes[-1, :2], openings[-1] = [19, 22], [0, 0, 30, 10]
    whole, first = missed._measures(sizes, openings, missed.Rhythm(1, True))
    assert_array_equal(whole[-1], [0, 22, 100, 100])
    assert_allclose(first[-1], [0, 0, 0, 10], atol=1e-5)
    assert_array_equal(missed._measures(sizes, openings, missed.Rhythm(7, True))[0], sizes)
    assert_array_equal(missed._measures(sizes, openings, missed.Rhythm(1, False))[0], sizes)


def steady(n_dates=30):
    return even([300, 100, 50, 50], n_dates, 6, 2) + np.random.default_rng(0).integers(0, 3, (6, 2, n_dates, 4))


@pytest.mark.parametrize("n_dates", [30, 270])
@pytest.mark.parametrize(
    ("place", "name"),
    [(np.s_[5, 1], r"5 \(1\)"), (np.s_[4, :], "4"), (np.s_[:, 1], "1")],
    ids=["series", "location", "feature"],
)
def test_a_reporter_that_missed_releases_owes_them_in_its_own_series_alone(place, name, n_dates, small_blocks):
    cells, expected = steady(n_dates), np.zeros((6, 2))
    cells[place] *= np.add.outer(range(n_dates), range(4)) < n_dates - 2
    expected[place] = 2
    with pytest.warns(DataWarning, match=f"Nothing came from {name} in the latest week"):
        fitted = fit_of(cells)
    assert_array_equal(np.concatenate(list(fitted.overdue)), expected.ravel())
    whole_features = [[n_dates - 2, 1], [n_dates - 1, 1]] if name == "1" else []
    assert np.argwhere(fitted.screened.events.is_missed).tolist() == whole_features


def test_a_series_is_behind_by_as_many_dates_as_it_lacks(small_blocks):
    cells = steady()
    cells[5, 1, -2:] = cells[0, 0, -1:] = 0
    with pytest.warns(DataWarning, match=r"from 0 \(0\), 5 \(1\) in"):
        assert np.concatenate(list(fit_of(cells).overdue)).tolist() == [1, *[0] * 10, 2]


def test_a_suspect_feature_and_a_mistyped_exposure_are_named(small_blocks):
    cells, exposure = steady(), np.ones((6, 2, 30))
    cells[:, 1, [28, 27, 26], [1, 2, 3]] += 500
    exposure[5, 0, -1] = 10
    with pytest.warns(DataWarning) as caught:
        fit_of(cells, exposure=exposure, features=["a", "b"])
    said = " ".join(str(each.message) for each in caught)
    assert "looks faulty for b:" in said
    assert "The exposure of 5 (a) rises or falls" in said


def test_a_total_that_was_far_too_low_for_a_while_is_repaired():
    cells = even([100, 20, 2, 2], 30, 12)
    cells[3, 0, 10], cells[4, 0, 20] = [100, -88, 110, 2], [100, -78, 100, 2]
    screened = fit_of(cells).screened
    (counts,) = screened.counts.blocks
    assert_allclose(counts.to_array()[[3, 4], 0, [10, 20]], [[100, 20, 2, 2], cells[4, 0, 20]], rtol=1e-5)


def test_only_a_ratio_that_three_dates_show_is_believed_to_fall():
    assert_allclose(outliers._usually_known(np.array([[1, 1, 0.5]]), 5), [[2, 2, 1, 1]])
