"""Releases that were wrong or late, and have been put right, leave the default's estimates as they would have been."""

import itertools
import warnings

import numpy as np
import pytest

import mtc_fast as mtc
from tests.helpers.counts import poisson

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")


def steady(max_delay):
    shares = 0.6 ** np.arange(max_delay + 1)
    return poisson(shares / shares.sum(), n_dates=60, level=1000) * 1.0


def share_of_newest(counts, step="week"):
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts, step=step, start="2020-06-01"))
    return model.nowcast().estimate[..., -1].sum() / counts[..., -1, :].sum()


def with_faults(counts, first, factors):
    """Some releases multiply the running totals of the incomplete dates."""
    running = counts.cumsum(axis=3)
    for (step, factor), delay in itertools.product(enumerate(factors, first), range(counts.shape[3] - 1)):
        running[..., step - delay, delay] *= factor
    return np.diff(running, prepend=0)


def put_off(counts, step, share):
    """A share of a release comes with the next, except for the date that it completes."""
    for delay in range(counts.shape[3] - 1):
        counts[..., step - delay, delay + 1] += share * counts[..., step - delay, delay]
        counts[..., step - delay, delay] *= 1 - share
    return counts


@pytest.mark.parametrize("max_delay", [5, 11])
@pytest.mark.parametrize("factors", [(1.5, 2), (2, 0.5), (10, 2), (0.5, 0.2), (2, 3, 2)])
def test_a_fault_whose_size_changes(max_delay, factors):
    assert share_of_newest(with_faults(steady(max_delay), 58 - len(factors), factors)) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("factor", [0.7, 1.5])
def test_a_fault_that_moves_only_two_dates(factor):
    assert share_of_newest(with_faults(steady(3), 57, [factor])) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("max_delay", [3, 5, 7])
def test_a_missed_release_that_the_next_makes_up_by_half(max_delay):
    counts = put_off(put_off(steady(max_delay), 56, 1), 57, 0.5)
    assert share_of_newest(counts) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("step", [57, 58])
def test_a_month_in_which_only_the_oldest_date_came(step):
    assert share_of_newest(put_off(steady(5), step, 1), "month") == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("factor", "n_steps"), [(0, 2), (3, 2), (1.5, 1)])
def test_a_wrong_amount_on_a_few_dates_that_stands_for_some_releases(factor, n_steps):
    counts = poisson([0, 0.4, 0.3, 0.15, 0.1, 0.05], n_dates=60, level=1000) * 1.0
    for delay in range(6 - n_steps):
        date = 59 - n_steps - delay
        error = (factor - 1) * counts[..., date, : delay + 1].sum(axis=-1)
        counts[..., date, delay] += error
        counts[..., date, delay + n_steps] -= error
    assert share_of_newest(counts) == pytest.approx(1, abs=0.04)


def test_newcomers_do_not_narrow_the_intervals_of_an_older_location():
    def widths(counts):
        quantiles = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast([0.025, 0.975]).quantiles
        return (quantiles[0.975] - quantiles[0.025])[0, :, -5:].sum()

    counts = steady(5)
    usual = widths(counts)
    counts[1:, :, :-3] = 0
    assert widths(counts) > 0.8 * usual


@pytest.mark.parametrize("step", ["day", "month"])
def test_a_latest_release_in_which_only_the_oldest_date_came(step):
    counts = poisson([0.25, 0.25, 0.2, 0.15, 0.1, 0.03, 0.02], n_dates=100, level=1000) * 1.0
    assert 0.45 < share_of_newest(put_off(counts, 99, 1), step) < 1.1


def test_two_missed_months_in_a_short_history():
    counts = put_off(put_off(steady(5), 57, 1), 58, 1)
    assert share_of_newest(counts[:, :, -8:], "month") == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("n_closed", [1, 2, 3])
def test_a_book_that_runs_off_quickly_has_missed_nothing(n_closed):
    counts = poisson([0.5, 0.45, 0.03, 0.01, 0.01], n_dates=60, level=1000) * 1.0
    counts[:, :, -n_closed:] = 0
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts, step="month", start="2020-06-01"))
    assert "missed" not in " ".join(model.choices_)


