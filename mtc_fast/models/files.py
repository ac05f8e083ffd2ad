"""The model file: a zip archive of one JSON manifest and plain arrays. docs/model-file.md describes it.

Records are stored by field name, so renaming a field of a state changes the format and needs a migration.
"""

import dataclasses
import io
import json
import os
import types
import typing
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, FilePath
from mtc_fast._version import __version__
from mtc_fast.errors import InputError
from mtc_fast.io.atomic import locked, replacing
from mtc_fast.io.cells import Source
from mtc_fast.reports import Reports, first_column
from mtc_fast.tensors.cells import checked_index
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.dense import Dense, as_tiles
from mtc_fast.tensors.matrix import Matrix, Part

FORMAT = 1
_KIND, _MANIFEST = "mtc_fast model", "manifest.json"


class Stamp(NamedTuple):
    """Which file a model came from, and what that file held."""

    path: str
    checksums: tuple[int, ...]

    @classmethod
    def of(cls, path: FilePath, archive: zipfile.ZipFile) -> "Stamp":
        return cls(os.path.realpath(path), tuple(member.CRC for member in archive.infolist()))


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not fit the rest")


def _checked(path: FilePath) -> FilePath:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a model file, not {type(path).__name__}.")
    return path


def _fields(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return hints | {"_source": Source | None} if kind is Reports else hints


def _encode(value: Any, name: str, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.ndarray):
        with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=value.nbytes > 1 << 30) as member:
            np.lib.format.write_array(member, value, allow_pickle=False)
        return f"{name}.npy"
    if isinstance(value, Matrix):
        value = {"shape": value.shape, "parts": list(map(_part_arrays, value.parts))}
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        value = {field.lstrip("_"): getattr(value, field) for field in _fields(type(value))}
    if isinstance(value, dict):
        return {key: _encode(item, f"{name}/{key}", archive) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, f"{name}/{index}", archive) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _part_arrays(part: Part) -> dict[str, Any]:
    """Parts are kept apart, because their boundaries set the order of sums, and so the last digit of a result."""
    storage, columns = part
    if isinstance(storage, Dense):
        return {"columns": columns, "dense": storage.to_array()}
    whole = dataclasses.replace(storage, slots=np.arange(storage.shape[1])).to_sparse()
    arrays = {"indptr": whole.indptr, "indices": whole.indices, "data": whole.data}
    return {"columns": columns, "width": storage.shape[1], "slots": storage.slots, **arrays}


def _array(name: str, archive: zipfile.ZipFile) -> Array:
    array = np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
    require(array.dtype.kind in "biuf", name)
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))


def _positions(name: str, size: int, archive: zipfile.ZipFile) -> Array:
    return checked_index(_array(name, archive)[None], (size,))[0].astype(np.int64)


def _part(entry: dict[str, Any], shape: tuple[int, int], archive: zipfile.ZipFile) -> Part:
    columns = _positions(entry["columns"], shape[1], archive)
    if "dense" in entry:
        values = _array(entry["dense"], archive)
        require(values.shape == (shape[0], columns.size) and values.dtype.char in "hfd", entry["dense"])
        return Part(Dense.whole(as_tiles(values), shape[0]), columns)
    arrays = tuple(_array(entry[name], archive) for name in ("data", "indices", "indptr"))
    matrix = scipy.sparse.csr_array(arrays, shape=(shape[0], entry["width"]))
    matrix.check_format(full_check=True)
    slots = _positions(entry["slots"], entry["width"], archive)
    require(slots.size == columns.size, entry["slots"])
    return Part(Csf.from_sparse(matrix).select(slots), columns)


def _decode(entry: Any, kind: Any, archive: zipfile.ZipFile) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if entry is None else _decode(entry, arguments[0], archive)
    if origin in (list, tuple):
        return origin(_decode(item, arguments[0], archive) for item in entry)
    if kind in (int, str, bool):
        require(isinstance(entry, kind), repr(entry))
        return entry
    if kind is Matrix:
        shape = int(entry["shape"][0]), int(entry["shape"][1])
        return Matrix(shape, [_part(part, shape, archive) for part in entry["parts"]])
    if not (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
        return _array(entry, archive)
    value = kind(**{name: _decode(entry[name.lstrip("_")], hint, archive) for name, hint in _fields(kind).items()})
    if isinstance(value, Reports):
        shape = value._n_series, first_column(*value.shape[2:])
        require(
            0 < value.max_delay < value.dates.size and {layer.shape for layer in value._layers} == {shape}, "a layer"
        )
    return value


def write(
    path: FilePath, method: str, parameters: dict[str, Any], reports: Reports, state: Any, read_as: Stamp | None
) -> Stamp:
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
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            manifest = {"kind": _KIND, "format": FORMAT, "written_by": __version__, "method": method}
            content = {"parameters": parameters, "reports": reports, "state": state}
            manifest |= {name: _encode(value, name, archive) for name, value in content.items()}
            archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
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
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{path} is cut short, damaged or not a model file ({error}). Restore a copy, or fit afresh."
            ) from None
    raise InputError(
        f"{path} has format {manifest['format']}, from a newer mtc_fast than this one, which reads up to format "
        f"{FORMAT}. Upgrade mtc_fast."
    )


def read(path: FilePath, methods: dict[str, Any]) -> Any:
    """The model in a file. ``methods`` holds the estimator classes by name."""
    with _opened(path) as (archive, manifest):
        method = methods[manifest["method"]]
        reports = _decode(manifest["reports"], Reports, archive)
        state = _decode(manifest["state"], method._state_type, archive)
        model = method(**manifest["parameters"])
        model._restore(reports, state)
        model._read_as = Stamp.of(path, archive)
        return model
