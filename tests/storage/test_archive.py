"""Model files, atomic writes and locks, when something is amiss."""

import json
import os
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.storage.atomic import replacing
from mtc_fast.storage.locks import blamed_on, hidden_name
from mtc_fast.storage.schema import FORMAT


@pytest.fixture
def path(tmp_path):
    reports = mtc.Reports.from_array(np.ones((2, 1, 5, 2)), exposure=np.ones((2, 1, 1)))
    mtc.ChainLadder().fit(reports).save(tmp_path / "m.mtc")
    return tmp_path / "m.mtc"


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("kind", "other", "the manifest"),
        ("format", 0, "the manifest"),
        ("format", FORMAT + 1, f"has format {FORMAT + 1}.* up to format {FORMAT}. Upgrade"),
        ("reports/locations", ["a"], "the labels"),
        ("reports/timeline/step", "decade", "the labels"),
        ("reports/timeline/anchor", "0", "timeline/anchor"),
        ("reports/counts/max_delay", 0, "the shape"),
        ("reports/counts/max_delay", 5, "the shape"),
        ("reports/counts/edges", [1, 3], "the shape"),
        ("reports/counts/edges", [0, 0, 2], "the shape"),
        ("reports/counts/n_dates", 6, "a layer"),
        ("reports/exposure/kind", "stock", "the exposure"),
    ],
)
def test_a_manifest_that_contradicts_its_arrays_is_refused(path, field, value, message):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = node = json.loads(members["manifest.json"])
    *parents, last = field.split("/")
    for key in parents:
        node = node[key]
    node[last] = value
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    with pytest.raises(mtc.InputError, match=message):
        mtc.load(path)


def test_an_absent_file_and_a_full_memory_are_no_damage(path, monkeypatch):
    with pytest.raises(mtc.InputError, match=r"no model file at .* Make one with save"):
        mtc.load(path.with_name("absent"))

    def full(*_, **__):
        raise MemoryError

    monkeypatch.setattr(np.lib.format, "read_array", full)
    with pytest.raises(MemoryError):
        mtc.load(path)


def test_a_copy_saved_elsewhere_does_not_excuse_a_stale_model(path):
    stale, fresh = mtc.load(path), mtc.load(path)
    for _ in range(2):
        fresh.update(np.ones((2, 1, 2))).save(path)
    stale.save(path.with_name("copy.mtc"))
    with pytest.raises(mtc.InputError, match="has changed since"):
        stale.save(path)
    stale.fit(stale.reports_).save(path)
    assert mtc.load(path).reports_.shape[2] == 5


def test_any_thread_can_save_and_clears_only_the_files_own_drafts(path):
    for name in (".m.mtc.0123abcd.partial", ".m.mtc.ffffffff.partial", ".n.mtc.0123abcd.partial"):
        path.with_name(name).touch()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(mtc.load(path).save, path).result()
    assert sorted(os.listdir(path.parent)) == [".n.mtc.0123abcd.partial", "m.mtc"]


def test_nothing_is_replaced_if_the_previous_file_cannot_be_kept(path):
    before = path.read_bytes()
    path.with_name("folder").mkdir()
    with pytest.raises(OSError, match="not an ordinary file"), replacing(path, path.with_name("folder")) as file:
        file.write(b"new")
    assert path.read_bytes() == before


def test_a_lost_connection_is_not_blamed_on_the_file():
    with pytest.raises(ConnectionError, match=r"^lost$"), blamed_on("m.mtc"):
        raise ConnectionError("lost")


def test_a_names_length_is_counted_in_bytes(tmp_path):
    names = {hidden_name(tmp_path / ("é" * 120 + end)) for end in "ab"}
    assert [len(os.fsencode(name)) <= 201 for name in names] == [True, True]


def test_a_folder_that_takes_no_lock_is_refused_under_the_users_own_name(path, monkeypatch):
    def refuse(lock, *_):
        raise PermissionError(13, "Permission denied", str(lock))

    model = mtc.load(path)
    monkeypatch.setattr(type(path), "open", refuse)
    with pytest.raises(PermissionError) as caught:
        model.save(path)
    assert caught.value.filename == str(path)


@pytest.mark.parametrize("has_links", [True, False])
def test_the_file_before_is_kept_and_copied_only_where_there_are_no_hard_links(path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    before = path.read_bytes()
    status = path.stat()
    previous = path.with_name("previous")
    with replacing(path, previous) as file:
        file.write(b"new")
    assert (path.read_bytes(), previous.read_bytes()) == (b"new", before)
    assert os.path.samestat(previous.stat(), status) == has_links
    assert sorted(os.listdir(path.parent)) == ["m.mtc", "previous"]
