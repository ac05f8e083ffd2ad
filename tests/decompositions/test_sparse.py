"""The sparse engine beside slow sums over its cells, on awkward orders, shapes and skews."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.decompositions.sparse import sorted as sorted_module
from mtc_fast.decompositions.sparse.building import unfolding
from mtc_fast.decompositions.sparse.tensor import SparseTensor
from mtc_fast.kernels import threads
from mtc_fast.tensors.cells import Cells, as_cells
from tests.helpers import reference
from tests.helpers.counts import rngs

shapes = st.lists(st.sampled_from([1, 2, 3, 7, 40, 900]), min_size=2, max_size=8).map(tuple)


@pytest.fixture(autouse=True, scope="module")
def many_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "_BLOCK_WORK", 20_000)
        patch.setattr(sorted_module, "RUN_ENTRIES", 1000)
        yield


def drawn(rng, shape):
    """Skewed cells with repeats, along fibres of any length, with counts or any floats."""
    n_fibres = rng.choice([0, 1, 30, 100])
    length = rng.choice([1, 3, 60])
    coords = [(size * rng.random(n_fibres) ** rng.choice([1, 6])).astype(int).repeat(length) for size in shape]
    leaf = rng.integers(len(shape))
    coords[leaf] = rng.integers(0, shape[leaf], n_fibres * length)
    return Cells(shape, coords, rng.integers(-2, 9, n_fibres * length) / rng.choice([1, 7]))


def khatri_rao_rows(cells, factors, mode):
    return np.prod(reference.without([f[index] for f, index in zip(factors, cells.coords, strict=True)], mode), axis=0)


def row_sums(cells, mode, terms):
    out = np.zeros((cells.shape[mode], *terms.shape[1:]))
    np.add.at(out, cells.coords[mode], terms)
    return out


def distinct(cells):
    coords, positions = np.unique(cells.coords, axis=1, return_inverse=True)
    return Cells(cells.shape, list(coords), np.bincount(positions.ravel(), cells.values))


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-11 * np.abs(expected).max(initial=1))


@settings(max_examples=150)
@given(rngs, shapes, st.integers(1, 70))
def test_mttkrp_energy_and_cells(rng, shape, rank):
    cells = drawn(rng, shape)
    factors = [rng.normal(size=(size, rank)) for size in shape]
    tensor = SparseTensor.of(cells)
    products = tensor.products(rank)
    for mode in 2 * rng.permutation(len(shape)).tolist():
        expected = row_sums(cells, mode, cells.values[:, None] * khatri_rao_rows(cells, factors, mode))
        close(products.mttkrp(factors, mode), expected)
        factors[mode] = rng.normal(size=factors[mode].shape)
        products.changed(mode)
    close(tensor.energy, (distinct(cells).values ** 2).sum())
    assert tensor.n_cells == distinct(cells).values.size
    assert_array_equal(distinct(tensor.cells()).coords, distinct(cells).coords)
    close(distinct(tensor.cells()).values, distinct(cells).values)


@pytest.mark.parametrize(("length", "spread"), [(50, True), (3000, False)])
def test_long_fibres_are_kept_once_and_threads_change_no_bit(length, spread):
    rng = np.random.default_rng(0)
    shape = (6000, length, 7000)
    coords = [rng.integers(0, size, 400).repeat(100) for size in shape]
    coords[0][:15_000] = 5
    coords[1] = rng.integers(0, length, 40_000)
    cells = Cells(shape, coords, rng.random(40_000))
    factors = [rng.random((size, 11)) for size in shape]
    tensor = SparseTensor.of(cells)
    assert tensor.storage.leaves is not None
    assert (tensor.storage.orders[0] is None) == spread
    for mode in range(3):
        with threads.threads(1):
            alone = SparseTensor.of(cells).mttkrp(factors, mode)
        assert_array_equal(tensor.mttkrp(factors, mode), alone)
        close(alone, row_sums(cells, mode, cells.values[:, None] * khatri_rao_rows(cells, factors, mode)))


@given(rngs, shapes, st.integers(1, 40), st.integers(0, 3))
def test_poisson_updates(rng, shape, rank, n_updates):
    check_poisson_updates(drawn(rng, shape), [rng.random((size, rank)) for size in shape], n_updates)


def test_poisson_updates_of_a_row_with_more_cells_than_are_kept():
    rng = np.random.default_rng(0)
    shape = (2, 150, 150)
    cells = Cells(shape, tuple(np.indices(shape).reshape(3, -1)), rng.random(45_000))
    check_poisson_updates(cells, [rng.random((size, 32)) for size in shape], 2)


def check_poisson_updates(cells, factors, n_updates):
    products = SparseTensor.of(cells, merge=False, fibres=False).products(factors[0].shape[1])
    for mode, factor in enumerate(factors):
        rows = khatri_rao_rows(cells, factors, mode)
        violations = []
        for step in range(3):
            model = np.maximum((rows * factor[cells.coords[mode]]).sum(axis=1), 0.05)
            ascent = row_sums(cells, mode, (cells.values / model)[:, None] * rows)
            violations.append(np.abs(np.minimum(factor, 1 - ascent)).max())
            factor = factor * ascent if step < n_updates else factor
        found = products.poisson_updates(factors, mode, 3, n_updates, 0.05)
        for ours, expected in zip(found, (factor, ascent, np.array(violations)), strict=True):
            close(ours, expected)


@given(rngs, shapes, st.integers(1, 19))
def test_each_rows_normal_equations(rng, shape, rank):
    cells = drawn(rng, shape)
    factors = [rng.random((size, rank)) for size in shape]
    products = SparseTensor.of(cells, merge=False, fibres=False).products(rank)
    cells = distinct(cells)
    for mode in range(len(shape)):
        grams, targets = zip(*products.normal_equations(factors, mode, lambda _, *both: both), strict=True)
        rows = khatri_rao_rows(cells, factors, mode)
        close(np.concatenate(grams), row_sums(cells, mode, rows[:, :, None] * rows[:, None]))
        close(np.concatenate(targets), row_sums(cells, mode, cells.values[:, None] * rows))


@pytest.mark.parametrize("mode", range(3))
def test_an_unfolding_has_the_gram_matrix_of_the_dense_one(mode):
    array = np.random.default_rng(0).poisson(0.2, (5, 6, 7)) / 3
    matrix = unfolding(as_cells(scipy.sparse.coo_array(array)), mode)
    dense = reference.unfold(array, mode)
    close((matrix @ matrix.T).toarray(), dense @ dense.T)


def test_a_prepared_tensor_is_as_small_as_its_cells_whatever_its_shape():
    tensor = scipy.sparse.coo_array(([1.0, 2.0], ([0, 9_999_999], [1, 0], [5, 6])), (10_000_000, 2, 9))
    assert SparseTensor.of(as_cells(tensor)).nbytes < 200
    assert mtc.mttkrp(tensor, [None, np.ones((2, 1)), np.ones((9, 1))], 0)[[0, 1, -1], 0].tolist() == [1, 0, 2]
