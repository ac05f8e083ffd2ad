"""One table in many files and batches."""

import gzip
import signal
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.blocks import blocks
from mtc_fast.io.layouts import batches
from mtc_fast.io.sources import opening, text
from tests.helpers.tables import increments, reported_in, running, write_parts

COUNTS = mtc.datasets.simulate_claims((5, 2, 9, 3), density=0.7).counts


def lines(table):
    """One row for each claim."""
    return table[np.repeat(np.arange(len(table)), table["count"])].drop("count")


def with_unknowns(table):
    return table.with_columns(count=pl.when(pl.int_range(pl.len()) % 17 != 3).then("count"))


KINDS = {
    "lines": lines,
    "increments": lambda table: with_unknowns(pl.concat([table, table[::3]])),
    "running totals": lambda table: with_unknowns(running(table)).rename({"count": "confirm"}),
}


@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from(["parquet", "csv", "arrow"]),
    st.integers(1, 6),
    st.integers(20, 300),
    st.integers(2, 12),
    st.integers(0, 2**32),
)
def test_any_split_gives_the_same_reports(tmp_path_factory, kind, suffix, n_parts, batch_rows, block_series, seed):
    table = KINDS[kind](increments(COUNTS))
    whole = mtc.read_reports(table)
    folder = write_parts(table, tmp_path_factory.mktemp("t") / "p", n_parts, suffix, seed)
    with (
        patch.object(opening, "BATCH_ROWS", batch_rows),
        patch.object(text, "_BLOCK", 40 * batch_rows),
        patch.object(batches, "SPOOL_BYTES", seed % 2000),
        patch.object(blocks, "BLOCK_SERIES", block_series),
    ):
        split = mtc.read_reports(folder, parts=True)
    assert_array_equal(split.to_array(), whole.to_array())
    assert (split.locations, split.features, split.dates[0]) == (whole.locations, whole.features, whole.dates[0])
    assert [note for note in split.notes if "such as" not in note] == [n for n in whole.notes if "such as" not in n]


def test_parts_may_differ_in_order_width_and_format_and_may_be_empty(tmp_path):
    table = increments(COUNTS)
    table[::2].write_parquet(tmp_path / "a.parquet")
    table[1::4].select(table.columns[::-1]).cast({"count": pl.Int16}).write_parquet(tmp_path / "b.parquet")
    (tmp_path / "c.csv.gz").write_bytes(gzip.compress(table[3::4].write_csv().encode()))
    table[:0].write_parquet(tmp_path / "d.parquet")
    for name in ("e.csv", "_SUCCESS"):
        (tmp_path / name).touch()
    assert_array_equal(mtc.read_reports(tmp_path, 2, parts=True).to_array(), mtc.Reports.from_array(COUNTS).to_array())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), r"part-1\.parquet is damaged"),
        (lambda path: path.write_bytes(b"an error page"), r"part-1\.parquet is damaged"),
        (lambda path: pl.read_parquet(path).drop("feature").write_parquet(path), r"part-1\.parquet has no column"),
        (lambda path: pl.read_parquet(path).with_columns(x=1).write_parquet(path), r"part-1\.parquet has a column"),
        (lambda path: pl.read_parquet(path).with_columns(count=np.inf).write_parquet(path), r"row 1 of .*part-1"),
    ],
)
def test_a_bad_part_is_refused_by_name(tmp_path, spoil, message):
    spoil(write_parts(increments(COUNTS), tmp_path / "p", 3) / "part-1.parquet")
    with pytest.raises(mtc.InputError, match=message):
        mtc.read_reports(tmp_path / "p", parts=True)


def test_an_error_in_a_later_batch_names_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 500)
    wrong = pl.when(pl.int_range(pl.len()) == 99).then(pl.lit("x")).otherwise(pl.col("count").cast(pl.String))
    increments(COUNTS).with_columns(count=wrong).write_csv(tmp_path / "t.csv")
    with pytest.raises(mtc.InputError, match="row 101 of"):
        mtc.read_reports(tmp_path / "t.csv")


def test_files_that_look_like_parts_name_the_option(tmp_path):
    with pytest.raises(mtc.InputError, match="--parts"):
        mtc.read_reports(write_parts(lines(increments(COUNTS)), tmp_path / "p", 3))


def test_an_update_in_parts(tmp_path):
    table = lines(increments(COUNTS))
    model = mtc.Naive().fit(mtc.read_reports(reported_in(table, 0, 6), 2))
    model.update(write_parts(reported_in(table, 5, 8), tmp_path / "p", 3), parts=True)
    assert_array_equal(model.reports_.to_array(), mtc.Reports.from_array(COUNTS).to_array())


def test_progress_runs_to_its_end(tmp_path):
    seen = []
    folder = write_parts(increments(COUNTS), tmp_path / "p", 3)
    mtc.read_reports(folder, parts=True, progress=lambda done, total: seen.append(done / total))
    assert min(seen) < max(seen) == 1


@pytest.mark.posix
def test_ctrl_c_stops_a_read_and_leaves_no_file(tmp_path):
    code = "import signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += "from mtc_fast.cli import main\nsys.exit(main(['nowcast', '-', '--out', 'o.csv', '--save', 'm.mtc']))"
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stderr=-1, cwd=tmp_path) as process:
        process.stdin.write(b"date,delay,n\n" + b"2024-01-01,0,1\n" * 100_000)  # more than a pipe holds, so it is read
        process.send_signal(signal.SIGINT)
        assert b"Interrupted" in process.communicate(timeout=60)[1]
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])
