import io
import re
import subprocess
import sys
from functools import partial

import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.cli import demo, main
from mtc_fast.cli.writers import as_text
from mtc_fast.models.parts import Parts
from tests.helpers.tables import increments, reported_in, spaced, steady

COMMAND = [sys.executable, "-m", "mtc_fast"]


@pytest.fixture
def table(claims, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = increments(claims.counts)
    frame.write_csv("all.csv")
    for name, span in {"first": (0, 23), "a": (24, 24), "b": (25, 25)}.items():
        reported_in(frame, *span).write_csv(f"{name}.csv")
    return frame


def test_results_go_to_standard_output_and_notes_to_standard_error(claims, table, capsys):
    assert main(["nowcast", "all.csv", "--max-delay", "3", "--by", "--quantiles", "0.5"]) == 0
    out, err = capsys.readouterr()
    expected = mtc.AutoMTC().fit(claims.reports).nowcast([0.5], by=[]).to_frame()
    assert_allclose(pl.read_csv(io.StringIO(out))[:, 1:], expected[:, 1:], rtol=1e-6)
    assert "increments" in err
    assert "Blended" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowcast absent.csv", "Cannot open absent.csv"),
        ("nowcast all.csv --max-delay 99", "only 26 dates"),
        ("nowcast all.csv --as-of soon", "must be a date"),
        ("nowcast all.csv --out ./all.csv", "also an input"),
        ("nowcast all.csv --out x --save x", "also the file for --out"),
        ("nowcast all.csv --out no/x.csv", "folder that exists"),
        ("nowcast all.csv --tail 1.1 --samples 5", "takes no --tail"),
        ("nowcast all.csv --per 1000", "need exposure"),
        ("nowcast all.csv --select feature=flu", "no feature 'flu'"),
        ("nowcast all.csv --select flu", "feature=LABEL"),
        ("nowcast all.csv --total 01001", "a location already"),
        ("nowcast all.csv --total US --by feature", "keeps none"),
        ("nowcast all.csv --periods 5", "belongs to --method chain-ladder"),
        ("nowcast all.csv --method chain-ladder --exclude 1982", "DATE:DELAY"),
        ("nowcast all.csv --past all.csv", "belongs to --forecast"),
        ("nowcast all.csv --format hubverse --horizons 2", "--forecast 2"),
        ("nowcast all.csv --outstanding --tail long", "positive factor"),
        ("nowcast all.csv --samples 99999999999", "--by"),
        ("update all.csv a.csv", "not a model file"),
        ("backtest all.csv --max-delay 20", "41 dates"),
    ],
)
def test_bad_input_exits_with_2(table, capsys, arguments, message):
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err.splitlines()[-1]


