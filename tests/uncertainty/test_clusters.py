"""An interval belongs to its series: it is the same however it is asked for, and whatever reports otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc

EARLY = [0.95, 0.04, 0.01, 0]
LATE = [0.1, 0.4, 0.3, 0.2]
LEVELS = [0.025, 0.5, 0.975]


def counts_of(*patterns):
    rng = np.random.default_rng(0)
    means = 300 * np.array(patterns)[:, None] * rng.gamma(8, 1 / 8, (6, len(patterns), 60, 4))
    return rng.poisson(means) + 0.25


def quantiles(model, feature, **sums):
    return np.array(list(model.nowcast(LEVELS, **sums).quantiles.values()))[:, :, feature, -3:]


def fitted(counts):
    return mtc.ChainLadder().fit(mtc.Reports.from_array(counts))


@pytest.mark.parametrize("places", [[], ["location"]])
def test_a_feature_has_the_same_interval_alone_and_beside_others(places):
    model = fitted(counts_of(EARLY, LATE, LATE))
    alone = quantiles(model, 0, by=places, select={"feature": "1"})
    assert_allclose(alone, quantiles(model, 1, by=[*places, "feature"]), rtol=1e-5)


@pytest.mark.parametrize("by", [["feature"], None])
def test_a_feature_that_reports_otherwise_moves_no_interval(by):
    counts = counts_of(EARLY, LATE) * np.array([1000, 1])[:, None, None]
    assert_allclose(quantiles(fitted(counts), 1, by=by), quantiles(fitted(counts[:, 1:]), 0, by=by), rtol=1e-4)


def test_features_that_report_alike_share_a_cluster_and_a_rare_one_joins_the_nearest():
    counts = counts_of(EARLY, LATE, LATE, [0, 0, 0.5, 0.5])
    counts[:, 3, np.arange(60) % 5 > 0] = 0
    model = fitted(counts)
    clusters = model._expected().at(model._aggregation(None), LEVELS).spread.errors.clusters
    assert clusters[0] != clusters[1] == clusters[2] == clusters[3]


def test_germanys_deaths_have_a_lower_bound_well_above_their_first_report(data):
    reports = mtc.read_reports(data / "de_kreis_weekly.csv.gz", 9, as_of="2021-01-20")
    row = mtc.AutoMTC().fit(reports).nowcast([0.025], by=["feature"]).to_frame().row(-1, named=True)
    assert row["q0.025"] > 2 * row["reported"]
