"""Tucker decompositions, beside TensorLy's own."""

import copy
import inspect
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorly import decomposition
from tensorly.random import random_tucker

from mtc_fast.backends import tensorly as fast
from mtc_fast.decompositions.classic.eigen import leading_eigenpairs
from tests.backends.helpers import TENSOR, WEIGHTS, assert_close, seeds, shapes, without_numbers


def assert_same(ours, theirs, tolerance=1e-6):
    for mine, their in zip([ours[0], *ours[1]], [theirs[0], *theirs[1]], strict=True):
        assert (mine.shape, mine.dtype) == (their.shape, their.dtype)
        assert_close(mine, their, tolerance)


@given(seeds, shapes, st.sampled_from("CF"), st.sampled_from(["svd", "random"]), st.booleans(), st.integers(0, 5))
def test_tensorlys_result(seed, shape, order, init, masked, n_iterations):
    rng = np.random.default_rng(seed)
    tensor = np.array(rng.normal(size=shape), order=order)
    before = tensor.copy()
    options = {"n_iter_max": n_iterations, "init": init, "random_state": seed, "return_errors": True}
    options["mask"] = rng.random(shape) < 0.9 if masked else None
    ours, errors = fast.tucker(tensor, [2] * len(shape), **options)
    theirs, their_errors = decomposition.tucker(tensor, [2] * len(shape), **options)
    assert type(ours) is type(theirs)
    assert_same(ours, theirs)
    assert_allclose(errors, their_errors, rtol=1e-6)
    assert_array_equal(tensor, before)


GIVEN = random_tucker(TENSOR.shape, (3, 3, 3), orthogonal=True, random_state=0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tucker", {"rank": 0.5}),
        ("tucker", {"rank": [3, 3, 3], "init": GIVEN, "fixed_factors": [1]}),
        ("tucker", {"rank": [3, 3, 3], "init": GIVEN.factors, "mask": WEIGHTS}),
        ("tucker", {"rank": [3, 2, 2], "svd": "randomized_svd"}),
        ("tucker", {"rank": [3, 2, 2], "verbose": True, "tol": 1e-3}),
        ("tucker", {"rank": [5, 2, 2]}),
        ("partial_tucker", {"rank": [2, 3], "modes": [0, 2]}),
        ("partial_tucker", {"rank": 2, "modes": [1], "mask": WEIGHTS > 0.2, "svd_mask_repeats": 2}),
        ("partial_tucker", {"rank": [2, 2], "modes": [0, 1], "init": "random"}),
    ],
)
def test_every_option_on_the_fast_path(name, options, caplog, capsys):
    results = []
    lines = []
    for module in (fast, decomposition):
        with warnings.catch_warnings(action="ignore"), caplog.at_level("DEBUG", "mtc_fast"):
            result = getattr(module, name)(TENSOR, random_state=0, **copy.deepcopy(options))
        results.append(result if name == "tucker" else result[0])
        lines.append(without_numbers(capsys.readouterr().out))
    assert "fast path" in caplog.text
    assert_same(*results)
    assert lines[0] == lines[1]
    assert inspect.signature(getattr(fast, name)) == inspect.signature(getattr(decomposition, name))


@pytest.mark.parametrize("shape", [(12, 11, 10), (70, 60, 5), (300, 8, 7)])
@pytest.mark.parametrize("noise", [1e-3, 1e-7, 1e-10])
def test_ranks_that_reach_into_the_noise_floor(shape, noise):
    tensor = random_tucker(shape, (2, 2, 2), full=True, random_state=0)
    tensor += noise * np.random.default_rng(0).normal(size=shape)
    ours, theirs = (each.tucker(tensor, [5, 4, 4]) for each in (fast, decomposition))
    errors = [np.linalg.norm(each.to_tensor() - tensor) for each in (ours, theirs)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)
    for factor in ours.factors:
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


def test_the_class_and_float32():
    tensor = TENSOR.astype(np.float32)
    assert_same(fast.Tucker([3, 2, 2]).fit(tensor).decomposition_, decomposition.tucker(tensor, [3, 2, 2]), 1e-3)


@pytest.mark.parametrize("options", [{"rank": [2, 2]}, {"rank": 2, "init": "best"}, {"rank": 2, "fixed_factors": [0]}])
@pytest.mark.filterwarnings("ignore")
def test_a_mistake_raises_what_tensorly_raises(options):
    with pytest.raises((ValueError, IndexError)) as theirs:
        decomposition.tucker(TENSOR, **options)
    with pytest.raises(theirs.type):
        fast.tucker(TENSOR, **options)


@pytest.mark.parametrize(("size", "n_vectors"), [(10, 3), (60, 20), (100, 2), (410, 5)])
def test_each_way_to_the_eigenvectors(size, n_vectors):
    matrix = np.random.default_rng(0).normal(size=(size, size))
    squares, vectors = leading_eigenpairs(matrix @ matrix.T, n_vectors)
    expected, values, _ = np.linalg.svd(matrix)
    assert_allclose(squares, values[:n_vectors] ** 2)
    assert_allclose(np.abs(vectors), np.abs(expected[:, :n_vectors]), atol=1e-8)


@pytest.mark.parametrize("rest", [0.0, 0.5, 0.99])
@pytest.mark.parametrize("n_copies", [3, 8, 12])
def test_every_copy_of_a_repeated_eigenvalue_is_found(n_copies, rest):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(410, 30)))[0]
    values = np.r_[np.ones(n_copies), rest * 0.5 ** np.arange(30 - n_copies)]
    gram = basis * values @ basis.T
    squares, vectors = leading_eigenpairs(gram, 8)
    assert_allclose(squares, values[:8], atol=1e-12)
    assert_allclose(vectors.T @ vectors, np.eye(8), atol=1e-7)
    assert_allclose(gram @ vectors, vectors * squares, atol=1e-6)


def test_a_random_start_on_integers_gives_the_float_result():
    counts = np.random.default_rng(0).integers(0, 9, (6, 5, 4))
    options = {"rank": [2, 2, 2], "init": "random", "random_state": 0}
    assert_close(fast.tucker(counts, **options).core, decomposition.tucker(1.0 * counts, **options).core)


@pytest.mark.parametrize("decay", [1, 0.8])
@pytest.mark.parametrize("ranks", [(20, 20), (20, 7)])
def test_float32_sweeps_on_flat_and_on_falling_spectra(decay, ranks):
    sizes = 1e-9 * decay ** np.arange(70)[:, None, None]
    tensor = (sizes * np.random.default_rng(0).normal(size=(70, 60, 9))).astype(np.float32)
    options = {"rank": ranks, "modes": [0, 1], "n_iter_max": 2}
    (core, factors), errors = fast.partial_tucker(tensor, **options)
    (_, expected), expected_errors = decomposition.partial_tucker(tensor.astype(float), **options)
    assert core.dtype == np.float32
    assert_close(np.array(errors), np.array(expected_errors), 1e-4)
    for own, other in zip(factors, expected, strict=True):
        assert_close(own @ own.T, other @ other.T, 1e-3)
