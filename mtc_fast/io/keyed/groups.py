"""Groups of locations, read from columns of the reports or from a table keyed by location."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from mtc_fast.errors import InputError, listing
from mtc_fast.io.layouts.survey import tables_of
from mtc_fast.io.names import TIERS, exposure_kind, key, names_exposure
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.io.sources.pieces import pieces_of
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.keys import as_in_reports, memberships
from mtc_fast.io.values.spellings import near_twins
from mtc_fast.reports.groupings import NO_GROUP, Grouping, can_name_groups
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import Options, option

#: By the name of a grouping, its pairs of a location and a group.
Members: TypeAlias = dict[str, set[tuple[str, str]]]
# The names of columns that only number the rows.
_ROW_NUMBER = re.compile(r"unnamed\d*|index|row|no|nr|")


def _location_columns(table: Columns, labelled: Labelled) -> tuple[str, ...]:
    """Find the columns that hold the reports' locations. Where several might, as with small numbers, names decide."""
    by_key = {key(name): name for name in table.names}
    own = tuple(by_key.get(key(name), "") for name in provenance_of(labelled).options.location)
    own = own if own and all(own) else ()
    candidates = dict.fromkeys(filter(None, [own, *((name,) for name in table.names)]))

    def n_held(names: tuple[str, ...]) -> int:
        return len(set(as_in_reports(table.labels(names, named=True)[1].to_list(), labelled.locations).values()))

    held = {names: n for names in candidates if (n := n_held(names))}
    if own in held:
        return own
    held = {names: n for names, n in held.items() if not _ROW_NUMBER.fullmatch(key(names[0]))} or held
    if not held:
        raise InputError(
            f"No column of the groups in {table.source} holds a location of the reports, such as "
            f"{labelled.locations[0]!r}. Give it a column of locations, and one such as state for their groups."
        )
    rivals = [name for (name,), n in held.items() if 2 * n > max(held.values())]
    usual = ([name for name in rivals if key(name) in tier] for tier in TIERS["location"])
    best = next(filter(None, usual), rivals)
    if len(best) > 1:
        raise InputError(
            f"In the groups in {table.source}, {' and '.join(best)} could each hold the locations. Name the one that "
            "does location."
        )
    return (best[0],)


def _holds_amounts(table: Columns, name: str) -> bool:
    """Tell whether a column holds amounts, such as a population or a latitude, and not labels."""
    is_named = names_exposure(name) or exposure_kind(name) is not None
    return table.is_numeric(name) and (is_named or any("." in text for text in table.coded(name).texts))


def _members_in(source: Any, labelled: Labelled) -> Members:
    """Read a table of groups. Each column beside the locations is one grouping."""
    if isinstance(source, dict | np.ndarray | int | float):
        raise InputError(f"Give groups as columns, a file or a data frame, not as {type(source).__name__}.")
    members: Members = defaultdict(set)
    options = Options(location=provenance_of(labelled).options.location)
    for piece in pieces_of(source, parts=False):
        for table, _ in tables_of(piece, options, []):
            locations = _location_columns(table, labelled)
            others = [name for name in table.names if (name,) != locations]
            named = [name for name in others if can_name_groups(name.strip()) and not _ROW_NUMBER.fullmatch(key(name))]
            names = [name for name in named if not _holds_amounts(table, name)]
            if not names:
                raise InputError(
                    f"The groups in {table.source} need a column of labels beside {listing(locations)}, with a name "
                    f"that no column of results has, such as state. It has {listing(others) or 'no other'}."
                )
            add_notes(f"The groups in {table.source} have their locations in {listing(locations)}.")
            if unused := [name for name in others if name not in names]:
                add_notes(f"Columns of the groups that are not used: {listing(unused)}.")
            for name in names:
                members[name.strip()] |= memberships(table, locations, name)
    return members


