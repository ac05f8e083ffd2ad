"""The chain ladder on a textbook triangle."""

import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")

# Of the RAA triangle, by chainladder 0.10.1.
ULTIMATES = [18834, 16857.954, 24083.371, 28703.142, 28926.736, 19501.103, 17749.303, 24019.193, 16044.984, 18402.443]


def test_chain_ladder_matches_the_chainladder_package(raa):
    assert_allclose(mtc.ChainLadder().fit(raa).nowcast().estimate[0, 0], ULTIMATES, atol=0.001)
    assert_allclose(mtc.ChainLadder().fit(raa).ratios_[0, 0, :3], [2.999359, 1.623523, 1.270888], atol=1e-6)
