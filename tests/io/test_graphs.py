"""Graphs of neighbouring locations."""

import numpy as np
import pandas as pd
import polars as pl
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


@pytest.mark.parametrize("mark", "\t|;,")
def test_a_title_blank_lines_and_spaces_are_skipped(file, mark):
    content = "Neighbours\nfrom,to,weight\n\n a , b ,2.5\nc,b,.5\nc,d\n".replace(",", mark)
    assert_array_equal(read_graph(file(content), PLACES).adjacency(PLACES).toarray(), WEIGHTS)


def test_loops_strangers_and_later_repeats_are_dropped():
    graph = read_graph([*EDGES, ("b", "a", 9), ("a", "a", 9), ("a", "z", 9), ("z", "b", 9), ("a", "d", 0)], PLACES)
    assert_array_equal(graph.adjacency(PLACES[::-1]).toarray(), WEIGHTS[::-1, ::-1])


def test_the_census_layout_names_a_county_only_on_its_first_line(file):
    places = ("01", "02", "03")
    graph = read_graph(file("A\t01\tA\t01\n\t\tB\t02\nB\t02\tB\t02\n\t\tC\t03\n"), places)
    assert graph.adjacency(places).toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ([[1, 2, 5], [2, 3, 6], [3, 1, 7]], [5, 7, 6]),
        ([[1, 5, 7], [5, 1, 6], [7, 6, 1]], [5, 7, 6]),
        ([[0, 0, 0], [5, 0, 0], [7, 6, 0]], [5, 7, 6]),
        ([(1, 2, "road"), (2, 3, "rail")], [1, 0, 1]),
    ],
)
def test_three_edges_are_told_from_a_matrix(graph, expected):
    places = ("1", "2", "3")
    assert read_graph(graph, places).adjacency(places).toarray()[np.triu_indices(3, 1)].tolist() == expected


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([("a", "b"), ("", ""), ("c",)], "row 3 of the graph as an edge. Give two labels"),
        ([("a", "")], "row 1 of"),
        (["ab"], "row 1 of"),
        ([("a", "b", -1)], "row 1 .* a weight of 0 or more"),
        ([("a", "b", 1), ("b", "c", "x")], "row 2 of"),
        ([("a", "b", 1), ("b", "c", np.inf)], "row 2 of"),
        ([("", "")], "no edges in the graph. Give one pair"),
        ([("x", "y")], "4 of 4 locations are not in the graph.*same labels"),
        (np.ones((4, 5)), r"shape \(4, 5\), but needs .* 4 locations"),
        (-WEIGHTS, "not a Laplacian"),
        (np.full((4, 4), np.inf), "negative or infinite weight"),
        (3, "must be an edge list .* not int"),
    ],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(mtc.InputError, match=message):
        read_graph(graph, PLACES)


def test_a_bad_file_is_refused_by_its_own_row_numbers(file):
    with pytest.raises(mtc.InputError, match="row 3 of"):
        read_graph(file("from,to\na,b\nc\n"), PLACES)
    with pytest.raises(mtc.InputError, match=r"as an edge list: .* Check its quotes"):
        read_graph(file('a,"' + "b" * 140_000), PLACES)


def test_absent_locations_are_counted_and_lost_zeros_are_named():
    message = "2 of 3 locations .* such as 'b', and 1 of its labels .* data has '01' where the graph has '1'"
    with pytest.warns(mtc.DataWarning, match=message):
        read_graph([("a", "1")], ("a", "b", "01"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_gives_its_rows_without_an_index(frame):
    graph = read_graph(frame({"from": list("acc"), "to": list("bbd"), "weight": [2.5, 0.5, 1.0]}), PLACES)
    assert_array_equal(graph.adjacency(PLACES).toarray(), WEIGHTS)
    assert read_graph(graph, PLACES) is graph
