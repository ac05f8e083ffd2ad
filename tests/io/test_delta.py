"""Delta tables, which hold files and rows that they have removed."""

import json
import struct
import zlib

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

import mtc_fast as mtc
from tests.tables import spaced, steady

WEEKS = spaced("2024-01-06", 12, "1w")
TABLE = pl.concat(steady(WEEKS).with_columns(location=pl.lit(name)) for name in ("007", "o'hare"))
TOTAL = TABLE["count"].sum()


def overwritten(folder, **options):
    write_deltalake(folder, TABLE.with_columns(pl.col("count") * 7), **options)
    write_deltalake(folder, TABLE, mode="overwrite")
    return folder


@pytest.mark.parametrize("name", ["table", "year=2024"])
def test_only_the_latest_version_counts(tmp_path, name):
    assert mtc.read_reports(overwritten(tmp_path / name)).reported.sum() == TOTAL


@pytest.mark.parametrize(("name", "parts"), [("table", True), ("feature=flu", False)])
def test_a_table_below_the_folder_that_is_given(tmp_path, name, parts):
    overwritten(tmp_path / name)
    assert mtc.read_reports(tmp_path, parts=parts).reported.sum() == TOTAL


def test_partitions_after_a_checkpoint(tmp_path):
    DeltaTable(overwritten(tmp_path, partition_by="location")).create_checkpoint()
    assert mtc.read_reports(tmp_path).locations == ("007", "o'hare")
    for folder in tmp_path.glob("location=*"):
        assert mtc.read_reports(folder).reported.sum() == TOTAL / 2


def vector_file(row):
    """A deletion vector that holds one row, as the protocol lays it out."""
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, row)
    return b"\x01" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)), len(bitmap)


def test_a_deletion_vector_that_is_added_before_its_file_is_removed(tmp_path):
    write_deltalake(tmp_path, TABLE, configuration={"delta.enableDeletionVectors": "true"})
    log = tmp_path / "_delta_log"
    actions = map(json.loads, (log / f"{0:020}.json").read_bytes().splitlines())
    added = next(action["add"] for action in actions if "add" in action)
    content, size = vector_file(0)
    (tmp_path / "vector.bin").write_bytes(content)
    vector = {"storageType": "p", "pathOrInlineDv": (tmp_path / "vector.bin").as_uri(), "offset": 1}
    vector |= {"sizeInBytes": size, "cardinality": 1}
    commit = [{"add": added | {"deletionVector": vector}}, {"remove": {"path": added["path"], "dataChange": True}}]
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, commit)))
    assert mtc.read_reports(tmp_path).reported.sum() == TOTAL - 400


def test_a_log_that_has_lost_its_start_is_refused(tmp_path):
    (overwritten(tmp_path) / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(mtc.InputError, match=r"Delta table .* cannot be read"):
        mtc.read_reports(tmp_path)
