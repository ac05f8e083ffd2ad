"""The conversion of counts, labels and graphs to trees of the schema's fields, and back."""

import itertools
from collections.abc import Iterable
from typing import Any

from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers, first_column
from mtc_fast.counts.limits import check_size
from mtc_fast.io.graphs import Graph
from mtc_fast.reports.exposure import Exposure
from mtc_fast.reports.groupings import Grouping
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import Options
from mtc_fast.reports.provenance import Provenance
from mtc_fast.reports.releases import Releases
from mtc_fast.reports.schedule import KINDS, Form, Schedule
from mtc_fast.reports.totals import Totals
from mtc_fast.storage.matrices import matrix_from, matrix_tree
from mtc_fast.storage.schema import OPTIONS, Tree, require
from mtc_fast.timeline import MONTHS, STEPS, Timeline
from mtc_fast.timeline.holidays import Holidays

_LAYERS = ("counts", "gaps", "lumps")


def counts_tree(counts: BlockedCounts) -> Tree:
    """Convert counts to their tree. Each block is converted only when it is written."""
    blocks = (dict(zip(_LAYERS, map(matrix_tree, block.layers), strict=True)) for block in counts.blocks)
    return {"max_delay": counts.max_delay, "n_dates": counts.n_dates, "edges": counts.stored.edges, "blocks": blocks}


def counts_from(tree: Tree, n_features: int, home: Blocks[Any]) -> BlockedCounts:
    """Rebuild counts from their tree, with the blocks placed like those of ``home``: here, or on its cluster."""
    edges = tree["edges"]
    n_dates = tree["n_dates"]
    n_delays = tree["max_delay"] + 1
    heights = [last - first for first, last in itertools.pairwise(edges)]
    require(1 < n_delays <= n_dates and edges[0] == 0 and min(heights) > 0, "the shape")
    check_size(edges[-1] * n_features, n_dates, n_delays, home.n_workers)

    def block(height: int, layers: Tree) -> Counts:
        shape = height * n_features, int(first_column(n_dates, n_delays))
        return Counts(
            height, n_features, n_dates, n_delays, Layers(*(matrix_from(layers[name], shape) for name in _LAYERS))
        )

    return BlockedCounts.of(home.placed(itertools.starmap(block, zip(heights, tree["blocks"], strict=True)), edges))


def by_horizon_from(arrays: Iterable[Any], counts: BlockedCounts) -> Blocks[Any]:
    """Check stored arrays of (horizon, series), and place them with the blocks of ``counts``.

    Each block has one such array, or a list of them.
    """

    def checked(span: slice, item: Any) -> Any:
        shapes = {each.shape for each in (item if isinstance(item, list) else [item])}
        require(shapes == {(counts.max_delay, (span.stop - span.start) * counts.n_features)}, "a block's array")
        return item

    return counts.stored.placed(itertools.starmap(checked, zip(counts.stored.spans, arrays, strict=True)))


def _provenance_tree(provenance: Provenance) -> Tree:
    return {
        "options": {name: getattr(provenance.options, name) for name in OPTIONS},  # these names are public
        "last_report": provenance.last_report,
        "aggregated": provenance.aggregated,
        "totals": provenance.totals
        and (
            {"series": each.series, "days": each.days, "values": each.values, "listed": each.listed}
            for each in provenance.totals
        ),
        "declared": provenance.declared,
        "is_full": provenance.is_full,
        "joined": provenance.joined,
        "late_share": provenance.late_share,
        "depth": provenance.depth,
        "n_unlisted": provenance.n_unlisted,
        "n_flat_delays": provenance.n_flat_delays,
        "releases": {"days": provenance.releases.days, "sizes": provenance.releases.sizes},
        "months_late": provenance.months_late,
        "counted": provenance.counted,
        "strata": [{"label": label, "is_regular": each} for label, each in provenance.strata.items()],
    }


def _provenance_from(tree: Tree, counts: BlockedCounts) -> Provenance:
    totals = tree["totals"] and counts.stored.placed(
        Totals(each["series"], each["days"], each["values"], each["listed"]) for each in tree["totals"]
    )
    require(tree["joined"] is None or tree["joined"].shape == counts.shape[:2], "the days on which series joined")
    releases = Releases(**tree["releases"])
    require(releases.days.shape == releases.sizes.shape, "the list of releases")
    return Provenance(
        options=Options(**tree["options"]),
        last_report=tree["last_report"],
        aggregated=tree["aggregated"],
        totals=totals,
        declared=tree["declared"],
        is_full=tree["is_full"],
        joined=tree["joined"],
        late_share=tree["late_share"],
        depth=tree["depth"],
        n_unlisted=tree["n_unlisted"],
        n_flat_delays=tree["n_flat_delays"],
        releases=releases,
        months_late=tree["months_late"],
        counted=tree["counted"],
        strata={each["label"]: each["is_regular"] for each in tree["strata"]},
    )


