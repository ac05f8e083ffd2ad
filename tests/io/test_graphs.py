"""Graphs of neighbouring locations."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.io.graphs import read_graph
from tests.helpers.counts import poisson

PLACES = ("a", "b", "c", "d")
WEIGHTS = np.array([[0, 2.5, 0, 0], [2.5, 0, 0.5, 0], [0, 0.5, 0, 1], [0, 0, 1, 0]])
EDGES = [("a", "b", 2.5), ("c", "b", 0.5), ("c", "d")]


@pytest.mark.parametrize("graph", [EDGES, WEIGHTS, WEIGHTS.tolist(), scipy.sparse.csr_array(WEIGHTS)])
def test_each_form_keeps_its_weights(graph):
    assert_array_equal(read_graph(graph, PLACES).adjacency(PLACES).toarray(), WEIGHTS)


def test_so_does_a_file(file):
    graph = read_graph(file("from;to;weight\na;b;2.5\nc;b;0.5\nc;d;\n"), PLACES)
    assert_array_equal(graph.adjacency(PLACES).toarray(), WEIGHTS)


@pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")
def test_the_heavier_edge_draws_its_ends_closer():
    reports = mtc.Reports.from_array(poisson([0.5, 0.3, 0.2])[:4], locations=PLACES)

    def distance(weights):
        edges = [("a", "b", weights[0]), ("c", "d", weights[1])]
        rows = mtc.MTC(1, edges, graph_weight=0.5).fit(reports).factors_.location[:, 0]
        return abs(rows[0] - rows[1]) / rows.sum()

    assert distance([10, 0.1]) < distance([0.1, 10]) / 2
