"""Names, dates, numbers and labels as people write them. No warning may come unasked."""

import re
import shlex
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.tables import spaced, steady

pytestmark = pytest.mark.filterwarnings("error::mtc_fast.DataWarning")
WEEKS = spaced("2021-12-05", 9, "1w")
MONTHS = spaced("2021-06-01", 14, "1mo")
YEARS = spaced("1995-01-01", 8, "1y")
DATES = pl.col(pl.Date)


def finals(source, **options):
    return mtc.ChainLadder().fit(mtc.read_reports(source, **options)).nowcast().estimate


def written(dates, spell):
    return steady([spell(date) for date in dates])


@pytest.mark.parametrize(
    ("dates", "spell"),
    [
        *((MONTHS, f"{{:{form}}}".format) for form in ("%b-%y", "%B %y", "%m/%Y", "%m.%Y", "%Y-%b")),
        (WEEKS, "{:%d-%b-%y}".format),
        (WEEKS, lambda date: date.toordinal() - 693594),
        (WEEKS, lambda date: f"{date.toordinal() - 693594}.75"),
        (spaced("2019-01-01", 9, "3mo"), lambda date: f"{date.month // 3 + 1}Q{date:%y}"),
        (spaced("2019-01-01", 9, "6mo"), lambda date: f"{date.year}-H{date.month // 6 + 1}"),
    ],
)
def test_dates(dates, spell):
    assert mtc.read_reports(written(dates, spell)).dates.tolist() == dates
    assert_allclose(finals(written(dates, spell)), 1000)


def test_a_day_without_its_year_is_not_taken_for_a_month():
    with pytest.raises(mtc.InputError, match="year"):
        mtc.read_reports(written(spaced("2024-01-10", 30, "1d"), "{:%b-%d}".format))


@pytest.mark.parametrize("form", ["{}-W{:02}", "{}W{}", "{}{:02}", "{}-{:02}"])
def test_epiweeks(form):
    weeks = [(2014, 51), (2014, 52), (2014, 53), (2015, 1), (2015, 2)]
    reports = mtc.read_reports(written(weeks, lambda week: form.format(*week)), date_format="epiweek")
    assert reports.dates.tolist() == spaced("2014-12-14", 5, "1w")
    with pytest.raises(mtc.InputError, match="2015 has only 52 weeks"):
        mtc.read_reports(written([*weeks, (2015, 53)], lambda week: form.format(*week)), date_format="epiweek")


@pytest.mark.parametrize(
    ("names", "dates", "running"),
    [
        ("Origin Period,Evaluation Date,Cumulative Incurred", YEARS, True),
        ("AY,dev_year,IncrementalPaid", YEARS, False),
        ("incurred_month,paid_month,paid_amount", MONTHS, False),
        ("MMWR week,issue,admissions", [202201 + n for n in range(8)], True),
    ],
)
def test_names(names, dates, running):
    table = steady(dates, running=running)
    table.columns = names.split(",")
    assert_allclose(finals(table), np.full((1, 1, len(dates)), 1000))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("column", ["calendar_period", "development_period", "lag"])
def test_numbered_periods(first, column):
    table = steady(list(range(first, first + 7))).rename({"reference_date": "origin", "report_date": column})
    if column != "calendar_period":
        table = table.with_columns(pl.col(column) - pl.col("origin") + first)
    assert_allclose(finals(table), np.full((1, 1, 7), 1000))


def test_a_development_year_may_be_an_age():
    table = steady(list(range(2010, 2018))).rename({"reference_date": "accident_year"})
    table = table.select("accident_year", "count", development_year=pl.col("report_date") - pl.col("accident_year") + 1)
    assert_allclose(finals(table), np.full((1, 1, 8), 1000))


@pytest.mark.parametrize("corner", ["", "Paid Month", "Service \\ Paid"])
@pytest.mark.parametrize("rows", ["reference_date", "report_date"])
@pytest.mark.parametrize("running", [False, True])
def test_lag_reports(file, corner, rows, running):
    table = written(MONTHS, "{:%b %Y}".format)
    table = table.with_columns(pl.col("count").cum_sum().over("reference_date")) if running else table
    wide = table.pivot(({"reference_date", "report_date"} - {rows}).pop(), index=rows).rename({rows: corner})
    wide = wide.with_columns(Total=pl.sum_horizontal(pl.col(pl.Float64)))
    content = wide.write_csv() + "Grand Total" + ",9999" * (wide.width - 1)
    assert_allclose(finals(file(content), cumulative=running), np.full((1, 1, 14), 1000))


