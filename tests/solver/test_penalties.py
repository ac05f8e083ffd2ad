"""Each penalty beside its definition."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from mtc_fast.solver.penalties import curvature, laplacian, random_walk

FACTOR = np.random.default_rng(0).random((4, 2))
GRAPH = scipy.sparse.csr_array([[0, 2.0, 0, 1], [2, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]])


def test_curvature_needs_three_rows_and_a_weight():
    assert curvature(2, 1.0) is curvature(3, 0) is None
    assert_allclose(curvature(3, 0.5).roughness(FACTOR[:3]), 0.5 * np.diff(FACTOR[:3], 2, axis=0)[0] ** 2)
    assert curvature(3, 0.5).bound == 4


def test_a_random_walk_compares_each_row_with_its_grown_lag():
    assert random_walk(np.full(4, -1), 1.0, 1.0) is None
    expected = (FACTOR[2] - 1.5**2 * FACTOR[0]) ** 2 + (FACTOR[3] - 1.5 * FACTOR[2]) ** 2
    assert_allclose(random_walk(np.array([-1, -1, 0, 2]), 1.5, 3.0).roughness(FACTOR), 3 * expected)


def test_neighbours_are_compared_per_unit_of_size_and_weigh_as_the_smaller():
    sizes = np.array([4.0, 2, 9, 8])
    unit = FACTOR / sizes[:, None]
    expected = 2 * 2 * (unit[0] - unit[1]) ** 2 + 1 * 4 * (unit[0] - unit[3]) ** 2
    assert_allclose(laplacian(GRAPH, 0.5, sizes).roughness(FACTOR), 0.5 * expected)


@pytest.mark.parametrize(("graph", "weight"), [(None, 1), (GRAPH, 0), (scipy.sparse.csr_array((4, 4)), 1)])
def test_no_links_or_no_weight_give_no_penalty(graph, weight):
    assert laplacian(graph, weight) is None
