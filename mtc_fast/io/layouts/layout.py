"""The roles of a table's columns, found from their usual names and from the user's options."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.kinds import all_named_as_totals
from mtc_fast.io.layouts.triangles import Triangle, find_triangle
from mtc_fast.io.names import LOOSE_TIERS, NAMES, TIERS, key, may_identify, named, names_a_case
from mtc_fast.io.values.calendars import NUMBERED
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.dates import is_date
from mtc_fast.reports.options import Options, option
from mtc_fast.timeline import STEPS

_DATE_PART = re.compile(r"(?:Q|[KE]?W)? ?(\d\d?)(?:\.0)?|[a-z]{3,9}\.?", re.IGNORECASE)
_MANY_CASES = 100_000


@dataclass(frozen=True)
class Layout:
    """The role of each column of a table, and the kind of counts that it holds."""

    location: tuple[str, ...]
    feature: tuple[str, ...]
    reference_date: tuple[str, ...]  # one column, or a year and its parts
    report_date: tuple[str, ...]
    delay: str | None
    count: tuple[str, ...]
    exposure: str | None
    groups: dict[str, str]  # the column of each grouping of locations that the table has, by the grouping's name
    wide: Triangle | None
    delay_unit: str | None
    snapshot: bool  # whether the report date is in the file's name
    cumulative: bool
    summed: tuple[str, ...]
    unused: tuple[str, ...]  # the columns with no role, identifiers aside, by ascending number of distinct values
    identifiers: tuple[str, ...]
    case_id: str | None  # the column of IDs, in a line list whose cases may be listed more than once
    names: frozenset[str]

    @property
    def is_line_list(self) -> bool:
        return not self.count and not self.wide

    @property
    def is_lag_report(self) -> bool:
        """Whether both the rows and the columns are dates.

        Only the cells tell which of the two dates the column ``reference_date`` really holds.
        """
        return self.wide is not None and self.wide.delays is None

    @property
    def has_delays(self) -> bool:
        return self.delay is not None or (self.wide is not None and not self.is_lag_report)

    def describe(self) -> str:
        """Describe the kind of table and the roles of its columns, for a note."""
        kind = "a line list" if self.is_line_list else "running totals" if self.cumulative else "increments"
        if self.is_lag_report:
            return f"{kind} in a lag report"
        kind += " in a wide triangle" if self.wide else " in dated snapshots" if self.snapshot else ""
        roles = {role: getattr(self, role) for role in (*NAMES, "exposure")}
        names = {role: value if isinstance(value, str) else "/".join(value) for role, value in roles.items() if value}
        if len(self.count) > 1:
            names["count"] = " and ".join(self.count)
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


class _Roles:
    """An assignment of roles to columns, in which each column has at most one."""

    def __init__(self, table: Columns, options: Options) -> None:
        self.table = table
        self.columns = {role: tuple(_column(table, role, name) for name in named(options, role)) for role in NAMES}
        taken = [name for names in self.columns.values() for name in names]
        if len(set(taken)) < len(taken):
            raise InputError(
                f"Column {max(taken, key=taken.count)!r} is named for two roles. Give each its own column."
            )
        exposure = key(options.exposure or "")
        self.exposure = tuple(name for name in table.names if exposure and key(name) == exposure)[:1]
        if set(self.exposure) & set(taken):
            raise InputError(f"Column {self.exposure[0]!r} is named for two roles. Give each its own column.")
        self.groups = {name: column for name in options.groups for column in table.names if key(column) == key(name)}
        self.summed = tuple(
            name for name in table.names if name not in taken and key(name) in map(key, options.sum_over)
        )

    def __getitem__(self, role: str) -> str | None:
        return next(iter(self.columns[role]), None)

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        taken = {
            name
            for names in (*self.columns.values(), self.summed, self.exposure, self.groups.values())
            for name in names
        }
        return [name for name in self.table.names if name not in taken]

    @property
    def timed(self) -> bool:
        """Whether a column of report dates or of delays has been found."""
        return bool(self["report_date"] or self["delay"])

    def recognise(self, role: str, tiers: list[set[str]], fits: Callable[[str], bool] = bool) -> None:
        """Give an open role to the free column that ``fits`` and whose name is in the earliest tier. Refuse a tie."""
        for tier in tiers:
            if self[role] or (role in ("report_date", "delay") and self.timed):
                return
            self.columns[role] = tuple(name for name in self.free if key(name) in tier and fits(name))
            if len(self.columns[role]) > 1:
                both = " and ".join(repr(match.strip()) for match in self.columns[role])
                choice = option(role, self.columns[role][0])
                raise InputError(
                    f"In {self.table.source}, {both} could each be the {role}. Choose one, as in {choice}."
                )

    def holds_dates(self, name: str) -> bool:
        texts = self.table.first_texts(name)[:20]
        return 2 * sum(map(is_date, texts)) > len(texts)

    def could_date(self, name: str) -> bool:
        """Tell whether a column could hold whole dates. One called just month, with numbers, holds only a part."""
        return key(name) not in STEPS or self.holds_dates(name)

    def prefer_finer(self, role: str) -> None:
        """Move a role from a column of years to one of finer dates, if there is one, which the years only group."""
        if key(self[role] or "").endswith("year"):
            finer = [name for name in self.free if key(name) in LOOSE_TIERS[role][0] and not key(name).endswith("year")]
            self.columns[role] = tuple(filter(self.holds_dates, finer))[:1] or self.columns[role]

    def _part(self, name: str, most: int) -> tuple[str, ...]:
        """Find the column of that name, if it holds numbers up to ``most``, or names of months or quarters."""
        for column in (*self.columns["reference_date"], *self.columns["report_date"], *self.free):
            if key(column) == name and (texts := self.table.first_texts(column)):
                parts = [_DATE_PART.fullmatch(text) for text in texts]
                return (column,) * all(part and int(part[1] or 1) <= most for part in parts)
        return ()

    def date_in_parts(self, role: str, is_only_date: bool = False) -> tuple[str, ...]:
        """Find a column of years with its month, quarter or week, if no single column holds the whole date.

        The parts' names begin alike, as accident_year and accident_month do, unless that ``is_only_date`` of the table.
        """
        known = set[str]().union(*TIERS[role], *LOOSE_TIERS[role])
        usual = [name for name in (*self.columns[role], *self.free) if key(name) in known]
        years = [name for name in usual if key(name).endswith("year")]
        if not years or any(self.holds_dates(name) for name in usual if name not in years):
            return ()
        stems = [(year, key(year).removesuffix("year")) for year in years]
        for year, stem in stems + [(year, "") for year in years if is_only_date]:
            if month := self._part(f"{stem}month", 12):
                return year, *month, *self._part(f"{stem}day", 31)
            if part := self._part(f"{stem}week", 53) or self._part(f"{stem}quarter", 4) or self._part(f"{stem}qtr", 4):
                return year, *part
        return ()

    def is_numbered(self, name: str | None) -> bool:
        texts = self.table.first_texts(name) if name else []
        return bool(texts) and all(map(NUMBERED.fullmatch, texts))

    def settle_development(self) -> None:
        """Decide whether a column such as development_year holds report dates or delays, as it may hold either."""
        reference = self["reference_date"]
        name = self["report_date"] or self["delay"]
        if reference is None or name is None or not key(name).startswith("dev") or self.columns["report_date"][1:]:
            return
        is_age = not self.holds_dates(name)
        if is_age and self.is_numbered(reference) and self.is_numbered(name):
            pairs = zip(self.table.first_texts(reference), self.table.first_texts(name), strict=False)
            is_age = any(float(later) < float(origin) for origin, later in pairs)
        self.columns |= {"delay": (name,) * is_age, "report_date": (name,) * (not is_age)}


def _dates_and_triangle(roles: _Roles, options: Options) -> Triangle | None:
    """Assign the date columns that the usual names did not give, and return the wide triangle if there is one."""
    table = roles.table
    triangle = None if roles["count"] and roles.timed else find_triangle(table, roles.free)
    if triangle and triangle.delays is None and not roles["reference_date"]:
        roles.columns |= {"reference_date": roles.columns["report_date"], "report_date": ()}
    if triangle and not roles.timed:
        roles.recognise("reference_date", LOOSE_TIERS["reference_date"])
        others = [name for name in roles.free if name not in triangle.columns]
        if not roles["reference_date"]:
            roles.columns["reference_date"] = tuple(filter(roles.holds_dates, others))[:1]
        return triangle
    roles.recognise("reference_date", LOOSE_TIERS["reference_date"], roles.could_date)
    if table.day_in_name is None or not roles["count"]:
        roles.recognise("report_date", LOOSE_TIERS["report_date"])
        roles.recognise("delay", LOOSE_TIERS["delay"])
    if not (options.report_date or options.delay):
        roles.settle_development()
    return None


def date_in_parts(table: Columns) -> tuple[str, ...]:
    """Find a table's column of years with that of its month, quarter or week, if it has such columns."""
    return _Roles(table, Options()).date_in_parts("reference_date", is_only_date=True)


