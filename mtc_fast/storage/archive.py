"""A tree of the schema as a zip archive of one JSON manifest and plain arrays."""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mtc_fast._types import FilePath
from mtc_fast._version import __version__
from mtc_fast.errors import InputError
from mtc_fast.storage import schema
from mtc_fast.storage.atomic import replacing
from mtc_fast.storage.locks import locked
from mtc_fast.storage.migrations import migrated
from mtc_fast.storage.schema import ARRAY, FORMAT, ByBlock, Either, Nullable, Tree, require

_KIND = "mtc_fast model"
_MANIFEST = "manifest.json"
_FIRST_MEMBER = re.compile(rb"PK\x03\x04.{26}(manifest\.json|[\w/.-]+\.npy)", re.DOTALL)


class Stamp(NamedTuple):
    """Which file a model came from, and what that file held."""

    path: str
    checksums: tuple[int, ...]

    @classmethod
    def of(cls, path: FilePath, archive: zipfile.ZipFile) -> "Stamp":
        return cls(os.path.realpath(path), tuple(member.CRC for member in archive.infolist()))


def _checked(path: FilePath) -> FilePath:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a model file, not {type(path).__name__}.")
    return path


def is_model(path: FilePath) -> bool:
    """As opposed to a table, by the name of its first member, which even a file that is cut short has."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return _FIRST_MEMBER.match(file.read(200)) is not None


def check_no_model(path: FilePath) -> None:
    """Refuse a path for a result if a model lies there."""
    with suppress(PermissionError):  # one that cannot be read may still be replaced
        if is_model(os.path.realpath(path)):  # as the writer finds it
            raise InputError(f"{path} is a saved model, and would be overwritten. Choose another name for the result.")


@contextmanager
def result_file(path: FilePath) -> Iterator[BinaryIO]:
    """Write a file that is no model, whole or not at all, and never in the place of one."""
    with locked(path):
        check_no_model(path)
        with replacing(path) as file:
            yield file


def _mapped(value: Any, kind: Any, name: str, leaf: Callable[[Any, Any, str], Any]) -> Any:
    """A tree with ``leaf(value, kind, name)`` in place of each plain value and array that the schema lists."""
    if isinstance(kind, Nullable):
        return None if value is None else _mapped(value, kind.kind, name, leaf)
    if isinstance(kind, Either):
        return _mapped(value, kind.first if kind.key in value else kind.second, name, leaf)
    if isinstance(kind, dict):
        return {key: _mapped(value[key], inner, f"{name}/{key}".lstrip("/"), leaf) for key, inner in kind.items()}
    if isinstance(kind, list | ByBlock):
        items = (_mapped(item, kind[0], f"{name}/{n}", leaf) for n, item in enumerate(value))
        return items if isinstance(kind, ByBlock) else tuple(items)
    return leaf(value, kind, name)


def _written(archive: zipfile.ZipFile, value: Any, kind: Any, name: str) -> Any:
    if kind is not ARRAY:
        return kind(value)
    with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=value.nbytes > 1 << 30) as member:
        np.lib.format.write_array(member, value, allow_pickle=False)
    return f"{name}.npy"


def _plain(value: Any) -> Any:
    """For JSON. A block's arrays are written as its entry is made."""
    return value.item() if isinstance(value, np.generic) else list(value)


def _read(archive: zipfile.ZipFile, entry: Any, kind: Any, name: str) -> Any:
    if kind is not ARRAY:
        require(isinstance(entry, kind), name)
        return entry
    if isinstance(entry, np.ndarray):  # a migration has worked it out
        return entry
    array = np.lib.format.read_array(io.BytesIO(archive.read(entry)), allow_pickle=False)
    require(array.dtype.kind in "biuf", name)
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))


def write(path: FilePath, tree: Tree, read_as: Stamp | None, previous: FilePath | None = None) -> Stamp:
    """Refuses to overwrite the file that a model was loaded from, if another writer has changed it since."""
    with locked(_checked(path)):
        if read_as is not None and read_as.path == os.path.realpath(path) and os.path.exists(path):
            with _opened(path) as (archive, _):
                unchanged = Stamp.of(path, archive) == read_as
            if not unchanged:
                raise InputError(
                    f"{path} has changed since this model was loaded, and saving would lose that change. "
                    "Load it again and repeat the update, or save under another name."
                )
        with replacing(path, previous) as file, zipfile.ZipFile(file, "w") as archive:
            manifest = {"kind": _KIND, "format": FORMAT, "written_by": __version__}
            manifest |= _mapped(tree, schema.model(tree["method"]), "", partial(_written, archive))
            text = json.dumps(manifest, indent=1, default=_plain)
            archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        return Stamp.of(path, archive)


@contextmanager
def _opened(path: FilePath) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """Whatever goes wrong while the archive is in use is reported as damage."""
    if not os.path.isfile(_checked(path)):
        raise InputError(f"There is no model file at {path}. Make one with save, or with nowcast --save.")
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                require(all(member.compress_type == zipfile.ZIP_STORED for member in archive.infolist()), "a member")
                manifest = json.loads(archive.read(_MANIFEST))
                require(manifest["kind"] == _KIND and manifest["format"] >= 1, "the manifest")
                if manifest["format"] <= FORMAT:
                    yield archive, manifest
                    return
        except (MemoryError, ConnectionError):
            raise
        except Exception as error:
            raise InputError(
                f"{path} is cut short, damaged or not a model file ({error}). Restore a copy, or fit afresh."
            ) from None
    raise InputError(
        f"{path} has format {manifest['format']}, from a newer mtc_fast than this one, which reads up to format "
        f"{FORMAT}. Upgrade mtc_fast."
    )


@contextmanager
def reading(path: FilePath) -> Iterator[tuple[Tree, Stamp]]:
    """A file's tree in the current format. An error while it is in use is reported as damage."""
    with _opened(path) as (archive, manifest):
        read = partial(_mapped, name="", leaf=partial(_read, archive))
        tree = read(migrated(manifest, read), schema.model(manifest["method"]))
        yield tree, Stamp.of(path, archive)