def _schedule_tree(schedule: Schedule) -> Tree:
    form = schedule.form
    return {
        "keys": form.keys,
        "strata": form.strata,
        "grain": form.grain,
        "is_column": form.is_column,
        "labels": schedule.labels,
        "lines": schedule.lines,
        "starts": schedule.starts,
        "values": schedule.values,
        "ranks": schedule.ranks,
        "written": schedule.written,
        "follows_rows": schedule.follows_rows,
        "shift": schedule.shift,
    }


def _schedule_from(tree: Tree) -> Schedule:
    lines = tree["lines"]
    shape = lines.shape[-1], tree["starts"].size
    has_labels = all(0 <= own.min() <= own.max() < len(held) for own, held in zip(lines, tree["labels"], strict=True))
    has_values = tree["values"].shape == shape and tree["ranks"].shape in ((1, 1), shape)
    require(has_labels and has_values and tree["grain"] in (None, *STEPS), "the exposure")
    return Schedule(
        form=Form(tree["keys"], tree["strata"], tree["grain"], tree["is_column"]),
        labels=tree["labels"],
        lines=lines,
        starts=tree["starts"],
        values=tree["values"],
        ranks=tree["ranks"],
        written=tree["written"],
        follows_rows=tree["follows_rows"],
        shift=tree["shift"],
    )


def _exposure_tree(exposure: Exposure) -> Tree:
    schedules = list(map(_schedule_tree, exposure.schedules))
    return {"kind": exposure.kind, "by_old_rule": exposure.by_old_rule, "name": exposure.name, "schedules": schedules}


def _exposure_from(tree: Tree) -> Exposure:
    require(tree["schedules"] and tree["kind"] in (None, *KINDS), "the exposure")
    return Exposure(tuple(map(_schedule_from, tree["schedules"])), tree["kind"], tree["by_old_rule"], tree["name"])


def _grouping_tree(grouping: Grouping) -> Tree:
    return {"name": grouping.name, "locations": list(grouping.group_of), "labels": list(grouping.group_of.values())}


def _grouping_from(tree: Tree) -> Grouping:
    require(len(tree["locations"]) == len(tree["labels"]), "a list of groups")
    return Grouping(tree["name"], dict(zip(tree["locations"], tree["labels"], strict=True)))


def reports_tree(labelled: Labelled) -> Tree:
    """Convert labelled counts to the tree of the file's ``reports`` field."""
    timeline = labelled.timeline
    return {
        "locations": labelled.locations,
        "features": labelled.features,
        "notes": labelled.notes,
        "why_no_delays": labelled.why_no_delays,
        "timeline": {
            "anchor": timeline.anchor,
            "step": timeline.step,
            "skipped": timeline.skipped,
            "stride": timeline.stride,
        },
        "counts": counts_tree(labelled.counts),
        "source": labelled.provenance and _provenance_tree(labelled.provenance),
        "holidays": {"codes": labelled.holidays.codes, "days": labelled.holidays.days},
        "exposure": labelled.exposure and _exposure_tree(labelled.exposure),
        "groups": list(map(_grouping_tree, labelled.groupings)),
    }


def reports_from(tree: Tree, home: Blocks[Any]) -> Labelled:
    """Rebuild labelled counts from the ``reports`` field, with their blocks placed like those of ``home``."""
    locations = tree["locations"]
    features = tree["features"]
    dates = tree["timeline"]
    counts = counts_from(tree["counts"], len(features), home)
    require(dates["step"] in STEPS and counts.n_locations == len(locations), "the labels")
    timeline = Timeline(dates["anchor"], dates["step"], dates["skipped"], dates["stride"])
    require(timeline.stride == 1 or timeline.stride * MONTHS.get(timeline.step, 0) in MONTHS.values(), "the stride")
    provenance = tree["source"] and _provenance_from(tree["source"], counts)
    holidays = Holidays(**tree["holidays"])
    exposure = tree["exposure"] and _exposure_from(tree["exposure"])
    groupings = tuple(map(_grouping_from, tree["groups"]))
    return Labelled(
        counts,
        locations,
        features,
        timeline,
        tree["notes"],
        provenance,
        holidays,
        tree["why_no_delays"],
        exposure,
        groupings,
    )


def graph_tree(graph: Graph | None) -> Tree | None:
    return None if graph is None else {"labels": graph.labels, "ends": graph.ends, "weights": graph.weights}


def graph_from(tree: Tree | None) -> Graph | None:
    return None if tree is None else Graph(tree["labels"], tree["ends"], tree["weights"])
