import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers import reference

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


@pytest.mark.parametrize("form", ["mask", "nan", "masked array"])
def test_nonnegative_cp_completes_a_low_rank_tensor(form):
    import tensorly

    rng = np.random.default_rng(0)
    truth = reference.full([rng.random((size, 3)) for size in (14, 12, 10)])
    seen = rng.random(truth.shape) < 0.7
    spoilt = np.where(seen, truth, 1e9)
    tensor = {"mask": spoilt, "nan": np.where(seen, truth, np.nan), "masked array": np.ma.array(spoilt, mask=~seen)}
    result = mtc.nonnegative_cp(tensor[form], 3, seen if form == "mask" else None, max_iter=400, tol=0)
    assert_allclose(tensorly.cp_to_tensor(result), truth, atol=0.01)
    assert_array_equal(result[0], np.sort(result[0])[::-1])


def test_a_masked_cell_of_a_mask_is_not_observed():
    mask = np.ma.array(np.ones((3, 2), bool), mask=[[0, 0], [0, 0], [0, 1]])
    weights, factors = mtc.nonnegative_cp([[1, 2], [2, 4], [3, 999]], 1, mask)
    assert (weights * reference.full(factors))[2, 1] == pytest.approx(6, rel=1e-2)


def test_nonnegative_cp_of_a_sparse_tensor():
    rng = np.random.default_rng(0)
    truth = reference.full([rng.random((size, 1)) * (rng.random((size, 1)) < 0.2) for size in (60, 90, 80)])
    weights, factors = mtc.nonnegative_cp(scipy.sparse.coo_array(truth), 1)
    assert_allclose(weights * reference.full(factors), truth, atol=1e-6)


def test_completion_from_stored_cells_with_zeros_among_them_and_a_vast_shape():
    rng = np.random.default_rng(0)
    truth = [rng.random((size, 2)) * (rng.random((size, 1)) < 0.8) for size in (40, 30, 20)]
    seen = rng.random((40, 30, 20)) < 0.1
    cells = np.nonzero(seen)
    tensor = scipy.sparse.coo_array((reference.full(truth)[cells], cells), (10**4,) * 3)
    with pytest.warns(mtc.DataWarning, match="29,910 rows"):
        weights, factors = mtc.nonnegative_cp(tensor, 2, mask="stored", max_iter=80, tol=0)
    assert_allclose(mtc.reconstruct(factors, np.nonzero(~seen), weights), reference.full(truth)[~seen], atol=0.01)
    assert not factors[0][40:].any()


def predicted(*arguments, **options):
    weights, factors = mtc.nonnegative_cp(*arguments, **options)
    return reference.full([factors[0] * weights, *factors[1:]])


def test_few_noisy_cells_predict_better_than_their_mean_and_the_ridge_is_logged(caplog):
    rng = np.random.default_rng(0)
    truth = reference.full([rng.gamma(1, 1, (size, 2)) for size in (60, 30, 20)])
    counts = rng.poisson(truth)
    seen = rng.random(truth.shape) < 0.04
    with caplog.at_level("INFO", "mtc_fast"):
        automatic, none = (np.linalg.norm(predicted(counts, 8, seen, ridge=each) - truth) for each in ("auto", 0))
    assert automatic < 0.6 * np.linalg.norm(truth - truth.mean()) < none
    assert "held-out" in caplog.text


@pytest.mark.parametrize("share", [0.3, 0.8, 1])
def test_a_ridge_of_one_halves_a_lone_component(share):
    seen = np.random.default_rng(0).random((40, 40, 40)) < share
    assert predicted(np.full(seen.shape, 6.0), 1, seen, ridge=1).mean() == pytest.approx(3, rel=0.01)


def test_noise_is_told_to_be_beyond_prediction():
    rng = np.random.default_rng(0)
    with pytest.warns(mtc.DataWarning, match="no better than their mean"):
        mtc.nonnegative_cp(rng.random((20, 20, 20)), 5, rng.random((20, 20, 20)) < 0.2)


@pytest.mark.parametrize("form", [np.asarray, mtc.prepare, lambda array: mtc.prepare(array, "csf")])
@pytest.mark.parametrize("unit", [1, 0.37])
def test_every_form_of_a_tensor_gives_one_result(form, unit):
    counts = np.random.default_rng(0).poisson(3, (20, 15, 10))
    expected = predicted(counts, 3, max_iter=8, tol=0)
    assert_allclose(predicted(form(counts * unit), 3, max_iter=8, tol=0), expected * unit, rtol=1e-8)


def test_a_prepared_tensor_keeps_its_own_values():
    array = np.full((3, 2), 0.1)
    prepared = mtc.prepare(array)
    array[:] = 0
    assert_allclose(mtc.mttkrp(prepared, [None, np.ones((2, 1))], 0), 0.2)


@pytest.mark.parametrize("ridge", ["best", -1, None])
def test_a_bad_ridge(ridge):
    with pytest.raises(mtc.InputError, match="ridge"):
        mtc.nonnegative_cp(np.ones((2, 2)), 1, ridge=ridge)
