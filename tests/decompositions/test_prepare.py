"""The storage that `prepare` chooses, and what it and `mttkrp` refuse."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.decompositions.prepared import unwrap
from mtc_fast.decompositions.sparse import building
from mtc_fast.tensors.cells import to_array
from tests.helpers import reference


def one_cell(value, shape):
    return scipy.sparse.coo_array(([value], [[0]] * len(shape)), shape)


@pytest.mark.parametrize(
    ("tensor", "format", "message"),
    [
        (one_cell(np.nan, (9, 9)), "csf", "NaN or infinity. Replace them"),
        (np.array([[0.1, np.inf]]), "auto", "NaN or infinity. Replace them"),
        (np.append(np.ones(399), np.nan).reshape(20, 20), "auto", "NaN or infinity. Replace them"),
        (one_cell(1.0, (10**6,) * 3), "dense", "too large for dense storage. Use format='csf'"),
        (one_cell(1.0, (2**31, 2)), "csf", "of length 1 to 2,147,483,647"),
        (np.ones((2, 0)), "auto", r"Its shape is \(2, 0\)"),
        (np.ma.array(np.ones((2, 2)), mask=np.eye(2)), "auto", "masked cells. Fill them first"),
        (np.ones((2, 2)), "coo", "format"),
    ],
)
def test_a_tensor_that_cannot_be_stored_is_refused(tensor, format, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.prepare(tensor, format)


def test_a_prepared_tensor_keeps_its_format():
    prepared = mtc.prepare(np.ones((2, 2)), "csf")
    assert mtc.prepare(prepared) is mtc.prepare(prepared, "csf") is prepared
    with pytest.raises(mtc.InputError, match=r"already packed as csf. Prepare the original"):
        mtc.prepare(prepared, "dense")


def test_the_limit_on_sparse_cells_is_inclusive(monkeypatch):
    monkeypatch.setattr(building, "_MOST_CELLS", 3)
    assert mtc.prepare(np.eye(3), "csf").shape == (3, 3)
    with pytest.raises(mtc.InputError, match=r"may have 3 cells, not 4. Split it"):
        mtc.prepare(np.eye(4), "csf")


def test_packed_counts_give_back_their_cells():
    counts = np.random.default_rng(0).poisson(2, (5, 4, 3, 2))
    packed = unwrap(mtc.prepare(counts))
    assert_array_equal(to_array(packed.cells()), counts)
    assert packed.energy == (counts**2).sum()


@pytest.mark.parametrize("n_factors", [2, 4])
def test_mttkrp_needs_a_factor_for_each_mode(n_factors):
    with pytest.raises(mtc.InputError, match=f"needs 3 factors, not {n_factors}"):
        mtc.mttkrp(np.ones((2, 2, 2)), [np.ones((2, 1))] * n_factors, 0)


@pytest.mark.parametrize("types", ["fff", "dff", "ffd", "fdf"])
def test_mttkrp_is_in_single_precision_only_if_all_its_inputs_are(types):
    factors = [None, np.ones((3, 1), types[1]), np.ones((4, 1), types[2])]
    assert mtc.mttkrp(np.ones((2, 3, 4), types[0]), factors, 0).dtype.char == ("f" if types == "fff" else "d")


@pytest.mark.parametrize("shape", [(30_000, 3, 4), (3, 4, 30_000), (300, 3, 400)])
def test_mttkrp_of_a_dense_tensor_with_a_long_mode(shape):
    rng = np.random.default_rng(0)
    tensor = rng.random(shape)
    factors = [rng.random((size, 2)) for size in shape]
    for mode in range(3):
        assert_allclose(mtc.mttkrp(tensor, factors, mode), reference.mttkrp(tensor, factors, mode))
