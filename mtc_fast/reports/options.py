"""The options for reading a table, and their spelling in messages."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mtc_fast.errors import InputError, flag, one_of, whole_number
from mtc_fast.reports.schedule import KINDS
from mtc_fast.timeline import STEPS, WEEKDAYS


def _quoted(word: str) -> str:
    """Quote a word for a shell. Double quotes are used where they suffice, since Windows takes no others."""
    return word if shlex.quote(word) == word else shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'


def option(name: str, *values: str | int) -> str:
    """Spell an option for a message, so that it runs as it stands on the command line and in Python."""
    dashed = "--" + name.replace("_", "-")
    words = [_quoted(str(value)) for value in values]
    if not values:
        return f"{dashed} ({name}= in Python)"
    joint = "=" if str(values[0]).startswith("-") else " "
    return f"{dashed}{joint}{' '.join(words)} ({name}={values[0] if len(values) == 1 else list(values)!r} in Python)"


def _texts(given: Any) -> tuple[str, ...]:
    """Convert one value, or any collection of them such as an array or a column, to a tuple of strings."""
    if isinstance(given, np.ndarray):
        return tuple(map(str, given.ravel()))
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        given = [given]
    return tuple(each.decode() if isinstance(each, bytes) else str(each) for each in given)


@dataclass(frozen=True)
class Options:
    """The reading options of `read_reports`, which documents them. A model keeps them for its updates."""

    location: tuple[str, ...] = ()
    feature: tuple[str, ...] = ()
    reference_date: tuple[str, ...] = ()
    report_date: tuple[str, ...] = ()
    delay: str | None = None
    count: tuple[str, ...] = ()
    exposure: str | None = None
    exposure_kind: str | None = None
    groups: tuple[str, ...] = ()  # the reports' own columns of groups
    sum_over: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    absent: str | None = None
    cumulative: bool | None = None
    line_list: bool = False
    parts: bool = False
    step: str | None = None
    week_start: str | None = None
    delay_unit: str | None = None
    first_delay: int | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def updated(self, **given: Any) -> "Options":
        """Check the given options, and return a copy in which those that are not None replace the old ones."""
        defaults = {field.name: field.default for field in fields(self)}
        changes = {}
        for name, value in given.items():
            if name not in defaults:
                raise InputError(f"{name} is not a reading option. These are: {', '.join(defaults)}.")
            if value is None:
                continue
            if defaults[name] == ():
                value = _texts(value)
            elif name in ("step", "delay_unit"):
                one_of(name, value, STEPS)
            elif name == "week_start":
                value = one_of(name, value.lower() if isinstance(value, str) else value, WEEKDAYS)
            elif name == "first_delay":
                value = whole_number(name, value, 0)
            elif name == "exposure_kind":
                one_of(name, value, KINDS)
            elif name == "absent":
                one_of(name, value, ("zero", "unknown"))
            elif name == "decimal":
                one_of(name, value, (".", ","))
            elif name in ("cumulative", "line_list", "parts"):
                value = flag(name, value)
            elif not isinstance(value, str):
                raise InputError(f"{name} must be text, not {value!r}.")
            changes[name] = value
        return replace(self, **changes)
