"""Reports from arrays: their labels, exposure and summaries, and the reading options."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.reports import unwrap
from mtc_fast.reports.exposure import without_unknowns
from mtc_fast.reports.options import Options, option
from mtc_fast.reports.totals import Totals

NAN = np.nan


def reports(**options):
    options = {"locations": ["a", "b"], "features": ["x", "y"], "start": "2024-01-01", "step": "day"} | options
    return mtc.Reports.from_array(np.ones((2, 2, 5, 2)), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locations": 2}, "locations must be a list of 2 labels, not 2"),
        ({"features": "xy"}, "1 labels in features, but the array has 2"),
        ({"features": [1, 2, 3]}, "3 labels in features"),
        ({"locations": [1, "1"]}, "locations holds '1' twice"),
        ({"exposure": [1, 2]}, r"broadcast to .* \(2, 2, 5\)"),
        ({"exposure": "many"}, "must be numbers"),
        ({"exposure": [1, 1, 1, 1, -1]}, "negative or an infinite"),
        ({"exposure": [1, 1, 1, 1, np.inf]}, "negative or an infinite"),
        ({"exposure": 0}, "no positive value .* a, x, on 2024-01-05"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mtc.InputError, match=message):
        reports(**options)


def test_as_of_keeps_the_first_dates_and_needs_one():
    assert reports().as_of("2024-01-02").shape[2] == 2
    assert reports().as_of("2030-01-01").shape[2] == 5
    with pytest.raises(mtc.InputError, match=r"before the first date, 2024-01-01\. Choose a later"):
        reports().as_of("2023-12-31")


@pytest.mark.parametrize(
    ("cells", "told"),
    [
        (np.s_[:, 1, 0], "y on 2024-01-01"),
        (np.s_[1, :, 1:3], "b on 2024-01-03, 2024-01-02"),
        (np.s_[0, 1], r"a \(y\) on 2024-01-05, 2024-01-04, 2024-01-03 and 2 more"),
        (np.s_[:, :, 4], "x, y on 2024-01-05"),
    ],
)
def test_unknown_exposure_is_named_briefly(cells, told):
    exposure = np.ones((2, 2, 5))
    exposure[cells] = 0
    with pytest.warns(mtc.DataWarning, match=rf"missing for {told}\. Those") as caught:
        found = reports(exposure=exposure)
    assert found.notes == (str(caught[0].message),)
    assert_array_equal(np.isnan(found.exposure), exposure == 0)


def test_a_series_without_counts_needs_no_exposure():
    present = np.array([1, 0]).reshape(2, 1, 1)
    assert mtc.Reports.from_array(np.ones((5, 2)) * present[..., None], exposure=present).notes == ()


def test_summaries():
    assert repr(reports()) == "Reports(shape=(2, 2, 5, 2), step='day', from 2024-01-01 to 2024-01-05)"
    one = unwrap(mtc.Reports.from_array(np.ones((1, 2, 3, 2)), exposure=1))
    assert one.describe() == "1 location, 2 features, 3 weeks from 2018-01-07 to 2018-01-21, with delays up to 1."
    assert list(one.facts().values()) == ["0", "0, 1", "3 weeks from 2018-01-07 to 2018-01-21", "up to 1", "given"]


def test_unknown_exposure_is_filled_from_its_neighbours():
    assert without_unknowns(np.array([[NAN, 2, NAN, 4, NAN]]).T).ravel().tolist() == [2, 2, 2, 4, 4]


def test_newer_running_totals_replace_older_ones():
    old = Totals(np.array([0, 1]), np.array([5, 5]), np.array([1.0, 2]), np.array([7, 7]))
    both = old.overlaid(Totals(np.array([0, 1]), np.array([6, 5]), np.array([3.0, 4]), np.array([8, 8])))
    assert_array_equal(both.at(np.array([0, 0, 1, 1, 0]), np.array([5, 6, 5, 6, 4])), [1, 3, 4, NAN, NAN])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"colour": None}, "colour is not a reading option. These are: location, feature"),
        ({"delay": 3}, "delay must be text, not 3"),
        ({"first_delay": -1}, "at least 0"),
        *[({name: "x"}, f"{name} must be one of") for name in ("step", "delay_unit", "week_start", "decimal")],
        *[({name: "x"}, f"{name} must be True or False") for name in ("cumulative", "line_list", "parts")],
    ],
)
def test_bad_reading_options(given, message):
    with pytest.raises(mtc.InputError, match=message):
        Options().updated(**given)


def test_reading_options_are_normalised_and_none_keeps_the_old():
    found = Options(count=("n",), cumulative=True).updated(
        count=None, cumulative=0, week_start="Sunday", missing=[b"?", -9], first_delay=0
    )
    assert found == Options(count=("n",), cumulative=False, week_start="sunday", missing=("?", "-9"), first_delay=0)


def test_an_option_is_spelt_so_that_it_runs():
    assert option("sum_over", "a b", "$c") == """--sum-over "a b" '$c' (sum_over=['a b', '$c'] in Python)"""
    assert option("missing", -9) == "--missing=-9 (missing=-9 in Python)"
