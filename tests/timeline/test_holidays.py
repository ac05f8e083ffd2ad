import datetime
import zipfile

import holidays
import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.reports import unwrap
from tests.helpers.counts import weekdays


def with_a_day_appended():
    calendar = holidays.DE()
    calendar.append("2023-03-07")
    return calendar


CALENDARS = {
    "a sum": (lambda: holidays.DE() + holidays.AT(), "2023-01-06"),
    "an exchange": (holidays.NYSE, "2023-04-07"),
    "a category": (lambda: holidays.AT(categories=("bank",)), "2023-12-24"),
    "an appended day": (with_a_day_appended, "2023-03-07"),
    "in a list": (lambda: ["US", holidays.AT()], "2023-01-06"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_every_day_of_a_calendar_counts_in_a_later_year_too(name, tmp_path):
    make, day = CALENDARS[name]
    start = np.datetime64(day) - 400
    reports = mtc.Reports.from_array(np.ones((1, 1, 3, 2)), start=start, step="day", holidays=make())
    mtc.Naive().fit(reports).save(tmp_path / "m.mtc")
    saved = unwrap(mtc.load(tmp_path / "m.mtc").reports_)
    is_holiday = saved.holidays.by_step(saved.timeline, 402)
    assert is_holiday[400]
    assert is_holiday.sum() < 40


def test_a_calendar_is_left_as_it_was():
    calendar = holidays.DE(years=2023)
    mtc.Reports.from_array(np.ones((1, 1, 3, 2)), holidays=[calendar, calendar + holidays.AT()])
    assert max(calendar) == datetime.date(2023, 12, 26)


def test_a_model_with_a_code_that_this_package_lacks_opens_and_warns(tmp_path):
    reports = mtc.Reports.from_array(np.ones((1, 1, 20, 2)), step="day", holidays="DE")
    mtc.AutoMTC().fit(reports).save(tmp_path / "old.mtc")
    with zipfile.ZipFile(tmp_path / "old.mtc") as old, zipfile.ZipFile(tmp_path / "new.mtc", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"DE"', b'"DE-NEW"'))
    model = mtc.load(tmp_path / "new.mtc")
    with pytest.warns(mtc.DataWarning, match="does not know DE-NEW"):
        model.update(np.ones((1, 1, 2)))


@pytest.mark.parametrize("as_code", [True, False])
def test_a_weekly_day_of_rest_is_no_holiday(as_code):
    sweden = "SE" if as_code else holidays.country_holidays("SE", years=2024)
    reports = mtc.Reports.from_array(np.ones((1, 1, 366, 2)), start="2024-01-01", step="day", holidays=sweden)
    found = reports.dates[unwrap(reports).is_holiday].astype(str)
    assert {"2024-03-31", "2024-06-06"} <= set(found)  # the first is Easter Sunday
    assert "2024-02-11" not in found


@pytest.mark.parametrize(("code", "near"), [("Germany", "DE"), ("US-CAL", "US-CA")])
def test_an_unknown_code_is_refused_with_the_near_ones(code, near):
    with pytest.raises(mtc.InputError, match=f"nearest codes are .*{near}"):
        mtc.Reports.from_array(weekdays(False), start="2023-01-02", step="day", holidays=code)
