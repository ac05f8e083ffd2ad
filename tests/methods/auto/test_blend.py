from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.blocks import blocks
from mtc_fast.counts.arrays import from_array
from mtc_fast.fits.method import Context
from mtc_fast.kernels.auto.errors import error_products
from mtc_fast.kernels.auto.tiles import JUMPED, N_CANDIDATES, RANK, SURGE, Weights
from mtc_fast.kernels.lanes import along_lanes
from mtc_fast.methods.auto import summary, weights
from mtc_fast.methods.auto.candidates import Candidates
from mtc_fast.methods.auto.origins import Origins
from mtc_fast.methods.auto.tensor import CpModel
from mtc_fast.methods.factors import Components
from mtc_fast.screening.missed import Rhythm
from mtc_fast.screening.screen import screen
from mtc_fast.screening.sums import Sums
from tests.helpers.counts import METHODS, error, poisson, rngs
from tests.helpers.reference import arrived

from . import reference

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


def summary_of(array, format):
    counts = from_array(array, format)
    events = screen(counts, Sums.of(counts), Rhythm(1, opens_dates=True)).events
    none_missed = events.of_series.apply(lambda each: each._replace(missed=each.missed.where(np.zeros(0, int))))
    events = events._replace(of_series=none_missed, is_missed=np.zeros_like(events.is_missed))
    return summary.Summary.of(counts, Context(1, None, events=events))


@given(rngs, st.integers(2, 7), st.integers(1, 4), st.booleans(), st.sampled_from(["dense", "csf"]))
def test_the_candidates_and_their_blend_at_each_origin(rng, n_delays, n_origins, gaps, format):
    ages = np.array([7, 3, 1, 0])[-n_origins:]
    n_dates = n_delays + ages[0] + int(rng.integers(3, 20))
    array = 1.0 + rng.poisson(5, (7, 3, n_dates, n_delays))
    array[1, 0, -1] *= 9
    array[2, 0, :-2] *= 9
    array[0, 1, n_dates - ages[0] - 1, rng.integers(n_delays)] = np.nan if gaps else 3
    origins = Origins(ages, n_origins, n_dates)
    factors = [Components(*(rng.random((size, RANK)) for size in (7, 3, n, n_delays))) for n in origins.n_dates]
    factors[-1].date[-1] *= 1e7  # which runs away
    models = [CpModel(each, None, SimpleNamespace(growth=1.02)) for each in factors]
    found = Candidates.of(models, summary_of(array, format), origins)
    shares = rng.random((n_origins, N_CANDIDATES, n_delays - 1, 3)) / N_CANDIDATES
    by_event = np.ones((n_origins, 3, 3))
    given_weights = Weights(*map(along_lanes, (shares, 0.3 * by_event, 40 * by_event)))
    (blends,) = found.blend(found.sample.factor, given_weights, slice(None))
    of_sample = found.of_sample()
    for n, origin in enumerate(origins.n_dates):
        past = np.where(arrived(origin, n_delays), array[:, :, :origin], np.nan)
        for series, (place, feature) in enumerate(np.ndindex(7, 3)):
            kinds, bound, limited = reference.candidates(
                past[place, feature], found.sample, found.shared, n, place, feature
            )
            assert_allclose(of_sample[n, [*range(SURGE + 1), JUMPED], :, series], kinds, rtol=1e-3, atol=1e-3)
            blend = reference.blended(kinds, shares[n, ..., feature], limited, 0.3, 40).clip(-bound, bound)
            assert_allclose(blends[n, :, series], blend, rtol=1e-3, atol=1e-3)


@given(rngs, st.integers(1, 400))
def test_the_products_of_errors(rng, n_locations):
    estimates = rng.standard_t(1, (2, N_CANDIDATES, n_locations)).astype(np.float32)
    actual = rng.standard_t(1, (2, n_locations)).astype(np.float32)
    precision = rng.choice(np.float32([0, 0.5, 2]), actual.shape)
    scales = 3 * rng.random((2, 2))
    products = np.empty((1, 1, 2, N_CANDIDATES + 1, N_CANDIDATES + 1))
    error_products(1, estimates[None, None], actual[None, None], precision[None, None], scales, products)
    expected = reference.error_products(estimates, actual, precision, *scales)
    assert_allclose(products[0, 0], expected, atol=1e-6 * np.abs(expected).max())


