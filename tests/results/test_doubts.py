"""Which estimates are in doubt, and why."""

import numpy as np
import pytest

import mtc_fast as mtc
from tests.helpers.counts import doubts, poisson

SHARES = [0.6, 0.25, 0.1, 0.05]


def test_doubts_give_the_nowcasts_own_numbers_and_signs():
    counts = poisson(SHARES)
    assert doubts(counts).columns == ["location", "feature", "reference_date", "reported", "estimate", "reason"]
    assert doubts(counts).is_empty()
    counts[2, 1, -1] *= 10
    counts[2, 1] *= -1
    model = mtc.AutoMTC().fit(mtc.Reports.from_array(counts))
    expected = model.nowcast().to_frame().filter(location="2", feature="1").tail(1)
    assert model.doubts().drop("reason").rows() == [pytest.approx(expected.row(0))]


def test_an_estimate_over_twice_its_record_is_in_doubt():
    counts = 100 * np.append(np.ones(30), 1.5 ** np.arange(1, 4))[:, None] * SHARES
    reasons = doubts(counts[None, None], mtc.ChainLadder)["reason"]
    assert reasons.to_list() == ["is over twice its series' record"] * 2
