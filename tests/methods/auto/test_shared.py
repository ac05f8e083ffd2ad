"""What the default shares among locations and learns in its replay, against slow NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.kernels.auto import tiles
from mtc_fast.kernels.lanes import along_lanes
from mtc_fast.methods.auto import replay, tensor, weights
from mtc_fast.methods.auto.candidates import estimates
from tests.fits.inputs import block, even, fit_of

from . import reference

CELLS = np.random.default_rng(0).poisson(even([40, 25, 15], 24, 3, 2) * np.reshape([1, 2, 3, 3, 5, 4], (3, 2, 1, 1)))
NEARNESS = np.exp(-1 / 2.2)


@pytest.fixture(scope="module")
def candidates():
    return fit_of(CELLS, mtc.AutoMTC()).state.replay.candidates


def so_far(n_dates):
    """The totals (location, feature, horizon) at an origin."""
    return (CELLS[:, :, :n_dates] * (np.add.outer(range(n_dates), range(3)) < n_dates)).sum(axis=3)[..., ::-1]


@pytest.mark.parametrize("age", [0, 5])
def test_the_pooled_ratios_their_steadiness_and_the_share_of_the_total(candidates, age):
    shared, n = candidates.shared, 24 - age
    sizes = so_far(24).sum(axis=2)
    relative = sizes / np.quantile(sizes, 0.9, axis=0) + 0.01
    running = CELLS.cumsum(axis=3) * (np.sqrt(relative.clip(max=1)) / relative)[..., None, None]
    sums = [running[:, :, n - 8 : n - k, k - 1 : k + 1].sum(axis=(0, 2)) for k in (1, 2)]
    ratios = np.array([each[:, 1] / each[:, 0] for each in sums])
    assert_allclose(shared.ratios[-1 - age, :, :2], ratios, rtol=1e-5)
    y, f = running[:, :, : n - 2, :2], running[:, :, : n - 2, 2:]
    yy, yf, ff = (each.sum(axis=(0, 2)).T for each in (y * y, y * f, f * f))
    assert_allclose(1 - shared.steadiness[-1 - age, :, :2], 1 - 1 / (1 + (16 * (yy * ff / yf**2 - 1)) ** 2), atol=1e-6)
    totals = so_far(n).sum(axis=0).T[:11]
    known = np.vstack([1 / ratios.prod(axis=0), 1 / ratios[1], np.ones((9, 2))])
    near = NEARNESS ** np.abs(np.subtract.outer(range(2), range(11)))
    level, floor = (near @ totals) / (near @ known), candidates.summary.noise_floor
    prior = floor + 0.3 * level * (1 - known[:2])
    to_come = (1 - known[:2]) * level * (totals[:2] + prior) / (level * known[:2] + prior)
    recent = (7 / 11) ** np.arange(11) @ totals + 3 * floor
    assert_allclose(shared.per_count[-1 - age, :, :2], to_come / recent, rtol=1e-5)


def test_the_prior_counts_are_those_of_a_mean_location(candidates):
    model = np.einsum("ir,jr,tr,kr->tkj", *candidates.models[-1].factors)[::-1] / 3
    priors = candidates.shared.priors[-1, ..., :2]
    assert_allclose(priors[tiles.NEARBY], [0.3 * model[:2].sum(axis=1).mean(axis=0)] * 2, rtol=1e-4)
    by_delay = [model[k:4, k].sum(axis=0) for k in range(3)]
    assert_allclose(priors[tiles.LATE], [sum(by_delay[k:]) + model[k - 1, k:].sum(axis=0) for k in (1, 2)], rtol=1e-4)
    assert_allclose(priors[tiles.ALL_DELAYS, 0], sum(by_delay), rtol=1e-4)
    assert_allclose([candidates.shared.nearness, candidates.shared.cape_cod_nearness], np.exp([-1 / 2.2, -1 / 3.5]))


def test_a_cell_weighs_by_the_inverse_root_of_its_sizes_and_fades_with_age(candidates):
    location, feature, date, delay = candidates.models[-1].window.weights
    sizes = so_far(24).sum(axis=2)
    by_delay = np.array([CELLS[:, :, : 24 - k, k].mean() for k in range(3)])
    for found, each in [(location, sizes.sum(axis=1)), (feature, sizes.sum(axis=0)), (delay, by_delay)]:
        assert_allclose(found, (each / each.mean() + 0.1) ** -0.5, rtol=1e-6)
    assert_allclose(date[::-1], 0.5 ** (np.arange(24) / 34.5))
    assert tensor.dates_seen(100, candidates.summary) == slice(28, 100)


@pytest.mark.parametrize(
    ("logs", "season", "expected"),
    [([0, 1, 2, 3], 1, 1), ([0, 1, 2], 1, 0), ([0, 1, 2, 3, 4], 2, 1), ([0, 2, 2, 4, 4], 1, 0.5)],
)
def test_growth_counts_as_far_as_it_has_been_steady(logs, season, expected):
    summary = SimpleNamespace(
        pooled=SimpleNamespace(max_delay=1),
        context=SimpleNamespace(season=season),
        sums=SimpleNamespace(largest=np.exp(logs)[:, None, None] * [[1], [3]]),
    )
    assert np.log(tensor.steady_growth(len(logs), summary)) == pytest.approx(expected)


def test_evidence_scores_an_incomplete_date_with_what_is_still_expected(candidates):
    backtest = replay.Backtest.of(candidates)
    now = len(backtest.ages) - 3  # it has 22 dates
    still = backtest.still_expected(now)
    assert_allclose(still[:2], np.tensordot(weights.PRIOR, backtest.kinds[now, :6], 1), rtol=1e-5)
    left = still.sum(axis=(1, 2))
    expected = 0
    for back, known in [(2, [1, 1]), (1, [1 - left[1] / left[0], 1])]:
        products = []
        for horizon in range(2):
            age = min(horizon + back, 2)
            actual = CELLS[:, :, 21 - back - horizon, horizon + 1 : age + 1].sum(axis=2).T + still[age]
            rivals, precision = (each[now - back, horizon] for each in (backtest.estimates, backtest.precision))
            products.append(reference.error_products(rivals, actual, precision, *backtest.scales))
        usual = np.sort(np.einsum("kfcc->c", products)[:6])[3]
        expected += np.reshape(known, (2, 1, 1, 1)) * products / usual**0.25
    found = backtest.evidence(slice(now - 2, now), now, still, np.ones((now, 6, 2, 2)))
    assert_allclose(found.products, expected, rtol=1e-3, atol=1e-4 * expected.max())
    assert_allclose(found.n_origins, [2 - left[1] / left[0], 2], rtol=1e-5)


def test_each_origin_is_evidence_once_and_weights_are_relearned_at_every_fourth(candidates, monkeypatch):
    counted = []

    def best(products, n_errors, units, sparsity, before):
        counted.append(n_errors[-1] / np.sqrt(6))
        return np.full_like(before, len(counted))

    monkeypatch.setattr(replay, "best_weights", best)
    _, by_origin = replay.learn_weights(candidates, is_strided=False)
    assert_allclose(counted, [1, 5, 9, 13, 17, 21])
    assert_array_equal(by_origin.candidates[:, 0, 0, 0], [0, *np.repeat(range(1, 7), 4)[:21]])


def test_the_weights_count_the_bias_and_borrow_from_other_features():
    errors = np.random.default_rng(0).normal(0.3, 1, (2, 7, 30)) * np.arange(1, 8)[:, None]
    errors[:, 6] = 1
    products, units, sparsity = errors @ errors.swapaxes(1, 2), np.array([1, 0.5]), np.array([0, 0.4])
    means = errors[:, :6].mean(axis=2)
    own = [(products[f, :6, :6] + (1, 7)[f] * 30 * np.outer(means[f], means[f])) / units[f] ** 2 for f in range(2)]
    usual = [np.sort(np.diag(each))[3] for each in own]
    mixed = np.array([own[f] / usual[f] + 0.7 * sum(own) / sum(usual) for f in range(2)])
    before = np.tile(weights.PRIOR, (1, 2, 1))
    found = weights.best_weights(products[None], np.array([30.0]), units, sparsity, before)
    assert_allclose(found[0], weights.on_simplex(mixed, np.full(2, 30.0), before), atol=1e-5)


def kinds_of(candidates, cells, missed=0, shared=None, given=None):
    """The kernel's estimates (kind, horizon, series) of other counts, at the present origin."""
    places = candidates.sample._replace(factor=candidates.sample.factor[-1:])
    shared = shared or candidates.shared.at(slice(-1, None))
    return estimates(block(cells), places, np.zeros((1, 6)) + missed, shared, given or tiles.Weights.none())[0]