def _delay_unit(table: Columns, name: str) -> str | None:
    if table.is_duration(name):
        return "day"
    return next((step for step in STEPS[::-1] if key(name).endswith(f"{key(step)}s")), None)


def _case_id(table: Columns, others: list[str], report: str | None) -> str | None:
    """Find the column of case IDs by which to search a line list for repeated cases, or return None.

    A large table that spans several releases and repeats no ID is spared the search.
    """
    name = next(filter(names_a_case, others), None)
    is_plain = name and table.n_distinct(name) == table.n_rows > _MANY_CASES and report and table.n_distinct(report) > 1
    return None if is_plain else name


def find_layout(table: Columns, options: Options) -> Layout:
    """Find the role of each column, and refuse a table that lacks reference dates or a way to date its reports."""
    roles = _Roles(table, options)
    for role in NAMES:
        if role != "count" or not options.line_list:
            roles.recognise(role, TIERS[role])
    for role in ("reference_date", "report_date"):
        if not named(options, role):
            roles.prefer_finer(role)
    parts = {role: roles.date_in_parts(role) for role in ("reference_date", "report_date") if not named(options, role)}
    # A date that is known only by its year cannot be set against one that is known by its month.
    if not any(key(roles[role] or "").endswith("year") and not found for role, found in parts.items()):
        roles.columns |= {
            role: found for role, found in parts.items() if found and not (role == "report_date" and roles["delay"])
        }
    wide = _dates_and_triangle(roles, options)
    if not (wide or options.line_list):
        roles.recognise("count", LOOSE_TIERS["count"], table.is_numeric)
    reference, report, delay = (roles[role] for role in ("reference_date", "report_date", "delay"))
    count = roles.columns["count"]
    if wide and len(count) > 1:
        raise InputError(f"{table.source} is a wide triangle, which holds one kind of count. Leave out --count.")
    if reference is None:
        raise InputError(
            f"{table.source} has no reference_date column, for when each event happened. "
            f"Name it with {option('reference_date')}. {_its_columns(table)}"
        )
    snapshot = not (roles.timed or wide)
    if snapshot and table.day_in_name is None:
        raise InputError(
            f"{table.source} has no report_date column, for when each count arrived. Name it with "
            f"{option('report_date')}, name a column of delays with --delay, or put a snapshot's date in its "
            f"file name, as in 2024-03-31.csv. {_its_columns(table)}"
        )
    running = snapshot or (bool(count) and all_named_as_totals(report, count, options.cumulative))
    others = [name for name in roles.free if not wide or name not in wide.columns]
    identifiers = tuple(name for name in others if may_identify(name) and 2 * table.n_distinct(name) > table.n_rows)
    return Layout(
        location=roles.columns["location"],
        feature=roles.columns["feature"],
        reference_date=roles.columns["reference_date"],
        report_date=roles.columns["report_date"],
        delay=delay,
        count=() if wide else count,
        exposure=next(iter(roles.exposure), None),
        groups=roles.groups,
        wide=wide,
        delay_unit=(wide.unit if wide else delay and _delay_unit(table, delay)) or options.delay_unit,
        snapshot=snapshot,
        cumulative=running if options.cumulative is None else options.cumulative,
        summed=roles.summed,
        unused=tuple(sorted((name for name in others if name not in identifiers), key=table.n_distinct)),
        identifiers=identifiers,
        case_id=None if count or wide or running else _case_id(table, others, report),
        names=frozenset(table.names),
    )


def check_part(table: Columns, layout: Layout, first: str) -> None:
    """Refuse a part whose columns differ from the first part's, or a snapshot without a date in its name.

    ``layout`` is that of the part called ``first``.
    """
    if differing := sorted(layout.names ^ set(table.names)):
        has = "has a" if differing[0] in table.names else "has no"
        raise InputError(
            f"{table.source} {has} column {differing[0]!r}, unlike {first}. Parts must have the same columns."
        )
    if layout.snapshot and table.day_in_name is None:
        raise InputError(f"{table.source} has no date in its name, unlike {first}. Give each snapshot its date.")
