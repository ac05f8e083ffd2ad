"""What a table leaves out: which cells become unknown, and what the reader says of them."""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers.exact import N_DATES, PLACE, STEP, K, T, cells, increments, read, totals, triangle

LAST = N_DATES - 1
OUTSTANDING = [500 + 200 + 60, 2 * (500 + 200 + 60)]


def outstanding(reports, model=mtc.ChainLadder):
    return model().fit(reports).outstanding()["outstanding"].to_numpy()


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC])
def test_what_came_before_an_extract_is_estimated_but_neither_reported_nor_outstanding(model):
    rows = cells().filter(STEP >= 20)
    reports, told = read(increments(rows))
    assert not told
    assert any("covered from the week of 2024-05-20" in note for note in reports.notes)
    table = model().fit(reports).outstanding()
    assert_allclose(table["outstanding"], OUTSTANDING, rtol=0.01)
    assert_allclose(table["estimate"], [13_000, 26_000], rtol=0.01)
    assert table["reported"].sum() == rows["new"].sum()
    assert not np.isnan(read(increments(rows), absent="zero")[0].to_array()[:, :, :3]).any()


def test_an_extract_of_a_square_keeps_each_places_own_pattern():
    slow = cells(np.rint(500 * 0.9 ** np.arange(8)), 8, lambda n: dt.date(2010 + n, 1, 1)).filter(PLACE == "b")
    rows = pl.concat([triangle().filter(PLACE == "a"), slow])
    whole, extract = (read(increments(each), 7)[0] for each in (rows, rows.filter(STEP >= 4)))
    assert_allclose(outstanding(extract), outstanding(whole), rtol=0.03)


def test_an_extract_in_which_nothing_comes_at_first():
    reports, _ = read(increments(cells(np.array([0, 500, 300, 200])).filter(STEP >= 25)))
    assert_allclose(outstanding(reports), [1700, 3400], rtol=0.01)


