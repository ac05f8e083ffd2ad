"""Every option of every command changes the result, or is refused, or is listed here with its reason."""

import argparse
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.cli.arguments import METHODS, parser
from mtc_fast.cli.methods import BUILDERS
from mtc_fast.kernels import threads
from tests.helpers.tables import increments, reported_in

#: Each command on a table and on a saved model.
SCENES = {
    "table": "nowcast first.csv",
    "model": "nowcast m.mtc",
    "model, workbook": "nowcast m.mtc --out review.xlsx",
    "update": "update m.mtc next.csv",
    "backtest": "backtest first.csv --origins 2",
    "model, backtest": "backtest m.mtc --origins 2",
}
EXPECTED_LOSSES = "--method bornhuetter-ferguson --exposure premium --loss-ratio 0.1"
HUB = "--format hubverse --quantiles 0.5"
#: A value for each option, and the other options without which it means nothing.
TRIALS = {
    "--as-of": ("2018-06-25", ""),
    "--parts": ("", ""),
    "--cluster": ("nowhere", ""),
    "--holidays": ("2018-06-10", ""),
    "--exposure": ("members.csv", ""),
    "--exposure-kind": ("level", "--exposure members.csv"),
    "--groups": ("states.csv", ""),
    "--absent": ("unknown", ""),
    "--max-delay": ("2", ""),
    "--since": ("2018-03-01", ""),
    "--step": ("month", ""),
    "--week-start": ("wednesday", ""),
    "--cumulative": ("", ""),
    "--line-list": ("", ""),
    "--location": ("feature", ""),
    "--feature": ("location", ""),
    "--reference-date": ("report_date", ""),
    "--report-date": ("reference_date", ""),
    "--delay": ("count", ""),
    "--count": ("premium", ""),
    "--sum-over": ("feature", ""),
    "--missing": ("7 8 9", ""),
    "--delay-unit": ("day", ""),
    "--first-delay": ("1", ""),
    "--date-format": ("%d/%m/%y", ""),
    "--decimal": (",", ""),
    "--encoding": ("utf-16", ""),
    "--sheet": ("claims", ""),
    "--method": ("naive", ""),
    "--history": ("8", ""),
    "--graph": ("graph.csv", ""),
    "--rank": ("1", "--method mtc"),
    "--ladder-window": ("5", "--method chain-ladder"),
    "--periods": ("2", "--method chain-ladder"),
    "--exclude": ("2018-05-20:0", "--method chain-ladder"),
    "--selected": ("0:9", "--method chain-ladder"),
    "--decay": ("0.1", "--method cape-cod --exposure premium"),
    "--loss-ratio": ("0.2", EXPECTED_LOSSES),
    "--iterations": ("2", EXPECTED_LOSSES),
    "--jobs": ("1", ""),
    "--by": ("feature", ""),
    "--window": ("2", ""),
    "--seed": ("1", "--samples 2"),
    "--forecast": ("1", ""),
    "--past": ("past.csv", "--forecast 1"),
    "--select": ("location=01001", ""),
    "--total": ("US", ""),
    "--per": ("1000", "--exposure members.csv"),
    "--trend": ("", ""),
    "--doubts": ("", ""),
    "--quantiles": ("0.3", ""),
    "--samples": ("2", ""),
    "--outstanding": ("", ""),
    "--tail": ("1.5", ""),
    "--format": ("hubverse", ""),
    "--round-date": ("2018-08-05", HUB),
    "--horizons": ("0", HUB),
    "--target": ("flu", HUB + " --by location"),
    "--out": ("result.csv", ""),
    "--html": ("page.html", "--by none"),
    "--title": ("Claims", "--by none --html page.html"),
    "--save": ("copy.mtc", ""),
    "--origins": ("1", ""),
    "--every": ("2", ""),
}
WITHOUT_EFFECT = {
    "--jobs": "results do not depend on the threads",
    "--exposure": "one that is the same at every date serves only rates and the methods that need it",
    "--exposure-kind": "an exposure without dates holds in every step, whatever its kind",
    "--groups": "they serve only --by and --select",
    "--absent": "these tables lack nothing",
    "--date-format": "it settles dates that could be read in two ways, and these cannot",
    "--decimal": "these counts are whole numbers",
    ("model, workbook", "--outstanding"): "a workbook shows that anyway",
    ("backtest", "--week-start"): "on weekly dates it changes only their labels, which the scores do not show",
}


def options_of(command):
    (commands,) = (each for each in parser()._actions if isinstance(each, argparse._SubParsersAction))
    return [each.option_strings[0] for each in commands.choices[command]._actions[1:] if each.option_strings]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(5, 15, (3, 2, 26, 1)) * [2, 1, 0.5, 0.3])
    table = increments(counts).with_columns(premium=400 + pl.col("reference_date").dt.ordinal_day())
    reported_in(table, 0, 23).write_csv(folder / "first.csv")
    reported_in(table, 24, 25).write_csv(folder / "next.csv")
    places = table["location"].unique().sort()
    pl.DataFrame({"location": places, "members": [10, 20, 30]}).write_csv(folder / "members.csv")
    pl.DataFrame({"location": places, "state": list("ABA")}).write_csv(folder / "states.csv")
    pl.DataFrame({"a": places[:2], "b": places[1:]}).write_csv(folder / "graph.csv")
    totals = table.group_by("location", "feature", "reference_date").agg(3 * pl.col("count").sum())
    totals.with_columns(pl.col("reference_date").dt.offset_by("-26w")).write_csv(folder / "past.csv")
    mtc.ChainLadder().fit(mtc.read_reports(folder / "first.csv", 3)).save(folder / "m.mtc")
    mtc.AutoMTC(n_jobs=2).fit(mtc.read_reports(folder / "first.csv", 3)).save(folder / "two.mtc")
    return folder


