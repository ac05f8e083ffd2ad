import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.reports import unwrap
from tests.io.layouts.small import fitted, read, table, triangle, updated, week

EXTRA = [(0, 3, 30), (1, 5, 20), (1, 4, 0), (2, 1, 12), (7, 5, 38), (3, 4, None), (0, 4, None)]


def test_what_lies_outside_the_cells_is_told_with_its_rows_and_its_share():
    reports = read(pl.concat([triangle(6), table(EXTRA)]), 2)
    # In all there are 380 + 100. By delay, 20 + 20 + 30 + 40 are awaited, of which the last two are left out.
    assert reports.notes[-4:] == (
        "Left out 50 that arrived later than max_delay 2 (2 rows, 10.4% of the total). "
        "That is about 64% of what is still to come at any time.",
        "Counted 12 at delay 0 that was reported before its reference date (1 rows, 2.5% of the total).",
        "Left out 38 with a reference date after the last report (1 rows, 7.9% of the total).",
        "1 empty counts and stand-ins were taken as unknown, not as zero.",
    )
    assert reports.reported.ravel().tolist() == [70, 70, 82, 70, 60, 40]


@pytest.mark.parametrize(("count", "share"), [(20, 0.05), (-20, 20 / 360), (0, 0), (None, None)])
def test_the_late_share_is_known_only_if_a_later_delay_is_listed_and_outlasts_an_update(count, share):
    model = fitted(pl.concat([triangle(6), table([(0, 3, count)])]))
    assert unwrap(updated(model, table([(6, 6, 40)]))).provenance.late_share == pytest.approx(share)


def test_a_few_rows_in_a_large_tensor_add_up_and_cancel():
    rows = [(0, 0, 1), (39, 39, 2), (20, 23, 5), (21, 22, 4), (20, 23, 6), (21, 22, -4), (1, 1, 3)]
    expected = np.zeros((40, 6))
    expected[[0, 1, 20, 39], [0, 0, 3, 0]] = 1, 3, 11, 2
    assert_array_equal(np.nan_to_num(read(table(rows), 5, week(39)).to_array()[0, 0]), expected)


def test_the_change_after_an_unknown_total_keeps_the_total_right():
    frame = pl.concat([table([(0, 0, 40), (0, 1, None), (0, 2, 75)]), triangle(5, (40, 60, 70))[3:]])
    reports = read(frame, 2, cumulative=True)
    assert reports.reported.ravel().tolist() == [75, 70, 70, 60, 40]
    assert_array_equal(reports.to_array()[0, 0, 0], [40, np.nan, np.nan])


def test_two_running_totals_for_one_cell_must_agree(file):
    totals = triangle(4, (40, 60, 70))
    assert read(pl.concat([totals, totals[4:5]]), cumulative=True).reported.ravel().tolist() == [70, 70, 60, 40]
    message = r"2024-01-08, reported on 2024-01-15: 60 in row 6 .*, and 61 in row 11 .*--no-cumulative"
    with pytest.raises(mtc.InputError, match=message):
        read(file(pl.concat([totals, table([(1, 2, 61)])]).write_csv()), cumulative=True)


def test_two_unknown_totals_for_one_cell_agree():
    frame = pl.concat([triangle(4, (40, 60)), table([(0, 2, None)] * 2)])
    assert np.isnan(read(frame, 2, cumulative=True).to_array()[0, 0, 0, 2])


def test_a_summed_total_that_loses_a_part_names_its_report():
    frame = pl.concat([triangle(4, (40, 60), sex="f"), triangle(4, (40, 60), sex="m").filter(pl.int_range(7) != 3)])
    with pytest.raises(mtc.InputError, match="2024-01-08, reported on 2024-01-15 has fewer rows"):
        read(frame, cumulative=True, sum_over="sex")


@pytest.mark.parametrize(("dates", "n_backfilled"), [((1, 4, 5), 2), ((1, 5), 0), ((3, 4, 5), 0)])
def test_a_series_brings_a_history_with_three_dates_that_reach_past_max_delay(dates, n_backfilled):
    frame = pl.concat([triangle(6, (40, 60, 70), location="a"), table([(t, 5, 9) for t in dates], location="b")])
    reports = read(frame, 2, cumulative=True)
    found = [note.split()[0] for note in reports.notes if "first seen long after" in note]
    assert found == [str(n_backfilled)] * bool(n_backfilled)
    assert reports.reported[1, 0, 1] == (9 if n_backfilled else 0)
    assert np.isnan(reports.to_array()[1, 0, 4, 0]) == bool(n_backfilled)
