"""A user's choice of series and of rates, as an `Aggregation` and as the exposure of its groups."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.errors import InputError, listing, warn, whole_number
from mtc_fast.limits import MOST_FACTOR, check_at_most
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import option
from mtc_fast.reports.schedule import LEVEL
from mtc_fast.uncertainty.aggregation import KEYS, Aggregation, Regions, date_windows

By: TypeAlias = Sequence[str] | str | None
Select: TypeAlias = Mapping[str, Sequence[str] | str] | None


def _chosen(key: str, wanted: Any, labels: tuple[str, ...]) -> Bools:
    names = set(map(str, np.atleast_1d(wanted).tolist()))
    if not names or names - set(labels):
        absent = f"no {key} {min(names - set(labels))!r}" if names else f"no {key} in select"
        raise InputError(f"There is {absent}. Select from {listing(list(map(repr, labels)), 12)}.")
    return np.array([label in names for label in labels])


def _checked_key(what: str, key: object, labelled: Labelled) -> str:
    keys = [*KEYS, *(grouping.name for grouping in labelled.groupings)]
    found = [each for each in keys if isinstance(key, str) and each.casefold() == key.casefold()]
    if not found:
        raise InputError(
            f"Each key in {what} must be one of {', '.join(map(repr, keys))}, not {key!r}. "
            f"Groups of locations are named with {option('groups')}."
        )
    return found[0]


def _regions(labelled: Labelled, name: str) -> Regions:
    (grouping,) = (each for each in labelled.groupings if each.name == name)
    return Regions(name, *grouping.on(labelled.locations))


def by_regions(labelled: Labelled, aggregation: Aggregation, name: str) -> Aggregation:
    """Return the same selection with its locations in the groups of that name."""
    regions = _regions(labelled, name)
    return aggregation._replace(
        regions=regions if aggregation.locations is None else regions.selected(aggregation.locations)
    )


def _kept(labelled: Labelled, by: By, window: int) -> Aggregation:
    """Return the aggregation of all series that ``by`` and ``window`` ask for."""
    counts = labelled.counts
    keys = KEYS if by is None else [_checked_key("by", key, labelled) for key in np.atleast_1d(by).tolist()]
    if whole_number("window", window, 1) > counts.n_dates:
        raise InputError(f"window is {window}, but there are only {counts.n_dates} dates. Choose a shorter one.")
    of_places = list(dict.fromkeys(key for key in keys if key != "feature"))
    if len(of_places) > 1:
        raise InputError(
            f"by takes only one of {' and '.join(of_places)}. Keep the finer one, and choose among the others with "
            f"{option('select')}."
        )
    axes = ("location",) * len(of_places) + ("feature",) * ("feature" in keys)
    regions = _regions(labelled, of_places[0]) if of_places not in ([], ["location"]) else None
    return Aggregation(counts.n_features, axes, int(window), regions=regions)


def _chosen_locations(labelled: Labelled, key: str, wanted: Any) -> Bools:
    if key == "location":
        return _chosen(key, wanted, labelled.locations)
    regions = _regions(labelled, key)
    return _chosen(key, wanted, regions.labels)[regions.of_locations]


def _selected(aggregation: Aggregation, labelled: Labelled, select: Select) -> Aggregation:
    """Narrow an aggregation to the series that have one of the given labels under every key of ``select``."""
    if not isinstance(select, Mapping | None):
        raise InputError(f'select must be a dict such as {{"feature": ["influenza"]}}, not {select!r}.')
    wanted = {_checked_key("select", key, labelled): labels for key, labels in (select or {}).items()}
    if "feature" in wanted:
        aggregation = aggregation._replace(features=_chosen("feature", wanted.pop("feature"), labelled.features))
    if not wanted:
        return aggregation
    locations = np.all([_chosen_locations(labelled, key, labels) for key, labels in wanted.items()], axis=0)
    if not locations.any():
        raise InputError(f"No location has the selected {' and the selected '.join(wanted)}. Select by one of them.")
    return aggregation._replace(
        locations=locations, regions=aggregation.regions and aggregation.regions.selected(locations)
    )


def labels_under(labelled: Labelled, key: str) -> tuple[str, ...]:
    """Return the labels that ``select`` takes under a key."""
    key = _checked_key("select", key, labelled)
    if key not in KEYS:
        return _regions(labelled, key).labels
    return labelled.locations if key == "location" else labelled.features


def checked_aggregation(
    labelled: Labelled, by: By, window: int = 1, select: Select = None, per: float | None = None
) -> Aggregation:
    """Check a query's ``by``, ``window``, ``select`` and ``per``, and return their `Aggregation`."""
    aggregation = _selected(_kept(labelled, by, window), labelled, select)
    if per is None:
        return aggregation
    check_at_most("per", per, MOST_FACTOR)
    if not (isinstance(per, Real) and 0 < float(per) < math.inf):
        raise InputError(f"per must be a positive number such as 100000, not {per!r}.")
    if labelled.exposure is None:
        raise InputError(
            f"Rates need exposure, such as a population. Give its column or file with {option('exposure')}."
        )
    return aggregation._replace(per=float(per))


