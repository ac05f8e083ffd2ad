import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array
from mtc_fast.counts.counts import Shaped
from mtc_fast.reports import unwrap
from mtc_fast.uncertainty import mack
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.past import History, Past, Trust, recorded_ages
from mtc_fast.uncertainty.quantiles import standard_quantiles
from tests.helpers.counts import METHODS, poisson
from tests.helpers.tables import RAA

from . import reference

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


def test_past_errors_match_their_definition():
    rng = np.random.default_rng(0)
    counts = rng.poisson(9, (3, 2, 20, 5))
    record = list(rng.random((9, 4, 6)))
    (block,) = from_array(counts, "auto").blocks
    history = History.of(Aggregate(block, record), 1)
    trust = Trust.of(np.array([4.0, 3, 2, 1]), len(record), 1)
    expected = reference.past_errors(counts.reshape(6, 20, 5), record, trust.arrived)
    assert_allclose(trust.arrived[1], [4 / 10, 3 / 6, 2 / 3, 1])
    assert_allclose(Past.of(history, trust, 1).errors, expected, rtol=1e-5, atol=1e-5)


def test_a_large_sample_gives_its_own_quantiles_and_a_small_one_wider_tails():
    errors = np.random.default_rng(0).normal(size=20_000)
    levels = np.array([0.025, 0.5, 0.975])
    large, small = (standard_quantiles(errors, np.ones(errors.size), levels, n_free) for n_free in (1e5, 5))
    assert_allclose(large, [-1.96, 0, 1.96], atol=0.04)
    assert small[2] > 2.2


def test_macks_errors_match_his_formulas(raa, monkeypatch):
    monkeypatch.setattr(mack, "_WIDENING", 1.0)
    monkeypatch.setattr(mack, "_MOST_DRIFT", 0.0)
    result = mtc.ChainLadder(window=10).fit(raa).nowcast()
    (block,) = unwrap(raa).counts.blocks
    aggregate = Aggregate(block, [(result.estimate - result.reported)[0, 0, :0:-1, None]], None, None)
    by_origin, total = reference.mack(RAA)
    assert total == pytest.approx(26_909, abs=1)
    assert_allclose(np.linalg.norm(mack.error_parts(aggregate), axis=0)[:, 0], by_origin[:0:-1])
    assert_allclose(mack.outstanding_errors(aggregate), total)


def test_the_reserve_of_the_raa_triangle(raa):
    model = mtc.ChainLadder(window=10).fit(raa)
    table = model.outstanding([0.05, 0.95], by=[])
    reserves = model.sample(4000).sum(axis=(1, 2, 3))
    assert table.columns == ["reported", "estimate", "outstanding", "q0.05", "q0.95"]
    assert table["outstanding"][0] == pytest.approx(52_135, abs=0.5)
    assert 26_909 < reserves.std() < 1.6 * 26_909
    assert table["q0.05"][0] < 52_135 < table["q0.95"][0]
    assert "Mack" in model.notes_[0]
    assert model.nowcast([0.5]).notes == model.notes_[:1]


@pytest.mark.parametrize("method", METHODS)
def test_draws_agree_with_the_quantiles_and_a_seed_repeats_them(method, small_blocks):
    model = method().fit(mtc.Reports.from_array(poisson([0.4, 0.3, 0.2, 0.1])))
    draws = model.sample(2000)
    low, high = (q[..., -3:] for q in model.nowcast([0.1, 0.9]).quantiles.values())
    assert draws.shape == (2000, 8, 2, 3)
    assert np.abs(np.quantile(draws, [0.1, 0.9], axis=0) - [low, high]).mean() < 0.04 * (high - low).mean()
    assert_array_equal(model.sample(3, random_state=1), model.sample(3, random_state=1))
    assert (model.sample(3, random_state=1) != model.sample(3, random_state=2)).any()
    assert model.sample(3, by=["feature"], window=2).shape == (3, 1, 2, 3)


@pytest.mark.parametrize("n_dates", [8, 60])
def test_sums_of_draws_carry_what_series_share(n_dates, small_blocks):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.full((12, 2, 1, 1), 500) * rng.gamma(20, 1 / 20, (n_dates, 4)))
    model = mtc.ChainLadder(pooled=True).fit(mtc.Reports.from_array(counts))
    stated = model.outstanding([0.1, 0.9], by=[]).row(0, named=True)
    draws = model.sample(2000)
    low, high = np.quantile(draws.sum(axis=(1, 2, 3)), [0.1, 0.9])
    assert high - low == pytest.approx(stated["q0.9"] - stated["q0.1"], rel=0.35)
    assert high - low > 2.5 * 2.56 * np.sqrt(draws.var(axis=0).sum())  # that of independent cells


def test_too_many_draws_are_refused_at_once(claims):
    with pytest.raises(mtc.InputError, match="--by"):
        mtc.Naive().fit(claims.reports).sample(10**11)


@pytest.mark.parametrize("date", [10, -1])
@pytest.mark.parametrize("method", METHODS[:3])
def test_an_unknown_cell_widens_the_interval_of_its_date(method, date):
    counts = poisson([0.6, 0.3, 0.1]).astype(float)
    widths = []
    for value in (counts[0, 0, date, 0], np.nan):
        counts[0, 0, date, 0] = value
        low, high = method().fit(mtc.Reports.from_array(counts)).nowcast([0.1, 0.9]).quantiles.values()
        widths.append((high - low)[0, 0, date])
    assert widths[1] > widths[0] + 10


def test_two_dates_are_too_few():
    with pytest.raises(mtc.ShortHistoryError, match="too little history"):
        mtc.Naive().fit(mtc.Reports.from_array(np.ones((1, 1, 2, 2)))).nowcast([0.5])


def test_a_bias_that_has_never_failed_may_reverse_when_a_wave_turns():
    wave = 800 * np.exp(1.5 + 1.5 * np.sin(np.arange(-25, 0) / 6 - 1.3))
    shares = np.append(0, 0.8 ** np.arange(11))
    counts = np.random.default_rng(0).poisson(np.outer(wave, shares / shares.sum()), (5, 1, 25, 12))
    high = mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).nowcast([0.975]).quantiles[0.975]
    assert (high[..., -3:] > counts[:, :, -3:].sum(axis=3)).all()


@pytest.mark.parametrize(("max_delay", "spacing"), [(79, 1), (80, 2), (365, 5), (480, 6), (560, 8)])
def test_long_delays_space_the_origins_but_never_by_weeks(max_delay, spacing):
    ages = recorded_ages(Shaped(1, 1, 2000, max_delay + 1))
    assert ages.tolist() == list(range(0, max_delay // 2 + 40, spacing))


def test_errors_at_spaced_origins_are_those_of_the_same_origins_among_all():
    rng = np.random.default_rng(0)
    counts = rng.poisson(9, (2, 1, 100, 81))
    record = list(rng.random((9, 80, 2)))
    (block,) = from_array(counts, "auto").blocks
    trust = Trust.of(np.ones(80), 5, 1)
    assert_allclose(trust.arrived[2:, 0], [4 / 80, 6 / 80, 8 / 80])
    expected = reference.past_errors(counts.reshape(2, 100, 81), record, trust.arrived.repeat(2, axis=0)[:9])[::2]
    assert_allclose(Past.of(History.of(Aggregate(block, record[::2]), 1), trust, 1).errors, expected, 1e-4, 1e-2)
