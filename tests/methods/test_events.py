"""The days and places on which people act: rare counts, surges, holidays, faulty releases, signs and units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mtc_fast as mtc
from tests.helpers.counts import LEARNERS, nowcast, poisson, rngs


def any_counts(rng):
    n_delays = rng.integers(2, 6)
    shape = rng.integers(1, 7), rng.integers(1, 3), n_delays + rng.integers(12, 30), n_delays
    return rng.gamma(8, 5, (*shape[:2], 1, 1)) * rng.gamma(20, 0.05, shape) * rng.dirichlet(np.full(n_delays, 3))


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.2])
def test_estimates_of_a_rare_disease_add_up(rate):
    counts = np.random.default_rng(0).poisson(rate * np.array([0.4, 0.3, 0.2, 0.1]), (round(40 / rate**0.7), 2, 60, 4))
    result = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast()
    assert (result.estimate - result.reported).sum() == pytest.approx(2 * len(counts) * rate, rel=0.25)


@pytest.mark.parametrize("n_locations", [1, 8])
def test_a_surge_is_followed_and_the_interval_holds_a_batch_too(n_locations):
    counts = np.random.default_rng(0).poisson([16, 12, 8, 4], (n_locations, 1, 60, 4))
    counts[0, 0, -1] = 160, 120, 80, 40
    low, estimate, high = nowcast(counts)[:, 0, 0, -1]
    assert estimate == pytest.approx(400, rel=0.15)
    assert low < 230 < 400 < high


def test_a_jump_is_taken_for_a_batch_where_past_ones_were():
    counts = np.random.default_rng(0).poisson([16, 12, 8, 4], (8, 1, 60, 4))
    counts[np.arange(8), 0, np.linspace(25, 59, 8).astype(int), 0] = 160
    assert nowcast(counts)[1, -1, 0, -1] < 240


def with_fault(counts, step, factor):
    running = counts.cumsum(axis=3, dtype=float)
    running[:, :, step - np.arange(4), np.arange(4)] *= factor
    return np.diff(running, prepend=0)


@pytest.mark.parametrize("method", LEARNERS)
@pytest.mark.parametrize("factor", [0, 0.7, 2])
def test_nothing_is_learned_from_a_faulty_release(method, factor):
    counts = poisson([0.4, 0.3, 0.2, 0.1])
    model = method().fit(mtc.Reports.from_array(with_fault(counts, 36, factor)))
    assert_allclose(model.nowcast().estimate[..., -3:].sum(), counts[:, :, -3:].sum(), rtol=0.02)
    assert "was faulty" in model.notes_[-1]


def test_a_latest_release_that_looks_faulty_is_warned_of_and_forgotten_once_put_right():
    truth = poisson([0.4, 0.3, 0.2, 0.1])
    counts = with_fault(truth, 38, 0.5)
    with pytest.warns(mtc.DataWarning, match="latest release looks faulty"):
        model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts[:, :, :39]))
    result = model.update(counts[:, :, 39 - np.arange(4), np.arange(4)]).nowcast()
    assert_allclose(result.estimate[..., -3:].sum(), truth[:, :, -3:].sum(), rtol=0.03)


@settings(max_examples=10)
@given(rngs, st.sampled_from(LEARNERS), st.sampled_from([1e-3, 37.0, -1.0, -1e4]))
def test_a_unit_and_a_sign_carry_through(rng, method, factor):
    counts = any_counts(rng)
    assert_allclose(np.sort(nowcast(counts * factor, method) / factor, axis=0), nowcast(counts, method), rtol=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_labels_does_not_matter(seed):
    counts = any_counts(np.random.default_rng(seed))
    assert_allclose(nowcast(counts[::-1, ::-1])[1, ::-1, ::-1], nowcast(counts)[1], rtol=0.01)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
@given(rngs, st.sampled_from(LEARNERS), st.integers(1, 14))
def test_a_wide_interval_has_width_and_holds_its_estimate(rng, method, n_complete):
    counts = any_counts(rng)
    counts[0, 0, :, 1:] *= rng.choice([1, -0.2])
    low, estimate, high = nowcast(counts[:, :, : counts.shape[3] + n_complete], method)
    assert ((low <= estimate) & (estimate <= high)).all()
    assert (low < high)[..., -1].all()


def test_one_correction_lets_no_other_series_fall():
    counts = poisson([0.9, 0.06, 0.03, 0.01], level=5)
    counts[0, 0, 30, 3] = -1
    assert (nowcast(counts)[0] >= mtc.Reports.from_array(counts).reported)[1:].all()
