import json
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.storage.schema import FORMAT
from tests.helpers.tables import spaced

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_damaged_and_newer_files_are_refused(tmp_path):
    original = FIXTURES / "format-1-MTC.mtc"
    path = tmp_path / "m.mtc"
    content = original.read_bytes()
    expected = mtc.load(original).nowcast().estimate
    flipped = [content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :] for at in range(0, len(content), 61)]
    refusals = 0
    for damaged in (b"", content[:-30], b"location,count", *flipped):
        path.write_bytes(damaged)
        try:
            assert_array_equal(mtc.load(path).nowcast().estimate, expected)
        except mtc.InputError:
            refusals += 1
    assert refusals > len(flipped) / 2
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"kind": "mtc_fast model", "format": FORMAT + 1}))
    with pytest.raises(mtc.InputError, match="Upgrade"):
        mtc.load(path)


@pytest.mark.posix
def test_a_process_killed_while_saving_leaves_the_old_model(claims, tmp_path):
    path = tmp_path / "m.mtc"
    mtc.Naive().fit(claims.reports).save(path)
    before = path.read_bytes()
    code = f"""
import os, zipfile, mtc_fast as mtc
zipfile.ZipFile.writestr = lambda *_: os.kill(os.getpid(), 9)
mtc.load({str(path)!r}).save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert path.read_bytes() == before
    assert list(tmp_path.glob("*.partial"))
    mtc.load(path).save(path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("readable", [True, False])
def test_another_users_lock_file_does_not_block(claims, tmp_path, monkeypatch, readable):
    lock = tmp_path / ".m.mtc.lock"
    lock.write_text("theirs")
    plain = Path.open

    def guarded(path, mode="r", **options):  # permissions alone would not bind a test that runs as root
        if path == lock and lock.exists() and lock.stat().st_size and not (readable and mode == "rb"):
            raise PermissionError(13, "Permission denied")
        return plain(path, mode, **options)

    monkeypatch.setattr(Path, "open", guarded)
    mtc.Naive().fit(claims.reports).save(tmp_path / "m.mtc")
    assert mtc.load(tmp_path / "m.mtc").reports_.shape == claims.reports.shape


@pytest.mark.posix
def test_a_save_keeps_the_group_and_syncs_the_folder(claims, tmp_path, monkeypatch):
    groups = {12345} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("this user has only one group")
    path = tmp_path / "m.mtc"
    model = mtc.Naive().fit(claims.reports)
    model.save(path)
    group = groups.pop()
    os.chown(path, -1, group)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    model.save(path)
    assert (path.stat().st_gid, synced[-1]) == (group, tmp_path.stat().st_ino)


def test_a_declared_size_is_checked_before_memory_is_taken(tmp_path):
    with zipfile.ZipFile(FIXTURES / "format-1-Naive.mtc") as old, zipfile.ZipFile(tmp_path / "m.mtc", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"n_dates": 16', b'"n_dates": 100000000'))
    with pytest.raises(mtc.InputError, match="100,000,000 dates"):
        mtc.load(tmp_path / "m.mtc")


def test_a_stale_model_cannot_overwrite_another_update(claims, tmp_path):
    path = tmp_path / "m.mtc"
    mtc.Naive().fit(claims.reports).save(path)
    one = mtc.load(path)
    other = mtc.load(path)
    one.update(np.ones((9, 2, 4))).save(path)
    with pytest.raises(mtc.InputError, match="has changed since"):
        other.save(path)


def test_more_rows_of_the_one_report_date_show_no_delays():
    weeks = spaced("2024-01-06", 12, "1w")
    table = pl.DataFrame({"reference_date": weeks, "report_date": weeks[-1], "count": range(50, 62), "location": "a"})
    model = mtc.Naive().fit(mtc.read_reports(table, 2)).update(table.with_columns(location=pl.lit("b")))
    with pytest.raises(mtc.InputError, match="says nothing about delays"):
        mtc.ChainLadder().fit(model.reports_)


def test_a_table_that_shows_no_delays_is_remembered_until_one_does(tmp_path):
    weeks = spaced("2024-01-06", 14, "1w")

    def snapshot(dates, as_of):
        return pl.DataFrame({"reference_date": dates, "as_of": as_of, "count": range(50, 50 + len(dates))})

    mtc.Naive().fit(mtc.read_reports(snapshot(weeks[:12], weeks[11]), 2)).save(tmp_path / "m.mtc")
    model = mtc.load(tmp_path / "m.mtc").update(snapshot(weeks[12:13], weeks[12]))
    with pytest.raises(mtc.InputError, match="says nothing about delays"):
        mtc.ChainLadder().fit(model.reports_)
    assert mtc.ChainLadder().fit(model.update(snapshot(weeks[12:], weeks[13])).reports_).nowcast().estimate.any()
