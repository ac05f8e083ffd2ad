"""The simulated claims."""

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast import datasets


@pytest.mark.parametrize(
    ("shape", "density", "message"),
    [
        ((2, 2, 9), 0.5, "four lengths"),
        ((2, 2, 9, 3), 0, "between 0 and 1"),
        ((2, 2, 9, 3), 1, "between 0 and 1"),
        ((2, 0, 9, 3), 0.5, "Each length must be a whole number of at least 1"),
    ],
)
def test_refusals(shape, density, message):
    with pytest.raises(mtc.InputError, match=message):
        datasets.simulate_claims(shape, density=density)


@pytest.mark.parametrize("density", [0.2, 0.8])
def test_the_density_is_met_in_several_chunks(density, monkeypatch):
    monkeypatch.setattr(datasets, "_CHUNK_CELLS", 7 * 3 * 30 * 4)
    counts = datasets.simulate_claims((30, 3, 30, 4), density=density).counts
    assert (counts > 0).mean() == pytest.approx(density, abs=0.02)
    assert counts.min() == 0


def test_counties_lie_on_a_triangular_grid_and_are_numbered_from_one():
    claims = datasets.simulate_claims((4, 2, 9, 3))
    assert claims.graph.toarray().tolist() == [[0, 1, 1, 1], [1, 0, 0, 1], [1, 0, 0, 1], [1, 1, 1, 0]]
    assert claims.reports.locations[::3] == ("county 0001", "county 0004")
    assert claims.reports.features == ("claim type 01", "claim type 02")
    assert not np.array_equal(claims.counts, datasets.simulate_claims((4, 2, 9, 3), 1).counts)
