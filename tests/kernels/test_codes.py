import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mtc_fast.io.values.codes import _by_hash
from mtc_fast.kernels.codes import add_at, counting_order


@given(st.integers(0, 2**32), st.integers(1, 30_000))
def test_rows_are_numbered_ordered_and_added_up(seed, n_values):
    drawn = np.random.default_rng(seed).integers(0, n_values, 20_000)
    codes, texts = _by_hash(pl.Series(drawn).cast(pl.String))
    assert texts.n_unique() == len(texts)
    assert_array_equal(texts.gather(codes).cast(pl.Int64), drawn)
    sizes = np.bincount(codes)
    assert_array_equal(counting_order(codes, sizes.cumsum() - sizes), np.argsort(codes, kind="stable"))
    sums = np.zeros(sizes.size)
    add_at(drawn * 0.5, codes.astype(np.int64), sums)
    assert_array_equal(sums, np.bincount(codes, drawn * 0.5))
