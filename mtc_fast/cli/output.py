"""The writing of results to files or to standard output, and the checks of their paths."""

import os
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from mtc_fast.cli.formats import FOREIGN, MODEL, PAGE, TABLES, WORKBOOK, Format, is_workbook
from mtc_fast.cli.writers import as_text, write_as
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.models.parts import Parts
from mtc_fast.storage.archive import check_no_model, result_file
from mtc_fast.storage.locks import is_stream

#: For each option, the formats that it can write and the advice for a wrong name. A model may be named x.zip or x.pkl.
_WRITES = {
    "--out": ((*TABLES, WORKBOOK), "a table. End the name in .csv, .tsv, .parquet, .arrow, .json or .xlsx"),
    "--html": ((PAGE,), "a page. End the name in .html"),
    "--save": ((MODEL, FOREIGN), "a model. End the name in .mtc"),
}


def _same(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other) or (one.exists() and other.exists() and one.samefile(other))


def _check_name(flag: str, name: str) -> None:
    kinds, remedy = _WRITES[flag]
    kind, packing = Format.of(name)
    if kind in (None, *kinds) and not (packing and flag == "--save"):
        return
    owner = next(
        (other for other, (own, _) in _WRITES.items() if kind in own and kind != FOREIGN and other != flag), None
    )
    raise InputError(
        f"The name {name} says another format, but {flag} writes {remedy}{f', or give {owner}' if owner else ''}."
    )


def check_outputs(outputs: dict[str, str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work is done, what could not be written or would overwrite something that is read."""
    sources = [Path(name) for name in inputs if name is not None]
    taken = {file: "an input" for source in sources for file in (source.rglob("*") if source.is_dir() else [source])}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name)
        if path.is_dir() or name.endswith((os.sep, "/")) or not path.parent.is_dir():
            raise InputError(f"{flag} {name} is not a file in a folder that exists. Choose another path.")
        if name == "-" or "_delta_log" in Path(os.path.realpath(path)).parts:
            raise InputError(f"{flag} cannot write to {name}. Choose a file of its own.")
        if is_stream(path):
            continue
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{flag} {name} is in a folder that cannot be written. Choose another path.")
        if clash := next((role for other, role in taken.items() if _same(path, other)), None):
            raise InputError(f"{flag} {name} is also {clash}, and would be overwritten. Choose another name.")
        if flag != "--save":
            check_no_model(name)
        _check_name(flag, name)
        if flag == "--out" and is_workbook(name) and not find_spec("xlsxwriter"):
            raise missing_extra("A workbook", "excel")
        taken[path] = f"the file for {flag}"
    if outputs.get("--html") is not None:
        from mtc_fast.outputs.page.parts import require_matplotlib

        require_matplotlib()


def check_previous(previous: str, model: str, inputs: Iterable[str | None]) -> None:
    """Refuse an update if its backup would overwrite the model or another input.

    The backup may be a hard link to the model, as after a crash, since replacing one name leaves the other.
    """
    is_model = os.path.realpath(previous) == os.path.realpath(model)
    if is_model or any(_same(Path(previous), Path(name)) for name in inputs if name is not None):
        raise InputError(f"{previous} is also an input, and the model before this update is kept there. Rename it.")


def write_table(table: Parts, name: str | None) -> None:
    """Write a table in the format that its name says, or else as CSV."""
    if name is None:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.writelines(as_text(table))
        else:
            sys.stdout.writelines(map(bytes.decode, as_text(table)))
        return
    wanted = Format.of(name)
    with result_file(name) as file, wanted.packed(file) as packed:
        write_as(wanted.kind or "csv", table, packed)


def write_bytes(content: bytes, name: str) -> None:
    """Write a result file atomically, compressed if its name asks for that."""
    with result_file(name) as file, Format.of(name).packed(file) as packed:
        packed.write(content)
