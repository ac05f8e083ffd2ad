"""Gaps and backlogs, through each operation on counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mtc_fast.counts import counts as counts_module
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import CATCH_UP, MERGED, UNKNOWN, Layers, arrival_order
from mtc_fast.counts.pooling import pooled_locations
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.counts.subsets import first_date
from mtc_fast.kernels import threads

U, M, C = UNKNOWN, MERGED, CATCH_UP


def one_date(values, marks, n_features=1):
    """Five dates that are empty but for the second. A row is a series, and a value in a gap is a backlog."""
    values, marks = np.array(values, float), np.array(marks, float)
    layers = np.zeros((3, 5, 4, len(values)))
    layers[:, 1] = (values * (marks == 0)).T, marks.T, (values * (marks != 0)).T
    dates, delays = arrival_order(5, 4)
    return Counts(len(values) // n_features, n_features, 5, 4, Layers.from_arrays(*layers[:, dates, delays]))


def second(counts):
    return counts.to_array()[:, :, 1].reshape(-1, 4)


@pytest.mark.parametrize(
    ("values", "marks", "expected"),
    [
        ([0, 0, 18, 5], [M, M, M, 0], [8, 6, 4, 5]),
        ([7, 0, 10, 5], [0, M, M, 0], [7, 6, 4, 5]),
        ([0, 7, 0, 6], [M, 0, M, M], [np.nan, 7, 4, 2]),
        ([0, 14, 0, 6], [M, M, M, M], [8, 6, 4, 2]),
        ([0, 0, 18, 0], [U, U, C, U], [8, 6, 4, np.nan]),
        ([0, 0, 10, 5], [U, M, M, 0], [np.nan, 6, 4, 5]),
        ([0, 9, 1, 1], [M, U, 0, 0], [np.nan, np.nan, 1, 1]),
    ],
)
def test_a_backlog_is_spread_over_the_gaps_that_it_spans(values, marks, expected):
    counts = one_date([[1] * 4, values], [[0] * 4, marks], n_features=2)
    spread = spread_as_usual(counts, np.array([[1.0, 4], [1, 3], [1, 2], [1, 1]]))
    assert_allclose(second(spread), [[1] * 4, expected])
    assert_allclose(spread.totals, counts.totals)


def test_a_backlog_stays_where_nothing_usually_arrives():
    spread = spread_as_usual(one_date([[0, 8, 1, 1]], [[M, M, 0, 0]]), np.array([[0.0], [0], [1], [1]]))
    assert_array_equal(second(spread), [[np.nan, np.nan, 1, 1]])
    assert spread.totals[1, 0] == 10


def test_a_backlog_catches_up_only_with_earlier_cells_of_its_own_total():
    counts = one_date([[0, 3, 0, 0], [0, 0, 0, 0], [0, 1, 0, 1]], [[U, C, U, 0], [U, 0, 0, 0], [U, C, U, C]])
    series, columns = counts.unknown_cells
    assert sorted(zip(series, counts.columns[1, columns], strict=True)) == [(0, 2), (1, 0)]


@pytest.mark.parametrize("slab_cells", [1, 20, 1000])
def test_every_reading_includes_the_backlogs(monkeypatch, slab_cells):
    monkeypatch.setattr(counts_module, "_SLAB_CELLS", slab_cells)
    values = np.array([[-1, 0, -6, 2], [3, -4, 0, 5]])
    counts = one_date(values, [[0, M, M, 0], [0, 0, U, 0]])
    cells = np.zeros((5, 4, 2))
    cells[1] = values.T
    assert_array_equal(counts.cells(), cells)
    assert_array_equal(counts.falls[1], [6, 4])
    assert_array_equal(counts.release(3), [[0, 0], [0, 0], [-6, 0], [0, 0]])
    assert_array_equal(counts.releases(2), [counts.release(step) for step in (4, 3)])
    assert_array_equal(counts.take(np.array([1, 0])).cells(), cells[..., ::-1])
    assert_array_equal(counts.times(np.array([-1.0, 1.0])).cells(), cells * [-1, 1])
    assert_array_equal(second(counts.repacked()), [[-1, np.nan, np.nan, 2], [3, -4, np.nan, 5]])
    _, read, marks = zip(*counts.slabs(1), strict=True)
    assert_array_equal(np.concatenate(read), cells[1:])
    assert_array_equal(marks[0][0].T, [[0, M, M, 0], [0, 0, U, 0]])


def test_merging_keeps_the_totals_and_the_marks_of_gaps():
    counts = one_date([[3, 0, 0, 5]], [[0, 0, U, 0]])
    columns = np.flatnonzero(counts.columns[0] == 1)[:3]
    merged = counts.merged(np.zeros(3, int), columns)
    assert_array_equal(merged.layers.gaps.read(columns).ravel(), [M, M, U])
    assert_array_equal(merged.layers.backlogs.read(columns).ravel(), [3, 0, 0])
    assert merged.totals[1, 0] == 8


@pytest.mark.parametrize(("scaled", "expected"), [(False, [13, 7, np.nan, np.nan]), (True, [8, 14, np.nan, np.nan])])
def test_a_pooled_cell_is_a_gap_only_if_it_is_one_in_most_members(scaled, expected):
    values = [[99, 0, 99, 0], [7, 0, 0, 0], [1, 0, 0, 4], [2, 3, 0, 0], [3, 4, 5, 6]]
    marks = [[M, U, M, U], [M, U, U, M], [0, U, U, M], [0, 0, M, U], [0, 0, 0, 0]]
    pooled = pooled_locations(BlockedCounts.whole(one_date(values, marks)), np.array([-1, 0, 0, 0, 0]), scaled=scaled)
    columns = np.flatnonzero(pooled.columns[0] == 1)
    assert_allclose(second(pooled), [expected])
    assert_array_equal(pooled.layers.gaps.read(columns).ravel(), [0, 0, U, M])
    assert_array_equal(pooled.layers.backlogs.read(columns).ravel(), [0, 0, 5, 10])


@pytest.mark.parametrize(("value", "mark", "expected"), [(-1, 0, 1), (0, U, 1), (0, 0, 5)])
def test_the_first_date_is_that_of_a_count_or_a_gap(value, mark, expected):
    assert first_date(BlockedCounts.whole(one_date([[0, 0, value, 0]], [[0, 0, mark, 0]]))) == expected


def test_the_least_narrow_count_changes_its_sign():
    assert_array_equal(pack_array(np.array([[-32768.0, 1]])).times(-np.ones(1)).read(np.arange(2)), [[32768], [-1]])


def test_a_matrix_without_columns_keeps_its_shape():
    assert pack_array(np.zeros((3, 0))).shape == (3, 0)


def test_a_wide_matrix_is_multiplied_in_parts(monkeypatch):
    monkeypatch.setattr(threads, "_BLOCK_WORK", 1000)
    rng = np.random.default_rng(0)
    values, factor = rng.integers(1, 9, (3, 5000)), rng.random((5000, 2))
    assert_allclose(pack_array(values).multiply(factor), values @ factor)
