"""Writing a file so that it is either whole or as it was, and one writer at a time."""

import os
import secrets
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mtc_fast._types import FilePath


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place only once everything is on disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
        with open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


_held = threading.local()


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Wait until no other thread or process holds ``path``. A thread may nest this, and a death releases it."""
    target = Path(os.path.realpath(path))
    mine: set[Path] = vars(_held).setdefault("paths", set())
    if target in mine:
        yield
        return
    lock = target.with_name(f".{target.name[:100]}.lock")
    while True:
        try:
            file = lock.open("ab")
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        with file:
            if not _acquire(file, lock):
                continue
            mine.add(target)
            try:
                yield
            finally:
                mine.remove(target)
                with suppress(OSError):  # Windows keeps an open file
                    lock.unlink()
            return


def _acquire(file: BinaryIO, lock: Path) -> bool:
    """False if the attempt must be made again, as when the last holder has removed this lock file."""
    with suppress(FileNotFoundError):
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            except OSError:  # it gives up after ten seconds
                return False
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    return False
