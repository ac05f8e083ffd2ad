"""The summaries that a notebook shows."""

import pytest

import mtc_fast as mtc

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")


def test_a_notebook_shows_labels_as_text(claims):
    reports = mtc.Reports.from_array(claims.counts, features=["<b>", "flu"])
    model = mtc.ChainLadder().fit(reports)
    nowcast = model.nowcast([0.1, 0.9])
    assert all("&lt;b&gt;" in each._repr_html_() for each in (reports, model, nowcast))
    assert "not fitted" in mtc.AutoMTC()._repr_html_()
    assert {"estimate", "reported", "quantiles"} <= set(dir(nowcast))
