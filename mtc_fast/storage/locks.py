"""One writer at a time for each file."""

import errno
import hashlib
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mtc_fast._types import FilePath

# In bytes. A longer name is not repeated in those of the files beside it, which file systems would find too long.
_LONGEST_NAME = 200

_held = threading.local()


def is_stream(path: FilePath) -> bool:
    """A device, a pipe, or an open descriptor such as /dev/stdout, whose file is not ours to replace."""
    descriptor = re.match(r"/dev/(std(out|err)$|fd/)|/proc/\w+/fd/", os.path.abspath(path))
    return bool(descriptor) or (os.path.exists(path) and not os.path.isfile(path))


def hidden_name(target: Path) -> str:
    """Give the start of the names of a file's lock and drafts. No other file of its folder has the same."""
    name = os.fsencode(target.name)
    return "." + (target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest())


@contextmanager
def blamed_on(path: FilePath) -> Iterator[None]:
    """Let an error of the system name the user's own file, and not a hidden one beside it."""
    try:
        yield
    except ConnectionError:  # the cluster's, and not the file's
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Wait until no other thread or process holds ``path``. A thread may nest this, and a death releases it."""
    target = Path(os.path.realpath(path))
    mine: set[Path] = vars(_held).setdefault("paths", set())
    if target in mine or is_stream(path):
        yield
        return
    lock = target.with_name(f"{hidden_name(target)}.lock")
    while True:
        with blamed_on(path):
            file = _open_lock(lock)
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
