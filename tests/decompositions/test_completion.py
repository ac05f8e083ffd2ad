"""Which cells `nonnegative_cp` takes as observed, and how it chooses its ridge."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.datasets import load_indian_pines

import mtc_fast as mtc
from mtc_fast.decompositions import completion
from mtc_fast.decompositions.sweeps import Point
from mtc_fast.tensors.cells import nonzero_cells
from tests.helpers import reference

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")
coo = scipy.sparse.coo_array
ONES = np.ones((2, 2))


@pytest.mark.parametrize(
    ("tensor", "mask", "message"),
    [
        (mtc.prepare(ONES), ONES, "cannot be masked. Pass the original"),
        (coo(([1.0], ([0], [0])), (10**6, 10**6)), ONES, "too large to mask.*mask='stored'"),
        (ONES, ONES / 2, "must hold 1 for an observed cell and 0"),
        (ONES, np.ones((1, 2)), r"mask has shape \(1, 2\), but the tensor has shape \(2, 2\)"),
        (ONES, "stored", "takes a sparse tensor as it is"),
        (mtc.prepare(ONES), "stored", "takes a sparse tensor as it is"),
        (coo([[1, np.inf]]), "stored", "infinity. Leave those cells out"),
        (coo([[0, np.nan]]), "stored", "No cell is stored"),
        (coo([1.0, 2.0]), "stored", "two or more modes"),
        (ONES, 0 * ONES, "No cell is observed"),
        ([[1, -np.inf]], None, "infinity. Mask those cells"),
    ],
)
def test_cells_that_cannot_be_fitted_are_refused(tensor, mask, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.nonnegative_cp(tensor, 1, mask)


@pytest.mark.parametrize(("name", "value"), [("rank", 0), ("rank", 10**9), ("max_iter", 0), ("tol", -1)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(mtc.InputError, match=name):
        mtc.nonnegative_cp(ONES, **{"rank": 1, name: value})


@pytest.mark.parametrize(
    ("form", "last", "mask"),
    [
        (np.array, np.inf, [[1, 1], [1, 1], [1, 0]]),
        (np.array, np.nan, np.ones((3, 2))),
        (coo, 99, coo([[1, 1], [1, 1], [1, 0]])),
        (coo, np.nan, "stored"),
    ],
)
def test_a_missing_cell_is_predicted_whatever_it_holds(form, last, mask):
    weights, factors = mtc.nonnegative_cp(form([[1, 2], [2, 4], [3, last]]), 1, mask)
    assert (weights * reference.full(factors))[2, 1] == pytest.approx(6, rel=0.01)
    assert_allclose([np.linalg.norm(each) for each in factors], 1)


def test_a_loss_that_only_creeps_down_is_warned_of_only_under_a_tight_tolerance(recwarn):
    tensor = np.asarray(load_indian_pines().tensor)[::4, ::4, ::8]
    default, longer = (mtc.nonnegative_cp(tensor, 12, max_iter=n_sweeps)[0] for n_sweeps in (200, 201))
    assert not np.array_equal(default, longer)  # so it did end at max_iter
    assert not recwarn.list
    with pytest.warns(mtc.ConvergenceWarning):
        mtc.nonnegative_cp(tensor, 12, tol=1e-12)


def test_only_a_positive_tolerance_can_be_missed(recwarn):
    mtc.nonnegative_cp(np.eye(3), 2, max_iter=2, tol=0)
    mtc.nonnegative_cp(ONES, 1)
    assert not recwarn.list
    with pytest.warns(mtc.ConvergenceWarning, match="after 2 sweeps. Raise max_iter"):
        mtc.nonnegative_cp(np.eye(3), 2, max_iter=2)


@pytest.mark.parametrize("left_out", [None, np.array([0, 7])])
@pytest.mark.parametrize("listed", [False, True])
def test_a_sweeps_loss_is_the_error_on_the_kept_cells_plus_the_ridge(listed, left_out):
    rng = np.random.default_rng(0)
    array = 1 + rng.random((5, 4, 3))
    seen = rng.random(array.shape) < 0.8
    seen[2] = False
    observed = completion.Listed(nonzero_cells(array * seen)) if listed else completion.Marked(array, seen)
    assert (observed.n_cells, observed.share) == (seen.sum(), seen.sum() / 48)
    assert_array_equal(observed.cells_at(np.array([7, 0])).values, array[seen][[7, 0]])
    start = observed.start(2, rng)
    assert not start[0][2].any()
    point, loss = observed.sweeps(start, left_out).sweep(0.1, Point(start), start, 0.0)
    errors = np.delete((array - reference.full(point.values))[seen], [] if left_out is None else left_out)
    sizes = np.prod([(each**2).sum(axis=0) for each in point.values], axis=0)
    assert loss == pytest.approx(errors @ errors + 0.1 * sizes.sum())
    assert observed.n_cells == seen.sum()


@pytest.mark.parametrize(
    ("errors", "best"), [([5, 6, 7], 0), ([5, 6, 4, 4.5, 3, 2.9999, 8], 4), ([9, 8, 7, 6, 5, 4, 3, 2, 1], 8)]
)
def test_ridges_are_tried_until_two_in_a_row_gain_nothing(errors, best, caplog):
    observed = completion.Marked(np.ones((10, 20)), np.indices((10, 20)).sum(axis=0) % 2 == 0)
    tried = []

    def solve(factors, shrinkage, *_):
        tried.append(shrinkage)
        return SimpleNamespace(factors=[np.full((10, 1), 1.0 + errors[len(tried) - 1]), np.ones((20, 1))])

    observed.sweeps = lambda start, left_out: SimpleNamespace(solve=solve)
    with caplog.at_level("INFO", "mtc_fast"):
        ridge, factors = completion.best_ridge(observed, [], np.random.default_rng(0))
    assert len(tried) == len(errors)
    assert (tried[0], ridge / 2, factors[0][0, 0]) == (0.5, tried[best], 1 + errors[best])
    assert f"relative error of {errors[best]} on 10 held-out cells. Their mean's is 0" in caplog.text


@pytest.mark.parametrize(("n_cells", "line"), [(49, "too few cells"), (50, "on 5 held-out cells")])
def test_a_ridge_is_chosen_from_five_held_out_cells_on(n_cells, line, caplog):
    with caplog.at_level("INFO", "mtc_fast"):
        mtc.nonnegative_cp(np.ones((6, 9)), 1, np.arange(54).reshape(6, 9) < n_cells)
    assert line in caplog.text
