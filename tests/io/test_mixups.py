"""Tables that are well formed, but hold something else than they are taken for."""

import contextlib
import datetime as dt
import warnings

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.io.names import name_other_measures, names_a_multiple
from tests.helpers import exact_years
from tests.helpers.exact import PLACE, STEP, cells, increments, read, totals, triangle

KEYS = "location", "reference_date", "report_date"


def told_by(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " ".join(str(each.message) for each in told)


@pytest.mark.parametrize(("name", "differs"), [("incurred", True), ("cumulative_paid", False), ("value", False)])
def test_an_update_that_counts_something_else(name, differs, tmp_path):
    first = triangle().filter(STEP < 7).select(*KEYS, paid="total")
    mtc.ChainLadder().fit(read(first, cumulative=True)[0]).save(tmp_path / "model.mtc")
    later = triangle().filter(STEP == 7).select(*KEYS, pl.col("total").alias(name))
    assert ("but the stored ones from 'paid'" in told_by(mtc.load(tmp_path / "model.mtc").update, later)) == differs


def test_what_names_tell():
    assert name_other_measures("new_cases", "deaths")
    assert not name_other_measures("payments", "amount_paid")
    assert all(map(names_a_multiple, ["population (thousands)", "pop ('000)", "pop_1000", "population_k", "pop_100k"]))
    assert not any(map(names_a_multiple, ["population_2000", "people at risk"]))


@pytest.mark.parametrize(("odd", "usual", "kind"), [("new", "total", "increments"), ("total", "new", "running totals")])
def test_one_series_of_the_other_kind(odd, usual, kind):
    rows = cells([500, 300, 140, 60, 20]).filter(pl.col("k") <= 4)
    table = rows.select(*KEYS, count=pl.when(PLACE == "a").then(pl.col(odd) / 2).otherwise(usual))
    told = read(table, 4, cumulative=usual == "total" or None)[1]
    assert f"The counts of a look like {kind}" in told


def test_a_row_of_dashes_for_next_year(tmp_path):
    (tmp_path / "paid.csv").write_text("year,12,24,36\n2022,40,70,90\n2023,40,70,-\n2024,40,-,-\n2025,-,-,-\n")
    assert "The year of 2025-01-01 counts as valued" in read(tmp_path / "paid.csv", 2, cumulative=True)[1]


def test_dates_that_are_written_only_once():
    table = totals(triangle()).with_columns(reference_date=pl.when(triangle()["k"] < 2).then("reference_date"))
    assert "Most rows have no date" in read(table, 1)[1]


@pytest.mark.parametrize("old_premium", [800, 1000])
def test_an_old_delivery_that_undoes_a_restated_premium(old_premium):
    model = mtc.ChainLadder().fit(read(totals(triangle()).with_columns(premium=1000), exposure="premium")[0])
    old = totals(triangle().filter(STEP < 7)).with_columns(premium=old_premium)
    assert ("replaced values from later deliveries" in told_by(model.update, old)) == (old_premium != 1000)


@pytest.mark.parametrize(("sizes", "is_repeated"), [([5000, 5000], True), ([5000, 6000], False)])
def test_a_population_that_a_table_repeats_for_each_feature(sizes, is_repeated):
    table = totals(cells()).rename({"location": "feature"})
    population = pl.DataFrame({"feature": ["a", "b"], "population": sizes})
    model = mtc.ChainLadder().fit(read(table, exposure=population)[0])
    assert ("their sum adds it up" in told_by(model.nowcast, by=[], per=1)) == is_repeated
    assert not told_by(model.nowcast, per=1)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("population (thousands)\na,100\nb,200", "suggests thousands"),
        ("population\na,100.000\nb,20.500", "100.000 in"),
        ("population\na,100.5\nb,20.500", ""),
    ],
)
def test_a_population_that_may_be_in_thousands(text, doubt, tmp_path):
    (tmp_path / "sizes.csv").write_text(f"location,{text}\n")
    told = read(totals(cells()), exposure=tmp_path / "sizes.csv")[1]
    assert doubt in told
    assert bool(told) == bool(doubt)


def test_files_that_count_different_things():
    parts = [triangle().filter(STEP < 7).select(*KEYS, paid="total"), triangle().filter(STEP == 7)]
    told = read([parts[0], parts[1].select(*KEYS, incurred="total")], cumulative=True)[1]
    assert "has 'incurred'. They were read as one quantity" in told


