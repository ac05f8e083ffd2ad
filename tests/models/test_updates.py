import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.reports import unwrap
from tests.helpers.counts import METHODS
from tests.helpers.tables import increments, reported_in, running, snapshots

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


@pytest.fixture(params=["increments", "running totals"])
def table(request, claims):
    frame = increments(claims.counts)
    return frame if request.param == "increments" else running(frame).rename({"count": "confirm"})


def started(table, method=mtc.ChainLadder):
    return method().fit(mtc.read_reports(reported_in(table, 0, 19), 3))


def arrivals(counts, step):
    delays = np.arange(counts.shape[3])
    return counts[:, :, step - delays, delays]


@pytest.mark.parametrize("spans", [[(20, 25)], [(0, 25)], [(n, n) for n in range(20, 26)], [(18, 22), (21, 25)]])
def test_any_way_of_delivering_gives_the_same_reports(claims, table, spans):
    model = started(table)
    for span in spans:
        model.update(reported_in(table, *span))
    assert_array_equal(model.reports_.to_array(), claims.reports.to_array())
    with pytest.warns(mtc.DataWarning, match="nothing new"):
        model.update(reported_in(table, *spans[-1]))
    assert_array_equal(model.reports_.to_array(), claims.reports.to_array())


def test_a_skipped_delivery_can_follow(claims):
    table = increments(claims.counts)
    model = started(table).update(reported_in(table, 21, 25))
    assert "Nothing was reported in 1" in " ".join(model.reports_.notes)
    assert_array_equal(model.update(reported_in(table, 20, 20)).reports_.to_array(), claims.reports.to_array())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("new", [pl.col("location") == "01017", pl.col("feature") == "Région"])
def test_a_new_label(claims, method, new):
    table = increments(claims.counts)
    model = started(table.filter(~new), method).update(table)
    assert_allclose(model.nowcast().estimate, method().fit(claims.reports).nowcast().estimate)


def test_reports_past_max_delay_are_mentioned(claims, table):
    model = mtc.Naive().fit(mtc.read_reports(reported_in(table, 0, 24), 2)).update(table)
    assert f"Left out {claims.counts[:, :, 22, 3].sum():,} that arrived later" in " ".join(model.reports_.notes)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_contradiction_is_refused_and_changes_nothing(table, method):
    model = started(table, method)
    name = table.columns[-1]
    before = model.nowcast().to_frame()
    with pytest.raises(mtc.InputError, match=r"row 30 of .*fit afresh"):
        model.update(table.with_columns(pl.col(name) + (pl.int_range(pl.len()) == 30)))
    with pytest.raises(mtc.InputError, match="shape"):
        model.update(np.ones((2, 2, 2)))
    assert model.nowcast().to_frame().equals(before)


def test_a_mistyped_year_or_a_dropped_row_is_refused(claims):
    table = increments(claims.counts)
    with pytest.raises(mtc.InputError, match="has no row for"):
        started(table).update(pl.concat([table[:30], table[31:]]))
    with pytest.raises(mtc.InputError, match="far from the others"):
        started(table).update(table[-1:].with_columns(pl.col("report_date").dt.offset_by("10y")))


def tiles_of(model):
    (block,) = unwrap(model.reports_).counts.blocks
    return [part.storage.tiles for part in block.layers.observed.parts]


def test_history_is_capped_and_never_packed_again(claims):
    model = mtc.MTC(3).fit(mtc.Reports.from_array(claims.counts[:, :, :20]))
    assert tiles_of(model)[0] is tiles_of(model.update(arrivals(claims.counts, 20)))[0]
    model = mtc.MTC(3, history=10).fit(claims.reports)
    for step in range(120):
        model.update(arrivals(claims.counts, 3 + step % 20))
    assert model.reports_.shape[2] == len(model.factors_.date) == 10
    assert sum(tiles.shape[1] for tiles in tiles_of(model)) < 4 * 34


@pytest.mark.parametrize("start", ["2018-01-28", "2018-01-30", "2018-01-31"])
def test_a_cap_on_history_keeps_the_day_of_the_month(start):
    reports = mtc.Reports.from_array(np.ones((1, 1, 4, 2)), start=start, step="month")
    assert_array_equal(mtc.Naive(history=3).fit(reports).reports_.dates, reports.dates[1:])


