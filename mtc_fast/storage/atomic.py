"""Writing a file so that it is either whole or as it was, and one writer at a time."""

import errno
import glob
import os
import re
import secrets
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mtc_fast._types import FilePath

# Windows cannot replace a file while someone reads it. These are the seconds between attempts.
_WAITS = (0.01, 0.05, 0.2, 0.5, 1, 1, 2, 5)


def is_stream(path: FilePath) -> bool:
    """A device, a pipe, or an open descriptor such as /dev/stdout, whose file is not ours to replace."""
    descriptor = re.match(r"/dev/(std(out|err)$|fd/)|/proc/\w+/fd/", os.path.abspath(path))
    return bool(descriptor) or (os.path.exists(path) and not os.path.isfile(path))


def _keep_access(old: Path, new: Path) -> None:
    status = old.stat()
    if sys.platform != "win32":
        with suppress(PermissionError):  # only a member may give a file to a group
            os.chown(new, -1, status.st_gid)
    new.chmod(stat.S_IMODE(status.st_mode))


def _sync(folder: Path) -> None:
    """Make a rename last through a power cut, where the system lets a folder be synced."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _replace(new: Path, old: Path) -> None:
    for wait in _WAITS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(wait)
    new.replace(old)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place only once everything is on disk."""
    if is_stream(path):
        with open(path, "ab") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    with locked(path):
        for abandoned in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.partial"):
            with suppress(OSError):  # its writer is dead, or it would hold the lock
                abandoned.unlink()
        try:
            with partial.open("xb") as file:
                if target.exists():
                    _keep_access(target, partial)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(partial, target)
            _sync(target.parent)
        except ConnectionError:  # the cluster's, and not the file's
            raise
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
    if target in mine or is_stream(path):
        yield
        return
    lock = target.with_name(f".{target.name[:100]}.lock")
    while True:
        try:
            file = _open_lock(lock)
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


def _open_lock(lock: Path) -> BinaryIO:
    """Another user's lock file can be locked through reading it. One that cannot even be read is replaced."""
    try:
        file = lock.open("ab")
    except PermissionError:
        if not lock.exists():
            raise
        with suppress(PermissionError):
            return lock.open("rb")
        lock.unlink()
        return _open_lock(lock)
    with suppress(OSError):
        lock.chmod(0o666)  # it is empty, and whoever may save here must be able to wait for it
    return file


def _acquire(file: BinaryIO, lock: Path) -> bool:
    """False if the attempt must be made again, as when the last holder has removed this lock file."""
    with suppress(FileNotFoundError):
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno != errno.EDEADLK:  # with which it gives up after ten seconds
                    raise
                return False
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    return False