@pytest.mark.parametrize("step", ["week", "month"])
@pytest.mark.parametrize("n_late", [1, 2])
def test_small_first_counts_that_came_late(step, n_late):
    counts = poisson([0.25, 0.5, 0.15, 0.1], n_dates=60, level=1000) * 1.0
    for delay in range(1, n_late + 1):
        counts[..., 58 - delay, delay] += counts[..., 58 - delay, :delay].sum(axis=-1)
        counts[..., 58 - delay, :delay] = 0
    assert share_of_newest(counts, step) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("n_dates", [1, 5])
def test_a_note_names_the_location_that_is_no_longer_a_week_behind(n_dates):
    counts = poisson([0.5, 0.3, 0.2, 0], n_dates=60, level=1000)[:, :1]
    counts[0, :, :-n_dates] = np.roll(counts[0, :, :-n_dates], 1, axis=-1)
    notes = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).notes_
    assert any(note.startswith("The first counts of 0 now come sooner") for note in notes)


def test_a_corrected_typo_makes_no_fault_of_the_weekends_before_it():
    shares = 0.75 ** np.arange(15)
    counts = poisson(shares / shares.sum(), n_dates=126, level=600)[:6, :1] * 1.0
    for step in range(14, 125):
        if step % 7 >= 5:
            put_off(counts, step, 1)
    counts[0, 0, 112, 2:4] += counts[0, 0, 112, :3].sum() * np.array([9, -9])
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts, step="day", start="2018-01-01"))
    assert "faulty" not in " ".join(model.notes_)


@pytest.mark.parametrize("factor", [0.55, 1.8])
def test_the_interval_allows_for_a_sudden_change_after_a_steady_history(factor):
    counts = steady(5)
    counts[:, :, -1] = np.rint(factor * counts[:, :, -1])
    quantiles = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast([0.025, 0.975]).quantiles
    truth = counts[:, :, -1].sum(axis=-1)
    assert np.mean((quantiles[0.025][..., -1] <= truth) & (truth <= quantiles[0.975][..., -1])) > 0.75


def test_a_corrected_typo_is_no_partial_release():
    counts = poisson([0.4, 0.25, 0.15, 0.1, 0.06, 0.04], n_dates=60, level=1000)[:6, :1] * 1.0
    counts *= 0.93 ** np.arange(-59, 1)[:, None]
    counts[0, 0, 58, :2] += counts[0, 0, 58, 0] * np.array([9, -9])
    with warnings.catch_warnings(action="error"):
        assert share_of_newest(counts) == pytest.approx(1, abs=0.05)


def test_a_missed_release_of_a_lagging_publisher_that_once_had_a_fault():
    counts = poisson([0, 0.4, 0.3, 0.2, 0.06, 0.04], n_dates=60, level=1000) * 1.0
    running = counts.cumsum(axis=3)
    for delay in range(6):
        running[..., 56 - delay, delay] *= 2
    counts = np.diff(running, prepend=0)
    truth = counts[0, :, -1].sum()
    put_off(counts[:1], 59, 1)
    assert mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate[0, :, -1].sum() > 0.6 * truth


@pytest.mark.parametrize("n_releases", [1, 4, 5])
def test_a_location_that_keeps_sending_half_is_warned_of(n_releases):
    counts = poisson([0.4, 0.25, 0.15, 0.1, 0.06, 0.04], n_dates=60, level=20_000) * 1.0
    for step, delay in itertools.product(range(60 - n_releases, 60), range(6)):
        counts[0, :, step - delay, delay] /= 2
    with pytest.warns(mtc.DataWarning, match="Far less than usual came from 0 "):
        mtc.AutoMTC().fit(mtc.Reports.from_array(counts))


@pytest.mark.parametrize(("first_empty", "is_pause"), [(50, True), (57, False), (0, False)])
def test_a_note_names_the_location_that_is_back_from_a_pause(first_empty, is_pause):
    counts = steady(5)[:, :1]
    counts[0, :, first_empty:-1] = 0
    notes = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).notes_
    assert any(note.startswith("The counts of 0 have resumed") for note in notes) == is_pause


def test_a_corrected_typo_is_no_backlog():
    counts = steady(5)[:1, :1]
    counts[0, 0, -3, 1:3] += counts[0, 0, -3, :2].sum() * np.array([9, -9])
    assert "late counts" not in " ".join(mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).notes_)


