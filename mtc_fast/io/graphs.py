"""Graphs of neighbouring locations."""

import csv
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mtc_fast._streams import opened
from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.errors import InputError, warn
from mtc_fast.io.sources.text import line_blocks
from mtc_fast.io.values.spellings import same_text

_FORMS = "an edge list (a file, a frame or pairs of labels) or a square SciPy sparse matrix"


@dataclass(frozen=True)
class Graph:
    """Weighted edges between labels, which need not all be locations."""

    labels: tuple[str, ...]
    ends: Ints  # (2, edge): the two ends of each edge, as positions in `labels`
    weights: Floats

    def adjacency(self, locations: tuple[str, ...]) -> Sparse:
        """Return the symmetric adjacency matrix over ``locations``, without self-loops."""
        positions = {same_text(label): n for n, label in enumerate(locations)}
        ends = np.array([positions.get(same_text(label), -1) for label in self.labels], np.int64)[self.ends]
        kept = (ends >= 0).all(axis=0) & (ends[0] != ends[1])
        size = len(locations)
        pairs, firsts = np.unique(ends.min(axis=0)[kept] * size + ends.max(axis=0)[kept], return_index=True)
        upper = scipy.sparse.csr_array((self.weights[kept][firsts], np.divmod(pairs, size)), (size, size))
        return upper + upper.T

    def check_labels(self, locations: tuple[str, ...]) -> None:
        """Warn of locations that the graph lacks, and refuse a graph that lacks them all."""
        labels = set(map(same_text, self.labels))
        locations = tuple(map(same_text, locations))
        absent = [label for label in locations if label not in labels]
        extra = labels - set(locations)
        if not absent:
            return
        message = (
            f"{len(absent):,} of {len(locations):,} locations are not in the graph, such as {absent[0]!r}, "
            f"and {len(extra):,} of its labels are not locations."
        )
        twins = {label.lstrip("0"): label for label in sorted(extra)}
        if twin := next((label for label in absent if label.lstrip("0") in twins), None):
            message += (
                f" Leading zeros seem to have been stripped: the data has {twin!r} where the graph has "
                f"{twins[twin.lstrip('0')]!r}. Export that column as text."
            )
        if len(absent) == len(locations):
            raise InputError(f"{message} Give a graph with the same labels as the data.")
        warn(message)


def _from_rows(rows: list[list[str]], name: str) -> Graph:
    """Build a graph from the rows of an edge list.

    A row holds two labels and perhaps a weight. In the US Census layout, it holds a name and a code for each end.
    """
    numbered = [(n, [field.strip() for field in row]) for n, row in enumerate(rows, 1) if any(map(str.strip, row))]
    first = numbered[0][1] if numbered else []
    census = len(first) >= 4 and first[1].isdigit() and first[3].isdigit() and not first[0].isdigit()
    weighted = not census and any(len(row) > 2 and row[2][:1] in set("0123456789.-") for _, row in numbered)
    labels: dict[str, int] = {}
    ends = []
    weights = []
    county = ""
    for n, row in numbered:
        if census and len(row) >= 4:
            county = row[1] or county  # the 2010 file names a county only on its first line
            row = [county, row[3]]
        try:
            weight = float(row[2]) if weighted and len(row) > 2 and row[2] else 1.0
        except ValueError:
            weight = np.nan
        if not (len(row) >= 2 and row[0] and row[1] and 0 <= weight < np.inf):
            raise InputError(
                f"Cannot read row {n} of {name} as an edge. Give two labels, and perhaps a weight of 0 or more."
            )
        ends.append([labels.setdefault(label, len(labels)) for label in row[:2]])
        weights.append(weight)
    if not ends:
        raise InputError(f"There are no edges in {name}. Give one pair of neighbours in each row, or no graph.")
    return Graph(tuple(labels), np.array(ends, np.int64).T, np.array(weights))


def _read_rows(path: Path) -> list[list[str]]:
    with opened(path, path) as stream:
        lines = b"".join(line_blocks(stream.file, path, None, [])).decode().splitlines()
    separator = max("\t|;,", key=lambda mark: sum(mark in line for line in lines[:50]))
    try:
        return list(csv.reader(lines, delimiter=separator))
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as an edge list: {error}. Check its quotes.") from None


def _from_matrix(matrix: Sparse, locations: tuple[str, ...]) -> Graph:
    if matrix.shape != (len(locations),) * 2:
        raise InputError(
            f"The graph has shape {matrix.shape}, but needs a row and a column for each of {len(locations)} locations."
        )
    edges = scipy.sparse.csr_array(matrix, dtype=np.float64).tocoo()
    if not ((edges.data >= 0) & (edges.data < np.inf)).all():
        raise InputError("The graph has a negative or infinite weight. Give an adjacency matrix, not a Laplacian.")
    kept = edges.data > 0
    return Graph(locations, np.stack(edges.coords).astype(np.int64)[:, kept], edges.data[kept])


def _is_matrix(graph: Any, n_locations: int) -> bool:
    """Tell whether an array or a nested list is an adjacency matrix, as opposed to an edge list.

    Three weighted edges make a square array too, but it is not symmetric and has no diagonal of zeros.
    """
    if isinstance(graph, list) and all(isinstance(row, list) and len(row) == n_locations for row in graph):
        graph = np.array(graph)
    if not (isinstance(graph, np.ndarray) and graph.ndim == 2 and graph.dtype.kind in "biuf"):
        return False
    is_square = graph.shape == (n_locations, n_locations)
    return graph.shape[1] > 3 or (is_square and (np.array_equal(graph, graph.T) or not graph.diagonal().any()))


def read_graph(graph: Any, locations: tuple[str, ...]) -> Graph:
    """Read a graph from a file, a frame, pairs of labels or an adjacency matrix.

    A matrix is taken to be in the order of ``locations``.
    """
    if isinstance(graph, Graph):
        return graph
    if scipy.sparse.issparse(graph):
        return _from_matrix(graph, locations)
    if isinstance(graph, str | os.PathLike):
        rows = _read_rows(Path(graph))
        # A title or a header shares no field with the locations, or with any other row.
        uses = Counter(field.strip() for row in rows for field in row) + Counter(locations)
        first = next((n for n, row in enumerate(rows) if any(uses[f.strip()] > 1 for f in row if f.strip())), 0)
        rows[:first] = [[]] * first
        result = _from_rows(rows, str(graph))
    else:
        if hasattr(graph, "columns"):
            graph = graph.iter_rows() if hasattr(graph, "iter_rows") else graph.itertuples(index=False)
        try:
            if _is_matrix(graph, len(locations)):
                return _from_matrix(np.asarray(graph), locations)
            rows = [[edge] if isinstance(edge, str) else list(map(str, edge)) for edge in graph]
        except TypeError:
            raise InputError(f"The graph must be {_FORMS}, not {type(graph).__name__}.") from None
        result = _from_rows(rows, "the graph")
    result.check_labels(locations)
    return result