def by_year(values, name="premium"):
    return pl.DataFrame({"year": range(2010, 2010 + len(values)), name: values})


def one_place():
    return totals(triangle().filter(PLACE == "a"))


@pytest.mark.parametrize(("name", "differs"), [("gross_premium", True), ("premium", False)])
def test_an_update_with_another_kind_of_premium(name, differs, tmp_path):
    mtc.ChainLadder().fit(read(one_place(), exposure=by_year([900] * 8, "net_premium"))[0]).save(tmp_path / "model.mtc")
    told = told_by(mtc.load(tmp_path / "model.mtc").update, None, exposure=by_year([1000] * 9, name))
    assert ("but the stored one 'net_premium'" in told) == differs


@pytest.mark.parametrize(
    ("year", "is_to_date"), [([1, 2, 3, 4], True), ([10, 11, 12, 13], False), ([1, 1, 1, 4], False)]
)
def test_premium_of_the_year_to_date(year, is_to_date):
    quarters = pl.date_range(dt.date(2010, 1, 1), dt.date(2017, 10, 1), "3mo", eager=True)
    told = read(one_place(), exposure=pl.DataFrame({"date": quarters, "premium": year * 8}))[1]
    assert ("looks like running totals" in told) == is_to_date


@pytest.mark.parametrize(("last", "is_part"), [("2017-06-30", True), ("2017-12-31", False)])
def test_a_last_premium_for_half_a_year(last, is_part):
    ends = [*(f"{year}-12-31" for year in range(2010, 2017)), last]
    told = read(one_place(), exposure=pl.DataFrame({"period_end": ends, "premium": 900}))[1]
    assert ("less than a year after the one before" in told) == is_part


@pytest.mark.parametrize("value", [90, 900, 99_999])
def test_a_mistyped_premium_of_a_complete_year(value):
    reports = read(one_place(), exposure=by_year([900, 910, value, 920, 930, 940, 950, 960]))[0]
    assert ("steeply" in told_by(mtc.CapeCod().fit, reports)) == (value != 900)


def test_a_row_that_lacks_its_premium(tmp_path):
    (tmp_path / "paid.csv").write_text(
        "year,premium,12,24,36\n2021,99,40,70,90\n2022,99,40,70,90\n2023,40,70\n2024,99,40\n"
    )
    assert "moved one column" in read(tmp_path / "paid.csv", 2, cumulative=True, exposure="premium")[1]


def test_a_workbook_with_two_sheets_that_could_be_the_exposure(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    with xlsxwriter.Workbook(tmp_path / "premium.xlsx") as book:
        by_year([900] * 8, "amount").rename({"year": "accident_year"}).write_excel(book, "gross")
        by_year([450] * 8).write_excel(book, "net")
    assert "from the sheet 'gross'" in read(one_place(), exposure=tmp_path / "premium.xlsx")[1]


@pytest.mark.parametrize("step", [2, 4, 6])
def test_a_valuation_that_copies_the_one_before(step):
    rows = triangle()
    copy = rows.filter(step - 1 == STEP).with_columns(pl.col("report_date").dt.offset_by("1y"))
    stalled = pl.concat([rows.filter(step != STEP), copy])
    found, exact = (mtc.ChainLadder().fit(read(totals(each))[0]).nowcast().estimate for each in (stalled, rows))
    assert found[..., -3:] == pytest.approx(exact[..., -3:])


@pytest.mark.parametrize("date", ["2024-07-01", "2024"])
def test_a_population_that_is_restated_for_one_date(date):
    population = pl.DataFrame({"location": ["a", "b"], "population": [100, 200]})
    model = mtc.ChainLadder().fit(read(totals(cells()), exposure=population)[0])
    told = told_by(model.update, None, exposure=population.with_columns(date=pl.lit(date)))
    assert ("for the week of 2024-07-01 alone" in told) == (date != "2024")


@pytest.mark.parametrize("n_years", [8, 9])
def test_single_years_that_may_end_the_fiscal_years(n_years):
    table = one_place().with_columns(pl.col("reference_date", "report_date").dt.offset_by("6mo"))
    told = read(table, exposure=by_year(range(900, 900 + n_years)))[1]
    assert ("the fiscal year that begins in it" in told) == (n_years == 9)


@pytest.mark.parametrize("depth", [2, 3, 5])
def test_a_window_that_drops_dates_before_max_delay(depth):
    reports, _ = read(totals(cells([500, 300, 140, 5]).filter(pl.col("k") <= depth)), 5)
    assert (f"lists only the latest {depth + 1} weeks" in " ".join(reports.notes)) == (depth == 2)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Population (in thousands)\n\nlocation,population\na,100\nb,200", "The title of"),
        ("Population in 2000\n\nlocation,population\na,100\nb,200", ""),
        ("location,population,\na,100,000\nb,200,000", "100,000 in"),
        ("location,population,notes\na,100000,est\nb,200,500", "200,500 in"),
        ("location,population,beds\na,100,120\nb,200,500", ""),
        ("location,date,population\na,2023,9\nb,2023,9\na,2024Q1,9\nb,2024Q1,9", "such as 2023 and 2024Q1"),
    ],
)
def test_a_file_of_exposure_as_it_was_typed(text, doubt, tmp_path):
    (tmp_path / "sizes.csv").write_text(text)
    told = read(totals(cells()), exposure=tmp_path / "sizes.csv")[1]
    assert doubt in told
    assert bool(told) == bool(doubt)


