import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mtc_fast.counts.arrays import from_array


@pytest.fixture
def array():
    array = np.random.default_rng(0).poisson(2, (40, 3, 9, 4)).astype(float)
    array[5, 1, 2, 1], array[33, 0, 1, 0] = np.nan, 70_000.5
    return np.where(np.tri(9, 4, dtype=bool)[::-1], array, np.nan)


@pytest.mark.parametrize("format", ["dense", "csf"])
@pytest.mark.parametrize("locations", [range(40), range(16, 32), range(32, 40), range(3, 7)], ids=str)
def test_a_block_of_locations(array, format, locations):
    block = from_array(array, format).block(locations)
    assert_array_equal(block.to_array(), array[locations])
    assert_array_equal(block.series_first(block.totals), np.nansum(array[locations], axis=3))


def test_an_aligned_block_copies_no_count(array):
    counts = from_array(array, "dense")
    tiles = [each.layers.observed.parts[0].storage.tiles for each in (counts, counts.block(range(16, 32)))]
    assert np.shares_memory(*tiles)


def test_earlier_and_later_dates(array):
    counts = from_array(array, "auto")
    assert_array_equal(counts.last(5).to_array(), array[:, :, 4:])
    assert_array_equal(counts.first(6).to_array(), from_array(array[:, :, :6], "auto").to_array())
    assert_array_equal(counts.series_first(counts.release(7)), array[:, :, [7, 6, 5, 4], range(4)])
