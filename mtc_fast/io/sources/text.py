"""The bytes of a text file: compression, encoding, and blocks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from mtc_fast.errors import InputError
from mtc_fast.io.options import option

_BLOCK = 1 << 22
_MAX_LINE = 1 << 26
# UTF-32's marks begin like UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader | gzip.GzipFile]:
    """The file's content, whether or not it is compressed."""
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download or export it again.") from None
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror or error}. Check the path.") from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > max(len(head[:200]) // 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _in_utf8(path: Path, encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    with opened(path) as file:
        block = file.read(_BLOCK)
        encoding = _marked_encoding(block) or encoding
        guessing = encoding is None
        try:
            "".encode(encoding or "utf-8")
            decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        except (LookupError, ValueError):
            raise InputError(f"There is no encoding called {encoding!r}. Try utf-8 or cp1252.") from None
        while block:
            if guessing and block.isascii():
                yield block
            else:
                try:
                    text = decoder.decode(block)
                except UnicodeError as error:
                    # Any valid accent before the fault shows that the file is UTF-8, and damaged.
                    if not guessing or not block[: getattr(error, "start", 0)].isascii():
                        raise _undecodable(path, encoding or "utf-8") from None
                    decoder, encoding = codecs.getincrementaldecoder("cp1252")(), "cp1252"
                    guessing = False
                    notes.append(
                        f"{path.name} is not UTF-8, and was read as Windows-1252. "
                        f"If its labels look wrong, give {option('encoding')}."
                    )
                    continue
                guessing = False
                yield text.encode("utf-8", "replace")
            block = file.read(_BLOCK)
        if decoder.getstate()[0]:
            raise _undecodable(path, encoding or "utf-8")


def _undecodable(path: Path, encoding: str) -> InputError:
    return InputError(f"{path} is not valid {encoding} text. Name its encoding with {option('encoding')}.")


def line_blocks(path: Path, encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    """Blocks that end at a line's end outside quotes, so that each can be parsed alone."""
    blocks = _in_utf8(path, encoding, notes)
    held = next(blocks, b"")
    bare_returns = b"\n" not in held
    for block in blocks:
        end = held.rfind(b"\r" if bare_returns else b"\n") + 1
        if end and (b'"' not in held or held.count(b'"', 0, end) % 2 == 0):
            yield held[:end].replace(b"\r", b"\n") if bare_returns else held[:end]
            held = held[end:]
        if len(held) > _MAX_LINE:
            raise InputError(f"{path} has a line, or a quoted field, that never ends. Check its quotes.")
        held += block
    yield held.replace(b"\r", b"\n") if bare_returns else held
