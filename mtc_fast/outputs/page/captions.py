"""The words that say what a page shows: its places, its features, its period and its unit."""

import itertools
from collections.abc import Sequence

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.errors import listing
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.results.selection import labels_of
from mtc_fast.timeline import as_dates
from mtc_fast.uncertainty.aggregation import Aggregation

# A sum is named by its parts if it has at most this many, and a sentence lists this many.
_MOST_JOINED = 3
_MOST_LISTED = 12
# The label of the one location, or the one feature, of a table that has no column for it.
_UNNAMED = ("all",)


def _selected(labels: Sequence[str], chosen: Bools | None) -> list[str]:
    return list(labels if chosen is None else itertools.compress(labels, chosen))


def _as_whole_groups(labelled: Labelled, chosen: Bools) -> list[str]:
    """Name the selected locations by the fewest whole groups that they form, or else one by one."""
    candidates = [_selected(labelled.locations, chosen)]
    for grouping in labelled.groupings:
        labels, groups = grouping.on(labelled.locations)
        if np.array_equal(np.isin(groups, groups[chosen]), chosen):
            candidates.append([f"{labels[group]} ({grouping.name})" for group in np.unique(groups[chosen])])
    return min(candidates, key=len)


def _name_of_places(labelled: Labelled, chosen: Bools | None) -> str:
    if len(labelled.locations) == 1:
        return "" if labelled.locations == _UNNAMED else labelled.locations[0]
    if chosen is None or chosen.all():
        return "All locations" if "Total" in labelled.locations else "Total"
    names = _as_whole_groups(labelled, chosen)
    return " + ".join(names) if len(names) <= _MOST_JOINED else f"{chosen.sum():,} selected locations"


def _name_of_features(labelled: Labelled, chosen: Bools | None) -> str:
    names = _selected(labelled.features, chosen)
    if labelled.features == _UNNAMED or len(names) == len(labelled.features) > 1:
        return ""
    return " + ".join(names) if len(names) <= _MOST_JOINED else f"{len(names):,} selected features"


