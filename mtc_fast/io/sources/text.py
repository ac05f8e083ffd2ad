"""The bytes of a text file as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mtc_fast.errors import InputError
from mtc_fast.reports.options import option

_BLOCK = 1 << 24
_MAX_LINE = 1 << 27
_NAME_IT = f"Name its encoding with {option('encoding')}."
_CHECK = f"If its labels look wrong, give {option('encoding')}."
# UTF-32's byte order marks begin like UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode the offending bytes as Windows-1252. This is an error handler for `codecs`."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


_FALLBACK = "mtc_fast.cp1252"
codecs.register_error(_FALLBACK, _as_windows_1252)


def _marked_encoding(head: bytes) -> str | None:
    """Detect an encoding from a byte order mark, or UTF-16 from the positions of its zero bytes."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even = head[:200:2].count(0)
    odd = head[1:200:2].count(0)
    if max(even, odd) > max(len(head[:200]) // 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _in_utf8(file: BinaryIO, path: Path, encoding: str | None, pending_warnings: list[str]) -> Iterator[bytes]:
    """Yield a file's bytes in blocks, transcoded to UTF-8.

    If no encoding is named, only the bytes that are not valid UTF-8 are read as Windows-1252. A file that mixes the two
    therefore keeps its labels.
    """
    block = file.read(_BLOCK)
    line = 1
    encoding = _marked_encoding(block) or encoding
    guessing = encoding in (None, "utf-8-sig")
    encoding = encoding or "utf-8"
    try:
        "".encode(encoding)
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding called {encoding!r}. Try utf-8 or cp1252.") from None
    while block or decoder.getstate()[0]:
        before = decoder.getstate()
        try:
            plain = guessing and block.isascii() and not before[0]
            text = block if plain else decoder.decode(block, final=not block).encode("utf-8", "replace")
        except UnicodeError as error:
            faulty = line + block.count(b"\n", 0, getattr(error, "start", 0))
            if not guessing or decoder.errors == _FALLBACK:
                raise InputError(f"{path} is not valid {encoding} text, from line {faulty} on. {_NAME_IT}") from None
            pending_warnings.append(
                f"Line {faulty} of {path.name} is not UTF-8. Such bytes were read as Windows-1252. {_CHECK}"
            )
            decoder.setstate(before)
            decoder.errors = _FALLBACK
            continue
        yield text
        line = line + int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        block = file.read(_BLOCK)


def line_blocks(file: BinaryIO, path: Path, encoding: str | None, pending_warnings: list[str]) -> Iterator[bytes]:
    """Yield a file as UTF-8 blocks that end at a line break outside quotes, so that each can be parsed alone."""
    blocks = _in_utf8(file, path, encoding, pending_warnings)
    held = next(blocks, b"")
    bare_returns = b"\n" not in held
    for block in filter(None, blocks):
        end = held.rfind(b"\r" if bare_returns else b"\n") + 1
        if end and (b'"' not in held or held.count(b'"', 0, end) % 2 == 0):
            yield held[:end].replace(b"\r", b"\n") if bare_returns else held[:end]
            held = held[end:]
        if len(held) > _MAX_LINE:
            raise InputError(f"{path} has a line, or a quoted field, that never ends. Check its quotes.")
        held += block
    yield held.replace(b"\r", b"\n") if bare_returns else held
