"""Exposure as a level or an amount, given by its own periods and strata."""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.io.names import exposure_kind
from mtc_fast.reports import unwrap
from mtc_fast.reports.exposure import Exposure, schedule_of_array

pytestmark = pytest.mark.filterwarnings("error::mtc_fast.DataWarning")

MONTHS = [dt.date(2022 + n // 12, n % 12 + 1, 1) for n in range(24)]
QUARTERS = MONTHS[::3]
DAYS = [dt.date(2024, 12, 9) + dt.timedelta(n) for n in range(42)]


def rows_of(dates, **columns):
    rows = [(dates[t], dates[t + k], n) for t in range(len(dates)) for k, n in enumerate((6, 3)) if t + k < len(dates)]
    return pl.DataFrame(rows, ["reference_date", "report_date", "count"], orient="row").with_columns(**columns)


def exposure(rows, given, **options):
    given = pl.DataFrame(given) if isinstance(given, dict) else given
    return mtc.read_reports(rows, 1, exposure=given, **options).exposure[0, 0]


def fitted(rows, given, **options):
    return mtc.ChainLadder().fit(mtc.read_reports(rows, 1, exposure=pl.DataFrame(given), **options))


def by_sex(rows, **values):
    return pl.concat([rows.with_columns(sex=pl.lit(sex), population=value) for sex, value in values.items()])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "level") for name in ("Population", "pop", "people at risk", "premium_in_force")),
        *((name, "amount") for name in ("Earned Premium", "member_months", "person-years")),
        *((name, None) for name in ("members", "exposure", "members_month_end")),
    ],
)
def test_the_kind_that_a_name_tells(name, kind):
    assert exposure_kind(name) == kind


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"month": MONTHS, "population": range(1, 25)}, np.arange(2, 24, 3)),
        ({"month": MONTHS, "premium": range(1, 25)}, np.arange(6, 72, 9)),
        ({"year": [2022, 2023], "population": [8, 12]}, np.repeat([8, 12], 4)),
        ({"year": [2022, 2023], "premium": [8, 12]}, np.repeat([2, 3], 4)),
        ({"date": ["2022-12-31", "2023-12-31"], "premium": [8, 12]}, np.repeat([2, 3], 4)),
        ({"year_ending": ["2022-12", "2023-12"], "premium": [8, 12]}, np.repeat([2, 3], 4)),
        ({"date": ["2021-12-31", "2022-12-31"], "population": [8, 12]}, 12),
        ({"year": np.repeat([2022, 2023], 12), "month": [*range(1, 13)] * 2, "premium": 5}, 15),
    ],
)
def test_a_table_is_brought_to_quarters_by_its_kind(given, expected):
    assert_array_equal(exposure(rows_of(QUARTERS), given), expected)


def test_one_year_holds_for_that_year_and_a_note_says_so():
    reports = mtc.read_reports(rows_of(MONTHS[:12]), 1, exposure=pl.DataFrame({"yr": [2022], "premium": [24]}))
    assert_array_equal(reports.exposure, 2)
    assert "an amount, is by year from 2022-01-01, and each month has its share" in reports.notes[-1]


def test_a_name_that_tells_no_kind_gets_a_warning_until_the_user_gives_one():
    given = {"month": MONTHS, "members": 5}
    with pytest.warns(mtc.DataWarning, match="taken as an amount.*--exposure-kind level"):
        model = fitted(rows_of(QUARTERS), given)
    assert_array_equal(model.reports_.exposure, 15)
    assert_array_equal(model.update(None, exposure_kind="level").reports_.exposure, 5)
    assert_array_equal(exposure(rows_of(QUARTERS), given, exposure_kind="amount"), 15)


def test_a_week_that_is_only_partly_given_is_unknown():
    with pytest.warns(mtc.DataWarning, match="missing on 2025-01-13, wholly or in part"):
        assert_array_equal(exposure(rows_of(DAYS[::7]), {"date": DAYS[:-1], "premium": 1}), [7] * 5 + [np.nan])


def test_days_of_exposure_meet_weeks_that_bear_their_last_day():
    rows = rows_of(DAYS[6::7]).rename({"reference_date": "week_ending"})
    assert_array_equal(exposure(rows, {"date": DAYS, "patient_days": np.repeat(range(1, 7), 7)}), range(7, 49, 7))


def test_a_population_that_changes_within_a_week_is_averaged():
    rows = rows_of(DAYS, population=pl.when(pl.col("reference_date").dt.year() == 2024).then(700).otherwise(707))
    assert_array_equal(exposure(rows, "population", step="week"), [700, 700, 700, 705, 707, 707])