@pytest.mark.parametrize("header", ["Lag 1,Lag 2,Lag 3", "delay_1,delay_2,delay_3"])
def test_a_first_period_numbered_one(file, header):
    content = f"date,{header}\n2020-Q1,5,3,2\n2020-Q2,5,3,2\n2020-Q3,5,3,\n2020-Q4,5,,\n"
    assert_allclose(finals(file(content)), np.full((1, 1, 4), 10))


def test_weekly_delays_from_one_are_in_doubt():
    table = steady(WEEKS).select(
        "reference_date", "count", lag=(pl.col("report_date") - pl.col("reference_date")).dt.total_days() // 7 + 1
    )
    with pytest.warns(mtc.DataWarning, match="--first-delay 1"):
        mtc.read_reports(table)
    assert_allclose(finals(table, first_delay=1), 1000)


@pytest.mark.parametrize(("ages", "unit"), [((6, 12, 18, 24), None), ((1, 2, 3, 4), "half-year")])
def test_development_finer_than_origins(ages, unit):
    rows = [(year, age, n) for year in range(2015, 2020) for age, n in zip(ages, (40, 30, 20, 10), strict=True)][:-2]
    table = pl.DataFrame(rows, ["accident_year", "development_age", "amount"], orient="row")
    assert_allclose(finals(table, delay_unit=unit), np.full((1, 1, 5), 100))


def test_weeks_begin_on_the_day_that_is_named():
    reports = mtc.read_reports(steady(spaced("2024-01-07", 28, "1d")), step="week", week_start="Sunday")
    assert reports.dates.tolist() == spaced("2024-01-07", 4, "1w")
    assert reports.reported[0, 0, 0] == 7000


@pytest.mark.parametrize("kind", ["workbook", "Float32", "category", "object", "Decimal"])
def test_a_number_is_never_read_again_as_text(tmp_path, kind):
    table = pd.DataFrame(steady(WEEKS, (2.125, 1.375, 0)).with_columns(DATES.cast(str)).to_dict(as_series=False))
    mixed = table.assign(count=[n or "0,0" for n in table["count"]])
    if kind == "workbook":
        source = tmp_path / "t.xlsx"
        with xlsxwriter.Workbook(source) as book:
            sheet = book.add_worksheet()
            for n, row in enumerate([mixed.columns, *mixed.to_numpy()]):
                sheet.write_row(n, 0, row)
    elif kind == "Decimal":
        source = table.assign(count=table["count"].map(Decimal))
    else:
        source = mixed if kind == "object" else table.astype({"count": kind})
    assert_allclose(finals(source, decimal=","), 3.5)


@pytest.mark.parametrize("dash", [" - ", " $-   ", "–"])
def test_the_accounting_dash_is_zero(file, dash):
    content = steady(WEEKS, (7, 0, 3)).write_csv().replace(",0.0", f",{dash}")
    assert not np.isnan(mtc.read_reports(file(content)).to_array()[0, 0, 0]).any()
    assert_allclose(finals(file(content)), 10)


