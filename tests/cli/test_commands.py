"""The command's messages, and the writing of its tables."""

import io
import os
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast import cli
from mtc_fast.cli import commands, compiling, demo, main, output, writers
from mtc_fast.cli.arguments import parser
from mtc_fast.cli.console import Console
from mtc_fast.cli.idle import on_repeats, on_unused
from mtc_fast.models.parts import Parts
from tests.helpers.tables import spaced, steady

NAIVE = "nowcast in.csv --method naive"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steady(spaced("2024-01-06", 20, "1w")).write_csv("in.csv")


def refusal(capsys, line):
    assert main(line.split()) == 2
    return capsys.readouterr().err.splitlines()[-1]


CLASHES = {
    "--outstanding": "--window 2,--samples 2,--format hubverse,--per 1,--trend,--forecast 1",
    "--trend": "--samples 2,--format hubverse,--forecast 1,--tail 2",
    "--forecast 1": "--samples 2,--tail 2",
    "--out x.xlsx": "--window 2,--samples 2,--format hubverse,--per 1,--trend,--forecast 1,--total US",
}


@pytest.mark.parametrize(("kind", "other"), [(k, each) for k, others in CLASHES.items() for each in others.split(",")])
def test_results_that_cannot_be_combined(capsys, kind, other):
    assert f"takes no {other.split()[0]}" in refusal(capsys, f"{NAIVE} {kind} {other}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{NAIVE} --samples 2 --quantiles 0.5", "only with --format hubverse"),
        (f"{NAIVE} --target flu", "belong to --format hubverse"),
        (f"{NAIVE} --select location", "takes location=LABEL"),
        (f"{NAIVE} --jobs 0", "-1 for every core, not 0"),
        (f"{NAIVE} --out x.html", "or give --html."),
        (f"{NAIVE} --out x.pdf", ".json or .xlsx."),
        (f"{NAIVE} --save x.mtc.gz", "End the name in .mtc."),
        (f"{NAIVE} --out new/", "not a file in a folder"),
        (f"{NAIVE} --forecast 1 --past p.csv --out p.csv", "also an input"),
        (f"{NAIVE} --exposure p.csv --out p.csv", "also an input"),
        ("nowcast in.csv --graph p.csv --out p.csv", "also an input"),
        ("nowcast . --out p.csv", "also an input"),
        ("backtest in.csv --out x.xlsx", "writes no workbook. Choose a .csv"),
    ],
)
def test_refusals(capsys, line, message):
    Path("p.csv").touch()
    assert message in refusal(capsys, line)


def test_a_saved_model_stands_alone_wherever_it_is_named(capsys):
    assert main(f"{NAIVE} --save m.mtc".split()) == 0
    assert "stands alone" in refusal(capsys, "nowcast in.csv m.mtc")


def test_what_the_machine_lacks_is_named(capsys, monkeypatch):
    monkeypatch.setattr(output, "find_spec", lambda _: None)
    assert "extra 'excel'" in refusal(capsys, f"{NAIVE} --out x.xlsx")
    monkeypatch.setattr(compiling, "cache_folder", lambda: None)
    assert "Name one in NUMBA_CACHE_DIR" in refusal(capsys, "compile")
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "folder that cannot be written" in refusal(capsys, f"{NAIVE} --out x.csv")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ConnectionError("The cluster is gone."), 2, "The cluster is gone."),
        (OSError(5, "Broken", "f"), 2, "Cannot use f: Broken."),
        (MemoryError(), 2, "Out of memory. Start later with --since"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_failure_gives_one_line_and_its_status(capsys, monkeypatch, error, status, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(commands, "nowcast", fail)
    assert main(NAIVE.split()) == status
    assert capsys.readouterr().err.startswith(f"mtc-fast: error: {message}")


@pytest.mark.parametrize(("n_jobs", "size"), [(2, "2"), (9, "4"), (-1, "4"), (-2, "3"), (-9, "1")])
def test_negative_jobs_count_back_from_every_core(monkeypatch, n_jobs, size):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    cli._size_polars_pool(n_jobs)
    assert os.environ["POLARS_MAX_THREADS"] == size


def test_a_note_is_shown_once_and_without_control_characters(capsys):
    console = Console()
    console.note("a\x1b", "b", "a\x1b", prefix="Warning: ")
    assert capsys.readouterr().err == "Warning: a\\x1b\nWarning: b\n"
    assert console.notes == ["a\x1b", "b"]
    assert list(on_repeats(["--seed=1", "--seed", "2"])) == ["--seed is given 2 times, and only the last is used."]


def test_a_terminal_gets_a_bar_that_shows_the_share_done(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    console = Console()
    with console.progress("Reading") as advance:
        advance(1, 4)
        advance(3, 4)
        console.say("A note, after which the bar is drawn again.")
    assert "Reading  75%" in capsys.readouterr().err


def test_a_table_in_chunks_has_one_header_and_no_formula(monkeypatch):
    monkeypatch.setattr(writers, "_CSV_ROWS", 2)
    frame = pl.DataFrame({"a": ["-1", "-x", "@x", "+x", "x=1"], "estimate": [1.0, 2, 3, 4, 0.5]})
    with redirect_stdout(io.StringIO()) as text:
        output.write_table(Parts([frame]), None)
    assert text.getvalue().split() == ["a,estimate", "-1,1.0", "'-x,2.0", "'@x,3.0", "'+x,4.0", "x=1,0.5"]
    assert list(writers.as_text(Parts([frame.clear()]))) == [b"a,estimate\n"]


def test_a_backtest_ranks_the_methods_and_labels_its_rows(capsys):
    assert main(["backtest", "in.csv", "--max-delay", "3", "--origins", "2", "--forecast", "1"]) == 0
    out, err = capsys.readouterr()
    assert "naive 391.6." in err  # the root of the mean of 600², 300² and 100²
    rows = pl.read_csv(out.encode()).filter(method="naive")
    assert rows["horizon"].to_list() == ["all", "0", "1", "2", "1 ahead"]
    assert rows["mae"][1:4].to_list() == [600, 300, 100]


def test_the_demos_page_says_that_it_is_simulated(monkeypatch):
    monkeypatch.setattr(demo, "simulate_claims", partial(mtc.datasets.simulate_claims, (1, 1, 30, 4)))
    assert main(["demo", "--html", "p.html"]) == 0
    assert "The data is simulated." in Path("p.html").read_text("utf-8")


@pytest.mark.parametrize(("files", "is_unused"), [(["a.csv", "b.csv"], True), (["a.csv", "b.xlsx"], False)])
def test_sheet_is_unused_only_if_no_file_is_a_workbook(files, is_unused):
    arguments = parser().parse_args(["nowcast", *files, "--sheet", "Paid"])
    assert list(on_unused(["auto"], "week", arguments)) == ["--sheet is not used: no file is a workbook."] * is_unused
