"""Written dates, and the settling of their form."""

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.io.notes import collecting_notes
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values import dates
from mtc_fast.io.values.calendars import UNDATED, day_of
from mtc_fast.io.values.columns import Columns


def day(text):
    return UNDATED if text is None else int(np.datetime64(text, "D").astype(int))


def read(columns, form=None, missing=()):
    columns = columns if isinstance(columns, dict) else {"date": columns}
    coded = Columns(Table(pl.DataFrame(columns), missing=missing)).dated(tuple(columns))
    with collecting_notes([]) as notes:
        codes, days = dates.days(coded, dates.settle_format([coded], form))
    return days[codes].tolist(), " ".join(notes)


@pytest.mark.parametrize(
    ("texts", "form", "expected"),
    [
        ("2024.3.5|20240305.0|5 March 2024|05-Mar-24|Mar. 5, 2024|2024-Mar-5|45356,5|2024W102", None, "2024-03-05"),
        ("2024M7|2024.07|7/2024|2024Q3|2024-H2|S2 2024|Q3'24|3Q24|2H 2024|Jul-24|2024-KW27|W27/2024", None, "2024-07"),
        ("2024|2024.0|AY 2024|CY24", None, "2024"),
        ("September 2024", None, "2024-09"),
        ("5.3.2024|5. 3. 2024|05-03-24", "dmy", "2024-03-05"),
        ("3/5/2024|3.5.24|24 065|2024-W10-3", "epiweek+mdy+%y %j", "2024-03-05"),
        ("202101|2021-01|2021W01", "epiweek", "2021-01-03"),
        ("201501", "epiweek", "2015-01-04"),
        ("202553", "epiweek", "2025-12-28"),
        ("202403.0", "yearmonth", "2024-03"),
        ("1999/00|FY 1999-2000", "fiscal-jul", "1999-07"),
        ("2011-12", "fiscal", "2011"),
        ("2003-05", "fiscal", "2003-05"),
        ("7|7.0", "short-year", "2007"),
        ("120", "period", "2120"),
        ("29999|70000|2024-02-30|2024Q5|2021W53|3/5/2024|3000", None, None),
        ("202153|202100", "epiweek", None),
    ],
)
def test_each_spelling_gives_its_day(texts, form, expected):
    assert {text: day_of(text, form) for text in texts.split("|")} == dict.fromkeys(texts.split("|"), day(expected))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["01/02/2024", "13/02/2024", "99/99/9999"], ["2024-02-01", "2024-02-13", None]),
        (["01/02/2024", "02/13/2024"], ["2024-01-02", "2024-02-13"]),
        (["202401", "202413"], ["2023-12-31", "2024-03-24"]),
        ({"MMWR": ["202401", "202402"]}, ["2023-12-31", "2024-01-07"]),
        (["2010-11", "2011-12"], ["2010", "2011"]),
        (["2011-12"], ["2011-12"]),
        (["2012-13"], ["2012"]),
        (["2011-11", "2011-12"], ["2011-11", "2011-12"]),
        (["Jan-23", "Jan-24"], ["2023", "2024"]),
        (["Dec-23", "Jan-24"], ["2023-12", "2024"]),
        ([99, 1], ["1999", "2001"]),
        ([69, 99], ["2069", "2099"]),
        ([1, 98], ["2001", "2098"]),
        (
            ["2024-01-02T23:00:00.5-05:00", "2024-01-02, 1:00 PM", "2024-01-02 1:00Z", "2023"],
            ["2024-01-02"] * 3 + ["2023"],
        ),
        (["2024", "Grand Total", "Sub-total:", "N/A", "0000-00-00", "-", "0", "1900-01-00"], ["2024"] + [None] * 7),
        ({"year": [2024, 2023, None], "qtr": ["2", "Q4", "1"]}, ["2024-04", "2023-10", None]),
        ({"year": ["2024.0", "2024"], "half": ["2.0", "NA"]}, ["2024-07", None]),
        ({"year": [2024], "kw": [2]}, ["2024-01-08"]),
        ({"year": [2024, 2023], "month": ["3.0", "Feb"], "day": [5, 6]}, ["2024-03-05", "2023-02-06"]),
    ],
)
def test_a_column_settles_its_own_form(columns, expected):
    assert read(columns)[0] == list(map(day, expected))


def test_options_overrule_what_a_column_suggests():
    assert read({"epiweek": ["202402"]}, "yearmonth")[0] == [day("2024-02")]
    assert read(["02|01|2024 10:30"], "%d|%m|%Y %H:%M")[0] == [day("2024-01-02")]
    assert read(["2024", "2000"], missing=("2000",))[0] == [day("2024"), UNDATED]


@pytest.mark.parametrize(
    ("texts", "form", "message"),
    [
        (["2024-01-01", "01/02/2024"], None, "'01/02/2024' as one certain date.*row 1 .*format dmy.*format mdy"),
        (["202401"], None, "a month or an epidemiological week.*yearmonth.*epiweek"),
        (["Jan-25", "Jan-26", "Jan-27", "Feb-01"], None, "Add each date's year"),
        (["2025W53"], "dmy", r"2025 has only 52 weeks by the ISO calendar.*dmy\+epiweek"),
        (["2023W53"], None, "2023 has only 52 weeks by this calendar. Fix the row"),
        (["202353"], "epiweek", "2023 has only 52 weeks by this calendar"),
        (["2024", "2024", "soon", "late"], None, "'soon' as a date in column 'date', row 2 .*--missing soon"),
    ],
)
def test_a_refusal_names_the_row_and_the_remedy(texts, form, message):
    with pytest.raises(mtc.InputError, match=message):
        read(texts, form)


def test_assumed_calendars_are_noted():
    assert "ISO calendar" in read(["2024-W02"])[1]
    assert "year 2000 + n" in read([1, 2])[1]
    assert "spreadsheet's dates" in read(["45297", "2024-01-07"])[1]
    assert read(["2024-W02"], "epiweek")[1] == read(["2024-01-07"])[1] == ""


def test_formats_join_with_the_pattern_last_unless_they_are_rivals():
    assert dates.joined_formats(["%y%j", "mdy", None, "epiweek+mdy"]) == "epiweek+mdy+%y%j"
    for one, other in (("dmy", "mdy"), ("yearmonth", "epiweek")):
        with pytest.raises(mtc.InputError, match=f"as '{one}' and others as '{other}'. Write all one way"):
            dates.joined_formats([one, other])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a_20240305_2024.03.05_99999999.csv", "2024-03-05"),
        ("2024-03-05_2024-03-06", None),
        ("2024-0305", None),
        ("120240305", None),
        ("202403051", None),
    ],
)
def test_a_files_name_gives_a_day_if_it_holds_exactly_one(name, expected):
    assert dates.day_in_name(name) == (expected and day(expected))


def test_what_counts_as_a_date():
    assert all(map(dates.is_date, [" 13/01/2024 10:00 ", "01/13/2024", "2012-13", "202413"]))
    assert not any(map(dates.is_date, ["12", "flu"]))