def test_a_first_step_that_an_extract_only_partly_covers():
    rows = cells(n_dates=36, date_of=lambda n: dt.date(2020 + n // 12, n % 12 + 1, 28)).filter(STEP >= 20)
    assert_allclose(outstanding(read(increments(rows), 1, step="quarter")[0]), OUTSTANDING, rtol=0.01)


def test_a_first_release_of_increments_that_holds_the_history_is_not_estimated_again():
    rows = cells().filter(STEP >= 20).with_columns(new=pl.when(STEP == 20).then("total").otherwise("new"))
    result = mtc.ChainLadder().fit(read(increments(rows))[0]).nowcast()
    assert_allclose(result.estimate[0], 1000)
    assert_allclose(result.reported[0, 0, :3], 1000)


def test_one_series_that_begins_like_an_extract_is_marked_only_on_the_users_word():
    table = increments(cells().filter((PLACE == "a") | (STEP >= 25)))
    assert "The reports of b begin on 2024-06-24" in read(table)[1]
    reports, told = read(table, absent="unknown")
    assert not told
    assert_allclose(outstanding(reports), OUTSTANDING, rtol=0.01)


def test_a_first_snapshot_does_not_widen_the_intervals():
    result = mtc.ChainLadder().fit(read(totals(cells().filter(STEP >= 12)))[0]).nowcast([0.975])
    assert_allclose(result.quantiles[0.975][0, 0, -3:], 1000, rtol=0.01)


def test_a_second_snapshot_in_the_first_step_loses_no_history():
    rows = totals(cells().filter(STEP >= 20))
    again = rows.filter(pl.col("report_date") == pl.col("report_date").min()).with_columns(
        pl.col("report_date") + dt.timedelta(1)
    )
    assert_array_equal(read(pl.concat([rows, again]))[0].reported, read(rows)[0].reported)


def test_a_missed_valuation_is_covered_by_the_next_with_a_note():
    reports, told = read(totals(cells().filter(STEP != 26)))
    assert not told
    assert any("lacks 8 running totals" in note for note in reports.notes)
    assert_array_equal(reports.reported, read(totals(cells()))[0].reported)
    assert_allclose(outstanding(reports), OUTSTANDING)


def test_a_square_that_lacks_a_valuation_still_gives_its_last_ratios():
    reports, told = read(totals(triangle().filter(STEP != 6)), 7)
    assert "--absent zero" in told
    assert_allclose(outstanding(reports), outstanding(read(totals(triangle()), 7)[0]))


def test_a_place_that_is_listed_every_second_week_takes_the_others_ratios():
    reports, _ = read(totals(cells().filter((PLACE == "a") | (STEP % 2 == 1))))
    assert_allclose(outstanding(reports), OUTSTANDING, rtol=0.01)


def test_a_single_row_that_a_square_lacks_is_open_to_two_readings():
    table = totals(triangle().filter((PLACE == "a") | (T != 3) | (K != 2)))
    reports, told = read(table, 7)
    assert "1 running total of b, for 2013-01-01, in the year of 2015-01-01" in told
    assert reports.to_array()[1, 0, 3, 2] == 0
    assert np.isnan(read(table, 7, absent="unknown")[0].to_array()[1, 0, 3, 2])
    assert not read(table, 7, absent="zero")[1]


def test_an_archive_of_changes_reads_as_its_increments_do():
    rows = cells().filter(K <= 3, STEP != 20)
    rows = rows.with_columns(new=pl.Series(np.random.default_rng(0).poisson(rows["new"] / 100)))
    rows = rows.with_columns(total=pl.col("new").cum_sum().over("location", "t")).filter(pl.col("new") != 0)
    reports, told = read(totals(rows))
    assert not told
    assert_array_equal(reports.to_array(), read(increments(rows))[0].to_array())


def test_releases_on_working_days_leave_no_holes():
    rows = cells(date_of=lambda n: dt.date(2024, 1, 1) + dt.timedelta(n)).filter(STEP % 7 < 5)
    reports, told = read(totals(rows))
    assert not told
    assert not np.isnan(reports.to_array()[:, :, :-3]).any()


def test_one_release_without_its_new_date_is_estimated_and_a_longer_stall_is_not():
    reports, told = read(totals(cells().filter(T < LAST)))
    assert "taken as unknown" in told
    assert_allclose(mtc.ChainLadder().fit(reports).nowcast().estimate[:, 0, -1], [1000, 2000])
    reports, told = read(totals(cells().filter(T < LAST - 1)))
    assert "taken as zero" in told
    assert not np.isnan(reports.to_array()[:, :, -1, 0]).any()


def test_dates_that_no_snapshot_lists_are_unknown_but_in_increments_only_doubtful():
    rows = cells().filter(~T.is_between(10, 13))
    assert_allclose(mtc.ChainLadder().fit(read(totals(rows))[0]).nowcast().estimate[0], 1000)
    reports, told = read(increments(rows))
    assert "no count for 2024-03-11" in told
    assert not np.isnan(reports.to_array()[:, :, 10]).any()
    assert_allclose(mtc.ChainLadder().fit(read(increments(rows), absent="unknown")[0]).nowcast().estimate[0], 1000)


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC])
@pytest.mark.parametrize(
    "is_listed", [K > 0, (K > 0) | (STEP == LAST), (K > 0) | (STEP >= LAST - 1), (K > 1) | (PLACE == "a")]
)
def test_a_publisher_that_lags_or_has_caught_up(model, is_listed):
    result = model().fit(read(totals(cells().filter(is_listed)))[0]).nowcast()
    assert_allclose(result.estimate[:, 0, -3:] / [[1000], [2000]], 1, rtol=0.05)


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC, mtc.CapeCod])
def test_a_young_line_takes_the_ratios_of_the_others(model):
    table = increments(cells().filter((PLACE == "a") | (T >= LAST - 1))).rename({"location": "feature"})
    reports, _ = read(table, exposure=pl.DataFrame({"population": [5000]}))
    assert any("The counts of b begin late" in note for note in reports.notes)
    assert_allclose(model().fit(reports).nowcast().estimate[0, 1, -3:], [0, 2000, 2000], rtol=0.01)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
