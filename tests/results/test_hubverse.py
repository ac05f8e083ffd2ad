import datetime

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.tables import spaced, steady

SATURDAY = datetime.date(2024, 7, 27)
LAST = datetime.date(2024, 7, 20)


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (spaced("2024-01-07", 196, "1d"), ["--step", "week", "--week-start", "sunday"]),
        (spaced("2024-01-13", 28, "1w"), []),
        (spaced("2024-01-07", 28, "1w"), []),
        (list(range(202402, 202430)), ["--date-format", "epiweek"]),
    ],
)
def test_a_file_by_flusights_rules(tmp_path, dates, options):
    path = tmp_path / "t.csv"
    steady(dates).with_columns(location=pl.lit("06")).write_csv(path)
    hub = ["--format", "hubverse", "--round-date", str(SATURDAY), "--horizons", "-1", "--target", "wk inc flu hosp"]
    assert main(["nowcast", str(path), "--method", "naive", *options, *hub, "--out", str(tmp_path / "o.parquet")]) == 0
    table = pl.read_parquet(tmp_path / "o.parquet")
    assert table.drop("output_type_id", "value").unique().rows() == [
        (SATURDAY, "wk inc flu hosp", -1, "06", LAST, "quantile")
    ]
    assert table.dtypes == [pl.Date, pl.String, pl.Int32, pl.String, pl.Date, pl.String, pl.Float64, pl.Float64]


def test_months_end_on_their_last_day_and_rounds_on_a_step():
    result = mtc.Naive().fit(mtc.read_reports(steady(spaced("2022-01-01", 26, "1mo")))).nowcast([0.5])
    assert result.to_hubverse("2024-03-31", [-1])["target_end_date"].to_list() == [datetime.date(2024, 2, 29)]
    with pytest.raises(mtc.InputError, match="must end the last month"):
        result.to_hubverse("2024-03-30")
    with pytest.raises(mtc.InputError, match="horizons -3 to -1"):
        result.to_hubverse("2024-03-31", [0])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y"])
def test_epiweeks_end_on_saturdays_however_the_report_dates_are_spelt(form):
    saturdays = [day.strftime(form) for day in spaced("2024-01-13", 28, "1w")]
    table = steady(list(range(202402, 202430)), reports=saturdays).rename({"reference_date": "epiweek"})
    hub = mtc.ChainLadder().fit(mtc.read_reports(table, 3)).nowcast([0.5]).to_hubverse()
    assert hub["target_end_date"].max() == LAST
