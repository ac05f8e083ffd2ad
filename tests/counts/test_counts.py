import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mtc_fast.counts.arrays import from_array
from mtc_fast.counts.pooling import pooled_locations
from mtc_fast.counts.store.packing import pack_array
from mtc_fast.kernels.fold import FALL, SIZE, VALUE
from tests.helpers import reference


@pytest.fixture
def array():
    array = np.random.default_rng(0).poisson(2, (40, 3, 9, 4)).astype(float)
    array[5, 1, 2, 1] = np.nan
    array[33, 0, 1, 0] = 70_000.5
    return np.where(np.tri(9, 4, dtype=bool)[::-1], array, np.nan)


@pytest.mark.parametrize("format", ["dense", "csf"])
def test_each_block_of_locations_is_itself_counts(array, format, small_blocks):
    counts = from_array(array, format)
    assert len(counts.stored.items) > 2
    for block, span in zip(counts.blocks, counts.stored.spans, strict=True):
        assert_array_equal(block.to_array(), array[span])
        assert_array_equal(block.series_first(block.totals), np.nansum(array[span], axis=3))


def test_earlier_and_later_dates_copy_no_count(array):
    (counts,) = from_array(array, "dense").blocks
    assert_array_equal(counts.last(5).to_array(), array[:, :, 4:])
    assert_array_equal(counts.first(6).to_array(), np.where(reference.arrived(6, 4), array[:, :, :6], np.nan))
    assert_array_equal(counts.series_first(counts.release(7)), array[:, :, [7, 6, 5, 4], range(4)])
    tiles = [each.layers.observed.parts[0].storage.tiles for each in (counts, counts.between(2, 7))]
    assert tiles[0] is tiles[1]


def test_sums_of_locations(array, small_blocks):
    groups = np.arange(40) % 4 - 1
    expected = np.array([np.nansum(array[groups == group], axis=0) for group in range(3)])
    assert_array_equal(np.nan_to_num(pooled_locations(from_array(array, "auto"), groups).to_array()), expected)


@pytest.mark.parametrize("format", ["dense", "csf"])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_every_sum_after_cells_are_replaced_twice(format, unit):
    rng = np.random.default_rng(0)
    values = unit * rng.integers(-9, 99, (40, 12)).astype(float)
    matrix = pack_array(values, format)
    for _ in range(2):
        cells = np.nonzero(rng.random(values.shape) < 0.3)
        values[cells] = rng.integers(-2, 3, cells[0].size) / 2
        matrix = matrix.replaced(*cells, values[cells])
    signs = rng.choice([-1.0, 1.0], 40)
    matrix = matrix.times(signs).select(np.arange(11, 1, -1))
    values = signs[:, None] * values[:, :1:-1]
    for measure, expected in {VALUE: values, SIZE: np.abs(values), FALL: -values.clip(max=0)}.items():
        assert_array_equal(matrix.sum_columns(np.arange(10), 10, measure), expected.T)
    assert_allclose(matrix.column_squares(), (values**2).sum(axis=0))
    rows, columns, found = matrix.cells()
    assert_array_equal(found, values[rows, columns])
    assert found.size == np.count_nonzero(values)
