"""Sparse counts are held, and saved, in the narrowest types that lose nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.kernels.fold import SIZE


@pytest.mark.parametrize(
    ("odd_one", "bytes_a_cell"), [(32767, 4), (-32768, 4), (32768, 6), (0.5, 6), (2**24 + 1, 10), (0.1, 10)]
)
def test_one_value_decides_the_width_and_none_changes(odd_one, bytes_a_cell):
    array = np.ones((10, 2000))
    array[3, 7] = odd_one
    matrix = pack_array(array, "csf")
    assert matrix.__sizeof__() // array.size == bytes_a_cell
    assert_array_equal(matrix.times(-np.ones(10)).to_sparse().toarray(), -array)
    assert_array_equal(matrix.sum_columns(np.arange(2000), 2000, SIZE), np.abs(array).T)
    assert matrix.column_squares()[7] == pytest.approx(9 + odd_one**2)
    assert matrix.cells()[2].dtype == np.float64


@pytest.mark.parametrize("n_columns", [32767, 32768, 70_000])
def test_the_last_of_many_columns_is_found(n_columns):
    array = np.arange(n_columns)[None] % 7 + 1
    assert_array_equal(pack_array(array, "csf").read(np.array([n_columns - 1, 5])), array.T[[-1, 5]])


def test_a_range_of_columns_is_summed_whatever_order_its_cells_came_in():
    columns = np.array([4, 0, 3, 1, 2])
    cells = SparseRows.from_cells(np.zeros(5, int), columns, 10.0**columns, (1, 5))
    out = np.zeros((1, 1))
    cells.select(np.array([3, 2])).add_columns(np.zeros(2, int), SIZE, out)
    assert out.item() == 1100


def test_a_sparse_count_takes_about_four_bytes_in_a_model_file(tmp_path):
    counts = np.random.default_rng(0).poisson(0.1, (20, 5, 300, 10))
    model = mtc.Naive().fit(mtc.Reports.from_array(counts))
    model.save(tmp_path / "m.mtc")
    cells = model.reports_.to_array()
    assert (tmp_path / "m.mtc").stat().st_size < 4 * np.count_nonzero(counts) + 16 * counts[0, 0].size + 5000
    assert_array_equal(mtc.load(tmp_path / "m.mtc").reports_.to_array(), cells)