@pytest.mark.parametrize("method", METHODS)
def test_saving_between_updates_changes_nothing(claims, table, tmp_path, method):
    kept = started(table, lambda: method(history=18))
    kept.save(tmp_path / "m.mtc")
    for step in range(20, 24):
        kept.update(reported_in(table, step, step))
        mtc.load(tmp_path / "m.mtc").update(reported_in(table, step, step)).save(tmp_path / "m.mtc")
    assert mtc.load(tmp_path / "m.mtc").nowcast([0.1, 0.9]).to_frame().equals(kept.nowcast([0.1, 0.9]).to_frame())


def test_reading_options_are_kept(claims, tmp_path):
    table = increments(claims.counts).with_columns(pl.col(pl.Date).dt.strftime("%d/%m/%Y"), day="report_date")
    table = table.rename({"count": "admitted"})
    first, second = (
        table.filter(pl.col("day").rank("dense").is_between(*span)).drop("day") for span in ((1, 25), (26, 26))
    )
    mtc.Naive().fit(mtc.read_reports(first, 3, count="admitted")).save(tmp_path / "m.mtc")
    model = mtc.load(tmp_path / "m.mtc").update(second.filter(pl.col("reference_date") == "01/07/2018"))
    assert_array_equal(model.reports_.reported[..., -1], claims.counts[:, :, -1, 0])


def test_a_series_that_joins_running_totals_keeps_its_history(claims):
    table = running(increments(claims.counts, zeros=True)).rename({"count": "confirm"})
    joins = pl.col("location") == "01017"
    last = pl.col("report_date").max()
    history = table.with_columns(last).filter(joins).unique(["feature", "reference_date"], keep="last")
    model = mtc.Naive().fit(mtc.read_reports(reported_in(table, 0, 24).filter(~joins), 3))
    model.update(pl.concat([reported_in(table, 25, 25).filter(~joins), history]))
    assert_array_equal(model.reports_.reported, claims.reports.reported)


def test_a_release_can_be_sent_again_with_a_location_that_it_lacked(claims, table):
    model = started(table).update(reported_in(table, 20, 24))
    largest = model.reports_.locations[claims.totals.sum(axis=(1, 2)).argmax()]
    model.update(reported_in(table, 25, 25).filter(pl.col("location") != largest))
    assert f"usually report: {largest}" in " ".join(model.reports_.notes)
    assert_array_equal(model.update(reported_in(table, 25, 25)).reports_.to_array(), claims.reports.to_array())


def test_a_renamed_label_or_the_other_kind_of_counts_is_refused(claims):
    table = increments(claims.counts)
    with pytest.raises(mtc.InputError, match="renamed"):
        started(table).update(table.with_columns(pl.col("location").replace("01001", "Autauga")))
    with pytest.raises(mtc.InputError, match="look like running totals"):
        started(table).update(reported_in(running(table), 20, 20))
    with pytest.raises(mtc.InputError, match="look like increments"):
        started(running(table).rename({"count": "confirm"})).update(
            reported_in(table, 20, 20).rename({"count": "confirm"})
        )


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_rolling_daily_exports_into_weeks(claims):
    table = increments(claims.counts, step=1)
    day = pl.col("report_date").dt.day()
    table = table.filter(pl.col("report_date").dt.month() == 1)
    model = mtc.Naive().fit(mtc.read_reports(table.filter(day <= 24), 1, step="week")).update(table.filter(day >= 18))
    assert_array_equal(model.reports_.to_array(), mtc.read_reports(table, 1, step="week").to_array())


@pytest.mark.parametrize("column", ["location", "feature"])
def test_a_renamed_label_in_a_rolling_delivery_of_totals_is_refused(column):
    counts = np.tile([400, 300, 200, 100], (3, 2, 20, 1)) * np.array([[1, 30], [3, 90], [9, 270]])[..., None, None]
    table = snapshots(counts).filter((pl.col("as_of") - pl.col("reference_date")).dt.total_days() <= 21)
    is_last = pl.col("as_of") == pl.col("as_of").max()
    model = mtc.Naive().fit(mtc.read_reports(table.filter(~is_last), 3))
    renamed = table.filter(is_last).with_columns(pl.col(column).replace(table[0, column], "new name"))
    with pytest.raises(mtc.InputError, match="'new name' go on"):
        model.update(renamed)
    other = renamed.with_columns(pl.col("count") * pl.when(pl.col(column) == "new name").then(1000).otherwise(1))
    with pytest.warns(mtc.DataWarning, match="there twice"):
        model.update(other)


def test_mtc_is_fitted_afresh_when_earlier_dates_get_other_holidays(table):
    model = started(table, mtc.MTC)
    model.update(table, holidays=[str(model.reports_.dates[5])])
    assert "The holidays have changed, so the model was fitted afresh." in model.reports_.notes
