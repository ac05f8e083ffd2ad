"""Delta tables, which hold files and rows that they have removed."""

import datetime
import json
import struct
import zlib
from decimal import Decimal

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

import mtc_fast as mtc
from tests.helpers.tables import spaced, steady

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
    with pytest.raises(mtc.InputError, match="has removed"):
        mtc.read_reports(list(tmp_path.glob("*.parquet")))


def test_a_log_that_has_lost_its_start_is_refused(tmp_path):
    (overwritten(tmp_path) / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(mtc.InputError, match=r"Delta table .* cannot be read"):
        mtc.read_reports(tmp_path)


@pytest.mark.parametrize("link", ["link", "feature=flu"])
def test_a_link_to_a_partition(tmp_path, link):
    (tmp_path / link).symlink_to(overwritten(tmp_path / "table", partition_by="location") / "location=007")
    assert mtc.read_reports(tmp_path / link).reported.sum() == TOTAL / 2


def test_a_link_to_a_partition_that_was_moved_and_linked_back(tmp_path):
    partition = overwritten(tmp_path / "table", partition_by="location") / "location=007"
    partition.symlink_to(partition.rename(tmp_path / "moved"))
    shortcut = tmp_path / "shortcut"
    shortcut.symlink_to(partition.relative_to(tmp_path))
    reports = mtc.read_reports(shortcut)
    assert reports.locations == ("007",)
    assert reports.reported.sum() == TOTAL / 2
    with pytest.raises(mtc.InputError, match="has removed"):
        mtc.read_reports(list(shortcut.glob("*.parquet")), parts=True)


@pytest.mark.parametrize(
    "options", [{}, {"partition_by": "location"}, {"configuration": {"delta.columnMapping.mode": "name"}}]
)
def test_removed_files_are_refused_however_they_are_reached(tmp_path, options):
    files = sorted(overwritten(tmp_path / "table", **options).rglob("*.parquet"))
    (tmp_path / "links").mkdir()
    for n, file in enumerate(files):
        (tmp_path / "links" / f"{n}.parquet").symlink_to(file)
    for source in (files, tmp_path / "links"):
        with pytest.raises(mtc.InputError, match="has removed"):
            mtc.read_reports(source, parts=True)


@pytest.mark.filterwarnings("error")
def test_live_files_and_an_export_beside_them_are_read(tmp_path):
    write_deltalake(tmp_path, TABLE.with_columns(kind=pl.lit("a b%20c")), partition_by="kind")
    assert mtc.read_reports(list(tmp_path.rglob("*.parquet"))).reported.sum() == TOTAL
    TABLE.write_parquet(tmp_path / "export.parquet")
    assert mtc.read_reports(tmp_path / "export.parquet").reported.sum() == TOTAL


def test_the_files_of_an_iceberg_table_get_a_warning(tmp_path):
    for name in ("data", "metadata"):
        (tmp_path / name).mkdir()
    (tmp_path / "metadata" / "v1.metadata.json").touch()
    file = tmp_path / "data" / "00000-0-6ceb50d0-50e0-4365-8472-a5f56ffc3ca2.parquet"
    TABLE.write_parquet(file)
    with pytest.warns(mtc.DataWarning, match="Iceberg"):
        assert mtc.read_reports(file).reported.sum() == TOTAL


@pytest.mark.parametrize(
    "values",
    [
        [True, False],
        [7, None],
        [1.5, 2.0],
        [Decimal("1.50"), Decimal("2.25")],
        [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)],
        [datetime.datetime(2024, 1, 1, 3), datetime.datetime(2024, 1, 1, 4)],
        ["a b", "a%20b"],
    ],
)
def test_partitions_of_any_type(tmp_path, values):
    table = pl.concat([TABLE.with_columns(pl.lit(pl.Series(values)).get(n).alias("lot")) for n in range(2)])
    write_deltalake(tmp_path, table, partition_by="lot")
    assert [mtc.read_reports(folder).reported.sum() for folder in tmp_path.glob("lot=*")] == [TOTAL] * 2


def test_a_partition_whose_folder_has_the_columns_name_in_the_files(tmp_path):
    write_deltalake(tmp_path, TABLE, partition_by="location", configuration={"delta.columnMapping.mode": "name"})
    folder = tmp_path / f"{DeltaTable(tmp_path).schema().fields[-1].metadata['delta.columnMapping.physicalName']}=007"
    folder.mkdir()
    assert mtc.read_reports(folder).locations == ("007",)


@pytest.mark.parametrize("name", ["flu%202024", "100%", "a #1?", "région"])
def test_any_name_for_the_folder(tmp_path, name):
    overwritten(tmp_path / "made").rename(tmp_path / name)
    assert mtc.read_reports(tmp_path / name).reported.sum() == TOTAL


def test_a_message_names_the_same_row_each_time(tmp_path):
    for n in range(8):
        part = TABLE.with_columns(pl.col("location") + str(n), pl.col("count").cast(pl.String))
        part[5, "count"] = "x" if n == 4 else "1"
        write_deltalake(tmp_path, part, mode="append")
    messages = set()
    for _ in range(10):
        with pytest.raises(mtc.InputError, match="'x'") as caught:
            mtc.read_reports(tmp_path)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize("partition_by", ["location", None])
def test_live_files_are_parts_of_their_table(tmp_path, partition_by):
    for _ in range(2):
        write_deltalake(tmp_path, TABLE, mode="append", partition_by=partition_by)
    reports = mtc.read_reports(sorted(tmp_path.rglob("*.parquet")))
    assert (reports.locations, reports.reported.sum()) == (("007", "o'hare"), 2 * TOTAL)


def test_a_table_and_its_own_partition_are_not_added_up(tmp_path):
    write_deltalake(tmp_path, TABLE, partition_by="location")
    with pytest.raises(mtc.InputError, match="twice"):
        mtc.read_reports([tmp_path, tmp_path / "location=007"], parts=True)


def test_the_keys_of_plain_files_that_are_given_one_by_one_get_a_warning(tmp_path):
    for name in "ab":
        (tmp_path / f"location={name}").mkdir()
        steady(WEEKS).write_csv(tmp_path / f"location={name}" / "0.csv")
    with pytest.warns(mtc.DataWarning, match="partitions by location"):
        mtc.read_reports(sorted(tmp_path.rglob("*.csv")), parts=True)


def test_tables_given_one_by_one_warn_of_the_key_in_their_folders(tmp_path):
    folders = [overwritten(tmp_path / f"feature={name}") for name in ("flu", "rsv")]
    with pytest.warns(mtc.DataWarning, match="partitions by feature"):
        mtc.read_reports(folders, parts=True)
