"""Groups of locations, such as the states of counties. They are kept by label, since updates bring more locations."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError

#: The group of the locations that are in no other, so that the groups always add up to the whole.
NO_GROUP = "(no group)"
# A grouping's name heads a column of results, and so must differ from the other columns.
_TAKEN = re.compile(
    r"location|feature|none|date|reference_date|report_date|horizon|delay|reported|estimate|outstanding|q[\d.e-]+|"
    r"latest|previous|growth|p_rising|ratio|completion|expected|standard_error|sample|value|reason|exposure|"
    r"output_type_id|"
)


def can_name_groups(name: str) -> bool:
    """Tell whether a name is free to head a column of results."""
    return not _TAKEN.fullmatch(name) and name.casefold() not in ("location", "feature")


def checked_name(name: object) -> str:
    """Return the name of a grouping, or refuse it."""
    if not isinstance(name, str) or not can_name_groups(name):
        raise InputError(f"Groups cannot be called {name!r}, which results could not show. Rename them, as to state.")
    return name


class Grouping(NamedTuple):
    """One division of the locations into groups."""

    name: str
    group_of: Mapping[str, str]  # by location. It may have some that the reports do not have yet

    def on(self, locations: Sequence[str]) -> tuple[tuple[str, ...], Ints]:
        """Return the groups that hold any of the locations, in order, and the position of each location's group."""
        groups = [self.group_of.get(location, NO_GROUP) for location in locations]
        labels = sorted(set(groups), key=lambda label: (label == NO_GROUP, label))
        positions = {label: position for position, label in enumerate(labels)}
        return tuple(labels), np.array([positions[group] for group in groups])
