"""Whole decompositions, beside TensorLy's and pyttb's own."""

import copy
import inspect
from unittest.mock import patch

import numpy as np
import pytest
import pyttb
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorly import decomposition

from mtc_fast.backends import _decompositions
from mtc_fast.backends import pyttb as fast_pyttb
from mtc_fast.backends import tensorly as fast_tensorly
from mtc_fast.tensors import inplace

NAMES = ["parafac", "non_negative_parafac", "non_negative_parafac_hals"]
seeds = st.integers(0, 2**31)
shapes = st.lists(st.integers(4, 8), min_size=2, max_size=4).map(tuple)
TENSOR = np.random.default_rng(0).random((6, 5, 4))


def assert_close(ours, theirs, tolerance=1e-6):
    assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", NAMES)
@given(
    seed=seeds,
    shape=shapes,
    rank=st.integers(1, 3),
    dtype=st.sampled_from([np.float64, np.float64, np.float32]),
    order=st.sampled_from("CF"),
    init=st.sampled_from(["svd", "random", "given"]),
    masked=st.booleans(),
    tol=st.sampled_from([1e-12, 1e-3]),
    normalize=st.booleans(),
)
def test_tensorlys_result(name, seed, shape, rank, dtype, order, init, masked, tol, normalize):
    rng = np.random.default_rng(seed)
    tensor = np.array(rng.gamma(2, 20 if seed % 2 and dtype is np.float64 else 1, shape), dtype, order=order)
    options = {"n_iter_max": 6, "init": init, "random_state": seed, "return_errors": True}
    options["tol"] = tol if dtype is np.float64 else 1e-30  # in float32, when to stop is a matter of rounding
    if init == "given":
        options["init"] = tensorly.cp_tensor.CPTensor((None, [rng.random((n, rank)).astype(dtype) for n in shape]))
    elif len(shape) > 2 and name != "non_negative_parafac_hals":
        options["normalize_factors"] = normalize
    if masked and name != "non_negative_parafac_hals":
        options["mask"] = (rng.random(shape) < 0.9).astype(dtype)
    before, their_options = tensor.copy(), copy.deepcopy(options)
    with patch.object(_decompositions, "_decompose", wraps=_decompositions._decompose) as fast_path:
        ours, errors = getattr(fast_tensorly, name)(tensor, rank, **options)
    assert fast_path.called
    assert_array_equal(tensor, before)
    theirs, their_errors = getattr(decomposition, name)(tensor, rank, **their_options)
    assert (type(ours), ours.factors[0].dtype) == (type(theirs), theirs.factors[0].dtype)
    assert_close(ours.to_tensor(), theirs.to_tensor(), 1e-6 if dtype is np.float64 else 2e-3)
    if dtype is np.float64:
        assert_allclose(errors, their_errors, rtol=1e-6)
    if dtype is np.float64 and not normalize:  # where TensorLy stops early, its last factors are not quite normalised
        assert_close(np.vstack([ours.weights, *ours.factors]), np.vstack([theirs.weights, *theirs.factors]), 1e-5)


@pytest.mark.parametrize(
    ("tensor", "options"),
    [
        (TENSOR * 1j + 1, {}),
        (TENSOR, {"orthogonalise": True}),
        (TENSOR, {"linesearch": True}),
        (TENSOR, {"mask": TENSOR}),
        (TENSOR, {"l2_reg": 0.1}),
        (TENSOR, {"rank": 5, "init": "svd"}),
        (np.ones((4, 4, 4)), {"rank": 1}),
    ],
)
def test_every_call_that_works_there_works_here(tensor, options):
    call = {"rank": 2, "n_iter_max": 8, "random_state": 0} | options
    assert_close(*(each.parafac(tensor, **call).to_tensor() for each in (fast_tensorly, decomposition)))


@pytest.mark.parametrize("options", [{"rank": 2, "init": "best"}, {"rank": 2, "cvg_criterion": "x"}, {"rank": "x"}, {}])
@pytest.mark.parametrize("name", NAMES)
def test_a_mistake_raises_what_tensorly_raises(name, options):
    with pytest.raises((ValueError, TypeError)) as theirs:
        getattr(decomposition, name)(TENSOR, **options)
    with pytest.raises(theirs.type):
        getattr(fast_tensorly, name)(TENSOR, **options)
    assert inspect.signature(getattr(fast_tensorly, name)) == inspect.signature(getattr(decomposition, name))


@pytest.mark.parametrize("name", ["cp_als", "cp_apr"])
@given(seed=seeds, shape=shapes, rank=st.integers(1, 3), sparse=st.booleans(), drawn=st.booleans())
def test_pyttbs_result(name, seed, shape, rank, sparse, drawn):
    rng, results = np.random.default_rng(seed), []
    tensor = pyttb.tensor(np.asfortranarray(rng.poisson(1.5, shape), float))
    tensor = tensor.to_sptensor() if sparse else tensor
    init = "random" if drawn else pyttb.ktensor([np.asfortranarray(rng.random((n, rank))) for n in shape])
    for module in (fast_pyttb, pyttb):
        np.random.seed(seed)  # noqa: NPY002
        results.append(getattr(module, name)(tensor, rank, maxiters=4, init=copy.deepcopy(init), printitn=0))
    (ours, start, info), (theirs, their_start, their_info) = results
    assert_close(ours.full().data, theirs.full().data)
    assert_close(np.vstack([ours.weights, *ours.factor_matrices]), np.vstack([theirs.weights, *theirs.factor_matrices]))
    assert start.isequal(their_start)
    assert info.keys() == their_info.keys()
    for key in info.keys() & {"fit", "iters", "obj", "kktViolations", "nInnerIters"}:
        assert_allclose(info[key], their_info[key], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "call", [lambda m: m.cp_apr(pyttb.tensor(-TENSOR), 2), lambda m: m.cp_als(pyttb.tensor(TENSOR), 0)]
)
def test_a_mistake_raises_what_pyttb_raises(call):
    with pytest.raises(AssertionError) as theirs:
        call(pyttb)
    with pytest.raises(AssertionError, match=str(theirs.value)):
        call(fast_pyttb)


def test_a_large_array_is_read_where_it_lies(monkeypatch):
    monkeypatch.setattr(inplace, "MIN_KERNEL_CELLS", 0)
    tensor = np.random.default_rng(0).random((9, 8, 10, 7))
    assert inplace.InPlace.of(tensor, 3)
    assert_close(*(each.parafac(tensor, 3, 5).to_tensor() for each in (fast_tensorly, decomposition)))