def test_a_years_premium_on_the_rows_of_shorter_periods_gets_a_warning():
    rows = rows_of(MONTHS, premium=pl.col("reference_date").dt.year())
    with pytest.warns(mtc.DataWarning, match="changes only once a year"):
        exposure(rows, "premium")
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert_array_equal(exposure(rows, "premium", step="year"), [2022, 2023])
    assert any("same on all dates of each year" in str(each.message) for each in told)


def test_a_stratum_without_a_row_stays_in_the_population():
    rows = by_sex(rows_of(MONTHS), f=100, m=200).filter(
        (pl.col("sex") == "f") | (pl.col("reference_date") == MONTHS[5])
    )
    assert_array_equal(exposure(rows, "population", sum_over="sex"), 300)


def test_equal_strata_add_up_in_a_table_and_are_doubtful_in_a_column():
    rows = by_sex(rows_of(MONTHS), f=100, m=100)
    assert_array_equal(exposure(rows, {"sex": ["f", "m"], "population": 100}, sum_over="sex"), 200)
    with pytest.warns(mtc.DataWarning, match="same for each sex, and was counted once"):
        assert_array_equal(exposure(rows, "population", sum_over="sex"), 100)


def test_a_table_that_lacks_a_stratum_of_the_reports_gets_a_warning():
    with pytest.warns(mtc.DataWarning, match="has no sex m, which the reports have"):
        exposure(by_sex(rows_of(MONTHS), f=1, m=1), {"sex": ["f"], "population": 100}, sum_over="sex")


@pytest.mark.parametrize("first", [{"month": MONTHS, "premium": 10}, {"year": [2022, 2023], "premium": 120}])
def test_a_restated_month_replaces_that_month_in_a_saved_copy(first, tmp_path):
    fitted(rows_of(QUARTERS), first).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc").update(
        None, exposure=pl.DataFrame({"month": ["2023-10"], "premium": [11]})
    )
    assert_allclose(model.reports_.exposure[0, 0], [30] * 7 + [31])
    model.save(tmp_path / "model.mtc")
    again = mtc.load(tmp_path / "model.mtc").update(None, exposure=pl.DataFrame(first))
    assert_allclose(again.reports_.exposure, 30)


@pytest.mark.parametrize("premium", [10, 120])
def test_a_lone_date_whose_amount_suits_another_period_gets_a_warning(premium):
    model = fitted(rows_of(QUARTERS), {"date": QUARTERS, "premium": 30})
    with pytest.warns(mtc.DataWarning, match="taken for that of one quarter, but is far larger"):
        model.update(None, exposure=pl.DataFrame({"date": QUARTERS[4:5], "premium": [premium]}))


def test_a_restated_stratum_replaces_that_stratum_and_a_new_label_gets_a_warning():
    model = fitted(by_sex(rows_of(MONTHS), f=1, m=1), {"sex": ["f", "m"], "population": [100, 200]}, sum_over="sex")
    assert_array_equal(
        model.update(None, exposure=pl.DataFrame({"sex": ["F"], "population": 150})).reports_.exposure, 350
    )
    with pytest.warns(mtc.DataWarning, match="new sex male"):
        model.update(None, exposure=pl.DataFrame({"sex": ["male"], "population": 200}))


def test_exposure_for_coming_dates_is_kept():
    rows = rows_of(MONTHS)
    model = fitted(rows.filter(pl.col("report_date") < MONTHS[-1]), {"month": MONTHS[:-1], "premium": 10})
    model.update(None, exposure=pl.DataFrame({"month": MONTHS[-1:], "premium": 12}))
    assert model.update(rows).reports_.exposure[0, 0, -1] == 12


