"""Whatever goes wrong, the files are whole, and the command ends."""

import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.storage import atomic
from tests.tables import spaced, steady

WEEKS = spaced("2024-01-01", 20, "1w")
COMMAND = [sys.executable, "-m", "mtc_fast"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A model of 18 dates, and the next two deliveries."""
    monkeypatch.chdir(tmp_path)
    rows = steady(WEEKS)
    rows.write_csv("all.csv")
    for n in (18, 19):
        rows.filter(report_date=WEEKS[n]).write_csv(f"{n}.csv")
    mtc.ChainLadder().fit(mtc.read_reports(rows.filter(pl.col("report_date") < WEEKS[18]), 3)).save("m.mtc")


def n_dates(name="m.mtc"):
    return [len(mtc.load(each).reports_.dates) for each in (name, f"{name}.previous")]


@pytest.mark.parametrize("name", ["n" * 100, "n" * 200, "n" * 240, "ß" * 120], ids=len)
def test_a_model_with_a_long_name(name):
    Path("m.mtc").rename(name)
    subprocess.run([*COMMAND, "update", name, "18.csv"], check=True, capture_output=True, timeout=300)
    assert n_dates(name) == [19, 18]
    assert not list(Path().glob(".*"))


def at_rename(monkeypatch, name, event):
    replace = atomic._replace

    def disturbed(new, old):
        if old.name == name:
            event()
        replace(new, old)

    monkeypatch.setattr(atomic, "_replace", disturbed)


@pytest.mark.parametrize("name", ["m.mtc", "m.mtc.previous"])
def test_ctrl_c_waits_for_both_renames(name, monkeypatch):
    assert main(["update", "m.mtc", "18.csv"]) == 0
    at_rename(monkeypatch, name, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["update", "m.mtc", "19.csv"]) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert n_dates() == [20, 19]


@pytest.mark.parametrize("name", ["m.mtc", "m.mtc.previous"])
def test_an_update_that_failed_at_either_rename_can_be_repeated(name, monkeypatch, capsys):
    def fail():
        raise OSError(5, "Input/output error")

    assert main(["update", "m.mtc", "18.csv"]) == 0
    with monkeypatch.context() as patched:
        at_rename(patched, name, fail)
        assert main(["update", "m.mtc", "19.csv"]) == 2
    assert f"Cannot use {name}:" in capsys.readouterr().err
    assert main(["update", "m.mtc", "19.csv"]) == 0
    assert n_dates() == [20, 19]