def labels_of(labelled: Labelled, aggregation: Aggregation) -> dict[str, tuple[str, ...]]:
    """Return the location and feature labels of the selected groups. A key that is summed over is labelled "all"."""

    def shown(key: str, labels: tuple[str, ...], chosen: Bools | None) -> tuple[str, ...]:
        if key not in aggregation.by:
            return ("all",)
        return labels if chosen is None else tuple(labels[n] for n in np.flatnonzero(chosen))

    places = labelled.locations if aggregation.regions is None else aggregation.regions.labels
    return {
        "locations": shown("location", places, aggregation.shown_locations),
        "features": shown("feature", labelled.features, aggregation.features),
    }


def names_of(labelled: Labelled, aggregation: Aggregation, groups: Ints) -> str:
    """Name some of the selected groups for a message, by their positions in a result."""
    locations, features = labels_of(labelled, aggregation).values()
    if "location" not in aggregation.by:
        locations = ("the sum over locations",)
    return listing([f"{locations[group // len(features)]} ({features[group % len(features)]})" for group in groups])


def _n_sharing(labelled: Labelled, exposure: Floats, chosen: Bools | None) -> Floats:
    """Count, for each feature, the ``chosen`` features whose exposure describes the same people.

    That holds for several columns of counts. It also holds where joined labels differ only in a part on which a column
    of exposure does not depend.
    """
    assert labelled.exposure is not None
    parts = [label.split("/") for label in labelled.features]
    is_column = all(schedule.form.is_column for schedule in labelled.exposure.schedules)
    has_columns = len(provenance_of(labelled).options.count) > 1
    for place in range(-1, -min(map(len, parts)) - 1, -1) if is_column else [-1] * has_columns:
        others = ["/".join(each[:place] + each[place:][1:]) for each in parts]
        _, firsts, groups = np.unique(others, return_index=True, return_inverse=True)
        if len(parts[0]) > 1 and not (np.abs(exposure - exposure[:, firsts[groups]]) > 0).any():
            for each in parts:
                each[place] = ""
    groups = np.unique(list(map("/".join, parts)), return_inverse=True)[1]
    return np.bincount(groups, chosen)[groups].clip(min=1).astype(float)


def group_exposure(labelled: Labelled, aggregation: Aggregation, needs_one: Bools | None = None) -> Floats:
    """Return the exposure (location, feature, date or 1) of each selected group, summed over its series.

    It is NaN where a series has no exposure, from its first count on, or else where it ``needs_one``. Exposure that is
    not given by feature describes the same people for all features, so it counts once.
    """
    exposure = labelled.exposures
    assert exposure is not None
    n_locations, n_features, n_dates = exposure.shape
    has_counts = labelled.has_counts[..., None]
    if n_dates > 1 and np.isnan(exposure).any():
        has_counts = labelled.has_begun if needs_one is None else needs_one
    if n_features == 1:
        aggregation = aggregation._replace(n_features=1, features=None)
        has_counts = np.any(has_counts, axis=1, keepdims=True)
    elif "feature" not in aggregation.by:
        exposure = exposure / _n_sharing(labelled, exposure, aggregation.features)[:, None]
    by_series = np.where(has_counts, exposure, np.nan_to_num(exposure)).reshape(-1, n_dates).T
    sums = aggregation.shown(aggregation.groups(by_series).T.reshape(*aggregation.shape(n_locations), n_dates))
    return np.where(sums > 0, sums, np.nan)


