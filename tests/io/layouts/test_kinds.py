import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.io.layouts import kinds
from tests.io.layouts.small import fitted, read, table, told, triangle, updated


@pytest.mark.parametrize(
    ("report", "count", "expected"),
    [
        *[(name, "n", True) for name in ("as_of", "As Of Date", "issue", "issue_week", "version", "vintage")],
        *[(None, name, True) for name in ("confirm", "observation", "cum_paid", "paid_to_date", "paid_cumulative")],
        *[("as_of", name, False) for name in ("new_confirm", "incr_paid", "paid_incremental")],
        ("snapshot_date", "n", True),
        ("report_date", "confirmed", False),
    ],
)
def test_names_that_say_running_totals(report, count, expected):
    assert kinds.named_as_totals(report, count) is expected


@pytest.mark.parametrize(
    ("n_dates", "course", "name", "is_proven"),
    [
        (7, (50, 80, 95, 100), "count", True),
        (6, (50, 80, 95, 100), "count", False),
        (7, (50, 80, 95, 100), "new_cases", False),
        (7, (40, 60, 80, 100), "count", False),
        (7, (100, 100, 100, 100), "count", False),
        (7, (50, 80, 100, 99), "count", False),
        (7, (80, 80, 100, 100), "count", True),
    ],
)
def test_totals_are_proven_by_twelve_changes_that_rise_and_level_off(n_dates, course, name, is_proven):
    reports = read(triangle(n_dates, course).rename({"count": name}), 3, count=name)
    assert reports.reported[0, 0, 0] == (course[-1] if is_proven else sum(course))
    assert ("so they are running totals" in told(reports)) == is_proven


@pytest.mark.parametrize(("last", "is_doubted"), [(49, True), (50, False)])
def test_totals_that_lose_over_half_of_their_rise_are_doubted(last, is_doubted):
    frame = table([*((t, t + k, n) for t in range(4) for k, n in enumerate((100, last)))])
    assert ("mostly fall" in told(read(frame, 1, cumulative=True))) == is_doubted


def test_declared_increments_are_not_doubted():
    frame = triangle(8, (40, 60, 80, 100))
    assert "hardly fall" in told(read(frame))
    assert "hardly fall" not in told(read(frame, cumulative=False))


@pytest.mark.parametrize(("cumulative", "n_other"), [(True, 1), (False, 3)])
def test_new_values_are_compared_with_the_stored_totals_above_zero(cumulative, n_other):
    values = np.array([49.0, 50, 94, 95, 100, 145, 146, 5, -100])
    held = np.array([100.0] * 7 + [0, -100])
    assert kinds.like_other_kind(values, held, cumulative).tolist() == [7, n_other]


@pytest.mark.parametrize(("cumulative", "kind"), [(True, "increments"), (False, "running totals")])
def test_a_delivery_is_refused_from_five_rows_and_nine_in_ten(cumulative, kind):
    for n_rows, n_other in ((4, 4), (10, 8)):
        kinds.check_later(n_rows, n_other, cumulative)
    for n_rows, n_other in ((5, 5), (10, 9)):
        with pytest.raises(mtc.InputError, match=f"look like {kind}"):
            kinds.check_later(n_rows, n_other, cumulative)


def test_the_kind_of_a_delivery_is_judged_over_all_blocks_from_delay_two(monkeypatch):
    monkeypatch.setattr("mtc_fast.blocks.blocks.BLOCK_SERIES", 1)
    history = pl.concat([triangle(6, location=name) for name in "abcde"])
    later = pl.concat([table([(4, 6, 70), (5, 6, 1), (6, 6, 40)], location=name) for name in "abcde"])
    with pytest.raises(mtc.InputError, match="look like running totals"):
        fitted(history).update(later)
    assert updated(fitted(history), later, cumulative=False).reported[:, 0, 4].tolist() == [130] * 5
