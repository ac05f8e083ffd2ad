"""The screening's kernels beside their references, and sums that are extended beside those that are read afresh."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mtc_fast.counts.arrays import from_array
from mtc_fast.screening import missed, sums
from mtc_fast.screening.outliers import find_gross
from mtc_fast.screening.sums import Sums
from tests.helpers.counts import rngs
from tests.helpers.reference import arrived

from . import reference


def any_counts(rng):
    """Whole numbers and halves, so that float32 is exact."""
    n_delays = rng.integers(2, 6)
    shape = rng.integers(1, 9), rng.choice([1, 3, 19]), n_delays + rng.integers(3, 20), n_delays
    counts = rng.integers(-9, 20, shape) * (rng.random(shape) < 0.7) * arrived(*shape[2:]) * 1.0
    counts[:, 1::2] /= 2
    counts[0, 0, 0, 0] = 70_000
    return counts


@given(rngs, st.sampled_from(["dense", "csf"]))
def test_the_sums_by_date_and_by_release(rng, format):
    counts = any_counts(rng)
    _, n_features, n_dates, _ = counts.shape
    (of_series,), of_features = Sums.of(from_array(counts, format))
    by_series = counts.reshape(-1, *counts.shape[2:])
    totals = by_series.sum(axis=2)
    assert_array_equal(of_series.totals, totals.sum(axis=1))
    assert_array_equal(of_series.votes, np.sign(totals).sum(axis=1))
    assert_array_equal(of_series.volumes, np.abs(totals).sum(axis=1))
    reached = totals[:, -counts.shape[3] :]
    assert_array_equal(of_series.latest, np.sum([reached, np.sign(reached), np.abs(reached)], axis=2))
    assert_array_equal(of_series.smallest_changes, np.abs(by_series).min((1, 2), where=by_series != 0, initial=np.inf))
    dips = [[reference.dip(date) for date in cells] for cells in by_series]
    assert_array_equal(of_series.dips.at(np.arange(n_dates), len(by_series)).T, dips)
    sizes = np.array([reference.release_sizes(cells) for cells in by_series])
    assert_array_equal(of_series.sizes[..., : len(by_series)], sizes.transpose(1, 2, 0))

    whole = sizes[:, 0].reshape(-1, n_features, n_dates)
    late = whole - np.abs(counts[..., 0])
    assert_array_equal(of_features.triangles, counts.sum(axis=0))
    assert_array_equal(of_features.sizes.T, whole.sum(axis=0))
    assert_array_equal(of_features.n_sending.T, np.count_nonzero(whole, axis=0))
    assert_allclose(of_features.late_roots.T, np.sqrt(late).sum(axis=0), rtol=1e-6)
    assert_array_equal(of_features.n_late.T, np.count_nonzero(late, axis=0))
    resolutions = np.apply_along_axis(reference.resolution, 2, sizes).min(axis=1)
    assert_array_equal(of_features.resolutions, resolutions.reshape(-1, n_features).min(axis=0))
    assert_array_equal(of_features.is_whole, (counts % 1 == 0).all(axis=(0, 2, 3)))


@pytest.mark.parametrize("seed", range(12))
def test_extended_sums_are_those_of_all_the_counts(seed, small_blocks, monkeypatch):
    monkeypatch.setattr(sums, "_LATEST_RELEASES", [2, 250][seed % 2])
    rng = np.random.default_rng(seed)
    array = any_counts(rng)
    array[rng.random(array.shape) < 0.03] = np.nan
    counts = from_array(array, "auto")
    n_new = seed % 4
    extended = Sums.of(counts.first(counts.n_dates - n_new)).extended(counts, n_new)
    whole = Sums.of(counts)
    for ours, theirs in zip(extended.of_features, whole.of_features, strict=True):
        assert_allclose(ours, theirs)
    for ours, theirs in zip(extended.of_series, whole.of_series, strict=True):
        dates = np.arange(counts.n_dates)
        np.testing.assert_equal(*(each._replace(dips=each.dips.at(dates, each.votes.size)) for each in (ours, theirs)))


@given(rngs, st.sampled_from([1, 7]), st.integers(1, 5))
def test_the_releases_missed_in_a_row(rng, season, n_features):
    smallest = rng.uniform(20, 58, 9 * n_features)
    sizes = rng.uniform(smallest, 60, (60, 9 * n_features)) * (rng.random((60, 9 * n_features)) < 0.9)
    sizes = sizes.astype(np.float32)
    resolutions = rng.uniform(1, 3, n_features)
    least = resolutions * (7.5 + 1.25 * np.log(500))
    excused = rng.random((60, n_features)) < 0.1
    found = missed._runs(sizes, resolutions, 500, excused, season).at(np.arange(60), sizes.shape[1])
    for reporter, own in enumerate(sizes.T):
        feature = reporter % n_features
        expected = reference.missed_in_a_row(own, least[feature], 500, excused[:, feature], season)
        assert_array_equal(found[:, reporter], expected)


@given(rngs, st.sampled_from([1, 3]))
def test_the_bounds_of_gross_releases(rng, n_features):
    sizes = np.floor(rng.pareto(0.7, (30, 48))).astype(np.float32)
    mean_release = rng.integers(0, 3, (30, n_features)) * 1.0
    found = find_gross(30, sizes, mean_release).at(np.arange(30), 48)
    for series, own in enumerate(sizes.T):
        assert_allclose(found[:, series], reference.gross_bounds(own, mean_release[:, series % n_features]), rtol=1e-6)


def test_a_features_smallest_change_is_the_least_of_its_series_and_an_empty_one_has_none():
    counts = np.array([[7, 30], [3, 50], [0, 0]])[..., None, None] * np.ones((4, 2))
    found = Sums.of(from_array(counts, "auto")).of_features
    assert found.smallest_changes.tolist() == [3, 30]
