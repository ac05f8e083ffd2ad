"""The default cannot run away, keeps nothing between releases, and replays only what a question needs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from benchmarks.real import NSSP, at
from mtc_fast.methods.auto import method, past, summary
from mtc_fast.models.base import fitted_of
from tests.helpers.counts import rngs
from tests.helpers.tables import increments, locations, reported_in

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")


def awkward_counts(rng):
    """Sparse or heavy-tailed, with empty delays and dates, falls, and negative series."""
    n_delays = rng.integers(2, 7)
    shape = rng.integers(1, 5), rng.integers(1, 4), n_delays + rng.integers(0, 25), n_delays
    counts = rng.poisson(rng.lognormal(0, 2, (*shape[:2], 1, 1)) * rng.lognormal(0, rng.choice([0.2, 2]), shape))
    counts *= rng.random(n_delays) < 0.8
    counts *= rng.random((*shape[:3], 1)) < rng.choice([0.3, 1])
    counts *= np.where(rng.random(shape) < rng.choice([0, 0.2]), -1, 1)
    return counts * rng.choice([1, 1, 1, -1], (*shape[:2], 1, 1))


@settings(max_examples=150)
@given(
    rngs,
    st.sampled_from([1e-9, 0.01, 1.0, 1e12, 1e19]),
    st.sampled_from([None, 1, 4]),
    st.sampled_from(["day", "week"]),
)
def test_every_estimate_is_finite_and_within_the_bound(rng, unit, n_complete, step):
    counts = awkward_counts(rng) * unit
    max_delay = counts.shape[3] - 1
    history = n_complete and max_delay + 1 + n_complete
    model = mtc.AutoMTC(history=history).fit(mtc.Reports.from_array(counts, start="2024-01-01", step=step))
    result = model.update(counts[:, :, 0]).nowcast([0.1, 0.9])
    assert np.isfinite([result.estimate, *result.quantiles.values()]).all()

    shared = fitted_of(model).state.replay.candidates.shared
    n_features = counts.shape[1]
    growth = np.cumprod(shared.ratios[-1, ::-1, :n_features], axis=0).T
    ladder = result.reported[..., -max_delay:] * growth
    explained = (
        np.abs(np.concatenate([result.reported, ladder], axis=2)).max(axis=2) + shared.noise_floor[0, :n_features]
    )
    assert (np.abs(result.estimate - result.reported) <= 3.001 * explained[..., None]).all()


@settings(max_examples=40)
@given(rngs, st.integers(1, 4), st.integers(1, 4))
def test_a_triangle_with_premium_stays_bounded_after_a_valuation_of_zeros(rng, n_lines, years_ago):
    premium = np.ones((n_lines, 1, 1)) * 1e4 * 1.05 ** np.arange(10)
    running = rng.poisson(premium[..., None] * 0.2 * 0.7 ** np.arange(10)).cumsum(axis=3)
    running[..., np.add.outer(range(10), range(10)) == 9 - years_ago] = 0
    reports = mtc.Reports.from_array(np.diff(running, prepend=0), step="year", start="2010-01-01", exposure=premium)
    assert np.abs(mtc.AutoMTC().fit(reports).nowcast().estimate).max() < 10 * running.max()


@pytest.mark.parametrize("unit", [1, 1.0001, 3])
def test_the_model_stays_near_the_percentages_of_emergency_visits(data, unit):
    reports = NSSP.read(data)
    for origin in NSSP.origins[::2]:
        known = mtc.Reports.from_array(at(reports, origin).to_array() * unit)
        location, feature, date, delay = mtc.AutoMTC().fit(known).factors_
        modelled = (location.sum(axis=0) * feature.sum(axis=0) * date) @ delay.sum(axis=0)
        assert modelled.max() < 3 * known.reported.sum(axis=(0, 1)).max()


def test_with_a_graph_a_location_that_joins_later_changes_nothing(claims):
    table = increments(claims.counts)
    graph = list(itertools.pairwise(locations(9)))
    first = table.filter(table["location"] != locations(9)[2])
    updated = mtc.AutoMTC(graph).fit(mtc.read_reports(first, 3)).update(table).nowcast()
    in_order = updated.estimate[np.argsort(updated.locations)]
    assert_allclose(in_order, mtc.AutoMTC(graph).fit(mtc.read_reports(table, 3)).nowcast().estimate, rtol=1e-5)


def test_a_delivery_of_many_weeks_costs_one_fit(claims, monkeypatch):
    table = increments(claims.counts)
    model = mtc.AutoMTC().fit(mtc.read_reports(reported_in(table, 0, 12), 3))
    fits = []
    learn = method._learn
    monkeypatch.setattr(method, "_learn", lambda *arguments: fits.append(1) or learn(*arguments))
    updated = model.update(reported_in(table, 13, 25)).nowcast([0.1])
    assert len(fits) == 1
    assert_allclose(updated.estimate, mtc.AutoMTC().fit(claims.reports).nowcast().estimate, rtol=1e-6)


@pytest.fixture
def sampled(monkeypatch):
    """Claims of which a tenth stands in for all."""
    monkeypatch.setattr(summary, "_SAMPLE_SERIES", 200)
    monkeypatch.setattr(summary, "_POOLED_SERIES", 100)
    return mtc.datasets.simulate_claims((500, 4, 40, 6))


def test_only_sums_over_locations_and_draws_replay_every_series_and_only_once(sampled, monkeypatch):
    replays = []
    of_all = past.Replay.of_all
    monkeypatch.setattr(past.Replay, "of_all", lambda replay: replays.append(1) or of_all(replay))
    model = mtc.AutoMTC().fit(sampled.reports)
    model.nowcast([0.1, 0.9], by=["location"])
    model.forecast(1, [0.1])
    assert not replays
    model.nowcast([0.1, 0.9], by=[])
    model.sample(2)
    assert len(replays) == 1


@pytest.mark.parametrize("has_exposure", [False, True])
def test_the_samples_past_is_that_of_its_series_among_all(sampled, has_exposure, small_blocks, monkeypatch):
    monkeypatch.setattr(past, "_ROWS_AT_ONCE", 700)
    counts = sampled.counts[:80].copy()
    counts[counts.sum(axis=(1, 2, 3)).argmax(), :, 36 - np.arange(6), np.arange(6)] = 0
    exposure = np.random.default_rng(0).uniform(1, 2, counts.shape[:3]) if has_exposure else None
    fitted = fitted_of(mtc.AutoMTC().fit(mtc.Reports.from_array(counts, exposure=exposure)))
    locations, record = fitted.past.sample
    of_all = np.concatenate(list(fitted.record), axis=2).reshape(len(record), 5, 80, 4)
    assert_allclose(of_all[:, :, locations].reshape(np.shape(record)), record, rtol=1e-3, atol=1e-3)


def test_intervals_from_the_sample_cover_small_and_large_series(sampled):
    result = mtc.AutoMTC().fit(sampled.reports).nowcast([0.1, 0.9])
    low, high = (each[..., -1].ravel() for each in result.quantiles.values())
    truth = sampled.totals[..., -1].ravel()
    for third in np.array_split(np.argsort(sampled.totals.sum(axis=2).ravel()), 3):
        assert 0.74 < np.mean(((low <= truth) & (truth <= high))[third]) < 0.97  # small whole counts cover more


def test_cape_cod_on_exposure_shows_among_the_candidates(raa, tmp_path):
    reports = mtc.Reports.from_array(raa.to_array(), exposure=np.linspace(2e4, 3e4, 10))
    mtc.AutoMTC().fit(reports).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc")
    assert_array_equal(model.weights_["Cape Cod on exposure"], np.full((1, 9), 0.7))
    assert_allclose(sum(model.weights_.values()), 1)
    assert "70% Cape Cod on exposure" in model.choices_[0]


def alike_but(change):
    """The expected counts of 20 locations that move together, after ``change`` to the first two."""
    wave = 1 + 0.3 * np.sin(np.arange(60) / 8)
    means = 5000 * np.linspace(1, 2, 20).reshape(-1, 1, 1, 1) * np.outer(wave, [0.4, 0.25, 0.15, 0.1, 0.06, 0.04])
    change(*means[:2, 0])
    return means


def withdraws(first, _):
    first[:, 1] = -0.3 * first[:, 0]
    first[:, 2:] = 0


def halves(first, _):
    first[-3:] /= 2


def changed_its_sign(first, _):
    first[:45] *= -1


def has_a_huge_new_neighbour(_, second):
    second[:-1] = 0
    second[-1] *= 100


@pytest.mark.parametrize("change", [withdraws, halves, changed_its_sign, has_a_huge_new_neighbour])
def test_a_series_with_a_reliable_pattern_stays_near_its_own_ladder(change):
    means = alike_but(change)
    counts = np.sign(means) * np.random.default_rng(0).poisson(np.abs(means))
    estimate = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate
    assert estimate[0, 0, -1] == pytest.approx(counts[0, 0, -1].sum(), rel=0.1)


def test_that_limit_gives_way_when_the_delays_change():
    shares = 0.85 ** np.arange(25)
    means = np.tile(3000 * shares / shares.sum(), (10, 1, 90, 1))
    means[:, :, -12:] = 3000 * shares**2 / (shares**2).sum()
    counts = np.random.default_rng(0).poisson(means)
    reports = mtc.Reports.from_array(counts)
    default, ladder = (
        each.fit(reports).nowcast().estimate[..., -1].mean() for each in (mtc.AutoMTC(), mtc.ChainLadder())
    )
    assert default - 3000 < 0.9 * (ladder - 3000)


def test_an_empty_year_that_leans_on_its_premium_shows_among_the_choices():
    premium = np.linspace(1000, 2000, 20)
    losses = np.outer(premium, [0.3, 0.2, 0.1, 0.05])[None, None]
    losses[0, 0, -1] = 0
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(losses, step="year", start="2000-01-01", exposure=premium))
    assert "Empty dates that get at least 70% of Cape Cod on exposure, whatever the weights: 1." in model.choices_


@pytest.mark.parametrize("has_premium", [False, True])
def test_a_line_that_began_late_keeps_its_own_pattern(has_premium):
    premium = np.ones((4, 1, 1)) * np.linspace(1e4, 2e4, 10)
    losses = premium[..., None] * 0.2 * 0.8 ** np.arange(10)
    losses[0, 0] = np.outer(premium[0, 0], 0.6 * 0.3 ** np.arange(10))
    losses[0, 0, 0] = 0
    reports = mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium if has_premium else None)
    model = mtc.AutoMTC().fit(reports)
    assert model.nowcast().estimate[0, 0, -1] == pytest.approx(losses[0, 0, -1].sum(), rel=0.5)
    assert any("began so late" in choice for choice in model.choices_)


def test_the_older_dates_that_a_young_series_brings_along_are_no_growth():
    counts = np.tile([9.0, 1, 0, 0, 0], (5, 1, 30, 1))
    counts[0, 0, :27] = 0
    counts[0, 0, [24, 25, 26], [3, 2, 1]] = 10
    assert mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast().estimate[0, 0, -1] < 15


def test_a_gap_in_one_line_leaves_the_others_their_premium():
    premium = np.ones((3, 1, 1)) * np.linspace(1e4, 2e4, 10)
    losses = premium[..., None] * 0.2 * 0.7 ** np.arange(10)
    losses[0, 0, -1] *= 0.3
    found = []
    for cell in (losses[2, 0, 1, 3], np.nan):
        losses[2, 0, 1, 3] = cell
        reports = mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium)
        found.append(mtc.AutoMTC().fit(reports).nowcast().estimate[0, 0, -1])
    assert found[1] == pytest.approx(found[0], rel=0.1)


def test_a_flat_premium_is_not_leaned_on_because_another_line_has_one_that_changes():
    premium = np.array([np.full(10, 1e4), np.linspace(1e4, 2e4, 10)])[:, None]
    losses = np.array([1e4 * 0.85 ** np.arange(10), premium[1, 0]])[:, None, :, None] * 0.2 * 0.7 ** np.arange(10)
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium))
    assert model.nowcast().estimate[0, 0, -1] == pytest.approx(losses[0, 0, -1].sum(), rel=0.3)
    assert any("have no Cape Cod on exposure" in choice for choice in model.choices_)


def test_the_weights_show_no_cape_cod_for_a_feature_that_has_none():
    premium = np.array([[np.full(10, 1e4), np.linspace(1e4, 2e4, 10)]])
    losses = premium[..., None] * 0.2 * 0.7 ** np.arange(10)
    weights = (
        mtc.AutoMTC().fit(mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium)).weights_
    )
    assert weights["Cape Cod on exposure"][:, 0].tolist() == [0, 0.7]
    assert sum(weights.values()) == pytest.approx(1)


def test_the_weights_show_only_the_chain_ladder_for_a_young_feature():
    premium = np.linspace(1000, 1500, 6) * np.ones((1, 2, 1))
    losses = premium[..., None] * [0.3, 0.15, 0.08, 0.04, 0.02, 0.01]
    losses[0, 1, :3] = 0
    reports = mtc.Reports.from_array(losses, step="year", start="2010-01-01", exposure=premium)
    weights = mtc.AutoMTC().fit(reports).weights_
    assert_allclose(weights["Cape Cod on exposure"][:, 0], [0.7, 0])
    assert_allclose(weights["chain ladder"][1], 1)
