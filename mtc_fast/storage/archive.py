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
    """The file that a model came from, and the checksums that reveal whether it has changed since."""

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
    """Tell whether a file is a saved model, and not a table.

    It goes by the name of the archive's first member, which even a truncated file has.
    """
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return _FIRST_MEMBER.match(file.read(200)) is not None


def check_no_model(path: FilePath) -> None:
    """Refuse to write a result to a path that holds a saved model."""
    with suppress(PermissionError):  # a file that cannot be read may still be replaced
        if is_model(os.path.realpath(path)):  # resolve links, as the writer does
            raise InputError(f"{path} is a saved model, and would be overwritten. Choose another name for the result.")


@contextmanager
def result_file(path: FilePath) -> Iterator[BinaryIO]:
    """Open a result file for an atomic write under its lock, and refuse to overwrite a model."""
    with locked(path):
        check_no_model(path)
        with replacing(path) as file:
            yield file


def _mapped(value: Any, kind: Any, name: str, leaf: Callable[[Any, Any, str], Any]) -> Any:
    """Walk a tree by its schema, and replace each plain value and array by ``leaf(value, kind, name)``."""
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
    """Convert a NumPy scalar or a lazy sequence of blocks for JSON.

    Consuming such a sequence writes each block's arrays to the archive.
    """
    return value.item() if isinstance(value, np.generic) else list(value)


def _read(archive: zipfile.ZipFile, entry: Any, kind: Any, name: str) -> Any:
    if kind is not ARRAY:
        require(isinstance(entry, kind), name)
        return entry
    if isinstance(entry, np.ndarray):  # computed by a migration
        return entry
    array = np.lib.format.read_array(io.BytesIO(archive.read(entry)), allow_pickle=False)
    require(array.dtype.kind in "biuf", name)
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))


def write(path: FilePath, tree: Tree, read_as: Stamp | None, previous: FilePath | None = None) -> Stamp:
    """Write a model's tree atomically, and return the new file's stamp.

    ``read_as`` is the stamp of the file that the model was loaded from. If another writer has changed that file since,
    it is not overwritten. With ``previous``, the old file is kept under that name.
    """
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
    """Open a model file, and yield its archive and manifest. An error while they are in use is reported as damage."""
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
    """Yield a model file's tree in the current format, and its stamp.

    An error while the tree is in use is reported as damage.
    """
    with _opened(path) as (archive, manifest):
        read = partial(_mapped, name="", leaf=partial(_read, archive))
        tree = read(migrated(manifest, read), schema.model(manifest["method"]))
        yield tree, Stamp.of(path, archive)