def _warn_of_series_without_rows(labelled: Labelled, aggregation: Aggregation) -> None:
    """Warn if a sum lacks the exposure of a series that has no row, though most locations have its feature."""
    assert labelled.exposure is not None
    if aggregation.keeps_series or not all(schedule.form.is_column for schedule in labelled.exposure.schedules):
        return
    exposure = labelled.exposures
    assert exposure is not None
    is_lacking = np.all(np.isnan(exposure), axis=2)
    if exposure.shape[1] == 1 or not is_lacking.any():
        return
    is_lacking &= ~labelled.has_counts & (is_lacking.mean(axis=0) <= 1 / 2)
    if aggregation.shown(
        aggregation.groups(is_lacking.reshape(1, -1) * 1.0).reshape(*aggregation.shape(len(exposure)), 1)
    ).any():
        warn(
            f"There is no row{labelled.naming('for', is_lacking)}, so the rates of sums lack that exposure. If there "
            "is some, give the exposure as a table of its own."
        )


def _warn_of_repeated_level(labelled: Labelled, aggregation: Aggregation) -> None:
    """Warn if a sum over features adds up a level that a table only repeats for each of them."""
    exposure = labelled.exposures
    assert labelled.exposure is not None
    assert exposure is not None
    if "feature" in aggregation.by or labelled.exposure.kind != LEVEL:
        return
    chosen = slice(None) if aggregation.features is None or exposure.shape[1] == 1 else aggregation.features
    summed = exposure[:, chosen]
    if summed.shape[1] > 1 and (summed == summed[:, :1]).all():
        n_sharing = _n_sharing(labelled, exposure, aggregation.features)[chosen]
        if (n_sharing < summed.shape[1]).any():
            warn(
                "The exposure is the same for each feature, and their sum adds it up. If they describe the same "
                "people, give it without the feature."
            )


def _warn_of_members_without_rows(labelled: Labelled, aggregation: Aggregation) -> None:
    """Warn if a summed group has a location with exposure but no row, which may simply have had no case."""
    assert labelled.exposure is not None
    if aggregation.keeps_locations or not labelled.groupings:
        return
    schedules = [each for each in labelled.exposure.schedules if "location" in each.form.keys]
    exposed = {label.lstrip("0") for schedule in schedules for label in schedule.labels[0]}
    chosen = aggregation.locations
    summed = labelled.locations if chosen is None else list(itertools.compress(labelled.locations, chosen))
    others = set(labelled.locations).difference(summed)
    for grouping in labelled.groupings:
        groups = {grouping.group_of.get(each) for each in summed} - {grouping.group_of.get(each) for each in others}
        absent = sorted(grouping.group_of.keys() - set(labelled.locations))
        if lacking := [each for each in absent if grouping.group_of[each] in groups and each.lstrip("0") in exposed]:
            warn(
                f"There is no row for {listing(lacking)}, so the rate of its {grouping.name} lacks that exposure. If "
                "it has had no case, give it a row with a count of 0."
            )
            return


def rate_factors(labelled: Labelled, aggregation: Aggregation, n_ahead: int = 0) -> Floats | None:
    """Return the factors (location, feature, date or 1) that turn window sums into rates, or None without ``per``.

    A rate divides by the mean exposure over its window. The dates go on for ``n_ahead`` more, with the latest exposure.
    """
    if aggregation.per is None:
        return None
    exposure = group_exposure(labelled, aggregation)
    _warn_of_series_without_rows(labelled, aggregation)
    _warn_of_members_without_rows(labelled, aggregation)
    _warn_of_repeated_level(labelled, aggregation)
    n_dates = exposure.shape[2]
    if n_dates > 1:
        exposure = np.pad(exposure, [(0, 0), (0, 0), (0, n_ahead)], "edge")
        exposure = date_windows(exposure[..., None], aggregation.window)[..., 0] / aggregation.window
    is_lacking = np.isnan(exposure[..., :n_dates]) & ~labelled.is_vacant[-n_dates:]
    if is_lacking[..., -labelled.counts.max_delay :].any():
        warn(
            "Some rates are empty, since a series in them has no exposure. Give it one, or leave it out with --select."
        )
    return aggregation.per / exposure
