import gzip
import warnings
from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.io.graphs import read_graph
from mtc_fast.io.sources import text
from tests.helpers import tables
from tests.helpers.tables import increments, running

COUNTS = np.random.default_rng(0).poisson([60, 20, 0.7], (3, 2, 12, 3)) * np.array([1, 1, -1])
LONG = increments(COUNTS)
EXPECTED = mtc.Reports.from_array(COUNTS).to_array()
DATES = pl.col(pl.Date)
DELAY = (pl.col("report_date") - pl.col("reference_date")).dt.total_days() // 7
HEADER = "location,feature,reference_date,report_date,count\n"


def named(frame, names):
    return frame.rename(dict(zip(frame.columns, names.split(), strict=True)))


def wide(frame):
    frame = frame.with_columns(report_date=pl.format("value_{}w", DELAY))
    return frame.pivot("report_date", index=["location", "feature", "reference_date"], values="count")


def dated(pattern):
    return LONG.with_columns(DATES.cast(pl.Datetime).dt.strftime(pattern))


CASES = LONG.filter(pl.col("count") > 0).select(pl.exclude("count").repeat_by("count").explode())
LAYOUTS = {
    "shuffled": LONG.sample(fraction=1, shuffle=True, seed=0),
    "zeros": increments(COUNTS, zeros=True),
    "delay": LONG.with_columns(delay=DELAY).drop("report_date"),
    "delay in days": LONG.with_columns(delay_days=DELAY * 7).drop("report_date"),
    "daily reports": LONG.with_columns(pl.col("report_date") + pl.duration(days=pl.int_range(pl.len()) % 7)),
    "epinowcast": running(LONG).rename({"count": "confirm"}),
    "hubverse": named(running(increments(COUNTS, zeros=True)), "location target target_end_date as_of observation"),
    "Delphi": named(running(LONG), "geo_value signal time_value issue value"),
    "wide": wide(increments(COUNTS, zeros=True)),
    "index": LONG.with_row_index(""),
    **{form: dated(form) for form in ("%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%G-W%V-%u", "%Y-%m-%dT23:30:00Z", "%d-%b-%Y")},
}
CSV = LONG.write_csv()
FORMS = {
    "semicolons": LONG.write_csv(separator=";").encode(),
    "tabs": LONG.write_csv(separator="\t").encode("utf-16"),
    "mark": CSV.encode("utf-8-sig"),
    "unmarked": CSV.encode("utf-16-le"),
    "Windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CSV.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CSV.encode()),
    "quoted": LONG.write_csv(quote_style="always").encode(),
    "untidy": (
        "Weekly report, 2018\n\n" + CSV.replace("reference_date", " Reference Date ").replace("\n", "\n\n,,,,\n", 3)
    ).encode(),
    "spaces": CSV.replace(",", " , ").encode(),
}


