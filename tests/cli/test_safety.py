"""Whatever goes wrong, the files are whole, and the command ends."""

import bz2
import gzip
import lzma
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import zstandard

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.storage import atomic
from tests.helpers.tables import spaced, steady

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


@pytest.mark.parametrize("name", ["m.mtc", "model", "model.csv", "model.html"])
@pytest.mark.parametrize(
    "words", ["nowcast all.csv --out", "nowcast all.csv --html", "backtest all.csv --out", "demo --html"]
)
def test_no_result_takes_the_place_of_a_model(words, name, capsys):
    before = Path("m.mtc").rename(name).read_bytes()
    assert main([*words.split(), name]) == 2
    assert "is a saved model" in capsys.readouterr().err
    assert Path(name).read_bytes() == before


def test_nor_does_a_page_in_python():
    with pytest.raises(mtc.InputError, match="is a saved model"):
        mtc.load("m.mtc").page("m.mtc")
    assert mtc.load("m.mtc")


READERS = {
    "o": pl.read_csv,
    "o.2024-05-13": pl.read_csv,
    "o.TSV": lambda content: pl.read_csv(content, separator="\t"),
    "o.pq": pl.read_parquet,
    "o.arrow": pl.read_ipc,
    "o.arrows": pl.read_ipc_stream,
    "o.json": pl.read_json,
    "o.jsonl": pl.read_ndjson,
    "o.gz": lambda content: pl.read_csv(gzip.decompress(content)),
    "o.parquet.gz": lambda content: pl.read_parquet(gzip.decompress(content)),
    "o.csv.bz2": lambda content: pl.read_csv(bz2.decompress(content)),
    "o.arrow.xz": lambda content: pl.read_ipc(lzma.decompress(content)),
    "o.csv.zst": lambda content: pl.read_csv(zstandard.decompress(content, 10**6)),
}


@pytest.mark.parametrize("name", READERS)
def test_a_file_holds_what_its_name_says(name):
    assert main(["nowcast", "m.mtc", "--out", name]) == 0
    assert READERS[name](Path(name).read_bytes())["estimate"].to_list() == pytest.approx([1000] * 3)


@pytest.mark.parametrize(
    "words", ["--out o.mtc", "--out o.html", "--out o.xls", "--out o.csv.zip", "--html o.pdf", "--save o.csv"]
)
def test_a_name_that_says_another_format_is_refused(words, capsys):
    assert main(["nowcast", "m.mtc", *words.split()]) == 2
    assert "says another format" in capsys.readouterr().err
    assert not list(Path().glob("o.*"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs the device /dev/full")
@pytest.mark.parametrize("name", READERS)
def test_a_full_disk_gives_one_message(name, capsys):
    Path(name).symlink_to("/dev/full")
    assert main(["nowcast", "m.mtc", "--samples", "3000", "--out", name]) == 2
    assert "No space left on device" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["m.mtc/", "absent/../m.mtc"])
def test_a_model_is_safe_under_any_spelling_of_its_path(name):
    model = mtc.load("m.mtc")
    with pytest.raises(mtc.InputError, match="is a saved model"):
        model.page(name)
    assert main(["nowcast", "all.csv", "--out", "new.csv/"]) == 2


def test_another_model_is_not_replaced_through_a_link_named_previous():
    before = Path("m.mtc").read_bytes()
    mtc.Naive().fit(mtc.load("m.mtc").reports_).save("archive.mtc")
    archive = Path("archive.mtc").read_bytes()
    Path("m.mtc.previous").symlink_to("archive.mtc")
    assert main(["update", "m.mtc", "18.csv"]) == 0
    assert Path("archive.mtc").read_bytes() == archive
    assert Path("m.mtc.previous").read_bytes() == before


def test_a_delivery_is_not_replaced_by_the_previous_model():
    delivery = Path("18.csv").rename("m.mtc.previous").read_bytes()
    assert main(["update", "m.mtc", "m.mtc.previous"]) == 2
    assert Path("m.mtc.previous").read_bytes() == delivery


@pytest.mark.parametrize("name", ["m.zip", "m.pkl"])
def test_a_model_may_have_the_name_of_a_container(name):
    assert main(["nowcast", "m.mtc", "--save", name]) == 0
    assert isinstance(mtc.load(name), mtc.ChainLadder)
