"""What the default gains on simulated claims."""

import numpy as np
import pytest
import scipy.sparse

import mtc_fast as mtc

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning", "ignore::mtc_fast.ConvergenceWarning")

SHARES = np.array([0.3, 0.2, 0.2, 0.15, 0.1, 0.05])


@pytest.mark.parametrize("seed", range(3))
def test_the_default_beats_both_chain_ladders_on_simulated_claims(seed):
    claims = mtc.datasets.simulate_claims((150, 4, 40, 8), random_state=seed)

    def rmse(model):
        return np.sqrt(((model.fit(claims.reports).nowcast().estimate - claims.totals)[..., -7:] ** 2).mean())

    assert rmse(mtc.AutoMTC()) < 0.95 * min(rmse(mtc.ChainLadder()), rmse(mtc.ChainLadder(pooled=True)))


@pytest.mark.parametrize("make", [mtc.AutoMTC, lambda graph: mtc.MTC(2, graph, graph_weight=0.1)])
def test_a_graph_draws_neighbours_together(make):
    counts = np.random.default_rng(0).poisson(3 * SHARES, (40, 1, 30, 6))
    pairs = scipy.sparse.csr_array(np.kron(np.eye(20), [[0, 1], [1, 0]]))

    def distance(graph):
        factor = make(graph).fit(mtc.Reports.from_array(counts)).factors_.location
        return np.linalg.norm(factor[::2] - factor[1::2]) / np.linalg.norm(factor)

    assert distance(pairs) < 0.97 * distance(None)


# Of the RAA triangle, by chainladder 0.10.1.
ULTIMATES = [18834, 16857.954, 24083.371, 28703.142, 28926.736, 19501.103, 17749.303, 24019.193, 16044.984, 18402.443]


def test_the_default_on_a_triangle_with_one_complete_date(raa):
    assert mtc.AutoMTC().fit(raa).nowcast().estimate.sum() == pytest.approx(sum(ULTIMATES), rel=0.05)
