"""The steps of the default method, one at a time, against the manual's formulas."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.counts import Shaped
from mtc_fast.fits.method import Context
from mtc_fast.kernels.auto import tiles
from mtc_fast.methods.auto import gaps, holidays, past, rates, repair, replay, shared, summary, weights
from mtc_fast.methods.auto.origins import Origins
from mtc_fast.reports.exposure import exposure_changes
from mtc_fast.screening.findings import Findings
from tests.fits.inputs import block, blocked, column, even


@pytest.mark.parametrize(
    ("shape", "n_recorded", "n_earlier", "n_seen"),
    [
        ((1, 1, 300, 5), 42, 15, 175),
        ((1, 1, 74, 5), 42, 2, 74),
        ((1, 1, 73, 5), 42, 1, 73),
        ((10**6, 1, 300, 5), 10, 0, 83),
    ],
)
def test_the_origins_that_are_replayed(shape, n_recorded, n_earlier, n_seen):
    origins = Origins.of(Shaped(*shape))
    assert origins.ages[::-1].tolist() == [*range(n_recorded), *range(45, 45 + 4 * n_earlier, 4)]
    assert (origins.n_recorded, origins.n_dates_seen, origins.n_dates[-1]) == (n_recorded, n_seen, n_seen)


def test_a_holiday_is_tied_to_sunday_and_the_next_week_skips_it():
    triangle = np.tile([100.0, 0], (40, 1))
    triangle[6::7, 0] = triangle[23, 0] = 10
    expected = np.arange(40) - 7
    assert_array_equal(holidays.seasonal_lags(triangle.cumsum(axis=1), np.arange(40) == 23, 1), expected + 6)
    expected[23], expected[30] = 20, 16
    assert_array_equal(holidays.seasonal_lags(triangle.cumsum(axis=1), np.arange(40) == 23, 7), expected)
    triangle[23] = 0
    assert_array_equal(holidays.seasonal_lags(triangle.cumsum(axis=1), np.arange(40) == 23, 7), np.arange(40) - 7)


def test_the_day_after_a_holiday_is_tied_to_monday():
    triangle = np.tile([100.0, 0], (26, 1))
    triangle[6::7, 0] = triangle[23, 0] = 10
    triangle[0::7, 0] = triangle[24, 0] = 200
    assert holidays.seasonal_lags(triangle.cumsum(axis=1), np.arange(26) == 23, 7)[22:].tolist() == [15, 20, 21, 18]


def test_sizes_are_made_comparable():
    assert_allclose(summary.feature_units(np.array([90, 30, 3, 0.0])), [1, 1, 0.1, 1])
    assert_allclose(summary.relative_sizes(np.array([0, 1, 5.0])), [0.1, 0.6, 2.6])
    assert_allclose(summary._pooling_weights(column(0, *[100] * 10, 400))[[0, 1, -1], 0], [10, 1 / 1.01, 1 / 4.01])


def test_the_sample_and_the_groups_keep_the_largest_locations_apart():
    shape, sizes = Shaped(23, 500, 9, 2), np.arange(23.0)
    sample = summary._sampled_locations(sizes, shape)
    assert sample.tolist() == [*range(22, 14, -1), *range(14, -1, -2)]
    assert summary._groups(sample, sizes, shape)[::-1].tolist() == [*range(8), *(8 + n * 8 // 15 for n in range(15))]


def test_the_noise_floor_sparsity_and_records_go_by_feature():
    cells = even([0, 0], 5, 2, 2)
    cells[0, 0, :, 0], cells[0, 1, 0, 0], cells[1, 1, :2, 0] = [1, 2, 3, 4, 5], 10, -20
    assert_allclose(summary._noise_floor(block(cells), np.array([1, 15])), [6, 45])
    assert_allclose(summary._sparsity(block(cells)), [0, 5 / 8], atol=1e-9)
    assert_allclose(summary._sizes_and_records(block(cells))[..., 1], [[5, 10], [0, 20]])


def test_the_chance_that_missed_releases_come_in_time():
    chances = shared._chances(2)
    assert chances.shape == (2, 6, 2)
    assert_allclose(chances[:, 2], 1 - np.array([1 / 2, 2 / 3]) ** column(1.4, 0.75))


def test_the_weights_minimise_the_errors_and_the_pull_toward_the_prior():
    own = np.array([1, 2, 3, 4, 5, 6.0])
    pull = 2 * 1 / 4
    share = 1 / (own + pull)
    expected = share * (pull * weights.PRIOR + (1 - pull * share @ weights.PRIOR) / share.sum())
    assert_allclose(weights.on_simplex(np.diag(own), np.array(4.0), weights.PRIOR), expected, atol=2e-3)
    assert weights.usual_square(own[::-1]) == pytest.approx(4, rel=1e-5)
    assert_allclose(weights._interpolation(2048) @ (2 ** np.arange(12) - 1), range(2048), atol=1e-9)


def test_errors_count_neither_after_a_rise_nor_after_a_missed_release():
    kinds = np.zeros((tiles.N_KINDS, 4))
    kinds[1:6], kinds[tiles.JUMPED], kinds[tiles.CHANCE] = [2, 6, 4, 4], [0, -1, 1, 0], [1, 1, 1, 0.5]
    assert_allclose(replay._precision(kinds), [0.8**-0.5, 1.8**-0.5, 0, 0], rtol=1e-5)


def test_each_kind_of_event_is_credited_with_what_it_brought():
    kinds = np.zeros((tiles.N_KINDS, 2, 1, 1, 3))
    kinds[1], kinds[tiles.SURGE], kinds[tiles.OVERDUE] = 20, 60, 30
    kinds[tiles.JUMPED], kinds[tiles.CHANCE] = [1, -0.5, 1], [1, 1, 0.5]
    found = replay.ExpectedAdjustments.of(kinds, np.array([[True], [False]]))
    assert found.events.tolist() == [tiles.RISE, tiles.DROP, tiles.RISE, tiles.DROP, tiles.MISSED]
    halves = np.reshape([0.5, 0.5, 0, 0, 0, 0], (1, 6, 1, 1))
    ones = np.ones((1, 1, 1, 3))
    sums = found.at(slice(1, 2)).products_and_squares(halves, 9 * ones, 14 * ones, np.array([[0.5]]))
    # The blend is 10, so the expected adjustments are 20, 10 and 20.
    assert_allclose(sums[..., 0], [[10 * 4, 5 * 4, 10 * 14], [10 * 10, 5 * 5, 10 * 20]])


def test_a_gross_change_is_capped_with_its_sign():
    counts = block([[1, 1, -50], [1, 10, 1], [90, 99, 0], [1, 0, 0]])
    capped, n_capped = repair._capped(counts, Findings(np.array([2]), np.array([0]), np.array([10.0])))
    assert n_capped == 2
    assert_array_equal(capped.to_array()[0, 0, :3, :2], [[1, 1], [1, 10], [10, 99]])
    assert capped.to_array()[0, 0, 0, 2] == -10


def test_missed_releases_and_the_late_counts_of_backlogs_become_gaps():
    counts = block(even([1, 1], 8, 2, 2))
    is_backlog = np.zeros((8, 2), bool)
    is_backlog[6, 1] = True
    merged = repair._merged(counts, Findings(np.array([2]), np.array([2]), np.array([1.0])), is_backlog)
    found = np.argwhere(np.isnan(merged.to_array().reshape(4, 8, 2)[:, :7])).tolist()
    assert found == [[1, 5, 1], [2, 1, 1], [2, 2, 0], [2, 2, 1], [3, 5, 1]]
    assert_array_equal(merged.totals, counts.totals)


def test_a_withheld_series_gets_half_of_its_features_smallest_total():
    cells = even([0, 0], 2, 2, 2)
    cells[0, :, :, 0] = [[4, 8], [10, 30]]
    known = np.array([[1, 1, 0, 0], [0.5, 1, 0, 0]])
    assert_allclose(gaps._at_own_level(block(cells), known, np.full((2, 4), 0.5)), [[4, 10, 1, 2.5]] * 2)


def test_rates_are_by_the_exposure_over_its_mean():
    counts = block(even([6, 3], 3))
    assert_allclose(rates._relative(counts, np.array([[[1, 99, 200.0]]])), column(0.05, 0.99, 2))
    assert_allclose(rates.as_rates(counts, column(1, 3, 2)).totals, column(9, 3, 3))
    assert_allclose(rates.filled_as_counts(scipy.sparse.csr_array(column(0, 2)), column(5, 3)).toarray(), column(0, 6))
    assert_allclose(
        past._as_counts(np.ones((2, 2, 1)), column(1, 2, 3, 4), np.array([2, 0])), [column(4, 3), column(2, 1)]
    )
    assert not exposure_changes(np.array([[[1, np.nan, 1]], [[2, 2, 2]]]))
    assert exposure_changes(np.array([[[1, 1, 1]], [[2, np.nan, 3]]]))


@pytest.mark.parametrize(("n_complete", "share"), [(1, 0.7), (4, 0.35), (7, 0)])
def test_cape_cod_on_exposure_fades_with_seven_complete_dates(n_complete, share):
    counts = blocked(even([10, 10], n_complete + 1))
    nothing = counts.apply(lambda each: np.zeros((1, 1)))
    context = Context(1, None, exposure=1 + 1e-9 * np.arange(n_complete + 1)[None, None])
    (to_come,), found = rates.with_cape_cod(nothing, {"other": 1}, counts, context)
    assert_allclose(
        [to_come[0, 0] / 10, 1 - np.sum(found["other"]), np.sum(found.get(rates.ON_EXPOSURE, 0))], share, rtol=1e-5
    )


def test_unknown_cells_in_one_block_are_filled_at_their_dates_exposure_and_saved(small_blocks, tmp_path):
    exposure = np.resize([1.0, 3], 12)
    cells = even([50, 50], 12, 6, 2) * exposure[:, None]
    cells[5, 1, 5, 1] = np.nan
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(cells, exposure=exposure))
    model.save(tmp_path / "model.mtc")
    assert model.nowcast().estimate[5, 1, 5] == pytest.approx(300, rel=0.05)
    assert_array_equal(mtc.load(tmp_path / "model.mtc").nowcast().estimate, model.nowcast().estimate)
    assert "by their errors at 10 past origins" in model.choices_[0]
    assert model.choices_[1:] == ("Modelled the counts for each unit of exposure.",)


def test_the_choices_count_the_missed_releases_of_all_blocks(small_blocks):
    cells = even([300, 100, 50], 30, 12) + np.random.default_rng(0).integers(0, 3, (12, 1, 30, 3))
    steps = np.add.outer(range(30), range(3))
    cells[0, 0, steps >= 28] = cells[6, 0, steps >= 29] = cells[11, 0, steps >= 20] = 0
    with pytest.warns(mtc.DataWarning, match="Nothing came from 0, 6 in the latest week"):
        model = mtc.AutoMTC().fit(mtc.Reports.from_array(cells))
    assert model.choices_[1:] == (
        "Recent report dates on which some release was missed: 7.",
        "Added what is overdue for 2 series.",
        "No release for over twice max_delay, so taken to have ended and estimated near 0: 11.",
    )
