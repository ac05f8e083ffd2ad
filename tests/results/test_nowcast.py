"""A nowcast, its aggregations and its tables."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")


def test_to_pandas_needs_no_pyarrow():
    script = (
        "import sys; sys.modules['pyarrow'] = None; import mtc_fast as mtc\n"
        "frame = mtc.Naive().fit(mtc.Reports.from_array([[[[10, 5], [20, 0]]]])).nowcast().to_pandas()\n"
        "print(frame['reference_date'].dt.day[0], frame['location'][0], frame['estimate'][0])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "14 0 20.0\n"


def test_aggregations_and_frames(claims):
    model = mtc.ChainLadder().fit(claims.reports)
    cells = model.nowcast()
    summed = model.nowcast([0.975, 1 - 0.975], by=["location"], window=3)
    assert_allclose(summed.estimate[:, 0, -1], cells.estimate[:, :, -3:].sum(axis=(1, 2)))
    assert summed.to_frame().columns == ["location", "reference_date", "reported", "estimate", "q0.025", "q0.975"]
    assert cells.to_frame().shape == (9 * 2 * 3, 5)
    hub = summed.to_hubverse().filter(horizon=0, output_type_id=0.975)
    assert_array_equal(hub["value"], summed.quantiles[0.975][:, 0, -1])
    assert (hub["target_end_date"] == hub["reference_date"]).all()


@pytest.mark.parametrize("by", [None, ["location"], ["feature"], []])
def test_outstanding_is_the_nowcast_summed_over_dates(claims, by):
    model = mtc.AutoMTC().fit(claims.reports)
    table = model.outstanding([0.1, 0.9], by)
    result = model.nowcast(by=by)
    assert table.columns[:-5] == list(result.by)
    assert_allclose(table["reported"], result.reported.sum(axis=2).ravel())
    assert_allclose(table["outstanding"], (result.estimate - result.reported).sum(axis=2).ravel(), atol=1e-6)
    assert_allclose(model.outstanding(by=by, tail=1.05)["estimate"], 1.05 * table["estimate"])


def test_a_tail_is_told_of_and_fitted_for_each_feature():
    running = np.cumprod(1 + np.array([[0.6], [0.3]]) ** np.arange(60), axis=1)
    reports = mtc.Reports.from_array(
        np.tile(np.diff(running, prepend=0)[:, None, :6], (2, 1, 12, 1)), features=["a", "b"]
    )
    model = mtc.ChainLadder().fit(reports)
    assert "has not ended by max_delay for a," in model.notes_[1]
    assert_allclose(model.outstanding(by=["feature"], tail="fit")["estimate"], 24 * running[:, -1])
    assert_allclose(model.outstanding(by=[], tail="fit")["estimate"], 24 * running[:, -1].sum())
    with pytest.raises(mtc.InputError, match="do not fade"):
        mtc.Naive().fit(mtc.Reports.from_array(np.tile(2.0 ** np.arange(6), (1, 1, 12, 1)) + np.eye(1, 6))).outstanding(
            tail="fit"
        )


def test_arrays_over_all_dates_are_built_only_when_asked_for(claims):
    result = mtc.Naive().fit(claims.reports).nowcast([0.5])
    frame = result.to_frame()
    assert "estimate" not in vars(result)
    assert_array_equal(frame["q0.5"], result.quantiles[0.5][..., -3:].ravel())


def test_a_windows_rate_is_by_its_mean_exposure():
    reports = mtc.Reports.from_array(np.full((1, 1, 4, 2), [6, 0]), exposure=[100, 100, 200, 400])
    assert mtc.Naive().fit(reports).nowcast(window=2, per=1000).estimate[0, 0, -1] == pytest.approx(1000 * 12 / 300)
