import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from tests.io.layouts.small import fitted, read, release, table, triangle, until, updated

TABLE = triangle(6)
DELAYS = TABLE.with_columns(delay=(pl.col("report_date") - pl.col("reference_date")).dt.total_days() // 7)


@pytest.mark.parametrize(("name", "value"), [("delay_unit", "day"), ("first_delay", 0), ("first_delay", 1)])
def test_an_option_of_delays_beside_report_dates_is_told_to_be_unused(name, value):
    unused = [note for note in read(TABLE, **{name: value}).notes if "is not used" in note]
    assert len(unused) == 1
    assert f"({name}= in Python)" in unused[0]


def test_a_delay_unit_must_agree_with_the_header():
    frame = DELAYS.drop("report_date").rename({"delay": "delay_weeks"})
    assert read(frame, delay_unit="week").max_delay == 2
    with pytest.raises(mtc.InputError, match="in weeks, against --delay-unit day"):
        read(frame, delay_unit="day")


@pytest.mark.parametrize(("name", "value"), [("step", "month"), ("week_start", "friday")])
def test_an_update_cannot_change_the_steps(name, value):
    with pytest.warns(mtc.DataWarning, match=f"{name}= in Python.*settled when the model was fitted"):
        fitted(until(TABLE, 4)).update(release(TABLE, 5), **{name: value})


@pytest.mark.filterwarnings("error")
def test_an_update_may_repeat_the_options_of_the_fit():
    options = {"step": "week", "week_start": "monday", "count": "count"}
    model = fitted(until(TABLE, 4), **options).update(release(TABLE, 5), **options | {"week_start": "Monday"})
    assert model.reports_.shape[2] == 6


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [("count", "count", "other"), ("decimal", ".", ","), ("first_delay", 0, 1), ("delay_unit", "week", "day")],
)
def test_a_changed_option_of_meaning_is_warned_of(name, before, after):
    model = fitted(until(TABLE, 4), **{name: before})
    with pytest.warns(mtc.DataWarning, match=f"From now on.*{name}= in Python"):
        model.update(release(TABLE, 5).with_columns(other="count"), **{name: after})


def test_values_that_mean_unknown_accumulate_over_deliveries():
    model = fitted(until(TABLE, 4), missing=77)
    counts = updated(model, table([(3, 5, 77), (4, 5, 88), (5, 5, 40)]), missing=88).to_array()[0, 0]
    assert_array_equal(counts[[3, 4, 5], [2, 1, 0]], [np.nan, np.nan, 40])


def test_exposure_that_is_neither_file_nor_column_lists_the_columns():
    with pytest.raises(mtc.InputError, match=r"'members', which is neither.*'count', 'reference_date', 'report_date'"):
        read(TABLE, exposure="members")


def test_a_later_delivery_may_lack_the_column_of_exposure():
    model = fitted(until(TABLE, 4).with_columns(members=9), exposure="members")
    assert_array_equal(updated(model, release(TABLE, 5)).exposure[0, 0, :5], [9] * 5)


def test_max_delay_is_at_least_one():
    with pytest.raises(mtc.InputError, match="max_delay must be a whole number of at least 1, not 0"):
        read(TABLE, 0)


def test_a_named_column_of_delays_is_used():
    assert_array_equal(
        read(DELAYS.drop("report_date").rename({"delay": "x"}), delay="x").reported, read(TABLE).reported
    )


def test_a_line_list_with_a_date_in_its_name_keeps_its_own_report_dates(file):
    rows = ["2024-01-01,2024-01-01", "2024-01-01,2024-01-08", "2024-01-08,2024-01-08", "2024-01-15,2024-01-15"]
    reports = read(file("\n".join(["onset_date,transaction_date", *rows]), "cases-2024-01-15.csv"), 1)
    assert reports.to_array()[0, 0, :2].tolist() == [[1, 1], [1, 0]]


def test_the_note_on_the_layout_names_the_column_of_exposure():
    reports = read(triangle(6).with_columns(members=1000), 2, exposure="members")
    assert "members as exposure" in reports.notes[0]
