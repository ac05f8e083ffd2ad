"""A file's bytes, whether it is compressed, a pipe or standard input."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import zstandard

from mtc_fast.errors import InputError

STANDARD_INPUT = Path("-")
_HEAD = 10
_PIECE = 1 << 16


class Stream(NamedTuple):
    """An open input, already decompressed."""

    file: BinaryIO
    head: bytes  # the first bytes, which ``file`` has not consumed
    plain: bool  # whether it is an uncompressed regular file, which can be read again by its path
    share: Callable[[], float]  # returns the share of the file that has been read, or 0 if the size is unknown


class _Pieces(io.RawIOBase):
    """A readable stream over an iterator of byte strings."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._held = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._held = self._held or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(self._held))
        buffer[:size] = self._held[:size]
        self._held = self._held[size:]
        return size


def _with_head(file: BinaryIO) -> tuple[BinaryIO, bytes]:
    """Read a stream's first bytes, and return a stream that still begins with them, and those bytes.

    A pipe cannot be rewound, and a peek at it may return fewer bytes than were asked for.
    """
    head = file.read(_HEAD)

    def pieces() -> Iterator[bytes]:
        yield head
        while piece := file.read(16 * _PIECE):
            yield piece

    return io.BufferedReader(_Pieces(pieces())), head


def _zstandard_pieces(file: BinaryIO) -> Iterator[bytes]:
    """Decompress Zstandard frames piece by piece, and raise EOFError if the last is truncated.

    The library's own reader takes a truncated file for a whole one.
    """
    frame = None
    while packed := file.read(_PIECE):
        while packed:
            frame = frame or zstandard.ZstdDecompressor().decompressobj()
            yield frame.decompress(packed)
            packed, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError("it ends inside a frame")


_UNPACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda file: io.BufferedReader(_Pieces(_zstandard_pieces(file))),
}


@contextmanager
def opened(path: Path, name: Path) -> Iterator[Stream]:
    """Open a file, a pipe or standard input, and decompress it if its first bytes show a known format.

    An error in reading becomes an `InputError` that calls the file ``name``.
    """
    try:
        with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as raw:
            if plain := path != STANDARD_INPUT and path.is_file():
                file = raw
                head = raw.read(_HEAD)
                raw.seek(0)
            else:
                file, head = _with_head(raw)
            unpack = next((each for magic, each in _UNPACKERS.items() if re.match(magic, head)), None)
            size = path.stat().st_size if plain else 0
            file, head = (file, head) if unpack is None else _with_head(unpack(file))
            yield Stream(file, head, plain and unpack is None, lambda: raw.tell() / size if size else 0.0)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"Cannot open {name}: {reason}. Check the path.") from None
        raise InputError(f"{name} is damaged or cut short ({error}). Download or export it again.") from None
