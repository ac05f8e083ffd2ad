"""Going back in time shows nothing that came later."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from tests.helpers.tables import snapshots, spaced

WEEKS = spaced("2024-01-06", 30, "1w")
COUNTS = np.tile([400.0, 300, 200, 100], (3, 2, 30, 1))
LATE = {
    "a location": pl.col("location") == "01003",
    "a feature": pl.col("feature") == "NA",
    "a series": (pl.col("location") == "01003") & (pl.col("feature") == "NA"),
}


def joining(late, step=22):
    return snapshots(COUNTS, "2024-01-06").filter(~late | (pl.col("as_of") >= WEEKS[step]))


@pytest.mark.parametrize("name", LATE)
@pytest.mark.parametrize("step", [15, 21, 22, 25])
@pytest.mark.usefixtures("small_blocks")
def test_as_of_equals_a_read_up_to_that_date(name, step, tmp_path):
    table = joining(LATE[name])
    mtc.Naive().fit(mtc.read_reports(table, 3)).save(tmp_path / "m.mtc")
    found = mtc.load(tmp_path / "m.mtc").reports_.as_of(WEEKS[step])
    wanted = mtc.read_reports(table, 3, as_of=WEEKS[step])
    assert (found.locations, found.features) == (wanted.locations, wanted.features)
    assert_array_equal(found.to_array(), wanted.to_array())


def test_dates_that_only_a_later_series_has_are_left_out():
    late = LATE["a location"]
    table = joining(late).filter(late | (pl.col("reference_date") >= WEEKS[5]))
    assert mtc.read_reports(table, 3).as_of(WEEKS[15]).dates[0] == np.datetime64(WEEKS[5])


@pytest.mark.parametrize("name", LATE)
@pytest.mark.parametrize("by", [None, []])
def test_a_backtests_truth_leaves_out_what_had_not_joined(name, by):
    reports = mtc.read_reports(joining(LATE[name]), 3)
    result = mtc.backtest(reports, {"ladder": mtc.ChainLadder(pooled=True)}, WEEKS[14:21], by=by)
    assert result.overall["rmse"].item() == pytest.approx(0, abs=1e-6)


def test_nothing_was_known_before_the_first_snapshot():
    reports = mtc.read_reports(joining(pl.lit(True), 20), 3)
    with pytest.raises(mtc.InputError, match="before the first snapshot"):
        reports.as_of(WEEKS[19])
    with pytest.warns(mtc.DataWarning, match="only 6 of the 10 origins"):
        mtc.backtest(reports, {"naive": mtc.Naive()})