def content(path):
    """A workbook's sheets stand for it, since it also holds the time."""
    if path.suffix != ".xlsx":
        return path.read_bytes() if path.suffix != ".mtc" else b""
    with zipfile.ZipFile(path) as book:
        return [book.read(name) for name in book.namelist() if "worksheets" in name]


@pytest.fixture
def outcome(inputs, tmp_path, monkeypatch, capsys):
    """Run a command among fresh inputs, and give what it wrote, or None if it was refused."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        for path in tmp_path.iterdir():
            path.unlink()
        shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
        try:
            status = main(shlex.split(line))
        except SystemExit as error:
            status = error.code
        out, run.notes = capsys.readouterr()
        if out.startswith("method,"):  # a backtest's scores, without its times
            out = pl.read_csv(out.encode()).drop("seconds").write_csv()
        return None if status == 2 else (out, {path.name: content(path) for path in Path().iterdir()})

    return run


@pytest.fixture(scope="module")
def baselines():
    """The outcomes by command, which the trials of many options share."""
    return {}


@pytest.mark.parametrize(
    ("scene", "option"), [(scene, option) for scene, line in SCENES.items() for option in options_of(line.split()[0])]
)
def test_an_option_takes_effect_or_is_refused(outcome, baselines, scene, option):
    value, company = TRIALS[option]
    for others in dict.fromkeys([company, ""]):
        line = f"{SCENES[scene]} {others}"
        if line not in baselines:
            baselines[line] = outcome(line)
        without = baselines[line]
        given = outcome(f"{line} {option} {value}")
        says_so = re.search(f"{option} .*is not used: ", outcome.notes)
        is_listed = option in WITHOUT_EFFECT or (scene, option) in WITHOUT_EFFECT
        assert given is None or given != without or says_so or is_listed, others


@pytest.mark.parametrize("scene", SCENES)
def test_the_same_command_gives_the_same_outcome(outcome, scene):
    assert outcome(SCENES[scene]) == outcome(SCENES[scene]) is not None


@pytest.mark.parametrize(
    "line", ["nowcast first.csv --method chain-ladder", "nowcast two.mtc", "update two.mtc next.csv"]
)
def test_jobs_holds_for_the_whole_command(outcome, line, monkeypatch):
    seen = set()

    class Limit:
        real = threads._thread_limit
        get, reset = real.get, real.reset

        def set(self, n_jobs):
            seen.add(n_jobs)
            return self.real.set(n_jobs)

    monkeypatch.setattr(threads, "_thread_limit", Limit())
    assert outcome(f"{line} --jobs 1")
    assert seen == {1}
    assert outcome(f"{line} --jobs 0") is None


def test_jobs_holds_for_polars(inputs):
    script = (
        "import os, mtc_fast.cli as cli; os._exit = int; cli.program(); import polars; print(polars.thread_pool_size())"
    )
    command = [sys.executable, "-c", script, "nowcast", "m.mtc", "--jobs", "1"]
    assert subprocess.run(command, cwd=inputs, capture_output=True, text=True, check=True).stdout.split()[-1] == "1"


def test_an_option_that_is_repeated_adds_up_or_gets_a_note(outcome):
    assert outcome("nowcast first.csv --missing 7 --missing 8") == outcome("nowcast first.csv --missing 7 8")
    assert outcome("nowcast m.mtc --quantiles 0.1 --quantiles=0.9")
    assert "--quantiles is given 2 times" in outcome.notes


def test_a_unit_of_delays_that_the_header_contradicts():
    table = pl.DataFrame(
        {"reference_date": ["2024-01-01", "2024-01-01", "2024-01-08"], "delay_days": [0, 7, 0], "count": 5}
    )
    assert mtc.read_reports(table, 1, delay_unit="day").shape == (1, 1, 2, 2)
    with pytest.raises(mtc.InputError, match="in days, against --delay-unit week"):
        mtc.read_reports(table, 1, delay_unit="week")


def test_an_exclusion_before_the_window_gets_a_warning(outcome):
    assert outcome("nowcast first.csv --method chain-ladder --exclude 2018-01-14:0")
    assert "changes nothing" in outcome.notes


def test_so_does_another_step_in_an_update(inputs):
    with pytest.warns(mtc.DataWarning, match="--step .*is not used"):
        mtc.load(inputs / "m.mtc").update(inputs / "next.csv", step="month")


def test_an_update_says_which_options_it_replaces_and_keeps_the_missing_values(inputs):
    table = pl.read_csv(inputs / "next.csv", infer_schema=False).with_columns(
        count=pl.when(location="01001").then(pl.lit("-1")).otherwise("count")
    )
    model = mtc.Naive().fit(mtc.read_reports(inputs / "first.csv", 3, missing=-1))
    with pytest.warns(mtc.DataWarning, match="From now on.*--parts"):
        model.update(table, missing="<5", parts=True)
    assert np.isnan(model.reports_.to_array()[0, :, -1, 0]).all()


def test_a_dash_is_standard_output_and_no_file(outcome):
    assert outcome("nowcast m.mtc --out -") == outcome("nowcast m.mtc")
    assert outcome("nowcast m.mtc --save -") is None


def test_two_selections_for_one_delay(outcome):
    assert outcome("nowcast first.csv --method chain-ladder --selected 0:2 0:3") is None


def test_each_choice_of_method_has_its_estimator():
    assert tuple(BUILDERS) == METHODS
