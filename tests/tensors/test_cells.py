"""A caller's tensor as cells, and the arrays and grids that hold it."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import sparse
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.tensors import aligned, modes
from mtc_fast.tensors.cells import as_cells, checked_index, rows_of, warn_unless_finite


@pytest.mark.parametrize(
    ("tensor", "message"),
    [
        (sparse.COO.from_numpy(np.eye(2), fill_value=1), "fill value must be 0, not 1"),
        (SimpleNamespace(shape=(2, 2), subs=np.eye(2, dtype=int), vals=np.ones(3)), "has 2 cells but 3 values"),
        ([["a", "b"]], "The tensor must hold real numbers"),
        (np.array([[1, "b"]], object), "The tensor must be an array of real numbers"),
    ],
)
def test_a_tensor_that_cannot_be_read_is_refused(tensor, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.prepare(tensor)


def test_a_negative_narrow_index_is_outside_even_a_vast_mode():
    with pytest.raises(mtc.InputError, match="Index -1 lies outside mode 0"):
        checked_index([np.array([-1], np.int32)], (2**40,))


@pytest.mark.parametrize("order", "CF")
def test_some_rows_of_an_unfolding(order):
    array = np.arange(24).reshape(2, 3, 4)
    assert_array_equal(rows_of(np.array(array, order=order), 2, slice(2, 5)), array.reshape(6, 4)[2:5])


@pytest.mark.parametrize(("value", "n_warnings"), [(1.0, 0), (np.inf, 1), (np.nan, 1), (complex(np.nan), 1)])
def test_only_values_that_are_not_finite_are_warned_of(value, n_warnings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_unless_finite(np.array([1, value]))
    assert len(caught) == n_warnings


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n_columns", "width"), [(1, 4), (4, 4), (5, 8), (7, 8)])
def test_padding_is_zero_and_aligned_with_a_line_to_spare(n_columns, width, dtype):
    out = aligned.padded(np.ones((3, n_columns)), 4, dtype)
    assert_array_equal(out, [[1] * n_columns + [0] * (width - n_columns)] * 3)
    assert (out.dtype, aligned.address(out) % 64, aligned.has_spare_line(out)) == (dtype, 0, True)


def test_a_spare_line_is_64_bytes_of_the_same_allocation():
    whole = np.zeros(20)
    views = whole, whole[:12], whole[:13], whole[5:13]
    assert [aligned.has_spare_line(each) for each in views] == [False, True, False, False]


@pytest.mark.parametrize(("shape", "split"), [((100, 5, 4), 1), ((4, 5, 100), 2), ((3, 3, 3, 3), 2), ((2, 9), 1)])
def test_the_unfolding_is_the_squarest(shape, split):
    assert modes.balanced_split(shape) == split


def test_runs_cover_each_row_once(monkeypatch):
    monkeypatch.setattr(modes, "RUN_ENTRIES", 6)
    runs = modes.in_runs(np.zeros((7, 2)), lambda rows, run: (rows.start, rows.stop, len(run)))
    assert runs == [(0, 3, 3), (3, 6, 3), (6, 7, 1)]


def test_chosen_combinations_pair_into_their_products():
    chosen = modes.Coordinates((2, 2), np.array([[0, 1, 1], [1, 0, 1]]))
    outer, inner = chosen.pair([np.array([[2.0], [3.0]]), np.array([[5.0], [7.0]])])
    assert_array_equal(outer * inner, [[14], [15], [21]])


@pytest.mark.parametrize(
    ("data", "shape", "first"),
    [
        (b"2 3 1\n4 2 1\n", (4, 3), [1, 2]),
        (b"2 3 1\n4 0 1\n", (5, 4), [2, 3]),
        ("2 3 1\n4 2 1\n".encode("utf-16"), (4, 3), [1, 2]),
        ("\ufeff2 3 1\n4 2 1\n".encode("utf-16-be"), (4, 3), [1, 2]),
        (b"2 3 1\n" * 12_000 + b"9 1 1\n", (9, 3), [1, 2]),
        (b"2 3 1\n" * 12_000 + b"9  1 1\n", (9, 3), [1, 2]),
        (b"# comment\n" * 7_000 + b"2 3 1\n", (2, 3), [1, 2]),
    ],
    ids=["from 1", "a zero", "UTF-16", "big-endian", "long", "long and irregular", "long comment"],
)
def test_a_file_is_read_to_its_end_with_its_base(tmp_path, data, shape, first):
    (tmp_path / "x.tns").write_bytes(data)
    cells = as_cells(tmp_path / "x.tns")
    assert (cells.shape, [index[0] for index in cells.coords]) == (shape, first)


@pytest.mark.parametrize(
    "text",
    [
        "sptensor indices-start-at-one\n2\n2 2\n1\n0 1 5\n",
        "sptensor indices-start-at-zero\n2\n2 2\n1\n1 2 5\n",
        "sptensor\n2\n2 2\n1\n1 1 1 5\n",
        "sptensor\n2\n2 2\n1\n1 1 5\n2 2 5\n",
    ],
)
def test_cells_that_contradict_the_header_are_refused(tmp_path, text):
    (tmp_path / "x.tns").write_text(text)
    with pytest.raises(mtc.InputError, match=r"declares 1 cells in the shape \(2, 2\).*Export it again"):
        as_cells(tmp_path / "x.tns")
