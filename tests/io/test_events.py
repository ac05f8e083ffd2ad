"""What happens to a table over the years gives the right number, or a message."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.io.graphs import read_graph
from tests.helpers.tables import spaced, steady

pytestmark = pytest.mark.filterwarnings("error::mtc_fast.DataWarning")
WEEKS = spaced("2024-01-06", 30, "1w")
MONTHS = spaced("2021-01-01", 30, "1mo")
YEARS = spaced("2002-01-01", 10, "1y")
SNAPSHOTS = steady(WEEKS, (400, 300, 200, 100, *[0] * 26), running=True).rename({"report_date": "as_of"})


def finals(source, *arguments, **options):
    return mtc.ChainLadder().fit(mtc.read_reports(source, *arguments, **options)).nowcast().estimate.sum(axis=(0, 1))


def wide(rows, headings, values=(400, 300, 200, 100), future=False):
    cells = [
        [n if t + k < len(rows) else values[len(rows) - 1 - t] if future else None for k, n in enumerate(values)]
        for t in range(len(rows))
    ]
    return pl.DataFrame(cells, headings, orient="row").insert_column(0, pl.Series("origin", rows))


def test_a_renamed_place_is_named_in_a_first_read_and_in_an_update():
    label = pl.when(pl.col("as_of") == WEEKS[-1]).then(pl.lit("new")).otherwise(pl.lit("old"))
    table = pl.concat([SNAPSHOTS.with_columns(location=each) for each in (pl.lit("a"), label)])
    model = mtc.Naive().fit(mtc.read_reports(table, 3, WEEKS[-2]))
    with (
        pytest.warns(mtc.DataWarning, match="lacks 4 running totals of old"),
        pytest.warns(mtc.DataWarning, match="29 totals are no longer listed.*old, all, 2024-01-06"),
    ):
        mtc.read_reports(table, 3)
    with (
        pytest.warns(mtc.DataWarning, match="lacks 4 running totals of old"),
        pytest.warns(mtc.DataWarning, match="no longer listed.*old"),
    ):
        model.update(table.filter(as_of=WEEKS[-1]))


def test_snapshots_of_a_moving_window_lose_nothing():
    assert_allclose(
        finals(SNAPSHOTS.filter((pl.col("as_of") - pl.col("reference_date")).dt.total_days() < 70), 3), 1000
    )


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(
    ("text", "missing"), [("-9999", None), ("99999", None), ("Unknown", None), ("<5", "<5"), ("-1", [-1])]
)
def test_a_stand_in_for_a_count_is_unknown(text, missing, running, file):
    table = steady(WEEKS, running=running).cast({"count": pl.Int64}).cast({"count": pl.String})
    table[-5, "count"] = text
    path = file(table.write_csv())
    assert_allclose(finals(path, missing=missing, cumulative=running), 1000)
    assert any(
        "1 empty counts and stand-ins" in note
        for note in mtc.read_reports(path, missing=missing, cumulative=running).notes
    )


def test_an_unreadable_count_advises_missing_and_a_real_correction_stays(file):
    table = steady(WEEKS, (4000, 3000, 2000, 1000))
    with pytest.raises(mtc.InputError, match='--missing "<5"'):
        mtc.read_reports(file(table.write_csv().replace("1000.0", "<5", 1)))
    table[3, "count"] = -999
    assert mtc.read_reports(table).reported[0, 0, 0] == 9000 - 999


@pytest.mark.parametrize("column", ["reference_date", "report_date"])
@pytest.mark.parametrize("text", ["1900-01-01", "9999-12-31", "1970-01-01", "0000-00-00", "UNK"])
def test_a_stand_in_for_a_date_is_left_out(column, text):
    table = steady(WEEKS).cast({pl.Date: pl.String})
    reports = mtc.read_reports(pl.concat([table, table[:25].with_columns(pl.lit(text).alias(column))]))
    assert_array_equal(reports.reported, mtc.read_reports(table).reported)
    assert any("25 undated rows" in note for note in reports.notes)


def test_years_from_1900_are_real():
    assert mtc.read_reports(steady(spaced("1900-01-01", 12, "1y"))).shape[2] == 12


def test_headings_of_delays():
    assert_allclose(finals(wide(MONTHS, ["0 (same month)", "1", "2", "3*"])), 1000)
    for headings in (["0", "1", "2", "3 and later"], ["same month", "1", "2", "3"], ["0", "1", "2", "3 (or more)"]):
        with pytest.raises(mtc.InputError, match=r"Cannot read the heading '(3|same)"):
            mtc.read_reports(wide(MONTHS, headings))
    with pytest.warns(mtc.DataWarning, match="numbers in rest were left out"):
        mtc.read_reports(wide(MONTHS, ["0", "1", "2", "rest"]))


@pytest.mark.parametrize("cumulative", [True, None])
def test_a_square_whose_future_repeats_the_latest_totals(cumulative):
    square = wide(YEARS, ["12", "24", "36", "48"], (400, 700, 900, 1000), future=True)
    assert_allclose(finals(square, cumulative=cumulative), [1000] * 10)


def test_totals_beyond_doubt_are_read_as_such_and_so_is_the_next_delivery():
    table = steady(YEARS, running=True)
    model = mtc.ChainLadder().fit(mtc.read_reports(table.filter(pl.col("report_date") < YEARS[-1])))
    assert "running totals" in model.reports_.notes[0]
    assert_allclose(model.update(table.filter(report_date=YEARS[-1])).nowcast().estimate, 1000)
    assert finals(table, cumulative=False)[0] == 3000


def test_a_release_that_is_there_twice():
    table = steady(WEEKS)
    with pytest.warns(mtc.DataWarning, match=f"release of {WEEKS[9]} repeats"):
        mtc.read_reports(pl.concat([table, table.filter(report_date=WEEKS[9])]))


def test_a_case_counts_once_at_its_first_report():
    cases = [(f"c{t}-{n}", date, t + k) for t, date in enumerate(WEEKS) for n, k in enumerate([0, 0, 1, 1, 2])]
    rows = [(name, date, report) for name, date, first in cases for report in WEEKS[first:]]
    table = pl.DataFrame(rows, ["case_id", "onset_date", "report_date"], orient="row")
    model = mtc.ChainLadder().fit(mtc.read_reports(table.filter(pl.col("report_date") < WEEKS[-1])))
    assert_allclose(model.update(table.filter(report_date=WEEKS[-1])).nowcast().estimate, 5)
    assert_allclose(finals(table), 5)


def test_row_numbers_that_begin_again_in_each_release_are_no_cases():
    table = steady(WEEKS, (2, 2, 1)).select(pl.exclude("count").repeat_by(pl.col("count").cast(int)).explode())
    assert_allclose(finals(table.with_columns(id=pl.int_range(pl.len()).over("report_date"))), 5)


@pytest.mark.parametrize(
    ("part", "form", "dates"),
    [
        ("month", "%m", MONTHS),
        ("month", "%b", MONTHS),
        ("quarter", "Q%q", MONTHS[::3]),
        ("week", "%V", spaced("2023-10-02", 30, "1w")),
    ],
)
def test_dates_in_parts(part, form, dates):
    roles = {"accident": "reference_date", "report": "report_date"}
    year = "%G" if part == "week" else "%Y"
    columns = {
        f"{stem}_{unit}": pl.col(role).dt.strftime(each)
        for stem, role in roles.items()
        for unit, each in (("year", year), (part, form))
    }
    table = steady(dates).select("count", **columns)
    assert mtc.read_reports(table).dates.tolist() == dates
    renamed = table.rename(lambda name: name.replace("accident", "a").replace("report", "b"))
    assert_allclose(finals(renamed, reference_date=["a_year", f"a_{part}"], report_date=["b_year", f"b_{part}"]), 1000)


@pytest.mark.parametrize("form", ["{}-{:02}", "{}/{:02}", "FY{}-20{:02}"])
def test_fiscal_years(form):
    reports = mtc.read_reports(wide([form.format(year, year - 1999) for year in range(2002, 2012)], list("0123")))
    assert reports.dates.tolist() == YEARS


def test_an_epiweek_beside_a_date_with_its_month_first():
    table = steady(WEEKS).with_columns(pl.col("report_date").dt.strftime("%-m/%-d/%Y"))
    table = table.with_columns(epiweek=pl.col("reference_date").dt.strftime("%Y%V")).drop("reference_date")
    for form in (None, "mdy", "epiweek", "%m/%d/%Y"):
        assert_allclose(finals(table, date_format=form), [1000] * 30)


def test_a_named_column_is_what_the_user_says():
    table = steady(WEEKS, (1, 1)).drop("count").sample(1500, with_replacement=True, seed=0)
    table = table.with_columns(county=pl.format("c{}", pl.int_range(pl.len())))
    with pytest.raises(mtc.InputError, match="name it with --location"):
        mtc.read_reports(table)
    assert mtc.read_reports(table, location="county").shape[0] == 1500


def test_a_slash_in_a_label_merges_nothing():
    pairs = ("x/y", "z"), ("x", "y/z"), ("n/a", "z")
    table = pl.concat(steady(WEEKS).with_columns(a=pl.lit(a), b=pl.lit(b)) for a, b in pairs)
    reports = mtc.read_reports(table, feature=["a", "b"])
    assert reports.features == ("n/a/z", "x/y\\/z", "x\\/y/z")
    assert (reports.reported[..., 0] == 1000).all()


def test_as_of_keeps_the_reading_options():
    table = steady(WEEKS, (60, 30, 10, 0), running=True).rename({"count": "x"})
    model = mtc.ChainLadder().fit(mtc.read_reports(table, 3, count="x", cumulative=True).as_of(WEEKS[-2]))
    assert_allclose(model.update(table.filter(report_date=WEEKS[-1])).nowcast().estimate, 100)


def test_a_small_adjacency_array_is_no_list_of_edges():
    chain = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    labels = ("0", "1", "2")
    for graph in (chain, chain.tolist(), np.array([[0, 1, 1], [1, 2, 2], [1, 0, 1]])):
        assert_array_equal(read_graph(graph, labels).adjacency(labels).toarray(), chain)


@pytest.mark.parametrize(
    ("marker", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")]
)
def test_other_table_formats_are_refused(marker, kind, tmp_path):
    (tmp_path / marker).parent.mkdir()
    (tmp_path / marker).touch()
    with pytest.raises(mtc.InputError, match=kind):
        mtc.read_reports(tmp_path, parts=True)


def test_hidden_folders_and_empty_parts(tmp_path):
    for name in ("location=a", ".staging=1", "location=b"):
        (tmp_path / name).mkdir()
        steady(WEEKS).write_parquet(tmp_path / name / "0.parquet")
    (tmp_path / "location=a" / "1.parquet").touch()
    pl.DataFrame({"other": []}).write_parquet(tmp_path / "location=b" / "1.parquet")
    assert_allclose(finals(tmp_path), 2000)


def test_parquet_with_a_fixed_zone_and_decimals(tmp_path):
    table = steady(WEEKS)
    zone = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    moments = [datetime.datetime.combine(day, datetime.time(2), zone) for day in table["report_date"]]
    numbers = {"reference_date": table["reference_date"].dt.strftime("%Y%m%d"), "location": ["7"] * len(table)}
    columns = {name: pa.array(map(Decimal, each), pa.decimal128(38, 10)) for name, each in numbers.items()}
    columns |= {"report_date": pa.array(moments, pa.timestamp("us", "+05:30")), "count": table["count"].to_list()}
    path = tmp_path / "table.parquet"
    pq.write_table(pa.table(columns), path)
    assert mtc.read_reports(path).locations == ("7",)
    assert_array_equal(mtc.read_reports(path).to_array(), mtc.read_reports(table).to_array())


@pytest.mark.parametrize("frequency", ["D", "W-SAT", "M", "Q-MAR", "Y", "6M", "2Q-MAR", "7D", "24h"])
def test_periods_of_pandas_after_parquet(frequency, tmp_path):
    periods = pd.period_range("2010-01-01", periods=12, freq=frequency)
    rows = [(date, date + k, 3 - k) for t, date in enumerate(periods) for k in range(min(3, 12 - t))]
    path = tmp_path / "table.parquet"
    pd.DataFrame(rows, columns=["date", "report_date", "n"]).to_parquet(path)
    assert mtc.read_reports(path).dates.tolist() == [period.start_time.date() for period in periods]


@pytest.mark.parametrize("factor", [0, 0.7, 1.5])
def test_a_faulty_release_does_not_lengthen_max_delay(factor):
    table = SNAPSHOTS.with_columns(pl.col("count") * pl.when(as_of=WEEKS[20]).then(factor).otherwise(1))
    assert mtc.read_reports(table).max_delay == 3


def test_fortnights_of_pandas_after_parquet(tmp_path):
    periods = pd.period_range("2010-01-01", periods=12, freq="2W-SAT")
    rows = [(date, date + k, 3 - k) for t, date in enumerate(periods) for k in range(min(3, 12 - t))]
    path = tmp_path / "table.parquet"
    pd.DataFrame(rows, columns=["date", "report_date", "n"]).to_parquet(path)
    with pytest.warns(mtc.DataWarning, match="only about every 14 days"):
        assert mtc.read_reports(path).dates[::2].tolist() == [period.start_time.date() for period in periods]


def workbook_with(path, text):
    table = steady(WEEKS).with_columns(pl.col("count").cast(int).cast(str))
    table[0, "count"] = text
    table.write_excel(path)
    return path


def test_text_in_a_workbook_is_as_ambiguous_as_in_a_csv(tmp_path):
    path = workbook_with(tmp_path / "points.xlsx", "2.270")
    with pytest.raises(mtc.InputError, match="thousands or decimals"):
        mtc.read_reports(path)
    assert mtc.read_reports(path, decimal=",").reported[0, 0, 0] == 2870
    with pytest.warns(mtc.DataWarning, match="'2,270' .* thousands"):
        assert mtc.read_reports(workbook_with(tmp_path / "commas.xlsx", "2,270")).reported[0, 0, 0] == 2870


DASHED = "accident_year,12,24,36,48\n2020,-,50,-,100\n2021,-,50,80,\n2022,20,-,,\n2023,-,,,\n"


def test_a_dash_is_zero_before_a_running_total_and_unknown_after_one(file):
    counts = mtc.read_reports(file(DASHED), cumulative=True).to_array()[0, 0]
    assert_array_equal(counts[:3, :3], [[0, 50, np.nan], [0, 50, 30], [20, np.nan, np.nan]])
    assert mtc.read_reports(file(DASHED), cumulative=True).reported.ravel().tolist() == [100, 80, 20, 0]
    assert not np.isnan(mtc.read_reports(file(DASHED), cumulative=False).to_array()[0, 0, 0]).any()


def test_a_dash_in_a_later_delivery_of_running_totals():
    table = steady(WEEKS, running=True).with_columns(pl.col("count").cast(int).cast(str))
    is_last = pl.col("report_date") == WEEKS[-1]
    model = mtc.Naive().fit(mtc.read_reports(table.filter(~is_last), 3, cumulative=True))
    model.update(table.filter(is_last).with_columns(pl.col("count").replace("700", "-")))
    assert model.reports_.reported[0, 0, -2] == 400
