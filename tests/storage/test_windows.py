"""What only Windows does, played by mocks."""

import errno
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from mtc_fast import cli
from mtc_fast.cli import commands
from mtc_fast.storage import atomic, locks


@pytest.fixture
def locking(monkeypatch):
    for module in (atomic, locks):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    msvcrt = Mock()
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    return msvcrt.locking


def test_a_file_that_is_being_read_is_replaced_a_little_later(locking, monkeypatch, tmp_path):
    replace = Path.replace
    refusals = [PermissionError(errno.EACCES, "in use")] * 2

    def when_free(new, old):
        if refusals:
            raise refusals.pop()
        replace(new, old)

    monkeypatch.setattr(Path, "replace", when_free)
    with atomic.replacing(tmp_path / "file") as file:
        file.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_a_lock_is_tried_again_only_after_its_timeout(locking, tmp_path):
    locking.side_effect = [OSError(errno.EDEADLK, "timeout"), OSError(errno.EBADF, "no such handle")]
    with pytest.raises(OSError, match="no such handle"), locks.locked(tmp_path / "file"):
        pass
    assert locking.call_count == 2


@pytest.mark.parametrize(("platform", "status"), [("win32", 0), ("linux", 2)])
def test_a_closed_pipe(platform, status, monkeypatch):
    monkeypatch.setattr(cli, "sys", SimpleNamespace(platform=platform, stdout=Mock()))
    monkeypatch.setattr(cli, "os", Mock())
    monkeypatch.setattr(commands, "nowcast", Mock(side_effect=OSError(errno.EINVAL, "Invalid argument")))
    assert cli.main(["nowcast", "table.csv"]) == status
