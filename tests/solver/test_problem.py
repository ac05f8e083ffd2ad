"""A problem in several blocks, with weights and unknown cells, beside dense arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array
from mtc_fast.fits.method import Context
from mtc_fast.solver.penalties import curvature
from tests.helpers import reference

pytestmark = pytest.mark.usefixtures("small_blocks")


def example():
    rng = np.random.default_rng(0)
    counts = np.where(reference.arrived(7, 3), rng.poisson(6, (8, 2, 7, 3)), np.nan)
    counts[[2, 7, 7], [0, 1, 0], [1, 3, 6], [2, 1, 0]] = np.nan
    problem = mtc.MTC()._method().problem(from_array(counts, "dense"), Context(1, None))
    weights = [np.ones(8), *(0.5 + rng.random(size) for size in counts.shape[1:])]
    problem = replace(problem, weights=weights, penalties=[None] * 4, impute_unreported=False, shrinkage=0.0)
    return problem, counts, [9 * rng.random((size, 2)) for size in counts.shape]


def assert_loss(problem, counts, factors):
    weights = reference.full([each[:, None] for each in problem.weights])
    current = problem.start(factors)
    loss = problem.loss(current, problem.column_pass(current.factors, current)[1])
    assert loss == pytest.approx(np.nansum(weights * (counts - reference.full(factors)) ** 2))
    assert problem.energy == pytest.approx(np.nansum(weights * counts**2))


def test_the_loss_of_a_range_of_dates_counts_only_its_cells():
    problem, counts, factors = example()
    assert_loss(problem, counts, factors)
    counts[:, :, [0, 5, 6]] = np.nan
    assert_loss(problem.on_dates(1, 5), counts, factors)


def test_an_earlier_problem_has_only_the_cells_that_had_arrived():
    problem, counts, factors = example()
    weights, factors = ([*each[:2], each[2][1:5], each[3]] for each in (problem.weights, factors))
    earlier = problem.between(slice(1, 5), weights, problem.penalties)
    assert_array_equal(earlier.reported, reference.arrived(4, 3))
    assert_loss(earlier, np.where(earlier.reported, counts[:, :, 1:5], np.nan), factors)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_each_target_is_the_product_with_the_imputed_tensor(precision):
    problem, counts, factors = example()
    problem = replace(problem, precision=precision, penalties=[curvature(8, 1.0), None, curvature(7, 1.0), None])
    filled = np.where(np.isnan(counts), reference.full(factors), counts) * reference.arrived(7, 3)
    weighted = [factor * weights[:, None] for factor, weights in zip(factors, problem.weights, strict=True)]
    current = problem.start(factors)
    partials, first = problem.row_pass(current)
    partial, _ = problem.column_pass(current.factors, current)
    targets = [first, problem.row_target(1, partials, current.factors)]
    targets += [problem.column_target(mode, partial, current.factors) for mode in (2, 3)]
    for mode, target in enumerate(targets):
        assert_allclose(target, reference.mttkrp(filled, weighted, mode), rtol=1e-5)
    at_once = problem.first_quadratic(factors)
    assert_allclose(at_once.target, first, rtol=1e-5)
    assert_allclose(at_once.grams, problem.quadratic(0, first, current.factors, current).grams)
    assert at_once.penalty is problem.penalties[0]