@pytest.mark.parametrize(
    "is_absent",
    [
        STEP == LAST - 1,
        T >= LAST - 1,
        (T == LAST - 1) & (STEP == LAST),
        (T == LAST - 2) & (K == 1),
        (PLACE == "b") & (STEP == LAST),
    ],
)
def test_updates_mark_the_same_cells_as_one_reading(is_absent):
    rows = cells().filter(K <= 4, ~is_absent)
    model = mtc.Naive().fit(read(totals(rows.filter(STEP < LAST - 2)))[0])
    for _, release in rows.filter(STEP >= LAST - 2).sort("step").group_by("step", maintain_order=True):
        model.update(totals(release))
    assert_array_equal(model.reports_.to_array(), read(totals(rows))[0].to_array())


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_a_place_that_sends_its_part_of_a_release_late_leaves_no_hole():
    is_late = (PLACE == "b") & (STEP == LAST)
    model = mtc.Naive().fit(read(totals(cells().filter(~is_late)))[0]).update(totals(cells().filter(is_late)))
    assert_array_equal(model.reports_.to_array(), read(totals(cells()))[0].to_array())


def test_a_longer_step_that_lacks_its_last_snapshot_gets_a_warning():
    rows = cells(n_dates=36, date_of=lambda n: dt.date(2020 + n // 12, n % 12 + 1, 1)).filter(STEP != 32)
    assert "last snapshot in the quarter of 2022-07-01" in read(totals(rows), 1, step="quarter")[1]


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC])
def test_a_place_that_joins_with_a_short_history_teaches_no_delays(model):
    reports, _ = read(totals(cells().filter((PLACE == "a") | ((STEP >= LAST - 1) & (T >= LAST - 3)))))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(outstanding(reports, model), OUTSTANDING, rtol=0.02)


def test_a_new_place_whose_increments_reach_back_gets_a_warning_in_an_update():
    model = mtc.Naive().fit(read(increments(cells().filter(PLACE == "a", STEP < LAST)))[0])
    with pytest.warns(mtc.DataWarning, match="reports of b begin on 2024-07-22"):
        model.update(increments(cells().filter(STEP == LAST)))


def test_a_stray_early_row_does_not_hide_an_extract():
    rows = cells().filter((STEP >= 20) | ((STEP == 10) & (K == 1)))
    reports, told = read(increments(rows))
    assert "covered from the week of 2024-05-20" in told
    assert_allclose(outstanding(reports), OUTSTANDING, rtol=0.01)


@pytest.mark.parametrize(
    ("is_absent", "message"),
    [((PLACE == "b") & (STEP == 5), "no count of b reported in the year of 2015"), (T == 7, "no count for 2017-01-01")],
)
def test_a_triangle_of_increments_without_a_year_gets_a_warning(is_absent, message):
    assert message in read(increments(triangle().filter(~is_absent)), 7)[1]


def test_a_weekly_book_that_has_closed_gets_no_new_dates_on_the_users_word():
    reports, _ = read(increments(cells().filter(T < LAST - 1)), absent="zero")
    assert_allclose(outstanding(reports, mtc.AutoMTC), [60, 120], rtol=0.1)


def wide(rows, values):
    return rows.filter(K <= 3).sort("k").pivot("k", index=["location", "reference_date"], values=values)


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC, mtc.CapeCod])
def test_a_place_whose_first_column_is_always_blank_lags(model):
    table = wide(cells().filter((PLACE == "b") | (K > 0)), "total")
    reports, _ = read(table, cumulative=True, exposure=pl.DataFrame({"population": [5000]}))
    assert_allclose(model().fit(reports).nowcast().estimate[0, 0, -3:], 1000, rtol=0.02)


def test_increments_that_are_blank_at_a_whole_delay_get_a_warning_and_stay_bounded():
    reports, told = read(
        increments(cells()).with_columns(pl.when(pl.col("report_date") > pl.col("reference_date")).then("count"))
    )
    assert "Every count at delay 0 is empty" in told
    assert mtc.AutoMTC().fit(reports).nowcast().estimate.max() < 10_000


