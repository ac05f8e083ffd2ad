"""States of the data that give a wrong number unless they are noticed. No warning may come unasked."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from tests.helpers.tables import increments, running, spaced, steady

pytestmark = pytest.mark.filterwarnings("error::mtc_fast.DataWarning")
MONTHS = spaced("2021-01-01", 16, "1mo")
DAYS = spaced("2023-01-02", 400, "1d")


def with_blanks():
    totals = steady(MONTHS, running=True).rename({"count": "confirm"})
    blank = (pl.col("reference_date") == MONTHS[-4]) & pl.col("report_date").is_in(MONTHS[-3:-1])
    return totals.with_columns(pl.when(~blank).then("confirm"))


@pytest.mark.parametrize("method", [mtc.ChainLadder, mtc.AutoMTC])
def test_a_known_total_covers_the_blanks_before_it(method):
    reports = mtc.read_reports(with_blanks(), 3)
    updated = method().fit(mtc.read_reports(with_blanks(), 3, MONTHS[-2])).update(with_blanks())
    for model in (method().fit(reports), updated, method().fit(reports.as_of(MONTHS[-2]))):
        assert_allclose(model.nowcast().estimate, 1000, rtol=0.02)


def test_a_table_with_no_information_on_delays(file):
    latest = steady(MONTHS, running=True).unique("reference_date", keep="last")
    with pytest.raises(mtc.InputError, match="only once"):
        mtc.ChainLadder().fit(mtc.read_reports(latest, cumulative=True))
    reports = mtc.read_reports(file(latest.drop("report_date").write_csv(), "2022-04-01.csv"), 3)
    with pytest.raises(mtc.InputError, match="only one report date"):
        mtc.AutoMTC().fit(reports)
    assert mtc.Naive().fit(reports).nowcast().estimate.sum() == latest["count"].sum()
    with pytest.warns(mtc.DataWarning, match="same delay"):
        mtc.read_reports(steady(MONTHS, [50]))


@pytest.mark.parametrize(
    ("step", "last", "whole"), [("quarter", "2023-12-22", "2023-09-30"), ("month", "2023-11-28", "2023-10-31")]
)
def test_an_unfinished_last_step(step, last, whole):
    with pytest.warns(mtc.DataWarning, match=f"unfinished.*--as-of {whole} "):
        mtc.read_reports(steady(DAYS), 1, last, step=step)
    mtc.read_reports(steady(DAYS), 1, whole, step=step)


def test_a_last_step_like_all_others_is_whole():
    quarters = spaced("2019-01-01", 9, "3mo")
    mtc.read_reports(steady(quarters, reports=spaced("2019-02-01", 9, "3mo")))
    weekdays = [day for day in DAYS[:60] if day.weekday() < 5]
    mtc.read_reports(steady(weekdays[:40]), 1, step="week")


@pytest.mark.parametrize("course", [(900, 1010, 1000), (100, 600, 900, 1000), (1200, 1050, 1010, 1000)])
@pytest.mark.parametrize("interval", ["1w", "6mo"])
def test_running_totals_under_a_name_that_does_not_say_so(course, interval):
    with pytest.warns(mtc.DataWarning, match="--cumulative"):
        mtc.read_reports(steady(spaced("2018-01-01", len(course), interval), course))


def test_increments_that_rise_before_they_fade_are_increments():
    mtc.read_reports(steady(MONTHS, (50, 300, 400, 200, 50)), 2)


@pytest.mark.parametrize("key", ["location", "feature"])
@pytest.mark.parametrize(("label", "size"), [("Land", 6.4), ("All ages", 8), ("Total", 5)])
def test_a_total_beside_its_parts(key, label, size):
    def stratum(name, scale, other="x"):
        keys = {"location": pl.lit(other), "feature": pl.lit(other)} | {key: pl.lit(name)}
        return steady(MONTHS).with_columns(pl.col("count") * scale, **keys)

    parts = [stratum("a", 1), stratum("b", 2), stratum("c", 3)]
    with pytest.warns(mtc.DataWarning, match=f"'{label}' looks like the sum"):
        mtc.read_reports(pl.concat([*parts, stratum(label, size), stratum(label, 50, "alone")]))
    mtc.read_reports(pl.concat([*parts, stratum("d", 4)]))


def test_a_total_in_a_column_that_is_summed_over():
    table = pl.concat(steady(MONTHS).with_columns(sex=pl.lit(sex)) for sex in ("f", "m", "both"))
    with pytest.warns(mtc.DataWarning, match="'both' in 'sex'"):
        mtc.read_reports(table, sum_over="sex")


def test_reports_coarser_than_dates():
    quarter_ends = [
        pl.Series([month]).dt.truncate("1q").dt.offset_by("3mo")[0] - datetime.timedelta(1) for month in MONTHS[:15]
    ]
    table = steady(MONTHS[:15], reports=quarter_ends, shares=(5, 0, 0, 3))
    with pytest.warns(mtc.DataWarning, match="--step quarter"):
        mtc.read_reports(table)
    assert_allclose(mtc.ChainLadder().fit(mtc.read_reports(table, step="quarter")).nowcast().estimate, 24)


def test_sizes_are_checked_before_memory_is_taken():
    import scipy.sparse

    for shape in ((1, 1, 10**8, 2), (10**6, 10**3, 4, 2)):
        with pytest.raises(mtc.InputError, match="past the limit"):
            mtc.Reports.from_array(scipy.sparse.coo_array(([1.0], np.zeros((4, 1), int)), shape))


def test_running_totals_with_a_row_only_for_each_change():
    counts = np.random.default_rng(0).poisson([360, 30, 8, 0.7, 0.3], (3, 2, 20, 5))
    table = running(increments(counts))
    with pytest.warns(mtc.DataWarning, match="hardly fall"):
        mtc.read_reports(table)
    claims = increments(np.minimum(counts, 3) * np.random.default_rng(1).integers(50, 500, counts.shape))
    assert "hardly fall" not in " ".join(mtc.read_reports(claims).notes)


@pytest.mark.parametrize(("first", "step"), [("2023-01-01", "1w"), ("2022-01-01", "1mo")])
def test_periods_that_are_named_by_their_last_day(first, step):
    starts = spaced(first, 16, step)
    ends = [start - datetime.timedelta(1) for start in starts[1:]]
    by_start = steady(starts[:-1], reports=[end - datetime.timedelta(2) for end in ends])
    by_end = by_start.with_columns(pl.col("reference_date").replace(starts[:-1], ends))
    model = mtc.ChainLadder().fit(mtc.read_reports(by_end.filter(pl.col("report_date") < starts[-2]), 3))
    assert model.update(by_end).reports_.dates.tolist() == starts[:-1]
    assert model.nowcast().estimate[0, 0, -1] == pytest.approx(1000)


def test_delays_that_may_count_fortnights():
    table = steady(spaced("2024-01-01", 12, "2w"))
    table = table.with_columns(delay=pl.int_range(pl.len()).over("reference_date")).drop("report_date")
    with pytest.warns(mtc.DataWarning, match="2 weeks apart"):
        mtc.read_reports(table)
