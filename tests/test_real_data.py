import csv

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from benchmarks.real import HOSPITALS, JHU, SETS, ZIP_AREAS, at, errors, online_errors
from benchmarks.reserves import industry_ranges
from mtc_fast.cli import main
from mtc_fast.io.graphs import read_graph

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


def test_mtc_reaches_the_papers_figures(data):
    reports = JHU.read(data)
    assert online_errors(mtc.Naive(), reports, JHU.origins).mean(axis=0)[:2] == pytest.approx([411.4, 139.2], abs=0.05)
    found = np.array([online_errors(mtc.MTC(20, random_state=seed), reports, JHU.origins) for seed in range(5)])
    assert (np.median(found[:, 0, :2], axis=0) <= [74.2, 26.0]).all()
    assert (np.median(found.mean(axis=1)[:, :2], axis=0) <= [112.2, 35.4]).all()


@pytest.mark.parametrize("each", SETS[:5], ids=lambda each: each.name)
@pytest.mark.parametrize("rank", [5, 10, 20, 30])
def test_no_nowcast_blows_up(data, each, rank):
    reports = each.read(data)
    for origin in (each.origins[0], each.origins[len(each.origins) // 2], each.origins[-1]):
        estimate = mtc.MTC(rank).fit(at(reports, origin)).nowcast().estimate
        assert estimate.max() <= 2 * reports.reported[..., :origin].max()
        assert errors(reports, origin, estimate)[0] <= 3 * errors(reports, origin, at(reports, origin).reported)[0]


@pytest.mark.parametrize("each", SETS, ids=lambda each: each.name)
@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_the_default_holds_its_own_against_the_best_baseline(data, each):
    reports = each.read(data)
    models = (mtc.AutoMTC(), mtc.Naive(), mtc.ChainLadder(), mtc.ChainLadder(pooled=True))
    pasts = {origin: at(reports, origin) for origin in each.origins[:: len(each.origins) // 10 or 1]}
    ours, *theirs = (
        np.mean([errors(reports, origin, model.fit(past).nowcast().estimate)[0] for origin, past in pasts.items()])
        for model in models
    )
    most = {HOSPITALS: 0.75, ZIP_AREAS: 1.08}.get(each, 1.0)  # so little is late in the second that nothing gains
    assert ours <= most * min(theirs)


def test_the_command_on_german_hospitals(data, tmp_path):
    options = ["--max-delay", "40", "--as-of", "2022-02-01", "--method", "mtc", "--graph", str(HOSPITALS.edges(data))]
    assert main(["nowcast", str(data / "de_hosp.csv.gz"), *options, "--out", str(tmp_path / "o.csv")]) == 0
    rows = pl.read_csv(data / "de_hosp.csv.gz", try_parse_dates=True)
    keys = ["location", "feature", "reference_date"]
    timely = rows.filter((pl.col("report_date") - pl.col("reference_date")).dt.total_days() <= 40)
    result = pl.read_csv(tmp_path / "o.csv", try_parse_dates=True)
    result = result.join(timely.group_by(keys).agg(pl.sum("count")), keys, "left").fill_null(0)
    assert len(result) == 16 * 6 * 40
    ours, naive = (((result[name] - result["count"]) ** 2).mean() ** 0.5 for name in ("estimate", "reported"))
    assert ours < 0.9 * naive


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_hubverse_snapshots(data):
    path = data / "layouts" / "snapshots_as_of.csv"
    rows = sorted(rows_of(path), key=lambda row: row["as_of"])
    latest = {(row["location"], row["target_end_date"]): float(row["observation"]) for row in rows}
    reports = mtc.read_reports(path, 45)
    assert reports.locations == ("06", "48")
    for (location, date), total in latest.items():
        assert reports.reported[reports.locations.index(location), 0, reports.dates == np.datetime64(date)] == total


def test_wide_triangle(data):
    path = data / "layouts" / "wide_triangle.csv"
    with pytest.warns(mtc.DataWarning, match="sum of the others"):
        reports = mtc.read_reports(path, 10)
    rows = [row for row in rows_of(path) if np.datetime64(row["date"]) <= reports.dates[-1]]
    cells = [row[f"value_{delay}w"] for row in rows for delay in range(-1, 11)]
    assert reports.reported.sum() == sum(float(cell) for cell in cells if cell)


def test_census_adjacency(data):
    path = data / "layouts" / "census_county_adjacency.txt"
    lines = [line.split("\t") for line in path.read_text(encoding="latin-1").splitlines()]
    counties = tuple(sorted({line[3] for line in lines}))
    adjacency = read_graph(path, counties).adjacency(counties)
    first_county = lines[: next(n for n, line in enumerate(lines) if n and line[1])]
    neighbours = {counties[n] for n in adjacency[[counties.index("01001")]].indices}
    assert neighbours == {line[3] for line in first_county} - {"01001"}


@pytest.mark.parametrize("method", [mtc.AutoMTC, mtc.ChainLadder])
def test_the_industrys_ranges_are_narrow_and_hold(data, method):
    width, n_held = industry_ranges(data, method())
    assert width <= 0.7
    assert n_held >= 11
