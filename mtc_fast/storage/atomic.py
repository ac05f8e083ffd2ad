"""Atomic writes, after which a file is either complete or unchanged."""

import errno
import glob
import os
import secrets
import shutil
import signal
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mtc_fast._types import FilePath
from mtc_fast.storage.locks import blamed_on, hidden_name, is_stream, locked

# Windows cannot replace a file while someone reads it. These are the seconds between attempts.
_WAITS = (0.01, 0.05, 0.2, 0.5, 1, 1, 2, 5)


def _keep_access(old: Path, new: Path) -> None:
    status = old.stat()
    if sys.platform != "win32":
        with suppress(PermissionError):  # only a member may give a file to a group
            os.chown(new, -1, status.st_gid)
    new.chmod(stat.S_IMODE(status.st_mode))


def _sync(path: Path) -> None:
    """Sync a file or a folder, where the system allows it, so that its content or its names survive a power cut."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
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
def _uninterrupted() -> Iterator[None]:
    """Defer Ctrl-C until the context ends. Only the main thread needs this, since no other receives it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught = []
    handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)


class _Draft:
    """A hidden temporary file that will replace a target file. The caller holds the target's lock."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.target = Path(os.path.realpath(path))
        self.hidden = self.target.with_name(f"{hidden_name(self.target)}.{secrets.token_hex(4)}.partial")

    def __enter__(self) -> "_Draft":
        if is_stream(self.path):
            raise OSError(errno.EINVAL, "It is not an ordinary file", os.fspath(self.path))
        pattern = f"{glob.escape(hidden_name(self.target))}.{'[0-9a-f]' * 8}.partial"
        for abandoned in self.target.parent.glob(pattern):
            with suppress(OSError):  # its writer has died, or it would still hold the lock
                abandoned.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        self.hidden.unlink(missing_ok=True)

    @contextmanager
    def written(self, access_like: Path) -> Iterator[BinaryIO]:
        with blamed_on(self.path), self.hidden.open("xb") as file:
            if access_like.exists():
                _keep_access(access_like, self.hidden)
            yield file
            file.flush()
            os.fsync(file.fileno())

    def hold(self, old: Path) -> None:
        """Become a second name of a file, or a copy of it where the file system has no hard links."""
        try:
            os.link(old, self.hidden)
        except OSError:
            with self.written(old) as file, old.open("rb") as content:
                shutil.copyfileobj(content, file)
        else:
            _sync(self.hidden)  # another program may have written it

    def take_place(self) -> None:
        with blamed_on(self.path):
            _replace(self.hidden, self.target)
        _sync(self.target.parent)


@contextmanager
def replacing(path: FilePath, previous: FilePath | None = None) -> Iterator[BinaryIO]:
    """Yield a temporary file beside ``path``, which replaces it atomically once everything is on disk.

    With ``previous``, the old content is kept under that name. That name is taken first, so not even a crash leaves
    it two versions old. A device or a pipe is written directly.
    """
    if is_stream(path):
        with open(path, "ab") as file:
            yield file
        return
    with locked(path), _Draft(path) as new, ExitStack() as stack:
        with new.written(new.target) as file:
            yield file
        drafts = [new]
        if previous is not None:
            stack.enter_context(locked(previous))
            kept = stack.enter_context(_Draft(previous))
            kept.hold(new.target)
            drafts.insert(0, kept)
        with _uninterrupted():
            for draft in drafts:
                draft.take_place()