def test_a_zero_for_a_total_of_the_latest_valuation():
    is_zero = (PLACE == "b") & (STEP == 7) & (pl.col("k") == 1)
    table = totals(triangle().with_columns(total=pl.when(is_zero).then(0).otherwise("total")))
    assert "A running total of b falls to 0" in read(table)[1]


@pytest.mark.parametrize("year", ["2017*", "2017 & prior"])
def test_a_marked_year_is_not_advised_to_be_unknown(year, tmp_path):
    (tmp_path / "paid.csv").write_text(f"accident_year,12,24\n{year},40,70\n2018,40,70\n2019,40,\n")
    with pytest.raises(mtc.InputError, match="Remove the mark"):
        mtc.read_reports(tmp_path / "paid.csv", cumulative=True)


@pytest.mark.parametrize("method", [mtc.CapeCod(), mtc.BornhuetterFerguson(0.6)])
def test_a_line_that_joins_with_one_valuation(method):
    old, new = exact_years.with_a_new_line(3)
    table = pl.concat([old, new.filter(pl.col("valuation_date") == "2024-12-31")])
    estimate = method.fit(exact_years.read(table)).nowcast().estimate
    assert estimate[0, 0, -3:] == pytest.approx(exact_years.LOSS_RATIO * exact_years.PREMIUM[-3:] / 2)


@pytest.mark.parametrize("n_quarters", [1, 3, 4])
def test_quarters_that_restate_a_part_of_a_years_premium(n_quarters):
    model = mtc.ChainLadder().fit(read(one_place(), exposure=by_year(range(900, 908)))[0])
    quarters = pl.DataFrame({"date": [f"2017Q{n + 1}" for n in range(n_quarters)], "premium": 200})
    told = " ".join(model.update(None, exposure=quarters).reports_.notes)
    assert ("only some quarters of the year of 2017-01-01" in told) == (n_quarters < 4)


@pytest.mark.parametrize("name", ["premium", "population"])
def test_rows_of_exposure_that_stand_twice(name):
    told = read(one_place(), exposure=pl.concat([by_year(range(900, 908), name)] * 2))[1]
    assert ("were counted once" in told) == (name == "premium")


@pytest.mark.parametrize("name", ["premium", "rolling_12m_premium", "LTM premium"])
def test_quarters_beside_their_accident_year(name):
    rows = [(year, quarter, year - 1000) for year in range(2010, 2018) for quarter in (1, 2, 3, 4)]
    reports, told = read(one_place(), exposure=pl.DataFrame(rows, ["accident_year", "quarter", name], orient="row"))
    assert reports.exposure[0, 0, -1] == 4 * 1017
    assert ("If it is that of a year" in told) == (name != "premium")


def test_premium_that_each_valuation_restates_is_not_advised_to_be_summed():
    table = pl.concat([by_year([900 + n] * 8).with_columns(valuation_date=dt.date(2017 + n, 12, 31)) for n in (0, 1)])
    with pytest.raises(mtc.InputError, match="give only the latest values"):
        read(one_place(), exposure=table)