def test_a_weekly_place_that_loses_a_release_of_increments():
    table = increments(cells().filter((PLACE == "a") | (STEP != LAST - 1)))
    assert "no count of b reported in the week of 2024-07-15" in read(table)[1]
    assert_allclose(mtc.ChainLadder().fit(read(table, absent="unknown")[0]).nowcast().estimate[1], 2000)


def test_updates_of_increments_keep_to_the_users_word_on_a_date_without_rows():
    rows = cells().filter(T != LAST - 2)
    model = mtc.ChainLadder().fit(read(increments(rows.filter(STEP < LAST - 2)), absent="unknown")[0])
    for step in range(LAST - 2, N_DATES):
        model.update(increments(rows.filter(step == STEP)))
    assert_allclose(model.nowcast().estimate[0], 1000)


@pytest.mark.parametrize("is_listed", [STEP == 7, (STEP >= 6) & (K > 0)])
def test_a_book_that_joins_a_square_with_its_history(is_listed):
    final = triangle().filter(PLACE == "a")["total"].max()
    premium = pl.DataFrame({"location": ["a", "b"], "premium": [final, 2 * final]})
    reports, _ = read(totals(triangle().filter((PLACE == "a") | is_listed)), 7, exposure=premium)
    for model in (mtc.ChainLadder(), mtc.BornhuetterFerguson(1.0)):
        assert_allclose(model.fit(reports).nowcast().estimate[1], 2 * final, rtol=0.01)


def test_regular_absences_are_unknown_on_the_users_word():
    reports, _ = read(totals(cells().filter((K > 0) | (STEP % 3 != LAST % 3))), absent="unknown")
    assert_allclose(mtc.ChainLadder().fit(reports).nowcast().estimate[0], 1000)


def test_a_window_of_dates_that_only_some_releases_pass_gets_a_warning():
    assert "only the latest 2 weeks" in read(totals(cells().filter((K < 2) | (STEP >= LAST - 2))))[1]


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC])
def test_a_lagging_publisher_that_writes_blanks(model):
    reports, _ = read(totals(cells().with_columns(pl.when(K > 0).then("total"))))
    assert_allclose(model().fit(reports).nowcast().estimate[0, 0, -3:], 1000, rtol=0.02)


def test_a_long_pause_after_a_first_snapshot_is_a_hole():
    assert_allclose(outstanding(read(totals(cells().filter((STEP == 10) | (STEP >= 25))))[0]), OUTSTANDING)


def test_a_wide_triangle_whose_archive_began_late_has_its_old_years_reported():
    rows = cells().filter(STEP >= 25).sort("k").pivot("k", index=["location", "reference_date"], values="total")
    assert_allclose(outstanding(read(rows, cumulative=True)[0]), OUTSTANDING)


def test_a_last_snapshot_that_comes_later_in_its_step_than_any_other_gets_a_warning():
    rows = cells(n_dates=42, date_of=lambda n: dt.date(2024, 1, 1) + dt.timedelta(n))
    assert "later in its week" in read(totals(rows.filter((STEP % 7 < 5) | (STEP == 41))), 1, step="week")[1]


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC, mtc.CapeCod])
def test_a_large_count_at_a_blank_age_is_kept(model):
    rows = cells(np.array([0, 600, 400])).with_columns(new=pl.when(T == LAST).then(5000).otherwise("new"))
    reports, _ = read(increments(rows), exposure=pl.DataFrame({"population": [5000]}))
    assert (model().fit(reports).nowcast().estimate[:, 0, -1] >= 5000).all()


def test_a_first_delay_that_sparse_counts_lack_by_chance_is_not_blank():
    rows = cells().filter(PLACE == "a", (T % 4 == 0) & (K > 0) | (STEP == 0))
    assert mtc.ChainLadder().fit(read(increments(rows))[0]).nowcast().estimate[0, 0, -1] == 0


