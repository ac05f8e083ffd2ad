import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import fitted, read, table, told, triangle, until, updated

in_blocks = pytest.mark.usefixtures("one_location_a_block")
roles = pytest.mark.parametrize("role", ["location", "feature"])


def history(role, labels, course=(40, 20, 10)):
    return pl.concat([triangle(6, course, **{role: label}) for label in labels])


@in_blocks
@roles
def test_a_number_that_lost_its_zeros_is_refused_unless_both_are_listed(role):
    model = fitted(history(role, ["01", "02"]))
    later = [table([(6, 6, 5)], **{role: label}) for label in ("01", "10", "2", "02")]
    with pytest.raises(mtc.InputError, match=f"the {role} '2' where the model has '02'.*as text"):
        model.update(pl.concat(later[:3]))
    assert updated(model, pl.concat(later)).reported[..., -1].ravel().tolist() == [5] * 4


@in_blocks
@roles
def test_a_repeated_history_that_gains_one_label_and_loses_another_is_refused(role):
    with pytest.raises(mtc.InputError, match="without 'b' and with the new 'z'"):
        fitted(history(role, "abc")).update(history(role, "acz"))
    for labels in ("abcz", "z"):
        assert updated(fitted(history(role, "abc")), history(role, labels)).reported.sum() == 4 * 380


@in_blocks
@roles
@pytest.mark.parametrize(
    ("totals", "goes_on"), [((96, 96), True), ((150, 150), True), ((94, 100), False), ((100, 151), False)]
)
def test_totals_that_go_on_from_an_absent_label_are_refused(role, totals, goes_on):
    model = fitted(pl.concat([history(role, "ab", (5, 8, 9)), history(role, "c", (90, 100, 100))]), cumulative=True)
    rows = {"a": (10, 9), "y": (1000, 1000), "z": totals}
    later = pl.concat(
        [table([(3, 6, n[0] + (k == "a")), (4, 6, n[1] + (k == "a"))], **{role: k}) for k, n in rows.items()]
    )
    if goes_on:
        with pytest.raises(mtc.InputError, match="lacks 'c', and the totals of the new 'z' go on"):
            model.update(later)
    else:
        assert "The data lacks b, c, and brings the history of y, z." in told(updated(model, later))


@in_blocks
@roles
@pytest.mark.parametrize(("last", "is_doubted"), [(3, True), (2, False), (4, False)])
def test_a_label_that_joins_just_as_another_stops_is_doubted(role, last, is_doubted):
    new = table([(t, 4, 70) for t in range(5)] + [(5, 5, 40)], **{role: "c"})
    frame = pl.concat([history(role, "a", (40, 60, 70)), until(history(role, "b", (40, 60, 70)), last), new])
    assert ("'b' is no longer listed once 'c' joins" in told(read(frame, 2, cumulative=True))) == is_doubted


@in_blocks
def test_totals_that_full_releases_drop_are_counted_and_named():
    def full(location, feature, gone=None, value=5):
        rows = [(t, r, value) for r in range(5) for t in range(r + 1) if (t, r) != (gone, 4)]
        return table(rows, location=location, feature=feature)

    parts = [full("a", "x"), full("a", "y", 2), full("b", "x", 1), full("b", "y"), full("c", "x", 3, 0)]
    notes = told(read(pl.concat(parts), 2, cumulative=True))
    assert "\n2 totals are no longer listed" in notes
    assert "a, y, 2024-01-15, b, x, 2024-01-08 among them" in notes
