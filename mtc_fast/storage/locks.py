"""File locks, which admit one writer at a time to each file."""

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

# A file name of more bytes than this is hashed, or the names of its lock and drafts would be too long.
_LONGEST_NAME = 200

_held = threading.local()


def is_stream(path: FilePath) -> bool:
    """Tell whether a path is a device, a pipe or an open descriptor such as /dev/stdout, and so cannot be replaced."""
    descriptor = re.match(r"/dev/(std(out|err)$|fd/)|/proc/\w+/fd/", os.path.abspath(path))
    return bool(descriptor) or (os.path.exists(path) and not os.path.isfile(path))


def hidden_name(target: Path) -> str:
    """Return the prefix of the names of a file's lock and drafts, which is unique within its folder."""
    name = os.fsencode(target.name)
    return "." + (target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest())


@contextmanager
def blamed_on(path: FilePath) -> Iterator[None]:
    """Re-raise an OSError so that it names the user's own file, and not a hidden one beside it."""
    try:
        yield
    except ConnectionError:  # this comes from the cluster, and not from the file
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Hold an exclusive lock on ``path``, after waiting for any other thread or process that has it.

    The lock is reentrant within a thread, and is released if its process dies.
    """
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
                with suppress(OSError):  # Windows cannot delete an open file
                    lock.unlink()
            return


def _open_lock(lock: Path) -> BinaryIO:
    """Open or create a lock file.

    Another user's lock file is opened read-only, which is enough to lock it. One that cannot even be read is replaced.
    """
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
    """Lock an open lock file, and return whether that succeeded.

    False calls for another attempt, as when the last holder has removed this lock file.
    """
    with suppress(FileNotFoundError):
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno != errno.EDEADLK:  # EDEADLK only means that it timed out, after ten seconds
                    raise
                return False
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    return False
