from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.store import matrix, rows
from mtc_fast.counts.store import tiles as dense
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.decompositions import inplace
from mtc_fast.kernels import threads
from mtc_fast.kernels.fold import FALL, SIZE
from mtc_fast.kernels.strided import blend
from mtc_fast.solver.masks import masked_products
from mtc_fast.solver.penalties import random_walk
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.tensors import modes
from tests.helpers import reference
from tests.helpers.counts import rngs

ranks = st.integers(1, 70)
formats = st.sampled_from(["dense", "csf"])
shapes = st.lists(st.integers(1, 7), min_size=2, max_size=5).map(tuple)


@pytest.fixture(scope="module", autouse=True, params=["kernels", "NumPy where small"])
def _either_path(request):
    with pytest.MonkeyPatch.context() as patch:
        thresholds = (dense, "SMALL"), (modes, "SMALL"), (rows, "SMALL"), (matrix, "_SMALL_CELLS")
        for module, name in thresholds * (request.param == "kernels"):
            patch.setattr(module, name, 0)
        yield


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-11 * np.abs(expected).max(initial=1))


def values(rng, shape):
    """Small counts, quarters or any floats, with zeros, negatives and a few that fit no narrow type."""
    array = rng.integers(-3, 40, shape) * (rng.random(shape) < rng.random()) / rng.choice([1, 4, 7])
    return array + (rng.random(shape) < 0.005) * (2.0**40 + 1)


def factors_for(rng, shape, rank):
    return [rng.normal(size=(size, rank)) for size in shape]