@pytest.mark.parametrize("absent", [0, np.nan])
def test_the_locations_that_miss_a_release_do_not_lower_the_others(absent):
    shares = [0.4, 0.25, 0.15, 0.1, 0.06, 0.04]
    counts = 1.0 * np.random.default_rng(0).poisson(300 * np.array(shares), (20, 1, 60, 6))
    usual = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate[10:, 0, -1].sum()
    for delay in range(6):
        counts[:10, :, -1 - delay, delay] = absent
    punctual = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate[10:, 0, -1].sum()
    assert punctual == pytest.approx(usual, rel=0.03)


@pytest.mark.parametrize("max_delay", [3, 5])
def test_a_first_count_that_lost_a_digit_until_the_latest_release(max_delay):
    counts = 3 * steady(max_delay)[:1, :1]
    counts[0, 0, -2, :2] += np.rint(0.9 * counts[0, 0, -2, 0]) * np.array([-1, 1])
    assert share_of_newest(counts) == pytest.approx(1, abs=0.05)


def test_ordinary_weekends_are_no_slow_spells_in_a_growing_series():
    shares = 0.75 ** np.arange(15)
    means = 300 * np.ones((8, 1, 1, 1)) * 1.03 ** np.arange(-97, 1)[:, None] * shares / shares.sum()
    for step in range(14, 98):
        if step % 7 >= 5:
            put_off(means, step, 1)
    assert share_of_newest(np.random.default_rng(0).poisson(means), "day") > 0.75


@pytest.mark.parametrize("seed", [101, 102])
def test_chance_zeros_among_erratic_first_counts_are_not_overdue(seed):
    rng = np.random.default_rng(seed)
    means = 25 * np.array([0.35, 0.3, 0.15, 0.1, 0.05, 0.03, 0.02]) * rng.gamma(2, 1 / 2, (2000, 1, 60, 7))
    with warnings.catch_warnings(action="error"):
        mtc.AutoMTC().fit(mtc.Reports.from_array(rng.poisson(means)))


@pytest.mark.parametrize(("factor", "word"), [(0.7, "less"), (1.3, "more")])
def test_a_latest_release_that_scales_one_locations_totals_is_warned_of(factor, word):
    counts = poisson([0.4, 0.25, 0.15, 0.1, 0.06, 0.04], n_dates=60, level=5000) * 1.0
    with_faults_at_one = np.concatenate([with_faults(counts[:1], 59, [factor]), counts[1:]])
    with pytest.warns(mtc.DataWarning, match=f"Far {word} than usual came from 0 "):
        mtc.AutoMTC().fit(mtc.Reports.from_array(with_faults_at_one))


def test_small_counts_that_are_withheld_do_not_lower_the_estimate():
    shares = 0.75 ** np.arange(15)
    counts = 1.0 * np.random.default_rng(0).poisson(100 * shares / shares.sum(), (6, 1, 80, 15))
    withheld = np.where((counts > 0) & (counts < 5), np.nan, counts)
    estimates = [mtc.AutoMTC().fit(mtc.Reports.from_array(each)).nowcast().estimate for each in (counts, withheld)]
    assert estimates[1][..., -1].sum() == pytest.approx(estimates[0][..., -1].sum(), rel=0.08)


def test_a_delay_that_one_location_never_shows():
    counts = 10 * steady(5)
    truth = counts[0, :, -2:].sum(axis=-1)
    counts[0, :, -20:, 1] = np.nan
    estimate = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate
    assert estimate[0, :, -2:] == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("share_made_up", [0, 0.2, 1])
def test_a_missed_release_that_is_still_owed_is_warned_of(share_made_up):
    counts = steady(5)
    for delay in range(5):
        counts[0, :, 58 - delay, delay + 1] += share_made_up * counts[0, :, 58 - delay, delay]
        counts[0, :, 58 - delay, delay] = 0
    with warnings.catch_warnings(record=True, action="always") as told:
        mtc.AutoMTC().fit(mtc.Reports.from_array(counts))
    assert any("Far less than usual came from 0 " in str(each.message) for each in told) == (share_made_up < 1)
