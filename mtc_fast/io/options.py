"""What a user can say about a table."""

from dataclasses import dataclass, fields, replace
from typing import Any

from mtc_fast.errors import InputError, flag, one_of, whole_number
from mtc_fast.timeline import STEPS


def option(name: str, value: str = "") -> str:
    """An option as it is spelt on the command line and in Python, for a message."""
    dashed = "--" + name.replace("_", "-")
    return f"{dashed} {value} ({name}={value!r} in Python)" if value else f"{dashed} ({name}= in Python)"


@dataclass(frozen=True)
class Options:
    """The reading options of `read_reports`, which documents them. A model keeps them for its updates."""

    location: tuple[str, ...] = ()
    feature: tuple[str, ...] = ()
    reference_date: str | None = None
    report_date: str | None = None
    delay: str | None = None
    count: str | None = None
    sum_over: tuple[str, ...] = ()
    cumulative: bool | None = None
    line_list: bool = False
    step: str | None = None
    delay_unit: str | None = None
    first_delay: int | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def updated(self, **given: Any) -> "Options":
        """With the options that are not None replaced, and checked."""
        defaults, changes = {field.name: field.default for field in fields(self)}, {}
        for name, value in given.items():
            if name not in defaults:
                raise InputError(f"{name} is not a reading option. These are: {', '.join(defaults)}.")
            if value is None:
                continue
            if defaults[name] == ():
                value = tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
            elif name in ("step", "delay_unit"):
                one_of(name, value, STEPS)
            elif name == "first_delay":
                value = whole_number(name, value, 0)
            elif name == "decimal":
                one_of(name, value, (".", ","))
            elif name in ("cumulative", "line_list"):
                value = flag(name, value)
            elif not isinstance(value, str):
                raise InputError(f"{name} must be text, not {value!r}.")
            changes[name] = value
        return replace(self, **changes)