def test_rises_drops_and_missed_releases_each_get_their_own_credit(candidates):
    cells = CELLS.astype(float)
    cells[0, 0, -1, 0] *= 4
    cells[0, 1, -1, 0] /= 8
    cells[1, :, -1, 0] = cells[1, :, -2, 1] = np.nan
    missed = np.array([0, 0, 1, 1, 0, 0])
    shared = candidates.shared.at(slice(-1, None))._replace(is_missed=along_lanes(np.array([[0, 1.0]])))
    kinds = kinds_of(candidates, cells, missed, shared)
    assert_allclose(kinds[tiles.CHANCE, :, 2:4], 1 - np.array([[1 / 3], [1 / 2]]) ** [1.4, 0.75], rtol=1e-6)
    model = np.einsum("ir,jr,tr,kr->itkj", *candidates.models[-1].factors)
    assert_allclose(kinds[tiles.OVERDUE, :, 2:4], model[1, [-1, -2], [0, 1]], rtol=1e-4)
    credits = np.tile([[0.25], [-9], [0.75]], (1, 1, 2))
    given = tiles.Weights(*map(along_lanes, (np.full((1, 6, 2, 2), 1 / 6), credits, np.full((1, 3, 2), 1e9))))
    kinds = kinds[:, 0]
    blend = kinds[:6].mean(axis=0)
    rise = blend[0] + 0.25 * kinds[tiles.JUMPED, 0] * (5 / 6 * kinds[tiles.SURGE, 0] - blend[0])
    owed = kinds[tiles.CHANCE] * (blend + kinds[tiles.OVERDUE])
    assert_array_equal(np.sign(kinds[tiles.JUMPED, :2]), [1, -1])
    found = kinds_of(candidates, cells, missed, shared, given)[0, 0]
    assert_allclose(found[:4], [rise, blend[1], 0.75 * owed[2], owed[3]], rtol=1e-4)


def test_a_series_has_stopped_once_a_complete_date_is_empty_too(candidates):
    cells = CELLS.copy()
    cells[2, 0, -3:] = cells[2, 1, -2:] = 0
    kinds = kinds_of(candidates, cells)
    assert not kinds[: tiles.N_AMOUNTS, :, 4].any()
    assert kinds[tiles.SHARE_OF_TOTAL, :, 5].all()


def test_the_ladders_repeat_the_date_before_one_that_is_blank(candidates):
    cells = CELLS.copy()
    cells[2, :, -2:] = [[0, 300, 0], [0, 0, 0]]
    cells[2, 1, -1, 0] = 160
    kinds = kinds_of(candidates, cells)
    ladders = kinds[[tiles.POOLED_LADDER, tiles.OWN_LADDER]]
    assert_allclose(ladders[:, 0, 4], 300 + ladders[:, 1, 4], rtol=1e-5)
    assert kinds[tiles.JUMPED, 0, 4] == 0
    assert ladders[0, 0, 5] == pytest.approx(160 * (candidates.shared.ratios[-1, :, 1].prod() - 1), rel=1e-5)
