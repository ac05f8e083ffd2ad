"""The figures of mtc_fast.plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mtc_fast as mtc


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_dates", [8, 58, 81 * 7])
def test_any_span_of_dates_gets_ticks(n_dates):
    reports = mtc.Reports.from_array(np.ones((1, 1, n_dates, 2)), step="day")
    axes = mtc.plots.components(mtc.MTC(1, tol=0, max_iter=1).fit(reports), axes=Figure().subplots(1, 4))
    assert 1 <= len(axes[0, 0].get_xticks()) <= 6


def test_plots_draw_the_numbers_on_the_callers_axes(claims):
    model = mtc.AutoMTC().fit(claims.reports)
    axes = Figure().subplots(3, 4)
    result = model.nowcast([0.1, 0.9], by=[])
    assert mtc.plots.nowcast(result, ax=axes[0, 0]).lines[1].get_ydata()[-1] == result.estimate[0, 0, -1]
    shares = claims.counts.sum(axis=(0, 1, 2)).cumsum() / claims.counts.sum()
    assert_allclose(mtc.plots.completeness(claims.reports, ax=axes[0, 1]).lines[-1].get_ydata(), shares, atol=0.01)
    mtc.plots.components(model, 2, axes=axes[1:])
    assert np.sum([bar.get_height() for bar in axes[1, 1].patches]) == pytest.approx(1)
