from datetime import date

import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import fitted, read, told, updated, week

WEEKS = [week(n) for n in range(6)]


def delayed(delays, name="delay", dates=WEEKS):
    rows = [(each, delay, 40 >> k) for t, each in enumerate(dates) for k, delay in enumerate(delays[: len(dates) - t])]
    return pl.DataFrame(rows, ["reference_date", name, "count"], orient="row")


YEARS = [date(2015 + n, 1, 1) for n in range(6)]


@pytest.mark.parametrize("delay", ["1.5", "100001", "-100001"])
def test_a_delay_that_is_no_number_of_steps_is_refused_with_its_row(file, delay):
    with pytest.raises(mtc.InputError, match=rf"delay {delay}(\.0)? in row 3 .* whole number"):
        read(file(f"date,delay,count\n2024-01-01,0,1\n2024-01-01,{delay},1\n2024-01-02,0,1\n"))


@pytest.mark.parametrize("code", [-999, -9999, -99_999, 9999, 99_999, 999_999, None])
def test_a_code_for_an_unknown_delay_leaves_its_row_out(code):
    assert "Left out 4 undated rows, which hold 40 in all." in read(delayed([0, 1, code])).notes


@pytest.mark.parametrize("delays", [[0, 7], [0, 1, 15]])
def test_delays_that_may_be_days_need_their_unit(delays):
    with pytest.raises(mtc.InputError, match=f"step by week, but the delays, up to {delays[-1]}, .*--delay-unit"):
        read(delayed(delays))


def test_delays_of_twice_the_history_are_still_steps():
    assert read(delayed([0, 1, 14]), 1).to_array()[0, 0, 0].tolist() == [40, 20]


@pytest.mark.parametrize(
    ("frame", "options", "first"),
    [
        (delayed([1, 2, 3], "dev"), {}, 1),
        (delayed([1, 2, 3]), {"first_delay": 1}, 1),
        (delayed([1, 2, 3], dates=YEARS), {}, 1),
        (delayed([12, 24, 36], dates=YEARS), {}, 12),
        (delayed([6, 18, 30], dates=YEARS), {}, 6),
        (delayed([0, 7, 14]), {"delay_unit": "day"}, 0),
        (delayed([0, 12, 24], "lag_months", YEARS), {}, 0),
    ],
)
def test_the_first_period_is_found_and_told(frame, options, first):
    reports = read(frame, 2, **options)
    assert reports.to_array()[0, 0, 0].tolist() == [40, 20, 10]
    assert [note.split()[1] for note in reports.notes if "as the first period" in note] == [str(first)] * bool(first)


@pytest.mark.parametrize(("name", "is_doubted"), [("delay", True), ("delay_weeks", False)])
def test_weekly_delays_from_one_are_a_step_late(name, is_doubted):
    reports = read(delayed([1, 2], name), 2)
    assert reports.to_array()[0, 0, 0].tolist() == [0, 40, 20]
    assert ("No delay is 0" in told(reports)) == is_doubted


def test_an_update_keeps_the_scale_of_the_first_table():
    model = fitted(delayed([1, 2, 3], "dev"))
    later = pl.DataFrame({"reference_date": [week(4), week(5)], "dev": [3, 2], "count": [7, 21]})
    assert updated(model, later).reported.ravel().tolist() == [70] * 4 + [67, 61, 0]


@pytest.mark.parametrize(("n_dates", "is_doubted"), [(3, False), (4, True)])
def test_four_dates_show_a_stride(n_dates, is_doubted):
    reports = read(delayed([0, 1], dates=[week(2 * n) for n in range(n_dates)]), 1)
    assert ("dates are 2 weeks apart" in told(reports)) == is_doubted