def test_two_updates_at_once_lose_nothing(claims, table):
    assert main(["nowcast", "first.csv", "--max-delay", "3", "--save", "m.mtc", "--out", "o.parquet"]) == 0
    runs = [
        subprocess.Popen([*COMMAND, "update", "m.mtc", name], stdout=subprocess.DEVNULL) for name in ("b.csv", "a.csv")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    assert_array_equal(mtc.load("m.mtc").reports_.to_array(), claims.reports.to_array())


def test_a_closed_pipe_ends_quietly(table):
    with subprocess.Popen([*COMMAND, "nowcast", "all.csv", "--method", "naive"], stdout=-1, stderr=-1) as run:
        run.stdout.close()
        assert b"Error" not in run.stderr.read()
    assert run.returncode == 0


@pytest.mark.parametrize("command", [["nowcast"], ["backtest", "--origins", "2"]])
def test_labels_stay_text(table, tmp_path, command):
    hostile = {"NA": "=1+1", "Région": "<script>$\\x$"}
    table.with_columns(pl.col("feature").replace(hostile)).write_csv("odd.csv")
    assert main([*command, "odd.csv", "--html", "p.html", "--out", "o.csv"]) == 0
    page = (tmp_path / "p.html").read_text("utf-8")
    assert "&lt;script&gt;$\\x$" in page
    assert not re.search(r'<script>|(src|href)="(?!#)', page)
    assert ("'=1+1" if command == ["nowcast"] else "naive,all") in (tmp_path / "o.csv").read_text("utf-8")


def test_a_missing_extra_is_named(table, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["nowcast", "all.csv", "--html", "p.html"]) == 2
    assert "extra 'plot'" in capsys.readouterr().err


def test_demo(monkeypatch, capsys):
    monkeypatch.setattr(demo, "simulate_claims", partial(mtc.datasets.simulate_claims, (60, 4, 40, 8)))
    assert main(["demo"]) == 0
    errors = dict(re.findall(r"^(\D+?) +[\d.]+ +([\d.]+)$", capsys.readouterr().out, re.MULTILINE))
    assert min(errors, key=lambda name: float(errors[name])) == "AutoMTC"


@pytest.mark.posix
def test_writing_to_a_descriptor_keeps_what_its_file_held(table, tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as file:
        subprocess.run([*COMMAND, "nowcast", "all.csv", "--method", "naive", "--out", "/dev/stdout"], stdout=file)
    assert log.read_text("utf-8").startswith("earlier\nlocation,")


def run(capsys, arguments):
    assert main(["nowcast", "all.csv", "--max-delay", "3", *arguments.split()]) == 0
    return pl.read_csv(io.StringIO(capsys.readouterr().out))


def test_outstanding_with_a_window_and_a_tail(claims, table, capsys):
    found = run(capsys, "--method chain-ladder --ladder-window 9 --outstanding --tail 1.1 --by feature --quantiles 0.9")
    expected = mtc.ChainLadder(window=9).fit(claims.reports).outstanding([0.9], ["feature"], 1.1)
    assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-6)


def test_draws_in_both_layouts(claims, table, capsys):
    draws = mtc.Naive().fit(claims.reports).sample(5, random_state=3)
    found = run(capsys, "--method naive --samples 5 --seed 3")
    assert found.columns == ["location", "feature", "reference_date", "sample", "value"]
    assert_array_equal(found["value"], draws.ravel())
    hub = run(capsys, "--method naive --samples 5 --seed 3 --format hubverse --quantiles 0.5")
    assert_array_equal(hub.filter(output_type="sample", output_type_id=2)["value"], draws[1].ravel())
    assert len(hub.filter(output_type="quantile")) == draws[0].size


def test_a_file_may_follow_an_option_that_takes_several_values(tmp_path, capsys):
    path = tmp_path / "table.csv"
    path.write_text("y,m,lag,n\n2024,1,0,4\n2024,1,1,2\n2024,2,0,6\n2024,2,1,<5\n2024,3,0,8\n")
    assert (
        main(["nowcast", "--method", "chain-ladder", "--missing", "<5", "--reference-date", "y", "m", str(path)]) == 0
    )
    assert capsys.readouterr().out.endswith("2024-03-01,8,12\n")


def test_csv_has_the_good_digits_of_an_estimate_and_all_of_what_was_reported():
    frame = pl.DataFrame(
        {"reported": [0.123456789, 1234567.1, 5], "estimate": [1000.0134124755859, 1234567.2, 123456789.3]}
    )
    assert b"".join(as_text(Parts([frame]))).split()[1:] == [
        b"0.123456789,1000.013",
        b"1234567.1,1234567.1",
        b"5.0,123456789.0",
    ]


@pytest.mark.parametrize(("words", "status"), [("--help", 0), ("nowcast x.csv --quantile 0.5", 2)])
def test_help_and_mistakes_answer_without_numba(words, status):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mtc_fast", *words.split()], capture_output=True)
    assert (done.returncode, b"numba" in done.stderr) == (status, False)


def test_a_small_job_compiles_nothing_after_compile_and_loads_no_sparse_library(tmp_path, capsys):
    assert main(["compile"]) == 0
    assert "kernels for this processor are in" in capsys.readouterr().err
    path = tmp_path / "table.csv"
    steady(spaced("2024-01-06", 30, "1w")).write_csv(path)
    words = ["-X", "importtime", "-m", "mtc_fast", "nowcast", path, "--quantiles", "0.5"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    assert not re.search(r"Compiling|scipy\.sparse|tqdm", done.stderr)
    assert done.stdout.endswith(",400,1000,1000\n")
