"""The edges of `tensor_train`, `parafac2` and `robust_pca`, which random calls do not reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorly import decomposition
from tensorly.parafac2_tensor import parafac2_to_slices
from tensorly.random import random_parafac2

from mtc_fast.backends import _tally
from mtc_fast.backends import tensorly as fast
from mtc_fast.decompositions.classic.slices import Slices
from mtc_fast.decompositions.classic.unfolding import Unfolding
from mtc_fast.kernels import threads
from tests.backends.helpers import TENSOR, assert_close, leaves, without_numbers

SLICES = [np.random.default_rng(length).random((length, 5)) for length in (12, 2, 7, 30)]
CALLS = {
    "tensor_train": {"rank": 3},
    "parafac2": {"rank": 2, "n_iter_max": 3, "random_state": 0},
    "robust_pca": {"reg_E": 0.6, "verbose": 0},
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("dtype", "result", "tolerance"), [(np.float32, np.float32, 1e-3), (np.int16, np.float64, 1e-8)]
)
def test_other_dtypes_give_the_float_result_and_the_input_is_kept(name, dtype, result, tolerance):
    tensor = (20 * TENSOR).astype(dtype)
    tensor.flags.writeable = False
    ours = getattr(fast, name)(tensor, **CALLS[name])
    theirs = getattr(decomposition, name)(tensor.astype(np.float64), **CALLS[name])
    for own, other in zip(leaves(ours), leaves(theirs), strict=True):
        assert own.dtype == result
        assert_close(own, other, tolerance)


@pytest.mark.parametrize("name", CALLS)
def test_work_that_is_cut_into_many_blocks(name, monkeypatch):
    monkeypatch.setattr(threads, "_BLOCK_WORK", 1000)
    tensor = np.random.default_rng(0).random((30, 4, 150))
    ours, theirs = (getattr(each, name)(tensor, **CALLS[name]) for each in (fast, decomposition))
    for own, other in zip(leaves(ours), leaves(theirs), strict=True):
        assert_close(own, other)


@pytest.mark.parametrize(
    ("name", "tensor", "options", "reason"),
    [
        ("tensor_train", TENSOR * 1j, {}, "real numbers"),
        ("tensor_train", TENSOR * 0, {}, "is zero"),
        ("tensor_train", TENSOR, {"svd": lambda matrix, **_: np.linalg.svd(matrix, False), "rank": 50}, "own SVD"),
        ("parafac2", SLICES, {"n_iter_max": 0}, "no iteration"),
        ("parafac2", [each * 1j for each in SLICES], {"n_iter_max": 0}, "real numbers"),
        ("robust_pca", TENSOR, {"reg_E": np.full(4, 0.1)}, "value of reg_E"),
    ],
)
def test_a_call_is_left_with_its_reason(name, tensor, options, reason):
    _tally.take()
    getattr(fast, name)(tensor, **CALLS[name] | options)
    [(_, told)] = _tally.take()
    assert reason in told


@pytest.mark.parametrize(("name", "function"), [("TensorTrain", "tensor_train"), ("Parafac2", "parafac2")])
def test_a_class_gives_its_functions_result(name, function):
    model = getattr(fast, name)(**CALLS[function]).fit(TENSOR)
    assert_close(
        model.decomposition_.to_tensor(), getattr(decomposition, function)(TENSOR, **CALLS[function]).to_tensor()
    )
    assert len(getattr(model, "errors_", [])) == CALLS[function].get("n_iter_max", 0)


def test_a_train_of_a_smooth_function_is_exact_to_eleven_digits():
    tensor = 1 / (1 + np.indices((12,) * 4).sum(axis=0))
    assert_close(fast.tensor_train(tensor, 20).to_tensor(), tensor, 1e-11)


@pytest.mark.parametrize("nn_modes", [None, [0]])
def test_parafac2_prints_tensorlys_lines(nn_modes, capsys):
    printed = []
    for module in (fast, decomposition):
        module.parafac2(SLICES, 2, 9, nn_modes=nn_modes, random_state=0, verbose=True, n_iter_parafac=2)
        printed.append(without_numbers(capsys.readouterr().out))
    assert "line search" in printed[0].lower()
    assert printed[0] == printed[1]


@pytest.mark.parametrize("options", [{"tol": 0}, {"nn_modes": "all"}])
def test_a_line_search_works_with_the_options_at_which_tensorlys_fails(options, recwarn):
    truth = parafac2_to_slices(random_parafac2([(9, 6)] * 5, 2, random_state=0))
    assert_close(fast.parafac2(truth, 2, 200, random_state=1, **options).to_tensor(), np.array(truth), 0.05)


@pytest.mark.parametrize("length", [2, 4, 9])
@pytest.mark.parametrize("sizes", [(1, 1e-4, 1e-8, 1e-12), (1, 1, 0, 0), (0, 0, 0, 0), (1e100,) * 4])
def test_a_projection_is_orthonormal_and_attains_the_sum_of_the_singular_values(length, sizes):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(length, 6))
    shared = rng.normal(size=(4, 4))
    columns = rng.normal(size=(6, 4))
    projection, projected = Slices([cells], None, 4, np.dtype(float)).project(
        [np.array([sizes], float), shared, columns]
    )
    target = cells @ columns * sizes @ shared.T
    assert_allclose(np.linalg.svd(projection, compute_uv=False), 1, atol=1e-11)
    assert np.vdot(projection, target) == pytest.approx(np.linalg.svd(target, compute_uv=False).sum(), rel=1e-11)
    assert_allclose(projected[0], projection.T @ cells, atol=1e-12)


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
@pytest.mark.parametrize("threshold", [2, 0.05, 1e-3, 1e-9])
def test_singular_values_shrink_as_by_an_svd_even_far_below_the_largest(shape, threshold):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    values = np.array([1, 0.1, 1e-2, 1e-3, 1e-6, 1e-8, 3e-9, 1e-10])
    matrix = left * values @ right
    Unfolding.of(matrix, 0).shrink(threshold)
    assert_allclose(matrix, left * (values - threshold).clip(0) @ right, rtol=0, atol=1e-11)