def test_with_much_evidence_the_weights_go_to_the_candidate_that_errs_least():
    errors = np.random.default_rng(0).normal(size=(5000, N_CANDIDATES))
    errors[:, 2] /= 10
    (found,) = weights.on_simplex((errors.T @ errors)[None], np.array([5000.0]), weights.PRIOR[None])
    assert found.sum() == pytest.approx(1)
    assert found.min() >= 0
    assert found[2] > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_the_cut_into_blocks_changes_only_rounding(claims, method, monkeypatch):
    counts = np.where(np.random.default_rng(0).random(claims.counts.shape) < 0.01, np.nan, claims.counts)
    whole = method().fit(mtc.Reports.from_array(counts)).nowcast()
    monkeypatch.setattr(blocks, "BLOCK_SERIES", 5)
    assert_allclose(method().fit(mtc.Reports.from_array(counts)).nowcast().estimate, whole.estimate, rtol=1e-6)


def test_a_summary_stands_in_for_many_locations_on_any_number_of_threads(monkeypatch):
    claims = mtc.datasets.simulate_claims((200, 4, 40, 6))
    exact = error(mtc.AutoMTC(claims.graph), claims.counts)
    for name, value in (
        ((summary, "_SAMPLE_SERIES"), 200),
        ((summary, "_POOLED_SERIES"), 100),
        ((blocks, "BLOCK_SERIES"), 200),
    ):
        monkeypatch.setattr(*name, value)
    one, two = (mtc.AutoMTC(claims.graph, n_jobs=n) for n in (1, 2))
    assert error(one, claims.counts) == error(two, claims.counts) < 1.03 * exact
    assert_array_equal(*(model.nowcast([0.1]).quantiles[0.1] for model in (one, two)))


@pytest.mark.parametrize("growth", [0.9, 1.15, 1.4])
def test_steady_growth(growth):
    counts = 1000 * growth ** np.arange(25)[:, None] * [0.2, 0.5, 0.3]
    assert error(mtc.AutoMTC(), counts[None, None]) < 0.02


@pytest.mark.parametrize("step", ["week", "month"])
def test_one_past_backlog(step):
    counts = np.tile([500.0, 300, 150, 50], (2, 1, 40, 1))
    for delay in (2, 1, 0):
        counts[:, :, 34 - delay, delay + 1] += 0.7 * counts[:, :, 34 - delay, delay]
        counts[:, :, 34 - delay, delay] *= 0.3
    assert error(mtc.AutoMTC(), counts, step=step) < 0.03


def test_a_location_that_has_only_incomplete_dates():
    counts = poisson([0.3, 0.3, 0.2, 0.2])
    counts[0, :, :-2] = 0
    reports = mtc.Reports.from_array(counts)
    assert_allclose(mtc.AutoMTC().fit(reports).nowcast().estimate[0, :, -2:], counts[0, :, -2:].sum(axis=2), rtol=0.25)
    ladder = mtc.ChainLadder().fit(reports).nowcast()
    assert_allclose(ladder.estimate[0, :, -2:], counts[0, :, -2:].sum(axis=2), rtol=0.25)


def test_a_long_run_of_updates_does_no_harm_where_nearly_all_is_known_at_once():
    counts = poisson([0.97, 0.02, 0.01], 90, level=300)
    delays = np.arange(3)
    errors = np.zeros(2)
    models = [
        method.fit(mtc.Reports.from_array(counts[:, :, :20]))
        for method in (mtc.AutoMTC(), mtc.ChainLadder(pooled=True))
    ]
    for step in range(20, 90):
        estimates = np.array([m.update(counts[:, :, step - delays, delays]).nowcast().estimate for m in models])
        errors += ((estimates - counts[:, :, : step + 1].sum(axis=3)) ** 2).sum(axis=(1, 2, 3))
    assert errors[0] < 1.02**2 * errors[1]
