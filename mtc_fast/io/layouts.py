"""What a table's columns mean, from their usual names and from the user's options."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mtc_fast.errors import InputError, listing
from mtc_fast.io.dates import day_in_name
from mtc_fast.io.options import Options, option
from mtc_fast.io.tables import Table
from mtc_fast.timeline import STEPS

# For each role, tiers of names. A name in an earlier tier wins, and two in one tier are ambiguous.
_NAMES = {
    "location": (
        "location geo_value",
        "location_id location_code fips county_fips geoid region state county district province country "
        "jurisdiction area",
    ),
    "feature": ("feature", "signal target age_group disease pathogen indicator line_of_business lob"),
    "reference_date": (
        "reference_date",
        "target_end_date time_value ref_date event_date onset_date date_onset date_of_onset onset_week service_date "
        "date_of_service admission_date specimen_date incurred_date accident_date loss_date date_of_loss origin "
        "origin_date",
        "date accident_year origin_year week_ending",
    ),
    "report_date": (
        "report_date",
        "as_of issue version vintage snapshot_date reporting_date reported_date date_reported date_report "
        "date_of_report report_week received_date paid_date payment_date notification_date valuation_date",
        "report_year calendar_year development_year",
    ),
    "delay": ("delay", "lag report_delay reporting_delay development_lag " + " ".join(f"delay_{s}s" for s in STEPS)),
    "count": ("count", "confirm observation value counts n cases new_confirm increment cumulative amount"),
}
_RUNNING = {"confirm", "observation", "cumulative", "asof", "issue", "version", "vintage", "snapshotdate"}
_INCREMENTS = {"newconfirm", "increment"}
_WIDE = re.compile(r"(?:value|delay|lag|dev|d)?[_ ]?(>)?(-?\d{1,4})(?:\.0)?([dwmqy])?(\+)?", re.IGNORECASE | re.ASCII)
_AGE = re.compile(r"(dev)?[0-9]+|dev.*")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


_TIERS = {role: [set(map(_key, tier.split())) for tier in tiers] for role, tiers in _NAMES.items()}
_KNOWN = {name for tiers in _TIERS.values() for tier in tiers for name in tier}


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
        roles = {role: getattr(self, role) for role in _NAMES}
        names = {role: value if isinstance(value, str) else "/".join(value) for role, value in roles.items() if value}
        found = [name if name == role else f"{name} as {role}" for role, name in names.items()]
        return f"{kind} ({', '.join(found)})"


def _named(options: Options, role: str) -> tuple[str, ...]:
    value = getattr(options, role)
    return (value,) if isinstance(value, str) else value or ()


def header_score(options: Options, fields: Sequence[str]) -> int:
    given = {_key(name) for role in _NAMES for name in _named(options, role)}
    return len({_key(field) for field in fields} & (_KNOWN | given))


def holds_counts(options: Options, name: str) -> bool:
    if options.count is not None:
        return _key(name) == _key(options.count)
    labels = {_key(label) for label in options.location + options.feature}
    return _key(name) not in labels and any(_key(name) in tier for tier in _TIERS["count"])


def _its_columns(table: Table) -> str:
    names = [repr(name[:40]) for name in table.frame.columns]
    return f"Its columns are {listing(names, 30)}."


def _column(table: Table, role: str, name: str) -> str:
    matches = [column for column in table.frame.columns if _key(column) == _key(name)]
    if not matches:
        raise InputError(f"{table.name} has no column {name!r}, which {option(role)} names. {_its_columns(table)}")
    return name if name in matches else matches[0]


def _recognise(table: Table, role: str, free: list[str]) -> tuple[str, ...]:
    for tier in _TIERS[role]:
        matches = [column for column in free if _key(column) in tier]
        if len(matches) > 1:
            both = " and ".join(repr(match.strip()) for match in matches)
            raise InputError(f"In {table.name}, {both} could each be the {role}. Choose with {option(role)}.")
        if matches:
            return (matches[0],)
    return ()


def _triangle(table: Table, free: list[str]) -> tuple[dict[str, int], str | None, str | None]:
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
            f"The triangle in {table.name} needs one column for each delay from 0 up, all in one unit, "
            f"as in value_0w, value_1w. {_its_columns(table)}"
        )
    return delays, next(iter(overflow), None), next((step for step in STEPS if step[0] in units), None)


def find_layout(table: Table, options: Options) -> Layout:
    roles = {role: tuple(_column(table, role, name) for name in _named(options, role)) for role in _NAMES}
    taken = [name for names in roles.values() for name in names]
    if len(set(taken)) < len(taken):
        raise InputError(f"Column {max(taken, key=taken.count)!r} is named for two roles. Give each its own column.")
    free = [name for name in table.frame.columns if name not in taken]
    summed = tuple(name for name in free if _key(name) in map(_key, options.sum_over))
    free = [name for name in free if name not in summed]
    for role in _NAMES:
        timed = role in ("report_date", "delay") and (roles["report_date"] or roles["delay"])
        if not (roles[role] or timed or (role == "count" and options.line_list)):
            roles[role] = _recognise(table, role, free)
            free = [name for name in free if name not in roles[role]]
    reference, report, delay, count = (next(iter(roles[role]), None) for role in list(_NAMES)[2:])
    if reference is None:
        raise InputError(
            f"{table.name} has no reference_date column, for when each event happened. "
            f"Name it with {option('reference_date')}. {_its_columns(table)}"
        )
    wide, overflow, unit = _triangle(table, free) if report is None and delay is None else ({}, None, None)
    snapshot = None
    if report is None and delay is None and not wide:
        snapshot = day_in_name(table.path.name) if table.path else None
        if snapshot is None:
            raise InputError(
                f"{table.name} has no report_date column, for when each count arrived. Name it with "
                f"{option('report_date')}, name a column of delays with --delay, or put a snapshot's date in its "
                f"file name, as in 2024-03-31.csv. {_its_columns(table)}"
            )
    unit = unit or next((step for step in STEPS if _key(delay or "") == f"delay{step}s"), None)
    keys = {_key(name) for name in (report, count) if name}
    named_running = keys & _RUNNING or _key(count or "").startswith("cum")
    running = snapshot is not None or bool(count and named_running and not keys & _INCREMENTS)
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
        ages=all(_AGE.fullmatch(_key(name)) for name in wide or [delay or ""]),
        snapshot=snapshot,
        cumulative=running if options.cumulative is None else options.cumulative,
        summed=summed,
        unused=tuple(name for name in free if name not in wide),
    )