@pytest.mark.parametrize("make", [triangle, cells])
def test_a_copied_release_is_read_alike_in_a_fit_and_in_updates(make):
    rows = make()
    step = rows["step"].max() - 2
    day = rows.filter(step == STEP)["report_date"][0]
    copy = rows.filter(step - 1 == STEP).with_columns(report_date=day)
    deliveries = [totals(each) for each in (rows.filter(step > STEP), copy, rows.filter(step < STEP))]
    whole, model = (mtc.ChainLadder() for _ in range(2))
    told_by(whole.fit, read(pl.concat(deliveries))[0])
    told_by(model.fit, read(deliveries[0])[0])
    for delivery in deliveries[1:]:
        told_by(model.update, delivery)
    assert model.nowcast().estimate == pytest.approx(whole.nowcast().estimate)


def test_an_old_wide_triangle_that_undoes_a_restated_premium(tmp_path):
    (tmp_path / "new.csv").write_text("year,premium,12,24\n2022,99,40,70\n2023,120,40,70\n2024,99,40,\n")
    (tmp_path / "old.csv").write_text("year,premium,12,24\n2022,99,40,70\n2023,99,40,\n")
    model = mtc.ChainLadder().fit(read(tmp_path / "new.csv", 1, cumulative=True, exposure="premium")[0])
    assert "replaced values from later deliveries" in told_by(model.update, tmp_path / "old.csv")


@pytest.mark.parametrize(("label", "size"), [("All ages", 1000), ("Persons", 1000), ("90+", 900)])
def test_a_stratum_of_exposure_that_is_the_sum_of_the_others(label, size):
    ages = pl.DataFrame({"age": ["0-17", "18-89", label], "population": [300, 700, size]})
    assert ("sum of the others" in read(one_place(), exposure=ages, sum_over="age")[1]) == (size == 1000)


def test_other_columns_and_stand_ins_in_a_table_of_premium():
    ends = [*(f"{year}-12-31" for year in range(2010, 2017)), "2017-06-30"]
    table = by_year([*range(40_000, 40_007), 99_999]).with_columns(through=pl.Series(ends), unit=pl.lit("EUR"))
    reports, told = read(one_place(), exposure=table)
    assert "one spans 181 days" in told
    assert "99999 was taken as it stands" in told
    assert "The exposure takes no account of through, unit in its table." in reports.notes


@pytest.mark.parametrize(("years", "value"), [([2010, 2011], None), ([2017], 0), ([], 0)])
def test_a_stratum_that_has_losses_but_no_premium(years, value):
    table = increments(triangle()).rename({"location": "segment"})
    lacks = (pl.col("segment") == "b") & pl.col("year").is_in(years)
    premium = by_year(range(900, 908)).join(pl.DataFrame({"segment": ["a", "b"]}), how="cross")
    premium = premium.with_columns(premium=pl.when(lacks).then(value).otherwise("premium"))
    told = read(table, 7, exposure=premium, sum_over="segment")[1]
    assert ("The exposure of segment 'b' was taken as 0" in told) == bool(years)


@pytest.mark.parametrize("name", ["premium_adjustment", "premium"])
def test_an_update_whose_premium_may_add_to_the_stored_one(name):
    model = mtc.ChainLadder().fit(read(one_place(), exposure=by_year([900] * 8))[0])
    assert ("If it adds to them" in told_by(model.update, None, exposure=by_year([800], name))) == (name != "premium")


def test_a_young_line_whose_earlier_rows_are_empty():
    table = totals(triangle().with_columns(total=pl.when((PLACE == "a") | (pl.col("t") > 3)).then("total")))
    assert "The first dates of b have only empty counts" in read(table)[1]


@pytest.mark.parametrize(("n_years", "step"), [(6, 5), (6, 3), (8, 7)])
def test_a_valuation_that_brings_only_its_new_year(n_years, step):
    rows = triangle().filter(n_years > STEP, (step != STEP) | (pl.col("k") == 0))
    rows = rows.with_columns(pl.col("new") * (5 + pl.col("t")))
    told = told_by(mtc.ChainLadder().fit, read(increments(rows), 4)[0])
    assert f"Far less than usual came for older dates in the year of {2010 + step}-01-01" in told


def test_a_premium_that_changes_its_unit_in_an_old_year():
    reports = read(one_place(), exposure=by_year([9000, 9100, 9, 9, 9, 10, 10, 10]))[0]
    assert "steeply" in told_by(mtc.CapeCod().fit, reports)


