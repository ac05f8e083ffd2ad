"""What the screening finds, and what the methods make of it."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.models.base import fitted_of
from mtc_fast.screening import sums
from tests.helpers.counts import poisson
from tests.helpers.tables import increments, running

SHARES = [0.6, 0.25, 0.1, 0.05]
WEEKLY = {"start": "2023-01-01", "step": "week"}


def fitted(counts, method=mtc.AutoMTC, **options):
    return method().fit(mtc.Reports.from_array(counts, **options))


def events_of(counts, **options):
    return fitted_of(fitted(counts, mtc.Naive, **options)).screened.events


def test_the_counts_are_read_once_for_all_questions(monkeypatch):
    reads = []
    scanned = sums._scanned
    monkeypatch.setattr(sums, "_scanned", lambda *arguments: reads.append(1) or scanned(*arguments))
    model = fitted(poisson(SHARES))
    assert model.page(None, forecast=2)
    assert model.doubts().is_empty()
    assert model.choices_
    assert len(reads) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_chance_among_many_series_is_no_missed_release(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.uniform(4, 12, (2000, 10, 1, 1)) * np.ones((30, 1)) * [0.5, 0.3, 0.2])
    assert not any(block.missed.steps.size for block in events_of(counts).of_series)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_nor_is_it_among_many_overdispersed_series(seed):
    rng = np.random.default_rng(seed)
    fitted(rng.poisson(60 * rng.gamma(2, 1 / 2, (1500, 1, 60, 3)) * [0.6, 0.3, 0.1]), mtc.Naive)


@pytest.mark.parametrize("n_weeks", [1, 2])
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("places", [np.s_[:], np.s_[3:4]])
def test_a_release_that_brings_no_new_date_was_missed(places, lag, n_weeks):
    counts = poisson([0] * lag + [0.9, 0.05, 0.02, 0.01, 0.01, 0.01], level=1000)
    date = -1 - lag
    truth = counts[places, :, date].sum(axis=-1)
    for back in range(n_weeks):
        counts[places, :, date - back] = 0
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        result = fitted(counts).nowcast([0.025, 0.975])
    low, high = (each[places, :, date] for each in result.quantiles.values())
    assert (result.estimate[places, :, date] > 0.5**n_weeks * truth).all()
    assert ((low <= truth) & (truth <= high)).all()
    assert_allclose(result.estimate[places, :, date - n_weeks], counts[places, :, date - n_weeks].sum(-1), rtol=0.05)


@pytest.mark.filterwarnings("error")
def test_a_book_in_run_off_has_missed_nothing():
    counts = poisson(SHARES, level=1000)
    counts[:, :, -2:] = 0
    assert fitted(counts, start="2010-01-01", step="quarter").nowcast().estimate[..., -1].max() < 100


def test_dates_of_which_nothing_is_ever_known_yet_get_their_neighbours_level():
    counts = poisson([0, 0, 0.9, 0.1], 12, level=1000)
    assert_allclose(fitted(counts).nowcast().estimate[..., -2:], counts[:, :, -2:].sum(axis=3), rtol=0.2)


@pytest.mark.parametrize("step", ["year", "week"])
def test_also_after_one_early_case_or_one_empty_date(step):
    counts = poisson([0, 0.5, 0.3, 0.1, 0.1], 20, level=20)
    counts[0, 0, -2, 0] = 1
    counts[1, 1, -2] = 0
    estimate = fitted(counts, start="2000-01-01", step=step).nowcast().estimate[..., -1]
    assert (estimate > 0.3 * counts[:, :, :-2].sum(axis=3).mean(axis=2)).all()


@pytest.mark.parametrize("step", ["year", "month"])
def test_but_not_once_the_book_has_closed(step):
    counts = poisson([0, 0.5, 0.3, 0.1, 0.1], 14, level=5000)
    counts[:, :, -3:] = 0
    assert fitted(counts, start="2010-01-01", step=step).nowcast().estimate[..., -1].max() < 100


@pytest.mark.parametrize("n_weeks", [2, 5])
@pytest.mark.parametrize("places", [np.s_[:], np.s_[3:4]])
def test_a_feed_that_has_begun_to_publish_a_step_later_is_not_taken_for_zero(places, n_weeks):
    counts = poisson([0.4, 0.3, 0.2, 0.1, 0], level=500)
    counts[places, :, -n_weeks:] = np.roll(counts[places, :, -n_weeks:], 1, axis=-1)
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        model = fitted(counts)
    newest = model.doubts().filter(reference_date=model.nowcast().dates[-1], reason="rests mostly on a silence")
    assert len(newest) == counts[places, :, -1, 0].size
    assert model.nowcast().estimate[places, :, -1].sum() > 0.1 * counts[places, :, -1].sum()


def test_so_is_one_whose_first_counts_are_too_small_a_share_to_be_missed():
    counts = poisson([0.2, 0.4, 0.3, 0.1], level=1000)
    counts[0, 0, -2:, 1] += counts[0, 0, -2:, 0]
    counts[0, 0, -2:, 0] = 0
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        low, high = fitted(counts).nowcast([0.025, 0.975]).quantiles.values()
    assert low[0, 0, -1] < counts[0, 0, -1].sum() < high[0, 0, -1]


@pytest.mark.parametrize("n_months", [9, 25])
def test_a_book_that_closed_before_the_incomplete_dates_gets_nothing(n_months):
    counts = poisson(SHARES, level=2000)
    counts[0, 0, -n_months:] = 0
    assert not fitted(counts, start="2010-01-01", step="month").nowcast().estimate[0, 0, -3:].any()


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_typo_between_two_waves(has_gap):
    wave = 1000 * np.exp(1.5 * np.sin(np.arange(-60, 0) / 6 - 0.6))
    counts = np.random.default_rng(0).poisson(np.outer(wave, [0.35, 0.35, 0.2, 0.1]))[None, None].astype(float)
    if has_gap:
        counts[0, 0, -8, 2] = np.nan
    clean = fitted(counts).nowcast().estimate
    counts[0, 0, -2, :2] += counts[0, 0, -2, 0] * np.array([9, -9])
    assert_allclose(fitted(counts).nowcast().estimate, clean, rtol=0.03)


@pytest.mark.parametrize("n_later", [1, 2])
def test_a_typo_in_a_small_first_count(n_later):
    counts = poisson([0.12, 0.35, 0.2, 0.2, 0.13], level=500)[:1, :1]
    clean = fitted(counts).nowcast().estimate
    counts[0, 0, -1 - n_later, [0, n_later]] += counts[0, 0, -1 - n_later, 0] * np.array([12, -12])
    assert_allclose(fitted(counts).nowcast().estimate, clean, rtol=0.05)


def test_mtc_repairs_only_plain_outliers():
    counts = poisson([0.2, 0.4, 0.2, 0.2], level=500)
    counts[0, 0, -2, :2] += counts[0, 0, -2, 0] * np.array([9, -9])
    counts[1, 0, -2, :2] += counts[1, 0, -2, 0] * np.array([99, -99])
    assert [fitted_of(fitted(counts, each)).screened.events.n_outliers for each in (mtc.MTC, mtc.AutoMTC)] == [1, 2]


def test_reversals_that_are_common_are_no_outliers():
    rng = np.random.default_rng(0)
    counts = rng.lognormal(5, 1.5, (50, 1, 60, 4)) * (rng.random((50, 1, 60, 4)) < 0.7)
    counts[..., 1] -= counts[..., 0] * (rng.random((50, 1, 60)) < 0.5)
    counts[..., 2:] *= 0.1
    assert events_of(counts).n_outliers == 0


@pytest.mark.parametrize("growth", [0.9, 1.1])
def test_a_date_that_is_always_blank_follows_a_wave(growth):
    levels = 500 * growth ** np.arange(-120, 0).clip(min=-30)
    counts = np.random.default_rng(0).poisson(np.outer(levels, [0, 0.5, 0.3, 0.2]), (10, 1, 120, 4))
    estimate = fitted(counts, start="2024-01-01", step="day").nowcast().estimate
    assert estimate[..., -1].sum() == pytest.approx(counts[:, :, -1].sum(), rel=0.15)


@pytest.mark.filterwarnings("error")
def test_a_feed_that_has_caught_up_is_not_behind():
    counts = poisson([0, 0.4, 0.3, 0.2, 0.1], level=500)
    counts[:, :, -3, 2] += counts[:, :, -3, 1]
    counts[:, :, -3, 1] = 0
    assert fitted(counts).doubts().is_empty()


@pytest.mark.parametrize(("method", "dates"), [(mtc.AutoMTC, {}), (mtc.AutoMTC, WEEKLY), (mtc.ChainLadder, WEEKLY)])
@pytest.mark.parametrize("first_share", [0.25, 0.45])
def test_a_typo_that_the_latest_release_put_right(method, dates, first_share):
    counts = poisson([first_share, 0.3, 0.6 - first_share, 0.1], 18)[:2, :1]
    clean = fitted(counts, method, **dates).nowcast().estimate
    counts[0, 0, -2, :2] += counts[0, 0, -2, 0] * np.array([9, -9])
    assert_allclose(fitted(counts, method, **dates).nowcast().estimate, clean, rtol=0.05)


def test_a_ladder_learns_from_a_recovery_in_a_reserving_triangle():
    counts = poisson([0.2, 0.4, 0.2, 0.2], 6, level=500)[:1, :1]
    counts[0, 0, 1, :2] += counts[0, 0, 1, 0] * np.array([14, -14])
    paid = counts[0, 0].cumsum(axis=1)
    ratios = [paid[: 6 - age, age].sum() / paid[: 6 - age, age - 1].sum() for age in (1, 2, 3)]
    estimate = fitted(counts, mtc.ChainLadder, start="2015-01-01", step="year").nowcast().estimate
    assert_allclose(estimate[0, 0, -1], paid[-1, 0] * np.prod(ratios), rtol=1e-5)


def test_a_typo_that_stood_until_the_last_delay_is_repaired_all_along():
    counts = poisson([0.4, 0.3, 0.2, 0.1], level=2000)[:1, :1]
    clean = fitted(counts).nowcast().estimate
    counts[0, 0, -4, [0, 3]] += counts[0, 0, -4, 0] * np.array([9, -9])
    assert_allclose(fitted(counts).nowcast().estimate, clean, rtol=0.05)


def test_an_unknown_cell_of_a_sparse_series_has_whole_quantiles():
    counts = poisson(SHARES, level=0.3) * 1.0
    counts[0, 0, 20] = 0, 0, np.nan, 0
    assert not (fitted(counts).nowcast([0.05]).quantiles[0.05] % 1).any()


@pytest.mark.parametrize("months_ago", [0, 2, 5])
@pytest.mark.parametrize(("held", "n_slow"), [(0.3, 3), (0.5, 2)])
def test_a_slow_spell_that_one_batch_made_up(held, n_slow, months_ago):
    counts = poisson([0.3, 0.35, 0.17, 0.09, 0.05, 0.03, 0.01], level=3000)[:2] * 1.0
    batch = 39 - months_ago
    for step in range(batch - n_slow, batch):
        for date in range(batch - 6, step + 1):
            counts[:, :, date, batch - date] += held * counts[:, :, date, step - date]
            counts[:, :, date, step - date] *= 1 - held
    model = fitted(counts, start="2020-01-01", step="month")
    is_slow = fitted_of(model).screened.events.backlogs.is_slow
    assert_array_equal(np.flatnonzero(is_slow[:, 0]), range(batch - n_slow, batch))
    result = model.nowcast()
    assert (result.estimate - result.reported).sum() == pytest.approx(counts.sum() - result.reported.sum(), rel=0.04)


def test_the_first_releases_are_no_backlog_for_lacking_older_dates():
    assert not np.any(events_of(poisson([0.1, 0.02, 0.03, 0.45, 0.4])).backlogs)


def test_one_gross_cell_is_capped_and_makes_no_backlog_of_its_release():
    counts = np.tile(poisson([0.4, 0.3, 0.2, 0.1], level=5), (30, 1, 1, 1))
    counts[0, 0, 30, 2] = 9000
    assert not np.any(events_of(counts).backlogs)
    assert "Gross changes, capped for learning but counted in full: 1." in fitted(counts).choices_


def test_a_typo_that_stands_does_not_set_the_pattern_of_the_other_places():
    counts = poisson(SHARES)[:3, :1]
    clean = fitted(counts).nowcast().estimate[1:]
    counts[0, 0, 35, 3] *= 10_000
    assert_allclose(fitted(counts).nowcast().estimate[1:], clean, rtol=0.1)


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_whole_counts_stay_whole_beside_fractions_and_after_repairs(method):
    counts = poisson(SHARES) * 1.0
    counts[:, 1] /= 7001
    for date in (5, 12, 37):
        counts[:3, 0, date, :3] += 20_000, 0, -20_000
    model = fitted(counts, method)
    result = model.nowcast([0.1, 0.9], window=2)
    whole = [each[:, 0, 1:] for each in (result.reported, *result.quantiles.values())]
    whole.append(model.sample(20)[:, :, 0])
    whole.append(model.nowcast([0.1], by=[], select={"feature": "0"}).quantiles[0.1])
    whole.append(model.forecast(2, [0.1], select={"feature": "0"})["q0.1"].to_numpy())
    assert not any((each % 1).any() for each in whole)
    assert_allclose(result.quantiles[0.9][:, 1, -1], result.estimate[:, 1, -1], rtol=0.3)


def sent_every(counts, n_steps, which=0):
    """Hold back the counts of some locations until the next step that is a multiple of ``n_steps``."""
    held = np.pad(counts, [(0, 0)] * 3 + [(0, n_steps)])
    held[which] = 0
    for date, delay in np.ndindex(counts.shape[2:]):
        held[which, :, date, delay + -(date + delay) % n_steps] += counts[which, :, date, delay]
    return held


@pytest.mark.parametrize(("step", "n_steps"), [("week", 2), ("week", 4), ("day", 7), ("month", 3)])
@pytest.mark.parametrize("n_dates", [57, 58, 60])
def test_a_place_that_sends_every_few_steps_is_named(step, n_steps, n_dates, small_blocks):
    counts = np.random.default_rng(0).poisson(np.full((9, 1, n_dates, 1), 200) * SHARES)
    with pytest.warns(mtc.DataWarning, match=f"Counts from 7 come only every few {step}s"):
        fitted(sent_every(counts, n_steps, 7), mtc.ChainLadder, start="2024-01-01", step=step)


def is_any_intermittent(counts, **options):
    return any(block.is_intermittent.any() for block in events_of(counts, **options).of_series)


def test_a_weekly_release_of_all_daily_counts_is_not_intermittent():
    counts = np.random.default_rng(0).poisson(np.full((9, 1, 60, 1), 200) * SHARES)
    assert not is_any_intermittent(sent_every(counts, 7, slice(None)), start="2024-01-01", step="day")


def test_nor_is_a_place_that_now_sends_at_every_step():
    counts = np.random.default_rng(0).poisson(np.full((9, 1, 60, 1), 200) * SHARES)
    held = sent_every(counts, 3)
    held[:, :, 55:] = np.pad(counts[:, :, 55:], [(0, 0)] * 3 + [(0, 3)])
    assert not is_any_intermittent(held)


@pytest.mark.parametrize("rate", [0.2, 0.5, 1])
def test_nor_are_rare_payments_among_many_series(rate):
    rng = np.random.default_rng(0)
    amounts = rng.poisson(np.full((2000, 5, 40, 1), rate) * SHARES) * rng.lognormal(5, 1, (2000, 5, 40, 4))
    assert not is_any_intermittent(amounts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate", [0.2, 0.5])
def test_a_chance_silence_of_rare_payments_does_not_make_each_later_one_a_missed_release(rate):
    rng = np.random.default_rng(0)
    fitted(rng.poisson(np.full((2000, 5, 40, 1), rate) * SHARES) * rng.lognormal(5, 1, (2000, 5, 40, 4)), mtc.Naive)


@pytest.mark.parametrize("earlier", [(1, 3), (1, 5), (2, 4)])
def test_releases_missed_before_there_were_references_to_judge_by_hide_no_later_one(earlier):
    counts = np.random.default_rng(0).poisson(np.full((10, 1, 14, 1), 500) * SHARES)
    for release in (*earlier, 13):
        for delay in range(min(release + 1, 4)):
            late = counts[0, 0, release - delay]
            late[delay + 1 : delay + 2] += late[delay]
            late[delay] = 0
    with pytest.warns(match="Nothing came from"):
        estimate = fitted(counts, **WEEKLY).nowcast().estimate
    assert estimate[0, 0, -1] > 350


@pytest.mark.parametrize("seed", range(4))
def test_a_new_date_is_expected_though_chance_has_left_some_under_a_third_of_their_release(seed):
    counts = np.random.default_rng(seed).poisson(np.full((10, 1, 40, 1), 200) * [0.38, 0.32, 0.2, 0.1])
    counts[0, 0, -4, 0] = 55
    counts[0, 0, -1, 0] = 0
    with pytest.warns(match="Nothing came from"):
        estimate = fitted(counts, **WEEKLY).nowcast().estimate
    assert estimate[0, 0, -1] > 140


@pytest.mark.parametrize("weeks_ago", [3, 4, 5])
def test_a_typo_that_was_put_right_hides_no_missed_release(weeks_ago):
    counts = np.random.default_rng(0).poisson(np.full((6, 1, 40, 1), 300) * SHARES)
    counts[0, 0, -2 - weeks_ago, :2] += counts[0, 0, -2 - weeks_ago, 0] * np.array([9, -9])
    counts[0, 0, -1 - np.arange(4), np.arange(4)] = 0
    with pytest.warns(match="Nothing came from"):
        estimate = fitted(counts, **WEEKLY).nowcast().estimate
    assert estimate[0, 0, -1] > 200


@pytest.mark.parametrize("first_share", [0.03, 0.05, 0.08])
@pytest.mark.parametrize("lag", [0, 1])
def test_a_typo_whose_fall_is_hidden_by_growth(first_share, lag):
    counts = poisson([0] * lag + [first_share, 0.48 - first_share, 0.3, 0.15, 0.07], level=2000)[:1, :1]
    clean = fitted(counts, **WEEKLY).nowcast().estimate
    counts[0, 0, -2 - lag, lag : lag + 2] += counts[0, 0, -2 - lag, lag] * np.array([9, -9])
    assert_allclose(fitted(counts, **WEEKLY).nowcast().estimate, clean, rtol=0.03)


@pytest.mark.parametrize("weeks_ago", [0, 4])
def test_two_releases_that_were_almost_empty(weeks_ago):
    counts = poisson([0.3, 0.25, 0.15, 0.1, 0.08, 0.05, 0.04, 0.02, 0.01], level=5000)
    batch = 39 - weeks_ago
    for step in (batch - 2, batch - 1):
        for date in range(step - 7, step + 1):
            counts[:, :, date, min(batch - date, 8)] += counts[:, :, date, step - date]
            counts[:, :, date, step - date] = 0
    estimate = fitted(counts, **WEEKLY).nowcast().estimate
    assert estimate[..., -1].sum() == pytest.approx(counts[:, :, -1].sum(), rel=0.03)


@pytest.mark.parametrize(("first_share", "features"), [(0.2, np.s_[:]), (0.5, np.s_[:1])])
def test_any_steady_series_that_lacks_its_new_date_is_warned_of(first_share, features):
    counts = poisson([first_share, 0.7 - first_share, 0.2, 0.1], level=1000)
    truth = counts[0, 0, -1].sum()
    counts[0, features, -1] = 0
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        high = fitted(counts, **WEEKLY).nowcast([0.975]).quantiles[0.975]
    assert high[0, 0, -1] > 0.7 * truth


@pytest.mark.parametrize("shares", [[0.5, 0.3, 0.2], [0.4, 0.3, 0.2, 0.1]])
def test_a_slow_spell_in_a_lone_series_whose_every_change_is_large(shares):
    counts = poisson(shares, 36, level=2000)[:1, :1] * 1.0
    batch = 34
    for step in range(batch - 3, batch):
        for date in range(batch - len(shares) + 1, step + 1):
            counts[:, :, date, batch - date] += counts[:, :, date, step - date] / 2
            counts[:, :, date, step - date] /= 2
    estimate = fitted(counts, start="2020-01-01", step="month").nowcast().estimate
    assert estimate[0, 0, -1] == pytest.approx(counts[0, 0, -1].sum(), rel=0.06)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_premium_that_is_off_by_a_digit_is_named_unless_the_payments_follow_it(factor):
    counts = poisson(SHARES, 10, level=5000)[:, :1]
    premium = np.full(counts.shape[:3], 8000.0)
    premium[2, 0, -1] *= factor
    with pytest.warns(mtc.DataWarning, match="The exposure of 2 rises or falls"):
        fitted(counts, start="2010-01-01", step="year", exposure=premium)
    counts[2, 0, -1] = counts[2, 0, -1] * factor
    fitted(counts, start="2010-01-01", step="year", exposure=premium)


@pytest.mark.parametrize(("n_missed", "is_overdue"), [(4, True), (7, True), (8, False)])
def test_a_reporter_is_awaited_for_twice_max_delay_and_a_step(n_missed, is_overdue, recwarn):
    counts = poisson(SHARES, level=1000)
    counts[3, :, np.add.outer(np.arange(40), np.arange(4)) >= 40 - n_missed] = 0
    fitted(counts, **WEEKLY)
    assert any("Nothing came from 3" in str(each.message) for each in recwarn) == is_overdue


@pytest.mark.parametrize("is_cumulative", [True, False])
def test_a_typo_with_an_unknown_count_before_its_correction(is_cumulative):
    table = increments(poisson([0.4, 0.25, 0.2, 0.15], level=1000)[:2] * 1.0)
    own = (pl.col("location") == "01001") & (
        pl.col("reference_date") == pl.col("reference_date").unique().sort().get(-3)
    )
    delay = (pl.col("report_date") - pl.col("reference_date")).dt.total_days() // 7

    def newest(n_extra):
        mistyped = table.with_columns(count=pl.col("count") + own * n_extra * ((delay == 0) * 1 - (delay == 2)))
        shown = running(mistyped) if is_cumulative else mistyped
        blank = shown.with_columns(count=pl.when(own & (delay == 1)).then(None).otherwise("count"))
        return mtc.AutoMTC().fit(mtc.read_reports(blank, 3, cumulative=is_cumulative)).nowcast().estimate[0, :, -1]

    assert_allclose(newest(9000), newest(0), rtol=0.04)


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_a_typo_in_the_only_ratio_of_a_triangles_last_delay(method):
    counts = poisson([0.3, 0.3, 0.2, 0.1, 0.09, 0.01], 6, level=5000)[:1, :1]
    clean = fitted(counts, method, start="2015-01-01", step="year").nowcast().estimate
    counts[0, 0, 0, -2:] += counts[0, 0, 0, :-1].sum() * np.array([9, -9])
    assert_allclose(fitted(counts, method, start="2015-01-01", step="year").nowcast().estimate, clean, rtol=0.02)


def test_an_earlier_typo_in_a_small_first_count_hides_no_later_one():
    counts = poisson([0.05, 0.45, 0.3, 0.15, 0.05], level=2000)[:1, :1]
    clean = fitted(counts, **WEEKLY).nowcast().estimate
    counts[0, 0, [-5, -2], :2] += counts[0, 0, [-5, -2], :1] * np.array([9, -9])
    assert_allclose(fitted(counts, **WEEKLY).nowcast().estimate, clean, rtol=0.03)


@pytest.mark.parametrize(("step", "earlier"), [("month", 4), ("month", 12), ("day", 14)])
def test_a_series_that_was_once_late_with_a_new_date_is_warned_of_when_it_is_again(step, earlier):
    counts = poisson([0.4, 0.32, 0.18, 0.1], 80, level=1000)
    for date in (-1, -1 - earlier):
        counts[0, 0, date, :2] = 0, counts[0, 0, date, :2].sum()
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        fitted(counts, start="2010-01-01", step=step)


@pytest.mark.parametrize("seed", range(5))
def test_a_lone_growing_series_with_modest_first_counts_lacks_its_new_date(seed):
    levels = 500 * 1.02 ** np.arange(36)
    counts = np.random.default_rng(seed).poisson(np.outer(levels, [0.05, 0.5, 0.3, 0.1, 0.05]))[None, None]
    counts[0, 0, -1] = 0
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        fitted(counts, **WEEKLY)


def test_a_weekday_that_always_brings_many_late_counts_clears_no_backlog():
    counts = poisson([0.7, 0.1, 0.1, 0.1], 70, level=1000)
    counts[:, :, (np.add.outer(np.arange(70), np.arange(4)) % 7 == 0) & (np.arange(4) > 0)] *= 8
    assert not events_of(counts, start="2024-01-01", step="day").backlogs.is_cleared.any()
    assert events_of(counts, **WEEKLY).backlogs.is_cleared.any()


@pytest.mark.parametrize(("n_typos", "is_repaired"), [(3, True), (4, False)])
def test_many_typos_in_one_series_are_repaired_or_else_told_of(n_typos, is_repaired):
    counts = poisson([0.4, 0.3, 0.2, 0.1], 60, level=1000)[:, :1]
    clean = fitted(counts).nowcast().estimate
    dates = -2 - 5 * np.arange(n_typos)
    counts[0, 0, dates, :2] += counts[0, 0, dates, :1] * np.array([99, -99])
    model = fitted(counts)
    assert np.allclose(model.nowcast().estimate, clean, rtol=0.03) == is_repaired
    assert any("totals of 0 often fall" in note for note in model.notes_) != is_repaired


def test_a_repaired_typo_hides_no_missing_new_date():
    counts = poisson([0.05, 0.45, 0.3, 0.2], level=2000)
    counts[0, 0, -4, :2] += counts[0, 0, -4, 0] * np.array([9, -9])
    counts[0, 0, -1] = 0
    with pytest.warns(mtc.DataWarning, match="nothing for a new date"):
        fitted(counts, **WEEKLY)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("places", [slice(None), slice(2)])
def test_a_release_that_catches_up_on_missed_ones_is_not_called_faulty(places):
    running = poisson([0.4, 0.25, 0.15, 0.1, 0.06, 0.04])[:, :1].cumsum(axis=3)
    for step in (36, 37, 38):
        delays = np.arange(1, 6)
        running[places, :, step, 0] = 0
        running[places, :, step - delays, delays] = running[places, :, step - delays, delays - 1]
    assert fitted(np.diff(running, prepend=0)).nowcast()


def test_a_missed_release_does_not_advise_what_was_given():
    counts = poisson(SHARES)
    counts[0, :, 39 - np.arange(4), np.arange(4)] = 0
    with pytest.warns(mtc.DataWarning, match="Nothing came.*too low.$"):
        mtc.AutoMTC().fit(mtc.read_reports(increments(counts), 3, absent="zero"))


def cut_short(counts, places, steps, share, first_delay=0):
    delays = np.arange(first_delay, counts.shape[3])
    for step in steps:
        counts[places, :, step - delays, delays] = np.floor(share * counts[places, :, step - delays, delays])
    return counts


@pytest.mark.parametrize("step", ["day", "week", "month"])
@pytest.mark.parametrize(("places", "named"), [(slice(None), "came for"), (3, "came from 3 for")])
def test_a_latest_release_that_is_cut_short_gets_a_warning(step, places, named):
    counts = cut_short(poisson(SHARES, 70, 2000)[:, :1], places, [69], 0.4)
    with pytest.warns(mtc.DataWarning, match=f"Far less than usual {named} older dates"):
        fitted(counts, mtc.Naive, start="2020-01-01", step=step)


@pytest.mark.parametrize("places", [slice(None), 3])
@pytest.mark.parametrize("steps", [[68], [67, 68, 69]])
def test_so_does_one_just_before_it_that_nothing_made_up_for(places, steps):
    with pytest.warns(mtc.DataWarning, match="Far less than usual"):
        fitted(cut_short(poisson(SHARES, 70, 2000), places, steps, 0.4), mtc.Naive)


def test_and_earlier_ones_if_they_are_several():
    counts = poisson(SHARES, 70, 2000)
    assert not events_of(cut_short(counts, slice(None), [64], 0, 2)).misfits.is_partial.any()
    with pytest.warns(mtc.DataWarning, match="Far less than usual"):
        found = events_of(cut_short(counts, slice(None), [65], 0, 2)).misfits.is_partial
    assert np.flatnonzero(found.all(axis=0)).tolist() == [64, 65]


@pytest.mark.parametrize("places", [slice(None), 3])
def test_a_latest_release_that_was_loaded_twice_gets_a_warning(places):
    with pytest.warns(mtc.DataWarning, match="Far more than usual came|looks faulty"):
        fitted(cut_short(poisson(SHARES, 70, 2000), places, [69], 2), mtc.Naive)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("event", ["typo", "backlog", "taken back", "made up"])
def test_a_whole_release_after_an_odd_one_is_not_partial(event):
    counts = poisson(SHARES, 70, 2000)[:1, :1]
    if event == "typo":
        counts[0, 0, 68, :2] += [9000, -9000]
    elif event == "taken back":
        extra = counts[0, 0, 68 - np.arange(3), np.arange(3)] // 4
        counts[0, 0, 68 - np.arange(3), np.arange(3)] += extra
        counts[0, 0, 68 - np.arange(3), np.arange(1, 4)] -= extra
    elif event == "backlog":
        cut_short(counts, 0, [68], 6, 1)
    else:
        late = np.floor(0.5 * counts[0, 0, 67 - np.arange(3), np.arange(3)]).astype(int)
        counts[0, 0, 67 - np.arange(3), np.arange(3)] -= late
        counts[0, 0, 67 - np.arange(3), np.arange(1, 4)] += late
    assert not events_of(counts).misfits.is_partial.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_fallen", [1, 2, 3])
def test_a_true_fall_is_no_partial_release(n_fallen):
    counts = poisson(SHARES, 70, 2000)
    counts[:, :, -n_fallen:] //= 3
    assert not events_of(counts).misfits.is_partial.any()


def test_a_fault_of_a_publisher_who_is_a_week_behind():
    counts = poisson([0, 0.5, 0.25, 0.15, 0.07, 0.03], 60, 1000)
    running = counts.cumsum(axis=3)
    running[:, :, 58 - np.arange(5), np.arange(5)] *= 2
    estimate = fitted(np.diff(running, prepend=0)).nowcast().estimate
    assert_allclose(estimate.sum(axis=(0, 1)), counts.sum(axis=(0, 1, 3)), rtol=0.04)


def test_the_notes_name_a_recent_backlog():
    counts = poisson(SHARES, 60, 1000)
    counts[:, :, 58 - np.arange(1, 4), np.arange(1, 4)] *= 6
    assert any("release of 2024-02-11 brought several times" in note for note in fitted(counts, **WEEKLY).notes_)


def test_a_correction_is_not_called_a_backlog():
    counts = poisson(SHARES, 60, 1000)[:1, :1]
    counts[0, 0, 57, :2] += [9000, -9000]
    assert not any("brought several times" in note for note in fitted(counts).notes_)


@pytest.mark.filterwarnings("error")
def test_a_daily_release_that_catches_up_is_not_called_doubled():
    counts = poisson([0.2, 0.2, 0.15, 0.15, 0.1, 0.1, 0.1], 90, 3000)[:, :1]
    delays = np.arange(6)
    counts[0, 0, 88 - delays, delays + 1] += counts[0, 0, 88 - delays, delays]
    assert fitted(cut_short(counts, 0, [88], 0), step="day").nowcast()
