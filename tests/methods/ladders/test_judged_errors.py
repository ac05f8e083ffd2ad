"""Mack's errors and the intervals follow the judgment on the ratios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc


def two_lines(first_cell=None):
    """Noisy triangles of two lines. The second's running total of 2020 at delay 0 may be replaced."""
    running = (np.array([300, 250, 150, 80, 30]) * np.random.default_rng(0).uniform(0.9, 1.1, (1, 2, 7, 5))).cumsum(-1)
    if first_cell is not None:
        running[0, 1, 2, 0] = first_cell
    return mtc.Reports.from_array(np.diff(running, prepend=0), features=["a", "b"], start="2018-01-01", step="year")


@pytest.mark.parametrize("by", [[], ["feature"]])
def test_a_ratio_that_one_line_leaves_out_moves_no_error(by):
    usual, freak = (mtc.ChainLadder(exclude={"b": [(2020, 0)]}).fit(two_lines(cell)) for cell in (None, 30))
    assert_allclose(freak.mack(by=by)["standard_error"], usual.mack(by=by)["standard_error"])
    assert_allclose(freak.outstanding([0.9], by=by)["q0.9"], usual.outstanding([0.9], by=by)["q0.9"])


def test_a_sum_of_lines_with_different_selections_has_no_macks_error():
    ladder = mtc.ChainLadder(selected={"b": {0: 3}}).fit(two_lines())
    assert ladder.mack(by=[])["standard_error"].item() is None
    assert ladder.mack()["standard_error"].is_not_null().all()


def test_a_tail_that_looks_like_a_share_is_warned_of():
    with pytest.warns(mtc.DataWarning, match="give 1.05"):
        mtc.ChainLadder().fit(two_lines()).outstanding(tail=0.05)
