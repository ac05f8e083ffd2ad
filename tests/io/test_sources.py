"""Files, folders, streams and frames."""

import bz2
import io
import lzma
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zstandard
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from tests.helpers.tables import spaced, steady

TABLE = pl.concat(steady(spaced("2020-03-01", 8, "1mo")).with_columns(location=pl.lit(n)) for n in ("007", "a/b c"))
CSV = TABLE.write_csv().encode()
EXPECTED = mtc.read_reports(TABLE)


def columnar(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


FILES = {
    "zstd": zstandard.compress(CSV[:99]) + zstandard.compress(CSV[99:]),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "arrow": columnar(TABLE.write_ipc),
    "arrow stream": columnar(TABLE.write_ipc_stream),
    "parquet": columnar(TABLE.write_parquet),
}


def check(source):
    reports = mtc.read_reports(source)
    assert reports.locations == EXPECTED.locations
    assert_array_equal(reports.to_array(), EXPECTED.to_array())


@pytest.mark.parametrize("name", FILES)
def test_formats_are_told_by_their_content_in_a_file_or_on_standard_input(file, monkeypatch, name):
    check(file(FILES[name], "export"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[name])))
    check("-")
    with pytest.raises(mtc.InputError, match="export is damaged"):
        mtc.read_reports(file(FILES[name][:-20], "export"))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_partitions_keep_their_keys_as_text(tmp_path, suffix):
    for (location, date), part in TABLE.partition_by(
        "location", "report_date", as_dict=True, include_key=False
    ).items():
        folder = tmp_path / f"location={location.replace('/', '%2F')}" / f"report_date={date}"
        folder.mkdir(parents=True)
        getattr(part, f"write_{suffix}")(folder / f"part-0.{suffix}")
    (tmp_path / "_SUCCESS").touch()
    check(tmp_path)


def test_frames():
    frame = TABLE.to_pandas()
    check(pa.table(TABLE))
    check(pa.table(TABLE).to_reader())
    check(TABLE.to_pandas(use_pyarrow_extension_array=True))
    check(frame.assign(delay=frame["report_date"] - frame["reference_date"]).drop(columns="report_date"))
    check(TABLE.with_columns(lag=pl.col("report_date") - pl.col("reference_date"), tags=[1]).drop("report_date"))
    check(frame.assign(source=[{"a": 1}] * len(frame)))
    check(frame.set_index("location", drop=False).set_index("report_date", append=True))


def test_a_triangle_whose_dates_are_an_unnamed_index():
    frame = pd.DataFrame({0: [4, 5], 1: [2, None]}, pd.period_range("2020-01", periods=2, freq="M"))
    assert mtc.read_reports(frame).reported.ravel().tolist() == [6, 5]


def test_a_grouped_series_and_parts_with_pandas_row_numbers(tmp_path):
    frame = steady(spaced("2024-01-01", 12, "1w")).to_pandas()
    frame[frame["count"] != 300].to_parquet(tmp_path / "a.parquet")
    frame[frame["count"] == 300].reset_index(drop=True).to_parquet(tmp_path / "b.parquet")
    grouped = frame.groupby(["reference_date", "report_date"])["count"].sum()
    for reports in (mtc.read_reports(grouped), mtc.read_reports(tmp_path, parts=True)):
        assert reports.reported.sum() == frame["count"].sum()


def test_reading_leaves_the_process_as_it_was():
    script = """
import os, pandas as pd, polars as pl

def state():
    return {name for name in os.environ if name.startswith("POLARS")}, pl.get_extension_type("pandas.period")

before = state()
import mtc_fast as mtc
months = pd.period_range("2024-01", periods=2, freq="M")
table = pd.DataFrame({"reference_date": months[[0, 0, 1]], "report_date": months[[0, 1, 1]], "count": [9, 3, 8]})
assert mtc.read_reports(table, 1).shape == (1, 1, 2, 2)
assert state() == before
"""
    pytest.importorskip("pandas")
    subprocess.run([sys.executable, "-c", script], check=True)
