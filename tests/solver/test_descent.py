"""The outer loop, its steps and its starts."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array
from mtc_fast.fits.method import Context
from mtc_fast.solver import descent, online, start, steps
from mtc_fast.solver.problem import Quadratic
from tests.helpers import reference

TYPES = np.float32, np.float64


def exact(gap=False):
    rng = np.random.default_rng(0)
    factors = [1 + rng.random((size, 1)) for size in (5, 2, 9, 3)]
    counts = reference.full(factors)
    if gap:
        counts[0, 0, 8, 0] = np.nan
    problem = mtc.MTC()._method().problem(from_array(counts, "dense"), Context(1, None))
    return replace(problem, penalties=[None] * 4), factors


@pytest.mark.parametrize(
    ("test", "before", "loss", "energy", "expected"),
    [
        (descent.loss_settled, 10, 8, 1, True),
        (descent.loss_settled, 10.5, 8, 1, False),
        (descent.loss_settled, 99, 1, 16, True),
        (descent.loss_settled, 99, 1.5, 16, False),
        (descent.error_settled, 9, 4, 16, True),
        (descent.error_settled, 9, 4, 15, False),
    ],
)
def test_the_stopping_rules_at_their_bounds(test, before, loss, energy, expected):
    assert test(0.25, before, loss, energy) is expected


def scripted(losses, max_iter):
    momenta, ticks = [], []

    def advance(current, previous, momentum):
        momenta.append(momentum)
        return SimpleNamespace(values=len(momenta)), losses[len(momenta) - 1]

    first = SimpleNamespace(values=0)
    solution = descent.accelerated(advance, first, 1.0, max_iter, lambda a, b, _: a == b, lambda: ticks.append(1))
    assert len(ticks) == len(solution.losses)
    return solution, momenta


@pytest.mark.parametrize(("max_iter", "n_taken", "converged"), [(6, 6, False), (7, 7, True), (9, 7, True)])
def test_the_loss_must_settle_three_times_running(max_iter, n_taken, converged):
    solution, _ = scripted([9, 9, 9, 5, 5, 5, 5, 5, 5], max_iter)
    assert (len(solution.losses), solution.converged) == (n_taken, converged)


def test_a_rise_restarts_the_momentum_and_is_never_recorded():
    solution, momenta = scripted([9, 10, 8, 8.5, 7], 4)
    assert (solution.factors, solution.losses) == (5, [9, 8, 8, 7])
    assert_allclose(momenta, [0, 0.28175, 0, 0, 0.28175], atol=1e-5)


def test_a_near_exact_fit_is_finished_in_double_precision():
    problem, factors = exact()
    near = [factors[0] * 1.001, *factors[1:]]
    single, double = (descent.descend(replace(problem, precision=each), near, steps.hals, 2) for each in TYPES)
    assert_allclose(np.vstack(single.factors), np.vstack(double.factors), rtol=1e-11)


def test_rescaling_keeps_the_model_and_evens_the_norms():
    problem, factors = exact()
    factors = [np.hstack([each, each * (mode != 1)]) for mode, each in enumerate(factors)]
    even = descent.rescaled(problem, factors)
    norms = np.sqrt(problem.norms(even))
    assert_allclose(reference.full(even), reference.full(factors))
    assert_allclose(norms[:, 0], norms[0, 0])
    assert_allclose(norms[:, 1], norms[0, 0] * 0.5**0.25 * np.array([1, 0, 1, 1]))


def towards(target):
    return Quadratic(np.ones((1, 1, 1)), np.array(target)[:, None], np.ones(len(target)), None, np.zeros(1))


def test_hals_overshoots_by_the_momentum_but_not_below_half_the_solution():
    factor = np.array([[1.0], [100], [3]])
    assert_allclose(steps.hals(towards([2.0, 2, -1]), factor, factor, 0.5).ravel(), [2.35, 1, 0])


def test_only_a_rounding_residue_is_cleared():
    factor = np.full((2, 1), 1e6)
    assert_allclose(steps.hals_to_zero(towards([1e-5, 1.0]), factor, factor, 0).ravel(), [0, 1])


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("gap", [False, True])
def test_incomplete_dates_are_fitted_to_their_reported_cells(gap, lag):
    problem, factors = exact(gap)
    spoilt = factors[2].copy()
    spoilt[7:] = 1e6
    solved = start.solve_dates(problem, [*factors[:2], spoilt, factors[3]], 7, lag)[2]
    assert_array_equal(solved[:7], factors[2][:7])
    assert_allclose(solved, factors[2], rtol=0.05)
    assert spoilt[8] == 1e6


@pytest.mark.parametrize(("lag", "source"), [(1, 7), (3, 5), (8, 0), (9, 7)])
def test_a_component_that_a_new_date_cannot_show_follows_its_lag(lag, source):
    problem, factors = exact()
    factors[3][0] = 0
    assert_allclose(start.solve_dates(problem, factors, 8, lag)[2][8], factors[2][source])


@pytest.mark.parametrize("n_dropped", [0, 2])
def test_an_update_adds_a_row_and_drops_those_of_forgotten_dates(n_dropped):
    problem, factors = exact()
    before = np.vstack([np.full((n_dropped, 1), 99.0), factors[2][:-1]])
    dates = online.advance(problem, [*factors[:2], before, factors[3]], steps.hals, 0).factors[2]
    assert_array_equal(dates[:-1], factors[2][:-1])
    assert_allclose(dates[-1], factors[2][-1], rtol=0.05)


def test_the_two_stage_start_recovers_an_exact_model():
    problem, factors = exact()
    begun = start.two_stage_start(problem, [np.ones_like(each) for each in factors], 20)
    assert_allclose(reference.full(begun), reference.full(factors), rtol=0.05)
    assert_allclose(problem.norms(begun), problem.norms(begun)[0, 0])