def names(labelled: Labelled, aggregation: Aggregation, total: str | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Name the places and the features of an aggregation's groups. A sum of some says which, and "" needs no name."""
    places, features = labels_of(labelled, aggregation).values()
    if "location" not in aggregation.by or (aggregation.keeps_locations and labelled.locations == _UNNAMED):
        places = (total or _name_of_places(labelled, aggregation.locations),)
    if (regions := aggregation.regions) is not None:
        (grouping,) = (each for each in labelled.groupings if each.name == regions.name)
        cut = {regions.labels[group] for group in grouping.on(labelled.locations)[1][regions.of_locations < 0]}
        places = tuple(f"part of {place}" if place in cut else place for place in places)
    if "feature" not in aggregation.by or labelled.features == _UNNAMED:
        features = (_name_of_features(labelled, aggregation.features),)
    return places, features


def unit(labelled: Labelled, aggregation: Aggregation) -> str:
    """Say what one number is, as in "Rate per 100,000 in 7 days"."""
    step = labelled.timeline.step
    kind = "Total" if aggregation.per is None else f"Rate per {aggregation.per:,.10g}"
    span = f"one {step}" if aggregation.window == 1 else f"{aggregation.window} {step}s"
    return f"{kind} in {span}"


def date_texts(labelled: Labelled, steps: Sequence[int] | Ints) -> list[str]:
    """Write the dates of some steps. A calendar year stands alone."""
    timeline = labelled.timeline
    dates = as_dates(timeline.days(np.asarray(steps, np.int64)))
    are_years = timeline.step == "year" and str(labelled.dates[0])[5:] in ("01-01", "12-31")
    return dates.astype("M8[Y]" if are_years else "M8[D]").astype(str).tolist()


def _newest(labelled: Labelled) -> str:
    """Name the newest period. A date may begin its period, and so cannot stand for it alone."""
    step = labelled.timeline.step
    (last,) = date_texts(labelled, [labelled.counts.n_dates - 1])
    return last if step == "day" or last.isdecimal() else f"the {step} of {last}"


def newest_period(labelled: Labelled, window: int) -> str:
    step = labelled.timeline.step
    (last,) = date_texts(labelled, [labelled.counts.n_dates - 1])
    return f"The {window} {step}s through {_newest(labelled)}" if window > 1 else f"The newest {step}, {last}"


def heading(labelled: Labelled) -> str:
    return f"Nowcast {'as of' if labelled.timeline.step == 'day' else 'through'} {_newest(labelled)}"


def change(labelled: Labelled, window: int, trend_window: int) -> str:
    """Name the growth, with its window if that is not the one of the other numbers."""
    return "Change" if trend_window in (0, window) else f"Change over {trend_window} {labelled.timeline.step}s"


def _covered(labelled: Labelled, aggregation: Aggregation) -> str:
    """Return the end of a sentence that says which locations are covered, and which features are summed."""
    text = ""
    n_locations = len(labelled.locations)
    chosen = aggregation.locations
    if chosen is not None and not chosen.all():
        places = listing(_as_whole_groups(labelled, chosen), _MOST_LISTED)
        text += f" for {places} only ({chosen.sum():,} of {n_locations:,} locations)"
    elif n_locations > 1:
        text += f", over all {n_locations:,} locations"
    features = _selected(labelled.features, aggregation.features)
    if "feature" not in aggregation.by and len(features) > 1:
        text += f", summed over {listing(features, _MOST_LISTED)}"
    elif len(features) < len(labelled.features):
        text += f", of {listing(features, _MOST_LISTED)}"
    return text


def scored(labelled: Labelled, aggregation: Aggregation) -> str:
    """Say in a sentence which totals a backtest has scored."""
    each = f"each {' and '.join(aggregation.keys)}" if aggregation.keys else "one sum"
    return f"{unit(labelled, aggregation)}, scored for {each}{_covered(labelled, aggregation)}."


def _tails(labelled: Labelled, tail: Floats) -> str:
    if (tail == tail[0]).all():
        return f"{tail[0]:.4g}"
    largest_first = [n for n in np.argsort(-tail, kind="stable") if tail[n] != 1]
    return listing([f"{tail[n]:.4g} for {labelled.features[n]}" for n in largest_first], _MOST_LISTED)


def scope(labelled: Labelled, aggregation: Aggregation, trend_window: int, tail: Floats) -> str:
    """Say in sentences what the newest period's figures are, and what they cover."""
    text = "Estimated final totals" if aggregation.per is None else f"Estimated final rates per {aggregation.per:,.10g}"
    text += _covered(labelled, aggregation)
    if (tail != 1).any():
        text += f". They include a tail for what comes after the last delay, a factor of {_tails(labelled, tail)}"
    if not trend_window:
        return f"{text}."
    step = labelled.timeline.step
    span = f"{trend_window} {step}s" if trend_window > 1 else step
    return f"{text}. A change sets the latest {span} against the {span} before."


def band(low: float, high: float) -> str:
    """Name the interval between two quantile levels: by the share that it holds, if it is central."""
    if np.isclose(low + high, 1):
        return f"{100 * (high - low):.5g}%"
    return f"{100 * low:.5g}%–{100 * high:.5g}% quantile"


def unfinished_period(labelled: Labelled) -> str:
    """Return the reader's warning that the newest period is not over, without its advice, or an empty string."""
    opening = f"The last {labelled.timeline.step} is unfinished"
    return next((f"{note.partition('. ')[0]}." for note in labelled.notes if note.startswith(opening)), "")


def unit_now(labelled: Labelled, aggregation: Aggregation) -> str:
    """Return the `unit` of a nowcast, which goes wherever its numbers go, and so tells of an unfinished period."""
    caution = f" (the newest {labelled.timeline.step} is unfinished)" if unfinished_period(labelled) else ""
    return unit(labelled, aggregation) + caution


def late_reports(labelled: Labelled) -> list[str]:
    """Tell of reports after ``max_delay``, if there were any. The notes of a later delivery may not mention them."""
    if not provenance_of(labelled).late_share:
        return []
    max_delay = labelled.counts.max_delay
    span = f"{max_delay} {labelled.timeline.step}{'s' * (max_delay > 1)}"
    return [f"Some reports came more than {span} late. They are left out of the totals."]