def respelt(one, other):
    table = steady(WEEKS)
    return table.with_columns(location=pl.Series([one, other]).gather(np.arange(len(table)) // 17))


@pytest.mark.parametrize(
    ("one", "other"),
    [("Zürich", unicodedata.normalize("NFD", "Zürich")), ("012", "\uff10\uff11\uff12"), ("Kent", "Kent\0")],
)
def test_the_same_text_is_one_label(one, other):
    table = respelt(one, other)
    assert mtc.read_reports(table).locations == (one,)
    assert_allclose(finals(table), 1000)
    earlier = mtc.read_reports(respelt(other, other), as_of=WEEKS[-2])
    assert mtc.Naive().fit(earlier).update(respelt(one, one)).reports_.locations == (other,)


@pytest.mark.parametrize(("one", "other"), [("Kent", "KENT"), ("St. Louis", "St Louis"), ("Doña Ana", "Dona Ana")])
def test_near_spellings_are_named_unless_they_report_side_by_side(one, other):
    with pytest.warns(mtc.DataWarning, match=f"(?=.*'{one}')(?=.*'{other}')"):
        mtc.read_reports(respelt(one, other), absent="zero")
    assert len(mtc.read_reports(pl.concat([respelt(one, one), respelt(other, other)])).locations) == 2


@pytest.mark.parametrize(("one", "other"), [("1.1", "11"), ("A+", "A-"), ("<5", ">5"), ("0-4", "04")])
def test_marks_that_carry_meaning_make_two_labels(one, other):
    assert len(mtc.read_reports(respelt(one, other), absent="zero").locations) == 2


@pytest.mark.parametrize("count", [1, -1])
def test_one_windows_byte_garbles_no_label(file, count):
    head, _, tail = getattr(respelt("Côte", "Côte").write_csv().encode(), "partition" if count > 0 else "rpartition")(
        "ô".encode()
    )
    with pytest.warns(mtc.DataWarning, match="Line (2|31) "):
        assert mtc.read_reports(file(head + b"\xf4" + tail)).locations == ("Côte",)


@pytest.mark.parametrize("name", ["Payer's plan", "cost in $ (net)", "-x"])
@pytest.mark.parametrize("flag", ["--sum-over", "--feature", "--count"])
def test_advice_runs_as_it_is_printed(file, capsys, name, flag):
    table = pl.concat(steady(WEEKS).with_columns(pl.lit(plan).alias(name)) for plan in "ab")
    table = steady(WEEKS).rename({"count": name}) if flag == "--count" else table
    command = ["nowcast", str(file(table.write_csv())), "--method", "naive"]
    assert main(command) == 2
    advice = re.search(rf"({flag}[ =].*?) \(\w+=", capsys.readouterr().err)[1]
    assert main(command + shlex.split(advice)) == 0


def test_years_of_two_digits_on_both_sides_of_2000():
    rows = [(year % 100, lag, 8 >> lag) for year in range(1996, 2003) for lag in range(min(3, 2003 - year))]
    reports = mtc.read_reports(pl.DataFrame(rows, ["accident_year", "delay", "count"], orient="row"))
    assert (str(reports.dates[0]), reports.shape[2]) == ("1996-01-01", 7)


def test_a_year_beside_its_months_only_groups_them():
    table = steady(spaced("2022-01-01", 20, "1mo")).rename(
        {"reference_date": "accident_month", "report_date": "paid_month"}
    )
    table = table.with_columns(
        accident_year=pl.col("accident_month").dt.year(), calendar_year=pl.col("paid_month").dt.year()
    )
    assert mtc.read_reports(table).shape[2:] == (20, 4)
    assert mtc.read_reports(table.with_columns(pl.col("accident_month").dt.month())).shape[2:] == (20, 4)


def test_a_code_that_has_gained_decimals():
    table = steady(spaced("2024-01-01", 12, "1w"))
    early, late = (
        table[rows].with_columns(location=pl.lit(code)) for rows, code in ((np.s_[:20], "1001"), (np.s_[20:], "1001.0"))
    )
    with pytest.warns(mtc.DataWarning, match="spelt almost alike"):
        mtc.read_reports(pl.concat([early, late]))
    with pytest.raises(mtc.InputError, match="decimals added"):
        mtc.Naive().fit(mtc.read_reports(early)).update(late)


def test_delays_in_full_width_digits(file):
    assert mtc.read_reports(file("date,\uff10,\uff11\n2024-01-06,2,1\n2024-01-13,1,")).reported.ravel().tolist() == [
        3,
        1,
    ]


@pytest.mark.parametrize("kind", [np.array, pl.Series, pd.Series, pd.Index, iter, frozenset, dict.fromkeys])
def test_a_list_of_values_may_be_any_collection(kind):
    table = steady(WEEKS).with_columns(count=pl.when(pl.int_range(pl.len()) == 4).then(-1).otherwise("count"))
    counts = mtc.read_reports(table, 3, missing=kind([-1, -9]), reference_date=kind(["reference_date"])).to_array()
    assert np.isnan(counts[0, 0, 1, 0])
