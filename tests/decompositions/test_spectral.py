"""Starts and Tucker models of tensors that are cut into several runs, beside TensorLy's."""

import numpy as np
import pytest
import scipy.sparse
from tensorly import decomposition

from mtc_fast.backends import tensorly as fast
from mtc_fast.decompositions import inplace
from mtc_fast.decompositions.classic import fits, residuals, spectral, tucker
from mtc_fast.kernels import threads
from tests.backends.helpers import assert_close


@pytest.fixture(autouse=True)
def many_runs(monkeypatch):
    monkeypatch.setattr(threads, "_BLOCK_WORK", 500)
    monkeypatch.setattr(fits, "_SMALL_PASS", 0)
    for module in (spectral, tucker):
        monkeypatch.setattr(module, "SMALL", 0)
    for module in (residuals, inplace):
        monkeypatch.setattr(module, "_CHUNK", 70)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", [(6, 7, 9), (200, 3, 4)])
@pytest.mark.parametrize(("name", "rank"), [("parafac", 2), ("non_negative_parafac", 2), ("tucker", [2, 2, 3])])
def test_runs_and_chunks_change_no_result(name, rank, shape, masked):
    rng = np.random.default_rng(0)
    tensor = rng.random(shape[1:] + shape[:1]).transpose(2, 0, 1)  # an order of axes that is not its own inverse
    options = {"n_iter_max": 3, "mask": rng.random(shape) < 0.9 if masked else None, "return_errors": True}
    (ours, errors), (theirs, their_errors) = (
        getattr(each, name)(tensor, rank, **options) for each in (fast, decomposition)
    )
    assert_close(ours.to_tensor(), theirs.to_tensor())
    assert_close(np.array(errors), np.array(their_errors))


@pytest.mark.parametrize("shape", [(6, 7, 9), (200, 3, 4)])
def test_empty_rows_of_a_sparse_tensor_start_at_zero(shape):
    tensor = np.random.default_rng(0).random(shape)
    tensor[[1, -1]] = 0
    ours = fast.parafac(scipy.sparse.coo_array(tensor), 2, 0)
    assert_close(np.vstack(ours.factors), np.vstack(decomposition.parafac(tensor, 2, 0).factors))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", [(16, 2, 19), (200, 3, 4), (12, 3, 4)])
@pytest.mark.parametrize(("name", "rank"), [("parafac", 3), ("non_negative_parafac", 3), ("tucker", [3, 2, 3])])
def test_a_randomised_start_is_tensorlys_and_draws_as_many_numbers(name, rank, shape, masked):
    rng = np.random.default_rng(0)
    tensor = np.asfortranarray(rng.random(shape))
    options = {"n_iter_max": 0, "svd": "randomized_svd", "mask": rng.random(shape) < 0.9 if masked else None}
    results = []
    for module in (fast, decomposition):
        state = np.random.RandomState(0)
        model = getattr(module, name)(tensor, rank, random_state=state, **options)
        results.append((np.concatenate(model.factors, axis=None), state.rand()))
    assert_close(results[0][0], results[1][0])
    assert results[0][1] == results[1][1]
