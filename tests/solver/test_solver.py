from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array
from mtc_fast.fits.method import Context
from mtc_fast.methods import mtc as mtc_module
from mtc_fast.solver.descent import descend
from mtc_fast.solver.steps import half_gradient, hals, prox_linear
from tests.helpers import reference

SETTINGS = {"alpha": 0.7, "graph_weight": 0.05, "smoothness": 0.02}


def both_versions(format, unknown):
    rng = np.random.default_rng(1)
    counts = rng.poisson(6, (7, 3, 9, 4)) - 1.0
    counts[(rng.random(counts.shape) < unknown) | ~reference.arrived(9, 4)] = np.nan
    counts[:, :, 2, 1] = np.nan if unknown else 0
    upper = np.triu(rng.random((7, 7)) < 0.4, 1) * 1.0
    context = Context(1, scipy.sparse.csr_array(upper + upper.T))
    start = [rng.random((size, 3)) for size in counts.shape]
    literal = reference.LiteralMTC(counts, upper + upper.T, **SETTINGS)
    return mtc.MTC(**SETTINGS)._method().problem(from_array(counts, format), context), literal, start


@pytest.mark.parametrize("unknown", [0, 0.15])
@pytest.mark.parametrize("format", ["dense", "csf"])
def test_driver_matches_the_literal_algorithm_at_every_iteration(format, unknown):
    problem, literal, start = both_versions(format, unknown)
    assert next(iter(problem.slabs)).matrix.format == format
    for n, (factors, loss) in enumerate(literal.iterate(start, 25), 1):
        solution = descend(problem, start, prox_linear, n)
        assert solution.losses[-1] == pytest.approx(loss, rel=1e-10)
        assert_allclose(np.vstack(solution.factors), np.vstack(factors), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("mode", range(4))
def test_gradient_matches_finite_differences(mode):
    problem, literal, factors = both_versions("dense", 0.15)
    current = problem.start(factors)
    if mode < 2:
        target = problem.row_target(mode, problem.row_pass(current)[0], current.factors)
    else:
        target = problem.column_target(mode, problem.column_pass(current.factors, current)[0], current.factors)
    gradient = 2 * half_gradient(problem.quadratic(mode, target, current.factors, current), factors[mode])
    for entry in np.ndindex(gradient.shape):
        step = np.zeros(gradient.shape)
        step[entry] = 1e-5
        up, down = (literal.loss([*factors[:mode], factors[mode] + s, *factors[mode + 1 :]]) for s in (step, -step))
        assert gradient[entry] == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-5)


def test_shrinkage_is_a_ridge_on_each_component_and_holds_one_that_no_cell_observes():
    problem, _, factors = both_versions("dense", 0)
    plain = replace(problem, impute_unreported=False, penalties=[None] * 4)
    shrunk = replace(plain, shrinkage=0.01)
    factors[2][:-1, 0] = 0  # the first component lives only on the last delay of the newest date
    factors[3][:, 0] = 0, 0, 0, 1e9

    def loss(problem, factors):
        current = problem.start(factors)
        return problem.loss(current, problem.column_pass(current.factors, current)[1])

    def squared_norms(factors):
        return plain.norms(factors).prod(axis=0)

    assert loss(shrunk, factors) - loss(plain, factors) == pytest.approx(0.01 * squared_norms(factors).sum())
    assert squared_norms(descend(shrunk, factors, hals, 3).factors).max() < plain.energy / 0.01


def test_loss_falls_for_exactly_max_iter_and_is_the_true_loss(claims):
    model = mtc.MTC(4, claims.graph, 150, tol=0, **SETTINGS).fit(claims.reports)
    literal = reference.LiteralMTC(claims.reports.to_array(), claims.graph.toarray(), **SETTINGS)
    assert model.n_iter_ == 150
    assert (np.diff(model.loss_history_) <= 0).all()
    assert model.loss_history_[0] > model.loss_history_[-1] == pytest.approx(literal.loss(model.factors_))
    assert min(factor.min() for factor in model.factors_) >= 0
    unreported = reference.full(model.factors_) * ~reference.arrived(26, 4)
    assert_allclose(model.nowcast().estimate, claims.reports.reported + unreported.sum(axis=3))


def test_not_converging_warns(claims):
    with pytest.warns(mtc.ConvergenceWarning, match="max_iter") as caught:
        mtc.MTC(max_iter=2).fit(claims.reports)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("single_cells", [0, 10**9])
def test_mtc_as_it_comes_converges_below_the_papers_iteration(monkeypatch, single_cells):
    monkeypatch.setattr(mtc_module, "_SINGLE_CELLS", single_cells)
    reports = mtc.datasets.simulate_claims((100, 6, 40, 6)).reports
    papers = mtc.MTC(solver="prox-linear", tol=0).fit(reports)
    assert mtc.MTC().fit(reports).loss_history_[-1] <= 1.005 * papers.loss_history_[-1]
