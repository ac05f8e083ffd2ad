"""What a table's columns mean, from their usual names and from the user's options."""

import re
from dataclasses import dataclass

import numpy as np

from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.names import INCREMENTS, NAMES, RUNNING, TIERS, key, named
from mtc_fast.io.options import Options, option
from mtc_fast.io.values.columns import Columns
from mtc_fast.timeline import STEPS

_WIDE = re.compile(r"(?:value|delay|lag|dev|d)?[_ ]?(>)?(-?\d{1,4})(?:\.0)?([dwmqy])?(\+)?", re.IGNORECASE | re.ASCII)
_AGE = re.compile(r"(dev)?[0-9]+|dev.*")


@dataclass(frozen=True)
class Layout:
    location: tuple[str, ...]
    feature: tuple[str, ...]
    reference_date: str
    report_date: str | None
    delay: str | None
    count: str | None
    wide: dict[str, int]  # the delay of each column of a triangle
    overflow: str | None  # the triangle's column for all later delays
    delay_unit: str | None
    ages: bool  # whether delays are named as in insurance, where the first period is often 1
    snapshot: int | None  # the report date in the file's name
    cumulative: bool
    summed: tuple[str, ...]
    unused: tuple[str, ...]

    @property
    def is_line_list(self) -> bool:
        return self.count is None and not self.wide

    def describe(self) -> str:
        kind = "a line list" if self.is_line_list else "running totals" if self.cumulative else "increments"
        kind += " in a wide triangle" if self.wide else " in dated snapshots" if self.snapshot is not None else ""
        roles = {role: getattr(self, role) for role in NAMES}
        names = {role: value if isinstance(value, str) else "/".join(value) for role, value in roles.items() if value}
        found = [name if name == role else f"{name} as {role}" for role, name in names.items()]
        return f"{kind} ({', '.join(found)})"


def _its_columns(table: Columns) -> str:
    names = [repr(name[:40]) for name in table.names]
    return f"Its columns are {listing(names, 30)}."


def _column(table: Columns, role: str, name: str) -> str:
    matches = [column for column in table.names if key(column) == key(name)]
    if not matches:
        raise InputError(f"{table.source} has no column {name!r}, which {option(role)} names. {_its_columns(table)}")
    return name if name in matches else matches[0]


def _recognise(table: Columns, role: str, free: list[str]) -> tuple[str, ...]:
    for tier in TIERS[role]:
        matches = [column for column in free if key(column) in tier]
        if len(matches) > 1:
            both = " and ".join(repr(match.strip()) for match in matches)
            raise InputError(f"In {table.source}, {both} could each be the {role}. Choose with {option(role)}.")
        if matches:
            return (matches[0],)
    return ()


def _triangle(table: Columns, free: list[str]) -> tuple[dict[str, int], str | None, str | None]:
    """The delay of each column, the overflow column, and the delays' unit."""
    matches = {name: match for name in free if (match := _WIDE.fullmatch(name.strip()))}
    if len(matches) < 2:
        return {}, None, None
    delays = {name: int(match[2]) + bool(match[1]) for name, match in matches.items()}
    units = {match[3].lower() for match in matches.values() if match[3]}
    overflow = [name for name, match in matches.items() if match[1] or match[4]]
    ordered = sorted(delays.values())
    stride = ordered[0] if ordered[0] in (3, 12) and not units else 1  # ages in months
    if len(units) > 1 or ordered[0] > stride or set(np.diff(ordered)) != {stride}:
        raise InputError(
            f"The triangle in {table.source} needs one column for each delay from 0 up, all in one unit, "
            f"as in value_0w, value_1w. {_its_columns(table)}"
        )
    return delays, next(iter(overflow), None), next((step for step in STEPS if step[0] in units), None)


def find_layout(table: Columns, options: Options) -> Layout:
    roles = {role: tuple(_column(table, role, name) for name in named(options, role)) for role in NAMES}
    taken = [name for names in roles.values() for name in names]
    if len(set(taken)) < len(taken):
        raise InputError(f"Column {max(taken, key=taken.count)!r} is named for two roles. Give each its own column.")
    free = [name for name in table.names if name not in taken]
    summed = tuple(name for name in free if key(name) in map(key, options.sum_over))
    free = [name for name in free if name not in summed]
    for role in NAMES:
        timed = role in ("report_date", "delay") and (roles["report_date"] or roles["delay"])
        if not (roles[role] or timed or (role == "count" and options.line_list)):
            roles[role] = _recognise(table, role, free)
            free = [name for name in free if name not in roles[role]]
    reference, report, delay, count = (next(iter(roles[role]), None) for role in list(NAMES)[2:])
    if reference is None:
        raise InputError(
            f"{table.source} has no reference_date column, for when each event happened. "
            f"Name it with {option('reference_date')}. {_its_columns(table)}"
        )
    wide, overflow, unit = _triangle(table, free) if report is None and delay is None else ({}, None, None)
    snapshot = None
    if report is None and delay is None and not wide:
        snapshot = table.day_in_name
        if snapshot is None:
            raise InputError(
                f"{table.source} has no report_date column, for when each count arrived. Name it with "
                f"{option('report_date')}, name a column of delays with --delay, or put a snapshot's date in its "
                f"file name, as in 2024-03-31.csv. {_its_columns(table)}"
            )
    unit = unit or next((step for step in STEPS if key(delay or "") == f"delay{step}s"), None)
    keys = {key(name) for name in (report, count) if name}
    named_running = keys & RUNNING or key(count or "").startswith("cum")
    running = snapshot is not None or bool(count and named_running and not keys & INCREMENTS)
    return Layout(
        location=roles["location"],
        feature=roles["feature"],
        reference_date=reference,
        report_date=report,
        delay=delay,
        count=None if wide else count,
        wide=wide,
        overflow=overflow,
        delay_unit=unit or options.delay_unit,
        ages=all(_AGE.fullmatch(key(name)) for name in wide or [delay or ""]),
        snapshot=snapshot,
        cumulative=running if options.cumulative is None else options.cumulative,
        summed=summed,
        unused=tuple(name for name in free if name not in wide),
    )
