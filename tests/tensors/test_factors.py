"""The evaluation of a CP model at chosen cells, and the checks of its arguments."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers import reference

FACTORS = [np.arange(1.0, 7).reshape(3, 2), np.arange(2.0, 10).reshape(4, 2)]
FULL = reference.full(FACTORS)
MASK = np.arange(12).reshape(3, 4) % 5 == 0
CELL = [0], [0]


@pytest.mark.parametrize(
    ("factors", "cells", "weights", "message"),
    [
        (iter(FACTORS), CELL, None, "not list_iterator.*give the list of factors"),
        ((np.ones(2), FACTORS), CELL, None, "list of matrices. Of a .weights, factors. pair"),
        ([], CELL, None, r"same number of columns. Their shapes are \[\]"),
        ([FACTORS[0], np.ones((4, 3))], CELL, None, r"shapes are \[\(3, 2\), \(4, 3\)\]"),
        ([FACTORS[0], np.ones(4)], CELL, None, "Factors must be matrices"),
        ([FACTORS[0], np.ones((0, 2))], CELL, None, "Factors must be matrices"),
        ([FACTORS[0], FACTORS[1] * 1j], CELL, None, "Each factor must hold real numbers, not complex128"),
        ([[[1.0], [1.0, 2.0]], FACTORS[1]], CELL, None, "Each factor must be an array of real numbers"),
        (FACTORS, scipy.sparse.coo_array(MASK), None, "sparse mask as its indices"),
        (FACTORS, MASK.T, None, r"mask has shape \(4, 3\), but the factors describe \(3, 4\)"),
        ([np.ones((2, 1))] * 2, np.eye(2, dtype=int), None, "a mask or indices. Give a boolean mask"),
        (FACTORS, (np.ma.array([0, 1], mask=[0, 1]), [0, 1]), None, "indices are masked"),
        (FACTORS, np.ma.array([[0], [1]], mask=[[0], [1]]), None, "indices are masked"),
        (FACTORS, ([0, 1], [0]), None, "Give 2 equally long arrays"),
        (FACTORS, ([0], [0], [0]), None, "Give 2 equally long arrays"),
        (FACTORS, ([0], [0.5]), None, "whole-number indices"),
        (FACTORS, ([[0]], [[0]]), None, "whole-number indices"),
        (FACTORS, ([0, 1], [0, 4]), None, "Index 4 lies outside mode 1, which runs from 0 to 3"),
        (FACTORS, ([2, -1], [0, 0]), None, "Index -1 lies outside mode 0, which runs from 0 to 2"),
        (FACTORS, CELL, [1, 2, 3], r"each of the 2 components, not shape \(3,\)"),
        (FACTORS, CELL, [1], r"each of the 2 components, not shape \(1,\)"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(factors, cells, weights, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.reconstruct(factors, cells, weights)


@pytest.mark.parametrize(
    "cells",
    [MASK, MASK * 1, MASK * 1.0, np.array(np.nonzero(MASK), np.uint8), np.ma.array(np.ones((3, 4), bool), mask=~MASK)],
)
def test_each_form_of_the_cells_gives_their_values_in_c_order(cells):
    assert_array_equal(mtc.reconstruct(FACTORS, cells), FULL[MASK])


def test_indices_that_have_the_tensors_shape_are_not_a_mask():
    factors = [FACTORS[0][:2], FACTORS[1][:3]]
    assert_array_equal(mtc.reconstruct(factors, np.array([[0, 1, 1], [2, 0, 1]])), FULL[[0, 1, 1], [2, 0, 1]])


def test_weights_scale_each_component_once_and_change_no_factor():
    factors = [each.astype(object) for each in FACTORS]
    assert_allclose(mtc.reconstruct(factors, MASK, [2, 3]), (FACTORS[0] * [2, 3] @ FACTORS[1].T)[MASK])
    assert_array_equal(factors[0], FACTORS[0])


def test_no_cells_have_no_values():
    assert mtc.reconstruct(FACTORS, ([], [])).shape == (0,)