def test_a_line_whose_increments_are_empty_before_some_valuation():
    def outstanding(rows):
        return mtc.ChainLadder().fit(read(increments(rows), 7)[0]).outstanding(by=[])["outstanding"][0]

    blank = triangle().with_columns(new=pl.when((PLACE == "a") | (STEP > 3)).then("new").otherwise(float("nan")))
    assert outstanding(blank) == pytest.approx(outstanding(triangle()))


def test_a_whole_export_after_an_extract_fills_its_cells_without_a_warning():
    model = mtc.ChainLadder().fit(read(increments(cells().filter(STEP > 9, pl.col("t") > 6)))[0])
    assert "both empty and known" not in told_by(model.update, increments(cells().filter(pl.col("t") > 6)))


def test_an_exposure_whose_year_stands_only_in_its_first_quarter():
    rows = [(year if quarter == 1 else None, quarter, 90) for year in range(2010, 2018) for quarter in (1, 2, 3, 4)]
    table = pl.DataFrame(rows, ["year", "quarter", "premium"], orient="row")
    with warnings.catch_warnings(record=True) as told, contextlib.suppress(mtc.InputError):
        warnings.simplefilter("always")
        mtc.read_reports(one_place(), exposure=table)
    assert "have no date, and are not used" in str(told[0].message)


@pytest.mark.parametrize(("last", "has_followed"), [(2500, False), (300, False), (2500, True)])
def test_a_steady_premium_that_leaps_in_the_newest_year(last, has_followed):
    rows = triangle().filter(PLACE == "a").with_columns(pl.col("total") * (1 + 1.5 * has_followed * (pl.col("t") == 7)))
    reports = read(totals(rows), exposure=by_year([*range(900, 970, 10), last]))[0]
    assert ("steeply" in told_by(mtc.CapeCod().fit, reports)) != has_followed


def test_a_dash_for_one_first_total_is_warned_of_where_it_is_averaged():
    table = totals(triangle().with_columns(pl.col("total") * ((pl.col("t") != 5) | (pl.col("k") > 0))))
    assert "next to nothing for a new date" in told_by(mtc.ChainLadder().fit, read(table)[0])


def test_a_valuation_that_is_typed_as_dashes():
    def first_ratio(mark):
        text = pl.when(STEP == 5).then(pl.lit(mark)).otherwise(pl.col("total").cast(pl.String))
        return mtc.ChainLadder().fit(read(totals(triangle().with_columns(total=text)))[0]).ratios_[0, 0, 0]

    assert first_ratio("-") == first_ratio("") == pytest.approx(1.6)


def test_months_of_exposure_that_are_written_day_first_beside_month_first_reports():
    table = totals(cells()).filter(PLACE == "a").with_columns(pl.col(pl.Date).dt.strftime("%m/%d/%Y"))
    months = pl.DataFrame({"month": [f"01/{n:02}/2024" for n in range(1, 13)], "population": range(900, 912)})
    assert "first twelve days of January" in read(table, exposure=months)[1]


def test_a_years_premium_that_restates_its_first_half():
    halves = pl.date_range(dt.date(2010, 1, 1), dt.date(2017, 7, 1), "6mo", eager=True)
    model = mtc.ChainLadder().fit(read(one_place(), exposure=pl.DataFrame({"date": halves, "premium": 450}))[0])
    year = pl.DataFrame({"date": [dt.date(2017, 1, 1)], "premium": 900})
    assert "taken for that of one half-year" in told_by(model.update, None, exposure=year)


@pytest.mark.parametrize("name", ["member_months", "people_tested"])
def test_a_months_amount_that_is_repeated_on_weekly_rows(name):
    table = totals(cells()).with_columns((3000 + pl.col("reference_date").dt.month().cast(pl.Int32)).alias(name))
    assert "changes only once a month" in read(table, exposure=name)[1]


@pytest.mark.parametrize("premium", [1.1, 1100])
def test_an_update_whose_column_of_premium_is_in_thousands(premium):
    first = totals(triangle().filter(STEP < 7)).with_columns(premium=1000)
    model = mtc.ChainLadder().fit(read(first, exposure="premium")[0])
    told = told_by(model.update, totals(triangle()).with_columns(premium=premium))
    assert ("on another scale" in told) == (premium < 2)