@pytest.mark.parametrize("first_step", [0, 19])
def test_an_extract_takes_an_export_that_begins_earlier(first_step):
    model = mtc.ChainLadder().fit(read(increments(cells().filter(STEP >= 20)))[0])
    model.update(increments(cells().filter(first_step <= STEP)))
    assert_allclose(model.nowcast().estimate[0], 1000)
    assert_array_equal(
        model.reports_.reported[0, 0, :3], [1000 if first_step == 0 else 200, 500 + 500 * (not first_step), 1000]
    )


def test_a_series_in_run_off_in_an_extract_is_named_in_a_warning():
    rows = cells().filter(STEP >= 20)
    _, told = read(increments(rows.filter((PLACE == "a") | (T < 20))))
    assert "The reports of b are all for dates before 2024-05-20" in told
    assert "are all for dates before" not in read(increments(rows))[1]


def closed_book(n_open, first_step, with_history=False, beside_an_open_one=False):
    """Yearly payments from ``first_step`` to step 12, of a book whose dates end with ``n_open``."""
    shares = [30, 25, 15, 10, 8, 5, 4, 2, 1]
    rows = [
        (name, f"{2000 + date}", f"{2000 + max(date + delay, first_step)}", size * share)
        for name, n_dates, size in [("closed", n_open, 100), *[("open", 13, 20)] * beside_an_open_one]
        for date in range(n_dates)
        for delay, share in enumerate(shares)
        if date + delay <= 12 and (with_history or date + delay >= first_step)
    ]
    table = pl.DataFrame(rows, ["feature", "reference_date", "report_date", "count"], orient="row")
    return table.group_by(pl.exclude("count")).sum()


@pytest.mark.parametrize(
    ("first_step", "with_history", "beside_an_open_one", "is_known"),
    [(8, False, False, False), (8, False, True, False), (7, False, False, True), (8, True, False, True)],
)
def test_a_closed_book_gets_its_reserve_and_a_warning_where_its_totals_cannot_be_known(
    first_step, with_history, beside_an_open_one, is_known
):
    with warnings.catch_warnings(record=True, action="always") as caught:
        reports = mtc.read_reports(closed_book(8, first_step, with_history, beside_an_open_one), 8)
        found = mtc.ChainLadder().fit(reports).outstanding(select={"feature": "closed"})
    assert found["outstanding"].item() == pytest.approx(700 + 300 + 100, rel=0.02)
    assert any("far too low" in str(each.message) for each in caught) != is_known
    assert not is_known or found["estimate"].item() == pytest.approx(80_000, rel=0.02)


def two_lines(short_sizes, max_delay=3):
    """A line that develops in two steps, with the given sizes by date, beside a slow one."""
    counts = np.zeros((1, 2, len(short_sizes), max_delay + 1))
    counts[0, 0, :, :2] = np.outer(short_sizes, [0.75, 0.25])
    counts[0, 1] = 100 * np.arange(1, max_delay + 2)
    return mtc.Reports.from_array(counts, step="month")


@pytest.mark.parametrize("pooled", [False, True])
def test_a_line_that_is_back_in_season_borrows_no_ratios(pooled):
    model = mtc.ChainLadder(pooled=pooled).fit(two_lines([1000] * 6 + [0] * 6 + [1000] * 2))
    assert model.ratios_[0, 0].tolist() == pytest.approx([4 / 3, 1, 1])


@pytest.mark.parametrize("model", [mtc.ChainLadder(), mtc.AutoMTC()], ids=repr)
def test_a_young_line_whose_development_has_ended_borrows_no_ratios(model):
    found = model.fit(two_lines([0] * 10 + [1000] * 4, 6)).outstanding()["outstanding"][0]
    assert found == pytest.approx(250, rel=0.02)


