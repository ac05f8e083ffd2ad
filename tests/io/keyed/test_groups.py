"""Groups of locations, from columns and from tables, through updates and saved copies."""

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.tables import increments, reported_in

STATES = {"01001": "AL", "01003": "NA", "01005": "AL"}
GROUPS = {"state": ("AL", "NA", "AL")}


@pytest.fixture
def table():
    frame = increments(np.random.default_rng(0).poisson([30, 20, 10], (3, 2, 20, 3)))
    return frame.with_columns(state=pl.col("location").replace(STATES))


def states(locations=tuple(STATES), labels=GROUPS["state"]):
    return pl.DataFrame({"state": labels, "county": locations})


def test_a_column_a_frame_and_a_file_give_the_same_groups(table, tmp_path):
    states().with_columns(population=5, latitude=1.5).write_csv(tmp_path / "states.csv")
    for groups in ("state", ["state"], states(), states([1001, 1003, 1005]), str(tmp_path / "states.csv")):
        assert mtc.read_reports(table, groups=groups).groups == GROUPS


def test_a_column_of_groups_is_not_taken_for_the_location_but_may_be_part_of_it(table):
    table = table.rename({"location": "county"})
    assert mtc.read_reports(table, groups="state").locations == tuple(STATES)
    assert mtc.read_reports(table, groups="state", location=["state", "county"]).groups == {"state": ("AL", "AL", "NA")}
    with pytest.raises(mtc.InputError, match="need a column of locations"):
        mtc.read_reports(table.drop("county"), groups="state")


def test_a_location_in_no_group_is_told_and_still_counted(table):
    with pytest.warns(mtc.DataWarning, match="No state is given for 01003"):
        reports = mtc.read_reports(table, groups=states(labels=["AL", None, "AL"]))
    result = mtc.Naive().fit(reports).nowcast(by="state")
    assert result.locations == ("AL", "(no group)")
    assert result.reported.sum() == table["count"].sum()


def test_a_location_in_two_groups_is_refused(table):
    with pytest.raises(mtc.InputError, match="01001 is in more than one state: AK, AL"):
        mtc.read_reports(table, groups=states(["01001", "01001", "01005"], ["AL", "AK", "AL"]))
    with pytest.raises(mtc.InputError, match="01001 is in more than one state"):
        mtc.read_reports(table.with_columns(state="feature"), groups="state")


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("states.csv", "neither a file nor a column"),
        ("feature", "cannot be called 'feature'"),
        (STATES, "not as dict"),
        (states(["a", "b", "c"]), "holds a location of the reports"),
        (states().drop("state"), "need a column of labels"),
    ],
)
def test_unusable_groups_are_refused(table, groups, message):
    with pytest.raises(mtc.InputError, match=message):
        mtc.read_reports(table, groups=groups)


@pytest.mark.parametrize("groups", ["state", states([1001, 1003, 1005])])
def test_a_saved_model_groups_the_locations_that_an_update_brings(table, groups, tmp_path):
    table = table if isinstance(groups, str) else table.drop("state")
    first = reported_in(table, 0, 18).filter(pl.col("location") != "01003")
    mtc.ChainLadder().fit(mtc.read_reports(first, groups=groups)).save(tmp_path / "model.mtc")
    model = mtc.load(tmp_path / "model.mtc").update(
        reported_in(table, 19, 19).filter(pl.col("reference_date") == table["reference_date"].max())
    )
    assert dict(zip(model.reports_.locations, model.reports_.groups["state"], strict=True)) == STATES


def test_a_location_moves_with_a_warning(table):
    model = mtc.Naive().fit(mtc.read_reports(table, groups="state"))
    with pytest.warns(mtc.DataWarning, match="01005 from AL to NA"):
        model.update(None, groups=states(["01005"], ["NA"]))
    assert model.reports_.groups == {"state": ("AL", "NA", "NA")}


def test_the_command_takes_groups_and_keeps_them(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.drop("state").write_csv("r.csv")
    states().write_csv("states.csv")
    assert main(["nowcast", "--groups", "states.csv", "r.csv", "--save", "m.mtc", "--out", "all.csv"]) == 0
    assert main(["nowcast", "m.mtc", "--by", "state", "--select", "state=AL", "--out", "al.csv"]) == 0
    of_counties = pl.read_csv("all.csv").filter(pl.col("location") != 1003)
    assert pl.read_csv("al.csv")["estimate"].sum() == pytest.approx(of_counties["estimate"].sum(), rel=1e-5)
    assert main(["backtest", "m.mtc", "--by", "state", "--select", "state=AL,NA", "--origins", "1"]) == 0
    assert main(["nowcast", "r.csv", "--groups", "states.csv", "--out", "states.csv"]) != 0


def test_a_column_of_small_numbers_is_not_taken_for_the_locations_by_chance(table):
    table = table.drop("state").with_columns(pl.col("location").replace_strict(list(STATES), [1, 2, 3]))
    groups = pl.DataFrame({"no": [1, 2, 3], "branch": [3, 2, 1], "team": list("ABB")})
    assert mtc.read_reports(table, groups=groups).groups == {"team": ("B", "B", "A")}
    with pytest.raises(mtc.InputError, match="rank and branch could each hold the locations"):
        mtc.read_reports(table, groups=groups.rename({"no": "rank"}))
    named = mtc.read_reports(table, groups=groups.rename({"no": "rank", "branch": "location"}))
    assert named.groups["team"] == ("B", "B", "A")


def test_a_word_for_unknown_is_no_group(table):
    with pytest.warns(mtc.DataWarning, match="No state is given for 01001, 01005"):
        mtc.read_reports(table, groups=states(labels=["#N/A", "NA", "-"]))


def test_a_location_that_is_yet_to_report_can_be_regrouped_under_another_spelling(table):
    table = table.drop("state")
    model = mtc.Naive().fit(mtc.read_reports(table.filter(pl.col("location") != "01005"), groups=states()))
    model.update(None, groups=states([1001, 1005], ["AL", "UT"])).update(table)
    assert model.reports_.groups == {"state": ("AL", "NA", "UT")}


def test_the_command_takes_a_column_and_a_file_together(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.write_csv("r.csv")
    states().rename({"state": "region"}).write_csv("g.csv")
    assert main(["nowcast", "r.csv", "--count", "count", "--groups", "state", "g.csv", "--by", "region"]) == 0
    assert capsys.readouterr().out.startswith("region,")
