import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import fitted, read, table, told, triangle, updated

pytestmark = pytest.mark.usefixtures("one_location_a_block")


def labelled(role, frames):
    others = [{"feature" if role == "location" else "location": name} for name in "pq"]
    return pl.concat(
        frame.with_columns(**{key: pl.lit(text) for key, text in ({role: label} | other).items()})
        for label, frame in frames.items()
        for other in others
    )


@pytest.mark.parametrize("role", ["location", "feature"])
@pytest.mark.parametrize(("n_shared", "is_doubted"), [(0, True), (1, True), (2, False)])
def test_labels_spelt_alike_are_doubted_unless_they_share_over_a_quarter_of_their_cells(role, n_shared, is_doubted):
    whole = triangle(8)
    frame = labelled(role, {"Alpha": whole, "North": whole[: 17 + n_shared], "north": whole[17:]})
    message = f"These {role}s are spelt almost alike, and were kept apart: 'North' and 'north'."
    assert (message in told(read(frame, 2))) == is_doubted


def test_a_new_label_that_is_spelt_like_a_stored_one_is_doubted():
    reports = updated(fitted(triangle(6, location="North")), table([(6, 6, 40)], location="north"))
    assert "'North' and 'north'" in told(reports)


@pytest.mark.parametrize("role", ["location", "feature"])
@pytest.mark.parametrize(
    ("n_dates", "size", "is_doubted"),
    [(6, 100, True), (6, 99, True), (6, 97, False), (6, 115, True), (6, 120, False), (5, 115, False), (5, 101, True)],
)
def test_a_total_may_exceed_its_parts_more_than_it_may_fall_short(role, n_dates, size, is_doubted):
    frame = labelled(role, {name: triangle(n_dates, (4 * n, n)) for name, n in {"a": 60, "m": size, "z": 40}.items()})
    assert (f"{role.title()} 'm' looks like the sum" in told(read(frame, 1))) == is_doubted


def test_two_equal_locations_are_not_a_total_and_its_part():
    assert "looks like the sum" not in told(read(labelled("location", dict.fromkeys("ab", triangle(6)))))


@pytest.mark.parametrize(
    ("size", "first", "last", "is_told"), [(10, 4, 6, True), (9, 0, 6, False), (10, 5, 6, False), (10, 0, 5, False)]
)
def test_a_location_is_missed_after_three_releases_of_twenty(size, first, last, is_told):
    quiet = table([(t, t, size) for t in range(first, last + 1)])
    reports = read(labelled("location", {"a": triangle(8), "b": quiet, "c": triangle(8)}), 2)
    assert ("Nothing came in the last week from locations that usually report: b." in reports.notes) == is_told


def test_a_blank_feature_is_warned_of():
    with pytest.warns(mtc.DataWarning, match="empty label"):
        mtc.read_reports(pl.concat([triangle(4, feature=name) for name in ("a", "")]))


def test_rows_that_share_a_cell_are_counted_over_all_blocks(file):
    extra = [table([(1, 1, 3)], location=name) for name in "bc"]
    path = file(pl.concat([triangle(4, location=name) for name in "abc"] + extra).write_csv())
    assert "\n2 rows, such as row 29 of" in told(read(path))


@pytest.mark.parametrize(
    ("names", "columns", "is_doubted"),
    [
        (("old", "new"), pl.all(), False),
        (("part-1", "new"), pl.all(), False),
        (("part-1", "part-2"), pl.all(), True),
        (("old", "new"), pl.exclude("count"), True),
        (("old", "new"), [pl.all(), pl.int_range(pl.len()).alias("row_id")], True),
    ],
)
def test_files_that_repeat_each_other_are_doubted_if_they_may_be_parts(file, names, columns, is_doubted):
    notes = told(read([file(triangle(4).select(columns).write_csv(), f"{name}.csv") for name in names]))
    assert "9 rows repeat those of another file" in notes
    assert ("--parts" in notes) == is_doubted