@pytest.mark.parametrize(("n_daily", "is_warned"), [(7, True), (0, False), (84, False)])
def test_full_snapshots_that_change_their_rhythm_get_a_warning(n_daily, is_warned):
    first = np.datetime64("2024-01-01")
    rows = [
        ((first + date).item(), (first + step).item(), 100 * min(step - date + 1, 9))
        for step in range(84)
        for date in range(step + 1)
        if step % 7 == 6 or step >= 84 - n_daily
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        mtc.read_reports(pl.DataFrame(rows, ["date", "as_of", "value"], orient="row"), 14)
    assert any("come unevenly" in str(each.message) for each in caught) == is_warned


def test_an_update_refuses_two_joined_labels_that_could_both_be_a_stored_one():
    rows = increments(cells().filter(PLACE == "a")).drop("location")
    one, other = (rows.with_columns(x=pl.lit(x), y=pl.lit(y)) for x, y in [("a/b", "c"), ("a", "b/c")])
    model = mtc.Naive().fit(mtc.read_reports(one, location=["x", "y"]))
    with pytest.raises(mtc.InputError, match="could be either of two joined labels"):
        model.update(pl.concat([one, other]))


def summed_over_places(table, **options):
    return read(table.rename({"location": "system"}), sum_over="system", **options)


@pytest.mark.parametrize(
    ("layout", "is_kept", "said"),
    [
        (increments, STEP < LAST, "no count of system 'b' in the week of 2024-07-22"),
        (increments, STEP != 26, "no count of system 'b' in the week of 2024-07-01"),
        (increments, STEP >= 26, "first counts of system 'b' in the week of 2024-07-01"),
        (totals, STEP >= 26, "first counts of system 'b' in the week of 2024-07-01"),
    ],
)
def test_a_summed_stratum_that_lacks_a_release_or_joins_late_is_named(layout, is_kept, said):
    table = layout(cells().filter((PLACE == "a") | is_kept))
    assert said in summed_over_places(table)[1]
    assert "system" not in summed_over_places(table, absent="zero")[1]


@pytest.mark.parametrize("layout", [increments, totals])
def test_a_summed_stratum_may_begin_with_its_first_date(layout):
    assert not summed_over_places(layout(cells().filter((PLACE == "a") | (T >= 26))))[1]


@pytest.mark.parametrize("layout", [increments, totals])
@pytest.mark.parametrize(("is_new", "said"), [(False, "no count of system 'b'"), (True, "first counts of system 'b'")])
def test_a_saved_model_remembers_the_strata_that_it_sums(layout, is_new, said, tmp_path):
    rows = cells().filter((PLACE == "a") | ((STEP == LAST) == is_new))
    reports, _ = summed_over_places(layout(rows.filter(STEP < LAST)), cumulative=layout is totals)
    mtc.ChainLadder().fit(reports).save(tmp_path / "model.mtc")
    latest = layout(rows.filter(STEP == LAST)).rename({"location": "system"})
    with pytest.warns(mtc.DataWarning) as told:
        mtc.load(tmp_path / "model.mtc").update(latest, cumulative=layout is totals)
    assert any(said in str(each.message) for each in told)


@pytest.mark.parametrize("steps", [[23], [22], [21], [19, 20, 21, 22, 23]])
def test_stray_rows_do_not_open_an_extract(steps):
    stray = cells().filter(STEP.is_in(steps) & (K == 0) & (PLACE == "a")).with_columns(new=pl.col("new") // 100)
    reports, told = read(increments(pl.concat([stray, cells().filter(STEP >= 24)])))
    assert "covered from the week of 2024-06-17" in told
    assert_allclose(outstanding(reports), OUTSTANDING, rtol=0.01)


def test_a_slow_start_is_no_stray():
    reports, told = read(increments(cells(np.array([25, 600, 300, 75]))))
    assert not told
    assert not np.isnan(reports.to_array()[:, :, :3]).any()


@pytest.mark.parametrize("filler", [None, 0])
def test_a_series_that_is_empty_until_it_brings_its_history(filler):
    rows = cells().with_columns(total=pl.when((PLACE == "a") | (STEP >= 26)).then("total").otherwise(filler))
    assert_allclose(outstanding(read(totals(rows))[0]), OUTSTANDING, rtol=0.01)


def test_a_window_that_has_shrunk_gets_a_warning():
    table = totals(cells().filter((K <= 1) | ((K <= 3) & (STEP < 24))))
    assert "are no longer listed, though they had kept changing" in read(table)[1]
    assert_allclose(outstanding(read(table, absent="unknown")[0]), np.add(OUTSTANDING, [6 * 200, 6 * 400]), rtol=0.01)


def test_so_does_a_last_valuation_that_leaves_out_older_years():
    rows = triangle().filter((STEP < 7) | (T >= 4))
    assert "totals of 2011-01-01, 2012-01-01, 2013-01-01 are no longer" in read(totals(rows), 7)[1]
    model = mtc.ChainLadder().fit(read(totals(rows.filter(STEP < 7)), 6)[0])
    with pytest.warns(mtc.DataWarning, match="no longer listed, though they had kept changing"):
        model.update(totals(rows.filter(STEP == 7)))


def test_totals_that_are_known_only_every_few_steps_get_a_warning():
    rows = cells().with_columns(total=pl.when((PLACE == "a") | (STEP % 3 == 2)).then("total"))
    assert "running totals of b are known only every few weeks" in read(totals(rows))[1]


def test_a_snapshot_that_is_a_copy_of_the_one_before():
    copy = cells().filter(STEP == 26).with_columns(report_date=dt.date(2024, 7, 8))
    table = totals(pl.concat([cells().filter(STEP != 27), copy]))
    with pytest.warns(mtc.DataWarning, match="week of 2024-07-08.*ratios average that in"):
        outstanding(read(table)[0])
    assert_allclose(outstanding(read(table, absent="unknown")[0]), OUTSTANDING, rtol=0.01)


def test_unknown_early_dates_are_not_said_to_be_empty():
    rows = cells().with_columns(total=pl.when((PLACE == "a") | (T >= 27)).then("total"))
    assert not any("taken as empty" in note for note in read(totals(rows))[0].notes)


@pytest.mark.parametrize("reach", [0, 1])
def test_an_update_of_a_full_table_that_lists_fewer_dates_is_read_as_a_fresh_table(reach, tmp_path):
    rows = cells().filter((STEP < 28) | (reach >= K))
    mtc.ChainLadder().fit(read(totals(rows.filter(STEP < 28)))[0]).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc")
    for step in (28, 29):
        with pytest.warns(mtc.DataWarning, match="taken as unknown"):
            model.update(totals(rows.filter(step == STEP)))
    assert_array_equal(model.reports_.to_array(), read(totals(rows))[0].to_array())


def test_updates_of_monthly_increments_tell_of_a_date_without_a_row():
    rows = cells(date_of=lambda n: dt.date(2020 + n // 12, n % 12 + 1, 1)).filter(T != LAST - 2)
    model = mtc.ChainLadder().fit(read(increments(rows.filter(STEP < LAST - 2)))[0])
    with pytest.warns(mtc.DataWarning, match="no count for 2022-04-01"):
        model.update(increments(rows.filter(STEP == LAST - 2)))


def test_a_second_location_is_told_that_it_shares_the_exposure_of_the_first():
    rows = cells().filter((PLACE == "a") | (T == LAST))
    reports, _ = read(increments(rows.filter(STEP < LAST)), exposure=pl.DataFrame({"population": [900]}))
    with pytest.warns(mtc.DataWarning, match="each new location has all of it"):
        mtc.ChainLadder().fit(reports).update(increments(rows.filter(STEP == LAST)))


@pytest.mark.parametrize("model", [mtc.ChainLadder, mtc.AutoMTC])
def test_a_blank_row_in_a_cell_with_counts_is_not_estimated_on_top(model):
    rows = cells().with_columns(new=pl.when((PLACE == "a") & (T == LAST)).then(None).otherwise("new"))
    table = rows.select("location", "reference_date", "report_date", count="new")
    reports, told = summed_over_places(table)
    assert "both empty and known counts (1 in all)" in told
    assert 2000 <= model().fit(reports).nowcast().estimate[0, 0, -1].round() <= 3000


def test_a_series_of_which_nothing_is_known_gets_a_warning():
    assert "No count of b is known" in read(totals(cells().with_columns(total=pl.when(PLACE == "a").then("total"))))[1]


@pytest.mark.parametrize("kind", ["level", "amount"])
def test_a_stratum_that_has_just_begun_is_said_to_keep_its_exposure_before(kind):
    rows = (
        cells()
        .filter((PLACE == "a") | (T >= LAST - 2))
        .with_columns(members=pl.when(PLACE == "a").then(900).otherwise(700))
    )
    table = rows.select("location", "reference_date", "report_date", "members", count="new")
    assert "keep their nearest exposure" in summed_over_places(table, exposure="members", exposure_kind=kind)[1]


def test_a_population_without_a_location_gets_a_warning():
    assert "each location has all of it" in read(increments(cells()), exposure=pl.DataFrame({"population": [900]}))[1]


def test_premium_without_a_line_gets_a_warning():
    table = increments(cells()).rename({"location": "feature"})
    assert "has no feature, so each has all" in read(table, exposure=pl.DataFrame({"premium": [900]}))[1]


def test_a_summed_stratum_may_begin_with_the_dates_of_one_longer_step():
    rows = cells(n_dates=36, date_of=lambda n: dt.date(2020 + n // 12, n % 12 + 1, 1)).filter(
        (PLACE == "a") | (T >= 30)
    )
    assert "first counts of" not in summed_over_places(increments(rows), max_delay=1, step="quarter")[1]


def test_a_window_that_has_grown_gets_a_warning():
    table = totals(cells().filter((K <= 1) | ((K <= 3) & (STEP >= 28))))
    assert "Most releases list only the latest 2 weeks" in read(table)[1]


def test_so_does_a_series_whose_window_is_shorter_than_the_others():
    table = totals(cells().filter((K <= 1) | ((K <= 3) & (PLACE == "a"))))
    assert "totals of b are listed for fewer weeks" in read(table)[1]


def test_a_series_that_reports_in_occasional_batches_has_no_shorter_window():
    is_batch = pl.when(T % 5 == 0).then(1).otherwise(0) == K
    table = totals(cells().filter(((K <= 3) & (PLACE == "a")) | ((PLACE != "a") & is_batch)))
    assert "listed for fewer" not in read(table)[1]


@pytest.mark.parametrize(("since", "is_partial"), [("2020-07-01", True), ("2021-01-01", False)])
def test_dates_that_begin_well_into_their_first_step_get_a_warning(since, is_partial):
    table = increments(cells(n_dates=48, date_of=lambda n: dt.date(2020 + n // 12, n % 12 + 1, 1)))
    told = read(table, max_delay=1, step="year", since=since)[1]
    assert ("well into their year" in told) == is_partial
    assert ("2021-01-01" in told) == is_partial


@pytest.mark.parametrize(("share", "is_short"), [(0.5, True), (0.9, False), (1, False)])
def test_one_series_whose_extract_begins_within_a_step_gets_a_warning(share, is_short):
    is_cut = (PLACE == "b") & (STEP == 3)
    rows = triangle().filter(STEP >= 3).with_columns(new=pl.when(is_cut).then(pl.col("new") * share).otherwise("new"))
    told = read(increments(rows), 7)[1]
    assert ("The first reports of b, in the year of 2013-01-01, are far fewer" in told) == is_short
    assert bool(told) == is_short


def test_a_first_release_that_is_small_within_its_series_scatter_gets_no_warning():
    by_step = pl.when(STEP == 3).then(0.7).when(STEP % 2 == 0).then(1.3).otherwise(0.8)
    rows = triangle().filter(STEP >= 3).with_columns(new=pl.col("new") * by_step * (1 + 0.01 * T))
    assert "far fewer" not in read(increments(rows), 7)[1]


def test_a_snapshot_with_only_a_header_gets_a_warning(tmp_path):
    for (day,), snapshot in cells(n_dates=8).group_by("report_date"):
        snapshot.select("location", "reference_date", count="total").write_csv(tmp_path / f"{day}.csv")
    (tmp_path / "2024-02-26.csv").write_text("location,reference_date,count\n")
    assert "2024-02-26.csv has no rows" in read(tmp_path)[1]
