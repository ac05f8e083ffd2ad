"""The actuarial arithmetic, on numbers that can be worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mtc_fast.development import gaps, patterns, ratios
from mtc_fast.development.cape_cod import shrunk_toward_line
from mtc_fast.development.tail import fitted_tail
from tests.fits.inputs import block, column, even


def test_the_usual_window_is_half_as_long_again_as_the_delays():
    assert [ratios.usual_window(n) for n in (2, 3, 10)] == [3, 4, 15]
    assert ratios.recent_dates(10) == 22


def test_the_sums_leave_out_the_pairs_from_an_unknown_cell_on():
    cells = np.array([[1, 2, 3], [10, 20, 30], [100, 200, 300], [1000, 2000, 0], [7, 0, 0]], float)
    holed = cells.copy()
    holed[1, 1] = np.nan
    sums = ratios.development_sums(block([cells, holed]), 4)
    assert_array_equal(sums[..., 0], [[1110, 330], [2220, 330], [7, 3000]])
    assert_array_equal(sums[..., 1], [[1100, 300], [2200, 300], [7, 3000]])


@pytest.mark.parametrize(
    ("before", "added", "latest", "expected"),
    [
        ([10, 0], [5, 5], [1, 1], [1.5, 1]),
        ([10, 1e-12], [-30, 5], [1, 1], [0, 1]),
        ([-10, -4], [6, 12], [-2, -2], [0.4, -2]),
        ([-10, -4], [6, 12], [-2, 2], [0.4, 1]),
        ([-10, -4], [6, 12], [-30, -2], [1, 1]),
        ([-10, -4], [6, 12], [2, -2], [1, 1]),
    ],
)
def test_a_ratio_needs_a_volume_of_the_usual_sign(before, added, latest, expected):
    sums = np.array([before, added, latest], float)[..., None]
    assert_allclose(ratios.development_ratios(sums), column(*expected))


def test_only_the_ages_before_the_first_count_are_blank():
    sums = np.array([[[0, 0], [0, 0], [4, 0], [0, 0]], [[0, 0], [4, 0], [1, 0], [1, 0]], np.zeros((4, 2))])
    assert_array_equal(ratios.blank_ages(sums).T, [[1, 1, 0, 0], [0, 0, 0, 0]])


def test_median_ratios_pass_over_empty_and_unreported_totals():
    running = np.array([[[1, 2, 2], [1, 3, 6], [0, 5, 15], [1, 9, 9], [1, 1, 1]], np.zeros((5, 3))])
    assert_allclose(ratios.median_ratios(running), [[3, 2], [1, 1]])


def test_the_pattern_of_some_ratios():
    usual = column(2, 1.25, 2)
    assert_allclose(patterns.growth_to_final(usual), column(5, 2.5, 2))
    assert_allclose(patterns.completion(usual, 5), column(0.2, 0.4, 0.5, 1, 1))
    assert_allclose(patterns.shares_by_delay(usual), column(0.2, 0.2, 0.1, 0.5))
    assert_allclose(patterns.developed(column(99, 10, -20, 3), usual), column(12, 0, 10))
    assert_allclose(patterns.completion(column(0, 2), 3), column(1, 0.5, 1))
    assert_allclose(patterns.developed(column(5, -3), column(-2)), column(9))


def test_what_is_to_come_runs_off_by_the_shares_of_the_delays_that_are_left():
    found = patterns.run_off(column(10, 10), column(30, 8), column(0.25, 0.5, 1))
    assert_allclose(found[..., 0], [[10, 8], [20, 0]])
    assert_allclose(patterns.run_off(column(10, 10), column(6, 4), column(1, 1, 1))[..., 0], [[6, 4], [0, 0]])
    assert_allclose(patterns.run_off(column(10, 10), column(3, 0), column(0.25, 0.5, 1))[:, 0, 0], [1, 2])


def test_implied_ratios_count_what_is_to_come_and_an_empty_series_gets_its_features():
    cells = even([10, 10, 20], 6, 2, 2)
    cells[1] = 0
    to_come = np.array([[60, 30, 0, 0], [20, 20, 0, 0]], float)
    found = patterns.implied_ratios(block(cells), to_come, np.array([[2, 3], [2, 1.0]]))
    assert_allclose(found.T, [[90 / 40, 190 / 90], [100 / 40, 160 / 100], [2, 2], [3, 1]], rtol=1e-5)


def test_a_date_that_tells_nothing_takes_the_nearest_earlier_total_or_else_the_first():
    found = gaps.final_totals(column(0, 10, 0, 1, 0), column(0, 0.5, 1e-4, 0.01, 0))
    assert_allclose(found, column(20, 20, 20, 100, 100))


def test_an_unknown_cell_holds_its_features_share_of_its_date():
    cells = even([10, 10, 20], 4, 2, 2)
    cells[1, 0, 1, 2] = cells[0, 1, 2, 0] = np.nan
    expected = np.zeros((4, 4))
    expected[1, 2], expected[2, 1] = 20, 2.5
    assert_allclose(gaps.ladder_in_gaps(np.array([[2, 5], [2, 2.0]]), block(cells)), expected)


@pytest.mark.parametrize(
    ("added", "first", "decay"),
    [
        ([9, 0.01, 0.4, 0.2, 0.1], 0.05, 0.5),
        ([9, 9, 9, 0.8, 0.4, 0, 0.1], 0.05, 0.5),
        ([0.4, 0.2, 0], 0.05, 0.5),
        ([0.01, 0.0094], 0.008836, 0.94),
    ],
)
def test_a_tail_continues_the_decay_of_the_later_half(added, first, decay):
    expected = np.prod(1 + first * decay ** np.arange(999))
    assert fitted_tail(1 + np.array(added)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("added", "expected"),
    [
        ([0.4, 0, 0], 1),
        ([0, 0, 0.1], 1),
        ([1, 1, 1, 1, 0.4, 0, 0.1, 0], 1),
        ([1, 1, 1, 1, 1, 0.4, 0.2, 0.1, 0, 0], 1),
        ([0.5], np.nan),
        ([0.1, 0.096, 0.09216], np.nan),
    ],
)
def test_a_tail_is_one_once_development_has_ended_and_unknown_if_it_does_not_fade(added, expected):
    assert_array_equal(fitted_tail(1 + np.array(added, float)), expected)


def test_cape_cod_shrunk_toward_the_line_follows_its_formula():
    rng = np.random.default_rng(0)
    cells = rng.integers(5, 50, (3, 1, 4, 3)) * np.array([1, 4, 30])[:, None, None, None]
    counts = block(cells)
    totals, sums = counts.totals[::-1], ratios.development_sums(counts, 4)
    exposure = rng.uniform(50, 100, (4, 3)) * [1, 3, 20]
    sizes = totals.mean(axis=0)
    weights, prior = sizes**-0.5, np.sqrt(sizes * np.median(sizes))
    line = 1 + (sums[1] @ weights) / (sums[0] @ weights)
    own = (sums[0] + sums[1] + 3 * prior * line[:, None]) / (sums[0] + 3 * prior)
    known = 1 / np.array([own[0] * own[1], own[1], np.ones(3), np.ones(3)])
    shares = 1 / np.array([line.prod(), line[1], 1, 1])
    losses, used_up = totals @ weights, exposure @ weights * shares
    doubt = (1 - shares) * ((exposure * weights) ** 2).sum(axis=1) / (exposure @ weights)
    usual = exposure * ((losses + doubt * losses.sum() / used_up.sum()) / (used_up + doubt))[:, None]
    near = 0.75 ** np.abs(np.subtract.outer(range(2), range(4)))
    relative = (near @ totals + 0.3 * prior) / (near @ (usual * known) + 0.3 * prior)
    highest = (losses / (exposure @ weights)).max()
    found = shrunk_toward_line(totals[..., None], sums[..., None], exposure[..., None], np.zeros((2, 3, 1), bool), 1)
    assert_allclose(np.array(found)[..., 0], [((1 - known) * usual)[:2] * relative, exposure[:2] * highest], rtol=1e-6)
