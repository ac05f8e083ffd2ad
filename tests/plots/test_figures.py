"""What each figure draws and says."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast import plots


@pytest.fixture(scope="module")
def model():
    counts = np.einsum("l,f,t,d->lftd", [1, 3], [1, 4], np.ones(40), [50, 30, 20])
    return mtc.MTC(1).fit(mtc.Reports.from_array(counts, ["a", "b"], ["x", "_$y"]))


def test_a_nowcast_shows_the_named_series_with_each_opposite_pair(model):
    result = model.nowcast([0.05, 0.25, 0.5, 0.75, 0.95], window=2)
    ax = plots.nowcast(result, "b", "x", ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == [600] * 28 + [540, 390]
    assert ax.lines[1].get_ydata().tolist() == result.estimate[1, 0, -3:].tolist()
    assert (ax.get_title("left"), ax.get_ylabel()) == ("b, x", "2-week sum")
    assert [each.get_label() for each in ax.collections[1:]] == ["90% interval", "50% interval"]
    short = plots.nowcast(result, "a", "_$y", n_dates=2, ax=Figure().subplots())
    assert [len(line.get_ydata()) for line in short.lines] == [2, 2]
    assert short.get_title("left") == r"a,  _\$y"


def test_completeness_shows_the_eight_largest_features_with_their_own_shares():
    counts = np.ones((1, 9, 6, 2))
    counts[..., 1] = np.arange(9)[:, None]
    ax = plots.completeness(mtc.Reports.from_array(counts), ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == [*"12345678", "all"]
    assert_allclose([line.get_ydata() for line in ax.lines], [[1 / n, 1] for n in (*range(2, 10), 5)], rtol=1e-5)


def test_a_feature_of_negative_totals_has_the_completeness_of_their_size():
    counts = np.ones((2, 2, 6, 1)) * [40, 60] * np.array([10, -1])[:, None, None]
    ax = plots.completeness(mtc.Reports.from_array(counts), ax=Figure().subplots())
    assert_allclose([line.get_ydata() for line in ax.lines], [[0.4, 1]] * 3, rtol=1e-5)


def test_a_component_shows_its_counts_delays_and_largest_labels(model):
    dates, delays, locations, features = plots.components(model, axes=Figure().subplots(1, 4))[0]
    assert dates.get_ylabel() == "Component 1\n100% of counts"
    assert_allclose(dates.lines[0].get_ydata(), 2000, rtol=0.1)
    assert_allclose([bar.get_height() for bar in delays.patches], [0.5, 0.3, 0.2], atol=0.02)
    assert [label.get_text() for label in locations.get_yticklabels()] == ["b", "a"]
    assert_allclose([bar.get_width() for bar in features.patches], [0.8, 0.2], atol=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: plots.nowcast(model.nowcast()), "Name one location of this nowcast, such as 'a', not None"),
        (lambda model: plots.nowcast(model.nowcast(), "a", "z"), "leave 'feature' out of by"),
        (lambda model: plots.components(mtc.Naive()), "Naive has no components. Fit MTC"),
        (lambda model: plots.components(model, axes=Figure().subplots(1, 3)), r"shape \(1, 4\), not \(1, 3\)"),
    ],
)
def test_refusals(model, call, message):
    with pytest.raises(mtc.InputError, match=message):
        call(model)


def test_the_missing_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="Plotting needs the extra 'plot'"):
        plots.completeness(model.reports_)
