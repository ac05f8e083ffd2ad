"""Weeks on which a nowcast could be wildly wrong, and the doubts that are listed."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers.counts import LEARNERS, doubts, nowcast, poisson
from tests.helpers.tables import snapshots

SHARES = [0.6, 0.25, 0.1, 0.05]


def silenced(counts, place, step):
    """The place sends nothing at that step, and makes up for it at the next."""
    for delay in range(counts.shape[3] - 2, -1, -1):
        counts[place, :, step - delay, delay + 1] += counts[place, :, step - delay, delay]
        counts[place, :, step - delay, delay] = 0
    counts[place, :, step - counts.shape[3] + 1, -1] = 0
    return counts


def test_a_jump_earns_no_credit_where_the_known_share_is_small_and_wild():
    rng = np.random.default_rng(0)
    early = rng.gamma(0.7, 0.015, (80, 1))
    counts = rng.poisson(200 * np.hstack([early, (1 - early) * [0.5, 0.3, 0.2]]))[None, None]
    counts[0, 0, -1, 0] = 21
    low, estimate, _ = nowcast(counts)[:, 0, 0, -1]
    assert estimate < 400
    assert low < 220


def test_counts_that_double_with_the_usual_delays_are_followed():
    growth = np.append(np.ones(56), 2 ** np.arange(1, 5))
    counts = np.random.default_rng(0).poisson(100 * growth[:, None] * [0.4, 0.3, 0.2, 0.1], (4, 1, 60, 4))
    low, estimate, high = nowcast(counts)[..., 0, -1]
    truth = counts[:, 0, -1].sum(axis=1)
    assert_allclose(estimate, truth, rtol=0.2)
    assert ((low <= truth) & (truth <= high)).all()
    assert set(doubts(counts)["reason"]) == {"rests mostly on a jump"}


def test_a_place_that_misses_one_release_keeps_most_of_its_estimate_and_is_named():
    counts = poisson(SHARES)
    truth = counts[3, :, -1].sum(axis=1)
    with pytest.warns(mtc.DataWarning, match="Nothing came from 3 in the latest week"):
        low, estimate, high = nowcast(silenced(counts, 3, 39))[:, 3, :, -1]
    assert (estimate > 0.6 * truth).all()
    assert ((low <= truth) & (truth <= high)).all()
    with pytest.warns(mtc.DataWarning):
        assert set(doubts(counts).select("location", "reason").rows()) == {("3", "rests mostly on a silence")}


@pytest.mark.filterwarnings("ignore:Nothing came")
def test_a_silence_gets_what_earlier_silences_brought():
    late = np.tile(poisson(SHARES), (2, 1, 1, 1))
    gone = late.copy()
    dates, delays = np.ogrid[:40, :4]
    for place, step in enumerate(range(15, 36, 3)):
        silenced(late, place, step)
        gone[place] *= dates + delays < step
    found = [nowcast(silenced(counts, 12, 39))[1, 12, :, -1].sum() for counts in (late, gone)]
    assert found[0] > 0.6 * late[12, :, -1].sum()
    assert found[1] < found[0] / 3


@pytest.mark.filterwarnings("error")
def test_a_small_place_that_has_no_case_is_not_silent():
    counts = poisson(SHARES, level=1.5)
    counts[0, :, 39 - np.arange(4), np.arange(4)] = 0
    assert doubts(counts).is_empty()


def test_a_small_feature_is_no_worse_off_beside_a_huge_one():
    counts = poisson(SHARES) * 1.0
    counts[:, 1] = poisson([0.2, 0.3, 0.3, 0.2])[:, 1]
    truth = counts[:, 0, -3:].sum(axis=2)
    alone = np.abs(nowcast(counts[:, :1])[1, :, 0, -3:] - truth).mean()
    counts[:, 1] *= 1e6
    assert np.abs(nowcast(counts)[1, :, 0, -3:] - truth).mean() < 1.25 * alone


def test_a_few_giants_do_not_set_the_pattern_of_small_insurers():
    pattern = np.array([[0.8, 0.1, 0.05, 0.03, 0.02, 0]] + [[0.2, 0.25, 0.2, 0.15, 0.1, 0.1]] * 30)
    sizes = np.array([1e7] + [300] * 30)
    counts = np.random.default_rng(0).poisson((sizes[:, None] * pattern)[:, None, None], (31, 1, 6, 6))
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast()
    to_come = (counts.sum(axis=3) - result.reported)[1:].sum()
    assert (result.estimate - result.reported)[1:].sum() == pytest.approx(to_come, rel=0.25)


def test_a_share_that_joins_large_counts_with_its_history_keeps_its_size():
    counts = poisson(SHARES, level=5000)[:4] * 1.0
    counts[:, 1] /= 1e6
    table = snapshots(counts)
    releases = table["as_of"].unique().sort()
    table = table.filter((pl.col("feature") == table["feature"].min()) | (pl.col("as_of") >= releases[-6]))
    estimate = mtc.AutoMTC().fit(mtc.read_reports(table, 3)).nowcast().estimate
    assert_allclose(estimate[:, 1], counts[:, 1].sum(axis=2), rtol=0.1)


def test_a_series_that_is_always_withheld_is_taken_to_be_small():
    counts = poisson(SHARES) * np.geomspace(0.05, 50, 8)[:, None, None, None]
    counts[0] = np.nan
    estimate = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate
    assert (estimate[0].max(axis=1) < np.median(counts[1].sum(axis=2), axis=1)).all()
    assert set(doubts(counts).select("location", "reason").rows()) == {("0", "rests mostly on unknown cells")}


def test_the_seed_plays_no_part(claims):
    one, other = (mtc.AutoMTC(random_state=seed).fit(claims.reports).nowcast().estimate for seed in (1, None))
    assert_array_equal(one, other)


def test_a_total_may_fall_only_about_as_far_as_earlier_ones_have():
    rng = np.random.default_rng(0)
    counts = rng.poisson([80, 10, 5, 1] * rng.gamma(0.3, 3, (4, 1, 60, 4)) + [100, 0, 0, 0])
    counts[:, :, 20, 3] = -2
    reported = mtc.Reports.from_array(counts).reported
    assert (nowcast(counts)[0] >= reported - 4).all()


@pytest.mark.parametrize("method", LEARNERS)
def test_a_digit_too_many_that_was_put_right_teaches_nothing(method):
    counts = poisson(SHARES)
    clean = nowcast(counts, method)[1]
    counts[0, 0, 36, :2] += counts[0, 0, 36, 0] * np.array([9, -9])
    assert_allclose(nowcast(counts, method)[1], clean, rtol=0.03)


@pytest.mark.parametrize("method", LEARNERS)
def test_totals_that_begin_below_zero_and_end_above_it(method):
    counts = poisson([0.2, 0.7, 0.5], level=5000) * [-1, 1, 1]
    assert_allclose(nowcast(counts, method)[1, ..., -1], counts[:, :, -1].sum(axis=2), rtol=0.15)