def check(source, expected=EXPECTED, **options):
    reports = mtc.read_reports(source, 2, **options)
    assert_array_equal(reports.to_array(), expected)
    assert (reports.locations, reports.features) == (tuple(tables.locations(3)), tuple(tables.FEATURES))
    assert (reports.step, reports.dates[0]) == ("week", tables.START)
    return reports


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_nowcast(file, name):
    model = mtc.ChainLadder()
    expected = model.fit(mtc.Reports.from_array(COUNTS)).nowcast().estimate
    for source in (LAYOUTS[name], file(LAYOUTS[name].write_csv())):
        assert_array_equal(model.fit(check(source)).nowcast().estimate, expected)


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("block", [1 << 22, 500])
def test_every_form(file, monkeypatch, name, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    with pytest.warns(mtc.DataWarning, match="--encoding") if name == "Windows" else nullcontext():
        check(file(FORMS[name]))


def test_other_containers(tmp_path):
    import pandas as pd

    LONG.write_parquet(tmp_path / "t.parquet")
    LONG.write_excel(tmp_path / "t.xlsx", position="B3")
    frame = pd.DataFrame(LONG.to_dict(as_series=False)).astype({"report_date": "datetime64[ns]", "feature": "category"})
    for source in (
        tmp_path / "t.parquet",
        tmp_path / "t.xlsx",
        frame,
        frame.set_index("location"),
        [LONG[:99], LONG[60:]],
    ):
        check(source)
    check(named(LONG, "a b c d e"), location="a", feature="b", reference_date="c", report_date="d", count="e")
    check(wide(running(increments(COUNTS, zeros=True))), cumulative=True)
    check(CASES.with_row_index("case_id"), EXPECTED.clip(min=0))


def test_a_folder_of_snapshots(tmp_path):
    for (date,), snapshot in running(increments(COUNTS, zeros=True)).group_by("report_date"):
        snapshot.drop("report_date").write_csv(tmp_path / f"cases_{date}.csv")
    check(tmp_path)


@pytest.mark.parametrize(("separator", "marks"), [(",", ",."), (";", ".,"), (";", " ,"), ("\t", "'.")])
def test_decimal_marks_and_thousands(file, separator, marks):
    texts = [f"{100.5 * n:,.2f}".translate(str.maketrans(",.", marks)) for n in LONG["count"]]
    check(file(LONG.with_columns(count=pl.Series(texts)).write_csv(separator=separator)), EXPECTED * 100.5)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
@given(
    st.integers(0, 2**32), st.sampled_from(["day", "week", "month", "quarter", "year"]), st.booleans(), st.booleans()
)
def test_round_trip(seed, step, cumulative, month_end):
    rng = np.random.default_rng(seed)
    counts = rng.integers(-2, 9, (2, 2, 7, rng.integers(2, 6))) * rng.integers(0, 2, (2, 2, 7, 1))
    counts[..., 0] += 3
    original = mtc.Reports.from_array(counts, start="2019-12-31" if month_end else "2020-01-01", step=step)
    table = increments(counts, step=1).with_columns(
        DATES.replace_strict(pl.Series(tables.START + np.arange(7)), pl.Series(original.dates))
    )
    read = mtc.read_reports(running(table) if cumulative else table, original.max_delay, cumulative=cumulative)
    assert_array_equal(read.to_array(), original.to_array())
    assert_array_equal(read.dates, original.dates)


@settings(max_examples=250)
@given(st.sampled_from(["zeros", "Delphi", "wide", "delay", "%m/%d/%Y"]), st.integers(0, 2**32))
def test_mutated_files_give_a_result_or_a_clear_error(tmp_path_factory, name, seed):
    content = bytearray(LAYOUTS[name].write_csv().encode())
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(0, rng.choice([120, len(content)]))
        content[at : at + rng.choice([0, 1, 9])] = bytes(
            rng.choice(list(b'09-,;"\n\r\0\xff.e /'), rng.integers(3)).tolist()
        )
    path = tmp_path_factory.getbasetemp() / "mutated.csv"
    path.write_bytes(content[: rng.choice([9999, 200])])
    try:
        with warnings.catch_warnings(action="ignore", category=mtc.DataWarning):
            outcome = np.isfinite(mtc.read_reports(path).reported).all()
    except mtc.InputError as error:
        outcome = len(str(error).split(". ")) > 1  # a cause, and a remedy
    assert outcome


def test_a_longer_step_aggregates():
    counts = np.ones((3, 2, 29, 2), int)
    daily = increments(counts, step=1).filter(pl.col("reference_date") > tables.START.item())
    reports = mtc.read_reports(daily, 1, step="week")
    assert str(reports.dates[0]) == "2018-01-08"
    assert_array_equal(reports.to_array()[0, 0], [[13, 1]] * 3 + [[13, np.nan]])
    with pytest.warns(mtc.DataWarning, match="unfinished"):
        mtc.read_reports(daily, 1, "2018-01-30", step="week")


def test_a_total_first_seen_late_is_reported_but_is_no_increment():
    totals = running(increments(COUNTS, zeros=True))
    reports = mtc.read_reports(tables.reported_in(totals, 4, 11), 2, cumulative=True)
    assert_array_equal(reports.reported, np.nansum(EXPECTED, axis=3)[..., 2:])
    assert np.isnan(reports.to_array()[:, :, 0]).all()
    assert_array_equal(mtc.ChainLadder().fit(reports).nowcast().estimate[..., :2], reports.reported[..., :2])


def test_what_is_left_out_is_told(file):
    extra = ["2018-01-07,2018-03-04,700", ",2018-03-04,50", "2018-03-04,2018-03-01,9", "2018-03-11,2018-03-11,"]
    with pytest.warns(mtc.DataWarning, match="both empty and known counts"):
        reports = mtc.read_reports(file(CSV + "".join(f"01001,NA,{row}\n" for row in extra)), 2)
    notes = " ".join(reports.notes)
    for phrase in ("700 that arrived later", "hold 50", "9 at delay 0", "1 empty count"):
        assert phrase in notes
    assert reports.to_array()[0, 0, 9, 0] == EXPECTED[0, 0, 9, 0]
    assert reports.reported.sum() == np.nansum(EXPECTED) + 9


def test_warnings():
    with pytest.warns(mtc.DataWarning, match="--cumulative"):
        mtc.read_reports(running(increments(np.abs(COUNTS), zeros=True)))
    settling = np.full((3, 2, 12, 4), [900, 1000, 980, 970])
    with pytest.warns(mtc.DataWarning, match="--cumulative"):
        mtc.read_reports(increments(settling))
    with pytest.warns(mtc.DataWarning, match="longer --step"):
        mtc.read_reports(increments(np.ones((1, 1, 60, 50), int), step=1), cumulative=False)
    total = LONG.with_columns(location=pl.lit("US"))
    with pytest.warns(mtc.DataWarning, match="'US' looks like the sum"):
        mtc.read_reports(pl.concat([LONG, total]))


def test_strata_must_be_named():
    split = pl.concat([LONG.with_columns(sex=pl.lit(sex)) for sex in "fm"])
    with pytest.raises(mtc.InputError, match=r"'sex' splits.*--sum-over"):
        mtc.read_reports(split)
    check(split, 2 * EXPECTED, sum_over="sex")
    check(split.with_columns(title=pl.col("sex").str.to_uppercase()), 2 * EXPECTED, sum_over="sex")
    with pytest.raises(mtc.InputError, match=r"'plan' splits.*--sum-over sex plan"):
        mtc.read_reports(pl.concat([split.with_columns(plan=pl.lit(plan)) for plan in "ab"]), sum_over="sex")
    assert mtc.read_reports(split, feature=["feature", "sex"]).features[0] == "NA/f"


def test_running_totals_are_summed_only_where_every_part_is_present_once():
    totals = running(increments(COUNTS, zeros=True))
    split = pl.concat([totals.with_columns(sex=pl.lit(sex)) for sex in "fm"])
    check(split, 2 * EXPECTED, sum_over="sex", cumulative=True)
    for table, message in ((pl.concat([split[:1], split[2:]]), "fewer rows"), (pl.concat([split, split[:1]]), "twice")):
        with pytest.raises(mtc.InputError, match=message):
            mtc.read_reports(table, sum_over="sex", cumulative=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.drop("report_date").write_csv(), "no report_date column"),
        (LONG.rename({"count": "admitted"}).write_csv(), "--count admitted"),
        (HEADER + "a,b,2018-01-07,2018-01-07,1\na,b,2018-13-07,2018-01-07,1", "'2018-13-07'.*row 3"),
        (HEADER + "a,b,2018-01-07,2018-01-07,many", "'many'.*row 2"),
        (HEADER + "a,b,2018-01-07,2018-01-07,1e999", "infinity.*row 2"),
        (HEADER + "a,b,2018-01-07,2018-01-07,1,2", "Row 2.*6 fields"),
        (HEADER + "a,b,01/02/2018,03/04/2018,1", "--date-format"),
        (HEADER.replace(",", ";") + "a;b;2018-01-07;2018-01-07;1.234", "--decimal"),
        (CSV + "01001,NA,2018-01-07,2081-01-07,1", f"2081-01-07 in row {len(LONG) + 2}"),
        (CSV + "01001,NA,1018-01-07,2018-01-07,1", "1018-01-07.*--since"),
        (HEADER + "".join(f"{n},b,2018-01-07,2018-01-07,1\n" for n in range(70_000)), "'location'.*ID"),
        (HEADER, "no dated rows"),
        ("", "empty"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals_name_the_cause(file, content, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.read_reports(file(content))


def test_graphs(file):
    labels = tuple(tables.locations(3))
    for graph in (
        file("Map\na;b;by\n01001;01003;road\n01005;01003;rail\n01003;01001;air\n"),
        [("01001", "01003"), ("01003", "01005")],
    ):
        assert_array_equal(read_graph(graph, labels).adjacency(labels).toarray(), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    with pytest.raises(mtc.InputError, match=r"3 of 3 locations.*Leading zeros"):
        read_graph([(1001, 1003)], labels)
    with pytest.warns(mtc.DataWarning, match="1 of 3 locations"):
        read_graph([("01001", "01003")], labels)


@pytest.mark.parametrize("header", ["0,1,2", "1,2,3", "12,24,36", "dev1,dev2,dev3"])
@pytest.mark.parametrize("future", ["", "0"])
def test_insurance_triangles(file, header, future):
    content = f'accident_year,{header}\n2020,100,150,"$1,170"\n2021,110,160,{future}\n2022,120,{future},{future}\n'
    reports = mtc.read_reports(file(content), cumulative=True)
    assert (reports.step, reports.max_delay, reports.reported.ravel().tolist()) == ("year", 2, [1170, 160, 120])


def test_negatives_as_accountants_write_them(file):
    check(file(CSV.replace(",-1\n", ",(1)\n").replace(",-2\n", ",2-\n")))


def test_likely_mistakes_are_told(file):
    with pytest.raises(mtc.InputError, match="--count cost"):
        mtc.read_reports(file("service_date,paid_date,cost\n2020-01-01,2020-01-01,$1\n2020-01-02,2020-01-02,$2\n"))
    with pytest.raises(mtc.InputError, match="2018-09-25 in row"):
        mtc.read_reports(file(CSV + "01001,NA,2018-03-25,2018-09-25,1"))
    with pytest.warns(mtc.DataWarning, match="empty label"):
        mtc.read_reports(file(CSV + ",NA,2018-03-25,2018-03-25,1"))
    assert "3 rows, such as" in " ".join(mtc.read_reports(pl.concat([LONG, LONG[:3]])).notes)


def test_since_keeps_its_own_date():
    whole = mtc.read_reports(LONG, COUNTS.shape[3] - 1)
    later = mtc.read_reports(LONG, COUNTS.shape[3] - 1, since=whole.dates[2])
    assert later.dates[0] == whole.dates[2]
    assert (later.reported == whole.reported[..., 2:]).all()