@given(rngs, st.integers(1, 90), st.integers(1, 9), st.integers(1, 70), ranks, formats)
def test_both_passes_and_the_column_sums(rng, n_outer, n_inner, n_columns, rank, format):
    array = values(rng, (n_outer * n_inner, n_columns))
    chosen = rng.permutation(n_columns)[: rng.integers(1, n_columns + 1)]
    matrix = pack_array(array, format).select(chosen)
    array = array[:, chosen]
    outer, inner, columns = factors_for(rng, (n_outer, n_inner, chosen.size), rank)
    close(matrix.multiply(columns), array @ columns)
    close(matrix.multiply_transposed(outer, inner), array.T @ reference.khatri_rao([outer, inner]))
    weights = rng.random(len(array))
    groups = rng.integers(-1, 3, chosen.size)
    close(matrix.column_squares(weights), weights @ array**2)
    close(matrix.sum_columns(groups, 3), (groups == np.arange(3)[:, None]) @ array.T)
    assert_array_equal(matrix.to_sparse().toarray(), array)
    close(matrix.sum_columns(groups, 3, SIZE), (groups == np.arange(3)[:, None]) @ np.abs(array).T)
    close(matrix.sum_columns(groups, 3, FALL), (groups == np.arange(3)[:, None]) @ -array.clip(max=0).T)
    tiles = np.zeros((-(-len(array) // 16), chosen.size, 16), np.float32)
    matrix.add_tiles(np.arange(chosen.size), 0, tiles)
    assert_allclose(tiles.swapaxes(1, 2).reshape(-1, chosen.size)[: len(array)], array, rtol=1e-6)
    groups = rng.integers(-1, 3, len(array))
    close(matrix.sum_rows(groups, 3), (groups == np.arange(3)[:, None]) @ array)


@given(rngs, st.integers(1, 90), st.integers(1, 9), st.integers(1, 70), ranks, formats)
def test_both_passes_in_single_precision(rng, n_outer, n_inner, n_columns, rank, format):
    array = rng.poisson(2, (n_outer * n_inner, n_columns)) / rng.choice([1, 7])
    outer, inner, columns = (rng.random((size, rank), np.float32) for size in (n_outer, n_inner, n_columns))
    matrix = pack_array(array, format)
    assert_allclose(matrix.multiply(columns), array @ columns, rtol=1e-5)
    assert_allclose(matrix.multiply_transposed(outer, inner), array.T @ reference.khatri_rao([outer, inner]), rtol=1e-5)


@given(rngs, st.integers(1, 9), st.sampled_from([(7, 5), (70, 50)]), st.sampled_from([0, 0.005, 0.4]))
def test_products_over_a_mask(rng, rank, shape, share_of_holes):
    mask = reference.arrived(*shape) & (rng.random(shape) >= share_of_holes)
    mask[: rng.integers(shape[0] + 1) * rng.integers(2)] = False
    for each in (mask, mask.T, ~mask):
        left, right = factors_for(rng, [each.shape[1]] * 2, rank)
        close(masked_products(left, right, each), np.einsum("ij,jr,js->irs", each, left, right))


@pytest.mark.parametrize("format", ["dense", "csf"])
@pytest.mark.parametrize("shape", [(700, 5, 30, 9), (3, 2, 900, 40)])
def test_products_in_many_blocks(shape, format):
    rng = np.random.default_rng(0)
    tensor = rng.poisson(2, shape)
    factors = factors_for(rng, shape, 27)
    prepared = mtc.prepare(tensor, format)
    for mode in range(4):
        close(mtc.mttkrp(prepared, factors, mode), reference.mttkrp(tensor, factors, mode))


@given(rngs, formats)
def test_appending_keeps_every_value_in_few_parts(rng, format):
    blocks = [rng.poisson(3, (20, 3)) for _ in range(40)]
    matrix = pack_array(blocks[0], format)
    for block in blocks[1:]:
        matrix = matrix.append(pack_array(block, format))
    assert_array_equal(matrix.to_sparse().toarray(), np.hstack(blocks))
    assert len(matrix.parts) <= 6


@given(rngs, ranks)
def test_fused_imputation(rng, rank):
    unknown = rng.random((35, 11)) < 0.3
    outer, inner, columns, factor = factors_for(rng, (7, 5, 11, 11), rank)
    out = np.zeros((35, rank))
    cells = SparseRows.from_sparse(scipy.sparse.csr_array(unknown)).impute(outer, inner, columns, factor, out)
    expected = reference.full([outer, inner, columns]).reshape(35, 11) * unknown
    close(cells.to_sparse().toarray(), expected)
    close(out, expected @ factor)


@given(rngs, shapes, ranks)
def test_reconstruction(rng, shape, rank):
    factors = factors_for(rng, shape, rank)
    mask = rng.random(shape) < 0.5
    weights = rng.random(rank)
    close(mtc.reconstruct(factors, mask, weights), reference.full([factors[0] * weights, *factors[1:]])[mask])


@given(rngs, st.integers(1, 6))
def test_coordinate_descent(rng, rank):
    roots = rng.normal(size=(8, rank + 2, rank))
    weights = rng.random(8) + 0.1
    strength = rng.random(rank)
    walk = random_walk(np.arange(8) - 2, 1.1, 0.7)
    steps = np.eye(8)[2:] - 1.1**2 * np.eye(8)[:-2]
    block = Quadratic(roots.swapaxes(1, 2) @ roots, rng.normal(size=(8, rank)), weights, walk, strength)
    start = rng.random((8, rank))
    penalty = 0.7 * steps.T @ steps
    close(walk.times(start), penalty @ start)
    expected = start.copy()
    for i, r in 2 * list(np.ndindex(8, rank)):
        slope = weights[i] * (block.grams[i, r] @ expected[i] - block.target[i, r])
        slope += strength[r] * penalty[i] @ expected[:, r]
        curvature = weights[i] * block.grams[i, r, r] + strength[r] * penalty[i, i]
        expected[i, r] = max(0, expected[i, r] - slope / curvature)
    close(minimise(block, start, 2), expected)


@given(rngs, shapes, ranks, st.sampled_from(["C", "F", "strided", "coo", "dense", "csf"]))
def test_mttkrp_of_any_order_and_form(rng, shape, rank, form):
    array = values(rng, shape)
    factors = factors_for(rng, shape, rank)
    tensor = {
        "C": lambda: array,
        "F": lambda: np.asfortranarray(array),
        "strided": lambda: np.repeat(array, 2, axis=-1)[..., ::2],
        "coo": lambda: scipy.sparse.coo_array(array),
    }.get(form, lambda: mtc.prepare(array, form))()
    for mode in range(len(shape)):
        close(mtc.mttkrp(tensor, factors, mode), reference.mttkrp(array, factors, mode))


@settings(max_examples=100)
@given(rngs, st.lists(st.sampled_from([1, 2, 3, 9, 37, 700]), min_size=2, max_size=4), ranks, st.sampled_from("fd"))
def test_sweeps_over_a_callers_read_only_array_in_many_blocks(rng, shape, rank, dtype):
    assume(np.prod(shape) < 300_000)
    array = rng.normal(size=shape).astype(dtype).transpose(rng.permutation(len(shape)))
    array.flags.writeable = False
    modes = rng.permutation(array.ndim)[: rng.integers(1, array.ndim + 1)].tolist()
    with patch.object(inplace, "_SMALL_PASS", rng.choice([0, 0, 10**9])):
        products = inplace.InPlace.of(array, modes).products(rank)
        factors = factors_for(rng, array.shape, rank)
    with patch.object(threads, "_BLOCK_WORK", 20_000):
        for mode in 2 * modes:
            expected = reference.mttkrp(array, factors, mode)
            tolerance = 1e4 * np.finfo(dtype).eps * np.abs(expected).max()
            assert_allclose(products.mttkrp(factors, mode), expected, atol=tolerance)
            factors[mode] = rng.normal(size=factors[mode].shape)
            products.changed(mode)


@given(rngs, st.booleans())
def test_blending_with_a_model(rng, keep):
    cells, weights, model = rng.random((3, 50))
    before = cells.copy()
    blended = weights * cells + (1 - weights) * model
    close(blend(cells, weights, model, keep), [((blended - model) ** 2).sum(), (blended**2).sum()])
    close(cells, blended if keep else before)


def test_sparse_forms_with_duplicates_and_very_long_modes(tmp_path):
    import pyttb
    import sparse

    rng = np.random.default_rng(0)
    shape = (300_000, 200_000, 9000)
    coords = np.tile(rng.integers(0, shape, (200, 3)), (2, 1))
    data = rng.normal(size=400)
    coords[-1] = np.array(shape) - 1
    np.savetxt(tmp_path / "x.tns", np.column_stack([coords + 1, data]), "%d %d %d %.17g")
    factors = factors_for(rng, shape, 3)
    forms = scipy.sparse.coo_array((data, coords.T), shape), sparse.COO(coords.T, data, shape), tmp_path / "x.tns"
    for mode in range(3):
        expected = np.zeros((shape[mode], 3))
        rows = [factor[index] for factor, index in zip(factors, coords.T, strict=True)]
        np.add.at(expected, coords[:, mode], data[:, None] * np.prod(reference.without(rows, mode), axis=0))
        for tensor in (*forms, pyttb.sptensor(coords, data[:, None], shape)):
            close(mtc.mttkrp(tensor, factors, mode), expected)


def test_storage_follows_the_density():
    cells = np.random.default_rng(0).random((50, 40, 30))
    assert [mtc.prepare(cells < share).format for share in (0.04, 0.5)] == ["csf", "dense"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mtc.mttkrp(np.ones((2, 3)), [None, np.ones((4, 1))], 0), "has 4 rows"),
        (lambda: mtc.mttkrp(np.ones((2, 3)), [np.ones((2, 1))] * 2, 2), "mode must be below"),
        (lambda: mtc.reconstruct([np.ones((2, 1))] * 2, ([0], [2])), "outside mode 1"),
        (lambda: mtc.reconstruct([np.ones((2, 1))] * 2, ([-1], [0])), "outside mode 0"),
        (lambda: mtc.prepare([[1, np.inf]]), "infinity"),
        (lambda: mtc.prepare(np.ones(3)), "two or more modes"),
        (lambda: mtc.nonnegative_cp(np.ones((2, 2)), 1, np.ones(2)), "mask has shape"),
    ],
)
def test_nothing_unchecked_reaches_a_kernel(call, message):
    with pytest.raises(mtc.InputError, match=message):
        call()


@given(rngs, st.sampled_from(["dense", "csf"]))
def test_cells_are_read_and_replaced(rng, format):
    expected = rng.poisson(0.5, (20, 9)) * 1.0
    kept = rng.permutation(9)[:7]
    packed = pack_array(expected, format).select(kept)
    expected = expected[:, kept]
    for _ in range(3):
        cells = np.nonzero(rng.random(expected.shape) < 0.2)
        values = rng.poisson(1, expected.shape) / 2
        assert_array_equal(packed.at(*cells), expected[cells])
        packed = packed.replaced(*cells, values[cells])
        expected[cells] = values[cells]
    assert_array_equal(packed.to_sparse().toarray(), expected)
    assert packed.cells()[2].size == np.count_nonzero(expected)
