import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.storage.schema import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_damaged_and_newer_files_are_refused(tmp_path):
    original, path = FIXTURES / "format-1-MTC.mtc", tmp_path / "m.mtc"
    content, expected = original.read_bytes(), mtc.load(original).nowcast().estimate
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


def test_a_process_killed_while_saving_leaves_the_old_model(claims, tmp_path):
    mtc.Naive().fit(claims.reports).save(path := tmp_path / "m.mtc")
    before = path.read_bytes()
    code = f"""
import os, zipfile, mtc_fast as mtc
zipfile.ZipFile.writestr = lambda *_: os.kill(os.getpid(), 9)
mtc.load({str(path)!r}).save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert path.read_bytes() == before
    mtc.load(path).save(path)


def test_a_stale_model_cannot_overwrite_another_update(claims, tmp_path):
    mtc.Naive().fit(claims.reports).save(path := tmp_path / "m.mtc")
    one, other = mtc.load(path), mtc.load(path)
    one.update(np.ones((9, 2, 4))).save(path)
    with pytest.raises(mtc.InputError, match="has changed since"):
        other.save(path)