def _respelled(pairs: Iterable[tuple[str, str]], locations: Sequence[str]) -> list[tuple[str, str]]:
    """Spell the pairs' locations as the reports do, such as 01001 for 1001."""
    pairs = sorted(pairs)
    listed = {location for location, _ in pairs}
    lacking = [location for location in locations if location not in listed]
    spellings = as_in_reports(list(listed.difference(locations)), lacking) if lacking else {}
    return [(spellings.get(location, location), group) for location, group in pairs]


def _one_group_each(name: str, pairs: Iterable[tuple[str, str]], locations: Sequence[str]) -> dict[str, str]:
    """Return each location's group, and refuse a location of the reports that is in two."""
    groups = defaultdict(set)
    for location, group in _respelled(pairs, locations):
        groups[location].add(group)
    if twice := [location for location in locations if len(groups.get(location, ())) > 1]:
        others = f" So are {listing(twice[1:])}." if twice[1:] else ""
        raise InputError(
            f"The location {twice[0]} is in more than one {name}: {listing(sorted(groups[twice[0]]))}.{others} Give a "
            f"table of groups with one for each. If different places share that label, give {option('location')} "
            "both columns."
        )
    return {location: min(own) for location, own in groups.items() if len(own) == 1}


def _merged(stored: Grouping, pairs: Iterable[tuple[str, str]], locations: Sequence[str]) -> Grouping:
    """Add pairs to a grouping. A location that they put in another group moves there, with a warning."""
    before = _one_group_each(stored.name, stored.group_of.items(), locations)
    spellings = as_in_reports(list({group for _, group in pairs}), list(set(before.values())))
    pairs = _respelled([(location, spellings.get(group, group)) for location, group in pairs], locations)
    new = _one_group_each(stored.name, _respelled(pairs, [*locations, *before]), locations)
    moves = [
        f"{location} from {before[location]} to {new[location]}"
        for location in locations
        if location in before and new.get(location, before[location]) != before[location]
    ]
    if moves:
        add_warning(f"Some locations change their {stored.name}, and take all their history along: {listing(moves)}.")
    return Grouping(stored.name, before | new)


def _tell(grouping: Grouping, locations: Sequence[str], is_new: bool) -> None:
    name = grouping.name
    labels, _ = grouping.on(locations)
    if is_new:
        add_notes(f"The locations are grouped by {name}: {listing(labels)}.")
    if lacking := [location for location in locations if location not in grouping.group_of]:
        add_warning(
            f"No {name} is given for {listing(lacking)}. By {name}, what is in no group is summed as {NO_GROUP!r}. "
            f"To complete the groups, give {option('groups')}."
        )
    for first, second in near_twins(labels)[:1]:
        add_warning(
            f"The {name} {labels[first]!r} is kept apart from {labels[second]!r}. If they are one, spell it alike."
        )


def with_groups(labelled: Labelled, in_columns: Members, tables: Sequence[Any]) -> Labelled:
    """Merge the groups of a delivery's own columns, and then those of ``tables``, into the stored ones."""
    groupings = {grouping.name: grouping for grouping in labelled.groupings}
    known = set(groupings)
    for members in (in_columns, *(_members_in(table, labelled) for table in tables)):
        for name in dict.fromkeys([*groupings, *members]):
            stored_name = next((each for each in groupings if key(each) == key(name)), name)
            stored = groupings.get(stored_name, Grouping(name, {}))
            groupings[stored_name] = _merged(stored, members.get(name, set()), labelled.locations)
    for name, grouping in groupings.items():
        _tell(grouping, labelled.locations, is_new=name not in known)
    return labelled._replace(groupings=tuple(groupings.values()))


def columns_and_tables(given: Any) -> tuple[list[str], list[Any]]:
    """Split the ``groups`` option into names of the reports' columns, and files or frames."""
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    is_column = [isinstance(item, str) and not os.path.isfile(item) for item in items]
    columns = [item for item, names_one in zip(items, is_column, strict=True) if names_one]
    return columns, [item for item, names_one in zip(items, is_column, strict=True) if not names_one]
