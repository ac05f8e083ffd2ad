"""A caller's arrays as counts in several blocks, and selections from those."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array, with_step
from mtc_fast.counts.pooling import chosen_locations
from mtc_fast.counts.subsets import first_date, only
from tests.helpers import reference

pytestmark = pytest.mark.usefixtures("small_blocks")
FULL = 1.0 + np.arange(8 * 2 * 6 * 3).reshape(8, 2, 6, 3)
FULL[7, 1, [2, 4], 1] = np.nan


def as_of(array):
    return np.where(reference.arrived(*array.shape[2:]), array, np.nan)


def whole(counts):
    return np.concatenate([block.to_array() for block in counts.blocks])


def masked(array):
    return np.ma.array(np.nan_to_num(array, nan=77).astype(int), mask=np.isnan(array))


def backward(array):
    cells = scipy.sparse.coo_array(array)
    return scipy.sparse.coo_array((cells.data[::-1], [each[::-1] for each in cells.coords]), array.shape)


@pytest.mark.parametrize("form", [np.asfortranarray, masked, backward])
def test_each_form_keeps_a_gap_in_the_last_block(form):
    counts = from_array(form(FULL), "auto")
    assert counts.has_gaps
    assert_array_equal(whole(counts), as_of(FULL))
    assert_array_equal(counts.series_first(counts.totals), np.nansum(as_of(FULL), axis=3))


@pytest.mark.parametrize("form", [np.asarray, backward])
@pytest.mark.parametrize(
    ("array", "message"),
    [
        (FULL[0], r"axes \(location, feature, date, delay\), but has shape \(2, 6, 3\)"),
        (FULL[:0], "must have the axes"),
        (FULL[:, :, :2], "max_delay is 2, but the history has only 2 dates"),
        (FULL * -1e30, "past 1e30"),
        (FULL * np.inf, "infinity"),
        (FULL * np.nan, "Every count is unknown"),
    ],
)
def test_unusable_counts_are_refused(form, array, message):
    with pytest.raises(mtc.InputError, match=message):
        from_array(form(array), "auto")


def test_whole_blocks_may_be_unknown():
    array = FULL.copy()
    array[:6] = np.nan
    assert_array_equal(whole(from_array(array, "auto")), as_of(array))


@pytest.mark.parametrize("form", [np.asarray, masked])
def test_a_release_extends_the_counts(form):
    before = from_array(FULL[:, :, :5], "auto")
    release = FULL[:, :, [5, 4, 3], [0, 1, 2]]
    assert_array_equal(whole(with_step(before, form(release))), as_of(FULL))
    with pytest.raises(mtc.InputError, match=r"= \(8, 2, 3\), not \(8, 2, 2\)"):
        with_step(before, release[..., :2])
    with pytest.raises(mtc.InputError, match="infinity"):
        with_step(before, release * np.inf)


def test_selections_of_dates_compose():
    counts = from_array(FULL, "auto")
    assert_array_equal(whole(counts.last(5).first(4).last(3)), as_of(FULL[:, :, 2:5]))
    assert counts.last(None) is counts.last(7) is counts


def test_chosen_locations_come_in_the_order_given():
    chosen = chosen_locations(from_array(FULL, "auto"), np.array([7, 0, 3]))
    assert_array_equal(chosen.to_array(), as_of(FULL)[[7, 0, 3]])


@pytest.mark.parametrize("features", [[0, 1, 1], [1, 1, 1]])
def test_locations_features_and_blocks_without_a_kept_series_are_dropped(features):
    kept = np.zeros((8, 2), bool)
    kept[[1, 6, 7], features] = True
    some = only(from_array(FULL, "auto"), kept)
    assert some.stored.edges == (0, 1, 3)
    expected = as_of(np.where(kept[..., None, None], FULL, 0))
    assert_array_equal(whole(some), expected[[1, 6, 7]][:, kept.any(axis=0)])


def test_the_first_date_is_the_earliest_of_any_block():
    array = np.zeros(FULL.shape)
    array[0, 0, 4, 0] = array[4, 1, 2, 2] = 1
    assert first_date(from_array(array, "auto")) == 2