def test_several_columns_of_counts_share_their_features_population():
    rows = by_sex(rows_of(MONTHS, deaths=pl.col("count") // 3), f=100, m=200)
    reports = mtc.read_reports(rows, 1, count=["count", "deaths"], feature="sex", exposure="population")
    assert_allclose(mtc.Naive().fit(reports).nowcast(by=[], per=300).estimate[0, 0, 0], 2 * (9 + 3))


def test_a_restated_zero_keeps_the_stored_value_with_a_warning():
    model = fitted(rows_of(MONTHS), {"month": MONTHS, "premium": 10})
    with pytest.warns(mtc.DataWarning, match="zeros, which mean unknown"):
        model.update(None, exposure=pl.DataFrame({"month": MONTHS[-2:], "premium": [20, 0]}))
    assert_array_equal(model.reports_.exposure[0, 0, -2:], [20, 10])


def test_years_of_premium_that_lie_across_those_of_the_reports_get_a_warning():
    given = {"year_starting": ["2022-10-01", "2023-10-01"], "premium": [1, 2]}
    with pytest.warns(mtc.DataWarning, match="begin on other days than the reports'"):
        exposure(rows_of(MONTHS[::12]), given)


def as_of_format_4(model):
    """Its exposure by step and without a kind, as the migration leaves it."""
    labelled = unwrap(model.reports_)
    schedule = schedule_of_array(labelled.exposures, labelled.axes, is_dated=True)
    return mtc.Naive().fit(mtc.Reports(labelled._replace(exposure=Exposure((schedule,), by_old_rule=True))))


def test_an_older_model_takes_a_table_by_the_rule_that_it_was_saved_with():
    model = as_of_format_4(fitted(rows_of(QUARTERS), {"date": QUARTERS, "exposure": 30}))
    with pytest.warns(mtc.DataWarning, match="from an earlier release"):
        model.update(None, exposure=pl.DataFrame({"month": MONTHS[-3:], "population": 10}))
    assert_array_equal(model.reports_.exposure, 30)


def test_an_older_models_sums_are_not_replaced_by_some_of_their_strata():
    rows = by_sex(rows_of(MONTHS), f=100, m=200)
    is_new = pl.col("report_date") == MONTHS[-1]
    model = as_of_format_4(
        mtc.Naive().fit(mtc.read_reports(rows.filter(~is_new), 1, exposure="population", sum_over="sex"))
    )
    with pytest.warns(mtc.DataWarning, match="kept only its sums by step"):
        model.update(rows.filter(is_new, sex="f"))
    assert_array_equal(model.reports_.exposure[0, 0, :-1], 300)


def test_weeks_of_exposure_that_bear_their_last_day_meet_days():
    given = {"week_ending": DAYS[6::7], "premium": range(7, 49, 7)}
    assert_array_equal(exposure(rows_of(DAYS), given), np.repeat(range(1, 7), 7))
    assert_array_equal(exposure(rows_of(DAYS[::7]), given), given["premium"])


@pytest.mark.filterwarnings("ignore:The reports of")
def test_a_population_counts_once_when_a_second_feature_joins():
    rows = by_sex(rows_of(MONTHS), f=100, m=100).rename({"sex": "feature"})
    model = mtc.Naive().fit(mtc.read_reports(rows.filter(feature="f"), 1, exposure="population")).update(rows)
    assert_allclose(model.nowcast(by=[], per=100).estimate[0, 0, 0], 18)


def test_a_rate_that_lacks_the_exposure_of_a_series_without_rows_gets_a_warning():
    rows = by_sex(rows_of(MONTHS), f=100, m=200)
    rows = pl.concat([rows.with_columns(location=pl.lit("a")), rows.filter(sex="f").with_columns(location=pl.lit("b"))])
    model = mtc.Naive().fit(mtc.read_reports(rows, 1, feature="sex", exposure="population"))
    with pytest.warns(mtc.DataWarning, match=r"no row for b \(m\)"):
        model.nowcast(by=["location"], per=100)


def test_first_quarters_alone_are_doubtful_as_years():
    with pytest.warns(mtc.DataWarning, match="written as quarters, but lie a year apart"):
        exposure(rows_of(QUARTERS), {"quarter": ["2022-Q1", "2023-Q1"], "premium": 4})


def test_two_plain_dates_in_an_update_stand_for_the_periods_between_them():
    model = fitted(rows_of(MONTHS), {"month": MONTHS, "population": 1000})
    with pytest.warns(mtc.DataWarning, match="dates were taken for whole years"):
        model.update(None, exposure=pl.DataFrame({"date": MONTHS[::12], "population": 1100}))
    assert_array_equal(model.reports_.exposure, 1100)


def test_a_stray_value_in_a_repeated_column_gets_a_warning():
    stray = pl.when(pl.col("reference_date") == MONTHS[3]).then(101).otherwise(100)
    with pytest.warns(mtc.DataWarning, match="nearly always the same for each sex"):
        exposure(by_sex(rows_of(MONTHS), f=100, m=stray), "population", sum_over="sex")


@pytest.mark.parametrize(("name", "message"), [("monthly_premium", "by month"), ("ytd_premium", "running totals")])
def test_a_name_that_states_another_period_gets_a_warning(name, message):
    with pytest.warns(mtc.DataWarning, match=message):
        exposure(rows_of(QUARTERS), {name: [100]})


def test_a_population_by_fortnight_holds_between_its_dates():
    fortnights = [MONTHS[0] + dt.timedelta(14 * n) for n in range(53)]
    assert_array_equal(exposure(rows_of(MONTHS), {"date": fortnights, "population": 100}), 100)


def test_an_amount_that_several_locations_would_each_have_gets_a_warning():
    rows = by_sex(rows_of(MONTHS), f=1, m=1).rename({"sex": "location"})
    with pytest.warns(mtc.DataWarning, match="has no location, so each location has all of it"):
        exposure(rows, {"month": MONTHS, "premium": 5})


def test_the_premium_of_a_plan_counts_only_while_it_is_in_business():
    rows = by_sex(rows_of(MONTHS), f=100, m=500).rename({"sex": "plan", "population": "premium"})
    rows = rows.filter((pl.col("plan") == "f") | pl.col("reference_date").is_between(MONTHS[6], MONTHS[15]))
    with pytest.warns(mtc.DataWarning, match="come and go"):
        assert_array_equal(exposure(rows, "premium", sum_over="plan"), np.repeat([100, 600, 100], [6, 10, 8]))


def test_an_undated_update_says_that_it_replaces_every_date():
    model = fitted(rows_of(QUARTERS), {"date": QUARTERS, "premium": range(30, 38)})
    with pytest.warns(mtc.DataWarning, match="replaces the stored values of every quarter"):
        model.update(None, exposure=pl.DataFrame({"premium": [40]}))


@pytest.mark.parametrize(("dates", "since"), [(MONTHS[2:], None), (MONTHS, "2022-03-01")])
def test_dates_that_begin_inside_a_step_with_the_whole_amount_get_a_warning(dates, since):
    with pytest.warns(mtc.DataWarning, match="2022-03-01, well into their quarter.*rate may be too low.*2022-04-01"):
        exposure(rows_of(dates), {"month": MONTHS, "premium": 10}, step="quarter", since=since)


def test_an_amount_that_looks_like_the_year_to_date_gets_a_warning():
    with pytest.warns(mtc.DataWarning, match="looks like that of its elapsed part"):
        exposure(rows_of(MONTHS[:18]), {"year": [2022, 2023], "premium": [120, 61]})


def test_an_amount_that_is_repeated_for_each_location_gets_a_warning():
    rows = rows_of(MONTHS).with_columns(premium=pl.col("reference_date").dt.month() + 50)
    with pytest.warns(mtc.DataWarning, match="Each location has the same 'premium' as another"):
        mtc.read_reports(pl.concat([rows.with_columns(location=pl.lit(each)) for each in "ab"]), 1, exposure="premium")


def test_members_after_member_months_get_a_warning():
    model = fitted(rows_of(MONTHS), {"year": [2022, 2023], "member_months": 1200})
    with pytest.warns(mtc.DataWarning, match="far larger or smaller"):
        model.update(None, exposure=pl.DataFrame({"year": [2024], "members": [100]}))


def test_periods_whose_two_dates_contradict_the_grain_get_a_warning():
    table = {"start_date": ["2022-01-01", "2023-01-01"], "end_date": ["2022-12-31", "2023-12-31"], "premium": 120}
    assert_allclose(exposure(rows_of(MONTHS), table), 10)
    with pytest.warns(mtc.DataWarning, match="one year, but by its two dates one spans 273 days"):
        exposure(rows_of(MONTHS), table | {"end_date": ["2022-12-31", "2023-09-30"]})


def test_restated_months_that_lie_a_quarter_apart_get_a_warning():
    model = fitted(rows_of(MONTHS), {"date": MONTHS, "premium": 10})
    with pytest.warns(mtc.DataWarning, match="dates were taken for whole quarters"):
        model.update(None, exposure=pl.DataFrame({"date": MONTHS[15::3], "premium": 10}))


@pytest.mark.parametrize(("n_absent_days", "has_ended"), [(14, False), (28, True)])
def test_a_stratum_whose_rows_may_be_yet_to_come_has_not_ended(n_absent_days, has_ended):
    days = [dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(84)]
    rows = pl.DataFrame(
        [
            (age, day, day + dt.timedelta(delay), 5, size)
            for age, size, own_days in (("old", 900, days), ("young", 300, days[:-n_absent_days]))
            for day in own_days
            for delay in (0, 7, 14)
        ],
        ["band", "reference_date", "report_date", "count", "population"],
        orient="row",
    )
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        mtc.read_reports(rows, 2, days[-1], step="week", sum_over="band", exposure="population")
    assert any("no row for a long time" in str(each.message) for each in told) == has_ended
