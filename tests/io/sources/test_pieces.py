"""The files that a folder or a list names, in plain folders and in managed tables."""

import polars as pl
import pytest
from deltalake import write_deltalake

import mtc_fast as mtc
from mtc_fast.io.layouts.survey import tables_of
from mtc_fast.io.sources import opening
from mtc_fast.io.sources.pieces import pieces_of
from mtc_fast.reports.options import Options


def touch(folder, names):
    paths = [folder / name for name in names.split()]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return paths


def test_a_folder_gives_its_tables_in_order_and_parts_need_no_suffix(tmp_path):
    touch(tmp_path, "b.CSV _a.tsv c.zst README.txt licence.txt .x.csv ~$x.xlsx _SUCCESS plain sub/d.csv _tmp/e.csv")
    pieces = pieces_of(tmp_path, False)
    assert [(p.path.name, p.is_part) for p in pieces] == [("_a.tsv", False), ("b.CSV", False), ("c.zst", False)]
    assert len({piece.table for piece in pieces}) == 3
    assert [(p.path.name, p.table, p.is_part) for p in pieces_of(tmp_path, True)] == [
        (name, 0, True) for name in ("_a.tsv", "b.CSV", "c.zst", "plain", "d.csv")
    ]


def test_partitions_are_parts_of_one_table(tmp_path):
    touch(tmp_path, "a=1/b=x%3Dy/0 a=__HIVE_DEFAULT_PARTITION__/b=/0 .a=2/0.csv")
    pieces = pieces_of(tmp_path, False)
    assert [piece.keys for piece in pieces] == [{"a": "1", "b": "x=y"}, {"a": None, "b": ""}]
    assert {(piece.table, piece.is_part) for piece in pieces} == {(0, True)}


def test_no_files_or_the_same_part_twice_are_refused(tmp_path):
    with pytest.raises(mtc.InputError, match=r"list of files is empty\. Give at least one"):
        pieces_of([], False)
    with pytest.raises(mtc.InputError, match=r"holds no CSV.*Name the files"):
        pieces_of(tmp_path, False)
    (path,) = touch(tmp_path, "sub/a.csv")
    with pytest.raises(mtc.InputError, match=r"a\.csv is among the parts twice"):
        pieces_of((path, tmp_path / "sub/../sub/a.csv"), True)


def test_only_keys_that_differ_are_said_to_be_unread(tmp_path):
    with pytest.warns(mtc.DataWarning, match="partitions by b, c, which"):
        pieces_of(touch(tmp_path, "a=1/c=1/b=1/0.csv a=1/c=2/b=2/0.csv"), False)


@pytest.mark.parametrize(
    ("marker", "folder", "message"),
    [
        (".hoodie/x", "", "a Hudi table.*the hudi package"),
        ("metadata/v1.metadata.json", "", "an Iceberg table.*polars.scan_iceberg"),
        ("metadata/v1.metadata.json", "data/a=1", "an Iceberg table"),
    ],
)
def test_foreign_tables_are_refused(tmp_path, marker, folder, message):
    touch(tmp_path, f"{marker} data/a=1/0.parquet")
    with pytest.raises(mtc.InputError, match=message):
        pieces_of(tmp_path / folder, False)


def test_a_delta_table_in_batches_numbers_its_rows_throughout(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "BATCH_ROWS", 4)
    for _ in range(3):
        write_deltalake(tmp_path, pl.DataFrame({"count": [1, 2]}), mode="append")
    (piece,) = pieces_of(tmp_path, False)
    write_deltalake(tmp_path, pl.DataFrame({"count": [3]}), mode="append")  # too late to be read
    assert [(table.first_row, table.n_rows) for table, _ in tables_of(piece, Options(), [])] == [(1, 4), (5, 2)]


def test_nested_delta_partitions_by_folder_and_by_file(tmp_path):
    frame = pl.DataFrame({"a": list("xxyy"), "b": ["p", "o'q"] * 2, "count": [1, 2, 3, 4]})
    write_deltalake(tmp_path, frame, partition_by=["a", "b"])
    (piece,) = pieces_of(tmp_path / "a=y" / "b=p", False)
    assert pl.concat(piece.content.batches(9))["count"].to_list() == [3]
    files = sorted(tmp_path.glob("*/b=p/*.parquet"))
    assert [(p.keys, p.table, p.is_part) for p in pieces_of(files, False)] == [
        ({"a": a, "b": "p"}, 0, True) for a in "xy"
    ]
    assert [(p.keys, p.is_part) for p in pieces_of(files[0], False)] == [({}, False)]
    with pytest.raises(mtc.InputError, match="twice"):
        pieces_of(files[:1] * 2, False)


def test_a_short_folder_in_a_delta_table_is_no_partition(tmp_path):
    write_deltalake(tmp_path, pl.DataFrame({"count": [1]}))
    paths = touch(tmp_path, "ab/export.csv")
    assert [piece.content for piece in pieces_of(tmp_path / "ab", False)] == paths


@pytest.mark.posix
def test_a_link_to_itself_is_refused(tmp_path):
    link = tmp_path / "6ceb50d0-50e0-4365-8472-a5f56ffc3ca2.parquet"
    link.symlink_to(link)
    with pytest.raises(mtc.InputError, match=r"Cannot open .* Check the path"):
        mtc.read_reports(link)
